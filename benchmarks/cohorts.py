"""Changes to simulated data that model_checks.py and data_warnings.py share."""

import attrs
import numpy as np

import snipmod as sm


def plus(data, shift):
    return attrs.evolve(data, values=data.values + shift)


def with_dropout(scenario, rng):
    """Dropout at random: after a value that is high for its time, most subjects leave."""
    data = scenario.sample(rng)
    high = data.values - scenario.mean(data.times) > 0.5
    leaves = high & (rng.random(len(high)) < rng.choice([0.5, 1]))
    before = np.cumsum(leaves) - leaves
    return data.select(before == before[data.offsets[:-1]].repeat(data.counts))


def in_clusters(scenario, rng):
    """In 6 to 30 clusters, whose own lines hold about a third of the variance."""
    data, count = scenario.sample(rng), rng.choice([6, 12, 30])
    clusters = rng.integers(count, size=len(data))
    level, slope = rng.normal(size=(2, count))[:, clusters.repeat(data.counts)]
    return plus(data, 0.6 * level + slope * (data.times - 0.5)).with_clusters(clusters)


def relabelled(data, labels):
    """With these labels, some of which may stand for two subjects."""
    rows = labels.repeat(data.counts)
    return sm.Snippets.from_arrays(rows, data.times, data.values, domain=data.domain)
