"""Curves that are each observed at a few times, on a short part of the domain."""

import warnings
from collections.abc import Hashable
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from snipmod._numerics.arrays import Array
from snipmod.data import display, frames, layouts
from snipmod.data.cells import check_size
from snipmod.data.clusters import cluster_column, clusters_for, warn_merged
from snipmod.data.covariates import Covariates, are_names, column_names, for_subjects
from snipmod.data.frames import unwrapped
from snipmod.data.labels import are_rounded
from snipmod.data.observations import Names, Observations, Rows, mask, offsets_of, positions
from snipmod.data.observations import require_snippets as require_snippets
from snipmod.exceptions import DataWarning


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Snippets(Observations):
    """Observations of many subjects' curves. Build them with one of the `from_` methods.

    Times may be numbers, dates or durations, in any order. Observations that lack a time or a
    value are dropped with a `DataWarning`, and so are subjects left with none. The `domain` of
    each constructor is a pair of times, (low, high), and defaults to the range of the times.

    `covariates` are constant within a subject, and every fit gives each an effect on the mean.
    Numbers are amounts; text, booleans and categories are groups. For a table, name its columns.
    Otherwise give a dict or a frame of columns with a value for each subject: in their order, or
    by their labels in a dict or in a pandas series whose index has a name.

    `cluster` says which subjects are not independent, as those of one clinic or family are not.
    Standard errors and tests then allow for that, and folds and the bootstrap keep each cluster
    whole. For a table, name its column, which may be a covariate too. Otherwise give a label of
    any type for each subject, as for one covariate.

    Attributes
    ----------
    times, values : ndarray of shape (N,)
        All observations as read-only floats, subject by subject, sorted by time and then value.
    offsets : ndarray of shape (n + 1,)
        Subject `i` has rows `offsets[i]` up to `offsets[i + 1]`, and at least one.
    subjects : ndarray of shape (n,)
        The labels, in the row order of every per-subject output.
    interval : tuple of float
        The domain on the scale of `times`.
    axis : TimeAxis
        Converts between the user's times and `times`.
    names : Names
        The user's column names.
    backend : str or None
        The data frame library that the data came from.
    dropped : int
        How many observations were dropped as missing.
    dropped_subjects : ndarray
        The labels of the subjects that had no complete observation.
    covariates : mapping of str to ndarray of shape (n,)
        Floats for an amount, and text or booleans for groups.
    clusters : ndarray of shape (n,), or None
        The label of each subject's cluster.

    Examples
    --------
    >>> data = Snippets.from_lists([[2, 1], [3, 4, 5]], [[0.4, 0.1], [0.5, 0.7, 0.6]], ["a", "b"])
    >>> data
    Snippets: 2 subjects, 5 observations
      time: 1 to 5
      value: 0.1 to 0.7
      observations per subject: 2 to 3
    >>> data[0]
    Snippet(subject='a', times=array([1., 2.]), values=array([0.1, 0.4]))
    """

    @classmethod
    def from_lists(
        cls,
        times: Any,
        values: Any,
        subjects: Any = None,
        domain: Any = None,
        *,
        covariates: Any = None,
        cluster: Any = None,
    ) -> Self:
        """Build from one sequence of times and one of values per subject (fdapace's Lt and Ly).

        `subjects` holds one distinct label for each; by default they are numbered from 0.
        """
        frames.refuse_dask(times, values, subjects)
        rows = layouts.from_lists(times, values, subjects, covariates, cluster)
        return cls._from_rows(rows, domain, Names())

    @classmethod
    def from_arrays(
        cls,
        subject: Any,
        time: Any,
        value: Any,
        domain: Any = None,
        *,
        covariates: Any = None,
        cluster: Any = None,
    ) -> Self:
        """Build from three arrays of shape (N,). Subjects come in order of first appearance.

        The `cluster` and each of the `covariates` have a value for each subject or row.

        Examples
        --------
        >>> Snippets.from_arrays([7, 3, 7], [0.1, 0.5, 0.2], [1.0, 2.0, 3.0]).subjects
        array([7, 3])
        """
        frames.refuse_dask(subject, time, value)
        rows = layouts.from_long(subject, time, value, covariates=covariates, cluster=cluster)
        return cls._from_rows(rows, domain, Names())

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        subject: Hashable = "subject",
        time: Hashable = "time",
        value: Hashable = "value",
        domain: Any = None,
        *,
        covariates: Any = None,
        cluster: Any = None,
    ) -> Self | Any:
        """Build from the named columns of a table with one row per observation.

        `frame` is a dict of columns or any frame that narwhals reads (pandas, polars, pyarrow).
        Subjects come in order of first appearance.

        A Dask DataFrame is never collected. It gives `PartitionedSnippets`, which the built-in
        estimators fit partition by partition. Any other lazy frame is collected.

        Examples
        --------
        >>> frame = {"id": ["a", "a", "b"], "age": [11, 12, 15], "bmd": [0.71, 0.73, 0.95]}
        >>> Snippets.from_frame(frame, subject="id", time="age", value="bmd").domain
        (11.0, 15.0)
        """
        frames.check_roles(roles := [subject, time, value])
        names, grouping = column_names(covariates, roles), cluster_column(cluster, [time, value])
        if frames.is_dask(frame := unwrapped(frame)):
            # Imported here, as it needs the "dask" extra.
            from snipmod.data.partitioned.snippets import PartitionedSnippets

            return PartitionedSnippets.of(frame, [*roles, *names], domain, cluster)
        columns = frames.read_columns(frame, [*roles, *names, *grouping])
        described = {name: columns[name] for name in names}
        labels = columns[cluster] if grouping else None
        measured = columns[subject], columns[time], columns[value]
        rows = layouts.from_long(*measured, roles, described, labels)
        return cls._from_rows(rows, domain, Names(subject, time, value), frames.backend_of(frame))

    @classmethod
    def from_wide(
        cls,
        matrix: Any,
        times: Any = None,
        subjects: Any = None,
        domain: Any = None,
        *,
        covariates: Any = None,
        cluster: Any = None,
    ) -> Self:
        """Build from a matrix or frame of shape (subjects, times), with NaN where not observed.

        For a frame, `times` defaults to the column names, and `subjects` may name the column of
        labels; for pandas it defaults to the index. `covariates` and `cluster` may name columns.

        Examples
        --------
        >>> Snippets.from_wide([[1.0, 2.0, np.nan], [np.nan, np.nan, 3.0]], [0, 6, 12]).counts
        array([2, 1])
        """
        frames.refuse_dask(matrix, times, subjects)
        rows = layouts.from_wide(matrix, times, subjects, covariates, cluster)
        names = Names(subjects) if isinstance(subjects, str) else Names()
        backend = frames.backend_of(matrix) if frames.is_frame(matrix) else None
        return cls._from_rows(rows, domain, names, backend)

    @classmethod
    def from_fdata(
        cls, fdata: Any, domain: Any = None, *, covariates: Any = None, cluster: Any = None
    ) -> Self:
        """Build from scikit-fda's `FDataIrregular` or `FDataGrid`, keeping its names and domain."""
        rows = layouts.from_fdata(fdata, covariates, cluster)
        names = Names(
            time=fdata.argument_names[0] or "time", value=fdata.coordinate_names[0] or "value"
        )
        return cls._from_rows(rows, fdata.domain_range[0] if domain is None else domain, names)

    @classmethod
    def _from_rows(cls, rows: Rows, domain: Any, names: Names, backend: str | None = None) -> Self:
        data = cls._of(rows, domain, names, backend)
        if data.clusters is not None and are_rounded(data.clusters):
            warn_merged()
        if losses := display.losses(data.dropped, data.dropped_subjects):
            warnings.warn(f"Dropped {losses}.", DataWarning, stacklevel=3)
        return data

    def with_covariates(self, covariates: Any) -> Self:
        """The same observations, with these covariates in place of any that they have.

        Give the names of those to keep (none, to drop all), or new values as to `from_lists`.

        Examples
        --------
        >>> data = Snippets.from_lists([[1, 2], [3, 4]], [[0, 1], [1, 2]], ["a", "b"])
        >>> data = data.with_covariates({"arm": {"b": "drug", "a": "placebo"}, "dose": [0, 20]})
        >>> data.with_covariates(["arm"]).covariates
        {'arm': array(['placebo', 'drug'], dtype=object)}
        """
        if are_names(covariates):
            covariates = frames.read_columns(self.covariates, column_names(covariates))
        columns, ones = for_subjects(covariates, self.subjects), np.ones(len(self), int)
        return attrs.evolve(self, covariates=Covariates.of_rows(columns, self.subjects, ones))

    def with_clusters(self, cluster: Any) -> Self:
        """The same observations in these clusters, given as to `from_lists`; or with None in none.

        Examples
        --------
        >>> data = Snippets.from_lists([[1, 2], [3, 4], [2, 3]], [[0, 1], [1, 2], [2, 2]])
        >>> data.with_clusters(["Leeds", "York", "Leeds"]).clusters
        array(['Leeds', 'York', 'Leeds'], dtype=object)
        """
        return attrs.evolve(self, clusters=clusters_for(cluster, self.subjects))

    def take(self, indices: ArrayLike | slice) -> Self:
        """Keep some subjects, by position or by a mask of shape (n,), on the same domain.

        A position that is repeated, as in a bootstrap sample, gives a separate subject each time.
        """
        chosen = positions(indices, len(self))
        counts = self.counts[chosen]
        check_size(int(counts.sum()), "observations")
        shifts = self.offsets[chosen] - offsets_of(counts)[:-1]
        return self._subset(np.arange(counts.sum()) + np.repeat(shifts, counts), chosen, counts)

    def select(self, row_mask: ArrayLike) -> Self:
        """Keep the observations where a mask of shape (N,) is true, on the same domain.

        Subjects with none selected are left out.
        """
        flags = mask(row_mask, len(self.times), "observation")
        counts = np.add.reduceat(flags, self.offsets[:-1], dtype=np.int64)
        return self._subset(flags, counts > 0, counts[counts > 0])

    def _subset(self, rows: Array, chosen: Array, counts: Array) -> Self:
        times, values = self.times[rows], self.values[rows]
        times.flags.writeable = values.flags.writeable = False
        return attrs.evolve(
            self,
            times=times,
            values=values,
            offsets=offsets_of(counts),
            subjects=self.subjects[chosen],
            dropped=0,
            dropped_subjects=(),
            covariates=self.covariates.take(chosen),
            clusters=None if self.clusters is None else self.clusters[chosen],
        )

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)
