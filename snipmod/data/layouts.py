"""The ways people lay out snippets (lists, long, wide, scikit-fda), each brought to flat rows."""

import datetime as dt
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import suppress
from itertools import chain, compress
from typing import Any

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._runtime import limits
from snipmod.data import frames
from snipmod.data.axis import TimeAxis
from snipmod.data.cells import as_array, as_list, as_numbers, check_size, in_column
from snipmod.data.clusters import clusters_for, is_name
from snipmod.data.covariates import are_names, column_names, for_subjects
from snipmod.data.frames import column_zone, unwrapped
from snipmod.data.labels import as_labels, blanks, group, listing, one_each, warn_blank
from snipmod.data.observations import Rows
from snipmod.exceptions import DataWarning

# Cells of a wide table that are looked at together.
_BLOCK = 2**20


def from_lists(
    times: Any, values: Any, subjects: Any, covariates: Any = None, cluster: Any = None
) -> Rows:
    """Flatten one sequence of times and one of values per subject."""
    frames.check_aligned(times, values, subjects)
    times, t_counts = _pieces(times, "times")
    values, counts = _pieces(values, "values")
    if len(times) != len(values):
        raise ValueError(
            f"Unequal lengths: there are times for {len(times)} subjects and values for "
            f"{len(values)}. Give both for every subject."
        )
    labels = one_each(subjects, len(counts))
    if (unequal := np.flatnonzero(t_counts != counts)).size:
        i = unequal[0]
        raise ValueError(
            f"Unequal lengths: subject {listing(labels[i : i + 1])} has {t_counts[i]} times and "
            f"{counts[i]} values. Give one value for each time."
        )
    if not counts.all():  # an empty array is of floats, and would not join dates
        times, values = list(compress(times, counts)), list(compress(values, counts))
    if _any_zoned(times):  # joining first would lose the time zone
        axis = TimeAxis.of(times[0])
        t = np.concatenate(list(map(axis.encode, times)))
    else:
        t, axis = _encode(_join(times, "times"))
    y = _vector(as_numbers(_join(values, "values"), "values"))
    described = for_subjects(covariates, labels), clusters_for(cluster, labels)
    return Rows(labels, counts, t, y, axis).described(*described)


def from_long(
    subject: Any,
    time: Any,
    value: Any,
    names: Sequence[Any] = (None,) * 3,
    covariates: Any = None,
    cluster: Any = None,
) -> Rows:
    """Group three columns of one row per observation. Errors give their `names`, if any."""
    frames.check_aligned(subject, time, value)
    with in_column(names[0]):
        if isinstance(subject, Mapping | set | frozenset):
            raise TypeError(
                f"The labels must be a sequence with one for each row, not a "
                f"{type(subject).__name__}. From pandas, give the frame itself."
            )
        labels = as_labels(subject)
    with in_column(names[1]):
        t, axis = _encode(time)
    with in_column(names[2]):
        y = _vector(as_numbers(value, "values"))
    if not len(labels) == len(t) == len(y):
        raise ValueError(
            f"Unequal lengths: {len(labels)} subject labels, {len(t)} times and {len(y)} values. "
            "Give one of each for every observation."
        )
    with in_column(names[0]):
        labels, codes = group(labels)
    warn_blank(blanks(labels))
    described = for_subjects(covariates, labels, codes), clusters_for(cluster, labels, codes)
    return Rows.grouped(labels, codes, t, y, axis, *described)


def from_wide(
    matrix: Any, times: Any, subjects: Any, covariates: Any = None, cluster: Any = None
) -> Rows:
    """Collect the observed cells of a table with a row per subject and a column per time."""
    name, header = None, []
    if frames.is_frame(matrix := unwrapped(matrix)):
        columns = frames.read_columns(matrix)
        if isinstance(subjects, str):
            name, subjects = subjects, frames.read_columns(matrix, [subjects])[subjects]
            columns.pop(name, None)
        elif subjects is None and frames.is_pandas(matrix):
            subjects = matrix.index
        if covariates is not None and are_names(covariates):
            named = frames.read_columns(matrix, column_names(covariates, [name]))
            covariates = {key: _unindexed(columns.pop(key, cells)) for key, cells in named.items()}
        if is_name(cluster):
            key, cluster = cluster, _unindexed(frames.read_columns(matrix, [cluster])[cluster])
            columns.pop(key, None)
        frames.check_aligned(subjects, *columns.values())
        header = list(columns)
        times = _times_from_header(header) if times is None else times
        matrix = _stacked(columns)
    elif times is None:
        raise TypeError("A matrix has no column names to take the times from. Give `times`.")
    t, axis = _encode(times)
    _check_order(header, t, axis)
    counts, t, y = _observed(matrix, t)
    with in_column(name):
        labels = one_each(subjects, len(counts))
    described = for_subjects(covariates, labels), clusters_for(cluster, labels)
    return Rows(labels, counts, t, y, axis).described(*described)


def from_fdata(fdata: Any, covariates: Any = None, cluster: Any = None) -> Rows:
    """Unpack scikit-fda's FDataIrregular or FDataGrid."""
    if not hasattr(fdata, "start_indices") and not hasattr(fdata, "data_matrix"):
        raise TypeError(
            f"Expected scikit-fda's FDataIrregular or FDataGrid, not {type(fdata).__name__}. "
            "Convert an FDataBasis with its to_grid method."
        )
    if (fdata.dim_domain, fdata.dim_codomain) != (1, 1):
        raise ValueError(
            f"Snippets are curves with one argument and one value, but these have "
            f"{fdata.dim_domain} and {fdata.dim_codomain}."
        )
    named = any(name is not None for name in fdata.sample_names)
    subjects = fdata.sample_names if named else None
    if not hasattr(fdata, "start_indices"):
        matrix, times = fdata.data_matrix[..., 0], fdata.grid_points[0]
        return from_wide(matrix, times, subjects, covariates, cluster)
    counts = np.diff(fdata.start_indices, append=len(fdata.points))
    t, y = as_numbers(fdata.points[:, 0], "times"), as_numbers(fdata.values[:, 0], "values")
    rows = Rows(one_each(subjects, len(counts)), counts, t.copy(), y.copy(), TimeAxis())
    labels = rows.subjects
    return rows.described(for_subjects(covariates, labels), clusters_for(cluster, labels))


def _unindexed(column: Any) -> Any:
    """A table's own column goes with its rows, whatever its index says."""
    return column.array if hasattr(type(column), "iloc") else column


def _pieces(nested: Any, what: str) -> tuple[list[Any], Array]:
    advice = f"The {what} must be a list with one sequence for each subject"
    if frames.is_frame(nested) or isinstance(nested, str) or not isinstance(nested, Iterable):
        hint = f" Give list({what}.values())." if isinstance(nested, Mapping) else ""
        raise TypeError(f"{advice}, not {type(nested).__name__}.{hint}")
    pieces = as_list(unwrapped(nested), what)
    pieces = [() if piece is None else piece for piece in pieces]  # a null in a column of lists
    try:
        counts = np.fromiter(map(len, pieces), np.int64, len(pieces))
    except TypeError:
        odd = next((piece for piece in pieces if not isinstance(piece, Sized)), pieces[0])
        raise TypeError(
            f"{advice}, but hold {odd!r}. For flat columns, use Snippets.from_arrays."
        ) from None
    check_size(int(counts.sum(dtype=float)), what)
    return pieces, counts


def _any_zoned(pieces: list[Any]) -> bool:
    if set(map(type, pieces)) <= {list, tuple, np.ndarray}:
        return False
    return any(column_zone(piece) is not None for piece in pieces)


def _join(pieces: list[Any], what: str) -> Array:
    types = set(map(type, pieces))
    if types <= {list, tuple}:  # far quicker than making an array of each
        return as_array(list(chain.from_iterable(pieces)), what)
    if types != {np.ndarray}:
        pieces = [as_array(piece, what) for piece in pieces]
    try:
        joined = np.concatenate(pieces)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"The {what} of every subject must be a one-dimensional sequence of the same kind "
            f"({error})."
        ) from error
    if joined.dtype.kind in "mUS" and len({piece.dtype.kind for piece in pieces}) > 1:
        # numpy would take the numbers among them for durations or for text.
        return np.fromiter(chain.from_iterable(pieces), object, len(joined))
    return joined


def _encode(times: Any) -> tuple[Array, TimeAxis]:
    if column_zone(times) is None:
        times = as_array(times, "times")
    axis = TimeAxis.of(times)
    return _vector(axis.encode(times)), axis


def _vector(array: Array) -> Array:
    if array.ndim != 1:
        raise ValueError(
            f"Times and values must be one-dimensional, but an array has shape {array.shape}."
        )
    return array


def _stacked(columns: dict[Any, Any]) -> Array:
    """The columns of a frame side by side, as numbers."""
    height = limits.size_of(next(iter(columns.values()), ()))
    _check_cells(height * len(columns))
    matrix = limits.allocate("The table", len(columns), height)
    for row, (name, column) in zip(matrix, columns.items(), strict=True):
        numbers = as_numbers(column, f"values of column {name!r}")
        if numbers.shape != row.shape:
            raise ValueError(
                f"The columns do not form a rectangular table: column {name!r} has shape "
                f"{numbers.shape}, and the first has {height} rows."
            )
        row[:] = numbers
    return matrix.T


def _observed(matrix: Any, t: Array) -> tuple[Array, Array, Array]:
    """The number of cells that are not missing in each row, and their times and values."""
    _check_cells(limits.size_of(matrix))
    if not (isinstance(matrix, np.ndarray) and matrix.dtype.kind in "biuf"):
        matrix = as_numbers(matrix, "values")
    if matrix.ndim != 2 or matrix.shape[1] != len(t):
        raise ValueError(
            f"The matrix has shape {matrix.shape}, but there are {len(t)} times. It needs one row "
            "for each subject and one column for each time."
        )

    def blocks() -> Iterator[tuple[Array, Array]]:
        step = max(1, _BLOCK // max(len(t), 1))
        for start in range(0, len(matrix) or 1, step):
            values = as_numbers(matrix[start : start + step], "values")
            yield values, ~np.isnan(values)

    check_size(len(matrix), "subjects")
    counts = np.concatenate([np.count_nonzero(seen, axis=1) for _, seen in blocks()])
    check_size(int(counts.sum()), "observations")
    times = np.concatenate([np.broadcast_to(t, seen.shape)[seen] for _, seen in blocks()])
    return counts, times, np.concatenate([values[seen] for values, seen in blocks()])


def _times_from_header(names: list[Any]) -> list[Any]:
    """Read the names of the columns as times."""
    with suppress(ValueError):
        if all(isinstance(name, str) and name.count("-") > 1 for name in names):
            return list(map(dt.datetime.fromisoformat, names))
    try:
        return [float(name) if isinstance(name, str) else name for name in names]
    except ValueError as error:
        raise ValueError(
            f"The column names are not all times ({error}). Give `times`, and if a column holds "
            "the labels, its name as `subjects`."
        ) from None


def _check_order(names: list[Any], t: Array, axis: TimeAxis) -> None:
    """Warn if the columns are named for the times `t`, but do not come in their order."""
    try:
        named = axis.encode(_times_from_header(names))
    except (TypeError, ValueError):  # the names are not times
        return
    if names == list(range(len(names))) or np.array_equal(named, t):
        return
    if np.array_equal(np.sort(named), np.sort(t)):
        warnings.warn(
            "The columns are named for the same times as `times`, in another order, and are paired "
            "with `times` by position. If the names are right, put the columns in that order.",
            DataWarning,
            stacklevel=4,
        )


def _check_cells(count: int) -> None:
    advice = "Give only the observed ones, to Snippets.from_arrays."
    limits.check("The wide table has", count, "cells", limits.RESULT_SIZE, advice)
