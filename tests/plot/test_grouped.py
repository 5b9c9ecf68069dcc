import attrs
import numpy as np
import pytest

import snipmod as sm
from snipmod.study import Groups, Scenario

A, B = {"arm": "a"}, {"arm": "b"}
TRUTH = Scenario(covariance=np.minimum, n=60, covariates={"arm": Groups({"a": 0, "b": 2})})


@pytest.fixture(scope="module")
def grouped():
    return sm.Estimator(sm.Legendre(2)).fit(TRUTH.sample(0))


def test_each_group_has_its_mean(grouped):
    for ax in sm.plot.groups(grouped), grouped.plot().axes[0]:
        for line, given in zip(ax.lines, (A, B), strict=True):
            assert line.get_ydata() == pytest.approx(grouped.mean(line.get_xdata(), given))
    with pytest.raises(ValueError, match="no covariate 'sex'"):
        sm.plot.groups(grouped, "sex")


def test_a_contrast_has_its_bands(grouped):
    ax = sm.plot.contrast(grouped, B, A)
    t, difference = ax.lines[1].get_data()
    assert difference == pytest.approx(grouped.contrast(t, B, A).estimate)
    top = ax.collections[1].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(grouped.contrast(t, B, A).interval(simultaneous=True)[1].max())
    refits = grouped.bootstrap(12)
    assert len(sm.plot.contrast(refits, B, A).collections) == 2
    assert len(sm.plot.groups(refits).lines) == 2


def test_a_contrast_of_velocities_is_the_slope_of_the_contrast(grouped):
    t, difference = sm.plot.contrast(grouped, B, A).lines[1].get_data()
    ax = sm.plot.contrast(grouped, B, A, derivative=1)
    slope = np.gradient(difference, t, edge_order=2)
    assert ax.lines[1].get_ydata() == pytest.approx(slope, abs=0.02 * np.ptp(slope))
    assert ax.get_ylabel() == "difference in value per unit of time"


def test_subjects_and_bands_have_the_colour_of_their_group(grouped):
    ax, data = sm.plot.groups(grouped, level=0.8), TRUTH.sample(0)
    paths, _, *bands = ax.collections
    arms = dict(zip(data.values[data.offsets[:-1]].round(6), data.covariates["arm"], strict=True))
    drawn = np.array([arms[path[0, 1].round(6)] for path in paths.get_segments()])
    for line, band, given in zip(ax.lines, bands, (A, B), strict=True):
        alike = (paths.get_colors()[:, :3] == line.get_color()[:3]).all(axis=1)
        assert alike.tolist() == (drawn == given["arm"]).tolist()
        heights = band.get_paths()[0].vertices[:, 1]
        lower, upper = grouped.mean_band(line.get_xdata(), 0.8, given)
        assert (heights.min(), heights.max()) == pytest.approx((lower.min(), upper.max()))
    assert not sm.plot.groups(attrs.evolve(grouped, sample=None)).collections


def test_a_chart_for_one_group_shows_only_its_subjects():
    data = TRUTH.sample(0).with_covariates({"arm": ["a", "b"] * 30, "dose": np.arange(60) // 20})
    fit = sm.Estimator(sm.Legendre(2)).fit(data)
    ax = sm.plot.centiles(fit, data, given={"arm": "b", "dose": 1.1})
    drawn = ax.collections[-1].get_offsets()[:, 1]
    assert sorted(drawn) == pytest.approx(sorted(data.take(slice(21, 40, 2)).values))
    ax = sm.plot.centiles(fit, data, given={"arm": "b", "dose": 1.5})
    assert "no subject" in ax.texts[-1].get_text()


def test_a_subject_is_drawn_beside_the_velocity_of_their_own_group(grouped):
    data = TRUTH.sample(0)
    t, drawn = sm.plot.velocity(grouped, data, subject=3).lines[0].get_data()
    assert drawn == pytest.approx(grouped.mean(t, {"arm": data.covariates["arm"][3]}, 1))


def test_a_name_that_begins_with_an_underscore_stays_in_the_legend():
    data = TRUTH.sample(0)
    data = attrs.evolve(data, covariates={"_arm": data.covariates["arm"]})
    data = attrs.evolve(data, names=attrs.evolve(data.names, subject="_id"))
    fit = sm.Estimator(sm.Legendre(2)).fit(data)

    def entries(ax):
        return [text.get_text().split(",")[0] for text in ax.get_legend().get_texts()]

    assert entries(sm.plot.groups(fit)) == ["_arm = a", "_arm = b"]
    assert entries(sm.plot.velocity(fit, data, 3, given={"_arm": "a"})) == ["_arm = a", "_id 3"]


def test_an_amount_of_zeros_and_ones_is_shown_at_those():
    data = sm.study.paper_scenario(n=30).sample(0).with_covariates({"x": [0, 1, 1] * 10})
    legend = sm.plot.groups(sm.Estimator(sm.Legendre(1)).fit(data)).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["x = 0", "x = 1"]
