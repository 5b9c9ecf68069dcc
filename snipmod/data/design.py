"""Whether the covariates of a sample can be told from the subjects, and from one another."""

import unicodedata
from collections import Counter, defaultdict
from functools import partial
from typing import Any

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.coding import Factor, too_many_levels
from snipmod.data.display import counted
from snipmod.data.labels import listing
from snipmod.data.sample import Block, Sample, check_clusters
from snipmod.exceptions import DataWarning, warn

# The share of a covariate's variance that others may explain, and that past which they explain all.
_NEARLY, _WHOLLY = 0.99, 1 - 1e-9


def check_design(sample: Sample) -> None:
    """Refuse a covariate that labels the subjects or repeats others, and warn of near misses."""
    check_clusters(sample)
    if not (coding := sample.units.coding):
        return
    for term in coding.terms:
        if isinstance(term, Factor) and len(term.levels) > max(10, len(sample) / 2):
            raise too_many_levels(term.name, term.levels, f"among only {len(sample):,} subjects")
        if isinstance(term, Factor):
            _check_spelling(term)
        if isinstance(term, Factor) and term.width and sample.clustered:
            _check_replication(sample, term)
        if not term.width:
            warn(
                f"The covariate {term.name!r} is constant: every subject has the value "
                f"{term.decode(np.empty((1, 0))).tolist()[0]!r}, so it gets no effect. To drop it, "
                "name the others in data.with_covariates.",
                DataWarning,
            )
    columns = {term.name: np.arange(coding.width)[part] for term, part in coding if term.width}
    if len(columns) < 2:
        return
    (gram,) = sample.reduce(_products)

    def explained(name: str, others: list[str]) -> Array:
        """The squared canonical correlations of one covariate with some others."""
        own, rest = columns[name], np.concatenate([columns[other] for other in others])
        cross = gram[np.ix_(rest, own)]
        fitted = cross.T @ np.linalg.lstsq(gram[np.ix_(rest, rest)], cross, rcond=1e-12)[0]
        return np.linalg.eigvals(np.linalg.solve(gram[np.ix_(own, own)], fitted)).real

    shares = {name: explained(name, [x for x in columns if x != name]) for name in columns}
    name = max(shares, key=lambda x: (shares[x].min() > _WHOLLY, shares[x].max().round(6)))
    if (most := shares[name].max()) <= _NEARLY:
        return
    wholly, others = shares[name].min() > _WHOLLY, [x for x in columns if x != name]
    for other in others.copy():  # name only those that it takes
        fewer = [x for x in others if x != other]
        share = explained(name, fewer) if fewer else np.zeros(1)
        others = fewer if (share.min() > _WHOLLY if wholly else share.max() > _NEARLY) else others
    named = " and ".join(map(repr, others))
    if wholly:
        raise ValueError(
            f"The covariate {name!r} is collinear with {named}: for every subject it follows from "
            "them, so their effects cannot be told apart. Leave one of them out."
        )
    warn(
        f"The covariate {name!r} is nearly or partly collinear with {named} (R-squared "
        f"{most:.3f}). Predictions are sound, but the data can hardly say which of them has an "
        "effect. Leave one out, or merge levels, before reading a contrast.",
        DataWarning,
    )


def _check_spelling(factor: Factor) -> None:
    """Warn of levels such as "Male" and "male ". They are not merged: "Aa" and "aa" may differ."""
    spellings = defaultdict(list)
    for level, count in zip(factor.levels, factor.counts, strict=True):
        plain = "".join(unicodedata.normalize("NFKC", level).casefold().split())
        spellings[plain].append(f"{level!r} ({counted(count, 'subject')})")
    if alike := [" and ".join(each) for each in spellings.values() if len(each) > 1]:
        warn(
            f"Similar levels. The covariate {factor.name!r} has levels that differ only in case or "
            f"spacing: {'; '.join(alike)}. Each is fitted as a group of its own. If they are one "
            "group, spell them alike and fit again.",
            DataWarning,
        )


def _check_replication(sample: Sample, term: Factor) -> None:
    """Warn of a level that one cluster has to itself, whose effect is also that cluster's."""
    _, columns = sample.units.coding.find(term.name)
    (pairs,) = sample.reduce(partial(_level_and_cluster, term, columns))
    clusters = Counter(level for level, _ in pairs)
    if alone := sorted(level for level, count in clusters.items() if count == 1):
        warn(
            f"The covariate {term.name!r} has levels that lie in a single cluster: "
            f"{listing(np.array(alone))}. Their effects cannot be told from those of their "
            "clusters, so its limits and tests hold for these clusters alone.",
            DataWarning,
        )


def _level_and_cluster(term: Factor, columns: slice, block: Any) -> tuple[Counter[tuple[str, int]]]:
    levels = term.decode(block.covariates[:, columns])
    return (Counter(zip(levels.tolist(), block.clusters.tolist(), strict=True)),)


def _products(block: Block) -> tuple[Array]:
    return (block.covariates.T @ block.covariates,)
