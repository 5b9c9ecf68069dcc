"""The labels of subjects and of clusters, as they are written in tables."""

import re
from collections.abc import Set

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.reading import dates, value_labels
from snipmod.data.reading.columns import MISSING, Column, codes_among, encode
from snipmod.data.snippets import Snippets
from snipmod.exceptions import DataWarning, warn

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


def parse(column: Column, spellings: Set[str], role: str = "subject") -> tuple[Array, Array]:
    """Return the distinct labels, and each row's index among them; refuse rows that have none."""
    _check_precision(column, role)
    column = value_labels.as_subjects(column)
    if (integers := column.integers()) and not np.isin(integers[0], codes_among(spellings)).any():
        return integers
    cells, owners = column.encoded
    texts = [c if isinstance(c, str) and '="' not in c else _label(c) for c in cells]
    _refuse_absent(column, texts, spellings, role)
    # Labels that passed through a column of floats are all written as 1.0, 2.0 and so on.
    if all(text.endswith(".0") and _INTEGER.fullmatch(text[:-2]) for text in texts):
        texts = [text[:-2] for text in texts]
    if texts != cells:  # so that the number 7 and the text "7" are one subject
        texts, merged = encode(texts)
        owners = merged[owners]
    return np.fromiter(texts, object, len(texts)), owners


def clusters(column: Column, spellings: Set[str], needed: Array) -> Array:
    """A label for each row. Only the `needed` rows must have their own, as the rest are dropped."""
    labels, found = parse(column.take(needed), spellings, "cluster")
    if labels.dtype == object and all(map(_INTEGER.fullmatch, labels)):
        labels = np.array(list(map(int, labels)))
    owners = np.zeros(len(column), dtype=np.intp)
    owners[needed] = found
    return labels[owners]


def numbered(data: Snippets) -> Snippets:
    """The data with integers for labels, if all that have observations are written as such."""
    if data.subjects.dtype != object or not all(map(_INTEGER.fullmatch, data.subjects)):
        return data
    lost = [int(label) if _INTEGER.fullmatch(label) else label for label in data.dropped_subjects]
    return attrs.evolve(data, subjects=list(map(int, data.subjects)), dropped_subjects=lost)


def _label(cell: object) -> str:
    if isinstance(cell, str):
        # ="007" is how exports keep Excel off the zeros.
        return cell[2:-1] if cell[:2] == '="' and cell[-1] == '"' else cell
    # Workbooks, SPSS and SAS hold every number as a float.
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(dates.shortest(cell))


def _refuse_absent(column: Column, texts: list[str], spellings: Set[str], role: str) -> None:
    absent = (MISSING | spellings).intersection(map(str.casefold, texts))
    # Among names, NA may be Namibia; among numbered subjects it is a lost label.
    if absent and not all(re.search(r"\d", t) for t in texts if t.casefold() not in MISSING):
        absent &= {"", *spellings}
    for code in filter(float.is_integer, codes_among(spellings)):
        absent |= {f"{code:.0f}", f"{code:.1f}"}.intersection(texts)
    if absent:
        first = next(k for k, text in enumerate(texts) if text.casefold() in absent)
        raise ValueError(
            f"{column.locate(column.encoded[0][first])}, so the row has no {role}. Fill in the "
            "label or remove the row."
        )


def _check_precision(column: Column, role: str) -> None:
    """Single precision, which is Stata's default, rounds an identifier of eight digits."""
    cells = column.cells
    single = isinstance(cells, np.ndarray) and cells.dtype == np.float32
    if single and (rounded := np.abs(cells) > 2**24).any():
        warn(
            f"{column.locate(column.cell(int(rounded.argmax())))}, but is stored as a float of "
            f"7 digits, so different {role}s may have been given one label. Store the labels "
            "as integers or text.",
            DataWarning,
        )
