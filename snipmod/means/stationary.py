"""An evenly smooth mean: the posterior under many Gaussian priors, averaged by marginal likelihood.

Most are a line plus a Matern process. A few are a level plus a cycle that nearly repeats after the
length of the domain. Snippets are sparsest at the two ends, and if the data favour a cycle, each
end borrows from the other.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.quadrature import gauss_legendre
from snipmod._numerics.ridge_paths import RidgePaths
from snipmod._numerics.symmetric import square_root
from snipmod.bases.base import Basis
from snipmod.bases.orthonormal import Mixed
from snipmod.means.adaptive import TREND, VAGUE, Candidate
from snipmod.means.effect_prior import prior_roots
from snipmod.means.weighted import Sums
from snipmod.model.curves import Expansion

# The grid of Matern priors.
_SMOOTHNESS = (1.5, 2.5, np.inf)
_SCALES = tuple(np.geomspace(0.045, 1.0, 10))
_VARIANCES = np.geomspace(1e-4, 100, 25)
# A cycle has so many harmonics, and makes up much of the variance of the values. A single wave, or
# a faint one, would too often pass for a trend whose ends are unseen.
_HARMONICS = (2, 3, 4, 5, 6)
_CYCLE_VARIANCES = np.geomspace(0.3, 1.5, 3)
# The range over which a cycle changes its shape, in domains, and the prior odds on there being one.
_DRIFT, _CYCLE_ODDS = 1.4, 0.2


class _Posterior(NamedTuple):
    """An average over priors. `prior` is the covariance of one Gaussian that stands for them."""

    evidence: float
    coefficients: Array
    freedom: float
    prior: Array


def fit_stationary(sums: Sums, basis: Basis, periodic: bool) -> Candidate:
    """The posterior mean in an orthonormal basis that begins with the level and the slope."""
    matern = prior_roots(basis, periodic, _SMOOTHNESS, _SCALES)
    found, odds = [_averaged(sums, 1 if periodic else 2, matern, _VARIANCES)], [1.0]
    if not periodic:
        found.append(_averaged(sums, 1, _cycle_roots(basis), _CYCLE_VARIANCES))
        odds.append(_CYCLE_ODDS)
    evidences, *others = map(np.array, zip(*found, strict=True))
    evidence, weights = _weighed(evidences + np.log(np.divide(odds, np.mean(odds))))
    a, freedom, prior = (np.tensordot(weights, each, 1) for each in others)
    root = Mixed(basis, square_root(prior))
    return Candidate(Expansion(basis, a), evidence, float(freedom), root)


def _averaged(sums: Sums, k: int, roots: Array, variances: Array) -> _Posterior:
    """Over each root at each variance. The first k coefficients have a vague prior of their own."""
    gram, linear = sums.gram, sums.linear
    both, precision = np.column_stack([gram, linear]), gram[:k, :k] + np.eye(k) / VAGUE
    trend = np.linalg.solve(precision, both[:k])
    left = both - gram[:, :k] @ trend
    paths = RidgePaths(roots.swapaxes(1, 2) @ left[:, :-1] @ roots, left[:, -1] @ roots, variances)
    evidence, weights = _weighed(paths.evidence)
    evidence += (linear[:k] @ trend[:, -1] - np.linalg.slogdet(VAGUE * precision)[1]) / 2

    a = np.einsum("kpq,kq->p", roots, paths.means(weights))
    a[:k] += trend[:, -1] - trend[:, :-1] @ a
    # Twice their covariance, as settling on one smoothness would make the bands too narrow.
    weighted = np.hstack(roots * np.sqrt(2 * weights @ variances)[:, None, None])
    prior = weighted @ weighted.T + TREND * np.diag(np.arange(len(a)) < k)
    return _Posterior(evidence, a, k + np.vdot(weights, paths.freedom), prior)


def _weighed(logs: Array) -> tuple[float, Array]:
    """The logarithm of the mean of some likelihoods, and each one's share."""
    weights = np.exp(logs - logs.max())
    return logs.max() + np.log(weights.mean()), weights / weights.sum()


@lru_cache(maxsize=16)
def _cycle_roots(basis: Basis) -> Array:
    """A root of the covariance of each cycle, whose k-th harmonic has a variance as 1 / k."""
    nodes, weights = gauss_legendre(3 * basis.size + 32)
    B, lags = basis.evaluate(nodes) * weights[:, None], nodes[:, None] - nodes
    fading = np.exp(-((lags / _DRIFT) ** 2) / 2)
    kernels = (
        fading * np.average(np.cos(2 * np.pi * lags[..., None] * k), axis=2, weights=1 / k)
        for k in (np.arange(1, count + 1) for count in _HARMONICS)
    )
    roots = np.array([square_root(B.T @ K @ B) for K in kernels])
    return roots[..., np.square(roots).sum(axis=1).max(axis=0) > 1e-13]
