"""The linear model behind the effects, against dense Gaussian algebra."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import softmax
from scipy.stats import multivariate_normal

import snipmod as sm
from snipmod.bases.natural_spline import NaturalSpline
from snipmod.data.sample import Sample
from snipmod.means import effect_prior, effects
from snipmod.means.knots import spline_for
from snipmod.means.linear import Equations
from snipmod.means.weighted import Weighted
from snipmod.model.estimate import MeanEstimate
from snipmod.model.surfaces import LowRank
from snipmod.study import Groups, Numeric, Scenario

RNG = np.random.default_rng(0)


def test_the_equations_give_the_dense_posterior_and_evidence():
    F, y, root = RNG.normal(size=(12, 5)), RNG.normal(size=12), RNG.normal(size=(5, 3))
    equations, K = Equations.of(F, F, y), root @ root.T
    S = F @ K @ F.T + np.eye(12)
    mean, posterior = equations.posterior(root)
    assert mean == pytest.approx(K @ F.T @ np.linalg.solve(S, y))
    assert posterior @ posterior.T == pytest.approx(K - K @ F.T @ np.linalg.solve(S, F @ K))
    logs = (multivariate_normal(cov=each).logpdf(y) for each in (S, np.eye(12)))
    assert equations.evidence(root) == pytest.approx(next(logs) - next(logs))
    left = equations.integrated(root)
    assert left.gram == pytest.approx(F.T @ np.linalg.solve(S, F))
    assert left.linear == pytest.approx(F.T @ np.linalg.solve(S, y))


def test_the_prior_is_the_typical_one_by_restricted_likelihood():
    t = np.linspace(0, 1, 7)
    spline, F = NaturalSpline.through(t[1:-1], False), 20 * np.eye(7)
    y = F @ (5 + 3 * t + 0.1 * np.sin(6 * t)) + RNG.normal(size=7)
    prior = effect_prior.choose_prior(Equations.of(F, F, y), spline, np.zeros((7, 1)), False, True)

    free = np.eye(7) + 100 * F @ (1 + 3 * np.outer(2 * t - 1, 2 * t - 1)) @ F
    kernels, logs = [], []
    for root in effect_prior._shape_roots(spline):
        best = np.linalg.eigvalsh(root.T @ F @ np.linalg.solve(free, F @ root)).max()
        kernels.append(root @ root.T / best)
        covariances = (free + v * F @ kernels[-1] @ F for v in effect_prior._SIGNAL_TO_NOISE[:12])
        logs.append([multivariate_normal(cov=S).logpdf(y) for S in covariances])
    weights = softmax(logs)
    typical = np.exp(weights @ np.log(effect_prior._SIGNAL_TO_NOISE[:12]) / weights.sum(axis=1))
    expected = np.tensordot(weights.sum(axis=1) * typical, kernels, 1)
    assert prior.smooth @ prior.smooth.T == pytest.approx(expected, abs=1e-3 * expected.max())


@pytest.mark.parametrize("known", [False, True])
def test_the_effects_are_the_joint_posterior_mean(known):
    covariates = {"arm": Groups({"a": 0, "b": np.sqrt, "c": 1}), "x": Numeric(0.3)}
    sample = Sample.of(Scenario(covariance=np.minimum, n=40, covariates=covariates).sample(0))
    surface = LowRank(sm.Legendre(2), np.diag([3.0, 1.0]))
    earlier = MeanEstimate(np.sin if known else np.zeros_like, "", known=known)
    model = effects._Model.of(Weighted(sample, surface, 2.0), earlier)
    found, basis = model.estimate().effects.coefficients, model.design.effects

    subjects = [each for b in sample.blocks for each in zip(b.times, b.values, b.covariates)]  # noqa: B905
    X = np.vstack([np.kron(np.r_[[1] * (not known), x], basis.evaluate(t)) for t, _, x in subjects])
    y = np.concatenate([y - earlier.curve(t) for t, y, _ in subjects])
    K = block_diag(*(term.root @ term.root.T for term in model.terms()))
    S = block_diag(*(surface.matrix(t) + 2 * np.eye(len(t)) for t, _, _ in subjects)) + X @ K @ X.T
    assert found.ravel() == pytest.approx(
        (K @ X.T @ np.linalg.solve(S, y))[-found.size :], abs=1e-7
    )


def test_waves_get_a_knot_each_and_the_unseen_ends_a_grid():
    y, times = RNG.normal(size=(10, 3)), [0, 1, 5]
    inside, wider = (sm.Snippets.from_wide(y, times, domain=(0, end)) for end in (5, 10))
    assert spline_for(Sample.of(inside), 25, 100, False).knots == pytest.approx([0, 0.2, 1])
    assert spline_for(Sample.of(inside), 25, 100, True).knots == pytest.approx([0, 0.2])
    knots = spline_for(Sample.of(wider), 25, 100, False).knots
    assert knots[:3] == pytest.approx([0, 0.1, 0.5])
    assert np.diff(knots[2:]).max() < 0.1


def test_on_complete_data_the_mean_has_the_level_of_the_plain_means():
    """Large subjects have larger bumps, so a smooth mean would side with the small ones."""
    t, size = np.linspace(0, 1, 9), 3 + RNG.normal(size=(15, 1))
    y = size * (1 + 0.05 * np.sin(20 * t)) + 0.02 * RNG.normal(size=(15, 9))
    gap = sm.fit(sm.Snippets.from_wide(y, t)).mean(t) - y.mean(axis=0)
    assert abs(gap.mean()) < 0.1 * size.std() / np.sqrt(15)


def test_the_covariance_allows_for_the_effects_as_restricted_likelihood_does():
    """With eight groups of three, the pooled variances divide by 16 and not by 24."""
    group, t = np.arange(24) % 8, np.arange(2.0)
    y = 2 * RNG.normal(size=(24, 1)) + RNG.normal(size=(24, 2)) + group[:, None] * t
    data = sm.Snippets.from_wide(y, t, covariates={"group": group.astype(str)})
    fit = sm.Estimator(sm.Legendre(1), loss=sm.Gaussian(), mean=sm.GLSMean()).fit(data)
    residuals = y - np.array([y[group == k].mean(axis=0) for k in group])
    S = residuals.T @ residuals / 16
    assert fit.variance([0]) == pytest.approx(S[0, 1], rel=0.03)
    assert fit.noise_variance == pytest.approx(np.trace(S) / 2 - S[0, 1], rel=0.03)


def test_a_mean_that_is_rough_from_wave_to_wave_is_as_good_as_the_plain_means():
    rng = np.random.default_rng(1)
    t, truth = np.sort(rng.choice(120, 40, replace=False)), 0.5 * rng.normal(size=40)
    y = truth + rng.normal(size=(30, 1)) + rng.normal(size=(30, 40))
    fit = sm.fit(sm.Snippets.from_wide(y, t))
    assert np.std(fit.mean(t) - truth) < 1.05 * np.std(y.mean(axis=0) - truth)
    assert "departing at each wave" in fit.summary()


def test_a_mean_that_dwarfs_the_variance_leaves_it_as_it_is():
    y, t = (
        np.random.default_rng(2).normal(size=(40, 5)) + np.arange(40)[:, None] % 3,
        np.arange(5.0),
    )
    flat, steep = (sm.fit(sm.Snippets.from_wide(y + slope * t, t)) for slope in (0, 1e6))
    totals = (fit.variance(t) + fit.noise_variance for fit in (flat, steep))
    assert next(totals) == pytest.approx(next(totals), rel=0.1)


@pytest.mark.parametrize("derivative", [0, 1])
def test_a_band_swells_neither_between_waves_nor_at_the_ends(derivative):
    t, rng = np.arange(6.0), np.random.default_rng(3)
    y = t + rng.normal(size=(80, 1)) + 0.5 * rng.normal(size=(80, 6))
    fit = sm.fit(sm.Snippets.from_wide(y, t))
    (widths,) = np.diff(fit.mean_band(fit.grid(501), derivative=derivative), axis=0)
    assert widths.max() < (1.2, 2.5)[derivative] * np.median(widths)
    assert widths[0] < 1.05 * widths[5]


def test_the_band_of_a_periodic_mean_and_of_its_velocity_join_up():
    data = Scenario(mean=lambda t: np.sin(2 * np.pi * t), covariance=np.minimum, n=60).sample(0)
    fit = sm.Estimator(sm.Fourier(3), mean=sm.GLSMean(periodic=True)).fit(data)
    for derivative in 0, 1:
        start, end = np.transpose(fit.mean_band([0, 1], derivative=derivative))
        assert start == pytest.approx(end, abs=1e-3)
