"""Predicted curves of single subjects."""

from statistics import NormalDist
from typing import TYPE_CHECKING, Any, Self

import attrs
import numpy as np

from snipmod.arrays import Array
from snipmod.data.snippets import Snippets
from snipmod.results import tidy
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

    Examples
    --------
    >>> import snipmod as sm
    >>> fit = sm.Estimator(sm.Legendre(3)).fit(sm.datasets.load_wages())
    >>> newcomer = sm.Snippets.from_lists([[30, 31]], [[3.0, 3.1]])
    >>> fit.predict(newcomer, [32, 40, 50]).mean.shape
    (1, 3)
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
            cross = estimate.surface.matrix(group.times.ravel(), u)
            cross = group.whiten(cross.reshape(*group.times.shape, len(u)))
            shift[group.positions] = np.einsum("nm,nmt->nt", group.white, cross)
            known[group.positions] = np.einsum("nmt,nmt->nt", cross, cross)
        std = units.scale * np.sqrt(np.maximum(estimate.surface.at(u, u) - known, 0))
        return cls(fit, data, tidy.as_times(units, t), fit.mean(t) + units.scale * shift, std)

    @property
    def subjects(self) -> Array:
        """The label of each row."""
        return self.data.subjects

    def interval(self, level: float = 0.9, noise: bool = False) -> tuple[Array, Array]:
        """Pointwise limits of shape (n, T): for the curve or, with `noise`, a new observation."""
        check_level(level)
        std = np.sqrt(self.std**2 + self.fit.noise_variance) if noise else self.std
        half = NormalDist().inv_cdf((1 + level) / 2) * std
        return self.mean - half, self.mean + half

    def to_frame(self, level: float = 0.9, noise: bool = False, backend: str | None = None) -> Any:
        """A table with a row for each subject and time: `mean`, `std` and the `interval`."""
        names, (lower, upper) = self.data.names, self.interval(level, noise)
        subjects, times = tidy.crossed(self.subjects, self.times)
        keys = [(names.subject, subjects), (names.time, times)]
        results = {"mean": self.mean, "std": self.std, "lower": lower, "upper": upper}
        flat = {name: matrix.ravel() for name, matrix in results.items()}
        return tidy.frame(keys, flat, backend, self.data.backend or self.fit.backend)

    def __repr__(self) -> str:
        return f"Prediction: {len(self.mean):,} subjects at {len(self.times):,} times"
