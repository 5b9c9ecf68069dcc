"""A result for the subjects of each partition, which Dask computes when it is asked for."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import attrs
import dask
import dask.dataframe as dd
from dask.delayed import Delayed


@attrs.frozen(eq=False)
class Lazy:
    """What a function makes of the subjects in each partition.

    Attributes
    ----------
    parts : sequence of Delayed
        Each gives a result, or None if the partition has no subject.
    example : object
        The result for one subject. It shows the form of the others, and a wrong argument at once.
    mixed : bool
        Whether the labels have no one type, so that tables must hold them as objects.
    """

    parts: Sequence[Delayed]
    example: Any
    mixed: bool

    def map(self, function: Callable[[Any], Any]) -> "Lazy":
        """What `function` makes of each result."""
        task = dask.delayed(partial(_unless_empty, function), traverse=False)
        return Lazy(list(map(task, self.parts)), function(self.example), self.mixed)

    def frame(self, table: Callable[[Any], Any]) -> Any:
        """The Dask frame or series of the pandas one that `table` makes of each result.

        The labels must be its index, which then has a name, or else its first column.
        """
        tables = self.map(table).map(_with_objects) if self.mixed else self.map(table)
        empty = tables.example.iloc[:0]
        parts = map(dask.delayed(partial(_or_else, empty), traverse=False), tables.parts)
        # Otherwise Dask would turn every label that is an object into text.
        with dask.config.set({"dataframe.convert-string": False}):
            return dd.from_delayed(list(parts), meta=empty, verify_meta=False)

    def compute(self, **options: Any) -> list[Any]:
        """The results of the partitions that have subjects."""
        return [result for result in dask.compute(*self.parts, **options) if result is not None]


def _unless_empty(function: Callable[[Any], Any], result: Any) -> Any:
    return None if result is None else function(result)


def _or_else(empty: Any, table: Any) -> Any:
    return empty if table is None else table


def _with_objects(table: Any) -> Any:
    if table.index.name is None:
        return table.astype({table.columns[0]: object})
    return table.set_axis(table.index.astype(object))
