"""How much subjects change within themselves, which the variance of the values does not tell."""

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.sample import Sample
from snipmod.data.shared import shared
from snipmod.model import anchors

# Subjects' variances have a mean about as large as their upper quartile, or a few times as large
# under lognormal tails. At this multiple, three quarters of the subjects hardly vary at all.
_CONCENTRATED = 10
# Curves whose changes are at least this share of the variance are not nearly parallel.
_PARALLEL = 0.1


def is_concentrated(residuals: Sample) -> bool:
    """Whether a minority of subjects, but more than one, has nearly all of the changes.

    So it is with values that are mostly zero. That minority is no set of outliers.
    """
    variances = np.sort(_within(residuals)[0])[:-1]
    return (
        len(variances) > 0 and variances.mean() > _CONCENTRATED * variances[len(variances) * 3 // 4]
    )


def change_scale(residuals: Sample) -> float:
    """The unit for a prior on noise or on changes: one, but less for nearly parallel curves.

    The changes that were seen are extended to the whole domain as straight lines would be, since a
    short snippet of any smooth curve is nearly level.
    """
    values, times = (each.sum() for each in _within(residuals))
    if not times > 0:
        return 1.0
    return float(np.clip(values / (12 * times) / _PARALLEL, 1e-8, 1))


@shared
def _within(residuals: Sample) -> tuple[Array, Array]:
    """The variance of the values and that of the times, of each subject with two visits or more."""
    blocks = [block for block in anchors.for_tuning(residuals).blocks if block.visits > 1]
    values = np.concatenate([[], *(block.values.var(axis=1, ddof=1) for block in blocks)])
    times = np.concatenate([[], *(block.times.var(axis=1) for block in blocks)])
    return values, times
