import copy
import datetime as dt
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from snipmod.data.snippets import Snippets
from snipmod.exceptions import DataWarning

NAN = np.nan


@pytest.fixture
def data():
    return Snippets.from_lists(
        [[2, 1], [3], [6, 4, 5]], [[20, 10], [30], [60, 40, 50]], list("abc"), domain=(0, 10)
    )


def contents(data):
    return [(label, t.tolist(), y.tolist()) for label, t, y in data]


def test_flat_arrays(data):
    assert_array_equal(data.times, [1, 2, 3, 4, 5, 6])
    assert_array_equal(data.values, [10, 20, 30, 40, 50, 60])
    assert_array_equal(data.offsets, [0, 2, 3, 6])
    assert_array_equal(data.counts, [2, 1, 3])
    assert (len(data), data.domain, data.dropped) == (3, (0, 10), 0)


small = st.integers(0, 3)


@given(st.lists(st.tuples(small, small, small), min_size=1, max_size=25))
def test_rows_in_any_order_are_grouped_and_sorted_as_plain_python_does(rows):
    expected = {label: sorted((t, y) for s, t, y in rows if s == label) for label, _, _ in rows}
    data = Snippets.from_arrays(*zip(*rows, strict=True))
    found = [(label, list(zip(t, y, strict=True))) for label, t, y in data]
    assert found == list(expected.items())


gappy = st.sampled_from([0.0, 1.0, 2.0, NAN])


@pytest.mark.filterwarnings("ignore::snipmod.exceptions.DataWarning")
@given(st.lists(st.lists(st.tuples(gappy, gappy), max_size=4), max_size=6))
def test_every_observation_is_kept_or_counted(subjects):
    subjects = [*subjects, [(1.0, 1.0)]]
    whole = [sorted(row for row in rows if not np.isnan(row).any()) for rows in subjects]
    data = Snippets.from_lists(*([[row[k] for row in rows] for rows in subjects] for k in (0, 1)))
    assert {i: list(zip(t, y, strict=True)) for i, t, y in data} == {
        i: rows for i, rows in enumerate(whole) if rows
    }
    assert data.dropped == sum(map(len, subjects)) - sum(map(len, whole))
    assert data.dropped_subjects.tolist() == [i for i, rows in enumerate(whole) if not rows]


def test_losses_are_reported_at_the_callers_line():
    with pytest.warns(DataWarning, match=r"2 observations .* 1 subject .*\('b'\)") as caught:
        data = Snippets.from_arrays(["a", "a", "b"], [1, None, 9], [1, 2, NAN])
    assert caught[0].filename == __file__
    assert data.domain == (1, 1)
    assert "dropped: 2 observations" in repr(data)


def test_the_users_arrays_are_neither_shared_nor_frozen():
    t, y = np.array([1.0, 2.0]), np.array([3.0, 4.0])
    made = [
        Snippets.from_lists([t], [y]),
        Snippets.from_arrays([0, 0], t, y),
        Snippets.from_wide(y[None], t),
        Snippets(times=t, values=y, offsets=[0, 2], subjects=[0], interval=(1, 2)),
    ]
    t[:] = y[:] = 0
    assert [contents(data) for data in made] == [[(0, [1, 2], [3, 4])]] * 4


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_copies_are_equal_and_read_only(data, clone):
    other = clone(data)
    assert (contents(other), other.domain) == (contents(data), data.domain)
    for array in other.times, other.values, other.offsets, other.subjects:
        assert not array.flags.writeable


@pytest.mark.parametrize(
    ("choice", "labels"),
    [([2, 0, 2], "cac"), (-1, "c"), (slice(1, None), "bc"), ([True, False, True], "ac")],
)
def test_take(data, choice, labels):
    whole = {row[0]: row for row in contents(data)}
    assert contents(data.take(choice)) == [whole[label] for label in labels]
    assert data.take(choice).domain == (0, 10)


def test_select_leaves_out_emptied_subjects(data):
    assert contents(data.select(data.times % 2 == 0)) == [("a", [2], [20]), ("c", [4, 6], [40, 60])]


@pytest.mark.parametrize(
    ("action", "error", "message"),
    [
        (lambda d: d["a"], TypeError, "one subject's position"),
        (lambda d: d[1:], TypeError, "data.take"),
        (lambda d: d[3], IndexError, "3 subjects, so none at position 3"),
        (lambda d: d.take(["a"]), TypeError, "np.isin"),
        (lambda d: d.take([]), ValueError, "empty"),
        (lambda d: d.take([True]), ValueError, "each subject, 3 in all"),
        (lambda d: d.select([0, 1]), ValueError, "each observation, 6 in all"),
        (lambda d: d.select(d.times > 99), ValueError, "empty"),
    ],
)
def test_bad_choices(data, action, error, message):
    with pytest.raises(error, match=message):
        action(data)


@pytest.mark.parametrize(
    ("domain", "error", "message"),
    [
        ((0, 1.5), ValueError, r"outside the domain \(0, 1.5\): 1 of them, the first of subject 1"),
        ((3, 0), ValueError, "reversed"),
        ((0, np.inf), ValueError, "must be finite"),
        ((0, None), ValueError, "must be finite"),
        ((0, 1, 2), ValueError, "pair"),
        (5, ValueError, "pair"),
        (("a", "b"), TypeError, "not a pair of times"),
        ((dt.date(2020, 1, 1), dt.date(2021, 1, 1)), TypeError, "are numbers, but dates"),
    ],
)
def test_bad_domains(domain, error, message):
    with pytest.raises(error, match=message):
        Snippets.from_lists([[1], [2]], [[1], [2]], domain=domain)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"values": [1]}, "Unequal lengths"),
        ({"offsets": [0, 0, 2]}, "rise strictly"),
        ({"offsets": [0, 2]}, "one per subject"),
        ({"values": [1, np.inf]}, "Subject 'b' has the value inf"),
        ({"times": [-np.inf, 1]}, "Subject 'a' has the time -inf"),
    ],
)
def test_arrays_that_do_not_fit(change, message):
    fields = {"times": [1, 2], "values": [1, 2], "offsets": [0, 1, 2], "subjects": ["a", "b"]}
    with pytest.raises(ValueError, match=message):
        Snippets(**fields | change, interval=(0, 3))


def test_html_escapes_names_and_labels_and_shows_only_a_few():
    frame = {"<i>": [f"<b>{k}" for k in range(8)], "time": range(8), "value": range(8)}
    html = Snippets.from_frame(frame, subject="<i>")._repr_html_()
    assert "<b>" not in html
    assert "<i>" not in html
    assert "&lt;b&gt;4" in html
    assert "3 more" in html
