import datetime as dt
import gzip
import sys
import warnings
from contextlib import nullcontext
from unittest import mock

import numpy as np
import openpyxl
import pandas as pd
import pytest
from file_formats import ods_cell, ods_row, write_ods_sheets, write_xlsb
from hypothesis import given, settings
from hypothesis import strategies as st

from snipmod.data.reading import delimited, table
from snipmod.exceptions import DataWarning
from snipmod.io import read_table

HEADER = "subject,time,value\n"
CLEAN = HEADER + "1,11.5,0.71\n1,12,-0.25\n2,15,1234.5\n"
EXPECTED = ([1, 2], [11.5, 12, 15], [0.71, -0.25, 1234.5])


def contents(data):
    return data.subjects.tolist(), data.times.tolist(), data.values.tolist()


def without_pyarrow():
    return mock.patch.dict(sys.modules, {"pyarrow": None})


@pytest.fixture(scope="module", params=[nullcontext, without_pyarrow], ids=["pyarrow", "core"])
def read(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "visits.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with request.param():
            return read_table(path, **options)

    return read


@pytest.fixture
def book(tmp_path):
    def read(sheets, edit=lambda sheet: None, **options):
        workbook = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = workbook.create_sheet(title)
            for row in rows:
                sheet.append(row)
        edit(sheet)
        workbook.save(tmp_path / "visits.xlsx")
        return read_table(tmp_path / "visits.xlsx", **options)

    return read


def with_times(*times):
    return "subject;time;value\n" + "".join(f"1;{time};{k}\n" for k, time in enumerate(times))


def with_values(*values):
    return "subject;time;value\n" + "".join(f"1;{k};{value}\n" for k, value in enumerate(values))


SAVED_AS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]},
    "gzip": gzip.compress(CLEAN.encode()),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "grouped": CLEAN.replace("1234.5", '"1,234.5"'),
    "grouped by points": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "typeset": CLEAN.replace("-", "\u2212").replace("1234", "1\u202f234"),
    "title": '"Bone" study; 2024\n\n,,\n' + CLEAN,
    "legacy title": ("Étude\n" + CLEAN).encode("cp1252"),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "comment": CLEAN + "# checked, twice, by two, people\n",
    "header case": CLEAN.replace(HEADER, ' Subject ,TIME,"\u00a0Value" \n'),
    "units": CLEAN.replace(HEADER, HEADER + ",(years),g/cm2\n"),
    "repeated header": CLEAN.replace("2,15", HEADER + "2,15"),
    "trailing delimiters": HEADER + CLEAN.removeprefix(HEADER).replace("\n", ",\n"),
    "other columns": 'value,a,time,subject\n0.71,"x\n""y""",11.5,1\n-.25,,12,1\n1.2345E3,,15,2',
    "row names of R": '"subject" "time" "value"\n"1" 1 11.5 0.71\n"2" 1 12 -0.25\n"3" 2 15 1234.5',
    "write.table, commas": '"subject","time","value"\n"7",1,11.5,.71\n"3",1,12,-.25\n'
    '"a",2,15,1234.5',
    "write.table unquoted": HEADER + "4,1,11.5,0.71\n5,1,12,-0.25\n9,2,15,1234.5\n",
    "write.table, inner quotes": '"subject" "x" "time" "value"\n"2" 1 "a \\"b c\\"" 11.5 0.71\n'
    '"4" 1 NA 12 -0.25\n"5" 2 "" 15 1234.5\n',
    "write.csv2": '"";"subject";"time";"value"\n"1";1;11,5;0,71\n"2";1;12;-0,25\n"3";2;15;1234,5\n',
    "labels as floats": HEADER + "1.0,11.5,0.71\n1.0,12,-0.25\n2.0,15,1234.5\n",
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_the_result_equals_the_clean_files(read, form):
    assert contents(read(SAVED_AS[form])) == EXPECTED


finite = st.floats(allow_nan=False, allow_infinity=False)


@given(st.lists(finite, min_size=1, max_size=5), st.sampled_from([",.", ";,", "\t."]))
def test_what_pandas_writes_comes_back_exactly(read, values, marks):
    frame = pd.DataFrame({"subject": 1, "time": np.arange(len(values)) + 0.5, "value": values})
    assert read(frame.to_csv(sep=marks[0], decimal=marks[1])).values.tolist() == values


def test_names_domain_and_an_unusual_delimiter(read):
    data = read(
        "Patient ID:t:T\na:1:2",
        subject="patient_id",
        time="t",
        value="T",
        domain=(0, 9),
        delimiter=":",
    )
    assert (contents(data), data.domain) == ((["a"], [1], [2]), (0, 9))
    assert data.names.subject == "patient_id"


@pytest.mark.parametrize("labels", [["007", "7"], ["1", "1.0"], ["NA", "ZA"], ["1e3", "1000"]])
def test_labels_stay_distinct(read, labels):
    assert read(HEADER + "".join(f"{x},1,2\n" for x in labels)).subjects.tolist() == labels


@pytest.mark.parametrize(
    ("encoding", "label", "heading"),
    [("cp1252", "Zoë", "value"), ("cp1250", "Łucja", "wartość"), ("cp932", "山田", "身長")],
)
def test_code_pages_are_guessed_aloud(read, encoding, label, heading):
    content = f"subject,time,{heading}\n{label},1,2\n".encode(encoding)
    with pytest.warns(DataWarning, match=f"Row 2, column 'subject'.*encoding='{encoding}'"):
        assert read(content, value=heading).subjects.tolist() == [label]
    assert read(content, value=heading, encoding=encoding).subjects.tolist() == [label]


def test_a_stray_byte_neither_spoils_utf8_nor_splits_a_subject(read):
    content = (HEADER + "Zoë,1,2\nJosé,1,2\n").encode() + "Zoë,2,3".encode("cp1252")
    with pytest.warns(DataWarning, match="Row 4 .* not UTF-8"):
        assert read(content).subjects.tolist() == ["Zoë", "José"]


def test_missing_values_are_dropped_and_counted(read):
    content = with_values("1", "", "NA", "n/a", "#N/A", "NaN", ".", "NULL", "-99,0", "<LOD")
    with pytest.warns(DataWarning, match="9 observations"):
        assert read(content, missing=[-99, "<LOD"]).values.tolist() == [1]


def test_totals_and_footnotes_are_left_out_aloud(read):
    with pytest.warns(DataWarning, match="Row 5, column 'subject' holds 'Total'"):
        assert contents(read(CLEAN + "Total,38.5,1234.96\n")) == EXPECTED
    with pytest.warns(DataWarning, match="Source: clinic"):
        assert contents(read(CLEAN + "Source: clinic\n")) == EXPECTED


def test_subjects_named_like_totals_are_kept(read):
    assert read(HEADER + "Anna,1,2\nMax,1,2\n").subjects.tolist() == ["Anna", "Max"]
    assert read(HEADER + "a,1,2\nSum,1,2\nSum,2,3\n").subjects.tolist() == ["a", "Sum"]


def test_the_decimal_mark_comes_from_the_argument_or_the_other_column(read):
    assert read(with_values("1.234"), decimal=",").values.tolist() == [1234]
    assert read(with_values("1.234"), decimal=".").values.tolist() == [1.234]
    assert read("subject;time;value\n1;0,5;1.234").values.tolist() == [1234]
    assert read(HEADER + "1,2,1.234").values.tolist() == [1.234]


@pytest.mark.parametrize(
    ("times", "options"),
    [
        (["2024-02-01", "2024-02-13T00:00"], {}),
        (["2024/2/1", "2024/2/13 0:00"], {}),
        (["01.02.2024", "13.02.2024"], {}),
        (["2/1/2024 12:00 AM", "2/13/2024"], {}),
        (["01FEB2024", "13-Feb-24"], {}),
        (["01FEB2024:00:00:00", "13feb24:00:00:00"], {}),
        (["01FEB24:00:00", "13FEB2024:0:00:00.000"], {}),
        (["February 1, 2024", "13 February 2024"], {}),
        (["2/1/24", "2/13/24"], {"dayfirst": False}),
        (["20240201", "20240213"], {"time_format": "%Y%m%d"}),
    ],
)
def test_dates(read, times, options):
    domain = read(with_times(*times), **options).domain
    assert domain == (np.datetime64("2024-02-01"), np.datetime64("2024-02-13"))


def test_dayfirst_settles_the_order(read):
    for dayfirst, day in (True, "2024-02-01T15:30"), (False, "2024-01-02T15:30"):
        data = read(with_times("01/02/2024 3:30 pm"), dayfirst=dayfirst)
        assert data.domain[0] == np.datetime64(day)


def test_offsets_that_change_with_summer_time(read):
    data = read(with_times("2024-03-30T12:00+01:00", "2024-03-31T12:00+02:00"))
    assert data.domain == tuple(
        dt.datetime(2024, 3, d, h, tzinfo=dt.UTC) for d, h in [(30, 11), (31, 10)]
    )


def test_durations(read):
    data = read(with_times("6:00:00", "36:00:00", "2 days 12:00:00", "3 days"))
    assert (data.axis.kind, data.times.tolist()) == ("duration", [0.25, 1.5, 2.5, 3])
    assert read(with_times("1:30"), time_format="%M:%S").domain[0] == np.timedelta64(90, "s")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (with_values("1", "1,234"), {}, "Row 3, column 'value' holds '1,234'.*decimal="),
        (with_values("0,5", "0.5"), {}, "Row 3, column 'value'.*'0,5', has the other decimal"),
        (with_values("0.5"), {"decimal": ","}, "Row 2.*not a number with decimal=','"),
        ("Title\n\n" + with_values("1", "<5"), {}, r"Row 5, column 'value'.*missing=\['<5'\]"),
        (with_values("inf"), {}, "Row 2.*not a number"),
        (with_values("1_0"), {}, "Row 2.*not a number"),
        (with_values("1e999"), {}, "Row 2.*too large"),
        (with_times("about 11.5"), {}, "Row 2, column 'time'.*not a number"),
        (with_times("1/1/2024", "1/2/2024"), {}, "Row 3, column 'time'.*dayfirst="),
        (with_times("13/2/24"), {}, "Row 2.*dayfirst=.*time_format="),
        (with_times("13/2/2024", "2/13/2024"), {}, "Row 3.*its month is 13"),
        (with_times("2023-02-29"), {}, "Row 2.*cannot be read as a time"),
        (with_times("2024-01-01", "5"), {}, "Row 3.*cannot be read as a time"),
        (with_times("2024-01-01", "2024-01-01T10:00Z"), {}, "Row 3.*with a time zone"),
        (with_times("1:30"), {}, "Row 2.*%H:%M.*time_format="),
        (with_times("20240201"), {}, "Row 2.*time_format='%Y%m%d'"),
        (with_times("01FEB2024:10:00:00", "30FEB2024:10:00:00"), {}, "Row 3.*'30FEB2024:10:00:00'"),
        (with_times("01FEB2024:10:00:00", "02FEB2024:25:00:00"), {}, "Row 3.*cannot be read"),
        ('subject,time,value,x\n1,1,1,"a\n\nb"\n\n1,2,x,c\n', {}, "Row 6, column 'value'"),
        (HEADER + '1,2,"3"4\n', {}, "Row 2 has a quotation mark"),
        (CLEAN + ",1,2", {}, "Row 5, column 'subject' is empty"),
        (HEADER + ",Jan 5 2024,\n1,Jan 6 2024,2", {}, "Row 2, column 'subject' is empty"),
        (CLEAN + "NA,1,2", {}, "Row 5, column 'subject' holds 'NA'"),
        (CLEAN + "3,1,0,5", {}, "Row 5 has 4 cells.*delimiter="),
        (HEADER + "1,27,1,91\n1,28,1,89", {}, "Row 2 has 4 cells"),
        ("subject;time;value\n1;1;2;3\n1;1;2;3", {}, "Row 3 has 4 cells"),
        ("subject time value x\na 1 2", {}, "Row 2 has 3 cells"),
        ('subject,time,value,x\n1,1,1,"a\n2,2,2,b\n', {}, "Row 2 has a quotation mark"),
        (CLEAN, {"value": "valeu"}, "no column 'valeu'.*row 1.*Did you mean 'value'"),
        ("subject,time,value,value\n1,2,3,4", {}, "more than one column 'value'"),
        (HEADER, {}, "nothing follows the header"),
        (" \n", {}, "is empty"),
        (b"PAR1" + bytes(range(256)), {}, "neither text nor"),
        (b"PK\x03\x04 and no more", {}, "not a readable workbook"),
        (gzip.compress(CLEAN.encode())[:-12], {}, "cut short"),
        (CLEAN.encode() + b"\xe9,1,2", {"encoding": "utf-8"}, "Row 5 is not valid utf-8"),
        (CLEAN, {"encoding": "klingon"}, "Unknown encoding"),
        (CLEAN, {"sheet": "a"}, "not a workbook"),
        (CLEAN, {"time": "value"}, "three different columns"),
        (CLEAN, {"decimal": ";"}, "decimal must be"),
        (CLEAN, {"delimiter": "ab"}, "one character"),
        (CLEAN, {"dayfirst": "no"}, "True or False"),
    ],
    ids=lambda x: x[:40] if isinstance(x, str) else "",
)
def test_what_cannot_be_read_is_located(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


NAMES = ["subject", "time", "value"]
ROWS = [NAMES, [1, 11.5, 0.71], [1, 12, -0.25], [2, 15, 1234.5]]


def test_workbook_with_a_title_margins_and_numbers_as_text(book):
    rows = [["Study"], [], *([None, *row] for row in ROWS[:3]), [], [None, "2", "15", "1234,5"]]
    assert contents(book({"Notes": [["about"]], "Data": rows})) == EXPECTED


def test_workbook_with_merged_labels(book):
    assert contents(book({"Data": ROWS}, lambda sheet: sheet.merge_cells("A2:A3"))) == EXPECTED


@pytest.mark.parametrize("hidden", ["<table:covered-table-cell/>", "<table:table-cell/>"])
def test_merged_labels_in_ods(tmp_path, hidden):
    margin = ods_cell(None, 'table:number-columns-repeated="2"')
    label = ods_cell(7, 'table:number-rows-spanned="2"')
    rows = [
        ods_row(margin, more='table:number-rows-repeated="3"'),
        ods_row(margin, *map(ods_cell, ["subject", "time", "value"])),
        ods_row(margin, label, ods_cell(0), ods_cell(1)),
        ods_row(margin, hidden, ods_cell(1), ods_cell(2)),
        ods_row(margin, *map(ods_cell, [8, 0, 3])),
    ]
    write_ods_sheets({"notes": [ods_row(ods_cell("a"))], "visits": rows}, tmp_path / "a")
    assert contents(read_table(tmp_path / "a")) == ([7, 8], [0, 1, 0], [1, 2, 3])


def test_merged_labels_in_xlsb(tmp_path):
    rows = [["time", "subject", "value"], [0, 7, 1], [1, None, 2], [0, 8, 3]]
    sheets = {"notes": ([["a"]], [(0, 3, 0, 0)]), "visits": (rows, [(1, 2, 1, 1)])}
    write_xlsb(sheets, tmp_path / "a")
    assert contents(read_table(tmp_path / "a")) == ([7, 8], [0, 1, 0], [1, 2, 3])


def test_a_missing_code_among_a_workbooks_dates(book):
    rows = [["subject", "time", "value"], [1, -99, 1], [1, dt.date(1970, 1, 3), 2]]
    with pytest.warns(DataWarning, match="Dropped 1 observation"):
        assert book({"visits": rows}, missing=-99).times.tolist() == [2]


def test_workbook_dates_and_labels(book):
    rows = [NAMES, ["007", dt.date(1970, 1, 2), 1], [7, dt.datetime(1970, 1, 3, 12), 2]]
    assert contents(book({"Data": rows})) == (["007", "7"], [1, 2.5], [1, 2])


def test_workbook_errors_give_the_sheets_row(book):
    with pytest.raises(ValueError, match="Row 7, column 'value' holds 2024-01-05"):
        book({"Data": [[], [], *ROWS, [3, 1, dt.date(2024, 1, 5)]]})


def test_sheets_are_chosen_by_name_when_several_fit(book):
    sheets = {"Old": ROWS[:2], "New": ROWS}
    with pytest.raises(ValueError, match=r"\['Old', 'New'\].*sheet="):
        book(sheets)
    with pytest.raises(ValueError, match="no sheet 'Newer'"):
        book(sheets, sheet="Newer")
    assert contents(book(sheets, sheet="New")) == EXPECTED


def test_a_stray_cell_far_out_is_refused_before_the_sheet_is_read(book):
    with pytest.raises(ValueError, match="column CV and row 1000000"):
        book({"Data": ROWS}, lambda sheet: sheet.cell(1_000_000, 100, "x"))


def test_files_past_the_limit_are_refused(read, book, tmp_path, monkeypatch):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(table.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="256 MiB"):
        read_table(tmp_path / "large.csv")
    monkeypatch.setattr(table, "MAX_BYTES", 50_000)
    with pytest.raises(ValueError, match="holds more than"):
        read(gzip.compress(CLEAN.encode() * 2000))
    with pytest.raises(ValueError, match="unpacks to more than"):
        book({"Data": ROWS * 200})


@pytest.mark.parametrize(("cell", "code"), [("1e20", 1e20), ("-1.0E+30", -1e30), ("0.00001", 1e-5)])
def test_a_missing_code_is_matched_as_a_number(read, cell, code):
    with pytest.warns(DataWarning, match="Dropped 1 observation"):
        assert contents(read(f"{CLEAN}2,16,{cell}\n", missing=code)) == EXPECTED


def test_sas_datetimes_two_digit_years_and_missing_codes(read):
    content = with_times("01JAN2020:13:45:00", ".", "31DEC65:23:59:59", ".A", "29FEB24:00:00:01")
    with pytest.warns(DataWarning, match="2 observations"):
        times = read(content)[0].times
    assert times.tolist() == [
        dt.datetime(1965, 12, 31, 23, 59, 59),
        dt.datetime(2020, 1, 1, 13, 45),
        dt.datetime(2024, 2, 29, 0, 0, 1),
    ]


@pytest.mark.parametrize(
    ("offset", "zone"), [("Z", "UTC"), ("+00:00", "UTC"), ("-03:30", "-03:30")]
)
def test_one_offset_is_the_zone(read, offset, zone):
    data = read(with_times(f"2024-01-01T10:00:00{offset}"))
    assert data.axis.timezone == zone
    assert data.domain[0] == dt.datetime.fromisoformat(f"2024-01-01T10:00:00{offset}")


@pytest.mark.parametrize(
    ("last", "first"), [("0,123", 1.234), ("1234,567", 1.234), ("1,234.5", 1234)]
)
def test_the_cell_that_shows_the_decimal_mark_may_come_late(read, last, first):
    assert read(with_values(*["1,234"] * 1500, last)).values[0] == first


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["30", "4", "30", "0", "4"], [30, 4, 0]),
        (["b", "a", "b", "c", "a"], ["b", "a", "c"]),
        (["7", "07", "7", "-7", "07"], ["7", "07", "-7"]),
        (["7", "0x7", "7", "0", "0x7"], ["7", "0x7", "0"]),
        (["1", "1" * 19, "1", "2", "1" * 19], ["1", "1" * 19, "2"]),
    ],
)
def test_rows_of_one_subject_need_not_be_together(read, labels, expected):
    data = read(HEADER + "".join(f"{label},{k},{10 * k}\n" for k, label in enumerate(labels)))
    assert contents(data) == (expected, [0, 2, 1, 4, 3], [0, 20, 10, 40, 30])


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("labels", [["a", "b", "c"], [1, 1, 2]])
def test_r_does_not_quote_the_space_in_a_datetime(read, named, labels):
    times = ["1970-01-02 06:00:00", "1970-01-03", "1970-01-04 18:00:00"]
    rows = [f'"{k + 1}" ' * named + f'"{labels[k]}" {times[k]} {k}\n' for k in range(3)]
    data = read('"subject" "time" "value"\n' + "".join(rows))
    assert contents(data) == (list(dict.fromkeys(labels)), [1.25, 2, 3.75], [0, 1, 2])


@pytest.mark.parametrize("named", [True, False])
def test_a_date_and_a_time_of_day_with_a_heading_each_stay_apart(read, named):
    rows = [f'"{k}" ' * named + f"7 1970-01-0{k} 06:00:00 {k}\n" for k in (1, 2)]
    assert contents(read("subject time clock value\n" + "".join(rows))) == ([7], [0, 1], [1, 2])


@pytest.mark.parametrize(
    "rows",
    [
        '"4",5,1,2,""\n"9",5,2,3,""',
        '"1",5,1,2,\n"2",5,2,3,',
        '"5",1,2,"a",\n"5",2,3,"b",',
        '"5","1","2","a",""\n"5","2","3","b",""',
    ],
)
def test_an_empty_last_cell_under_row_names_is_told_from_a_trailing_delimiter(read, rows):
    assert contents(read(f'"subject","time","value","note"\n{rows}')) == ([5], [1, 2], [2, 3])


def test_regular_text_is_not_split_by_python(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "_strictly", None)
    for form in (
        "clean",
        "windows",
        "decimal commas",
        "other columns",
        "row names of R",
        "blank rows",
    ):
        (tmp_path / "a.csv").write_text(SAVED_AS[form].replace("  \n", ""), newline="")
        assert contents(read_table(tmp_path / "a.csv")) == EXPECTED


NUMBERS = ["1", "-2", "+3", "007", "1.5", "1,5", "1.234", "1,234", ".5", "5.", "1e3", "1,234.5"]
DATES = ["2024-01-31", "2024-02-30", "2024-01-31 10:00", "2024-01-31T10:00:00.5", "0000-01-01"]
DATES += ["2024-01-31T10:00Z", "2024-01-31T10:00+01:00", "01JAN20:10:00:00", "13/1/2024 10:00"]
ODD = ["", " ", "NA", "nan", "inf", "0x1", " 1 ", "#", "# a", "é", "time"]
ODD += ['"1"', '"a\nb"', '"1" ', 'a"b', '"']


def column_of(cells):
    return st.lists(st.sampled_from(cells), min_size=3, max_size=3)


@settings(max_examples=300)
@given(
    st.tuples(
        column_of(NUMBERS[:2] * 20 + NUMBERS + ODD),
        column_of(NUMBERS[:2]) | column_of(DATES) | column_of(NUMBERS * 3 + ODD),
        column_of(NUMBERS[:2] * 9 + NUMBERS * 2 + ODD),
    ),
    st.sampled_from(",;\t "),
    st.sampled_from(["\n", "\r\n", "\n\n"]),
)
def test_pyarrow_changes_neither_results_nor_messages(tmp_path_factory, columns, mark, end):
    path = tmp_path_factory.getbasetemp() / "either.csv"
    path.write_bytes(end.join(map(mark.join, [NAMES, *zip(*columns, strict=True)])).encode())

    def outcome():
        with warnings.catch_warnings(record=True, action="always") as said:
            try:
                data = read_table(path)
            except ValueError as error:
                return str(error)
        return contents(data), data.axis, [str(warning.message) for warning in said]

    with without_pyarrow():
        expected = outcome()
    assert outcome() == expected


@pytest.mark.parametrize(
    "header",
    [
        "subject,10,10.5,11",
        ",-18,-17,0,1,2",
        "subject,sex,bmd1,bmd2,bmd3",
        "subject,time,value_6m,value_12m",
        "subject,time.1,value.1,time.2,value.2",
        "subject,2024-01-01,2024-02-01",
    ],
)
def test_a_wide_file_is_told_what_to_do(read, header):
    with pytest.raises(ValueError, match="looks wide.*from_wide"):
        read(header + "\n" + ",".join("1" * len(header.split(","))))


@pytest.mark.parametrize("header", ["subject,time,valeu,x1,x2,x3", "1,11.5,0.71", "id,age,cd4,il6"])
def test_a_long_file_with_other_names_is_not_called_wide(read, header):
    with pytest.raises(ValueError, match="Name the columns"):
        read(header + "\n1,2,3")


@pytest.mark.parametrize(
    "name", ["date", "VisitDate", "visit_dt", "Date of scan", "visit", "scan day", "VSDTC"]
)
def test_excel_serials_under_a_heading_for_dates(read, name):
    with pytest.warns(DataWarning, match="45323.*Excel.*2024-02-01"):
        data = read(f"subject,{name},value\n1,45292,1\n1,45323,2\n1,45400.5,3", time=name)
    assert data.times.tolist() == [45292, 45323, 45400.5]


@pytest.mark.parametrize(
    ("name", "time"),
    [("seconds", 45292), ("update", 45292), ("days since index date", 12000), ("date", 2024.5)],
)
def test_ordinary_numbers_are_not_taken_for_serials(read, name, time):
    assert read(f"subject,{name},value\n1,{time},1", time=name).times.tolist() == [time]


def with_x(*cells):
    return "subject;time;value;x\n" + "".join(f"{k};1;2;{x}\n" for k, x in enumerate(cells))


@pytest.mark.parametrize(
    "form", ["{}%", "{},5 kg", "${}", "{} \N{EURO SIGN}", "USD {}", "{} kg/m2", "{}/01/2020"]
)
def test_amounts_with_a_unit_become_groups_aloud(read, form):
    cells = [form.format(k) for k in range(15, 25)]
    with pytest.warns(DataWarning, match="Row 2.*read as 10 groups.*categorical="):
        read(with_x(*cells), covariates="x")
    assert read(with_x(*cells), categorical="x").covariates["x"].tolist() == cells


@pytest.mark.parametrize(
    ("form", "count"), [("{} mg", 4), ("Site {}", 20), ("S{}", 20), ("{0}0-{0}9", 9), ("{:02}", 30)]
)
def test_ordinary_groups_are_read_in_silence(read, form, count):
    cells = [form.format(k) for k in range(count)]
    assert read(with_x(*cells), covariates="x").covariates["x"].tolist() == cells


def test_a_covariates_cell_that_means_missing_is_named(read):
    with pytest.raises(ValueError, match="Row 3, column 'x' holds 'NA'.*another name"):
        read(with_x("EU", "NA", "AS"), categorical="x")
    with pytest.raises(ValueError, match="'x' is missing for subject"):
        read(with_x("EU", "", "AS"), categorical="x")


def test_the_advice_for_a_word_among_a_covariates_numbers(read):
    with pytest.raises(ValueError, match="'unknown', which is not a number.*categorical=") as error:
        read(with_x(0, 1, "unknown"), covariates="x")
    assert "missing=" not in str(error.value)
    assert len(read(with_x(0, 1, "unknown"), categorical="x")) == 3


def test_clusters_are_read_as_subjects_are(read):
    assert read(with_x(20, 10, 20), cluster="X").clusters.tolist() == [20, 10, 20]
    assert read(with_x("2.0", "1.0", "2.0"), cluster="x").clusters.tolist() == [2, 1, 2]
    assert read(with_x("07", 7, '="07"'), cluster="x").clusters.tolist() == ["07", "7", "07"]
    data = read(with_x("NA", "EU", "NA"), cluster="x")
    assert data.clusters.tolist() == ["NA", "EU", "NA"]
    data = read(with_x(2, 1, 2), cluster="x", covariates="x")
    assert data.clusters.tolist() == data.covariates["x"].tolist() == [2, 1, 2]
    with pytest.warns(DataWarning, match="column 'x' holds 'Zürich' if the file is in cp1252"):
        read(with_x("Bern", "Zürich").encode("cp1252"), cluster="x")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (with_x(1, "NA", 2), {"cluster": "x"}, "Row 3, column 'x' holds 'NA'.*no cluster"),
        (with_x(1, 2) + "1;2;2;3", {"cluster": "x"}, "cluster varies within subject"),
        (with_x(1, 2), {"cluster": "Time"}, "cannot be the cluster"),
        (with_x(1, 2), {"cluster": "site"}, "no column 'site'"),
        (with_x(1, 2), {"covariates": ["x", "X"]}, "named twice"),
        (with_x(1, 2), {"covariates": "Value"}, "named twice"),
    ],
)
def test_bad_clusters_and_roles(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)
