"""The data sets within a SAS transport file, and whether they are whole.

Such a file is made of records of 80 bytes. Three introduce the library; then each data set has
its headers and its rows, with blanks to fill the last record. Nothing marks the end, so pyreadstat
takes the next data set for more rows, and a file that is cut short for a shorter one.
"""

import io
import os
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from snipmod.data.reading import sizes

_RECORD = 80
_LIBRARY = 3 * _RECORD
_BLOCK = 2**16 * _RECORD
_HEADER = b"HEADER RECORD*******"
_MEMBER, _ROWS = (b"MEMBER  HEADER", b"MEMBV8  HEADER"), (b"OBS     HEADER", b"OBSV8   HEADER")
_COUNT = slice(48, 63)  # where the header of the rows may count them, from version 8


class Member(NamedTuple):
    """Where a data set begins, where its rows begin and where it ends; and any count of them."""

    start: int
    rows: int
    stop: int
    claimed: int


def members(file: BinaryIO) -> list[Member]:
    """The file's data sets, in order."""
    size = file.seek(0, os.SEEK_END)
    headers = list(_headers(file))
    starts = [place for place, record in headers if record.startswith(_MEMBER, len(_HEADER))]
    rows = [(place, record) for place, record in headers if record.startswith(_ROWS, len(_HEADER))]
    if size % _RECORD or not starts or len(rows) != len(starts):
        raise _cut_short("it ends within a header or a record")
    return [
        Member(
            start, place + _RECORD, stop, int(n) if (n := record[_COUNT].strip()).isdigit() else 0
        )
        for start, (place, record), stop in zip(starts, rows, [*starts[1:], size], strict=True)
    ]


def alone(file: BinaryIO, member: Member, rows: bool = True) -> BinaryIO:
    """A transport file of just this data set, or of just its headers."""
    stop = member.stop if rows else member.rows
    if (member.start, stop) == (_LIBRARY, file.seek(0, os.SEEK_END)):
        return file
    sizes.check_bytes(stop - member.start, sizes.MAX_BYTES, "The data set holds")
    return io.BytesIO(_part(file, 0, _LIBRARY) + _part(file, member.start, stop))


def check_whole(file: BinaryIO, member: Member, width: int) -> None:
    """Refuse a data set, with rows of `width` bytes, that stops before its last row ends."""
    count, rest = divmod(member.stop - member.rows, width)
    if count < member.claimed:
        raise _cut_short(f"it has {count:,} of its {member.claimed:,} rows")
    if _part(file, member.stop - rest, member.stop).strip(b" "):
        raise _cut_short(f"it ends within row {count + 1:,}")


def _headers(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """Each record that is a header, with its place."""
    for start in range(0, file.seek(0, os.SEEK_END), _BLOCK):
        block, place = _part(file, start, start + _BLOCK), -1
        while (place := block.find(_HEADER, place + 1)) >= 0:
            if place % _RECORD == 0:
                yield start + place, block[place : place + _RECORD]


def _part(file: BinaryIO, start: int, stop: int) -> bytes:
    file.seek(start)
    return file.read(stop - start)


def _cut_short(sign: str) -> ValueError:
    return ValueError(f"The SAS transport file is damaged or cut short: {sign}. Copy it again.")
