import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import eigh

import snipmod as sm
from snipmod import theory

deltas, seeds = st.floats(0.15, 0.4), st.integers(0, 10**6)


def member(basis, seed):
    """A random covariance of the span, whose variance is about one."""
    A = np.random.default_rng(seed).standard_normal((basis.size, basis.size)) / basis.size
    return lambda s, t: basis.evaluate(s) @ A @ A.T @ basis.evaluate(t).T


@given(st.floats(0.01, 1))
@settings(max_examples=10)
def test_a_constant_has_the_bands_area(delta):
    assert theory.band_eigenvalue(sm.Legendre(1), delta) == pytest.approx(1 - (1 - delta) ** 2)


@pytest.mark.parametrize("basis", [sm.Legendre(4), sm.Fourier(5, 0.1), sm.BSpline(5, 1)], ids=repr)
def test_the_eigenvalue_against_a_sum_over_a_grid(basis):
    cells, reach = 400, 280
    B, i = basis.evaluate((np.arange(cells) + 0.5) / cells), np.arange(cells)
    band = np.heaviside(reach - np.abs(i[:, None] - i), 0.5)
    F = np.array(
        [
            np.outer(B[:, k], B[:, j]) + np.outer(B[:, j], B[:, k])
            for k in i[: basis.size]
            for j in i[: k + 1]
        ]
    ).reshape(-1, cells**2)
    expected = eigh((F * band.ravel()) @ F.T, F @ F.T, eigvals_only=True)[0]
    assert theory.band_eigenvalue(basis, reach / cells) == pytest.approx(expected, rel=5e-3)


@given(deltas, st.sampled_from([sm.Fourier, sm.Legendre]))
@settings(max_examples=8)
def test_it_is_positive_for_analytic_bases_but_falls_faster_than_any_power(delta, basis):
    values = np.array([theory.band_eigenvalue(basis(size), delta) for size in (3, 5, 7, 9)])
    assert values.min() > 0
    assert (np.diff(np.diff(np.log(values)) / np.diff(np.log([3, 5, 7, 9]))) < 0).all()
    assert theory.band_eigenvalue(basis(9), delta + 0.1) > values[-1]
    assert theory.band_eigenvalue(basis(9), 1) == pytest.approx(1)


@pytest.mark.parametrize(("delta", "seen"), [(0.59, False), (0.65, True)])
def test_splines_are_blind_until_the_band_joins_their_outer_supports(delta, seen):
    # The first and the last of eight cubic splines live on [0, 0.2] and [0.8, 1].
    assert (theory.band_eigenvalue(sm.BSpline(8), delta) > 0) == seen


@given(deltas, seeds, st.sampled_from([sm.Fourier(7), sm.Fourier(7, 0.1), sm.Legendre(7)]))
@settings(max_examples=8)
def test_an_analytic_basis_recovers_its_surfaces_from_the_band_and_splines_do_not(
    delta, seed, basis
):
    truth, t = member(basis, seed), np.linspace(0, 1, 30)
    completion = theory.complete_band(truth, basis, delta)
    np.testing.assert_allclose(completion.covariance(t), truth(t, t), atol=1e-6)
    assert completion.off_band < 1e-16

    splines = sm.BSpline(8)
    control = theory.complete_band(member(splines, seed), splines, delta)
    assert control.on_band < 1e-20
    assert control.off_band > 1e-10


@given(deltas, st.floats(0.8, 2))
@settings(max_examples=5)
def test_an_analytic_surface_outside_the_span_is_recovered_in_the_limit(delta, scale):
    def truth(s, t):
        return np.exp((s + t) / 4 - ((s - t) / scale) ** 2)

    small, large = (theory.complete_band(truth, sm.Legendre(p), delta).off_band for p in (4, 10))
    assert large < small / 30
    assert theory.complete_band(truth, sm.BSpline(10), delta).off_band > 10 * large


def test_nothing_off_the_band_reaches_the_fit():
    def line(s, t):
        return 1 - np.abs(s - t)

    def bent(s, t):  # convex and falling in the lag, so a covariance by Polya's criterion
        return np.maximum(line(s, t), 0.6)

    a, b = (theory.complete_band(f, sm.Legendre(3), 0.4) for f in (line, bent))
    np.testing.assert_allclose(a.covariance([0, 0.5, 1]), b.covariance([0, 0.5, 1]))
    assert a.on_band == pytest.approx(b.on_band)
    assert a.off_band != pytest.approx(b.off_band, rel=0.1)


def test_errors_and_values_are_in_the_users_units():
    completion = theory.complete_band(lambda s, t: s * t, sm.Legendre(1), 1, domain=(0, 2))
    assert completion.covariance(2, [0, 1]) == pytest.approx(np.ones((1, 2)))
    assert (completion.on_band, completion.off_band) == pytest.approx((16 / 9 - 1, 0))


@pytest.mark.parametrize("delta", [0, 1.5, np.nan])
def test_delta_is_a_share(delta):
    with pytest.raises(ValueError, match="delta must be above 0 and at most 1"):
        theory.band_eigenvalue(sm.Legendre(3), delta)
