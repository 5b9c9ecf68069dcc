"""Rows and subjects that were entered more than once, told from those that agree by chance."""

from collections.abc import Iterator

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.display import counted
from snipmod.results.checks.excerpt import Excerpt, changes
from snipmod.results.checks.findings import Finding, Terms

# The chance of so much agreement, below which it is put down to copying.
_LEVEL = 1e-3
# Visits closer than this share of the usual lag may be one visit, with its time rounded.
_SAME_VISIT = 0.05
# It takes this many pairs to find a second unit, and the search for its step reads this many.
_FEWEST, _TRIED = 10, 60
# This share of the pairs must suit the step, and no value may be over this many gaps from zero.
_MOST, _LONGEST = 0.9, 10_000
# Two units differ by this factor or more, and rounding moves it by up to this share.
_LEAST_FACTOR, _SAME_RATIO = 1.5, 0.02


def duplicate_rows(excerpt: Excerpt, terms: Terms) -> Finding | None:
    """Rows that repeat another, but for any rounding or units, more often than replicates do."""
    excerpt = excerpt.fair
    later = np.flatnonzero(~changes(excerpt.subjects))
    for copies in _copies(excerpt, later, terms.values(excerpt)):
        what = f"{counted(len(copies), 'row')} of {len(excerpt):,}"
        what += " examined" * (len(excerpt) < excerpt.total)
        what += " with the time and the value of another row of that subject"
        advice = (
            "The copy may be rounded, or in other units. It passes for a second measurement, which "
            "distorts the noise variance, and none was left out. Keep one row of each, and fit "
            "again."
        )
        return terms.finding("duplicate rows", what, advice, excerpt[copies])
    return None


def _copies(excerpt: Excerpt, later: Array, y: Array) -> Iterator[Array]:
    """Those of the `later` rows that are copies, by each sense of equal in which too many are."""
    from scipy.special import bdtrc  # it would add a tenth to the time of `import snipmod`

    lags, steps = (x[later] - x[later - 1] for x in (excerpt.times, y))
    if not (lags > 0).any():
        return
    tied = lags <= _SAME_VISIT * np.quantile(lags[lags > 0], 0.75) * 1.001
    if not tied.any():
        return
    steps, exact = np.abs(steps), (lags == 0) & (steps == 0)
    if _all_multiples(np.bincount(np.cumsum(~np.isin(np.arange(len(y)), later[exact])))[1:]):
        yield later[exact]

    # Values that are rounded or counted take few levels, and replicates often fall on the next.
    distinct = np.delete(y, later[exact])
    _, levels, counts = np.unique(distinct, return_inverse=True, return_counts=True)
    coarse = np.mean(counts[levels] > 1)
    ranks = np.unique(y, return_inverse=True)[1]
    adjacent = np.abs(ranks[later] - ranks[later - 1]) == 1

    def too_many(among: Array, same: Array, near: Array, otherwise: float) -> bool:
        """Whether more of the pairs `among` are the `same` than among true replicates."""
        pairs, equal, nearly = among.sum(), (among & same).sum(), (among & near & ~same).sum()
        # Replicates are more alike than separate visits, the more so if all that differ are near.
        apart = (np.sum(same & ~tied) + coarse) / np.sum(~tied)
        alike = 2 * nearly * (pairs - equal + 1) / (pairs - equal - nearly + 1) / max(pairs, 1)
        chance = min(10 * apart, apart**0.5) + alike + otherwise
        return bool(equal and chance < 1 and bdtrc(equal - 1, pairs, chance) < _LEVEL)

    if too_many(lags == 0, steps == 0, adjacent, 0):
        yield later[exact]
    if not steps[~tied].any():
        return
    usual = np.median(steps[~tied & (steps > 0)])
    if too_many(tied, same := steps <= 1e-3 * usual, adjacent | (steps <= 3e-3 * usual), 0.002):
        yield later[tied & same]
    if len(seconds := later[lags == 0]) >= _FEWEST:
        pairs = np.column_stack([y[seconds - 1], y[seconds]])
        if (in_other_units := _converted(pairs, usual) | _unconverted(pairs)).any():
            yield seconds[in_other_units]
    alone = np.setdiff1d(np.arange(len(y)), [later[tied], later[tied] - 1])
    for digit in 10.0 ** (np.floor(np.log10(usual)) - np.arange(3)):
        whole = np.abs(y / digit - np.rint(y / digit)) < 1e-6
        same = (whole[later] != whole[later - 1]) & (steps <= 0.5001 * digit)
        rounder = (whole[alone].sum() + 1) / (len(alone) + 4)
        if too_many(tied, same, np.zeros_like(same), 2 * rounder):
            yield later[tied & same]


def _converted(pairs: Array, usual: float) -> Array:
    """Which pairs (k, 2) hold one value as it was rounded in two units, as in cm and in inches.

    They differ by less than the step of the coarser unit, and one of each is a multiple of it. Some
    of the pairs find that step, and the others test it.
    """
    from scipy.special import bdtrc

    distinct, gaps = np.unique(pairs, axis=0), np.abs(pairs[:, 1] - pairs[:, 0])
    width, none = np.quantile(gaps, _MOST, method="lower"), np.zeros(len(pairs), bool)
    largest = np.abs(pairs).max()
    if len(distinct) < _FEWEST or not largest / _LONGEST < width < usual:
        return none
    distinct = np.random.default_rng(0).permutation(distinct)
    tried, others = np.split(distinct, [min(len(distinct) // 2, _TRIED)])
    # From one frequency to the next, the largest value moves by a tenth of a step.
    frequencies = np.arange(1 / (3 * width), 1 / (1.1 * width), 0.1 / largest)
    misses = sum(_off_whole(np.multiply.outer(frequencies, pair)) ** 2 for pair in tried)
    frequency = frequencies[np.argmin(misses)]
    tolerance = np.quantile(_off_whole(frequency * tried), _MOST) + 0.05  # for the search's grid
    shifts = np.arange(16)[:, None, None] / 16
    whole = _off_whole(frequency * others + shifts) <= tolerance
    if tolerance < 0.3 and bdtrc(whole[0].sum() - 1, len(others), whole.mean()) < _LEVEL:
        return gaps < 2.01 * width
    return none


def _off_whole(pairs: Array) -> Array:
    """How far the nearer of each pair lies from a whole number."""
    distances = np.abs(pairs - np.rint(pairs))
    return np.minimum(distances[..., 0], distances[..., 1])


def _unconverted(pairs: Array) -> Array:
    """Which pairs (k, 2) have a ratio that most share, as 2.54 for a value in cm and in inches."""
    logs = np.log(np.where(pairs.min(axis=1, keepdims=True) > 0, pairs, 1))
    ratios = np.abs(logs[:, 1] - logs[:, 0])
    usual = np.median(ratios)
    same = (np.abs(ratios - usual) < _SAME_RATIO) & (usual > np.log(_LEAST_FACTOR))
    return same & (same.mean() > 0.5 and len(np.unique(pairs[same, 0])) >= _FEWEST)


def duplicate_subjects(excerpt: Excerpt, terms: Terms) -> Finding | None:
    """Subjects with all the times and values of another, too many to agree by chance."""
    excerpt = excerpt.fair
    starts = np.flatnonzero(changes(excerpt.subjects))
    digests = np.add.reduceat(np.sin(997 * excerpt.times + 1009 * excerpt.values), starts)
    _, firsts, kinds, counts = np.unique(digests, True, True, True)
    if len(firsts) == len(starts):
        return None
    sizes, originals = np.diff(starts, append=len(excerpt)), firsts[kinds]
    copies = originals != np.arange(len(starts))
    if not _all_multiples(counts):
        _, levels, uses = np.unique(excerpt.values[~copies.repeat(sizes)], False, True, True)
        # A subject who is alike in all else matches a value far more often than any subject does.
        match = min(10 * np.mean(uses[levels] - 1) / len(levels), 1)
        varied = np.add.reduceat(changes(excerpt.values) | changes(excerpt.subjects), starts)
        copies &= (varied > 1) & (len(firsts) ** 2 / 2 * match**varied < _LEVEL)
    positions = excerpt.positions[starts]
    if terms.labels is not None:  # one label twice is a resample, from `Snippets.take`
        copies &= terms.labels[positions] != terms.labels[positions[originals]]
    if not copies.any():
        return None
    pairs = starts[np.column_stack([originals, np.arange(len(starts))])[copies]]
    what = "at least " * (len(excerpt) < excerpt.total) + counted(len(pairs), "subject")
    what += " with all the times and values of another"
    advice = (
        "These are the first rows of each pair. A duplicate counts as a second subject, so the fit "
        "seems surer than it is, and none was left out. Keep one of each pair, and fit again."
    )
    return terms.finding("duplicate subjects", what, advice, excerpt[pairs.ravel()])


def _all_multiples(counts: Array) -> bool:
    """Whether everything occurs twice, or thrice, as when a file is appended to itself."""
    return len(counts) >= 20 and np.gcd.reduce(counts) > 1
