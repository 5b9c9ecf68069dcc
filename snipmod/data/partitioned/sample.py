"""A sample in Dask partitions: where its blocks wait between passes, and how a pass is run."""

import pickle
import tempfile
from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from itertools import pairwise
from pathlib import Path
from typing import Any, ClassVar, NoReturn, Self, TypeVar

import attrs
import cloudpickle
import dask
import dask.threaded
import numpy as np
from dask.base import get_scheduler
from dask.delayed import Delayed

from snipmod._numerics.arrays import Array
from snipmod.data.coding import Coding
from snipmod.data.covariates import Covariates
from snipmod.data.sample import Block, Sample, Statistics, add, nonempty, select

Change = Callable[[Block], Block]

_REFUSAL = (
    "This needs the subjects in memory, but they are spread over Dask partitions. That rules out "
    "the bootstrap, the posterior, the bounds, and a loss, mean or procedure of your own. Use "
    "built-in parts, or fit a subset that fits in memory."
)

T = TypeVar("T")

# How many results one task merges.
_FAN_IN = 16


@attrs.frozen(eq=False)
class Part:
    """The blocks of one partition, and how many of its subjects had no complete observation.

    The `covariates` are kept as they came, since their coding depends on all partitions.
    """

    blocks: tuple[Block, ...]
    lost: int
    covariates: Covariates = attrs.field(factory=Covariates)

    def coded(self, coding: Coding) -> Self:
        """The same, with each subject's row x in its block."""
        if not (coding and self.blocks):
            return self
        x = coding.encode(self.covariates, np.arange(sum(map(len, self.blocks))))
        blocks = (attrs.evolve(block, covariates=x[block.positions]) for block in self.blocks)
        return attrs.evolve(self, blocks=tuple(blocks))


@attrs.frozen(eq=False)
class Store:
    """Parts that are computed once, and given up when nothing refers to the store any more.

    A cluster keeps them on its workers, which spill to disk as they need. Dask's local schedulers
    cannot spill, so under them the parts are files in a temporary folder.

    Either way a part is kept pickled. Dask then knows its size and moves it as one buffer, whereas
    arrays that it moves itself may arrive unaligned, which scipy's splines refuse.
    """

    parts: Sequence[Delayed]
    scheduler: Any
    folder: tempfile.TemporaryDirectory[str] | None = None
    coding: Coding = attrs.field(factory=Coding)

    @classmethod
    def of(cls, parts: Sequence[Delayed]) -> Self:
        """Compute the parts with the scheduler now in force, which then serves every pass."""
        scheduler = get_scheduler() or dask.threaded.get
        parts = list(map(dask.delayed(pickle.dumps), parts))
        if (client := getattr(scheduler, "__self__", None)) is not None:
            return cls(client.persist(parts), client)
        root = dask.config.get("temporary-directory", None)
        folder = tempfile.TemporaryDirectory(prefix="snipmod-", dir=root)
        paths = [Path(folder.name, str(k)) for k in range(len(parts))]
        dask.compute(*map(dask.delayed(Path.write_bytes), paths, parts), scheduler=scheduler)
        return cls(list(map(dask.delayed(Path.read_bytes), paths)), scheduler, folder)

    def reduce(self, function: Callable[[Part], T], merge: Callable[[T, T], T]) -> T:
        """Make one pass: apply `function` where each part lies, and merge the results."""
        if self.folder is None and self.scheduler.status != "running":
            raise RuntimeError(
                "These data were kept on a Dask cluster whose client is now closed. To fit or "
                "draw them, call Snippets.from_frame again."
            )
        task = dask.delayed(partial(_apply, function, self.coding), traverse=False)
        return merged(list(map(task, self.parts)), merge).compute(scheduler=self.scheduler)


def merged(results: Sequence[Delayed], merge: Callable[[T, T], T]) -> Delayed:
    """Merge results as a tree, in an order that does not depend on which is ready first."""
    task = dask.delayed(partial(reduce, merge), traverse=False)
    while len(results) > 1:
        results = [task(results[k : k + _FAN_IN]) for k in range(0, len(results), _FAN_IN)]
    return results[0]


def _apply(function: Callable[[Part], T], coding: Coding, part: bytes) -> T:
    return function(pickle.loads(part).coded(coding))


@attrs.frozen(eq=False)
class PartitionedSample(Sample):
    """A `Sample` for which `reduce` is a pass over the partitions, and `map` is put off until one.

    It pickles as None: a fit that leaves the process leaves its data behind, as a saved one does.
    """

    in_memory: ClassVar[bool] = False

    store: Store = attrs.field(kw_only=True, repr=False)
    changes: tuple[Change, ...] = attrs.field(default=(), kw_only=True, repr=False)
    # For a side of a split, its totals from a pass that all the sides share.
    shortcut: Callable[[Statistics], tuple[Any, ...]] | None = attrs.field(
        default=None, kw_only=True, repr=False
    )

    @property
    def blocks(self) -> NoReturn:
        """Refused: they may not fit in memory."""
        raise TypeError(_REFUSAL)

    def reduce(self, statistics: Statistics) -> tuple[Any, ...]:
        """Add up a tuple of statistics over the blocks of all partitions."""
        if self.shortcut is not None:
            return nonempty(self.shortcut(statistics))
        return nonempty(self._pass(partial(_total, self.changes, statistics), add))

    def map(self, change: Change, **fields: Any) -> Self:
        """A new sample, whose blocks are changed whenever they are read."""
        return attrs.evolve(self, changes=(*self.changes, change), shortcut=None, **fields)

    def sides(self, cuts: Array) -> list[tuple[Self, Self]]:
        """The sides of each fold. What one of them is asked is gathered for all, in one pass."""
        passes: dict[bytes, list[tuple[Any, ...]]] = {}

        def over(folds: Sequence[int], statistics: Statistics) -> tuple[Any, ...]:
            if (key := cloudpickle.dumps(statistics)) not in passes:
                by_fold = partial(_by_fold, self.changes, statistics, cuts)
                passes[key] = self._pass(by_fold, _add_each)
            return reduce(add, (passes[key][k] for k in folds), ())

        every = range(len(cuts) - 1)
        return [
            (
                attrs.evolve(outside, shortcut=partial(over, [j for j in every if j != k])),
                attrs.evolve(inside, shortcut=partial(over, [k])),
            )
            for k, (outside, inside) in enumerate(super().sides(cuts))
        ]

    def _pass(self, function: Callable[[Part], T], merge: Callable[[T, T], T]) -> T:
        """A part that is lost with its worker is read again from the frame, so each pass counts."""
        count, result = self.store.reduce(partial(_counting, function), partial(_both, merge))
        if count != self.origin:
            raise RuntimeError(
                f"These data had {self.origin:,} subjects, but now have {count:,}. The frame has "
                "changed since it was read, and a worker that held some of its rows was lost."
            )
        return result

    def __reduce__(self) -> tuple[Any, ...]:
        return _nothing, ()


def _nothing() -> None:
    return None


def _counting(function: Callable[[Part], T], part: Part) -> tuple[int, T]:
    return sum(map(len, part.blocks)), function(part)


def _both(merge: Callable[[T, T], T], first: tuple[int, T], second: tuple[int, T]) -> tuple[int, T]:
    return first[0] + second[0], merge(first[1], second[1])


def _changed(changes: Sequence[Change], blocks: Iterable[Block]) -> Iterable[Block]:
    for change in changes:
        blocks = filter(len, map(change, blocks))
    return blocks


def _total(changes: Sequence[Change], statistics: Statistics, part: Part) -> tuple[Any, ...]:
    return reduce(add, map(statistics, _changed(changes, part.blocks)), ())


def _by_fold(
    changes: Sequence[Change], statistics: Statistics, cuts: Array, part: Part
) -> list[tuple[Any, ...]]:
    changed = attrs.evolve(part, blocks=tuple(_changed(changes, part.blocks)))
    folds = (partial(select, low, high, True) for low, high in pairwise(cuts))
    return [_total([fold], statistics, changed) for fold in folds]


def _add_each(first: list[tuple[Any, ...]], second: list[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
    return list(map(add, first, second))
