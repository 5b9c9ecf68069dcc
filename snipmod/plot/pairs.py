"""The design plot: the pairs of times at which some subject was seen."""

import math
from typing import Any

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.moments import bin_pairs
from snipmod.data.sample import Block, Sample
from snipmod.data.snippets import Snippets
from snipmod.plot import canvas, thinning
from snipmod.plot.canvas import Axes, Timeline
from snipmod.results.record import Record

# More pairs than this are counted in bins.
_DOTS = 50_000


def design(source: Snippets | Record, *, ax: Axes | None = None) -> Axes:
    """A dot at (s, t) for every two visits of one subject, darker where pairs coincide.

    Each pair is counted once, and drawn on both sides of the diagonal. Where there are no dots,
    the data say nothing directly about the covariance. More than 50,000 pairs, and those of a
    loaded fit, are counted on a grid instead.

    Parameters
    ----------
    source : Snippets or Fit
    ax : Axes, optional

    Examples
    --------
    >>> import snipmod as sm
    >>> design(sm.datasets.load_wages()).get_title()
    'Design: 23,940 pairs of visits'
    """
    if not isinstance(source, Record):
        return draw_design(ax, thinning.sample_of(source))
    if source.sample is not None:
        return draw_design(ax, source.sample)
    timeline = Timeline.of(source.units, source.names.time)
    return _binned(ax, timeline, source.support.pairs)


def draw_design(ax: Any, sample: Sample) -> Any:
    """Draw the pairs of a sample, one by one if they are few enough."""
    timeline = Timeline.of(sample.units, sample.names.time)
    total = sum(n * math.comb(m, 2) for m, n in sample.visits.items())
    if total > _DOTS:
        return _binned(ax, timeline, bin_pairs(sample).counts.sum(axis=0))
    ax = canvas.prepare(ax, _title(total), square=True)
    timeline.frame(ax, pad=0.02)
    if not total:
        canvas.note(ax, "no subject has two visits")
        return ax
    pairs, counts = np.unique(np.concatenate(sample.reduce(_pairs)[0]), axis=0, return_counts=True)
    order = np.argsort(counts, kind="stable")
    # Dots on a lattice of times should not touch, whatever the size of the axes.
    side = 72 * min(ax.bbox.size) / ax.figure.dpi
    least = np.clip(150 / np.sqrt(len(pairs)), 1.0, 4.0)
    diameter = np.clip(0.8 * side * np.diff(np.unique(pairs), append=2).min(), least, 8)
    style = {"s": diameter**2, "linewidths": 0, "rasterized": True}
    if counts.max() <= 2:
        ax.scatter(*timeline(pairs).T, color=canvas.BLUE, **style)
    else:
        dots = ax.scatter(*timeline(pairs[order]).T, c=counts[order], **style, **_colors(counts))
        _count_bar(ax, dots)
    return ax


def _pairs(block: Block) -> tuple[list[Array]]:
    """The times of each pair, and its mirror image unless it lies on the diagonal."""
    j, k = np.triu_indices(block.visits, 1)
    pairs = np.column_stack([block.times[:, j].ravel(), block.times[:, k].ravel()])
    return ([pairs, pairs[pairs[:, 0] != pairs[:, 1], ::-1]],)


def _binned(ax: Any, timeline: Timeline, counts: Array) -> Any:
    ax = canvas.prepare(ax, _title(round(counts.sum() / 2)), square=True)
    x = timeline(np.linspace(0, 1, len(counts)))
    shown = np.ma.masked_less(counts, 1e-6)
    _count_bar(ax, ax.pcolormesh(x, x, shown, rasterized=True, **_colors(counts)))
    timeline.frame(ax, pad=0.02)
    canvas.note(ax, f"counted on a grid of {len(counts)} by {len(counts)}")
    return ax


def _title(pairs: int) -> str:
    return f"Design: {pairs:,} pairs of visits"


def _colors(counts: Array) -> dict[str, Any]:
    norm = canvas.matplotlib("colors").Normalize(0, counts.max())
    return {"cmap": canvas.shades("Blues", 0.33, 1), "norm": norm}


def _count_bar(ax: Any, colored: Any) -> None:
    ticks = canvas.matplotlib("ticker").MaxNLocator(5, integer=True, steps=[1, 2, 5, 10])
    canvas.color_bar(ax, colored, "pairs", ticks=ticks, format="{x:,g}")
