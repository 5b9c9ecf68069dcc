"""A rank limit with bounds that bind, against SciPy's SLSQP on a factor of C."""

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
from brute_force import GRID, distance, raw_pairs, rough, simulate, steepest, zero
from scipy.optimize import minimize
from snippet_problems import polynomial

import snipmod as sm
from snipmod._numerics.symmetric import pack
from snipmod.fitting import lagrangian
from snipmod.fitting.fixed_rank import along_manifold
from snipmod.model.objective import Quadratic

SIZE, VISITS = 4, 4
DATA = simulate(n=80, visits=(VISITS,))
TIMES, VALUES = DATA.times.reshape(-1, VISITS), DATA.values.reshape(-1, VISITS)


def phi(t, order=0):
    return polynomial(t, SIZE, order) * np.sqrt(2 * np.arange(SIZE) + 1)


def least_squares():
    s, t, a, b, _ = raw_pairs(DATA)
    left, right = phi(s), phi(t)
    return lambda C, _: anp.mean((anp.sum(left @ C * right, axis=1) - a * b) ** 2)


def gaussian():
    B = phi(DATA.times).reshape(*TIMES.shape, SIZE)

    def cost(C, noise):
        S = B @ C @ B.swapaxes(1, 2) + noise * np.eye(VISITS)
        squares = anp.einsum("na,nab,nb->n", VALUES, anp.linalg.inv(S), VALUES)
        return anp.mean(anp.linalg.slogdet(S)[1] + squares)

    return cost


def slsqp(cost, rank, sup, lipschitz):
    """The best C and cost from several random factors, with the bounds held on `GRID`."""
    B, D, rng = phi(GRID), phi(GRID, 1), np.random.default_rng(0)

    def matrix(z):
        factor = z[:-1].reshape(SIZE, rank)
        return factor @ factor.T

    def room(z):
        along = D @ matrix(z) @ B.T
        slopes = (along**2 + along.T**2)[np.tril_indices(len(GRID))]
        return 1 - np.append((B @ matrix(z) * B).sum(axis=1) / sup, slopes / lipschitz**2)

    objective = autograd.value_and_grad(lambda z: cost(matrix(z), anp.exp(z[-1])))
    options = {"constraints": {"type": "ineq", "fun": room}, "options": {"ftol": 1e-11}}
    options["bounds"] = [(-3, 3)] * (SIZE * rank) + [(-5, 1)]
    runs = [
        minimize(objective, z, jac=True, method="SLSQP", **options)
        for z in 0.1 * rng.normal(size=(4, SIZE * rank + 1))
    ]
    best = min((run for run in runs if room(run.x).min() > -1e-6), key=lambda run: run.fun)
    return matrix(best.x), best.fun


@pytest.mark.parametrize(
    ("rank", "sup", "lipschitz"), [(1, 0.7, np.inf), (1, np.inf, 0.6), (2, 0.8, np.inf), (2, 1, 2)]
)
@pytest.mark.parametrize(
    ("loss", "cost"), [(sm.LeastSquares(), least_squares()), (sm.Gaussian(), gaussian())]
)
def test_the_fit_is_as_good_as_the_best_of_slsqp(loss, cost, rank, sup, lipschitz):
    family = sm.FiniteRank(rank) & sm.BoundedLipschitz(sup, lipschitz)
    fit = sm.Estimator(sm.Legendre(SIZE), family=family, loss=loss, mean=zero).fit(DATA)
    K, back = fit.covariance(GRID), np.linalg.pinv(phi(GRID))
    C, least = slsqp(cost, rank, sup, lipschitz)

    assert cost(back @ K @ back.T, fit.noise_variance) < least + 2e-4
    assert distance(K, phi(GRID) @ C @ phi(GRID).T) < 0.01
    assert np.linalg.matrix_rank(K, tol=1e-9) == rank
    assert max(K.max() / sup, steepest(fit.covariance) / lipschitz) == pytest.approx(1, abs=1e-3)
    assert fit.certificate.converged
    assert fit.certificate.rank_binds
    assert rank > 1 or not fit.certificate.is_global


def test_the_best_basin_without_the_bounds_is_not_taken_on_trust(monkeypatch):
    def final_cost():
        family = sm.FiniteRank(2) & sm.BoundedLipschitz(0.8)
        parts = {"family": family, "loss": sm.Gaussian(), "mean": zero}
        data = simulate(80, covariance=rough)
        fit = sm.Estimator(sm.Legendre(4), sm.Roughness(1e-5), **parts).fit(data)
        assert fit.converged
        return list(fit.estimate.history)[-1].cost

    best = final_cost()
    monkeypatch.setattr(lagrangian, "_best_basin", lambda *given: lagrangian.Bounded(given[-1]))
    monkeypatch.setattr(lagrangian, "_FIRM", 1)
    assert best < final_cost() - 0.01


def test_a_likelihood_that_the_rank_cannot_fit_takes_few_steps():
    data = sm.study.paper_scenario("gamma3", n=150).sample(18)
    fit = sm.Estimator(sm.Fourier(5), family=sm.FiniteRank(1), loss=sm.Gaussian()).fit(data)
    assert fit.certificate.stationarity < 1e-8
    assert fit.certificate.steps < 15


def steps_toward(target, C, rank):
    """For the distance to a matrix."""
    local = Quadratic(np.eye(6), pack(target)).expand(pack(C))
    return [point for point, _ in along_manifold(pack(C), local, rank, np.empty(0))]


def test_the_error_is_squared_by_each_step():
    target, nearest = np.diag([3.0, 2.0, -1.0]), pack(np.diag([3.0, 0.0, 0.0]))
    for error in 1e-2, 1e-3, 1e-4:
        factor = np.array([3**0.5, 0, 0]) + error
        first = steps_toward(target, np.outer(factor, factor), 1)[0]
        assert np.linalg.norm(first - nearest) < 20 * error**2


@pytest.mark.parametrize(
    ("diagonal", "rank"),
    [([0, 2, 0], 1), ([3, 0, 0], 2), ([3, 2, 1], 3)],
    ids=["a saddle", "a lower rank", "a component that must go"],
)
def test_the_solver_is_left_what_the_manifold_cannot_do(diagonal, rank):
    assert not steps_toward(np.diag([3.0, 2.0, -1.0]), np.diag(np.array(diagonal, float)), rank)
