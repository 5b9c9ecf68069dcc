import attrs
import autograd.numpy as anp
import numpy as np
import pytest
from brute_force import GRID, as_residuals, distance, simulate, smooth, zero

import snipmod as sm
from snipmod._numerics.symmetric import pack
from snipmod.bases.orthonormal import orthonormalize

DATA = simulate()
BASIS = orthonormalize(sm.Fourier(4, 0.2))
ROOT = np.random.default_rng(0).normal(size=(4, 6))
C = ROOT @ ROOT.T / 6


@attrs.frozen
class Squares(sm.Penalty):
    strength: float

    def evaluate(self, C, basis):
        return self.strength * anp.sum(C**2)


@attrs.frozen
class Trace(sm.Penalty):
    strength: float

    def evaluate(self, C, basis):
        return self.strength * anp.trace(C)


@pytest.mark.parametrize(
    "penalty",
    [
        sm.Roughness(0.3),
        sm.Ridge(2.0),
        sm.Roughness(1e-3) + sm.Ridge(2.0) + Trace(1.0),
        sm.Prior(sm.Ridge(2.0)) + sm.Roughness(1e-3),
        sm.Shrinkage(smooth, 5),
        sm.Shrinkage(smooth, 5, leading=0.01),
        sm.Decay(),
    ],
    ids=["roughness", "ridge", "sum", "prior", "shrinkage", "freed", "decay"],
)
def test_closed_forms_match_autograd(penalty):
    penalty = penalty.adapt(as_residuals(DATA))
    closed = penalty.term(BASIS).expand(pack(C))
    traced = sm.Penalty.term(penalty, BASIS).expand(pack(C))
    for found, expected in zip(closed[:3], traced[:3], strict=True):
        assert distance(found, expected) < 1e-9
    assert penalty.term(BASIS).value(pack(C)) == pytest.approx(traced.value)
    assert np.linalg.eigvalsh(closed.convex)[0] > -1e-9 * np.abs(closed.convex).max()


def test_penalties_are_the_integrals_that_they_claim():
    t = np.linspace(0, 1, 801)
    w = np.r_[0.5, np.ones(799), 0.5] / 800
    K = BASIS.evaluate(t) @ C @ BASIS.evaluate(t).T
    (ss, st), (_, tt) = (
        np.gradient(g, t, t, edge_order=2) for g in np.gradient(K, t, t, edge_order=2)
    )
    J = w @ (ss**2 + 2 * st**2 + tt**2) @ w / 2
    assert sm.Roughness(3.0).evaluate(C, BASIS) == pytest.approx(3 * J, rel=2e-3)
    assert sm.Ridge(3.0).evaluate(C, BASIS) == pytest.approx(3 * w @ K**2 @ w, rel=1e-4)


def test_a_prior_is_divided_by_the_number_of_subjects():
    prior, plain = (
        sm.Estimator(sm.Legendre(3), penalty, mean=zero).fit(DATA).covariance(GRID)
        for penalty in (sm.Prior(sm.Ridge(30.0)), sm.Ridge(30 / len(DATA)))
    )
    assert distance(prior, plain) < 1e-8


@pytest.mark.parametrize("loss", [sm.LeastSquares(), sm.Gaussian()])
def test_a_users_penalty_gives_the_surface_of_ridge(loss):
    mine, ours, free = (
        sm.Estimator(sm.Legendre(4), penalty, loss=loss, mean=zero).fit(DATA).covariance(GRID)
        for penalty in (Squares(0.3), sm.Ridge(0.3), None)
    )
    assert distance(mine, ours) < 1e-5
    assert distance(mine, free) > 0.05


def test_a_heavy_trace_penalty_gives_a_certified_zero():
    fit = sm.Estimator(sm.Legendre(3), Trace(100.0), mean=zero).fit(DATA)
    assert np.abs(fit.covariance(GRID)).max() < 1e-8
    assert fit.converged


@pytest.mark.parametrize("loss", [sm.LeastSquares(), sm.Gaussian()])
def test_heavy_shrinkage_returns_the_anchor_in_the_users_units(loss):
    def anchor(s, t):
        return 3 * smooth(s, t)

    penalty = sm.Shrinkage(anchor, 1e6, floor=1e-5)
    fit = sm.Estimator(sm.Legendre(6), penalty, loss=loss, mean=zero).fit(DATA)
    assert distance(fit.covariance(GRID), anchor(GRID, GRID)) < 2e-3


def test_a_fit_can_be_an_anchor():
    anchor = sm.Estimator(sm.Legendre(2)).fit(simulate(seed=1))
    fit = sm.Estimator(sm.Legendre(4), sm.Shrinkage(anchor, 1e6, floor=1e-4)).fit(DATA)
    assert distance(fit.covariance(GRID), anchor.covariance(GRID)) < 2e-3


@pytest.mark.parametrize(
    ("anchor", "message"),
    [
        (lambda s, t: np.ones(len(s)), "matrix of all pairs"),
        (lambda s, t: np.nan * smooth(s, t), "not finite"),
        (lambda s, t: 0 * smooth(s, t), "no variance"),
        (lambda s, t: -smooth(s, t), "not positive semidefinite"),
    ],
)
def test_a_faulty_anchor_is_named(anchor, message):
    with pytest.raises(ValueError, match=message):
        sm.Estimator(sm.Legendre(3), sm.Shrinkage(anchor), mean=zero).fit(DATA)


@pytest.mark.parametrize("part", [sm.Shrinkage, sm.Eigenbasis])
def test_a_mean_is_refused_as_an_anchor(part):
    for mean in sm.PenalizedMean(), sm.PenalizedMean(sm.Legendre(2), 0).fit(DATA):
        with pytest.raises(TypeError, match="anchor must be an estimator, a fit or a function"):
            part(mean)


def test_a_prior_has_the_curve_matrix_that_it_claims():
    prior = sm.Prior(sm.Ridge(2.0))
    assert prior.penalizes_curves
    assert np.allclose(prior.curve_matrix(BASIS), 2 * np.eye(BASIS.size))
