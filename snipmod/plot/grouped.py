"""Covariates: a mean for each group, and the difference between two."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.coding import Amount, Factor
from snipmod.data.snippets import Snippets
from snipmod.plot import canvas, thinning
from snipmod.plot.canvas import BLUE, GREY, VERBATIM, Axes
from snipmod.plot.curves import GRID, against_time, draw_subjects, value_label
from snipmod.plot.shading import LEVEL, fit_of, mean_with_band
from snipmod.results import derivatives
from snipmod.results.bands import band
from snipmod.results.contrast import Contrast, described
from snipmod.results.record import Record
from snipmod.uncertainty.draws import Draws

# Past this many groups, a legend and bands would hide the picture.
_LISTED = 10
# An amount with no more values than this, such as 0 and 1, is shown at each.
_CODES = 5


def groups(
    fit: Record | Draws,
    covariate: str | None = None,
    data: Snippets | None = None,
    *,
    level: float = LEVEL,
    simultaneous: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """The mean at each level of a covariate, with its band, over the subjects in its colour.

    The means are averaged over any other covariates. A numeric covariate is shown at its values if
    they are few, or else at its mean and one standard deviation to either side. A subject has the
    colour of the nearest of these. Past ten groups there is no legend, and only draws have bands.

    Parameters
    ----------
    fit : Fit or Draws
        A fit that was loaded, made on Dask partitions or given its mean has no bands.
    covariate : str, optional
        It may be left out if there is only one.
    data : Snippets, optional
        By default those that were fitted. A loaded fit has none, and is drawn alone.
    level : float
    simultaneous : bool
        Whether a band holds the whole curve, or each time on its own.
    ax : Axes, optional

    Examples
    --------
    >>> import snipmod as sm
    >>> data = sm.datasets.load_wages()
    >>> data = data.with_covariates({"odd": data.subjects % 2 == 1})
    >>> groups(sm.Estimator(sm.Legendre(3)).fit(data)).get_title()
    'Mean by odd'
    """
    around = fit_of(fit)
    coding, sample = around.units.coding, thinning.sample_for(around, data)
    if covariate is None and len(coding.terms) != 1:
        raise ValueError(f"Name the covariate to draw. The fit has {coding.names or 'none'}.")
    term, columns = coding.find(coding.names[0] if covariate is None else covariate)
    shown = [{term.name: value} for value in _shown(term, columns, sample)]
    colors = canvas.matplotlib("colors").to_rgba_array(canvas.palette(len(shown)))
    rows = np.array([coding.row(given)[columns] for given in shown])

    def coloring(x: Array) -> Array:
        return colors[np.argmax(x[:, columns] @ rows.T - np.square(rows).sum(axis=1) / 2, axis=1)]

    ax, timeline = against_time(ax, f"Mean by {term.name}", around.units, around.names)
    if sample is not None:
        draw_subjects(ax, timeline, sample, coloring)
    x, t, listed = timeline(GRID), around.units.from_unit(GRID), len(shown) <= _LISTED
    for given, color in zip(shown, map(tuple, colors), strict=True):
        if listed or isinstance(fit, Draws):
            center, limits = mean_with_band(fit, t, given, level, simultaneous)
        else:
            center, limits = fit.mean(t, given), None
        label = canvas.entry(described(given))
        ax.plot(x, center, color=color, linewidth=2.4, label=label, zorder=3)
        if limits is not None:
            ax.fill_between(x, *limits, color=color, alpha=0.25, linewidth=0, zorder=2)
    if listed:
        reach = "simultaneous" if simultaneous else "pointwise"
        title = None if limits is None else f"{100 * level:g}% {reach} bands"
        canvas.legend(ax, loc="best", title=title, title_fontsize="small")
    return ax


def contrast(
    fit: Record | Draws,
    first: Mapping[str, Any],
    second: Mapping[str, Any] | None = None,
    *,
    derivative: int = 0,
    level: float = LEVEL,
    ax: Axes | None = None,
) -> Axes:
    """The difference between two means, with a pointwise and a simultaneous band.

    Parameters
    ----------
    fit : Fit or Draws
    first, second : dict
        Values of the covariates, as for `Fit.contrast`.
    derivative : {0, 1, 2}
        With 1, the difference between the two velocities.
    level : float
    ax : Axes, optional

    Examples
    --------
    >>> import snipmod as sm
    >>> data = sm.datasets.load_wages()
    >>> fit = sm.fit(data.with_covariates({"odd": data.subjects % 2 == 1}))
    >>> contrast(fit, {"odd": True}, {"odd": False}).get_title()
    'odd = True against odd = False'
    """
    around, order = fit_of(fit), derivatives.checked(derivative)
    t = around.units.from_unit(GRID)
    if isinstance(fit, Draws):
        curves = fit.contrast(t, first, second, order)
        center, bands = np.median(curves, axis=0), [band(curves, level, k) for k in (False, True)]
    else:
        found = Contrast.of(fit, t, first, second, order)
        center, bands = found.estimate, [found.interval(level, k) for k in (False, True)]
    title = f"{described(first)} against {described(second)}"
    ax, timeline = against_time(ax, title, around.units, around.names)
    ax.axhline(0, color=GREY, linewidth=1)
    ax.plot(x := timeline(GRID), center, color=BLUE, linewidth=2.2, label="difference", zorder=3)
    for limits, alpha, name in zip(bands, (0.22, 0.12), ("pointwise", "simultaneous"), strict=True):
        label = f"{name}, {100 * level:g}%"
        ax.fill_between(x, *limits, color=BLUE, alpha=alpha, linewidth=0, label=label)
    ax.set_ylabel(f"difference in {value_label(around, order)}", **VERBATIM)
    canvas.legend(ax, loc="best")
    return ax


def _shown(term: Factor | Amount, columns: slice, sample: Any) -> list[Any]:
    if isinstance(term, Factor):
        return list(term.levels)
    if sample is not None:
        x = np.vstack([block.covariates[:, columns] for block in sample.blocks])
        if 1 < len(rows := np.unique(x, axis=0)) <= _CODES:
            return (term.decode(rows).round(12) + 0.0).tolist()
    return [term.mean + step * term.sd for step in range(-term.width, term.width + 1)]
