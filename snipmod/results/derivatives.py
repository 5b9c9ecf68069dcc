"""Which derivative a fitted model has, and what stands in for one that it lacks.

The choice rests on the model's values alone. So it is the same for any basis or kernel, for a
user's own functions, and after a fit is saved.
"""

import datetime as dt
from collections.abc import Sequence
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.stencils import IDENTITY, Stencil, converged
from snipmod._runtime.validators import check_real
from snipmod.data.axis import TimeAxis
from snipmod.data.cells import reworded
from snipmod.data.units import Units
from snipmod.exceptions import SnipmodWarning, warn
from snipmod.model.estimate import Estimate, MeanEstimate
from snipmod.model.surfaces import Surface

# The share of the domain over which change is averaged where there is no derivative.
_SPAN = 0.1

NAMES = "value", "velocity", "acceleration"

T = TypeVar("T")


class Rule(NamedTuple):
    """How to differentiate subjects' curves: their `mean`, and their `departure` from it."""

    mean: Stencil = IDENTITY
    departure: Stencil = IDENTITY

    @classmethod
    def of(cls, estimates: Sequence[Estimate], order: Any, span: Any, units: Units) -> Self:
        """One that suits all of these estimates."""
        surfaces = [each.predictive or each.surface for each in estimates]
        means = of_means([each.mean for each in estimates], order, units)
        return cls(means, _of_departures(surfaces, order, span, units))


def of_means(means: Sequence[MeanEstimate], order: Any, units: Units) -> Stencil:
    """The derivative of these means. If one has none, warn and average over a span."""
    found = _finest([converged(partial(_squares, mean), checked(order)) for mean in means])
    if found is None:
        warn(
            f"The mean has a jump or a kink, so it has no {NAMES[order]}. This is its average "
            f"{NAMES[order]} over a span of {length(_SPAN, units)} around each time.",
            SnipmodWarning,
        )
    return found or Stencil(int(order), _SPAN)


def _of_departures(surfaces: Sequence[Surface], order: Any, span: Any, units: Units) -> Stencil:
    """The derivative of curves with these covariances; their average one if rough, or if asked."""
    order = checked(order)
    if span is None:
        return _of_surfaces(surfaces, order) or Stencil(order, _SPAN)
    if not order:
        raise ValueError("`span` is the time over which a derivative is averaged. Ask for one.")
    span = _as_number(span, units)
    needed = f"a number above 0 and at most the length of the domain, {length(1, units)}"
    check_real("span", span, needed, lambda x: 0 < x <= units.length)
    if span < 1e-3 * units.length:
        raise ValueError(f"span must be at least {length(1e-3, units)}, not {span:g}.")
    return Stencil(order, span / units.length)


def _as_number(span: Any, units: Units) -> Any:
    """A duration in days, which is how dates and durations are counted; anything else as it is."""
    if not isinstance(span, dt.timedelta | np.timedelta64):
        return span
    if units.axis.kind == "number":
        raise TypeError(f"The data's times are numbers, so span must be one too, not {span!r}.")
    with reworded(after=" This is the span, which as a number is in days."):
        return float(TimeAxis("duration").encode(span))


def of_eigenfunctions(surfaces: Sequence[Surface], order: Any) -> Stencil:
    """The derivative of the eigenfunctions of these covariances.

    Those of a rough one are smooth, but their quadrature has small kinks, which a wide fit ignores.
    """
    return _of_surfaces(surfaces, checked(order)) or Stencil(int(order), 0.15, 6, 61)


def scales(units: Units, stencil: Stencil) -> tuple[float, float]:
    """The origin and the unit that take what a stencil gives to the user's units."""
    return 0.0 if stencil.order else units.center, units.scale / units.length**stencil.order


def span_of(stencil: Stencil, units: Units) -> float | None:
    """The time over which a stencil averages, or None if it gives the derivative itself."""
    return stencil.width * units.length if stencil.degree == 2 else None


def length(share: float, units: Units) -> str:
    """A share of the domain, in the user's words."""
    return f"{share * units.length:.4g}{'' if units.axis.kind == 'number' else ' days'}"


def few(draws: Sequence[T]) -> list[T]:
    """Enough of some draws to tell how smooth they are."""
    return [draws[k] for k in sorted({0, len(draws) // 2, len(draws) - 1})]


def checked(order: Any) -> int:
    """Refuse any order but 0, 1 and 2."""
    if isinstance(order, bool) or not isinstance(order, Integral) or order not in (0, 1, 2):
        raise ValueError(
            f"derivative must be 0, 1 (the velocity) or 2 (the acceleration), not {order!r}."
        )
    return int(order)


def _of_surfaces(surfaces: Sequence[Surface], order: int) -> Stencil | None:
    return _finest([converged(surface.variance_of, order) for surface in surfaces])


def _finest(stencils: list[Any]) -> Stencil | None:
    return min(stencils, key=lambda x: x.width, default=IDENTITY) if all(stencils) else None


def _squares(mean: MeanEstimate, stencil: Stencil, t: Array) -> Array:
    squares = stencil.apply(mean.curve, t) ** 2
    if (effects := mean.effects) is not None:
        curves = stencil.apply(effects.functions.evaluate, t) @ effects.coefficients.T
        squares += np.square(curves).sum(axis=1)
    return squares
