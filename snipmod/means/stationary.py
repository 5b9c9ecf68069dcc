"""An evenly smooth mean: the posterior under many Gaussian priors, averaged by marginal likelihood.

Most are a line plus a Matern process. Snippets are sparsest at the two ends, so the others say more
about those. Some are Matern in the logarithm of time, for a curve that changes fastest at first, as
after a birth or a dose. A few are a level plus a cycle that nearly repeats after the length of the
domain, so that each end borrows from the other.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.quadrature import gauss_legendre
from snipmod._numerics.ridge_paths import RidgePaths
from snipmod._numerics.symmetric import square_root
from snipmod.bases.base import Basis
from snipmod.bases.natural_spline import NaturalSpline
from snipmod.bases.orthonormal import Mixed
from snipmod.families.correlations import Matern
from snipmod.means.adaptive import Candidate
from snipmod.means.effect_prior import trends, typical_variances
from snipmod.means.linear import TREND, VAGUE, Equations
from snipmod.model.curves import Expansion, Functions

# The grid of Matern priors.
_SMOOTHNESS = (1.5, 2.5, np.inf)
_SCALES = tuple(np.geomspace(0.06, 1.0, 5))
_VARIANCES = np.geomspace(1e-4, 100, 25)
# Very precise data move its ends down, to these multiples of the least sampling variance. Above the
# first nothing could be smoothed, and above the second, rounding would pass for information.
_FAINTEST, _STRONGEST = 10, 1e12
# Those in log(t + _ONSET), with their scales as shares of its range.
_ONSET, _EARLY_SMOOTHNESS, _EARLY_SCALES = 1 / 30, 2.5, (0.5, 1.0, 2.0)
# The prior odds on these.
_EARLY_ODDS = 0.15
# A cycle has so many harmonics, and makes up much of the variance of the values. A single wave, or
# a faint one, would too often pass for a trend whose ends are unseen.
_HARMONICS = (2, 3, 4, 5, 6)
_CYCLE_VARIANCES = 0.4, 1.5
# The range over which a cycle changes its shape, in domains, and the prior odds on there being one.
_DRIFT, _CYCLE_ODDS = 1.2, 0.2
# Bands and draws take this multiple of the typical variance, since the smoothness is unknown too.
_DOUBT = 2.0

#: Takes times (T,) to several covariance matrices (k, T, T).
_Kernels = Callable[[Array], Array]


class _Family(NamedTuple):
    """Priors that share these odds: each kernel, at each of the `variances` that is `kept`.

    The first `free` coefficients have a vague prior of their own.
    """

    kernels: _Kernels
    variances: Array
    kept: Array
    free: int
    odds: float

    def problems(self, equations: Equations, basis: Basis, vague: Array) -> tuple[Array, ...]:
        """A ridge problem A, b for each kernel, with the `vague` part integrated out.

        Then what to add to their log likelihoods, at each variance.
        """
        roots = _roots(self.kernels, basis)
        log = equations.evidence(vague) + np.log(self.odds / len(roots) / self.kept.sum())
        logs = np.tile(np.where(self.kept, log, -np.inf), (len(roots), 1))
        return *equations.integrated(vague).restricted(roots), logs

    def prior(self, spline: NaturalSpline, weights: Array) -> Array:
        """Its part of the covariance, at the knots, of one Gaussian that stands for all priors."""
        scales = _DOUBT * typical_variances(weights, self.variances)
        free = trends(spline, self.free)
        smooth = np.tensordot(scales, _at_knots(self.kernels, spline), 1)
        return smooth + TREND * weights.sum() * free @ free.T


def fit_stationary(
    equations: Equations, basis: Basis, spline: NaturalSpline, shapes: Array
) -> Candidate:
    """The posterior mean in an orthonormal basis that begins with the level and the slope.

    Every prior adds standard normal multiples of the `shapes`, given at the knots. The one that
    goes on to bands and draws is a `spline`, since polynomials swing at the ends.
    """
    variances = _variances(equations)
    families = _families(variances, spline.periodic)
    added = _in_basis(spline, basis) @ shapes
    vagues = [np.hstack([VAGUE**0.5 * np.eye(basis.size, f.free), added]) for f in families]
    problems = (f.problems(equations, basis, x) for f, x in zip(families, vagues, strict=True))
    A, b, logs = zip(*problems, strict=True)
    paths = RidgePaths(np.vstack(A), np.vstack(b), variances)
    scores = paths.evidence + np.vstack(logs)
    total = np.logaddexp.reduce(scores, axis=None)
    weights, ends = np.exp(scores - total), np.cumsum(list(map(len, b)))[:-1]
    parts, means = np.split(weights, ends), np.split(paths.means(weights), ends)

    a, freedom = np.zeros(basis.size), np.vdot(weights, paths.freedom)
    for family, vague, part, mean in zip(families, vagues, parts, means, strict=True):
        smooth = np.einsum("kpq,kq->p", _roots(family.kernels, basis), mean)
        left = Equations(equations.gram, part.sum() * equations.linear - equations.gram @ smooth)
        a += smooth + left.posterior(vague).mean
        freedom += part.sum() * family.free
    evidence = total - np.log(sum(family.odds for family in families))
    prior = _one_prior(parts, families, spline, shapes)
    return Candidate(Expansion(basis, a), float(evidence), float(freedom), prior)


def _one_prior(
    weights: list[Array], families: list[_Family], spline: NaturalSpline, shapes: Array
) -> Functions:
    """One Gaussian prior that stands for all, given each family's posterior `weights`."""
    covariance, total = np.zeros((spline.size, spline.size)), 0.0
    for family, own in zip(families, weights, strict=True):
        # Added to the others, even a small share of log time would set the curve's start free.
        if family.kernels is not _early or own.sum() > 0.5:
            covariance += family.prior(spline, own)
            total += own.sum()
    return Mixed(spline, square_root(covariance / total + shapes @ shapes.T))


@lru_cache(maxsize=16)
def _in_basis(spline: NaturalSpline, basis: Basis) -> Array:
    """The coefficients of each spline in the orthonormal basis."""
    nodes, weights = gauss_legendre(3 * basis.size)
    return (basis.evaluate(nodes).T * weights) @ spline.evaluate(nodes)


def _variances(equations: Equations) -> Array:
    information = equations.gram.diagonal().max()
    low, high = np.minimum(_VARIANCES[[0, -1]], np.array([_FAINTEST, _STRONGEST]) / information)
    return np.geomspace(low, high, len(_VARIANCES))


def _families(variances: Array, periodic: bool) -> list[_Family]:
    every = np.ones(len(variances), bool)
    if periodic:
        return [_Family(_periodic, variances, every, 1, 1.0)]
    large = (_CYCLE_VARIANCES[0] < variances) & (variances < _CYCLE_VARIANCES[1])
    families = [
        _Family(_even, variances, every, 2, 1.0),
        _Family(_early, variances, every, 2, _EARLY_ODDS),
        _Family(_cycles, variances, large, 1, _CYCLE_ODDS),
    ]
    return [family for family in families if family.kept.any()]


def _even(t: Array) -> Array:
    return np.concatenate([_matern(Matern(order), _SCALES, t) for order in _SMOOTHNESS])


def _periodic(t: Array) -> Array:
    kinds = (Matern(order, periodic=True) for order in _SMOOTHNESS)
    return np.concatenate([_matern(kind, _SCALES, t) for kind in kinds])


def _early(t: Array) -> Array:
    log_time = np.log1p(t / _ONSET) / np.log1p(1 / _ONSET)
    return _matern(Matern(_EARLY_SMOOTHNESS), _EARLY_SCALES, log_time)


def _matern(kind: Matern, scales: tuple[float, ...], t: Array) -> Array:
    return np.array([kind.evaluate(t[:, None], t, np.array([scale])) for scale in scales])


def _cycles(t: Array) -> Array:
    """Cycles that slowly change, and whose k-th harmonic has a variance as 1 / k."""
    lags = t[:, None] - t
    waves = [
        np.average(np.cos(2 * np.pi * lags[..., None] * k), axis=2, weights=1 / k)
        for k in (np.arange(1, count + 1) for count in _HARMONICS)
    ]
    return np.exp(-((lags / _DRIFT) ** 2) / 2) * waves


@lru_cache(maxsize=32)
def _roots(kernels: _Kernels, basis: Basis) -> Array:
    """A root of the covariance of each process's coefficients in the orthonormal `basis`."""
    nodes, weights = gauss_legendre(3 * basis.size + 32)
    B = basis.evaluate(nodes) * weights[:, None]
    return np.array([square_root(B.T @ K @ B) for K in kernels(nodes)])


@lru_cache(maxsize=32)
def _at_knots(kernels: _Kernels, spline: NaturalSpline) -> Array:
    return kernels(spline.knots)
