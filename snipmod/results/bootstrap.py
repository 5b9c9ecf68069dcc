"""Bootstrap replicates of a fit, and the pointwise and simultaneous bands that they give."""

import math
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._runtime.validators import check_level
from snipmod.results.bands import further_quantile
from snipmod.results.errors import t_multiple
from snipmod.results.tiles import spans

# No resample shows what an estimator always gets wrong. For the variance and the components that
# is commonly up to one standard error, and their limits allow for three quarters of one.
_ALLOWANCE = math.hypot(1, 0.75)


class Features(NamedTuple):
    """What the bootstrap records of a fit, in the user's units.

    The shapes are (T,), (T,), (T, k) and (k,). For all replicates, each has one more axis in front.
    """

    mean: Array
    variance: Array
    eigenfunctions: Array
    eigenvalues: Array


@attrs.frozen(eq=False, repr=False, slots=False)
class Bootstrap:
    """Refits to resampled subjects, or whole clusters. Get them from `Fit.bootstrap`.

    Every limit is the estimate plus or minus a quantile of the replicates' distances from it. The
    distances include the shift that smoothing causes, so the limits widen where the fit is biased.
    For variances they are taken between cube roots, whose errors are nearly symmetric.

    The bands of the variance and the components are then widened by a quarter, for the bias that no
    resample shows. That brings them near their level pointwise and on average, but not for every
    covariance. Simultaneous bands stay below it, and 90% intervals for eigenvalues cover about 0.8.
    The components depend on the covariance off the band, and their limits trust the way in which
    the estimator fills it in. `Fit.posterior` and `Fit.covariance_bounds` do not.

    With G clusters, all limits are widened by sqrt(G / (G - 1)) and by the ratio of the quantile of
    Student's t on G - 1 degrees of freedom to the normal one, since clusters are often few.

    `snipmod.band` of the refits gives plain percentiles, which allow for no bias and cover less.

    Attributes
    ----------
    times : ndarray of shape (T,)
    estimate, replicates : Features
        The `mean`, `variance`, `eigenfunctions` and `eigenvalues` of the fit, and those of each
        replicate along a first axis. Each eigenfunction has the sign nearer the fit's own.
    failures : dict
        How many refits were left out, by the error that they raised.
    unconverged : int
        How many of those that are kept did not converge.
    clusters : int or None
        How many clusters the data have, if any.
    """

    times: Array
    estimate: Features
    replicates: Features
    failures: dict[str, int]
    unconverged: int
    clusters: int | None = attrs.field(default=None, kw_only=True)

    def mean_band(self, level: float = 0.9, simultaneous: bool = False) -> tuple[Array, Array]:
        """Limits of shape (T,), which hold at each time or, if `simultaneous`, at all at once."""
        estimate, replicates = self.estimate.mean, self.replicates.mean
        return _limits(estimate, replicates, level, simultaneous, widening=self._widening(level))

    def variance_band(self, level: float = 0.9, simultaneous: bool = False) -> tuple[Array, Array]:
        """Limits of shape (T,) on the variance of the curves, free of noise."""
        estimate, replicates = self.estimate.variance, self.replicates.variance
        widening = _ALLOWANCE * self._widening(level)
        return _positive(estimate, replicates, level, simultaneous, widening)

    def component_bands(
        self, level: float = 0.9, simultaneous: bool = False
    ) -> tuple[Array, Array]:
        """Limits of shape (T, k) on the eigenfunctions; `simultaneous` over the times of each."""
        estimate, replicates = self.estimate.eigenfunctions, self.replicates.eigenfunctions
        widening = _ALLOWANCE * self._widening(level)
        return _limits(estimate, replicates, level, simultaneous, widening=widening)

    def eigenvalue_intervals(self, level: float = 0.9) -> tuple[Array, Array]:
        """Limits of shape (k,), each on its own."""
        estimate, replicates = self.estimate.eigenvalues, self.replicates.eigenvalues
        return _positive(estimate, replicates, level, False, self._widening(level))

    def _widening(self, level: float) -> float:
        """Resamples of few clusters vary too little, and by an amount that is itself uncertain."""
        check_level(level)
        if self.clusters is None:
            return 1.0
        freedom = self.clusters - 1
        over_normal = t_multiple(level, freedom) / t_multiple(level, math.inf)
        return math.sqrt(self.clusters / freedom) * float(over_normal)

    def __len__(self) -> int:
        return len(self.replicates.mean)

    def __repr__(self) -> str:
        return (
            f"Bootstrap: {len(self):,} replicates at {len(self.times):,} times, "
            f"{len(self.estimate.eigenvalues)} components; {sum(self.failures.values())} failed, "
            f"{self.unconverged} did not converge"
        )


def _limits(
    estimate: Array,
    replicates: Array,
    level: float,
    simultaneous: bool,
    scale: Callable[[Array], Array] = np.asarray,
    widening: float = 1.0,
) -> tuple[Array, Array]:
    """The limits on a `scale`, such as that of cube roots."""
    check_level(level)
    estimate, (half, spread) = scale(estimate), np.empty((2, *estimate.shape))
    worst = np.zeros((len(replicates), *estimate.shape[1:]))
    for span in spans(len(estimate), worst.size):
        distances = np.abs(scale(replicates[:, span]) - estimate[span])
        squares = np.square(distances)
        half[span], spread[span] = further_quantile(distances, level), np.sqrt(squares.mean(axis=0))
        # Each replicate is scaled by the others alone, as the error of the estimate is.
        others = np.sqrt((squares.sum(axis=0) - squares) / (len(squares) - 1))
        worst = np.maximum(worst, (distances / np.where(others > 0, others, np.inf)).max(axis=1))
    if simultaneous:
        half = np.maximum(half, further_quantile(worst, level) * spread)
    return estimate - widening * half, estimate + widening * half


def _positive(
    estimate: Array, replicates: Array, level: float, simultaneous: bool, widening: float = 1.0
) -> tuple[Array, Array]:
    lower, upper = _limits(estimate, replicates, level, simultaneous, np.cbrt, widening)
    return np.maximum(lower, 0) ** 3, upper**3
