import attrs
import numpy as np
import pytest
from scipy import stats

import snipmod as sm
from snipmod import study, theory

FLAT = study.Scenario(covariance=lambda s, t: 1, design=study.Windows(0.5, 2, 2))


@attrs.frozen
class Offset:
    """Errs by exactly n^slope in square, and fails on a share of the data sets."""

    slope: float
    failing: float = 0.0

    def fit(self, data):
        if data.times[0] * 1000 % 1 < self.failing:
            raise RuntimeError("unlucky")
        return Constant(len(data) ** (self.slope / 2))


@attrs.frozen
class Constant:
    level: float

    def mean(self, t):
        return np.full(len(t), self.level)


def simulated(rng, n=(10, 100, 300), sd=(1.5, 0.5, 0.2), replicates=4):
    records = [
        study.Record(str(k), "e", i, 0, mean=k**-0.7 * rng.lognormal(0, s))
        for k, s in zip(n, sd, strict=True)
        for i in range(replicates)
    ]
    return study.Results(tuple(records), {str(k): SCENARIOS[k] for k in n})


SCENARIOS = {n: attrs.evolve(FLAT, n=n) for n in (10, 100, 300)}


def test_an_exact_power_is_found():
    rate = theory.check_rate(Offset(-0.6), FLAT, [100, 10, 30], 2, measure="mean")
    assert rate.interval == pytest.approx((-0.6, -0.6))
    np.testing.assert_allclose(rate.errors, np.array([10, 30, 100]) ** -0.6)
    assert [rate.attains(-0.6), rate.misses(-0.6)] == [True, False]
    assert [rate.attains(-0.8), rate.misses(-0.8)] == [False, True]
    assert "slope -0.60" in repr(rate)


def test_with_two_sizes_the_interval_is_welchs():
    results = simulated(np.random.default_rng(0), (10, 100), (1, 0.3))
    small, large = np.log([r.mean for r in results.records]).reshape(2, -1)
    welch = stats.ttest_ind(large, small, equal_var=False).confidence_interval(0.9)
    assert theory.Rate.of(results, "mean", 0.9).interval == pytest.approx(
        np.divide(welch, np.log(10))
    )


def test_the_interval_covers_at_its_level_with_unequal_spreads():
    rng = np.random.default_rng(1)
    low, high = np.array(
        [theory.Rate.of(simulated(rng), "mean", 0.8).interval for _ in range(1000)]
    ).T
    assert np.mean((low < -0.7) & (high > -0.7)) == pytest.approx(0.8, abs=0.04)


def test_a_wide_interval_proves_nothing():
    rate = theory.Rate.of(simulated(np.random.default_rng(0), replicates=2), "mean", 0.999)
    assert not rate.attains(-0.7)
    assert not rate.misses(-0.7)


def test_a_function_of_n_tunes_each_fit():
    rate = theory.check_rate(lambda n: Offset(-n / 10), FLAT, [10, 20], 2, measure="mean")
    np.testing.assert_allclose(rate.errors, [10**-1, 20**-2])


def test_failures_are_counted_and_forfeit_the_claim():
    with pytest.warns(sm.SnipmodWarning, match="of 40 fits failed.*unlucky"):
        rate = theory.check_rate(Offset(-1, failing=0.3), FLAT, [10, 20], measure="mean")
    assert rate.slope == pytest.approx(-1)
    assert not rate.attains(-1)
    assert "failed" in repr(rate)
    with pytest.raises(ValueError, match="two fits at each n.*unlucky"):
        theory.check_rate(Offset(-1, failing=1), FLAT, [10, 20], 2, measure="mean")


def test_the_plot_shows_the_errors_and_the_guide():
    plt = pytest.importorskip("matplotlib.pyplot")
    rate = theory.check_rate(Offset(-0.5), FLAT, [10, 1000], 2, measure="mean")
    ax = rate.plot(slope=-1)
    points, *_, guide = ax.lines
    np.testing.assert_allclose(np.asarray(points.get_ydata(), float), rate.errors)
    np.testing.assert_allclose(guide.get_ydata(), rate.errors[0] * np.array([1, 0.01]))
    assert rate.plot(ax=ax) is ax
    plt.close(ax.figure)


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="Give measure='mean'"):
        theory.check_rate(Offset(-1), FLAT, [10, 20], 2)
    with pytest.raises(ValueError, match="2 or more numbers"):
        theory.check_rate(Offset(-1), FLAT, [10])
    with pytest.raises(ValueError, match="replicates must be at least 2"):
        theory.check_rate(Offset(-1), FLAT, replicates=1)
    with pytest.raises(ValueError, match="negative slope"):
        theory.check_rate(Offset(-1), FLAT, [10, 20], 2, measure="mean").attains(0.8)
    with pytest.raises(ValueError, match="one estimator"):
        theory.Rate.of(study.run([Offset(-1), Offset(-2)], SCENARIOS, 2), "mean")
