"""Covariance surfaces on the unit square, apart from how they were estimated."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.stencils import Stencil
from snipmod._numerics.symmetric import mirrored, square_root, triangle
from snipmod.data.units import Units
from snipmod.model.curves import Curve, Functions, values_at

# A user's function may be asked for a matrix this large, however little of it is needed.
_CELLS = 2**14


class Surface(ABC):
    """A symmetric function of two times."""

    @abstractmethod
    def at(self, s: Array, t: Array) -> Array:
        """The values point by point, with `s` and `t` broadcast against each other."""

    def matrix(self, s: Array, t: Array | None = None) -> Array:
        """The values at all pairs of `s` (..., a) and `t` (..., b), of shape (..., a, b)."""
        return self.at(s[..., :, None], (s if t is None else t)[..., None, :])

    def apply(self, s: Array, t: Array, columns: Array) -> Array:
        """`matrix(s, t) @ columns` for two vectors, which a surface may find without the matrix."""
        return self.matrix(s, t) @ columns

    def variance_of(self, stencil: Stencil, t: Array) -> Array:
        """The variance of what a stencil makes of the curves, at a vector of times."""
        if not stencil.order:
            return self.at(t, t)
        times, weights = stencil.at(t)
        return np.einsum("na,nab,nb->n", weights, self.matrix(times), weights)

    def factor(self, t: Array) -> Array | None:
        """A of shape (*t.shape, r) such that the matrix is A A', if the rank r is finite."""
        return None

    def expansions(self) -> "tuple[LowRank, ...]":
        """The terms of the surface that are expansions in a basis."""
        return ()


@attrs.frozen(eq=False)
class LowRank(Surface):
    """phi(s)' C phi(t), for some functions phi and a positive semidefinite matrix C."""

    functions: Functions
    coefficients: Array

    def at(self, s: Array, t: Array) -> Array:
        """The values point by point."""
        if s.ndim == t.ndim == 2 and s.shape[1] == t.shape[0] == 1:
            return self.matrix(s[:, 0], t[0])
        left = values_at(self.functions, s)
        right = left if t is s else values_at(self.functions, t)
        return np.einsum("...p,...p->...", left @ self.coefficients, right)

    def matrix(self, s: Array, t: Array | None = None) -> Array:
        """The values at all pairs."""
        left = values_at(self.functions, s)
        right = left if t is None else values_at(self.functions, t)
        return left @ self.coefficients @ right.swapaxes(-1, -2)

    def apply(self, s: Array, t: Array, columns: Array) -> Array:
        """`matrix(s, t) @ columns`, multiplied from the right."""
        right = self.coefficients @ (values_at(self.functions, t).T @ columns)
        return values_at(self.functions, s) @ right

    def variance_of(self, stencil: Stencil, t: Array) -> Array:
        """From the derivatives of the functions, which lose half as many digits."""
        values = stencil.apply(self.functions.evaluate, t)
        return np.einsum("np,np->n", values @ self.coefficients, values)

    def factor(self, t: Array) -> Array:
        """The functions, mixed by a root of C."""
        return values_at(self.functions, t) @ square_root(self.coefficients)

    def expansions(self) -> "tuple[LowRank, ...]":
        """All of it."""
        return (self,)


@attrs.frozen(eq=False)
class Scaled(Surface):
    """sd(s) sd(t) rho(s, t), for a `Correlation` rho at given parameters."""

    sd: Curve
    correlation: Any
    parameters: Array

    def at(self, s: Array, t: Array) -> Array:
        """The values point by point."""
        rho = self.correlation.evaluate(*np.broadcast_arrays(s, t), self.parameters)
        return self.sd(s) * self.sd(t) * rho

    def matrix(self, s: Array, t: Array | None = None) -> Array:
        """The values at all pairs. Of a large square matrix, one triangle is computed."""
        if t is not None or s.ndim != 1 or not 64 <= len(s) <= 256:
            return super().matrix(s, t)
        (rows, columns, _), sd = triangle(len(s)), self.sd(s)
        rho = self.correlation.evaluate(s[rows], s[columns], self.parameters)
        return np.outer(sd, sd) * mirrored(rho)


@attrs.frozen(eq=False)
class Sum(Surface):
    """A weighted sum of surfaces. Build it with `combine`."""

    terms: tuple[Surface, ...]
    weights: tuple[float, ...]

    def at(self, s: Array, t: Array) -> Array:
        """The values point by point."""
        return self._total(term.at(s, t) for term in self.terms)

    def matrix(self, s: Array, t: Array | None = None) -> Array:
        """The values at all pairs."""
        return self._total(term.matrix(s, t) for term in self.terms)

    def apply(self, s: Array, t: Array, columns: Array) -> Array:
        """`matrix(s, t) @ columns`, term by term."""
        return self._total(term.apply(s, t, columns) for term in self.terms)

    def variance_of(self, stencil: Stencil, t: Array) -> Array:
        """Term by term."""
        return self._total(term.variance_of(stencil, t) for term in self.terms)

    def factor(self, t: Array) -> Array | None:
        """The factors of the terms side by side, if all have one."""
        factors = []
        for term, weight in zip(self.terms, self.weights, strict=True):
            if (factor := term.factor(t)) is None:
                return None
            factors.append(np.sqrt(weight) * factor)
        return np.concatenate(factors, axis=-1)

    def expansions(self) -> tuple[LowRank, ...]:
        """Those of the terms, each times its weight."""
        return tuple(
            LowRank(expansion.functions, weight * expansion.coefficients)
            for term, weight in zip(self.terms, self.weights, strict=True)
            for expansion in term.expansions()
        )

    def _total(self, values: Iterable[Array]) -> Array:
        return np.asarray(sum(w * value for w, value in zip(self.weights, values, strict=True)))


def combine(surfaces: Iterable[Surface], weights: Iterable[float]) -> Surface:
    """Add surfaces with non-negative weights, merging the terms that share their functions."""
    matrices: dict[int, LowRank] = {}
    others: dict[Surface, float] = {}

    def include(surface: Surface, weight: float) -> None:
        if isinstance(surface, Sum):
            for term, inner in zip(surface.terms, surface.weights, strict=True):
                include(term, weight * inner)
        elif isinstance(surface, LowRank):
            key = id(surface.functions)
            before = matrices[key].coefficients if key in matrices else 0
            matrices[key] = LowRank(surface.functions, before + weight * surface.coefficients)
        elif weight > 0:
            others[surface] = others.get(surface, 0) + float(weight)

    for surface, weight in zip(surfaces, weights, strict=True):
        include(surface, weight)
    if len(matrices) == 1 and not others:
        return next(iter(matrices.values()))
    return Sum((*matrices.values(), *others), (1.0,) * len(matrices) + tuple(others.values()))


@attrs.frozen(eq=False)
class GivenSurface(Surface):
    """The user's function covariance(s, t), which returns a matrix, brought from their units."""

    function: Callable[[Any, Any], Any]
    units: Units

    def at(self, s: Array, t: Array) -> Array:
        """The values point by point."""
        (a, rows), (b, columns) = (np.unique(x, return_inverse=True) for x in (s, t))
        if len(a) * len(b) > max(_CELLS, np.broadcast(s, t).size):
            # Most of that matrix would pair the times of different subjects, and go unused.
            s, t = np.broadcast_arrays(s, t)
            halves = zip(np.array_split(s.ravel(), 2), np.array_split(t.ravel(), 2), strict=True)
            return np.concatenate([self.at(*half) for half in halves]).reshape(s.shape)
        values = np.asarray(self.function(*map(self.units.from_unit, (a, b))), dtype=float)
        if values.shape != (len(a), len(b)):
            raise ValueError(
                f"A covariance function must return the matrix of all pairs: shape "
                f"{(len(a), len(b))} for these times, not {values.shape}."
            )
        if not np.isfinite(values).all():
            raise ValueError("The covariance function is not finite everywhere on the domain.")
        return values[rows.reshape(s.shape), columns.reshape(t.shape)] / self.units.scale**2


def check_covariance(surface: Surface, name: str) -> Array:
    """Refuse a surface that is no covariance, under this name. Return its matrix on a grid."""
    try:
        K = surface.matrix(grid := np.linspace(0, 1, 17))
        surface.matrix(grid[:3], grid[-2:])  # a formula that works point by point fails here
    except Exception as error:  # the user's code may raise anything
        raise ValueError(f"{name} failed. {error}") from error
    if not np.isfinite(K).all():
        raise ValueError(f"{name} is not finite everywhere on the domain.")
    # Loose enough for a covariance that was interpolated from a table.
    allowance = 1e-2 * np.linalg.norm(K)
    if np.linalg.norm(K - K.T) > allowance:
        raise ValueError(f"{name} is not symmetric in its two times, so no covariance.")
    if np.linalg.eigvalsh(K)[0] < -allowance:
        raise ValueError(f"{name} is not positive semidefinite, so no covariance.")
    return K
