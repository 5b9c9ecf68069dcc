"""What a mean estimator is."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.design import check_design
from snipmod.data.sample import Sample
from snipmod.data.shared import shared
from snipmod.data.snippets import Snippets
from snipmod.data.sources import as_sample, as_snippets
from snipmod.data.units import Units
from snipmod.means.effects import first_effects, refined_effects
from snipmod.model.curves import Blend, Curve, GivenCurve
from snipmod.model.estimate import ZERO, MeanEstimate
from snipmod.model.given import Writable, calling, given_mean, is_nested
from snipmod.model.parts import is_built_in
from snipmod.model.surfaces import Surface


@attrs.frozen(eq=False)
class MeanFit:
    """A mean on its own."""

    estimate: MeanEstimate
    units: Units

    def mean(self, t: Any, given: Mapping[str, Any] | None = None) -> Array:
        """The mean at these times, of shape (len(t),), `given` some covariates as for a `Fit`."""
        units, curve = self.units, self.estimate.given(self.units.coding.row(given))
        return units.center + units.scale * curve(units.to_unit(t))

    def __repr__(self) -> str:
        return f"MeanFit: {self.estimate.note}"


class MeanEstimator(Writable):
    """Estimates the mean curve. To write one, implement `fit_curve`.

    Give it as the `mean` of an `Estimator` or of a rival. It is then refitted to folds and
    resamples, whose subjects are numbered afresh, and a `Search` can vary its fields. It need
    know nothing of covariates: it is given the values less their effects.

    Examples
    --------
    >>> import snipmod as sm
    >>> @attrs.frozen
    ... class Polynomial(sm.MeanEstimator):
    ...     degree: int
    ...     def fit_curve(self, data):
    ...         return np.polynomial.Polynomial.fit(data.times, data.values, self.degree)
    >>> estimator = sm.Estimator(sm.Legendre(3), mean=Polynomial(2))
    >>> estimator.fit(sm.datasets.load_wages()).mean([25, 45]).round(1)
    array([2.4, 2.7])
    """

    _public, _inner = "fit_curve", "estimate"
    _needed = "fit_curve(self, data) that returns a function of time"

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._refuse_unheard(MeanEstimator)

    def fit_curve(self, data: Snippets) -> Callable[[Any], Any]:
        """A function that takes a vector of times to the mean there, in the units of the data.

        It must be finite over the whole of `data.domain`, which the times may not fill. If they
        are dates or durations and it takes only numbers, it is given days, as in `data.times`.
        """
        return self.fit(data).mean

    def estimate(self, sample: Sample) -> MeanEstimate:
        """The mean in standardised units, before anything is known of the covariance."""
        data = as_snippets(sample)
        with calling(self):
            curve = self.fit_curve(data)
        if not callable(curve):
            raise TypeError(
                f"{self!r}.fit_curve must return a function of time, such as a fit's `mean`, but "
                f"returned {type(curve).__name__}."
            )
        return given_mean(sample, curve, f"The function from {self!r}.fit_curve", repr(self))

    def refine(self, sample: Sample, surface: Surface, noise: float) -> MeanEstimate | None:
        """A better mean, now that the covariance is fitted; None to keep the first."""
        return None

    def shared(self, sample: Sample) -> MeanEstimate:
        """The estimate, computed once for all candidates and members that ask for it."""
        if sample.centered:
            return ZERO
        return _estimated(sample, self)

    def fit(self, data: Any) -> MeanFit:
        """Estimate the mean alone."""
        sample = as_sample(data)
        if not is_nested():
            check_design(sample)
        mean = _with_effects(sample, self) if sample.units.coding else self.estimate(sample)
        return MeanFit(mean, sample.units)

    @property
    def _joins_up(self) -> bool:
        """Whether the mean is periodic, so that the effects of covariates must be too."""
        return False

    @property
    def _first_covariance(self) -> Any:
        """The estimator of a working covariance that it has, which the effects may use too."""
        return None

    def _known(self, units: Units) -> Curve | None:
        """The curve, if it takes nothing from the data."""
        return None


@shared
def _estimated(sample: Sample, estimator: MeanEstimator) -> MeanEstimate:
    if sample.units.coding:
        return _with_effects(sample, estimator)
    mean = estimator.estimate(sample)
    if not is_built_in(estimator):
        if not isinstance(mean, MeanEstimate):
            raise TypeError(
                f"{estimator!r}.estimate returned {type(mean).__name__}. Implement "
                f"{estimator._needed}, in place of `estimate`."
            )
        if not np.isfinite(mean.curve(np.linspace(0.001, 0.999, 500))).all():
            raise ValueError(f"The curve of {estimator!r} is not finite everywhere on the domain.")
    return mean


def _with_effects(sample: Sample, estimator: MeanEstimator) -> MeanEstimate:
    """Find the effects of the covariates, and let the estimator find the mean of what is left."""
    known = estimator._known(sample.units)
    first = first_effects(sample, known, estimator._joins_up, estimator._first_covariance)
    mean = _estimated(first.adjusted(sample), estimator)
    mean = attrs.evolve(mean, effects=first.effects, reml=first.reml)
    return attrs.evolve(mean, source=_Adjusting(estimator, mean))


@attrs.frozen(eq=False)
class _Adjusting:
    """The source of a mean with effects, which are found again under the final covariance."""

    estimator: MeanEstimator
    first: MeanEstimate

    def refine(self, sample: Sample, surface: Surface, noise: float) -> MeanEstimate:
        joint = refined_effects(sample, self.first, surface, noise)
        adjusted, source = joint.adjusted(sample), self.first.source
        mean = None if source is None else source.refine(adjusted, surface, noise)
        return attrs.evolve(mean or _estimated(adjusted, self.estimator), effects=joint.effects)


def blended(means: list[MeanEstimate], weights: tuple[float, ...]) -> MeanEstimate:
    """The average of several means, with the effects of the first, which is the heaviest.

    Effects owe little to the mean estimator, so all members have nearly the same.
    """
    curve, effects = Blend(tuple(mean.curve for mean in means), weights), means[0].effects
    source = None if effects is None else _Blending(means, weights)
    note, periodic = "the average of the members' means", all(mean.periodic for mean in means)
    return MeanEstimate(curve, note, source, effects=effects, periodic=periodic)


@attrs.frozen(eq=False)
class _Blending:
    """The source of an average of means with effects."""

    means: list[MeanEstimate]
    weights: tuple[float, ...]

    def refine(self, sample: Sample, surface: Surface, noise: float) -> MeanEstimate:
        return blended([mean.refined(sample, surface, noise) for mean in self.means], self.weights)


@attrs.frozen
class KnownMean(MeanEstimator):
    """A function of time in the user's units. `Estimator` wraps a plain function in this."""

    function: Callable[[Any], Any]

    def estimate(self, sample: Sample) -> MeanEstimate:
        """The function, standardised."""
        return MeanEstimate(GivenCurve(self.function, sample.units), "known", known=True)

    def _known(self, units: Units) -> Curve:
        return GivenCurve(self.function, units)
