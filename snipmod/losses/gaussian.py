"""The Gaussian quasi-likelihood."""

from functools import partial
from typing import Any

import attrs
import numpy as np

from snipmod import batched
from snipmod.arrays import Array
from snipmod.data.buckets import Bucket, buckets
from snipmod.data.sample import Sample
from snipmod.losses.base import Loss, Piece
from snipmod.losses.likelihood import RUNS, Likelihood, noise_part, spare_cost
from snipmod.model import Model
from snipmod.objective import Term
from snipmod.surfaces import Surface


@attrs.frozen
class Gaussian(Loss):
    """The average over subjects of log det S + y' S^-1 y, with S = gamma(t, t) + noise I.

    It weighs each product by how much it says, where least squares weighs all alike, and it stays
    consistent when the curves are not Gaussian. The noise variance is estimated with the surface,
    and subjects with one visit count.

    For a basis expansion it is exact, and a subject costs no matrix larger than the basis. For a
    semiparametric or rough surface, and in held-out scores, a subject with more than 32 visits is
    averaged over 32 runs of them.

    Examples
    --------
    >>> Gaussian().evaluate(np.zeros((1, 2, 2)), 1.0, np.array([[1.0, 2.0]]))
    array([5.])
    """

    def evaluate(self, covariance: Array, noise: float, residuals: Array) -> Any:
        """Minus twice each subject's log likelihood, less a constant."""
        import autograd.numpy as anp

        total = covariance + noise * np.eye(residuals.shape[1])
        distance = anp.einsum("nj,njl,nl->n", residuals, anp.linalg.inv(total), residuals)
        return anp.linalg.slogdet(total)[1] + distance

    @property
    def fits_noise(self) -> bool:
        """True."""
        return True

    def term(self, residuals: Sample, model: Model) -> Term:
        """The loss with its exact derivatives and its Fisher information."""
        return Likelihood.of(residuals, model)

    def pieces(self, residuals: Sample, size: int) -> list[Piece]:
        """One piece for each bucket of subjects."""
        share = 1 / len(residuals)
        return [Piece(b.times, partial(_slopes, b, share)) for b in buckets(residuals, RUNS)]

    def costs(self, residuals: Sample, surface: Surface, noise: float) -> Array:
        """The cost of each subject, in the order of the sample's blocks."""
        groups = buckets(residuals, RUNS)
        return np.concatenate([_solve(b, surface.matrix(b.times), noise)[0] for b in groups])


def _solve(bucket: Bucket, K: Array, noise: float) -> tuple[Array, Array, Array]:
    """Each subject's cost, S^-1 and S^-1 y."""
    precision, log_determinants = batched.invert(bucket.scaled(K) + noise_part(bucket.roots, noise))
    alpha = batched.apply(precision, bucket.values)
    spare = spare_cost(bucket.spare_squares, bucket.spare_counts, noise)
    return log_determinants + (alpha * bucket.values).sum(axis=1) + spare, precision, alpha


def _slopes(bucket: Bucket, share: float, K: Array, noise: float) -> tuple[float, Array, float]:
    costs, precision, alpha = _solve(bucket, K, noise)
    gradient = precision - alpha[:, :, None] * alpha[:, None, :]
    in_noise = np.vdot(gradient.diagonal(0, 1, 2), bucket.roots > 0)
    in_noise += (bucket.spare_counts.sum() - bucket.spare_squares.sum() / noise) / noise
    return share * costs.sum(), share * bucket.scaled(gradient), share * in_noise
