import numpy as np
import pytest
from brute_force import as_residuals, distance, raw_pairs, simulate, smooth
from hypothesis import given, settings
from hypothesis import strategies as st

import snipmod as sm
from snipmod._numerics import batched, chebyshev
from snipmod.data.buckets import buckets
from snipmod.data.moments import bin_pairs, pair_rule, point_rule
from snipmod.data.pilot import local_linear, pilot
from snipmod.data.sample import Sample

DATA = simulate(40)
WEIGHTS = np.random.default_rng(0).uniform(0, 2, 40)


def weigh(block):
    return WEIGHTS[block.positions]


def members(sample):
    return np.concatenate([block.positions for block in sample.blocks])


def hats(t, count):
    return np.maximum(1 - np.abs(t[:, None] * (count - 1) - np.arange(count)), 0)


def wave(t, degree):
    """The Chebyshev polynomial, which is the hardest of its degree."""
    return np.cos(degree * np.arccos(2 * t - 1))


@pytest.mark.parametrize("degree", [0, 5, 32, 33, 63, 64, 130])
def test_rules_are_exact_up_to_their_degree(degree):
    sample, (s, t, a, b, w) = as_residuals(DATA), raw_pairs(DATA, WEIGHTS)
    rule = pair_rule(sample, weigh, degree)
    F = np.outer(wave(rule.nodes, degree), wave(rule.nodes, degree // 2))
    f = wave(s, degree) * wave(t, degree // 2)
    assert np.vdot(rule.weights, F) == pytest.approx(w @ f)
    assert np.vdot(rule.products, F) == pytest.approx(w @ (a * b * f))

    rule = point_rule(sample, weigh, degree, sample.cuts(3))
    for fold, (_, inside) in enumerate(sample.split(3)):
        part, w = DATA.take(members(inside)), WEIGHTS[members(inside)]
        f = w.repeat(part.counts) * wave(part.times, degree)
        assert rule.weights[fold] @ wave(rule.nodes, degree) == pytest.approx(f.sum())
        assert rule.values[fold] @ wave(rule.nodes, degree) == pytest.approx(f @ part.values)


def test_the_degree_of_functions_is_found():
    t = chebyshev.nodes(64)
    assert chebyshev.resolving_degree(np.column_stack([t**7, 1e9 * t])) == 7
    assert chebyshev.resolving_degree(np.abs(t - 0.5)[:, None]) is None


@pytest.mark.parametrize("rounded", [False, True], ids=["anywhere", "tied and on the ends"])
def test_bins_hold_each_folds_pairs(rounded):
    times = [np.round(5 * s.times) / 5 if rounded else s.times for s in DATA]
    data = sm.Snippets.from_lists(times, [s.values for s in DATA], domain=(0, 1))
    sample = as_residuals(data)
    bins = bin_pairs(sample, weigh, grid=11, count=3)
    for fold, (_, inside) in enumerate(sample.split(3)):
        s, t, a, b, w = raw_pairs(data.take(members(inside)), WEIGHTS[members(inside)])
        for found, summand in (bins.counts, 1), (bins.products, a * b):
            assert np.allclose(found[fold], (hats(s, 11).T * w * summand) @ hats(t, 11))


def test_the_pilot_is_the_local_linear_fit_to_the_raw_products():
    data = simulate(200)
    found, (s, t, a, b, _) = pilot(as_residuals(data), 0.12), raw_pairs(data)
    for i, j in (5, 9), (25, 25), (20, 32), (45, 40):
        X = np.column_stack([np.ones_like(s), s - found.nodes[i], t - found.nodes[j]])
        w = np.exp(-(X[:, 1:] ** 2).sum(axis=1) / (2 * 0.12**2))
        expected = np.linalg.solve((X.T * w) @ X, (X.T * w) @ (a * b))[0]
        assert found.values[i, j] == pytest.approx(expected, rel=0.02)
    reach = np.abs(found.nodes - found.nodes[:, None])[found.band].max()
    assert 0 <= np.abs(s - t).max() - reach < 0.02


def test_the_pilot_stays_within_the_products_far_from_any_pair():
    counts = np.zeros((51, 51))
    counts[2, 4] = counts[4, 2] = 1
    assert np.allclose(local_linear(np.linspace(0, 1, 51), counts, 3 * counts, 0.02), 3)


def test_the_pilots_bandwidth_follows_the_surface():
    def quick(s, t):
        return np.cos(20 * np.subtract.outer(s, t))

    slow, fast = (pilot(as_residuals(simulate(600, covariance=K))) for K in (smooth, quick))
    assert fast.bandwidth < 0.05 < slow.bandwidth
    middle = np.s_[20:31, 20:31]
    assert distance(fast.values[middle], quick(fast.nodes, fast.nodes)[middle]) < 0.35


@pytest.mark.parametrize(("n", "sizes"), [(40, [8] * 5), (7, [1, 1, 1, 2, 2]), (3, [1, 1, 1])])
def test_folds_partition_the_subjects_evenly(n, sizes):
    folds = Sample.of(simulate(n, visits=(2, 3))).split(5)
    assert sorted(len(inside) for _, inside in folds) == sizes
    assert sorted(np.concatenate([members(inside) for _, inside in folds])) == list(range(n))
    for outside, inside in folds:
        assert sorted([*members(outside), *members(inside)]) == list(range(n))


def test_copies_of_a_subject_share_a_fold():
    for _, inside in Sample.of(DATA.take(np.tile(np.arange(20), 2))).split(5):
        assert set(np.bincount(members(inside) % 20)) <= {0, 2}


@settings(max_examples=30)
@given(st.integers(1, 120), st.integers(1, 20))
def test_batched_inverses_match_lapack(n, m):
    A = np.random.default_rng(n).normal(size=(n, m, m + 2))
    S = A @ A.swapaxes(1, 2)
    W, log_determinants = batched.whiteners(np.tril(S))
    inverses = W.swapaxes(1, 2) @ W
    assert not np.triu(W, 1).any()
    assert np.allclose(inverses, np.linalg.inv(S))
    assert np.allclose(log_determinants, np.linalg.slogdet(S)[1])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n", [1, 50])
@pytest.mark.parametrize("diagonal", [(1.0, -1.0), (0.0, 1.0), (1.0, np.nan), (1.0,) * 19 + (0.0,)])
def test_batched_inverses_refuse_what_is_not_definite(n, diagonal):
    with pytest.raises(np.linalg.LinAlgError):
        batched.whiteners(np.tile(np.diag(diagonal), (n, 1, 1)))


def test_runs_of_visits_leave_the_first_and_the_last_alone():
    y = np.random.default_rng(0).normal(size=(3, 40))
    sample = Sample.of(sm.Snippets.from_wide(y, np.arange(40)))
    (bucket,) = buckets(sample, 32)
    assert np.array_equal(bucket.times[:, [0, -1]], [[0, 1]] * 3)
    assert np.square(bucket.roots).sum(axis=1) == pytest.approx([40] * 3)
