"""The prior of one covariate's effect: a level plus a smooth shape, either of which may be zero.

The level is N(0, a), and the shape a Matern process that averages to zero, with a mean square of b.
Both standard deviations are half-Cauchy. All is averaged over a grid of a, b and the shape's range,
each point weighted by its marginal likelihood.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from snipmod._numerics.arrays import Array
from snipmod._numerics.quadrature import gauss_legendre
from snipmod._numerics.symmetric import square_root
from snipmod.bases.base import Basis
from snipmod.families.correlations import Matern
from snipmod.model.curves import Curve

_RANGES = (0.1, 0.2, 0.4, 1.0)
# The scales of the half-Cauchy laws, as shares of the residuals' standard deviation.
_LEVEL, _SHAPE = 0.5, 0.25
# The chance that an effect is the same at all times, and the number of variances on each grid.
_FLAT, _STEPS = 0.4, 20


class Shrunk(NamedTuple):
    """The posterior mean of an effect's coefficients, and the chance that there is an effect."""

    coefficients: Array
    chance: float


class EffectPrior:
    """The grid of priors, each diagonalised against the information `gram` in the coefficients.

    Below, the axes are range (k), shape variance (b), level variance (a), direction of the shape
    (r), column of x (c, d) and coefficient (p).
    """

    def __init__(self, gram: Array, basis: Basis, periodic: bool, spread: float, count: int):
        self._size, self._roots = basis.size, _shape_roots(basis, periodic)
        self._levels = levels = slice(None, None, basis.size)
        roots = np.kron(np.eye(len(gram) // basis.size), self._roots)
        values, vectors = np.linalg.eigh(roots.swapaxes(1, 2) @ gram @ roots)
        self._directions = roots @ vectors
        self._overlap = gram[levels] @ self._directions

        # From what `count` observations cannot see, to beyond the range of standardised values.
        sds = np.geomspace(0.2 * spread / np.sqrt(count), 10, _STEPS)
        self._a, self._b = sds**2, np.append(0, sds**2)
        odds = 1 + self._b[:, None] * np.maximum(values, 0)[:, None]
        self._gains = self._b[:, None] / odds
        overlap = self._overlap[:, None]
        explained = (overlap * self._gains[:, :, None]) @ overlap.swapaxes(2, 3)
        left, self._axes = np.linalg.eigh(gram[levels, levels] - explained)
        level_odds = 1 + self._a[:, None] * np.maximum(left, 0)[:, :, None]
        self._level_gains = self._a[:, None] / level_odds

        shapes = np.append(_FLAT, (1 - _FLAT) * _half_cauchy(sds / spread / _SHAPE))
        prior = np.outer(shapes, _half_cauchy(sds / spread / _LEVEL)) / len(_RANGES)
        costs = np.log(odds).sum(axis=2)[..., None] + np.log(level_odds).sum(axis=3)
        self._offsets = np.log(prior) - costs / 2

    def _weigh(self, linear: Array) -> tuple[Array, Array, Array]:
        """The log weight of each prior, the signal in its shape, and the mean of its level."""
        signal = linear @ self._directions
        shape = self._gains * signal[:, None]
        rest = linear[self._levels] - shape @ self._overlap.swapaxes(1, 2)
        rest = rest[:, :, None] @ self._axes
        level = self._level_gains * rest
        fit = (shape @ signal[..., None]) + (level * rest).sum(axis=3)
        return self._offsets + fit / 2, signal, level @ self._axes.swapaxes(2, 3)

    def shrink(self, linear: Array, odds: float) -> Shrunk:
        """The posterior, given the data's `linear` term and the prior odds on there being any."""
        logs, signal, levels = self._weigh(linear)
        weights = np.exp(logs - np.logaddexp(logsumexp(logs), -np.log(odds)))
        level = np.einsum("kba,kbac->kbc", weights, levels)
        left = weights.sum(axis=2)[..., None] * signal[:, None] - level @ self._overlap
        mean = np.einsum("kpr,kr->p", self._directions, (self._gains * left).sum(axis=1))
        mean[self._levels] += level.sum(axis=(0, 1))
        return Shrunk(mean, float(weights.sum()))

    def root(self, linear: Array) -> Array:
        """A root of the average prior covariance, given the data and that neither part is zero."""
        logs = self._weigh(linear)[0][:, 1:]
        weights = np.exp(logs - logsumexp(logs))
        shapes = np.hstack(self._roots * np.sqrt(weights.sum(axis=2) @ self._b[1:])[:, None, None])
        covariance = shapes @ shapes.T
        covariance[0, 0] += weights.sum(axis=(0, 1)) @ self._a
        return np.kron(np.eye(len(linear) // self._size), square_root(covariance))


def _half_cauchy(sds: Array) -> Array:
    """The weights of points that are evenly spaced in their logarithm."""
    weights = sds / (1 + sds**2)
    return weights / weights.sum()


@lru_cache(maxsize=16)
def _shape_roots(basis: Basis, periodic: bool) -> Array:
    """For each range, a root of the shape's covariance, of shape (ranges, size, size - 1)."""
    roots = prior_roots(basis, periodic, (2.5,), _RANGES).copy()
    roots[:, 0] = 0
    roots = np.array([square_root(root @ root.T)[:, :-1] for root in roots])
    return roots / np.linalg.norm(roots, axis=(1, 2), keepdims=True)


@lru_cache(maxsize=32)
def prior_roots(
    basis: Basis,
    periodic: bool,
    smoothness: tuple[float, ...],
    scales: tuple[float, ...],
    clock: Curve = np.asarray,
) -> Array:
    """A root of the covariance of each Matern process in `clock(t)`, in the orthonormal `basis`."""
    nodes, weights = gauss_legendre(3 * basis.size)
    B, times = basis.evaluate(nodes) * weights[:, None], clock(nodes)
    kernels = (
        Matern(order, periodic=periodic).evaluate(times[:, None], times, np.array([scale]))
        for order in smoothness
        for scale in scales
    )
    return np.array([square_root(B.T @ K @ B) for K in kernels])
