"""The semiparametric solve, with a user's parts watched, and an answer that outlasts them."""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.table import Table
from snipmod.bases.orthonormal import OrthonormalBasis
from snipmod.data.sample import Sample
from snipmod.families.base import Family
from snipmod.families.bounds import JUDGED, Bound, Probe, checked_bounds
from snipmod.families.correlations import Correlation, Pullback, author_of, leaves, values_of
from snipmod.fitting.parametric import fit_scaled
from snipmod.fitting.scoring import Near
from snipmod.losses.base import Loss, Piece
from snipmod.model.curves import Curve
from snipmod.model.estimate import Estimate, Parameter, Step
from snipmod.model.parts import is_built_in
from snipmod.model.surfaces import Scaled, Surface
from snipmod.model.watched import require_finite, require_slope, tracing
from snipmod.penalties.base import Penalty, PenaltySum

_TIMES = np.linspace(0, 1, 41) ** 1.1
_PAIRS = np.meshgrid(_TIMES, _TIMES, indexing="ij")


def fit_guarded(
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
    """`fit_scaled`, for parts that may be anybody's."""
    if penalty is not None:
        require_finite(penalty, curve_matrix=penalty.curve_matrix(basis))
    author, ours = (
        author_of(correlation),
        all(is_built_in(author_of(x)) for x in leaves(correlation)),
    )
    form, factor = correlation, 1.0
    if not is_built_in(loss):
        loss = _WatchedLoss.of(loss, residuals, basis.size)
        factor = loss.factor
        penalty = None if penalty is None else PenaltySum((penalty,), factor)
    if factor != 1 or not ours:
        form = _WatchedCorrelation(correlation, author, factor)
    solution = fit_scaled(
        residuals, basis, penalty, _Judged(family), form, loss, start, near, enough
    )
    history = tuple(Step(cost / factor, optimality) for cost, optimality in solution.history)
    solution, surface = attrs.evolve(solution, history=history), solution.surface
    if form is correlation or start is not None or not isinstance(surface, Scaled):
        return solution
    fitted = correlation if surface.correlation is form else surface.correlation
    settled = fitted if ours else _settled(fitted, surface.parameters, author)
    return attrs.evolve(solution, surface=attrs.evolve(surface, correlation=settled))


@attrs.frozen
class _Judged(Family):
    """The bounds on the grid that `Family.contains` uses, each as rows of finite limits."""

    family: Family

    def bounds(self, surface: Probe, s: Array, t: Array) -> Sequence[Bound]:
        bounds = []
        for bound in checked_bounds(self.family, surface, JUDGED):
            if (slack := np.minimum(bound.slack(), 1e6)).size:
                bounds.append(Bound(bound.name, -slack.reshape(len(slack), -1), 0))
        return bounds


@attrs.frozen
class _WatchedLoss(Loss):
    """`factor` times a loss, for one sample."""

    loss: Loss
    given: list[Piece]
    factor: float

    @classmethod
    def of(cls, loss: Loss, residuals: Sample, size: int) -> "_WatchedLoss":
        """Steepen a flat loss, which would meet the solve's tolerances anywhere."""
        pieces = loss.pieces(residuals, size)
        steepness = sum(_checked_steepness(loss, piece) for piece in pieces)
        return cls(loss, pieces, 1 / steepness if 0 < steepness < 0.5 else 1.0)

    def evaluate(self, covariance: Array, noise: float, residuals: Array) -> Any:
        return self.factor * self.loss.evaluate(covariance, noise, residuals)

    @property
    def fits_noise(self) -> bool:
        return self.loss.fits_noise

    def pieces(self, residuals: Sample, size: int) -> list[Piece]:
        return [Piece(times, partial(self._call, function)) for times, function in self.given]

    def _call(self, function: Callable[..., Any], K: Array, noise: float) -> Any:
        with np.errstate(all="ignore"):
            value, dK, dnoise = function(K, noise)
        if not np.isfinite(value):  # the line search went too far, and backs away
            raise np.linalg.LinAlgError(f"{self.loss!r} is not finite.")
        require_finite(self.loss, gradient=np.append(dK, dnoise))
        return self.factor * value, self.factor * dK, self.factor * dnoise


def _checked_steepness(loss: Loss, piece: Piece) -> float:
    """The size of the gradient at an ordinary covariance, once it is seen to be right."""
    K = 0.7 * np.exp(-np.abs(piece.times[:, :, None] - piece.times[:, None]))
    with tracing(loss):
        value, dK, dnoise = piece.function(K, 0.3)
    require_finite(loss, value=value, gradient=np.append(dK, dnoise))
    slope = np.vdot(dK, K * K) + 0.1 * dnoise
    require_slope(loss, lambda h: piece.function(K + h * K * K, 0.3 + 0.1 * h)[0], slope)
    return float(np.abs(dK).sum())


@attrs.frozen
class _WatchedCorrelation(Correlation):
    correlation: Correlation
    author: Any
    factor: float  # of the prior

    def __attrs_post_init__(self) -> None:
        """Hold closed forms against the values, since a wrong gradient has a zero of its own."""
        low, high = np.reshape(self.limits, (-1, 2)).T
        middle = np.clip(np.multiply(self.start, 0.9), 1.01 * low, 0.99 * high).clip(low, high)
        way = middle * np.linspace(1, 2, len(middle)) * (high > 1.1 * low)
        values, pullback = self.prepare(_TIMES[None])(middle)
        weights = 1 + _PAIRS[0] * _PAIRS[1]
        rho = partial(self.evaluate, *_PAIRS)
        if not np.allclose(values, rho(middle), rtol=0, atol=1e-6):
            raise ValueError(f"The closed forms of {self.author!r} disagree with its `evaluate`.")
        slope = pullback(weights[None]) @ way
        require_slope(self.author, lambda h: np.vdot(weights, rho(middle + h * way)), slope, 1e-3)
        slope = self.prior(middle)[1] @ way
        require_slope(self.author, lambda h: self.prior(middle + h * way)[0], slope, 1e-3)

    @property
    def start(self) -> tuple[float, ...]:
        return self.correlation.start

    @property
    def limits(self) -> tuple[tuple[float, float], ...]:
        return self.correlation.limits

    @property
    def restarts(self) -> Sequence[Sequence[float]]:
        return self.correlation.restarts

    def in_user_units(self, parameters: Array, length: float) -> dict[str, Parameter]:
        return self.correlation.in_user_units(parameters, length)

    def evaluate(self, s: Array, t: Array, parameters: Array) -> Any:
        return values_of(self.correlation, s, t, parameters)

    def surface(self, sd: Curve, parameters: Array) -> Surface:
        plain = type(self.correlation).surface is Correlation.surface
        return (
            Correlation.surface(self, sd, parameters)
            if plain
            else self.correlation.surface(sd, parameters)
        )

    def describe(self, parameters: Array) -> str:
        return self.correlation.describe(parameters)

    def prior(self, parameters: Array) -> tuple[float, Array]:
        value, gradient = self.correlation.prior(parameters)
        self._finite("prior", np.append(gradient, value), parameters)
        return self.factor * value, self.factor * gradient

    def prepare(self, times: Array) -> Callable[[Array], tuple[Array, Pullback]]:
        inner = self.correlation.prepare(times)

        def differentiate(parameters: Array) -> tuple[Array, Pullback]:
            values, pullback = inner(parameters)
            self._finite("value", values, parameters)
            return values, lambda weights: self._finite("gradient", pullback(weights), parameters)

        return differentiate

    def _finite(self, name: str, result: Array, parameters: Array) -> Array:
        if not np.isfinite(result).all():
            raise ValueError(
                f"The {name} of {self.author!r} is not finite at the parameters {parameters}. "
                "Correct it, or narrow its `limits`."
            )
        return result


def _settled(correlation: Correlation, parameters: Array, author: Any) -> Correlation:
    """The correlation at its fitted parameters, safe from later edits to its code or settings."""

    def rho(s: Array, t: Array) -> Array:
        values = values_of(correlation, s, t, parameters)
        require_finite(author, value=values)
        return values

    matrix = rho(*_PAIRS)
    if np.linalg.eigvalsh(matrix)[0] < -1e-6 * len(matrix):
        raise ValueError(
            f"{author!r} is not positive semidefinite at the fitted parameters {parameters}, so "
            "the fit is no covariance. Correct it, or narrow its `limits`."
        )
    table = Table.of(lambda lag: rho(0 * lag, lag)[:, None])
    if table.exact and np.abs(_ByLag(table).evaluate(*_PAIRS, parameters) - matrix).max() < 1e-11:
        return _ByLag(table)
    return _Witnessed(copy.copy(correlation), repr(author), matrix)


@attrs.frozen(eq=False)
class _ByLag(Correlation):
    """A stationary correlation, as a table."""

    table: Table

    def evaluate(self, s: Array, t: Array, parameters: Array) -> Array:
        return self.table.evaluate(np.abs(s - t).ravel()).reshape(np.shape(s))


@attrs.frozen(eq=False)
class _Witnessed(Correlation):
    """Any other correlation, with the matrix that it gave when it was fitted."""

    correlation: Correlation
    name: str
    matrix: Array

    def evaluate(self, s: Array, t: Array, parameters: Array) -> Array:
        rho = partial(values_of, self.correlation, parameters=parameters)
        if not np.allclose(rho(*_PAIRS), self.matrix, rtol=0, atol=1e-9):
            raise ValueError(
                f"{self.name} has been edited since this fit was made. Fit again, and `save` a fit "
                "that is to outlast an edit."
            )
        return rho(s, t)
