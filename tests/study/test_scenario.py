import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from snipmod import study

LIFELIKE = [study.growth_scenario, study.ageing_scenario, study.earnings_scenario]


def curves(n=40_000, visits=4, **fields):
    scenario = study.Scenario(design=study.Dense(1, visits), n=n, **{"noise_variance": 0} | fields)
    data = scenario.sample(0)
    return scenario, data.times[:visits], data.values.reshape(n, visits)


def z_scores(samples, expected):
    return (samples.mean(axis=0) - expected) / (stats.sem(samples, axis=0) + 1e-9)


@pytest.mark.parametrize(
    "process", [study.GaussianProcess(), study.HeavyTailed(7), study.Skewed(), study.Skewed(-1, 9)]
)
@pytest.mark.parametrize("covariance", [np.minimum, np.multiply])
def test_processes_have_the_stated_moments(process, covariance):
    _, t, Y = curves(
        mean=np.sin, covariance=covariance, process=process, domain=(0, 3), noise_variance=0.2
    )
    X = Y - np.sin(t)
    expected = covariance.outer(t, t) + 0.2 * np.eye(4)
    assert np.abs(z_scores(X, 0)).max() < 4.5
    assert np.abs(z_scores(X[:, :, None] * X[:, None], expected)).max() < 4.5


@pytest.mark.parametrize(
    ("process", "law"),
    [
        (study.GaussianProcess(), stats.norm()),
        (study.HeavyTailed(4), stats.t(4, scale=np.sqrt(0.5))),
        (study.Skewed(2), stats.expon(loc=-1)),
        (study.Skewed(-1), stats.pearson3(-1)),
    ],
)
def test_processes_have_the_stated_law(process, law):
    *_, Y = curves(covariance=lambda s, t: 1, process=process)
    assert stats.kstest(Y[:, 0], law.cdf).pvalue > 1e-4
    assert np.ptp(Y, axis=1).max() < 1e-3


@pytest.mark.parametrize("rough", [False, True])
@pytest.mark.parametrize("make", LIFELIKE)
def test_lifelike_samples_whiten_under_their_own_truth(make, rough):
    scenario = make(rough, n=1500)
    squares = []
    for _, t, y in (data := scenario.sample(3)):
        r = y - scenario.mean(t)
        K = scenario.covariance(t) + scenario.noise_variance * np.eye(len(t))
        squares.append(r @ np.linalg.solve(K, r) / len(t))
    assert abs(z_scores(np.array(squares), 1)) < 4.5
    assert data.domain == scenario.domain

    # Halving the lag halves the variance of a rough increment, and quarters that of a smooth one.
    middle = np.mean(scenario.domain)
    wide, narrow = (
        [1, -1] @ scenario.covariance([middle, middle + h]) @ [1, -1] for h in (2e-3, 1e-3)
    )
    assert wide / narrow == pytest.approx(2 if rough else 4, rel=0.01)


def test_a_matrix_function_gives_the_same_data_as_its_formula():
    formula = study.Scenario(covariance=np.minimum, process=study.Skewed(), domain=(1, 2))
    matrix = attrs.evolve(formula, covariance=formula.covariance)
    np.testing.assert_allclose(matrix.sample(1).values, formula.sample(1).values)
    assert matrix.covariance([1, 2], [1.5]).tolist() == [[1], [1.5]]


def test_the_seed_alone_decides_the_data():
    scenario = study.paper_scenario()
    np.testing.assert_array_equal(scenario.sample(5).values, scenario.sample(5).values)
    assert scenario.sample(5).values[0] != scenario.sample(6).values[0]


def spans(data):
    return data.times[data.offsets[1:] - 1] - data.times[data.offsets[:-1]]


def drawn(design):
    return study.Scenario(covariance=np.minimum, design=design, n=20_000).sample(0)


def test_windows():
    data = drawn(study.Windows(0.25))
    assert 0.249 < spans(data).max() <= 0.25
    assert (data.counts.min(), data.counts.mean(), data.counts.var()) == pytest.approx(
        (2, 5, 3), rel=0.05
    )
    # Three uniform times span half of their window on average.
    data = drawn(study.Windows((0.1, 0.5), visits=3, min_visits=3))
    assert (spans(data).mean(), data.times.mean()) == pytest.approx((0.15, 0.5), rel=0.02)


def test_several_windows_show_one_curve():
    design = study.Windows(0.1, visits=2, per_subject=3)
    data = study.Scenario(covariance=lambda s, t: 1, design=design, noise_variance=0).sample(0)
    assert spans(data).max() > 0.8
    assert np.ptp(data.values.reshape(-1, 6), axis=1).max() < 1e-4


def test_regular_and_dense_designs():
    data = drawn(study.RegularGrid(points=11, visits=5, missing=0.25))
    np.testing.assert_allclose(np.unique(data.times), np.linspace(0, 1, 11))
    assert (data.counts.mean(), spans(data).max()) == pytest.approx((4, 0.4), rel=0.01)
    np.testing.assert_allclose(np.diff(drawn(study.Dense(0.4, 5)).times.reshape(-1, 5)), 0.1)


def test_paper_functions_against_their_printed_forms():
    t = np.array([0.03, 0.3, 0.61, 0.95])
    waves = [np.sqrt(2) * f(2 * np.pi * k * t) for k in range(1, 5) for f in (np.cos, np.sin)]
    phi = np.array([np.ones(4), *waves])
    C = [[2 ** (-abs(k - j) - 2.5) if k != j else 1.5**-k for k in range(5)] for j in range(5)]
    first = study.paper_scenario()
    np.testing.assert_allclose(first.covariance(t), phi[:5].T @ C @ phi[:5])
    mu1 = sum((-1) ** k * 1.2**-k * phi[k - 1] for k in range(1, 10))
    np.testing.assert_allclose(first.mean(t), mu1)
    assert first.noise_variance == pytest.approx(np.trace(C) / 4)

    kinks = np.arange(1, 5) / 4.5
    areas = [integrate.quad(lambda x: 1 + np.floor(4.5 * x), 0, u, points=kinks)[0] for u in t]
    v = (1 + np.array(areas)) / np.sqrt(2)
    second = study.paper_scenario("gamma2", "mu2")
    gamma2 = np.sqrt(np.outer(v, v) / 2) * np.exp(-((t[:, None] - t) ** 2))
    np.testing.assert_allclose(second.covariance(t), gamma2)
    np.testing.assert_allclose(second.mean(t), 2 * t)


@pytest.mark.parametrize(("name", "rank", "lipschitz"), [("gamma3", 15, 446), ("gamma4", 1, 151)])
def test_ranks_and_lipschitz_constants(name, rank, lipschitz):
    t = np.linspace(0, 1, 1501)
    surface = study.paper_scenario(name).covariance(t)
    assert np.linalg.matrix_rank(surface[::15, ::15], tol=1e-8) == rank
    assert np.hypot(*np.gradient(surface, t, t)).max() == pytest.approx(lipschitz, rel=0.005)


@pytest.mark.parametrize("gamma", [1, 2, 3, 4])
def test_independent_samples_are_likeliest_under_these_readings(shared, gamma):
    frame = pd.read_csv(shared("peer_samples.csv.gz")).query(f"gamma == {gamma} and delta == 0.75")
    frame = frame[frame.groupby(["replicate", "id"]).t.transform("size") == 5]
    scenario = study.paper_scenario(f"gamma{gamma}")
    K = np.array([scenario.covariance(t) for t in frame.t.to_numpy().reshape(-1, 5)])
    r = (frame.y - scenario.mean(frame.t)).to_numpy().reshape(-1, 5, 1)

    def deviance(signal, noise):
        S = signal * K + noise * scenario.noise_variance * np.eye(5)
        return (r * np.linalg.solve(S, r)).sum() + np.linalg.slogdet(S)[1].sum()

    assert deviance(1, 1) < min(deviance(*x) for x in [(0.7, 1), (1.4, 1), (1, 0.7), (1, 1.4)])


class Outside(study.Design):
    band = 1.0

    def draw(self, n, rng):
        return np.full(n, 1.5), np.ones(n, dtype=int)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"covariance": np.maximum}, "not positive semidefinite"),
        ({"covariance": lambda s, t: s + 0 * t}, "not symmetric"),
        ({"covariance": min}, "np.vectorize"),
        ({"covariance": lambda s, t: np.eye(3)}, "neither one value"),
        ({"mean": lambda t: t[:3]}, "one value for each time"),
        ({"mean": lambda t: np.nan}, "mean is not finite"),
        ({"mean": 0}, "mean must be a function"),
        ({"n": 0}, "n must be at least 1"),
        ({"n": 1e3}, "whole number"),
        ({"domain": (1, 0)}, "low below high"),
        ({"design": 0.25}, "design such as"),
        ({"design": Outside()}, "Outside.draw must return times in"),
        ({"signal_to_noise": 0}, "signal_to_noise must be positive"),
        ({"signal_to_noise": 2, "noise_variance": 1}, "leave the other None"),
    ],
)
def test_bad_scenarios(fields, message):
    with pytest.raises((TypeError, ValueError), match=message):
        study.Scenario(**{"covariance": np.minimum} | fields).sample(0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: study.Windows(3), "at most 1"),
        (lambda: study.Windows((0.5, 0.2)), "range of widths"),
        (lambda: study.Windows(visits=1), "Lower min_visits"),
        (lambda: study.RegularGrid(4, 5), "do not fit"),
        (lambda: study.HeavyTailed(2), "above 2"),
        (lambda: study.Skewed(0), "not 0"),
        (lambda: study.paper_scenario("gamma5"), "one of 'gamma1'"),
        (lambda: study.growth_scenario(200), "size as n="),
    ],
)
def test_bad_parts(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
