"""The Legendre basis."""

from functools import cache

import attrs
import numpy as np
from numpy.polynomial import legendre

from snipmod._numerics.arrays import Array
from snipmod.bases.base import ClosedFormBasis, valid_size


@attrs.frozen
class Legendre(ClosedFormBasis):
    """sqrt(2 k + 1) P_k(2 t - 1) for k < size: the orthonormal polynomials on the unit interval.

    Examples
    --------
    >>> np.allclose(Legendre(size=4).gram(), np.eye(4))
    True
    """

    size: int = attrs.field(validator=valid_size)

    @property
    def growth(self) -> tuple[float, float]:
        """(1/2, 7/4): the norm of the second derivative grows as k^3.5."""
        return 0.5, 1.75

    def derivative(self, t: Array, order: int = 1) -> Array:
        """The derivatives of this order, of shape (len(t), size)."""
        norms = np.sqrt(2 * np.arange(self.size) + 1)
        if not order:
            return _polynomials(2 * t - 1, self.size) * norms
        coefficients = legendre.legder(np.diag(norms), order, scl=2)
        return _polynomials(2 * t - 1, len(coefficients)) @ coefficients


def _polynomials(x: Array, count: int) -> Array:
    """P_0(x) to P_(count - 1)(x) along a new last axis, in a third of the steps of NumPy's own."""
    scales, slopes = _recurrence(count)
    q = np.multiply.outer(slopes, np.atleast_1d(x))
    q[0] = 1
    rows = list(q)
    for older, old, new in zip(rows, rows[1:], rows[2:], strict=False):
        new *= old
        new -= older
    return np.moveaxis(q, 0, -1) * scales


@cache
def _recurrence(count: int) -> tuple[Array, Array]:
    """Numbers c and a, such that q_k = P_k / c_k follows q_k = a_k x q_(k-1) - q_(k-2)."""
    c, a = np.ones(count), np.ones(count)
    for k in range(2, count):
        c[k] = c[k - 2] * (k - 1) / k
        a[k] = (2 * k - 1) / k * c[k - 1] / c[k]
    return c, a
