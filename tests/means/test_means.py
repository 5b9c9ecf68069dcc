import numpy as np
import pytest
from brute_force import GRID, as_residuals, distance, in_units, simulate, smooth
from scipy.linalg import block_diag
from scipy.special import softmax

import snipmod as sm
from snipmod.data.sample import Sample
from snipmod.data.units import Units
from snipmod.means import stationary
from snipmod.model.surfaces import GivenSurface


def curve(t):
    return 1 + 2 * np.sin(5 * t)


DATA = simulate(50, mean=curve)
LISTED = np.random.default_rng(0).uniform(0, 2, 50)


def penalised(data, basis, strength, weights):
    B, w = basis.evaluate(data.times), weights.repeat(data.counts)
    w = w / w.sum()
    a = np.linalg.solve((B.T * w) @ B + strength * basis.gram(2), (B.T * w) @ data.values)
    return lambda t: basis.evaluate(t) @ a


@pytest.mark.parametrize("basis", [sm.Fourier(7, 0.1), sm.Legendre(6), sm.BSpline(8)], ids=repr)
@pytest.mark.parametrize(
    ("weights", "expected"),
    [
        ("obs", np.ones(50)),
        ("subj", 1 / DATA.counts),
        (np.sqrt, np.sqrt(DATA.counts)),
        (LISTED, LISTED),
    ],
    ids=["obs", "subj", "function", "listed"],
)
def test_the_penalised_mean_solves_its_normal_equations(basis, weights, expected):
    fit = sm.PenalizedMean(basis, 1e-5, weights).fit(DATA)
    assert distance(fit.mean(GRID), penalised(DATA, basis, 1e-5, expected)(GRID)) < 1e-7


@pytest.mark.parametrize("weights", ["obs", "subj"])
@pytest.mark.parametrize("seed", range(3))
def test_cross_validation_picks_what_refitting_each_fold_picks(seed, weights):
    data = simulate(50, mean=curve, seed=seed)
    bases, strengths = [sm.Legendre(3), sm.Fourier(5, 0.3), sm.BSpline(9)], [1e-2, 1e-4, 1e-6]
    w = np.ones(50) if weights == "obs" else 1 / data.counts

    def error(choice):
        total = 0
        for sides in Sample.of(data).split(5):
            train, test = (np.concatenate([b.positions for b in side.blocks]) for side in sides)
            mean, held = penalised(data.take(train), *choice, w[train]), data.take(test)
            total += np.sum((held.values - mean(held.times)) ** 2)
        return total

    best = min(((basis, strength) for basis in bases for strength in strengths), key=error)
    fit = sm.PenalizedMean(bases, strengths, weights).fit(data)
    assert distance(fit.mean(GRID), penalised(data, *best, w)(GRID)) < 1e-7


def test_the_gls_mean_is_the_dense_gaussian_process_posterior():
    data = simulate(25, mean=lambda t: 1 + 2 * np.sin(6 * t))
    t, y = data.times, data.values
    errors = block_diag(*(smooth(s.times, s.times) for s in data)) + 0.1 * np.eye(len(t))
    both = np.r_[GRID, t]
    lags, line = both[:, None] - t, 100 * (1 + 3 * np.outer(2 * both - 1, 2 * t - 1))
    matern = [
        line + variance * sm.Matern(smoothness).evaluate(0 * lags, lags, [scale])
        for smoothness in stationary._SMOOTHNESS
        for scale in stationary._SCALES
        for variance in stationary._VARIANCES
    ]
    clock = np.log(1 + 30 * both) / np.log(31)
    early = [
        line + variance * sm.Matern(2.5).evaluate(clock[:, None], clock[len(GRID) :], [scale])
        for scale in stationary._EARLY_SCALES
        for variance in stationary._VARIANCES
    ]
    cycles = [
        100 + variance * np.exp(-(lags**2) / 2 / 1.2**2) * waves / sum(1 / k for k in harmonics)
        for harmonics in (range(1, count + 1) for count in stationary._HARMONICS)
        for waves in [sum(np.cos(2 * np.pi * k * lags) / k for k in harmonics)]
        for variance in (10**-0.25, 1)
    ]
    logs, means = [], []
    for kernels, odds in (
        (matern, 1),
        (early, stationary._EARLY_ODDS),
        (cycles, stationary._CYCLE_ODDS),
    ):
        for cross, prior in (np.split(kernel, [len(GRID)]) for kernel in kernels):
            alpha = np.linalg.solve(prior + errors, y)
            evidence = -(y @ alpha + np.linalg.slogdet(prior + errors)[1]) / 2
            logs.append(evidence + np.log(odds / len(kernels)))
            means.append(cross @ alpha)
    assert 0.1 < softmax(logs)[: len(matern)].sum() < 0.9
    found = sm.GLSMean().refine(as_residuals(data), GivenSurface(smooth, Units()), 0.1)
    assert distance(found.curve(GRID), softmax(logs) @ np.array(means)) < 2e-3


def test_an_estimator_computes_the_gls_mean_again_under_its_own_covariance():
    fit = sm.Estimator(sm.Legendre(3), loss=sm.Gaussian(), mean=sm.GLSMean()).fit(DATA)
    again = sm.GLSMean().refine(Sample.of(DATA), fit.estimate.surface, fit.estimate.noise)
    assert np.allclose(fit.estimate.mean.curve(GRID), again.curve(GRID))


def test_a_known_mean_is_in_the_users_units():
    data = in_units(DATA, start=20, length=40, level=100, scale=5)
    fit = sm.Estimator(sm.Legendre(3), mean=lambda age: 100 + 5 * curve((age - 20) / 40)).fit(data)
    plain = sm.Estimator(sm.Legendre(3), mean=curve).fit(DATA)
    assert np.allclose(fit.mean(20 + 40 * GRID), 100 + 5 * curve(GRID))
    assert distance(fit.covariance(20 + 40 * GRID), 25 * plain.covariance(GRID)) < 1e-6


@pytest.mark.filterwarnings("ignore:Mean misfit")  # the known mean is not the true one
def test_a_known_mean_may_return_one_number():
    assert np.allclose(sm.Estimator(sm.Legendre(2), mean=lambda t: 2).fit(DATA).mean(GRID), 2)


@pytest.mark.parametrize(
    ("mean", "message"),
    [
        (lambda t: np.zeros(99), "one value for each time"),
        (lambda t: np.inf + t, "not finite"),
        (sm.PenalizedMean(weights=np.zeros(50)), "weights of the mean are all zero"),
    ],
)
def test_a_faulty_mean_is_named(mean, message):
    with pytest.raises(ValueError, match=message):
        sm.Estimator(sm.Legendre(2), mean=mean).fit(DATA)


def end_errors(monkeypatch, mean):
    """The squared error near the two ends, with the cycles among the priors and without."""
    truth = sm.study.Scenario(mean=mean, covariance=smooth, n=100, noise_variance=0.25)
    t, data = np.array([0, 0.02, 0.98, 1]), [truth.sample(seed) for seed in range(25)]

    def fitted(sample):
        units = sample.units
        found = sm.GLSMean().refine(sample, GivenSurface(smooth, units), 0.25 / units.scale**2)
        return units.center + units.scale * found.curve(t)

    for odds in stationary._CYCLE_ODDS, 1e-300:
        monkeypatch.setattr(stationary, "_CYCLE_ODDS", odds)
        yield np.mean(([fitted(Sample.of(each)) for each in data] - mean(t)) ** 2)


def test_ends_that_meet_borrow_from_each_other(monkeypatch):
    found, without = end_errors(monkeypatch, lambda t: np.exp(1.5 * np.cos(2 * np.pi * t - 1)))
    assert found < 0.75 * without


@pytest.mark.parametrize("mean", [lambda t: 2 * t, lambda t: 3 * np.exp(-4 * t)])
def test_ends_that_are_apart_lose_little(monkeypatch, mean):
    found, without = end_errors(monkeypatch, mean)
    assert found < 1.1 * without


def test_a_curve_that_rises_fast_at_first_does_not_swing_between_its_late_times():
    times = np.array([1, 2, 3, 5, 6, 11, 12, 36, 60, 120.0])
    rng, between = np.random.default_rng(0), np.linspace(1, 120, 200)
    values = np.log(times) / 3 + rng.normal(0, 3, (500, 1)) + rng.normal(0, 0.2, (500, 10))
    first = rng.integers(0, 8, (500, 1))
    seen = (first <= np.arange(10)) & (np.arange(10) < first + 3)
    sample = Sample.of(sm.Snippets.from_wide(np.where(seen, values, np.nan), times))
    units = sample.units
    level = GivenSurface(lambda s, t: np.full((len(s), len(t)), 9), units)
    found = sm.GLSMean().refine(sample, level, 0.2**2 / units.scale**2)
    assert "adapting locally" not in found.note
    assert np.std(units.scale * found.curve(units.to_unit(between)) - np.log(between) / 3) < 0.04
