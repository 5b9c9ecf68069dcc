"""Snippets from a file that has one row for each observation."""

import gzip
import io
import os
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

import numpy as np

from snipmod.data.axis import TimeAxis
from snipmod.data.clusters import cluster_column
from snipmod.data.covariates import column_names
from snipmod.data.frames import check_roles
from snipmod.data.observations import Rows, check_any_left
from snipmod.data.reading import (
    columnar,
    covariate_columns,
    dates,
    decoding,
    delimited,
    numerals,
    statistical,
    subjects,
    value_labels,
    workbook,
)
from snipmod.data.reading.columns import MISSING, Column
from snipmod.data.reading.header import filled, trim
from snipmod.data.reading.sizes import MAX_BYTES, check_bytes
from snipmod.data.snippets import Names, Snippets
from snipmod.exceptions import DataWarning, warn


def read_table(
    path: str | os.PathLike[str],
    subject: str = "subject",
    time: str = "time",
    value: str = "value",
    domain: object = None,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    time_format: str | None = None,
    missing: str | float | Iterable[str | float] = (),
    covariates: str | Iterable[str] = (),
    categorical: str | Iterable[str] = (),
    cluster: str | None = None,
) -> Snippets:
    """Read a file that has one row for each observation.

    The file's format and layout are worked out from its content. Where it can be read in two ways,
    the error names the row, the column and the argument that settles it.

    Parameters
    ----------
    path : str or path
        Delimited text such as CSV or, with the "io" extra, a workbook or a Parquet, Feather, Stata,
        SPSS or SAS file. It may be gzipped. The manual's "Getting data in" has the limits on size.
    subject, time, value : str
        Column names, in any case and spacing. The header is the first row that has all three.
        Labels become integers only if all are written as such, so `007` and `7` stay distinct.
    domain : pair of times, optional
        By default the range of the times.
    sheet : str, optional
        The name of the sheet, or of a SAS transport file's data set, if several have the columns.
    encoding : str, optional
        The code page of a file that is not in Unicode, such as "cp1250".
    delimiter : str, optional
        The character between cells, if not a comma, semicolon, tab, bar or space.
    decimal : {".", ","}, optional
        The decimal mark, if numbers such as 1,234 leave it open.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February, if no other date shows it.
    time_format : str, optional
        A format for `datetime.strptime`. One without a date, such as "%M:%S", gives durations.
    missing : str, number or list of them
        What else means "not observed", beside an empty cell, NA, NaN, null and the like. A number
        or a date stands for itself however it is stored, and text may be a value label.
    covariates : list of str
        Columns that are constant within a subject. One of numbers is an amount. One of text, of
        booleans or of declared categories, or with value labels, holds groups.
    categorical : list of str
        Covariates whose numbers stand for groups, such as the codes of clinics.
    cluster : str, optional
        A column whose labels mark subjects that are not independent, such as those of one clinic.
        They are read as the subjects' labels are. The column may be a covariate too.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "visits.csv")
    ...     _ = path.write_text('''Bone study
    ...     ID;Age;BMD
    ...     007;11,5;0,71
    ...     7;15;0,95''')
    ...     data = read_table(path, subject="id", time="age", value="bmd")
    >>> data.subjects.tolist(), data.domain
    (['007', '7'], (11.5, 15.0))
    """
    names = [subject, time, value]
    _check_options(names, delimiter, decimal, dayfirst)
    grouping = list(map(str, column_names(categorical, names)))
    described = list(dict.fromkeys([*map(str, column_names(covariates, names)), *grouping]))
    codes = [missing] if isinstance(missing, str) or not isinstance(missing, Iterable) else missing
    spellings = {str(code).strip().casefold() for code in codes}
    clustered = list(map(str, cluster_column(cluster, names[1:])))
    with Path(path).expanduser().open("rb") as file:
        columns, delimiter, guessed = _columns(
            file, names + described + clustered, sheet, encoding, delimiter, spellings
        )
    labels, times, values, *others = columns
    found = dict(zip(described, others, strict=False))
    clusters = others[-1] if clustered else None
    # Names that differ in case or spacing may have led to one column.
    column_names([each.name for each in found.values()], [labels.name, times.name, values.name])
    cluster_column(clusters.name if clusters else None, [times.name, values.name])
    check_any_left(len(labels), dropped=0)

    times, values = (_observed(column, spellings) for column in (times, values))
    dated = time_format is not None or dates.holds_dates(times, decimal)
    marks = numerals.decimal_marks([values] if dated else [times, values], decimal, delimiter)
    if dated:
        t, axis = dates.parse(times, dayfirst, time_format, spellings)
    else:
        t, axis = numerals.parse(times, marks[0], spellings), TimeAxis()
        dates.warn_of_serials(times, t)
        value_labels.warn_of_coded_times(times)
    y = numerals.parse(values, marks[-1], spellings)
    distinct, owners = subjects.parse(labels, spellings)
    complete = ~(np.isnan(t) | np.isnan(y))
    check_any_left(int(complete.sum()), dropped=len(t))
    mark = decimal or marks[-1].sign
    parsed = {
        name: covariate_columns.parse(column, name in grouping, spellings, mark, complete)
        for name, column in found.items()
    }
    memberships = subjects.clusters(clusters, spellings, complete) if clusters else None
    rows = Rows.grouped(distinct, owners, t, y, axis, parsed, memberships)
    data = Snippets._from_rows(rows, domain, Names(*names))
    if guessed:
        _warn_of_guess([labels, *others], guessed)
    return subjects.numbered(data)


def _observed(column: Column, missing: set[str]) -> Column:
    """Times or values, less all that stands for "not observed"."""
    present = value_labels.without(column.without(MISSING | missing), missing)
    return value_labels.as_numbers(present)


def _warn_of_guess(columns: list[Column], encoding: str) -> None:
    """Warn of the first label that would be spelled otherwise in another code page."""
    for column in columns:
        if odd := column.texts(r"[^\x00-\x7f]"):
            warn(
                f"{column.locate(odd[0])} if the file is in {encoding}, which is a guess. Confirm "
                f"it with encoding={encoding!r}, or name the right code page.",
                DataWarning,
            )
            return


def _check_options(names: list[str], delimiter: object, decimal: object, dayfirst: object) -> None:
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"subject, time and value must be column names, but are {names}.")
    check_roles(names)
    if delimiter is not None and not (isinstance(delimiter, str) and len(delimiter) == 1):
        raise ValueError(f"delimiter must be one character, not {delimiter!r}.")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    if dayfirst not in (None, True, False):
        raise ValueError(f"dayfirst must be True or False, not {dayfirst!r}.")


def _columns(
    file: io.BufferedReader,
    names: list[str],
    sheet: str | None,
    encoding: str | None,
    delimiter: str | None,
    missing: set[str],
) -> tuple[list[Column], str | None, str | None]:
    """The named columns and, for text, its delimiter and any code page that was guessed."""
    packed = file.peek(2)[:2] == b"\x1f\x8b"
    source = io.BytesIO(_content(file, packed)) if packed or not file.seekable() else file
    start = source.read(1024)
    source.seek(0)
    if workbook.is_workbook(start):
        columns = workbook.read_columns(_content(source), names, sheet, MAX_BYTES)
        return trim(columns), None, None
    package = statistical.package_of(start)
    if sheet is not None and not (package and package.is_library):
        raise ValueError(f"sheet={sheet!r} was given, but {file.name} is not a workbook.")
    if columnar.is_parquet(start):
        return filled(columnar.read_parquet(source, names)), None, None
    if columnar.is_feather(start):
        return filled(columnar.read_feather(_content(source), names)), None, None
    if package:
        columns = statistical.read_columns(source, package, names, sheet, encoding, missing)
        return filled(columns), None, None
    content = _content(source)
    if not content or content.isspace():
        raise ValueError(f"{file.name} is empty.")
    text, guessed = decoding.as_utf8(content, encoding, names)
    columns, delimiter = delimited.read_columns(text, names, delimiter)
    return trim(columns), delimiter, guessed


def _content(file: BinaryIO, packed: bool = False) -> bytes:
    """All of a file, unless that is too much."""
    most = MAX_BYTES  # a pipe or a packed file does not tell its size in advance
    if file.seekable() and not packed:
        check_bytes(most := file.seek(0, os.SEEK_END), MAX_BYTES, "The file holds")
        file.seek(0)
    try:
        content = (gzip.GzipFile(fileobj=file) if packed else file).read(most + 1)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"{file.name} is damaged or cut short: {error}.") from error
    check_bytes(len(content), MAX_BYTES, "The file holds")
    return content
