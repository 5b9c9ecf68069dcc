"""Objectives as sums of terms that know their own first and second derivatives."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.symmetric import clip_eigenvalues


class Local(NamedTuple):
    """A term near a point.

    `hessian` is exact. `convex` is positive semidefinite, and stands in for it where it is not.
    A term that depends on the leading parameters only may return shorter arrays.
    """

    value: float
    gradient: Array
    hessian: Array
    convex: Array


class Term(ABC):
    """A function of the parameter vector."""

    @property
    def quadratic(self) -> bool:
        """Whether the second-order expansion is the whole function."""
        return False

    @abstractmethod
    def value(self, x: Array) -> float:
        """The value, or infinity where the term is not defined."""

    @abstractmethod
    def expand(self, x: Array) -> Local:
        """The value with its derivatives."""

    def sketch(self, x: Array) -> Local:
        """The same, but free to give the convex stand-in as the Hessian, if that saves work."""
        return self.expand(x)

    def slope(self, x: Array) -> tuple[float, Array]:
        """The value and the gradient alone, at full length."""
        local = self.expand(x)
        return local.value, np.pad(local.gradient, (0, len(x) - len(local.gradient)))

    def explain(self, x: Array, converged: bool) -> None:  # noqa: B027 (most have nothing to say)
        """Raise an error if this term stopped a solve at `x`, which may look `converged`."""


@attrs.frozen(eq=False)
class Quadratic(Term):
    """x' H x / 2 - b' x, in the leading parameters."""

    hessian: Array
    linear: Array = attrs.field()

    @linear.default
    def _zero(self) -> Array:
        return np.zeros(len(self.hessian))

    @property
    def quadratic(self) -> bool:
        """True."""
        return True

    def value(self, x: Array) -> float:
        """The value."""
        return self.expand(x).value

    def expand(self, x: Array) -> Local:
        """The value with its derivatives."""
        x = x[: len(self.linear)]
        gradient = self.hessian @ x - self.linear
        return Local(float(x @ (gradient - self.linear)) / 2, gradient, self.hessian, self.hessian)


@attrs.frozen(eq=False)
class Total(Term):
    """A sum of terms, times a positive number."""

    terms: tuple[Term, ...] = attrs.field(converter=tuple[Term, ...])
    factor: float = 1.0

    @property
    def quadratic(self) -> bool:
        """Whether every term is quadratic."""
        return all(term.quadratic for term in self.terms)

    def value(self, x: Array) -> float:
        """The value."""
        return self.factor * sum(term.value(x) for term in self.terms)

    def expand(self, x: Array) -> Local:
        """The value with its derivatives, at full length."""
        return add_up((term.expand(x) for term in self.terms), len(x), self.factor)

    def sketch(self, x: Array) -> Local:
        """The sum of the sketches."""
        return add_up((term.sketch(x) for term in self.terms), len(x), self.factor)

    def slope(self, x: Array) -> tuple[float, Array]:
        """The value and the gradient."""
        parts = [term.slope(x) for term in self.terms]
        gradient = sum((gradient for _, gradient in parts), np.zeros(len(x)))
        return self.factor * sum(value for value, _ in parts), self.factor * gradient

    def explain(self, x: Array, converged: bool) -> None:
        """Ask every term."""
        for term in self.terms:
            term.explain(x, converged)


def add_up(parts: Iterable[Local], length: int, factor: float = 1.0) -> Local:
    """Add expansions, some of which may cover the leading parameters only."""
    value, gradient, curvatures = 0.0, np.zeros(length), np.zeros((2, length, length))
    for part in parts:
        k = len(part.gradient)
        value += part.value
        gradient[:k] += part.gradient
        curvatures[0, :k, :k] += part.hessian
        curvatures[1, :k, :k] += part.convex
    if factor != 1:
        curvatures *= factor
    return Local(factor * value, factor * gradient, *curvatures)


@attrs.frozen(eq=False)
class Differentiated(Term):
    """A function written with `autograd.numpy`, of the first `length` parameters."""

    function: Callable[[Any], Any]
    length: int

    def value(self, x: Array) -> float:
        """The value."""
        with np.errstate(all="ignore"):
            value = float(self.function(x[: self.length]))
        return value if np.isfinite(value) else np.inf

    def expand(self, x: Array) -> Local:
        """The value with its derivatives."""
        import autograd

        value, gradient = self.slope(x := x[: self.length])
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Output seems independent")
            hessian = autograd.hessian(self.function)(x)
        hessian = (hessian + hessian.T) / 2
        convex = 2 * clip_eigenvalues(hessian) - hessian if np.isfinite(hessian).all() else hessian
        return Local(value, gradient, hessian, convex)

    def slope(self, x: Array) -> tuple[float, Array]:
        """The value and the gradient, which take one pass."""
        import autograd

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Output seems independent")
            value, gradient = autograd.value_and_grad(self.function)(x[: self.length])
        return float(value), np.pad(gradient, (0, len(x) - self.length))
