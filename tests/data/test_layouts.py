import csv
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from snipmod.data.snippets import Snippets
from snipmod.exceptions import DataWarning

NAN = np.nan
TIMES, VALUES = [[1, 2], [3]], [[10, 20], [30]]


def check(data, subjects=(0, 1)):
    assert data.subjects.tolist() == list(subjects)
    assert data.times.tolist() == [1, 2, 3]
    assert data.values.tolist() == [10, 20, 30]
    assert data.offsets.tolist() == [0, 2, 3]


@pytest.mark.parametrize("outer", [list, tuple, iter, pd.Series])
@pytest.mark.parametrize(
    "inner", [list, tuple, np.array, np.float32, pd.Series, pl.Series, pa.array]
)
def test_lists_of_any_sequence(outer, inner):
    check(Snippets.from_lists(*(outer([inner(x) for x in nested]) for nested in (TIMES, VALUES))))


@pytest.mark.parametrize("column", [pl.Series, pa.array])
def test_list_columns(column):
    check(Snippets.from_lists(column(TIMES), column(VALUES)))


def test_lists_of_mixed_kinds():
    check(Snippets.from_lists([range(1, 3), np.array([3.0])], [[Decimal(10), 20], (30,)]))


def test_lists_of_strided_and_byte_swapped_arrays():
    times = [np.array([1.0, 9.0, 2.0])[::2], np.array([3.0])]
    check(Snippets.from_lists(times, [np.array([10.0, 20.0]), np.array([30], ">f8")]))


def test_masked_cells_are_missing():
    masked = np.ma.masked_equal([10, 20, -1], -1)
    with pytest.warns(DataWarning, match="1 observation"):
        check(Snippets.from_lists([[1, 2, 9], [3]], [masked, [30]]))
    check(Snippets.from_wide(np.ma.masked_equal([[10, 20, 0], [0, 0, 30]], 0), [1, 2, 3]))


def test_wide_matrix_with_unsorted_times():
    check(Snippets.from_wide([[NAN, 20, 10], [30, None, NAN]], [3, 2, 1], ["a", "b"]), "ab")


@pytest.mark.parametrize("library", [dict, pd.DataFrame, pl.DataFrame, pa.table])
def test_wide_frames(library):
    frame = library({"id": ["a", "b"], "1": [10, None], "2": [20, None], "3": [None, 30]})
    data = Snippets.from_wide(frame, subjects="id")
    check(data, "ab")
    assert data.names.subject == "id"


def test_wide_pivot_takes_labels_from_the_index():
    long = pd.DataFrame({"id": list("aab"), "t": [1, 2, 3], "y": [10, 20, 30]})
    check(Snippets.from_wide(long.pivot(index="id", columns="t", values="y")), "ab")


def test_cd4_counts(shared):
    path = shared("cd4_wide.csv")
    with path.open() as file:
        header, *rows = csv.reader(file)
    cells = [
        (int(row[0]), float(month), float(count))
        for row in rows
        for month, count in zip(header[1:], row[1:], strict=True)
        if count
    ]
    for data in (
        Snippets.from_wide(pd.read_csv(path, index_col=0)),
        Snippets.from_wide(pl.read_csv(path, infer_schema_length=None), subjects=""),
    ):
        assert (len(data), data.domain) == (366, (-18, 42))
        assert_array_equal(
            np.c_[np.repeat(data.subjects, data.counts), data.times, data.values], cells
        )


def test_scikit_fda():
    skfda = pytest.importorskip("skfda")
    names = {"sample_names": ["a", "b"], "argument_names": ["age"], "domain_range": (0, 5)}
    irregular = skfda.FDataIrregular([0, 2], [1.0, 2.0, 3.0], [10.0, 20.0, 30.0], **names)
    grid = skfda.FDataGrid([[10, 20, NAN], [NAN, NAN, 30]], [1, 2, 3], **names)
    for data in map(Snippets.from_fdata, [irregular, grid]):
        check(data, "ab")
        assert (data.domain, data.names.time, data.names.value) == ((0, 5), "age", "value")
    assert Snippets.from_fdata(skfda.FDataGrid([[1, 2]], [0, 1])).subjects.tolist() == [0]
    with pytest.raises(ValueError, match="have 1 and 2"):
        Snippets.from_fdata(skfda.FDataGrid(np.ones((1, 3, 2)), [1, 2, 3]))


@pytest.mark.parametrize(
    ("layout", "arguments", "error", "message"),
    [
        ("lists", ([], []), ValueError, "empty"),
        ("lists", ([[]], [[]]), ValueError, "empty"),
        ("lists", ([[1]], [[NAN]]), ValueError, "lacks a time or a value"),
        ("lists", ([[1], [2]], [[1]]), ValueError, "times for 2 subjects and values for 1"),
        ("lists", ([[1], [2]], [[1], [2, 3]]), ValueError, "subject 1 has 1 times and 2 values"),
        ("lists", ([1, 2], [1, 2]), TypeError, "from_arrays"),
        ("lists", (3, 4), TypeError, "one sequence for each subject"),
        ("lists", ({"a": [1]}, {"a": [1]}), TypeError, r"list\(times.values\(\)\)"),
        ("lists", ([{1, 2}], [{3, 4}]), TypeError, "one-dimensional sequence"),
        ("lists", ([np.ones((2, 2))], [np.ones((2, 2))]), ValueError, "one-dimensional"),
        ("lists", ([[1]], [["high"]]), TypeError, "values must be numbers, but hold 'high'"),
        ("lists", ([[1]], [[1j]]), TypeError, "real numbers"),
        ("lists", ([[1]], [[np.inf]]), ValueError, "must be finite"),
        (
            "lists",
            ([np.ones(1, int), np.ones(1, "m8[D]")], [[1], [2]]),
            TypeError,
            "must be numbers",
        ),
        ("arrays", ([], [], []), ValueError, "empty"),
        ("arrays", ([1, 2], [1], [1]), ValueError, "2 subject labels, 1 times and 1 values"),
        ("arrays", ([1, 2], [[1, 2], [3]], [1, 2]), ValueError, "from_lists"),
        ("arrays", ([1], ["2020-01-01"], [1]), TypeError, "times must be numbers, but hold '2020"),
        ("wide", ([[1, 2]],), TypeError, "Give `times`"),
        ("wide", ([[1, 2]], [1]), ValueError, r"shape \(1, 2\), but there are 1 times"),
        ("wide", ([[NAN]], [1]), ValueError, "empty"),
        ("wide", ({"id": [1], "1": [2]},), ValueError, "its name as `subjects`"),
        ("wide", ({"1": ["x"]},), TypeError, "column '1'"),
        ("wide", ({"1": [1], "2": [1, 2]},), ValueError, "rectangular"),
        ("fdata", ([[1, 2]],), TypeError, "FDataIrregular or FDataGrid, not list"),
    ],
)
def test_bad_input_is_named(layout, arguments, error, message):
    with pytest.raises(error, match=message):
        getattr(Snippets, f"from_{layout}")(*arguments)
