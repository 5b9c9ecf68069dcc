"""Text split and converted by pyarrow, which is many times quicker than Python.

Only what leaves no doubt is done here. Irregular rows go back to the csv module, and unusual
cells to `numerals` and `dates`, so the result and the messages are the same without pyarrow.
"""

import re
from collections.abc import Set
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._runtime.extras import require
from snipmod.data.reading.columns import Column, objects
from snipmod.data.reading.header import Header, observations


class Layout(NamedTuple):
    """What is known of the text under a header before it is split."""

    header: Header
    delimiter: str
    lines: int
    width: int  # cells in the first row
    named: bool  # whether each row begins with a name of its own
    quoted: bool  # whether there is any quotation mark
    commented: bool  # or any #


@attrs.frozen(slots=False, eq=False)
class _Text(Column):
    """A column whose cells are a pyarrow array of ASCII text, with nulls for what is missing."""

    @cached_property
    def encoded(self) -> tuple[list[Any], Array]:
        distinct, codes = _encode(self.cells)
        return distinct.tolist(), codes

    def take(self, chosen: slice | Array) -> Self:
        cells = self.cells[chosen] if isinstance(chosen, slice) else self.cells.filter(chosen)
        return attrs.evolve(self, rows=self.rows[chosen], cells=cells)

    def equals(self, text: str) -> Array:
        if not text:
            return np.diff(_buffers(self.cells)[0]) == 0
        return _call("equal", self.cells, text).to_numpy(zero_copy_only=False)

    def without(self, spellings: Set[str]) -> Self:
        # Most cells end in a digit, which spares them the comparison.
        offsets, characters = _buffers(self.cells)
        endings = np.zeros(256, bool)
        endings[list("".join(s[-1:] + s[-1:].upper() for s in spellings).encode())] = True
        absent = endings.take(characters.take(offsets[1:] - 1)) | (offsets[1:] == offsets[:-1])
        if not absent.any():
            return self
        lower = _call("ascii_lower", self.cells.filter(absent))
        found = _call("is_in", lower, value_set=_arrow().array(list(spellings), "string"))
        absent[absent.copy()] = found.to_numpy(zero_copy_only=False)
        return self._blank(absent) if absent.any() else self

    def texts(self, pattern: str) -> list[str]:
        found = _call("match_substring_regex", self.cells, pattern)
        return self.cells.filter(found).unique().to_pylist()

    def integers(self) -> tuple[Array, Array] | None:
        if not self.sample[0].isdecimal():  # a cast that fails is slow to say so
            return None
        if (integers := _cast(self.cells, "int64")) is None:
            return None
        # The cast also takes 007, -0 and 0x7, which are labels of their own.
        offsets, characters = _buffers(self.cells)
        lengths = np.diff(offsets)
        if lengths.max() > 18 or np.any((characters.take(offsets[:-1]) < ord("1")) & (lengths > 1)):
            return None
        return _encode(integers)

    def numbers(self, mark: str) -> Array:
        cells = self.cells
        if mark == ",":  # change places with the point, so that a point is then no number
            characters = _buffers(cells)[1]
            swapped = characters ^ (((characters | 2) == ord(".")).view(np.uint8) * 2)
            present, offsets, _ = cells.buffers()
            data = _arrow().py_buffer(swapped)
            cells = cells.from_buffers(len(cells), offsets, data, present, offset=cells.offset)
        if (numbers := _cast(cells, "float64")) is None:
            plain = _call("match_substring_regex", cells, r"^-?\d+(\.\d+)?([eE][-+]?\d\d?)?$")
            numbers = _call("if_else", plain, cells, None).cast("float64")
        return numbers.to_numpy(zero_copy_only=False, writable=True)

    def split_clock(self, length: int) -> tuple[Column, Array] | None:
        cells = self.cells.view("binary")
        clocks = _call("binary_slice", cells, -length, 2**30)
        if _call("match_substring_regex", clocks, r"^[ T:]\d\d:").false_count:
            return None
        moments = _call("binary_replace_slice", clocks, 0, 1, "1970-01-01T").view("string")
        if (times := _cast(moments, "timestamp[us]")) is None:
            return None
        days = attrs.evolve(self, cells=_call("binary_slice", cells, 0, -length).view("string"))
        return days, times.to_numpy(zero_copy_only=False)

    def moments(self) -> tuple[Array, str | None] | None:
        iso = re.fullmatch(r"\d{4}-\d\d-\d\d(?:[T ][\d:.]+(Z|[-+]\d\d:\d\d)?)?", self.sample[0])
        if not iso or _call("starts_with", self.cells, "0000").true_count:  # a stand-in, not a year
            return None
        zone = iso[1]
        if (times := _cast(self.cells, _arrow().timestamp("us", zone and "UTC"))) is None:
            return None
        if zone and (zone[1:] in ("", "00:00") or _call("ends_with", self.cells, zone).false_count):
            zone = "UTC"
        return times.to_numpy(zero_copy_only=False), zone

    def _blank(self, mask: Array) -> Self:
        return attrs.evolve(self, cells=_call("if_else", mask, None, self.cells))


def read_columns(body: memoryview, layout: Layout) -> list[Column] | None:
    """Return the header's columns, or None if a row is irregular or pyarrow cannot be used."""
    try:
        pa, csv = _arrow(), require("pyarrow.csv", "io")
    except ImportError:
        return None
    header, delimiter, lines, width, named, quoted, commented = layout
    if width < len(header.cells) or not delimiter.isascii():
        return None
    if (quoted or delimiter == " ") and not _is_regular(body, delimiter):
        return None
    surplus = range(len(header.cells), width)
    wanted = {*header.positions, *surplus, *([0] if named or commented else [])}
    types = {str(position): pa.string() for position in wanted}
    try:
        table = csv.read_csv(
            pa.BufferReader(body),
            csv.ReadOptions(column_names=list(map(str, range(width))), use_threads=False),
            csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=quoted, ignore_empty_lines=False
            ),
            csv.ConvertOptions(column_types=types, include_columns=list(types), check_utf8=False),
        )
    except ValueError:
        return None
    cells = {position: table[str(position)].combine_chunks() for position in wanted}
    del table  # so that its memory is used again, which is quicker than taking more
    if (
        any(_call("not_equal", cells[position], "").true_count for position in surplus)
        or (commented and _call("match_substring_regex", cells[0], "^ *#").true_count)
        or (named and not _are_distinct(cells[0]))
    ):
        return None
    rows = np.arange(header.row + 1, header.row + 1 + lines, dtype=np.int32)
    if len(cells[header.positions[0]]) < lines:  # a quoted cell runs over several lines
        characters = np.frombuffer(body, np.uint8)
        inside = np.logical_xor.accumulate(characters == ord('"'))[characters == ord("\n")]
        rows = rows[np.append(True, ~inside)[:lines]]
    columns = [_column(header.cells[k], rows, cells[k]) for k in header.positions]
    return observations(columns, header)


def _column(name: str, rows: Array, cells: Any) -> Column:
    characters = _buffers(cells)[1]
    if characters.max() > 127:
        distinct, codes = _Text(name, rows, cells).encoded
        return Column(name, rows, objects(distinct)[codes])
    padded = characters.min() <= ord(" ")
    return _Text(name, rows, _call("utf8_trim_whitespace", cells) if padded else cells)


def _encode(cells: Any) -> tuple[Array, Array]:
    """The different cells in order of first appearance, and each one's index among them."""
    # A subject's rows usually come together, and subjects in order, which spares the hashing.
    runs = _call("run_end_encode", cells)
    distinct = runs.values
    if _call("less", distinct[:-1], distinct[1:]).true_count == len(distinct) - 1:
        codes = np.arange(len(distinct), dtype=np.int32)
    else:
        coded = distinct.dictionary_encode(null_encoding="encode")
        distinct, codes = coded.dictionary, coded.indices.to_numpy()
    if len(codes) < len(cells):
        codes = np.repeat(codes, np.diff(runs.run_ends.to_numpy(), prepend=np.int32(0)))
    return distinct.to_numpy(zero_copy_only=False), codes


def _buffers(cells: Any) -> tuple[Array, Array]:
    """Where each cell begins and ends, and all their characters: at least one."""
    _, offsets, characters = cells.buffers()
    bounds = np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset)
    return bounds, np.frombuffer(characters if bounds[-1] else b"0", np.uint8)[: bounds[-1] or 1]


def _is_regular(body: memoryview, delimiter: str) -> bool:
    """Whether quotes enclose whole cells, and no cells are aligned by runs of spaces."""
    mark = rf"\x{ord(delimiter):02x}"
    cell = rf'("([^"]|"")*"|[^"{mark}\r\n]{"+" if delimiter == " " else "*"})'
    line = rf"({cell}({mark}{cell})*)?"
    pa = _arrow()
    bounds = pa.py_buffer(np.array([0, len(body)], np.int32))
    text = pa.Array.from_buffers(pa.binary(), 1, [None, bounds, pa.py_buffer(body)])
    return bool(_call("match_substring_regex", text, rf"\A({line}\r?\n)*{line}\z").true_count)


def _are_distinct(names: Any) -> bool:
    names = names.filter(_call("not_equal", names, ""))
    # R numbers its rows upwards, which is quicker to check than hashing them.
    numbers = _cast(names, "int64")
    rising = numbers is not None and bool(np.all(np.diff(numbers.to_numpy()) > 0))
    return rising or len(names.unique()) == len(names)


def _arrow() -> Any:
    return require("pyarrow", "io")


def _call(function: str, *arguments: Any, **options: Any) -> Any:
    return getattr(require("pyarrow.compute", "io"), function)(*arguments, **options)


def _cast(cells: Any, kind: Any) -> Any:
    """The converted cells, or None if any cannot be converted."""
    with suppress(ValueError):
        return cells.cast(kind)
    return None
