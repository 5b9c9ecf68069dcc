"""What a check has found, in the user's terms."""

import math
from typing import Any, NamedTuple

import attrs

from snipmod._numerics.arrays import Array
from snipmod.data.snippets import Names
from snipmod.data.units import Units
from snipmod.results.checks.excerpt import Excerpt

# How many observations a finding names in words.
_NAMED = 6


class Observation(NamedTuple):
    """One row of the data. Subjects on Dask partitions keep no label, so theirs is None."""

    subject: Any
    time: Any
    value: float


@attrs.frozen
class Finding:
    """Something that is wrong with the data or the fit.

    Attributes
    ----------
    heading : str
        The kind of finding, and the heading of its line in the summary.
    statement : str
        What was found. The summary repeats it, and a saved fit holds no observations or labels, so
        it names none.
    advice : str
        What that does to the fit, and what to do.
    named : str
        The first few `observations`, in words.
    observations : tuple of Observation
        The rows concerned, worst first. Of large data, they are those in the excerpt.
    """

    heading: str
    statement: str
    advice: str
    named: str = ""
    observations: tuple[Observation, ...] = ()

    def __str__(self) -> str:
        named = self.named and f": {self.named}"
        return f"{self.heading.capitalize()}. Found {self.statement}{named}. {self.advice}"


@attrs.frozen(eq=False)
class Terms:
    """The user's units, column names and, if they are known, labels of the subjects."""

    units: Units
    names: Names
    labels: Array | None

    def times(self, excerpt: Excerpt) -> Array:
        """The times as on the `Snippets`."""
        return restored(self.units.low, self.units.length, excerpt.times)

    def values(self, excerpt: Excerpt) -> Array:
        """The values as they were given."""
        return restored(self.units.center, self.units.scale, excerpt.values)

    def subject(self, position: int) -> str:
        """Name a subject."""
        return (
            "a subject" if self.labels is None else f"{self.names.subject} {self.labels[position]}"
        )

    def about(self, t: float) -> str:
        """Write a time on the unit interval, to a hundredth of the domain or better."""
        units = self.units
        time = round(float(units.low + units.length * t), 2 - math.floor(math.log10(units.length)))
        return units.axis.format(time + 0.0)

    def finding(self, heading: str, what: str, advice: str, found: Excerpt) -> Finding:
        """A finding that says `what` of the rows `found`, and names the first few."""
        times, values, names = self.times(found), self.values(found), self.names
        named = [
            f"{self.subject(position)} at {names.time} {self.units.axis.format(t)} "
            f"({names.value} {y:.10g})"
            for position, t, y in zip(found.positions[: _NAMED + 1], times, values, strict=False)
        ]
        labels = [None] * len(found) if self.labels is None else self.labels[found.positions]
        rows = map(Observation, labels, self.units.axis.decode(times), values.tolist())
        return Finding(heading, what, advice, first_few(named), tuple(rows))


def first_few(names: list[str]) -> str:
    """List as many as a message has room for."""
    return ", ".join(names[:_NAMED]) + ", and others" * (len(names) > _NAMED)


def restored(origin: float, unit: float, x: Array) -> Array:
    """Undo a standardisation, without leaving its rounding in place of a zero."""
    given = origin + unit * x
    given[abs(given) < 1e-14 * abs(origin)] = 0
    return given
