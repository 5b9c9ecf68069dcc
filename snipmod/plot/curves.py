"""Values against time: the data, the mean, the variance and one subject's prediction."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.labels import listing
from snipmod.data.sample import Sample
from snipmod.data.snippets import Names, Snippets, require_snippets
from snipmod.data.units import Units
from snipmod.plot import canvas, thinning
from snipmod.plot.canvas import BLUE, GREY, RED, VERBATIM, Axes, Timeline
from snipmod.plot.shading import LEVEL, Shading, fit_of
from snipmod.results.envelope import envelope
from snipmod.results.prediction import Prediction
from snipmod.results.record import Record
from snipmod.uncertainty.draws import Draws

#: Where curves are evaluated, on the unit interval.
GRID = np.linspace(0, 1, 301)

_DOTS = 5_000


def snippets(data: Snippets, *, ax: Axes | None = None) -> Axes:
    """Each subject's observations, joined by a line.

    Past 12,000 observations, or 200 of one subject, a selection is drawn and the plot says so.

    Examples
    --------
    >>> import snipmod as sm
    >>> snippets(sm.datasets.load_wages()).get_ylabel()
    'log wage'
    """
    sample = thinning.sample_of(data)
    ax, timeline = against_time(ax, "Data", sample.units, data.names)
    draw_subjects(ax, timeline, sample)
    return ax


def mean(
    fit: Record | Draws,
    data: Snippets | None = None,
    *,
    level: float = LEVEL,
    simultaneous: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """The mean over the data, with two standard deviations of the curves on each side.

    The dashed lines show how much subjects differ, and not how well the mean is known. Draws
    show that too, as a band around their median.

    Parameters
    ----------
    fit : Fit or Draws
    data : Snippets, optional
        By default those that were fitted. A loaded fit has none, and is drawn alone.
    level : float
    simultaneous : bool
        Whether the band of draws holds the whole curve, or each time on its own.
    ax : Axes, optional

    Examples
    --------
    >>> import snipmod as sm
    >>> fit = sm.Estimator(sm.Legendre(3)).fit(sm.datasets.load_wages())
    >>> mean(fit).get_title()
    'Data and mean'
    """
    around, shading = fit_of(fit), Shading.of(fit, level, simultaneous)
    sample = thinning.sample_for(around, data)
    title = "Mean" if sample is None else "Data and mean"
    ax, timeline = against_time(ax, title, around.units, around.names)
    if sample is not None:
        draw_subjects(ax, timeline, sample)
    x, t = timeline(GRID), around.units.from_unit(GRID)
    means = fit.mean(t)
    center, spread = shading.center(means), 2 * np.sqrt(shading.center(fit.variance(t)))
    within = " within groups" if around.units.coding else ""
    ax.plot(x, center, color=RED, linewidth=1.5 if shading.kind else 2.5, label="mean", zorder=3)
    for side, label in (1, f"± 2 sd{within or ' of the curves'}"), (-1, None):
        ax.plot(x, center + side * spread, "--", color=RED, linewidth=1.1, label=label, zorder=3)
    shading.fill(ax, x, means, color=RED, alpha=0.3, label=shading.label)
    ax.margins(y=0.16 if shading.kind else 0.1)
    canvas.legend(ax, loc="upper center", ncols=2, borderaxespad=0)
    return ax


def variance(
    fit: Record | Draws, *, level: float = LEVEL, simultaneous: bool = False, ax: Axes | None = None
) -> Axes:
    """The variance of the curves over time, beside that of the noise. Draws add a band to each.

    Parameters
    ----------
    fit : Fit or Draws
    level : float
    simultaneous : bool
        Whether the band of draws holds the whole curve, or each time on its own.
    ax : Axes, optional

    Examples
    --------
    >>> import snipmod as sm
    >>> fit = sm.Estimator(sm.Legendre(3)).fit(sm.datasets.load_wages())
    >>> variance(fit).get_ylabel()
    'variance of log wage'
    """
    around, shading = fit_of(fit), Shading.of(fit, level, simultaneous)
    ax, timeline = against_time(ax, "Variance", around.units, around.names)
    x, curves = timeline(GRID), fit.variance(around.units.from_unit(GRID))
    ends, noise = x[[0, -1]], np.multiply.outer(fit.noise_variance, np.ones(2))
    ax.plot(x, shading.center(curves), color=BLUE, linewidth=2.2, label="curves")
    ax.plot(ends, shading.center(noise), "--", color=GREY, linewidth=1.3, label="noise")
    shading.fill(ax, x, curves, least=0, color=BLUE, label=shading.label)
    shading.fill(ax, ends, noise, least=0, color=GREY)
    ax.set_ylabel(f"variance of {around.names.value}", **VERBATIM)
    ax.margins(y=0.16)
    if not (shading.kind and canvas.log_scale_if_crushed(ax)):
        ax.set_ylim(bottom=0)
    canvas.legend(ax, loc="upper center", ncols=3, borderaxespad=0, columnspacing=1.2)
    return ax


def prediction(
    fit: Record | Draws,
    data: Snippets,
    subject: Any,
    *,
    level: float = LEVEL,
    simultaneous: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """One subject's observations, predicted curve and bands, beside the mean.

    The inner band is for the curve and the outer one for a new observation. A fit takes its mean
    and covariance as the truth, and draws add the uncertainty of both.

    Parameters
    ----------
    fit : Fit or Draws
    data : Snippets
        They need not be those that were fitted.
    subject
        A label from `data.subjects`.
    level : float
    simultaneous : bool
        Whether the band for the curve holds all of it at once. The other is always pointwise.
    ax : Axes, optional

    Examples
    --------
    >>> import snipmod as sm
    >>> data = sm.datasets.load_wages()
    >>> prediction(sm.Estimator(sm.Legendre(3)).fit(data), data, subject=7).get_title()
    'Prediction for id 7'
    """
    around = fit_of(fit)
    one, t = one_subject(data, subject), around.units.from_unit(GRID)
    title = f"Prediction for {data.names.subject} {subject}"
    given = covariates_of(one, around)
    if isinstance(fit, Draws):
        curve, fits, average = fit.predict(one, t), list(fit), fit.mean(t, given).mean(axis=0)
        title += f", from the {fit.kind}"
    else:
        curve, fits, average = Prediction.of(fit, one, t), [fit], fit.mean(t, given)
    inner, outer = curve.interval(level), curve.interval(level, noise=True)
    if simultaneous:
        inner = envelope(curve, fits, level)
    ax, timeline = against_time(ax, title, around.units, around.names)
    x, percent = timeline(GRID), f"{100 * level:g}%"
    rows = slice(None, None, math.ceil(len(one.times) / _DOTS))
    visits, values = timeline(around.units.shrink(one.times[rows])), one.values[rows]
    if len(values) < len(one.values):
        canvas.note(ax, f"{len(values):,} of {len(one.values):,} observations drawn")
    size = 4.5 if len(values) < 100 else 1.5
    ax.plot(visits, values, "o", color=RED, markersize=size, label="observed", zorder=3)
    ax.plot(x, curve.mean[0], color=BLUE, linewidth=2.2, label="predicted", zorder=4)
    ax.plot(x, average, "--", color=GREY, linewidth=1.3, label="mean")
    name = "whole curve" if simultaneous else "curve"
    for (lower, upper), alpha, what in (inner, 0.22, name), (outer, 0.1, "new observation"):
        label = f"{what}, {percent}"
        ax.fill_between(x, lower[0], upper[0], color=BLUE, alpha=alpha, linewidth=0, label=label)
    ax.margins(y=0.3 if simultaneous or fit is not around else 0.2)  # room for the legend
    canvas.legend(ax, loc="upper left", ncols=2)
    return ax


def against_time(ax: Any, title: str, units: Units, names: Names) -> tuple[Any, Timeline]:
    """Axes with the time across and the value up."""
    ax, timeline = canvas.prepare(ax, title), Timeline.of(units, names.time)
    timeline.mark(ax.xaxis)
    ax.set_ylabel(names.value, **VERBATIM)
    ax.margins(x=0.015)
    return ax, timeline


def value_label(fit: Record, order: int) -> str:
    """The name of the value, or the units of a derivative of it."""
    step = f"unit of {fit.names.time}" if fit.units.axis.kind == "number" else "day"
    return fit.names.value + ("", f" per {step}", f" per {step}, squared")[order]


def one_subject(data: Snippets, label: Any) -> Snippets:
    """The subject with this label."""
    require_snippets(data)
    try:
        position = list(data.subjects).index(label)
    except ValueError:
        raise ValueError(
            f"No subject has the label {label!r}. The labels are {listing(data.subjects)}."
        ) from None
    return data.take([position])


def covariates_of(one: Snippets, fit: Record) -> dict[str, Any]:
    """Those of one subject that the fit uses, to pass as `given`."""
    return {name: x[0] for name, x in one.covariates.items() if name in fit.units.coding.names}


def draw_subjects(
    ax: Any,
    timeline: Timeline,
    sample: Sample,
    coloring: Callable[[Array], Array] | None = None,
    remark: str = "",
) -> None:
    """Lines and dots for as many subjects as a picture can show.

    They are grey, unless a `coloring` takes the coded covariates (n, q) to colours (n, 4).
    """
    (blocks, left_out), units = thinning.thin(sample), sample.units
    paths = [
        path
        for block in blocks
        for path in np.dstack([timeline(block.times), units.center + units.scale * block.values])
    ]
    points = np.concatenate(paths)
    # The more there is to draw, the less ink for each, so that the density stays visible.
    alpha = float(np.clip(22 / np.sqrt(len(points)), 0.12, 0.8))
    of_lines: Any = GREY
    of_dots: Any = GREY
    if coloring is not None:
        of_lines = coloring(np.vstack([block.covariates for block in blocks]))
        of_dots = of_lines.repeat(list(map(len, paths)), axis=0)
        alpha *= 0.6  # so that a mean of the same colour stands out
    lines = canvas.matplotlib("collections").LineCollection
    ax.add_collection(lines(paths, colors=of_lines, linewidths=0.6, alpha=alpha, zorder=1))
    ax.scatter(*points.T, s=2 + 8 * alpha**2, color=of_dots, alpha=alpha, lw=0, rasterized=True)
    if small_print := f"{remark}\n{left_out}".strip():
        canvas.note(ax, small_print)
