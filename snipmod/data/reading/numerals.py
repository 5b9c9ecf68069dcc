"""Numbers as they are written with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterator, Sequence, Set
from typing import Any, NamedTuple

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.reading.columns import Column, codes_among

_SPACES = " \u00a0\u202f\u2009'\u2019"  # what may group thousands under either mark
_MINUS = "\N{MINUS SIGN}\N{EN DASH}"


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = (
        rf"[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})+|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    )
    digits = rf"(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[-+{_MINUS}]?(?:{digits})(?:[eE][-+]?\d+)?")


# Any cell with a mark, but for those such as 1.234 and 12,345, which fit either reading.
_TELLING = (
    r"[.,](\d{0,2}|\d{4,}|\d*\D.*)$"  # not three digits after it
    r"|(^|\D)(0\d*|\d{4,})?[.,]|\d[^.,\d].*[.,]"  # or no group of thousands before it
)
_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {
    mark: str.maketrans(mark + _MINUS, ".--", other + _SPACES)
    for mark, other in [(".", ","), (",", ".")]
}


def is_number(cell: Any) -> bool:
    """Whether `cell` is a number under either decimal mark."""
    return any(_fits(cell, mark) for mark in _PATTERNS)


class Mark(NamedTuple):
    """A column's decimal mark if it is known, whether it was given, and the cell that shows it."""

    sign: str | None
    given: bool = False
    witness: Any = None


def decimal_marks(
    columns: Sequence[Column], decimal: str | None, delimiter: str | None
) -> list[Mark]:
    """Each column's mark: the one given, or that it shows, or else that the file suggests."""
    if decimal:
        return [Mark(decimal, given=True)] * len(columns)
    marks = list(map(_shown, columns))
    shown = {mark.sign for mark in marks} - {None}
    likely = None
    if len(shown) == 1:
        likely = shown.pop()
    # Those who write decimal commas separate their cells by something else.
    elif delimiter in (",", " ") and not any(column.texts(",") for column in columns):
        likely = "."
    return [mark if mark.sign else Mark(likely) for mark in marks]


def parse(column: Column, mark: Mark, missing: Set[str], remedy: str | None = None) -> Array:
    """Convert a column to floats, with NaN for missing cells and for numbers among `missing`.

    The `remedy` is the advice for a cell that is no number, if its row cannot just be dropped.
    """
    if mark.sign is None and column.texts("[.,]"):
        result = np.full(len(column), np.nan)
    else:
        result = column.numbers(mark.sign or ".")
    rest = ~np.isfinite(result)
    result[rest] = _cell_by_cell(column.take(rest), mark, remedy)
    result[np.isin(result, codes_among(missing))] = np.nan
    return result


def _cell_by_cell(column: Column, mark: Mark, remedy: str | None) -> Array:
    numbers: dict[Any, float] = {None: math.nan}
    for cell in column.distinct:
        if not _fits(cell, mark.sign or "."):
            raise _not_a_number(column, cell, mark, remedy)
        numbers[cell] = number = _value(cell, mark.sign or ".")
        if mark.sign is None and number != _value(cell, ","):
            raise ValueError(
                f"{column.locate(cell)}, which is {number:g} with decimal='.' and "
                f"{_value(cell, ','):g} with decimal=','. Give one of the two."
            )
        if math.isinf(number):
            raise ValueError(f"{column.locate(cell)}, which is too large for a number.")
    cells, codes = column.encoded
    return np.array([numbers[cell] for cell in cells])[codes]


def _fits(cell: Any, mark: str) -> bool:
    if isinstance(cell, str):
        return _PATTERNS[mark].fullmatch(cell) is not None
    return isinstance(cell, int | float)


def _value(cell: Any, mark: str) -> float:
    return float(cell.translate(_TO_PYTHON[mark]) if isinstance(cell, str) else cell)


def _shown(column: Column) -> Mark:
    """The decimal mark that the first cell with only one reading shows."""

    def candidates() -> Iterator[Any]:
        yield from column.sample
        yield from column.texts(_TELLING)

    for cell in candidates():
        if (point := _fits(cell, ".")) != _fits(cell, ","):
            return Mark("." if point else ",", witness=cell)
    return Mark(None)


def _not_a_number(column: Column, cell: Any, mark: Mark, remedy: str | None) -> ValueError:
    if not is_number(cell):
        if remedy is None and isinstance(cell, str):
            listed = f"give missing=[{cell!r}]" if len(cell) <= 60 else "list it in missing="
            remedy = f"Correct it, or {listed} to drop such rows."
        return ValueError(
            f"{column.locate(cell)}, which is not a number. {remedy or 'Correct it.'}"
        )
    if mark.given:
        return ValueError(
            f"{column.locate(cell)}, which is not a number with decimal={mark.sign!r}."
        )
    return ValueError(
        f"{column.locate(cell)}, but an earlier cell, {mark.witness!r}, has the other decimal "
        "mark. Correct one of them; decimal= finds the cells that differ from the one you give."
    )
