"""Fitting sd(s) sd(t) rho(s, t): a few parameters, by a quasi-Newton method."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple, Self

import attrs
import numpy as np

from snipmod._numerics import batched
from snipmod._numerics.arrays import Array, first_least
from snipmod._numerics.quasi_newton import ROUNDING, bfgs
from snipmod.bases.orthonormal import OrthonormalBasis
from snipmod.data.sample import Sample
from snipmod.families.base import Family
from snipmod.families.bounds import least_slack
from snipmod.families.correlations import Correlation, Pullback
from snipmod.fitting.region import Path, Region
from snipmod.fitting.scoring import Near, Route, score
from snipmod.losses.base import Loss, Piece
from snipmod.model import NOISE_FLOOR
from snipmod.model.certificate import Certificate
from snipmod.model.curves import Expansion, Exponential, values_at
from snipmod.model.estimate import Estimate, Step
from snipmod.model.objective import Term, Total
from snipmod.model.surfaces import Surface
from snipmod.penalties.base import CurveCost, Penalty, PenaltySum

_Loss = Callable[[Array], tuple[float, Array]]
# The tolerance of the solves that only lead to the last one.
_ON_THE_WAY = 3e-2
# Descents whose costs are this close have reached one optimum, perhaps with two terms swapped.
_TIE = 1e-6


class ScaledDesign(NamedTuple):
    """The basis of log sd and the correlation, made ready at each row of some times (n, m)."""

    B: Array
    correlation: Callable[[Array], tuple[Array, Pullback]]

    @classmethod
    def of(cls, basis: OrthonormalBasis, correlation: Correlation, times: Array) -> Self:
        """Evaluate what does not depend on the parameters."""
        return cls(values_at(basis, times), correlation.prepare(times))

    def covariances(self, a: Array, parameters: Array) -> tuple[Array, Pullback]:
        """The matrices (n, m, m), and their pullback to `a` and then the log parameters."""
        sd = np.exp(np.minimum(self.B @ a, 30))
        scale, (rho, inner) = np.einsum("na,nb->nab", sd, sd), self.correlation(parameters)

        def pullback(dK: Array) -> Array:
            in_sd = batched.apply((dK + dK.swapaxes(1, 2)) * rho, sd) * sd
            in_a = in_sd.ravel() @ self.B.reshape(-1, len(a))
            return np.concatenate([in_a, inner(dK * scale) * parameters])

        return scale * rho, pullback


class _InLogs(NamedTuple):
    """A design as a function of the coefficients of log sd and the log parameters, together."""

    design: ScaledDesign
    highs: Array

    @classmethod
    def of(cls, basis: OrthonormalBasis, correlation: Correlation, times: Array) -> Self:
        return cls(ScaledDesign.of(basis, correlation, times), _limits(basis, correlation)[:-1, 1])

    def at(self, parameters: Array) -> tuple[Array, Pullback]:
        a, logs = np.split(parameters, [self.design.B.shape[-1]])
        return self.design.covariances(a, np.exp(np.clip(logs, -40, 40)))

    def derivatives(self, parameters: Array) -> Array:
        """Those in the log parameters are by differences, which look backward at an upper limit."""
        K, B = self.at(parameters)[0], np.moveaxis(self.design.B, -1, 0)
        steps = np.diag(np.where(parameters + 1e-5 > self.highs, -1e-5, 1e-5))[len(B) :]
        in_logs = [(self.at(parameters + step)[0] - K) / step.sum() for step in steps]
        return np.array([*(K * (B[..., None] + B[:, :, None])), *in_logs])


def _of_pieces(pieces: list[Piece], designs: list[_InLogs], z: Array) -> tuple[float, Array]:
    value, gradient, noise = 0.0, np.zeros(len(z)), np.exp(z[-1])
    for (_, function), design in zip(pieces, designs, strict=True):
        K, pullback = design.at(z[:-1])
        cost, dK, dnoise = function(K, noise)
        value += cost
        gradient[:-1] += pullback(dK)
        gradient[-1] += dnoise * noise
    return value, gradient


def _remembered(function: _Loss) -> _Loss:
    """Each descent starts where another ended, or at one of three guesses that were compared."""
    at = lru_cache(maxsize=3)(lambda key: function(np.frombuffer(key)))
    return lambda z: at(z.tobytes())


@attrs.frozen(eq=False)
class ScaledObjective:
    """The penalised loss in z: the coefficients of log sd, log parameters, then log noise."""

    basis: OrthonormalBasis
    correlation: Correlation
    penalty: CurveCost
    matrix: Array  # the penalty's, which sets the scale of the first steps
    subjects: int
    loss: Callable[[Array], tuple[float, Array]] = Total(()).slope

    def of(self, loss: Callable[[Array], tuple[float, Array]]) -> Self:
        """The same with this loss, which returns its value and gradient."""
        return attrs.evolve(self, loss=loss)

    def surface(self, z: Array) -> Surface:
        """The surface at z."""
        a, logs = z[: self.basis.size], z[self.basis.size : -1]
        return self.correlation.surface(Exponential(Expansion(self.basis, a)), np.exp(logs))

    def penalized(self, z: Array, firmness: float = 1.0) -> tuple[float, Array]:
        """The penalty and the correlation's prior, counted `firmness` times, with the gradient."""
        p = self.basis.size
        a, parameters = z[:p], np.exp(np.clip(z[p:-1], -40, 40))
        prior, slope = self.correlation.prior(parameters)
        share, (cost, pull) = firmness / self.subjects, self.penalty(a)
        return float(cost + share * prior), np.concatenate([pull, share * slope * parameters, [0]])

    def __call__(self, z: Array, firmness: float = 1.0) -> tuple[float, Array]:
        """The value and the gradient."""
        value, gradient = self.penalized(z, firmness)
        try:
            cost, slope = self.loss(z)
        except np.linalg.LinAlgError:
            return 1e30, gradient
        return float(value + cost), gradient + slope


def fit_scaled(
    residuals: Sample,
    basis: OrthonormalBasis,
    penalty: Penalty | None,
    family: Family,
    correlation: Correlation,
    loss: Loss,
    start: Array | None = None,
    near: Near | None = None,
    enough: float | None = None,
) -> Estimate:
    """Minimise the penalised loss over the family's semiparametric surfaces.

    It may stop once a step gains less than is `enough`. Given the solution for a subsample, which
    is `near`, it goes on from there in a few passes over the subjects.
    """
    penalty = PenaltySum(()) if penalty is None else penalty
    n, design = len(residuals), partial(_InLogs.of, basis, correlation)
    objective = ScaledObjective(
        basis, correlation, penalty.curve_cost(basis), penalty.curve_matrix(basis), n
    )
    limits = _limits(basis, correlation, loss._noise_floor(residuals))
    region = Region(family, objective.surface, limits, np.sqrt(_curvatures(objective)))
    tolerance = min(3e-5, 0.03 / n) if enough is None else np.sqrt(enough) / 3
    if near is not None and loss.passes is not None:
        term_of = partial(loss.passes.curved, design=design)
        route = _route(term_of(residuals), objective, region, 3e-4 if enough else tolerance)
        curvature, warm = near.curvature(term_of), start is not None
        path, around, history = score(route, near.x, curvature, warm, enough or 0.0)
        path = Path(path.x, objective.of(around.slope)(path.x)[1], len(history), history)
    else:
        pieces = loss.pieces(residuals, basis.size)
        designs = [design(t) for t, _ in pieces]
        objective = objective.of(_remembered(partial(_of_pieces, pieces, designs)))
        if start is None:
            firmnesses = _firmnesses(correlation, residuals)
            starts = _starts(objective, limits)
            paths = [_descend(objective, z, limits, tolerance, firmnesses) for z in starts]
            path = paths[_best(objective, [path.x for path in paths])]
        else:
            path = _descend(objective, start, limits, 0.1 / np.sqrt(n))
        path = region.enforce(objective, path)
    z, gradient, steps, history = path
    noise = float(np.exp(z[-1])) if loss.fits_noise else None
    slack = least_slack(region.bounds(z))
    found = Estimate.of_residuals(objective.surface(z), noise, slack=slack, start=z)
    if start is not None:
        return found
    parameters = np.exp(z[basis.size : -1])
    return attrs.evolve(
        found,
        notes={"correlation": correlation.describe(parameters)},
        certificate=attrs.evolve(region.certify(z, gradient), steps=steps),
        parameters=correlation.in_user_units(parameters, residuals.units.length),
        history=tuple(history),
    )


def _route(loss: Term, objective: ScaledObjective, region: Region, tolerance: float) -> Route[Path]:
    def solve(around: Term, z: Array) -> Path:
        local = objective.of(around.slope)
        return region.enforce(local, _descend(local, z, region.limits, tolerance))

    def certify(around: Term, path: Path) -> Certificate:
        return region.certify(path.x, objective.of(around.slope)(path.x)[1])

    def penalty(z: Array) -> float:
        return objective.penalized(z)[0]

    return Route(loss, objective.subjects, penalty, solve, certify, linear=False)


def _limits(basis: OrthonormalBasis, correlation: Correlation, floor: float = NOISE_FLOOR) -> Array:
    with np.errstate(divide="ignore"):
        return np.log([*[(0, np.inf)] * basis.size, *correlation.limits, (floor, 10)])


def _descend(
    objective: ScaledObjective,
    z: Array,
    limits: Array,
    tolerance: float,
    firmnesses: Sequence[float] = (),
) -> Path:
    """Minimise from z, first under each firmer prior in turn. Those solves leave no history."""
    before, history, learnt = 0, list[Step](), np.eye(len(z))
    for firmness in firmnesses:
        firm = partial(objective, firmness=firmness)
        curvatures = _curvatures(objective, firmness)
        z, _, steps = bfgs(firm, z, limits, curvatures, _ON_THE_WAY, learnt=learnt)
        before += steps
    z, gradient, steps = bfgs(
        objective,
        z,
        limits,
        _curvatures(objective),
        tolerance,
        lambda *step: history.append(Step(*step)),
        learnt,
        ROUNDING * NOISE_FLOOR / np.exp(limits[-1, 0]),  # it grows as the noise may fall
    )
    return Path(z, gradient, before + steps, history)


def _firmnesses(correlation: Correlation, residuals: Sample) -> Sequence[float]:
    """How many times the prior counts on the way to the optimum that is joined to its own.

    A correlation with many parameters can have several local optima, and which one a descent
    reaches depends on its first steps. Under a prior as strong as the data there is only one. That
    one is followed as the prior is let go, so that every optimiser ends at the same place.
    """
    most = residuals.observations / 10
    return (most, np.sqrt(most)) if most > 1 and _stiffness(correlation).any() else ()


def _stiffness(correlation: Correlation) -> Array:
    """About the second derivative of the prior in each log parameter."""
    start = np.array(correlation.start)
    before, after = (correlation.prior(p)[1] * p for p in (start, start * 1.01))
    return np.abs(after - before) / 0.01


def _curvatures(objective: ScaledObjective, firmness: float = 1.0) -> Array:
    """Rough second derivatives, to put all parameters on one scale for the first steps."""
    stiffness = _stiffness(objective.correlation)
    shape = 0.5 / max(len(stiffness), 1) ** 1.5 + firmness * stiffness / objective.subjects
    return np.concatenate([4 + 2 * objective.matrix.diagonal(), shape, [2.0]])


def _best(objective: ScaledObjective, points: Sequence[Array]) -> int:
    """Which of the points costs least."""
    if len(points) == 1:
        return 0
    return first_least(np.array([objective(z)[0] for z in points]), _TIE)


def _starts(objective: ScaledObjective, limits: Array) -> list[Array]:
    """A constant sd, with the best of a short, a medium and a long range; then any restarts."""
    basis, correlation = objective.basis, objective.correlation
    nodes, weights = basis.quadrature()
    flat = np.log(0.85) * weights @ basis.evaluate(nodes)
    guess, *others = (
        np.concatenate([flat, np.log(parameters), [np.log(0.25)]])
        for parameters in (correlation.start, *correlation.restarts)
    )
    shifts = np.outer([0, -1.2, 1.2], np.arange(len(guess)) == basis.size)
    guesses = list(np.clip(guess + shifts, *limits.T))
    first = guesses[_best(objective, guesses)]
    return [first, *(np.clip(z, *limits.T) for z in others)]
