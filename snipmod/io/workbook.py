"""Columns of an Excel workbook."""

import re
import zipfile
import zlib
from collections.abc import Sequence
from io import BytesIO
from typing import Any

from snipmod.extras import require
from snipmod.io.columns import HEADER_ROWS, Column, Row, collect, find_header, no_header

MAX_CELLS = 50_000_000

_ZIP, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br="([A-Z]+)([0-9]+)"[^>]*(?<!/)>')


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
            _check_size(content, max_bytes)
        book = calamine.CalamineWorkbook.from_filelike(BytesIO(content))
        if sheet is not None and sheet not in book.sheet_names:
            raise ValueError(f"There is no sheet {sheet!r}. The sheets are {book.sheet_names}.")
        titles = book.sheet_names if sheet is None else [sheet]
        sheets = {title: _rows(book.get_sheet_by_name(title)) for title in titles}
    except (calamine.CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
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


def _rows(sheet: Any) -> list[Row]:
    rows = sheet.to_python(skip_empty_area=False)
    # A cell merged down several rows, as a subject's label often is, is stored in the first only.
    for (top, column), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1]:
            if column < len(row):
                row[column] = rows[top][column]
    return list(enumerate(rows, start=1))


def _check_size(content: bytes, max_bytes: int) -> None:
    """Refuse a workbook that is small on disk but would not be in memory."""
    with zipfile.ZipFile(BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > max_bytes:
            raise ValueError(
                f"The workbook unpacks to more than the {max_bytes / 2**20:g} MiB that read_table "
                "takes. Save the three columns as CSV."
            )
        total = 0
        for name in archive.namelist():
            if name.startswith("xl/worksheets/"):
                # A sheet is read as a full rectangle, so one stray cell far out is enough.
                last, height = b"", 0
                for cell in _FILLED_CELL.finditer(archive.read(name)):
                    last, height = max(last, cell[1].rjust(3)), max(height, int(cell[2]))
                letters = last.strip()
                total += height * sum((c - 64) * 26**k for k, c in enumerate(reversed(letters)))
                if total > MAX_CELLS:
                    raise ValueError(
                        f"A sheet reaches to column {letters.decode()} and row {height}, past the "
                        f"{MAX_CELLS:,} cells that read_table takes. Delete stray cells, or save "
                        "the three columns as CSV."
                    )
