"""Shrinkage toward an anchor covariance."""

from functools import partial
from typing import Any

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.quadrature import gauss_legendre
from snipmod._numerics.symmetric import clip_eigenvalues
from snipmod._runtime import validators
from snipmod.bases.base import Basis
from snipmod.bases.eigen import lifted
from snipmod.data.sample import Sample
from snipmod.data.shared import shared
from snipmod.model import anchors
from snipmod.model.changes import effective_subjects
from snipmod.penalties.base import Penalty
from snipmod.penalties.wishart import Toward

# Of the quadrature that projects the anchor on a basis.
_ORDER = 160


@attrs.frozen
class Shrinkage(Penalty):
    """(subjects / n) (tr(A C^-1) - log det(A C^-1) - size), with A the anchor in the basis.

    Beside `Gaussian`, it is as if that many more subjects had been seen over the whole domain,
    without noise, with the anchor as their sample covariance: an inverse Wishart prior. Where the
    data say nothing, the surface follows the anchor.

    Parameters
    ----------
    anchor : estimator, Fit or callable
        An estimator is fitted to the same residuals (to about 10,000 subjects, if there are more).
        A function covariance(s, t) is in the user's units and returns a matrix.
    subjects : float
        The weight of the anchor, in imaginary subjects.
    floor : float
        The share of a short-range kernel added to the anchor, so that no direction is ruled out.
    leading : float
        The share of that weight which bears on the variance of the anchor's first component. Every
        subject tells of that variance, so a low share lets the data correct the overall size.

    Examples
    --------
    >>> import snipmod as sm
    >>> anchor = sm.Estimator(sm.Legendre(3), family=sm.Semiparametric(), loss=sm.Gaussian())
    >>> estimator = sm.Estimator(sm.Eigenbasis(anchor), Shrinkage(anchor, 10), loss=sm.Gaussian())
    >>> estimator.fit(sm.datasets.load_wages()).converged
    True
    """

    _derived = (*Penalty._derived, "adapt", "needs_full_rank")

    anchor: Any = attrs.field(validator=anchors.check_anchor)
    subjects: float = attrs.field(default=10.0, validator=validators.positive)
    floor: float = attrs.field(default=0.01, validator=validators.positive)
    leading: float = attrs.field(
        default=1.0, validator=validators.fraction, metadata={"added": True}
    )

    def evaluate(self, C: Array, basis: Basis) -> Any:
        """Refuse: the cost depends on the data."""
        raise TypeError("Shrinkage has no value until it meets data. Use it in an Estimator.")

    @property
    def needs_full_rank(self) -> bool:
        """True."""
        return True

    def adapt(self, residuals: Sample) -> Penalty:
        """Fit the anchor, and weigh it against the real subjects."""
        target = _target(residuals, self.anchor, self.floor)
        weight = self.subjects / effective_subjects(residuals)
        return Toward(partial(_projected, target), weight, 1 - self.leading)


@shared
def _target(residuals: Sample, anchor: Any, floor: float) -> Array:
    return lifted(residuals, anchor, floor, gauss_legendre(_ORDER)[0])


def _projected(covariance: Array, basis: Basis) -> Array:
    nodes, weights = gauss_legendre(_ORDER)
    B = basis.evaluate(nodes) * weights[:, None]
    A = B.T @ covariance @ B
    return clip_eigenvalues(A, 1e-14 * np.trace(A))
