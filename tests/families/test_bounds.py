import attrs
import numpy as np
import pytest
from brute_force import GRID, conic_fit, distance, in_units, rough, simulate, steepest, zero
from snippet_problems import fourier, polynomial

import snipmod as sm

DATA = simulate(80, 0.3, covariance=rough)
FINE = np.linspace(0, 1, 701)


@attrs.frozen
class Below(sm.Family):
    limit: float

    def bounds(self, surface, s, t):
        return [sm.Bound("below", surface(s, t), self.limit)]


@attrs.frozen
class Above(sm.Family):
    limit: float

    def bounds(self, surface, s, t):
        return [sm.Bound("above", -surface(s, t), -self.limit)]


def fitted(family, size=4, data=DATA, **parts):
    return sm.Estimator(sm.Legendre(size), sm.Roughness(1e-6), family, mean=zero, **parts).fit(data)


@pytest.mark.parametrize(
    ("basis", "strength", "sup", "lipschitz", "solver"),
    [
        (sm.Legendre(3), 1e-5, 1.0, 1.0, None),
        (sm.Fourier(5, 0.1), 1e-5, 1.0, 2.5, sm.GeometricNewton()),
        (sm.Legendre(8), 1e-6, 100, 3.0, None),
        (sm.Fourier(9, 0.1), 1e-7, 1.2, 5.0, None),
        (sm.Legendre(15), 1e-5, 1.0, 100, None),
        (sm.Fourier(15, 0.1), 1e-6, 1.0, 100, None),
    ],
    ids=lambda value: repr(value) if isinstance(value, sm.Basis) else "",
)
def test_binding_bounds_in_the_users_units_give_cvxpys_surface(
    basis, strength, sup, lipschitz, solver
):
    family = sm.BoundedLipschitz(25 * sup, 25 * lipschitz / 40)
    estimator = sm.Estimator(basis, sm.Roughness(strength), family, solver, mean=zero)
    fit = estimator.fit(in_units(DATA, start=20, length=40, scale=5))
    functions = fourier if isinstance(basis, sm.Fourier) else polynomial
    expected = conic_fit(DATA, functions, basis.size, strength, sup=sup, lipschitz=lipschitz)
    assert distance(fit.covariance(20 + 40 * GRID), 25 * expected(GRID)) < 2e-2
    shares = (
        fit.variance(20 + 40 * FINE).max() / family.sup,
        steepest(fit.covariance, 20, 60) / family.lipschitz,
    )
    assert max(shares) == pytest.approx(1, abs=0.01)
    assert fit.certificate.is_global
    assert "is active" in fit.summary()
    assert family.contains(fit, tolerance=0.01)


def test_bounds_that_do_not_bind_change_nothing():
    fit = fitted(sm.BoundedLipschitz(100, 1000))
    assert np.array_equal(fit.covariance(GRID), fitted(sm.Analytic()).covariance(GRID))
    assert "to spare" in fit.summary()


def test_relative_bounds_are_multiples_of_the_residual_variance():
    family = sm.BoundedLipschitz(0.5, relative=True)
    fit = fitted(family, data=in_units(DATA, scale=7))
    assert fit.variance(FINE).max() == pytest.approx(0.5 * 49 * np.mean(DATA.values**2), rel=5e-3)
    assert family.margin(fit) == pytest.approx(0, abs=5e-3)


def test_a_users_family_gives_the_surface_of_ours():
    mine, ours = fitted(Below(0.6)), fitted(sm.BoundedLipschitz(0.6, relative=True))
    assert distance(mine.covariance(GRID), ours.covariance(GRID)) < 5e-3
    assert distance(mine.covariance(GRID), fitted(sm.Analytic()).covariance(GRID)) > 0.1


def test_a_bound_at_zero_is_enforced():
    data = simulate(150, covariance=lambda s, t: np.cos(6 * np.subtract.outer(s, t)))
    assert fitted(sm.Analytic(), data=data).covariance(FINE).min() < -0.3
    assert fitted(Above(0.0), data=data).covariance(FINE).min() == pytest.approx(0, abs=5e-3)


def test_an_intersection_keeps_both_conditions():
    fit = fitted(sm.FiniteRank(1) & sm.BoundedLipschitz(sup=0.8))
    assert fit.variance(FINE).max() == pytest.approx(0.8, rel=5e-3)
    assert np.linalg.matrix_rank(fit.covariance(GRID), tol=1e-8) == 1


def test_bounds_that_no_surface_meets_are_warned_of():
    with pytest.warns(sm.ConvergenceWarning, match="bounds"):
        fit = fitted(Below(1.0) & Above(2.0), size=2)
    assert fit.certificate.violation > 0.1


def test_a_bound_that_is_not_linear_is_named():
    class Squared(sm.Family):
        def bounds(self, surface, s, t):
            return [sm.Bound("square", surface(s, t) ** 2, 0.1)]

    with pytest.raises(ValueError, match=r"'square' .* is not linear"):
        fitted(Squared())


@pytest.mark.parametrize("loss", [sm.LeastSquares(), sm.Gaussian()])
def test_bounds_on_the_sd_hold_in_the_users_units(loss):
    family = sm.Semiparametric(sup=5.0, lipschitz=0.04)
    data = in_units(DATA, start=20, length=40, scale=5)
    sd = np.sqrt(fitted(family, 3, data, loss=loss).variance(20 + 40 * FINE))
    assert sd.max() == pytest.approx(5.0, rel=0.01)
    assert np.abs(np.diff(sd)).max() * 700 / 40 == pytest.approx(0.04, rel=0.01)
