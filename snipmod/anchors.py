"""Anchors: covariances that a basis is built from, or that a penalty shrinks toward."""

from typing import Any

from snipmod.data.sample import Sample
from snipmod.surfaces import GivenSurface, Surface


def check_anchor(part: Any, attribute: Any, anchor: Any) -> None:
    """Accept an estimator, a fit or a function covariance(s, t)."""
    known = hasattr(anchor, "estimate") or hasattr(anchor, "covariance") or callable(anchor)
    if not known or isinstance(anchor, type):
        raise TypeError(
            f"{type(part).__name__}'s {attribute.name} must be an estimator, a fit or a function "
            f"covariance(s, t), not {anchor!r}."
        )


def resolve(anchor: Any, residuals: Sample) -> Surface:
    """The anchor in the units of `residuals`. An estimator is fitted to them, once."""

    def compute() -> Surface:
        if hasattr(anchor, "fit"):
            return anchor.estimate(residuals).surface
        return GivenSurface(getattr(anchor, "covariance", anchor), residuals.units)

    return residuals.remember(("anchor", anchor), compute)


def check_estimator(part: Any, attribute: Any, given: Any) -> None:
    """Accept anything that estimates a covariance. Its base class lies higher up the package."""
    if not (hasattr(given, "estimate") and hasattr(given, "held_out")) or isinstance(given, type):
        raise TypeError(
            f"{type(part).__name__}'s {attribute.name} must be an estimator, not {given!r}."
        )
