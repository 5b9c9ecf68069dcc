"""A centile chart."""

from typing import Any

import numpy as np

from snipmod.data.snippets import Snippets
from snipmod.plot import canvas
from snipmod.plot.canvas import BLUE, RED, Axes
from snipmod.plot.curves import GRID, against_time, covariates_of, draw_subjects, one_subject
from snipmod.plot.thinning import group_of, sample_for
from snipmod.results.centiles import LEVELS, Centiles
from snipmod.results.contrast import described
from snipmod.results.record import Record


def centiles(
    fit: Record,
    data: Snippets | None = None,
    subject: Any = None,
    *,
    levels: Any = LEVELS,
    given: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """The centiles of a measurement over time, with the data or one subject on top.

    After a subject's last visit, a fan shows where their next measurement is expected: between the
    outer two centiles, given their visits.

    Parameters
    ----------
    fit : Fit
    data : Snippets, optional
        Without them, the chart is blank.
    subject : optional
        A label from `data.subjects`.
    levels : sequence of float
    given : dict, optional
        A value for each of the fit's covariates. By default those of the `subject`. Of the `data`,
        only subjects at these levels are drawn, with amounts within a quarter of a standard
        deviation of these.
    ax : Axes, optional

    Examples
    --------
    >>> import snipmod as sm
    >>> data = sm.datasets.load_wages()
    >>> centiles(sm.Estimator(sm.Legendre(3)).fit(data), data, subject=7).get_title()
    'Centiles, and id 7'
    """
    canvas.check_fit(fit)
    if subject is not None and data is None:
        raise ValueError(f"To draw subject {subject!r}, give the `data` that hold their visits.")
    one = None if subject is None or data is None else one_subject(data, subject)
    if one is not None and given is None:
        given = covariates_of(one, fit)
    chart = Centiles.of(fit, fit.units.from_unit(GRID), levels, None, given)
    title = "Centiles" if one is None else f"Centiles, and {one.names.subject} {subject}"
    title += f" ({described(given)})" if given else ""
    ax, timeline = against_time(ax, title, fit.units, fit.names)
    x, order = timeline(GRID), np.argsort(chart.levels)
    for level, line in zip(chart.levels, chart.values.T, strict=True):
        ax.plot(x, line, color=BLUE, linewidth=2 if level == 0.5 else 0.8, zorder=2)
        beside = {"xytext": (3, 0), "textcoords": "offset points", "va": "center"}
        ax.annotate(f"{100 * level:g}", (x[-1], line[-1]), size="x-small", color=BLUE, **beside)
    for low, high in zip(order[: len(order) // 2], order[::-1], strict=False):
        ax.fill_between(x, *chart.values.T[[low, high]], color=BLUE, alpha=0.07, linewidth=0)
    if one is not None:
        _draw_subject(ax, timeline, fit, one, chart.levels[order[[0, -1]]])
    elif data is not None and (sample := sample_for(fit, data)) is not None:
        group, remark = group_of(sample, given or {})
        if group is None:
            canvas.note(ax, remark)
        else:
            draw_subjects(ax, timeline, group, remark=remark)
    return ax


def _draw_subject(ax: Any, timeline: Any, fit: Record, one: Snippets, outer: Any) -> None:
    u = fit.units.shrink(one.times)
    size = 4.5 if len(u) < 100 else 1.5
    ax.plot(timeline(u), one.values, "o-", color=RED, markersize=size, label="observed", zorder=4)
    # No farther ahead than any subject was followed: beyond that the covariance is extrapolated.
    ahead = GRID[(u[-1] + 1e-6 < GRID) & (u[-1] + fit.support.band >= GRID)]
    if len(ahead):
        fan = Centiles.of(fit, fit.units.from_unit(ahead), [outer[0], 0.5, outer[1]], one)
        (low, median, high), x = fan.values[0].T, timeline(ahead)
        label = f"next measurement, centiles {100 * outer[0]:g} to {100 * outer[1]:g}"
        ax.fill_between(x, low, high, color=RED, alpha=0.2, linewidth=0, label=label, zorder=3)
        ax.plot(x, median, "--", color=RED, linewidth=1.2, zorder=3)
    canvas.legend(ax, loc="best")
