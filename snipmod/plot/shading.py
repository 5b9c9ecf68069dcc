"""Drawing from a fit or from draws alike: a line for the one, and a band too for the other."""

from typing import Any, Self

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._runtime.validators import check_level
from snipmod.plot import canvas
from snipmod.results.bands import band
from snipmod.results.record import Record
from snipmod.uncertainty.draws import Draws
from snipmod.uncertainty.mean_band import mean_band, obstacle

#: The level of a band unless another is asked for.
LEVEL = 0.9


def fit_of(source: Record | Draws) -> Record:
    """The fit itself, or the one that the draws are around."""
    fit = source.fit if isinstance(source, Draws) else source
    canvas.check_fit(fit)
    return fit


def mean_with_band(
    source: Record | Draws, t: Any, given: Any, level: float, simultaneous: bool, order: int = 0
) -> tuple[Array, tuple[Array, Array] | None]:
    """The mean or its derivative, and its limits. A fit that lacks its data has none."""
    check_level(level)
    means = source.mean(t, given, order)
    if isinstance(source, Draws):
        return np.median(means, axis=0), band(means, level, simultaneous)
    if obstacle(source):
        return means, None
    return means, mean_band(source, t, level, given, order, simultaneous)


@attrs.frozen
class Shading:
    """How to sum up an array: that of a fit as it is, and that of draws by a median and a band.

    The `kind` is that of the draws, and None for a fit.
    """

    kind: str | None
    level: float
    simultaneous: bool

    @classmethod
    def of(cls, source: Record | Draws, level: float, simultaneous: bool = False) -> Self:
        """Refuse to draw a band that a single fit does not have."""
        check_level(level)
        if isinstance(source, Draws):
            return cls(source.kind, level, simultaneous)
        if simultaneous or level != LEVEL:
            raise ValueError(
                "A single fit has no band to show here. Give draws in its place: fit.posterior(), "
                "fit.prior() or fit.bootstrap()."
            )
        return cls(None, level, simultaneous)

    @property
    def label(self) -> str:
        """The band in words."""
        reach = "simultaneous" if self.simultaneous else "pointwise"
        return f"{self.kind}, {100 * self.level:g}% {reach}"

    def titled(self, title: str) -> str:
        """A title that names any band, for a plot whose legend has other work."""
        return f"{title}\n{self.label}" if self.kind else title

    def center(self, values: Array) -> Array:
        """What a line shows."""
        return np.median(values, axis=0) if self.kind else values

    def limits(self, values: Array) -> tuple[Array, Array]:
        """The band around draws."""
        return band(values, self.level, self.simultaneous)

    def fill(self, ax: Any, x: Array, values: Array, least: float = -np.inf, **style: Any) -> None:
        """Shade the band, if there is one, and never below `least`."""
        if self.kind:
            style = {"alpha": 0.22, "linewidth": 0, "zorder": 2} | style
            ax.fill_between(x, *np.maximum(self.limits(values), least), **style)
