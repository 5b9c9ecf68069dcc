"""How fast the mean changes, and one subject beside it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from snipmod.data.snippets import Snippets
from snipmod.plot import canvas
from snipmod.plot.canvas import COLORS, GREY, VERBATIM, Axes
from snipmod.plot.curves import GRID, against_time, covariates_of, one_subject, value_label
from snipmod.plot.shading import LEVEL, fit_of, mean_with_band
from snipmod.results import derivatives
from snipmod.results.contrast import described
from snipmod.results.prediction import Prediction
from snipmod.results.record import Record
from snipmod.uncertainty.draws import Draws


def velocity(
    fit: Record | Draws,
    data: Snippets | None = None,
    subject: Any = None,
    *,
    given: Mapping[str, Any] | None = None,
    derivative: int = 1,
    level: float = LEVEL,
    simultaneous: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """The velocity of the mean with its band and, if one is named, that of a subject.

    Each further call on the same axes takes a new colour, as for another group.

    Parameters
    ----------
    fit : Fit or Draws
        A loaded fit, or one with a known mean, has no band.
    data : Snippets, optional
    subject : optional
        A label from `data.subjects`. Ticks mark their visits.
    given : dict, optional
        Values of covariates, for the mean. By default those of the `subject`.
    derivative : {1, 2}
    level : float
    simultaneous : bool
        Whether the band of the mean holds the whole curve, or each time on its own.
    ax : Axes, optional

    Examples
    --------
    >>> import snipmod as sm
    >>> velocity(sm.Estimator(sm.Legendre(3)).fit(sm.datasets.load_wages())).get_ylabel()
    'log wage per unit of age'
    """
    around, order = fit_of(fit), derivatives.checked(derivative)
    if not order:
        raise ValueError("derivative must be 1 or 2 here. For the mean itself, use plot.mean.")
    if (data is None) != (subject is None):
        raise ValueError("To draw one subject, give both the `data` and the `subject`.")
    one = None if data is None else one_subject(data, subject)
    if one is not None and given is None:
        given = covariates_of(one, around)
    units, names, percent = around.units, around.names, f"{100 * level:g}%"
    t = units.from_unit(GRID)
    center, limits = mean_with_band(fit, t, given, level, simultaneous, order)
    ax, timeline = against_time(ax, derivatives.NAMES[order].capitalize(), units, names)
    x = timeline(GRID)

    def draw(center: Any, limits: Any, label: str) -> str:
        color = COLORS[len(ax.get_legend_handles_labels()[1]) % len(COLORS)]
        ax.plot(x, center, color=color, linewidth=2.2, label=canvas.entry(label), zorder=3)
        if limits is not None:
            ax.fill_between(x, *limits, color=color, alpha=0.2, linewidth=0)
        return color

    reach = f", {percent} {'simultaneous' if simultaneous else 'pointwise'}" * (limits is not None)
    draw(center, limits, (described(given) if given else "mean") + reach)
    if one is not None:
        if isinstance(fit, Draws):
            own = fit.predict(one, t, order)
        else:
            own = Prediction.of(fit, one, t, order)
        label = f"{one.names.subject} {subject}, {percent}"
        if own.span is not None:
            label += f", over spans of {derivatives.length(own.span / units.length, units)}"
        color = draw(own.mean[0], np.vstack(own.interval(level)), label)
        visits = timeline(np.unique(units.shrink(one.times).round(3)))
        ax.plot(visits, 0 * visits + 0.02, "|", color=color, transform=ax.get_xaxis_transform())
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set_ylabel(value_label(around, order), **VERBATIM)
    canvas.legend(ax, loc="best")
    return ax
