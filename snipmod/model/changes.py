"""How much subjects change within themselves, which the variance of the values does not tell."""

from typing import NamedTuple

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.sample import Sample
from snipmod.data.shared import shared
from snipmod.model import anchors

# The mean share of the study which complete curves span, allowing for some missed visits.
_COMPLETE = 0.81
# Subjects' variances have a mean about as large as their upper quartile, or a few times as large
# under lognormal tails. At this multiple, three quarters of the subjects hardly vary at all.
_CONCENTRATED = 10
# The share of the variance that the priors expect of changes, and the least that they do of noise.
_CHANGES, _NOISE = 0.4, 0.003
# No prior is scaled by less, or rounding would make the covariances singular.
_LEAST = 1e-6


class _Within(NamedTuple):
    """For each subject, the variances of the values, of the times, and about a straight line."""

    values: Array
    times: Array
    scatter: Array


def is_complete(residuals: Sample) -> bool:
    """Whether the subjects are seen over nearly all of the time in which any is seen."""
    ends = np.vstack([block.times[:, [0, -1]] for block in anchors.for_tuning(residuals).blocks])
    return bool(np.diff(ends).mean() > _COMPLETE * np.ptp(ends))


def is_concentrated(residuals: Sample) -> bool:
    """Whether a minority of subjects, but more than one, has nearly all of the changes.

    So it is with values that are mostly zero. That minority is no set of outliers.
    """
    variances = np.sort(_within(residuals).values)[:-1]
    quartile = len(variances) * 3 // 4
    return len(variances) > 0 and variances.mean() > _CONCENTRATED * variances[quartile]


@shared
def effective_subjects(residuals: Sample) -> float:
    """The number of Gaussian subjects that would tell as much of a variance, to weigh a prior by.

    If a minority has all the changes, the variance would otherwise rise wherever its members happen
    to be seen. Generalised least squares would then slight just those times, and bias the mean.
    """
    if not is_concentrated(residuals):
        return len(residuals)
    variances = _within(residuals).values
    return len(residuals) * variances.mean() ** 2 / np.mean(variances**2)


@shared
def change_scale(residuals: Sample) -> float:
    """A factor on the prior variance of changes: one, but less for nearly parallel curves.

    A short snippet of any smooth curve is nearly level. Over the whole domain, straight lines would
    vary 1 / span^2 times as much as within it, and one more power of the span allows for bends.
    """
    within = _within(residuals)
    if not within.times.any():
        return 1.0
    span = np.sqrt(12 * within.times.mean())  # that of evenly spread times with this variance
    return float(np.clip(within.values.mean() / span**3 / _CHANGES, _LEAST, 1))


@shared
def noise_scale(residuals: Sample) -> float:
    """A factor on the prior variance of the noise: one, but less for very precise values."""
    scatter = _within(residuals).scatter
    most = scatter.mean() / _NOISE if len(scatter) else 1.0
    # Only its order of magnitude matters, which does not depend on the subjects that were read.
    return min(float(10 ** np.log10(max(most, _LEAST)).round()), change_scale(residuals))


@shared
def _within(residuals: Sample) -> _Within:
    columns: list[list[Array]] = [[np.empty(0)] for _ in _Within._fields]
    for block in anchors.for_tuning(residuals).blocks:
        if (m := block.visits) > 1:
            t, y = (x - x.mean(axis=1, keepdims=True) for x in (block.times, block.values))
            tt, ty, yy = ((a * b).sum(axis=1) for a, b in ((t, t), (t, y), (y, y)))
            columns[0].append(yy / (m - 1))
            columns[1].append(tt / m)
            if m > 2:
                columns[2].append((yy - ty**2 / np.maximum(tt, 1e-20)) / (m - 2))
    return _Within(*map(np.concatenate, columns))
