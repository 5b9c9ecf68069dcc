"""A partition's subjects as the user gave them, from the standardised blocks that a fit reads."""

import pickle
import zlib
from collections.abc import Mapping
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd

from snipmod._numerics.arrays import Array
from snipmod.data.clusters import numbered
from snipmod.data.observations import Observations, offsets_of
from snipmod.data.partitioned.sample import Part
from snipmod.data.partitioned.survey import grouped, unpacked
from snipmod.data.sample import Block, blocks_of
from snipmod.data.units import Units

#: The column that carries the labels themselves, where the shuffle goes by their spelling.
LABEL = "label"


@attrs.frozen(eq=False)
class LabelledPart(Part):
    """A part that can give its subjects back.

    What no fit needs stays compressed: the labels, and what standardising rounded off the times and
    values. Without that, a table of results could not be joined to the user's on the times.
    """

    _rest: bytes = b""

    @classmethod
    def of(cls, units: Units, rows: pd.DataFrame) -> Self:
        """From the encoded rows of whole subjects."""
        data = grouped(rows.drop(columns=LABEL, errors="ignore"), units.axis)
        if data is None:
            return cls((), rows["subject"].nunique())
        blocks = tuple(blocks_of(data, units))
        labels = _unpacked(rows, data.subjects) if LABEL in rows else data.subjects
        rounding = [data.times, data.values] - _flattened(blocks, units)[1]
        rest = zlib.compress(pickle.dumps((labels, data.clusters, rounding)), 1)
        return cls(blocks, len(data.dropped_subjects), data.covariates, rest)

    def subjects(self, units: Units, **about: Any) -> Observations | None:
        """The subjects, with these further fields; None if it has none."""
        if not self.blocks:
            return None
        labels, clusters, rounding = pickle.loads(zlib.decompress(self._rest))
        offsets, columns = _flattened(self.blocks, units)
        times, values = columns + rounding
        return Observations(
            times=np.clip(times, *about["interval"]),
            values=values,
            offsets=offsets,
            subjects=labels,
            axis=units.axis,
            covariates=self.covariates,
            clusters=clusters,
            **about,
        )

    def cluster_totals(self) -> tuple[Array, Array, Array]:
        """The labels of its clusters, their sizes in it, and the sums of their subjects' keys."""
        if not self.blocks:
            return np.empty(0, object), np.empty(0), np.empty(0)
        labels, codes = self._clusters()
        codes = np.concatenate([codes[block.positions] for block in self.blocks])
        keys = np.concatenate([block.keys for block in self.blocks])
        return labels, np.bincount(codes), np.bincount(codes, keys)

    def renumbered(self, table: Mapping[Any, tuple[int, int]]) -> Self:
        """The same, with the number and the original that each cluster has among all partitions."""
        if not self.blocks:
            return self
        labels, codes = self._clusters()
        numbers, originals = np.array([table[label] for label in labels], np.int64)[codes].T
        blocks = (
            attrs.evolve(b, clusters=numbers[b.positions], originals=originals[b.positions])
            for b in self.blocks
        )
        return attrs.evolve(self, blocks=tuple(blocks))

    def _clusters(self) -> tuple[Array, Array]:
        return numbered(pickle.loads(zlib.decompress(self._rest))[1])


def _unpacked(rows: pd.DataFrame, spellings: Array) -> Array:
    # Of equal labels, such as 7 and 7.0, the same one is taken in whatever order the rows came.
    pairs = rows[["subject", LABEL]].drop_duplicates().sort_values(LABEL)
    texts = pairs.drop_duplicates("subject").set_index("subject")[LABEL].loc[spellings]
    return unpacked(texts)


def _flattened(blocks: tuple[Block, ...], units: Units) -> tuple[Array, Array]:
    """The subjects' offsets, and their times and values (2, N) back in the user's units."""
    counts = np.empty(sum(map(len, blocks)), int)
    for block in blocks:
        counts[block.positions] = block.visits
    offsets = offsets_of(counts)
    times, values = columns = np.empty((2, offsets[-1]))
    for block in blocks:
        rows = offsets[block.positions, None] + np.arange(block.visits)
        times[rows] = units.low + units.length * block.times
        values[rows] = units.center + units.scale * block.values
    return offsets, columns
