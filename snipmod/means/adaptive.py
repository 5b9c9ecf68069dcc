"""A mean whose smoothness changes with time: a cubic spline that bends where the data insist.

Its second derivative is white noise of variance v(t), as for a smoothing spline, but log v is a
random walk over the knots, estimated by marginal likelihood. Knots are added where v is so large
that the spline uses all of the freedom that they give it.
"""

from functools import partial
from typing import Any, NamedTuple, Self

import attrs
import numpy as np
from scipy import linalg

from snipmod._numerics.arrays import Array
from snipmod._numerics.quadrature import gauss_legendre
from snipmod._numerics.symmetric import square_root
from snipmod.bases.legendre import Legendre
from snipmod.means.linear import TREND, VAGUE
from snipmod.means.weighted import Weighted
from snipmod.model.curves import Functions

# Knots at first and at most; the fewest observations, and the least time, between two of them.
_FIRST, _MOST, _BETWEEN, _GAP = 80, 400, 4, 1e-5
# The sd of a step of log v from one knot to the next, and the range of its level.
_STEP, _RANGE = 1.0, 20.0
# A knot that takes this share of a degree of freedom gets new neighbours.
_BUSY = 0.45


@attrs.frozen(eq=False)
class Spline:
    """A cubic spline on the unit interval, with log v at each of its `breaks`."""

    breaks: Array
    coefficients: Array
    log_variances: Array

    def __call__(self, t: Array) -> Array:
        """The values at `t`."""
        return _spline(self.breaks, self.coefficients)(t)

    evaluate = __call__  # with a matrix of coefficients, it is several functions


class Candidate(NamedTuple):
    """A posterior mean, with its log marginal likelihood, degrees of freedom and prior."""

    curve: Any
    evidence: float
    freedom: float
    prior: Functions


def fit_spline(
    subjects: Weighted, waves: Array | None, periodic: bool, start: Spline | None
) -> Candidate:
    """Estimate v, add knots where they are busy, and repeat until none are."""
    times = subjects.times()
    knots = _first_knots(times, waves) if start is None else start.breaks
    while True:
        problem = _Problem.of(subjects, knots, periodic)
        if start is None:
            logs = problem.rough()
        else:
            logs = np.interp(knots, start.breaks, start.log_variances)
        state = problem.maximize(logs)
        start = Spline(knots, problem.mixing @ state.coefficients, state.logs)
        shares = state.hat.diagonal()
        finer = _split(knots, np.maximum(shares[:-1], shares[1:]) > _BUSY, times)
        if len(finer) == len(knots) or len(finer) > _MOST:
            freedom, root = len(problem.trend) + shares.sum(), problem.prior_root(state)
            return Candidate(
                start, problem.evidence(state), freedom, Spline(knots, root, state.logs)
            )
        knots = finer


def _first_knots(times: Array, common: Array | None) -> Array:
    """One at each time that the subjects have in `common`, or else some quantiles of the times."""
    if common is None or len(common) > _MOST:
        places = np.linspace(0, len(times) - 1, min(_FIRST, len(times) // 6 + 2))
        common = times[places.astype(int)]
    return _apart(np.concatenate([[0], common, [1]]))


def _spline(knots: Array, coefficients: Array) -> Any:
    from scipy.interpolate import BSpline

    # An array that was sent to a worker may lie unaligned, which scipy refuses. A copy never does.
    return BSpline(np.pad(knots, 3, mode="edge"), coefficients.copy(), 3)


def _design(knots: Array, t: Array) -> Any:
    """The B-splines at a vector of times, as a sparse matrix."""
    from scipy.interpolate import BSpline

    # The times lie within the knots, and without `extrapolate` a Python loop would check that.
    return BSpline.design_matrix(t, np.pad(knots, 3, mode="edge"), 3, extrapolate=True)


def _apart(times: Array) -> Array:
    """Sorted times from 0 to 1, less those that all but repeat another."""
    inner = times[1:][(np.diff(times) > _GAP) & (times[1:] < 1 - _GAP)]
    return np.concatenate([[0], inner, [1]])


def _split(knots: Array, busy: Array, times: Array) -> Array:
    """Add a knot at the median time within each busy interval that has enough observations."""
    first = np.searchsorted(times, knots[:-1] + _GAP)
    count = np.searchsorted(times, knots[1:] - _GAP) - first
    return _apart(np.union1d(knots, times[(first + count // 2)[busy & (count >= 2 * _BETWEEN)]]))


class _State(NamedTuple):
    """The posterior for given log variances.

    `bends` are the second derivatives over their prior sd, and `hat` is their smoother matrix.
    """

    logs: Array
    value: float
    coefficients: Array
    bends: Array
    hat: Array


@attrs.frozen(eq=False)
class _Problem:
    """Least squares in the coefficients a, of which the B-splines get `mixing` a.

    The data say that `root` a is near their values, and the prior that `trend` a and `bending` a /
    sqrt(v) are standard normal. These are kept as roots, since v spans too many powers of ten for
    their squares to be added.
    """

    mixing: Array
    root: Array
    linear: Array
    bending: Array
    trend: Array
    walk: Array

    @classmethod
    def of(cls, subjects: Weighted, knots: Array, periodic: bool) -> Self:
        B = _spline(knots, mixing := np.eye(len(knots) + 2))
        if periodic:
            jumps = np.array([B(1, order) - B(0, order) for order in range(3)])
            mixing = linalg.null_space(jumps / np.linalg.norm(jumps, axis=1, keepdims=True))
        gram, linear = subjects.sparse_equations(partial(_design, knots))
        widths = np.convolve(np.diff(knots), [0.5, 0.5])
        nodes, weights = gauss_legendre(64)
        trend = (Legendre(2 - periodic).evaluate(nodes).T * weights) @ B(nodes) / np.sqrt(VAGUE)
        steps = np.diff(np.eye(len(knots)), axis=0) / _STEP
        return cls(
            mixing,
            root=square_root(gram).T @ mixing,
            linear=linear @ mixing,
            bending=np.sqrt(widths)[:, None] * B(knots, 2) @ mixing,
            trend=trend @ mixing,
            walk=steps.T @ steps,
        )

    def rough(self) -> Array:
        """Log variances that smooth too little, so that no detail is missed."""
        bending, data = (np.median(np.square(x).sum(axis=0)) for x in (self.bending, self.root))
        return np.full(len(self.bending), np.log(bending / data / 10))

    def state(self, logs: Array) -> _State:
        scaled = self.bending * np.exp(-logs / 2)[:, None]
        R = _triangle(scaled, self.root, self.trend)
        solved = linalg.solve_triangular(R, np.column_stack([scaled.T, self.linear]), trans="T")
        E, z = solved[:, :-1], solved[:, -1]
        value = (z @ z - logs.sum() - logs @ self.walk @ logs) / 2 - _log_determinant(R)
        hat = np.eye(len(logs)) - E.T @ E
        return _State(logs, value, linalg.solve_triangular(R, z), z @ E, hat)

    def information(self, state: _State) -> Array:
        """The Fisher information in the log variances, with that of their prior."""
        return state.hat**2 / 2 + self.walk + np.eye(len(self.walk)) / len(self.walk) / _RANGE**2

    def maximize(self, logs: Array) -> _State:
        """Fisher scoring for the log variances."""
        state = self.state(logs)
        for _ in range(50):
            gradient = (state.bends**2 - state.hat.diagonal()) / 2 - self.walk @ state.logs
            step = np.linalg.solve(self.information(state), gradient)
            step /= max(1, np.abs(step).max() / 4)
            while gradient @ step > 0.02:
                if (trial := self.state(state.logs + step)).value > state.value:
                    break
                step /= 2
            else:
                break
            state = trial
        return state

    def prior_root(self, state: _State) -> Array:
        """A root of the prior covariance of the B-splines' coefficients."""
        bending = self.bending * np.exp(-state.logs / 2)[:, None]
        R = _triangle(bending, self.trend * np.sqrt(VAGUE / TREND))
        return linalg.solve_triangular(R, self.mixing.T, trans="T").T

    def evidence(self, state: _State) -> float:
        """The log marginal likelihood, with log v integrated out by Laplace's method."""
        prior = _triangle(self.bending * np.exp(-state.logs / 2)[:, None], self.trend)
        exact = state.value + state.logs.sum() / 2 + _log_determinant(prior)
        spread = (len(state.logs) - 1) * np.log(_STEP) + np.log(_RANGE / np.sqrt(2 * np.pi))
        return exact - spread - np.linalg.slogdet(self.information(state))[1] / 2


def _triangle(*rows: Array) -> Array:
    """An upper triangular R, such that R' R is the sum of the rows' squares."""
    return np.asarray(np.linalg.qr(np.vstack(rows), mode="r"))


def _log_determinant(triangle: Array) -> float:
    return float(np.log(np.abs(triangle.diagonal())).sum())
