"""Clusters: groups of subjects, such as those of one clinic, that are not independent."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data import frames
from snipmod.data.covariates import matched, varying_within
from snipmod.data.labels import as_labels, distinct, is_unknown, listing
from snipmod.exceptions import DataWarning, warn

# What readers of text, and a conversion to text, leave of a missing label.
_BLANKS = frozenset(["", "nan", "NaN", "<NA>"])


def is_name(cluster: Any) -> bool:
    """Whether `cluster` names a column, and does not give labels."""
    return cluster is not None and (isinstance(cluster, str) or not isinstance(cluster, Iterable))


def cluster_column(cluster: Any, measured: Sequence[Any] = ()) -> list[Any]:
    """The name of a table's column of clusters, if any, beside the `measured` time and value."""
    if cluster is None:
        return []
    if not (is_name(cluster) or (isinstance(cluster, tuple) and isinstance(cluster, Hashable))):
        raise TypeError(
            f"cluster must be the name of one column, such as 'clinic', not a "
            f"{type(cluster).__name__}. Of nested clusters, name the largest. For labels from "
            "another table, use data.with_clusters."
        )
    if cluster in measured:
        raise ValueError(f"The column {cluster!r} cannot be the cluster and the time or the value.")
    return [cluster]


def as_clusters(cells: Any) -> Array:
    """Convert to a vector without changing any label."""
    if is_name(cells) or isinstance(cells, set | frozenset) or frames.is_frame(cells):
        given = repr(cells) if is_name(cells) else f"a {type(cells).__name__}"
        raise TypeError(
            f"cluster must be a sequence with a label for each subject, not {given}. Only a "
            "table has columns to name."
        )
    if len(shape := getattr(cells, "shape", ())) > 1:
        raise ValueError(f"cluster must be a sequence of single labels, but has the shape {shape}.")
    return as_labels(cells)


def clusters_for(given: Any, subjects: Array, owners: Array | None = None) -> Array | None:
    """A label for each subject, or with `owners` for each of their rows; None if none is given."""
    if given is None:
        return None
    frames.refuse_dask(given)
    return matched("cluster", given, as_clusters, subjects, owners)


def of_rows(labels: Array, subjects: Array, counts: Array) -> Array:
    """Each subject's one label, from a label for each of their rows."""
    owners, first = np.arange(len(counts)).repeat(counts), np.cumsum(counts) - counts
    refuse_unclustered(labels, subjects, owners)
    varying, pair = varying_within(labels, owners, first)
    if varying.size:
        raise ValueError(
            f"The cluster varies within subject {listing(subjects[varying])}: the first is in "
            f"{listing(pair)}. A subject belongs to one cluster. If each cluster numbers its "
            "subjects afresh, give them labels that include the cluster's."
        )
    return labels[first]


def warn_merged() -> None:
    """Say what follows if the labels of the clusters `are_rounded`."""
    warn(
        "The cluster labels are floats too large to hold every digit, so different clusters may "
        "have been merged. Read that column as integers or as text.",
        DataWarning,
    )


def refuse_unclustered(labels: Array, subjects: Array, owners: Array | None = None) -> None:
    """Refuse labels of which some are missing, given the subject that owns each of them."""
    if (rows := np.flatnonzero(are_missing(labels))).size:
        lacking = subjects[rows if owners is None else np.unique(owners[rows])]
        raise ValueError(
            f"The cluster is missing for subject {listing(lacking)}. Fill it in on all of their "
            "rows, with a label of their own if they are in no cluster, or leave them out."
        )


def are_missing(labels: Array) -> Array:
    """A mask of the labels that are null, or text that stands for a null."""
    if labels.dtype.kind not in "OU":
        return labels != labels
    found, codes = numbered(labels)
    blank = (is_unknown(x) or (isinstance(x, str) and x.strip() in _BLANKS) for x in found)
    return np.fromiter(blank, bool, len(found))[codes]


def numbered(labels: Array) -> tuple[Array, Array]:
    """The distinct labels, and the place of each label among them."""
    if labels.dtype == object:
        return distinct(labels, "Cluster")
    return np.unique(labels, return_inverse=True)


def deviations(terms: Array, clusters: Array) -> Array:
    """Each cluster's total less its share of the whole, for terms of shape (k, n): (k, clusters).

    They are scaled so that their matrix of products is the cluster-robust covariance of the k sums.
    """
    codes = numbered(clusters)[1]
    totals = np.array([np.bincount(codes, row - row.mean()) for row in terms])
    count = totals.shape[1]
    return totals * np.sqrt(count / (count - 1))
