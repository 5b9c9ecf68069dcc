"""Snippets described in text and in HTML."""

from itertools import islice, starmap

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._runtime import markup
from snipmod.data.clusters import numbered
from snipmod.data.covariates import is_numeric
from snipmod.data.labels import listing
from snipmod.data.observations import Observations

_SHOWN = 5


def counted(number: int, noun: str) -> str:
    """A number with its noun, in the singular or the plural."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def count_range(fewest: int, most: int) -> str:
    """A range of counts, or the one count that it holds."""
    return f"{fewest:,} to {most:,}" if most > fewest else f"{fewest:,}"


def cluster_sizes(sizes: Array) -> str:
    """How many clusters there are and how large, given the number of subjects in each."""
    noun = "subject" if sizes.max() == 1 else "subjects"
    return f"{len(sizes):,}, of {count_range(sizes.min(), sizes.max())} {noun}"


def losses(dropped: int, subjects: Array | int) -> str:
    """Say what was left out of the data, given the subjects' labels or number; or nothing."""
    parts = []
    if dropped:
        parts.append(f"{counted(dropped, 'observation')} with a missing time or value")
    if count := subjects if isinstance(subjects, int) else len(subjects):
        labels = "" if isinstance(subjects, int) else f" ({listing(subjects)})"
        parts.append(f"{counted(count, 'subject')} with no observation{labels}")
    return " and ".join(parts)


def as_text(data: Observations) -> str:
    """Describe the data in a few lines."""
    return "\n".join([_title(data), *(f"  {name}: {fact}" for name, fact in _facts(data))])


def as_html(data: Observations) -> str:
    """Describe the data for a notebook, with the first few subjects."""
    rows = []
    for i, (label, _, values) in enumerate(islice(data, _SHOWN)):
        times = data.times[data.offsets[i] : data.offsets[i + 1]]
        more = ", ..." if len(times) > _SHOWN else ""
        t = ", ".join(map(data.axis.format, times[:_SHOWN])) + more
        y = ", ".join(f"{value:.4g}" for value in values[:_SHOWN]) + more
        rows.append([str(label), t, y])
    if len(data) > _SHOWN:
        rows.append([f"{len(data) - _SHOWN:,} more", "", ""])
    subjects = markup.table([data.names.subject, data.names.time, data.names.value], rows)
    return markup.page(markup.facts(_facts(data)), subjects, title=_title(data))


def _title(data: Observations) -> str:
    return f"Snippets: {counted(len(data), 'subject')}, {counted(len(data.times), 'observation')}"


def _facts(data: Observations) -> list[tuple[str, str]]:
    facts = [
        (data.names.time, " to ".join(map(data.axis.format, data.interval))),
        (data.names.value, f"{data.values.min():.4g} to {data.values.max():.4g}"),
        ("observations per subject", count_range(data.counts.min(), data.counts.max())),
    ]
    if data.covariates:
        facts.append(("covariates", ", ".join(starmap(_described, data.covariates.items()))))
    if data.clusters is not None:
        facts.append(("clusters", cluster_sizes(np.bincount(numbered(data.clusters)[1]))))
    if lost := losses(data.dropped, data.dropped_subjects):
        facts.append(("dropped", lost))
    return facts


def _described(name: str, column: Array) -> str:
    if is_numeric(column):
        return f"{name} ({column.min():.4g} to {column.max():.4g})"
    return f"{name} ({listing(np.array(sorted(set(column.tolist()))))})"
