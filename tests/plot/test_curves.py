import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

import snipmod as sm
from snipmod import plot


def notes(ax):
    return "\n".join(text.get_text() for text in ax.texts)


def panel(n, m):
    rng = np.random.default_rng(0)
    return sm.Snippets.from_arrays(np.repeat(np.arange(n), m), *rng.random((2, n * m)))


def test_the_mean_lies_over_every_observation_in_the_users_units(fit, wages, labelled):
    ax = plot.mean(fit)
    x, y = labelled(ax, "mean").get_data()
    assert (x[0], x[-1]) == wages.domain
    assert_allclose(y, fit.mean(x))
    assert_allclose(
        labelled(ax, "± 2 sd of the curves").get_ydata(), y + 2 * fit.variance(x) ** 0.5
    )
    drawn = sorted(map(tuple, ax.collections[1].get_offsets().round(6)))
    assert_allclose(drawn, sorted(zip(wages.times, wages.values, strict=True)), atol=1e-6)
    assert len(ax.collections[0].get_segments()) == len(wages)
    assert not notes(ax)


def test_a_fit_without_data_is_drawn_alone_or_with_those_given(fit, wages):
    loaded = attrs.evolve(fit, sample=None, procedure=None)
    assert not plot.mean(loaded).collections
    assert len(plot.mean(loaded, wages.take([0, 5])).collections[0].get_segments()) == 2


def test_many_subjects_are_thinned_aloud():
    ax = plot.snippets(panel(50_000, 4))
    drawn = len(ax.collections[0].get_segments())
    assert drawn == pytest.approx(3000, rel=0.01)
    assert notes(ax) == f"{drawn:,} of 50,000 subjects drawn"


def test_long_subjects_are_thinned_aloud_and_keep_their_ends():
    data = panel(3, 3000)
    ax = plot.snippets(data)
    paths = ax.collections[0].get_segments()
    assert [len(path) for path in paths] == [200] * 3
    assert_allclose(sorted(p[-1, 0] for p in paths), sorted(s.times[-1] for s in data))
    assert notes(ax) == "at most 200 visits of each drawn"


def test_a_prediction_shows_the_subject_of_that_label(fit, wages, labelled):
    ax = plot.prediction(fit, wages, 12, level=0.8)
    one = wages.take(wages.subjects == 12)
    assert_allclose(labelled(ax, "observed").get_data(), [one.times, one.values])
    x, y = labelled(ax, "predicted").get_data()
    curve = fit.predict(one, x)
    assert_allclose(y, curve.mean[0])
    for label, noise in ("curve, 80%", False), ("new observation, 80%", True):
        heights = labelled(ax, label).get_paths()[0].vertices[:, 1]
        lower, upper = curve.interval(0.8, noise)
        assert_allclose([heights.min(), heights.max()], [lower.min(), upper.max()])


def test_labels_of_any_type_stay_apart(fit, labelled):
    labels = [7, "7", ("a", 7)]
    data = sm.Snippets.from_lists([[30], [40], [50]], [[2], [2], [2]], labels)
    for label, age in zip(labels, [30, 40, 50], strict=True):
        assert_allclose(labelled(plot.prediction(fit, data, label), "observed").get_xdata(), [age])
    with pytest.raises(ValueError, match="No subject has the label 8. The labels are 7, '7'"):
        plot.prediction(fit, data, 8)
