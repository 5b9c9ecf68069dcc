"""What a penalty is, and how penalties add."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.symmetric import packed_length, unpack
from snipmod._runtime import validators
from snipmod.bases.base import Basis
from snipmod.data.sample import Sample
from snipmod.model.objective import Differentiated, Term, Total
from snipmod.model.parts import Part, is_built_in
from snipmod.model.watched import watched

#: Takes the coefficients of a curve to its cost, and the gradient of that.
CurveCost = Callable[[Array], tuple[float, Array]]


class Penalty(Part):
    """A cost on the surface phi(s)' C phi(t). To write one, implement `evaluate`.

    Penalties add with `+`.

    Examples
    --------
    The squared slope, integrated over the square:

    >>> import autograd.numpy as anp
    >>> @attrs.frozen
    ... class Slope(Penalty):
    ...     strength: float
    ...     def evaluate(self, C, basis):
    ...         return self.strength * anp.trace(C @ basis.gram(1) @ C)
    """

    _derived: ClassVar[tuple[str, ...]] = (
        *("term", "guess"),
        *("curve_matrix", "curve_cost", "penalizes_curves"),
    )

    @abstractmethod
    def evaluate(self, C: Array, basis: Basis) -> Any:
        """The cost of C in an orthonormal `basis`, written with `autograd.numpy`."""

    def term(self, basis: Basis) -> Term:
        """The cost as a function of pack(C), with derivatives. Override it with a closed form."""
        return Differentiated(lambda x: self.evaluate(unpack(x), basis), packed_length(basis.size))

    def curve_matrix(self, basis: Basis) -> Array:
        """P such that a' P a is the cost of the curve a' phi, for a mean or a log sd."""
        raise TypeError(f"{type(self).__name__} penalises surfaces only: it has no curve_matrix.")

    def curve_cost(self, basis: Basis) -> CurveCost:
        """A' P a and its gradient. A penalty that is quadratic only near zero overrides this."""
        P = self.curve_matrix(basis)
        return lambda a: (float(a @ P @ a), 2 * P @ a)

    @property
    def penalizes_curves(self) -> bool:
        """Whether `curve_matrix` is implemented."""
        return type(self).curve_matrix is not Penalty.curve_matrix

    @property
    def needs_full_rank(self) -> bool:
        """Whether the cost is infinite at every singular C."""
        return False

    def determinant_power(self, size: int) -> float:
        """As a prior, it is a density against det(C)^-power, with this power. Most have none."""
        return 0.0

    def guess(self, basis: Basis) -> Array | None:
        """A good C to start from, if the penalty knows one."""
        return None

    def adapt(self, residuals: Sample) -> "Penalty":
        """The penalty to use for these data. One that depends on them overrides this."""
        return self

    def __add__(self, other: "Penalty") -> "PenaltySum":
        if not isinstance(other, Penalty):
            return NotImplemented
        return PenaltySum((*self._summands(), *other._summands()))

    def _summands(self) -> tuple["Penalty", ...]:
        return (self,)

    @property
    def _inner(self) -> tuple["Penalty", ...]:
        return ()


def cost_when_singular(penalty: Penalty, basis: Basis) -> float:
    """The cost of one singular C; infinite if it cannot be computed."""
    try:
        with np.errstate(all="ignore"):
            return float(penalty.evaluate(np.diag(np.linspace(0, 0.5, basis.size)), basis))
    except np.linalg.LinAlgError:
        return np.inf
    except TypeError as error:
        raise TypeError(f"{penalty!r} must give one real cost, but failed: {error}") from error


def is_barrier(penalty: Penalty, basis: Basis) -> bool:
    """Whether the penalty is infinite at a singular C, by its word or by trial."""
    if penalty.needs_full_rank and is_ours(penalty):
        return True
    if (cost := cost_when_singular(penalty, basis)) == -np.inf:
        raise ValueError(
            f"{penalty!r} falls without limit as C becomes singular, so it has no minimum. A "
            "barrier is minus log det C; to favour a low rank, use log det(C + 0.01 I)."
        )
    return penalty.needs_full_rank or not np.isfinite(cost)


def is_ours(penalty: Penalty) -> bool:
    """Whether an adapted penalty is built in, with all that it is made of."""
    return is_built_in(penalty) and all(map(is_ours, penalty._inner))


@attrs.frozen(repr=False)
class PenaltySum(Penalty):
    """Penalties added by `+`. A search reaches them as "penalty.terms.0.strength" and so on."""

    terms: tuple[Penalty, ...] = attrs.field(
        validator=attrs.validators.deep_iterable(validators.instance(Penalty))
    )
    factor: float = 1.0

    def evaluate(self, C: Array, basis: Basis) -> Any:
        """The sum of the costs."""
        return self.factor * sum(term.evaluate(C, basis) for term in self.terms)

    def term(self, basis: Basis) -> Term:
        """The sum of the terms."""
        terms = (watched(term.term(basis), term, basis.size) for term in self.terms)
        return Total(tuple(terms), self.factor)

    def curve_matrix(self, basis: Basis) -> Array:
        """The sum of the matrices."""
        matrices = (term.curve_matrix(basis) for term in self.terms)
        return self.factor * sum(matrices, 0 * basis.gram())

    def curve_cost(self, basis: Basis) -> CurveCost:
        """The sum of the costs of a curve."""
        if all(type(term).curve_cost is Penalty.curve_cost for term in self.terms):
            return Penalty.curve_cost(self, basis)
        costs = [term.curve_cost(basis) for term in self.terms]

        def total(a: Array) -> tuple[float, Array]:
            values, gradients = zip(*(cost(a) for cost in costs), strict=True)
            return self.factor * sum(values), self.factor * np.sum(gradients, axis=0)

        return total

    @property
    def penalizes_curves(self) -> bool:
        """Whether every term does."""
        return all(term.penalizes_curves for term in self.terms)

    @property
    def needs_full_rank(self) -> bool:
        """Whether any term does."""
        return any(term.needs_full_rank for term in self.terms)

    def determinant_power(self, size: int) -> float:
        """The largest that a term has."""
        return max((term.determinant_power(size) for term in self.terms), default=0.0)

    def guess(self, basis: Basis) -> Array | None:
        """The first guess that a term has."""
        return next((C for term in self.terms if (C := term.guess(basis)) is not None), None)

    def adapt(self, residuals: Sample) -> Penalty:
        """Adapt every term."""
        return attrs.evolve(self, terms=tuple(term.adapt(residuals) for term in self.terms))

    def _summands(self) -> tuple[Penalty, ...]:
        return self.terms if self.factor == 1 else (self,)

    @property
    def _inner(self) -> tuple[Penalty, ...]:
        return self.terms

    def __repr__(self) -> str:
        total = " + ".join(map(repr, self.terms))
        return total if self.factor == 1 else f"{self.factor:g} * ({total})"
