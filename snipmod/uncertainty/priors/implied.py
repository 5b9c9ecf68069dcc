"""The priors that an estimator's parts imply.

A fit minimises loss + penalty, where the loss is an average over n subjects of minus twice a log
likelihood. So the penalty is the prior exp(-n penalty / 2), and the family is its support.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any, Self

import attrs
import numpy as np

from snipmod._numerics.arrays import Array, logistic
from snipmod._numerics.symmetric import pack, unpack
from snipmod.bases.orthonormal import OrthonormalBasis
from snipmod.families.base import Family
from snipmod.families.bounds import Probe, checked_bounds, least_slack
from snipmod.families.correlations import Correlation
from snipmod.fitting.newton import Newton
from snipmod.fitting.parametric import ScaledDesign
from snipmod.model import Model
from snipmod.model.curves import Expansion, Exponential
from snipmod.model.objective import Quadratic, Term, Total
from snipmod.model.surfaces import LowRank, Surface
from snipmod.penalties.base import CurveCost, Penalty, PenaltySum, is_barrier
from snipmod.solvers.interior_point import InteriorPoint
from snipmod.uncertainty.priors.base import CovariancePrior, Covariances, exponential_cost

# The prior mean of a kernel's amplitude, as a share of the variance of the residuals.
_AMPLITUDE = 0.5
# A prior counts as proper if it has fallen far enough between these two multiples of that variance.
_NEAR, _FAR = 1e2, 1e4


def implied_prior(
    basis: OrthonormalBasis, penalty: Penalty | None, family: Family, weight: float, fitted: Any
) -> CovariancePrior:
    """exp(-weight penalty) on the family's surfaces, in coordinates that suit a solve's result."""
    if family.form is not None:
        return ScaledPrior.of(basis, penalty, family.form, weight, fitted)
    return ExpansionPrior.of(Model(basis, family.kernels()), penalty, family, weight, fitted)


@attrs.frozen(eq=False)
class ExpansionPrior(CovariancePrior):
    """exp(-weight penalty(C)) det(C)^-power, on the entries of C, in Log-Cholesky coordinates.

    C = U L L' U', where L is lower triangular with r columns, and z holds its entries, with the
    diagonal as logarithms. The Jacobian is det(L' L)^(1/2) times the product of L_jj^(r - j + 1),
    for j from 1. The law does not depend on the rotation U, so that is taken from the fit, which
    puts the largest pivots first. The
    logarithms of the kernels' amplitudes follow, which are exponential variables.
    """

    model: Model
    penalty: Term
    weight: float
    power: float
    rank: int
    rotation: Array
    _start: Array
    _statement: str

    @classmethod
    def of(
        cls, model: Model, penalty: Penalty | None, family: Family, weight: float, fitted: Array
    ) -> Self:
        """The prior of an adapted penalty, with coordinates that suit the `fitted` parameters."""
        (C, amplitudes, _), size = model.split(fitted), model.basis.size
        rank = min(family.max_rank or size, size)
        term = Total(()) if penalty is None else penalty.term(model.basis)
        power = 0.0 if penalty is None else penalty.determinant_power(size)
        barrier = penalty is not None and is_barrier(penalty, model.basis)
        if not power and any(_escapes(Model(model.basis), term, weight, family, barrier)):
            raise ValueError(
                "The prior is improper: "
                + ("there is no penalty" if penalty is None else "the penalty leaves a direction")
                + " to keep the covariance from growing without limit. Add sm.Prior(sm.Ridge(1.0)) "
                "to the penalty, use sm.Shrinkage, or bound the variance by sm.BoundedLipschitz. "
                "fit.bootstrap() and fit.covariance_bounds() need no prior."
            )
        variances, rotation = (x[..., ::-1].copy() for x in np.linalg.eigh(C))
        rows, columns = _entries(size, rank)
        # Off the edge of the cone and a little inside any bound, where fits tend to lie.
        logs = np.log(0.9 * variances.clip(0) + 1e-4 * variances[0] + 1e-8) / 2
        start = np.append((rows == columns) * logs[columns], np.log(0.9 * amplitudes + 1e-4))
        statement = f"exp(-{weight:g} x penalty)" if penalty else "flat"
        statement += f" det(C)^-{power:g}" * bool(power) + " on the coefficients C"
        return cls(model, term, weight, power, rank, rotation, start, statement)

    @property
    def start(self) -> Array:
        """Near the fit."""
        return self._start

    @property
    def statement(self) -> str:
        """The law in words."""
        return self._statement

    def _factor(self, z: Array) -> tuple[Array, Array]:
        """L, and the logarithms of the amplitudes."""
        rows, columns = _entries(len(self.rotation), self.rank)
        L = np.zeros((len(self.rotation), self.rank))
        L[rows, columns] = z[: len(rows)]
        np.fill_diagonal(L, np.exp(L.diagonal()))
        return L, z[len(rows) :]

    def _in_factor(self, L: Array, in_C: Array) -> Array:
        return 2 * self.rotation.T @ in_C @ self.rotation @ L

    def _pulled(self, L: Array, dL: Array, in_logs: Array | float = 0.0) -> Array:
        """The gradient in the coordinates of L, from those in L and in its log diagonal."""
        np.fill_diagonal(dL, dL.diagonal() * L.diagonal() + in_logs)
        return dL[_entries(*L.shape)]

    def _parameters(self, z: Array) -> tuple[Array, Array, Array]:
        L, logs = self._factor(z)
        return L, (F := self.rotation @ L) @ F.T, np.exp(logs)

    def cost(self, z: Array) -> tuple[float, Array]:
        """The penalty, the Jacobian and the amplitudes' law."""
        L, C, amplitudes = self._parameters(z)
        value, slope = self.penalty.slope(pack(C))
        # The volume of the factor, det(L' L)^(1/2), is the product of the L_jj at full rank.
        powers, (Q, R) = 2 * self.power - np.arange(self.rank, 0, -1), np.linalg.qr(L)
        of_amplitudes, in_amplitudes = exponential_cost(np.log(amplitudes), _AMPLITUDE)
        cost = self.weight * value + powers @ np.log(L.diagonal()) - np.log(abs(R.diagonal())).sum()
        dL = self._in_factor(L, self.weight * unpack(slope)) - np.linalg.solve(R, Q.T).T
        return cost + of_amplitudes, np.append(self._pulled(L, dL, powers), in_amplitudes)

    def prepare(self, times: list[Array]) -> Covariances:
        """Evaluate the basis and the kernels once."""
        designs = [self.model.design(t) for t in times]

        def covariances(z: Array):  # type: ignore[no-untyped-def]
            L, C, amplitudes = self._parameters(z)

            def pullback(gradients: list[Array]) -> Array:
                parts = [design.pulled(G) for design, G in zip(designs, gradients, strict=True)]
                in_C, in_amplitudes = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
                return np.append(
                    self._pulled(L, self._in_factor(L, in_C)), in_amplitudes * amplitudes
                )

            return [design.covariances(C, amplitudes) for design in designs], pullback

        return covariances

    def surface(self, z: Array) -> Surface:
        """The covariance at z."""
        _, C, amplitudes = self._parameters(z)
        return self.model.surface(np.concatenate([pack(C), amplitudes, [0.0]]))

    def parameters(self, z: Array, length: float, variance: float) -> dict[str, float]:
        """The kernels' amplitudes."""
        amplitudes = (variance * self._parameters(z)[2]).tolist()
        return {f"kernels.{k}.amplitude": amplitude for k, amplitude in enumerate(amplitudes)}


@cache
def _entries(size: int, rank: int) -> tuple[Array, Array]:
    return np.tril_indices(size, 0, rank)


def _escapes(
    model: Model, penalty: Term, weight: float, family: Family, barrier: bool
) -> Iterator[bool]:
    """For some directions, whether the prior has infinite mass along them within the family.

    As one eigenvalue of C grows as r, the volume grows as r^size, which the prior has to outweigh.
    """
    size = model.basis.size
    eye, trace = np.eye(size), pack(np.eye(size))

    def cheapest(total: float) -> Array:
        """The matrix of this trace with the least penalty."""
        stiffness = 1e3 * (1 + abs(penalty.value(trace * total / size))) / total**2
        tether = Quadratic(stiffness * np.outer(trace, trace), stiffness * total * trace)
        newton = Newton(model, InteriorPoint(), tolerance=1e-6 / weight)
        return unpack(newton.minimize(Total((penalty, tether)), trace * total / size)[0])

    nodes, weights = model.basis.quadrature()
    directions = [weights @ model.basis.evaluate(nodes), *eye]
    pairs = [(cheapest(_NEAR), cheapest(_FAR))] if not barrier else []
    pairs += [tuple(1e-4 * eye + r * np.outer(v, v) for r in (_NEAR, _FAR)) for v in directions]
    for near, far in pairs:
        fall = weight * (penalty.value(pack(far)) - penalty.value(pack(near)))
        slack = least_slack(checked_bounds(family, Probe(LowRank(model.basis, far).at), 33))
        yield fall < size * np.log(_FAR / _NEAR) and min(slack.values(), default=0) > -1e-3


@attrs.frozen(eq=False)
class ScaledPrior(CovariancePrior):
    """For sd(s) sd(t) rho(s, t): the penalty on the coefficients of log sd, and the prior of rho.

    That is a density for the logarithms of the parameters, and flat by default. Where they have
    limits, z holds the logits of their places between these.
    """

    basis: OrthonormalBasis
    correlation: Correlation
    penalty: CurveCost
    low: Array
    high: Array
    fitted: Array

    @classmethod
    def of(
        cls,
        basis: OrthonormalBasis,
        penalty: Penalty | None,
        correlation: Correlation,
        weight: float,
        fitted: Array,
    ) -> Self:
        """The prior of an adapted penalty. `fitted` has the coefficients, then log parameters."""
        penalty = PenaltySum(() if penalty is None else (penalty,), 2 * weight)
        precision, cost = penalty.curve_matrix(basis), penalty.curve_cost(basis)
        if np.linalg.eigvalsh(precision)[0] < 1e-6 + 1e-12 * np.trace(precision):
            raise ValueError(
                "The prior is improper: nothing holds the level of log sd. Add "
                "sm.Prior(sm.Ridge(1.0)) to the penalty, or use fit.bootstrap()."
            )
        # Far out, the density must fall faster than the room grows.
        if min(a @ cost(a)[1] for a in 1e6 * np.eye(basis.size)) <= 2 * basis.size:
            raise ValueError(
                f"The prior is improper: its tails are too heavy for {basis.size} coefficients of "
                "log sd. Raise `beyond` of the Tempered penalty past that, or use fit.bootstrap()."
            )
        with np.errstate(divide="ignore"):
            low, high = np.log(np.reshape(correlation.limits, (-1, 2))).T
        start = np.array(correlation.start, dtype=float)
        for k, ends in enumerate(zip(low, high, strict=True)):
            for end in filter(np.isinf, ends):
                far = start * np.exp(np.sign(end) * 200 * (np.arange(len(start)) == k))
                if correlation.prior(far)[0] < correlation.prior(start)[0] + 5:
                    raise ValueError(
                        f"The prior is improper: {correlation.parameter_names[k]} of "
                        f"{correlation!r} is free to go to {np.exp(end):g}. Give it finite "
                        "`limits` above zero, or a `prior`. Or use fit.bootstrap()."
                    )
        return cls(basis, correlation, cost, low, high, fitted[: basis.size + len(low)])

    @property
    def start(self) -> Array:
        """The fit, moved off any limit."""
        a, logs = np.split(self.fitted, [self.basis.size])
        with np.errstate(invalid="ignore"):
            places = np.nan_to_num((logs - self.low) / (self.high - self.low)).clip(0.02, 0.98)
        inside = np.clip(logs, self.low + 0.1, self.high - 0.1)
        return np.append(
            a, np.where(np.isfinite(self.high - self.low), np.log(places / (1 - places)), inside)
        )

    @property
    def statement(self) -> str:
        """The law in words."""
        return f"the penalty for log sd, and that of {self.correlation!r} within its limits"

    def _logs(self, z: Array) -> tuple[Array, Array, Array]:
        """The log parameters, their slopes in z, and the slopes of the logarithms of these."""
        u, limited = z[self.basis.size :], np.isfinite(self.high - self.low)
        low, width = (np.where(limited, x, 0) for x in (self.low, self.high - self.low))
        p = logistic(u)
        return (
            np.where(limited, low + width * p, u),
            np.where(limited, width * p * (1 - p), 1),
            limited * (1 - 2 * p),
        )

    def cost(self, z: Array) -> tuple[float, Array]:
        """The penalty, the correlation's prior and the Jacobian."""
        a, (logs, slopes, bends) = z[: self.basis.size], self._logs(z)
        if (logs < self.low).any() or (logs > self.high).any():  # a limit on one side alone
            return np.inf, np.zeros_like(z)
        prior, in_parameters = self.correlation.prior(np.exp(logs))
        jacobian = np.log(slopes[self.high > self.low]).sum()
        in_logs = in_parameters * np.exp(logs) * slopes / 2 - bends
        pinned = (self.high == self.low) * z[self.basis.size :]  # these move nothing
        penalty, pull = self.penalty(a)
        cost = (penalty + prior + pinned @ pinned) / 2 - jacobian
        return cost, np.append(pull / 2, np.where(self.high > self.low, in_logs, pinned))

    def prepare(self, times: list[Array]) -> Covariances:
        """Evaluate the basis, and whatever the correlation can, once."""
        groups = [ScaledDesign.of(self.basis, self.correlation, t) for t in times]

        def covariances(z: Array):  # type: ignore[no-untyped-def]
            logs, slopes, _ = self._logs(z)
            parameters = np.exp(logs)
            made = [group.covariances(z[: self.basis.size], parameters) for group in groups]

            def pullback(gradients: list[Array]) -> Array:
                total = sum(pull(G) for (_, pull), G in zip(made, gradients, strict=True))
                return total * np.append(np.ones(self.basis.size), slopes)

            return [K for K, _ in made], pullback

        return covariances

    def surface(self, z: Array) -> Surface:
        """The covariance at z."""
        sd = Exponential(Expansion(self.basis, z[: self.basis.size]))
        return self.correlation.surface(sd, np.exp(self._logs(z)[0]))

    def parameters(self, z: Array, length: float, variance: float) -> dict[str, float]:
        """Those of the correlation."""
        named = self.correlation.in_user_units(np.exp(self._logs(z)[0]), length)
        return {name: float(parameter.value) for name, parameter in named.items()}
