"""How well the mean is known, from the linear model and its sandwich, without a sampler."""

from typing import Any, Self

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.stencils import Stencil
from snipmod._numerics.symmetric import symmetric_root
from snipmod._runtime import limits
from snipmod._runtime.validators import check_level
from snipmod.means.gls import with_prior
from snipmod.means.knots import waves_of
from snipmod.means.linear import Design, model_of
from snipmod.means.sandwich import PROBED, probe_of, sandwich
from snipmod.means.weighted import Weighted
from snipmod.model.curves import Blend, Curve
from snipmod.results import derivatives
from snipmod.results.errors import simultaneous_level, t_multiple
from snipmod.results.peaks import Peak, searched
from snipmod.results.record import Record
from snipmod.results.tiles import fill

# The curves behind the interval of a peak.
_CURVES = 2000


def obstacle(fit: Record) -> str:
    """Why a fit's mean has no band, or nothing if it has."""
    if fit.sample is None:
        return "A loaded fit, or a single draw, does not hold its data"
    if fit.estimate.mean.known:
        return "This mean was given as known"
    if not fit.sample.in_memory:
        return "A fit to Dask partitions does not hold its data in memory"
    return ""


@attrs.frozen(eq=False)
class _MeanError:
    """The mean for some covariates, or a derivative of it, and its error, in the user's units.

    The error is a combination of the design's functions, side by side, with coefficients that have
    the covariance `root` root'. The `curve` averages many priors, and the errors come from one. So
    they also have a multiple of the `gap` between the curve and the mean under that one.
    """

    curve: Curve
    gap: Curve
    design: Design
    root: Array
    freedom: float
    stencil: Stencil
    origin: float
    unit: float

    @classmethod
    def of(cls, fit: Record, given: Any, order: int) -> Self:
        if (why := obstacle(fit)) or fit.sample is None:
            raise ValueError(f"{why}, so it has no band. With draws, use snipmod.band.")
        estimate, sample, x = fit.estimate, fit.sample.fresh(), fit.units.coding.row(given)
        mean = with_prior(estimate, sample)
        surface, noise = estimate.predictive or estimate.surface, estimate.positive_noise
        subjects = Weighted(sample, surface, noise, mean.curve, mean.effects)
        design, prior = model_of(mean)
        equations = subjects.equations(design)
        coefficients, posterior = equations.posterior(prior)
        gap = Blend((mean.curve, design.curves(coefficients)[0]), (1.0, -1.0))
        probe = probe_of(design.columns(PROBED[None], x[None])[0], posterior)
        spread = sandwich(subjects, design, mean, posterior, [probe])

        own, effects = np.split(spread.error_root(equations, posterior), [design.own])
        if mean.effects is not None:
            effects = np.tensordot(
                x, effects.reshape(*mean.effects.coefficients.shape, len(prior.T)), 1
            )
        root = np.vstack([own, effects])
        stencil = derivatives.of_means([mean], order, fit.units)
        scales = derivatives.scales(fit.units, stencil)
        root = symmetric_root(root @ root.T)
        return cls(mean.given(x), gap, design, root, float(spread.freedom[0]), stencil, *scales)

    def center(self, u: Array) -> Array:
        return self.origin + self.unit * self.stencil.apply(self.curve, u)

    def rows(self, u: Array) -> Array:
        """A root of the error's covariance at these times."""
        rows = self.stencil.apply(self._functions, u) @ self.root
        return self.unit * np.column_stack([rows, self.stencil.apply(self.gap, u)])

    def std(self, u: Array) -> Array:
        return np.linalg.norm(self.rows(u), axis=1)

    def _functions(self, u: Array) -> Array:
        return self.design.columns(u[None], np.ones((1, 1)))[0]


def mean_band(
    fit: Record, t: Any, level: float, given: Any, order: int, simultaneous: bool
) -> tuple[Array, Array]:
    """Limits for the mean or its derivative, widened wherever that is needed to hold the fit's."""
    check_level(level)
    estimate, u = fit.mean(t, given, order), fit.units.to_unit(t)
    error = _MeanError.of(fit, given, order)
    if simultaneous:
        level = simultaneous_level(level, lambda tile: error.rows(u[tile]), len(u))
    center = fill(limits.allocate("The band", len(u)), error.center, u)
    std = fill(np.empty(len(u)), error.std, u, cost=len(error.root))
    half = t_multiple(level, error.freedom) * std
    return np.minimum(center - half, estimate), np.maximum(center + half, estimate)


def peak_velocity(fit: Record, within: Any, level: float, given: Any) -> Peak:
    """The peak of a fit's mean, with an interval if the mean has a band."""
    u = searched(fit.units, within)
    own, draws = fit.mean(fit.units.from_unit(u), given, 1), None
    if not obstacle(fit):
        error, rng = _MeanError.of(fit, given, 1), np.random.default_rng(0)
        z = rng.standard_normal((_CURVES, len(error.root) + 1))
        z /= np.sqrt(rng.chisquare(error.freedom, (_CURVES, 1)) / error.freedom)
        draws = error.center(u) + z @ error.rows(u).T
    peak = Peak.of(fit, u, own, draws, level)
    if peak.interval is None or fit.sample is None:
        return peak
    return attrs.evolve(
        peak, interval=_to_waves(fit, peak.interval, waves_of(fit.sample.fresh()), u)
    )


def _to_waves(fit: Record, interval: Any, waves: Array | None, u: Array) -> tuple[Any, Any]:
    """Widen an interval to the waves around it, since no visit shows when the mean rose between."""
    if waves is None:
        return interval
    low, high = fit.units.to_unit(interval)
    ends = waves[waves <= low].max(initial=u[0]), waves[waves >= high].min(initial=u[-1])
    lower, upper = fit.units.from_unit(np.array(ends))
    return lower, upper
