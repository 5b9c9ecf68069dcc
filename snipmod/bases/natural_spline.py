"""Cubic splines whose coefficients are their values at the knots."""

from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.bases.base import ClosedFormBasis


@attrs.frozen(slots=False)
class NaturalSpline(ClosedFormBasis):
    """Natural cubic splines, each one at a knot and zero at the others.

    One function is a constant, and two span the lines. The knots are 0, the `inner_knots` and 1.
    If they are `periodic`, 1 is the same knot as 0.
    """

    size: int
    inner_knots: tuple[float, ...]
    periodic: bool = False

    @classmethod
    def among(cls, times: Array, size: int) -> Self:
        """With inner knots at quantiles of these distinct times."""
        return cls(size, tuple(np.quantile(times, np.linspace(0, 1, size)[1:-1]).tolist()))

    @classmethod
    def through(cls, inner_knots: Array, periodic: bool) -> Self:
        """With these inner knots."""
        return cls(len(inner_knots) + 2 - periodic, tuple(inner_knots.tolist()), periodic)

    @property
    def breaks(self) -> Array:
        """The knots."""
        return np.array([0, *self.inner_knots, 1.0])

    @property
    def knots(self) -> Array:
        """The time at which each function is one."""
        return self.breaks[: self.size]

    def derivative(self, t: Array, order: int = 1) -> Array:
        """The derivatives of this order, of shape (len(t), size)."""
        return self._spline(t, order)

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline

        at_breaks = np.eye(self.size)[np.arange(len(self.breaks)) % self.size]
        return CubicSpline(
            self.breaks, at_breaks, bc_type="periodic" if self.periodic else "natural"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Without the cache: arrays may reach a worker unaligned, which scipy refuses."""
        return type(self), (self.size, self.inner_knots, self.periodic)
