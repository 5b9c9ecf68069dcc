"""Writers of a pandas frame in each format that `read_table` opens."""

import datetime as dt
import struct
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import xlwt


def write_stream(frame, path):
    table = pa.table(frame)
    with pa.ipc.new_stream(path, table.schema) as writer:
        writer.write(table)


def write_int96(frame, path):
    """As Spark and Hive do."""
    pq.write_table(pa.table(frame), path, use_deprecated_int96_timestamps=True, store_schema=False)


def rows_of(frame):
    """The header and the rows as they would be typed into a sheet, with None for an empty cell."""

    def typed(cell):
        if pd.isna(cell):
            return None
        if isinstance(cell, np.generic):
            return float(str(cell)) if isinstance(cell, np.floating) else cell.item()
        return cell.to_pydatetime() if isinstance(cell, pd.Timestamp) else cell

    columns = [[name, *map(typed, frame[name].array)] for name in frame]
    return [list(row) for row in zip(*columns, strict=True)]


def write_xlsx(frame, path):
    header, *rows = rows_of(frame)
    with open(path, "wb") as file:  # noqa: PTH123
        pd.DataFrame(rows, columns=header).to_excel(file, index=False, engine="openpyxl")


def write_xls(frame, path):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    sheet = book.add_sheet("visits")
    for i, row in enumerate(rows_of(frame)):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell, *[dated] * isinstance(cell, dt.date))
    book.save(path)


def ods_cell(cell, more=""):
    if cell is None:
        return f"<table:table-cell {more}/>"
    if isinstance(cell, dt.timedelta):
        minutes = int(cell.total_seconds()) // 60
        sign, (hours, minutes) = "-" * (minutes < 0), divmod(abs(minutes), 60)
        kind = f'"time" office:time-value="{sign}PT{hours:02}H{minutes:02}M00S"'
    elif isinstance(cell, dt.date):
        kind = f'"date" office:date-value="{cell.isoformat()}"'
    elif isinstance(cell, bool):
        kind = f'"boolean" office:boolean-value="{str(cell).lower()}"'
    else:
        kind = '"string"' if isinstance(cell, str) else f'"float" office:value="{cell}"'
    text = f"<text:p>{escape(str(cell))}</text:p>"
    return f"<table:table-cell {more} office:value-type={kind}>{text}</table:table-cell>"


def ods_row(*cells, more=""):
    return f"<table:table-row {more}>{''.join(cells)}</table:table-row>"


def write_ods_sheets(sheets, path):
    tables = "".join(
        f'<table:table table:name="{name}">{"".join(rows)}</table:table>'
        for name, rows in sheets.items()
    )
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", "<manifest:manifest></manifest:manifest>")
        file.writestr("content.xml", f"<office:document-content>{tables}</office:document-content>")


def write_ods(frame, path):
    write_ods_sheets({"visits": [ods_row(*map(ods_cell, row)) for row in rows_of(frame)]}, path)


def write_xlsb(sheets, path):
    """Each sheet is its rows of text and numbers, and its merged (top, bottom, left, right)."""

    def record(kind, content=b""):
        head = [kind] if kind < 128 else [kind % 128 + 128, kind // 128]
        return bytes([*head, len(content)]) + content

    def text(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    def cell(j, x):
        kind, content = (6, text(x)) if isinstance(x, str) else (5, struct.pack("<d", x))
        return record(kind, struct.pack("<II", j, 0) + content)

    book, links = record(131) + record(143), ""
    with zipfile.ZipFile(path, "w") as file:
        for k, (name, (rows, merged)) in enumerate(sheets.items()):
            target = f"worksheets/sheet{len(sheets) - k}.bin"  # not in the order of the tabs
            book += record(156, struct.pack("<II", 0, k + 1) + text(f"rId{k}") + text(name))
            links += f'<Relationship Id="rId{k}" Target="{target}"/>'
            part = record(129) + record(148, struct.pack("<4I", 0, len(rows), 0, 9)) + record(145)
            for i, row in enumerate(rows):
                part += record(0, struct.pack("<I", i) + bytes(13))
                part += b"".join(cell(j, x) for j, x in enumerate(row) if x is not None)
            part += record(146) + b"".join(record(176, struct.pack("<4I", *x)) for x in merged)
            file.writestr(f"xl/{target}", part + record(130))
        file.writestr("xl/workbook.bin", book + record(144) + record(157) + record(132))
        file.writestr("xl/_rels/workbook.bin.rels", f"<Relationships>{links}</Relationships>")


ARROW = {
    "parquet": pd.DataFrame.to_parquet,
    "parquet by polars": lambda frame, path: pl.from_pandas(frame).write_parquet(path),
    "parquet with int96": write_int96,
    "feather": pd.DataFrame.to_feather,
    "arrow stream": write_stream,
}
STATISTICAL = {
    "stata 114": lambda frame, path: frame.to_stata(path, version=114),
    "stata 118": lambda frame, path: frame.to_stata(path, version=118),
    "sav": pyreadstat.write_sav,
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "por": pyreadstat.write_por,
    "xpt 5": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
    "xpt 8": pyreadstat.write_xport,
}
WORKBOOKS = {"xlsx": write_xlsx, "xls": write_xls, "ods": write_ods}
