"""What an estimator found, in standardised units."""

from collections.abc import Iterable
from typing import Any, Literal, NamedTuple, Self

import attrs
import numpy as np

from snipmod._numerics.arrays import Array, first_least
from snipmod.data.sample import Sample
from snipmod.data.shared import shared
from snipmod.model.certificate import Certificate
from snipmod.model.curves import Blend, Curve, Expansion, Functions
from snipmod.model.effects import Effects
from snipmod.model.parameters import NOISE_FLOOR
from snipmod.model.surfaces import Surface, combine


@attrs.frozen(eq=False)
class MeanEstimate:
    """A mean curve in standardised units, what was chosen for it, and the estimator behind it.

    If the estimator implies a Gaussian prior, a draw from that is the sum of the functions `prior`,
    each times a standard normal variable. A mean that is `known` needs none.

    With covariates, `curve` is the average over the fitted subjects, and each adds its `effects`.
    The covariance of the residuals, and their noise variance, are then too small by `reml`.
    """

    curve: Curve
    note: str
    source: Any = None
    prior: Functions | None = None
    known: bool = False
    effects: Effects | None = None
    periodic: bool = False
    reml: tuple[float, float] = (1.0, 1.0)

    def at(self, times: Array, x: Array) -> Array:
        """The means of subjects with coded covariates x (n, q), at their times (n, ...)."""
        curve = self.curve(times)
        return curve if self.effects is None else curve + self.effects(times, x)

    def given(self, x: Array) -> Curve:
        """The mean curve of one subject, whose coded covariates are x."""
        if self.effects is None or not x.any():
            return self.curve
        effect = Expansion(self.effects.functions, x @ self.effects.coefficients)
        return Blend((self.curve, effect), (1.0, 1.0))

    def refined(self, sample: Sample, surface: Surface, noise: float) -> "MeanEstimate":
        """What its estimator makes of it, now that the covariance is fitted."""
        better = None if self.source is None else self.source.refine(sample, surface, noise)
        return better or self

    def adjusted(self, sample: Sample) -> Sample:
        """The sample with the effects of its covariates taken off."""
        return sample if self.effects is None else sample.adjusted(self.effects)

    def residuals(self, sample: Sample) -> tuple[Sample, float]:
        """The residuals with a mean square of one, and their spread in the sample's units."""
        return _residuals(sample, self)

    def errors(self, sample: Sample) -> Sample:
        """The residuals in the sample's units."""
        return _errors(sample, self)


@shared
def _residuals(sample: Sample, mean: MeanEstimate) -> tuple[Sample, float]:
    return mean.adjusted(sample).standardized_residuals(mean.curve)


@shared
def _errors(sample: Sample, mean: MeanEstimate) -> Sample:
    return mean.adjusted(sample).residuals(mean.curve)


class _Zero(MeanEstimate):
    """The mean of residuals, which an anchor is fitted to as they are."""

    def residuals(self, sample: Sample) -> tuple[Sample, float]:
        return sample, 1.0

    def errors(self, sample: Sample) -> Sample:
        return sample


ZERO = _Zero(np.zeros_like, "zero")


@attrs.frozen(eq=False)
class Landscape:
    """The scores of a search's candidates; the least won.

    Attributes
    ----------
    criterion : str
    grid : dict
        The values tried for each field: numbers as they are, anything else as text.
    scores : ndarray
        With one axis for each field. Infinite where a candidate failed.
    """

    criterion: str
    grid: dict[str, list[Any]]
    scores: Array

    @property
    def best(self) -> tuple[int, ...]:
        """Where the winner is. Of those that tie but for rounding, the first wins in any units."""
        place = first_least(self.scores, 1e-7 * abs(self.scores.min()))
        return tuple(map(int, np.unravel_index(place, self.scores.shape)))


class Parameter(NamedTuple):
    """A fitted number in the user's units, and the limit at which it stopped, if any."""

    value: float
    limit: Literal["lower", "upper"] | None = None

    @classmethod
    def within(cls, value: float, low: float, high: float, unit: float = 1.0) -> Self:
        """`value` times `unit`, which is at a limit if the value has reached `low` or `high`."""
        limit: Any = "lower" if value <= low else "upper" if value >= high else None
        return cls(float(value * unit), limit)


def prefixed(prefix: str, parameters: dict[str, Parameter]) -> dict[str, Parameter]:
    """The parameters of one part of a model, named as "anchor.range" is."""
    return {f"{prefix}.{name}": parameter for name, parameter in parameters.items()}


class Step(NamedTuple):
    """The objective after a step of a solve, and how far it then was from a stationary point."""

    cost: float
    optimality: float


@attrs.frozen(eq=False)
class Estimate:
    """A mean, a covariance and a noise variance, in the units of the sample they came from.

    It is what a solve, a rival, a fold and a whole procedure all return.

    Attributes
    ----------
    mean : MeanEstimate
    surface : Surface
    noise : float
        Zero from a solve whose loss leaves the noise out, until the procedure supplies it.
    spread : float
        The root mean square of the residuals.
    notes : dict
        Lines for the summary, by heading.
    certificate : Certificate or None
        Of the solve, if there was one; for an average, the worst among its members.
    slack : dict
        The room left under each of the family's bounds.
    landscape : Landscape or None
    weights : tuple of float
        Those of an average's members.
    chosen : estimator or None
        The candidate that won a search.
    predictive : Surface or None
        What predictions condition on, if not `surface`.
    start : ndarray or None
        The solve's parameter vector. A solve for similar data can start from it, and then stops as
        soon as it is statistically close, with no `certificate`.
    parameters : dict
        Each `Parameter` that was fitted beside the coefficients and the noise, by name.
    history : iterable of Step
    """

    mean: MeanEstimate
    surface: Surface
    noise: float
    spread: float
    notes: dict[str, str] = attrs.field(factory=dict)
    certificate: Certificate | None = None
    slack: dict[str, float] = attrs.field(factory=dict)
    landscape: Landscape | None = None
    weights: tuple[float, ...] = ()
    chosen: Any = None
    predictive: Surface | None = None
    start: Array | None = None
    parameters: dict[str, Parameter] = attrs.field(factory=dict)
    history: Iterable[Step] = ()

    @classmethod
    def of_residuals(cls, surface: Surface, noise: float | None = None, **fields: Any) -> Self:
        """The covariance of residuals that have a mean square of one."""
        return cls(ZERO, surface, noise or 0.0, 1.0, **fields)

    def around(self, mean: MeanEstimate, spread: float) -> Self:
        """Put back the mean that was taken off the residuals, and what they were divided by."""
        surface, noise = combine([self.surface], [spread**2]), self.noise * spread**2
        return attrs.evolve(self, mean=mean, surface=surface, noise=noise, spread=spread)

    def noting(self, notes: dict[str, str]) -> Self:
        """The same, with more lines for the summary."""
        return attrs.evolve(self, notes=self.notes | notes)

    @property
    def positive_noise(self) -> float:
        """The noise variance, kept off zero so that a subject's covariance has an inverse."""
        return self.noise or NOISE_FLOOR * self.spread**2

    @property
    def converged(self) -> bool:
        """Whether the certificate, if any, holds."""
        return self.certificate is None or self.certificate.converged
