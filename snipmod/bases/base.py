"""What a basis is, and what it gets for free."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from snipmod import limits, validators
from snipmod.arrays import Array
from snipmod.data.sample import Sample
from snipmod.quadrature import gauss_legendre

valid_size = validators.whole(1, limits.BASIS_SIZE)


class Basis(ABC):
    """Some functions on the unit interval. To write one, give it a `size` and `evaluate`.

    Derivatives come from autograd and Gram matrices from quadrature. The functions need be neither
    orthonormal nor well conditioned: only their span matters.

    Examples
    --------
    >>> import attrs, autograd.numpy as anp
    >>> @attrs.frozen
    ... class Monomials(Basis):
    ...     size: int
    ...     def evaluate(self, t):
    ...         return anp.stack([t**k for k in range(self.size)], axis=-1)
    >>> Monomials(3).derivative(np.array([0.5]))
    array([[0., 1., 1.]])
    """

    if TYPE_CHECKING:

        @property
        def size(self) -> int:
            """The number of functions."""

    @abstractmethod
    def evaluate(self, t: Array) -> Array:
        """The functions at times in [0, 1], of shape (len(t), size)."""

    def derivative(self, t: Array, order: int = 1) -> Array:
        """The derivatives of this order, of shape (len(t), size)."""
        import autograd

        def column(k: int) -> Array:
            def function(u: Any) -> Any:
                return self.evaluate(u)[:, k]

            for _ in range(order):
                function = autograd.elementwise_grad(function)
            return function(np.asarray(t, dtype=float))

        count = self.evaluate(t).shape[1]
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Output seems independent")
                return np.stack([column(k) for k in range(count)], axis=-1)
        except (TypeError, ValueError, AttributeError, NotImplementedError) as error:
            raise TypeError(
                f"Autograd cannot differentiate {type(self).__name__}.evaluate ({error}). Write "
                "it with autograd.numpy in place of numpy, or implement derivative(t, order)."
            ) from error

    @property
    def breaks(self) -> Array:
        """The times at which the functions are not smooth, for quadrature to respect."""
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
        return gauss_legendre(12 + self.size // 2, 12, self.breaks)

    def gram(self, order: int = 0, other: int | None = None) -> Array:
        """The integrals of products of derivatives of these orders, of shape (size, size)."""
        nodes, weights = self.quadrature()
        left = self.derivative(nodes, order) if order else self.evaluate(nodes)
        right = left if other is None else self.derivative(nodes, other)
        return (left.T * weights) @ right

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
        if isinstance(t, np.ndarray | list | tuple):
            return self.derivative(np.asarray(t, dtype=float), 0)
        return _traceable()(t, self, 0)


@cache
def _traceable() -> Callable[..., Array]:
    from autograd.extend import defvjp, primitive

    derivative = primitive(lambda t, basis, order: basis.derivative(np.asarray(t), order))
    defvjp(
        derivative,
        lambda _, t, basis, order: lambda g: (g * derivative(t, basis, order + 1)).sum(axis=-1),
    )
    return derivative
