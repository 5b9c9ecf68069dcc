"""What a basis is, and what it gets for free."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.quadrature import gauss_legendre
from snipmod._numerics.symmetric import kronecker
from snipmod._runtime import limits, validators
from snipmod.bases.given import require_derivative, table_of, values_of
from snipmod.data.sample import Sample
from snipmod.model.parts import Part

valid_size = validators.whole(1, limits.BASIS_SIZE)


class Basis(Part):
    """Some functions on the unit interval. To write one, give it a `size` and `evaluate`.

    Any Python function of the times will do: derivatives and integrals follow from its values. The
    functions need be neither orthonormal nor well conditioned: only their span matters.

    Examples
    --------
    >>> import attrs
    >>> @attrs.frozen
    ... class Monomials(Basis):
    ...     size: int
    ...     def evaluate(self, t):
    ...         return np.vander(t, self.size, increasing=True)
    >>> Monomials(3).derivative(np.array([0.5])).round(9)
    array([[0., 1., 1.]])
    """

    _derived: ClassVar[tuple[str, ...]] = "derivative", "gram", "quadrature", "growth", "_require"

    if TYPE_CHECKING:

        @property
        def size(self) -> int:
            """The number of functions."""

    @abstractmethod
    def evaluate(self, t: Array) -> Array:
        """The functions at times in [0, 1], of shape (len(t), size)."""

    def derivative(self, t: Array, order: int = 1) -> Array:
        """The derivatives of this order, of shape (len(t), size)."""
        return table_of(self).derivative(order).evaluate(np.asarray(t, dtype=float))

    def _require(self, order: int) -> None:
        """Refuse, unless the derivatives of this order exist and are square integrable."""
        require_derivative(self, order, table_of(self).singularity(order))

    @property
    def breaks(self) -> Array:
        """The times at which the functions are meant not to be smooth."""
        return np.empty(0)

    @property
    def growth(self) -> tuple[float, float] | None:
        """The paper's (alpha, beta), if known.

        The k-th function is at most of order k^alpha, and the norm of its r-th derivative of
        order k^(beta r).
        """
        return None

    def quadrature(self) -> tuple[Array, Array]:
        """Nodes and weights that integrate products of the functions."""
        return table_of(self).quadrature()

    def gram(self, order: int = 0, other: int | None = None) -> Array:
        """The integrals of products of derivatives of these orders, of shape (size, size)."""
        if highest := max(order, other or 0):
            self._require(highest)
        nodes, weights = self.quadrature()

        def at_nodes(k: int) -> Array:
            return self.derivative(nodes, k) if k else values_of(self, nodes)

        left = at_nodes(order)
        return (left.T * weights) @ (left if other is None else at_nodes(other))

    def _bending(self) -> Array:
        """The roughness of the surface phi(s)' C phi(t), as a quadratic form in pack(C)."""
        U, V, W = map(self.gram, range(3))
        return kronecker(U, W) + kronecker(V, V)

    def adapt(self, residuals: Sample) -> "Basis":
        """The basis to use for these data. One that is learnt from them overrides this."""
        return self


class ClosedFormBasis(Basis):
    """A basis that knows its derivatives, and tells autograd, so that others can build on it."""

    @abstractmethod
    def derivative(self, t: Array, order: int = 1) -> Array:
        """The derivatives of this order, zero included, of shape (len(t), size)."""

    def evaluate(self, t: Array) -> Array:
        """The functions at times in [0, 1], of shape (len(t), size)."""
        # A subclass that builds on these values has another `derivative`, found from its own.
        owner: Any = type(self)
        if owner.evaluate is not ClosedFormBasis.evaluate:
            inherited = (c for c in owner.__mro__ if issubclass(c, ClosedFormBasis))
            owner = next(c for c in inherited if c.evaluate is ClosedFormBasis.evaluate)
        if isinstance(t, np.ndarray | list | tuple):
            return owner.derivative(self, np.asarray(t, dtype=float), 0)
        return _traceable()(t, partial(owner.derivative, self), 0)

    def quadrature(self) -> tuple[Array, Array]:
        """Nodes and weights that integrate products of the functions."""
        return gauss_legendre(12 + self.size // 2, 12, self.breaks)

    def _require(self, order: int) -> None:
        """They all exist."""


@cache
def _traceable() -> Callable[..., Array]:
    from autograd.extend import defvjp, primitive

    derivative = primitive(lambda t, function, order: function(np.asarray(t), order))
    defvjp(
        derivative,
        lambda _, t, function, order: lambda g: (g * derivative(t, function, order + 1)).sum(-1),
    )
    return derivative
