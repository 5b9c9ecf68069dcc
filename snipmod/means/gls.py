"""The generalised least squares mean, with its smoothness averaged by marginal likelihood."""

from typing import Any, NamedTuple

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._runtime import validators
from snipmod.bases.fourier import Fourier
from snipmod.bases.legendre import Legendre
from snipmod.bases.natural_spline import NaturalSpline
from snipmod.data.sample import Sample
from snipmod.means.adaptive import Candidate, Spline, fit_spline
from snipmod.means.base import MeanEstimator
from snipmod.means.departures import with_departures
from snipmod.means.knots import spline_for, waves_of
from snipmod.means.linear import Design
from snipmod.means.penalized import PenalizedMean
from snipmod.means.stationary import fit_stationary
from snipmod.means.weighted import Cells, Weighted
from snipmod.means.working import random_intercept
from snipmod.model import anchors
from snipmod.model.curves import Curve, Expansion
from snipmod.model.estimate import Estimate, MeanEstimate
from snipmod.model.surfaces import Surface, combine

# The prior odds against a smoothness that changes with time, as a logarithm.
_LOG_ODDS = 2.0
# The squared z-score past which a bump in the residuals is more than chance.
_BUMP = 16
# The most turns that the mean and the working covariance take.
_TURNS = 6
# The subjects with pairs that a working covariance is fitted to. It only sets the weights.
_WORKING = 2500
# The fewest knots of the spline behind bands and draws, for scattered visits.
_KNOTS = 37
# The most waves that get a knot each in it.
_WAVES = 200


class _Knots(NamedTuple):
    """The times that subjects have in common, if any, and the splines for bands and draws."""

    waves: Array | None
    spline: NaturalSpline


@attrs.frozen
class GLSMean(MeanEstimator):
    """The posterior mean curve, given the covariance: a line plus a Gaussian process.

    Weighting by the inverse covariance lets changes within a subject count for the shape, and
    differences between subjects for the level. The prior is a Matern process; its smoothness, scale
    and variance are averaged over a grid, each weighted by its marginal likelihood. So are a few
    processes in the logarithm of time, for a curve that changes fastest at first, and a few cycles
    that nearly repeat after the length of the domain, by which each end borrows from the other.

    Where the data show narrow peaks or a steep rise, a spline whose smoothness changes with time
    takes over, if its marginal likelihood is clearly higher. Where visits come in waves, the mean
    may also depart from its curve at each. A subject with a wild value counts for less. Unlike
    `PenalizedMean`, it withstands dropout that depends on the earlier values.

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
        knots = self._knots(few)
        bases = [Fourier(size, 0 if self.periodic else 0.15) for size in (5, 9, 15)]
        mean = PenalizedMean(bases).estimate(sample if self.working is None else few)
        # What the mean misses passes for covariance, which then hides it. So the two take turns.
        for turn in range(_TURNS):
            residuals, spread = mean.residuals(few)
            covariance, before = self._working(residuals, spread), mean.curve
            if turn == 0 and self.working is None and not _bumpy(before, sample, *covariance):
                source = _Continued(self, before, knots)
                return attrs.evolve(mean, source=source, periodic=self.periodic)
            subjects = Weighted(few, *covariance, before)
            mean = self._posterior(subjects, before, knots)
            stayed = subjects.distance(mean.curve, before) < 40 + 0.02 * few.observations
            if stayed and mean.residuals(few)[1] > 0.9 * spread:
                break
        return mean if len(few) == len(sample) else mean.refined(sample, *covariance)

    def refine(
        self, sample: Sample, surface: Surface, noise: float, before: Curve | None = None
    ) -> MeanEstimate:
        """The mean under this covariance, starting from an earlier one if there is one."""
        subjects = Weighted(sample, surface, noise, before)
        return self._posterior(subjects, before, self._knots(sample))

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

    def _knots(self, sample: Sample) -> _Knots:
        size = max(self.size, _KNOTS)
        return _Knots(waves_of(sample), spline_for(sample, size, _WAVES, self.periodic))

    def _posterior(self, subjects: Weighted, before: Curve | None, knots: _Knots) -> MeanEstimate:
        waves, spline = knots
        basis = Fourier(self.size) if self.periodic else Legendre(self.size)
        equations, cells = subjects.equations_and_cells(basis)
        # Scattered visits have no plain means to agree with, and gain more from smoothness.
        shapes = np.empty((spline.size, 0))
        if waves is not None:
            shapes = subjects.subject_shapes(spline.knots)
        best, how = fit_stationary(equations, basis, spline, shapes), "generalised least squares"
        start = before if isinstance(before, Spline) else None
        uneven = start is not None or _is_uneven(best, cells, self.periodic)
        at_waves = waves is not None and len(waves) <= _WAVES
        if at_waves:  # between them, and above all at the ends, polynomials ripple
            best = best._replace(curve=Expansion(spline, best.curve(spline.knots)))
        if uneven:
            local = fit_spline(subjects, waves, self.periodic, start)
            if local.evidence > best.evidence + _LOG_ODDS:
                best, how = local, f"{how}, adapting locally"
        if at_waves:
            rough = with_departures(best, subjects.equations(Design(spline)), spline, shapes)
            if rough.evidence > best.evidence:
                best, how = rough, f"{how}, departing at each wave"
        note = f"{how}, with {best.freedom:.1f} effective degrees of freedom"
        source = _Continued(self, best.curve, knots)
        return MeanEstimate(best.curve, note, source, best.prior, periodic=self.periodic)


@attrs.frozen(eq=False)
class _Continued(MeanEstimator):
    """A `GLSMean` that goes on from the curve that it has reached."""

    estimator: GLSMean
    curve: Curve
    knots: _Knots

    def estimate(self, sample: Sample) -> MeanEstimate:
        return self.estimator.estimate(sample)

    def refine(self, sample: Sample, surface: Surface, noise: float) -> MeanEstimate:
        subjects = Weighted(sample, surface, noise, self.curve)
        return self.estimator._posterior(subjects, self.curve, self.knots)


def with_prior(estimate: Estimate, sample: Sample) -> MeanEstimate:
    """The mean behind bands and draws: the estimate's own if it has a prior, or else `GLSMean`'s.

    A few basis functions, as of a `PenalizedMean`, would take their own bias for certainty.
    """
    mean = estimate.mean
    if mean.prior is not None or mean.known:
        return mean
    surface, noise = estimate.predictive or estimate.surface, estimate.positive_noise
    smooth = GLSMean(periodic=mean.periodic).refine(
        mean.adjusted(sample), surface, noise, mean.curve
    )
    return attrs.evolve(smooth, effects=mean.effects)


def _is_uneven(smooth: Candidate, cells: Cells, periodic: bool) -> bool:
    """Whether a curve does most of its bending in one place, or leaves a bump in the residuals."""
    bending = np.diff(smooth.curve(np.linspace(0, 1, 101)), 2) ** 2
    peaked = smooth.freedom > 5 and np.mean(bending**2) > 4 * np.mean(bending) ** 2
    # The priors in the logarithm of time follow a bend in the first tenth as well as a spline.
    peaked &= periodic or bending.argmax() > 10
    return peaked or smooth.freedom > 18 or cells.misfit(smooth.curve.coefficients) > _BUMP


def _bumpy(curve: Any, sample: Sample, surface: Surface, noise: float) -> bool:
    """Whether an expansion leaves a bump in the residuals."""
    _, cells = Weighted(sample, surface, noise, curve).equations_and_cells(curve.functions)
    return cells.misfit(curve.coefficients) > _BUMP
