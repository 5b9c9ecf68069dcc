"""The weight that least squares gives to each subject's observations, or pairs of them."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.moments import Weigh, equally
from snipmod.data.sample import Block, Sample

_SCHEMES = ("obs", "subj", "optimal")


def as_weights(given: Any) -> Any:
    """Check a choice of weights, and make a sequence of them immutable."""
    if isinstance(given, str):
        if given not in _SCHEMES:
            raise ValueError(
                f"weights must be 'obs', 'subj', 'optimal', a function of the numbers of visits, "
                f"or one number for each subject; not {given!r}."
            )
        return given
    return given if callable(given) or isinstance(given, _Listed) else _Listed(_checked(given))


def weigher(weights: Any, sample: Sample, size: int, *, pairs: bool) -> Weigh:
    """Weights up to a constant, for the pairs or the observations, with `size` basis functions."""
    if isinstance(weights, _Listed):
        if sample.labels is None:
            raise TypeError(
                "A list of weights needs subjects in an order, but these are spread over Dask "
                "partitions. Give a function of the numbers of visits instead."
            )
        if len(weights.values) != sample.origin:
            raise ValueError(
                f"There are {len(weights.values)} weights for {sample.origin} subjects. Give one "
                "for each, in the order of data.subjects."
            )
        return weights.of
    if weights == "obs":
        return equally
    if weights == "subj":
        return _ByVisits(_per_pair if pairs else np.reciprocal)
    return _Optimal(pairs, size) if weights == "optimal" else _ByVisits(weights)


def _checked(given: Any) -> Array:
    try:
        weights = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"Weights must be one number for each subject, in the order of data.subjects, not a "
            f"{type(given).__name__} that cannot be read as numbers."
        ) from error
    if weights.ndim != 1 or not (np.isfinite(weights).all() and (weights >= 0).all()):
        raise ValueError("Weights must be finite and not negative, one number for each subject.")
    return weights


@attrs.frozen(eq=False, repr=False)
class _Listed:
    values: Array

    def of(self, block: Block) -> Array:
        return self.values[block.positions]

    def __repr__(self) -> str:
        return f"<{len(self.values)} weights>"


@attrs.frozen
class _ByVisits:
    function: Callable[[Array], Any]

    def __call__(self, block: Block) -> Array:
        visits = np.full(len(block), float(block.visits))
        weights = self.function(visits)
        if np.shape(weights) not in ((), visits.shape):
            raise ValueError(
                f"A function for weights must return one number for each count of visits, but for "
                f"{len(visits)} counts it returned shape {np.shape(weights)}."
            )
        return _checked(np.broadcast_to(weights, visits.shape))


def _per_pair(m: Array) -> Array:
    return 1 / (m * (m - 1))


@attrs.frozen
class _Optimal:
    """Zhang and Wang's (2018) weights, with 1 / size in the place of the bandwidth."""

    pairs: bool
    size: int

    def __call__(self, block: Block) -> Array:
        m, p = block.visits, self.size
        variance = p * p + (m - 2) * p + (m - 2) * (m - 3) if self.pairs else p + m - 1
        return np.full(len(block), 1 / variance)
