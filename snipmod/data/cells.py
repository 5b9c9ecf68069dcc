"""Numbers and missing values, however the user's library spells them."""

from collections.abc import Iterable, Iterator, Sized
from contextlib import AbstractContextManager, contextmanager, nullcontext
from decimal import Decimal
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._runtime import limits
from snipmod.data.frames import library_of, to_numpy

_PLAIN = {int, float, np.float64, str, list, tuple, type(None)}


def is_missing(cell: Any) -> bool:
    """Whether `cell` is None, NaN, NaT, masked or pandas' NA."""
    if cell is None or cell is np.ma.masked:
        return True
    try:
        return bool(cell != cell)
    except TypeError:  # pandas' NA has no truth value
        return True
    except ValueError:  # nor has an array
        return False


@contextmanager
def reworded(before: str = "", after: str = "") -> Iterator[None]:
    """Add to the message of any error about the cells, to say where they are."""
    try:
        yield
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{before}{error}{after}") from error.__cause__


def in_column(name: Any) -> AbstractContextManager[None]:
    """Name the column in any error, unless `name` is None."""
    return nullcontext() if name is None else reworded(after=f" This is the column {name!r}.")


def check_size(count: int, what: str) -> None:
    """Refuse more cells than can be worked on in memory."""
    advice = "Give a part at a time or, for data, a Dask frame."
    limits.check(f"The {what} take", count, "cells", limits.INPUT_SIZE, advice)


def as_list(cells: Iterable[Any], what: str) -> list[Any]:
    """Convert to a list of Python's own objects, unless there are too many or there is no end."""
    if isinstance(cells, Sized):
        check_size(limits.size_of(cells) if isinstance(cells, range) else len(cells), what)
        listed = list(cells.to_pylist() if hasattr(cells, "to_pylist") else cells)
    elif len(listed := list(islice(cells, limits.ITERATOR_SIZE + 1))) > limits.ITERATOR_SIZE:
        raise ValueError(
            f"The {what} come from an iterator with more than the limit of "
            f"{limits.ITERATOR_SIZE:,}. If it has an end, make a list of it."
        )
    if listed and library_of(listed[0]) == "pyarrow":
        return [cell.as_py() if hasattr(cell, "as_py") else cell for cell in listed]
    return listed


def as_array(cells: Any, what: str) -> Array:
    """Convert to an array in which masked cells are missing and numbers have not become text."""
    check_size(limits.size_of(cells), what)
    if isinstance(cells, np.ma.MaskedArray):
        if cells.dtype.kind in "mM":
            return np.where(np.ma.getmaskarray(cells), np.array("NaT", cells.dtype), cells.data)
        if cells.dtype.kind in "biuf":
            return np.ma.filled(cells.astype(float), np.nan)
        return np.array(cells.tolist(), dtype=object)
    if library_of(cells) == "scipy":
        raise TypeError(
            f"The {what} are a sparse matrix, whose empty cells could be zeros or missing. If they "
            "are zeros, give its toarray(). If missing, give the rows, times and data of its "
            "tocoo() to Snippets.from_arrays."
        )
    types = set(map(type, cells)) if isinstance(cells, list | tuple) else set()
    if str in types and types <= _PLAIN - {list, tuple}:  # numpy would pad each to the longest
        return np.array(cells, dtype=object)
    if not types <= _PLAIN:
        # Put in an array as they are, rows would lose their masks and their nulls.
        cells = [as_array(row, what) if _is_column(row) else row for row in as_list(cells, what)]
    try:
        array = to_numpy(cells)
    except ValueError as error:
        raise ValueError(
            f"The {what} do not form a rectangular array. "
            "For one sequence per subject, use Snippets.from_lists."
        ) from error
    return np.asarray(cells, dtype=object) if array.dtype.kind in "UST" else array


def _is_column(cell: Any) -> bool:
    return hasattr(cell, "__array__") and isinstance(cell, Sized) and getattr(cell, "ndim", 1) > 0


def as_numbers(cells: Any, what: str) -> Array:
    """Convert to float64, with NaN for what is missing; `what` names the cells in errors."""
    array = as_array(cells, what)
    if array.dtype.kind in "biuf":
        return array.astype(np.float64, copy=False)
    if array.dtype != object:
        raise TypeError(f"The {what} must be real numbers, but have type {array.dtype}.")
    numbers = np.full(array.size, np.nan)
    for position, cell in enumerate(array.flat):
        # numpy counts its durations among the integers.
        if isinstance(cell, Real | Decimal | np.bool_) and not isinstance(cell, np.timedelta64):
            numbers[position] = cell
        elif not is_missing(cell):
            raise TypeError(
                f"The {what} must be numbers, but hold {cell!r} ({type(cell).__name__}) at "
                f"position {position}. Convert them first, with NaN or None for what is missing."
            )
    return numbers.reshape(array.shape)


def read_only(array: Array) -> Array:
    """Return a copy that nobody can write to, or `array` itself if it already is one."""
    if array.flags.writeable or not array.flags.owndata:
        array = array.copy()
        array.flags.writeable = False
    return array
