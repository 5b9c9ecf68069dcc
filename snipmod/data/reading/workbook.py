"""Columns of an Excel or OpenDocument workbook, whose size is checked before it is opened.

calamine holds a sheet as a full rectangle, with a copy of its text in every cell, and ends the
process if that cannot be allocated. One stray cell or one repeat count in a tiny file is enough.
"""

import re
import struct
import zipfile
import zlib
from collections.abc import Sequence
from io import BytesIO
from typing import Any

from snipmod._runtime.extras import require
from snipmod.data.reading import merged, sizes
from snipmod.data.reading.columns import Column
from snipmod.data.reading.header import HEADER_ROWS, Row, collect, find_header, no_header
from snipmod.data.reading.workbook_parts import count, records, tags

_ZIP, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_DAMAGE = (zipfile.BadZipFile, zlib.error, struct.error, EOFError, OSError, RuntimeError)

_CELL_PLACE = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{1,20})0*(\d{1,20})""")
_ODS_TEXT = re.compile(rb'(?:string-value|formula)="([^"]*)')

# The binary formats are sequences of records, each headed by its kind and its length.
_XLS_BEGIN, _XLS_DIMENSIONS, _XLS_RUN = 0x809, 0x200, 0xBD
_XLS_CELLS = {0x6, 0xD6, 0xFD, 0x203, 0x204, 0x205, 0x27E, _XLS_RUN}
_XLSB_PARTS = b"\x81\x01", b"\x9f\x01"  # a sheet, and the shared texts
_XLSB_ROW, _XLSB_CELLS, _XLSB_SHARED_CELL, _XLSB_SHARED_TEXT = 0, range(2, 12), 7, 19


def is_workbook(content: bytes) -> bool:
    """Whether `content` begins as a workbook does, whatever the file is called."""
    return content.startswith((_ZIP, _XLS))


def read_columns(
    content: bytes, names: Sequence[str], sheet: str | None, max_bytes: int
) -> list[Column]:
    """Return the named columns from `sheet`, or from the only sheet that has them."""
    calamine = require("python_calamine", "io")
    try:
        if content.startswith(_ZIP):
            _check_archive(content, max_bytes)
        else:
            _check_xls(content, max_bytes)
        book = calamine.CalamineWorkbook.from_filelike(BytesIO(content))
        if sheet is not None and sheet not in book.sheet_names:
            raise ValueError(f"There is no sheet {sheet!r}. The sheets are {book.sheet_names}.")
        titles = book.sheet_names if sheet is None else [sheet]
        unreported = merged.ranges(content) if content.startswith(_ZIP) else {}
        sheets = {
            title: _rows(book.get_sheet_by_name(title), unreported.get(position, []))
            for position, title in enumerate(book.sheet_names)
            if title in titles
        }
    except (calamine.CalamineError, *_DAMAGE) as error:
        raise ValueError(
            f"The file is not a readable workbook ({error}). It may be damaged, protected by a "
            "password, or an archive to unpack first."
        ) from error
    found = {
        title: header
        for title, rows in sheets.items()
        if (header := find_header(rows[:HEADER_ROWS], names))
    }
    if not found:
        heads = [row for rows in sheets.values() for row in rows[:HEADER_ROWS]]
        raise no_header(heads, names, f" (the sheets searched are {titles})")
    if len(found) > 1:
        raise ValueError(f"The sheets {list(found)} all have these columns. Choose with sheet=.")
    ((title, header),) = found.items()
    return collect(sheets[title][header.row :], header)


def _rows(sheet: Any, unreported: list[merged.Range]) -> list[Row]:
    rows = sheet.to_python(skip_empty_area=False)
    # A cell merged down several rows, as a subject's label often is, is stored in the first only.
    for (top, column), (bottom, _) in sheet.merged_cell_ranges or unreported:
        for row in rows[top + 1 : bottom + 1]:
            if column < len(row):
                row[column] = rows[top][column]
    return list(enumerate(rows, start=1))


class _Tally:
    """The cells that the sheets span and the text that they hold, refused past the limits."""

    def __init__(self, max_bytes: int, max_cells: int) -> None:
        self.max_bytes, self.max_cells = max_bytes, max_cells
        self.earlier = self.height = self.width = self.text = 0
        self.shared: list[int] = []  # the lengths of the texts that cells refer to by number

    def next_sheet(self) -> None:
        self.earlier += self.height * self.width
        self.height = self.width = 0

    def reach(self, row: int, column: int) -> None:
        """Note a cell in this row and column, counted from 1."""
        if row <= self.height and column <= self.width:
            return
        self.height, self.width = max(self.height, row), max(self.width, column)
        if self.earlier + self.height * self.width > self.max_cells or row > sizes.MAX_ROWS:
            raise ValueError(
                f"A sheet reaches to column {_letters(self.width)} and row {self.height}, past "
                f"the {self.max_cells:,} cells that read_table takes. Delete stray cells, or save "
                "the three columns as CSV."
            )

    def use_shared(self, index: int) -> None:
        self.hold(sum(self.shared[index : index + 1]))

    def hold(self, size: int) -> None:
        self.text += size
        sizes.check_bytes(self.text, self.max_bytes, "The workbook's text unpacks to")


def _check_archive(content: bytes, max_bytes: int) -> None:
    """Refuse an xlsx, xlsb or ods file that is small on disk but would not be in memory."""
    with zipfile.ZipFile(BytesIO(content)) as archive:
        members = archive.infolist()
        size = sum(member.file_size for member in members)
        sizes.check_bytes(size, max_bytes, "The workbook unpacks to")
        # Reading a part also shows whether it is as small as it claims. Shared texts come first.
        members.sort(key=lambda member: "sharedstrings" not in member.filename.lower())
        is_ods = "content.xml" in archive.namelist()
        tally = _Tally(max_bytes, sizes.MAX_ODS_CELLS if is_ods else sizes.MAX_CELLS)
        for member in members:
            part = archive.read(member)
            tally.next_sheet()
            if member.filename == "content.xml":
                _scan_ods(part, tally)
            elif part.startswith(_XLSB_PARTS):
                _scan_xlsb(part, tally)
            elif re.search(rb"<(\w+:)?(sheetData|sst)\b", part):
                _scan_xlsx(part, tally)


def _check_xls(content: bytes, max_bytes: int) -> None:
    """Refuse an xls file whose sheets span, or claim to span, too many cells."""
    tally = _Tally(max_bytes, sizes.MAX_CELLS)
    with require("olefile", "io").OleFileIO(BytesIO(content)) as container:
        books = [name for name in ("Workbook", "Book") if container.exists(name)]
        stream = b"".join(container.openstream(name).read() for name in books)
    start = 0
    while start + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, start)
        record, start = stream[start + 4 : start + 4 + length], start + 4 + length
        if kind == _XLS_BEGIN:
            tally.next_sheet()
        elif kind == _XLS_DIMENSIONS:
            # Room is reserved for these, but they include cells that are only formatted.
            top, bottom, _, right = struct.unpack_from("<IIHH" if length > 10 else "<4H", record)
            _Tally(max_bytes, sizes.MAX_CELLS).reach(max(top, bottom), right)
        elif kind in _XLS_CELLS:
            row, column = struct.unpack_from("<HH", record)
            tally.reach(row + 1, column + (length // 6 - 1 if kind == _XLS_RUN else 1))


def _scan_xlsx(part: bytes, tally: _Tally) -> None:
    row = column = 0
    shared = False
    for tag in tags(part, "c|v|row|si|t|sst"):
        name, attributes, text = tag.groups()
        if name == b"c":
            place = _CELL_PLACE.search(attributes)
            column = _column_number(place[1]) if place else column + 1
            shared = b'"s"' in attributes or b"'s'" in attributes
            if not attributes.endswith(b"/"):
                tally.reach(int(place[2]) if place else row, column)
        elif name == b"v":
            if shared and text.isdigit():
                tally.use_shared(int(text[:20]))
        elif name == b"row":
            row, column = count(attributes, b"r", row + 1), 0
        elif name == b"si":
            tally.shared.append(0)
        elif name == b"sst":
            sizes.check_shape(rows=count(attributes, b"uniqueCount", 0))
        elif tally.shared and not row:
            tally.shared[-1] += len(text)


def _scan_ods(part: bytes, tally: _Tally) -> None:
    bottom = right = 0
    down = across = 1
    for tag in tags(part, "table-cell|covered-table-cell|table-row|table|p|span|a|s"):
        name, attributes, text = tag.groups()
        if name == b"table":
            tally.next_sheet()
            bottom = 0
        elif name == b"table-row":
            down = count(attributes, b"number-rows-repeated", 1)
            bottom, right = bottom + down, 0
        elif name.endswith(b"cell"):
            across = count(attributes, b"number-columns-repeated", 1)
            right += across
            # Empty cells are repeated to the edge of every sheet, and take no room.
            if b"value" in attributes or b"formula" in attributes:
                tally.reach(bottom, right)
                tally.hold(down * across * sum(map(len, _ODS_TEXT.findall(attributes))))
        else:
            spaces = count(attributes, b"c", 1) if name == b"s" else 0
            tally.hold(down * across * (len(text) + spaces))


def _scan_xlsb(part: bytes, tally: _Tally) -> None:
    row = 0
    for kind, start, length in records(part):
        if kind == _XLSB_ROW:
            (row,) = struct.unpack_from("<I", part, start)
        elif kind in _XLSB_CELLS:
            tally.reach(row + 1, struct.unpack_from("<I", part, start)[0] + 1)
            if kind == _XLSB_SHARED_CELL:
                tally.use_shared(struct.unpack_from("<I", part, start + 8)[0])
        elif kind == _XLSB_SHARED_TEXT:
            tally.shared.append(length // 2)


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters.upper():
        number = 26 * number + letter - 64
    return number


def _letters(column: int) -> str:
    return _letters((column - 1) // 26) + chr(65 + (column - 1) % 26) if column else ""
