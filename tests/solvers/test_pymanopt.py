import io
import pickle
import subprocess
import sys
from types import SimpleNamespace

import attrs
import numpy as np
import pytest
from brute_force import GRID, distance, rough, simulate, zero
from pymanopt import manifolds, optimizers
from snippet_problems import conic_optimum, multistart_value, snippet_problem

import snipmod as sm
from snipmod import study, testing
from snipmod.study.fingerprints import fingerprint

DATA = simulate(80, 0.4, covariance=rough)
CG, TRUST = optimizers.ConjugateGradient(verbosity=0), optimizers.TrustRegions(verbosity=0)
STEEPEST, SPD = optimizers.SteepestDescent(verbosity=0), manifolds.SymmetricPositiveDefinite


def square(p):
    return manifolds.PSDFixedRank(p, p)


def three(p):
    return manifolds.PSDFixedRank(p, 3)


def flat(p):
    return manifolds.Euclidean(p, p)


class Weighted(manifolds.Euclidean):
    """Factors, with a metric that no built-in geometry has."""

    def __init__(self, p):
        super().__init__(p, p)
        self.weights = 1.0 + np.arange(p)[:, None]

    def inner_product(self, point, a, b):
        return float(np.sum(self.weights * a * b))

    def norm(self, point, a):
        return self.inner_product(point, a, a) ** 0.5

    def euclidean_to_riemannian_gradient(self, point, gradient):
        return gradient / self.weights

    def euclidean_to_riemannian_hessian(self, point, gradient, hessian, vector):
        return hessian / self.weights


class Backtracking:
    """A user's own optimizer, which owes nothing to Pymanopt's classes."""

    runs = 0

    def run(self, problem, initial_point=None):
        x, manifold = initial_point, problem.manifold
        for _ in range(500):
            gradient, cost, step = problem.riemannian_gradient(x), problem.cost(x), 1.0
            if (norm := manifold.norm(x, gradient)) < 1e-8:
                break
            while problem.cost(y := manifold.retraction(x, -step * gradient)) > (
                cost - 0.1 * step * norm**2 + 1e-12
            ):
                step /= 2
            x = y
        self.runs += 1
        return SimpleNamespace(point=x)


@attrs.frozen
class Claims:
    """Says that it has converged at whatever `point` makes of the start."""

    point: object

    def run(self, problem, initial_point=None):
        return SimpleNamespace(point=self.point(initial_point), stopping_criterion="converged")


def estimator(solver, size=4, **parts):
    return sm.Estimator(sm.Legendre(size), sm.Roughness(1e-5), solver=solver, mean=zero, **parts)


def assert_agrees(solver, reference=None, tolerance=1e-4, **parts):
    fit, expected = (estimator(s, **parts).fit(DATA) for s in (solver, reference))
    assert fit.converged
    assert distance(fit.covariance(GRID), expected.covariance(GRID)) < tolerance
    return fit


@pytest.mark.parametrize("optimizer", [CG, TRUST], ids=str)
@pytest.mark.parametrize("manifold", [sm.LogCholesky, SPD, square, flat, Weighted])
def test_a_singular_optimum_is_cvxpys(optimizer, manifold):
    problem = snippet_problem(5)
    expected = conic_optimum(problem)
    assert np.linalg.matrix_rank(expected, 1e-7) < 5
    assert distance(sm.Pymanopt(optimizer, manifold).solve(problem), expected) < 1e-5


@pytest.mark.parametrize(
    "solver",
    [sm.Pymanopt(TRUST), sm.Pymanopt(CG, SPD), sm.Pymanopt(CG, three), sm.Pymanopt(TRUST, three)],
    ids=repr,
)
def test_the_contract_of_a_solver_is_kept(solver):
    testing.check_solver(solver)


@pytest.mark.parametrize(("manifold", "size"), [(sm.LogCholesky, 2), (square, 3)])
def test_steepest_descent_solves_a_small_basis(manifold, size):
    assert_agrees(sm.Pymanopt(STEEPEST, manifold), size=size)


def test_a_stall_in_a_flat_valley_is_warned_of_although_the_gradient_is_small():
    with pytest.warns(sm.ConvergenceWarning):
        fit = estimator(sm.Pymanopt(STEEPEST), 3).fit(DATA)
    assert distance(fit.covariance(GRID), estimator(None, 3).fit(DATA).covariance(GRID)) > 2e-3


@pytest.mark.parametrize(
    "optimizer",
    [
        optimizers.NelderMead(max_cost_evaluations=60, verbosity=0),
        optimizers.ParticleSwarm(max_cost_evaluations=1200, verbosity=0),
    ],
    ids=str,
)
def test_optimizers_without_derivatives_work(optimizer):
    assert_agrees(sm.Pymanopt(optimizer), size=2, tolerance=1e-3)


def test_random_draws_are_repeatable_and_leave_the_global_state_alone():
    solver = sm.Pymanopt(optimizers.ParticleSwarm(max_cost_evaluations=90, verbosity=0), square)
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    assert np.array_equal(*(solver.solve(snippet_problem(2)) for _ in range(2)))
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def test_a_users_own_optimizer_does_the_work():
    assert_agrees(sm.Pymanopt(optimizer := Backtracking(), square), size=2, tolerance=1e-3)
    assert optimizer.runs > 0


@pytest.mark.parametrize("size", [1, 2, 5], ids=["scalar", "full rank", "singular"])
@pytest.mark.parametrize("manifold", [sm.LogCholesky, SPD, three])
@pytest.mark.parametrize("point", [lambda x: x, lambda x: np.nan * x], ids=["idle", "lost"])
def test_a_false_claim_of_convergence_is_warned_of(point, manifold, size):
    with pytest.warns(sm.ConvergenceWarning):
        estimator(sm.Pymanopt(Claims(point), manifold), size).fit(DATA)


def test_an_optimizer_that_runs_out_of_steps_is_warned_of():
    short = optimizers.SteepestDescent(max_iterations=3, verbosity=0)
    with pytest.warns(sm.ConvergenceWarning):
        estimator(sm.Pymanopt(short)).fit(DATA)


@pytest.mark.parametrize("rank", [1, 2])
@pytest.mark.parametrize("spare", [0, 2])
def test_a_rank_limit_gives_the_best_of_many_starts(rank, spare):
    problem = snippet_problem(5, rank=rank)
    C = sm.Pymanopt(CG, lambda p: manifolds.PSDFixedRank(p, rank + spare)).solve(problem)
    assert np.linalg.matrix_rank(C, 1e-9) == rank
    assert problem.value(C) == pytest.approx(multistart_value(problem), rel=1e-6)


def test_too_few_columns_for_the_family_are_warned_of():
    solver = sm.Pymanopt(CG, lambda p: manifolds.PSDFixedRank(p, 1))
    with pytest.warns(sm.ConvergenceWarning):
        estimator(solver).fit(DATA)
    assert_agrees(solver, family=sm.FiniteRank(1))


@pytest.mark.parametrize(
    ("manifold", "parts"),
    [
        (sm.LogCholesky, {"family": sm.BoundedLipschitz(0.7, 1.5, relative=True)}),
        (sm.LogCholesky, {"loss": sm.Gaussian()}),
        (sm.LogCholesky, {"loss": sm.Gaussian(), "family": sm.SobolevSandwich()}),
        (SPD, {"loss": sm.Gaussian(), "size": 3}),
        (three, {"loss": sm.Gaussian(), "family": sm.FiniteRank(2) & sm.BoundedLipschitz(0.8)}),
    ],
)
def test_bounds_and_likelihoods_give_the_fit_of_the_default_solver(manifold, parts):
    assert_agrees(sm.Pymanopt(CG, manifold), tolerance=2e-3, **parts)


def test_a_search_is_saved_and_pickled_and_leaves_the_solver_as_it_was():
    solver, grid = sm.Pymanopt(CG), {"basis.size": [2, 3], "solver.manifold": [square, three]}
    before = fingerprint(solver)
    fit = sm.Search(estimator(solver), grid).fit(DATA)
    expected = sm.Search(estimator(None), {"basis.size": [2, 3]}).fit(DATA).covariance(GRID)
    fit.save(file := io.BytesIO())
    file.seek(0)
    for again in fit, sm.load(file), pickle.loads(pickle.dumps(fit)):
        assert distance(again.covariance(GRID), expected) < 1e-5
        assert "Pymanopt(optimizer=ConjugateGradient(...), manifold=" in again.summary()
    assert fingerprint(solver) == before


def test_it_reaches_workers_with_a_lambda():
    solver = sm.Pymanopt(CG, lambda p: manifolds.PSDFixedRank(p, p))
    methods = {"theirs": estimator(solver, 3), "ours": estimator(None, 3)}
    results = study.run(methods, {"a": study.paper_scenario("gamma1", n=40)}, 2, workers=2)
    theirs, ours = results.rows
    assert theirs.covariance == pytest.approx(ours.covariance, rel=1e-4)


@pytest.mark.parametrize(
    ("manifold", "message"),
    [
        (manifolds.Sphere, r"have shape \(4,\)"),
        (lambda p: manifolds.PSDFixedRank(p + 1, 2), r"have shape \(5, 2\)"),
        (lambda p: manifolds.Sphere(p, p), "constrained"),
        (lambda p: manifolds.Stiefel(p, 2), "constrained"),
        (lambda p: manifolds.Elliptope(p, 3), "constrained"),
        (manifolds.Symmetric, "not positive definite"),
        (manifolds.HermitianPositiveDefinite, "not real arrays"),
        (lambda p: manifolds.FixedRankEmbedded(p, p, 2), "not real arrays"),
    ],
)
def test_a_manifold_of_other_things_is_refused(manifold, message):
    with pytest.raises(ValueError, match=message):
        estimator(sm.Pymanopt(CG, manifold)).fit(DATA)


def test_mistakes_are_named():
    with pytest.raises(TypeError, match=r"Call it to make one: TrustRegions\("):
        sm.Pymanopt(optimizers.TrustRegions)
    with pytest.raises(TypeError, match="needs a method run"):
        sm.Pymanopt("newton")
    with pytest.raises(TypeError, match="function of the size"):
        sm.Pymanopt(CG, SPD(4))
    with pytest.raises(TypeError, match="must return a Pymanopt Manifold"):
        estimator(sm.Pymanopt(CG, np.eye)).fit(DATA)
    with pytest.raises(TypeError, match="Claims.run must return a result whose `point`"):
        estimator(sm.Pymanopt(Claims(np.ravel))).fit(DATA)
    with pytest.raises(ValueError, match="cannot limit the rank"):
        estimator(sm.Pymanopt(CG, SPD), family=sm.FiniteRank(2))
    with pytest.raises(ValueError, match="cannot limit the rank"):
        sm.Pymanopt().solve(snippet_problem(3, rank=1))


def test_pymanopt_is_imported_on_first_use():
    script = "import sys, snipmod; snipmod.Pymanopt; assert 'pymanopt' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)
