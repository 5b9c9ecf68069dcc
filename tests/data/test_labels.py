import datetime as dt
import uuid

import numpy as np
import pytest

from snipmod.data.snippets import Snippets

PAIRS = [
    (7, 3),
    ("007", "7"),
    (7, "7"),
    (1.5, 2),
    (True, False),
    (b"a", b"b"),
    (("site", 2), ("site", 1)),
    (2**63 + 1, -1),
    (2**70 + 1, 2**70),
    (dt.date(2020, 1, 2), dt.date(2020, 1, 1)),
    (uuid.UUID(int=2), uuid.UUID(int=1)),
]


@pytest.mark.parametrize(("a", "b"), PAIRS)
def test_labels_come_back_as_given_in_order_of_appearance(a, b):
    for data in (
        Snippets.from_arrays([a, b, a], [1, 2, 3], [4, 5, 6]),
        Snippets.from_lists([[1, 3], [2]], [[4, 6], [5]], [a, b]),
    ):
        assert [(type(x), x) for x in data.subjects.tolist()] == [(type(a), a), (type(b), b)]
        assert data.values.tolist() == [4, 6, 5]
        assert data.take([1]).subjects.tolist() == [b]


@pytest.mark.parametrize(
    ("labels", "error", "message"),
    [
        (["a", None], ValueError, "missing in row 1"),
        ([np.nan, 1.0], ValueError, "missing in row 0"),
        (np.ma.masked_equal([1, 2], 2), ValueError, "missing in row 1"),
        (["a", "a"], ValueError, "Duplicate subject labels: 'a'"),
        (["a"], ValueError, "2 subjects but 1 labels"),
        ("ab", TypeError, "single value 'ab'"),
        ([[1], [2]], TypeError, "hashable"),
        (np.eye(2), ValueError, "one-dimensional"),
    ],
)
def test_bad_labels(labels, error, message):
    with pytest.raises(error, match=message):
        Snippets.from_lists([[1], [2]], [[1], [2]], labels)
