"""The convex route: a primal-dual interior point method on the positive semidefinite cone."""

import attrs
import numpy as np
from scipy.linalg import lapack

from snipmod import cholesky, validators
from snipmod.arrays import Array
from snipmod.solvers.base import Problem, Solver
from snipmod.symmetric import kronecker, pack, unpack


@attrs.frozen
class InteriorPoint(Solver):
    """Follow the central path C Z = mu I to mu = 0, where Z is the gradient at C.

    Mehrotra's predictor and corrector, in the scaling of Nesterov and Todd. It takes about a dozen
    steps whether or not the optimum is singular, and is the default wherever the rank is free.

    Parameters
    ----------
    tolerance : float
        The duality gap, relative to the objective, at which to stop.
    max_iterations : int

    Examples
    --------
    The positive semidefinite matrix nearest to diag(2, -1):

    >>> problem = Problem(np.eye(3), Problem.pack(np.diag([2.0, -1.0])))
    >>> InteriorPoint().solve(problem).diagonal().round(6)
    array([2., 0.])
    """

    tolerance: float = attrs.field(default=1e-15, validator=validators.positive)
    max_iterations: int = attrs.field(default=60, validator=validators.whole(1))

    def solve(self, problem: Problem) -> Array:
        """Return the minimiser."""
        if (evident := evident_minimiser(problem)) is not None:
            return evident
        problem, scale = problem.balanced()
        # C = R diag(v) R' and Z = S' diag(v) S with S the inverse of R: both are diagonal at once.
        R = S = np.eye(problem.size)
        v = np.ones(problem.size)
        for _ in range(self.max_iterations):
            # Z nears the gradient at least as fast as the gap closes, so the gap alone decides.
            if v @ v < self.tolerance or (moved := _step(problem, R, S, v)) is None:
                break
            R, S, v = moved
        return scale * ((R * v) @ R.T)


def evident_minimiser(problem: Problem) -> Array | None:
    """The minimiser at any rank, if it is zero or if the cone does not bind."""
    if lapack.dsyev(unpack(problem.linear), compute_v=False)[0][-1] <= 0:
        return np.zeros((problem.size, problem.size))
    free = problem.unconstrained()
    return None if cholesky.factor(free) is None else free


def _step(problem: Problem, R: Array, S: Array, v: Array) -> tuple[Array, Array, Array] | None:
    """Take one predictor-corrector step, or return None if rounding allows no more."""
    residual = problem.gradient((R * v) @ R.T) - (S.T * v) @ S
    metric = S.T @ S
    system = cholesky.factor_nearby(problem.hessian + kronecker(metric, metric))
    V, whiten = np.diag(v), np.outer(v, v) ** -0.5

    def direction(total: Array) -> tuple[Array, Array, float]:
        """Scaled changes of C and Z that add up to `total`, and how far they stay in the cone."""
        dC = S @ unpack(cholesky.solve(system, pack(S.T @ total @ S - residual))) @ S.T
        dZ = total - dC
        least = min(lapack.dsyev(change * whiten, compute_v=False)[0][0] for change in (dC, dZ))
        return dC, dZ, 1 / max(-least, 1e-3)

    dC, dZ, reach = direction(-V)
    length = min(reach, 1.0)
    target = (np.vdot(V + length * dC, V + length * dZ) / (v @ v)) ** 3 * (v @ v) / len(v)
    second = dC @ dZ
    dC, dZ, reach = direction(np.diag(target / v - v) - (second + second.T) / (v + v[:, None]))
    length = min(0.98 * reach, 1.0)

    primal, dual = cholesky.factor(V + length * dC), cholesky.factor(V + length * dZ)
    if primal is None or dual is None:
        return None
    left, v, right, _ = lapack.dgesvd(dual.T @ primal)
    root = np.sqrt(v)
    return R @ primal @ right.T / root, (dual @ left / root).T @ S, v
