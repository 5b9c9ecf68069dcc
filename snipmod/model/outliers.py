"""Outlying subjects: whether to temper them, and their weights in a mean."""

import numpy as np

from snipmod._numerics import batched
from snipmod._numerics.arrays import Array
from snipmod.data.sample import Sample
from snipmod.data.shared import shared
from snipmod.model.changes import is_complete, is_concentrated
from snipmod.model.gaussian import outlier_limits

# A subject is wild at this multiple of the robust loss's threshold, which heavy tails seldom reach.
_WILD = 4


@shared
def tempered_among(residuals: Sample) -> int | None:
    """The number of subjects for `outlier_limits`, or None if none is to be tempered.

    Tempering keeps a subject from raising its own stretch of the surface above the rest, which
    complete curves cannot do. And where few subjects vary at all, tempering them would shrink the
    covariance, which would make them greater outliers still, until nothing was left.
    """
    return None if is_complete(residuals) or is_concentrated(residuals) else residuals.origin


def subject_weights(residuals: Array, precisions: Array, subjects: int) -> Array:
    """Each subject's weight in generalised least squares, among so many `subjects` in all.

    The `residuals` are (n, hands, m) and the `precisions` (n, 1, m, m), both zero for padding.
    The weights have shape (n,): one, but less for a lone subject that has most of all the variance.
    """
    real = precisions[:, 0].diagonal(0, 1, 2) > 0
    half_of_all = subjects * real.sum(axis=1) / 2
    limits = np.maximum(_WILD * outlier_limits(real, subjects), half_of_all)
    distances = (batched.apply(precisions, residuals) * residuals).sum(axis=2).max(axis=1)
    return lone_weights(distances / limits)


def lone_weights(excess: Array) -> Array:
    """Weights for subjects whose squares are these multiples of those of all others together.

    Up to one they count in full. The further past that, the more likely wrong than rare they are.
    """
    return 1 / np.maximum(excess, 1) ** 2
