"""A preference for the first functions of a basis."""

from functools import partial
from typing import Any

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._runtime import validators
from snipmod.bases.base import Basis
from snipmod.data.sample import Sample
from snipmod.model.changes import change_scale, effective_subjects
from snipmod.penalties.base import Penalty
from snipmod.penalties.wishart import Toward


@attrs.frozen
class Decay(Penalty):
    """`Shrinkage` with no anchor: toward independent coefficients whose variances fall steadily.

    The variances add up to that of the residuals. It says that the curves are simple, and nothing
    of how distant times are correlated, so these can be opposed as easily as alike. For nearly
    parallel curves, all variances but the first are lowered to suit the changes that were seen.

    Parameters
    ----------
    ratio : float
        The variance of each orthonormalised function's coefficient, over that of the one before.
    subjects : float
        The weight of the prior, in imaginary subjects.

    Examples
    --------
    >>> import snipmod as sm
    >>> estimator = sm.Estimator(sm.Legendre(4), Decay(), loss=sm.Gaussian())
    >>> estimator.fit(sm.datasets.load_wages()).converged
    True
    """

    _derived = (*Penalty._derived, "adapt", "needs_full_rank")

    ratio: float = attrs.field(default=0.3, validator=validators.fraction)
    subjects: float = attrs.field(default=3.0, validator=validators.positive)

    def evaluate(self, C: Array, basis: Basis) -> Any:
        """Refuse: the cost depends on the number of subjects."""
        raise TypeError("Decay has no value until it meets data. Use it in an Estimator.")

    @property
    def needs_full_rank(self) -> bool:
        """True."""
        return True

    def adapt(self, residuals: Sample) -> Penalty:
        """Weigh the prior against the real subjects."""
        variances = partial(self._variances, change_scale(residuals))
        return Toward(variances, self.subjects / effective_subjects(residuals))

    def _variances(self, changes: float, basis: Basis) -> Array:
        variances = np.maximum(self.ratio ** np.arange(basis.size), 1e-9)
        variances[1:] *= changes
        return np.diag(variances / variances.sum())
