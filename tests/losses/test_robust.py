import attrs
import numpy as np
import pytest
from brute_force import simulate
from scipy.optimize import approx_fprime

import snipmod as sm
from snipmod.bases.orthonormal import orthonormalize
from snipmod.data.sample import Sample
from snipmod.model import Model, anchors
from snipmod.model.surfaces import LowRank

ROBUST = sm.Gaussian(robust=True)


def with_outliers(data, count, size):
    values = data.values.copy()
    values[: data.offsets[count]] *= size
    return attrs.evolve(data, values=values)


def test_value_and_derivatives_with_outliers():
    sample = Sample.of(with_outliers(simulate(60, 0.4), 3, 10))
    model = Model(orthonormalize(sm.Legendre(3)), sm.SobolevSandwich(places=2).kernels(), True)
    x, term = model.start() + 0.02, ROBUST.term(sample, model)

    total, outliers = 0.5 * np.log(x[-1]) + 0.01 / x[-1], 0
    for block in sample.blocks:
        for t, y in zip(block.times, block.values, strict=True):
            S = model.surface(x).matrix(t) + x[-1] * np.eye(len(t))
            d, limit = y @ np.linalg.solve(S, y), len(t) + 2 * np.sqrt(2 * len(t)) + 0.6 * 60**0.5
            total += np.linalg.slogdet(S)[1] + (d if d < limit else limit * (1 + np.log(d / limit)))
            outliers += d > limit
    assert outliers
    local = term.expand(x)
    assert local.value == pytest.approx(total / 60)
    assert np.allclose(local.gradient, approx_fprime(x, term.value, 1e-7), atol=1e-4)
    slopes = approx_fprime(x, lambda x: term.expand(x).gradient, 1e-7)
    assert np.allclose(local.hessian, slopes, atol=1e-3)

    pieces = ROBUST.pieces(sample, 3)
    values = [function(model.surface(x).matrix(times), x[-1])[0] for times, function in pieces]
    assert sum(values) == pytest.approx(local.value)


@pytest.mark.filterwarnings("ignore:Wild values")
def test_one_wild_subject_moves_the_robust_fit_little():
    clean, t = simulate(200, 0.5), np.linspace(0, 1, 11)

    def change(loss):
        estimator = sm.Estimator(sm.Legendre(2), loss=loss, mean=np.zeros_like)
        before, after = (
            estimator.fit(d).covariance(t) for d in (clean, with_outliers(clean, 1, 30))
        )
        return np.linalg.norm(after - before) / np.linalg.norm(before)

    assert change(ROBUST) < change(sm.Gaussian()) / 5


@pytest.mark.parametrize("wild", [0, 9])
def test_many_subjects_are_first_searched_for_outliers(wild, monkeypatch):
    rng = np.random.default_rng(0)
    t, y = rng.uniform(size=(300, 3)), rng.standard_normal((300, 3))
    y[0, 0] += wild
    sample = Sample.of(sm.Snippets.from_lists(t, y))
    surface = LowRank(sm.Legendre(2), np.eye(2) / 10)
    expected = ROBUST.shortfall(sample, surface, 0.7)
    assert (expected[1] > 1) == bool(wild)
    monkeypatch.setattr(anchors, "SUBJECTS", 100)
    assert ROBUST.shortfall(sample, surface, 0.7) == expected
