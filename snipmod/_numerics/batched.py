"""Linear algebra on many small matrices at once."""

from functools import cache

import numpy as np
from scipy.linalg import lapack

from snipmod._numerics.arrays import Array

_INDEFINITE = "A covariance matrix is not positive definite."


def whiteners(matrices: Array) -> tuple[Array, Array]:
    """For positive definite S (n, m, m): the lower triangles W with W S W' = I, and log det S.

    Only the lower triangle of S is read.
    """
    n, m, _ = matrices.shape
    if m <= 16 and n >= 6 * m:
        return _together(matrices)
    W = _bordered(matrices) if m <= 16 else _one_by_one(matrices)
    return W, np.log(W.diagonal(0, 1, 2)) @ np.full(m, -2.0)


def _together(matrices: Array) -> tuple[Array, Array]:
    """Gaussian elimination in all at once: LAPACK would spend its time entering and leaving each.

    Column by column, the lower triangle of S turns into the row operations that were made.
    """
    A = matrices.transpose(1, 2, 0).copy()
    m = len(A)
    with np.errstate(all="ignore"):
        for k in range(m - 1):
            row, rest = A[k], A[k + 1 :]
            row[k + 1 :] = column = rest[:, k]
            multipliers = column / -row[k]
            rest += np.einsum("an,bn->abn", multipliers, row)
            column[...] = multipliers
            row[k + 1 :] = 0
    pivots = A.reshape(m * m, -1)[:: m + 1]
    if not pivots.min() > 0:
        raise np.linalg.LinAlgError(_INDEFINITE)
    scales, log_determinants = 1 / np.sqrt(pivots), np.log(pivots).sum(axis=0)
    pivots[...] = 1
    A *= scales[:, None]
    return A.transpose(2, 0, 1).copy(), log_determinants


def _bordered(matrices: Array) -> Array:
    """One call for them all: the Cholesky factor of [[S, I], [I, c I]] has W' below that of S."""
    n, m, _ = matrices.shape
    A = _border(m).repeat(n, axis=0)
    A[:, :m, :m] = matrices
    try:
        lower = np.linalg.cholesky(A)
    except np.linalg.LinAlgError:
        raise np.linalg.LinAlgError(_INDEFINITE) from None
    if not lower[:, m:, :m].diagonal(0, 1, 2).min(initial=1) > 0:
        raise np.linalg.LinAlgError(_INDEFINITE)
    return lower[:, m:, :m].swapaxes(1, 2).copy()


@cache
def _border(m: int) -> Array:
    """Any c will do that exceeds the inverse of S."""
    return np.kron([[0, 1], [1, 1e200]], np.eye(m))[None]


def _one_by_one(matrices: Array) -> Array:
    W = np.array(matrices, dtype=float, order="C")
    for matrix in W:  # the transpose is in the order that LAPACK wants, so it works in place
        _, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
        if failed or not np.isfinite(matrix[-1, -1]):
            raise np.linalg.LinAlgError(_INDEFINITE)
        lapack.dtrtri(matrix.T, overwrite_c=True)
    return W


def apply(matrices: Array, vectors: Array) -> Array:
    """Multiply matrices (..., a, b) by vectors (..., b)."""
    return np.einsum("...ab,...b->...a", matrices, vectors)
