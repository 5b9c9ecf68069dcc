"""The inverse Wishart prior behind `Shrinkage` and `Decay`."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from snipmod._numerics import cholesky
from snipmod._numerics.arrays import Array
from snipmod._numerics.symmetric import kronecker, pack, unpack
from snipmod.bases.base import Basis
from snipmod.model.objective import Local, Term
from snipmod.penalties.base import Penalty


@attrs.frozen(eq=False)
class Toward(Penalty):
    """`weight` (tr(A C^-1) - log det(A C^-1) - size), with A the `target` in the basis.

    A share of the pull on the variance of A's first component is `freed`.
    """

    target: Callable[[Basis], Array]
    weight: float
    freed: float = 0.0

    @property
    def needs_full_rank(self) -> bool:
        """True."""
        return True

    def determinant_power(self, size: int) -> float:
        """That makes the law proper for any weight, and the target its mean."""
        return size + 1.0

    def guess(self, basis: Basis) -> Array:
        """The target."""
        return self.target(basis)

    def evaluate(self, C: Array, basis: Basis) -> Any:
        """The cost."""
        import autograd.numpy as anp

        A = self.guess(basis)
        ratio, first = anp.linalg.solve(C, A), 1 / anp.sum(C * _first_component(A))
        whole = anp.trace(ratio) - anp.linalg.slogdet(ratio)[1] - basis.size
        return self.weight * (whole - self.freed * (first - anp.log(first) - 1))

    def term(self, basis: Basis) -> Term:
        """The same, with exact derivatives."""
        A = self.guess(basis)
        first = pack(_first_component(A))
        return _Divergence(np.linalg.cholesky(A), self.weight, first, self.freed * self.weight)


def _first_component(A: Array) -> Array:
    """V such that tr(V C) is the variance of A's first component under C, over that under A."""
    values, vectors = np.linalg.eigh(A)
    return np.outer(vectors[:, -1], vectors[:, -1]) / values[-1]


@attrs.frozen(eq=False)
class _Divergence(Term):
    """`weight` times that of C from root root', less `relief` times that of `first` x from one.

    The second is one of the terms that the first adds up, so what is left is still not negative.
    """

    root: Array
    weight: float
    first: Array
    relief: float

    def _whiten(self, x: Array) -> Array | None:
        lower = cholesky.factor(unpack(x[: len(self.first)]))
        return None if lower is None else cholesky.invert(lower)

    def _ratio(self, x: Array) -> float:
        return float(1 / (self.first @ x[: len(self.first)]))

    def _value(self, x: Array, whiten: Array) -> float:
        R, r = whiten @ self.root, self._ratio(x)
        whole = np.vdot(R, R) - 2 * np.log(R.diagonal()).sum() - len(R)
        return float(self.weight * whole - self.relief * (r - np.log(r) - 1))

    def value(self, x: Array) -> float:
        whiten = self._whiten(x)
        return np.inf if whiten is None else self._value(x, whiten)

    def _sloped(self, x: Array) -> tuple[float, Array, Array, Array]:
        """The value, the gradient, C^-1, and C^-1 A C^-1."""
        if (whiten := self._whiten(x)) is None:
            raise np.linalg.LinAlgError("Shrinkage needs a positive definite matrix.")
        P, r = whiten.T @ whiten, self._ratio(x)
        Q = (P @ self.root) @ (P @ self.root).T
        gradient = self.weight * pack(P - Q) - self.relief * r * (1 - r) * self.first
        return self._value(x, whiten), gradient, P, Q

    def slope(self, x: Array) -> tuple[float, Array]:
        value, gradient, _, _ = self._sloped(x)
        return value, np.pad(gradient, (0, len(x) - len(gradient)))

    def expand(self, x: Array) -> Local:
        (value, gradient, P, Q), w, r = self._sloped(x), self.weight, self._ratio(x)
        relief = np.outer(self.first, self.relief * r * r * self.first)
        hessian = kronecker(w * P, 2 * Q - P) - (2 * r - 1) * relief
        return Local(value, gradient, hessian, kronecker(w * P, P) - relief)
