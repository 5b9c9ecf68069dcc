import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import snipmod as sm
from snipmod import theory
from snipmod.theory import SobolevCovariance, SobolevCurve

smoothness, seeds = st.floats(1, 3), st.integers(0, 10**6)
SIZES = [11, 15, 21, 31, 45, 65, 95, 135]


def test_a_line_in_the_fourier_basis_leaves_the_tail_of_its_series():
    found = theory.mean_approximation(lambda t: t, sm.Fourier(3), [1, 5, 21])
    tails = [1 / 12 - sum(0.5 / (np.pi * k) ** 2 for k in range(1, q // 2 + 1)) for q in (1, 5, 21)]
    np.testing.assert_allclose(found.errors**2, tails, rtol=1e-10)


def test_brownian_motion_in_its_eigenbasis_leaves_the_tail_of_its_eigenvalues():
    @attrs.frozen
    class Sines(sm.Basis):
        size: int

        def evaluate(self, t):
            return np.sin(np.pi * np.outer(t, np.arange(self.size) + 0.5))

    eigenvalues = (np.pi * (np.arange(10_000) + 0.5)) ** -2.0
    found = theory.covariance_approximation(np.minimum, Sines(1), [1, 4, 12])
    tails = [np.linalg.norm(eigenvalues[p:]) for p in found.sizes]
    np.testing.assert_allclose(found.errors, tails, rtol=5e-3)  # the kink limits the quadrature


def test_members_of_the_span_leave_nothing_on_any_domain():
    assert theory.mean_approximation(np.square, sm.Legendre(3), domain=(20, 60)).errors[0] < 1e-9
    assert theory.covariance_approximation(np.outer, sm.BSpline(6), domain=(1, 3)).errors[0] < 1e-12
    stretched = theory.mean_approximation(lambda t: t, sm.Legendre(1), domain=(20, 60))
    assert stretched.errors[0] == pytest.approx(40 / 12**0.5)


@settings(max_examples=12)
@given(smoothness, seeds, st.booleans())
def test_tau_falls_as_size_to_the_minus_r(r, seed, periodic):
    basis = sm.Fourier if periodic else sm.Legendre
    found = theory.mean_approximation(SobolevCurve(r, periodic, seed), basis, SIZES)
    assert found.slope == pytest.approx(-r, abs=0.02 if periodic else 0.35)
    rougher = theory.mean_approximation(SobolevCurve(r - 0.75, periodic, seed), basis, SIZES)
    assert rougher.slope > -r + 0.35


@settings(max_examples=6)
@given(smoothness, seeds, st.booleans())
def test_kappa_falls_as_size_to_the_minus_r(r, seed, periodic):
    basis = sm.Fourier if periodic else sm.Legendre
    found = theory.covariance_approximation(SobolevCovariance(r, periodic, seed), basis, SIZES)
    assert found.slope == pytest.approx(-r, abs=0.35)
    rougher = SobolevCovariance(r - 0.75, periodic, seed)
    assert theory.covariance_approximation(rougher, basis, SIZES).slope > -r + 0.35


@pytest.mark.parametrize(
    ("approximate", "draw"),
    [
        (theory.mean_approximation, SobolevCurve),
        (theory.covariance_approximation, SobolevCovariance),
    ],
)
@settings(max_examples=6)
@given(st.floats(1.25, 3), seeds, st.floats(0.05, 0.15))
def test_fourier_extension_restores_the_rate(approximate, draw, r, seed, margin):
    function, sizes = draw(r, periodic=False, seed=seed), [9, 13, 17, 25, 35, 49]
    assert approximate(function, sm.Fourier(3, margin), sizes).slope < -r + 0.35
    # Without a margin the jump between the ends leaves half a derivative.
    assert approximate(function, sm.Fourier(3), sizes).slope == pytest.approx(-0.5, abs=0.2)


def test_an_analytic_function_beats_every_power_but_splines_saturate():
    def curve(t):
        return np.exp(np.sin(3 * t))

    assert theory.mean_approximation(curve, sm.Legendre, [12, 24]).slope < -15
    assert -5 < theory.mean_approximation(curve, sm.BSpline, [40, 80]).slope < -4


@given(smoothness, seeds, st.booleans())
@settings(max_examples=5)
def test_sobolev_curves_have_unit_norm_and_join_up_only_if_periodic(r, seed, periodic):
    values = SobolevCurve(r, periodic, seed)(np.linspace(0, 1, 5001))
    assert np.mean(values**2) == pytest.approx(1, abs=2e-3)
    assert abs(values[0] - values[-1]) < 1e-12 if periodic else abs(values[0] - values[-1]) > 0.5


def test_bad_arguments_are_named():
    with pytest.raises(TypeError, match="must be a Basis"):
        theory.mean_approximation(np.sin, sm.Legendre)
    with pytest.raises(ValueError, match="all different"):
        theory.mean_approximation(np.sin, sm.Legendre, [3, 3])
    with pytest.raises(ValueError, match="two sizes"):
        _ = theory.mean_approximation(np.sin, sm.Legendre(3)).slope
    with pytest.raises(ValueError, match="must lie in"):
        SobolevCurve(2)([0.5, 1.5])
