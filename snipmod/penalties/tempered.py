"""A penalty that gives way where the data insist."""

from typing import Any

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._runtime import validators
from snipmod.bases.base import Basis
from snipmod.data.sample import Sample
from snipmod.penalties.base import CurveCost, Penalty


@attrs.frozen
class Tempered(Penalty):
    """beyond * log(1 + cost / beyond): a penalty's cost while that is small, then its logarithm.

    One strength cannot both hold a flat curve flat and follow a sharp peak. This one is firm while
    the fit is smooth, and weakens once the data have shown that it is not. The problem is then no
    longer convex, so the optimum is a local one.

    Parameters
    ----------
    penalty : Penalty
    beyond : float
        The cost at which the pull has fallen to half.

    Examples
    --------
    >>> from snipmod import Legendre, Ridge
    >>> cost = Tempered(Ridge(1.0), beyond=6).curve_cost(Legendre(1))
    >>> [round(cost(np.array([size]))[0], 2) for size in (0.5, 5, 50)]
    [0.24, 9.85, 36.21]
    """

    penalty: Penalty = attrs.field(validator=validators.instance(Penalty))
    beyond: float = attrs.field(validator=validators.positive)

    def evaluate(self, C: Array, basis: Basis) -> Any:
        """The tempered cost. One below zero is left as it is."""
        import autograd.numpy as anp

        cost = self.penalty.evaluate(C, basis)
        return cost if cost < 0 else self.beyond * anp.log1p(cost / self.beyond)

    def curve_matrix(self, basis: Basis) -> Array:
        """That of the inner penalty, which holds for small curves."""
        return self.penalty.curve_matrix(basis)

    def curve_cost(self, basis: Basis) -> CurveCost:
        """The tempered cost of a curve."""
        inner = self.penalty.curve_cost(basis)

        def cost(a: Array) -> tuple[float, Array]:
            value, gradient = inner(a)
            ratio = value / self.beyond
            return float(self.beyond * np.log1p(ratio)), gradient / (1 + ratio)

        return cost

    @property
    def penalizes_curves(self) -> bool:
        """Whether the inner penalty does."""
        return self.penalty.penalizes_curves

    @property
    def needs_full_rank(self) -> bool:
        """Whether the inner penalty does."""
        return self.penalty.needs_full_rank

    def determinant_power(self, size: int) -> float:
        """That of the inner penalty."""
        return self.penalty.determinant_power(size)

    def guess(self, basis: Basis) -> Array | None:
        """That of the inner penalty."""
        return self.penalty.guess(basis)

    def adapt(self, residuals: Sample) -> Penalty:
        """Adapt the inner penalty."""
        return attrs.evolve(self, penalty=self.penalty.adapt(residuals))

    @property
    def _inner(self) -> tuple[Penalty, ...]:
        return (self.penalty,)
