"""Where a curve needs knots: at the waves if visits come in waves, and otherwise on a grid.

A spline through the waves can take any value at each, as plain means do. Between them it has no
freedom that the data could not see.
"""

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.bases.natural_spline import NaturalSpline
from snipmod.data.sample import Sample
from snipmod.data.shared import shared
from snipmod.model.anchors import thinned

# Times that are nearer than this share of the domain are one wave.
_SAME = 1e-4
# Times are waves if they are observed at least so often on average.
_REPEATS = 2


@shared
def waves_of(sample: Sample) -> Array | None:
    """The distinct times in order, if subjects have them in common."""
    times = np.concatenate([block.times.ravel() for block in thinned(sample).blocks])
    distinct = np.unique(times)
    distinct = distinct[np.diff(distinct, prepend=-1) > _SAME]
    repeated = _REPEATS * len(np.unique(times.round(9))) <= len(times)
    return distinct if repeated else None


def spline_for(sample: Sample, size: int, most: int, periodic: bool) -> NaturalSpline:
    """The splines through up to `most` waves, or else through a grid of `size` knots."""
    knots, times = _grid(size), waves_of(sample)
    if times is not None and len(times) <= most:
        step = 1 / size
        unseen = (knots < times[0] - step) | (knots > times[-1] + step)
        knots = np.union1d(times, knots[unseen])
    inner = knots[(knots > _SAME) & (knots < 1 - _SAME)]
    return NaturalSpline.through(inner.round(9), periodic)


def _grid(size: int) -> Array:
    """Knots that are closer near the ends, where growth and decay are often fastest."""
    even = np.linspace(0, 1, size)
    return (even + np.sin(np.pi * even / 2) ** 2) / 2
