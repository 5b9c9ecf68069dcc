"""The Gaussian quasi-likelihood."""

from functools import partial
from typing import Any

import attrs
import numpy as np

from snipmod import validators
from snipmod.arrays import Array
from snipmod.data.buckets import Bucket, buckets
from snipmod.data.sample import Sample
from snipmod.losses.base import Loss, Piece
from snipmod.losses.likelihood import (
    RUNS,
    Likelihood,
    noise_part,
    noise_prior,
    solve_tempered,
    spare_cost,
    thresholds,
)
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

    Parameters
    ----------
    robust : bool
        If true, y' S^-1 y counts only logarithmically beyond m + 2 sqrt(2 m) + 0.6 sqrt(n), for m
        visits and n subjects. Gaussian curves seldom get there; with heavy tails, one subject can
        no longer dominate the fit. A weak prior also keeps the noise variance off zero, where a
        handful of subjects could otherwise be fitted exactly.

    Examples
    --------
    >>> Gaussian().evaluate(np.zeros((1, 2, 2)), 1.0, np.array([[1.0, 2.0]]))
    array([5.])
    """

    robust: bool = attrs.field(default=False, validator=validators.boolean)

    def evaluate(self, covariance: Array, noise: float, residuals: Array) -> Any:
        """Minus twice each subject's log likelihood, less a constant, with no outlier tempered."""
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
        return Likelihood.of(residuals, model, self._among(residuals))

    def pieces(self, residuals: Sample, size: int) -> list[Piece]:
        """One piece for each bucket of subjects."""
        share, groups = 1 / len(residuals), self._groups(residuals)
        if self.robust:
            groups[0] = attrs.evolve(groups[0], bucket=noise_prior(groups[0].bucket))
        return [Piece(g.bucket.times, partial(g.slopes, share)) for g in groups]

    def costs(self, residuals: Sample, surface: Surface, noise: float) -> Array:
        """The cost of each subject, in the order of the sample's blocks."""
        groups = self._groups(residuals)
        return np.concatenate([g.solve(surface.matrix(g.bucket.times), noise)[0] for g in groups])

    def _among(self, residuals: Sample) -> int | None:
        return residuals.origin if self.robust else None

    def _groups(self, residuals: Sample) -> list["_Group"]:
        among = self._among(residuals)
        return [
            _Group(b, b.scaled(np.ones(1)), thresholds(b.roots > 0, among))
            for b in buckets(residuals, RUNS)
        ]


@attrs.frozen(eq=False)
class _Group:
    """A bucket under any covariance matrices K, which `scales` turns into those of its rows."""

    bucket: Bucket
    scales: Array
    limits: Array

    def solve(self, K: Array, noise: float) -> tuple[Array, Array, Array]:
        """Each subject's cost, S^-1, and S^-1 y times the root of the subject's weight."""
        bucket = self.bucket
        S = K * self.scales + noise_part(bucket.roots, noise)
        log_determinants, distances, P, alpha, _ = solve_tempered(S, bucket.values, self.limits)
        spare = spare_cost(bucket.spare_squares, bucket.spare_counts, noise)
        return log_determinants + distances + spare, P, alpha

    def slopes(self, share: float, K: Array, noise: float) -> tuple[float, Array, float]:
        """The total cost and its gradients in K and the noise variance, all times `share`."""
        bucket, (costs, P, alpha) = self.bucket, self.solve(K, noise)
        gradient = P - np.einsum("na,nb->nab", alpha, alpha)
        in_noise = np.vdot(gradient.diagonal(0, 1, 2), bucket.roots > 0)
        in_noise += (bucket.spare_counts.sum() - bucket.spare_squares.sum() / noise) / noise
        return share * costs.sum(), share * self.scales * gradient, share * in_noise
