"""Finishing a likelihood fit on many subjects, in a few passes of Fisher scoring.

A fit to a subsample is already so near that the loss is all but quadratic from there on. So a pass
gathers only the loss and its gradient, and the subsample supplies the curvature. The penalty, the
cone and the bounds are then met exactly on that quadratic, without the data. The answer is the
optimum for all subjects, and is certified by their gradient.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.symmetric import clip_eigenvalues
from snipmod.data.sample import Sample
from snipmod.losses.base import Loss
from snipmod.model.certificate import Certificate
from snipmod.model.estimate import Estimate, Step
from snipmod.model.objective import Local, Term

#: With over twice as many subjects with pairs, a solve starts from one on about this many.
PILOT = 2500
_PASSES = 100
# The curvature of the total loss that first holds back a logarithm, however little the data say.
_RIDGE = 10.0


class Solution(Protocol):
    """A minimiser, with whatever its route needs to know of it."""

    @property
    def x(self) -> Array:
        """The parameters."""


T = TypeVar("T", bound=Solution)


@attrs.define(eq=False)
class Near:
    """The solution `x` for a subsample, which is in memory."""

    sample: Sample
    x: Array
    _curvature: Array | None = None

    def curvature(self, loss: Callable[[Sample], Term]) -> Array:
        """The expected Hessian of the subsample's loss there. Every fold asks for the same."""
        if self._curvature is None:
            self._curvature = loss(self.sample).sketch(self.x).convex
        return self._curvature


def is_staged(residuals: Sample, loss: Loss) -> bool:
    """Whether the subjects are many, and the loss can be evaluated in passes over them."""
    return residuals.paired > 2 * PILOT and loss.passes is not None


def staged(
    residuals: Sample,
    loss: Loss,
    solve: Callable[[Sample, Near | None, float | None], Estimate],
    enough: float | None = None,
) -> Estimate:
    """Solve for subjects in memory: at once if they are few, and otherwise from a pilot.

    `solve` takes a sample, what is near, and any gain that is too small to go on for.
    """
    if not is_staged(residuals, loss):
        return solve(residuals, None, enough)
    pilot = residuals.share(PILOT / residuals.paired)
    return solve(residuals, near_to(pilot, solve(pilot, None, 0.1 / PILOT)), enough)


def near_to(sample: Sample, found: Estimate) -> Near:
    """What a solve on a subsample hands on."""
    assert found.start is not None
    return Near(sample, found.start)


@attrs.frozen(eq=False)
class Taylor(Term):
    """A loss with its `level` and `gradient` at `centre`, continued by a convex `hessian`."""

    centre: Array
    level: float
    gradient: Array
    hessian: Array

    def value(self, x: Array) -> float:
        """The value."""
        return self.slope(x)[0]

    def slope(self, x: Array) -> tuple[float, Array]:
        """The value and the gradient."""
        bend = self.hessian @ (step := x - self.centre)
        return self.level + float(step @ (self.gradient + bend / 2)), self.gradient + bend

    def expand(self, x: Array) -> Local:
        """The value with its derivatives."""
        return Local(*self.slope(x), self.hessian, self.hessian)

    def moved(self, x: Array, level: float, gradient: Array) -> "Taylor":
        """Around `x`, with the curvature on the way there as it was seen: Powell's damped BFGS."""
        H, step, change = self.hessian, x - self.centre, gradient - self.gradient
        bend = H @ step
        assumed, seen = step @ bend, step @ change
        if not assumed > 1e-14:
            return Taylor(x, level, gradient, H)
        if seen < assumed / 5:
            share = 0.8 * assumed / (assumed - seen)
            change, seen = share * change + (1 - share) * bend, assumed / 5
        H = H + np.outer(change, change) / seen - np.outer(bend, bend) / assumed
        return Taylor(x, level, gradient, H)


class Route(NamedTuple, Generic[T]):
    """What scoring needs of a way to fit, whose solutions are of type T.

    Attributes
    ----------
    loss : Term
        Each evaluation of it is a pass over the `subjects`.
    subjects : int
    penalty : callable
        The rest of the objective at a point.
    solve : callable
        Minimises a term plus the penalty within the family, from a point.
    certify : callable
        Judges a solution, as the minimiser for a term.
    linear : bool
        Whether the covariance is linear in the parameters. If not, they are logarithms or the like.
    """

    loss: Term
    subjects: int
    penalty: Callable[[Array], float]
    solve: Callable[[Term, Array], T]
    certify: Callable[[Term, T], Certificate]
    linear: bool


class Scored(NamedTuple, Generic[T]):
    """A solution, the loss around it, and the objective after each step."""

    solution: T
    loss: Term
    history: list[Step]


def score(
    route: Route[T], start: Array, curvature: Array, roughly: bool, enough: float = 0.0
) -> Scored[T]:
    """Go on from a subsample's solution, and its curvature, to that of all subjects.

    If `roughly`, it ends with the first step that is within sampling error, and takes it on trust.
    Otherwise it goes on until the solution is certified, or a step gains less than is `enough`.
    """
    loss, n = route.loss, route.subjects
    around = Taylor(start, *loss.slope(start), curvature)
    found: Scored[T] | None = None
    history, certified, before = list[Step](), False, np.inf
    damping = 0.0 if route.linear else 1.0
    for _ in range(_PASSES):
        # Levenberg and Marquardt's damping shortens the steps while they disappoint.
        brake = around.hessian if route.linear else _RIDGE / n * np.eye(len(start))
        damped = attrs.evolve(around, hessian=around.hessian + damping * brake)
        x = (solution := route.solve(damped, around.centre)).x
        # The loss is an average, so sampling error alone is a size of about 1 / n a parameter.
        size = float((x - around.centre) @ damped.hessian @ (x - around.centre))
        if roughly and size < len(x) / n:
            return Scored(solution, around, history)
        if found is not None and size < (0.3 / n + 1e-7 if certified else 2 * enough + 1e-13):
            break
        afresh, before = route.linear and size > before / 4, size
        try:
            after = _expanded(loss, x, size) if afresh else around.moved(x, *loss.slope(x))
        except np.linalg.LinAlgError:
            damping = max(4 * damping, 1)
            continue
        if (kept := _kept(damped, after, size, route.penalty)) > 0.6:
            damping /= 2
        elif kept < 0.1:
            damping = max(4 * damping, 1) if route.linear else 4 * damping
        if kept > 0:
            around, certificate = after, route.certify(after, solution)
            history.append(Step(after.level + route.penalty(x), certificate.stationarity))
            found, certified = Scored(solution, after, history), certificate.converged
        elif not afresh:
            around = attrs.evolve(around, hessian=after.hessian)
    if found is None:
        raise np.linalg.LinAlgError("No step from the fit to a subsample lowers the loss.")
    return found


def _expanded(loss: Term, x: Array, step: float) -> Taylor:
    """The loss with all subjects' own curvature, for when the subsample's has proved too poor."""
    local = loss.expand(x) if step < 0.02 else loss.sketch(x)  # far off, the exact one misleads
    return Taylor(x, local.value, local.gradient, _convex(local))


def _kept(model: Taylor, after: Taylor, size: float, penalty: Callable[[Array], float]) -> float:
    """The share of the gain that the `model` promised for a step, which the step has made."""
    expected = model.value(after.centre)
    promised = model.level + penalty(model.centre) - expected - penalty(after.centre)
    # Where the start breaks a bound, the objective must rise, and the step's size gives the scale.
    return 1 - (after.level - expected) / (max(promised, size / 2) + 1e-11 * (1 + abs(expected)))


def _convex(local: Local) -> Array:
    """The Hessian, but in no direction below a fifth of its expectation."""
    scales = np.sqrt(np.maximum(local.convex.diagonal(), 1e-300))[:, None]
    values, vectors = np.linalg.eigh(local.convex / scales / scales.T)
    seen = values > 1e-12 * values[-1]
    roots, vectors = np.sqrt(values[seen]), vectors[:, seen]
    root, whiten = scales * vectors * roots, vectors / roots / scales
    return root @ clip_eigenvalues(whiten.T @ local.hessian @ whiten, 0.2) @ root.T
