"""Folds that depend on what was observed, and not on the order, the labels or the units."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from snipmod._numerics.arrays import Array

#: Up to this many subjects, folds are made equal in size. With more, chance does nearly as well.
BALANCED = 2000

# Keys that are closer than this are those of the same data, but for rounding.
_ROUNDING = 1e-7


def keys(times: Array, values: Array, offsets: Array) -> Array:
    """Scramble each subject's standardised observations into a number in [0, 1).

    The function oscillates fast enough to be unrelated to anything an estimator sees, yet is
    continuous, so that the rounding from a change of units moves nobody to another fold.
    """
    # The constants are arbitrary, but changing one changes every fold.
    terms = (211.3247 + 97.7183 * times) * (1.6180 + values * values)
    return (np.add.reduceat(terms, offsets[:-1]) + 0.2718) % 1


def balanced_cuts(keys: Array, count: int) -> Array:
    """Cut [0, 1] into at most `count` folds of equal size. Subjects with one key stay together."""
    ordered = np.sort(keys)
    gaps = np.flatnonzero(np.diff(ordered) > _ROUNDING)
    if not len(gaps):
        raise ValueError(
            "Tuning holds out whole subjects, so it needs at least two that differ. With one, "
            "give an Estimator fixed parts and a known mean."
        )
    count = min(count, len(keys))
    wanted = np.arange(1, count) * len(keys) // count - 1
    chosen = np.unique(gaps[np.minimum(np.searchsorted(gaps, wanted), len(gaps) - 1)])
    return np.concatenate([[0], (ordered[chosen] + ordered[chosen + 1]) / 2, [1]])


def cluster_numbers(totals: Array) -> tuple[Array, Array]:
    """Number the clusters from 0 by what was observed, given the sum of each one's keys.

    Returns the number of each, and that of its original: the first that has the same data.
    """
    order = np.argsort(totals % 1, kind="stable")
    ranks, differs = np.arange(len(order)), np.diff(totals[order] % 1, prepend=-1) > _ROUNDING
    numbers = np.argsort(order)
    return numbers, np.maximum.accumulate(ranks * differs)[numbers]


def cluster_cuts(originals: Array, sizes: Array, count: int) -> Array:
    """Cut between clusters, into at most `count` folds with about as many subjects each.

    A cluster too large for a fold counts as one full fold, and the others share the remaining ones.
    """
    count, largest = min(count, len(sizes)), np.sort(sizes)[::-1]
    others = sizes.sum() - (np.cumsum(largest) - largest)[:count]
    full = np.min(others / np.arange(count, 0, -1))
    weights = np.minimum(sizes / full, 1)
    # A cluster goes where its middle lies. The nudge sends those on a border all the same way.
    folds = np.floor(np.cumsum(weights) - weights / 2 + _ROUNDING)
    return np.concatenate([[0.0], originals[1:][np.diff(folds) > 0], [originals[-1] + 1]])


def numbers(keys: Array, cuts: Array) -> Array:
    """The fold of each key, counting from 0."""
    return np.searchsorted(cuts[1:-1], keys, "right")


def slices(keys: Array, cuts: Array) -> Iterator[tuple[int, slice]]:
    """Each fold that has members among the sorted `keys`, with the rows that they take up."""
    edges = np.searchsorted(keys, cuts).tolist()
    return ((fold, slice(a, b)) for fold, (a, b) in enumerate(pairwise(edges)) if a < b)
