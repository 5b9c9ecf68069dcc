"""Gross errors, and the weights that keep them from bending a mean."""

import numpy as np

from snipmod._numerics import batched
from snipmod._numerics.arrays import Array
from snipmod.model.gaussian import outlier_limits

# A subject is wild at this multiple of the robust loss's threshold, which heavy tails seldom reach.
_WILD = 4


def subject_weights(residuals: Array, precisions: Array, subjects: int) -> Array:
    """Each subject's weight in generalised least squares, among so many `subjects` in all.

    The `residuals` are (n, hands, m) and the `precisions` (n, 1, m, m), both zero for padding.
    The weights have shape (n,): one, but less for a subject with a gross error.
    """
    limits = _WILD * outlier_limits(precisions[:, 0].diagonal(0, 1, 2) > 0, subjects)
    distances = (batched.apply(precisions, residuals) * residuals).sum(axis=2).max(axis=1)
    return limits / np.maximum(distances, limits)
