import pickle

import attrs
import numpy as np
import pytest

import snipmod as sm
from snipmod import study
from snipmod.data.sample import Sample
from snipmod.data.units import Units
from snipmod.means import adaptive
from snipmod.means.weighted import Weighted
from snipmod.model.surfaces import GivenSurface

GRID = np.linspace(0.05, 0.95, 901)


def shape_error(fit, truth, t=GRID):
    """The root mean square error, apart from the level, which is as uncertain as for any mean."""
    return np.std(fit.mean(t) - truth.mean(t))


@pytest.fixture(scope="module")
def peaks():
    truth = study.sharp_scenario("peaks", n=200)
    return truth, truth.sample(0), sm.fit(truth.sample(0))


@pytest.mark.parametrize("shape", ["peaks", "rise", "infant"])
def test_a_sharp_mean_does_not_leak_into_the_noise_or_the_variance(shape):
    truth = study.sharp_scenario(shape)
    fit = sm.fit(truth.sample(1))
    assert shape_error(fit, truth) < 0.3
    assert fit.noise_variance == pytest.approx(truth.noise_variance, rel=0.2)
    assert np.allclose(fit.variance(GRID), 1, atol=0.45)


def test_without_a_working_covariance_too():
    truth = study.sharp_scenario("peaks")
    fit = sm.Estimator(sm.Legendre(3), loss=sm.Gaussian(), mean=sm.GLSMean()).fit(truth.sample(1))
    assert shape_error(fit, truth) < 0.3
    assert fit.noise_variance == pytest.approx(truth.noise_variance, rel=0.2)


def test_an_evenly_smooth_mean_keeps_one_smoothness(peaks):
    truth = attrs.evolve(peaks[0], mean=lambda t: np.sin(5 * t))
    assert "adapting locally" in peaks[2].summary()
    assert "adapting locally" not in sm.fit(truth.sample(0)).summary()


def test_a_peak_across_the_join_of_a_periodic_domain():
    truth = study.Scenario(
        mean=lambda t: 15 * np.exp(200 * (np.cos(2 * np.pi * (t - 0.01)) - 1)),
        covariance=lambda s, t: 0.5 + 0.5 * np.cos(2 * np.pi * (s - t)),
        design=study.Windows(0.9),
        n=400,
        noise_variance=0.05,
    )
    fit = sm.fit(truth.sample(0), periodic=True)
    assert shape_error(fit, truth, np.linspace(0, 1, 1001)) < 0.3
    assert fit.mean([0.0]) == pytest.approx(fit.mean([1.0]))


def test_densely_recorded_curves_keep_their_detail():
    truth = attrs.evolve(study.sharp_scenario("peaks", n=15), design=study.Dense(1, 300))
    fit = sm.fit(truth.sample(0))
    assert shape_error(fit, truth) < 0.3
    assert fit.noise_variance == pytest.approx(truth.noise_variance, rel=0.2)


def test_the_units_do_not_matter(peaks):
    _, data, fit = peaks
    columns = 1990 + 30 * data.times, 5 - 1e3 * data.values
    lists = (np.split(column, data.offsets[1:-1]) for column in columns)
    other = sm.fit(sm.Snippets.from_lists(*lists, domain=(1990, 2020)))
    assert np.allclose((5 - other.mean(1990 + 30 * GRID)) / 1e3, fit.mean(GRID), atol=0.02)


def test_it_survives_saving_and_pickling(peaks, tmp_path):
    fit = peaks[2]
    fit.save(tmp_path / "fit.snipmod")
    assert np.allclose(sm.load(tmp_path / "fit.snipmod").mean(GRID), fit.mean(GRID), atol=1e-6)
    assert np.array_equal(pickle.loads(pickle.dumps(fit)).mean(GRID), fit.mean(GRID))


def test_one_wild_value_leaves_no_spike():
    truth = attrs.evolve(study.sharp_scenario(), mean=lambda t: 20 + np.sin(5 * t), n=150)
    data = truth.sample(0)
    values = np.where(np.arange(len(data.values)) == 300, -99, data.values)
    mean = sm.presets.default().members[0].mean
    spoilt = mean.fit(attrs.evolve(data, values=values)).mean(GRID)
    assert np.abs(spoilt - mean.fit(data).mean(GRID)).max() < 0.3


def test_the_spline_is_the_posterior_mean_of_its_prior():
    truth = study.sharp_scenario("rise", n=40)
    sample = Sample.of(truth.sample(0), Units())
    subjects = Weighted(sample, GivenSurface(truth.covariance, Units()), 0.25, None)
    knots = np.linspace(0, 1, 12)
    problem = adaptive._Problem.of(subjects, knots, periodic=False)
    logs = 8 + 3 * np.sin(4 * knots)

    bending, trend = problem.bending, problem.trend
    precision, linear = bending.T * np.exp(-logs) @ bending + trend.T @ trend, 0
    for block in sample.blocks:
        for t, y in zip(block.times, block.values, strict=True):
            B = adaptive._spline(knots, np.eye(14))(t)
            weighted = np.linalg.solve(truth.covariance(t) + 0.25 * np.eye(len(t)), B).T
            precision, linear = precision + weighted @ B, linear + weighted @ y
    assert np.allclose(problem.state(logs).coefficients, np.linalg.solve(precision, linear))
