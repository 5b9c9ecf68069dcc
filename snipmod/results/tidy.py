"""Tidy tables, in the data frame library that the data came from."""

from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.snippets import Snippets
from snipmod.data.units import Units

_BACKENDS = ("pandas", "polars", "pyarrow", "dict")


class Repeated(NamedTuple):
    """A column with `each` value several times in a row, and all of that for several `rounds`.

    Labels and dates are converted once, and only then repeated.
    """

    values: Array
    each: int = 1
    rounds: int = 1

    @property
    def rows(self) -> Array:
        """For each row of the column, the position of its value."""
        shape = self.rounds, len(self.values), self.each
        return np.broadcast_to(np.arange(len(self.values))[:, None], shape).flatten()


def crossed(outer: Array, inner: Array) -> tuple[Repeated, Repeated]:
    """Two columns with all combinations, in the order of a flattened matrix (outer, inner)."""
    return Repeated(outer, each=len(inner)), Repeated(inner, rounds=len(outer))


def covariates(data: Snippets, each: int = 1) -> list[tuple[str, Repeated]]:
    """A column for each covariate and any clusters, with so many rows for `each` subject."""
    columns = [*data.covariates.items()]
    columns += [] if data.clusters is None else [("cluster", data.clusters)]
    return [(name, Repeated(column, each)) for name, column in columns]


def as_times(units: Units, t: Any) -> Array:
    """The times as a vector in the user's terms; by default 101 that span the domain."""
    if t is None:
        return units.from_unit(np.linspace(0, 1, 101))
    units.to_unit(t)  # refuses times outside the domain
    return units.axis.decode(np.atleast_1d(units.axis.encode(t)).copy())


def frame(
    keys: Iterable[tuple[str, Array | Repeated]],
    results: Mapping[str, Any],
    backend: str | None,
    usual: str | None,
) -> Any:
    """Build a table with `backend`, or else with the data's `usual` one.

    The `keys` carry the user's names. A later column of the same name gets an underscore.
    """
    if backend is None and usual is None:
        backend = "dict"
    elif backend is None:
        # The name may come from a file, so only these few are ever imported.
        backend = usual if usual in _BACKENDS else "pandas"
    if backend not in _BACKENDS:
        raise ValueError(f"backend must be one of {', '.join(_BACKENDS)}, not {backend!r}.")
    columns: dict[str, Any] = {}
    library = None if backend == "dict" else _library(backend)
    for name, column in [*keys, *results.items()]:
        while name in columns:
            name += "_"
        repeated = column if isinstance(column, Repeated) else Repeated(column)
        columns[name] = _column(backend, library, repeated.values, repeated.rows)
    if library is None:
        return columns
    if backend == "pandas":
        return library.DataFrame(columns, copy=False)
    return library.table(columns) if backend == "pyarrow" else library.DataFrame(columns)


def by_subject(data: Snippets, values: Array, names: Any) -> Any:
    """A pandas frame whose columns have these `names`, or a series of one, indexed by subject.

    The `values` have a row for each subject or, if there are more, for each observation.
    """
    pandas, rows = _library("pandas"), np.arange(len(data))
    rows = rows if len(values) == len(data) else rows.repeat(data.counts)
    labels = _column("pandas", pandas, data.subjects, rows)
    index = pandas.Index(labels, name=data.names.subject, tupleize_cols=False)
    if values.ndim == 1:
        return pandas.Series(values, index, name=names)
    return pandas.DataFrame(values, index, names, copy=False)


def lazy_backend(backend: str | None) -> str:
    """The library of the partitions of a Dask frame. Any other is refused."""
    if backend not in (None, "pandas"):
        raise ValueError(
            f"Partitioned data give a Dask frame, so backend cannot be {backend!r}. Leave it out, "
            "and convert what the frame's compute() returns."
        )
    return "pandas"


def _library(backend: str) -> Any:
    try:
        return import_module(backend)
    except ImportError as error:
        raise ImportError(
            f"This table would be built with {backend}, which could not be imported. Install it, "
            'or pass backend="dict" for a dict of columns.'
        ) from error


def _column(backend: str, library: Any, values: Array, rows: Array) -> Any:
    if backend == "dict":
        return values[rows]
    cells = values.tolist() if values.dtype == object else values
    # Left alone, the libraries would turn the labels 7 and "7", or 1 and 2.5, into one type.
    kinds = {str if isinstance(x, str) else type(x) for x in cells} if cells is not values else ()
    mixed = len(kinds) > 1
    if backend == "pandas":
        return library.Series(cells, dtype=object if mixed else None, copy=False).array.take(rows)
    if values.dtype.kind in "mM" and np.datetime_data(values.dtype)[0] in ("s", "m", "h"):
        cells = values.astype(f"{values.dtype.kind}8[us]")
    if backend == "polars":
        opaque = mixed or tuple in kinds
        return library.Series(cells, dtype=library.Object if opaque else None).gather(rows)
    try:
        if not mixed:
            return library.array(cells).take(rows)
    except (TypeError, ValueError, OverflowError):
        pass
    raise TypeError('pyarrow has no one type for these subject labels. Use backend="pandas".')
