"""A family's bounds, enforced on a grid by the method of multipliers."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from snipmod.arrays import Array
from snipmod.families.base import Family
from snipmod.families.bounds import Bound, Probe, check_grid, least_slack
from snipmod.model import Model
from snipmod.objective import Local, Term, Total, add_up
from snipmod.solvers.newton import Newton

# How little the multipliers must move, as a share of the limit, to count as settled.
_ACCURACY = 3e-4
# Between the nodes. Where the penalty is weak, an overshoot moves the surface by 15 times as much.
_OVERSHOOT = 1e-3


@attrs.frozen(eq=False)
class Hinge(Term):
    """`stiffness` / 2 times the squared distance of the shifted values from their bounds.

    The shifts, one array for each bound, are the multipliers divided by the stiffness.
    """

    family: Family
    model: Model
    grid: Array
    stiffness: float = 1.0
    shifts: Sequence[Array] | None = None

    def bounds(self, x: Array) -> Sequence[Bound]:
        """The bounds at all pairs of the grid."""
        surface = Probe(self.model.surface(x).at)
        return self.family.bounds(surface, self.grid[:, None], self.grid[None])

    def _excesses(self, x: Array) -> Iterator[tuple[Bound, Array, Array, Array]]:
        """Each bound, with the outward direction, the magnitude and the excess at each point."""
        for k, bound in enumerate(self.bounds(x)):
            shift = 0 if self.shifts is None else self.shifts[k]
            values = bound.components() / bound.scale + shift
            magnitude = bound.magnitude(values)
            outward = values / (magnitude + 1e-300) if bound.is_norm else np.ones_like(values)
            yield bound, outward, magnitude, np.maximum(magnitude - bound.limit / bound.scale, 0)

    def value(self, x: Array) -> float:
        """The value."""
        return self.stiffness / 2 * sum(np.vdot(excess, excess) for *_, excess in self._excesses(x))

    def expand(self, x: Array) -> Local:
        """The value with its derivatives, to which only the points in excess contribute."""
        parts = []
        for k, (bound, outward, magnitude, excess) in enumerate(self._excesses(x)):
            i, j = np.nonzero(excess)
            if not len(i):
                continue
            # Bounds are linear, so applied to the features they give their own Jacobian.
            linear = self.family.bounds(Probe(self.model.features), self.grid[i], self.grid[j])[k]
            J, e = linear.components() / bound.scale, excess[i, j]
            _check_linear(self.family, bound, x[: J.shape[1]] @ J, (i, j))
            normal = (J * outward[:, None, i, j]).sum(axis=0)
            bend = e / magnitude[i, j] if bound.is_norm else 0 * e
            hessian = (normal * (1 - bend)) @ normal.T + sum((part * bend) @ part.T for part in J)
            parts.append(Local(e @ e / 2, normal @ e, hessian, hessian))
        return add_up(parts, len(x), self.stiffness)

    def updated(self, x: Array) -> tuple["Hinge", float]:
        """The hinge with the multipliers that `x` implies, and how far they moved."""
        shifts = [outward * excess for _, outward, _, excess in self._excesses(x)]
        before = self.shifts or [np.zeros(1)] * len(shifts)
        moved = max(float(np.abs(new - old).max()) for new, old in zip(shifts, before, strict=True))
        return attrs.evolve(self, shifts=shifts), moved

    def stiffened(self, factor: float) -> "Hinge":
        """The same multipliers, with a stiffer penalty."""
        shifts = self.shifts and [shift / factor for shift in self.shifts]
        return attrs.evolve(self, stiffness=self.stiffness * factor, shifts=shifts)


def _check_linear(
    family: Family, bound: Bound, implied: Array, points: tuple[Array, Array]
) -> None:
    actual = bound.components()[:, points[0], points[1]] / bound.scale
    if not np.abs(implied - actual).max() <= 1e-3 * (1 + np.abs(actual).max()):
        raise ValueError(
            f"The bound {bound.name!r} of {family!r} is not linear in the surface. Move constants "
            "to its limit, and bound an absolute value or a norm by giving a tuple of values."
        )


class Bounded(NamedTuple):
    """A minimiser under bounds.

    Attributes
    ----------
    x : ndarray
    pull : ndarray or float
        The gradient of the bounds times their multipliers.
    unsettled : float
        The largest gap to a bound among the points that have a multiplier; zero at an optimum.
    steps : int
    """

    x: Array
    pull: Array | float = 0.0
    unsettled: float = 0.0
    steps: int = 0


def enforce(
    objective: Term, family: Family, newton: Newton, x: Array
) -> tuple[Bounded, dict[str, float]]:
    """From the minimiser `x` without bounds, find the one with them, and the room under each."""
    model, found = newton.model, Bounded(x)
    count = 5 * model.basis.size + 11  # several nodes to each wiggle that the basis allows
    slack = least_slack(Hinge(family, model, check_grid(count)).bounds(x))
    if min(slack.values(), default=1) > 0.25:  # more than a peak can hide between the nodes
        return found, slack
    for refinements in range(4):
        slack = least_slack(Hinge(family, model, check_grid(3 * count + 1)).bounds(found.x))
        if min(slack.values()) > (-_OVERSHOOT if refinements else 0) or refinements == 3:
            break
        if found.unsettled > 10 * _ACCURACY:  # the bounds cannot be met, on any grid
            break
        count = count * 5 // 3
        found = _multipliers(objective, Hinge(family, model, check_grid(count)), newton, found)
    return found, slack


def _multipliers(objective: Term, hinge: Hinge, newton: Newton, start: Bounded) -> Bounded:
    x, steps, before = start.x, start.steps, np.inf
    level = min(x @ objective.expand(x).convex @ x, 1.0) + 1e-6
    hinge = hinge.stiffened(level / len(hinge.grid))
    for _ in range(25):
        x, taken = newton.minimize(Total((objective, hinge)), x)
        steps += taken
        updated, moved = hinge.updated(x)
        # A very stiff hinge magnifies rounding in the gradient by more than it gains in accuracy.
        if moved < _ACCURACY * (3 if hinge.stiffness > 100 else 1) or hinge.stiffness > 1e6:
            break
        hinge, before = updated.stiffened(6 if moved > before / 10 else 1), moved
    # Against a stiff hinge, a step that gains next to nothing can still change the gradient.
    finer = attrs.evolve(newton, tolerance=newton.tolerance / 1000)
    x, taken = finer.minimize(Total((objective, hinge)), x)
    return Bounded(x, hinge.expand(x).gradient, hinge.updated(x)[1], steps + taken)
