import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from snipmod.data.axis import TimeAxis
from snipmod.data.snippets import Snippets
from snipmod.exceptions import DataWarning

PARIS = ZoneInfo("Europe/Paris")
DATE, DURATION, ZONED = TimeAxis("date"), TimeAxis("duration"), TimeAxis("date", "Europe/Paris")


@given(st.datetimes(dt.datetime(1850, 1, 1), dt.datetime(2100, 1, 1)))
def test_dates_and_durations_come_back_to_the_microsecond(date):
    span = date - dt.datetime(1970, 1, 1)
    assert DATE.encode(date) == pytest.approx(span / dt.timedelta(days=1), rel=1e-15, abs=1e-15)
    assert DATE.decode(DATE.encode(date)).item() == date
    assert DURATION.decode(DURATION.encode(span)).item() == span


@pytest.mark.parametrize(
    "day",
    [
        "1970-02-01",
        dt.date(1970, 2, 1),
        pd.Timestamp("1970-02-01"),
        np.datetime64("1970-02"),
        np.datetime64("1970-02-01", "ns"),
        pd.Period("1970-02", "M"),
    ],
)
def test_every_spelling_of_a_date(day):
    assert DATE.encode([day]).tolist() == [31]
    assert DATE.encode(day) == 31


def test_periods_are_dates():
    months = pd.Series(pd.period_range("1970-01", periods=2, freq="M"))
    assert Snippets.from_arrays([1, 1], months, [1, 2]).times.tolist() == [0, 31]


def test_the_day_on_which_clocks_go_forward_has_23_hours():
    noons = [dt.datetime(2024, 3, day, 12, tzinfo=PARIS) for day in (30, 31)]
    for times in noons, pd.Series(noons), ["2024-03-30T12:00", "2024-03-31T10:00Z"]:
        assert np.diff(ZONED.encode(times)) == pytest.approx(23 / 24)
    assert Snippets.from_lists([pd.Series(noons)], [[1, 2]]).domain == tuple(noons)


def test_domain_and_snippets_are_in_the_users_terms():
    days = np.array(["2020-03-01", "2020-02-01", "NaT"], "datetime64[D]")
    with pytest.warns(DataWarning, match="1 observation .* 1 subject"):
        data = Snippets.from_lists([days, []], [[1, 2, 3], []], domain=("2020-01-01", "2021-01-01"))
    assert data.domain == (np.datetime64("2020-01-01"), np.datetime64("2021-01-01"))
    assert list(data[0].times) == [days[1], days[0]]
    assert "2020-01-01 to 2021-01-01" in repr(data)


def test_wide_frame_with_dates_for_headings():
    data = Snippets.from_wide({"1970-01-02": [1.0], "1970-01-04": [2.0]})
    assert (data.axis, data.times.tolist()) == (DATE, [1, 3])


@pytest.mark.parametrize("axis", [TimeAxis(), DATE, DURATION, ZONED, TimeAxis("date", "-03:30")])
def test_axes_keep_shapes_and_gaps(axis):
    x = np.array([[0.25, np.nan], [-3.0, 20000.5]])
    assert TimeAxis.of(axis.decode(x)) == axis
    np.testing.assert_array_equal(axis.encode(axis.decode(x)), x)


@pytest.mark.parametrize(
    ("axis", "times", "error", "message"),
    [
        (DATE, [1.0], TypeError, "but numbers were given"),
        (DATE, ["01/02/2020"], ValueError, "not a date such as"),
        (DATE, [dt.datetime(2020, 1, 1, tzinfo=PARIS)], TypeError, "without a time zone"),
        (ZONED, np.array(["2020-01-01"], "M8[D]"), TypeError, "with a time zone"),
        (DURATION, [dt.date(2020, 1, 1)], TypeError, "are durations"),
        (DURATION, np.array([1], "m8[M]"), ValueError, "no fixed length"),
        (TimeAxis(), [dt.timedelta(1)], TypeError, "but durations were given"),
    ],
)
def test_times_of_another_kind_are_refused(axis, times, error, message):
    with pytest.raises(error, match=message):
        axis.encode(times)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["week"], "kind must be"), (["number", "UTC"], "Only dates"), (["date", "Mars"], "Unknown")],
)
def test_bad_axes(arguments, message):
    with pytest.raises(ValueError, match=message):
        TimeAxis(*arguments)
