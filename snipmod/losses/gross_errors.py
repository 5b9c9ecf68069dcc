"""Gross errors: single values, such as a code of 99999 or a slipped decimal point.

One such value can be most of the variance, which is the unit of every prior and floor. So it is
found before anything is fitted, by medians alone. It departs from its own subject's other values
far more than any value of any other subject does. Heavy tails are not like that: they thin out
gradually, and a subject with one large value has others.
"""

from functools import partial
from typing import NamedTuple, Self

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data import folds
from snipmod.data.sample import Block, Sample, regrouped
from snipmod.data.shared import shared
from snipmod.data.sources import with_rider
from snipmod.model import anchors

# A value is compared with the median of a run of so many visits, of which two may be wrong.
_RUN = 5
# A gross error scores this many times as high as any ordinary value. Even under lognormal tails,
# the highest score is seldom so far ahead. It is odd, so that ratios of counts do not tie with it.
_GAP = 5.01
# The fewest subjects whose values vary, from which to tell what is ordinary.
_FEWEST = 5
# Errors are rare. More distinct values than this share of all are a part of the distribution.
_RARE = 0.01
# Standardised values that differ by less than this differ by rounding.
_ROUNDING = 1e-14


class Mended(NamedTuple):
    """A sample without its gross errors, the `original` in the same units, and their number."""

    sample: Sample
    original: Sample
    errors: int = 0


def mend(sample: Sample) -> Mended:
    """Interpolate each gross error from its subject's other values, and standardise anew."""
    carrier = with_rider(sample, _suspects, _extremes) if anchors.is_large(sample) else sample
    few = anchors.thinned(carrier)
    if (ordinary := _Ordinary.of(few)) is None:
        return Mended(carrier, sample)
    blocks = (*few.blocks, *regrouped(_suspects(carrier) if anchors.is_large(sample) else ()))
    scores, values = np.hstack([_worst(ordinary, block) for block in blocks])
    if (limit := _limit(scores, values, few.observations)) == np.inf:
        return Mended(carrier, sample)

    count, total, squares = sample.reduce(partial(_moments, ordinary, limit))
    offset = total / sample.observations
    center, scale = ordinary.center + offset, np.sqrt(squares / sample.observations - offset**2)
    old = sample.units
    units = attrs.evolve(old, center=old.center + old.scale * center, scale=old.scale * scale)
    mended, original = (
        sample.map(partial(_standardized, ordinary, at, center, scale), units=units)
        for at in (limit, np.inf)
    )
    return Mended(mended.counted_as(sample), original.counted_as(sample), int(count))


@attrs.frozen(eq=False)
class _Ordinary:
    """What is ordinary in a sample.

    Attributes
    ----------
    times, medians : ndarray
        The median curve.
    center : float
        The median of all values.
    distance, departure, duration : float
        The typical distance of a value from that curve, the typical departure of a value from the
        median of its run, and the typical length of a run in time.
    """

    times: Array
    medians: Array
    center: float
    distance: float = 1.0
    departure: float = 1.0
    duration: float = 1.0

    @classmethod
    def of(cls, sample: Sample) -> Self | None:
        """None if too few values vary for anything to be called ordinary."""
        t = np.concatenate([block.times.ravel() for block in sample.blocks])
        y = np.concatenate([block.values.ravel() for block in sample.blocks])
        center = float(np.median(y))
        # Among nearly parallel curves a running median is so noisy that a constant serves better.
        curves = cls(*_running_median(t, y), center), cls(t[:1], np.array([center]), center)
        sizes = [
            np.abs(np.concatenate([curve.split(block)[1].ravel() for block in sample.blocks]))
            for curve in curves
        ]
        best = int(np.argmin(np.sum(sizes, axis=1)))
        curve = curves[best]
        distances = np.abs(y - np.interp(t, curve.times, curve.medians))
        durations = np.concatenate([_durations(block).ravel() for block in sample.blocks])
        varying = [x[x > _ROUNDING] for x in (distances, sizes[best], durations)]
        if min(map(len, varying)) < _FEWEST:
            return None
        return cls(curve.times, curve.medians, center, *map(np.median, varying))

    def split(self, block: Block) -> tuple[Array, Array]:
        """The level of each value's run about the median curve, and its departure from that."""
        residuals = block.values - np.interp(block.times, self.times, self.medians)
        runs, own = _runs(block.visits)
        ordered, width = np.sort(residuals[:, runs]), runs.shape[1]
        # Of two middle values, the nearer to the other subjects is believed. One visit has none.
        levels = np.clip(0, ordered[..., (width - 1) // 2], ordered[..., width // 2]) * (width > 1)
        return levels[:, own], residuals - levels[:, own]

    def scores(self, block: Block) -> tuple[Array, Array]:
        """The size of each departure: over what is ordinary for it, and as it is."""
        levels, departures = self.split(block)
        sizes, m = np.abs(departures), block.visits
        # Visits that lie far apart may differ as much as two subjects do.
        lags = np.maximum(_durations(block) / self.duration, 1) if m > 1 else np.inf
        expected = np.minimum(lags * self.departure, max(self.distance, self.departure))
        # A subject whose other values are large, or vary much, may have large departures too.
        by_level = np.abs(levels).max(axis=1, keepdims=True) / (2 * self.distance)
        by_spread = (m > 1) * np.sort(sizes / expected)[:, [(m - 1) // 2]]
        return sizes / expected / np.maximum(np.maximum(by_level, by_spread), 1), sizes

    def mended(self, block: Block, limit: float) -> Array:
        """The values, with any that score above the limit interpolated from their subject's."""
        wrong, values = self.scores(block)[0] > limit, block.values.copy()
        for i in np.flatnonzero(wrong.any(axis=1)):
            t, right = block.times[i], ~wrong[i]
            curve = np.interp(t, self.times, self.medians)
            level = np.interp(t, t[right], (values[i] - curve)[right]) if right.any() else 0.0
            values[i] = np.where(right, values[i], curve + level)
        return values


def _runs(visits: int) -> tuple[Array, Array]:
    """The visits in each run, of which the last two may overlap, and the run of each visit."""
    width = min(visits, _RUN)
    starts = np.minimum(np.arange(0, visits, width), visits - width)
    return starts[:, None] + np.arange(width), np.arange(visits) // width


def _durations(block: Block) -> Array:
    runs, own = _runs(block.visits)
    return (block.times[:, runs[:, -1]] - block.times[:, runs[:, 0]])[:, own]


def _running_median(t: Array, y: Array) -> tuple[Array, Array]:
    """The median times and values of about root N stretches, which keep equal times together."""
    order = np.argsort(t)
    t, y = t[order], y[order]
    size = max(int(np.sqrt(len(t))), _FEWEST)
    starts = np.unique(np.searchsorted(t, t[: max(len(t) - size, 0) + 1 : size]))
    ends = np.append(starts[1:], len(t))
    medians = [np.sort(y[a:b])[(b - a) // 2] for a, b in zip(starts, ends, strict=True)]
    return t[(starts + ends) // 2], np.array(medians)


@shared
def _suspects(sample: Sample) -> list[Block]:
    """Of a large sample, the subjects who are scored beside a fair share."""
    return sample.reduce(_extremes)[0]


def _extremes(block: Block) -> tuple[list[Block]]:
    """Those with the least and the greatest value, and with the largest jump."""
    y, m = block.values.ravel(), block.visits
    jumps = np.abs(np.diff(y, append=0.0))
    jumps[m - 1 :: m] = 0
    return ([block[np.unique(np.array([y.argmin(), y.argmax(), jumps.argmax()]) // m)]],)


def _worst(ordinary: _Ordinary, block: Block) -> Array:
    """The highest score of each subject whose values vary, and the value that has it, (2, k)."""
    scores, departures = ordinary.scores(block)
    worst = np.arange(len(block)), scores.argmax(axis=1)
    return np.stack([scores[worst], block.values[worst]])[:, departures[worst] > _ROUNDING]


def _limit(scores: Array, values: Array, observations: int) -> float:
    """The score above which a value is a gross error, given the highest of each subject."""
    order = np.argsort(-scores)
    scores, values = scores[order], values[order]
    for count in np.flatnonzero(scores[:-1] > _GAP * scores[1:])[::-1] + 1:
        # A code for missing values may be used many times, and counts once.
        rare = len(np.unique(values[:count])) <= max(_RARE * observations, 2)
        if rare and len(scores) - count >= max(_FEWEST, count):
            return float(_GAP * scores[count])
    return np.inf


def _moments(ordinary: _Ordinary, limit: float, block: Block) -> tuple[int, float, float]:
    """The number of errors, and the sums of the mended values and their squares, once centred."""
    values = ordinary.mended(block, limit)
    centred = values - ordinary.center
    return int(np.sum(values != block.values)), centred.sum(), float(np.vdot(centred, centred))


def _standardized(
    ordinary: _Ordinary, limit: float, center: float, scale: float, block: Block
) -> Block:
    """Mended and in the new units, with new keys: in the old ones, all values were nearly alike."""
    values = (ordinary.mended(block, limit) - center) / scale
    offsets = block.visits * np.arange(len(block) + 1)
    keys = folds.keys(block.times.ravel(), values.ravel(), offsets)
    return attrs.evolve(block, values=values, keys=keys)[np.argsort(keys, kind="stable")]
