"""Where the blocks of partitioned data wait between passes, and how a pass is run."""

import pickle
import tempfile
from collections.abc import Callable, Sequence
from functools import partial, reduce
from pathlib import Path
from typing import Any, Self, TypeVar

import attrs
import dask
import dask.threaded
from dask.base import get_scheduler
from dask.delayed import Delayed

from snipmod.data.sample import Block

T = TypeVar("T")

# How many results one task merges.
_FAN_IN = 16


@attrs.frozen(eq=False)
class Part:
    """The blocks of one partition, and how many of its subjects had no complete observation."""

    blocks: tuple[Block, ...]
    lost: int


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
        task = dask.delayed(partial(_apply, function), traverse=False)
        return merged(list(map(task, self.parts)), merge).compute(scheduler=self.scheduler)


def merged(results: Sequence[Delayed], merge: Callable[[T, T], T]) -> Delayed:
    """Merge results as a tree, in an order that does not depend on which is ready first."""
    task = dask.delayed(partial(reduce, merge), traverse=False)
    while len(results) > 1:
        results = [task(results[k : k + _FAN_IN]) for k in range(0, len(results), _FAN_IN)]
    return results[0]


def _apply(function: Callable[[Part], T], part: bytes) -> T:
    return function(pickle.loads(part))
