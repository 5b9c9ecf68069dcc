"""Dates and durations as they are written in tables."""

import datetime as dt
import re
import warnings
from collections.abc import Set
from contextlib import suppress
from typing import Any

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.axis import TimeAxis
from snipmod.data.reading.columns import Column
from snipmod.data.reading.numerals import is_number
from snipmod.exceptions import DataWarning

_MONTHS = [
    *["january", "february", "march", "april", "may", "june", "july", "august", "september"],
    *["october", "november", "december"],
]
_CLOCK = re.compile(
    r"(?:,?\s+|T|(?<=[a-z]\d\d):|(?<=[a-z]\d{4}):)"  # SAS has a colon: 01JAN2020:13:45:00
    r"(\d{1,2})(:\d\d(?::\d\d(?:[.,]\d+)?)?)\s*([AP]M)?\s*(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:$|[T ])")
_YEAR_FIRST = re.compile(r"(\d{4})([-/.]) ?(\d\d?)\2 ?(\d\d?)\.?")
_YEAR_MONTH = re.compile(r"(\d{4})-(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_DAY_NAME = re.compile(r"(?P<day>\d\d?)[-/. ]*(?P<month>[a-z]{3,9})[-/., ]*(?P<year>\d{4}|\d\d)")
_NAME_DAY = re.compile(r"(?P<month>[a-z]{3,9})[-/. ]+(?P<day>\d\d?)[-/, ]+(?P<year>\d{4}|\d\d)")
_DURATION = re.compile(r"(?:(-?\d+) days?,? ?\+?)?(?:(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?))?")
# As OpenDocument writes one: PT36H00M00S. Months and years have no fixed length.
_ISO_DURATION = re.compile(r"(-)?P(?:(\d+)D)?T(?=\d)(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?")
_LIKE_A_TIME = re.compile(
    r"\d[-/.] ?\w+[-/.] ?\d|\d[-/:]\d|\d days?\b|^-?p(\d+d)?t\d|"
    + "|".join(name[:3] for name in _MONTHS)
)
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\.0)?")
_DATE_HEADING = re.compile(
    r"(?<!up)(?<!candi)dates?\b|\bdate|datum|fecha|\bdo[bv]\b|dtc?\b|timestamp"
)
_NOT_DATE_HEADING = re.compile(r"\b(since|from|after|to|until|age|sec(ond)?s?|ms|min(ute)?s?)\b")


def holds_dates(column: Column, decimal: str | None) -> bool:
    """Whether a column of times is of dates or durations, judged by its first cell."""
    if not column.sample:
        return False
    first = column.sample[0]
    if (
        decimal is None
        and _COMPACT.fullmatch(str(first))
        and all(_COMPACT.fullmatch(str(cell)) for cell in column.distinct)
    ):
        raise ValueError(
            f"{column.locate(first)}, which may be a date or a number. Give "
            "time_format='%Y%m%d' for dates, or decimal='.' for numbers."
        )
    if not isinstance(first, str):
        return not is_number(first)
    return not is_number(first) and _LIKE_A_TIME.search(first.lower()) is not None


def warn_of_serials(column: Column, numbers: Array) -> None:
    """Warn if a column is headed like dates, and its `numbers` are Excel's for days of our era."""
    words = " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", column.name)).lower()
    if _NOT_DATE_HEADING.search(words):
        return
    if _DATE_HEADING.search(words):
        low, high = 10_959, 73_050  # 1930 to 2099
    elif re.search(r"\b(visit|day|when)\b", words):
        low, high = 36_526, 54_788  # 2000 to 2049: more days than anyone is followed for
    else:
        return
    seen = numbers[~np.isnan(numbers)]
    if seen.size and np.mean((low <= seen) & (seen <= high)) > 0.9:
        date = dt.date(1899, 12, 30) + dt.timedelta(middle := np.sort(seen)[seen.size // 2])
        warnings.warn(
            f"Column {column.name!r} holds numbers such as {middle:g}, which may be Excel's serial "
            f"number for the date {date}. They are read as plain numbers. For dates, format the "
            "cells as dates and save the file again.",
            DataWarning,
            stacklevel=3,
        )


def is_time(cell: Any) -> bool:
    """Whether a cell can be read as a date or a duration, with the day or the month first."""
    return bool(_readings(cell, None, None))


def is_plainly_time(cell: Any) -> bool:
    """Whether a cell is stored as a date or a duration, or is a date as ISO 8601 writes it."""
    if isinstance(cell, str):
        return _ISO_DATE.match(cell) is not None and is_time(cell)
    return isinstance(cell, dt.date | dt.time | dt.timedelta)


def shortest(cell: Any) -> Any:
    """A moment at midnight as its date, which is how text has it; any other cell as it is."""
    whole = isinstance(cell, dt.datetime) and not cell.tzinfo and cell.time() == dt.time()
    return cell.date() if whole else cell


def parse(
    column: Column, dayfirst: bool | None, time_format: str | None, missing: Set[str]
) -> tuple[Array, TimeAxis]:
    """Convert a column of dates or durations to days on their axis, with NaN where missing.

    A time among `missing` stands for that moment, however the file writes or stores it.
    """
    days, axis = _days(column, dayfirst, time_format)
    for code in sorted(missing):
        cased = (_readings(text, dayfirst, time_format) for text in (code, code.upper()))
        readings = max(cased, key=len)
        absent = np.isin(days, [day for time in readings for day in _on_axis(time, axis)])
        if absent.any() and len(readings) > 1:
            raise ValueError(
                f"missing={code!r} may have the day or the month first. Give dayfirst=True or "
                "dayfirst=False."
            )
        days[absent] = np.nan
    return days, axis


def _readings(
    cell: Any, dayfirst: bool | None, time_format: str | None
) -> set[dt.datetime | dt.timedelta]:
    """The times that a cell may stand for: in the given format, or else in any that is known."""
    if time_format is not None:
        with suppress(ValueError, OverflowError, re.error):
            return {_time(cell, False, time_format)}
    found = set()
    for order in (True, False) if dayfirst is None else (dayfirst,):
        with suppress(ValueError, OverflowError):
            found.add(_time(cell, order, None))
    return set() if cell == "" else found


def _on_axis(time: dt.datetime | dt.timedelta, axis: TimeAxis) -> list[float]:
    """A time in days, if it is of the axis's kind. A date with no zone is in the axis's."""
    with suppress(TypeError, OverflowError):
        return [float(axis.encode(time.isoformat() if isinstance(time, dt.datetime) else time))]
    return []


def _days(column: Column, dayfirst: bool | None, time_format: str | None) -> tuple[Array, TimeAxis]:
    # A format describes text, so dates that the file itself declares have no use for one.
    formatted = time_format is not None and column.texts(".")
    if column.sample and not formatted and (moments := column.moments()):
        times, zone = moments
        axis = TimeAxis.of(times)
        return axis.encode(times), TimeAxis(axis.kind, zone)
    # Hardly two moments are alike, but the days among them are few enough to read one by one.
    clock = column.sample and time_format is None and _CLOCK.search(str(column.sample[0]))
    if clock and (parts := column.split_clock(len(clock[0]))):
        with suppress(ValueError):  # the message is to show the whole cell
            days, axis = _cell_by_cell(parts[0], dayfirst, None)
            if axis == TimeAxis("date") and not any(":" in day for day in parts[0].distinct):
                return days + axis.encode(parts[1]), axis
    return _cell_by_cell(column, dayfirst, time_format)


def _cell_by_cell(
    column: Column, dayfirst: bool | None, time_format: str | None
) -> tuple[Array, TimeAxis]:
    if dayfirst is None and time_format is None:
        dayfirst = _day_comes_first(column)
    times: dict[Any, Any] = {}
    for cell in column.distinct:
        try:
            times[cell] = _time(cell, bool(dayfirst), time_format)
        except (ValueError, OverflowError, re.error) as error:
            raise ValueError(
                f"{column.locate(cell)}, which cannot be read as a time ({error}). Correct it, "
                "describe it with time_format= or dayfirst=, or list it in missing=."
            ) from None
        first = column.distinct[0]
        if _kind(times[cell]) != _kind(times[first]):
            raise ValueError(
                f"{column.locate(cell)}, a {_kind(times[cell])}, but the column begins with a "
                f"{_kind(times[first])}. Write them all alike."
            )
    # Summer time changes the offset, and no one of the offsets stands for the whole column.
    if len({getattr(time, "tzinfo", None) for time in times.values()}) > 1:
        times = {cell: time.astimezone(dt.UTC) for cell, time in times.items()}
    cells, codes = column.encoded
    distinct = np.fromiter(map(times.get, cells), object, len(cells))
    axis = TimeAxis.of(distinct)
    return axis.encode(distinct)[codes], axis


def _kind(time: dt.datetime | dt.timedelta) -> str:
    if isinstance(time, dt.timedelta):
        return "duration"
    return f"date {'with' if time.tzinfo else 'without'} a time zone"


def _day_comes_first(column: Column) -> bool:
    """Tell the order of day and month from a date that allows only one, or refuse to guess."""
    doubtful = None
    for cell in column.distinct:
        if isinstance(cell, str) and (match := _YEAR_LAST.fullmatch(_CLOCK.sub("", cell))):
            first, second = int(match[1]), int(match[3])
            if len(match[4]) == 2:
                raise ValueError(
                    f"{column.locate(cell)}, in which day, month and year all have two digits at "
                    "most. Give dayfirst=True or dayfirst=False if the year is last and from 1940 "
                    "to 2039, or else time_format=."
                )
            if max(first, second) > 12:
                return first > 12
            if first != second:
                doubtful = doubtful or cell
    if doubtful:
        raise ValueError(
            f"{column.locate(doubtful)}, and no date shows whether the day or the month comes "
            "first. Give dayfirst=True or dayfirst=False."
        )
    return True


def _time(cell: Any, dayfirst: bool, time_format: str | None) -> dt.datetime | dt.timedelta:
    if isinstance(cell, dt.datetime | dt.timedelta):
        return cell
    if isinstance(cell, dt.date):
        return dt.datetime.combine(cell, dt.time())
    if isinstance(cell, dt.time):
        return dt.datetime.combine(dt.date.min, cell) - dt.datetime.min
    text = cell if isinstance(cell, str) else f"{cell:.15g}"
    if time_format is not None:
        time = dt.datetime.strptime(text, time_format)
        return time if re.search("%[YyGmbBdjcx]", time_format) else time - dt.datetime(1900, 1, 1)
    if match := _DURATION.fullmatch(text):
        days, hours, minutes, seconds = map(float, match.groups("0"))
        return dt.timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
    if match := _ISO_DURATION.fullmatch(text):
        days, hours, minutes, seconds = map(float, match.groups("0")[1:])
        span = dt.timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
        return -span if match[1] else span
    if re.fullmatch(r"\d+:\d\d", text):
        raise ValueError("it may be '%H:%M' or '%M:%S'")
    if _ISO_DATE.match(text):
        with suppress(ValueError):
            return dt.datetime.fromisoformat(text)
    clock = _CLOCK.search(text)
    date = _date(text[: clock.start()] if clock else text, dayfirst)
    return dt.datetime.combine(date, _time_of_day(clock) if clock else dt.time())


def _date(text: str, dayfirst: bool) -> dt.date:
    if match := _YEAR_FIRST.fullmatch(text):
        return dt.date(int(match[1]), int(match[3]), int(match[4]))
    if match := _YEAR_MONTH.fullmatch(text):
        return dt.date(int(match[1]), int(match[2]), 1)
    if match := _YEAR_LAST.fullmatch(text):
        day, month = (match[1], match[3]) if dayfirst else (match[3], match[1])
        if int(month) > 12:
            raise ValueError(
                f"with the {'day' if dayfirst else 'month'} first its month is {month}"
            )
        return dt.date(_year(match[4]), int(month), int(day))
    if match := _DAY_NAME.fullmatch(text.lower()) or _NAME_DAY.fullmatch(text.lower()):
        for number, name in enumerate(_MONTHS, start=1):
            if name.startswith(match["month"]):
                return dt.date(_year(match["year"]), number, int(match["day"]))
    raise ValueError("it is in no known form")


def _year(digits: str) -> int:
    return int(digits) if len(digits) == 4 else 1940 + (int(digits) - 40) % 100


def _time_of_day(clock: re.Match[str]) -> dt.time:
    hour, rest, half, zone = (part.upper() for part in clock.groups(""))
    hours = int(hour) % 12 + 12 * (half == "PM") if half else int(hour)
    return dt.time.fromisoformat(f"{hours:02}{rest}{'Z' if zone.isalpha() else zone}")
