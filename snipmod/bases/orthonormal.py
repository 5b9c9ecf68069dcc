"""Orthonormalising a basis, so that nothing downstream depends on how it was written."""

from functools import cached_property, lru_cache

import attrs
import numpy as np
from scipy.linalg import solve_triangular

from snipmod._numerics import chebyshev
from snipmod._numerics.arrays import Array
from snipmod.bases.base import Basis, ClosedFormBasis
from snipmod.bases.tabulated import Tabulated
from snipmod.model.parts import is_built_in

# An orthonormal basis keeps its values on this many grids, of up to this many values each.
_KEPT_GRIDS = 16
_KEPT_VALUES = 4096
# It keeps its form of roughness up to this size, as that grows with the fourth power.
_KEPT_SIZE = 16


@attrs.frozen(eq=False)
class Mixed(ClosedFormBasis):
    """Linear combinations of the functions of another basis, one for each column of `mixing`."""

    basis: Basis
    mixing: Array

    @property
    def size(self) -> int:
        """The number of combinations."""
        return self.mixing.shape[1]

    @property
    def breaks(self) -> Array:
        """Those of the other basis."""
        return self.basis.breaks

    def quadrature(self) -> tuple[Array, Array]:
        """That of the other basis."""
        return self.basis.quadrature()

    def derivative(self, t: Array, order: int = 1) -> Array:
        """The derivatives of this order, of shape (len(t), size)."""
        return (self.basis.derivative(t, order) if order else self.basis.evaluate(t)) @ self.mixing

    def _require(self, order: int) -> None:
        self.basis._require(order)


@attrs.frozen(eq=False, slots=False)
class OrthonormalBasis(Mixed):
    """An orthonormal basis with the span of another. This is what penalties and losses see."""

    _derived = ()  # its `evaluate` is that of its parent, remembered

    @cached_property
    def _grams(self) -> dict[tuple[int, int | None], Array]:
        return {}

    @cached_property
    def _values(self) -> dict[bytes, Array]:
        return {}

    def evaluate(self, t: Array) -> Array:
        """The functions at `t`. A search asks for the same few grids again and again."""
        if not isinstance(t, np.ndarray) or t.dtype != float or len(t) * self.size > _KEPT_VALUES:
            return super().evaluate(t)
        if (values := self._values.get(key := t.tobytes())) is None:
            if len(self._values) >= _KEPT_GRIDS:
                self._values.clear()
            values = self._values[key] = super().evaluate(t)
        return values.copy()

    def derivative(self, t: Array, order: int = 1) -> Array:
        """The derivatives of this order, of shape (len(t), size), if they exist."""
        if order:
            self._require(order)
        return super().derivative(np.asarray(t, dtype=float), order)

    def gram(self, order: int = 0, other: int | None = None) -> Array:
        """The integrals of products of derivatives of these orders, of shape (size, size)."""
        if (order, other) not in self._grams:
            gram = super().gram(order, other)
            gram.flags.writeable = False
            self._grams[order, other] = gram
        return self._grams[order, other]

    def _bending(self) -> Array:
        return self._kept_bending if self.size <= _KEPT_SIZE else super()._bending()

    @cached_property
    def _kept_bending(self) -> Array:
        """A search tries one basis with strength after strength."""
        return super()._bending()

    @cached_property
    def degree(self) -> int | None:
        """The polynomial degree that captures products of the functions; None if they are rough."""
        if len(self.breaks) > 2:
            return None
        values = self.basis.evaluate(chebyshev.nodes(256))
        values = values / (np.abs(values).max(axis=0) + 1e-300)
        squares = np.column_stack([values, values.sum(axis=1)]) ** 2
        degree = chebyshev.resolving_degree(np.column_stack([values, squares]))
        return None if degree is None else max(degree, 2 * self.size)


def orthonormalize(basis: Basis) -> OrthonormalBasis:
    """Gram-Schmidt, in the order of the functions, skipping those that add nothing to the span."""
    # A user's basis may read anything, so nothing that is known of it outlasts a fit.
    if not is_built_in(basis):
        return _orthonormalize(Tabulated(basis))
    return _orthonormalize(basis) if isinstance(basis, Mixed | Tabulated) else _cached(basis)


def _orthonormalize(basis: Basis) -> OrthonormalBasis:
    nodes, weights = basis.quadrature()
    values = basis.evaluate(nodes)
    if not values.any():
        raise ValueError(f"The functions of {basis!r} must be finite on [0, 1], and not all zero.")
    values = values * np.sqrt(weights)[:, None]
    norms, kept = np.linalg.norm(values, axis=0), np.arange(basis.size)
    while True:
        R = np.asarray(np.linalg.qr(values[:, kept], mode="r"))
        dependent = np.flatnonzero(np.abs(R.diagonal()) <= 1e-10 * norms[kept])
        if not len(dependent):
            break
        kept = np.delete(kept, dependent[0])
    mixing = np.zeros((basis.size, len(kept)))
    mixing[kept] = solve_triangular(R, np.diag(np.sign(R.diagonal())))
    return OrthonormalBasis(basis, mixing)


_cached = lru_cache(maxsize=512)(_orthonormalize)
