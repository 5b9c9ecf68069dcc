"""Fitting a basis expansion: the optimum over the cone, the rank and the bounds, certified."""

from typing import NamedTuple

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.symmetric import pack, square_root
from snipmod.bases.orthonormal import OrthonormalBasis
from snipmod.data.sample import Sample
from snipmod.families.base import Family
from snipmod.fitting.certificate import Trace, certify
from snipmod.fitting.lagrangian import Bounded, enforce
from snipmod.fitting.newton import Centred, Newton, Unconstrained
from snipmod.fitting.scoring import Near, Route, score
from snipmod.losses.base import Loss
from snipmod.model import Model
from snipmod.model.certificate import Certificate
from snipmod.model.estimate import Estimate, Step
from snipmod.model.objective import Local, Quadratic, Term, Total
from snipmod.model.parts import is_built_in
from snipmod.model.watched import require_covariance, watched
from snipmod.penalties.base import Penalty, is_barrier, is_ours
from snipmod.solvers.base import Solver
from snipmod.solvers.geometric_newton import GeometricNewton
from snipmod.solvers.interior_point import InteriorPoint


class _Solution(NamedTuple):
    found: Bounded
    slack: dict[str, float]

    @property
    def x(self) -> Array:
        return self.found.x


def fit_expansion(
    residuals: Sample,
    basis: OrthonormalBasis,
    penalty: Penalty | None,
    family: Family,
    loss: Loss,
    solver: Solver | None,
    start: Array | None = None,
    near: Near | None = None,
    enough: float | None = None,
    whole: Sample | None = None,
) -> Estimate:
    """Minimise the penalised loss over the surfaces of the basis that lie in the family.

    It stops once a step promises to gain less than is `enough`. Given the solution for a
    subsample, which is `near`, it goes on from there in a few passes over the subjects. Work is
    shared with other solves for subjects of the same `whole`.
    """
    floor = loss._noise_floor(residuals if whole is None else whole)
    model = Model(basis, family.kernels(), loss.fits_noise, floor)
    for kernel in model.kernels:
        if not is_built_in(kernel) or not is_built_in(family):
            require_covariance(family, "kernel", kernel.matrix(np.linspace(0, 1, 101)))

    def term_of(sample: Sample) -> Term:
        if near is not None and loss.passes is not None:
            return loss.passes.linear(sample, model)
        term = loss._term_within(sample if whole is None else whole, sample, model)
        return watched(term, loss, basis.size)

    term = term_of(residuals)
    penalties = [] if penalty is None else [watched(penalty.term(basis), penalty, basis.size)]
    rank = family.max_rank if (family.max_rank or basis.size) < basis.size else None
    objective = _summed([term, *penalties], model)
    barrier = penalty is not None and not objective.quadratic and is_barrier(penalty, basis)
    guess = penalty.guess(basis) if penalty is not None and start is None else None
    ours = penalty is None or is_ours(penalty)
    if guess is not None and not ours:
        require_covariance(penalty, "guess", guess)
    guided = barrier and ours  # `Shrinkage` is steep enough to keep the steps off the edge itself
    if barrier and rank is not None:
        raise ValueError(f"{family!r} limits the rank, where {penalty!r} is not finite.")
    if solver is None:
        solver = GeometricNewton() if rank else Unconstrained() if guided else InteriorPoint()
    warm = start is not None
    # The loss is an average, so a gain of 1 / n is one unit of the total: mere sampling error.
    exact = 1e-8 if guided else 1e-10  # inside the cone, the last step squares what was left
    tolerance = 0.3 / len(residuals) if warm and model.noisy else enough or exact
    history = None if warm else Trace(model)
    method = Centred if barrier and not guided else Newton
    newton = method(model, solver, rank, tolerance, history if near is None else None)

    def solve(loss: Term, x: Array) -> _Solution:
        total = objective if loss is term else Total([loss, *penalties])
        x, steps = newton.minimize(total, x)
        found, slack = enforce(total, family, newton, x)
        return _Solution(found._replace(steps=steps + found.steps), slack)

    def judge(loss: Term, solution: _Solution) -> Certificate:
        return _certified(solution.found, Total([loss, *penalties]).expand(solution.x), newton)

    if near is None:
        start = _start(objective, guess, newton) if start is None else start
        found, slack = solve(term, start)
    else:
        route = Route[_Solution](term, len(residuals), Total(penalties).value, solve, judge, True)
        (found, slack), around, steps = score(route, near.x, near.curvature(term_of), warm)
        objective, found = Total([around, *penalties]), found._replace(steps=len(steps))
        history = history and Trace(model, [*steps[:-1]])
    x = found.x if found.inside is None else found.inside

    certificate = None
    if history is not None:
        local = objective.sketch(found.x)
        certificate = _certified(found, local, newton)
        convex = objective.quadratic and found.convex
        certificate = attrs.evolve(certificate, convex=convex, steps=found.steps)
        if certificate.violation < 0.01:
            objective.explain(found.x, certificate.converged)
        cost = local.value if x is found.x else objective.value(x)
        history.append(Step(float(cost), certificate.stationarity))
    notes = {}
    if basis.size < basis.basis.size:
        notes["basis"] = f"only {basis.size} of its {basis.basis.size} functions are independent"
    noise = float(x[-1]) if model.noisy else None
    return Estimate.of_residuals(
        model.surface(x),
        noise,
        notes=notes,
        certificate=certificate,
        slack=slack,
        start=x,
        history=() if history is None else history,
    )


def _summed(terms: list[Term], model: Model) -> Term:
    """The sum. Plain quadratics are added once, and not at every step."""
    length = model.packed + len(model.floors)
    plain = [term for term in terms if type(term) is Quadratic and len(term.linear) == length]
    if len(plain) == len(terms) == 2:
        return Quadratic(plain[0].hessian + plain[1].hessian, plain[0].linear + plain[1].linear)
    return Total(tuple(terms))


def _certified(found: Bounded, local: Local, newton: Newton) -> Certificate:
    """Judge the answer by the conditions for an optimum, under the bounds' multipliers."""
    x, model, rank = found.x, newton.model, newton.rank
    certificate = certify(local, found.pull, x, model, rank)
    stationarity = certificate.stationarity
    if newton.solver._may_stall and certificate.converged:
        # An exact Newton step must move the surface by under 0.2%. The ridge holds it still in
        # directions along which the optimum is not unique.
        H = local.convex + found.stiffness
        H = H + 1e-7 * np.diag(H.diagonal())
        exact = Newton(model, GeometricNewton() if rank else InteriorPoint(), rank)
        step = exact.propose(x, local.gradient + found.pull, H) - x
        shift = float(np.linalg.norm(step) / (np.linalg.norm(x) + 1e-6))
        stationarity = max(stationarity, shift / 20)
    violation = max(certificate.violation, found.unsettled)
    return attrs.evolve(certificate, stationarity=stationarity, violation=violation)


def _start(objective: Term, guess: Array | None, newton: Newton) -> Array:
    """The guess or, if the rank is limited, the leading components of the optimum of any rank."""
    model = newton.model
    if newton.rank is None:
        return model.start(guess)
    x = Newton(model, InteriorPoint()).minimize(objective, model.start(guess))[0]
    factor = square_root(model.split(x)[0])[:, : newton.rank]
    return np.concatenate([pack(factor @ factor.T), x[model.packed :]])
