"""The generalised least squares mean, with its smoothness averaged by marginal likelihood."""

from functools import lru_cache
from typing import Any

import attrs
import numpy as np

from snipmod import anchors, batched, validators
from snipmod.arrays import Array
from snipmod.bases.base import Basis
from snipmod.bases.fourier import Fourier
from snipmod.bases.legendre import Legendre
from snipmod.curves import Expansion, values_at
from snipmod.data.buckets import buckets
from snipmod.data.sample import Sample
from snipmod.families.correlations import Matern
from snipmod.losses.likelihood import noise_part
from snipmod.means.base import MeanEstimate, MeanEstimator
from snipmod.means.penalized import PenalizedMean
from snipmod.quadrature import gauss_legendre
from snipmod.surfaces import Surface, combine
from snipmod.symmetric import square_root

# The grid of Matern priors that is averaged over.
_SMOOTHNESS = (1.5, 2.5, np.inf)
_SCALES = np.geomspace(0.045, 1.0, 10)
_VARIANCES = np.geomspace(1e-4, 100, 25)
# A subject's visits are averaged in at most this many runs.
_RUNS = 128


@attrs.frozen
class GLSMean(MeanEstimator):
    """The posterior mean curve, given the covariance: a line plus a Gaussian process.

    Weighting by the inverse covariance lets changes within a subject count for the shape, and
    differences between subjects for the level. The prior is a Matern process; its smoothness, scale
    and variance are averaged over a grid, each weighted by its marginal likelihood.

    Inside an estimator, the mean is computed again under the final covariance.

    Parameters
    ----------
    working : estimator, optional
        Fitted to the residuals of a `PenalizedMean`, it gives the covariance for a first pass.
        Without one, the first pass is that `PenalizedMean`.
    size : int
        The number of polynomials, or of Fourier functions, that represent the curve.
    periodic : bool
        Whether the curve joins up at the ends of the domain.

    Examples
    --------
    >>> import snipmod as sm
    >>> estimator = sm.Estimator(sm.Legendre(3), loss=sm.Gaussian(), mean=GLSMean())
    >>> estimator.fit(sm.datasets.load_wages()).mean([25, 45]).round(1)
    array([2.5, 2.6])
    """

    working: Any = attrs.field(
        default=None, validator=attrs.validators.optional(anchors.check_estimator)
    )
    size: int = attrs.field(default=37, validator=validators.whole(3, 201))
    periodic: bool = attrs.field(default=False, validator=validators.boolean)

    def estimate(self, sample: Sample) -> MeanEstimate:
        """The mean under the working covariance."""
        bases = [Fourier(size, 0 if self.periodic else 0.15) for size in (5, 9, 15)]
        first = PenalizedMean(bases).estimate(sample)
        if self.working is None:
            return attrs.evolve(first, source=self)
        residuals, spread = first.residuals(sample)
        working = self.working.estimate(anchors.thinned(residuals))
        surface, noise = combine([working.surface], [spread**2]), working.noise * spread**2
        return self.refine(sample, surface, noise)

    def refine(self, sample: Sample, surface: Surface, noise: float) -> MeanEstimate:
        """The mean under this covariance."""
        basis = Fourier(self.size) if self.periodic else Legendre(self.size)
        gram, linear = _information(sample, basis, surface, noise)
        # The level, and the slope unless the curve is periodic, have a vague prior of their own.
        k = 1 if self.periodic else 2
        sums = np.column_stack([gram, linear])
        trend = np.linalg.solve(gram[:k, :k] + np.eye(k) / 100, sums[:k])
        left = sums - gram[:, :k] @ trend
        # Each prior is diagonalised once. Below, the axes are prior, variance and direction.
        roots = _prior_roots(basis, self.periodic)
        eigenvalues, vectors = np.linalg.eigh(roots.swapaxes(1, 2) @ left[:, :-1] @ roots)
        directions = roots @ vectors
        signal = (left[:, -1] @ directions)[:, None]
        odds = 1 + _VARIANCES[:, None] * np.maximum(eigenvalues, 0)[:, None]
        shrunk = _VARIANCES[:, None] * signal / odds
        evidence = (shrunk * signal - np.log(odds)).sum(axis=2) / 2
        weights = np.exp(evidence - evidence.max())
        weights /= weights.sum()

        a = np.einsum("kpq,kq->p", directions, np.einsum("kv,kvq->kq", weights, shrunk))
        a[:k] += trend[:, -1] - trend[:, :-1] @ a
        freedom = k + np.vdot(weights, (1 - 1 / odds).sum(axis=2))
        note = f"generalised least squares, with {freedom:.1f} effective degrees of freedom"
        return MeanEstimate(Expansion(basis, a), note, self)


def _information(
    sample: Sample, basis: Basis, surface: Surface, noise: float
) -> tuple[Array, Array]:
    """The sums over subjects of B' S^-1 B and B' S^-1 y."""
    gram, linear = np.zeros((basis.size,) * 2), np.zeros(basis.size)
    for bucket in buckets(sample, _RUNS):
        S = bucket.scaled(surface.matrix(bucket.times)) + noise_part(bucket.roots, noise)
        B = values_at(basis, bucket.times) * bucket.roots[:, :, None]
        weighted = (batched.invert(S)[0] @ B).reshape(-1, basis.size).T
        gram += weighted @ B.reshape(-1, basis.size)
        linear += weighted @ bucket.values.ravel()
    return gram, linear


@lru_cache(maxsize=8)
def _prior_roots(basis: Basis, periodic: bool) -> Array:
    """A root of each prior's covariance, in the orthonormal `basis`."""
    nodes, weights = gauss_legendre(3 * basis.size)
    B = basis.evaluate(nodes) * weights[:, None]
    kernels = (
        Matern(smoothness, periodic=periodic).evaluate(nodes[:, None], nodes, np.array([scale]))
        for smoothness in _SMOOTHNESS
        for scale in _SCALES
    )
    return np.array([square_root(B.T @ K @ B) for K in kernels])
