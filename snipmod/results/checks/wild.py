"""Values, times and covariates that lie far beyond all the others.

Heavy tails thin out gradually, whereas errors stand beyond a gap. So nothing is judged by its size
alone, and nothing by the fitted covariance, which the errors have bent.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from snipmod._numerics.arrays import Array
from snipmod.data.coding import Amount
from snipmod.data.display import counted
from snipmod.results.checks.excerpt import Contrasts, Excerpt, changes
from snipmod.results.checks.findings import Finding, Terms, first_few, restored

# The chance of so wide a gap, below which what lies beyond it is wild.
_LEVEL = 0.003
# The least ratio of two scores that is a gap, and the most subjects that a tail is read from.
_GAP, _TAIL = 2.01, 100
# Nothing is wild within this many median deviations.
_NEAR = 8.01
# The tails that are thought equally likely beforehand.
_DF, _SPREADS = np.array([2.5, 3, 4, 6, 10, 30, 100]), np.geomspace(0.05, 5, 24)
# A covariate is looked at once, and no loss withstands a wrong one, so less evidence will do.
_COVARIATE_LEVEL = 0.01
# A positive amount is only skewed within this many median deviations of its logarithm: 4.7 sd.
_NEAR_IN_LOGS = 7.0
# Its wild values are at most this share of the subjects, since more are a group of the design, and
# hold at least this share of its sum of squares, by which they flatten its effect.
_FEW_SUBJECTS, _LEVERAGE = 0.15, 0.1
# Wild values are named if they add this share to the sum of squares. It is small because the
# variance at one time rests on a small part of the data.
_MATTERS = 0.02
# How many values, near in time, make a median, and how many at least make a scale.
_MEDIAN, _FEWEST = 15, 10

ADVICE = (
    "Such values can multiply the fitted variance or noise. None was left out or replaced. "
    "Look for a slipped decimal point or sign, a code for a "
    "missing value, or other units. Correct what is wrong, or set it to NaN, and fit again. "
    "If the values are true, their logarithms may suit the model better."
)
_COVARIATE_ADVICE = (
    "Such a value decides the covariate's effect almost alone, and none was left out. Look for a "
    "code for a missing value, a slipped decimal point or other units. Correct it, or leave out "
    "the subject, and fit again. If it is true, use the covariate's logarithm, or groups."
)


def wild_values(excerpt: Excerpt, terms: Terms) -> Finding | None:
    """Values far from those of other subjects at that time, or from the subject's own."""
    if not len(rows := wild_rows(excerpt)):
        return None
    what = f"{_count(rows, 'value', excerpt)} far out of line with the rest"
    return terms.finding("wild values", what, ADVICE, excerpt[rows])


def wild_rows(excerpt: Excerpt) -> Array:
    """The rows of the wild values, worst first."""
    medians = _running_median(excerpt.fair, excerpt.times)
    step = np.diff(np.unique(excerpt.values)).min(initial=np.inf)
    deviations = _lesser(excerpt.values - medians, excerpt.residuals, step)
    if not deviations[excerpt.drawn].any():
        return np.empty(0, int)
    typical = np.median(deviations[excerpt.drawn & (deviations > 0)])
    scores = _relative(deviations, excerpt.times, excerpt.drawn, typical)
    rows = beyond_the_rest(scores, np.arange(len(excerpt)), excerpt)
    for contrasts in _comparable(excerpt):
        first, drawn = contrasts.rows[:, 0], excerpt.drawn[contrasts.rows].min(axis=1)
        sizes = _lesser(contrasts.values, contrasts.residuals, step)
        # The extremes of a large sample may lie many visits apart, with nothing to compare them to.
        sizes[contrasts.spans > contrasts.spans[drawn].max(initial=0)] = 0
        sizes = _relative(sizes, contrasts.times, drawn, typical)
        sizes = _peaks(_relative(sizes, contrasts.spans, drawn, 1.0), contrasts)
        wild = contrasts.rows[beyond_the_rest(sizes, first, excerpt)]
        # A row that is known to be wild explains its contrasts, and clears its neighbours.
        if len(wild := wild[~np.isin(wild, rows).any(axis=1)]):
            rows = np.union1d(rows, _culprits(wild, excerpt, scores))
    return rows[np.argsort(-deviations[rows].round(9), kind="stable")]


def wild_times(excerpt: Excerpt, terms: Terms) -> Finding | None:
    """A few times so far from the others that they stretch the domain by half or more."""
    t = excerpt.times
    distances = np.abs(t - np.median(t[excerpt.drawn]))
    for rows in _beyond_gaps(distances, excerpt.subjects, excerpt.clusters, 0.0, most=0.05):
        others = np.delete(t, rows)
        gap = np.maximum(t[rows] - others.max(), others.min() - t[rows]).min()
        # A late visit that many subjects make is part of the design.
        few = 4 * len(np.unique(excerpt.subjects[rows])) <= excerpt.subjects[-1] + 1
        if few and gap > 0.501 * np.ptp(others) > 0:
            advice = (
                "They stretch the domain, so that the fit blurs the part that has data, and none "
                "was left out. Correct what is wrong, or leave out those rows, and fit again."
            )
            what = f"{_count(rows, 'time', excerpt)} far from all the others"
            return terms.finding("wild times", what, advice, excerpt[rows])
    return None


def wild_covariates(excerpt: Excerpt, terms: Terms) -> Finding | None:
    """Amounts so far from those of the other subjects that they decide the effect alone."""
    rows = np.flatnonzero(changes(excerpt.subjects))
    drawn = np.maximum.reduceat(excerpt.drawn, rows)
    # In a large sample, one that was drawn stands for many.
    weights = np.where(drawn, excerpt.total / len(excerpt.fair), 1)
    subjects, statements, names = excerpt[rows], [], []
    for term, columns in terms.units.coding:
        if not (isinstance(term, Amount) and term.width):
            continue
        x = restored(term.mean, term.unit, subjects.covariates[:, columns.start])
        if len(wild := _wild_amounts(x, weights, subjects.clusters)):
            what = f"{_count(wild, 'value', excerpt)} of {term.name!r} far from all the others"
            found = zip(subjects.positions[wild], x[wild], strict=True)
            named = [f"{terms.subject(whose)} ({term.name} {value:.10g})" for whose, value in found]
            statements.append(what)
            names += named
    if not statements:
        return None
    return Finding("wild covariate", " and ".join(statements), _COVARIATE_ADVICE, first_few(names))


def _wild_amounts(x: Array, weights: Array, clusters: Array) -> Array:
    """Which lie beyond a gap and have leverage, worst first."""
    if len(x) < _FEWEST or not np.ptp(x):
        return np.empty(0, int)
    scores = _median_deviations(x)
    squares = weights * scores**2
    # An amount that is measured on a cluster counts once for it.
    units = np.unique(np.column_stack([clusters, x]), axis=0, return_inverse=True)[1].ravel()
    for wild in _beyond_gaps(scores, units, clusters, _NEAR, _FEW_SUBJECTS, _COVARIATE_LEVEL):
        if squares[wild].sum() > _LEVERAGE * squares.sum() and not _is_skew(x, wild):
            return wild
    return np.empty(0, int)


def _median_deviations(x: Array) -> Array:
    """Distances from the median, in units of the median distance of those that differ from it."""
    distances = np.abs(x - np.quantile(x, 0.5, method="lower"))
    return distances / np.quantile(distances[distances > 0], 0.5, method="lower")


def _is_skew(x: Array, wild: Array) -> bool:
    """Whether the largest of some amounts, as of incomes, are in line on a logarithmic scale."""
    others = np.delete(x, wild)
    logs = np.log(others[others > 0])
    if others.min() < 0 or x[wild].min() < others.max() or len(np.unique(logs)) < 2:
        return False
    return bool(_median_deviations(np.r_[np.log(x[wild].min()), logs])[0] < _NEAR_IN_LOGS)


def _comparable(excerpt: Excerpt) -> Iterator[Contrasts]:
    """Contrasts by kind. Those of replicates hold only noise, so are no scale for the others."""
    pairs, triples = excerpt.contrasts(2), excerpt.contrasts(3)
    for contrasts, tied in (pairs, False), (triples, False), (pairs, True):
        if (chosen := (contrasts.spans == 0) == tied).any():
            yield Contrasts(*(column[chosen] for column in contrasts))


def _count(rows: Array, noun: str, excerpt: Excerpt) -> str:
    return "at least " * (len(excerpt) < excerpt.total) + counted(len(rows), noun)


def _lesser(raw: Array, residuals: Array, step: float) -> Array:
    """The size by the kinder of two references: a fit may be bent, and a median misses slopes.

    A fit that runs between rounded values cannot bring a size below their `step`.
    """
    return np.minimum(np.abs(raw), np.maximum(np.abs(residuals), step))


def _ranks(ordered: Array, x: Array) -> Array:
    """How many of the sorted numbers lie below each `x`, counting half of those that tie."""
    return (np.searchsorted(ordered, x, "left") + np.searchsorted(ordered, x, "right")) // 2


def _running_median(fair: Excerpt, t: Array) -> Array:
    order, width = np.argsort(fair.times, kind="stable"), min(_MEDIAN, len(fair))
    medians = np.sort(sliding_window_view(fair.values[order], width))[:, width // 2]
    return medians.take(_ranks(fair.times[order], t) - width // 2, mode="clip")


def _relative(sizes: Array, x: Array, drawn: Array, typical: float) -> Array:
    """Each size over the median of those with a similar `x`.

    Zeros, of which counts have many, do not make a scale. Of three neighbouring medians the largest
    is taken, so that a spread that changes quickly does not pass for wild.
    """
    used = np.flatnonzero(drawn & (sizes > 1e-6 * typical))
    if len(used) < _FEWEST:
        return np.zeros_like(sizes)
    used, groups = used[np.argsort(x[used], kind="stable")], round(len(used) ** 0.5 / 2)
    starts = np.arange(groups) * len(used) // groups
    members = np.sort(sizes[used[starts[:, None] + np.arange(len(used) // groups)]])
    medians = np.maximum(members[:, members.shape[1] // 2], 1e-3 * typical)
    padded = np.concatenate([medians[:1], medians, medians[-1:]])
    scales = np.maximum(np.maximum(padded[:-2], padded[2:]), medians)
    return sizes / scales[_ranks(x[used[starts[1:]]], x)]


def _peaks(scores: Array, contrasts: Contrasts) -> Array:
    """Of contrasts that share an observation, keep the largest: one error shows in them all."""
    (first, *others), kept = contrasts.rows.T, scores.copy()
    for lag in range(1, len(others) + 1):
        shared, rising = first[lag:] <= others[-1][:-lag], scores[lag:] > scores[:-lag] * 1.000001
        kept[:-lag][shared & rising] = kept[lag:][shared & ~rising] = 0
    return kept


def _culprits(rows: Array, excerpt: Excerpt, scores: Array) -> Array:
    """In each contrast, the row farthest from the visits around it; of two, the less usual."""
    around = rows[:, :1] + np.arange(-1, rows.shape[1] + 1)
    inside = around.clip(0, len(excerpt) - 1)
    own = (around == inside) & (excerpt.subjects[inside] == excerpt.subjects[rows[:, :1]])
    level = np.nanmedian(np.where(own, excerpt.residuals[inside], np.nan), axis=1, keepdims=True)
    distances = np.abs(excerpt.residuals[rows] - level)
    farthest = distances > 0.9 * distances.max(axis=1, keepdims=True)
    return rows[np.arange(len(rows)), (farthest * (1 + scores[rows])).argmax(axis=1)]


def beyond_the_rest(scores: Array, rows: Array, excerpt: Excerpt) -> Array:
    """Which scores, one for each of the `rows`, lie beyond a gap and are enough to matter."""
    drawn = excerpt.drawn[rows]
    squares = scores**2 * np.where(drawn, excerpt.total / len(excerpt.fair), 1)
    for wild in _beyond_gaps(scores, excerpt.subjects[rows], excerpt.clusters[rows], _NEAR, 0.4):
        if squares[wild].sum() > _MATTERS * np.delete(squares, wild).sum():
            return wild
    return rows[:0]


def _beyond_gaps(
    scores: Array,
    subjects: Array,
    clusters: Array,
    least: float,
    most: float,
    level: float = _LEVEL,
) -> Iterator[Array]:
    """The scores above each gap that the tail below it does not explain, from the lowest gap up.

    They all exceed `least`, and are at most the share `most` of the scores.
    """
    order = np.argsort(-scores)
    ordered = np.maximum(scores[order], max(least / 8, 1e-50))
    top = ordered[: int(most * len(order)) + 2]
    for cut in np.flatnonzero(top[:-1] > np.maximum(_GAP * top[1:], least))[::-1] + 1:
        # Their values are not independent, so a subject counts once below, and a cluster above.
        above = len(np.unique(clusters[order[:cut]]))
        below = ordered[cut + np.sort(np.unique(subjects[order[cut:]], return_index=True)[1])]
        if _chance(ordered[cut - 1], above, below) < level:
            yield order[:cut]


def _chance(least: float, count: int, below: Array) -> float:
    """The chance that `count` scores which exceed all those `below`, in order, exceed `least` too.

    Beyond a threshold u, the tail is taken as (1 + (x^2 - u^2) / (df s u^2))^(-df / 2), which runs
    from the Gaussian to Student's. The chance is averaged over the posterior of df and s.
    """
    size = min(_TAIL, len(below) // 2)
    excesses = (np.r_[least, below[: size + 1]] / below[size]) ** 2 - 1
    df, s = _DF[:, None], _SPREADS
    logs = np.log1p(excesses[:, None, None] / (df * s))
    densities = -np.log(s) - (df / 2 + 1) * logs[1:-1]
    posterior = densities.sum(axis=0) - count * df / 2 * logs[1]
    weights = np.exp(posterior - posterior.max())
    return float(np.average(np.exp(-count * df / 2 * (logs[0] - logs[1])), weights=weights))
