"""Conditions that a surface must meet at every point."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import attrs
import numpy as np

from snipmod.arrays import Array


@attrs.frozen(eq=False)
class Bound:
    """`value <= limit` at every point; for a tuple of values, their Euclidean norm is bounded.

    Values must be linear in the surface, with any constant moved to the limit.

    Examples
    --------
    >>> Bound("slope", (np.array([3.0]), np.array([4.0])), 10).slack()
    array([0.5])
    """

    name: str
    value: Array | tuple[Array, ...]
    limit: Any

    @property
    def is_norm(self) -> bool:
        """Whether a norm is bounded."""
        return isinstance(self.value, tuple)

    @property
    def scale(self) -> float:
        """What excesses are measured against: the limit, or 1 if that is zero."""
        return float(np.abs(self.limit).max()) or 1.0

    def components(self) -> Array:
        """The values, stacked on a first axis and broadcast against the limit."""
        values = self.value if isinstance(self.value, tuple) else (self.value,)
        components = np.empty((len(values), *np.broadcast(*values, self.limit).shape))
        for k, value in enumerate(values):
            components[k] = value
        return components

    def magnitude(self, components: Array) -> Array:
        """What is compared with the limit."""
        if not self.is_norm:
            return components[0]
        return np.sqrt(np.einsum("k...,k...->...", components, components))

    def slack(self) -> Array:
        """The room that is left at each point, relative to `scale`; negative if violated."""
        return (self.limit - self.magnitude(self.components())) / self.scale


@attrs.frozen(eq=False)
class Probe:
    """A surface as `Family.bounds` sees it: call it for values, or partial derivatives, at points.

    Derivatives are central differences, so they exist for any surface.
    """

    at: Callable[[Array, Array], Array]

    def __call__(self, s: Array, t: Array, ds: int = 0, dt: int = 0) -> Array:
        """The derivative of order `ds` in s and `dt` in t, at each point."""
        return self._difference(s, t, ds, dt, 1e-6 if ds + dt == 1 else 1e-4)

    def _difference(self, s: Array, t: Array, ds: int, dt: int, h: float) -> Array:
        if ds:
            middle = s.clip(ds * h, 1 - ds * h)
            up, down = (self._difference(u, t, ds - 1, dt, h) for u in (middle + h, middle - h))
        elif dt:
            middle = t.clip(dt * h, 1 - dt * h)
            up, down = (self._difference(s, u, 0, dt - 1, h) for u in (middle + h, middle - h))
        else:
            return self.at(s, t)
        return (up - down) * (0.5 / h)


@cache
def check_grid(count: int) -> Array:
    """Times at which to check bounds: closer together near the ends, where polynomials peak."""
    u = np.linspace(0, 1, count)
    return (u + np.sin(np.pi * u / 2) ** 2) / 2


def least_slack(bounds: Sequence[Bound]) -> dict[str, float]:
    """The least room left by the bounds of each name."""
    slack: dict[str, float] = {}
    for bound in bounds:
        slack[bound.name] = min(slack.get(bound.name, np.inf), float(bound.slack().min()))
    return slack
