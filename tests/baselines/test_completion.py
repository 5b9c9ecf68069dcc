"""DHHK, Descary-Panaretos and Zhang-Chen, given an exact band."""

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import snipmod as sm
from snipmod.baselines import DHHK, DescaryPanaretos, ZhangChen, descary_panaretos
from snipmod.baselines.descary_panaretos import complete, elbow
from snipmod.baselines.dhhk import FourierWithTrend, fit_band
from snipmod.baselines.folded import band_mask
from snipmod.baselines.zhang_chen import Blocks
from snipmod.bases.orthonormal import orthonormalize
from snipmod.study import Scenario, Windows

T = np.linspace(0, 1, 51)
FACTORS = np.column_stack([np.cos(4 * T), np.exp(T) / 2, np.sin(11 * T)])


def analytic(rank):
    return FACTORS[:, :rank] @ FACTORS[:, :rank].T


def band_of(K, cells):
    """With nonsense off the band, which a method must not read."""
    return np.where(band_mask(len(K), cells), K, 99.0)


def noisy(K):
    noise = np.random.default_rng(0).normal(scale=0.05, size=K.shape)
    return K + noise + noise.T


@pytest.mark.parametrize("rank", [1, 2, 3])
@pytest.mark.parametrize(("cells", "step"), [(11, 1), (20, 7), (50, 5)])
def test_zhang_chen_recovers_a_low_rank_surface(rank, cells, step):
    (A,) = Blocks.of(band_of(analytic(rank), cells)[None], cells, step).join(rank)
    assert_allclose(A @ A.T, analytic(rank), atol=1e-4)


@pytest.mark.parametrize("rank", [1, 2, 3])
@pytest.mark.parametrize("cells", [11, 30])
def test_descary_panaretos_recovers_a_low_rank_surface_and_its_rank(rank, cells):
    F = elbow(band_of(analytic(rank), cells), cells).factor
    assert F.shape == (51, rank)
    assert_allclose(F @ F.T, analytic(rank), atol=1e-4)


def test_too_low_a_rank_does_not_recover_it():
    F = complete(analytic(3), 11, 2).factor
    (A,) = Blocks.of(analytic(3)[None], 11, 1).join(2)
    assert min(np.abs(X @ X.T - analytic(3)).max() for X in (F, A)) > 0.3


def test_descary_panaretos_is_no_worse_than_the_quasi_newton_of_its_source():
    target, mask = noisy(analytic(3)), band_mask(51, 11)

    def error(x):
        F = x.reshape(51, 3)
        R = mask * (F @ F.T - target)
        return np.sum(R**2), 4 * (R @ F).ravel()

    values, vectors = np.linalg.eigh(mask * target)
    start = vectors[:, -3:] * np.sqrt(values[-3:])
    found = complete(target, 11, 3)
    assert found.certificate.converged
    assert found.error == pytest.approx(error(found.factor)[0])
    assert found.error <= minimize(error, start.ravel(), jac=True, method="L-BFGS-B").fun + 1e-8


def test_an_unfinished_descent_warns(monkeypatch):
    monkeypatch.setattr(descary_panaretos, "_MOST_STEPS", 1)
    with pytest.warns(sm.ConvergenceWarning, match="NOT converged"):
        DescaryPanaretos(rank=2).fit(Scenario(covariance=np.minimum).sample(0))


def test_dhhk_recovers_a_surface_in_its_span():
    F = np.column_stack([1 - 2 * T, T + np.sin(2 * np.pi * T), np.cos(2 * np.pi * T)])
    B = orthonormalize(FourierWithTrend(4)).evaluate(T)
    (C,) = fit_band(B, band_of(F @ F.T, 15)[None], 15)
    assert_allclose(B @ C @ B.T, F @ F.T, atol=1e-3)


def test_dhhk_reaches_the_optimum_of_a_conic_solver():
    cp = pytest.importorskip("cvxpy")
    target, mask = noisy(analytic(3)), band_mask(51, 15)
    B, X = orthonormalize(FourierWithTrend(6)).evaluate(T), cp.Variable((6, 6), PSD=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(cp.multiply(mask, B @ X @ B.T - target))))
    (C,) = fit_band(B, target[None], 15)
    error = np.sum((B @ C @ B.T - target)[mask] ** 2)
    assert error == pytest.approx(problem.solve(solver="CLARABEL"), rel=1e-5)


@pytest.mark.parametrize("size", [1, 2, 5])
def test_the_basis_of_dhhk_and_its_derivative(size):
    basis, w = FourierWithTrend(size), 2 * np.pi * T
    waves = np.sqrt(2) * np.array([np.cos(w), np.sin(w), np.cos(2 * w)])
    assert_allclose(basis.evaluate(T), np.array([T**0, T, *waves])[:size].T, atol=1e-12)
    slopes = (basis.evaluate(T + 1e-6) - basis.evaluate(T - 1e-6)) / 2e-6
    assert_allclose(basis.derivative(T), slopes, atol=1e-6)


@pytest.mark.parametrize(("tuned", "least"), [(DHHK(), DHHK(2)), (ZhangChen(), ZhangChen(1))])
def test_tuning_finds_the_components_that_the_data_show(tuned, least):
    scenario = Scenario(covariance=lambda s, t: np.cos(6 * (s - t)), design=Windows(0.6), n=1500)
    data, truth = scenario.sample(1), scenario.covariance(T)
    errors = [np.mean((rival.fit(data).covariance(T) - truth) ** 2) for rival in (tuned, least)]
    assert errors[0] < errors[1] / 4


@pytest.mark.parametrize("cells", [2, 6])
def test_the_banded_hessian_is_that_of_autograd(cells):
    rng, mask = np.random.default_rng(1), band_mask(7, cells)
    F, target = rng.normal(size=(7, 3)), noisy(np.eye(7))
    exact = autograd.hessian(lambda X: anp.sum(mask * (X @ X.T - target) ** 2) / 4)(F)
    band = descary_panaretos._hessian(F, mask * (F @ F.T - target), cells)
    lower = sum(np.diag(row[: 21 - k], -k) for k, row in enumerate(band))
    assert_allclose(lower, np.tril(exact.reshape(21, 21)), atol=1e-12)
