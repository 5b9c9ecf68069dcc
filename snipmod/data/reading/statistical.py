"""Columns of a Stata, SPSS or SAS file."""

import codecs
import re
from collections.abc import Sequence, Set
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._runtime.extras import require
from snipmod.data.reading import sizes, transport
from snipmod.data.reading.columns import Column, objects, tidy
from snipmod.data.reading.header import find_header, find_variables, plain
from snipmod.exceptions import DataWarning, warn


class Package(NamedTuple):
    """A kind of file: whose it is, the function of pyreadstat for it, and how it begins."""

    name: str
    reader: str
    signature: bytes

    @property
    def is_library(self) -> bool:
        """Whether a file may hold several data sets."""
        return self.reader == "read_xport"


_PACKAGES = [
    Package("Stata", "read_dta", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01"),
    Package("SPSS", "read_sav", rb"\$FL[23]|\x5b\xc6\xd3\xf2"),
    Package("SPSS", "read_por", rb"(?s).{400,520}S\s*P\s*S\s*S\s*P\s*O\s*R\s*T"),
    Package("SAS", "read_sas7bdat", rb"\0{12}\xc2\xea\x81\x60"),
    Package("SAS", "read_xport", rb"HEADER RECORD\*{7}LIB"),
]

# Dates are numbers, which only their display format tells from others. pyreadstat knows a part of
# these formats and leaves the rest as numbers. For each: its start (None for a duration) and unit.
_SECOND, _DAY, _1960 = 10**6, 86_400 * 10**6, "1960-01-01"
_CLOCKS = {
    "Stata": [
        (r"%-?t[cC][^CYyJjNnDdWwq]*[Hh][^CYyJjNnDdWwq]*$", None, _SECOND // 1000),
        (r"%-?t[cC]", _1960, _SECOND // 1000),
        (r"%-?t?d", _1960, _DAY),
    ],
    "SPSS": [
        (r"[AEJS]?DATE|QYR|MOYR|WKYR|YMDHMS", "1582-10-14", _SECOND),
        (r"[DM]?TIME", None, _SECOND),
    ],
    # Users name formats of their own, such as TIMEPT, so here the whole name has to match.
    "SAS": [
        (
            r"(DATETIME|DATEAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|MDYAMPM|NLDATM\w*|...DFDT"
            r"|(B|E|IS)8601(D[NTXZ]|LX))[\d.]*$",
            _1960,
            _SECOND,
        ),
        (
            r"(TIME(AMPM)?|TOD|HHMM|HOUR|MMSS|NLTIM(E|AP)|(B|E|IS)8601(T[MXZ]|LZ))[\d.]*$",
            None,
            _SECOND,
        ),
        (
            r"(DATE|DAY|DOWNAME|JUL(DAY|IAN)|MON(NAME|TH|YY)|QTRR?|YEAR|YYMON|MINGUO|NENGO"
            r"|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(WEEK|WORD)DAT[EX]|WEEKDAY"
            r"|(YY)?WEEK[UVW]|NLDATE\w*|...DF(D[DEN]|DWN|M[NY]|WDX|WKX)|(B|E|IS)8601DA)[\d.]*$",
            _1960,
            _DAY,
        ),
    ],
}
_PERIODS_A_YEAR = {"w": 52, "m": 12, "q": 4, "h": 2}  # Stata's %tw, %tm, %tq and %th
_STORED_AS = {"float": np.float32}  # Stata's default type; all others fit a double
_GROUPS = "nominal", "ordinal"  # SPSS's levels of measurement, beside "scale"
# pyreadstat wants iconv's name of an encoding, which is Python's own but for these.
_ICONV = {"utf-8-sig": "utf-8", "mac-roman": "macintosh", "mac-latin2": "maccentraleurope"}


def package_of(start: bytes) -> Package | None:
    """The kind of file that begins with `start`, if it is one of these."""
    return next((package for package in _PACKAGES if re.match(package.signature, start)), None)


def read_columns(
    file: BinaryIO,
    package: Package,
    names: Sequence[str],
    sheet: str | None,
    encoding: str | None,
    missing: Set[str],
) -> list[Column]:
    """Return the named columns, in which all that the file declares missing is missing."""
    options = {"encoding": _iconv(encoding)} if encoding and package.reader != "read_por" else {}
    if package.is_library:
        file = _data_set(file, package, names, sheet, options)
    _, described = _read(file, package, metadataonly=True, **options)
    sizes.check_shape(described.number_rows or 0, described.number_columns)
    wanted = find_variables(described.column_names, names)
    stored = list(dict.fromkeys(wanted))
    # Numbers are read as doubles, however they are stored.
    width = sum(max(8, described.variable_storage_width[name]) for name in stored)
    claimed = described.number_rows  # some files do not say
    sizes.check_bytes((claimed or 0) * width, sizes.MAX_BYTES, "The three columns unpack to")
    most = 0 if claimed else sizes.MAX_BYTES // width + 1
    table, described = _read(file, package, usecols=stored, row_limit=most, **options)
    rows = np.arange(len(table[wanted[0]])) + 1
    sizes.check_bytes(len(rows) * width, sizes.MAX_BYTES, "The three columns unpack to")

    columns = []
    for name in wanted:
        column = _column(name, rows, table[name], described)
        display = described.original_variable_types[name] or ""
        times = column.cells.dtype != object and _times(column.without(missing), package, display)
        columns.append(times or column)
    return columns


def _column(name: str, rows: Array, cells: Any, described: Any) -> Column:
    """A variable's cells, with what the file declares of them."""
    storage = described.readstat_variable_types[name]
    labels = described.variable_value_labels.get(name, {})
    if storage == "string":  # SPSS calls every text nominal, so that tells nothing
        texts = objects([cell if isinstance(cell, str) else None for cell in cells])
        return Column(name, rows, texts, declared="groups" if labels else "text")
    return Column(
        name,
        rows,
        np.array(cells, dtype=_STORED_AS.get(storage, np.float64)),
        declared="groups" if described.variable_measure.get(name) in _GROUPS else None,
        labels={code: tidy(label) for code, label in labels.items() if tidy(label)},
    )


def _data_set(
    file: BinaryIO, package: Package, names: Sequence[str], sheet: str | None, options: Any
) -> BinaryIO:
    """From a transport file, the data set called `sheet`, or the only one that has the columns."""
    members = transport.members(file)
    headers = (transport.alone(file, member, rows=False) for member in members)
    described = [_read(each, package, metadataonly=True, **options)[1] for each in headers]
    titles = [each.table_name for each in described]
    chosen = [k for k, title in enumerate(titles) if sheet is None or plain(title) == plain(sheet)]
    if not chosen:
        raise ValueError(f"There is no data set {sheet!r}. The data sets are {titles}.")
    if len(chosen) > 1:
        chosen = [k for k in chosen if find_header([(1, described[k].column_names)], names)]
    if len(chosen) != 1:
        raise ValueError(
            f"Of the data sets {titles}, {len(chosen) or 'none'} have the columns {list(names)}. "
            "Choose one with sheet=."
        )
    (k,) = chosen
    transport.check_whole(file, members[k], sum(described[k].variable_storage_width.values()))
    return transport.alone(file, members[k])


def _iconv(encoding: str) -> str:
    try:
        name = codecs.lookup(encoding).name.replace("_", "-")
    except LookupError:  # iconv knows some that Python does not
        return encoding
    return _ICONV.get(name, name)


def _read(file: BinaryIO, package: Package, **options: Any) -> tuple[Any, Any]:
    pyreadstat = require("pyreadstat", "io")
    file.seek(0)
    try:
        read = getattr(pyreadstat, package.reader)
        return read(file, output_format="dict", disable_datetime_conversion=True, **options)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        if "unsupported character set" in str(error) and "encoding" in options:
            raise ValueError(
                f"Unknown encoding={options['encoding']!r} for {package.name} files. Give one such "
                "as 'cp1252'."
            ) from error
        raise ValueError(
            f"The file is not a readable {package.name} file ({error}). It may be damaged or cut "
            "short, or need encoding=."
        ) from error


def _times(column: Column, package: Package, display: str) -> Column | None:
    """The column as dates or durations, if that is how the package would display it."""
    numbers = column.cells.astype(np.float64)
    if period := re.match(r"%-?t([wmqh])", display):
        count = _PERIODS_A_YEAR[period[1]]
        years, part = np.divmod(np.floor(numbers), count)
        # The weeks begin afresh each 1 January.
        months = 12 * years + (0 if count == 52 else part * 12 // count)
        first = (np.datetime64("1960-01") + _spans(column, months, 10**5, "M")).astype("M8[us]")
        return Column(
            column.name, column.rows, first + _spans(column, 7 * part * (count == 52), 400, "D")
        )
    for pattern, start, unit in _CLOCKS[package.name]:
        if re.match(pattern, display if package.name == "Stata" else display.upper()):
            if re.match(r"%-?tC", display) and start:
                warn(
                    f"Column {column.name!r} counts leap seconds (%tC), so its times are read up "
                    "to 27 seconds late. Stata's cofC() converts them.",
                    DataWarning,
                )
            whole, rest = np.divmod(numbers, 1)  # apart, or the product would lose microseconds
            spans = _spans(column, whole, 10**4 * 365 * _DAY / unit, "us") * unit
            spans += _spans(column, np.rint(rest * unit), unit, "us")
            return Column(
                column.name, column.rows, np.datetime64(start) + spans if start else spans
            )
    return None


def _spans(column: Column, counts: Array, most: float, unit: str) -> Array:
    if (beyond := np.abs(counts) > most).any():
        raise ValueError(
            f"{column.locate(column.cell(int(beyond.argmax())))}, which is too large for the "
            "column's format of date or time. Correct the value or the format, or list the value "
            "in missing=."
        )
    return counts.astype(f"m8[{unit}]")
