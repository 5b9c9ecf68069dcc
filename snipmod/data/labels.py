"""Subject labels of any type."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._runtime import limits
from snipmod.data.cells import as_array, as_list, check_size, is_missing
from snipmod.data.frames import to_numpy
from snipmod.exceptions import DataWarning

# What is left of a missing label by readers of text, and by a conversion to text.
_BLANKS = frozenset(["", " ", "nan", "NaN", "None", "<NA>"])


def as_labels(labels: Any) -> Array:
    """Convert to a vector without changing any label: 7 stays apart from "7", tuples stay whole."""
    if whole := hasattr(labels, "__array__") or isinstance(labels, range):
        check_size(limits.size_of(labels), "labels")
    if isinstance(labels, np.ma.MaskedArray):
        array = as_array(labels, "labels") if np.ma.is_masked(labels) else labels.data
    elif whole:
        array = to_numpy(labels)
        array = array.astype(object) if array.dtype.kind == "T" else array
    elif isinstance(labels, str | bytes) or not isinstance(labels, Iterable):
        raise TypeError(f"Subject labels must be a sequence, not the single value {labels!r}.")
    else:
        cells = as_list(labels, "labels")
        types = set(map(type, cells))
        plain = len(types) == 1 and issubclass(types.pop(), int | float | np.generic)
        array = np.array(cells) if plain else np.fromiter(cells, object, len(cells))
        if plain and array.dtype.kind == "f" and isinstance(cells[0], int):
            array = np.array(cells, dtype=object)  # integers that no one numpy type holds
    if array.ndim != 1:
        raise ValueError(f"Subject labels must be one-dimensional, but have shape {array.shape}.")
    return array


def group(labels: Array) -> tuple[Array, Array]:
    """Return the distinct labels in order of first appearance, and each row's index among them."""
    if labels.dtype == object:
        found, codes = distinct(labels, "Subject")
        refuse_unlabelled(np.fromiter(map(is_unknown, found), bool, len(found))[codes])
        return found, codes

    refuse_unlabelled(labels != labels)
    # A subject's rows usually come together, so only the first of each run is sorted.
    new = np.ones(len(labels), dtype=bool)
    new[1:] = labels[1:] != labels[:-1]
    heads = labels[new]
    if are_rounded(heads):
        warn_rounded()
    _, first, codes = np.unique(heads, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return heads[first[order]], np.argsort(order)[codes][np.cumsum(new) - 1]


def distinct(labels: Array, role: str) -> tuple[Array, Array]:
    """The distinct objects in order of first appearance, and each label's index among them."""
    try:
        index = {label: code for code, label in enumerate(dict.fromkeys(labels))}
    except TypeError as error:
        raise TypeError(
            f"{role} labels must be hashable, as numbers, text and tuples are ({error})."
        ) from error
    codes = np.fromiter(map(index.__getitem__, labels), np.int64, len(labels))
    return np.fromiter(index, object, len(index)), codes


def is_unknown(label: Any) -> bool:
    """Whether a label is missing, in whole or in part."""
    # A tuple with NaN in it does not equal its own copy, so each row would be a subject.
    if isinstance(label, tuple):
        return any(is_unknown(part) for part in label if part is not None)
    return is_missing(label)


def are_rounded(labels: Array) -> bool:
    """Whether the labels are floats so large that neighbouring whole numbers share one."""
    if labels.dtype.kind != "f":
        return False
    return bool(np.any(np.abs(labels) >= 2 ** (np.finfo(labels.dtype).nmant + 1)))


def warn_rounded() -> None:
    """Say what follows if the labels `are_rounded`."""
    warnings.warn(
        "The subject labels are floats too large to hold every digit, so different subjects may "
        "have been merged. Read that column as integers or as text.",
        DataWarning,
        stacklevel=5,
    )


def blanks(labels: Array) -> frozenset[str]:
    """Those among the labels that are text which usually stands for a missing one."""
    return _BLANKS.intersection(labels.tolist() if labels.dtype.kind in "OU" else ())


def warn_blank(found: frozenset[str]) -> None:
    """Say what follows if the labels hold any `blanks`."""
    if found:
        warnings.warn(
            f"Some rows have the subject label {' or '.join(map(repr, sorted(found)))}, and are "
            "taken for one subject. If their labels are missing, fill them in or remove the rows.",
            DataWarning,
            stacklevel=4,
        )


def one_each(subjects: Any, count: int) -> Array:
    """Return one distinct label for each of `count` subjects: those given, or 0, 1, 2 and so on."""
    if subjects is None:
        return np.arange(count)
    labels = as_labels(subjects)
    if len(labels) != count:
        raise ValueError(f"There are {count} subjects but {len(labels)} labels. Give one for each.")
    found, codes = group(labels)
    if len(found) < count:
        raise ValueError(
            f"Duplicate subject labels: {listing(found[np.bincount(codes) > 1])}. Give each "
            "subject its own, or use Snippets.from_arrays to join the rows that share a label."
        )
    return labels


def listing(labels: Array, limit: int = 5) -> str:
    """Write out the first few labels for a message."""
    shown = ", ".join(
        repr(str(label)) if isinstance(label, str) else str(label) for label in labels[:limit]
    )
    return shown if len(labels) <= limit else f"{shown} and {len(labels) - limit:,} more"


def refuse_unlabelled(missing: Any) -> None:
    """Refuse the rows that a mask of shape (N,) marks as having no label."""
    if (rows := np.flatnonzero(missing)).size:
        raise ValueError(
            f"The subject label is missing in row {listing(rows)} (counting from 0). "
            "Fill in the labels or remove those rows."
        )
