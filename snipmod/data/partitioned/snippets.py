"""From a Dask DataFrame to data that can be fitted."""

import pickle
import warnings
from collections import Counter
from collections.abc import Hashable, Sequence
from functools import partial
from operator import methodcaller
from typing import Any, NoReturn, Self

import attrs
import dask
import numpy as np
import pandas as pd

from snipmod.data import frames
from snipmod.data.axis import interval_of
from snipmod.data.cells import in_column
from snipmod.data.clusters import warn_merged
from snipmod.data.coding import Coding, Factor
from snipmod.data.display import cluster_sizes, count_range, counted, losses
from snipmod.data.labels import warn_blank, warn_rounded
from snipmod.data.observations import Names, Observations, check_any_left
from snipmod.data.partitioned.clusters import renumbered
from snipmod.data.partitioned.lazy import Lazy
from snipmod.data.partitioned.sample import PartitionedSample, Store, merged
from snipmod.data.partitioned.subjects import LABEL, LabelledPart
from snipmod.data.partitioned.survey import (
    CLUSTER,
    COVARIATE,
    Survey,
    encode,
    packed,
    spelled,
    survey,
)
from snipmod.data.sample import ClusterCensus, add, census, check_paired, check_varied
from snipmod.data.units import Units
from snipmod.exceptions import DataWarning


@attrs.frozen(eq=False, repr=False)
class PartitionedSnippets:
    """What `Snippets.from_frame` makes of a Dask DataFrame: data to fit, predict or score.

    The frame is read twice: to check it and find its ranges, and to bring each subject's rows
    together. The result is kept, on the cluster or in temporary files, for as long as this object,
    a fit or a lazy result made from it lives. Its length is the number of subjects.

    Attributes
    ----------
    observations : int
    dropped : int
        How many observations were dropped as missing.
    lost : int
        How many subjects had no complete observation.
    names : Names
        The user's column names.

    Examples
    --------
    >>> import dask.dataframe as dd, snipmod as sm
    >>> rows = {"subject": [1, 2, 1, 2], "time": [0, 2, 1, 3], "value": [0.1, 0.4, 0.2, 0.6]}
    >>> sm.Snippets.from_frame(dd.from_dict(rows, npartitions=2))
    PartitionedSnippets: 2 subjects, 4 observations in 2 partitions
      time: 0 to 3
      observations per subject: 2
    """

    _store: Store
    _units: Units
    _visits: Counter[int]
    _band: float
    names: Names
    dropped: int
    lost: int
    # The `Survey` of all rows, and one visit as `Observations`, which have the domain.
    _whole: Any = attrs.field(default=None, kw_only=True)
    _example: Any = attrs.field(default=None, kw_only=True)
    _clusters: ClusterCensus | None = attrs.field(default=None, kw_only=True)

    @classmethod
    def of(cls, frame: Any, names: Sequence[Hashable], domain: Any, cluster: Any = None) -> Self:
        """Read the columns of the subject, the time and the value, and then of any covariates."""
        wanted = list(dict.fromkeys(names if cluster is None else [*names, cluster]))
        frames.read_columns(frame._meta, wanted)  # refuses a wrong name before any work is done
        frame = frame[[name for name in wanted if name in frame.columns]]
        whole = _survey(frame, names, domain, cluster)
        interval = interval_of(domain, np.array([whole.first, whole.last]), whole.axis)
        units = _units_of(whole, *interval)

        with in_column(names[0]):
            dtype = whole.labels.common()
        if whole.labels.rounded:
            warn_rounded()
        warn_blank(whole.labels.blanks)
        with in_column(cluster):
            whole.clusters.common()
        if whole.clusters.rounded:
            warn_merged()

        store = _regroup(frame, names, cluster, units, dtype, dict(whole.numeric))
        store, clusters = (store, None) if cluster is None else renumbered(store)
        columns = Names(*names[:3])
        describe = partial(_census, _reader(units, interval, columns))
        lost, visits, spans, coding, examples = store.reduce(describe, add)
        if (count := sum(m * n for m, n in visits.items())) != whole.count:
            raise ValueError(
                f"The frame had {whole.count:,} complete rows when first read, and then "
                f"{count:,}. Write it to files that do not change, and read those."
            )
        if whole.dropped:
            warnings.warn(f"Dropped {losses(whole.dropped, lost)}.", DataWarning, stacklevel=3)
        store, units = attrs.evolve(store, coding=coding), attrs.evolve(units, coding=coding)
        about = visits, max(spans), columns, whole.dropped, lost
        return cls(store, units, *about, whole=whole, example=examples[0], clusters=clusters)

    @property
    def observations(self) -> int:
        """The number of observations."""
        return sum(m * n for m, n in self._visits.items())

    @property
    def domain(self) -> tuple[Any, Any]:
        """The ends of the domain in the user's terms: floats, dates or durations."""
        return self._example.domain

    def to_sample(self) -> PartitionedSample:
        """The data as estimators see them."""
        whole = self._whole
        check_varied(self._example.interval, whole.last - whole.first, whole.least, whole.most)
        check_paired(max(self._visits))
        about = self._units, len(self), False, self.names, "pandas", self.dropped
        clustered = self._clusters is not None
        sample = PartitionedSample((), *about, store=self._store, clustered=clustered)
        return sample.knowing(self._visits, self._band, self._clusters)

    def _lazy(self, fitted: Units) -> Lazy:
        """The subjects of each partition, for a fit with these units. Nothing is read yet."""
        store, whole = self._store, self._whole
        if store.folder is None and store.scheduler.status != "running":
            raise RuntimeError(
                "The client of the Dask cluster that kept these data is now closed. Call "
                "Snippets.from_frame again."
            )
        _check_suits(fitted, whole, self._units.coding)
        read = partial(
            _read, _reader(self._units, self._example.interval, self.names), store.folder
        )
        parts = list(map(dask.delayed(read, traverse=False), store.parts))
        return Lazy(parts, self._example, whole.labels.common() is None)

    def __len__(self) -> int:
        return self._visits.total()

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "Partitioned snippets cannot be pickled or copied, as their rows are kept by Dask. "
            "Pass on the frame, or the fit."
        )

    def __repr__(self) -> str:
        show, units = self._units.axis.format, self._units
        lines = [
            f"PartitionedSnippets: {counted(len(self), 'subject')}, "
            f"{counted(self.observations, 'observation')} in "
            f"{counted(len(self._store.parts), 'partition')}",
            f"{self.names.time}: {' to '.join(map(show, self._example.interval))}",
            f"observations per subject: {count_range(min(self._visits), max(self._visits))}",
        ]
        if units.coding:
            lines.append(f"covariates: {', '.join(units.coding.names)}")
        if self._clusters is not None:
            lines.append(f"clusters: {cluster_sizes(self._clusters.sizes)}")
        if self.dropped:
            lines.append(f"dropped: {losses(self.dropped, self.lost)}")
        return "\n  ".join(lines)


def _survey(frame: Any, names: Sequence[Hashable], domain: Any, cluster: Any) -> Survey:
    task = dask.delayed(
        partial(survey, names=names, domain=domain, cluster=cluster), traverse=False
    )
    surveys = [task(partition, k) for k, partition in enumerate(frame.to_delayed())]
    whole: Survey = merged(surveys, Survey.merge).compute()
    check_any_left(whole.count, whole.dropped)
    return whole


def _units_of(whole: Survey, low: float, high: float) -> Units:
    """Any will do for times or values that do not vary, which can be predicted but not fitted."""
    scale = (whole.squares / whole.count) ** 0.5
    center, scale = (whole.mean, scale) if 0 < scale < np.inf else (0.0, 1.0)
    return Units(low, high if high > low else low + max(abs(low), 1), center, scale, whole.axis)


def _check_suits(fitted: Units, whole: Survey, coding: Coding) -> None:
    """Refuse at once the times and levels that a fit would refuse in some partition."""
    if not whole.axis.is_like(fitted.axis):
        raise TypeError(f"The fit's times are {fitted.axis}, but these data have {whole.axis}.")
    fitted.shrink(np.array([whole.first, whole.last]))
    for own in coding.terms:
        if isinstance(own, Factor) and own.name in fitted.coding.names:
            fitted.coding.find(own.name)[0].encode(np.array(own.levels), lambda _: "in these data")


def _regroup(
    frame: Any,
    names: Sequence[Hashable],
    cluster: Any,
    units: Units,
    dtype: Any,
    numeric: dict[str, bool],
) -> Store:
    """Bring each subject's rows into one partition, and keep them as standardised blocks."""
    # What the frame declares is no guide: categories may be unknown, and partitions may differ.
    types = {"subject": "string" if dtype is None else dtype, "time": float, "value": float}
    types |= {COVARIATE + name: float if flag else object for name, flag in numeric.items()}
    types |= {} if cluster is None else {CLUSTER: "string"}
    types |= {LABEL: "string"} if dtype is None else {}
    empty = pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in types.items()})
    read = partial(_rows, names, cluster, empty, dtype is None)
    rows = frame.map_partitions(read, meta=empty, enforce_metadata=False)
    partitions = rows.shuffle("subject", ignore_index=True).to_delayed()
    task = dask.delayed(partial(LabelledPart.of, units), traverse=False)
    return Store.of(list(map(task, partitions)))


def _rows(names: Sequence[Hashable], cluster: Any, empty: Any, spell: bool, partition: Any) -> Any:
    if not len(partition):
        return empty
    rows, _ = encode(partition, names, cluster)
    if spell:
        rows = rows.assign(subject=spelled(rows["subject"]), **{LABEL: packed(rows["subject"])})
    return rows.astype(empty.dtypes[3:].to_dict())  # a column of nothing but nulls has any type


def _reader(units: Units, interval: tuple[float, float], names: Names) -> Any:
    return methodcaller("subjects", units, interval=interval, names=names, backend="pandas")


def _read(reader: Any, folder: Any, part: bytes) -> Observations | None:
    """A task holds the `folder`, so that the files in it last as long as the task does."""
    return reader(pickle.loads(part))


def _census(reader: Any, part: Any) -> tuple[int, Counter[int], list[float], Coding, list[Any]]:
    each = list(map(census, part.blocks))
    longest = max((span for _, (span,) in each), default=0.0)
    counts: Counter[int] = sum((visits for visits, _ in each), Counter())
    examples = [_first(reader(part))] if part.blocks else []
    return int(part.lost), counts, [longest], Coding.of(part.covariates), examples


def _first(data: Observations) -> Observations:
    """The first visit of the first subject."""
    rows = {name: getattr(data, name)[:1].copy() for name in ("times", "values", "subjects")}
    if data.clusters is not None:
        rows["clusters"] = data.clusters[:1].copy()
    return attrs.evolve(data, **rows, offsets=[0, 1], covariates=data.covariates.take(np.arange(1)))
