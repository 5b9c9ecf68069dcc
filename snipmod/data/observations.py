"""The record behind `Snippets`: every observation in flat arrays, checked and in order."""

import operator
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from snipmod._numerics.arrays import Array
from snipmod._runtime import limits
from snipmod.data.axis import TimeAxis, interval_of
from snipmod.data.cells import check_size, read_only
from snipmod.data.clusters import as_clusters, of_rows, refuse_unclustered
from snipmod.data.covariates import Covariates, refuse_missing
from snipmod.data.frames import to_numpy
from snipmod.data.labels import as_labels, listing


@attrs.frozen
class Names:
    """What the user calls the subject, the time and the value, for tables and plots."""

    subject: str = attrs.field(default="subject", converter=str)
    time: str = attrs.field(default="time", converter=str)
    value: str = attrs.field(default="value", converter=str)


class Snippet(NamedTuple):
    """One subject's label, times (in the user's terms) and values."""

    subject: Any
    times: Array
    values: Array


class Rows(NamedTuple):
    """Observations grouped by subject, in arrays of their own; unsorted, and perhaps missing.

    The `covariates`, and the labels of any `clusters`, have a value for each row.
    """

    subjects: Array
    counts: Array
    times: Array
    values: Array
    axis: TimeAxis
    covariates: Mapping[str, Array] = Covariates()
    clusters: Array | None = None

    @classmethod
    def grouped(
        cls,
        subjects: Array,
        owners: Array,
        times: Array,
        values: Array,
        axis: TimeAxis,
        covariates: Mapping[str, Array],
        clusters: Array | None = None,
    ) -> Self:
        """Bring each subject's rows together, given each row's position among the `subjects`."""
        order = np.arange(len(owners), dtype=np.int64)
        if np.any(owners[1:] < owners[:-1]):
            # Sorting each owner with its row in the low bits is several times quicker than argsort.
            order |= np.left_shift(owners, 32, dtype=np.int64)
            order.sort()
            order &= 2**32 - 1
        times, values = times.take(order), values.take(order)
        covariates = {name: column.take(order) for name, column in covariates.items()}
        clusters = None if clusters is None else clusters.take(order)
        return cls(subjects, np.bincount(owners), times, values, axis, covariates, clusters)

    def described(self, covariates: Mapping[str, Array], clusters: Array | None) -> Self:
        """The same, with these columns of one value for each subject."""
        return self._replace(
            covariates={k: x.repeat(self.counts) for k, x in covariates.items()},
            clusters=None if clusters is None else clusters.repeat(self.counts),
        )

    @property
    def missing(self) -> Array:
        """A mask of the rows that lack a time or a value."""
        return np.isnan(self.times) | np.isnan(self.values)


def _floats(array: ArrayLike) -> Array:
    return read_only(np.asarray(array, dtype=np.float64))


def _integers(array: ArrayLike) -> Array:
    return read_only(np.asarray(array, dtype=np.int64))


def _labels(labels: Any) -> Array:
    return read_only(as_labels(labels))


def _clusters(labels: Any) -> Array | None:
    return None if labels is None else read_only(as_clusters(labels))


def _covariates(given: Any) -> Covariates:
    return given if isinstance(given, Covariates) else Covariates(given)


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Observations:
    """The subjects of `Snippets`, or of one Dask partition. `Snippets` describes the fields."""

    times: Array = attrs.field(converter=_floats)
    values: Array = attrs.field(converter=_floats)
    offsets: Array = attrs.field(converter=_integers)
    subjects: Array = attrs.field(converter=_labels)
    interval: tuple[float, float]
    axis: TimeAxis = attrs.field(factory=TimeAxis)
    names: Names = attrs.field(factory=Names)
    backend: str | None = None
    dropped: int = 0
    dropped_subjects: Array = attrs.field(default=(), converter=_labels)
    covariates: Covariates = attrs.field(default=None, converter=_covariates)
    clusters: Array | None = attrs.field(
        default=None, converter=_clusters, metadata={"added": True}
    )

    def __attrs_post_init__(self) -> None:
        _check(self)
        times, values = _sort_within(self.times, self.values, self.offsets)
        object.__setattr__(self, "times", times)
        object.__setattr__(self, "values", values)

    @classmethod
    def _of(cls, rows: Rows, domain: Any, names: Names, backend: str | None = None) -> Self:
        """Keep the complete rows. Every layout, file and Dask partition comes this way."""
        complete, dropped, lost = _drop_missing(rows)
        subjects, counts, times, values, axis, columns, clusters = complete
        # Nobody else holds these arrays, so freezing them here saves the constructor a copy.
        times.flags.writeable = values.flags.writeable = False
        return cls(
            times=times,
            values=values,
            offsets=offsets_of(counts),
            subjects=subjects,
            interval=interval_of(domain, times, axis),
            axis=axis,
            names=names,
            backend=backend,
            dropped=dropped,
            dropped_subjects=lost,
            covariates=Covariates.of_rows(columns, subjects, counts),
            clusters=None if clusters is None else of_rows(clusters, subjects, counts),
        )

    @property
    def counts(self) -> Array:
        """The number of observations of each subject, of shape (n,)."""
        return np.diff(self.offsets)

    @property
    def domain(self) -> tuple[Any, Any]:
        """The ends of the domain in the user's terms: floats, dates or durations."""
        return self.axis.ends(*self.interval)

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, since copied and unpickled arrays come back writeable.
        return partial(type(self), **attrs.asdict(self, recurse=False)), ()

    def __len__(self) -> int:
        return len(self.subjects)

    def __getitem__(self, position: int) -> Snippet:
        if not hasattr(position, "__index__") or np.ndim(position):
            raise TypeError(
                f"Index by one subject's position, not by {position!r}. For several subjects use "
                "data.take(positions); for a label, data.take(data.subjects == label)."
            )
        (i,) = positions([operator.index(position)], len(self))
        rows = slice(self.offsets[i], self.offsets[i + 1])
        return Snippet(self.subjects[i], self.axis.decode(self.times[rows]), self.values[rows])

    def __iter__(self) -> Iterator[Snippet]:
        return map(self.__getitem__, range(len(self)))


def require_snippets(data: Any) -> None:
    """Refuse data of any other type, and say how to convert them."""
    if not isinstance(data, Observations):
        raise TypeError(
            f"The data must be Snippets, not {type(data).__name__}. Build them with "
            "Snippets.from_frame, from_lists or from_wide."
        )


def offsets_of(counts: Array) -> Array:
    """Where each subject's rows begin, and where the last one's end."""
    return np.concatenate([[0], np.cumsum(counts)])


def check_any_left(kept: int, dropped: int) -> None:
    """Refuse data of which nothing is left once the missing observations are dropped."""
    if not kept:
        cause = f"each of the {dropped:,} observations lacks a time or a value"
        raise ValueError(f"The data are empty: {cause if dropped else 'there is no observation'}.")


def _drop_missing(rows: Rows) -> tuple[Rows, int, Array]:
    """Remove incomplete observations and empty subjects; return their count and their labels."""
    subjects, counts, t, y, axis, covariates, clusters = rows
    missing = rows.missing
    dropped = int(np.count_nonzero(missing))
    check_any_left(len(t) - dropped, dropped)
    if dropped:
        owners = np.searchsorted(np.cumsum(counts), np.flatnonzero(missing), side="right")
        counts = counts - np.bincount(owners, minlength=len(counts))
        t, y = t[~missing], y[~missing]
        covariates = {name: column[~missing] for name, column in covariates.items()}
        clusters = None if clusters is None else clusters[~missing]
    lost = subjects[counts == 0]
    if len(lost):
        subjects, counts = subjects[counts > 0], counts[counts > 0]
    return Rows(subjects, counts, t, y, axis, covariates, clusters), dropped, lost


def _check(data: Observations) -> None:
    """Refuse arrays that do not fit together, are not finite or leave the domain."""
    t, y, offsets = data.times, data.values, data.offsets
    if t.ndim != 1 or t.shape != y.shape:
        raise ValueError(f"Unequal lengths: times have shape {t.shape} and values {y.shape}.")
    check_any_left(len(t), dropped=0)
    if (
        offsets.shape != (len(data) + 1,)
        or (offsets[0], offsets[-1]) != (0, len(t))
        or np.any(offsets[1:] <= offsets[:-1])
    ):
        raise ValueError(
            f"offsets must rise strictly from 0 to {len(t)} in {len(data)} steps, one per subject."
        )
    for name, column in data.covariates.items():
        if len(column) != len(data):
            raise ValueError(
                f"The covariate {name!r} has {len(column)} values for {len(data)} subjects."
            )
        refuse_missing(name, column, data.subjects)
    if data.clusters is not None:
        if len(data.clusters) != len(data):
            raise ValueError(
                f"The cluster has {len(data.clusters)} values for {len(data)} subjects."
            )
        refuse_unclustered(data.clusters, data.subjects)
    for name, array in ("time", t), ("value", y):
        if not np.isfinite(array).all():
            row = int(np.argmin(np.isfinite(array)))
            raise ValueError(
                f"Subject {_owner(data, row)} has the {name} {array[row]}, but {name}s must be "
                "finite. Correct infinite ones, or replace them by NaN to have them dropped."
            )
    low, high = data.interval
    ends = f"({data.axis.format(low)}, {data.axis.format(high)})"
    if not np.isfinite(high - low):
        raise ValueError(f"The domain must be finite, but is {ends}.")
    if low > high:
        raise ValueError(f"The domain {ends} is reversed. Give it as (low, high).")
    if t.min() < low or t.max() > high:
        outside = np.flatnonzero((t < low) | (t > high))
        raise ValueError(
            f"Times lie outside the domain {ends}: {len(outside):,} of them, the first of subject "
            f"{_owner(data, outside[0])}. They run from {data.axis.format(t.min())} to "
            f"{data.axis.format(t.max())}; widen the domain or remove those observations."
        )


def _owner(data: Observations, row: int) -> str:
    i = int(np.searchsorted(data.offsets, row, side="right"))
    return listing(data.subjects[i - 1 : i])


def _sort_within(times: Array, values: Array, offsets: Array) -> tuple[Array, Array]:
    """Sort each subject's rows by time, then value; arrays already in order come back as they are.

    Breaking ties by value makes the result independent of the order in which rows arrived.
    """
    descends = times[1:] < times[:-1]
    descends |= (times[1:] == times[:-1]) & (values[1:] < values[:-1])
    descends[offsets[1:-1] - 1] = False
    if not descends.any():
        return times, values
    unsorted = np.logical_or.reduceat(np.append(descends, False), offsets[:-1])
    starts, counts = offsets[:-1][unsorted], np.diff(offsets)[unsorted]
    times, values = times.copy(), values.copy()
    # Subjects of equal length form a matrix, and sorting its short rows beats one global sort.
    for count in np.flatnonzero(np.bincount(counts)):
        first = starts[counts == count, None]
        rows = first + np.arange(count)
        T = times[rows]
        order = first + T.argsort(axis=1)
        ordered = times[order]
        if np.any(ordered[:, 1:] == ordered[:, :-1]):  # only ties are worth the slower sort
            order = first + np.lexsort((values[rows], T))
        times[rows], values[rows] = ordered, values[order]
    times.flags.writeable = values.flags.writeable = False
    return times, values


def positions(indices: ArrayLike | slice, count: int) -> Array:
    """Turn positions, a slice or a mask into non-negative positions among `count` subjects."""
    if isinstance(indices, slice):
        return np.arange(count)[indices]
    chosen = np.atleast_1d(_choice(indices, "positions"))
    if chosen.dtype == bool:
        return np.flatnonzero(mask(chosen, count, "subject"))
    if chosen.ndim != 1 or (chosen.size and chosen.dtype.kind not in "iu"):
        raise TypeError(
            f"Choose subjects by a vector of positions or a mask, not by {chosen.dtype} of shape "
            f"{chosen.shape}. For labels, use the mask np.isin(data.subjects, labels)."
        )
    if (outside := chosen[(chosen < -count) | (chosen >= count)]).size:
        raise IndexError(f"There are {count} subjects, so none at position {listing(outside)}.")
    return chosen.astype(np.int64) % count


def mask(flags: ArrayLike, count: int, unit: str) -> Array:
    """Return `flags` if it holds one boolean for each of `count` units."""
    array = _choice(flags, "flags")
    if array.dtype != bool or array.shape != (count,):
        raise ValueError(
            f"The mask needs one boolean for each {unit}, {count} in all, but is {array.dtype} of "
            f"shape {array.shape}."
        )
    return array


def _choice(cells: ArrayLike, what: str) -> Array:
    check_size(limits.size_of(cells), what)
    if isinstance(cells, np.ma.MaskedArray) and np.ma.is_masked(cells):
        raise ValueError(f"Some of the {what} are masked. Decide them first, with their filled().")
    return to_numpy(cells)
