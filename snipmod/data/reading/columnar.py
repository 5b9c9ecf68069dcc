"""Columns of a Parquet or Feather (Arrow IPC) file."""

import base64
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, BinaryIO, Literal

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._runtime.extras import require
from snipmod.data.reading import sizes
from snipmod.data.reading.columns import Column, objects
from snipmod.data.reading.header import find_variables

_STREAM = b"\xff\xff\xff\xff"
# A packed buffer begins with its unpacked size in 8 bytes, and then a frame of LZ4 or Zstandard.
_FRAME = re.compile(rb"\x04\x22\x4d\x18[\x40-\x7f]|\x28\xb5\x2f\xfd(?!\0\0\0\0)")


def is_parquet(start: bytes) -> bool:
    """Whether a file begins as Parquet does, and not as a header whose first column is PAR1."""
    return re.match(rb"PAR1[\0-\x08\x15-\x1f]", start) is not None


def is_feather(start: bytes) -> bool:
    """Whether a file begins as Feather does, or as a stream of Arrow's messages."""
    return start.startswith((b"ARROW1\0\0", b"FEA1\0", _STREAM))


def read_parquet(file: BinaryIO, names: Sequence[str]) -> list[Column]:
    """Return the named columns, reading no others."""
    file.seek(-4, os.SEEK_END)
    if file.read() != b"PAR1":
        raise _unreadable("Parquet", "its end is missing")
    parquet = require("pyarrow.parquet", "io")
    with _readable("Parquet"):
        described = parquet.ParquetFile(file)
        metadata, schema = described.metadata, described.schema_arrow
        groups = list(map(metadata.row_group, range(metadata.num_row_groups)))
        rows = max(metadata.num_rows, sum(group.num_rows for group in groups))
        sizes.check_shape(rows, metadata.num_columns)
        wanted = find_variables([*schema.names, *_ranges(schema)], names)
        stored = [name for name in dict.fromkeys(wanted) if name in schema.names]
        for name in stored:
            _check_type(schema.field(name))
        leaves = [
            k for k in range(metadata.num_columns) if described.schema.column(k).path in stored
        ]
        size = sum(group.column(k).total_uncompressed_size for group in groups for k in leaves)
        sizes.check_bytes(size, sizes.MAX_BYTES, "The three columns unpack to")
        reader = parquet.ParquetFile(
            file,
            metadata=metadata,
            read_dictionary=stored,  # so a text that many rows share is held once
            coerce_int96_timestamp_unit="us",  # nanoseconds wrap round before 1677 and after 2262
        )
        return _columns(reader.read(stored), schema, wanted, _categories(_original(described)))


def read_feather(content: bytes, names: Sequence[str]) -> list[Column]:
    """Return the named columns."""
    pa, feather = require("pyarrow", "io"), require("pyarrow.feather", "io")
    starts = [frame.start() for frame in _FRAME.finditer(content) if frame.start() % 8 == 0]
    claims = [int.from_bytes(content[start - 8 : start], "little") for start in starts]
    # Bytes that look like a frame by chance follow a number that no machine could allocate.
    unpacked = sum(claim for claim in claims if claim < 2**48)
    sizes.check_bytes(unpacked, sizes.MAX_BYTES, "The file unpacks to")
    with _readable("Feather"):
        if content.startswith(_STREAM):
            table = pa.ipc.open_stream(content).read_all()
        else:
            table = feather.read_table(pa.BufferReader(content))
        sizes.check_shape(*table.shape)
        wanted = find_variables([*table.schema.names, *_ranges(table.schema)], names)
        return _columns(table, table.schema, wanted, _categories(table.schema))


@contextmanager
def _readable(kind: str) -> Iterator[None]:
    try:
        yield
    except (require("pyarrow", "io").ArrowException, OSError, UnicodeError) as error:
        raise _unreadable(kind, error) from error


def _unreadable(kind: str, reason: object) -> ValueError:
    return ValueError(
        f"The file is neither text nor a readable {kind} file ({reason}). It may be damaged or "
        "cut short."
    )


def _ranges(schema: Any) -> dict[str, range]:
    """The evenly spaced index that pandas describes in the metadata, in place of storing it."""
    levels = (schema.pandas_metadata or {}).get("index_columns", [])
    return {
        level["name"]: range(level["start"], level["stop"], level["step"])
        for level in levels
        if isinstance(level, dict) and level["name"] and level["name"] not in schema.names
    }


def _original(described: Any) -> Any:
    """The schema that a Parquet file was written from, in which numbers may be categories too."""
    pa = require("pyarrow", "io")
    if encoded := (described.metadata.metadata or {}).get(b"ARROW:schema"):
        return pa.ipc.read_schema(pa.py_buffer(base64.b64decode(encoded)))
    return described.schema_arrow


def _categories(schema: Any) -> set[str]:
    """The columns that are declared to hold categories, by Arrow's types or by pandas' notes."""
    types = require("pyarrow", "io").types
    noted = (schema.pandas_metadata or {}).get("columns", [])
    return {field.name for field in schema if types.is_dictionary(field.type)} | {
        note.get("name") for note in noted if note.get("pandas_type") == "categorical"
    }


def _columns(table: Any, schema: Any, wanted: list[str], categories: set[str]) -> list[Column]:
    rows = np.arange(len(table)) + 1
    columns = []
    for name in wanted:
        if name in schema.names:
            _check_type(schema.field(name))
            table[name].validate(full=True)
            cells, zone = _cells(table[name].combine_chunks())
            text: Literal["text"] | None = (
                "text" if "string" in str(schema.field(name).type) else None
            )
            columns.append(
                Column(name, rows, cells, zone, "groups" if name in categories else text)
            )
        elif len(index := _ranges(schema)[name]) == len(rows):
            columns.append(Column(name, rows, np.array(index)))
        else:
            raise ValueError(f"The index {name!r} does not fit the rows. Save it as a column.")
    return columns


def _check_type(field: Any) -> None:
    types = require("pyarrow", "io").types
    # Without its extension type, a period would pass for the integer that stores it.
    if "pandas.period" in f"{field.type} {field.metadata}":
        raise ValueError(
            f"Column {field.name!r} holds pandas periods. Save them as dates, with to_timestamp()."
        )
    if types.is_nested(getattr(field.type, "storage_type", field.type)):
        raise ValueError(
            f"Column {field.name!r} holds {field.type}, but read_table needs one observation in "
            "each row. For a list of times and one of values per subject, use Snippets.from_lists."
        )


def _cells(array: Any) -> tuple[Array, str | None]:
    """A pyarrow array as the cells of a `Column`, and their time zone."""
    pa = require("pyarrow", "io")
    kind, types = array.type, pa.types
    if types.is_dictionary(kind):
        # A null may be among the indices or in the dictionary, and numpy sees neither.
        levels, zone = _cells(pa.concat_arrays([array.dictionary, pa.nulls(1, kind.value_type)]))
        if not array.null_count:
            levels, zone = _cells(array.dictionary)
        return levels[array.indices.cast("int64").fill_null(-1).to_numpy()], zone
    if types.is_time(kind):
        ticks = array.cast(f"int{kind.bit_width}").cast("int64")
        return _cells(ticks.cast(pa.duration(kind.unit)))
    if types.is_date(kind) or types.is_timestamp(kind) or types.is_duration(kind):
        return array.to_numpy(zero_copy_only=False), getattr(kind, "tz", None)
    if types.is_decimal(kind):
        # Whole numbers may be labels with more digits than a float has.
        whole = [
            None if x is None else int(x) if x == int(x) else float(x) for x in array.to_pylist()
        ]
        return objects(whole), None
    exact = types.is_boolean(kind) or (types.is_integer(kind) and not array.null_count)
    if exact or types.is_floating(kind):
        return array.to_numpy(zero_copy_only=False), None
    if types.is_binary(kind) or types.is_large_binary(kind):
        return _cells(array.cast("large_string"))
    return objects(array.to_pylist()), None
