"""From whatever `fit` is given to a sample, and back."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.observations import Observations, offsets_of
from snipmod.data.sample import Block, Sample, Statistics
from snipmod.data.shared import shared
from snipmod.data.snippets import Snippets


def is_partitioned(data: Any) -> bool:
    """Whether the subjects are spread over Dask partitions."""
    return hasattr(data, "to_sample")


def as_sample(data: Any) -> Sample:
    """Standardise `Snippets`, or let data that live elsewhere make their own kind of sample."""
    return data.to_sample() if is_partitioned(data) else Sample.of(data)


def as_snippets(sample: Sample) -> Snippets:
    """Back in the user's units and order, for the user's code. Labels become new numbers."""
    units, blocks = sample.units, sample.blocks
    positions = np.concatenate([block.positions for block in blocks])
    counts = np.concatenate([np.full(len(block), block.visits) for block in blocks])
    times = np.concatenate([block.times.ravel() for block in blocks])
    values = np.concatenate([block.values.ravel() for block in blocks])
    rows = np.argsort(positions.repeat(counts), kind="stable")
    order, x = np.argsort(positions, kind="stable"), np.vstack([b.covariates for b in blocks])
    clusters = [block.clusters for block in blocks if block.clusters is not None]
    data = Snippets(
        times=np.clip(units.low + units.length * times[rows], units.low, units.high),
        values=units.center + units.scale * values[rows],
        offsets=offsets_of(counts[order]),
        subjects=np.arange(len(positions)),
        interval=(units.low, units.high),
        axis=units.axis,
        names=sample.names,
        backend=sample.backend,
        clusters=np.concatenate(clusters)[order] if clusters else None,
    )
    return data.with_covariates(units.coding.decode(x[order])) if units.coding else data


def joined(parts: Sequence[Observations]) -> Snippets:
    """The subjects of all partitions, one after another."""
    first = parts[0]
    times, values, counts, subjects = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("times", "values", "counts", "subjects")
    )
    covariates = {k: np.concatenate([x.covariates[k] for x in parts]) for k in first.covariates}
    fields: dict[str, Any] = attrs.asdict(first, recurse=False) | {"covariates": covariates}
    fields.update(times=times, values=values, offsets=offsets_of(counts), subjects=subjects)
    if first.clusters is not None:
        fields["clusters"] = np.concatenate([part.clusters for part in parts])
    return Snippets(**fields)


def labels_of(data: Any) -> Array | None:
    """The labels that the positions in the sample's blocks refer to, if the data keep any."""
    return data.subjects if isinstance(data, Snippets) else None


def with_rider(sample: Sample, total: shared[Any], rider: Statistics) -> Sample:
    """Where passes are dear, let the first also gather the `rider`, and supply it as `total`."""
    if not hasattr(sample, "shortcut"):
        return sample
    waiting = [rider]

    def reduce(statistics: Statistics) -> tuple[Any, ...]:
        if not waiting:
            return sample.reduce(statistics)
        *totals, extra = sample.reduce(partial(_both, statistics, waiting.pop()))
        total.supply(carrier, extra)
        return tuple(totals)

    carrier = attrs.evolve(sample, shortcut=reduce)  # type: ignore[call-arg]
    return carrier.counted_as(sample)


def _both(statistics: Statistics, rider: Statistics, block: Block) -> tuple[Any, ...]:
    return *statistics(block), *rider(block)
