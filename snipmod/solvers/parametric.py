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
from snipmod.surfaces import Surface


@attrs.frozen(eq=False)
class ScaledObjective:
    """The penalised loss in z: the coefficients of log sd, log parameters, then log noise."""

    basis: OrthonormalBasis
    correlation: Correlation
    pieces: list[Piece]
    penalty: Array
    subjects: int
    prepared: list[tuple[Array, Any]] = attrs.field(init=False)

    @prepared.default
    def _prepare(self) -> list[tuple[Array, Any]]:
        return [(values_at(self.basis, t), self.correlation.prepare(t)) for t, _ in self.pieces]

    def surface(self, z: Array) -> Surface:
        """The surface at z."""
        a, logs = z[: self.basis.size], z[self.basis.size : -1]
        return self.correlation.surface(Exponential(Expansion(self.basis, a)), np.exp(logs))

    def __call__(self, z: Array) -> tuple[float, Array]:
        """The value and the gradient."""
        p = self.basis.size
        a, parameters, noise = z[:p], np.exp(np.clip(z[p:-1], -40, 40)), np.exp(z[-1])
        prior, slope = self.correlation.prior(parameters)
        value = a @ self.penalty @ a + prior / self.subjects
        gradient = np.concatenate([2 * self.penalty @ a, slope * parameters / self.subjects, [0]])
        for (_, function), (B, correlation) in zip(self.pieces, self.prepared, strict=True):
            sd = np.exp(np.minimum(B @ a, 30))
            scale = np.einsum("na,nb->nab", sd, sd)
            rho, pullback = correlation(parameters)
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
    objective = ScaledObjective(
        basis, correlation, loss.pieces(residuals, basis.size), P, len(residuals)
    )
    with np.errstate(divide="ignore"):
        limits = np.log([*[(0, np.inf)] * basis.size, *correlation.limits, (NOISE_FLOOR, 10)])
    z = _first_guess(objective, limits) if start is None else start
    stretch = np.sqrt(_curvatures(objective))
    grid = check_grid(129)

    def bounds(z: Array) -> Any:
        return family.bounds(Probe(objective.surface(z).at), grid[:, None], grid[None])

    def slack(u: Array) -> Array:
        return np.concatenate([bound.slack().min(axis=1) for bound in bounds(u / stretch)])

    def stretched(u: Array) -> tuple[float, Array]:
        value, gradient = objective(u / stretch)
        return value, gradient / stretch

    box = limits * stretch[:, None]
    options = {"ftol": 3e-10 if start is None else 0.01 / len(residuals), "maxiter": 500}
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
    notes = {"correlation": correlation.describe(np.exp(z[basis.size : -1]))}
    noise = float(np.exp(z[-1])) if loss.fits_noise else None
    return Solution(surface, noise, z, certificate, room, notes)


def _curvatures(objective: ScaledObjective) -> Array:
    """Rough second derivatives, to put all parameters on one scale for the first steps."""
    start, prior = np.array(objective.correlation.start), objective.correlation.prior
    before, after = (prior(p)[1] * p for p in (start, start * 1.01))
    shape = 0.5 / len(start) ** 1.5 + np.abs(after - before) / 0.01 / objective.subjects
    return np.concatenate([4 + 2 * objective.penalty.diagonal(), shape, [2.0]])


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
