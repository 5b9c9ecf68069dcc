"""Snippets as estimators see them: on the unit interval, standardised, in rectangular blocks."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial, reduce
from itertools import accumulate, groupby, pairwise
from operator import attrgetter
from typing import Any, ClassVar, NamedTuple, Self

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data import folds
from snipmod.data.clusters import numbered
from snipmod.data.coding import Coding
from snipmod.data.observations import Names, Observations, require_snippets
from snipmod.data.shared import shared
from snipmod.data.units import Units
from snipmod.exceptions import DataWarning, warn

# Observations in a block: few enough that what is computed from one stays in the cache.
_BLOCK = 4096

# Held out, a cluster with more than this share of the subjects would leave too few to tune on.
_DOMINANT = 0.8

# It takes about this many differences between neighbouring visits to measure the noise.
_DIFFERENCES = 20


@attrs.frozen(eq=False)
class Block:
    """Some subjects with the same number m of visits, in the order of their keys.

    Attributes
    ----------
    times, values : ndarray of shape (n, m)
    positions : ndarray of shape (n,)
        Where each subject stands in the `Snippets`.
    keys : ndarray of shape (n,)
        Numbers in [0, 1) that decide the subsamples and, without clusters, the folds.
    covariates : ndarray of shape (n, q)
        Each subject's row x, by the coding in the sample's units.
    clusters : ndarray of shape (n,), or None if the data have no clusters
        The number of each subject's cluster, the same in every block and partition. They count
        from 0 in an order that labels do not affect, and a fold or a subsample may skip some.
    originals : ndarray of shape (n,), or None likewise
        The same, but that copies of a cluster, as in a resample, have one number.
    """

    times: Array
    values: Array
    positions: Array
    keys: Array
    covariates: Array = attrs.field(
        default=attrs.Factory(lambda self: np.empty((len(self.keys), 0)), takes_self=True)
    )
    clusters: Array | None = None
    originals: Array | None = None

    def __getitem__(self, rows: Array | slice) -> "Block":
        own = self.times[rows], self.values[rows], self.positions[rows], self.keys[rows]
        if self.clusters is None or self.originals is None:
            return Block(*own, self.covariates[rows])
        return Block(*own, self.covariates[rows], self.clusters[rows], self.originals[rows])

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def visits(self) -> int:
        """The number of visits of each subject."""
        return self.times.shape[1]

    @property
    def fold_keys(self) -> Array:
        """What a sample's `cuts` divide: the keys, which for cluster c are moved to [c, c + 1)."""
        return self.keys if self.originals is None else self.originals + self.keys

    def folds(self, cuts: Array) -> Iterator[tuple[int, Array | slice]]:
        """Each fold that has members in the block, with their rows."""
        if self.clusters is None:
            return folds.slices(self.keys, cuts)
        numbers = folds.numbers(self.fold_keys, cuts)
        return ((fold, np.flatnonzero(numbers == fold)) for fold in np.unique(numbers).tolist())

    def with_values(self, values: Array) -> "Block":
        """The same subjects with other values, such as residuals, and without covariates."""
        own = self.times, values, self.positions, self.keys
        return Block(*own, clusters=self.clusters, originals=self.originals)


class ClusterCensus(NamedTuple):
    """The clusters of a sample, by increasing number, with their originals and their sizes."""

    numbers: Array
    originals: Array
    sizes: Array

    def merged(self) -> tuple[Array, Array]:
        """The distinct originals, and the size of each with all of its copies."""
        originals, codes = np.unique(self.originals, return_inverse=True)
        return originals, np.bincount(codes, self.sizes)


#: Takes a block to a tuple of things that add over blocks.
Statistics = Callable[[Block], tuple[Any, ...]]


def blocks_of(data: Observations, units: Units) -> Iterator[Block]:
    """Standardise the subjects and group them, in an order that their own order does not affect."""
    times, values = units.shrink(data.times), (data.values - units.center) / units.scale
    keys, counts = folds.keys(times, values, data.offsets), data.counts
    order, x = np.argsort(counts + keys), units.coding.encode(data.covariates, data.subjects)
    numbers: tuple[Array, ...] = ()
    if data.clusters is not None:
        codes = numbered(data.clusters)[1]
        numbers = tuple(each[codes] for each in folds.cluster_numbers(np.bincount(codes, keys)))
    for group in np.split(order, np.flatnonzero(np.diff(counts[order])) + 1):
        visits = counts[group[0]]
        for start in range(0, len(group), step := max(1, _BLOCK // visits)):
            chosen = group[start : start + step]
            rows = data.offsets[chosen, None] + np.arange(visits)
            described = (column[chosen] for column in (keys, x, *numbers))
            yield Block(times[rows], values[rows], chosen, *described)


def regrouped(blocks: Iterable[Block]) -> Iterator[Block]:
    """The same subjects in full blocks, in an order that their own order does not affect."""
    visits = attrgetter("visits")
    for m, group in groupby(sorted(blocks, key=visits), visits):
        fields = zip(*(attrs.astuple(block, recurse=False) for block in group), strict=True)
        whole = Block(*(np.concatenate(field) for field in fields if field[0] is not None))
        order = np.lexsort([*whole.covariates.T, whole.values[:, 0], whole.keys])
        step = max(1, _BLOCK // m)
        yield from (whole[order[start : start + step]] for start in range(0, len(order), step))


def add(totals: tuple[Any, ...], terms: tuple[Any, ...]) -> tuple[Any, ...]:
    """Add two tuples of statistics, member by member. The empty tuple stands for no subjects."""
    if not (totals and terms):
        return totals or terms
    return tuple(total + term for total, term in zip(totals, terms, strict=True))


def nonempty(totals: tuple[Any, ...]) -> tuple[Any, ...]:
    """Refuse the totals of no subjects."""
    if not totals:
        raise ValueError(
            "A fold has no subjects, as happens when nearly all have the same times and values. "
            "Check for duplicates, or use fewer folds."
        )
    return totals


@attrs.frozen(eq=False)
class Sample:
    """Standardised snippets.

    Code that reads a sample only through `reduce` and `map` also works on one that is spread over
    Dask partitions.

    Attributes
    ----------
    units : Units
    centered : bool
        Whether the mean has been taken off the values.
    names, backend, dropped
        As on the `Snippets`.
    labels : ndarray or None
        Those of the subjects that the blocks' positions refer to. Subjects from Dask partitions
        have none, and their positions mean nothing.
    clustered : bool
        Whether the blocks have `clusters`.
    work : dict
        The results of the functions that are marked `@shared`.
    """

    in_memory: ClassVar[bool] = True

    _blocks: tuple[Block, ...]
    units: Units
    _origin: int
    centered: bool = False
    names: Names = attrs.field(factory=Names)
    backend: str | None = None
    dropped: int = 0
    labels: Array | None = attrs.field(default=None, kw_only=True, repr=False)
    clustered: bool = attrs.field(default=False, kw_only=True)
    work: dict[Any, Any] = attrs.field(factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, data: Observations, units: Units | None = None) -> Self:
        """Standardise `data`, by its own domain, mean and spread unless `units` are given."""
        if hasattr(data, "to_sample"):
            raise TypeError(
                "This needs the subjects in memory, but they are spread over Dask partitions. "
                "Build Snippets from a pandas frame of the subjects that you want."
            )
        require_snippets(data)
        if units is None:
            y = data.values
            check_paired(data.counts.max())
            check_varied(data.interval, np.ptp(data.times), y.min(), y.max())
            coding = Coding.of(data.covariates)
            units = Units(*data.interval, float(y.mean()), float(y.std()), data.axis, coding)
        elif not data.axis.is_like(units.axis):
            raise TypeError(f"The fit's times are {units.axis}, but these data have {data.axis}.")
        blocks = tuple(blocks_of(data, units))
        about = data.names, data.backend, data.dropped
        clustered = data.clusters is not None
        return cls(
            blocks, units, len(data), False, *about, labels=data.subjects, clustered=clustered
        )

    @property
    def blocks(self) -> tuple[Block, ...]:
        """The subjects, by increasing number of visits."""
        return self._blocks

    @property
    def origin(self) -> int:
        """The number of subjects in the `Snippets` that these were taken from."""
        return self._origin

    def reduce(self, statistics: Statistics) -> tuple[Any, ...]:
        """Add up a tuple of statistics over the blocks."""
        return nonempty(reduce(add, map(statistics, self._blocks), ()))

    def map(self, change: Callable[[Block], Block], **fields: Any) -> Self:
        """A new sample, with every block changed."""
        return attrs.evolve(self, blocks=tuple(filter(len, map(change, self._blocks))), **fields)

    def share(self, share: float, last: bool = False) -> "Sample":
        """About this share of the subjects, in memory: the first by their keys, or the `last`.

        They are the same wherever the sample is.
        """
        if share < 1:
            return _share(self, share, 1 - share if last else 0.0)
        return self if self.in_memory else _share(self, 1.0, 0.0)

    def fresh(self) -> Self:
        """The same sample with no work done."""
        return attrs.evolve(self)

    @property
    def visits(self) -> Counter[int]:
        """How many subjects have each number of visits."""
        return _counted(self)[0]

    @property
    def band(self) -> float:
        """The longest span of a subject's times: no pair lies farther from the diagonal."""
        return max(_counted(self)[1])

    @property
    def observations(self) -> int:
        """The number of observations."""
        return sum(m * n for m, n in self.visits.items())

    @property
    def paired(self) -> int:
        """The number of subjects with two visits or more."""
        return len(self) - self.visits[1]

    @property
    def cluster_count(self) -> int:
        """The number of clusters. Without any, each subject counts as one."""
        return len(_clusters(self).numbers) if self.clustered else len(self)

    @property
    def cluster_sizes(self) -> Array:
        """The number of subjects in each cluster of a `clustered` sample, by increasing number."""
        return _clusters(self).sizes

    @property
    def dominated(self) -> bool:
        """Whether one cluster has nearly all the subjects, or all, as in a fold of two clusters."""
        return self.clustered and bool(_clusters(self).merged()[1].max() > _DOMINANT * len(self))

    def __len__(self) -> int:
        return self.visits.total()

    def adjusted(self, effects: Callable[[Array, Array], Array]) -> Self:
        """Take `effects(times, x)` off the values, which leaves a sample without covariates."""
        units = attrs.evolve(self.units, coding=Coding())
        return self.map(partial(_adjust, effects), units=units).counted_as(self)

    def residuals(self, mean: Callable[[Array], Array], scale: float = 1.0) -> Self:
        """Take `mean` off the values and divide them by `scale`. Covariates are left behind."""
        units = attrs.evolve(
            self.units, center=0.0, scale=self.units.scale * scale, coding=Coding()
        )
        residuals = self.map(partial(_subtract, mean, scale), units=units, centered=True)
        return residuals.counted_as(self)

    def knowing(
        self, visits: Counter[int], band: float, clusters: ClusterCensus | None = None
    ) -> Self:
        """Tell the sample these, which saves it a pass."""
        _counted.supply(self, (visits, [band]))
        if clusters is not None:
            _clusters.supply(self, clusters)
        return self

    def counted_as(self, other: "Sample") -> Self:
        """Tell the sample that it has the subjects of another, which saves counting them again."""
        return self.knowing(other.visits, other.band, _clusters(other) if self.clustered else None)

    def standardized_residuals(self, mean: Callable[[Array], Array]) -> tuple[Self, float]:
        """The residuals from `mean` with a mean square of one, and what they were divided by."""
        count, residuals = self.observations, self.residuals(mean)
        spread = float(np.sqrt(residuals.reduce(_squares)[0] / count))
        if not spread > 1e-10:
            raise ValueError(
                "Every value lies on the mean curve: the residuals are constant at zero, so "
                "there is no covariance to estimate."
            )
        return residuals.residuals(np.zeros_like, spread), spread

    def cuts(self, count: int) -> Array:
        """The keys at which `count` folds begin and end; fewer if there are too few subjects.

        They divide the blocks' `fold_keys`, and keep clusters whole. Only a cluster that has
        `dominated` the sample is divided by subject.
        """
        if self.clustered:
            return _divided_cuts(self, count) if self.dominated else self.cluster_cuts(count)
        if len(self) > folds.BALANCED:
            return np.linspace(0, 1, count + 1)
        return _balanced_cuts(self, count)

    def cluster_cuts(self, count: int) -> Array:
        """The same for a `clustered` sample, with no cluster divided however large it is."""
        return folds.cluster_cuts(*_clusters(self).merged(), count)

    def split(self, count: int) -> list[tuple[Self, Self]]:
        """For each of `count` folds, the subjects outside it and the subjects in it."""
        return _split(self, count)

    def sides(self, cuts: Array) -> list[tuple[Self, Self]]:
        """The same, for the folds between these keys."""
        return [
            (self.map(partial(select, *ends, False)), self.map(partial(select, *ends, True)))
            for ends in pairwise(cuts.tolist())
        ]

    def resample(self, rng: np.random.Generator) -> Self:
        """Draw as many subjects, or whole clusters, with replacement. Copies share a fold."""
        if self.clustered:
            numbers = _clusters(self).numbers
            drawn = numbers[rng.integers(len(numbers), size=len(numbers))]
            draws = np.bincount(drawn, minlength=numbers[-1] + 1)
            return self.map(partial(_copies, draws, np.cumsum(draws) - draws))
        sizes = [len(block) for block in self.blocks]
        draws = np.bincount(rng.integers(len(self), size=len(self)), minlength=len(self))
        copies = iter(np.split(draws, np.cumsum(sizes)[:-1]))
        return self.map(lambda block: block[np.repeat(np.arange(len(block)), next(copies))])


@shared
def _counted(sample: Sample) -> tuple[Any, ...]:
    return sample.reduce(census)


@shared
def _share(sample: Sample, share: float, low: float) -> Sample:
    blocks = tuple(regrouped(sample.reduce(partial(_thin, share, low))[0]))
    if share < 1 and not _is_fair(blocks, share * len(sample)):
        blocks = tuple(regrouped(_spaced(sample.reduce(partial(_thin, 1.0, 0.0))[0], share)))
    if sample.labels is None:
        ends = pairwise(accumulate(map(len, blocks), initial=0))
        blocks = tuple(attrs.evolve(b, positions=np.arange(*next(ends))) for b in blocks)
    about = sample.centered, sample.names, sample.backend, sample.dropped
    labels, clustered = sample.labels, sample.clustered
    return Sample(blocks, sample.units, sample.origin, *about, labels=labels, clustered=clustered)


@shared
def _balanced_cuts(sample: Sample, count: int) -> Array:
    return folds.balanced_cuts(np.concatenate(sample.reduce(_keys)[0]), count)


@shared
def _clusters(sample: Sample) -> ClusterCensus:
    numbers, originals, sizes = np.hstack(sample.reduce(_cluster_census)[0])
    numbers, first, codes = np.unique(numbers, return_index=True, return_inverse=True)
    return ClusterCensus(numbers, originals[first], np.bincount(codes, sizes).astype(np.int64))


@shared
def _divided_cuts(sample: Sample, count: int) -> Array:
    """Cuts through the largest cluster. The others go whole to the first fold or the last."""
    originals, sizes = _clusters(sample).merged()
    largest, cuts = originals[sizes.argmax()], np.linspace(0, 1, count + 1)
    if sizes.max() <= folds.BALANCED:
        cuts = _balanced_cuts(sample.map(partial(select, largest, largest + 1, True)), count)
    return np.concatenate([[0], largest + cuts[1:-1], [originals[-1] + 1]])


@shared
def _split(sample: Sample, count: int) -> list[tuple[Any, Any]]:
    return sample.sides(sample.cuts(count))


def check_paired(visits: int) -> None:
    """Refuse data that say nothing about a covariance, given the most visits of any subject."""
    if visits < 2:
        raise ValueError(
            "No subject has two visits, and a covariance needs pairs of observations of one "
            "subject. Check that the subject column is not different in every row."
        )


def check_clusters(sample: Sample) -> None:
    """Refuse data that have just one independent unit, and warn if they have little more."""
    if sample.clustered and sample.cluster_count < 2:
        raise ValueError(
            f"All {len(sample):,} subjects are in one cluster, and standard errors, folds and the "
            "bootstrap need two or more. To describe this cluster alone, leave out `cluster` or "
            "fit data.with_clusters(None)."
        )
    if sample.dominated:
        warn(
            f"One cluster has {sample.cluster_sizes.max():,} of the {len(sample):,} subjects. The "
            "others are too few to tune on, so any tuning divides it among the folds. They also "
            "say little of how clusters differ, so standard errors are rough.",
            DataWarning,
        )


def check_varied(interval: tuple[float, float], span: float, least: float, most: float) -> None:
    """Refuse times or values that are all the same, and so cannot be standardised."""
    if span == 0 or interval[0] == interval[1]:
        raise ValueError("All observations are at the same time. A curve needs two times or more.")
    if most - least <= 4 * np.spacing(max(abs(least), abs(most))):
        raise ValueError(f"The values are constant ({least:g}): there is no variance to estimate.")
    if not 1e-150 <= most - least <= 1e150:
        raise ValueError(
            f"The values run from {least:g} to {most:g}, so their variance is beyond the range of "
            "floating point. Give them in other units."
        )


def census(block: Block) -> tuple[Counter[int], list[float]]:
    """How many subjects have the block's number of visits, and the longest span among them."""
    span = float((block.times[:, -1] - block.times[:, 0]).max())
    return Counter({block.visits: len(block)}), [span]


def _keys(block: Block) -> tuple[list[Array]]:
    return ([block.keys],)


def _cluster_census(block: Any) -> tuple[list[Array]]:
    numbers, first, sizes = np.unique(block.clusters, return_index=True, return_counts=True)
    return ([np.stack([numbers, block.originals[first], sizes])],)


def _copies(draws: Array, first: Array, block: Block) -> Block:
    """Each subject as often as its cluster was drawn, in new clusters numbered from `first`."""
    counts = draws[block.clusters]
    rows = np.repeat(np.arange(len(block)), counts)
    copy = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    return attrs.evolve(block[rows], clusters=first[block.clusters][rows] + copy)


def _thin(share: float, low: float, block: Block) -> tuple[list[Block]]:
    kept = block[(low <= block.keys) & (block.keys < low + share)]
    keys = (kept.keys - low) / share  # so that they still fill every fold
    return ([attrs.evolve(kept, keys=keys)],)


def _is_fair(blocks: tuple[Block, ...], expected: float) -> bool:
    """Whether keys have drawn as chance would. Subjects with the same data have the same key."""
    copies = np.unique(np.concatenate([[], *(b.keys for b in blocks)]), return_counts=True)[1]
    drawn = copies.sum()
    return bool(0 < copies @ copies <= 4 * drawn and abs(drawn - expected) < 8 * expected**0.5)


def _spaced(blocks: list[Block], share: float) -> Iterator[Block]:
    """Subjects at even steps through the order of their keys, which takes a share of each kind."""
    passed = 0
    for block in regrouped(blocks):
        taken = np.ceil(share * (passed + np.arange(len(block) + 1)))
        yield block[np.diff(taken) > 0]
        passed += len(block)


def _squares(block: Block) -> tuple[float]:
    return (float(np.vdot(block.values, block.values)),)


def _subtract(mean: Callable[[Array], Array], scale: float, block: Block) -> Block:
    return block.with_values((block.values - mean(block.times)) / scale)


def _adjust(effects: Callable[[Array, Array], Array], block: Block) -> Block:
    return block.with_values(block.values - effects(block.times, block.covariates))


def select(low: float, high: float, inside: bool, block: Block) -> Block:
    """The subjects whose fold keys lie inside a range, or outside it."""
    keys = block.fold_keys
    return block[((low <= keys) & (keys < high)) == inside]


@shared
def resolution(sample: Sample) -> float:
    """The least lag that the design looks at more than a few times, as a share of the domain.

    Dependence that has faded by this lag cannot be told from noise. For visits in waves it is the
    time between two waves, and for scattered visits or replicates it is near zero.
    """
    lags, count = sample.reduce(_least_lags)
    few = min(_DIFFERENCES, 1 + count // 10)
    return float(np.sort(np.concatenate(lags))[few - 1]) if count else 0.0


def _least_lags(block: Block) -> tuple[list[np.ndarray], int]:
    lags = np.diff(block.times).ravel()
    return [np.sort(lags)[:_DIFFERENCES].copy()], len(lags)
