"""Any smooth objective over the cone, as a short sequence of quadratic problems."""

import attrs
import numpy as np

from snipmod._numerics import cholesky
from snipmod._numerics.arrays import Array
from snipmod._numerics.symmetric import kronecker, pack, unpack
from snipmod.fitting.certificate import Trace
from snipmod.fitting.fixed_rank import along_manifold
from snipmod.model import Model
from snipmod.model.objective import Local, Term, Total, add_up
from snipmod.solvers.base import Problem, Solver

_STEPS = 300


@attrs.frozen
class Unconstrained(Solver):
    """Ignores the cone. It is enough where the objective is infinite outside it."""

    def solve(self, problem: Problem) -> Array:
        """Return the minimiser over all symmetric matrices."""
        return problem.unconstrained()


@attrs.frozen(eq=False)
class Newton:
    """Minimise the second-order expansion over the feasible set, step toward that, and repeat.

    Attributes
    ----------
    model : Model
    solver : Solver
    rank : int or None
        The largest rank allowed, if below the size of the basis.
    tolerance : float
        The predicted decrease at which to stop.
    history : Trace or None
        Where the steps are kept.
    """

    model: Model
    solver: Solver
    rank: int | None = None
    tolerance: float = 1e-12
    history: Trace | None = None

    def minimize(self, objective: Term, x: Array, *added: Term) -> tuple[Array, int]:
        """The minimiser, from a feasible start, and the number of steps taken.

        The `added` terms stand in for constraints, and are no part of the cost in the history.
        """
        if objective.quadratic and not added and len(x) == self.model.packed:
            return self._minimize_quadratic(objective, x), 1
        total, decrease = Total((objective, *added)), np.inf
        # Under a rank limit the solver's long steps can reach a better basin. Once they gain
        # little, or if bounds are being enforced, steps along the manifold stay in this one.
        settled = bool(added)
        # A barrier that needs no solver is smooth and steep, and its exact Hessian helps anywhere.
        guided = isinstance(self.solver, Unconstrained) and not added
        for step in range(1, _STEPS + 1):
            # Far from the optimum the exact Hessian of a likelihood misleads; near it, it is quick.
            near = decrease < 0.02
            rank = self.rank if settled else None
            local = own = objective.expand(x) if near or rank else objective.sketch(x)
            if added:
                local = add_up([own, *(term.expand(x) for term in added)], len(x))
            if self.history is not None:
                self.history.add(x, own, local.gradient - own.gradient)
            moved, decrease = self._search_at_rank(total, x, local, rank) if rank else (None, 0.0)
            if moved is None:
                hessian = _most_exact(local) if near or guided else local.convex
                moved, decrease = self._search(total, x, local, hessian)
            if moved is None:
                return x, step
            x, stride = moved, moved - x
            if decrease < self.tolerance:
                break
            if self.rank is not None and not settled:
                settled = local.value - objective.value(x) < 0.002
            # Steps shrink quadratically, so the next is likely the last, and needs no new Hessian.
            if guided and decrease**2 < self.tolerance:
                last = self._finish(objective, x, stride, local._replace(hessian=hessian))
                if last is not None:
                    return last, step + 1
        return x, step

    def _finish(self, objective: Term, x: Array, stride: Array, before: Local) -> Array | None:
        """A last step, if it is so short that it needs no line search.

        Its curvature is that from `before` the last `stride`, with the update of BFGS.
        """
        value, gradient = objective.slope(x)
        changes = np.array([gradient - before.gradient, before.hessian @ stride])
        if not (np.isfinite(gradient).all() and (along := changes @ stride).min() > 0):
            return None
        target = self.propose(x, gradient, before.hessian + (changes.T * [1, -1] / along) @ changes)
        inside = cholesky.factor(unpack((target - x / 2)[: self.model.packed])) is not None
        if not (inside and gradient @ (x - target) < self.tolerance):
            return None
        if self.history is not None:
            self.history.add(x, before._replace(value=value, gradient=gradient), np.zeros_like(x))
        return target

    def _minimize_quadratic(self, objective: Term, x: Array) -> Array:
        """One problem is the whole of it, so the solver's own steps are the history."""
        origin = objective.expand(np.zeros_like(x))
        visited, shape = list[Array](), (self.model.basis.size,) * 2

        def report(C: Array) -> None:
            if (C := np.array(C)).shape == shape:
                visited.append(C)

        found = self._solve(Problem(origin.convex, -origin.gradient, self.rank, report=report))
        if self.history is not None:
            self.history.add_quadratic(visited or [unpack(x)], origin)
        return found

    def _search(
        self, objective: Term, x: Array, local: Local, hessian: Array
    ) -> tuple[Array | None, float]:
        """Shorten the step until it pays. Return the point, and the decrease that was predicted."""
        target = self.propose(x, local.gradient, hessian)
        predicted = local.gradient @ (x - target)
        rounding = _rounding(local)
        for halvings in range(40):
            decrease = local.gradient @ (x - target)
            if decrease < -rounding:
                break
            if objective.value(target) <= local.value - 0.05 * decrease + rounding:
                return target, predicted if decrease > rounding else 0.0
            if self.rank is None:
                target = (x + target) / 2
            else:  # the segment between two matrices of low rank leaves the set
                target = self.propose(x, local.gradient, hessian * 2.0 ** (halvings + 1))
        return None, 0.0

    def _search_at_rank(
        self, objective: Term, x: Array, local: Local, rank: int
    ) -> tuple[Array | None, float]:
        """The same along the matrices of this rank, if the step stays among them."""
        rounding = _rounding(local)
        steps = along_manifold(x, local, rank, self._floors(x))
        for halvings, (target, decrease) in enumerate(steps):
            if decrease < rounding:
                return None if halvings else target, 0.0
            if objective.value(target) <= local.value - 0.05 * decrease + rounding:
                return target, decrease * 2**halvings
        return None, 0.0

    def _floors(self, x: Array) -> Array:
        """How far down one step may take the parameters that follow C."""
        floors = self.model.floors
        if self.model.noisy:  # an expansion in the noise variance holds only so far down
            floors[-1] = max(floors[-1], x[-1] / 10)
        return floors

    def propose(self, x: Array, gradient: Array, H: Array) -> Array:
        """Minimise the expansion. The solver sees C alone: the amplitudes are eliminated."""
        d = self.model.packed
        if len(x) == d:
            return self._solve(Problem(H, H @ x - gradient, self.rank, unpack(x)))
        floors = self._floors(x)
        room = floors - x[d:]
        pinned = (room >= 0) & (gradient[d:] > 0)
        # An active set method: pin or free one amplitude at a time, until none is wrong.
        for _ in range(2 ** min(len(room), 6) + 2 * len(room)):
            step = np.concatenate([np.zeros(d), room * pinned])
            slope, free = gradient + H @ step, d + np.flatnonzero(~pinned)
            moving = np.concatenate([np.arange(d), free])
            own = H.take(moving, axis=0).take(moving, axis=1)
            own.flat[d * (len(own) + 1) :: len(own) + 1] *= 1 + 1e-8
            step[moving] = self._step(x[:d], slope[moving], own)
            wrong = np.where(pinned, gradient[d:] + H[d:] @ step < 0, step[d:] < room)
            if not wrong.any():
                break
            pinned[np.argmax(wrong)] ^= True
        return np.concatenate([x[:d] + step[:d], np.maximum(x[d:] + step[d:], floors)])

    def _step(self, x: Array, gradient: Array, H: Array) -> Array:
        """That in pack(C), which is at `x`, and in the amplitudes that follow it and are free."""
        if isinstance(self.solver, Unconstrained):
            return -cholesky.solve(cholesky.factor_nearby(H), gradient)
        d = len(x)
        side, gain = H[d:, :d], np.zeros((0, d + 1))
        if len(side):
            corner = cholesky.factor_nearby(H[d:, d:])
            gain = cholesky.solve(corner, np.column_stack([side, gradient[d:]]))
        reduced = H[:d, :d] - side.T @ gain[:, :d]
        linear = reduced @ x - gradient[:d] + side.T @ gain[:, d]
        step = self._solve(Problem(reduced, linear, self.rank, unpack(x))) - x
        return np.concatenate([step, -gain[:, d] - gain[:, :d] @ step])

    def _solve(self, problem: Problem) -> Array:
        C = np.asarray(self.solver.solve(problem), dtype=float)
        if C.shape != (problem.size,) * 2 or not np.isfinite(C).all():
            raise ValueError(
                f"{type(self.solver).__name__}.solve must return a finite matrix of shape "
                f"{(problem.size,) * 2}, but returned shape {C.shape}, with "
                f"{np.count_nonzero(~np.isfinite(C))} entries that are not finite."
            )
        return pack(C + C.T) / 2


@attrs.frozen(eq=False)
class Barrier(Term):
    """`weight` (tr C - log det C), where C is packed in the first `length` parameters."""

    weight: float
    length: int

    def value(self, x: Array) -> float:
        """The value."""
        C = unpack(x[: self.length])
        if (lower := cholesky.factor(C)) is None:
            return np.inf
        return self.weight * float(C.trace() - 2 * np.log(lower.diagonal()).sum())

    def expand(self, x: Array) -> Local:
        """The value with its derivatives."""
        whiten = cholesky.invert(cholesky.factor_nearby(unpack(x[: self.length])))
        P = whiten.T @ whiten
        hessian = self.weight * kronecker(P, P)
        return Local(self.value(x), self.weight * pack(np.eye(len(P)) - P), hessian, hessian)


@attrs.frozen(eq=False)
class Centred(Newton):
    """Add a stronger barrier, and let it fade until the objective's own takes over.

    Under a weak barrier alone, the first steps land beside the edge. There C can turn only by the
    root of its least eigenvalue in each step, and would need thousands.
    """

    def minimize(self, objective: Term, x: Array, *added: Term) -> tuple[Array, int]:
        """The minimiser, from a feasible start, and the number of steps taken."""
        d, steps = self.model.packed, 0
        x = x + np.pad(1e-9 * pack(np.eye(self.model.basis.size)), (0, len(x) - d))
        for weight in 0.1 ** np.arange(2, 12):
            rough = attrs.evolve(self, tolerance=weight / 10)
            x, taken = Newton.minimize(rough, objective, x, *added, Barrier(weight, d))
            steps += taken
            if taken == 1 and steps > 1:
                break
        fine = attrs.evolve(self, tolerance=min(self.tolerance, weight * 1e-4))
        x, taken = Newton.minimize(fine, objective, x, *added)
        return x, steps + taken

    def propose(self, x: Array, gradient: Array, H: Array) -> Array:
        """Stop short of the edge: no direction loses more than four fifths of its variance."""
        target = Newton.propose(self, x, gradient, H)
        inside = cholesky.factor(unpack((target - x / 5)[: self.model.packed])) is not None
        return target if inside else x + 0.8 * (target - x)


def _rounding(local: Local) -> float:
    """Changes in the value that are smaller than this cannot be seen."""
    return 1e-13 * (1 + abs(local.value))


def _most_exact(local: Local) -> Array:
    """The Hessian, moved toward its convex stand-in as far as is needed."""
    for share in 1.0, 0.8, 0.5:
        hessian = local.hessian
        if share < 1:
            hessian = share * hessian + (1 - share) * local.convex
        if cholesky.factor(hessian) is not None:
            return hessian
    return local.convex
