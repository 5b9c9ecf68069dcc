"""Ridge regression at many strengths, at a fraction of the cost of diagonalising its matrix."""

import numpy as np
from scipy.linalg import lapack

from snipmod._numerics.arrays import Array


class RidgePaths:
    """The posteriors of x ~ N(0, v I) with log likelihood b' x - x' A x / 2, for each variance v.

    There are k problems: positive semidefinite `A` (k, p, p), and `b` (k, p). Reflections take each
    A to a tridiagonal matrix and its b to the first axis, after which a variance costs p steps.

    Attributes
    ----------
    evidence, freedom : ndarray of shape (k, len(variances))
        The log marginal likelihood, and the trace of the smoother.
    """

    def __init__(self, A: Array, b: Array, variances: Array) -> None:
        k, p = b.shape
        bordered = np.zeros((k, p + 1, p + 1))
        bordered[:, 1:, 1:], bordered[:, 0, 1:] = A, b
        found = [lapack.dsytrd(matrix.T, lower=True, overwrite_a=True) for matrix in bordered]
        self._reflections = [(each[0][1:, :-1], each[3]) for each in found]
        # Below, the axes are row, problem and variance.
        diagonal, beside = (np.array([each[i] for each in found]).T[..., None] for i in (1, 2))
        pivots, links = 1 + variances * diagonal[1:], variances * beside
        squares = links**2
        # I + v A is factored from its last row up. No pivot is below one, but for rounding.
        np.maximum(pivots[-1], 1, out=pivots[-1])
        for j in range(p - 1, 0, -1):
            np.maximum(pivots[j - 1] - squares[j] / pivots[j], 1, out=pivots[j - 1])
        ratios = links / pivots
        self._means = -np.cumprod(-ratios, axis=0)
        self.evidence = (beside[0] * ratios[0] - np.log(pivots).sum(axis=0)) / 2
        left, squares = 1 / pivots, ratios**2
        for j in range(1, p):
            left[j] += squares[j] * left[j - 1]
        self.freedom = p - left.sum(axis=0)

    def means(self, weights: Array) -> Array:
        """For each problem, the sum of its posterior means times `weights`, of shape (k, p)."""
        sums = np.einsum("pkv,kv->kp", self._means, weights)[..., None]
        pairs = zip(self._reflections, sums, strict=True)
        return np.array([lapack.dormqr("L", "N", *Q, x, 1)[0][:, 0] for Q, x in pairs])
