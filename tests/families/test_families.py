import attrs
import autograd.numpy as anp
import numpy as np
import pytest
from brute_force import GRID, distance, rough, simulate, smooth, zero
from scipy.optimize import minimize
from scipy.special import gamma, kv

import snipmod as sm

DATA = simulate(80, covariance=rough)
S, T = np.meshgrid(GRID[::4], GRID[::4])


def cauchy(s, t, parameters):
    return 1 / (1 + (s - t) ** 2 / (2 * parameters[0] ** 2))


@attrs.frozen
class Exponential(sm.Correlation):
    def evaluate(self, s, t, parameters):
        return anp.exp(-anp.abs(s - t) / parameters[0])


def matern(d, scale, nu):
    z = np.sqrt(2 * nu) * np.maximum(d, 1e-14) / scale
    return 2 ** (1 - nu) / gamma(nu) * z**nu * kv(nu, z)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(
    ("correlation", "formula"),
    [
        *((sm.Matern(nu), lambda d, r, nu=nu: matern(d, r, nu)) for nu in (0.5, 0.8, 1.5, 2.5, 7)),
        (sm.Matern(None), matern),
        (sm.Matern(np.inf), lambda d, r: np.exp(-((d / r) ** 2) / 2)),
        (sm.PoweredExponential(), lambda d, r, power: np.exp(-((d / r) ** power))),
        (sm.RationalQuadratic(), lambda d, r, a: (1 + d**2 / (2 * a * r**2)) ** -a),
    ],
)
def test_correlations_and_their_gradients_follow_their_formulas(correlation, formula, periodic):
    correlation = attrs.evolve(correlation, periodic=periodic)
    d = np.sin(np.pi * np.abs(S - T)) / np.pi if periodic else np.abs(S - T)
    parameters, weights = 1.1 * np.array(correlation.start), np.cos(3 * S + T)
    values, pullback = correlation.differentiate(S, T, parameters)
    assert np.allclose(values, formula(d, *parameters), atol=1e-6)
    expected = [
        np.vdot(weights, formula(d, *(parameters + h)) - formula(d, *(parameters - h))) / 2e-5
        for h in 1e-5 * np.eye(len(parameters))
    ]
    assert np.allclose(pullback(weights), expected, rtol=1e-4)


@pytest.mark.parametrize("loss", [sm.LeastSquares(), sm.Gaussian()])
@pytest.mark.parametrize(
    ("mine", "ours"), [(Exponential(), sm.Matern(0.5)), (cauchy, sm.RationalQuadratic(1))]
)
def test_a_users_correlation_gives_the_surface_of_ours(mine, ours, loss):
    a, b = (
        sm.Estimator(sm.Legendre(2), None, sm.Semiparametric(rho), loss=loss, mean=zero).fit(DATA)
        for rho in (mine, ours)
    )
    assert distance(a.covariance(GRID), b.covariance(GRID)) < 1e-4


@pytest.mark.parametrize("loss", [sm.LeastSquares(), sm.Gaussian()])
def test_a_semiparametric_fit_is_the_minimiser_that_a_simplex_search_finds(loss):
    data = simulate(100, visits=(4,), covariance=rough)
    t, y = data.times.reshape(-1, 4), data.values.reshape(-1, 4)

    def covariance(z, t):
        s, t = t[..., :, None], t[..., None, :]
        return np.exp(2 * z[0] + z[1] * (s + t) - np.abs(s - t) / np.exp(z[2]))

    def cost(z):
        return loss.evaluate(covariance(z, t), np.exp(z[3]), y).mean()

    z = minimize(cost, [0.1, 0.1, -1, -2], method="Nelder-Mead", tol=1e-6).x
    family = sm.Semiparametric(sm.Matern(0.5))
    fit = sm.Estimator(sm.Legendre(2), family=family, loss=loss, mean=zero).fit(data)
    assert distance(fit.covariance(GRID), covariance(z, GRID)) < 5e-3
    assert family.contains(fit)


@pytest.mark.parametrize("loss", [sm.LeastSquares(), sm.Gaussian()])
def test_a_sandwich_recovers_a_rough_strip_on_an_analytic_surface(loss):
    def truth(s, t):
        return 0.5 + np.outer(s, t) + np.maximum(1 - np.abs(np.subtract.outer(s, t)) / 0.1, 0) ** 2

    estimator = sm.Estimator(sm.Legendre(2), None, sm.SobolevSandwich(0.1, 1), loss=loss, mean=zero)
    fit = estimator.fit(simulate(2500, 0.6, visits=(6,), covariance=truth))
    assert distance(fit.covariance(GRID), truth(GRID, GRID)) < 0.15
    assert fit.noise_variance == pytest.approx(0.1, abs=0.04)


def test_margins_are_in_the_users_units():
    def covariance(s, t):
        return 9 * np.outer(s - 10, t - 10)

    margins = sm.BoundedLipschitz(sup=72, lipschitz=18).margins(covariance, domain=(10, 12))
    assert margins == pytest.approx({"sup": 0.5, "lipschitz": 1 - 2**0.5}, abs=1e-4)
    margins = sm.Semiparametric(sup=12, lipschitz=4).margins(covariance, domain=(11, 12))
    assert (margins["sd"], margins["slope of the sd"]) == pytest.approx((0.5, 0.25), abs=1e-4)


@pytest.mark.parametrize(
    ("family", "inside", "outside"),
    [
        (sm.Analytic(), smooth, lambda s, t: np.abs(np.subtract.outer(s, t))),
        (sm.FiniteRank(2), lambda s, t: 1 + np.outer(s, t), smooth),
        (sm.BoundedLipschitz(2.1, 4), smooth, rough),
        (sm.BoundedLipschitz(2.1), smooth, lambda s, t: -smooth(s, t)),
        (sm.Semiparametric(sm.Matern(0.5)), rough, smooth),
        (sm.Semiparametric(sm.PoweredExponential()), smooth, lambda s, t: 1 + rough(s, t)),
        (sm.FiniteRank(1) & sm.BoundedLipschitz(2), np.outer, lambda s, t: 3 * np.outer(s, t)),
    ],
)
def test_families_know_their_members(family, inside, outside):
    assert family.contains(inside)
    assert not family.contains(outside)
    assert family.margin(outside) < -1e-3


def test_margins_refuse_what_is_not_a_surface():
    with pytest.raises(ValueError, match="not symmetric"):
        sm.Analytic().margins(lambda s, t: np.outer(s, t**2))
    with pytest.raises(TypeError, match="Give a fit or a function"):
        sm.Analytic().margins(np.eye(3))
    with pytest.raises(ValueError, match="its own domain"):
        sm.Analytic().margins(sm.Estimator(sm.Legendre(2)).fit(DATA), domain=(0, 1))
    with pytest.raises(ValueError, match="reversed"):
        sm.Analytic().margins(smooth, domain=(1, 0))


@pytest.mark.parametrize(
    ("first", "second", "reason"),
    [
        (sm.Semiparametric(), sm.Semiparametric(), "prescribes the form"),
        (sm.SobolevSandwich(), sm.Semiparametric(), "prescribes the form"),
        (sm.SobolevSandwich(), sm.SobolevSandwich(0.2), "its own rough part"),
        (sm.FiniteRank(2), sm.Semiparametric(), "infinite rank"),
        (sm.SobolevSandwich(), sm.FiniteRank(2), "infinite rank"),
    ],
)
def test_families_that_do_not_intersect_say_why(first, second, reason):
    with pytest.raises(ValueError, match=reason):
        first & second


@pytest.mark.parametrize("parent", [sm.BoundedLipschitz, sm.Semiparametric])
def test_a_subclass_keeps_its_own_bounds(parent):
    class Capped(parent):
        def bounds(self, surface, s, t):
            return [*super().bounds(surface, s, t), sm.Bound("cap", surface(s, s), 0.3)]

    fit = sm.Estimator(sm.Legendre(2), family=Capped(sup=100), mean=zero).fit(DATA)
    assert fit.variance(fit.grid()).max() == pytest.approx(0.3 * np.mean(DATA.values**2), rel=0.01)


@pytest.mark.filterwarnings("error")
def test_margins_allow_a_parameter_whose_limit_is_zero():
    class Unlimited(Exponential):
        limits = ((0.0, np.inf),)

    assert sm.Semiparametric(Unlimited()).contains(lambda s, t: np.exp(-abs(s[:, None] - t)))
