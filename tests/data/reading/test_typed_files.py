"""Parquet, Feather, Stata, SPSS and SAS files."""

import datetime as dt
import gzip
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from file_formats import ARROW, STATISTICAL

from snipmod.exceptions import DataWarning
from snipmod.io import read_table

FRAME = pd.DataFrame({"subject": [7, 7, 2], "time": [11.5, 12, 15], "value": [0.75, -0.25, 1234.5]})
EXPECTED = ([7, 2], [11.5, 12, 15], [0.75, -0.25, 1234.5])

WRITERS = ARROW | STATISTICAL


def contents(data):
    return data.subjects.tolist(), data.times.tolist(), data.values.tolist()


@pytest.fixture
def path(tmp_path):
    return str(tmp_path / "visits")


@pytest.fixture(params=["parquet", "feather"])
def arrow(request, path):
    def read(**columns):
        table = pa.table(FRAME.to_dict("list") | columns)
        if request.param == "parquet":
            pq.write_table(table, path, row_group_size=2)
        else:
            with pa.ipc.new_file(path, table.schema) as writer:
                writer.write_table(table, max_chunksize=2)
        return read_table(path)

    return read


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_is_known_by_its_content(kind, path, tmp_path):
    WRITERS[kind](FRAME, path)
    assert contents(read_table(path, "Subject", "TIME")) == EXPECTED
    content = (tmp_path / "visits").read_bytes()
    (tmp_path / "visits.csv").write_bytes(gzip.compress(content))
    assert read_table(tmp_path / "visits.csv").subjects.dtype == np.int64
    with pytest.raises(ValueError, match="(?i)no column 'valeu'.*Did you mean 'value'"):
        read_table(path, value="valeu")
    (tmp_path / "visits").write_bytes(content[: min(len(content) * 3 // 4, 600)])
    with pytest.raises(ValueError, match="cut short"):
        read_table(path)


@pytest.mark.parametrize("kind", WRITERS)
def test_text_labels_and_missing_values(kind, path):
    WRITERS[kind](FRAME.assign(subject=["007", "7", "7"], value=[1, np.nan, 3]), path)
    with pytest.warns(DataWarning, match="1 observation"):
        assert contents(read_table(path)) == (["007", "7"], [11.5, 15], [1, 3])
    WRITERS[kind](FRAME.assign(subject=[1, np.nan, 3]), path)
    with pytest.raises(ValueError, match="(?i)Row 2, column 'subject' is empty"):
        read_table(path)


@pytest.mark.parametrize(
    ("kind", "module"), [("parquet", "pyarrow.parquet"), ("sav", "pyreadstat")]
)
def test_the_extra_is_named(kind, module, path, monkeypatch):
    WRITERS[kind](FRAME, path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match='"io" extra'):
        read_table(path)


@pytest.mark.parametrize("first", ["PAR1", "FEA1", "ARROW1", "q"])
def test_text_that_begins_like_another_format(first, tmp_path):
    FRAME.rename(columns={"subject": first}).to_csv(tmp_path / "a.parquet", index=False)
    assert contents(read_table(tmp_path / "a.parquet", first)) == EXPECTED


def test_nulls_in_dictionaries_and_integers(arrow):
    for value in pa.array([1, None, 3]), pa.array(["1", None, "3"]):
        for cells in value, value.dictionary_encode():
            with pytest.warns(DataWarning, match="1 observation"):
                assert arrow(value=cells).values.tolist() == [1, 3]
            with pytest.raises(ValueError, match="Row 2, column 'subject' is empty"):
                arrow(subject=cells)


def test_long_labels_and_decimals_keep_their_digits(arrow):
    labels = [2**53, 2**53 + 1, 2**53 + 2]
    for cells in labels, list(map(Decimal, labels)), pa.array(labels, pa.uint64()):
        assert arrow(subject=cells).subjects.tolist() == labels
    values = [Decimal("0.1"), Decimal("2"), Decimal("1.234")]
    assert arrow(value=values).values.tolist() == [0.1, 2, 1.234]


@pytest.mark.parametrize(
    ("kind", "ticks", "axis"),
    [
        (pa.date32(), 1, ("date", None)),
        (pa.timestamp("ms"), 86_400_000, ("date", None)),
        (pa.timestamp("ns", "Asia/Tokyo"), 86_400 * 10**9, ("date", "Asia/Tokyo")),
        (pa.duration("s"), 86_400, ("duration", None)),
    ],
)
def test_arrow_dates(arrow, kind, ticks, axis):
    with pytest.warns(DataWarning, match="1 observation"):
        data = arrow(time=pa.array([-ticks, None, 3 * ticks], kind))
    assert (data.times.tolist(), (data.axis.kind, data.axis.timezone)) == ([-1, 3], axis)


def test_arrow_times_of_day(arrow):
    assert arrow(time=[dt.time(6), dt.time(12), dt.time(18)]).times.tolist() == [0.25, 0.5, 0.75]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"value": [[1], [2], [3]]}, "from_lists"),
        ({"value": [1, np.inf, 3]}, "Row 2, column 'value' holds inf"),
        ({"value": [dt.date(2020, 1, 1)] * 3}, "Row 1.*not a number"),
        ({"time": [20240101, 20240102, 20240103]}, "time_format='%Y%m%d'"),
        ({"time": pd.Series(pd.period_range("2020", periods=3, freq="M"))}, "to_timestamp"),
    ],
)
def test_arrow_columns_that_cannot_be_read(arrow, columns, message):
    with pytest.raises(ValueError, match=message):
        arrow(**columns)


def test_the_index_of_pandas_is_a_column(path):
    for levels in "subject", ["subject", "time"]:
        FRAME.set_index(levels).to_parquet(path)
        assert contents(read_table(path)) == EXPECTED
    FRAME[["time", "value"]].set_index(pd.RangeIndex(5, 11, 2, name="subject")).to_parquet(path)
    assert read_table(path).subjects.tolist() == [5, 7, 9]


def test_a_wide_file(path):
    pd.DataFrame({"subject": [1], "y0": 1, "y6": 2, "y12": 3}).to_stata(path)
    with pytest.raises(ValueError, match="wide.*'y0' to 'y12'"):
        read_table(path)


MOMENT, DAY = dt.datetime(2020, 7, 1, 13, 45), dt.datetime(2020, 7, 1)
SINCE_1960, SINCE_1582 = (MOMENT - dt.datetime(*start) for start in [(1960, 1, 1), (1582, 10, 14)])


@pytest.mark.parametrize(
    ("kind", "display", "number", "expected"),
    [
        ("dta", "%td", SINCE_1960.days, DAY),
        ("dta", "%tdDD/NN/CCYY", -1, dt.datetime(1959, 12, 31)),
        ("dta", "%tc", 1000 * SINCE_1960.total_seconds(), MOMENT),
        ("dta", "%tcCCYY-NN-DD_HH:MM", 1000 * SINCE_1960.total_seconds(), MOMENT),
        ("dta", "%tcHH:MM", 90_000, dt.timedelta(seconds=90)),
        ("dta", "%tw", 60 * 52 + 26, DAY),
        ("dta", "%tm", 60 * 12 + 6, DAY),
        ("dta", "%tq", 60 * 4 + 2, DAY),
        ("dta", "%th", 60 * 2 + 1, DAY),
        ("dta", "%ty", 2020, 2020),
        ("sav", "ADATE10", 86_400 * SINCE_1582.days, DAY),
        ("sav", "MOYR8", 86_400 * SINCE_1582.days, DAY),
        (
            "sav",
            "DATETIME20",
            SINCE_1582.total_seconds() + 0.5,
            MOMENT.replace(microsecond=500_000),
        ),
        ("sav", "TIME8", 36 * 3600, dt.timedelta(hours=36)),
        ("sav", "DOLLAR8.2", 12.5, 12.5),
        ("xport", "DATE9.", SINCE_1960.days, DAY),
        ("xport", "DDMMYYS10.", SINCE_1960.days, DAY),
        ("xport", "MONYY7.", SINCE_1960.days, DAY),
        ("xport", "E8601DT19.", SINCE_1960.total_seconds(), MOMENT),
        ("xport", "DATETIME20.", SINCE_1960.total_seconds(), MOMENT),
        ("xport", "TIME8.", 36 * 3600, dt.timedelta(hours=36)),
        ("xport", "BEST12.", 12.5, 12.5),
        ("xport", "TIMEPT.", 3, 3),
        ("xport", "MONTHF.", 3, 3),
    ],
)
def test_each_packages_dates(path, kind, display, number, expected):
    write = getattr(pyreadstat, f"write_{kind}")
    write(FRAME.assign(time=[number, np.nan, number]), path, variable_format={"time": display})
    with pytest.warns(DataWarning, match="1 observation"):
        assert read_table(path)[0].times.tolist() == [expected]


def test_dates_as_pandas_writes_them_for_stata(path):
    FRAME.assign(time=MOMENT).to_stata(path, convert_dates={"time": "tc"})
    assert read_table(path)[1].times.tolist() == [MOMENT]


def test_dates_that_are_out_of_range_or_count_leap_seconds(path):
    pyreadstat.write_dta(FRAME.assign(time=1e15), path, variable_format={"time": "%td"})
    with pytest.raises(ValueError, match="Row 1.*too large for the column's format"):
        read_table(path)
    pyreadstat.write_dta(FRAME, path, variable_format={"time": "%tC"})
    with pytest.warns(DataWarning, match="leap seconds"):
        assert read_table(path).axis.kind == "date"


@pytest.mark.parametrize(
    ("write", "code", "declared"),
    [
        (pyreadstat.write_sav, -9, {"missing_ranges": {"value": [-9]}}),
        (pyreadstat.write_sav, 998, {"missing_ranges": {"value": [{"lo": 990, "hi": 999}]}}),
        (pyreadstat.write_dta, "a", {"missing_user_values": {"value": ["a"]}}),
    ],
)
def test_what_the_file_declares_missing_is_missing(path, write, code, declared):
    labels = {"value": {code: "Refused"}}
    write(FRAME.assign(value=[1.0, code, 3.0]), path, variable_value_labels=labels, **declared)
    with pytest.warns(DataWarning, match="Dropped 1 observation"):
        assert read_table(path).values.tolist() == [1, 3]


def test_a_code_that_is_only_labelled_as_missing(path):
    labels = {"value": {-9: "Refused", 1: "No pain"}}
    pyreadstat.write_dta(FRAME.assign(value=[1, -9, 3]), path, variable_value_labels=labels)
    with pytest.warns(DataWarning, match=r"Row 2.*'Refused'.*missing=\[-9\]"):
        assert read_table(path).values.tolist() == [1, -9, 3]
    with pytest.warns(DataWarning, match="Dropped 1 observation"):
        assert read_table(path, missing=-9).values.tolist() == [1, 3]


def test_value_labels_stand_for_subjects_and_for_numbers(path):
    coded = {"subject": ["b", "b", "a"], "time": ["0", "6", "12"], "value": ["lo", "lo", "hi"]}
    pd.DataFrame(coded).astype("category").to_stata(path)
    assert contents(read_table(path)) == (["b", "a"], [0, 6, 12], [1, 1, 0])


def test_subjects_that_share_a_value_label_stay_apart(path):
    pyreadstat.write_sav(FRAME, path, variable_value_labels={"subject": {7: "Kim", 2: "Kim"}})
    assert contents(read_table(path)) == EXPECTED


def test_labels_that_single_precision_has_rounded(path):
    FRAME.assign(subject=np.float32([20240001, 20240000, 5])).to_stata(path)
    with pytest.warns(DataWarning, match="may have been given one label"):
        assert len(read_table(path)) == 2


def test_clusters_that_single_precision_has_rounded(path):
    FRAME.assign(site=np.float32([20240001, 20240000, 5])).to_parquet(path)
    with pytest.warns(DataWarning, match="different clusters may have been given one label"):
        read_table(path, cluster="site")


def test_durations_too_fine_to_count_are_refused(arrow):
    with pytest.raises(ValueError, match="cannot be counted in microseconds"):
        arrow(time=pa.array([100, 200, 300], pa.duration("ns")))


@pytest.mark.parametrize("kind", ["parquet", "parquet by polars", "feather", "stata 118"])
@pytest.mark.parametrize("levels", [["1", "2", "3"], ["EU", "NA", "Missing"]])
def test_declared_categories_are_groups(path, kind, levels):
    WRITERS[kind](FRAME.assign(subject=[1, 2, 3], x=pd.Categorical(levels)), path)
    assert read_table(path, covariates="x").covariates["x"].tolist() == levels


def test_declared_categories_of_numbers_are_groups(path):
    frame = FRAME.assign(x=pd.Categorical([2.5, 2.5, 10]))
    table = pa.table(frame)
    for write in (
        lambda: frame.to_parquet(path),
        lambda: frame.to_feather(path),
        lambda: pq.write_table(table.replace_schema_metadata(), path),
    ):
        write()
        assert read_table(path, covariates="x").covariates["x"].tolist() == ["2.5", "10"]


def labelled(path, codes, labels, measure="scale", **options):
    frame = pd.DataFrame({"subject": range(len(codes)), "time": 1, "value": 2, "x": codes})
    declared = {"variable_value_labels": {"x": labels}} if labels else {}
    pyreadstat.write_sav(frame, path, variable_measure={"x": measure}, **declared)
    return read_table(path, covariates="x", **options).covariates["x"].tolist()


@pytest.mark.parametrize(
    ("codes", "labels", "measure", "expected"),
    [
        ([1, 2, 3], {1: "Placebo", 2: "Drug", 3: "Drug"}, "scale", ["Placebo", "Drug", "Drug"]),
        ([1, 2, 3], {1: "Leeds", 2: "York"}, "scale", ["Leeds", "York", "3"]),
        ([1, 2, 3], {1: "Leeds"}, "nominal", ["Leeds", "2", "3"]),
        ([1, 2, 3], {}, "nominal", ["1", "2", "3"]),
        (
            [1, 2, 9],
            {1: "Remission", 2: "No", 9: "Refused"},
            "scale",
            ["Remission", "No", "Refused"],
        ),
        ([20, 30, 40], {99: "Refused", 90: "90 or older"}, "scale", [20, 30, 40]),
        (["1", "2", "3"], {"1": "Leeds"}, "nominal", ["1", "2", "3"]),
    ],
)
def test_what_spss_declares_of_a_covariate(path, codes, labels, measure, expected):
    assert labelled(path, codes, labels, measure) == expected


def test_an_amount_with_a_few_labels(path):
    ages = [20, 30, 90]
    with pytest.warns(DataWarning, match="'90 or older'.*read as an amount.*categorical="):
        assert labelled(path, ages, {90: "90 or older"}) == ages
    assert labelled(path, ages, {90: "Old"}, categorical="x") == ["20", "30", "Old"]
    with pytest.warns(DataWarning, match="'Refused'.*leave out those subjects"):
        assert labelled(path, ages, {90: "Refused"}) == ages
    for code in 90, "refused":
        with pytest.raises(ValueError, match="Row 3.*holds 90.*covariate is missing"):
            labelled(path, ages, {90: "Refused"}, missing=code)


@pytest.mark.parametrize("kind", ["parquet", "xpt 5", "sav"])
def test_codes_that_are_stored_as_text(path, kind):
    WRITERS[kind](FRAME.assign(subject=[1, 2, 3], x=["101", "102", "205"]), path)
    with pytest.warns(DataWarning, match="stored as text.*categorical="):
        assert read_table(path, covariates="x").covariates["x"].tolist() == [101, 102, 205]
    assert read_table(path, categorical="x").covariates["x"].tolist() == ["101", "102", "205"]


def test_a_long_code_is_advised_in_full_and_may_be_named_by_its_label(path):
    labels = {"value": {9999999: "Refused"}}
    pyreadstat.write_sav(FRAME.assign(value=[1, 9999999, 3]), path, variable_value_labels=labels)
    with pytest.warns(DataWarning, match=r"missing=\[9999999\]"):
        read_table(path)
    for code in 9999999, "Refused":
        with pytest.warns(DataWarning, match="Dropped 1 observation"):
            assert read_table(path, missing=code).values.tolist() == [1, 3]


def test_times_whose_labels_tell_other_numbers(path):
    frame = FRAME.assign(time=[1, 2, 3])
    weeks, visits = {1: "Baseline", 2: "Week 4", 3: "Week 12"}, {2: "Visit 2", 3: "Visit 3"}
    pyreadstat.write_dta(frame, path, variable_value_labels={"time": weeks})
    with pytest.warns(DataWarning, match="'Week 12'. The codes are read as the times"):
        read_table(path)
    pyreadstat.write_dta(frame, path, variable_value_labels={"time": visits})
    assert read_table(path).times.tolist() == [1, 2, 3]


@pytest.mark.parametrize("encoding", ["latin-1", "L1", "mac_roman", "cp1252", "utf_8", "utf-8-sig"])
def test_pythons_names_of_encodings(tmp_path, encoding):
    label = "José".encode(encoding.removesuffix("-sig"))
    FRAME.assign(subject="#" * len(label)).to_stata(path := tmp_path / "a", version=114)
    path.write_bytes(path.read_bytes().replace(b"#" * len(label), label))
    assert read_table(path, encoding=encoding).subjects.tolist() == ["José"]
    with pytest.raises(ValueError, match="Unknown encoding='klingon'"):
        read_table(path, encoding="klingon")


def library(path, version, **frames):
    """Write a transport file of several data sets, which share its first three records."""
    parts = []
    for name, frame in frames.items():
        pyreadstat.write_xport(frame, path, file_format_version=version, table_name=name)
        parts.append(path.read_bytes()[240 if parts else 0 :])
    path.write_bytes(b"".join(parts))
    return path


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_with_several_data_sets(tmp_path, version):
    path, other = tmp_path / "a", pd.DataFrame({"subject": ["a", "b"], "age": [50, 60]})
    assert contents(read_table(library(path, version, DM=other, VS=FRAME, AE=other))) == EXPECTED
    with pytest.raises(ValueError, match="none have the columns"):
        read_table(path, value="bmd")
    library(path, version, VS=FRAME, LB=FRAME.assign(value=1))
    with pytest.raises(ValueError, match=r"\['VS', 'LB'\], 2 have.*sheet="):
        read_table(path)
    assert contents(read_table(path, sheet="vs")) == EXPECTED
    assert read_table(path, sheet="LB").values.tolist() == [1, 1, 1]
    with pytest.raises(ValueError, match="no data set 'EG'"):
        read_table(path, sheet="EG")


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_that_is_cut_short(tmp_path, version):
    frame = pd.DataFrame({"subject": 1, "time": range(100), "value": 1.5})
    content = library(path := tmp_path / "a", version, VS=frame).read_bytes()
    # Ten rows fill three records. After those, only the count of version 8 shows a cut.
    for lost in [1, 24, 80, 160, 2400 + 80] + [240] * (version == 8):
        path.write_bytes(content[:-lost])
        with pytest.raises(ValueError, match="cut short"):
            read_table(path)
