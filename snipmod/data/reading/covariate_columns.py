"""Covariates as they are written in tables: amounts or groups, by the file's word or the cells."""

import re
from collections.abc import Set
from typing import Any

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.covariates import spelled
from snipmod.data.reading import dates, numerals, value_labels
from snipmod.data.reading.columns import MISSING, Column, codes_among
from snipmod.exceptions import DataWarning, warn

# Among groups, these name one: the arm of a trial that has no treatment, say.
_LEVELS = frozenset({"none", "nil", "-"})
_CURRENCY = "[$\N{POUND SIGN}\N{YEN SIGN}\u20a0-\u20bf]|USD|EUR|GBP|CHF"
_WITH_UNIT = re.compile(
    rf"[-+<>~]?(?:[A-Z]{{0,2}}(?:{_CURRENCY}))? ?-?\.?\d[\d.,]*"
    rf"(?:\s*(?:[^\W\d]|[%\N{{DEGREE SIGN}}/'\"]|{_CURRENCY})\D*\d?\D*)?"
)
_MOST_DOSES = 6  # up to so many, "10 mg", "20 mg" and the like are taken for the arms of a trial
_NOT_A_NUMBER = "Correct it, leave out the subject or, for groups, name the column in categorical=."


def parse(
    column: Column, grouping: bool, missing: Set[str], decimal: str | None, needed: Array
) -> Array:
    """Floats with NaN for what is missing, or the names of groups with None.

    `needed` marks the rows that have a time and a value, and so must have a covariate.
    """
    coded = value_labels.without(column.without(missing), missing) if missing else column
    if grouping or column.declared == "groups":
        coded = attrs.evolve(coded, declared="groups")
    coded = value_labels.as_covariate(coded)
    present = coded.without(MISSING | missing)
    if coded.declared != "groups" and _holds_amounts(present):
        (mark,) = numerals.decimal_marks([present], None, None)
        mark = mark if mark.sign else numerals.Mark(decimal)
        parsed = numerals.parse(present, mark, missing, _NOT_A_NUMBER)
        absent = np.isnan(parsed)
        _warn_of_text(present)
    else:
        # What a file lists as a category is one, even if it is called NA.
        listed = column.declared == "groups" or column.labels
        blanks = {""} if listed else MISSING - _LEVELS
        parsed = _names(coded.without(blanks | missing), missing)
        absent = np.equal(parsed, None)  # type: ignore[call-overload]
        if coded.declared != "groups":
            _warn_of_measurements(present)
    _refuse_written(column.take(absent & needed))
    return parsed


def _holds_amounts(column: Column) -> bool:
    if column.distinct and all(map(dates.is_plainly_time, column.distinct)):
        raise TypeError(
            f"The covariate {column.name!r} holds dates. Give a number such as the year or, for "
            "groups, name it in categorical=."
        )
    numbers = sum(numerals.is_number(x) and not isinstance(x, bool) for x in column.distinct)
    # A few words among many numbers are mistakes or codes, which the parser points out.
    return 2 * numbers > len(column.distinct) and not column.texts(r"^0\d+$")


def _names(column: Column, missing: Set[str]) -> Array:
    cells, positions = column.encoded
    codes = set(codes_among(missing))

    def name(cell: Any) -> str | None:
        if cell is None:
            return None
        text = spelled(dates.shortest(cell))
        coded = not codes.isdisjoint(codes_among({text}))  # as -99.0 is by -99
        return None if coded or text.casefold() in missing else text

    return np.array(list(map(name, cells)), dtype=object)[positions]


def _warn_of_text(column: Column) -> None:
    """Whole numbers that a file stores as text are more often codes than amounts."""
    digits = column.declared == "text" and all(cell.isdecimal() for cell in column.distinct)
    if digits and len(column.distinct) > 2:  # with two, an amount and groups are the same model
        warn(
            f"{column.locate(column.distinct[0])}, which is stored as text, but the covariate is "
            "read as an amount. For groups, name it in categorical=; for an amount, store numbers.",
            DataWarning,
        )


def _warn_of_measurements(column: Column) -> None:
    """Say so if weights such as "72 kg", or dates, are each to become a group."""
    cells = column.distinct
    if len(cells) <= _MOST_DOSES or column.texts(r"^0\d+$"):
        return
    measured = [cell for cell in cells if _WITH_UNIT.fullmatch(str(cell)) or dates.is_time(cell)]
    if 2 * len(measured) > len(cells):
        shown = next((cell for cell in measured if not numerals.is_number(cell)), measured[0])
        warn(
            f"{column.locate(shown)}, which is not a plain number, so the covariate is read as "
            f"{len(cells):,} groups. For an amount, write numbers with no unit; if groups are "
            "meant, name it in categorical=.",
            DataWarning,
        )


def _refuse_written(absent: Column) -> None:
    """Name a cell that stands for a missing covariate, as its owner may not see it that way."""
    if written := [cell for cell in absent.distinct if cell != ""]:
        raise ValueError(
            f"{absent.locate(written[0])}, which means that the covariate is missing. Fill it in, "
            "or leave out those subjects or the covariate. If it is a group, give it another name."
        )
