"""The one Gaussian algebra: subjects whose values y are N(0, S), with S = K + noise I.

Likelihoods, generalised least squares, predictions, scores and posteriors all start from
`Whitened`. It holds one chunk of subjects, and whatever it gives adds over chunks.
"""

from functools import cached_property
from typing import NamedTuple, Self

import attrs
import numpy as np

from snipmod._numerics import batched
from snipmod._numerics.arrays import Array
from snipmod._numerics.symmetric import kronecker_sum, pack, pack_outer
from snipmod.data.buckets import Rows


def outlier_limits(real: Array, subjects: int | None) -> Array:
    """The y' S^-1 y past which a subject with these real rows is an outlier, among so many.

    It grows as the root of their number, so that a robust fit is still consistent.
    """
    m = real.sum(axis=1)
    return m + 2 * np.sqrt(2 * m) + (np.inf if subjects is None else 0.6 * np.sqrt(subjects))


@attrs.frozen(eq=False, slots=False)
class Whitened:
    """Subjects under a covariance S, with a matrix W for each such that W S W' = I.

    Attributes
    ----------
    rows : Rows
    noise : float
    whitener : ndarray of shape (n, m, m)
        W, which is lower triangular, and zero for padding.
    white : ndarray of shape (n, m)
        W y: each value's z-score given the earlier ones.
    costs : ndarray of shape (n,)
        log det S + y' S^-1 y, which is minus twice the log likelihood, less a constant.
    weights : ndarray of shape (n,)
        The slope of the cost in y' S^-1 y: one, but less for an outlier.
    """

    rows: Rows
    noise: float
    whitener: Array
    white: Array
    costs: Array
    weights: Array

    @classmethod
    def of(cls, rows: Rows, K: Array, noise: float, limits: Array | float = np.inf) -> Self:
        """Factor K + noise I, for covariances K (n, m, m) that are zero for padding.

        Past its `limits`, a subject's y' S^-1 y counts only logarithmically. K is overwritten.
        """
        np.einsum("nmm->nm", K)[...] += np.where(rows.real, noise, 1.0)
        W, log_determinants = batched.whiteners(K)
        W.reshape(len(W), W.shape[1] ** 2)[:, :: W.shape[1] + 1] *= rows.real
        white = batched.apply(W, rows.values)
        distances = np.einsum("nm,nm->n", white, white)
        excess = np.maximum(distances / limits, 1)
        spare = rows.spare_counts * np.log(noise) + rows.spare_squares / noise
        costs = log_determinants + distances / excess * (1 + np.log(excess)) + spare
        return cls(rows, noise, W, white, costs, 1 / excess)

    def weighted(self, weights: Array) -> Self:
        """The same, with other weights in the derivatives."""
        return attrs.evolve(self, weights=weights)

    @cached_property
    def precision(self) -> Array:
        """S^-1, of shape (n, m, m)."""
        return self.whitener.swapaxes(1, 2).copy() @ self.whitener

    @cached_property
    def alpha(self) -> Array:
        """S^-1 y times the root of the subject's weight, of shape (n, m)."""
        return np.einsum("nab,na->nb", self.whitener, self.white * np.sqrt(self.weights)[:, None])

    def slopes(self) -> tuple[Array, float]:
        """The gradients of the total cost in K, of shape (n, m, m), and in the noise variance."""
        in_covariance = self.precision - np.einsum("na,nb->nab", self.alpha, self.alpha)
        return in_covariance, np.einsum("nmm->", in_covariance) + self.spare_slopes().sum()

    def spare_slopes(self) -> Array:
        """The slope in the noise variance of what each subject has beside its rows."""
        return (self.rows.spare_counts - self.rows.spare_squares / self.noise) / self.noise


class Design(NamedTuple):
    """K = B C B' + sum_k a_k kernels[k], which is linear in x = (pack(C), a, noise).

    Attributes
    ----------
    B : ndarray of shape (n, m, p)
    kernels : ndarray of shape (k, n, m, m)
    """

    B: Array
    kernels: Array

    def take(self, chosen: Array) -> "Design":
        """That of the subjects at these places."""
        return Design(self.B.take(chosen, 0), self.kernels.take(chosen, 1))

    def covariances(self, C: Array, amplitudes: Array) -> Array:
        """K, of shape (n, m, m)."""
        B, kernels = self
        K = (B.reshape(-1, len(C)) @ C).reshape(B.shape) @ B.swapaxes(1, 2)
        if len(kernels):
            K += (amplitudes @ kernels.reshape(len(kernels), -1)).reshape(K.shape)
        return K

    def pulled(self, gradients: Array) -> tuple[Array, Array]:
        """The gradients in C and in the amplitudes, from those in K."""
        B, p = self.B, self.B.shape[2]
        in_amplitudes = self.kernels.reshape(-1, gradients.size) @ gradients.ravel()
        return B.reshape(-1, p).T @ (gradients @ B).reshape(-1, p), in_amplitudes


class Derivatives:
    """Those of the cost, in the parameters x of a `Design`.

    With P = S^-1 and S_a the derivative of S in a parameter, a subject's gradient is
    tr(P S_a) - alpha' S_a alpha. Its Hessian is 2 A - F, where A = alpha' S_a P S_b alpha, and
    F = tr(P S_a P S_b) is the expectation of both.
    """

    def __init__(self, subjects: Whitened, design: Design) -> None:
        (B, K), P, alpha = design, subjects.precision, subjects.alpha
        self._subjects, (n, m, p) = subjects, B.shape
        # P S_a, and S_a [P B, alpha]. The noise comes after the kernels, with the identity as S_a.
        self._PK, self._sides = np.empty((len(K) + 1, n, m, m)), np.empty((len(K) + 1, n, m, p + 1))
        self._PK[-1], self._sides[-1, ..., :p], self._sides[-1, ..., p] = P, P @ B, alpha
        np.matmul(P, K, out=self._PK[:-1])
        np.matmul(K, self._sides[-1], out=self._sides[:-1])
        self._KP, seen = self._PK.swapaxes(2, 3).copy(), B.swapaxes(1, 2) @ self._sides[-1]
        self._G, self._z = pack(seen[..., :p]), seen[..., p]
        self._squares = np.einsum("knm,nm->nk", self._sides[..., p], alpha)
        self._in_amplitudes = np.einsum("knmm->nk", self._PK) - self._squares
        self._in_amplitudes[:, -1] += subjects.spare_slopes()

    def gradients(self) -> Array:
        """Each subject's gradient, of shape (n, len(x))."""
        return np.hstack([self._G - self._Z, self._in_amplitudes])

    def gradient(self, chosen: Array | None = None) -> Array:
        """Their sum, over all subjects or those at the `chosen` places."""
        n = len(self._z)
        counts = np.ones(n) if chosen is None else np.bincount(chosen, minlength=n)
        in_C = counts @ self._G - pack((self._z.T * counts) @ self._z)
        return np.concatenate([in_C, counts @ self._in_amplitudes])

    def expected(self, chosen: Array | None = None) -> Array:
        """The expectation of their total Hessian, which is twice the Fisher information."""
        spare = self._subjects.rows.spare_counts
        if chosen is None:
            F = self._traces.copy()
        else:
            sides, PK, KP = (each.take(chosen, 1) for each in (self._sides, self._PK, self._KP))
            F, spare = _summed_traces(self._G[chosen], sides, PK, KP), spare[chosen]
        F[-1, -1] += abs(spare.sum()) / self._subjects.noise**2  # a prior's count can be negative
        return F

    def hessian(self, limits: Array) -> Array:
        """The total Hessian, for subjects that were tempered past these limits."""
        subjects, u, count = self._subjects, self._sides[..., -1].copy(), len(self._sides)
        mixed = self._z.T @ (u.swapaxes(0, 1) @ self._sides[-1, ..., :-1]).swapaxes(0, 1)
        Pu = (u.swapaxes(0, 1) @ subjects.precision).swapaxes(0, 1)
        A = _blocks(
            kronecker_sum(self._G.T @ self._Z),
            pack(mixed + mixed.swapaxes(1, 2)) / 2,
            u.reshape(count, -1) @ Pu.reshape(count, -1).T,
        )
        if (outliers := subjects.weights < 1).any():
            bend = np.hstack([self._Z[outliers], self._squares[outliers]])
            A -= (bend.T / limits[outliers]) @ bend / 2
        H, rows, noise = 2 * A - self._traces, subjects.rows, subjects.noise
        H[-1, -1] += (2 * rows.spare_squares.sum() / noise - rows.spare_counts.sum()) / noise**2
        return H

    @cached_property
    def _Z(self) -> Array:  # noqa: N802 (a matrix)
        return pack_outer(self._z)

    @cached_property
    def _traces(self) -> Array:
        """F, summed over the subjects."""
        return _summed_traces(self._G, self._sides, self._PK, self._KP)


def _summed_traces(G: Array, sides: Array, PK: Array, KP: Array) -> Array:
    count, flat = len(PK), sides.reshape(len(sides), -1, sides.shape[3])[..., :-1]
    return _blocks(
        kronecker_sum(G.T @ G),
        pack(flat[-1].T @ flat),
        PK.reshape(count, -1) @ KP.reshape(count, -1).T,
    )


def _blocks(top: Array, side: Array, corner: Array) -> Array:
    d = len(top)
    matrix = np.empty((d + len(corner),) * 2)
    matrix[:d, :d], matrix[d:, :d], matrix[:d, d:], matrix[d:, d:] = top, side, side.T, corner
    return matrix
