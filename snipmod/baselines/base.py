"""What the rivals share: the mean, the noise variance and the form of the result."""

from abc import abstractmethod
from typing import Any, NamedTuple

import attrs
from attrs.validators import optional

from snipmod import validators
from snipmod.arrays import Array
from snipmod.bases.bspline import BSpline
from snipmod.data.sample import Sample
from snipmod.losses.noise import noise_from_differences
from snipmod.means.base import MeanEstimator
from snipmod.means.penalized import PenalizedMean, as_mean
from snipmod.procedure import Procedure
from snipmod.results.estimate import Estimate
from snipmod.solvers.certificate import Certificate
from snipmod.surfaces import LowRank, Surface, combine


class Found(NamedTuple):
    """The covariance of standardised residuals, with what was chosen for it.

    `noise` is None if the method has no estimate of its own.
    """

    surface: Surface
    choices: list[str]
    noise: float | None = None
    certificate: Certificate | None = None


def tunable(validator: validators.Validator) -> Any:
    """A field that is chosen from the data unless it is given."""
    return attrs.field(default=None, validator=optional(validator))


def trusted_band() -> Any:
    """A field for the share of the band on which the pilot is trusted; its rim has few pairs."""
    return attrs.field(default=0.9, validator=validators.fraction)


def choice(name: str, value: float, given: Any, how: str = "by cross-validation") -> str:
    """A setting in words, with how it was chosen if it was not given."""
    return f"{name} {value:.3g}" + (f" {how}" if given is None else "")


def interpolated(matrix: Array) -> Surface:
    """The bilinear surface through values on an equally spaced grid."""
    return LowRank(BSpline(len(matrix), degree=1), matrix)


@attrs.frozen(repr=False)
class Rival(Procedure):
    """Takes off a mean, as `Estimator` does, and leaves the covariance to a subclass."""

    mean: MeanEstimator = attrs.field(
        default=None,
        kw_only=True,
        converter=as_mean,
        validator=validators.instance(MeanEstimator),
    )

    @abstractmethod
    def find(self, residuals: Sample) -> Found:
        """Estimate the covariance of residuals that have a mean square of one."""

    def estimate(self, sample: Sample) -> Estimate:
        """Take off the mean, and estimate the covariance and the noise."""
        mean = self.mean.shared(sample)
        residuals, spread = mean.residuals(sample)
        surface, choices, noise, certificate = self.find(residuals)
        if noise is None:
            noise = noise_from_differences(residuals, surface)
        notes = {"covariance": repr(self), "tuning": "; ".join(choices)}
        surface = combine([surface], [spread**2])
        return Estimate(mean, surface, noise * spread**2, spread, notes, certificate)

    def __repr__(self) -> str:
        defaults = attrs.fields_dict(type(self))
        given = (
            f"{name}={value!r}"
            for name, value in attrs.asdict(self, recurse=False).items()
            if value not in (defaults[name].default, PenalizedMean())
        )
        return f"{type(self).__name__}({', '.join(given)})"
