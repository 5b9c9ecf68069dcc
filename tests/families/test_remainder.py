import numpy as np
import pytest
from brute_force import GRID, as_residuals, distance, in_units, rough, simulate, zero

import snipmod as sm

T = (np.arange(600) + 0.5) / 600
DATA = simulate(n=150, covariance=rough)
RESIDUALS = as_residuals(DATA)


def growing(s, t):
    return np.outer(np.exp(2 * s), np.exp(2 * t)) * np.exp(-2 * np.abs(np.subtract.outer(s, t)))


def components(relative):
    """By brute force on a grid, each times the root of its variance."""
    K = growing(T, T)
    sd = np.sqrt(K.diagonal()) if relative else np.ones(len(T))
    values, vectors = np.linalg.eigh(K / np.outer(sd, sd))
    return (sd[:, None] * vectors * np.sqrt(values))[:, ::-1]


def test_a_relative_eigenbasis_is_that_of_the_correlation_times_the_sd():
    found = sm.Eigenbasis(growing, 4, 1e-9, relative=True).adapt(RESIDUALS).evaluate(T)
    for column, expected in zip(found.T, components(True).T, strict=False):
        assert abs(column @ expected) / np.linalg.norm(column) / np.linalg.norm(expected) > 0.9999


@pytest.mark.parametrize("relative", [False, True])
def test_the_remainder_holds_the_next_components_and_a_strip_that_follows_the_sd(relative):
    basis = sm.Eigenbasis(growing, 3, 1e-9, relative=relative)
    *ridges, tail = sm.Remainder(basis, components=4, epsilon=0.05).adapt(RESIDUALS).kernels()
    expected = (F := components(relative)[:, 3:7]) @ F.T
    assert distance(tail.matrix(T), expected / expected.diagonal().mean()) < 0.08
    strip, variances = sum(ridge.matrix(T) for ridge in ridges), growing(T, T).diagonal()
    assert strip.diagonal() == pytest.approx(variances / variances.mean(), rel=0.02)
    assert not strip[np.abs(np.subtract.outer(T, T)) > 0.05].any()


def test_it_lets_a_small_basis_fit_rough_curves():
    basis = sm.Eigenbasis(rough, 3)
    plain, kept = (
        sm.Estimator(basis, sm.Shrinkage(rough), family, loss=sm.Gaussian(), mean=zero).fit(DATA)
        for family in (None, sm.Remainder(basis))
    )
    assert plain.noise_variance > 0.17
    assert kept.noise_variance == pytest.approx(0.1, rel=0.3)


def test_it_intersects_with_bounds_in_any_units_and_is_saved_exactly(tmp_path):
    anchor = sm.Estimator(sm.Legendre(2), family=sm.Semiparametric(), loss=sm.Gaussian())
    basis = sm.Eigenbasis(anchor, 3, relative=True)
    family = sm.Remainder(basis) & sm.BoundedLipschitz(sup=100.0, lipschitz=np.inf)
    fit = sm.Estimator(basis, family=family, loss=sm.Gaussian()).fit(in_units(DATA, 5, 2, 7, 10))
    t = 5 + 2 * GRID
    assert fit.covariance(t).max() == pytest.approx(100, rel=0.01)
    fit.save(tmp_path / "fit")
    assert distance(sm.load(tmp_path / "fit").covariance(t), fit.covariance(t)) < 1e-9


def test_it_needs_an_eigenbasis():
    with pytest.raises(TypeError, match="Eigenbasis"):
        sm.Remainder(sm.Legendre(3))
