from collections import Counter
from itertools import combinations

import attrs
import numpy as np
import pytest

import snipmod as sm
from snipmod import plot


def test_the_dots_count_the_pairs(wages):
    data = wages.take(slice(40))
    (dots,) = plot.design(data).collections
    drawn = dict(zip(map(tuple, dots.get_offsets().round(6)), dots.get_array(), strict=True))
    pairs = [pair for one in data for pair in combinations(one.times, 2)]
    assert drawn == Counter(dot for s, t in pairs for dot in {(s, t), (t, s)})


def test_many_pairs_are_all_counted_on_a_grid():
    rng = np.random.default_rng(0)
    times = rng.uniform(0, 0.8, (20, 1)) + rng.uniform(0, 0.2, (20, 3000))
    ax = plot.design(sm.Snippets.from_lists(times, rng.random(times.shape)))
    counts = ax.collections[0].get_array()
    assert counts.sum() == pytest.approx(20 * 3000 * 2999)
    assert counts.mask[0, -1]
    assert "counted on a grid" in ax.texts[0].get_text()


def test_a_fit_without_data_keeps_its_design(fit):
    ax = plot.design(attrs.evolve(fit, sample=None))
    assert ax.get_title() == plot.design(fit).get_title() == "Design: 23,940 pairs of visits"


def test_data_that_cannot_be_fitted_can_still_be_seen():
    data = sm.Snippets.from_lists([[0], [1]], [[3], [3]])
    assert plot.design(data).texts[0].get_text() == "no subject has two visits"
    assert len(plot.snippets(data).collections[1].get_offsets()) == 2
    with pytest.raises(ValueError, match="at the same time"):
        plot.design(sm.Snippets.from_lists([[1, 1]], [[3, 4]]))


def test_a_pair_of_replicates_is_counted_once():
    ax = plot.design(sm.Snippets.from_lists([[0, 0, 1]] * 5, np.arange(15).reshape(5, 3)))
    (dots,) = ax.collections
    drawn = dict(zip(map(tuple, dots.get_offsets()), dots.get_array(), strict=True))
    assert drawn == {(0, 0): 5, (0, 1): 10, (1, 0): 10}
    assert ax.get_title() == "Design: 15 pairs of visits"
