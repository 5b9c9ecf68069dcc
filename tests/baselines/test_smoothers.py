"""PACE and Lin-Wang, against their definitions on unbinned data."""

from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from snipmod import Matern
from snipmod.baselines import PACE, LinWang
from snipmod.baselines.lin_wang import fit_matern
from snipmod.baselines.pace import positive_part
from snipmod.data.moments import PairRule
from snipmod.study import Scenario, Windows

ROUGH = Scenario(covariance=lambda s, t: np.exp(-np.abs(s - t)), design=Windows(0.95), n=300)


def pairs(data):
    """The times s and t and the values y and z of all pairs j != l."""
    visits = (zip(subject.times, subject.values, strict=True) for subject in data)
    return np.array([(s, t, y, z) for v in visits for (s, y), (t, z) in permutations(v, 2)]).T


def local_intercept(offsets, values, bandwidth):
    root = np.exp(-np.sum(offsets**2, axis=1) / (4 * bandwidth**2))
    design = np.column_stack([np.ones(len(values)), offsets])
    return np.linalg.lstsq(design * root[:, None], values * root, rcond=None)[0][0]


def test_pace_is_the_positive_part_of_a_local_linear_smooth():
    data, nodes = ROUGH.sample(0), np.linspace(0, 1, 26)
    s, t, y, z = pairs(data)
    smooth = [
        [local_intercept(np.column_stack([s - a, t - b]), y * z, 0.2) for b in nodes] for a in nodes
    ]
    fit = PACE(0.2, mean=np.zeros_like).fit(data)
    assert_allclose(fit.covariance(nodes), positive_part(np.array(smooth)), atol=0.01)


def test_the_positive_part_drops_a_negative_eigenfunction():
    t = np.linspace(0, 1, 51)
    kept, dropped = (np.outer(f, f) for f in (np.cos(np.pi * t), np.cos(3 * np.pi * t)))
    assert_allclose(positive_part(kept - 2 * dropped), kept, atol=1e-12)


def test_pace_smooths_a_wiggly_surface_less():
    def bandwidth(frequency):
        scenario = Scenario(
            covariance=lambda s, t: np.cos(frequency * (s - t)), design=ROUGH.design
        )
        return float(PACE().fit(scenario.sample(1)).estimate.notes["tuning"].split()[1])

    assert bandwidth(20) < bandwidth(0) / 2


def test_lin_wang_follows_its_definition():
    data, nodes = ROUGH.sample(2), np.linspace(0, 1, 11)
    fit = LinWang(bandwidth=0.15, closeness=0.05, smoothness=0.5, mean=np.zeros_like).fit(data)
    s, t, y, z = pairs(data)
    noise = np.mean((y - z)[np.abs(s - t) <= 0.05] ** 2) / 2
    assert fit.noise_variance == pytest.approx(noise)

    total = [local_intercept(data.times[:, None] - a, data.values**2, 0.15) for a in nodes]
    assert_allclose(fit.variance(nodes), total - noise, atol=0.01)

    scales, sd = np.geomspace(0.05, 20, 1000), np.sqrt(fit.variance(s) * fit.variance(t))
    best = min(scales, key=lambda scale: np.sum((sd * np.exp(-np.abs(s - t) / scale) - y * z) ** 2))
    assert fit.correlation(0, 0.5).item() == pytest.approx(np.exp(-0.5 / best), abs=0.005)


@pytest.mark.parametrize(("scale", "smoothness"), [(0.05, 0.5), (0.4, 1.5), (1.0, 0.8), (0.2, 4)])
def test_lin_wang_recovers_a_matern_from_its_exact_band(scale, smoothness):
    t = np.linspace(0, 1, 101)
    sd, band = 1 + np.sin(3 * t), 1.0 * (np.abs(t[:, None] - t) <= 0.25)
    K = np.outer(sd, sd) * Matern(smoothness).evaluate(t[:, None], t, np.array([scale]))
    found = fit_matern(Matern(None), sd, PairRule(t, band, band * K))
    assert_allclose(found, [scale, smoothness], rtol=1e-3)
