"""Observations with the weights of generalised least squares: each subject's inverse covariance."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import attrs
import numpy as np

from snipmod._numerics import batched
from snipmod._numerics.arrays import Array
from snipmod.bases.legendre import Legendre
from snipmod.data.buckets import Rows, buckets
from snipmod.data.sample import Block, Sample, add
from snipmod.model.anchors import thinned
from snipmod.model.curves import Blend, Curve, Functions
from snipmod.model.gaussian import Whitened
from snipmod.model.outliers import subject_weights
from snipmod.model.surfaces import LowRank, Surface

# A subject with more visits is dealt into several hands of at most this many.
_VISITS = 64
# The cells in which residuals are pooled, and the numbers of neighbouring cells that are added up.
_CELLS, _WINDOWS = 509, (1, 2, 4, 8, 16, 32)


class _Batch(NamedTuple):
    """Times and values of shape (n, hands, m), and weights (n, 1, m, m); zero for padding."""

    times: Array
    values: Array
    weights: Array

    @property
    def real(self) -> Array:
        return np.broadcast_to(self.weights.diagonal(0, 2, 3) > 0, self.times.shape)

    def distances(self, x: Array) -> Array:
        """X' S^-1 x for each subject and hand."""
        return (batched.apply(self.weights, x) * x).sum(axis=2)

    def temper(self, residuals: Array, subjects: int) -> None:
        """Lower the weights of those whose residuals are wild, among so many subjects."""
        self.weights[...] *= subject_weights(residuals, self.weights, subjects)[:, None, None, None]


class Sums(NamedTuple):
    """What subjects with values y and covariances S say about a curve B a.

    Attributes
    ----------
    gram, linear : ndarray of shape (p, p) and (p,)
        The sums over subjects of B' S^-1 B and B' S^-1 y.
    cells : ndarray of shape (cells, p + 2)
        The sums within short cells of time of S^-1 B, S^-1 y and the diagonal of S^-1.
    """

    gram: Array
    linear: Array
    cells: Array

    def misfit(self, a: Array) -> float:
        """The largest squared z-score for a bump on the curve, at any time and of any width."""
        each = self.cells[:, -2] - self.cells[:, :-2] @ a, self.cells[:, -1]
        sums = np.hstack([np.zeros((2, 1)), np.cumsum(each, axis=1)])
        scores, variances = np.hstack([sums[:, width:] - sums[:, :-width] for width in _WINDOWS])
        return float((scores**2 / (variances + 1e-9 * sums[1, -1])).max())


@attrs.frozen(eq=False, slots=False)
class Weighted:
    """All subjects, under one covariance. One that lies wildly far from `near` counts for less.

    Each sum is one pass. Subjects in memory are weighed once, and those in partitions in each pass.
    """

    sample: Sample
    surface: Surface
    noise: float
    near: Curve | None = None

    def times(self) -> Array:
        """The times of the observations, or of enough to place knots, in increasing order."""
        return np.sort(np.concatenate([b.times.ravel() for b in thinned(self.sample).blocks]))

    def sums(self, functions: Functions) -> Sums:
        """All that generalised least squares in these functions needs."""
        return Sums(*self._reduce(partial(_sums, functions)))

    def sparse_sums(self, design: Callable[[Array], Any]) -> tuple[Array, Array]:
        """The `gram` and `linear`, where `design` takes a vector of times to a sparse matrix B."""
        gram, linear = self._reduce(partial(_sparse_sums, design))
        return gram.toarray(), linear

    def distance(self, first: Curve, second: Curve) -> float:
        """The squared distance between two curves, on the scale of a chi-square."""
        return self._reduce(partial(_distance, Blend((first, second), (1.0, -1.0))))[0]

    def _reduce(self, statistics: Callable[[_Batch], tuple[Any, ...]]) -> tuple[Any, ...]:
        if self.sample.in_memory:
            return reduce(add, map(statistics, self._kept))
        weigh = partial(dealt, surface=self.surface, noise=self.noise)
        return self.sample.reduce(partial(_of_block, statistics, self._temper, weigh))

    @cached_property
    def _kept(self) -> list[_Batch]:
        return list(map(self._temper, _batches(self.sample, self.surface, self.noise)))

    @property
    def _temper(self) -> Callable[[_Batch], _Batch]:
        return partial(_tempered, self.near, len(self.sample))


def _of_block(statistics: Any, temper: Any, weigh: Any, block: Block) -> tuple[Any, ...]:
    return statistics(temper(weigh(block)))


def _tempered(near: Curve | None, subjects: int, batch: _Batch) -> _Batch:
    if near is not None:
        batch.temper(batch.values - near(batch.times), subjects)
    return batch


def _sums(functions: Functions, batch: _Batch) -> tuple[Array, Array, Array]:
    times, values, weights = batch
    B = functions.evaluate(times.ravel())
    weighted = (weights @ B.reshape(*times.shape, -1)).reshape(B.shape)
    scores = batched.apply(weights, values).ravel()
    variances = np.broadcast_to(weights.diagonal(0, 2, 3), times.shape).ravel()
    cells, p = np.minimum(times.ravel() * _CELLS, _CELLS - 1).astype(int), B.shape[1]
    slots = np.arange(_CELLS * p).reshape(_CELLS, p).take(cells, axis=0)
    pooled = np.bincount(slots.ravel(), weighted.ravel(), _CELLS * p).reshape(_CELLS, p)
    others = (np.bincount(cells, x, _CELLS) for x in (scores, variances))
    return B.T @ weighted, scores @ B, np.column_stack([pooled, *others])


def _sparse_sums(design: Callable[[Array], Any], batch: _Batch) -> tuple[Any, Array]:
    from scipy import sparse

    times, values, weights = batch
    B, rows = design(times.ravel()), np.arange(times[..., 0].size + 1)
    inverse = sparse.bsr_array((weights[:, 0].repeat(times.shape[1], 0), rows[:-1], rows))
    weighted = (inverse.tocsr() @ B).T
    return weighted @ B, weighted @ values.ravel()


def _distance(curve: Curve, batch: _Batch) -> tuple[float]:
    return (batch.distances(curve(batch.times)).sum(),)


def _batches(sample: Sample, surface: Surface, noise: float) -> Iterator[_Batch]:
    yield from (dealt(block, surface, noise) for block in sample.blocks if block.visits > _VISITS)
    if max(sample.visits) > _VISITS:
        sample = sample.map(lambda block: block[: len(block) * (block.visits <= _VISITS)])
    for bucket in buckets(sample, None) if sample.blocks else ():
        weights = Whitened.of(bucket, bucket.scaled(surface.matrix(bucket.times)), noise).precision
        yield _Batch(bucket.times[:, None], bucket.values[:, None], weights[:, None])


def dealt(block: Block, surface: Surface, noise: float) -> _Batch:
    """Deal a subject's visits in turn into k hands, which count as subjects with k times the curve.

    Together they say as much about the slow part of the mean as the subject does, and unlike
    averages of neighbouring visits, they blur no detail. A few visits fill the last round twice.
    """
    hands = -(-block.visits // _VISITS)
    m = -(-block.visits // hands)
    order = (np.arange(m * hands) * block.visits // (m * hands)).reshape(m, hands).T
    times, values = block.times[:, order], block.values[:, order]
    first = Whitened.of(Rows.of(values[:, 0]), hands * surface.matrix(times.mean(axis=1)), noise)
    return _Batch(times, values, first.precision[:, None])


def random_intercept(residuals: Sample) -> tuple[Surface, float]:
    """A first covariance for residuals of mean square one: what changes between visits is noise."""
    squares, count = residuals.reduce(_changes)
    noise = float(np.clip(squares / max(2 * count, 1), 1e-6, 1))
    return LowRank(Legendre(1), np.array([[1 - noise]])), noise


def _changes(block: Block) -> tuple[float, int]:
    changes = np.diff(block.values).ravel()
    return float(changes @ changes), len(changes)
