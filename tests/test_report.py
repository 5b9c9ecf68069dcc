import io
import re

import attrs
import numpy as np
import pytest

import snipmod as sm
from snipmod import study

TRUTH = study.Scenario(
    mean=lambda t: 50 + 3 * np.sin(t / 3),
    covariance=lambda s, t: 4 * np.exp(-(((s - t) / 5) ** 2) / 2),
    noise_variance=0.5,
    domain=(10, 20),
    n=300,
)
MODEL = sm.Estimator(sm.Legendre(4), sm.Prior(sm.Ridge(1.0)), loss=sm.Gaussian(), mean=sm.GLSMean())


def sample(seed=1, **changes):
    return attrs.evolve(TRUTH, **changes).sample(seed)


def plus(data, shift):
    return attrs.evolve(data, values=data.values + shift)


def entries(data):
    return data.times[data.offsets[:-1]].repeat(data.counts)


def exact(data):
    return sm.Fit.from_functions(data, TRUTH.mean, TRUTH.covariance, TRUTH.noise_variance)


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(sample(0))


FAULTS = {
    "mean": lambda data: plus(data, np.sin(2 * data.times)),
    "outliers": lambda data: plus(data, 9.0 * (np.arange(len(data.times)) % 500 == 7)),
    "tails": lambda data: sample(process=study.HeavyTailed(6)),
    "calibration": lambda data: sample(noise_variance=1.2),
    "cohort": lambda data: plus(data, 0.6 * (entries(data) - 14)),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_in_new_subjects_fails_its_own_check(fit, name):
    report = fit.check(FAULTS[name](sample()))
    assert report.failed == (name,)
    assert report.verdicts[name].advice in " ".join(repr(report).split())
    assert "FAILED" in report._repr_html_()


def test_sound_data_seldom_fail(fit):
    designs = study.Windows(0.25), study.RegularGrid(15, 5), study.Dense(0.4, 12)
    sets = [sample(seed, n=80, design=designs[seed % 3]) for seed in range(1, 31)]
    assert sum(bool(fit.check(data).failed) for data in sets) <= 3
    assert fit.check(sample(0)).failed == ()


@pytest.mark.parametrize("model", [MODEL, sm.presets.lwz()])
def test_a_cohort_effect_is_found_though_the_mean_has_absorbed_it(model):
    data = FAULTS["cohort"](sample())
    report = model.fit(data).check(data)
    assert "cohort" in report.failed
    assert "mean" not in report.failed
    slope = float(report.verdicts["cohort"].statement.split("goes with ")[1].split()[0])
    assert slope == pytest.approx(0.6, abs=0.2)


@pytest.mark.parametrize("design", [study.RegularGrid(5, 5), study.Waves([0, 0.1, 0.2], cohorts=2)])
def test_cohorts_that_cannot_be_compared_are_not(fit, design):
    assert fit.check(sample(design=design)).verdicts["cohort"].outcome == "untested"


def test_the_outlier_is_named_and_not_the_visit_after_it(fit):
    data = sample(design=study.RegularGrid(15, 5))
    report = fit.check(plus(data, 7.0 * (np.arange(len(data.times)) == 10)))
    assert np.flatnonzero(report.outlying).tolist() == [10]
    ((subject, time, value),) = report.outliers
    assert (subject, time, value) == pytest.approx((2, data.times[10], data.values[10] + 7))


def test_replicates_in_order_of_value_are_no_pattern():
    rng, times = np.random.default_rng(0), np.repeat([12.0, 14.0, 16.0], 3)
    values = exact(sample()).draw(times, 300, rng, noise=True)
    data = sm.Snippets.from_lists([times] * 300, values, domain=(10, 20))
    assert exact(data).check(data).failed == ()


def test_a_loaded_fit_gives_the_same_report(fit):
    fit.save(file := io.BytesIO())
    data = FAULTS["calibration"](None)
    assert repr(sm.load(io.BytesIO(file.getvalue())).check(data)) == repr(fit.check(data))


@pytest.mark.parametrize("visits", [1, 2, 1100])
def test_one_subject_is_too_few_to_judge_a_mean(fit, visits):
    t = np.linspace(12, 14, visits)
    report = fit.check(sm.Snippets.from_lists([t], fit.draw(t, 1, seed=0, noise=True)))
    assert report.failed == ()
    assert report.verdicts["mean"].outcome == "untested"


def numbers(statement):
    return [float(x) for x in re.findall(r"(?:of|is|and) (\d+\.\d+)", statement)]


def test_noise_that_changes_with_time_is_found_and_measured():
    """On average it is that of the fit."""
    data = sample(noise_variance=0)
    noise = np.random.default_rng(0).normal(0, 0.12 * (data.times - 9.5))
    report = exact(data).check(data := plus(data, noise))
    verdict = report.verdicts["calibration"]
    assert "the noise changes with time" in verdict.advice
    later = data.times > entries(data)
    z, t = report.fit.z_scores(data)[later], data.times[later]
    ends = z[t <= np.quantile(t, 0.2)], z[t > np.quantile(t, 0.8)]
    assert numbers(verdict.statement) == pytest.approx([np.std(end) for end in ends], abs=0.05)


def test_changing_noise_is_found_though_the_covariance_has_absorbed_it():
    def covariance(s, t):
        s, t = s[:, None], t[None]
        return 4 + np.sqrt((s - 10) * (t - 10)) / 10 * np.exp(-np.abs(s - t) / 0.1)

    data = sample(design=study.RegularGrid(11, 5), covariance=lambda s, t: 4, noise_variance=0.05)
    data = plus(data, np.random.default_rng(0).normal(0, np.sqrt((data.times - 10) / 10)))
    report = sm.Fit.from_functions(data, TRUTH.mean, covariance, 0.05).check(data)
    assert report.failed == ("calibration",)
    early, late, fitted = numbers(report.verdicts["calibration"].statement)
    assert (early, late, fitted) == pytest.approx((0.25, 0.85, 0.05), abs=0.06)


@pytest.mark.parametrize("coded", [lambda wide: np.where(wide, "b", "a"), lambda wide: 1.0 * wide])
def test_a_group_with_more_variance_is_named(coded):
    data, wide = sample(), np.arange(300) < 45
    errors = (data.values - TRUTH.mean(data.times)) * wide.repeat(data.counts)
    equal, unequal = (plus(data, k * errors).with_covariates({"g": coded(wide)}) for k in (0, 1))
    assert MODEL.fit(equal).check(equal).failed == ()
    verdict = MODEL.fit(unequal).check(unequal).verdicts["calibration"]
    assert "unequal variances" in verdict.advice
    assert re.search(r"at g (= a|0), and of \S+ at g (= b|1)\.", verdict.statement)
    narrow, broad = numbers(verdict.statement)
    assert broad / narrow == pytest.approx(2, rel=0.25)


def with_dropout(seed):
    """Subjects leave after their first value that is above the mean by half an sd."""
    data = sample(seed, design=study.RegularGrid(6, 6), n=400)
    y = data.values.reshape(-1, 6)
    left = np.maximum.accumulate(y > TRUTH.mean(data.times[:6]) + 1, axis=1)
    return data.select(np.c_[np.ones(400, bool), ~left[:, :-1]].ravel())


def test_dropout_at_random_fails_a_biased_mean_and_not_a_right_one():
    data = with_dropout(0)
    assert exact(data).check(data).failed == ()
    right, biased = sm.fit(data), attrs.evolve(MODEL, mean=sm.PenalizedMean()).fit(data)
    assert right.mean([20]) == pytest.approx(TRUTH.mean(20), abs=0.35)
    assert "mean" not in right.check(data).failed
    assert "mean misfit" not in right.summary()
    assert biased.mean([20]) < TRUTH.mean(20) - 0.7
    assert "seen again" in biased.check(data).verdicts["mean"].advice


def test_a_wrong_mean_is_still_warned_of_under_dropout():
    wrong = attrs.evolve(MODEL, mean=lambda t: TRUTH.mean(t) + 3 * (t == 14))
    with pytest.warns(sm.DataWarning, match="Mean misfit.* near time 14"):
        wrong.fit(with_dropout(0))


def test_what_a_cluster_shares_is_no_fault_of_the_mean():
    failures = []
    for seed in range(8):
        data, clusters = sample(seed, covariance=lambda s, t: 1), np.arange(300) % 12
        data = plus(
            data, np.random.default_rng(seed).normal(0, 2, 12)[clusters].repeat(data.counts)
        )
        fit = sm.Fit.from_functions(data, TRUTH.mean, lambda s, t: 5 + 0 * np.outer(s, t), 0.5)
        failures.append([bool(fit.check(data.with_clusters(c)).failed) for c in (None, clusters)])
    ignored, respected = np.sum(failures, axis=0)
    assert respected <= 1 < 5 <= ignored
    few = fit.check(data.with_clusters(clusters % 3)).verdicts
    assert all("clusters" in few[name].statement for name in ("mean", "tails", "calibration"))


def test_the_degrees_of_freedom_that_effects_take_are_no_miscalibration():
    def described(seed, n):
        x = np.random.default_rng(seed).normal(size=(6, n))
        return sample(seed, n=n).with_covariates(dict(zip("abcdef", x, strict=True)))

    failures = 0
    for seed in range(6):
        fit = MODEL.fit(own := described(seed, 30))
        failures += sum("calibration" in fit.check(d).failed for d in (own, described(9, 200)))
    assert failures <= 1
