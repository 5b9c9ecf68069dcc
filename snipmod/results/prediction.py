"""Predicted curves of single subjects."""

from statistics import NormalDist
from typing import TYPE_CHECKING, Any, Self

import attrs
import numpy as np

from snipmod.arrays import Array
from snipmod.data.snippets import Snippets
from snipmod.results.conditioning import conditioned
from snipmod.validators import check_level

if TYPE_CHECKING:
    from snipmod.results.fit import Fit


@attrs.frozen(eq=False, repr=False)
class Prediction:
    """Subjects' curves, given their observations. Get them from `Fit.predict`.

    The fitted mean and covariance are taken as the truth. How little is known of the covariance
    far from a subject's visits is for `Fit.covariance_bounds` to say.

    Attributes
    ----------
    times : ndarray of shape (T,)
    mean, std : ndarray of shape (n, T)
        Of the curve, free of noise.
    """

    fit: "Fit"
    data: Snippets
    times: Array
    mean: Array
    std: Array

    @classmethod
    def of(cls, fit: "Fit", data: Snippets, t: Any) -> Self:
        """Condition the fitted Gaussian process on each subject's observations."""
        estimate, units, u = fit.estimate, fit.units, fit.units.to_unit(t)
        groups = conditioned(fit.residuals(data), estimate.surface, estimate.noise)
        shift, known = np.empty((2, len(data), len(u)))
        for group in groups:
            times, where = group.bucket.times, group.bucket.positions
            cross = group.rows(
                estimate.surface.matrix(times.ravel(), u).reshape(*times.shape, len(u))
            )
            shift[where] = np.einsum("nm,nmt->nt", group.alpha, cross)
            known[where] = np.einsum("nmt,nmt->nt", cross, group.precision @ cross)
        std = units.scale * np.sqrt(np.maximum(estimate.surface.at(u, u) - known, 0))
        given = units.axis.decode(np.atleast_1d(units.axis.encode(t)))
        return cls(fit, data, given, fit.mean(t) + units.scale * shift, std)

    @property
    def subjects(self) -> Array:
        """The label of each row."""
        return self.data.subjects

    def interval(self, level: float = 0.9, noise: bool = False) -> tuple[Array, Array]:
        """Pointwise limits of shape (n, T): for the curve or, with `noise`, for a new observation."""
        check_level(level)
        std = np.sqrt(self.std**2 + self.fit.noise_variance) if noise else self.std
        half = NormalDist().inv_cdf((1 + level) / 2) * std
        return self.mean - half, self.mean + half

    def __repr__(self) -> str:
        return f"Prediction: {len(self.mean):,} subjects at {len(self.times):,} times"
