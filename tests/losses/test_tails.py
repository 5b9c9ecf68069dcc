"""The robust default against plain statistics: skew counts in full, and gross errors do not."""

import re

import attrs
import numpy as np
import pytest

import snipmod as sm
from snipmod.data.sample import Sample
from snipmod.fitting.noise_guess import NoiseGuess, holding
from snipmod.losses.gross_errors import mend
from snipmod.model import anchors

GRID = np.linspace(0.1, 0.9, 9)


def latent(rng, times):
    """Curves of variance one, with a little noise."""
    frequencies = 2 * rng.standard_normal((len(times), 1, 20))
    phases = rng.uniform(0, 2 * np.pi, (len(times), 1, 20))
    curves = np.cos(times[..., None] * frequencies + phases).sum(axis=2) / np.sqrt(10)
    return curves + 0.3 * rng.standard_normal(times.shape)


def panel(n, m, seed=0):
    times = np.linspace(0, 1, m)
    return times, latent(np.random.default_rng(seed), np.tile(times, (n, 1)))


def windows(n, m=4, seed=0):
    rng = np.random.default_rng(seed)
    times = np.sort(rng.uniform(0, 0.7, (n, 1)) + rng.uniform(0, 0.3, (n, m)))
    return times, latent(rng, times)


def snippets(times, values):
    return sm.Snippets.from_lists(list(times), list(values), domain=(0, 1))


SHAPES = {
    "lognormal": lambda z: np.exp(1.2 * z),
    "counts": lambda z: np.random.default_rng(1).poisson(np.exp(1 + 1.2 * z)),
    "mostly zero": lambda z: np.maximum(z - 1.3, 0),
    "binary": lambda z: z > 1.3,
    "one large subject": lambda z: (5 + z) * np.r_[20, np.ones(len(z) - 1)][:, None],
    "nearly parallel": lambda z: z + 1e3 * np.random.default_rng(1).standard_normal((len(z), 1)),
}


@pytest.mark.filterwarnings("ignore::snipmod.DataWarning")
@pytest.mark.parametrize(("n", "m"), [(15, 4), (80, 6)])
@pytest.mark.parametrize("shape", SHAPES)
def test_complete_curves_have_their_plain_variance_and_changes(shape, n, m):
    times, z = panel(n, m)
    curves = 1e-3 * SHAPES[shape](z)
    fit = sm.fit(sm.Snippets.from_wide(curves, times, domain=(0, 1) if n < 50 else (0, 1.5)))
    total, step = fit.covariance(times) + fit.noise_variance * np.eye(m), np.diff(np.eye(m))
    assert 0.7 < total.trace() / curves.var(axis=0, ddof=1).sum() < 1.4
    assert 0.6 < (step.T @ total @ step).trace() / np.diff(curves).var(axis=0, ddof=1).sum() < 1.6


@pytest.mark.filterwarnings("ignore::snipmod.DataWarning")
@pytest.mark.parametrize("shape", ["mostly zero", "binary", "counts"])
def test_skewed_snippets_keep_their_mean_and_variance(shape):
    times, z = windows(250)
    values = SHAPES[shape](z - 0.2).astype(float)
    fit = sm.fit(snippets(times, values))
    assert fit.mean(GRID).mean() == pytest.approx(values.mean(), rel=0.2)
    assert fit.variance(GRID).mean() + fit.noise_variance == pytest.approx(values.var(), rel=0.3)


@pytest.mark.parametrize("wrong", [99999, -99, 805.0, 1e12])
@pytest.mark.parametrize("complete", [True, False])
def test_a_gross_error_is_named_and_changes_little(complete, wrong):
    times, z = panel(40, 5) if complete else windows(80)
    times, values = np.broadcast_to(times, z.shape), 80 + 5 * z
    clean = sm.fit(snippets(times, values))
    values[7, 2] = wrong
    with pytest.warns(sm.DataWarning, match="subject 7.*took 1 value for plainly wrong"):
        fit = sm.fit(snippets(times, values))
    assert fit.noise_variance == pytest.approx(clean.noise_variance, rel=0.1)
    assert fit.variance(GRID) == pytest.approx(clean.variance(GRID), rel=0.1)
    assert fit.mean(GRID) == pytest.approx(clean.mean(GRID), abs=0.2)


def changed(data):
    """The values that mending changes, in the user's units."""
    mended, original, errors = mend(Sample.of(data))
    after, before = (
        np.concatenate([b.values.ravel() for b in s.blocks]) for s in (mended, original)
    )
    assert (after.mean(), after.std()) == pytest.approx((0, 1), abs=1e-6)
    wrong = mended.units.center + mended.units.scale * np.setdiff1d(before, after)
    return errors, wrong.round().tolist()


@pytest.mark.parametrize("m", [2, 3, 4, 5, 12])
@pytest.mark.parametrize("many", [False, True])
def test_only_the_errors_are_mended(m, many, monkeypatch):
    if many:
        monkeypatch.setattr(anchors, "SUBJECTS", 60)
    times, z = windows(300, m)
    values = 80 + z
    assert changed(snippets(times, values)) == (0, [])
    values[3, 0], values[200, -1] = 99999, -99
    assert changed(snippets(times, values)) == (2, [-99, 99999])


def test_a_code_is_found_however_often_it_is_used():
    times, z = windows(100)
    values = 80 + z
    values[:20, 3] = values[:5, 2] = -99
    data = snippets([*times, [0.5]], [*values, [-99]])
    assert changed(data) == (26, [-99])


def test_frequent_spikes_are_no_errors():
    times, z = windows(200)
    rng = np.random.default_rng(2)
    spikes = (rng.random(z.shape) < 0.05) * rng.uniform(1, 3, z.shape)
    assert changed(snippets(times, 1e-3 * z + spikes)) == (0, [])


@pytest.mark.filterwarnings("ignore:Wild values")
def test_a_loss_that_is_not_robust_takes_the_values_as_they_are():
    data = snippets(*windows(50))
    data = attrs.evolve(data, values=np.r_[1000, data.values[1:]])
    assert sm.Estimator(sm.Legendre(2), loss=sm.Gaussian()).fit(data).noise_variance > 1000


@pytest.mark.parametrize(
    ("procedure", "slopes"),
    [
        (sm.presets.default(), 0),
        (sm.presets.default(), 1),
        (sm.Estimator(sm.Legendre(1), loss=sm.Gaussian(), mean=np.zeros_like), 0),
    ],
    ids=["levels", "lines", "plain"],
)
def test_the_noise_can_be_a_tiny_share_of_the_variance(procedure, slopes):
    rng, (times, _) = np.random.default_rng(3), windows(150)
    a, b = 2000 * rng.standard_normal((2, 150, 1))
    fit = procedure.fit(snippets(times, a + slopes * b * times + rng.standard_normal(times.shape)))
    assert fit.converged
    assert fit.noise_variance == pytest.approx(1, rel=0.25)
    assert "around the mean, at its lower limit" not in fit.summary()


def noise_range(text):
    return tuple(map(float, re.search(r"variances from (\S+) to (\S+)", text).groups()))


@pytest.mark.parametrize(
    ("noise", "expected"), [(0.2, (0.1, 0.4)), (0.4011, (0.1, 0.41)), (0.0999, (0.099, 0.4))]
)
def test_the_range_of_the_noise_is_rounded_outward(noise, expected):
    (line,) = holding(NoiseGuess(0.2, 0.1, 0.4).notes(1.0), noise).values()
    assert noise_range(line) == expected


@pytest.mark.filterwarnings("ignore::snipmod.DataWarning")
def test_a_summary_has_its_noise_within_its_range():
    rng = np.random.default_rng(0)
    times = (rng.integers(0, 6, (60, 1)) + np.arange(3)) / 7
    fit = sm.fit(snippets(times, np.exp(latent(rng, times))))
    least, most = noise_range(" ".join(fit.summary().split()))
    assert least <= fit.noise_variance <= most
