"""Numbers as they are written with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Sequence, Set
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from snipmod.arrays import Array
from snipmod.io.columns import Column

_SPACES = " \u00a0\u202f\u2009'\u2019"  # what may group thousands under either mark
_MINUS = "\N{MINUS SIGN}\N{EN DASH}"


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = (
        rf"[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})+|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    )
    digits = rf"(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[-+{_MINUS}]?(?:{digits})(?:[eE][-+]?\d+)?")


# A number among the user's `missing`, as Python writes it: 1e20 has become "1e+20".
_CODE = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?")
_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {
    mark: str.maketrans(mark + _MINUS, ".--", other + _SPACES)
    for mark, other in [(".", ","), (",", ".")]
}


class Marks(NamedTuple):
    """What is known of a file's decimal mark, beside what a column itself shows."""

    given: str | None
    likely: str | None


def is_number(cell: Any) -> bool:
    """Whether `cell` is a number under either decimal mark."""
    return any(_fits(cell, mark) for mark in _PATTERNS)


def decimal_marks(columns: Sequence[Column], decimal: str | None, delimiter: str | None) -> Marks:
    """Gather the evidence that settles a column of numbers such as 1.234."""
    shown = {_witness(column)[0] for column in columns} - {None} if decimal is None else set()
    if len(shown) == 1:
        return Marks(decimal, shown.pop())
    # Those who write decimal commas separate their cells by something else.
    commas = any(isinstance(c, str) and "," in c for column in columns for c in column.distinct)
    return Marks(decimal, "." if delimiter in (",", " ") and not commas else None)


def parse(column: Column, marks: Marks, missing: Set[str]) -> Array:
    """Convert a column to floats, with NaN for missing cells and for numbers among `missing`."""
    shown, witness = _witness(column)
    mark = marks.given or shown or marks.likely
    result = _ungrouped(column, mark) if mark else None
    if result is None:
        result = _cell_by_cell(column, mark, marks.given, witness)
    codes = [float(code) for code in missing if _CODE.fullmatch(code)]
    result[np.isin(result, codes)] = np.nan
    return result


def _ungrouped(column: Column, mark: str) -> Array | None:
    """Convert the usual column, all text of digits and one mark, at once; None for any other."""
    with suppress(TypeError, ValueError):
        text = "|".join(["" if cell is None else cell for cell in column.cells])
        if not re.search(f"[^-+0-9eE|{mark}]", text):
            cells = text.replace(mark, ".").split("|")
            numbers = np.array([float(cell or "nan") for cell in cells])
            if len(cells) == len(column.cells) and not np.isinf(numbers).any():
                return numbers
    return None


def _cell_by_cell(column: Column, mark: str | None, given: str | None, witness: Any) -> Array:
    numbers: dict[Any, float] = {None: math.nan}
    for cell in column.distinct:
        if not _fits(cell, mark or "."):
            raise _not_a_number(column, cell, given, witness)
        numbers[cell] = number = _value(cell, mark or ".")
        if mark is None and number != _value(cell, ","):
            raise ValueError(
                f"{column.locate(cell)}, which is {number:g} with decimal='.' and "
                f"{_value(cell, ','):g} with decimal=','. Give one of the two."
            )
        if math.isinf(number):
            raise ValueError(f"{column.locate(cell)}, which is too large for a number.")
    return np.fromiter(map(numbers.__getitem__, column.cells), np.float64, len(column.cells))


def _fits(cell: Any, mark: str) -> bool:
    if isinstance(cell, str):
        return _PATTERNS[mark].fullmatch(cell) is not None
    return isinstance(cell, int | float)


def _value(cell: Any, mark: str) -> float:
    return float(cell.translate(_TO_PYTHON[mark]) if isinstance(cell, str) else cell)


def _witness(column: Column) -> tuple[str | None, Any]:
    """The decimal mark that the first cell with only one reading shows, and that cell."""
    for cell in column.distinct:
        if (point := _fits(cell, ".")) != _fits(cell, ","):
            return "." if point else ",", cell
    return None, None


def _not_a_number(column: Column, cell: Any, given: str | None, witness: Any) -> ValueError:
    if not is_number(cell):
        remedy = (
            f", or give missing=[{cell[:60]!r}] to drop such rows" if isinstance(cell, str) else ""
        )
        return ValueError(f"{column.locate(cell)}, which is not a number. Correct it{remedy}.")
    if given:
        return ValueError(f"{column.locate(cell)}, which is not a number with decimal={given!r}.")
    return ValueError(
        f"{column.locate(cell)}, but an earlier cell, {witness!r}, has the other decimal mark. "
        "Correct one of them; decimal= finds the cells that differ from the mark you give."
    )
