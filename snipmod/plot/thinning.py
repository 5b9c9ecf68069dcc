"""The observations to draw: all of them, or as many as a picture can show."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.coding import Amount
from snipmod.data.sample import Block, Sample
from snipmod.data.snippets import Snippets, require_snippets
from snipmod.data.units import Units
from snipmod.results.record import Record

#: About how many observations a picture holds, and how many of one subject.
OBSERVATIONS, VISITS = 12_000, 200

# A subject shares a given amount if theirs is within this many standard deviations of it.
_NEAR = 0.25

_GOLDEN = (np.sqrt(5) - 1) / 2


def sample_of(data: Snippets) -> Sample:
    """Snippets on their own domain with their own values, even if nothing could be fitted."""
    require_snippets(data)
    if data.interval[0] == data.interval[1]:
        raise ValueError("All observations are at the same time. Give the data a wider `domain`.")
    return Sample.of(data, Units(*data.interval, axis=data.axis))


def sample_for(fit: Record, data: Snippets | None) -> Sample | None:
    """The data to show with a fit: those given, or else its own, which a loaded fit lacks."""
    return fit.sample if data is None else Sample.of(data, fit.units)


def group_of(sample: Sample, given: Mapping[str, Any]) -> tuple[Sample | None, str]:
    """The subjects at the `given` levels and near the given amounts, if any, and a note on that."""
    coding = sample.units.coding
    reach, notes = np.full(coding.width, np.inf), []
    for name, value in given.items():
        term, columns = coding.find(name)
        reach[columns] = 1e-6  # the rows of two levels differ by far more
        if isinstance(term, Amount):
            reach[columns] = _NEAR * term.sd / term.unit
            notes.append(f"subjects with {term.name} within {_NEAR * term.sd:.2g} of {value:.4g}")
    matching = partial(_matching, coding.row(given), reach)
    if not sample.reduce(partial(_count, matching))[0]:
        return None, "no subject in the data has such covariates"
    return sample.map(matching), "\n".join(notes)


def _matching(x: Array, reach: Array, block: Block) -> Block:
    return block[(np.abs(block.covariates - x) <= reach).all(axis=1)]


def _count(chosen: Callable[[Block], Block], block: Block) -> tuple[int]:
    return (len(chosen(block)),)


def thin(sample: Sample) -> tuple[list[Block], str]:
    """The subjects to draw, and a note on what is left out, which may be empty."""
    total = sum(n * min(m, VISITS) for m, n in sample.visits.items())
    (blocks,) = sample.reduce(partial(_pick, OBSERVATIONS / total))
    drawn, notes = sum(map(len, blocks)), []
    if drawn < len(sample):
        notes.append(f"{drawn:,} of {len(sample):,} subjects drawn")
    if any(block.visits > VISITS for block in blocks):
        notes.append(f"at most {VISITS} visits of each drawn")
    return list(map(_shorten, blocks)), "\n".join(notes)


def _pick(share: float, block: Block) -> tuple[list[Block]]:
    # Multiples of the golden ratio spread evenly, and unlike a stride they follow no pattern in
    # the order of the subjects.
    kept = block[block.positions * _GOLDEN % 1 < share]
    return ([kept] if len(kept) else [],)


def _shorten(block: Block) -> Block:
    visits = np.linspace(0, block.visits - 1, min(block.visits, VISITS)).round().astype(int)
    return attrs.evolve(block, times=block.times[:, visits], values=block.values[:, visits])
