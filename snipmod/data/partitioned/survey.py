"""One partition of the user's frame: reading it, checking it, and what it says about the whole.

Subject labels are put in one type, so that a shuffle brings equal ones together and no others.
"""

import datetime as dt
import pickle
from collections.abc import Hashable, Sequence
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Real
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd

from snipmod._numerics.arrays import Array
from snipmod.data import frames
from snipmod.data.axis import TimeAxis
from snipmod.data.cells import as_numbers, in_column, reworded
from snipmod.data.clusters import are_missing, as_clusters, numbered
from snipmod.data.covariates import as_covariate, is_numeric
from snipmod.data.labels import are_rounded, as_labels, blanks, group, refuse_unlabelled
from snipmod.data.observations import Names, Observations, Rows

COVARIATE, CLUSTER = "covariate ", "cluster"


@attrs.frozen
class Labels:
    """The labels' types in some partitions, whether any `are_rounded`, and `blanks`."""

    dtypes: frozenset[Any] = frozenset()
    rounded: bool = False
    blanks: frozenset[str] = frozenset()

    @classmethod
    def of(cls, labels: pd.Series) -> Self:
        """Describe `plain` labels. Those of an empty partition may be of any type."""
        if labels.empty:
            return cls()
        distinct = np.asarray(labels.unique())
        return cls(frozenset([labels.dtype]), are_rounded(distinct), blanks(distinct))

    def __or__(self, other: "Labels") -> "Labels":
        return Labels(
            self.dtypes | other.dtypes, self.rounded or other.rounded, self.blanks | other.blanks
        )

    def common(self) -> Any:
        """The one type that they have, or None if they must be `spelled` to share one."""
        if len(self.dtypes) == 1 and np.dtype(object) not in self.dtypes:
            return next(iter(self.dtypes))
        text = any(isinstance(dtype, pd.StringDtype) for dtype in self.dtypes)
        if text and any(dtype.kind in "iuf" for dtype in self.dtypes):
            raise TypeError(
                "The labels are text in some partitions and numbers in others, which would tell "
                "7 from '7'. Give the column one dtype when reading it."
            )
        return None


def plain(labels: pd.Series) -> pd.Series:
    """The labels, none missing, as text or in a type of numpy's, and indexed by position."""
    if isinstance(labels.dtype, pd.StringDtype):
        refuse_unlabelled(labels.isna())
        return labels.reset_index(drop=True)
    # This also drops categories, all of which every piece of a shuffle would carry.
    array = as_labels(labels)
    if array.dtype == object:
        group(array)  # refuses those that are missing or cannot be hashed
    else:
        refuse_unlabelled(array != array)
    text = labels.dtype != object and pd.api.types.infer_dtype(array) == "string"
    return pd.Series(array, dtype="string" if text else array.dtype, copy=False)


def spelled(labels: pd.Series) -> pd.Series:
    """Text for each label, the same for equal ones such as 7 and 7.0, and different for others."""
    distinct, codes = group(labels.astype(object).to_numpy())
    texts = list(map(_spelling, distinct))
    if len(set(texts)) < len(texts):
        raise TypeError("Some labels differ but print alike. Convert them to text or numbers.")
    return pd.Series(pd.array(texts, dtype="string").take(codes))


def packed(labels: pd.Series) -> pd.Series:
    """Labels of any types as text, which every kind of shuffle can move."""
    distinct, codes = numbered(labels.astype(object).to_numpy())
    texts = pd.array([pickle.dumps(x).hex() for x in distinct], dtype="string")
    return pd.Series(texts.take(codes))


def unpacked(texts: pd.Series) -> Array:
    """The labels that were `packed`, as objects."""
    codes, distinct = pd.factorize(texts)
    labels = (pickle.loads(bytes.fromhex(text)) for text in distinct)
    return np.fromiter(labels, object, len(distinct))[codes]


def _spelling(label: Any) -> str:
    if isinstance(label, tuple):
        return f"({', '.join(map(_spelling, label))})"
    if isinstance(label, Integral):
        return str(int(label))
    if isinstance(label, Real | Decimal) and np.isfinite(float(label)):
        return str(Fraction(label if isinstance(label, Decimal | Fraction) else float(label)))
    if isinstance(label, dt.datetime):
        return (label.astimezone(dt.UTC) if label.tzinfo else label).isoformat()
    return repr(str(label) if isinstance(label, str) else label)


@attrs.frozen
class Survey:
    """What must be known of some rows before any can be standardised.

    `squares` is the sum of squared deviations of the values from their `mean`. The fields after
    `count` mean nothing if it is zero. `numeric` says of each covariate whether it is.
    `clusters` describes their labels, as `labels` does the subjects'.
    """

    dropped: int
    labels: Labels
    count: int = 0
    axis: TimeAxis = attrs.field(factory=TimeAxis)
    first: float = np.inf
    last: float = -np.inf
    least: float = np.inf
    most: float = -np.inf
    mean: float = 0.0
    squares: float = 0.0
    numeric: tuple[tuple[str, bool], ...] = ()
    clusters: Labels = attrs.field(factory=Labels)

    def merge(self, other: "Survey") -> "Survey":
        """The survey of both sets of rows."""
        dropped, count = self.dropped + other.dropped, self.count + other.count
        labels = self.labels | other.labels
        if not (self.count and other.count):
            return attrs.evolve(self if self.count else other, dropped=dropped, labels=labels)
        if not self.axis.is_like(other.axis):
            raise TypeError(
                f"The times are {self.axis} in some partitions and {other.axis} in others. "
                "Convert them to one kind."
            )
        if mixed := sorted(set(self.numeric) - set(other.numeric)):
            raise TypeError(
                f"The covariate {mixed[0][0]!r} holds numbers in some partitions and groups in "
                "others. Give the column one dtype when reading it."
            )
        # Chan's update, which unlike a sum of raw squares survives values far from zero.
        gap, share = other.mean - self.mean, other.count / count
        return Survey(
            dropped,
            labels,
            count,
            self.axis,
            min(self.first, other.first),
            max(self.last, other.last),
            min(self.least, other.least),
            max(self.most, other.most),
            self.mean + gap * share,
            self.squares + other.squares + gap**2 * share * self.count,
            self.numeric,
            self.clusters | other.clusters,
        )


def survey(
    partition: pd.DataFrame, number: int, names: Sequence[Hashable], domain: Any, cluster: Any
) -> Survey:
    """Check a partition as data in memory are checked, and describe it."""
    with reworded(f"In partition {number}: "):
        rows, axis = encode(partition, names, cluster)
        data = grouped(rows, axis, domain)
    labels = Labels.of(rows["subject"])
    if data is None:
        return Survey(len(rows), labels)
    t, y = data.times, data.values
    facts = t.min(), t.max(), y.min(), y.max(), y.mean(), y.var() * len(y)
    found = Survey(len(rows) - len(y), labels, len(y), axis, *map(float, facts))  # type: ignore[arg-type]
    if cluster is not None:
        cells = pd.Series(frames.read_columns(partition, [cluster])[cluster])
        found = attrs.evolve(
            found, clusters=Labels.of(plain(cells[~are_missing(as_clusters(cells))]))
        )
    return attrs.evolve(
        found, numeric=tuple((k, is_numeric(x)) for k, x in data.covariates.items())
    )


def encode(
    partition: pd.DataFrame, names: Sequence[Hashable], cluster: Any
) -> tuple[pd.DataFrame, TimeAxis]:
    """The columns "subject", "time" and "value", the last two as floats with NaN if missing.

    Any further `names` are covariates, whose columns follow with `COVARIATE` before their names.
    The labels of any `cluster` come last, `packed`.
    """
    subject, time, value, *more = map(pd.Series, frames.read_columns(partition, names).values())
    with in_column(names[0]):
        subject = plain(subject)
    with in_column(names[1]):
        axis = TimeAxis.of(time)
        t = axis.encode(time) if time.notna().any() else np.full(len(time), np.nan)
    with in_column(names[2]):
        y = as_numbers(value, "values") if value.notna().any() else np.full(len(value), np.nan)
    table = pd.DataFrame({"subject": subject, "time": t, "value": y})
    for name, cells in zip(map(str, names[3:]), more, strict=True):
        column = as_covariate(name, cells)
        table[COVARIATE + name] = pd.Series(column, dtype=float if is_numeric(column) else object)
    if cluster is not None:
        table[CLUSTER] = packed(pd.Series(frames.read_columns(partition, [cluster])[cluster]))
    return table, axis


def grouped(table: pd.DataFrame, axis: TimeAxis, domain: Any = None) -> Observations | None:
    """The subjects of an encoded partition; None if no row is complete."""
    owners, labels = pd.factorize(table["subject"])
    times, values = table["time"].to_numpy(), table["value"].to_numpy()
    names = (key.removeprefix(COVARIATE) for key in table if key.startswith(COVARIATE))
    covariates = {name: as_covariate(name, table[COVARIATE + name]) for name in names}
    clusters = unpacked(table[CLUSTER]) if CLUSTER in table else None
    rows = Rows.grouped(np.asarray(labels), owners, times, values, axis, covariates, clusters)
    return None if rows.missing.all() else Observations._of(rows, domain, Names())
