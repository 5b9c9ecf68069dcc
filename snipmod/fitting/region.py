"""Where the parameters of a semiparametric surface may lie: in a box, and within the bounds."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.families.base import Family
from snipmod.families.bounds import Bound, Probe, check_grid
from snipmod.model.certificate import Certificate
from snipmod.model.estimate import Step
from snipmod.model.surfaces import Surface

Slack = Callable[[Array], Array]


class Path(NamedTuple):
    """Where a descent ended, and how it got there."""

    x: Array
    gradient: Array
    steps: int
    history: list[Step]


@attrs.frozen(eq=False)
class Region:
    """The z within `limits` (k, 2) whose `surface` is in the family.

    Multiplied by `stretch`, all parameters are on one scale.
    """

    family: Family
    surface: Callable[[Array], Surface]
    limits: Array
    stretch: Array

    def bounds(self, z: Array) -> Sequence[Bound]:
        """The family's bounds at z."""
        grid = check_grid(129)[:, None]
        return self.family.bounds(Probe(self.surface(z).at), grid, grid.T)

    def slack(self, z: Array) -> Array:
        """The room under each row of each bound."""
        return np.concatenate([[1.0], *(bound.slack().min(axis=1) for bound in self.bounds(z))])

    def certify(self, z: Array, gradient: Array) -> Certificate:
        """Judge z, given the objective's gradient there."""
        room, normals = self.slack(z), partial(_jacobian, self.slack, z, self.limits, 1e-7)
        residual = _stationarity(gradient, z, self.limits, self.stretch, room, normals)
        return Certificate(residual, 0.0, max(0.0, -room.min()))

    def enforce(self, objective: Callable[[Array], tuple[float, Array]], path: Path) -> Path:
        """If a descent has left the family, go on by sequential quadratic programming."""
        if not self.slack(path.x).min() < 0:
            return path
        from scipy.optimize import minimize

        limits, stretch, slack = self.limits, self.stretch, self.slack
        history, box = path.history[:-1], limits * stretch[:, None]

        @lru_cache(maxsize=1)  # the history asks again at the point that the line search accepted
        def at(u: tuple[float, ...]) -> tuple[float, Array]:
            return objective(u / stretch)

        def stretched(u: Array) -> tuple[float, Array]:
            value, gradient = at(tuple(u))
            return value, gradient / stretch

        def room(u: Array) -> Array:
            return slack(u / stretch)

        def normals(u: Array) -> Array:
            """They are asked for once at each step, and its optimality needs them too."""
            z, J = u / stretch, _jacobian(room, u, box, np.sqrt(np.finfo(float).eps))
            value, gradient = at(tuple(u))
            residual = _stationarity(gradient, z, limits, stretch, room(u), lambda: J * stretch)
            history.append(Step(value, residual))
            return J

        result = minimize(
            stretched,
            path.x * stretch,
            jac=True,
            method="SLSQP",
            bounds=box,
            constraints={"type": "ineq", "fun": room, "jac": normals},
            options={"ftol": 1e-11, "maxiter": 500},
        )
        z = result.x / stretch
        value, gradient = objective(z)
        history.append(Step(value, self.certify(z, gradient).stationarity))
        return Path(z, gradient, path.steps + result.nit, history)


def _jacobian(function: Slack, z: Array, limits: Array, step: float) -> Array:
    """By differences, which look backward at an upper limit."""
    from scipy.optimize import approx_fprime

    return np.atleast_2d(approx_fprime(z, function, np.where(z + step > limits[:, 1], -step, step)))


def _stationarity(
    gradient: Array,
    z: Array,
    limits: Array,
    stretch: Array,
    slack: Array,
    jacobian: Callable[[], Array],
) -> float:
    """The size of the gradient, less what the multipliers of the active limits can balance."""
    eye, binding = np.eye(len(z)), slack < 1e-3
    normals = [eye[z < limits[:, 0] + 1e-6], -eye[z > limits[:, 1] - 1e-6]]
    if not (binding.any() or any(map(len, normals))):
        return float(np.linalg.norm(gradient / stretch))
    from scipy.optimize import lsq_linear

    if binding.any():
        normals.append(jacobian()[binding])
    # Not `nnls`, which in SciPy 1.13 gives up on normals that are nearly parallel.
    A, b = (np.vstack(normals) / stretch).T, gradient / stretch
    return float(np.linalg.norm(lsq_linear(A, b, (0, np.inf), "bvls").fun))
