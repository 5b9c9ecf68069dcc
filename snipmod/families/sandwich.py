"""The Sobolev sandwich: rough near the diagonal, analytic away from it."""

from functools import cache

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._runtime import validators
from snipmod.families.base import Family
from snipmod.model.curves import Curve
from snipmod.model.surfaces import Surface


@attrs.frozen(eq=False)
class Ridgeline(Surface):
    """b(s) b(t) k(|s - t| / width): a covariance that vanishes beyond `width` of the diagonal.

    k is a Wendland function. b^2 is a bump around the `place`-th of `places` equally spaced times;
    the bumps add up to one. If there is an `sd`, b is multiplied by it.
    """

    width: float
    smooth: bool
    place: int
    places: int
    periodic: bool
    sd: Curve | None = None

    def at(self, s: Array, t: Array) -> Array:
        """The values point by point."""
        return self._amplitude(s) * self._amplitude(t) * self._kernel(s, t)

    def matrix(self, s: Array, t: Array | None = None) -> Array:
        """The values at all pairs."""
        left = self._amplitude(s)
        right, t = (left, s) if t is None else (self._amplitude(t), t)
        return (
            left[..., :, None]
            * right[..., None, :]
            * self._kernel(s[..., :, None], t[..., None, :])
        )

    def apply(self, s: Array, t: Array, columns: Array) -> Array:
        """`matrix(s, t) @ columns`, leaving out the times that are far from all of `s`."""
        near = self._distance(t, (s.min() + s.max()) / 2) <= self.width + np.ptp(s) / 2
        return self.matrix(s, t[near]) @ columns[near]

    def _distance(self, s: Array, t: Array | float) -> Array:
        distance = np.abs(s - t)
        return np.minimum(distance, 1 - distance) if self.periodic else distance

    def _kernel(self, s: Array, t: Array) -> Array:
        u = np.minimum(self._distance(s, t) / self.width, 1)
        rest = (1 - u) * (1 - u)
        return rest * (1 - u) * (1 + 3 * u) if self.smooth else rest

    def _amplitude(self, t: Array) -> Array:
        sd = np.ones(np.shape(t)) if self.sd is None else self.sd(np.asarray(t))
        if self.places == 1:
            return sd
        gaps = self.places - (not self.periodic)
        return sd * np.cos(np.pi / 2 * np.minimum(self._distance(t, self.place / gaps) * gaps, 1))


@attrs.frozen
class SobolevSandwich(Family):
    """An analytic surface plus a rough one within `epsilon` of the diagonal (examples 2 and 7).

    The rough part is a non-negative combination of compactly supported kernels, estimated with
    the rest. It takes up short-range dependence that would otherwise bend the analytic part, and
    so be extrapolated. For example 7, intersect with `BoundedLipschitz`. As with `Analytic`,
    `contains` can check definiteness alone.

    Parameters
    ----------
    epsilon : float
        The half-width of the rough strip, as a share of the domain. Keep it below the span of a
        snippet, or nothing is left to pin down the analytic part.
    places : int
        The rough variance is free at this many equally spaced times; 1 makes it constant.
    smooth : bool
        Whether the rough part is differentiable once (True) or has a kink on the diagonal.
    periodic : bool
        Whether distance is measured around a circle.

    Examples
    --------
    >>> (kernel,) = SobolevSandwich(epsilon=0.1, places=1).kernels()
    >>> kernel.at(np.array(0.5), np.array([0.5, 0.55, 0.6, 0.9])).round(3)
    array([1.  , 0.25, 0.  , 0.  ])
    """

    epsilon: float = attrs.field(default=0.1, validator=validators.fraction)
    places: int = attrs.field(default=3, validator=validators.whole(1, 50))
    smooth: bool = attrs.field(default=False, validator=validators.boolean)
    periodic: bool = attrs.field(default=False, validator=validators.boolean)

    def __attrs_post_init__(self) -> None:
        if self.periodic and self.epsilon > 0.5:
            raise ValueError(f"Around a circle, epsilon must be at most 0.5, not {self.epsilon}.")

    def kernels(self) -> tuple[Surface, ...]:
        """One kernel for each place."""
        return _kernels(self.epsilon, self.smooth, self.places, self.periodic)


@cache
def _kernels(width: float, smooth: bool, places: int, periodic: bool) -> tuple[Surface, ...]:
    """The same objects each time, so that an average merges its members' rough parts."""
    return tuple(Ridgeline(width, smooth, place, places, periodic) for place in range(places))
