"""The five checks of a fit against data, in an order that keeps one fault from passing for many."""

from typing import Any

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.display import counted
from snipmod.data.snippets import Snippets
from snipmod.results.checks import wild
from snipmod.results.checks.dropout import is_selective
from snipmod.results.checks.excerpt import Excerpt
from snipmod.results.checks.findings import Observation, Terms
from snipmod.results.checks.misfit import mean_misfit
from snipmod.results.checks.nugget import hidden_noise
from snipmod.results.checks.patterns import Patterns
from snipmod.results.checks.spread import FitError, Scores
from snipmod.results.checks.verdicts import Independent, Verdict
from snipmod.results.innovations import Visits
from snipmod.results.record import Record


@attrs.frozen(eq=False, repr=False)
class Diagnosis:
    """What the checks found. `Report` describes the fields, and shows them."""

    fit: Record
    data: Snippets
    verdicts: dict[str, Verdict]
    outliers: tuple[Observation, ...]
    outlying: Array


def diagnose(fit: Record, data: Snippets) -> tuple[Any, ...]:
    """The fields of a `Diagnosis`."""
    visits, fitted = Visits.of(fit, data), fit.support.subjects
    # Replicates are stored in order of value, which would pass for a pattern.
    order = np.lexsort((np.random.default_rng(0).random(len(visits)), visits.occasions))
    visits = visits.holding(visits.residuals[order])
    values, subjects = (data.values[order] - fit.units.center) / fit.units.scale, visits.subjects
    independent = Independent.of(data)
    excerpt = Excerpt(
        visits.times,
        values,
        visits.residuals,
        subjects,
        clusters=independent.numbers[subjects],
        positions=subjects,
        drawn=np.ones(len(visits), bool),
        covariates=np.empty((len(visits), 0)),
        total=len(visits),
    )
    terms = Terms(fit.units, data.names, data.subjects)
    new = 0 if _is_own(fit, data) else len(data)
    error = FitError.of(fitted, fit.units.coding.width, new)

    scores, gross = Scores.of(visits, independent, fitted), wild.wild_rows(excerpt)
    patterns = Patterns.of(scores.visits, independent, error.doubt)
    cohort = patterns.cohort(terms)
    misfit = None if len(gross) or new else mean_misfit(excerpt, terms, fit.estimate)
    selective = is_selective(excerpt.averaged())
    mean = patterns.mean(terms, misfit, fit.estimate.mean.known, cohort.failed, selective)
    if mean.failed or cohort.failed:
        adjusted = visits.holding(visits.residuals - patterns.fitted(cohort.failed))
        scores = Scores.of(adjusted, independent, fitted)
    tails = scores.tails()
    rows = _outliers(scores, excerpt, gross, tails.failed)
    outliers, found = Verdict("passed", "No value is far out of line with the rest."), ()
    if not len(rows) and (extreme := int(scores.outlying.sum())):
        statement = f"The heavy tails explain {counted(extreme, 'value')} that a normal law cannot."
        outliers = Verdict("passed", statement)
    if len(rows):
        what = f"{counted(len(rows), 'value')} far out of line with the rest"
        finding = terms.finding("outliers", what, wild.ADVICE, excerpt[rows])
        outliers = Verdict("failed", f"Found {what}: {finding.named}.", finding.advice)
        found = finding.observations  # type: ignore[assignment]
    calibration = scores.calibration(terms, data.covariates, error)
    if calibration.outcome == "passed":
        calibration = (
            hidden_noise(scores.visits, excerpt, terms, independent.freedom) or calibration
        )
    verdicts = {
        "mean": mean,
        "outliers": outliers,
        "tails": tails,
        "calibration": calibration,
        "cohort": cohort,
    }
    return fit, data, verdicts, found, np.isin(np.arange(len(visits)), order[rows])


def _outliers(scores: Scores, excerpt: Excerpt, gross: Array, heavy: bool) -> Array:
    """Those that a fit warns of, and those that the model does not explain; worst first."""
    rows = np.flatnonzero(scores.outlying)
    if heavy:  # the far end of a heavy tail is no outlier, unless it stands beyond a gap
        beyond = wild.beyond_the_rest(scores.sizes, np.arange(len(excerpt)), excerpt)
        rows = np.intersect1d(rows, beyond)
    # Of two visits that disagree, the warning may blame one and the model the other.
    beside = np.isin(rows - 1, gross) | np.isin(rows + 1, gross)
    beside &= np.isin(excerpt.subjects[rows], excerpt.subjects[gross])
    rows = np.union1d(gross, rows[~beside])
    return rows[np.argsort(-scores.sizes[rows], kind="stable")]


def _is_own(fit: Record, data: Snippets) -> bool:
    """Whether these are the data that were fitted, by what a saved fit keeps of them too."""
    support, units = fit.support, fit.units
    sizes = (support.subjects, support.observations) == (len(data), len(data.values))
    return sizes and abs(data.values.mean() - units.center) < 1e-9 * units.scale
