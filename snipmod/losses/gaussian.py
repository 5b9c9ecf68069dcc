"""The Gaussian quasi-likelihood."""

from collections.abc import Iterator
from functools import partial
from typing import Any, Self

import attrs
import numpy as np

from snipmod._numerics import batched
from snipmod._numerics.arrays import Array
from snipmod._runtime import validators
from snipmod.data.buckets import RUNS, Bucket, bucket_of, buckets, joined, over_buckets
from snipmod.data.sample import Block, Sample
from snipmod.data.shared import shared
from snipmod.losses.average import EVERYWHERE, AverageLoss, Whole
from snipmod.losses.base import Loss, NoisePrior, Piece
from snipmod.losses.likelihood import Likelihood, Normal
from snipmod.losses.passes import Batch, Passes
from snipmod.model import Model
from snipmod.model.anchors import is_large
from snipmod.model.gaussian import Whitened, outlier_limits
from snipmod.model.objective import Term
from snipmod.model.outliers import lone_weights, tempered_among
from snipmod.model.parts import is_built_in
from snipmod.model.surfaces import Surface

# A term is kept for the folds of a sample with at most this many observations.
_KEPT = 5000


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
        visits and n subjects. Gaussian curves seldom get there; with heavy tails, no subject can
        bend the surface. The fit is then scaled up by what that took from the variance. Complete
        curves are not tempered, nor are values that are mostly zero. Before all that, a gross
        error, such as a code of 99999, is warned of and interpolated from its subject's other
        values. A prior keeps the noise variance off zero, and where no visits are close, keeps a
        rough family from taking the noise for part of the curves.

    Examples
    --------
    >>> Gaussian().evaluate(np.zeros((1, 2, 2)), 1.0, np.array([[1.0, 2.0]]))
    array([5.])
    """

    robust: bool = attrs.field(default=False, validator=validators.boolean)
    _noise_prior: NoisePrior = attrs.field(
        default=NoisePrior(),
        kw_only=True,
        repr=False,
        alias="_noise_prior",
        metadata={"added": True},
    )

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

    @property
    def _is_robust(self) -> bool:
        return self.robust

    @property
    def noise_prior(self) -> NoisePrior | None:
        """That of the robust loss."""
        return self._noise_prior if self.robust else None

    def believing(self, prior: NoisePrior) -> Self:
        """The same loss with another prior on the noise variance."""
        return attrs.evolve(self, _noise_prior=prior)

    def term(self, residuals: Sample, model: Model) -> Term:
        """The loss with its exact derivatives and its Fisher information."""
        groups = self._with_prior(buckets(residuals, RUNS if model.kernels else None))
        batches = [Batch.of(model, self._among(residuals), bucket) for bucket in groups]
        return AverageLoss(batches, len(residuals))

    def _term_within(self, whole: Sample, part: Sample, model: Model) -> Term:
        """Folds take their rows from the term of the whole, which was last used at their start."""
        if whole.labels is None or whole.observations > _KEPT or not is_built_in(self):
            return self.term(part, model)
        term = _of_whole(whole, self, model.basis, model.kernels)
        return term if part is whole else term.of(part)

    def pieces(self, residuals: Sample, size: int) -> list[Piece]:
        """One piece for each bucket of subjects."""
        share, among = 1 / len(residuals), self._among(residuals)
        return [
            Piece(b.times, partial(_slopes, b, b.scaled(1.0), outlier_limits(b.real, among), share))
            for b in self._with_prior(buckets(residuals, RUNS))
        ]

    @property
    def passes(self) -> Passes | None:
        """Its sums over subjects. A subclass may have changed what is summed, and so has none."""
        if not is_built_in(self):
            return None
        nothing, none = np.zeros((1, 1)), np.zeros(1)
        (prior,) = self._with_prior([Bucket(nothing, nothing, none, none, nothing, nothing, none)])
        return Passes(self.robust, prior)

    def costs(self, residuals: Sample, surface: Surface, noise: float) -> Array:
        """The cost of each subject, in the order of the sample's blocks."""
        return np.concatenate([w.costs for _, w in self._whitened(residuals, surface, noise)])

    def shortfall(self, residuals: Sample, surface: Surface, noise: float) -> tuple[float, float]:
        """The consistency factors: what restores the variances of the curves and of the noise.

        Tempering keeps an extreme subject from bending the surface toward itself. But under heavy
        tails such subjects are part of the variance, so their excess is spread over the whole,
        as far as the fit falls short of the sample's own squares.
        """
        if (among := self._among(residuals)) is None:
            return 1.0, 1.0
        outliers = partial(_outliers, surface, noise, among)
        if is_large(residuals) and not residuals.reduce(outliers)[0]:
            return 1.0, 1.0
        statistics = partial(_tempering, surface, noise, among)
        totals, lost = over_buckets(residuals, statistics)
        tempered, expected = totals[0], np.maximum(totals[1], 1e-300)
        lost = np.vstack(lost) / expected
        of_the_others = 1 + lost.sum(axis=0) - lost
        excess = lone_weights((lost / of_the_others).max(axis=1)) @ lost
        in_surface, in_noise = np.clip(tempered / expected + excess, 1, 1 + excess)
        return float(in_surface), float(in_noise)

    def likelihood(self, residuals: Sample, surface: Surface, noise: float) -> Likelihood:
        """Gaussian. If robust, it is widened as far as the subjects' scores vary more than that."""
        if not self.robust:
            return Normal()
        sums = sum(_score_squares(*each) for each in self._whitened(residuals, surface, noise))
        observed, expected = np.maximum(sums, 1e-300)
        inflation = float(np.clip(observed / expected, 1, max(len(residuals) / 10, 1)).max())
        return Normal(self._among(residuals), inflation, self.shortfall(residuals, surface, noise))

    def _among(self, residuals: Sample) -> int | None:
        return tempered_among(residuals) if self.robust else None

    def _with_prior(self, groups: list[Bucket]) -> list[Bucket]:
        prior = self.noise_prior
        return groups if prior is None else [prior.added_to(groups[0]), *groups[1:]]

    def _whitened(
        self, residuals: Sample, surface: Surface, noise: float
    ) -> Iterator[tuple[Array, Whitened]]:
        """For each bucket, its covariances and its subjects under them."""
        for bucket in buckets(residuals, RUNS):
            K = bucket.scaled(surface.matrix(bucket.times))
            limits = outlier_limits(bucket.real, self._among(residuals))
            yield K, Whitened.of(bucket, K.copy(), noise, limits)


def _slopes(
    bucket: Bucket, scales: Array, limits: Array, share: float, K: Array, noise: float
) -> tuple[float, Array, float]:
    """The total cost and its gradients in K and the noise variance, all times `share`."""
    subjects = Whitened.of(bucket, K * scales, noise, limits)
    in_covariance, in_noise = subjects.slopes()
    return share * subjects.costs.sum(), share * scales * in_covariance, share * in_noise


def _outliers(surface: Surface, noise: float, among: int, block: Block) -> tuple[int]:
    """Their number. As y' S^-1 y is at most y' y / noise, few subjects need a closer look."""
    limit = outlier_limits(np.ones((1, min(block.visits, RUNS))), among)[0]
    if not len(block := block[np.square(block.values).sum(axis=1) > noise * limit]):
        return (0,)
    bucket = bucket_of(block, RUNS)
    subjects = Whitened.of(bucket, bucket.scaled(surface.matrix(bucket.times)), noise, limit)
    return (int(np.count_nonzero(subjects.weights < 1)),)


def _tempering(
    surface: Surface, noise: float, among: int, bucket: Bucket
) -> tuple[Array, list[Array]]:
    """The total squares, as tempered and as expected, and what each outlier has lost of its own."""
    K = bucket.scaled(surface.matrix(bucket.times))
    subjects = Whitened.of(bucket, K.copy(), noise, outlier_limits(bucket.real, among))
    squares = _squares(K, subjects)
    return squares[1:].sum(axis=1), [(squares[0] - squares[1])[subjects.weights < 1]]


def _squares(K: Array, subjects: Whitened) -> Array:
    """Sums of squares at each subject's visits: as they are, as tempered, and as expected.

    The shape is (3, n, 2), with the predicted curve and then the noise along the last axis.
    """
    rows, P, noise = subjects.rows, subjects.precision, subjects.noise
    seen = np.stack([batched.apply(P, rows.values), subjects.alpha])
    of_curve = [*np.square(batched.apply(K, seen)).sum(axis=2), (K @ P * K).sum(axis=(1, 2))]
    of_noise = [*np.square(seen).sum(axis=2), np.einsum("nmm->n", P)]
    spare = [rows.spare_squares, rows.spare_squares, noise * rows.spare_counts]
    return np.stack([of_curve, noise**2 * np.array(of_noise) + spare], axis=2)


def _score_squares(K: Array, subjects: Whitened) -> Array:
    """The squared scores for the scales of the curves and of the noise: observed, and expected.

    An outlier counts with the root of its weight: in full, one wild value would void all others.
    """
    rows, P, noise = subjects.rows, subjects.precision, subjects.noise
    alpha = subjects.alpha / subjects.weights[:, None] ** 0.25
    PS = np.stack([P @ K, noise * P])
    seen = [(batched.apply(K, alpha) * alpha).sum(axis=1), noise * np.square(alpha).sum(axis=1)]
    scores = seen - np.einsum("knmm->kn", PS)
    scores[1] -= noise * subjects.spare_slopes()
    expected = 2 * np.einsum("knab,knba->k", PS, PS) + [0, 2 * rows.spare_counts.sum()]
    return np.stack([np.square(scores).sum(axis=1), expected])


@shared
def _of_whole(residuals: Sample, loss: Gaussian, basis: Any, kernels: tuple[Surface, ...]) -> Whole:
    """The term of all subjects, with the prior as an imaginary one."""
    assert loss.passes is not None
    first, *others = buckets(residuals, RUNS if kernels else None)
    groups = [
        joined([attrs.evolve(loss.passes.prior, positions=np.array([EVERYWHERE])), first]),
        *others,
    ]
    model, among = Model(basis, kernels, noisy=True), loss._among(residuals)
    batches = [Batch.of(model, among, bucket) for bucket in groups]
    return Whole(batches, len(residuals), positions=[bucket.positions for bucket in groups])
