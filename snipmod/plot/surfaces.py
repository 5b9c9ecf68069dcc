"""Functions of two times, with the edge of the observed band drawn on them."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._runtime.extras import require
from snipmod._runtime.validators import check_level
from snipmod.plot import canvas
from snipmod.plot.canvas import VERBATIM, Axes, Timeline
from snipmod.results.record import Record
from snipmod.uncertainty.bounds import RecordWithEvidence

Kind = Literal["heatmap", "surface"]

# Pixels along a side of a heat map, and facets along a side of a surface.
_PIXELS, _FACETS = 200, 60


def covariance(
    fit: Record,
    *,
    kind: Kind = "heatmap",
    limits: tuple[float, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The covariance. Beyond a black line no subject spans both times, and it is extrapolated.

    Parameters
    ----------
    fit : Fit
    kind : {"heatmap", "surface"}
        A surface needs `ax` to have `projection="3d"`, if it is given.
    limits : pair of float, optional
        The ends of the colour scale, for comparing fits. By default the range of the values.
    ax : Axes, optional

    Examples
    --------
    >>> import snipmod as sm
    >>> fit = sm.Estimator(sm.Legendre(3)).fit(sm.datasets.load_wages())
    >>> covariance(fit, kind="surface").get_title()
    'Covariance of log wage'
    """
    canvas.check_fit(fit)
    return _draw(fit, fit.covariance, "Covariance", kind, limits, ax)


def correlation(
    fit: Record,
    *,
    kind: Kind = "heatmap",
    limits: tuple[float, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The correlation of the curves, free of noise. The arguments are those of `covariance`.

    Examples
    --------
    >>> import snipmod as sm
    >>> fit = sm.Estimator(sm.Legendre(3)).fit(sm.datasets.load_wages())
    >>> correlation(fit, limits=(0, 1)).get_title()
    'Correlation of log wage'
    """
    canvas.check_fit(fit)
    return _draw(fit, fit.correlation, "Correlation", kind, limits, ax)


def uncertainty(
    fit: RecordWithEvidence,
    *,
    level: float = 0.9,
    limits: tuple[float, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Where the covariance is known (light) and where it is not (dark).

    The colour is the width of `Fit.covariance_bounds` at this level over 2 sd(s) sd(t), which is
    the width if nothing is known of the correlation. It is blank where the variance is zero.
    The colour scale covers the range of that ratio, unless `limits` such as (0, 1) are given.

    Examples
    --------
    >>> import snipmod as sm
    >>> fit = sm.Estimator(sm.Legendre(3)).fit(sm.datasets.load_wages())
    >>> uncertainty(fit).get_title()
    'Uncertainty of the covariance'
    """
    canvas.check_fit(fit)
    check_level(level)
    _check_limits(limits)
    u = _midpoints(48)
    t = fit.units.from_unit(u)
    lower, upper = fit.covariance_bounds(t, t, level)
    sd = np.sqrt(fit.variance(t))
    ratio = (upper - lower) / np.ma.masked_equal(2 * np.outer(sd, sd), 0)
    if not ratio.count():
        raise ValueError("The fitted covariance is zero, so its bounds have no relative width.")
    ax = canvas.prepare(ax, "Uncertainty of the covariance", square=True)
    # Near a time of no variance the ratio has no bound, and past 1 it only means "unknown".
    low, high = _range(np.minimum(ratio, 1)) if limits is None else limits
    colors = {"cmap": canvas.shades("RdPu", 0.02, 0.85), "vmin": low, "vmax": high}
    label = f"width of the {100 * level:g}% bounds / 2 sd(s) sd(t)"
    _heat_map(ax, fit, ratio, colors, label)
    return ax


def band_edges(fit: Record) -> list[Array]:
    """The outline of the observed part of the unit square, as paths of shape (m, 2)."""
    from scipy.ndimage import gaussian_filter

    # The grid overhangs the square, so that smoothing does not bend the outline at its sides.
    u, inside = np.arange(-20, 421) / 400, slice(20, -20)
    observed = fit.support.observed(u, u).astype(float)
    # The pairs were counted in bins. Round off their steps, but by less than the band is wide.
    observed = gaussian_filter(observed, 400 * min(0.02, fit.support.band / 4))[inside, inside]
    return require("contourpy", "plot").contour_generator(u[inside], u[inside], observed).lines(0.5)


def _draw(
    fit: Record, function: Callable[..., Array], name: str, kind: str, limits: Any, ax: Any
) -> Any:
    if kind not in ("heatmap", "surface"):
        raise ValueError(f"kind must be 'heatmap' or 'surface', not {kind!r}.")
    _check_limits(limits)
    solid = kind == "surface"
    ax = canvas.prepare(ax, f"{name} of {fit.names.value}", square=not solid, solid=solid)
    u = np.linspace(0, 1, _FACETS + 1) if solid else _midpoints(_PIXELS)
    values = function(fit.units.from_unit(u))
    low, high = _range(values) if limits is None else limits
    colors = {"cmap": _color_map(low, high), "vmin": low, "vmax": high}
    if solid:
        _surface(ax, fit, function, values, colors)
        ax.set_zlabel(name.lower(), **VERBATIM)
    else:
        _heat_map(ax, fit, values, colors, name.lower())
    return ax


def _check_limits(limits: Any) -> None:
    if limits is not None and not (np.shape(limits) == (2,) and limits[0] < limits[1]):
        raise ValueError(f"limits must be a pair (low, high) with low < high, not {limits!r}.")


def _midpoints(count: int) -> Array:
    return (np.arange(count) + 0.5) / count


def _range(values: Array) -> tuple[float, float]:
    """That of the values, but from zero if they are constant: rounding is not a pattern."""
    low, high = float(values.min()), float(values.max())
    return (low, high) if high - low > 1e-6 * high else (0.0, high or 1.0)


def _color_map(low: float, high: float) -> Any:
    """Blue is positive and red is negative, with white at zero if zero is in range."""
    if low >= 0:
        return canvas.shades("RdBu", 0.54, 0.95)
    reach = max(high, -low) / 0.45
    return canvas.shades("RdBu", 0.5 + low / reach, 0.5 + high / reach)


def _heat_map(ax: Any, fit: Record, values: Array, colors: dict[str, Any], label: str) -> None:
    timeline = Timeline.of(fit.units, fit.names.time)
    extent = (timeline.low, timeline.high) * 2
    layout = {"origin": "lower", "extent": extent, "aspect": "auto", "interpolation": "bilinear"}
    image = ax.imshow(values, **layout, **colors)
    clipped = int(values.min() < colors["vmin"]) + 2 * int(values.max() > colors["vmax"])
    canvas.color_bar(ax, image, label, extend=("neither", "min", "max", "both")[clipped])
    ticks = canvas.matplotlib("ticker").MaxNLocator(9, steps=[1, 2, 2.5, 5, 10])
    levels = ticks.tick_values(colors["vmin"], colors["vmax"])
    if np.ptp(values) > 1e-6 * np.abs(values).max():
        x = timeline(_midpoints(len(values)))
        style = {"colors": "white", "linewidths": 0.6, "linestyles": "solid", "alpha": 0.55}
        ax.contour(x, x, values, levels, **style)
    edges = band_edges(fit)
    for edge in edges:
        ax.plot(*timeline(edge).T, color="black", linewidth=1.1)
    timeline.frame(ax)
    if edges:
        canvas.note(ax, f"extrapolated\n{fit.support.extrapolated:.0%} in all")


def _surface(
    ax: Any, fit: Record, function: Callable[..., Array], values: Array, colors: dict[str, Any]
) -> None:
    timeline = Timeline.of(fit.units, fit.names.time)
    x = timeline(np.linspace(0, 1, len(values)))
    # Matplotlib sorts whole artists by depth, which would put the outline under the surface.
    ax.computed_zorder = False
    mesh = {"rstride": 1, "cstride": 1, "linewidth": 0.15, "edgecolor": (1, 1, 1, 0.4)}
    ax.plot_surface(*np.meshgrid(x, x), values, **mesh, **colors)
    edges = band_edges(fit)
    for edge in edges:
        heights = function(*map(fit.units.from_unit, edge.T)).diagonal()
        ax.plot(*timeline(edge).T, heights, color="black", linewidth=1.1, zorder=3)
    timeline.frame(ax)
    ax.view_init(elev=32, azim=-118)
    ax.set_box_aspect((1, 1, 0.62), zoom=0.95)
    ax.grid(False)
    ax.tick_params(labelsize="small", pad=0)
    ax.locator_params(axis="z", nbins=5)
    if edges:
        ax.lines[-1].set_label("edge of the observed band")
        canvas.legend(ax, loc="upper right")
