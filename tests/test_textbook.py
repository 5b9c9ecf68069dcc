"""On complete data nothing is extrapolated, so a fit must agree with the plain statistics."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import sem

import snipmod as sm

pytestmark = pytest.mark.filterwarnings("ignore::snipmod.DataWarning")

SKEWS = {
    "normal": lambda rng, x: x,
    "lognormal": lambda rng, x: np.exp(0.5 * x),
    "counts": lambda rng, x: rng.poisson(np.exp(0.5 + 0.6 * x)).astype(float),
}
EFFECTS = {
    "none": np.zeros_like,
    "flat": np.ones_like,
    "growing": lambda t: t,
    "step": lambda t: 1.0 * (t > 0.5),
    "bump": lambda t: np.exp(-(((t - 0.4) / 0.2) ** 2)),
}


@st.composite
def panels(draw):
    """The times, complete curves, and who is treated."""
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    n, t = draw(st.sampled_from([20, 50, 200])), np.linspace(0, 1, draw(st.integers(3, 10)))
    treated = np.arange(n) % draw(st.sampled_from([2, 3])) == 0
    effect = draw(st.sampled_from([0.3, 2])) * EFFECTS[draw(st.sampled_from([*EFFECTS]))](t)
    x = rng.normal(size=(n, 1)) + 0.5 * rng.normal(size=(n, 1)) * t + np.sin(3 * t)
    x += draw(st.sampled_from([0.02, 0.3, 1])) * rng.normal(size=x.shape) + np.outer(
        treated, effect
    )
    scale = 10.0 ** draw(st.integers(-6, 6))
    return t, scale * (7 + SKEWS[draw(st.sampled_from([*SKEWS]))](rng, x)), treated


def distance(gap, standard_error):
    return np.sqrt(np.mean(np.square(gap / standard_error)))


@settings(max_examples=20)
@given(panels())
def test_the_mean_and_the_variances_are_the_plain_ones(panel):
    t, y, _ = panel
    fit = sm.fit(sm.Snippets.from_wide(y, t))
    assert distance(fit.mean(t) - y.mean(axis=0), sem(y)) < 1
    ours, plain = fit.covariance(t) + fit.noise_variance * np.eye(len(t)), np.cov(y.T)
    steps = np.diff(np.eye(len(t)), axis=0)
    assert 0.7 < np.trace(ours) / np.trace(plain) < 1.4
    assert 0.6 < np.trace(steps @ ours @ steps.T) / np.trace(steps @ plain @ steps.T) < 1.6


@settings(max_examples=20)
@given(panels())
def test_a_contrast_is_the_difference_of_two_means(panel):
    t, y, treated = panel
    fit = sm.fit(sm.Snippets.from_wide(y, t, covariates={"treated": treated}))
    contrast = fit.contrast(t, {"treated": True}, {"treated": False})
    a, b = y[treated], y[~treated]
    error = np.hypot(sem(a), sem(b))
    assert distance(contrast.estimate - (a.mean(axis=0) - b.mean(axis=0)), error) < 1
    assert 0.6 < contrast.std.mean() / error.mean() < 1.4
