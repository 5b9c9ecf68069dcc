"""Noise that changes with time, and that a flexible covariance has taken for part of the curves.

The z-scores are then sound, but the noise variance is too small and predicted curves follow the
noise. It shows as a nugget: variance that neighbouring visits do not share.
"""

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.results.checks.excerpt import Excerpt
from snipmod.results.checks.findings import Terms
from snipmod.results.checks.homogeneity import Cells, greatest_difference
from snipmod.results.checks.verdicts import LEVEL, Verdict
from snipmod.results.innovations import Visits

# To matter, the nugget and the second differences must change in variance by these factors.
_NUGGET, _DIFFERENCES = 2.0, 1.5
# Where visits lie this many times farther apart, more of the curve itself fades between them.
_LAGS = 2.01
# About the most runs of visits that are read.
_RUNS = 20_000

_ADVICE = (
    "So the noise changes with time, and the fit has counted part of it as curve: predicted curves "
    "follow the noise, and their intervals are too narrow. If the noise grows with the values, "
    "take logarithms. Otherwise fit the stretches of time apart."
)


def hidden_noise(visits: Visits, excerpt: Excerpt, terms: Terms, freedom: float) -> Verdict | None:
    """A failure, if the second differences change in size and the fit's nugget changes with them.

    The `visits` have their outliers replaced, and the `excerpt` holds the same rows.
    """
    runs = np.flatnonzero(excerpt.subjects[3:] == excerpt.subjects[:-3])[:, None] + np.arange(4)
    runs = runs[(np.diff(visits.times[runs]) > 1e-9).all(axis=1)]
    if not len(runs := runs[:: 1 + len(runs) // _RUNS]):
        return None
    t, r = visits.times[runs], visits.residuals[runs]
    sizes = (_second_difference(t[:, :3], r[:, :3]) + _second_difference(t[:, 1:], r[:, 1:])) / 2
    cells = Cells.along(t[:, 1:3].mean(axis=1).round(9), terms.names.time, terms.about)
    members = excerpt.subjects[runs[:, 0]], excerpt.clusters[runs[:, 0]]
    found = greatest_difference(sizes, cells, *members, freedom, doubt=1.0)
    if found is None or found.chance > LEVEL:
        return None
    shorter, longer = sorted(np.median(t[side, -1] - t[side, 0]) for side in found.sides)
    if longer > _LAGS * shorter:
        return None
    K = visits.surface.matrix(t)
    nuggets = visits.noise + (_nugget(t, K) + _nugget(t[:, ::-1], K[:, ::-1, ::-1])) / 2
    (small, low, quiet), (large, high, noisy) = sorted(
        (sizes[side].mean() ** 2, np.median(nuggets[side]), name)
        for side, name in zip(found.sides, found.names, strict=True)
    )
    if large < _DIFFERENCES * small or high < _NUGGET * max(low, visits.noise):
        return None
    low, high, fitted = terms.units.scale**2 * np.array([max(low, 0), high, visits.noise])
    statement = (
        f"The variance that neighbouring visits do not share is {low:.2g} {quiet} and {high:.2g} "
        f"{noisy}, but the noise variance is {fitted:.2g}."
    )
    return Verdict("failed", statement, _ADVICE)


def _second_difference(t: Array, r: Array) -> Array:
    """How far the middle of three values lies from the line through the others, in sds of noise."""
    later = (t[:, 1] - t[:, 0]) / (t[:, 2] - t[:, 0])
    line = (1 - later) * r[:, 0] + later * r[:, 2]
    return np.abs(r[:, 1] - line) / np.sqrt(1 + later**2 + (1 - later) ** 2)


def _nugget(t: Array, K: Array) -> Array:
    """The variance of the second of four visits alone, from their covariances (k, 4, 4).

    With a, b, c and d the values, it is the covariance of b - a with b - c + (d - c) h, for h the
    ratio of the last two lags. A random line and a random walk both add nothing to it.
    """
    h = (t[:, 2] - t[:, 1]) / (t[:, 3] - t[:, 2])
    with_step = K[:, 1] - K[:, 0]
    return with_step[:, 1] - with_step[:, 2] + h * (with_step[:, 3] - with_step[:, 2])
