"""What a mean estimator is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from snipmod.arrays import Array
from snipmod.curves import Curve, GivenCurve
from snipmod.data.sample import Sample
from snipmod.data.sources import as_sample
from snipmod.data.units import Units
from snipmod.surfaces import Surface


@attrs.frozen(eq=False)
class MeanEstimate:
    """A mean curve in standardised units, what was chosen for it, and the estimator behind it."""

    curve: Curve
    note: str
    source: "MeanEstimator | None" = None

    def residuals(self, sample: Sample) -> tuple[Sample, float]:
        """The residuals with a mean square of one, and their spread in the sample's units."""
        return sample.remember(
            ("residuals", self), lambda: sample.standardized_residuals(self.curve)
        )

    def errors(self, sample: Sample) -> Sample:
        """The residuals in the sample's units."""
        return sample.remember(("errors", self), lambda: sample.residuals(self.curve))


class _Zero(MeanEstimate):
    """The mean of residuals, which an anchor is fitted to as they are."""

    def residuals(self, sample: Sample) -> tuple[Sample, float]:
        return sample, 1.0

    def errors(self, sample: Sample) -> Sample:
        return sample


_ZERO = _Zero(np.zeros_like, "zero")


@attrs.frozen(eq=False)
class MeanFit:
    """A mean on its own."""

    estimate: MeanEstimate
    units: Units

    def mean(self, t: Any) -> Array:
        """The mean at these times, of shape (len(t),)."""
        return self.units.center + self.units.scale * self.estimate.curve(self.units.to_unit(t))

    def __repr__(self) -> str:
        return f"MeanFit: {self.estimate.note}"


class MeanEstimator(ABC):
    """Estimates the mean curve. To write one, implement `estimate`."""

    @abstractmethod
    def estimate(self, sample: Sample) -> MeanEstimate:
        """The mean, before anything is known of the covariance."""

    def refine(self, sample: Sample, surface: Surface, noise: float) -> MeanEstimate | None:
        """A better mean, now that the covariance is fitted; None to keep the first."""
        return None

    def shared(self, sample: Sample) -> MeanEstimate:
        """The estimate, computed once for all candidates and members that ask for it."""
        if sample.centered:
            return _ZERO
        return sample.remember(("mean", self), lambda: self.estimate(sample))

    def fit(self, data: Any) -> MeanFit:
        """Estimate the mean alone."""
        sample = as_sample(data)
        return MeanFit(self.estimate(sample), sample.units)


@attrs.frozen
class KnownMean(MeanEstimator):
    """A function of time in the user's units. `Estimator` wraps a plain function in this."""

    function: Callable[[Any], Any]

    def estimate(self, sample: Sample) -> MeanEstimate:
        """The function, standardised."""
        return MeanEstimate(GivenCurve(self.function, sample.units), "known")
