"""The default on data as cohort studies collect them."""

import attrs
import numpy as np
import pytest
from scipy.optimize import minimize

import snipmod as sm
from snipmod import study
from snipmod.data.sample import Sample, resolution
from snipmod.fitting import parametric
from snipmod.fitting.tally import tally


def lines(s, t):
    return 1 + 2 * (s - 0.4) * (t - 0.4)


def smooth(s, t):
    return np.exp(-(((s - t) / 0.4) ** 2) / 2)


def seasonal(s, t):
    return 0.5 + 0.5 * np.cos(2 * np.pi * (s - t))


def walk(s, t):
    return 0.3 + 1.5 * np.minimum(s, t)


def in_waves(covariance, times, noise, n=200):
    design = study.RegularGrid(times, 5)
    return study.Scenario(covariance=covariance, design=design, noise_variance=noise, n=n)


def unsure(fit):
    return "cannot tell" in " ".join(fit.summary().split())


@pytest.mark.parametrize("times", [5, 9])
@pytest.mark.parametrize("covariance", [lines, smooth, seasonal])
def test_waves_keep_their_noise_and_the_intervals_cover(covariance, times):
    truth = in_waves(covariance, times, 0.5)
    noises, covers = np.transpose([noise_and_cover(truth, seed) for seed in range(3)])
    assert np.mean(noises) == pytest.approx(0.5, rel=0.25)
    assert 0.9 < np.mean(covers) < 0.98


def noise_and_cover(truth, seed):
    data, curves = truth.sample(seed), attrs.evolve(truth, noise_variance=0).sample(seed)
    fit = sm.fit(data)
    grid, places = np.unique(data.times, return_inverse=True)
    visits = np.arange(len(data)).repeat(data.counts), places
    lower, upper = (limit[visits] for limit in fit.predict(data, grid).interval(0.95))
    return fit.noise_variance, np.mean((lower <= curves.values) & (curves.values <= upper))


@pytest.mark.parametrize("times", [5, 9])
def test_rough_curves_in_waves_are_not_called_noise(times):
    """Taking the walk's steps for noise would give half a step's variance more."""
    fit = sm.fit(in_waves(walk, times, 0.01, n=400).sample(0))
    assert fit.noise_variance < 0.01 + 0.2 * 1.5 / (times - 1) / 2


def test_the_summary_says_when_the_design_cannot_tell():
    def brief(s, t):
        return 0.5 + np.exp(-np.abs(s - t) / 0.15)

    assert unsure(sm.fit(in_waves(brief, 5, 0.1).sample(0)))
    assert not unsure(sm.fit(study.Scenario(covariance=brief, noise_variance=0.1).sample(0)))


def test_the_resolution_is_the_lag_between_waves_unless_many_visits_are_close():
    times = [np.arange(5.0) + k % 5 for k in range(100)]

    def of(times):
        return resolution(Sample.of(sm.Snippets.from_lists(times, times)))

    assert of(times) == pytest.approx(1 / 8)
    assert of([np.array([0, 0.01]), *times]) == pytest.approx(1 / 8)
    assert of([np.append(t, t[-1]) for t in times]) == 0


def test_heavy_tails_keep_their_variance():
    """Against the variance that these very curves have, which heavy tails make erratic."""
    truth = study.Scenario(covariance=smooth, process=study.HeavyTailed(4), noise_variance=0.1)
    ratios = []
    for seed in range(8):
        curves = attrs.evolve(truth, noise_variance=0).sample(seed)
        fitted = sm.fit(truth.sample(seed)).variance(curves.times).mean()
        ratios.append(fitted / curves.values.var())
    assert np.mean(ratios) == pytest.approx(1, abs=0.06)


def test_another_optimiser_reaches_the_same_fit(monkeypatch):
    def by_scipy(function, z, box, curvatures, tolerance, report=None, learnt=None, precision=None):
        options = {"ftol": 1e-13, "gtol": tolerance / 10}
        found = minimize(function, z, jac=True, method="L-BFGS-B", bounds=box, options=options)
        return found.x, found.jac, found.nit

    data = sm.datasets.load_wages().take(slice(150))
    t = np.linspace(*data.domain, 21)
    ours = sm.fit(data).covariance(t)
    monkeypatch.setattr(parametric, "bfgs", by_scipy)
    assert np.linalg.norm(sm.fit(data).covariance(t) - ours) < 2e-3 * np.linalg.norm(ours)


@pytest.mark.parametrize(
    "change",
    [
        {"noise_variance": 0},
        {"noise_variance": 0, "design": study.Dense(1, 30), "n": 20},
        {"design": study.Incomplete(study.Windows(0.3), unseen=(0.35, 0.65))},
    ],
)
def test_no_solve_stalls(change):
    truth = attrs.evolve(study.Scenario(covariance=lines, noise_variance=0.1, n=80), **change)
    with tally() as solves:
        sm.presets.default().estimate(Sample.of(truth.sample(0)))
    assert solves
    assert all(solve.converged and solve.steps < 400 for solve in solves)
