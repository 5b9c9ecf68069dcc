"""From a fit to draws: its model is assembled, sampled in chains, and diagnosed."""

import contextlib
from functools import partial
from numbers import Integral
from typing import Any

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._runtime import limits
from snipmod._runtime.parallel import check_workers, run_tasks
from snipmod._runtime.progress import progress
from snipmod._runtime.threads import single_threaded
from snipmod.exceptions import ConvergenceWarning, SnipmodWarning, warn
from snipmod.means.gls import with_prior
from snipmod.results.record import Record
from snipmod.uncertainty.density import Density
from snipmod.uncertainty.diagnostics import mixing
from snipmod.uncertainty.draws import Draw, Draws
from snipmod.uncertainty.evidence import local_sample
from snipmod.uncertainty.sampler import Sampler

# Past these, the draws come with a warning.
_DIVERGING, _R_HAT, _EFFECTIVE = 0.01, 1.1, 100
# The times at which the mean and the covariance are watched, and the least length for that.
_WATCHED, _SHORTEST = np.linspace(0.05, 0.95, 5), 4

#: A position, and the sampler's statistics there.
Drawn = tuple[Array, dict[str, Any]]


def sample(fit: Record, observed: bool, draws: int, chains: int, seed: Any, workers: Any) -> Draws:
    """The work of `Fit.posterior` or, if nothing is `observed`, of `Fit.prior`."""
    kind = "posterior" if observed else "prior"
    for name, count in ("draws", draws), ("chains", chains):
        if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
            raise ValueError(f"{name} must be a whole number of at least 1, not {count!r}.")
    limits.check(f"The {kind} would have", draws, "draws", limits.REPLICATES, "Ask for fewer.")
    check_workers(workers)
    if fit.procedure is None:
        raise ValueError(
            f"A {kind} needs the model and the data, and a fit that was loaded or made from "
            "functions has neither. Use fit.covariance_bounds(), or fit the data again."
        )
    subjects = local_sample(fit, f"A {kind} needs").fresh()
    rng = np.random.default_rng(np.random.default_rng(seed).integers(2**63))
    with single_threaded():
        estimate = attrs.evolve(fit.estimate, mean=with_prior(fit.estimate, subjects))
        hypotheses = fit.procedure.hypotheses(subjects, fit.estimate)
        members = _allot([hypothesis.weight for hypothesis in hypotheses], draws, rng)
        densities = {k: Density(hypotheses[k], estimate, subjects, observed) for k in set(members)}
        samplers = {
            k: density if density.exact else Sampler.tuned(density, rng)
            for k, density in sorted(densities.items())
        }
    turns = np.array_split(members, min(chains, draws))
    tasks = list(zip(turns, rng.integers(2**63, size=len(turns)).tolist(), strict=True))
    running = run_tasks(partial(_chain, samplers, workers == 1), tasks, workers)
    with contextlib.closing(running):
        done = dict(running if workers == 1 else progress(running, len(tasks), "Chains"))
    positions, records = zip(*(drawn for k in sorted(done) for drawn in done[k]), strict=True)
    with single_threaded():  # here, so that all draws share their functions whatever `workers` is
        found = tuple(densities[k].draw(z, rng) for k, z in zip(members, positions, strict=True))

    statistics = {
        name: np.array([r.get(name, 0) for r in records]) for name in max(records, key=len)
    }
    notes = {
        "covariance": "\n".join(
            (f"{np.mean(members == k):4.0%} " if len(densities) > 1 else "") + h.prior.statement
            for k, h in enumerate(hypotheses)
            if k in densities
        ),
        "subjects": "; ".join(dict.fromkeys(h.likelihood.statement for h in hypotheses)),
        "mean": "known" if estimate.mean.prior is None else "Gaussian, as smooth as the fit's",
    }
    if observed and subjects.clustered:
        notes["clusters"] = "ignored, so the bands are too narrow if their subjects are alike"
        warn(
            "The posterior takes subjects as independent, and ignores their clusters. Its bands "
            "may be too narrow: fit.contrast, fit.mean_band and fit.bootstrap respect them.",
            SnipmodWarning,
        )
    log_density = partial(_log_density, [densities[k] for k in members]) if observed else None
    result = Draws(fit, kind, found, tuple(map(len, turns)), statistics, notes, log_density)
    return attrs.evolve(result, notes=notes | _diagnosed(result)) if statistics else result


def _allot(weights: list[float], draws: int, rng: np.random.Generator) -> Array:
    """The member that makes each draw: in proportion to the weights, and in a random order."""
    edges = np.cumsum(weights)[:-1] / np.sum(weights)
    return rng.permutation(np.searchsorted(edges, (np.arange(draws) + 0.5) / draws))


def _chain(
    samplers: dict[int, Sampler | Density], watched: bool, task: tuple[Array, int]
) -> list[Drawn]:
    members, rng = task[0].tolist(), np.random.default_rng(task[1])
    streams = {k: sampler.stream(rng) for k, sampler in samplers.items()}
    turns = progress(members, len(members), "Sampling") if watched else members
    return [next(streams[k]) for k in turns]


def _log_density(densities: list[Density], position: int, draw: Draw) -> Array:
    return densities[position].log_likelihood(draw)


def _diagnosed(draws: Draws) -> dict[str, str]:
    """A note on how the chains did, with a warning if it is badly."""
    diverged, faults = int(draws.statistics["diverging"].sum()), []
    note = f"{len(draws.chains)} by NUTS, with {diverged} diverging"
    if diverged > _DIVERGING * len(draws):
        faults.append(f"{diverged} of {len(draws)} draws diverged, so some region may be missed")
    effective = float(len(draws))
    if (length := min(draws.chains)) >= _SHORTEST:
        t, (rows, columns) = draws.fit.units.from_unit(_WATCHED), np.triu_indices(len(_WATCHED))
        watched = np.column_stack(
            [draws.mean(t), draws.covariance(t)[:, rows, columns], draws.noise_variance]
        )
        chains = np.split(watched[:, np.ptp(watched, axis=0) > 0], np.cumsum(draws.chains)[:-1])
        r_hats, sizes = mixing(np.array([chain[:length] for chain in chains]))
        r_hat, effective = r_hats.max(), sizes.min()
        note += f"; R-hat at most {r_hat:.2f}, effective size at least {effective:.0f}"
        if r_hat > _R_HAT:
            faults.append(f"the chains disagree, with an R-hat of {r_hat:.2f}")
    if effective < _EFFECTIVE:
        faults.append(f"the effective size is only {effective:.0f}, too few for steady intervals")
    if faults:
        warn(
            f"The {draws.kind} may be unreliable: {'; '.join(faults)}. Ask for more draws. If that "
            "does not help, see the manual's page on uncertainty.",
            ConvergenceWarning,
        )
    return {"chains": note}
