"""A file with types reads as the same table does in CSV, in every format and for every role."""

import datetime as dt
import warnings

import numpy as np
import pandas as pd
import pytest
from file_formats import ARROW, STATISTICAL, WORKBOOKS

from snipmod.exceptions import DataWarning
from snipmod.io import read_table

WRITERS = ARROW | STATISTICAL | WORKBOOKS
SINGLE = [*ARROW, "stata 114", "stata 118"]  # those that can store single precision
BASE = {"subject": [7, 7, 2, 2, 5, 5], "time": [0, 1.5, 0, 2, 1, 3], "value": [1.5, 2, 3, 4, 5, 6]}
X, GROUPS, CLUSTER = {"covariates": "x"}, {"categorical": "x"}, {"cluster": "x"}
REFUSED = "refused"


def each(*cells, dtype=None):
    """A column with one cell for each subject."""
    return pd.Series(cells, dtype=dtype).repeat(2).reset_index(drop=True)


def second(cell, dtype=None):
    """A column of numbers with this in its second row."""
    return pd.Series([0.1, cell, 0.7, 1234.567, -3e-5, 6], dtype=dtype)


def days(odd="2020-01-09"):
    texts = ["2020-01-01", odd, "2020-02-01", "2020-03-01", "2020-04-01", "2020-05-01"]
    return np.array(texts, "M8[us]")


def case(name, columns, options, count, kinds=WRITERS):
    """`count` is the number of observations that are left, unless the table is to be refused."""
    return pytest.param(columns, options, count, list(kinds), id=name)


CASES = [
    case("decimals", {"value": second(-99.9), "time": second(1 / 8)}, {}, 6),
    case("code", {"value": second(-99.9)}, {"missing": -99.9}, 5),
    case("code as text", {"time": second(-99)}, {"missing": ["-99", "x"]}, 5),
    case("large code", {"value": second(1e20)}, {"missing": 1e20}, 5),
    case("infinity", {"value": second(np.inf)}, {}, REFUSED, ARROW),
    case("infinite code", {"value": second(np.inf)}, {"missing": np.inf}, 5, ARROW),
    case("single", {"value": second(-99.9, "f4")}, {"missing": -99.9}, 5, SINGLE),
    case("single large", {"value": second(9.99e30, "f4")}, {"missing": 9.99e30}, 5, SINGLE),
    case("single times", {"time": second(0.2, "f4")}, {"domain": (-3e-5, 1234.567)}, 6, SINGLE),
    case("single amount", {"x": each(0.1, 0.2, 0.7, dtype="f4")}, X, 6, SINGLE),
    case("single groups", {"x": each(0.1, 0.2, 0.7, dtype="f4")}, GROUPS, 6, SINGLE),
    case("single labels", {"subject": each(1.1, 1.2, 2.1, dtype="f4")}, {}, 6, SINGLE),
    case(
        "single coded", {"x": each(1, -9.9, 2, dtype="f4")}, X | {"missing": -9.9}, REFUSED, SINGLE
    ),
    case("half", {"value": np.float16([0.1, -9.9, 1, 2, 3, 4])}, {"missing": -9.9}, 5, ["feather"]),
    case("small integers", {"value": np.int8([1, -9, 2, 3, 4, 5])}, {"missing": [-9, 999]}, 5),
    case("null integers", {"value": pd.array([1, None, 2, -9, 4, 5])}, {"missing": -9}, 4, ARROW),
    case("numbers as text", {"value": ["1.5", "NA", "<5", "2", "", "3"]}, {"missing": "<5"}, 3),
    case("errors", {"value": ["1", "#DIV/0!", "#REF!", "#NUM!", "#NAME?", "#VALUE!"]}, {}, 1),
    case("a word", {"value": ["1.5", "2", "<5", "2", "4", "3"]}, {}, REFUSED),
    case("dates", {"time": days()}, {}, 6),
    case("moments", {"time": days("2020-01-09T13:45")}, {}, 6),
    case("no date", {"time": days("NaT")}, {}, 5),
    case("early date", {"time": days("1900-01-01")}, {"missing": "1900-01-01"}, 5),
    case("last date", {"time": days("9999-12-31")}, {"missing": dt.date(9999, 12, 31)}, 5),
    case("last date kept", {"time": days("9999-12-31")}, {}, 6),
    case("date reworded", {"time": days("1911-11-30")}, {"missing": "30NOV1911"}, 5),
    case(
        "moment",
        {"time": days("1999-01-01T09:00")},
        {"missing": np.datetime64("1999-01-01T09:00")},
        5,
    ),
    case("doubtful date", {"time": days("1999-01-02")}, {"missing": "01/02/1999"}, REFUSED),
    case("settled", {"time": days("1999-01-02")}, {"missing": "01/02/1999", "dayfirst": False}, 5),
    case(
        "compact dates",
        {"time": [20200101, 99999999, 20200103, 20200104, 20200105, 20200106]},
        {"missing": 99999999, "time_format": "%Y%m%d"},
        5,
    ),
    case(
        "zoned dates",
        {"time": pd.DatetimeIndex(days("1999-01-01"), tz="UTC")},
        {"missing": "1999-01-01"},
        5,
        ["parquet", "feather"],
    ),
    case(
        "durations",
        {"time": pd.to_timedelta([36, 99, -2, 12, 0, 24], "h")},
        {"missing": "99:00:00"},
        5,
        ["parquet", "feather", "ods"],
    ),
    case("blank rows", {name: [*cells[:5], None] for name, cells in BASE.items()}, {}, 5),
    case("coded subject", {"subject": each(1.0, -9, 2)}, {"missing": -9}, REFUSED),
    case("dated subjects", {"subject": each(*days()[:3])}, {}, 6),
    case("amount", {"x": each(0.1, 20, -3)}, X, 6),
    case("words", {"x": each("drug", "none", "drug")}, X, 6),
    case("padded codes", {"x": each("01", "02", "10")}, X, 6),
    case("numbered groups", {"x": each(3, 1, 3)}, GROUPS, 6),
    case("coded groups", {"x": each(3.0, -9, 3)}, GROUPS | {"missing": -9}, REFUSED),
    case("truths", {"x": each(True, False, True)}, X, 6, ARROW | WORKBOOKS),
    case("a lost truth", {"x": each(True, None, False)}, X, REFUSED, ARROW | WORKBOOKS),
    case("dated amount", {"x": each(*days()[:3])}, X, REFUSED),
    case("empty covariate", {"x": each(None, None, None, dtype=float)}, X, REFUSED),
    case("dated groups", {"x": each(*days()[:3])}, GROUPS, 6),
    case("coded date", {"x": each(*days()[:3])}, GROUPS | {"missing": "2020-01-01"}, REFUSED),
    case("NA", {"x": each("EU", "NA", "AS")}, X, REFUSED),
    case("lost with its row", {"x": [1, None, 2, 2, 3, 3], "value": second(None)}, X, 5),
    case("numbered clusters", {"x": each(30, 10, 30)}, CLUSTER, 6),
    case("named clusters", {"x": each("007", "7", "007")}, CLUSTER | GROUPS, 6),
    case("coded cluster", {"x": each(1, -9, 2)}, CLUSTER | {"missing": -9}, REFUSED),
    case(
        "cluster lost with its row", {"x": [1, None, 2, 2, 3, 3], "value": second(None)}, CLUSTER, 5
    ),
    case("subjects as clusters", {}, {"cluster": "Subject"}, 6),
]


def outcome(path, options):
    """All that a user would see, but for the words of the messages."""
    with warnings.catch_warnings(record=True, action="always", category=DataWarning) as caught:
        try:
            data = read_table(path, **options)
        except (TypeError, ValueError):
            return {"count": REFUSED}
    return {
        "count": len(data.values),
        "axis": data.axis,
        "warnings": len(caught),
        "clusters": None if data.clusters is None else repr(data.clusters.tolist()),
        "covariates": repr({name: cells.tolist() for name, cells in data.covariates.items()}),
    } | {name: repr(getattr(data, name).tolist()) for name in ("subjects", "times", "values")}


@pytest.mark.parametrize(("columns", "options", "count", "kinds"), CASES)
def test_a_typed_file_reads_as_csv_does(tmp_path, columns, options, count, kinds):
    frame, path = pd.DataFrame(BASE | columns), str(tmp_path / "visits")
    frame.to_csv(path, index=False)
    expected = outcome(path, options)
    assert expected["count"] == count
    found = {}
    for kind in kinds:
        WRITERS[kind](frame, path)
        found[kind] = outcome(path, options)
    assert {kind: each for kind, each in found.items() if each != expected} == {}


def test_single_precision_gives_the_digits_that_an_export_shows(tmp_path):
    random = np.random.default_rng(0)
    values = (random.choice([-1, 1], 5000) * 10 ** random.uniform(-4, 3, 5000)).astype("f4")
    pd.DataFrame({"subject": 1, "time": range(5000), "value": values}).to_feather(tmp_path / "a")
    assert read_table(tmp_path / "a").values.tolist() == [float(str(x)) for x in values]
