"""The tags and records within a workbook's archive, for what calamine does not tell."""

import re
from collections.abc import Iterator
from typing import NamedTuple

# The binary formats are sequences of records, each headed by its kind and its length.
_XLSB_HEAD = re.compile(rb"([\x80-\xff]?[\0-\x7f])([\x80-\xff]{0,3}[\0-\xff])")


class Record(NamedTuple):
    """The kind of a record in an xlsb file, and where its content lies."""

    kind: int
    start: int
    length: int


def records(part: bytes) -> Iterator[Record]:
    """Each record in a part of an xlsb file."""
    start = 0
    while head := _XLSB_HEAD.match(part, start):
        kind, length = (sum((b & 127) << 7 * k for k, b in enumerate(n)) for n in head.groups())
        yield Record(kind, head.end(), length)
        start = head.end() + length


def tags(part: bytes, names: str) -> Iterator[re.Match[bytes]]:
    """The name, the attributes and the following text of each opening tag among `names`."""
    # An XML parser would refuse flaws that calamine forgives.
    attributes = r"""(?:[^<>"']++|"[^"<]*+"|'[^'<]*+')*+"""
    return re.finditer(rf"<(?:\w+:)?({names})(?=[\s/>])({attributes})>([^<]*)".encode(), part)


def count(attributes: bytes, name: bytes, default: int) -> int:
    """The whole number that an attribute holds."""
    found = re.search(rb"""[\s:]%b\s*=\s*["']\+?0*(\d{1,20})""" % name, attributes)
    return int(found[1]) if found else default


def text(attributes: bytes, name: bytes) -> str:
    """The text that an attribute holds, if any."""
    found = re.search(rb"""[\s:]%b\s*=\s*(["'])(.*?)\1""" % name, attributes)
    return found[2].decode(errors="replace") if found else ""
