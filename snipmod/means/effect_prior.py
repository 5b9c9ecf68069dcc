"""The prior of one covariate's effect: a free level and slope, plus a smooth shape.

The shape is a Matern process, whose range and variance are weighed by restricted likelihood. The
variances are multiples of what the data can just see of this shape. So neither the size of the
effect, nor the variance between subjects, decides how much it is smoothed.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from snipmod._numerics.arrays import Array
from snipmod._numerics.symmetric import square_root
from snipmod.bases.fourier import Fourier
from snipmod.bases.legendre import Legendre
from snipmod.bases.natural_spline import NaturalSpline
from snipmod.data.coding import Amount, Factor
from snipmod.families.correlations import Matern
from snipmod.means.linear import VAGUE, Equations

# The smoothness of the shape, and its ranges as shares of the domain. The first of these lets each
# knot depart on its own, and so serves only where the knots are waves.
_SMOOTHNESS, _RANGES = 2.5, (0.001, 0.1, 0.25, 0.6)
# The prior variance of the best-measured shape, over its sampling variance. Below the least of
# these, a real bend that the data show only faintly would be lost, and its band would miss it.
_SIGNAL_TO_NOISE = np.geomspace(1, 1e10, 24)
# A factor is pooled if it has at least so many levels, with at most so many subjects on average.
_MANY_LEVELS, _SMALL_LEVEL = 10, 5
# Its grid starts this much lower, so that levels which do not differ are all but merged.
_POOLING = 0.01
# The variances of a pooled factor's shapes, as shares of that of its levels.
_POOLED_SHARES = (0.01, 0.1, 1.0)
# Information below this, about a curve as large as the values, is rounding.
_UNSEEN = 1e-6


class Prior(NamedTuple):
    """The values at the knots are `free` times vague coefficients, plus `smooth` times N(0, I)."""

    free: Array
    smooth: Array

    def root(self, width: int, variance: float = VAGUE) -> Array:
        """For `width` independent curves, whose free coefficients have this variance."""
        return np.kron(np.eye(width), np.hstack([np.sqrt(variance) * self.free, self.smooth]))


def trends(spline: NaturalSpline, count: int) -> Array:
    """The first polynomials at the knots, or the first harmonics, beginning with the level."""
    count = min(count, spline.size)
    basis = Fourier(count | 1) if spline.periodic else Legendre(count)
    return basis.evaluate(spline.knots)[:, :count]


def line(spline: NaturalSpline) -> Prior:
    """The free part alone: the level and the slope or, if periodic, the first harmonic."""
    return Prior(trends(spline, 2 + spline.periodic), np.empty((spline.size, 0)))


def is_pooled(term: Factor | Amount | None) -> bool:
    """Whether it is a factor of many small levels, such as litters, which borrow from the rest."""
    if not isinstance(term, Factor):
        return False
    return len(term.levels) >= _MANY_LEVELS and np.mean(term.counts).item() <= _SMALL_LEVEL


def choose_prior(
    equations: Equations, spline: NaturalSpline, shapes: Array, pooled: bool, waves: bool
) -> Prior:
    """One Gaussian prior that stands for all on the grid, given the equations of one effect.

    Unless its levels are `pooled`, an effect may also follow the subjects' own `shapes` (knots, k).
    """
    width, none = len(equations.linear) // spline.size, np.empty((spline.size, 0))
    unsmoothed = Prior(none, none) if pooled else Prior(line(spline).free, shapes)
    equations = equations.integrated(unsmoothed.root(width))
    roots = _pooled_roots(spline) if pooled else _shape_roots(spline)[0 if waves else 1 :]
    ratios = _SIGNAL_TO_NOISE * (_POOLING if pooled else 1)
    problems = (equations.restricted(np.kron(np.eye(width), root)) for root in roots)
    grids = [evidence_on_grid(problem, ratios) for problem in problems]
    variances, evidence = map(np.array, zip(*grids, strict=True))
    scales = typical_variances(softmax(evidence), variances)
    covariance = np.einsum("k,kpr,kqr->pq", scales, roots, roots)
    covariance += unsmoothed.smooth @ unsmoothed.smooth.T
    return Prior(unsmoothed.free, square_root(covariance))


def typical_variances(weights: Array, variances: Array) -> Array:
    """The multiple of each kernel in one prior, from posterior weights (kernels, variances).

    It is the kernel's weight times the geometric mean of its variances. The arithmetic mean would
    be ruled by huge ones that the data all but exclude.
    """
    shares = weights.sum(axis=1)
    logs = (weights * np.log(variances)).sum(axis=1) / np.maximum(shares, 1e-300)
    return shares * np.exp(logs)


def evidence_on_grid(equations: Equations, ratios: Array) -> tuple[Array, Array]:
    """A grid of variances v, and the log marginal likelihood of the prior N(0, v I) at each.

    The variances are these `ratios` times the sampling variance in the best-measured direction.
    """
    information, axes = np.linalg.eigh(equations.gram)
    seen = information > _UNSEEN
    information, signal = information[seen], equations.linear @ axes[:, seen]
    variances = np.minimum(ratios / information.max(initial=_UNSEEN), VAGUE)
    odds = 1 + np.outer(variances, information)
    evidence = (variances[:, None] * signal**2 / odds - np.log(odds)).sum(axis=1) / 2
    # The grid ends where it reaches the vague variance.
    return variances, np.where(np.diff(variances, prepend=0) > 0, evidence, -np.inf)


def _matern(spline: NaturalSpline, scale: float) -> Array:
    t, correlation = spline.knots, Matern(_SMOOTHNESS, periodic=spline.periodic)
    return correlation.evaluate(t[:, None], t, np.array([scale]))


@lru_cache(maxsize=16)
def _shape_roots(spline: NaturalSpline) -> Array:
    """For each range, a root of the covariance of what lies beyond the free part."""
    free = line(spline).free
    beyond = np.eye(spline.size) - free @ np.linalg.pinv(free)
    return np.array([beyond @ square_root(_matern(spline, scale)) for scale in _RANGES])


@lru_cache(maxsize=16)
def _pooled_roots(spline: NaturalSpline) -> Array:
    """Roots of the covariance of a level plus a slow shape, for each share of the shape."""
    shape = _matern(spline, _RANGES[-1])
    return np.array([square_root(1 + share * shape) for share in _POOLED_SHARES])
