"""Standard errors, tests and tables of effects, against the textbook's closed forms."""

import io

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.regression.mixed_linear_model import MixedLM

import snipmod as sm
from snipmod.means import sandwich

A, B = {"arm": "a"}, {"arm": "b"}
MODEL = sm.Estimator(sm.Legendre(2), loss=sm.Gaussian(), mean=sm.GLSMean())
TWO, FOUR = np.array([0.0, 10]), np.arange(4.0)


def trial(n, t, treated, effect=0.0, seed=0, cluster=None):
    rng = np.random.default_rng(seed)
    y = (
        rng.normal(size=(n, 1))
        + 0.5 * rng.normal(size=(n, len(t)))
        + np.outer(treated, effect + 0 * t)
    )
    if cluster is not None:
        y += rng.normal(size=(cluster.max() + 1, len(t)))[cluster]
    covariates = {"arm": np.where(treated, "b", "a")}
    return y, sm.Snippets.from_wide(y, t, covariates=covariates, cluster=cluster)


def test_two_waves_give_the_t_interval():
    treated = np.arange(24) % 2 == 1
    y, data = trial(24, TWO, treated, 1.0)
    contrast, plain = MODEL.fit(data).contrast(TWO, B, A), stats.ttest_ind(y[treated], y[~treated])
    assert contrast.df == pytest.approx(22, abs=0.5)
    assert np.array(contrast.interval(0.95)) == pytest.approx(
        np.array(plain.confidence_interval()), abs=0.01
    )


def test_the_change_over_two_waves_gives_the_t_test_and_the_slope():
    treated = np.arange(30) % 2 == 1
    y, data = trial(30, TWO, treated, 0.05 * TWO)
    change, fit = np.diff(y).ravel(), MODEL.fit(data)
    plain, test = stats.ttest_ind(change[treated], change[~treated]), fit.test("arm", "shape")
    assert (test.statistic, test.p_value) == pytest.approx(
        (plain.statistic**2, plain.pvalue), rel=0.02
    )
    velocity = fit.contrast([3], B, A, derivative=1)
    limits = np.array(plain.confidence_interval(0.9)) / 10
    assert np.ravel(velocity.interval()) == pytest.approx(limits, abs=5e-4)
    assert "in velocity" in repr(velocity)


def test_four_waves_give_hotellings_test():
    treated = np.arange(60) % 2 == 1
    y, data = trial(60, FOUR, treated, np.array([0, 0.5, 0, 0.4]))
    gap = y[treated].mean(axis=0) - y[~treated].mean(axis=0)
    square = gap @ np.linalg.solve((np.cov(y[treated].T) + np.cov(y[~treated].T)) / 30, gap)
    test = MODEL.fit(data).test("arm")
    assert test.df == pytest.approx((4, 55), abs=3)
    assert test.statistic == pytest.approx(square * 55 / (58 * 4), rel=0.05)
    assert "F(4, 5" in repr(test)


def test_unequal_variances_give_welchs_error_and_degrees_of_freedom():
    treated = np.arange(120) < 30
    y, _ = trial(120, TWO, treated)
    y[treated] *= 3
    data = sm.Snippets.from_wide(y, TWO, covariates={"arm": np.where(treated, "b", "a")})
    a, b = y[treated], y[~treated]
    welch = np.hypot(stats.sem(a), stats.sem(b))
    contrast, plain = MODEL.fit(data).contrast(TWO, B, A), stats.ttest_ind(a, b, equal_var=False)
    assert contrast.std == pytest.approx(welch, rel=0.02)
    assert contrast.df == pytest.approx(plain.df.mean(), rel=0.15)


@pytest.mark.parametrize("within", [False, True])
def test_equal_clusters_give_the_t_interval_of_their_means(within):
    cluster = np.arange(120) // 10
    treated = (np.arange(120) if within else cluster) % 2 == 1
    y, data = trial(120, TWO, treated, 1.0, cluster=cluster)
    means = [
        y[each].reshape(12 if within else 6, -1, 2).mean(axis=1) for each in (treated, ~treated)
    ]
    plain = (stats.ttest_rel if within else stats.ttest_ind)(*means)
    fit = MODEL.fit(data)
    found = np.array(fit.contrast(TWO, B, A).interval(0.95))
    assert found == pytest.approx(np.array(plain.confidence_interval()), abs=0.02)
    of_clusters = y.reshape(12, 10, 2).mean(axis=1)
    if within:
        limits = np.array(stats.ttest_1samp(of_clusters, 0).confidence_interval(0.9))
        assert np.array(fit.mean_band(TWO)) == pytest.approx(limits, abs=0.02)


def test_very_many_clusters_need_no_leverages_of_their_own(monkeypatch):
    cluster = np.arange(400) // 2
    _, data = trial(400, FOUR, cluster % 2 == 1, cluster=cluster)
    exact = MODEL.fit(data).contrast(FOUR, B, A).std
    monkeypatch.setattr(sandwich, "_KEPT", 0)
    assert MODEL.fit(data).contrast(FOUR, B, A).std == pytest.approx(exact, rel=0.01)
    assert (MODEL.fit(data.with_clusters(None)).contrast(FOUR, B, A).std < 0.9 * exact).all()


def test_clusters_on_dask_give_the_same_errors_and_tests():
    cluster = np.arange(90) % 10
    _, data = trial(90, FOUR, cluster % 2 == 1, cluster=cluster)
    columns = {"subject": data.subjects, "arm": data.covariates["arm"], "site": cluster}
    frame = pd.DataFrame({name: x.repeat(4) for name, x in columns.items()})
    frame = dd.from_pandas(frame.assign(time=data.times, value=data.values), npartitions=3)
    spread = MODEL.fit(sm.Snippets.from_frame(frame, covariates="arm", cluster="site"))
    found, expected = (x.effect_frame(FOUR, backend="pandas") for x in (spread, MODEL.fit(data)))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-4)


def test_the_only_subject_of_a_group_has_the_error_of_one_subject():
    y, data = trial(200, TWO, np.arange(200) == 0)
    std = MODEL.fit(data).contrast(TWO, B, A).std
    assert std == pytest.approx(y[1:].std(axis=0), rel=0.1)


def test_an_arm_of_one_cluster_gets_a_warning():
    cluster = np.arange(40) // 10
    with pytest.warns(sm.DataWarning, match="'arm' has levels that lie in a single cluster: 'b'"):
        MODEL.fit(trial(40, TWO, cluster == 0, cluster=cluster)[1])


def test_the_posterior_says_that_it_ignores_clusters():
    cluster = np.arange(20) // 2
    fit = sm.Estimator(sm.Legendre(1), sm.Prior(sm.Ridge(1.0)), loss=sm.Gaussian()).fit(
        trial(20, TWO, cluster % 2 == 1, cluster=cluster)[1]
    )
    with pytest.warns(sm.SnipmodWarning) as caught:
        assert "clusters" in fit.posterior(draws=4, chains=1).notes
    assert any("ignores their clusters" in str(each.message) for each in caught)


@pytest.fixture(scope="module")
def several():
    rng = np.random.default_rng(1)
    site, dose = np.array(list("xyz") * 20), 50 + 10 * rng.normal(size=60)
    y = rng.normal(size=(60, 1)) + 0.3 * rng.normal(size=(60, 4)) + np.outer(site == "z", FOUR)
    covariates = {"site": site, "dose": dose}
    return MODEL.fit(sm.Snippets.from_wide(y + dose[:, None] / 10, FOUR, covariates=covariates))


def test_the_table_has_each_contrast_with_its_limits_and_tests(several):
    table = several.effect_frame([1, 3], 0.95, {"site": "y"}, "pandas")
    assert table["level"].tolist() == ["per unit"] * 2 + list("xxzz")
    pairs = (
        ({"dose": 1}, {"dose": 0}),
        ({"site": "x"}, {"site": "y"}),
        ({"site": "z"}, {"site": "y"}),
    )
    each = pd.concat([several.contrast([1, 3], *pair).to_frame(0.95, "pandas") for pair in pairs])
    for name in "time", "estimate", "std", "lower", "upper":
        assert table[name].to_numpy() == pytest.approx(each[name].to_numpy())
    assert table["p_shape"][5] == several.test("site", "shape").p_value < 1e-9
    assert table["p_any"][0] < 0.001 < 0.05 < table["p_shape"][0]


def test_by_default_the_table_averages_over_the_domain(several):
    table, t = several.effect_frame(), np.linspace(0.0015, 2.9985, 1000)
    assert table["reference"].tolist() == ["", "x", "x"]
    average = several.contrast(t, {"site": "z"}, {"site": "x"}).estimate.mean()
    assert table["estimate"][2] == pytest.approx(average)


def test_a_saved_fit_keeps_its_table(several):
    several.save(file := io.BytesIO())
    loaded = sm.load(io.BytesIO(file.getvalue()))
    pd.testing.assert_frame_equal(*(x.effect_frame(backend="pandas") for x in (loaded, several)))


def test_arviz_gets_the_effects_and_draws_have_velocities(several):
    draws = several.bootstrap(4)
    effects = draws.to_arviz([1, 2]).posterior["effects"]
    pair = {"site": "z"}, {"site": "x"}
    assert effects.sel(effect="site: z less x")[0].values == pytest.approx(
        draws.contrast([1, 2], *pair)
    )
    slopes = np.diff(draws.contrast([1.499, 1.501], *pair)) / 0.002
    assert draws.contrast([1.5], *pair, derivative=1) == pytest.approx(slopes, rel=1e-4)


def test_refits_with_different_knots_are_saved_whole():
    y, data = trial(30, FOUR, np.arange(30) % 2 == 1)
    y[1:, 1] = np.nan
    data = sm.Snippets.from_wide(y, FOUR, covariates=data.covariates)
    draws = MODEL.fit(data).bootstrap(6)
    assert len({each.estimate.mean.effects.functions for each in draws}) == 2
    draws.save(file := io.BytesIO())
    loaded = sm.load(io.BytesIO(file.getvalue()))
    assert loaded.contrast(FOUR, B, A) == pytest.approx(draws.contrast(FOUR, B, A), abs=1e-8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.test("Site"), "Did you mean 'site'"),
        (lambda fit: fit.test("site", "slope"), 'part must be "any" or "shape"'),
        (lambda fit: fit.effect_frame(reference={"site": "w"}), "has not seen"),
        (lambda fit: fit.effect_frame(reference={"dose": 1}), "is an amount"),
        (lambda fit: fit.effect_frame(level=90), "level"),
        (lambda fit: fit.contrast([1], {"dose": 1}, derivative=3), "derivative must be"),
    ],
)
def test_what_makes_no_sense_is_refused(several, call, message):
    with pytest.raises(ValueError, match=message):
        call(several)


def test_many_small_levels_are_pooled_and_the_summary_says_so():
    rng, litter = np.random.default_rng(0), np.arange(90) // 3
    truth = 0.3 * rng.normal(size=30)
    y = truth[litter, None] + rng.normal(size=(90, 1)) + 0.3 * rng.normal(size=(90, 4))
    fit = MODEL.fit(sm.Snippets.from_wide(y, FOUR, covariates={"litter": litter.astype(str)}))
    found = np.array([fit.contrast(FOUR, {"litter": str(k)}).estimate.mean() for k in range(30)])
    plain = y.reshape(30, -1).mean(axis=1) - y.mean()
    assert np.std(found - truth) < 0.7 * np.std(plain - truth)
    assert "pooled" in fit.summary()


def test_the_mixed_model_crosses_time_with_the_covariates():
    treated = np.arange(40) % 2 == 1
    _, data = trial(40, FOUR, treated, 0.3 * FOUR)
    data = data.select(np.random.default_rng(0).random(160) < 0.8)
    t, x = data.times, (data.covariates["arm"] == "b").repeat(data.counts)
    X = np.column_stack([t**0, t, x, x * t])
    plain = MixedLM(data.values, X, data.subjects.repeat(data.counts)).fit()
    fit = sm.baselines.MixedModel(size=1, mean_size=2).fit(data)
    slope = fit.contrast([1], B, A, derivative=1)
    assert fit.mean([0], A) == pytest.approx(plain.fe_params[0], abs=1e-4)
    assert slope.estimate == pytest.approx(plain.fe_params[3], abs=1e-4)
    assert slope.std == pytest.approx(plain.bse_fe[3], rel=0.25)
    assert fit.noise_variance == pytest.approx(plain.scale, rel=1e-3)
