import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import snipmod as sm
from snipmod.theory import covariance_schedule, mean_schedule, measure_growth

FOURIER, LEGENDRE = sm.Fourier(3), sm.Legendre(3)


@given(st.floats(1, 10))
def test_the_corollaries(r):
    printed = [
        (mean_schedule(FOURIER, r), 1 / (2 * r + 1), 2 * r / (2 * r + 1)),
        (mean_schedule(LEGENDRE, r), 1 / (2 * r + 2), r / (r + 1)),
        (covariance_schedule(FOURIER, r), 1 / (2 * r + 2), r / (r + 1)),
        (covariance_schedule(LEGENDRE, r), min(1 / (2 * r + 4), 1 / 8), min(r / (r + 2), r / 4)),
    ]
    for schedule, size, rate in printed:
        assert (schedule.size_exponent, schedule.slope) == pytest.approx((size, -rate))


@given(st.floats(0, 1), st.floats(0.2, 5))
def test_no_size_that_the_assumptions_allow_has_a_better_rate(alpha, r):
    for build, variance, limit in [
        (mean_schedule, 2 * alpha + 1, 2 * alpha + 2),
        (covariance_schedule, 4 * alpha + 2, 8 * alpha + 4),
    ]:
        exponents = np.linspace(0, 1 / limit, 5001)
        best = np.maximum(variance * exponents - 1, -2 * r * exponents).min()
        assert build((alpha, 1), r).slope == pytest.approx(best, abs=1e-3)


@given(st.floats(0, 1), st.floats(0, 2), st.integers(1, 30))
def test_strengths_vanish_relative_to_the_limits_of_a3_and_b3(alpha, beta, size):
    for build, power in [
        (mean_schedule, alpha - 4 * beta - 0.5),
        (covariance_schedule, 2 * alpha - 4 * beta - 1.5),
    ]:
        schedule = build((alpha, beta), 2)
        early, late = (schedule.strength(n, size) * n**0.5 / size**power for n in (10**2, 10**8))
        assert 0 < late < early / 3 < 1


def test_sizes_and_bounds():
    schedule = covariance_schedule(FOURIER, 1)
    assert [schedule.size(256, c) for c in (0.01, 1, 1.4)] == [1, 4, 6]
    assert [schedule.size(256, c, odd=True) for c in (0.01, 0.9, 1.4)] == [1, 3, 5]
    assert schedule.bound(100, 5) == pytest.approx(0.25 + 0.04)
    assert schedule.bound(100, 5, approximation=0, misspecification=3) == pytest.approx(9.25)


def test_growth_may_be_measured_but_is_never_guessed():
    measured = mean_schedule(measure_growth(sm.Legendre(40)), 2)
    assert measured.slope == pytest.approx(-2 / 3, abs=0.01)
    with pytest.raises(ValueError, match="declares no `growth`"):
        mean_schedule(sm.BSpline(8), 2)
    with pytest.raises(TypeError, match="Give a basis"):
        mean_schedule(sm.Fourier, 2)
    with pytest.raises(ValueError, match="smoothness must be above 0"):
        mean_schedule(FOURIER, 0)
