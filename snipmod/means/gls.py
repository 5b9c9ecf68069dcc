"""The generalised least squares mean, with its smoothness averaged by marginal likelihood."""

from typing import Any

import attrs
import numpy as np

from snipmod._runtime import validators
from snipmod.bases.fourier import Fourier
from snipmod.bases.legendre import Legendre
from snipmod.data.sample import Sample
from snipmod.means.adaptive import Candidate, Spline, fit_spline
from snipmod.means.base import MeanEstimator
from snipmod.means.penalized import PenalizedMean
from snipmod.means.stationary import fit_stationary
from snipmod.means.weighted import Sums, Weighted, random_intercept
from snipmod.model import anchors
from snipmod.model.curves import Curve
from snipmod.model.estimate import MeanEstimate
from snipmod.model.surfaces import Surface, combine

# The prior odds against a smoothness that changes with time, as a logarithm.
_LOG_ODDS = 2.0
# The squared z-score past which a bump in the residuals is more than chance.
_BUMP = 16
# The most turns that the mean and the working covariance take.
_TURNS = 6
# The subjects with pairs that a working covariance is fitted to. It only sets the weights.
_WORKING = 2500


@attrs.frozen
class GLSMean(MeanEstimator):
    """The posterior mean curve, given the covariance: a line plus a Gaussian process.

    Weighting by the inverse covariance lets changes within a subject count for the shape, and
    differences between subjects for the level. The prior is a Matern process; its smoothness, scale
    and variance are averaged over a grid, each weighted by its marginal likelihood. So are a few
    processes in the logarithm of time, for a curve that changes fastest at first, and a few cycles
    that nearly repeat after the length of the domain, by which each end borrows from the other.

    Where the data show narrow peaks or a steep rise, a spline whose smoothness changes with time
    takes over, if its marginal likelihood is clearly higher. A subject with a wild value counts
    for less.

    Inside an estimator, the mean is computed again under the final covariance. Of many subjects,
    a share gives the working covariance, and all give the mean.

    Parameters
    ----------
    working : estimator, optional
        Fitted to the residuals of a `PenalizedMean`, it gives the covariance for a first pass.
        Without one, the first pass is that `PenalizedMean` or, if that leaves bumps in the
        residuals, the mean under a random intercept.
    size : int
        The number of polynomials, or of Fourier functions, that represent an evenly smooth curve.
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
        few = anchors.thinned(sample)
        bases = [Fourier(size, 0 if self.periodic else 0.15) for size in (5, 9, 15)]
        mean = PenalizedMean(bases).estimate(sample if self.working is None else few)
        # What the mean misses passes for covariance, which then hides it. So the two take turns.
        for turn in range(_TURNS):
            covariance, before = self._working(*mean.residuals(few)), mean.curve
            if turn == 0 and self.working is None and not _bumpy(before, sample, *covariance):
                return attrs.evolve(mean, source=_Continued(self, before))
            subjects = Weighted(few, *covariance, before)
            mean = self._posterior(subjects, before)
            if subjects.distance(mean.curve, before) < 40 + 0.02 * few.observations:
                break
        return mean if len(few) == len(sample) else self.refine(sample, *covariance, mean.curve)

    def refine(
        self, sample: Sample, surface: Surface, noise: float, before: Curve | None = None
    ) -> MeanEstimate:
        """The mean under this covariance, starting from an earlier one if there is one."""
        return self._posterior(Weighted(sample, surface, noise, before), before)

    @property
    def _joins_up(self) -> bool:
        return self.periodic

    @property
    def _first_covariance(self) -> Any:
        return self.working

    def _working(self, residuals: Sample, spread: float) -> tuple[Surface, float]:
        if self.working is None:
            surface, noise = random_intercept(residuals)
        else:
            paired = max(len(residuals) - residuals.visits[1], 1)
            estimate = self.working.estimate(residuals.share(_WORKING / paired))
            surface, noise = estimate.surface, estimate.noise
        return combine([surface], [spread**2]), noise * spread**2

    def _posterior(self, subjects: Weighted, before: Curve | None) -> MeanEstimate:
        basis = Fourier(self.size) if self.periodic else Legendre(self.size)
        sums = subjects.sums(basis)
        best, how = fit_stationary(sums, basis, self.periodic), "generalised least squares"
        start = before if isinstance(before, Spline) else None
        if start is not None or _is_uneven(best, sums, self.periodic):
            local = fit_spline(subjects, self.periodic, start)
            if local.evidence > best.evidence + _LOG_ODDS:
                best, how = local, f"{how}, adapting locally"
        note = f"{how}, with {best.freedom:.1f} effective degrees of freedom"
        return MeanEstimate(best.curve, note, _Continued(self, best.curve), best.prior)


@attrs.frozen(eq=False)
class _Continued(MeanEstimator):
    """A `GLSMean` that goes on from the curve that it has reached."""

    estimator: GLSMean
    curve: Curve

    def estimate(self, sample: Sample) -> MeanEstimate:
        return self.estimator.estimate(sample)

    def refine(self, sample: Sample, surface: Surface, noise: float) -> MeanEstimate:
        return self.estimator.refine(sample, surface, noise, self.curve)


def _is_uneven(smooth: Candidate, sums: Sums, periodic: bool) -> bool:
    """Whether a curve does most of its bending in one place, or leaves a bump in the residuals."""
    bending = np.diff(smooth.curve(np.linspace(0, 1, 101)), 2) ** 2
    peaked = smooth.freedom > 5 and np.mean(bending**2) > 4 * np.mean(bending) ** 2
    # The priors in the logarithm of time follow a bend in the first tenth as well as a spline.
    peaked &= periodic or bending.argmax() > 10
    return peaked or smooth.freedom > 18 or sums.misfit(smooth.curve.coefficients) > _BUMP


def _bumpy(curve: Any, sample: Sample, surface: Surface, noise: float) -> bool:
    """Whether an expansion leaves a bump in the residuals."""
    sums = Weighted(sample, surface, noise, curve).sums(curve.functions)
    return sums.misfit(curve.coefficients) > _BUMP
