"""Observations with the weights of generalised least squares: each subject's inverse covariance."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from snipmod._numerics import batched
from snipmod._numerics.arrays import Array
from snipmod.data.buckets import Bucket, Rows, buckets
from snipmod.data.sample import Block, Sample, add
from snipmod.means.linear import Design, Equations
from snipmod.model.anchors import thinned
from snipmod.model.curves import Blend, Curve, Functions
from snipmod.model.effects import Effects
from snipmod.model.gaussian import Whitened
from snipmod.model.outliers import subject_weights
from snipmod.model.surfaces import Surface

# A subject with more visits is dealt into several hands of at most this many.
_VISITS = 64
# A mean may lie so many standard deviations along `subject_shapes`.
_UNUSUAL = 3
# The cells in which residuals are pooled, and the numbers of neighbouring cells that are added up.
_CELLS, _WINDOWS = 509, (1, 2, 4, 8, 16, 32)


@attrs.frozen(eq=False, slots=False)
class Batch:
    """Some subjects, each with a matrix W such that W' W = S^-1. Padding has rows of zeros in W.

    Attributes
    ----------
    times, values : ndarray of shape (n, hands, m)
    whitener : ndarray of shape (n, 1, m, m)
    covariates : ndarray of shape (n, q)
    clusters : ndarray of shape (n,), or None
    """

    times: Array
    values: Array
    whitener: Array
    covariates: Array
    clusters: Array | None

    @cached_property
    def weights(self) -> Array:
        """S^-1, of shape (n, 1, m, m)."""
        return self.whitener.swapaxes(2, 3).copy() @ self.whitener

    def scaled(self, factors: Array) -> Self:
        """With the columns of W times these factors (n, 1, m), or (n, 1, 1)."""
        return attrs.evolve(self, whitener=self.whitener * factors[:, :, None])


class Cells(NamedTuple):
    """The sums within short cells of time of S^-1 B (cells, p), S^-1 y and the diagonal of S^-1."""

    functions: Array
    values: Array
    variances: Array

    def misfit(self, a: Array) -> float:
        """The largest squared z-score for a bump on the curve B a, at any time and of any width."""
        each = self.values - self.functions @ a, self.variances
        sums = np.hstack([np.zeros((2, 1)), np.cumsum(each, axis=1)])
        scores, variances = np.hstack([sums[:, width:] - sums[:, :-width] for width in _WINDOWS])
        return float((scores**2 / (variances + 1e-9 * sums[1, -1])).max())


@attrs.frozen(eq=False, slots=False)
class Weighted:
    """All subjects, under the covariance sd(s) sd(t) (surface + noise I).

    One with a gross error, judged from the mean `near` and its `effects`, counts for less. Each sum
    is one pass. Subjects in memory are weighed once, and those in partitions in each pass.
    """

    sample: Sample
    surface: Surface
    noise: float
    near: Curve | None = None
    effects: Effects | None = None
    sd: Curve | None = None

    def times(self) -> Array:
        """The times of the observations, or of enough to place knots, in increasing order."""
        return np.sort(np.concatenate([b.times.ravel() for b in thinned(self.sample).blocks]))

    def subject_shapes(self, knots: Array) -> Array:
        """The regression of a curve on its level and its slope, at the knots: (len(knots), 2).

        Large subjects often bend more, as in growth. A prior that wants a smooth mean then pulls it
        toward the small ones, by a standard error or more, unless it leaves these two shapes free.
        On complete data at the knots, the level and the slope are then the plain means' own.
        """
        sd = np.ones_like(knots) if self.sd is None else self.sd(knots)
        line = np.vander(knots, 2)
        covariances = (np.outer(sd, sd) * self.surface.matrix(knots)) @ line
        variances, axes = np.linalg.eigh(line.T @ covariances)
        varying = variances > max(1e-10 * variances[-1], 0)  # parallel curves have one slope
        return _UNUSUAL * covariances @ axes[:, varying] / np.sqrt(variances[varying])

    def equations(self, design: Design) -> Equations:
        """The normal equations of a linear model."""
        return Equations(*self.reduce(partial(_equations, design)))

    def equations_and_cells(self, functions: Functions) -> tuple[Equations, Cells]:
        """Those of a mean in these functions, and what shows a bump that it leaves."""
        gram, linear, *cells = self.reduce(partial(_with_cells, functions))
        return Equations(gram, linear), Cells(*cells)

    def sparse_equations(self, columns: Callable[[Array], Any]) -> Equations:
        """Those of a mean, where `columns` takes a vector of times to a sparse matrix."""
        gram, linear = self.reduce(partial(_sparse_equations, columns))
        return Equations(gram.toarray(), linear)

    def distance(self, first: Curve, second: Curve) -> float:
        """The squared distance between two curves, on the scale of a chi-square."""
        return self.reduce(partial(_distance, Blend((first, second), (1.0, -1.0))))[0]

    def reduce(self, statistics: Callable[[Batch], tuple[Any, ...]]) -> tuple[Any, ...]:
        """Add up a tuple of statistics over the batches."""
        if self.sample.in_memory:
            return reduce(add, map(statistics, self._kept))
        weigh = partial(_dealt, surface=self.surface, noise=self.noise)
        return self.sample.reduce(partial(_of_block, statistics, self._adjust, weigh))

    @cached_property
    def _kept(self) -> list[Batch]:
        return list(map(self._adjust, _batches(self.sample, self.surface, self.noise)))

    @property
    def _adjust(self) -> Callable[[Batch], Batch]:
        return partial(_adjusted, self.near, self.effects, self.sd, len(self.sample))


def _of_block(statistics: Any, adjust: Any, weigh: Any, block: Block) -> tuple[Any, ...]:
    return statistics(adjust(weigh(block)))


def _adjusted(
    near: Curve | None, effects: Effects | None, sd: Curve | None, subjects: int, batch: Batch
) -> Batch:
    if sd is not None:
        batch = batch.scaled(1 / sd(batch.times.mean(axis=1, keepdims=True)))
    if near is None:
        return batch
    residuals = batch.values - near(batch.times)
    if effects is not None:
        residuals -= effects(batch.times, batch.covariates)
    weights = subject_weights(residuals, batch.weights, subjects)
    return batch if (weights == 1).all() else batch.scaled(np.sqrt(weights)[:, None, None])


def _equations(design: Design, batch: Batch) -> Equations:
    F = design.columns(batch.times, batch.covariates)
    return Equations.of(F, batch.weights @ F, batch.values - design.offset(batch.times))


def _with_cells(functions: Functions, batch: Batch) -> tuple[Array, ...]:
    times, weights = batch.times, batch.weights
    F = Design(functions).columns(times, batch.covariates)
    weighted, p = weights @ F, F.shape[-1]
    cells = np.minimum(times.ravel() * _CELLS, _CELLS - 1).astype(int)
    slots = np.arange(_CELLS * p).reshape(_CELLS, p).take(cells, axis=0)
    variances = np.broadcast_to(weights.diagonal(0, 2, 3), times.shape)
    return (
        *Equations.of(F, weighted, batch.values),
        np.bincount(slots.ravel(), weighted.ravel(), _CELLS * p).reshape(_CELLS, p),
        np.bincount(cells, batched.apply(weights, batch.values).ravel(), _CELLS),
        np.bincount(cells, variances.ravel(), _CELLS),
    )


def _sparse_equations(columns: Callable[[Array], Any], batch: Batch) -> tuple[Any, Array]:
    from scipy import sparse

    times = batch.times
    B, rows = columns(times.ravel()), np.arange(times[..., 0].size + 1)
    inverse = sparse.bsr_array((batch.weights[:, 0].repeat(times.shape[1], 0), rows[:-1], rows))
    weighted = (inverse.tocsr() @ B).T
    return weighted @ B, weighted @ batch.values.ravel()


def _distance(curve: Curve, batch: Batch) -> tuple[float]:
    return (float(np.square(batched.apply(batch.whitener, curve(batch.times))).sum()),)


def _batches(sample: Sample, surface: Surface, noise: float) -> Iterator[Batch]:
    yield from (_dealt(block, surface, noise) for block in sample.blocks if block.visits > _VISITS)
    if max(sample.visits) > _VISITS:
        sample = sample.map(lambda block: block[: len(block) * (block.visits <= _VISITS)])
    if not sample.blocks:
        return
    groups = buckets(sample, None)
    rows = by_bucket(groups, [block.covariates for block in sample.blocks])
    clusters: Any = [None] * len(groups)
    if sample.clustered:
        clusters = by_bucket(groups, [block.clusters for block in sample.blocks])
    for bucket, x, numbers in zip(groups, rows, clusters, strict=True):
        W = Whitened.of(bucket, bucket.scaled(surface.matrix(bucket.times)), noise).whitener
        yield Batch(bucket.times[:, None], bucket.values[:, None], W[:, None], x, numbers)


def by_bucket(groups: list[Bucket], by_block: list[Any]) -> list[Array]:
    """An array for each block, with a row for each subject, as one for each of their buckets."""
    ends = np.cumsum([len(group.times) for group in groups], dtype=int)
    return np.split(np.concatenate(by_block), ends)[:-1]


def _dealt(block: Block, surface: Surface, noise: float) -> Batch:
    """Deal a subject's visits in turn into k hands, which count as subjects with k times the curve.

    Together they say as much about the slow part of the mean as the subject does, and unlike
    averages of neighbouring visits, they blur no detail. A few visits fill the last round twice.
    """
    hands = -(-block.visits // _VISITS)
    m = -(-block.visits // hands)
    order = (np.arange(m * hands) * block.visits // (m * hands)).reshape(m, hands).T
    times, values = block.times[:, order], block.values[:, order]
    first = Whitened.of(Rows.of(values[:, 0]), hands * surface.matrix(times.mean(axis=1)), noise)
    return Batch(times, values, first.whitener[:, None], block.covariates, block.clusters)
