"""Subjects in equal shapes, so that a likelihood is a few batched operations."""

from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

import attrs
import numpy as np

from snipmod._numerics import batched
from snipmod._numerics.arrays import Array
from snipmod.data.sample import Block, Sample, add
from snipmod.data.shared import shared

#: Where a subject needs a matrix as large as its visits, they are averaged in this many runs.
RUNS = 32
# Padding is worth it while it adds fewer matrix entries than another batch costs in overhead.
_PADDING = 3000
# The most matrix entries in a bucket that joins several blocks.
_ENTRIES = 32_000
# With more subjects than this, most blocks are large enough as they are.
_JOINED = 20_000


@attrs.frozen(eq=False)
class Rows:
    """What a likelihood reads of n subjects: m values each, with independent and equal noise.

    Attributes
    ----------
    values : ndarray of shape (n, m)
    real : ndarray of shape (n, m)
        One for a value, and zero for padding.
    spare_squares, spare_counts : ndarray of shape (n,)
        The sum of squares and degrees of freedom of anything else that was seen, and is pure noise.
    """

    values: Array
    real: Array
    spare_squares: Array
    spare_counts: Array

    @staticmethod
    def of(values: Array, real: Array | None = None) -> "Rows":
        """Just these values."""
        real, none = np.ones_like(values) if real is None else real, np.zeros(len(values))
        return Rows(values, real, none, none)

    def take(self, chosen: Array) -> "Rows":
        """Those of the subjects at these places."""
        arrays = self.values, self.real, self.spare_squares, self.spare_counts
        return Rows(*(array.take(chosen, 0) for array in arrays))

    def projected(self, B: Array) -> tuple["Rows", Array, Array]:
        """As few rows as B (n, m, p) has columns, for curves that are combinations of these.

        The rest is pure noise. With B = Q R, the new values are Q' y, and R takes the place of B.
        Returns the rows, Q and R.
        """
        (Q, R), p = np.linalg.qr(B), B.shape[2]
        inside = batched.apply(Q.swapaxes(1, 2), self.values)
        squares = self.spare_squares + np.square(self.values - batched.apply(Q, inside)).sum(axis=1)
        counts = self.spare_counts + self.real[:, p:].sum(axis=1)
        return Rows(inside, self.real[:, :p], squares, counts), Q, R


@attrs.frozen(eq=False)
class Bucket(Rows):
    """Rows at their times. A row is the average of c observations, or padding if c = 0.

    It is multiplied by the root of c, so that it has the noise variance of one observation.

    Attributes
    ----------
    times, roots : ndarray of shape (n, m)
    positions : ndarray of shape (n,)
    """

    times: Array
    roots: Array
    positions: Array

    def scaled(self, kernel: Array | float) -> Array:
        """Turn covariances at the times, (..., n, m, m), into those of the rows."""
        return kernel * (self.roots[:, :, None] * self.roots[:, None, :])


def buckets(sample: Sample, most: int | None) -> list[Bucket]:
    """Group the subjects, in order. Those with more than `most` visits are averaged in runs."""
    return _grouped(sample, most if most is not None and most < max(sample.visits) else None)


@shared
def _grouped(sample: Sample, most: int | None) -> list[Bucket]:
    pieces = (bucket_of(block, most) for block in sample.blocks)
    return [joined(group) for group in _groups(pieces)]


def over_buckets(
    sample: Sample, statistics: Callable[[Bucket], tuple[Any, ...]]
) -> tuple[Any, ...]:
    """Add up a tuple of statistics over buckets of at most `RUNS` rows, wherever the sample is."""
    if sample.in_memory and len(sample) <= _JOINED:
        return reduce(add, map(statistics, buckets(sample, RUNS)), ())
    return sample.reduce(lambda block: statistics(bucket_of(block, RUNS)))


def bucket_of(block: Block, most: int | None) -> Bucket:
    """The subjects of one block, averaged in runs if they have more than `most` visits."""
    return plain(block) if most is None or block.visits <= most else _averaged(block, most)


def plain(block: Block) -> Bucket:
    """The block as it is."""
    ones, none = np.ones_like(block.times), np.zeros(len(block))
    return Bucket(block.values, ones, none, none, block.times, ones, block.positions)


def _averaged(block: Block, runs: int) -> Bucket:
    # The first and the last visit stand alone. An average would hide the ends from the fit.
    inner = 1 + np.arange(runs - 2) * (block.visits - 2) // (runs - 2)
    starts = np.concatenate([[0], inner, [block.visits - 1]])
    sizes = np.diff(starts, append=block.visits)

    def total(x: Array) -> Array:
        return np.add.reduceat(x, starts, axis=1)

    times, values = total(block.times) / sizes, total(block.values) / sizes
    dt, dy = block.times - times.repeat(sizes, axis=1), block.values - values.repeat(sizes, axis=1)
    # The slope within a run belongs to the curve, and must not pass for noise.
    sloped = (spread := total(dt * dt)) > 1e-20
    slope_squares = sloped * total(dt * dy) ** 2 / np.maximum(spread, 1e-20)
    squares = np.maximum(total(dy * dy) - slope_squares, 0).sum(axis=1)
    roots = np.broadcast_to(np.sqrt(sizes), times.shape)
    counts = (sizes - 1.0 - sloped).sum(axis=1)
    return Bucket(
        values * roots, np.ones_like(times), squares, counts, times, roots, block.positions
    )


def _groups(pieces: Iterator[Bucket]) -> Iterator[list[Bucket]]:
    group: list[Bucket] = []
    subjects = entries = 0
    for piece in pieces:
        n, m = piece.times.shape
        if group and (subjects * m * m - entries > _PADDING or (subjects + n) * m * m > _ENTRIES):
            yield group
            group, subjects, entries = [], 0, 0
        group.append(piece)
        subjects, entries = subjects + n, entries + n * m * m
    yield group


def joined(group: list[Bucket]) -> Bucket:
    """One bucket, padded to the rows of the last."""

    def join(arrays: tuple[Array, ...]) -> Array:
        if arrays[0].ndim == 1:
            return np.concatenate(arrays)
        padded, start = np.zeros((sum(map(len, arrays)), arrays[-1].shape[1])), 0
        for array in arrays:
            padded[start : start + len(array), : array.shape[1]] = array
            start += len(array)
        return padded

    fields = (attrs.astuple(piece, recurse=False) for piece in group)
    return Bucket(*map(join, zip(*fields, strict=True)))
