"""What is known of each subject beside its curve: a group that it belongs to, or a number."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from decimal import Decimal
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data import frames
from snipmod.data.cells import as_array, as_numbers, is_missing, read_only
from snipmod.data.labels import listing
from snipmod.exceptions import DataWarning

_TRUTHS = {"true": "True", "false": "False"}


class Covariates(Mapping[str, Array]):
    """For each name, one read-only value per subject: floats, or else text or booleans."""

    def __init__(self, columns: Mapping[str, Any] | None = None) -> None:
        self._columns = {
            name: read_only(as_covariate(name, cells)) for name, cells in (columns or {}).items()
        }

    @classmethod
    def _of(cls, columns: Mapping[str, Array]) -> Self:
        """From columns that are converted already."""
        made = cls()
        made._columns = {name: read_only(column) for name, column in columns.items()}
        return made

    @classmethod
    def of_rows(cls, columns: Mapping[str, Array], subjects: Array, counts: Array) -> Self:
        """Each subject's one value, from converted columns that have a value for each row."""
        if not columns:
            return cls()
        owners, first = np.arange(len(counts)).repeat(counts), np.cumsum(counts) - counts
        for name, column in columns.items():
            refuse_missing(name, column, subjects, owners)
            varying, pair = varying_within(column, owners, first)
            if varying.size:
                raise ValueError(
                    f"The covariate {name!r} varies within subject {listing(subjects[varying])}: "
                    f"the first has the values {listing(pair)}. A covariate must be constant "
                    "within a subject, so give each its first value, or its average. If one label "
                    "stands for two people, give each their own."
                )
        return cls._of({name: _settled(column[first]) for name, column in columns.items()})

    def take(self, chosen: Array) -> Self:
        """Those of some subjects."""
        return self._of({name: column[chosen] for name, column in self.items()})

    def __getitem__(self, name: str) -> Array:
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Mapping) or set(self) != set(other):
            return False
        return all(np.array_equal(column, other[name]) for name, column in self.items())

    def __hash__(self) -> int:
        return hash(frozenset(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of, (self._columns,)

    def __repr__(self) -> str:
        return repr(self._columns)


def varying_within(column: Array, owners: Array, first: Array) -> tuple[Array, Array]:
    """The subjects whose rows differ from their `first`, and two values of the earliest of them."""
    rows = np.flatnonzero(column != column[first][owners])
    pair = np.concatenate([first[owners[rows[:1]]], rows[:1]])
    return np.unique(owners[rows]), column[pair]


def is_numeric(column: Array) -> bool:
    """Whether a converted column holds amounts, and not the names of groups."""
    return column.dtype.kind == "f"


def spelled(level: Any) -> str:
    """The name of a group, which is the same for 2, 2.0 and "2", and for True and "TRUE"."""
    whole = isinstance(level, float | np.floating) and float(level).is_integer()
    text = str(int(level) if whole else level)
    return _TRUTHS.get(text.casefold(), text)


def as_covariate(name: str, cells: Any) -> Array:
    """Convert to floats with NaN, or to booleans, or to text with None, for what is missing."""
    array = as_array(cells, f"values of the covariate {name!r}")
    if array.ndim != 1:
        raise ValueError(
            f"The covariate {name!r} must be a sequence of single values, but has the shape "
            f"{array.shape}."
        )
    if array.dtype == bool:
        return array
    grouping = frames.is_categorical(cells)
    kinds = set(map(type, array)) if array.dtype == object else {array.dtype.type}
    if not grouping and any(issubclass(kind, bool | np.bool_) for kind in kinds):
        grouping = all(isinstance(x, bool | np.bool_) or is_missing(x) for x in array)
    if not (grouping or any(issubclass(kind, str) for kind in kinds)):
        try:
            return as_numbers(array, "values")
        except TypeError as error:
            raise TypeError(
                f"The covariate {name!r} must hold numbers, text, booleans or categories. For a "
                "date, give a number such as the year."
            ) from error
    names = {x: None if is_missing(x) or x == "" else spelled(x) for x in set(array.tolist())}
    if not grouping and (odd := [x for x in names if names[x] and isinstance(x, Real | Decimal)]):
        text = next(x for x in array if isinstance(x, str))
        raise TypeError(
            f"The covariate {name!r} mixes numbers, such as {odd[0]!r}, with text, such as "
            f"{text!r}. Make all numbers for an amount, or all text for groups."
        )
    return np.fromiter(map(names.get, array.tolist()), object, len(array))


def _settled(column: Array) -> Array:
    """Booleans pass through text while some may be missing."""
    if column.dtype == object and set(column) <= set(_TRUTHS.values()):
        return column == "True"
    return column


def refuse_missing(name: str, column: Array, subjects: Array, owners: Array | None = None) -> None:
    """Refuse a converted column that lacks a value, given the subject that owns each of them."""
    absent = ~np.isfinite(column) if is_numeric(column) else np.equal(column, None)  # type: ignore[call-overload]
    if (rows := np.flatnonzero(absent)).size:
        infinite = is_numeric(column) and np.isinf(column[rows[0]])
        lacking = subjects[rows if owners is None else np.unique(owners[rows])]
        raise ValueError(
            f"The covariate {name!r} is {'infinite' if infinite else 'missing'} for subject "
            f"{listing(lacking)}. Fill it in on all of their rows, as a level such as 'unknown' if "
            "need be, or leave out those subjects or the covariate."
        )


def column_names(covariates: Any, roles: Iterable[Any] = ()) -> list[Any]:
    """The names of a table's columns that are asked for, beside those with other `roles`."""
    if frames.is_frame(covariates) or hasattr(type(covariates), "iloc"):
        raise TypeError(
            "covariates must be the names of columns, such as ['sex']. For values from another "
            "table, use data.with_covariates."
        )
    single = isinstance(covariates, str) or not isinstance(covariates, Iterable)
    names = [] if covariates is None else [covariates] if single else list(covariates)
    for name in names:
        if name in roles or [*map(str, names)].count(str(name)) > 1:
            raise ValueError(
                f"The column {name!r} is named twice. A covariate is listed once, and cannot also "
                "be the subject, the time or the value."
            )
    return names


def are_names(covariates: Any) -> bool:
    """Whether `covariates` names columns, and does not give their values."""
    listed = isinstance(covariates, list | tuple) and all(isinstance(x, str) for x in covariates)
    return listed or isinstance(covariates, str)


def for_subjects(given: Any, subjects: Array, owners: Array | None = None) -> dict[str, Array]:
    """Converted columns with a value for each subject, or with `owners` for each of their rows."""
    if given is None or (isinstance(given, list | tuple) and not given):
        return {}
    if not frames.is_frame(given):
        raise TypeError(
            "covariates must be a dict such as {'sex': [...]}, or a frame, with a value for each "
            f"subject, not {type(given).__name__}."
        )
    frames.refuse_dask(given)
    columns = {}
    for key, cells in frames.read_columns(given).items():
        name = str(key)
        convert = partial(as_covariate, name)
        columns[name] = matched(f"covariate {name!r}", cells, convert, subjects, owners)
    return columns


def matched(
    what: str, cells: Any, convert: Callable[[Any], Array], subjects: Array, owners: Array | None
) -> Array:
    """One converted column, from cells that go by the subjects' order or labels, or by row."""
    rows = None if owners is None else len(owners)
    if isinstance(cells, Mapping):
        cells = [cells.get(label) for label in subjects.tolist()]
    elif hasattr(type(cells), "iloc") and len(cells) != rows:
        cells = _by_index(what, cells, subjects)
    column = convert(cells)
    if len(column) == len(subjects):
        return column if owners is None else column[owners]
    if len(column) != rows:
        raise ValueError(
            f"The {what} has {len(column)} values, but there are {len(subjects)} "
            f"subjects{'' if rows is None else f' and {rows} rows'}. Give one for each, or a "
            "dict from the subjects' labels to their values."
        )
    return column


def _by_index(what: str, series: Any, subjects: Array) -> Any:
    """A pandas series is matched to the subjects by its index if that has a name."""
    index, labels = series.index, subjects.tolist()
    if not index.is_unique or index.tolist() == labels:
        return series
    known = index.isin(labels).sum()
    if index.name is not None and known:
        return series.reindex(labels)
    if known == len(index) == len(labels):
        warnings.warn(
            f"The index of the {what} holds the subjects' labels in another order, and "
            "it is paired with them by position. To pair by the index, give its to_dict(); if the "
            "positions are right, its to_numpy().",
            DataWarning,
            stacklevel=6,
        )
    return series
