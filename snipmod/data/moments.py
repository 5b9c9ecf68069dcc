"""All that least squares needs to know of the data, gathered in one pass.

A sum over observations, or over pairs of them, is replaced by a rule: a few nodes with weights.
Rules add over subjects, and so over blocks, folds and machines. Smooth functions take Chebyshev
nodes; for surfaces that are not smooth, the pairs are binned on a grid.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial

import attrs
import numpy as np

from snipmod._numerics import chebyshev
from snipmod._numerics.arrays import Array, first_least
from snipmod.data import folds
from snipmod.data.sample import Block, Sample
from snipmod.data.shared import shared

#: The weight of each subject of a block, of shape (n,). It must be hashable to be shared.
Weigh = Callable[[Block], Array]

#: The grid of the pilot, as in the paper's comparisons.
GRID = 51


def equally(block: Block) -> Array:
    """Give every observation, or every pair, the same weight."""
    return np.ones(len(block))


@attrs.frozen(eq=False)
class PointRule:
    """Sums over the observations of each fold, for smooth f.

    sum w f(t) = weights . f(nodes), and sum w y f(t) = values . f(nodes).
    """

    nodes: Array
    weights: Array
    values: Array


@attrs.frozen(eq=False)
class PairRule:
    """Sums over the pairs j != l of each subject, for f given on the grid of nodes as F.

    sum w f(t_j, t_l) = <weights, F>, and sum w y_j y_l f(t_j, t_l) = <products, F>.
    """

    nodes: Array
    weights: Array
    products: Array

    def risk(self, surface: Array) -> float:
        """The sum of w (y_j y_l - f)^2, less the sum of w (y_j y_l)^2, which is free of f."""
        return float(np.vdot(self.weights * surface - 2 * self.products, surface))


def point_rule(sample: Sample, weigh: Weigh, degree: int, cuts: Array) -> PointRule:
    """A rule for each fold, exact for polynomials up to `degree`."""
    # Half of the degree, in coarse steps so that the bases of a search share a pass.
    half = 16 * math.ceil(max(degree, 1) / 32)
    return _point_rule(sample, weigh, half, tuple(cuts.tolist()))


@shared
def _point_rule(sample: Sample, weigh: Weigh, half: int, cuts: tuple[float, ...]) -> PointRule:
    (moments,) = sample.reduce(partial(_point_moments, weigh, half, np.array(cuts)))
    weights, values = moments @ chebyshev.analysis(2 * half + 1)
    return PointRule(chebyshev.nodes(2 * half + 1), weights, values)


def _point_moments(weigh: Weigh, half: int, cuts: Array, block: Block) -> tuple[Array]:
    T, m = chebyshev.polynomials(block.times.ravel(), half + 1), block.visits
    w = np.repeat(weigh(block), m)
    weights = np.stack([w, w * block.values.ravel()])
    moments = np.zeros((2, len(cuts) - 1, 2 * half + 1))
    for fold, rows in block.folds(cuts):
        parts = (x.reshape(len(x), -1, m)[:, rows].reshape(len(x), -1) for x in (T, weights))
        moments[:, fold] = chebyshev.moments(*parts)
    return (moments,)


def pair_rule(sample: Sample, weigh: Weigh, degree: int) -> PairRule:
    """A rule that is exact for polynomials up to `degree` in each argument."""
    # Coarse steps, so that the sizes of a search share a pass.
    count = 64 * (degree // 64 + 1)
    return _pair_rule(sample, weigh, count)


@shared
def _pair_rule(sample: Sample, weigh: Weigh, count: int) -> PairRule:
    all_pairs, same = sample.reduce(partial(_pair_moments, weigh, count))
    A = chebyshev.analysis(count)
    weights, products = A.T @ (all_pairs - chebyshev.product_moments(same)) @ A
    return PairRule(chebyshev.nodes(count), weights, products)


def _pair_moments(weigh: Weigh, count: int, block: Block) -> tuple[Array, Array]:
    """Moments of all pairs, which factor into sums over visits, and of the pairs j = l."""
    if block.visits == 1:
        return np.zeros((2, count, count)), np.zeros((2, 2 * count - 1))
    T = chebyshev.polynomials(block.times, count)
    root = np.sqrt(weigh(block))[:, None]
    both = np.stack([np.broadcast_to(root, block.values.shape), root * block.values])
    sums = np.ascontiguousarray((both.transpose(1, 0, 2) @ T.transpose(1, 2, 0)).swapaxes(0, 1))
    same = chebyshev.moments(T.reshape(count, -1), both.reshape(2, -1) ** 2)
    return np.stack([part.T @ part for part in sums]), same


@attrs.frozen(eq=False)
class Bins:
    """Weighted sums over the pairs j != l of a subject, each shared among its four nearest nodes.

    Attributes
    ----------
    nodes : ndarray of shape (g,)
    counts, products : ndarray of shape (folds, g, g)
        The sums of 1 and of y_j y_l.
    """

    nodes: Array
    counts: Array
    products: Array

    def rule(self) -> PairRule:
        """The rule for all folds together."""
        return PairRule(self.nodes, self.counts.sum(axis=0), self.products.sum(axis=0))

    def best(self, candidates: Iterable[Array]) -> int:
        """The position of the candidate that predicts the products of held-out subjects best.

        Each candidate holds the surfaces fitted without each fold, of shape (folds, g, g).
        """
        rule = PairRule(self.nodes, self.counts, self.products)
        risks = np.array([rule.risk(surfaces) for surfaces in candidates])
        return first_least(risks, 1e-7 * self.counts.sum())


def bin_pairs(sample: Sample, weigh: Weigh = equally, grid: int = GRID, count: int = 5) -> Bins:
    """Bin the pairs of `count` folds, at no cost per pair."""
    return _binned(sample, weigh, grid, count)


@shared
def _binned(sample: Sample, weigh: Weigh, grid: int, count: int) -> Bins:
    cuts = sample.cuts(count) if count > 1 and _can_split(sample) else np.array([0.0, 1.0])
    pairs, same = sample.reduce(partial(_bin, weigh, grid, cuts))
    k = np.arange(grid - 1)
    pairs[..., k, k] -= same[:, 0, :, :-1]
    pairs[..., k + 1, k] -= same[:, 1, :, :-1]
    pairs[..., k, k + 1] -= same[:, 1, :, :-1]
    pairs[..., k + 1, k + 1] -= same[:, 2, :, :-1]
    # Where only j = l fell, the subtraction leaves rounding.
    pairs *= pairs[0] > 1e-11 * same[0].max()
    return Bins(np.linspace(0, 1, grid), *(pairs + pairs.swapaxes(-1, -2)) / 2)


def _can_split(sample: Sample) -> bool:
    try:
        sample.cuts(2)
    except ValueError:
        return False
    return True


def _bin(weigh: Weigh, grid: int, cuts: Array, block: Block) -> tuple[Array, Array]:
    """Sums over all pairs, and over the pairs j = l, which fall on three diagonals."""
    count, n = len(cuts) - 1, len(block)
    pairs, same = np.zeros((2, count, grid, grid)), np.zeros((2, 3, count, grid))
    if block.visits == 1:
        return pairs, same
    position = block.times * (grid - 1)
    cell = np.minimum(position.astype(np.intp), grid - 2)
    root = np.sqrt(weigh(block))[:, None]
    right = (position - cell) * root
    left, y = root - right, block.values
    slots = (cell + grid * np.arange(n)[:, None]).ravel()

    def spread(a: Array, b: Array) -> Array:
        sums = np.bincount(slots, a.ravel(), n * grid) + np.bincount(slots + 1, b.ravel(), n * grid)
        return sums.reshape(n, grid)

    both = spread(left, right), spread(left * y, right * y)
    shares = np.stack([left * left, left * right, right * right])
    for fold, rows in block.folds(cuts):
        for k, sums in enumerate(both):
            pairs[k, fold] = sums[rows].T @ sums[rows]
    slots = (cell + grid * folds.numbers(block.fold_keys, cuts)[:, None]).ravel()
    for k, share in enumerate(shares):
        same[0, k].flat = np.bincount(slots, share.ravel(), count * grid)
        same[1, k].flat = np.bincount(slots, (share * y * y).ravel(), count * grid)
    return pairs, same
