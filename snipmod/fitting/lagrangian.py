"""A family's bounds, enforced on a grid by the method of multipliers."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.symmetric import clip_eigenvalues, pack, square_root
from snipmod.families.base import Family
from snipmod.families.bounds import JUDGED, Bound, NotFiniteError, least_slack
from snipmod.fitting.constraints import Constraints
from snipmod.fitting.newton import Newton
from snipmod.model.objective import Local, Quadratic, Term, add_up
from snipmod.solvers.interior_point import InteriorPoint

# How little the multipliers must move, as a share of the limit, to count as settled.
_ACCURACY = 3e-4
# Between the nodes. Where the penalty is weak, an overshoot moves the surface by 15 times as much.
_OVERSHOOT = 1e-3
# The last step aims this far inside the bounds, and may end this far outside, as rounding does.
_INSIDE, _ROUNDING = 3e-5, 3e-7
# Under a rank limit, a hinge starts this much stiffer, or the fit would slip out of its basin.
_FIRM = 30
# The random starts from which a better basin is sought.
_MIXTURES = 4


@attrs.frozen(eq=False)
class Hinge(Term):
    """`stiffness` / 2 times the squared distance of the shifted values from their bounds.

    The shifts, one array for each bound, are the multipliers divided by the stiffness. Every limit
    is lowered by the share `margin`.
    """

    constraints: Constraints
    stiffness: float = 1.0
    shifts: Sequence[Array] | None = None
    margin: float = 0.0

    def _excesses(self, x: Array) -> Iterator[tuple[Bound, Array, Array, Array]]:
        """Each bound, with the outward direction, the magnitude and the excess at each point."""
        for k, bound in enumerate(self.constraints.at(x)):
            shift = 0 if self.shifts is None else self.shifts[k]
            values = bound.components() / bound.scale + shift
            magnitude = bound.magnitude(values)
            outward = values / (magnitude + 1e-300) if bound.is_norm else np.ones_like(values)
            limit = np.divide(bound.limit, bound.scale) - self.margin
            limit = np.maximum(limit, 0) if bound.is_norm else limit
            yield bound, outward, magnitude, np.maximum(magnitude - limit, 0)

    def value(self, x: Array) -> float:
        """The value, or infinity where a bound has none, as a correlation at zero variance."""
        try:
            with np.errstate(all="ignore"):
                return self.stiffness / 2 * sum(np.vdot(e, e) for *_, e in self._excesses(x))
        except NotFiniteError:
            return np.inf

    def expand(self, x: Array) -> Local:
        """The value with its derivatives, to which only the points in excess contribute."""
        parts = []
        for k, (bound, outward, magnitude, excess) in enumerate(self._excesses(x)):
            if not (where := excess > 0).any():
                continue
            J, e = self.constraints.jacobian(k, where, x) / bound.scale, excess[where]
            normal = (J * outward[:, where][:, None]).sum(axis=0)
            bend = e / magnitude[where] if bound.is_norm else 0 * e
            hessian = (normal * (1 - bend)) @ normal.T + sum((part * bend) @ part.T for part in J)
            exact = convex = hessian
            if k in self.constraints.curved:
                weights = outward[:, where] * e / bound.scale
                curvature = self.constraints.curvature(k, where, x, weights)
                exact, convex = hessian + curvature, hessian + clip_eigenvalues(curvature)
            parts.append(Local(e @ e / 2, normal @ e, exact, convex))
        return add_up(parts, len(x), self.stiffness)

    def updated(self, x: Array) -> tuple["Hinge", float]:
        """The hinge with the multipliers that `x` implies, and how far they moved."""
        shifts = [outward * excess for _, outward, _, excess in self._excesses(x)]
        before = self.shifts or [np.zeros(1)] * len(shifts)
        changes = (
            np.abs(new - old).max(initial=0) for new, old in zip(shifts, before, strict=True)
        )
        moved = float(max(changes))
        return attrs.evolve(self, shifts=shifts), moved

    def stiffened(self, factor: float) -> "Hinge":
        """The same multipliers, with a stiffer penalty."""
        shifts = self.shifts and [shift / factor for shift in self.shifts]
        return attrs.evolve(self, stiffness=self.stiffness * factor, shifts=shifts)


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
    inside : ndarray or None
        The nearest point that meets the bounds to rounding, where `x` meets them to `_OVERSHOOT`.
    stiffness : ndarray or float
        The Hessian of the penalty that holds `x` to the bounds.
    convex : bool
        Whether every bound that has a multiplier is known to be convex.
    """

    x: Array
    pull: Array | float = 0.0
    unsettled: float = 0.0
    steps: int = 0
    inside: Array | None = None
    stiffness: Array | float = 0.0
    convex: bool = True


def enforce(
    objective: Term, family: Family, newton: Newton, x: Array
) -> tuple[Bounded, dict[str, float]]:
    """From the minimiser `x` without bounds, find the one with them, and the room under each."""
    found, on = Bounded(x), partial(Constraints, family, newton.model)
    count = 5 * newton.model.basis.size + 11  # several nodes to each wiggle that the basis allows
    coarse = on(count)
    bounds = coarse.at(x)
    slack = least_slack(bounds)
    if bounds and len(newton.model.basis.breaks):
        coarse.require_smooth()
    # That is more than a peak can hide between the nodes.
    if min(slack.values(), default=1) > 0.25 and all(b.components().ndim == 3 for b in bounds):
        return found, slack
    slack = on(JUDGED).slack(x)
    if min(slack.values()) >= 0 and min(on(3 * count + 1).slack(x).values()) >= 0:
        return found, slack

    on = partial(on, curved=coarse.find_curved())
    judged = on(JUDGED)
    if judged.curved and newton.rank is None:
        # A singular optimum may have no variance somewhere, and then no correlation either.
        found = Bounded(0.95 * x + 0.05 * newton.model.start())
    pointwise = all(map(coarse.is_pointwise, range(len(bounds))))
    if newton.rank is not None and not judged.curved:
        found = _best_basin(objective, on(count) if pointwise else judged, newton, x)
    if pointwise:
        for _ in range(3):
            count = count * 5 // 3
            found = _multipliers(objective, on(count), newton, found)
            overshoot = -min(on(3 * count + 1).slack(found.x).values())
            if overshoot < _OVERSHOOT or found.unsettled > 10 * _ACCURACY:  # or none meets them
                break
    else:  # a sum over the grid means something else on every other grid
        found, overshoot = _multipliers(objective, judged, newton, found), 0
    slack = judged.slack(found.x)
    found = found._replace(unsettled=max(found.unsettled, overshoot, -min(slack.values())))
    if found.unsettled > 30 * _ACCURACY:
        return found, slack
    inside, slack = _projected(objective, judged, newton, found.x, slack)
    return found._replace(inside=inside), slack


def _projected(
    objective: Term, constraints: Constraints, newton: Newton, x: Array, slack: dict[str, float]
) -> tuple[Array, dict[str, float]]:
    """The nearest point that meets the bounds, in the objective's curvature, and its slack."""
    H = objective.expand(x).convex
    H = H / (x @ H @ x + 1e-6) + 1e-6 * np.eye(len(x))
    distance, y = _Around(Quadratic(H), x), x
    plain = Newton(newton.model, newton.solver, newton.rank, tolerance=1e-13)
    for stiffness in 30.0 ** np.arange(5):
        if min(slack.values()) > -_ROUNDING:
            break
        y = plain.minimize(distance, y, Hinge(constraints, stiffness, margin=_INSIDE))[0]
        slack = constraints.slack(y)
    return y, slack


@attrs.frozen(eq=False)
class _Around(Term):
    """A term of the difference from `centre`."""

    term: Term
    centre: Array

    def value(self, x: Array) -> float:
        return self.term.value(x - self.centre)

    def expand(self, x: Array) -> Local:
        return self.term.expand(x - self.centre)


def _first_hinge(objective: Term, constraints: Constraints, newton: Newton, x: Array) -> Hinge:
    """One with no multipliers, on the scale of the objective."""
    level = min(x @ objective.expand(x).convex @ x, 1.0) + 1e-6
    firm = newton.rank is not None and not constraints.curved
    return Hinge(constraints, level / constraints.count * (_FIRM if firm else 1))


def _best_basin(objective: Term, constraints: Constraints, newton: Newton, x: Array) -> Bounded:
    """Under a rank limit, the best of several local minima with the bounds roughly held.

    That below `x` need not be good, as `x` knows nothing of the bounds. The other starts are the
    leading components of the bounded fit at any rank, and seeded random mixtures of them all.
    """
    model, hinge = newton.model, _first_hinge(objective, constraints, newton, x)
    relaxed, steps = Newton(model, InteriorPoint(), tolerance=1e-3).minimize(objective, x, hinge)
    components, rng = square_root(model.split(relaxed)[0]), np.random.default_rng(0)
    lengths = np.linalg.norm(components, axis=0)
    needed = int(np.count_nonzero(lengths > 1e-3 * lengths[0]))
    factors = [components[:, : newton.rank]]
    if needed > (rank := factors[0].shape[1]):
        mixtures = np.linalg.qr(rng.normal(size=(_MIXTURES, needed, rank)))[0]
        factors.extend(components[:, :needed] @ mixtures)
    starts = [x, *(np.append(pack(F @ F.T), relaxed[model.packed :]) for F in factors)]
    rough = attrs.evolve(newton, tolerance=1e-5, history=None)
    ends, taken = zip(*(rough.minimize(objective, start, hinge) for start in starts), strict=True)
    best = min(ends, key=lambda end: objective.value(end) + hinge.value(end))
    return Bounded(best, steps=steps + sum(taken))


def _multipliers(
    objective: Term, constraints: Constraints, newton: Newton, start: Bounded
) -> Bounded:
    x, steps, before = start.x, start.steps, np.inf
    hinge = _first_hinge(objective, constraints, newton, x)
    for _ in range(25):
        x, taken = newton.minimize(objective, x, hinge)
        steps += taken
        updated, moved = hinge.updated(x)
        # A very stiff hinge magnifies rounding in the gradient by more than it gains in accuracy.
        if moved < _ACCURACY * (3 if hinge.stiffness > 100 else 1) or hinge.stiffness > 1e6:
            break
        hinge, before = updated.stiffened(6 if moved > before / 10 else 1), moved
    # Against a stiff hinge, a step that gains next to nothing can still change the gradient.
    finer = attrs.evolve(newton, tolerance=newton.tolerance / 1000)
    x, taken = finer.minimize(objective, x, hinge)
    local, (updated, moved) = hinge.expand(x), hinge.updated(x)
    shifts = updated.shifts or []
    convex = not any(shifts[k].any() for k in hinge.constraints.curved)
    return Bounded(x, local.gradient, moved, steps + taken, None, local.convex, convex)
