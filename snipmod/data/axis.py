"""Times as the user has them (numbers, dates or durations), to and from floats."""

import datetime as dt
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.cells import as_array, as_numbers, is_missing
from snipmod.data.frames import column_zone, to_numpy, unwrapped

_DAY = 86_400_000_000  # microseconds
_EPOCH = np.datetime64(0, "us")


@attrs.frozen
class TimeAxis:
    """The kind of the times, and their scale as floats.

    Numbers stay as they are, dates become days since 1970-01-01 (UTC if they have a time zone)
    and durations become days, both to the microsecond. The scale does not depend on the data, so
    two data sets of one kind share it.

    Parameters
    ----------
    kind : {"number", "date", "duration"}
    timezone : str, optional
        For dates that have one: a name such as "Europe/Paris", or an offset such as "+02:00".

    Examples
    --------
    >>> axis = TimeAxis("date")
    >>> axis.encode(["1970-01-02", "1970-01-03T12:00"])
    array([1. , 2.5])
    >>> print(axis.decode(2.5))
    1970-01-03T12:00:00.000000
    """

    kind: Literal["number", "date", "duration"] = "number"
    timezone: str | None = None

    def __attrs_post_init__(self) -> None:
        if self.kind not in ("number", "date", "duration"):
            raise ValueError(f"kind must be 'number', 'date' or 'duration', not {self.kind!r}.")
        if self.timezone is not None:
            if self.kind != "date":
                raise ValueError(f"Only dates have a time zone, not {self.kind}s.")
            _zone(self.timezone)

    @classmethod
    def of(cls, times: Any) -> Self:
        """Return the axis that `times` lie on."""
        if (zone := column_zone(times)) is not None:
            return cls("date", _zone_name(zone))
        array = as_array(times, "times")
        if array.dtype.kind not in "OmM":
            return cls()
        first = next((cell for cell in array.flat if not is_missing(cell)), None)
        if isinstance(first := _start(first), dt.date | np.datetime64) or array.dtype.kind == "M":
            zone = getattr(first, "tzinfo", None)
            return cls("date", None if zone is None else _zone_name(zone))
        if isinstance(first, dt.timedelta | np.timedelta64) or array.dtype.kind == "m":
            return cls("duration")
        return cls()

    def encode(self, times: Any) -> Array:
        """Convert times to float64 of the same shape, with NaN for those that are missing.

        On an axis of dates, ISO 8601 text is accepted too, and is in the axis's time zone
        unless it states an offset.
        """
        if column_zone(times) is not None:
            self._require_like(self.of(times))
            # pandas would hand over one object per row; the others give UTC as it is.
            times = unwrapped(times)
            is_pandas = hasattr(getattr(times, "dtype", None), "tz")
            array = np.asarray(times, "datetime64[us]") if is_pandas else to_numpy(times)
            if array.dtype.kind != "M":  # one scalar of Arrow's, or a column with no chunks
                return self.encode(array)
        else:
            array = as_array(times, "times")
            if array.size == 0:
                return np.empty(array.shape)
            if array.dtype != object or self.kind == "number":
                self._require_like(self.of(array))
        if self.kind == "number":
            return as_numbers(array, "times")
        dtype = "datetime64[us]" if self.kind == "date" else "timedelta64[us]"
        if array.dtype == object:
            array = np.array(list(map(self._plain, array.flat)), dtype).reshape(array.shape)
        elif array.dtype.kind == "m" and np.datetime_data(array.dtype)[0] in ("Y", "M"):
            raise ValueError(
                "Durations in months or years have no fixed length. Give them as plain numbers."
            )
        days, rest = np.divmod(_microseconds(array, dtype), _DAY)
        return np.where(np.isnat(array), np.nan, days + rest / _DAY)

    def decode(self, x: Any) -> Any:
        """Convert floats back to times of the same shape; a scalar gives a scalar.

        Dates come as `datetime64`, or as `datetime` objects if they have a time zone, which
        numpy cannot hold. Durations come as `timedelta64`.
        """
        x = np.asarray(x, dtype=np.float64)
        if self.kind == "number":
            return x[()]
        # Whole days are split off first, or the product would lose the last microsecond.
        rest, days = np.modf(np.nan_to_num(x))
        ticks = days.astype(np.int64) * _DAY + np.rint(rest * _DAY).astype(np.int64)
        spans = np.where(np.isnan(x), np.timedelta64("NaT", "us"), ticks.astype("timedelta64[us]"))
        if self.kind == "duration":
            return spans[()]
        if self.timezone is None:
            return _EPOCH + spans
        zone = _zone(self.timezone)
        dates = [
            date and date.replace(tzinfo=dt.UTC).astimezone(zone)
            for date in (_EPOCH + spans.ravel()).tolist()
        ]
        return np.array(dates, dtype=object).reshape(x.shape)[()]

    def ends(self, low: float, high: float) -> tuple[Any, Any]:
        """Decode the ends of a domain: to Python's floats, or to dates or durations."""
        first, last = self.decode([low, high])
        return (float(first), float(last)) if self.kind == "number" else (first, last)

    def format(self, x: float) -> str:
        """Write one encoded time for people to read."""
        if self.kind == "number" or not np.isfinite(x):
            return f"{x:.12g}"
        time = self.decode(x)
        text = str(time if self.timezone else time.item())
        return text.removesuffix(" 00:00:00").removesuffix(", 0:00:00")

    def is_like(self, other: "TimeAxis") -> bool:
        """Whether times on the two axes can be compared. Dates may be in different zones."""
        return (self.kind, self.timezone is None) == (other.kind, other.timezone is None)

    def __str__(self) -> str:
        if self.kind == "date":
            return f"dates {'with' if self.timezone else 'without'} a time zone"
        return f"{self.kind}s"

    def _require_like(self, given: "TimeAxis") -> None:
        if not self.is_like(given):
            raise TypeError(f"The data's times are {self}, but {given} were given. Convert them.")

    def _plain(self, cell: Any) -> Any:
        """One date or duration in a form that numpy converts: no text and no time zone."""
        if is_missing(cell):
            return None
        cell = _start(cell)
        if isinstance(cell, str) and self.kind == "date":
            try:
                cell = dt.datetime.fromisoformat(cell)
            except ValueError:
                raise ValueError(f"{cell!r} is not a date such as '2020-01-31'.") from None
            if self.timezone and cell.tzinfo is None:
                cell = cell.replace(tzinfo=_zone(self.timezone))
        zoned = getattr(cell, "tzinfo", None) is not None
        if self.kind == "duration":
            fits = isinstance(cell, dt.timedelta | np.timedelta64)
        else:
            fits = isinstance(cell, dt.date | np.datetime64) and zoned == bool(self.timezone)
        if not fits:
            raise TypeError(f"The data's times are {self}, but {cell!r} was given. Convert it.")
        return cell.astimezone(dt.UTC).replace(tzinfo=None) if zoned else cell


def interval_of(domain: Any, times: Array, axis: TimeAxis) -> tuple[float, float]:
    """Encode the user's domain; without one, return the range of the encoded `times`."""
    if domain is None:
        return float(times.min()), float(times.max())
    try:
        ends = axis.encode(domain)
    except TypeError as error:
        raise TypeError(f"The domain {domain!r} is not a pair of times. {error}") from error
    if ends.shape != (2,):
        raise ValueError(f"The domain must be a pair (low, high), not {domain!r}.")
    return float(ends[0]), float(ends[1])


def _microseconds(times: Array, dtype: str) -> Array:
    """Count in microseconds, unless that overflows or leaves little of the gaps between times."""
    known = times[~np.isnat(times)]
    if known.size and times.dtype != dtype:
        ends = np.array([known.min(), known.max()])
        if np.can_cast(times.dtype, dtype):
            lost = np.any(np.abs(ends.astype(float)) * _length(times.dtype) >= 2.0**63)
        else:
            brief = np.timedelta64(0, "ms") < ends[1] - ends[0] < np.timedelta64(1, "ms")
            lost = brief and np.any(known.astype(dtype) != known)
        if lost:
            raise ValueError(
                f"Times from {ends[0]} to {ends[1]} cannot be counted in microseconds, as dates "
                "and durations are. Give them as plain numbers."
            )
    return times.astype(dtype).astype(np.int64)


def _length(dtype: np.dtype[Any]) -> float:
    """The microseconds in one step of a type of dates or durations."""
    return float(np.ones((), dtype.str.replace("M8", "m8")).astype("m8[us]").astype(float))


def _start(cell: Any) -> Any:
    """A pandas period stands for its first instant, as numpy's months and years do."""
    return getattr(cell, "start_time", cell)


def _zone_name(zone: Any) -> str:
    if name := zone if isinstance(zone, str) else getattr(zone, "key", getattr(zone, "zone", None)):
        return str(name)
    # A zone with neither a name nor a fixed offset is shown as UTC: the instants are the same.
    offset = zone.utcoffset(None)
    return dt.timezone(offset).tzname(None).removeprefix("UTC") if offset else "UTC"


def _zone(name: str) -> dt.tzinfo | None:
    try:
        if name.startswith(("+", "-")):
            return dt.datetime.strptime(name, "%z").tzinfo
        return dt.UTC if name == "UTC" else ZoneInfo(name)
    except (KeyError, ValueError, OSError) as error:
        raise ValueError(
            f"Unknown time zone {name!r}. Give a name like 'Europe/Paris' or an offset: '+02:00'."
        ) from error
