"""Columns of text whose cells are separated by commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice

from snipmod.io.columns import HEADER_ROWS, Column, Header, Row, collect, find_header, no_header

_DELIMITERS = ",;\t| "
_LINE = re.compile(r"[^\r\n]*(?:\r*\n|\r)|[^\r\n]+")


def read_columns(
    text: str, names: Sequence[str], delimiter: str | None
) -> tuple[list[Column], str]:
    """Return the named columns, and the delimiter: the one that splits a row into the names."""
    heads = {mark: _head(text, mark) for mark in delimiter or _DELIMITERS}
    for mark, head in heads.items():
        if header := find_header(head, names):
            return collect(_aligned(_body(text, mark, header.row), header, mark), header), mark
    # Split at spaces, any title would look like a header.
    likely = [head for mark, head in heads.items() if mark != " " or delimiter]
    raise no_header(chain(*likely), names, ", and an unusual separator with delimiter=")


def _lines(text: str) -> Iterator[str]:
    return (line[0] for line in _LINE.finditer(text))


def _head(text: str, delimiter: str) -> list[Row]:
    """The first rows, read leniently as a title may be anything; each numbered by its last line."""
    lines = islice(_lines(text), HEADER_ROWS)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    with suppress(csv.Error):
        rows.extend((reader.line_num, row) for row in reader)
    return rows


def _body(text: str, delimiter: str, skipped: int) -> Iterator[Row]:
    """The later rows, read strictly: a stray quote would otherwise swallow those after it."""
    if '" ' in text and delimiter != " ":
        text = re.sub(rf'" +(?=[{re.escape(delimiter)}\r\n]|$)', '"', text)
    lines = islice(_lines(text), skipped, None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = skipped + 1
    try:
        for row in reader:
            yield number, row
            number = skipped + reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"Row {number} has a quotation mark that is not closed properly, or an overlong cell "
            f'({error}). Within a quoted cell, write a quotation mark as "".'
        ) from None


def _aligned(rows: Iterable[Row], header: Header, delimiter: str) -> Iterator[Row]:
    """Pass on the rows whose cells line up with the header, and refuse those that do not."""
    width = len(header.cells)
    while not header.cells[width - 1] and width - 1 not in header.positions:
        width -= 1
    # Spaces cannot mark an empty cell, so there a short row may have lost any of its cells.
    fewest = width if delimiter == " " else 0
    most = width if delimiter == " " else len(header.cells)
    named_rows = None
    row_names: set[str] = set()
    for number, row in rows:
        if not any(row) or (row[0].startswith("#") and (len(row) < width or row[0][:2] == "# ")):
            continue
        if named_rows is None:
            # R's write.table numbers the rows in a column without a heading. Between commas, the
            # same picture more likely comes from decimal commas.
            named_rows = (
                delimiter != "," and len(row) == most + 1 and row[0] == "1" and row[-1] != ""
            )
        cells = row[1:] if named_rows else row
        broken = named_rows and (len(cells) != most or row[0] in row_names)
        if broken or len(cells) < fewest or (len(cells) > most and "".join(cells[most:]).strip()):
            raise ValueError(
                f"Row {number} has {len(row)} cells, but the header in row {header.row} has "
                f"{width}. Put cells that contain {delimiter!r} in quotes, or give delimiter=."
            )
        if named_rows:
            row_names.add(row[0])
        yield number, cells
