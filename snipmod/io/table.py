"""Snippets from a CSV, TSV or Excel file."""

import gzip
import os
import re
import warnings
import zlib
from collections.abc import Iterable
from pathlib import Path

import attrs

from snipmod.data import checks, layouts
from snipmod.data.snippets import Names, Snippets
from snipmod.exceptions import DataWarning
from snipmod.io import dates, decoding, delimited, margins, numerals, workbook
from snipmod.io.columns import MISSING, Column

MAX_BYTES = 256 * 2**20

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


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
) -> Snippets:
    """Read a CSV, TSV or Excel file that has one row for each observation.

    The file's layout is worked out from its content. Where it can be read in two ways, the error
    names the row, the column and the argument that settles it.

    Parameters
    ----------
    path : str or path
        Text (which may be gzipped), or a workbook, which needs the "io" extra. At most 256 MiB,
        once unpacked.
    subject, time, value : str
        Column names, in any case and spacing. The header is the first row that has all three.
        Labels become integers only if all are written as such, so `007` and `7` stay distinct.
    domain : pair of times, optional
        By default the range of the times.
    sheet : str, optional
        The sheet's name, if several have the columns.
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
        What else means "not observed", beside an empty cell, NA, NaN, null and the like.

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
    content = _content(Path(path).expanduser())
    guessed = None
    if workbook.is_workbook(content):
        columns = workbook.read_columns(content, names, sheet, MAX_BYTES)
    elif sheet is not None:
        raise ValueError(f"sheet={sheet!r} was given, but {path} is not a workbook.")
    else:
        text, guessed = decoding.decode(content, encoding, names)
        columns, delimiter = delimited.read_columns(text, names, delimiter)

    codes = [missing] if isinstance(missing, str) or not isinstance(missing, Iterable) else missing
    spellings = {str(code).strip().casefold() for code in codes}
    columns = margins.trim(columns)
    labels = columns[0]
    times, values = (column.without(MISSING | spellings) for column in columns[1:])
    marks = numerals.decimal_marks([times, values], decimal, delimiter)
    if time_format is not None or dates.holds_dates(times, decimal):
        t = dates.parse(times, dayfirst, time_format)
    else:
        t = numerals.parse(times, marks, spellings)
    y = numerals.parse(values, marks, spellings)
    rows = layouts.from_long(_labels(labels, spellings), t, y)
    data = Snippets._from_rows(rows, domain, Names(*names))

    if guessed and (odd := [cell for cell in labels.distinct if not str(cell).isascii()]):
        warnings.warn(
            f"{labels.locate(odd[0])} if the file is in {guessed}, which is a guess. Confirm it "
            f"with encoding={guessed!r}, or name the right code page.",
            DataWarning,
            stacklevel=2,
        )
    if not all(map(_INTEGER.fullmatch, data.subjects)):
        return data
    lost = [int(label) if _INTEGER.fullmatch(label) else label for label in data.dropped_subjects]
    return attrs.evolve(data, subjects=list(map(int, data.subjects)), dropped_subjects=lost)


def _check_options(names: list[str], delimiter: object, decimal: object, dayfirst: object) -> None:
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"subject, time and value must be column names, but are {names}.")
    checks.check_roles(names)
    if delimiter is not None and not (isinstance(delimiter, str) and len(delimiter) == 1):
        raise ValueError(f"delimiter must be one character, not {delimiter!r}.")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    if dayfirst not in (None, True, False):
        raise ValueError(f"dayfirst must be True or False, not {dayfirst!r}.")


def _content(path: Path) -> bytes:
    too_large = ValueError(
        f"{path} holds more than the {MAX_BYTES / 2**20:g} MiB that read_table takes. Read its "
        "three columns with polars or pandas, and use Snippets.from_frame."
    )
    if path.stat().st_size > MAX_BYTES:
        raise too_large
    with path.open("rb") as file:
        # A pipe or a packed file does not tell its size in advance.
        stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        try:
            content = stream.read(MAX_BYTES + 1)
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise ValueError(f"{path} is damaged or cut short: {error}.") from error
    if len(content) > MAX_BYTES:
        raise too_large
    if not content.strip():
        raise ValueError(f"{path} is empty.")
    return content


def _labels(column: Column, spellings: set[str]) -> list[str]:
    """Each row's label as text, refusing rows that belong to nobody."""
    texts = {cell: _label(cell) for cell in column.distinct}
    # Among names, NA may be Namibia; among numbered subjects it is a lost label.
    others = [text for text in texts.values() if text.casefold() not in MISSING]
    numbered = all(re.search(r"\d", text) for text in others)
    absent = {""} | spellings | (MISSING if numbered else set())
    for cell, text in texts.items():
        if text.casefold() in absent:
            raise ValueError(
                f"{column.locate(cell)}, so the row has no subject. Fill in the label or remove "
                "the row."
            )
    # Labels that passed through a column of floats are all written as 1.0, 2.0 and so on.
    if all(text.endswith(".0") and _INTEGER.fullmatch(text[:-2]) for text in texts.values()):
        texts = {cell: text[:-2] for cell, text in texts.items()}
    return [texts[cell] for cell in column.cells]


def _label(cell: object) -> str:
    # A workbook holds every number as a float, and ="007" is how exports keep Excel off the zeros.
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return re.sub(r'^="(.*)"$', r"\1", str(cell))
