"""The paper's roughness penalties."""

from typing import Any

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._runtime import validators
from snipmod.bases.base import Basis
from snipmod.model.objective import Quadratic, Term
from snipmod.penalties.base import Penalty


@attrs.frozen
class Roughness(Penalty):
    """`strength` times J, the integral of (g_ss^2 + 2 g_st^2 + g_tt^2) / 2 over the unit square.

    For a curve it is `strength` times H, the integral of the squared second derivative.

    Parameters
    ----------
    strength : float
        The paper's lambda (or rho), with time on [0, 1] and weights that sum to one.

    Examples
    --------
    The surface s t has g_st = 1 and no other curvature:

    >>> from snipmod import Legendre
    >>> a = np.array([1 / 2, 1 / 12**0.5])
    >>> print(round(Roughness(1.0).evaluate(np.outer(a, a), Legendre(2)), 9))
    1.0
    """

    strength: float = attrs.field(validator=validators.non_negative)

    def evaluate(self, C: Array, basis: Basis) -> Any:
        """tr(C U C W) + tr(C V C V), with U, V, W the Gram matrices of orders 0, 1, 2."""
        U, V, W = map(basis.gram, range(3))
        return self.strength * ((C @ U) * (W @ C) + (C @ V) * (V @ C)).sum()

    def term(self, basis: Basis) -> Term:
        """The same, as a quadratic form."""
        return Quadratic(2 * self.strength * basis._bending())

    def curve_matrix(self, basis: Basis) -> Array:
        """The Gram matrix of the second derivatives, times the strength."""
        return self.strength * np.asarray(basis.gram(2))
