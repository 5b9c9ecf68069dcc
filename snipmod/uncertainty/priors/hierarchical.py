"""The prior behind the default's posterior: a stationary anchor, and a learnt distance from it."""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import attrs
import numpy as np

from snipmod._numerics import batched, cholesky
from snipmod._numerics.arrays import Array, distance, logistic
from snipmod._numerics.quadrature import gauss_legendre
from snipmod._runtime import validators
from snipmod.bases.base import Basis
from snipmod.bases.cosine import Cosine
from snipmod.bases.fourier import Fourier
from snipmod.bases.legendre import Legendre
from snipmod.families.mixture import Atom, Atoms
from snipmod.model.curves import Curve, Expansion, Exponential, Functions, values_at
from snipmod.model.surfaces import LowRank, Scaled, Surface, combine
from snipmod.uncertainty.priors.base import CovariancePrior, Covariances

# The functions of the smooth part, and the columns of R that are random.
_SIZE, _FREE = 13, 7
_ROWS, _COLUMNS = np.tril_indices(_SIZE, 0, _FREE)
_DIAGONAL = _ROWS == _COLUMNS
# The rough part. A mass is the median of its variance over that of the smooth part.
_ATOMS = Atom(0.025, 0.3, True), Atom(0.01, 0.08, True), Atom(0.004, 0.02, True), Atom(0.007, 0.06)
_LOG_MASSES, _MASS_SPREAD = np.log([atom.mass for atom in _ATOMS]), 2.1
# Prior sds of the coefficients of log sd, and of what the rough part adds to that.
_SD = np.concatenate([[1.0], 0.28 / np.arange(1, 7), [0.2, 0.2]])
_TILT = np.concatenate([[0], 0.5 / np.arange(1, 7) ** 0.6, [0.2, 0.2]])
# The same for the logarithm of the pace at which the anchor's time runs.
_PACE = 0.32 / np.arange(1, 6) ** 0.6
# The least closeness to the anchor. Below it, fine detail on the band would dictate all the rest.
_FARTHEST = 0.25
_NODES, _WEIGHTS = gauss_legendre(22)
_FIRST, _SECOND = np.tril_indices(len(_NODES), -1)
_STEP = 1e-7


class _Parts(NamedTuple):
    """The coordinates, which are all standard normal."""

    sd: Array
    tilt: Array
    shares: Array
    anchor: Array
    closeness: Array
    factor: Array


_ENDS = np.cumsum([0, len(_SD), len(_SD) - 1, len(_ATOMS), 4 + len(_PACE), 1, len(_ROWS)]).tolist()


def _split(z: Array) -> _Parts:
    return _Parts(*(z[start:end] for start, end in pairwise(_ENDS)))


@attrs.frozen
class Hierarchical(CovariancePrior):
    """The model that `fit.posterior()` samples after `snipmod.fit`.

    The covariance is sd(s) sd(t) phi(s)' L R R' L' phi(t), plus a rough part near the diagonal.
    L L' is an anchor: a correlation of unknown range that may level off, oscillate, and fade faster
    at one end. R is a random triangular matrix with R R' = I on average. How far it strays is
    learnt, from hardly at all, which gives the anchor, to a few components that owe it only their
    smoothness. The manual's page on the posterior states every law.

    Parameters
    ----------
    periodic : bool
        Whether the curves join up at the two ends of the domain.

    Examples
    --------
    >>> import snipmod as sm
    >>> members = [sm.Estimator(sm.Legendre(size), loss=sm.Gaussian()) for size in (2, 3)]
    >>> fit = sm.Average(members, prior=Hierarchical()).fit(sm.datasets.load_wages())
    >>> fit.prior(draws=8).variance([30, 40]).shape
    (8, 2)
    """

    exact = True

    periodic: bool = attrs.field(default=False, validator=validators.boolean)

    @property
    def start(self) -> Array:
        """The prior's median."""
        return np.zeros(_ENDS[-1])

    @property
    def statement(self) -> str:
        """The law in words."""
        return "hierarchical: a stationary anchor, a learnt distance from it, and a rough part"

    def cost(self, z: Array) -> tuple[float, Array]:
        """That of standard normal variables."""
        return float(z @ z) / 2, z

    def surface(self, z: Array) -> Surface:
        """The covariance at z."""
        parts, (basis, slow) = _split(z), _bases(self.periodic)
        smooth, rough = (Exponential(Expansion(slow, a)) for a in _log_sds(parts))
        shares = _shares(parts)
        F = _root_with_pullback(parts.anchor, self.periodic)[0] @ _factor(parts)[0]
        F *= np.sqrt(shares[0]) / np.linalg.norm(F)
        terms = (
            LowRank(_Modulated(smooth, basis), F @ F.T),
            Scaled(rough, Atoms(_ATOMS, self.periodic), shares[1:] / shares[1:].sum()),
        )
        return combine(terms, [1.0, shares[1:].sum()])

    def parameters(self, z: Array, length: float, variance: float) -> dict[str, float]:
        """The anchor's range, level and wave, the closeness to it, and the rough share."""
        parts = _split(z)
        rate, level, wave, _ = _shape(parts.anchor)
        return {
            "anchor.range": float(length / rate),
            "anchor.level": float(level),
            "anchor.wave": float(wave),
            "closeness": _closeness(parts),
            "rough_share": float(1 - _shares(parts)[0]),
        }

    def prepare(self, times: list[Array]) -> Covariances:
        """Evaluate the functions and the atoms once."""
        (basis, slow), atoms = _bases(self.periodic), Atoms(_ATOMS, self.periodic)
        flat = np.concatenate([t.ravel() for t in times])
        B, H = values_at(basis, flat), values_at(slow, flat)
        edges = np.cumsum([0, *(t.size for t in times)]).tolist()
        groups = [
            (slice(start, end), t.shape, atoms.stack(t[:, :, None], t[:, None]).reshape(4, -1))
            for start, end, t in zip(edges, edges[1:], times, strict=False)
        ]

        def covariances(z: Array):  # type: ignore[no-untyped-def]
            parts = _split(z)
            (sd, rough_sd), shares = np.exp(_log_sds(parts) @ H.T), _shares(parts)
            L, pull_root = _root_with_pullback(parts.anchor, self.periodic)
            R, pull_factor = _factor(parts)
            norm = np.linalg.norm(LR := L @ R)
            scale = (sd * (np.sqrt(shares[0]) / norm))[:, None]
            F = B @ LR * scale
            matrices, kept = [], []
            for span, (n, m), stack in groups:
                f, u = F[span].reshape(n, m, -1), rough_sd[span].reshape(n, m)
                outer = np.einsum("na,nb->nab", u, u)
                rough = (shares[1:] @ stack).reshape(n, m, m)
                matrices.append(f @ f.swapaxes(1, 2).copy() + outer * rough)
                kept.append((f, u, outer, rough, stack))

            def pullback(gradients: list[Array]) -> Array:
                in_f, in_rough, in_shares = [], [], np.zeros(len(shares))
                for G, (f, u, outer, rough, stack) in zip(gradients, kept, strict=True):
                    in_f.append((G @ f).reshape(-1, _SIZE))
                    in_rough.append((batched.apply(G * rough, u) * u).ravel())
                    in_shares[1:] += stack @ (G * outer).ravel()
                dF = 2 * np.concatenate(in_f)
                in_smooth = np.einsum("ip,ip->i", dF, F)
                in_logs = in_shares * shares
                in_logs[0] = in_smooth.sum() / 2
                in_tilt, dLR = 2 * np.concatenate(in_rough) @ H, B.T @ (dF * scale)
                dLR -= 2 * in_logs[0] / norm**2 * LR
                return np.concatenate(
                    [
                        (in_smooth @ H + in_tilt) * _SD,
                        (in_tilt * _TILT)[1:],
                        (in_logs - shares * in_logs.sum())[1:] * _MASS_SPREAD,
                        pull_root(dLR @ R.T),
                        pull_factor(L.T @ dLR),
                    ]
                )

            return matrices, pullback

        return covariances


@cache
def _bases(periodic: bool) -> tuple[Basis, Functions]:
    """Those of the smooth part and of log sd."""
    if periodic:
        return Fourier(_SIZE), Fourier(len(_SD))
    return Legendre(_SIZE), _CosinesAndEnds()


@attrs.frozen
class _CosinesAndEnds:
    """Slow waves, and two logarithms with which sd can fall to nothing at either end."""

    def evaluate(self, t: Array) -> Array:
        ends = np.log(np.column_stack([t, 1 - t]) + 0.005) + 1
        return np.hstack([Cosine(len(_SD) - 2).evaluate(t), ends])


@attrs.frozen(eq=False)
class _Modulated:
    """The functions of a basis, each times one curve."""

    curve: Curve
    basis: Basis

    def evaluate(self, t: Array) -> Array:
        return self.curve(t)[:, None] * self.basis.evaluate(t)


def _log_sds(parts: _Parts) -> Array:
    """The coefficients of log sd, for the smooth and for the rough part."""
    logs = np.tile(_SD * parts.sd, (2, 1))
    logs[:, 0] -= 0.2
    logs[1, 1:] += _TILT[1:] * parts.tilt
    return logs


def _shares(parts: _Parts) -> Array:
    """Of the smooth part, and of each atom."""
    odds = np.exp(np.append(0, _LOG_MASSES + _MASS_SPREAD * parts.shares))
    return odds / odds.sum()


def _shape(h: Array) -> tuple[Array, Array, Array, Array]:
    """The anchor's rate, its lasting share, the share of its curvature that is a wave, its tail.

    Squared sines put mass near the ends of a share without the plateaus that stall a sampler.
    """
    level, wave = 0.95 * np.sin(0.1 + 0.45 * h[1]) ** 2, np.cos(0.25 + 0.62 * h[2]) ** 2
    return np.exp(1.1 + 0.7 * h[0]), level, wave, np.exp(1 + h[3])


def _anchor(h: Array, periodic: bool) -> Array:
    """The correlation at pairs of nodes, for each row of coordinates h."""
    rate, level, wave, tail = _shape(h.T[:, :, None])
    # Time runs at an uneven pace, whose logarithm is a slow curve.
    pace = _WEIGHTS * np.exp(h[:, 4:] @ _paces(periodic))
    clock = (pace.cumsum(axis=1) - pace / 2) / pace.sum(axis=1, keepdims=True)
    lag = clock[:, _FIRST] - clock[:, _SECOND]
    rate = rate / np.sqrt(1 - 0.8 * level)  # so that the curvature at zero hardly moves with level
    square = (1 - wave) * (rate * distance(lag, periodic)) ** 2
    fading = np.exp(-tail * np.log1p(square / (2 * tail)))
    if periodic:  # only whole cycles fit around a circle
        return level + (1 - level) * fading * (1 - wave + wave * np.cos(2 * np.pi * lag))
    return level + (1 - level) * fading * np.cos(np.sqrt(wave) * rate * lag)


@cache
def _paces(periodic: bool) -> Array:
    """The waves of log pace at the nodes, each times its prior sd."""
    waves = (Fourier if periodic else Cosine)(len(_PACE) + 1).evaluate(_NODES)[:, 1:]
    return (waves * _PACE).T


@cache
def _projection(periodic: bool) -> tuple[Array, Array]:
    """Takes a matrix at the nodes into the basis; and what makes the result positive definite."""
    Q = _bases(periodic)[0].evaluate(_NODES).T * _WEIGHTS
    return Q, np.diag(1e-4 / np.arange(1, _SIZE + 1))


def _root_of(pairs: Array, periodic: bool) -> Array:
    (Q, floor), rho = _projection(periodic), np.eye(len(_NODES))
    rho[_FIRST, _SECOND] = rho[_SECOND, _FIRST] = pairs
    return cholesky.factor_nearby(Q @ rho @ Q.T + floor)


def _root_with_pullback(h: Array, periodic: bool):  # type: ignore[no-untyped-def]
    """L, and its pullback. The coordinates are few, so differences cost less than formulas."""
    pairs = _anchor(h + _STEP * np.eye(len(h) + 1, len(h), -1), periodic)
    L = _root_of(pairs[0], periodic)

    def pullback(dL: Array) -> Array:
        inner = np.tril(L.T @ dL)
        A = cholesky.invert(L) @ _projection(periodic)[0]
        in_rho = A.T @ (inner + np.tril(inner, -1).T) @ A
        return (pairs[1:] - pairs[0]) @ in_rho[_FIRST, _SECOND] / _STEP

    return L, pullback


def _closeness(parts: _Parts) -> float:
    return float(_FARTHEST + (1 - _FARTHEST) * logistic(0.7 + 1.5 * parts.closeness[0]))


def _factor(parts: _Parts):  # type: ignore[no-untyped-def]
    """R and its pullback. Column j has the scale q^(j/2), and its entries the spread 1 - q."""
    q, e = _closeness(parts), parts.factor
    tau, scales = np.sqrt(1 - q), q ** (np.arange(_SIZE) / 2)
    logs = 0.6 * tau * e - 0.36 * tau**2
    entries = np.where(_DIAGONAL, np.exp(logs), tau * e)
    R = np.eye(_SIZE)
    R[_ROWS, _COLUMNS] = entries
    R *= scales

    def pullback(dR: Array) -> Array:
        in_entries = dR[_ROWS, _COLUMNS] * scales[_COLUMNS]
        in_tau = in_entries @ np.where(_DIAGONAL, entries * (0.6 * e - 0.72 * tau), e)
        in_log_q = (dR * R).sum(axis=0) @ np.arange(_SIZE) / 2
        in_q = in_log_q / q - in_tau / (2 * tau)
        in_closeness = in_q * 1.5 * (q - _FARTHEST) * (1 - q) / (1 - _FARTHEST)
        return np.append(in_closeness, in_entries * tau * np.where(_DIAGONAL, 0.6 * entries, 1))

    return R, pullback
