"""The part of a sample that the checks read: all of a small one, and enough of a large one."""

import math
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.sample import Block, Sample, Statistics
from snipmod.data.shared import shared
from snipmod.data.sources import with_rider
from snipmod.model.curves import Curve
from snipmod.model.effects import Effects
from snipmod.model.surfaces import Surface
from snipmod.results.conditioning import stretches

# About this many observations are drawn, from at least this many subjects.
_OBSERVATIONS, _SUBJECTS = 10_000, 200
# A long record is read in this many stretches of time, so that neighbouring visits stay together.
_STRETCHES = 61.803


class Contrasts(NamedTuple):
    """Single values, changes between two visits, or the departure of one from its two neighbours.

    Each is scaled so that independent noise passes its variance on to it.

    Attributes
    ----------
    rows : ndarray of shape (k, width)
        The consecutive observations of one subject that each is made from.
    times, spans : ndarray of shape (k,)
        The middle of their times, and the geometric mean of the lags between them.
    values, residuals : ndarray of shape (k,)
        The contrasts of the values as they are, and with the fitted mean taken off.
    """

    rows: Array
    times: Array
    spans: Array
    values: Array
    residuals: Array


@attrs.frozen(eq=False)
class Excerpt:
    """Observations in standardised units, subject by subject and in order of time.

    Attributes
    ----------
    times, values, residuals : ndarray of shape (N,)
    subjects : ndarray of shape (N,)
        Increasing numbers that tell the subjects apart.
    clusters : ndarray of shape (N,)
        Numbers that tell the independent units apart: the clusters, or else the subjects.
    positions : ndarray of shape (N,)
        Where each one's subject stands in the `Snippets`.
    drawn : ndarray of shape (N,)
        True for a fair share of the sample. The others are here because they are extreme.
    covariates : ndarray of shape (N, q)
        The coded covariates of each one's subject.
    total : int
        The number of observations in the sample.
    """

    times: Array
    values: Array
    residuals: Array
    subjects: Array
    clusters: Array
    positions: Array
    drawn: Array
    covariates: Array
    total: int

    @classmethod
    def of(cls, sample: Sample, mean: Curve, effects: Effects | None = None) -> Self:
        """Read the sample in one pass, or in none if it was `excerpted`."""
        pieces = _drawn(sample)
        columns = map(np.concatenate, zip(*pieces, strict=True))
        times, values, positions, drawn, x, *clustered = columns
        # Positions repeat from one partition to the next, so a new piece is a new subject too.
        piece = np.arange(len(pieces)).repeat([len(piece[0]) for piece in pieces])
        subjects = np.cumsum(changes(positions) | changes(piece)) - 1
        residuals = values - mean(times)
        if effects is not None:
            residuals -= effects(times[:, None], x)[:, 0]
        clusters = clustered[0] if clustered else subjects
        total = sample.observations
        return cls(times, values, residuals, subjects, clusters, positions, drawn, x, total)

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: Array) -> Self:
        *columns, total = attrs.astuple(self, recurse=False)
        return type(self)(*(column[rows] for column in columns), total)  # type: ignore[call-arg]

    @cached_property
    def fair(self) -> Self:
        """Those that were drawn."""
        return self if self.drawn.all() else self[self.drawn]

    def averaged(self) -> Self:
        """With one row for a subject's replicates, whose order by value is no pattern in time."""
        first = np.flatnonzero(changes(self.subjects) | changes(self.times))
        sizes = np.diff(first, append=len(self))
        values, residuals = np.add.reduceat([self.values, self.residuals], first, axis=1) / sizes
        return attrs.evolve(self[first], values=values, residuals=residuals)

    def whitened(self, surface: Surface, noise: float) -> Self:
        """With each residual replaced by its z-score, given the subject's earlier ones."""
        starts = np.flatnonzero(changes(self.subjects))
        counts, z = np.diff(starts, append=len(self)), np.empty(len(self))
        for count in np.unique(counts):
            rows = starts[counts == count, None] + np.arange(count)
            block = Block(self.times[rows], self.residuals[rows], rows[:, 0], np.zeros(len(rows)))
            for some, stretch in stretches(block, surface, noise):
                z[rows[some, stretch.visits]] = stretch.present.white
        return attrs.evolve(self, residuals=z)

    def contrasts(self, width: int) -> Contrasts:
        """Those of every run of 1, 2 or 3 visits."""
        count = max(len(self) - width + 1, 0)
        first = np.flatnonzero(self.subjects[:count] == self.subjects[width - 1 :])
        rows = first + np.arange(width)[:, None]
        t = self.times[rows]
        spans = t[-1] - t[0]
        if width == 3:
            later = np.divide(t[1] - t[0], spans, out=np.full(len(spans), 0.5), where=spans > 0)
            weights = np.array([later - 1, np.ones_like(later), -later])
            spans = np.sqrt((t[1] - t[0]) * (t[2] - t[1]))
        else:
            weights = np.array([[-1.0], [1.0]])[-width:]
        weights /= np.sqrt(np.sum(weights**2, axis=0))
        values, residuals = ((weights * y[rows]).sum(axis=0) for y in (self.values, self.residuals))
        # Rounded, so that what ties in one unit of time ties in any.
        middles = (t[(width - 1) // 2] + t[width // 2]) / 2
        return Contrasts(rows.T, middles.round(9), spans.round(9), values, residuals)


def in_order(times: Array) -> Array:
    """Their order, with ties shuffled: subjects with equal values lie side by side in a sample."""
    shuffled = np.random.default_rng(0).permutation(len(times))
    return shuffled[np.argsort(times[shuffled], kind="stable")]


def changes(x: Array) -> Array:
    """Whether each element starts a run of equal ones."""
    return np.concatenate([[True], x[1:] != x[:-1]])[: len(x)]


def excerpted(sample: Sample) -> Sample:
    """The same sample, which draws its excerpt during a pass that a fit makes anyway."""
    return with_rider(sample, _drawn, _pieces(sample))


@shared
def _drawn(sample: Sample) -> Any:
    return sample.reduce(_pieces(sample))[0]


def _pieces(sample: Sample) -> Statistics:
    share = _OBSERVATIONS / sample.observations
    return partial(_piece, share, max(share, _SUBJECTS / len(sample)))


def _piece(share: float, subject_share: float, block: Block) -> tuple[list[tuple[Array, ...]]]:
    """Times, values, positions, marks, covariates and any clusters, of a share and the extremes."""
    n, m = block.times.shape
    drawn = np.full(n * m, share >= 1)
    kept = drawn
    if share < 1:
        # In pairs, as copies of a subject lie side by side.
        pairs = math.ceil(min(subject_share, 1) * n / 2)
        rows = np.minimum(np.arange(2 * pairs) // 2 * n // pairs + np.arange(2 * pairs) % 2, n - 1)
        visit_share = max(share * n * m, 16) / (min(len(rows), n) * m)
        phases = _STRETCHES * block.times[rows] + block.keys[rows, None]
        drawn.reshape(n, m)[rows] = phases % 1 < visit_share
        kept = drawn.copy()
        kept[_extremes(block)] = True
    cells = np.flatnonzero(kept)
    times, values = block.times.take(cells), block.values.take(cells)
    owners = cells // m
    piece = times, values, block.positions[owners], drawn[cells], block.covariates[owners]
    return ([piece if block.clusters is None else (*piece, block.clusters[owners])],)


def _extremes(block: Block) -> list[int]:
    """The cells of the least and greatest time, value and covariates, and of the largest jump."""
    t, y, m = block.times, block.values.ravel(), block.visits
    cells: list[Any] = [t[:, 0].argmin() * m, t[:, -1].argmax() * m + m - 1, y.argmin(), y.argmax()]
    cells += [*block.covariates.argmin(axis=0) * m, *block.covariates.argmax(axis=0) * m]
    if m > 1:
        jumps = np.abs(y[1:] - y[:-1])
        jumps[m - 1 :: m] = 0
        jump = jumps.argmax()
        cells += [cell for cell in range(jump - 1, jump + 3) if cell // m == jump // m]
    return cells
