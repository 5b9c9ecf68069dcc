"""Refitting to resampled subjects, or whole clusters."""

import contextlib
from collections import Counter
from functools import partial
from numbers import Integral
from typing import Any, Self

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._runtime import limits
from snipmod._runtime.parallel import run_tasks
from snipmod._runtime.progress import progress
from snipmod.data.sample import Sample
from snipmod.exceptions import ConvergenceWarning, SnipmodWarning, warn
from snipmod.results.bands import enough_for
from snipmod.results.bootstrap import Bootstrap, Features
from snipmod.results.components import Components, decompose
from snipmod.results.record import Record
from snipmod.results.tidy import as_times
from snipmod.uncertainty.components import ComponentDraws, reference
from snipmod.uncertainty.draws import Draw, Draws
from snipmod.uncertainty.evidence import local_sample

_FEW_SUBJECTS = 30
# The limits allow for few clusters, but not for so few, or for a handful that outweigh the rest.
_FEW_CLUSTERS, _FEW_LARGE = 30, 10


@attrs.frozen(eq=False, repr=False, slots=False)
class Refits(Draws, Bootstrap):  # type: ignore[misc]
    """What `Fit.bootstrap` returns: `Draws` with one refit in each, and `Bootstrap`'s limits."""

    @classmethod
    def of(cls, draws: Draws, bands: Bootstrap) -> Self:
        """Join the two."""
        *own, clusters = attrs.astuple(bands, recurse=False)
        return cls(*own, *attrs.astuple(draws, recurse=False), clusters=clusters)

    @property
    def _title(self) -> str:
        return Bootstrap.__repr__(self)


def bootstrap(
    fit: Record,
    replicates: int = 200,
    seed: Any = 0,
    workers: Any = 1,
    times: Any = None,
    n_components: int | None = None,
) -> Refits:
    """The work of `Fit.bootstrap`, which describes the arguments."""
    if isinstance(replicates, bool) or not isinstance(replicates, Integral) or replicates < 2:
        raise ValueError(f"replicates must be a whole number of at least 2, not {replicates!r}.")
    limits.check("The bootstrap has", replicates, "replicates", limits.REPLICATES, "Use fewer.")
    sample = local_sample(fit, "The bootstrap needs")
    times = as_times(fit.units, times)
    if not len(times):
        raise ValueError("times is empty. Give at least one, or leave it out.")
    some = n_components is not None or len(decompose(fit.estimate.surface)[0])
    k = len(Components.of(fit, n_components)) if some else 0
    limits.check_result("The bootstrap", replicates, len(times) * (2 + k) + k)
    measure = partial(_features, times, reference(fit, k))
    estimate = measure(fit)
    stacked = [limits.allocate("The bootstrap", replicates, *each.shape) for each in estimate]

    seeds = np.random.default_rng(seed).integers(2**63, size=replicates).tolist()
    refit = partial(_refit, fit.procedure, sample, measure)
    running = run_tasks(refit, seeds, workers, if_lost=lambda _: "The worker died.")
    outcomes: list[Any] = [None] * replicates  # each draw, or why it failed
    unconverged = 0
    with contextlib.closing(running):
        for position, outcome in progress(running, replicates, "Bootstrap"):
            if not isinstance(outcome, str):
                features, outcome, converged = outcome
                unconverged += not converged
                for rows, feature in zip(stacked, features, strict=True):
                    rows[position] = feature
            outcomes[position] = outcome
    failures = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    _report(replicates, failures, unconverged)
    kept = [not isinstance(outcome, str) for outcome in outcomes] if failures else slice(None)
    features = Features(*(rows[kept] for rows in stacked))
    found = tuple(outcome for outcome in outcomes if not isinstance(outcome, str))
    draws = Draws(fit, "bootstrap", found, (len(found),), notes=_cautions(len(found), sample))
    clusters = sample.cluster_count if sample.clustered else None
    bands = Bootstrap(times, estimate, features, dict(failures), unconverged, clusters=clusters)
    return Refits.of(draws, bands)


def _features(times: Array, targets: Array, fit: Record) -> Features:
    """A fit at `times`. A component that it lacks counts as zero, which widens the band."""
    components = ComponentDraws.like(targets, fit)
    eigenfunctions, eigenvalues = components.eigenfunctions(times)[0], components.eigenvalues[0]
    return Features(fit.mean(times), fit.variance(times), eigenfunctions, eigenvalues)


def _refit(
    procedure: Any, sample: Sample, measure: Any, seed: int
) -> tuple[Features, Draw, bool] | str:
    """One replicate and whether it converged, or why it failed."""
    try:
        fit = procedure.fit_sample(sample.resample(np.random.default_rng(seed)))
        features = measure(fit)
    except Exception as error:  # a user's part may raise anything on an unlucky resample
        return f"{type(error).__name__}: {error}"
    if not all(np.isfinite(feature).all() for feature in features):
        return "The fit is not finite."
    return features, Draw.of(fit.estimate), fit.converged


def _cautions(replicates: int, sample: Sample) -> dict[str, str]:
    """When the limits cannot be trusted, as notes. Too few subjects or clusters also warn."""
    notes = {
        "caution": "simultaneous bands and the limits of eigenvalues cover less than their\n"
        "level, as does any band where the fit is biased"
        + ("" if sample.clustered else ". Prefer fit.posterior()")
    }
    if replicates < enough_for(0.95):
        most = replicates / (replicates + 1)
        notes["replicates"] = f"too few for any limit to reach a level above {most:.2f}"
    if sample.clustered:
        notes["clusters"] = _of_clusters(sample.cluster_sizes)
    elif (subjects := len(sample)) < _FEW_SUBJECTS:
        notes["subjects"] = f"{subjects} are too few for the bootstrap's bands to reach their level"
        warn(
            f"With only {subjects} subjects, the bootstrap's bands cover less than their level. "
            "Use snipmod.fit(data).posterior() instead.",
            SnipmodWarning,
        )
    return notes


def _of_clusters(sizes: Array) -> str:
    """The note on clusters of these sizes, with a warning if they are too few."""
    count, effective = len(sizes), sizes.sum() ** 2 / (sizes @ sizes)  # Kish's effective number
    if count < _FEW_CLUSTERS:
        few = f"only {count} clusters"
    elif effective < _FEW_LARGE:
        few = f"{count:,} clusters so unequal that they count as {effective:.0f}"
    else:
        return f"{count:,}, resampled whole"
    warn(
        f"With {few}, the bootstrap's bands are rough, and may cover less than their level.",
        SnipmodWarning,
    )
    return f"{few}, resampled whole, so the bands are rough"


def _report(replicates: int, failures: Counter[str], unconverged: int) -> None:
    if failures:
        failed = f"{failures.total()} of {replicates} bootstrap replicates failed"
        cause = f"The most common cause: {failures.most_common(1)[0][0]}"
        if replicates - failures.total() < 2:
            raise RuntimeError(f"{failed}, so there are no bands. {cause}")
        warn(f"{failed} and are left out. {cause}", SnipmodWarning)
    if unconverged:
        warn(
            f"{unconverged} of {replicates} bootstrap replicates did not converge. They are kept.",
            ConvergenceWarning,
        )
