import datetime as dt
import io

import numpy as np
import pytest
from known_draws import mixed
from known_fits import HIGH, LOW, ROUGH, SCALE, SMOOTH, Formula, known, snippets

import snipmod as sm

T = np.array([LOW, LOW + 0.01, 13.7, 20, HIGH - 0.3, HIGH])


def loaded(fit):
    fit.save(file := io.BytesIO())
    return sm.load(io.BytesIO(file.getvalue()))


def conditional(fit, subject, cross, variance):
    """The shift and the sd of something with these covariances with the subject's curve."""
    S = fit.covariance(subject.times) + fit.noise_variance * np.eye(len(subject.times))
    solved = np.linalg.solve(S, cross)
    shift = (subject.values - fit.mean(subject.times)) @ solved
    return shift, np.sqrt(variance - (cross * solved).sum(axis=0))


@pytest.mark.parametrize("keep", [lambda fit: fit, loaded])
def test_the_derivatives_of_a_mean_are_exact_up_to_the_ends(keep):
    fit = keep(known(SMOOTH))
    assert fit.mean(T, derivative=1) == pytest.approx(np.cos(T), abs=1e-7)
    assert fit.mean(T, derivative=2) == pytest.approx(-np.sin(T), abs=1e-5)


def test_dates_give_change_per_day():
    data, start = snippets(), np.datetime64("2020-01-01")
    days = np.rint(10 * data.times).astype(int)
    labels, model = data.subjects.repeat(data.counts), sm.Estimator(sm.Legendre(3))
    dated, plain = (sm.Snippets.from_arrays(labels, t, data.values) for t in (start + days, days))
    t = np.array([150, 222])
    assert model.fit(dated).mean(start + t, derivative=1) == pytest.approx(
        model.fit(plain).mean(t, derivative=1)
    )
    assert "per day" in repr(model.fit(dated).peak_velocity())


@pytest.mark.parametrize("start", [np.datetime64("2020-01-01"), np.timedelta64(0, "D")])
def test_a_span_may_be_a_duration(start):
    data = snippets()
    times = start + np.rint(10 * data.times).astype("m8[D]")
    data = sm.Snippets.from_arrays(data.subjects.repeat(data.counts), times, data.values)
    fit = sm.Estimator(sm.Legendre(3)).fit(data)
    expected = fit.predict(data, times[:2], 1, span=31.5)
    for span in np.timedelta64(756, "h"), dt.timedelta(weeks=4.5):
        found = fit.predict(data, times[:2], 1, span)
        assert found.span == pytest.approx(31.5)
        assert np.array_equal(found.mean, expected.mean)
    with pytest.raises(ValueError, match="no fixed length.*span"):
        fit.predict(data, times[:2], 1, np.timedelta64(1, "M"))
    with pytest.raises(TypeError, match="times are numbers"):
        known(SMOOTH).predict(snippets(2), T, 1, dt.timedelta(2))


def test_a_kinked_mean_has_a_velocity_and_says_what_its_acceleration_is():
    fit = known(SMOOTH, mean=lambda t: np.abs(t - 17.3))
    assert fit.mean([10, 17.2, 17.4], derivative=1) == pytest.approx([-1, -1, 1])
    with pytest.warns(sm.SnipmodWarning, match="average acceleration over a span of 2 "):
        assert fit.mean([12, 17.3], derivative=2) == pytest.approx([0, 2], abs=1e-9)


@pytest.mark.parametrize("keep", [lambda fit: fit, loaded])
@pytest.mark.parametrize("order", [1, 2])
def test_a_smooth_curve_has_the_velocity_of_the_textbook(order, keep):
    fit = keep(known(Formula(lambda s, t: np.exp(-(((s - t) / 0.2) ** 2) / 2))))
    data = snippets(4)
    found = fit.predict(data, T, derivative=order)
    assert found.span is None
    for i in range(4):
        d = (data[i].times[:, None] - T) / 4
        cross = SCALE**2 * np.exp(-(d**2) / 2) * (d / 4 if order == 1 else (d**2 - 1) / 16)
        shift, sd = conditional(fit, data[i], cross, SCALE**2 * (1 / 16 if order == 1 else 3 / 256))
        assert found.mean[i] == pytest.approx(np.sin(T + order * np.pi / 2) + shift, abs=1e-4)
        assert found.std[i] == pytest.approx(sd, rel=2e-3)


@pytest.mark.parametrize(("span", "half"), [(None, 1.0), (5, 2.5)])
def test_a_rough_curve_has_its_average_velocity_over_a_stated_span(span, half):
    fit, data, t = known(ROUGH), snippets(1), np.array([14.0, 21.0])
    found = fit.predict(data, t, derivative=1, span=span)
    assert found.span == pytest.approx(2 * half)
    assert f"span of {2 * half:g}" in repr(found)
    a, b, times = t - half, t + half, data[0].times
    cross = (fit.covariance(times, b) - fit.covariance(times, a)) / (2 * half)
    variance = fit.variance(a) + fit.variance(b) - 2 * fit.covariance(a, b).diagonal()
    shift, sd = conditional(fit, data[0], cross, variance / (2 * half) ** 2)
    assert found.mean[0] == pytest.approx(np.cos(t) + shift)
    assert found.std[0] == pytest.approx(sd)


def test_each_order_is_judged_apart():
    def matern(s, t):
        return (1 + 5 * np.abs(s - t)) * np.exp(-5 * np.abs(s - t))

    data = snippets()
    for fit in known(Formula(matern)), sm.baselines.PACE(bandwidth=0.2).fit(data):
        assert [fit.predict(data, T, order).span for order in (1, 2)] == [None, pytest.approx(2)]
    walks = sm.study.Scenario(covariance=np.minimum, noise_variance=0.05, domain=(LOW, HIGH))
    default = sm.fit(walks.sample(seed=0))
    before, after = (each.predict(data, T, 1) for each in (default, loaded(default)))
    assert before.span == after.span == pytest.approx(2)
    assert after.std == pytest.approx(before.std, rel=1e-6)


@pytest.mark.parametrize(("order", "error"), [(1, 2e-3), (2, 0.04)])
def test_the_eigenfunctions_of_brownian_motion_have_their_derivatives(order, error):
    pca, rates = known(Formula(np.minimum)).fpca(n_components=3), (np.arange(3) + 0.5) * np.pi / 20
    sizes = np.sqrt(2 / 20) * rates**order * np.sign(pca.eigenfunctions([11])[0])
    found = pca.eigenfunctions(T, derivative=order) / sizes
    assert found == pytest.approx(np.sin(np.outer(T - LOW, rates) + order * np.pi / 2), abs=error)


def test_the_eigenfunctions_of_an_expansion_have_exact_derivatives():
    pca = known(SMOOTH).fpca(n_components=3)
    a, b, _ = np.polyfit(T, pca.eigenfunctions(T), 2)
    assert pca.eigenfunctions(T, derivative=1) == pytest.approx(2 * np.outer(T, a) + b)
    assert pca.eigenfunctions(T, derivative=2) == pytest.approx(np.tile(2 * a, (6, 1)), rel=1e-5)


def test_draws_have_the_derivatives_of_each_draw():
    draws, data = mixed(4), snippets(3)
    each = [draw.mean(T, derivative=1) for draw in draws]
    assert draws.mean(T, derivative=1) == pytest.approx(np.array(each), abs=1e-7)
    each = [draw.predict(data, T, 1, span=2) for draw in draws]
    pooled, means = draws.predict(data, T, derivative=1), np.array([x.mean for x in each])
    assert pooled.span == pytest.approx(2)
    assert pooled.mean == pytest.approx(means.mean(axis=0))
    assert pooled.std**2 == pytest.approx(means.var(0) + np.mean([x.std**2 for x in each], axis=0))
    pca = draws.fpca(n_components=1)
    secants = np.diff(pca.eigenfunctions([19, 21]), axis=1) / 2
    assert pca.eigenfunctions([20], derivative=1) == pytest.approx(secants, abs=3e-4)


def test_the_band_of_a_velocity_is_that_of_robust_gaussian_regression():
    data = snippets(100)
    fit = sm.Estimator(sm.Legendre(3), loss=sm.Gaussian(), mean=sm.GLSMean()).fit(data)

    def prior(t):
        return fit.units.scale * fit.estimate.mean.prior.evaluate(fit.units.to_unit(t))

    owners, F = np.arange(100).repeat(data.counts), prior(data.times)
    S = fit.covariance(data.times) * (owners[:, None] == owners) + F @ F.T
    S += fit.noise_variance * np.eye(len(S))
    slope = np.diff(prior([14.999, 15.001]), axis=0)[0] / 0.002
    solved = np.linalg.solve(S, F @ slope)
    # The posterior's own variance, with the subjects' residuals in place of their covariance.
    residuals = data.values - fit.mean(data.times)
    observed = np.sum(np.bincount(owners, solved * residuals) ** 2)
    by_smoothing = np.sum((slope - solved @ F) ** 2)
    lower, upper = np.ravel(fit.mean_band([15], level=0.6827, derivative=1))
    assert (lower + upper) / 2 == pytest.approx(fit.mean([15], derivative=1))
    assert 1 < (upper - lower) / 2 / np.sqrt(observed + by_smoothing) < 1.15
    whole = fit.mean_band(T, simultaneous=True)
    assert (np.diff(whole, axis=0) > np.diff(fit.mean_band(T), axis=0)).all()
    with pytest.raises(ValueError, match="does not hold its data"):
        loaded(fit).mean_band(T)


def test_the_band_allows_for_the_bias_of_a_small_basis():
    data, mean = snippets(300), sm.PenalizedMean(sm.Legendre(2), strength=0)
    lower, upper = sm.Estimator(sm.Legendre(4), mean=mean).fit(data).mean_band(T, 0.99, None, 1)
    assert ((lower < np.cos(T / 4) / 4) & (np.cos(T / 4) / 4 < upper)).all()


def test_a_peak_is_found_or_said_to_be_at_an_end():
    fit = known(SMOOTH, mean=lambda t: np.tanh(t - 17.123))
    peak = fit.peak_velocity()
    assert (peak.time, peak.velocity) == pytest.approx((17.123, 1), abs=1e-3)
    assert not peak.at_end
    assert peak.interval is None
    late = fit.peak_velocity(within=(19, 25))
    assert (late.time, late.at_end) == (19, True)
    assert "end of the range" in repr(late)


def test_girls_gain_bone_fastest_two_years_before_boys(shared):
    path = shared("bone_density.csv")
    data = sm.read_table(path, subject="idnum", time="age", value="spnbmd", covariates=["sex"])
    fit = sm.fit(data)
    for sex, age in ("female", 12.6), ("male", 14.4):
        peak = fit.peak_velocity(given={"sex": sex})
        assert peak.time == pytest.approx(age, abs=0.4)
        assert age - 1.5 < peak.interval[0] < age < peak.interval[1] < age + 1.5
    newborn = data.take([0]).select(np.arange(data.counts[0]) == 0)
    own = fit.predict(newborn, [22], derivative=1).mean[0]
    assert own == pytest.approx(fit.mean([22], {"sex": "male"}, 1), abs=0.003)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.mean(T, derivative=3), "derivative must be 0, 1"),
        (lambda fit: fit.predict(snippets(2), T, 1.0), "derivative must be 0, 1"),
        (lambda fit: fit.predict(snippets(2), T, span=2), "Ask for one"),
        (lambda fit: fit.predict(snippets(2), T, 1, span=21), "length of the domain, 20"),
        (lambda fit: fit.predict(snippets(2), T, 1).interval(noise=True), "is not measured"),
        (lambda fit: fit.peak_velocity(within=(20, 15)), "two times"),
    ],
)
def test_what_makes_no_sense_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(known(SMOOTH))


def test_the_peak_of_a_straight_mean_is_not_taken_for_more_than_its_slope():
    model, held = sm.Estimator(sm.Legendre(2), loss=sm.Gaussian(), mean=sm.GLSMean()), []
    for seed in range(10):
        data = sm.study.Scenario(mean=lambda t: t, covariance=np.minimum, n=100).sample(seed)
        lower, upper = model.fit(data).peak_velocity().velocity_interval
        held.append(lower < 1 < upper)
    assert sum(held) >= 8


def test_on_waves_a_peak_is_known_only_to_the_waves_around_it():
    rng, t = np.random.default_rng(0), np.arange(6.0)
    y = np.tanh(t - 2.5) + rng.normal(size=(200, 1)) + 0.05 * rng.normal(size=(200, 6))
    assert sm.fit(sm.Snippets.from_wide(y, t)).peak_velocity().interval == pytest.approx((2, 3))
