"""Cells that are merged down several rows in ods and xlsb files, which calamine does not report."""

import struct
import zipfile
from collections import defaultdict
from io import BytesIO

from snipmod.data.reading.workbook_parts import count, records, tags, text

#: The row and column, from 0, of the first and of the last cell.
Range = tuple[tuple[int, int], tuple[int, int]]

_XLSB_SHEET, _XLSB_MERGED = 156, 176


def ranges(content: bytes) -> dict[int, list[Range]]:
    """The merged cells of each sheet that has any, by the sheet's position."""
    with zipfile.ZipFile(BytesIO(content)) as archive:
        if "content.xml" in archive.namelist():
            return _in_ods(archive.read("content.xml"))
        return _in_xlsb(archive) if "xl/workbook.bin" in archive.namelist() else {}


def _in_ods(part: bytes) -> dict[int, list[Range]]:
    found: dict[int, list[Range]] = defaultdict(list)
    if b"number-rows-spanned" not in part:
        return found
    sheet = -1
    row = next_row = column = 0
    for tag in tags(part, "table-cell|covered-table-cell|table-row|table"):
        name, attributes, _ = tag.groups()
        if name == b"table":
            sheet, next_row = sheet + 1, 0
        elif name == b"table-row":
            row, column = next_row, 0
            next_row += count(attributes, b"number-rows-repeated", 1)
        else:
            if (height := count(attributes, b"number-rows-spanned", 1)) > 1:
                found[sheet].append(((row, column), (row + height - 1, column)))
            column += count(attributes, b"number-columns-repeated", 1)
    return found


def _in_xlsb(archive: zipfile.ZipFile) -> dict[int, list[Range]]:
    found: dict[int, list[Range]] = defaultdict(list)
    for sheet, path in enumerate(_xlsb_sheets(archive)):
        part = archive.read(path) if path in archive.namelist() else b""
        for record in records(part):
            if record.kind == _XLSB_MERGED:
                top, bottom, left, right = struct.unpack_from("<4I", part, record.start)
                found[sheet].append(((top, left), (bottom, right)))
    return found


def _xlsb_sheets(archive: zipfile.ZipFile) -> list[str]:
    """The part that holds each sheet. The book names a link, and the link names the part."""
    links = tags(archive.read("xl/_rels/workbook.bin.rels"), "Relationship")
    targets = {text(link[2], b"Id"): text(link[2], b"Target") for link in links}
    book, paths = archive.read("xl/workbook.bin"), []
    for record in records(book):
        if record.kind == _XLSB_SHEET:
            (length,) = struct.unpack_from("<I", book, record.start + 8)
            first = record.start + 12
            link = book[first : first + 2 * length].decode("utf-16-le", "replace")
            if link in targets:
                paths.append("xl/" + targets[link].removeprefix("/xl/"))
    return paths
