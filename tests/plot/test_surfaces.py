import attrs
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import snipmod as sm
from snipmod import plot


def pixels(ax):
    (image,) = ax.images
    low, high, *_ = image.get_extent()
    values = image.get_array()
    return low + (high - low) * (np.arange(len(values)) + 0.5) / len(values), values


@pytest.mark.parametrize("name", ["covariance", "correlation"])
def test_a_heat_map_holds_the_values_at_its_pixels(fit, name):
    ax = getattr(plot, name)(fit)
    t, values = pixels(ax)
    assert_allclose(values, getattr(fit, name)(t))
    assert ax.images[0].origin == "lower"
    assert ax.get_xlim() == ax.get_ylim() == fit.domain


@pytest.mark.parametrize("band", [0.02, 0.3, 1.0])
def test_the_outline_is_the_edge_of_the_band(fit, band):
    support = attrs.evolve(fit.support, band=band, pairs=np.ones((51, 51)))
    ax = plot.covariance(attrs.evolve(fit, support=support))
    assert len(ax.lines) == (2 if band < 1 else 0)
    for line in ax.lines:
        assert_allclose(np.abs(np.subtract(*line.get_data())) / 38, band, atol=0.003)


def test_the_outline_lies_on_the_surface(fit):
    s, t, z = plot.covariance(fit, kind="surface").lines[0].get_data_3d()
    assert_allclose(z, fit.covariance(s, t).diagonal())


def test_zero_is_white_and_a_clipped_scale_says_so(fit):
    (image,) = plot.covariance(fit, limits=(-0.05, 0.15)).images
    negative, zero, positive = image.to_rgba(np.array([-0.05, 0, 0.15]))[:, :3]
    assert zero.min() > 0.93
    assert (negative.argmax(), positive.argmax()) == (0, 2)
    assert image.colorbar.extend == "max"


def test_rounding_in_a_constant_surface_is_not_drawn(wages):
    ax = plot.correlation(sm.Estimator(sm.Legendre(1)).fit(wages))
    assert ax.images[0].get_clim() == pytest.approx((0, 1))
    assert not ax.collections


def test_uncertainty_is_the_width_over_the_trivial_one(fit):
    t, ratio = pixels(plot.uncertainty(fit, level=0.8))
    lower, upper = fit.covariance_bounds(t, t, 0.8)
    sd = np.sqrt(fit.covariance(t).diagonal())
    assert_allclose(ratio * 2 * np.outer(sd, sd), upper - lower, rtol=1e-6)
    assert plot.uncertainty(fit, limits=(0, 1)).images[0].get_clim() == (0, 1)


def test_bad_arguments_are_named(fit, wages):
    with pytest.raises(TypeError, match="needs a Fit, not Snippets"):
        plot.covariance(wages)
    with pytest.raises(ValueError, match="kind must be"):
        plot.covariance(fit, kind="3d")
    with pytest.raises(ValueError, match="limits must be"):
        plot.covariance(fit, limits=(1, 0))
    with pytest.raises(ValueError, match="level must"):
        plot.uncertainty(fit, level=90)
    assert not plt.get_fignums()
    _, axes = plt.subplots(2)
    with pytest.raises(TypeError, match="one matplotlib Axes"):
        plot.covariance(fit, ax=axes)
    with pytest.raises(ValueError, match="needs 3D axes"):
        plot.covariance(fit, kind="surface", ax=axes[0])


@pytest.mark.parametrize(("waves", "seen"), [(2, 2), (4, 4), (80, 80), (7, 3)])
def test_nothing_between_a_subjects_waves_is_outlined_as_extrapolated(waves, seen):
    design = sm.study.RegularGrid(waves, seen)
    data = sm.study.Scenario(covariance=np.minimum, design=design, n=60).sample(0)
    fit = sm.Fit.from_functions(data, np.zeros_like, np.minimum.outer, 0.1)
    band = (seen - 1) / (waves - 1)
    assert fit.support.extrapolated == pytest.approx((1 - band) ** 2, abs=0.01)
    assert len(plot.covariance(fit).lines) == 2 * (seen < waves)
