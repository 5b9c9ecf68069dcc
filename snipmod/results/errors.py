"""Limits for a curve whose error is a Gaussian process with an estimated covariance."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from snipmod._numerics.arrays import Array
from snipmod._runtime.validators import check_level
from snipmod.results.tiles import spans

# The Gaussian curves from which the width of a simultaneous band is found.
_CURVES = 4000


def t_multiple(level: float, freedom: Array | float) -> Array:
    """The number of standard errors on each side of an interval, by Student's t."""
    check_level(level)
    tail = (1 + level) / 2
    return np.where(np.isfinite(freedom), stdtrit(np.minimum(freedom, 1e15), tail), ndtri(tail))


def simultaneous_level(level: float, root: Callable[[slice], Array], count: int) -> float:
    """The level of pointwise intervals that hold all of `count` points with probability `level`.

    `root` gives some rows of a root of the errors' covariance. They are asked for a tile at a time.
    """
    check_level(level)
    largest, z = np.zeros(_CURVES), None
    for tile in spans(count, _CURVES):
        rows = root(tile)
        if z is None:
            z = np.random.default_rng(0).standard_normal((rows.shape[1], _CURVES))
        std = np.linalg.norm(rows, axis=1, keepdims=True)
        scores = rows / np.where(std > 0, std, np.inf) @ z
        largest = np.maximum(largest, np.abs(scores).max(axis=0))
    return max(level, float(2 * ndtr(np.quantile(largest, level)) - 1))
