"""Clusters that are spread over partitions, and must have the same number in each."""

import pickle
from functools import partial
from typing import Any

import dask
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.clusters import numbered
from snipmod.data.folds import cluster_numbers
from snipmod.data.partitioned.sample import Store
from snipmod.data.partitioned.subjects import LabelledPart
from snipmod.data.sample import ClusterCensus, add


def renumbered(store: Store) -> tuple[Store, ClusterCensus]:
    """The parts with their clusters numbered as they would be in memory, and those clusters."""
    (parts,) = store.reduce(_totals, add)
    labels, sizes, totals = map(np.concatenate, zip(*parts, strict=True))
    codes = numbered(labels)[1]
    numbers, originals = cluster_numbers(np.bincount(codes, totals))
    # Each part is sent only its own clusters, as there may be millions.
    pairs = zip(numbers[codes].tolist(), originals[codes].tolist(), strict=True)
    tables = [{label: next(pairs) for label in own} for own, _, _ in parts]
    tasks = (dask.delayed(partial(_renumber, table), traverse=False) for table in tables)
    store = Store.of([task(part) for task, part in zip(tasks, store.parts, strict=True)])
    order, sizes = np.argsort(numbers), np.bincount(codes, sizes).astype(np.int64)
    return store, ClusterCensus(numbers[order], originals[order], sizes[order])


def _totals(part: Any) -> tuple[list[tuple[Array, Array, Array]]]:
    return ([part.cluster_totals()],)


def _renumber(table: dict[Any, tuple[int, int]], part: bytes) -> LabelledPart:
    return pickle.loads(part).renumbered(table)
