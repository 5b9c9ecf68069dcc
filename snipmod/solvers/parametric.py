"""Fitting sd(s) sd(t) rho(s, t): a few parameters, by sequential quadratic programming."""

from typing import Any

import attrs
import numpy as np

from snipmod import batched
from snipmod.arrays import Array
from snipmod.bases.orthonormal import OrthonormalBasis
from snipmod.curves import Expansion, Exponential, values_at
from snipmod.data.sample import Sample
from snipmod.families.base import Family
from snipmod.families.bounds import Probe, check_grid, least_slack
from snipmod.families.correlations import Correlation
from snipmod.losses.base import Loss, Piece
from snipmod.model import NOISE_FLOOR
from snipmod.penalties.base import Penalty
from snipmod.solvers.certificate import Certificate
from snipmod.solvers.expansion import Solution
from snipmod.surfaces import Scaled


@attrs.frozen(eq=False)
class ScaledObjective:
    """The penalised loss in z: the coefficients of log sd, log parameters, then log noise."""

    basis: OrthonormalBasis
    correlation: Correlation
    pieces: list[Piece]
    penalty: Array
    designs: list[Array] = attrs.field(init=False)

    @designs.default
    def _evaluate_basis(self) -> list[Array]:
        return [values_at(self.basis, piece.times) for piece in self.pieces]

    def surface(self, z: Array) -> Scaled:
        """The surface at z."""
        a, logs = z[: self.basis.size], z[self.basis.size : -1]
        return Scaled(Exponential(Expansion(self.basis, a)), self.correlation, np.exp(logs))

    def __call__(self, z: Array) -> tuple[float, Array]:
        """The value and the gradient."""
        p = self.basis.size
        a, parameters, noise = z[:p], np.exp(z[p:-1]), np.exp(z[-1])
        value, gradient = a @ self.penalty @ a, np.zeros_like(z)
        gradient[:p] = 2 * self.penalty @ a
        for (times, function), B in zip(self.pieces, self.designs, strict=True):
            sd = np.exp(np.minimum(B @ a, 30))
            scale = sd[:, :, None] * sd[:, None, :]
            s, t = np.broadcast_arrays(times[:, :, None], times[:, None, :])
            rho, pullback = self.correlation.differentiate(s, t, parameters)
            try:
                cost, dK, dnoise = function(scale * rho, noise)
            except np.linalg.LinAlgError:
                return 1e30, gradient
            value += cost
            in_sd = batched.apply((dK + dK.swapaxes(1, 2)) * rho, sd) * sd
            gradient[:p] += in_sd.ravel() @ B.reshape(-1, p)
            gradient[p:-1] += pullback(dK * scale) * parameters
            gradient[-1] += dnoise * noise
        return float(value), gradient


def fit_scaled(
    residuals: Sample,
    basis: OrthonormalBasis,
    penalty: Penalty | None,
    family: Family,
    correlation: Correlation,
    loss: Loss,
    start: Array | None = None,
) -> Solution:
    """Minimise the penalised loss over the family's semiparametric surfaces."""
    from scipy.optimize import minimize

    P = np.zeros((basis.size,) * 2) if penalty is None else penalty.curve_matrix(basis)
    objective = ScaledObjective(basis, correlation, loss.pieces(residuals, basis.size), P)
    limits = np.log([*correlation.limits, (NOISE_FLOOR, 10)])
    limits = np.vstack([np.tile([-20.0, 20.0], (basis.size, 1)), limits])
    z = _first_guess(objective, limits) if start is None else start
    # Unit curvature in every direction suits the first steps, however stiff the penalty.
    stretch = np.ones(len(z))
    stretch[: basis.size] = np.sqrt(4 + 2 * P.diagonal())
    grid = check_grid(129)

    def bounds(z: Array) -> Any:
        return family.bounds(Probe(objective.surface(z).at), grid[:, None], grid[None])

    def slack(u: Array) -> Array:
        return np.concatenate([bound.slack().min(axis=1) for bound in bounds(u / stretch)])

    def stretched(u: Array) -> tuple[float, Array]:
        value, gradient = objective(u / stretch)
        return value, gradient / stretch

    box = limits * stretch[:, None]
    options = {"ftol": 1e-12 if start is None else 0.01 / len(residuals), "maxiter": 500}
    settings = {"jac": True, "method": "SLSQP", "bounds": box, "options": options}
    result = minimize(stretched, z * stretch, **settings)
    if binding := bool(bounds(z)) and slack(result.x).min() < 0:
        result = minimize(
            stretched, result.x, constraints={"type": "ineq", "fun": slack}, **settings
        )

    z, certificate = result.x / stretch, None
    room = least_slack(bounds(z))
    if start is None:
        residual = _stationarity(stretched(result.x)[1], result.x, box, slack if binding else None)
        violation = max([0.0, *(-value for value in room.values())])
        certificate = Certificate(residual, 0.0, violation, steps=result.nit)
    surface = objective.surface(z)
    notes = {"correlation": "parameters " + ", ".join(f"{p:.3g}" for p in surface.parameters)}
    noise = float(np.exp(z[-1])) if loss.fits_noise else None
    return Solution(surface, noise, z, certificate, room, notes)


def _first_guess(objective: ScaledObjective, limits: Array) -> Array:
    """A constant sd, and the best of a short, a medium and a long range."""
    basis = objective.basis
    nodes, weights = basis.quadrature()
    flat = np.log(0.85) * weights @ basis.evaluate(nodes)
    guess = np.concatenate([flat, np.log(objective.correlation.start), [np.log(0.25)]])
    guesses = guess + np.outer([0, -1.2, 1.2], np.arange(len(guess)) == basis.size)
    return min(np.clip(guesses, *limits.T), key=lambda z: objective(z)[0])


def _stationarity(gradient: Array, u: Array, box: Array, slack: Any) -> float:
    """The size of the gradient, less what the multipliers of the active limits can balance."""
    from scipy.optimize import approx_fprime, nnls

    eye = np.eye(len(u))
    normals = [eye[u < box[:, 0] + 1e-6], -eye[u > box[:, 1] - 1e-6]]
    if slack is not None:
        normals.append(approx_fprime(u, slack, 1e-6)[slack(u) < 1e-3])
    active = np.vstack(normals)
    return float(nnls(active.T, gradient)[1] if len(active) else np.linalg.norm(gradient))
