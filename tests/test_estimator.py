import attrs
import numpy as np
import pytest
from brute_force import GRID, conic_fit, distance, in_units, rough, simulate, zero
from scipy.optimize import minimize
from snippet_problems import conic_optimum, fourier, polynomial

import snipmod as sm

DATA = simulate(70, 0.3, covariance=rough)
M = DATA.counts
LISTED = np.random.default_rng(0).uniform(0, 2, len(DATA))
SOLVERS = [
    sm.InteriorPoint(),
    sm.GeometricNewton(),
    *map(sm.TrustRegions, ["log-cholesky", "spd", "fixed-rank"]),
]


class Conic(sm.Solver):
    def solve(self, problem):
        return conic_optimum(problem)


class SurfacesOnly(sm.Penalty):
    def evaluate(self, C, basis):
        return C.trace()


class Sizeless(sm.Basis):
    def evaluate(self, t):
        return t[:, None]


@pytest.mark.parametrize(
    ("basis", "strength", "weights", "expected"),
    [
        (sm.Fourier(3, 0.1), 1e-4, "obs", None),
        (sm.Legendre(4), 0, "subj", 1 / np.maximum(M * (M - 1), 1)),
        (sm.Fourier(7, 0.1), 1e-6, "optimal", 1 / (49 + 7 * (M - 2) + (M - 2) * (M - 3))),
        (sm.Legendre(9), 1e-5, np.sqrt, np.sqrt(M)),
        (sm.Fourier(11, 0.1), 1e-3, LISTED, LISTED),
        (sm.Fourier(15, 0.1), 1e-6, "obs", None),
        (sm.Legendre(15), 1e-6, "obs", None),
    ],
    ids=lambda value: repr(value) if isinstance(value, sm.Basis) else "",
)
def test_every_solver_reaches_cvxpys_fit_to_the_raw_pairs(basis, strength, weights, expected):
    functions = fourier if isinstance(basis, sm.Fourier) else polynomial
    surface = conic_fit(DATA, functions, basis.size, strength, expected)(GRID)
    data, loss = in_units(DATA, start=20, length=40, scale=5), sm.LeastSquares(weights)
    for solver in SOLVERS:
        fit = sm.Estimator(basis, sm.Roughness(strength), None, solver, loss, zero).fit(data)
        assert distance(fit.covariance(20 + 40 * GRID), 25 * surface) < 1e-3, solver
        assert fit.certificate.is_global


@pytest.mark.parametrize("loss", [sm.LeastSquares(), sm.Gaussian()])
def test_a_users_solver_gives_the_surface_of_ours(loss):
    mine, ours = (
        sm.Estimator(sm.Legendre(4), sm.Roughness(1e-5), solver=solver, loss=loss).fit(DATA)
        for solver in (Conic(), None)
    )
    assert distance(mine.covariance(GRID), ours.covariance(GRID)) < 1e-3


@pytest.mark.parametrize("rank", [1, 3])
def test_the_gaussian_fit_is_the_maximum_that_quasi_newton_finds(rank):
    data = simulate(80, visits=(4,), covariance=rough)
    B, y = polynomial(data.times, 3).reshape(-1, 4, 3), data.values.reshape(-1, 4, 1)

    def cost(z):
        A = B @ z[1:].reshape(3, rank)
        S = A @ A.swapaxes(1, 2) + np.exp(z[0]) * np.eye(4)
        return np.linalg.slogdet(S)[1].mean() + np.vdot(y, np.linalg.solve(S, y)) / 80

    z = minimize(cost, np.r_[-1, np.eye(3, rank).ravel()], tol=1e-7).x
    A = polynomial(GRID, 3) @ z[1:].reshape(3, rank)
    fit = sm.Estimator(sm.Legendre(3), None, sm.FiniteRank(rank), None, sm.Gaussian(), zero).fit(
        data
    )
    assert distance(fit.covariance(GRID), A @ A.T) < 1e-3
    assert fit.noise_variance == pytest.approx(np.exp(z[0]), rel=1e-3)


@pytest.mark.parametrize(
    "family",
    [
        sm.Analytic(),
        sm.FiniteRank(2),
        sm.BoundedLipschitz(sup=1.0),
        sm.SobolevSandwich(),
        sm.SobolevSandwich(places=1) & sm.BoundedLipschitz(sup=1.0),
    ],
    ids=["analytic", "rank", "bounded", "sandwich", "bounded sandwich"],
)
def test_solvers_agree_on_the_likelihood_in_every_family(family):
    estimator = sm.Estimator(sm.Legendre(3), sm.Roughness(1e-4), family, None, sm.Gaussian(), zero)
    expected = estimator.fit(DATA)
    assert family.contains(expected, tolerance=5e-3)
    # Bounds that bind take dozens of solves, which is slow by trust regions.
    for solver in SOLVERS[:2] if expected.estimate.slack else SOLVERS:
        if solver.limits_rank or family.max_rank is None:
            fit = attrs.evolve(estimator, solver=solver).fit(DATA)
            assert distance(fit.covariance(GRID), expected.covariance(GRID)) < 1e-3, solver
            assert fit.noise_variance == pytest.approx(expected.noise_variance, rel=1e-3)


@pytest.mark.parametrize("loss", [sm.LeastSquares(), sm.Gaussian()])
def test_an_analytic_surface_is_recovered_far_off_the_band(loss):
    def truth(s, t):
        return 0.3 + 4 * np.outer(s - 0.5, t - 0.5)

    fit = sm.Estimator(sm.Legendre(2), loss=loss).fit(simulate(3000, 0.4, covariance=truth))
    assert fit.covariance(0.0, 1.0).item() == pytest.approx(-0.7, abs=0.2)


def test_an_estimator_shows_only_what_was_chosen():
    assert repr(sm.Estimator(sm.Legendre(3), loss=sm.Gaussian(), family=sm.Analytic())) == (
        "Estimator(basis=Legendre(size=3), loss=Gaussian(robust=False))"
    )


def built(**parts):
    return lambda: sm.Estimator(sm.Legendre(3), **parts)


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: sm.Fourier(2.5), TypeError, "Fourier's size must be a whole number"),
        (lambda: sm.Legendre(True), TypeError, "whole number"),
        (lambda: sm.Legendre(10**6), ValueError, "limit of 500"),
        (lambda: sm.Fourier(3, -0.1), ValueError, "margin must be finite and not negative"),
        (lambda: sm.BSpline(3), ValueError, "size of at least 4"),
        (lambda: sm.Roughness(np.nan), ValueError, "strength must be finite"),
        (lambda: sm.Ridge("1"), TypeError, "must be a number"),
        (lambda: sm.BoundedLipschitz(0), ValueError, "sup must be positive"),
        (lambda: sm.BoundedLipschitz(1, 1, "yes"), ValueError, "one of False, True"),
        (lambda: sm.FiniteRank(0), ValueError, "at least 1"),
        (lambda: sm.SobolevSandwich(2), ValueError, "at most 1"),
        (lambda: sm.Semiparametric(sm.Matern), TypeError, "Call it"),
        (lambda: sm.Shrinkage(3), TypeError, "an estimator, a fit or a function"),
        (lambda: sm.GLSMean(zero), TypeError, "must be an estimator"),
        (lambda: sm.PenalizedMean([]), ValueError, "basis is empty"),
        (lambda: sm.CrossValidation(1), ValueError, "at least 2"),
        (lambda: sm.Average([]), ValueError, "members is empty"),
        (lambda: sm.Estimator("fourier"), TypeError, "basis must be a Basis"),
        (lambda: sm.Estimator(Sizeless()), TypeError, "needs a `size`"),
        (lambda: sm.Estimator(sm.Legendre(65)), ValueError, "limit of 64"),
        (built(loss=sm.Gaussian), TypeError, r"Call it to make one: Gaussian\(...\)"),
        (built(mean=0.0), TypeError, "mean must be"),
        (built(family=sm.FiniteRank(4)), ValueError, "FiniteRank.*Legendre.*rank exceeds"),
        (built(family=sm.FiniteRank(2), solver=SOLVERS[0]), ValueError, "InteriorPoint.*the rank"),
        (built(family=sm.FiniteRank(2), penalty=sm.Shrinkage(rough)), ValueError, "full rank"),
        (built(family=sm.Semiparametric(), solver=SOLVERS[1]), ValueError, "Leave the solver out"),
        (built(family=sm.Semiparametric(), penalty=SurfacesOnly()), ValueError, "curve_matrix"),
    ],
)
def test_bad_parts_are_refused_at_construction(build, error, message):
    with pytest.raises(error, match=message):
        build()


@pytest.mark.parametrize("procedure", [sm.Estimator(sm.Legendre(2)), sm.presets.default()])
@pytest.mark.parametrize(
    ("times", "values", "message"),
    [
        ([], [], "empty"),
        ([[0, 1]], [[1.0]], "[Uu]nequal lengths"),
        ([[0, 1], [0, 1]], [[1, np.inf], [1, 2]], "finite"),
        ([[0], [1]], [[1], [2]], "No subject has two visits"),
        ([[0, 1], [0, 1]], [[3, 3], [3, 3]], "constant"),
        ([[1, 1], [1, 1]], [[1, 2], [3, 4]], "same time"),
        ([[0, 2], [0, 1]], [[1, 2], [3, 4]], "outside the domain"),
        ([[0, 0.5, 1]], [[1, 3, 2]], "at least two that differ"),
    ],
)
def test_bad_data_are_named(procedure, times, values, message):
    with pytest.raises(ValueError, match=message):
        procedure.fit(sm.Snippets.from_lists(times, values, domain=(0, 1)))


def test_values_that_all_lie_on_the_mean_are_named():
    data = sm.Snippets.from_lists([[0, 1], [1, 2]], [[0, 1], [1, 2]])
    with pytest.raises(ValueError, match="lies on the mean curve"):
        sm.Estimator(sm.Legendre(2), mean=lambda t: t).fit(data)


def test_data_must_be_snippets():
    with pytest.raises(TypeError, match="must be Snippets, not dict"):
        sm.fit({"subject": [1], "time": [1], "value": [1]})


@pytest.mark.parametrize(
    ("times", "message"),
    [(1.01, "outside the domain"), ([0.5, np.nan], "missing"), (np.eye(2), "as a vector")],
)
def test_bad_times_are_named_when_a_fit_is_evaluated(times, message):
    with pytest.raises(ValueError, match=message):
        sm.Estimator(sm.Legendre(2), mean=zero).fit(DATA).covariance(times)


@pytest.mark.parametrize("unit", [1e-170, 1e160])
def test_values_whose_squares_do_not_fit_a_float_are_refused(unit):
    data = sm.Snippets.from_lists([[0, 1], [1, 2]], unit * np.array([[1, 2], [4, 3]]))
    with pytest.raises(ValueError, match="beyond the range of floating point"):
        sm.Estimator(sm.Legendre(1)).fit(data)
