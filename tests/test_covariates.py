"""Covariates from end to end: every procedure uses them, and every result follows each subject."""

import attrs
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import snipmod as sm
from snipmod.data.sample import Sample
from snipmod.means.effects import first_effects
from snipmod.sklearn import Scores, as_rows
from snipmod.study import Groups, Numeric, Scenario

T = np.linspace(0.05, 0.95, 10)
A, B = {"arm": "a"}, {"arm": "b"}
TRUTH = Scenario(
    mean=lambda t: np.sin(5 * t),
    covariance=lambda s, t: 0.2 * np.exp(-((s - t) ** 2)),
    n=120,
    covariates={"arm": Groups({"a": lambda t: 3 * t**2, "b": 0}), "dose": Numeric(0.5)},
)
DATA, FRESH = TRUTH.sample(0), TRUTH.sample(1)
SMALL = sm.Estimator(sm.Legendre(2), sm.Prior(sm.Ridge(1.0)), loss=sm.Gaussian())


@pytest.fixture(scope="module")
def fit():
    return SMALL.fit(DATA)


@pytest.fixture(scope="module")
def posterior(fit):
    return fit.posterior(draws=400, chains=2)


def table(data):
    each = {"subject": data.subjects, **data.covariates}
    columns = {name: column.repeat(data.counts) for name, column in each.items()}
    return pd.DataFrame(columns | {"time": data.times, "value": data.values})


def given(data, i):
    return {name: column[i] for name, column in data.covariates.items()}


def error(fit, data=FRESH):
    """The mean squared error of some subjects' own means."""
    each = [given(data, i) for i in range(30)]
    return np.mean([np.square(fit.mean(T, x) - TRUTH.mean(T, x)) for x in each])


@attrs.frozen
class Wrapping(sm.Procedure):
    size: int = 2

    def fit(self, data):
        return sm.Estimator(sm.Legendre(self.size)).fit(data)


class Ignoring(sm.Procedure):
    def fit(self, data):
        return SMALL.fit(data.with_covariates([]))


class Quintic(sm.MeanEstimator):
    def fit_curve(self, data):
        return np.polynomial.Polynomial.fit(data.times, data.values, 5)


@pytest.mark.parametrize(
    "procedure",
    [
        sm.presets.default(),
        sm.presets.lwz(),
        attrs.evolve(SMALL, mean=TRUTH.mean),
        attrs.evolve(SMALL, mean=Quintic()),
        sm.Search(SMALL, {"basis.size": [1, 2]}, by=sm.CrossValidation()),
        sm.Average([SMALL, attrs.evolve(SMALL, mean=sm.GLSMean())], folds=2),
        sm.baselines.PACE(),
        Wrapping(),
        sm.Search(Wrapping(), {"size": [1, 2]}, by=sm.CrossValidation(2)),
        sm.Estimator(sm.Eigenbasis(Wrapping(), 2)),
    ],
    ids=lambda procedure: type(procedure).__name__,
)
def test_every_procedure_finds_the_effects_and_the_covariance_of_what_is_left(procedure):
    fit = procedure.fit(DATA)
    assert error(fit) < 0.05  # ignoring them gives 0.7
    assert fit.variance(T).mean() == pytest.approx(0.2, abs=0.07)
    assert fit.contrast(T, A, B).std.max() < 0.3


def test_a_mean_alone():
    assert error(sm.GLSMean().fit(DATA)) < 0.05


def test_a_procedure_that_cannot_use_them_says_so():
    with pytest.raises(ValueError, match="from_functions cannot use covariates.*'arm', 'dose'"):
        sm.Fit.from_functions(DATA, np.sin, np.minimum.outer, 0.1)
    for procedure in Ignoring(), sm.Average([Ignoring(), SMALL]):
        with pytest.raises(ValueError, match="Ignoring cannot use covariates"):
            procedure.fit(DATA)


def test_the_mean_averages_over_what_is_not_given(fit):
    means = [fit.mean(T, given(DATA, i)) for i in range(len(DATA))]
    assert fit.mean(T) == pytest.approx(np.mean(means, axis=0))
    as_a = [fit.mean(T, given(DATA, i) | A) for i in range(len(DATA))]
    assert fit.mean(T, A) == pytest.approx(np.mean(as_a, axis=0))
    assert fit.mean_frame(T, given=A)["mean"] == pytest.approx(fit.mean(T, A))
    assert fit.draw(T, 2, 0, given=A) - fit.draw(T, 2, 0) == pytest.approx(
        np.tile(fit.contrast(T, A), (2, 1))
    )


def test_results_use_each_subjects_own_mean(fit):
    predicted, densities, pca = fit.predict(FRESH, T), fit.log_likelihood(FRESH), fit.fpca(2)
    scores, z = pca.scores(FRESH), fit.z_scores(FRESH, marginal=True)
    for i in range(4):
        (_, t, y), x = FRESH[i], given(FRESH, i)
        S, r = fit.covariance(t) + fit.noise_variance * np.eye(len(t)), y - fit.mean(t, x)
        alpha = np.linalg.solve(S, r)
        assert predicted.mean[i] == pytest.approx(fit.mean(T, x) + fit.covariance(T, t) @ alpha)
        assert densities[i] == pytest.approx(multivariate_normal(cov=S).logpdf(r))
        assert scores[i] == pytest.approx(pca.eigenvalues * (alpha @ pca.eigenfunctions(t)))
        assert z[FRESH.offsets[i] : FRESH.offsets[i + 1]] == pytest.approx(r / S.diagonal() ** 0.5)
        assert fit.centiles([0], 0.5, FRESH).values[i, 0] == pytest.approx(fit.mean([0], x))
        assert fit.centiles(T, 0.5, given=x).values[:, 0] == pytest.approx(fit.mean(T, x))
    assert np.array_equal(predicted.to_frame()["dose"], FRESH.covariates["dose"].repeat(len(T)))
    assert np.array_equal(pca.score_frame(FRESH)["arm"], FRESH.covariates["arm"])
    lower, upper = fit.covariance_bounds([0.8], [0.8])
    assert lower < 0.2 < upper < 0.5


def test_order_labels_and_units_play_no_part(fit):
    frame = table(DATA).sample(frac=1, random_state=0)
    frame = frame.assign(arm=frame["arm"].map({"a": "z", "b": "y"}), a=1e9 - 1e6 * frame["dose"])
    other = SMALL.fit(sm.Snippets.from_frame(frame, domain=(0, 1), covariates=["arm", "a"]))
    first, second = fit.contrast(T, A | {"dose": 1}), other.contrast(T, {"arm": "z", "a": 999e6})
    assert second.estimate == pytest.approx(first.estimate, abs=1e-4)
    assert second.interval(0.9, True)[1] == pytest.approx(first.interval(0.9, True)[1], abs=1e-4)


def test_groups_that_are_seen_at_different_times_are_not_told_apart_by_the_mean():
    data = attrs.evolve(TRUTH, mean=lambda t: 10 * t, covariates={}).sample(2)
    late = data.times[data.offsets[:-1]] + np.random.default_rng(0).normal(0, 0.2, len(data)) > 0.4
    fit = sm.fit(data.with_covariates({"late": late}))
    lower, upper = fit.contrast(T, {"late": True}, {"late": False}).interval(0.99, True)
    assert ((lower < 0) & (upper > 0) & (upper < 1)).all()  # the raw gap is 3


def test_no_effect_is_shrunk_and_a_small_group_has_wide_limits():
    sites = np.array(["rare"] * 2 + list("abcdef") * 20)[:120]
    fit = SMALL.fit(DATA.with_covariates({**DATA.covariates, "site": sites}))
    rare, common = (fit.contrast(T, {"site": site}) for site in ("rare", "a"))
    assert (np.abs(rare.estimate) < 2 * rare.std).all()
    assert (rare.std > 2 * common.std).all()
    assert rare.df < common.df
    assert fit.contrast(T, {"dose": 1}, {"dose": 0}).estimate.mean() == pytest.approx(0.5, abs=0.1)
    assert "arm: b less a" in fit.summary()
    assert "pooled" not in fit.summary()


def test_errors_of_the_effects_do_not_pass_for_variance_where_there_is_little():
    fanning = attrs.evolve(
        TRUTH,
        mean=np.zeros_like,
        covariance=lambda s, t: (s * t) ** 2 * np.exp(-abs(s - t)),
        design=sm.study.Windows(0.9),
        noise_variance=1e-4,
        n=50,
        covariates={"arm": Groups({"a": lambda t: 2 * t**2, "b": 0, "c": 0})},
    )
    errors = []
    for seed in range(6):
        sample = Sample.of(fanning.sample(seed))
        effects, codes = (
            first_effects(sample, None, False, None).effects,
            sample.units.coding.terms[0].codes,
        )
        errors.append(sample.units.scale * np.abs(effects.curves(np.array([0.03]), codes)).max())
    assert np.mean(errors) < 0.1  # 0.2 under a constant working variance


def test_a_periodic_fit_has_periodic_effects():
    fit = attrs.evolve(SMALL, mean=sm.GLSMean(periodic=True))
    waves = attrs.evolve(TRUTH, mean=np.zeros_like, covariates={"x": Numeric(lambda t: t)})
    start, end = fit.fit(waves.sample(0)).mean([0, 1], {"x": 2})
    assert start == pytest.approx(end)


def test_contrasts(fit):
    contrast, truth = fit.contrast(T, A, B), 3 * T**2
    assert contrast.estimate == pytest.approx(fit.mean(T, A) - fit.mean(T, B))
    frame = contrast.to_frame()
    assert (frame["simultaneous_lower"] < np.minimum(frame["lower"], truth)).all()
    assert (frame["simultaneous_upper"] > np.maximum(frame["upper"], truth)).all()
    covariance = contrast._root @ contrast._root.T
    curves = np.random.default_rng(1).multivariate_normal(contrast.center, covariance, 5000)
    lower, upper = contrast.interval(0.8, simultaneous=True)
    assert ((lower < curves) & (curves < upper)).all(axis=1).mean() == pytest.approx(0.8, abs=0.03)
    assert not np.any(fit.contrast(T, A, A).interval(simultaneous=True))
    assert "arm = a against arm = b" in repr(contrast)


def test_the_posterior_agrees_with_the_contrast(fit, posterior):
    draws, contrast = posterior.contrast(T, A, B), fit.contrast(T, A, B)
    assert draws == pytest.approx(posterior.mean(T, A) - posterior.mean(T, B))
    assert (np.abs(draws.mean(axis=0) - contrast.center) < 0.4 * contrast.std).all()
    assert draws.std(axis=0) == pytest.approx(contrast.std, rel=0.3)
    assert posterior.log_likelihood()[7] == pytest.approx(posterior[7].log_likelihood(DATA))
    predicted = posterior[::20].predict(FRESH, T)
    assert np.abs(predicted.mean - fit.predict(FRESH, T).mean).mean() < 0.15
    simulated = posterior.simulate(FRESH)
    assert simulated.covariates == FRESH.covariates
    assert fit.z_scores(simulated, marginal=True).std() == pytest.approx(1, abs=0.25)


def test_other_draws():
    assert sm.fit(DATA).prior(draws=50).contrast(T, A, B).std(axis=0).min() > 0.3
    refits = Wrapping().fit(DATA).bootstrap(10).contrast(T, A, B)
    assert refits.mean(axis=0) == pytest.approx(3 * T**2, abs=0.5)
    assert refits.std(axis=0).min() > 0.02


def test_dask_gives_the_same_fit():
    frame, estimator = table(DATA).sample(frac=1, random_state=0), sm.Estimator(sm.Legendre(2))
    frame = frame.reset_index(drop=True).astype({"arm": "category"})
    options = {"domain": (0, 1), "covariates": ["dose", "arm"]}
    spread = estimator.fit(sm.Snippets.from_frame(dd.from_pandas(frame, npartitions=3), **options))
    whole = estimator.fit(DATA)
    assert spread.predict(FRESH, T).mean == pytest.approx(whole.predict(FRESH, T).mean, abs=1e-6)
    assert spread.contrast(T, A, B).std == pytest.approx(whole.contrast(T, A, B).std)
    frame.loc[5, "dose"] = 9
    with pytest.raises(ValueError, match=f"'dose' varies within subject {frame.subject[5]}"):
        sm.Snippets.from_frame(dd.from_pandas(frame, npartitions=3), **options)


def test_comparisons_and_searches_survive_a_level_that_a_fold_lacks():
    data = DATA.with_covariates({**DATA.covariates, "rare": np.arange(120) == 0})
    search = sm.Search(Wrapping(), {"size": [1, 2]}, by=sm.CrossValidation(2))
    assert error(search.fit(data)) < 0.05
    plain, adjusted = (sm.compare({"x": SMALL}, x, 2) for x in (data.with_covariates([]), data))
    assert adjusted.elpd["x"] > plain.elpd["x"] + 40


def test_scores_and_studies(fit):
    scores = Scores(SMALL, 2).fit(as_rows(DATA))
    mixed = np.append(as_rows(FRESH)[:2], as_rows(DATA)[:1])
    expected = np.vstack([fit.fpca(2).scores(FRESH)[:2], fit.fpca(2).scores(DATA)[:1]])
    assert scores.transform(mixed) == pytest.approx(expected)
    plain = attrs.evolve(TRUTH, covariates={}).sample(0)
    shifts = [TRUTH.mean(t, given(DATA, i)) - TRUTH.mean(t) for i, (_, t, _) in enumerate(DATA)]
    assert DATA.values - plain.values == pytest.approx(np.concatenate(shifts))
    (record,) = sm.study.run({"x": SMALL}, {"y": TRUTH}, replicates=1).records
    assert record.covariance < 0.02


def test_the_data_warnings_allow_for_the_effects():
    apart = {"arm": Groups({"a": 100, "b": 0}, shares=[1, 20])}
    data = attrs.evolve(TRUTH, covariates=apart).sample(0)
    with pytest.warns(sm.DataWarning, match="out of line"):
        SMALL.fit(data.with_covariates([]))
    assert "wild" not in SMALL.fit(data).summary()


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"twice": 2 * DATA.covariates["dose"]}, "'dose' is collinear with 'twice'"),
        ({"is_a": DATA.covariates["arm"] == "a"}, "'arm' is collinear with 'is_a'"),
        ({"id": DATA.subjects.astype(str)}, "'id' has 120 levels"),
        ({"pair": (DATA.subjects % 70).astype(str)}, "'pair' has 70 levels.*only 120 subjects"),
    ],
)
def test_covariates_that_cannot_be_fitted(more, message):
    with pytest.raises(ValueError, match=message):
        SMALL.fit(DATA.with_covariates({**DATA.covariates, **more}))


def test_constant_and_nearly_collinear_covariates_get_a_warning():
    with pytest.warns(sm.DataWarning, match="is constant"):
        fit = SMALL.fit(DATA.with_covariates({"arm": ["a"] * 120, "x": np.full(120, 0.1)}))
    assert fit.mean(T, A) == pytest.approx(SMALL.fit(DATA.with_covariates([])).mean(T))
    near = DATA.covariates["dose"] + np.random.default_rng(0).normal(0, 0.02, 120)
    with pytest.warns(sm.DataWarning, match="nearly or partly collinear"):
        fit = SMALL.fit(DATA.with_covariates({**DATA.covariates, "near": near}))
    assert fit.contrast(T, {"dose": 1, "near": 1}).estimate == pytest.approx([0.5] * 10, abs=0.15)


def test_values_that_the_fit_does_not_know(fit):
    two = FRESH.take([3, 5])
    with pytest.raises(ValueError, match="'arm' has the level 'c' for subject 5"):
        fit.predict(two.with_covariates({"arm": ["a", "c"], "dose": [0, 1]}), T)
    with pytest.raises(ValueError, match="'dose', which these data lack for subject 3, 5"):
        fit.log_likelihood(two.with_covariates("arm"))
    with pytest.raises(ValueError, match="no covariate 'Arm'.*Did you mean 'arm'"):
        fit.mean(T, {"Arm": "a"})
    with pytest.raises(TypeError, match="'dose' was a number in the fit, but is 'high'"):
        fit.mean(T, {"dose": "high"})
    with pytest.raises(ValueError, match="one value for the covariate 'dose'"):
        fit.mean(T, {"dose": np.nan})
    with pytest.raises(ValueError, match="Centiles differ by the covariate 'dose'"):
        fit.centiles(T, given=A)
    with pytest.raises(ValueError, match="the fit has none"):
        SMALL.fit(DATA.with_covariates([])).contrast(T, A, B)
