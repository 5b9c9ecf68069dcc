"""A penalty that fades as subjects are added."""

from typing import Any

import attrs

from snipmod._numerics.arrays import Array
from snipmod._runtime import validators
from snipmod.bases.base import Basis
from snipmod.data.sample import Sample
from snipmod.model.changes import effective_subjects
from snipmod.penalties.base import CurveCost, Penalty, PenaltySum


@attrs.frozen
class Prior(Penalty):
    """A penalty divided by the number of subjects.

    Losses are averages over subjects, so a plain penalty keeps its pull however many there are.
    This one counts once against their sum: beside `Gaussian`, it is minus twice a log prior.
    If a minority of subjects has nearly all the variation, only about that many are counted.

    Examples
    --------
    >>> from snipmod import Ridge
    >>> Prior(Ridge(2.0))
    Prior(penalty=Ridge(strength=2.0))
    """

    penalty: Penalty = attrs.field(validator=validators.instance(Penalty))

    def evaluate(self, C: Array, basis: Basis) -> Any:
        """The cost before division."""
        return self.penalty.evaluate(C, basis)

    def curve_matrix(self, basis: Basis) -> Array:
        """The matrix before division."""
        return self.penalty.curve_matrix(basis)

    def curve_cost(self, basis: Basis) -> CurveCost:
        """The cost of a curve before division."""
        return self.penalty.curve_cost(basis)

    @property
    def penalizes_curves(self) -> bool:
        """Whether the inner penalty does."""
        return self.penalty.penalizes_curves

    @property
    def needs_full_rank(self) -> bool:
        """Whether the inner penalty does."""
        return self.penalty.needs_full_rank

    def adapt(self, residuals: Sample) -> Penalty:
        """Divide by the number of subjects."""
        inner = self.penalty.adapt(residuals)
        if type(self).evaluate is not Prior.evaluate:
            inner = attrs.evolve(self, penalty=inner)
        return PenaltySum((inner,), 1 / effective_subjects(residuals))
