"""The cells under one heading, whichever kind of file they came from."""

import re
import string
import unicodedata
from collections.abc import Mapping, Set
from contextlib import suppress
from functools import cached_property
from typing import Any, Literal, Self

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.labels import group

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "\\n", "none"}
    | {"nil", "missing", ".", "..", "-", "--", "?", "\N{EN DASH}", "\N{EM DASH}", "#null!"}
    | {"#div/0!", "#value!", "#ref!", "#num!", "#name?"}  # as a workbook's error cells are exported
    | {f".{tag}" for tag in f"{string.ascii_lowercase}_"}  # as Stata and SAS write them
)

# A number among the user's `missing`, as Python writes it: 1e20 has become "1e+20".
_CODE = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf)")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


@attrs.frozen(slots=False, eq=False)
class Column:
    """The cells under one heading, with the rows that they came from.

    Readers interpret the `distinct` cells one by one, and so can say which is at fault. For speed
    they first ask for `integers`, `numbers` or `moments`, which convert at once the cells that
    leave no doubt.

    Attributes
    ----------
    name : str
    rows : ndarray of shape (N,)
        Each cell's row in the file, from 1.
    cells : array of shape (N,)
        Numbers, `datetime64` or `timedelta64` if the file has types; otherwise objects, with None
        for those that are missing.
    zone : str, optional
        The time zone of `datetime64` cells, which are then in UTC.
    declared : {"groups", "text"}, optional
        What the file says that the cells are, whatever they look like.
    labels : mapping
        The value label of each number that has one.
    """

    name: str
    rows: Array
    cells: Any
    zone: str | None = None
    declared: Literal["groups", "text"] | None = None
    labels: Mapping[float, str] = attrs.field(factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def encoded(self) -> tuple[list[Any], Array]:
        """The different cells in order of first appearance, and each row's index among them."""
        cells = self.cells
        if cells.dtype.kind == "f":
            cells = np.where(np.isnan(cells), None, as_written(cells))  # type: ignore[call-overload]
        elif cells.dtype.kind in "mM":  # in other units, Python's objects might be integers
            cells = cells.astype(f"{cells.dtype.kind}8[us]")
        return encode(cells.tolist())

    @cached_property
    def distinct(self) -> list[Any]:
        """The different cells that are not missing."""
        return [cell for cell in self.encoded[0] if cell is not None]

    @cached_property
    def sample(self) -> list[Any]:
        """The first few of the `distinct` cells, without the work of finding them all."""
        return self.take(slice(1000)).distinct or self.distinct[:1000]

    def cell(self, position: int) -> Any:
        """The cell at one position, from 0."""
        return self.take(slice(position, position + 1)).encoded[0][0]

    def take(self, chosen: slice | Array) -> Self:
        """The cells in a slice, or where a mask is true."""
        return attrs.evolve(self, rows=self.rows[chosen], cells=self.cells[chosen])

    def equals(self, text: str) -> Array:
        """A mask of the cells that are `text`."""
        return self.cells == text

    def blank(self) -> Array:
        """A mask of the cells that hold nothing."""
        cells = self.cells
        if cells.dtype == object:
            return np.isin(cells, np.array([None, ""]))
        return cells != cells

    def without(self, spellings: Set[str]) -> Self:
        """The column in which the lower-case `spellings` are missing, as text or as numbers."""
        cells, codes = self.cells, codes_among(spellings)
        if cells.dtype.kind == "f":
            with np.errstate(over="ignore"):  # a code was rounded as the other cells were
                absent = np.isin(cells, np.array(codes).astype(cells.dtype))
            return attrs.evolve(self, cells=np.where(absent, cells.dtype.type("nan"), cells))
        if cells.dtype.kind in "iu":
            absent = np.isin(cells, codes)
        elif cells.dtype == object:
            absent = np.array(
                [x in codes if type(x) in (int, float) else _is_among(x, spellings) for x in cells]
            )
        else:
            return self
        if not absent.any():
            return self
        return attrs.evolve(self, cells=np.where(absent, None, cells))

    def texts(self, pattern: str) -> list[str]:
        """The distinct texts in which a regular expression is found."""
        if self.cells.dtype != object:
            return []
        search = re.compile(pattern).search
        return [cell for cell in self.distinct if isinstance(cell, str) and search(cell)]

    def integers(self) -> tuple[Array, Array] | None:
        """The same as `encoded`, as integers, if all the cells plainly are."""
        if self.cells.dtype.kind not in "iuf" or not np.all(np.abs(self.cells) < np.float64(1e18)):
            return None
        integers = self.cells.astype(np.int64)
        return group(integers) if np.array_equal(integers, self.cells) else None

    def numbers(self, mark: str) -> Array:
        """Floats for cells that are plain numbers with this decimal mark, and NaN for the rest."""
        if self.cells.dtype.kind in "biuf":
            return as_written(self.cells)
        with suppress(TypeError, ValueError):
            text = "|".join(["" if cell is None else cell for cell in self.cells])
            cells = text.replace(mark, ".").split("|")
            if len(cells) == len(self) and not re.search(f"[^-+0-9eE|{mark}]", text):
                return np.array([float(cell or "nan") for cell in cells])
        return np.full(len(self), np.nan)

    def moments(self) -> tuple[Array, str | None] | None:
        """The cells as `datetime64` or `timedelta64`, and their zone, if they plainly all are."""
        return (self.cells, self.zone) if self.cells.dtype.kind in "mM" else None

    def split_clock(self, length: int) -> tuple["Column", Array] | None:
        """The texts less their last `length` characters, and those as times on 1 January 1970.

        None unless that can be done at once.
        """
        return None

    def locate(self, cell: Any) -> str:
        """Begin a message about the first occurrence of `cell`."""
        cells, codes = self.encoded
        place = f"Row {self.rows[np.argmax(codes == cells.index(cell))]}, column {self.name!r}"
        shown = repr(cell[:60]) if isinstance(cell, str) else str(cell)
        return f"{place} is empty" if cell in ("", None) else f"{place} holds {shown}"


def codes_among(spellings: Set[str]) -> list[float]:
    """The numbers among the ways to write a missing cell."""
    return [float(code) for code in spellings if _CODE.fullmatch(code)]


def _is_among(cell: Any, spellings: Set[str]) -> bool:
    return cell is not None and str(cell).casefold() in spellings


def as_written(numbers: Array) -> Array:
    """Doubles, in which a fraction of lower precision is the shortest decimal that gives it.

    That is what was typed, and what an export to text shows: 0.1, and not 0.10000000149.
    """
    doubles = numbers.astype(np.float64)
    if numbers.dtype.kind != "f" or numbers.itemsize >= doubles.itemsize:
        return doubles
    pending = np.flatnonzero(np.isfinite(numbers) & (numbers != np.floor(numbers)))
    sure = np.finfo(numbers.dtype).precision
    for digits in range(sure, sure + 4):  # three more than are sure tell all floats apart
        rounded = to_digits(doubles[pending], digits)
        same = rounded.astype(numbers.dtype) == numbers[pending]
        doubles[pending[same]] = rounded[same]
        pending = pending[~same]
    return doubles


def to_digits(fractions: Array, digits: int) -> Array:
    """Round numbers, none of them zero, to so many significant digits."""
    scale = 10.0 ** (digits - 1 - np.floor(np.log10(np.abs(fractions))))
    return np.rint(fractions * scale) / scale


def encode(cells: list[Any]) -> tuple[list[Any], Array]:
    """Return the different `cells` in order of first appearance, and each one's index there."""
    index: dict[Any, int] = {}
    codes = [index.setdefault(cell, len(index)) for cell in cells]
    return list(index), np.array(codes, dtype=np.intp)


def objects(cells: list[Any]) -> Array:
    """Return the tidied `cells` as an array of objects."""
    return np.fromiter(map(tidy, cells), object, len(cells))


def tidy(cell: Any) -> Any:
    """Remove what cannot be seen from a text: outer spaces, and differences in spelling accents."""
    if not isinstance(cell, str):
        return str(cell).upper() if isinstance(cell, bool) else cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    return cell.strip()
