"""Finding the table among a file's rows: its header, its columns, and any units or totals."""

import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from snipmod.data.reading import sizes
from snipmod.data.reading.columns import Column, objects, tidy
from snipmod.exceptions import DataWarning

HEADER_ROWS = 200  # how far down the header may be

Row = tuple[int, Sequence[Any]]  # its number in the file, from 1, and its cells

_NUMBER = re.compile(r"-?\d+(?:[-.,/_: ]\d+)*")  # or a date

_SUMMARY = re.compile(
    r"(grand )?totals?|sum|summe|gesamt|mean|average|median|std ?dev", re.IGNORECASE
)
_UNIT = re.compile(r"([^\W\d]|[%\N{DEGREE SIGN}$])\D*\d?\D*|[(\[](?![\d.,]+[)\]]).*[)\]]|-?")


class Header(NamedTuple):
    """The row of headings, and where in it the wanted columns are."""

    row: int
    cells: list[str]
    positions: list[int]

    @property
    def headings(self) -> list[str]:
        """The wanted columns' names, as the file writes them."""
        return [self.cells[position] for position in self.positions]


def plain(heading: str) -> str:
    """A heading without its case, spaces, underscores and hyphens."""
    text = unicodedata.normalize("NFKC", tidy(heading)).casefold().lstrip("#")
    return "".join(text.replace("_", " ").replace("-", " ").split())


def find_header(rows: Iterable[Row], names: Sequence[str]) -> Header | None:
    """Return the first of `rows` that has all the `names`, if any does.

    The first three are different columns. A later one may have two roles, as a cluster may.
    """
    for number, row in rows:
        cells = _headings(row)
        keys = set(map(plain, set(cells)))
        if all(plain(name) in keys for name in names):
            positions = [_position(name, cells, number) for name in names]
            if len(set(positions[:3])) == len(names[:3]):
                return Header(number, cells, positions)
    return None


def find_variables(variables: Sequence[str], names: Sequence[str]) -> list[str]:
    """Return the `names` as they are written in a file that lists its `variables`."""
    if header := find_header([(1, variables)], names):
        return [variables[position] for position in header.positions]
    raise _not_found(variables, names, ". The file has", "")


def no_header(rows: Iterable[Row], names: Sequence[str], advice: str) -> ValueError:
    """The error for a file without the `names`, which shows the row most like a header."""

    def likeness(row: Row) -> tuple[int, int]:
        keys = [key for key in map(plain, set(_headings(row[1]))) if key]
        return sum(plain(name) in keys for name in names), sum(key[0].isalpha() for key in keys)

    number, row = max(rows, key=likeness, default=(1, []))
    where = f" in the first {HEADER_ROWS} rows. The likeliest header is row {number}:"
    return _not_found(row, names, where, advice)


def collect(rows: Iterable[Row], header: Header) -> list[Column]:
    """Take the wanted columns from the rows below the header."""
    wanted, width = itemgetter(*header.positions), max(header.positions) + 1
    numbers: list[int] = []
    flat: list[Any] = []
    for number, row in rows:
        numbers.append(number)
        flat += wanted(row if len(row) >= width else [*row, *[""] * width])
    table = objects(flat).reshape(-1, len(header.positions))
    places = np.array(numbers)
    columns = [Column(name, places, table[:, k]) for k, name in enumerate(header.headings)]
    return observations(columns, header)


def observations(columns: list[Column], header: Header) -> list[Column]:
    """Pass over blank rows, and the headers of files that were joined end to end."""
    blank, again = columns[0].equals(""), columns[0].equals(columns[0].name)
    for column in columns[1:] if blank.any() or again.any() else []:
        blank, again = blank & column.equals(""), again & column.equals(column.name)
    kept = ~(blank | again)
    if not kept.any():
        raise ValueError(f"The data are empty: nothing follows the header in row {header.row}.")
    return columns if kept.all() else [column.take(kept) for column in columns]


def filled(columns: list[Column]) -> list[Column]:
    """Pass over the blank rows of a file that has types, as `observations` does for text."""
    blank = columns[0].blank()
    for column in columns[1:] if blank.any() else []:
        blank &= column.blank()
    return [column.take(~blank) for column in columns] if blank.any() else columns


def _not_found(row: Sequence[Any], names: Sequence[str], where: str, advice: str) -> ValueError:
    cells = [cell[:60] for cell in _headings(row) if cell]
    headings = {plain(cell): cell for cell in cells}
    absent = [name for name in names if plain(name) not in headings] or list(names)
    if wide := _occasions(cells, names, absent):
        remedy = (
            f"The table looks wide, with a column for each time ({wide[0]!r} to {wide[-1]!r}), but "
            "read_table needs a row for each observation. Read it with pandas or polars; then give "
            "those columns and their times to Snippets.from_wide, or reshape it to long "
            "(pandas.wide_to_long) for Snippets.from_frame."
        )
    else:
        close = [headings[key] for n in absent for key in get_close_matches(plain(n), headings, 1)]
        hint = f"Did you mean {' and '.join(map(repr, close))}? " if close else ""
        remedy = f"{hint}Name the columns with subject=, time= and value={advice}."
    return ValueError(
        f"There is no column {' or '.join(map(repr, absent))}{where} {cells[:30]}. {remedy}"
    )


def _occasions(cells: list[str], names: Sequence[str], absent: list[str]) -> list[str]:
    """The headings of a wide table that differ only in a number, as bmd_1 and bmd_2 do."""
    subject, time, value = names[:3]
    series = defaultdict(list)
    for cell in dict.fromkeys(cells):
        if _NUMBER.search(cell):
            series[plain(_NUMBER.sub("", cell)).strip(".")].append(cell)
    for stub, members in sorted(series.items(), key=lambda item: -len(item[1])):
        named = any(plain(name) in stub for name in (value, time) if name in absent)
        # A long table may have covariates x1 and x2, and a row of data is all numbers too.
        fewest = 3 if stub else 2 if subject not in absent else 5
        if len(members) > 1 and (named or ({time, value} <= {*absent} and len(members) >= fewest)):
            return members
    return []


def _headings(row: Sequence[Any]) -> list[str]:
    sizes.check_shape(columns=len(row))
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


def trim(columns: list[Column]) -> list[Column]:
    """Leave out a row of units under the header and, with a warning, closing rows of totals."""
    labels = columns[0]
    start, stop = 0, len(labels)
    first = [column.cell(0) for column in columns]
    if (
        stop > 1
        and all(isinstance(cell, str) and _UNIT.fullmatch(cell) for cell in first)
        and first[0][:1] in ("", "-", "(", "[")
    ):
        start = 1
    # A label that also occurs higher up is a subject's, whatever it says.
    while (
        stop > start + 1
        and _SUMMARY.fullmatch(str(label := labels.cell(stop - 1)).rstrip(":"))
        and labels.equals(label).argmax() == stop - 1
    ):
        warnings.warn(
            f"{labels.locate(label)}, so the row is taken for a summary and left out. If it is a "
            "subject, give it another label.",
            DataWarning,
            stacklevel=4,
        )
        stop -= 1
    return [column.take(slice(start, stop)) for column in columns]
