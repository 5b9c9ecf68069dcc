"""Finding the header among a file's rows, and collecting the named columns under it."""

import unicodedata
from collections.abc import Iterable, Sequence, Set
from difflib import get_close_matches
from functools import cached_property
from typing import Any, NamedTuple, Self

import attrs

HEADER_ROWS = 200  # how far down the header may be

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "\\n", "none"}
    | {"nil", "missing", ".", "..", "-", "--", "?", "\N{EN DASH}", "\N{EM DASH}"}
)

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))

Row = tuple[int, Sequence[Any]]  # its number in the file, from 1, and its cells


@attrs.frozen(slots=False)
class Column:
    """The cells under one heading, with the rows that they came from."""

    name: str
    rows: list[int]
    cells: list[Any]

    @cached_property
    def distinct(self) -> list[Any]:
        """The different cells that are not missing, in order of first appearance."""
        return [cell for cell in dict.fromkeys(self.cells) if cell is not None]

    def without(self, spellings: Set[str]) -> Self:
        """The column with None for each text that is among the lower-case `spellings`."""
        cells = [
            None if isinstance(c, str) and c.casefold() in spellings else c for c in self.cells
        ]
        return attrs.evolve(self, cells=cells)

    def between(self, start: int, stop: int) -> Self:
        """The column from one position up to another."""
        return attrs.evolve(self, rows=self.rows[start:stop], cells=self.cells[start:stop])

    def locate(self, cell: Any) -> str:
        """Begin a message about the first occurrence of `cell`."""
        shown = repr(cell[:60]) if isinstance(cell, str) else str(cell)
        place = f"Row {self.rows[self.cells.index(cell)]}, column {self.name!r}"
        return f"{place} is empty" if cell == "" else f"{place} holds {shown}"


class Header(NamedTuple):
    """The row of headings, and where in it the wanted columns are."""

    row: int
    cells: list[str]
    positions: list[int]


def tidy(cell: Any) -> Any:
    """Remove what cannot be seen from a text: outer spaces, and differences in spelling accents."""
    if not isinstance(cell, str):
        return str(cell).upper() if isinstance(cell, bool) else cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    return cell.strip()


def plain(heading: str) -> str:
    """A heading without its case, spaces, underscores and hyphens."""
    text = unicodedata.normalize("NFKC", tidy(heading)).casefold().lstrip("#")
    return "".join(text.replace("_", " ").replace("-", " ").split())


def find_header(rows: Iterable[Row], names: Sequence[str]) -> Header | None:
    """Return the first of `rows` that has all the `names`, if any does."""
    for number, row in rows:
        cells = _headings(row)
        keys = list(map(plain, cells))
        if all(plain(name) in keys for name in names):
            positions = [_position(name, cells, number) for name in names]
            if len(set(positions)) == len(names):
                return Header(number, cells, positions)
    return None


def no_header(rows: Iterable[Row], names: Sequence[str], advice: str) -> ValueError:
    """The error for a file without the `names`, which shows the row most like a header."""

    def likeness(row: Row) -> tuple[int, int]:
        keys = [key for key in map(plain, _headings(row[1])) if key]
        return sum(plain(name) in keys for name in names), sum(key[0].isalpha() for key in keys)

    number, row = max(rows, key=likeness, default=(1, []))
    headings = {plain(cell): cell[:60] for cell in _headings(row) if cell}
    absent = [name for name in names if plain(name) not in headings] or list(names)
    close = [headings[key] for n in absent for key in get_close_matches(plain(n), headings, n=1)]
    hint = f" Did you mean {' and '.join(map(repr, close))}?" if close else ""
    return ValueError(
        f"There is no column {' or '.join(map(repr, absent))} in the first {HEADER_ROWS} rows. The "
        f"likeliest header is row {number}: {list(headings.values())[:30]}.{hint} Name the "
        f"columns with subject=, time= and value={advice}."
    )


def collect(rows: Iterable[Row], header: Header) -> list[Column]:
    """Take the wanted columns from the rows below the header, passing over blank ones."""
    first, second, third = header.positions
    headings = tuple(header.cells[position] for position in header.positions)
    width = max(header.positions) + 1
    numbers: list[int] = []
    flat: list[Any] = []
    for number, row in rows:
        if len(row) < width:
            row = [*row, *[""] * width]
        cells = tidy(row[first]), tidy(row[second]), tidy(row[third])
        # Files that were joined end to end repeat their header.
        if cells != ("", "", "") and cells != headings:
            numbers.append(number)
            flat += cells
    if not numbers:
        raise ValueError(f"The data are empty: nothing follows the header in row {header.row}.")
    return [Column(heading, numbers, flat[k::3]) for k, heading in enumerate(headings)]


def _headings(row: Sequence[Any]) -> list[str]:
    return [f"{cell:.15g}" if isinstance(cell, float) else str(tidy(cell)) for cell in row]


def _position(name: str, cells: list[str], row: int) -> int:
    exact = [k for k, cell in enumerate(cells) if cell == name]
    found = exact or [k for k, cell in enumerate(cells) if plain(cell) == plain(name)]
    if len(found) > 1:
        raise ValueError(
            f"Row {row} has more than one column {name!r}: "
            f"{', '.join(f'{cells[k]!r} (column {k + 1})' for k in found)}. "
            + ("Rename all but one." if exact else "Give the name exactly as it is written.")
        )
    return found[0]
