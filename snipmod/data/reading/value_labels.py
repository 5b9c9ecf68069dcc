"""The labels that Stata and SPSS give to codes, and when they take the codes' place."""

import re
from collections.abc import Set
from typing import Any

import attrs

from snipmod.data.covariates import spelled
from snipmod.data.reading.columns import Column, objects
from snipmod.data.reading.numerals import is_number
from snipmod.exceptions import DataWarning, warn

_NO_ANSWER = re.compile(
    r"missing|\bmiss(ed)?\b|refus|know\b|(un|not )known|applic|\bn/?a\b|\bdk\b|answer"
    r"|\bno[nt]?\W?respon[sd]e$|not (asked|measured|done)",
    re.IGNORECASE,
)


def as_subjects(column: Column) -> Column:
    """The labels in place of the codes, if each code has one of its own."""
    return _replaced(column) if _are_own(column) else column


def without(column: Column, missing: Set[str]) -> Column:
    """The column less the codes whose labels are among `missing`."""
    codes = {str(code) for code, label in _used(column).items() if label.casefold() in missing}
    return column.without(codes) if codes else column


def as_numbers(column: Column) -> Column:
    """Times or values: the labels if each code has a number of its own, and otherwise the codes.

    Stata's encode and R's factors store months 0, 6 and 12 as the codes 1, 2 and 3.
    """
    _warn_of_non_answers(column, "To drop such rows, give missing=[{}].")
    numeric = _are_own(column) and all(map(is_number, _used(column).values()))
    return _replaced(column) if numeric else column


def as_covariate(column: Column) -> Column:
    """Groups if the labels name them. An amount has few, such as "Refused" or "90 or older"."""
    if not (used := _used(column)):
        return column
    answers = [code for code in column.distinct if not _NO_ANSWER.search(used.get(code, ""))]
    named = [code for code in answers if code in used]
    if column.declared == "groups" or 2 * len(named) >= len(answers):
        return attrs.evolve(_replaced(column), declared="groups")
    _warn_of_non_answers(column, "Correct it, or leave out those subjects or the covariate.")
    if named:
        warn(
            f"{column.locate(named[0])}, which is labelled {used[named[0]]!r}, but most of its "
            "numbers have no label, so it is read as an amount. For groups, name it in "
            "categorical=.",
            DataWarning,
        )
    return column


def warn_of_coded_times(column: Column) -> None:
    """Warn if codes 1, 2 and 3 are taken for times that are labelled Week 0, 4 and 12."""
    differing = [
        (code, label)
        for code, label in _used(column).items()
        if (stated := re.findall(r"\d+(?:\.\d+)?", label)) and abs(code) not in map(float, stated)
    ]
    if len(differing) > 1:  # one may be a note, such as "Screening, up to 14 days before"
        code, label = differing[-1]
        warn(
            f"{column.locate(code)}, which is labelled {label!r}. The codes are read as the times; "
            "if the labels are meant, make each a plain number, or name a column that holds them.",
            DataWarning,
        )


def _used(column: Column) -> dict[Any, str]:
    """The labels of the codes that occur."""
    if not column.labels:
        return {}
    return {code: column.labels[code] for code in column.distinct if code in column.labels}


def _are_own(column: Column) -> bool:
    names = set(_used(column).values())
    return bool(names) and len(names) == len(column.distinct)


def _replaced(column: Column) -> Column:
    """Each code's label or, for lack of one, the code as text."""
    codes, positions = column.encoded
    texts = [None if code is None else column.labels.get(code, spelled(code)) for code in codes]
    return Column(column.name, column.rows, objects(texts)[positions])


def _warn_of_non_answers(column: Column, remedy: str) -> None:
    """Surveys often label a code such as -9 "Refused" without declaring it missing."""
    for code, label in _used(column).items():
        if _NO_ANSWER.search(label):
            warn(
                f"{column.locate(code)}, which is labelled {label!r} but not declared missing, so "
                f"it is read as a number. {remedy.format(spelled(code))}",
                DataWarning,
            )
