"""What all plots share: axes, the time along them, colours, titles and notes."""

from typing import TYPE_CHECKING, Any, Self

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._runtime.extras import require
from snipmod.data.units import Units
from snipmod.results.record import Record
from snipmod.uncertainty.draws import Draws

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any

# From Okabe and Ito's palette, whose colours stay apart under colour blindness.
BLUE, RED = "#0072b2", "#d55e00"
COLORS = BLUE, RED, "#009e73", "#cc79a7", "#e69f00", "#56b4e9"
GREY = "#737b84"

#: For text with the user's words in it: a column named "$cost_$" is not a formula.
VERBATIM: dict[str, Any] = {"parse_math": False, "usetex": False}

# It takes no room, and keeps matplotlib from seeing an underscore at the start of a label.
_ZERO_WIDTH_SPACE = "\u200b"

_PER_DAY = {"days": 1, "hours": 24, "minutes": 1440, "seconds": 86_400, "milliseconds": 86_400_000}


def matplotlib(module: str) -> Any:
    """One of matplotlib's modules."""
    return require(f"matplotlib.{module}", "plot")


def check_fit(fit: Any) -> None:
    """Refuse what is not a fit, such as the data or an estimator."""
    if isinstance(fit, Draws):
        raise TypeError("This plot needs a Fit, not draws. Give it draws.fit, or one as draws[k].")
    if not isinstance(fit, Record):
        raise TypeError(
            f"This plot needs a Fit, not {type(fit).__name__}. Get one from sm.fit(data) or from "
            "an estimator's fit(data)."
        )


def prepare(ax: Any, title: str, square: bool = False, solid: bool = False) -> Any:
    """Title the user's axes, or those of a new figure. `solid` asks for three dimensions."""
    if ax is None:
        size = (6.0, 4.8) if square or solid else (6.4, 4.2)
        figure = matplotlib("pyplot").figure(figsize=size, layout="constrained")
        ax = figure.add_subplot(projection="3d" if solid else None)
    elif not isinstance(ax, matplotlib("axes").Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    elif solid != (ax.name == "3d"):
        raise ValueError(
            "A surface needs 3D axes: figure.add_subplot(projection='3d'). Or leave `ax` out."
            if solid
            else "This plot is flat, but `ax` has three dimensions."
        )
    ax.set_title(title, **VERBATIM)
    if square:
        ax.set_box_aspect(1)
    elif not solid:
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def note(ax: Any, text: str) -> None:
    """Write small print in the lower right corner, where a snippet design has no data."""
    box = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "boxstyle": "round,pad=0.3"}
    style = {"ha": "right", "va": "bottom", "size": "small", "color": "0.2", "bbox": box}
    ax.annotate(text, (0.975, 0.025), xycoords=ax.transAxes, zorder=9, **style, **VERBATIM)


def entry(label: str) -> str:
    """A label that starts with the user's words. A legend would skip one such as "_merge = 3"."""
    return _ZERO_WIDTH_SPACE + label if label.startswith("_") else label


def legend(ax: Any, **options: Any) -> None:
    """A light legend."""
    options = {"fontsize": "small", "edgecolor": "none", "framealpha": 0.85} | options
    for text in ax.legend(**options).get_texts():
        text.set(text=text.get_text().removeprefix(_ZERO_WIDTH_SPACE), **VERBATIM)


def palette(count: int) -> list[Any]:
    """So many colours that differ."""
    if count <= len(COLORS):
        return list(COLORS[:count])
    return list(shades("turbo", 0.03, 0.97)(np.linspace(0, 1, count)))


def log_scale_if_crushed(ax: Any) -> bool:
    """Go to a log scale if a band, as from a prior, would flatten the first line against zero."""
    line = ax.lines[0].get_ydata()
    if crushed := bool(line.min() > 0 and ax.dataLim.ymax > 10 * line.max()):
        ax.set_yscale("log")
    return crushed


def color_bar(ax: Any, colored: Any, label: str, **options: Any) -> Any:
    """A colour bar as tall as the axes, whatever their shape."""
    bar = ax.figure.colorbar(colored, cax=ax.inset_axes((1.035, 0, 0.045, 1)), **options)
    bar.set_label(label, **VERBATIM)
    bar.outline.set_visible(False)
    return bar


def shades(name: str, low: float, high: float) -> Any:
    """Part of a colour map, without the ends on which lines or dots would not show."""
    full = matplotlib("pyplot").get_cmap(name)
    steps = [full(low + (high - low) * k / 31) for k in range(32)]
    return matplotlib("colors").LinearSegmentedColormap.from_list(name, steps)


@attrs.frozen
class Timeline:
    """Takes the unit interval to the coordinates from `low` to `high`.

    Dates are matplotlib's own, so users can add to a plot with theirs. It has no durations, so
    those are numbers in a unit that the label names.
    """

    low: float
    high: float
    label: str
    dated: bool = False
    zone: Any = None

    @classmethod
    def of(cls, units: Units, name: str) -> Self:
        """The timeline of a domain."""
        if units.axis.kind == "date":
            epoch = matplotlib("dates").date2num(np.datetime64("1970-01-01"))
            zone = getattr(units.axis.decode(units.low), "tzinfo", "UTC")
            return cls(epoch + units.low, epoch + units.high, name, True, zone)
        if units.axis.kind == "duration":
            unit = next((u for u, n in _PER_DAY.items() if n * units.length >= 3), "milliseconds")
            return cls(_PER_DAY[unit] * units.low, _PER_DAY[unit] * units.high, f"{name} ({unit})")
        return cls(units.low, units.high, name)

    def __call__(self, u: Any) -> Array:
        """The coordinates of unit times."""
        return self.low + (self.high - self.low) * np.asarray(u)

    def mark(self, *axes: Any) -> None:
        """Give ticks and a label to each of `axes`, such as `ax.xaxis`."""
        for axis in axes:
            axis.set_label_text(self.label, **VERBATIM)
            if self.dated:
                dates = matplotlib("dates")
                axis.axis_date(self.zone)
                ticks = dates.AutoDateLocator(self.zone, minticks=3, maxticks=7)
                axis.set_major_locator(ticks)
                axis.set_major_formatter(dates.ConciseDateFormatter(ticks, self.zone))

    def frame(self, ax: Any, pad: float = 0.0) -> None:
        """Make both axes show the domain."""
        self.mark(ax.xaxis, ax.yaxis)
        if not self.dated:  # or else the two would get different ticks
            ax.locator_params(axis="x", nbins=6)
            ax.locator_params(axis="y", nbins=6)
        ax.set(xlim=self([-pad, 1 + pad]), ylim=self([-pad, 1 + pad]))
