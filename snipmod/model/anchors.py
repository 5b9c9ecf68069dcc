"""Anchors: covariances that a basis is built from, or that a penalty shrinks toward."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, Protocol, runtime_checkable

import attrs

from snipmod._numerics.arrays import Array
from snipmod.data.sample import Sample
from snipmod.data.shared import shared
from snipmod.model.estimate import Estimate, Parameter, prefixed
from snipmod.model.parts import Part
from snipmod.model.surfaces import GivenSurface, Surface, check_covariance

#: An anchor is a first guess, so it is fitted to about this many subjects with pairs at most.
SUBJECTS = 10_000


class Estimating(ABC):
    """An anchor that is fitted to the same residuals. Every `Procedure` is one."""

    @abstractmethod
    def estimate(self, sample: Sample) -> Estimate:
        """The mean, the covariance and the noise, in the standardised units of the sample."""


@runtime_checkable
class Known(Protocol):
    """An anchor that has its covariance already, as a fit or a scenario does."""

    def covariance(self, s: Any, t: Any) -> Array:
        """The matrix at all pairs of times, in the user's units."""


def check_anchor(part: Any, attribute: Any, anchor: Any) -> None:
    """Accept an estimator, a fit or a function covariance(s, t)."""
    if isinstance(anchor, type) or not (isinstance(anchor, Estimating | Known) or callable(anchor)):
        raise TypeError(
            f"{type(part).__name__}'s {attribute.name} must be an estimator, a fit or a function "
            f"covariance(s, t), not {anchor!r}."
        )


def check_estimator(part: Any, attribute: Any, given: Any) -> None:
    """Accept anything that estimates a covariance."""
    if not isinstance(given, Estimating):
        raise TypeError(
            f"{type(part).__name__}'s {attribute.name} must be an estimator, not {given!r}."
        )


@shared
def resolve(residuals: Sample, anchor: Any) -> Surface:
    """The anchor in the units of `residuals`."""
    match anchor:
        case Estimating():
            surface = _estimated(residuals, anchor).surface
        case Known():
            surface = GivenSurface(anchor.covariance, residuals.units)
        case _:
            surface = GivenSurface(anchor, residuals.units)
    name = f"The anchor ({getattr(anchor, '__name__', type(anchor).__name__)})"
    if not check_covariance(surface, name).any():
        raise ValueError(f"{name} has no variance, so it prefers no direction.")
    return surface


@shared
def _estimated(residuals: Sample, anchor: Estimating) -> Estimate:
    return anchor.estimate(thinned(residuals))


def parameters_of(residuals: Sample, **parts: Any) -> dict[str, Parameter]:
    """What was fitted for the anchors of these parts: "anchor.range", or by path if they differ."""
    fits = {
        path: _estimated(residuals, anchor)
        for name, part in parts.items()
        for path, anchor in _anchors(part, name)
        if isinstance(anchor, Estimating)
    }
    if len(distinct := set(fits.values())) == 1:
        fits = {"anchor": distinct.pop()}
    return {k: v for path, fit in fits.items() for k, v in prefixed(path, fit.parameters).items()}


def _anchors(part: Any, path: str) -> Iterator[tuple[str, Any]]:
    """The fields that `check_anchor` validates, in a part and in those that it is made of."""
    if isinstance(part, tuple):
        for k, member in enumerate(part):
            yield from _anchors(member, f"{path}.{k}")
    elif isinstance(part, Part) and attrs.has(kind := type(part)):
        for field in attrs.fields(kind):
            value, inner = getattr(part, field.name, None), f"{path}.{field.name}"
            yield from (
                [(inner, value)] if field.validator is check_anchor else _anchors(value, inner)
            )


def is_large(sample: Sample) -> bool:
    """Whether it has more subjects than a first guess needs. What was `thinned` has not."""
    return sample.paired > 1.1 * SUBJECTS


def thinned(residuals: Sample) -> Sample:
    """As many of the subjects as a first guess needs, in memory."""
    return residuals.share(SUBJECTS / residuals.paired if is_large(residuals) else 1)


def for_tuning(sample: Sample) -> Sample:
    """As many again, but others: a fit that leans on an anchor looks too good on its subjects."""
    return sample.share(SUBJECTS / sample.paired if is_large(sample) else 1, last=True)
