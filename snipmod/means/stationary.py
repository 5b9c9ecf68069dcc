"""An evenly smooth mean: the posterior under many Gaussian priors, averaged by marginal likelihood.

Most are a line plus a Matern process. Snippets are sparsest at the two ends, so the others say more
about those. Some are Matern in the logarithm of time, for a curve that changes fastest at first, as
after a birth or a dose. A few are a level plus a cycle that nearly repeats after the length of the
domain, so that each end borrows from the other.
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
_SCALES = tuple(np.geomspace(0.06, 1.0, 5))
_VARIANCES = np.geomspace(1e-4, 100, 25)
# Those in log(t + _ONSET), with their scales as shares of its range.
_ONSET, _EARLY_SMOOTHNESS, _EARLY_SCALES = 1 / 30, 2.5, (0.5, 1.0, 2.0)
# The place of these among the families, and the prior odds on them.
_EARLY, _EARLY_ODDS = 1, 0.15
# A cycle has so many harmonics, and makes up much of the variance of the values. A single wave, or
# a faint one, would too often pass for a trend whose ends are unseen.
_HARMONICS = (2, 3, 4, 5, 6)
_CYCLE_VARIANCES = 0.4, 1.5
# The range over which a cycle changes its shape, in domains, and the prior odds on there being one.
_DRIFT, _CYCLE_ODDS = 1.2, 0.2


class _Family(NamedTuple):
    """Priors that share these odds: each root, at each variance that the mask `variances` keeps.

    The first `free` coefficients have a vague prior of their own.
    """

    roots: Array
    variances: Array
    free: int
    odds: float

    def problems(self, sums: Sums) -> tuple[Array, Array, Array, Array]:
        """Integrate the free coefficients out.

        Returns a ridge problem A, b for each root, what to add to their log likelihoods at each
        variance, and the regression of the free coefficients on all of them and on the values.
        """
        gram, linear, roots, k = sums.gram, sums.linear, self.roots, self.free
        both, precision = np.column_stack([gram, linear]), gram[:k, :k] + np.eye(k) / VAGUE
        trend = np.linalg.solve(precision, both[:k])
        left = both - gram[:, :k] @ trend
        log = (linear[:k] @ trend[:, -1] - np.linalg.slogdet(VAGUE * precision)[1]) / 2
        log += np.log(self.odds / len(roots) / self.variances.sum())
        logs = np.tile(np.where(self.variances, log, -np.inf), (len(roots), 1))
        return roots.swapaxes(1, 2) @ left[:, :-1] @ roots, left[:, -1] @ roots, logs, trend

    def mean(self, means: Array, share: float, trend: Array) -> Array:
        """Its part of the coefficients, from the weighted `means` of its ridge problems."""
        a = np.einsum("kpq,kq->p", self.roots, means)
        a[: self.free] += share * trend[:, -1] - trend[:, :-1] @ a
        return a

    def prior(self, weights: Array) -> Array:
        """Its part of the covariance of one Gaussian that stands for all the priors."""
        # Twice their covariance, as settling on one smoothness would make the bands too narrow.
        weighted = np.hstack(self.roots * np.sqrt(2 * weights @ _VARIANCES)[:, None, None])
        free = np.arange(len(weighted)) < self.free
        return weighted @ weighted.T + TREND * weights.sum() * np.diag(free)


def fit_stationary(sums: Sums, basis: Basis, periodic: bool) -> Candidate:
    """The posterior mean in an orthonormal basis that begins with the level and the slope."""
    families = _families(basis, periodic)
    A, b, logs, trends = zip(*(family.problems(sums) for family in families), strict=True)
    paths = RidgePaths(np.vstack(A), np.vstack(b), _VARIANCES)
    scores = paths.evidence + np.vstack(logs)
    total = np.logaddexp.reduce(scores, axis=None)
    weights, ends = np.exp(scores - total), np.cumsum(list(map(len, b)))[:-1]
    parts, means = np.split(weights, ends), np.split(paths.means(weights), ends)
    shares = np.array([part.sum() for part in parts])
    a = np.sum(list(map(_Family.mean, families, means, shares, trends)), axis=0)
    freedom = np.vdot(weights, paths.freedom) + shares @ [family.free for family in families]

    # Pooled with the others, even a small share of log time would set the curve's start free.
    pooled = [k for k in range(len(families)) if k != _EARLY or shares[k] > 0.5]
    prior = np.sum([families[k].prior(parts[k]) for k in pooled], axis=0) / shares[pooled].sum()
    evidence = total - np.log(sum(family.odds for family in families))
    root = Mixed(basis, square_root(prior))
    return Candidate(Expansion(basis, a), float(evidence), float(freedom), root)


def _families(basis: Basis, periodic: bool) -> list[_Family]:
    every = np.ones(len(_VARIANCES), bool)
    even = _Family(prior_roots(basis, periodic, _SMOOTHNESS, _SCALES), every, 2 - periodic, 1.0)
    if periodic:
        return [even]
    early = prior_roots(basis, False, (_EARLY_SMOOTHNESS,), _EARLY_SCALES, _log_time)
    large = (_CYCLE_VARIANCES[0] < _VARIANCES) & (_CYCLE_VARIANCES[1] > _VARIANCES)
    cycles = _Family(_cycle_roots(basis), large, 1, _CYCLE_ODDS)
    return [even, _Family(early, every, 2, _EARLY_ODDS), cycles]


def _log_time(t: Array) -> Array:
    return np.log1p(t / _ONSET) / np.log1p(1 / _ONSET)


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
    return np.array([square_root(B.T @ K @ B) for K in kernels])
