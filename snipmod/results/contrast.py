"""The difference that covariates make to the mean, over time."""

from collections.abc import Mapping
from typing import Any, Self

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.symmetric import symmetric_root
from snipmod._runtime import limits
from snipmod.data.coding import Coding
from snipmod.model.estimate import MeanEstimate
from snipmod.results import derivatives, tidy
from snipmod.results.effects import freedom_of, inference_of, require_covariates
from snipmod.results.errors import simultaneous_level, t_multiple
from snipmod.results.record import Record


def difference(coding: Coding, first: Mapping[str, Any], second: Mapping[str, Any] | None) -> Array:
    """The coded covariates of one kind of subject, less those of another."""
    require_covariates(coding)
    return coding.row(first) - coding.row(second)


def described(given: Mapping[str, Any] | None) -> str:
    """Values of covariates in words."""
    pairs = (given or {}).items()
    shown = (f"{k} = {x:.4g}" if isinstance(x, float) else f"{k} = {x}" for k, x in pairs)
    return ", ".join(shown) or "the average"


@attrs.frozen(eq=False, repr=False)
class Contrast:
    """The mean for some values of the covariates less that for others. Get it from `Fit.contrast`.

    Its level and slope are not shrunk, and only what lies beyond them is smoothed. The standard
    errors come from the spread of the subjects, or of their clusters, and allow for that smoothing.

    Attributes
    ----------
    times : ndarray of shape (T,)
    estimate, std : ndarray of shape (T,)
        The difference between the two results of `fit.mean`, and its standard error.
    center : ndarray of shape (T,)
        The middle of the limits. It is the `estimate`, except in a fit that release 0.2.0 saved.
    df : float
        The degrees of freedom of the t law that gives the limits.
    derivative : int

    Examples
    --------
    >>> import snipmod as sm
    >>> data = sm.datasets.load_wages()
    >>> data = data.with_covariates({"odd": data.subjects % 2 == 1})
    >>> contrast = sm.fit(data).contrast([30, 40], {"odd": True}, {"odd": False})
    >>> lower, upper = contrast.interval(simultaneous=True)
    >>> (lower < 0) & (0 < upper)
    array([ True,  True])
    """

    fit: Record
    first: Mapping[str, Any]
    second: Mapping[str, Any] | None
    times: Array
    estimate: Array
    center: Array
    std: Array
    _root: Array
    df: float = np.inf
    derivative: int = 0

    @classmethod
    def of(
        cls,
        fit: Record,
        t: Any,
        first: Mapping[str, Any],
        second: Mapping[str, Any] | None,
        derivative: int = 0,
    ) -> Self:
        """From the effects and the covariance of their errors."""
        units, (effects, inference) = fit.units, inference_of(fit)
        alone = MeanEstimate(np.zeros_like, "", effects=effects)
        stencil = derivatives.of_means([alone], derivative, units)
        x = derivatives.scales(units, stencil)[1] * difference(units.coding, first, second)
        t, root = tidy.as_times(units, t), np.tensordot(x, inference.root, 1)
        limits.check_result("The contrast", len(t), 2 * len(root))
        B = stencil.apply(effects.functions.evaluate, units.to_unit(t))
        estimate = B @ (x @ effects.coefficients)
        center = estimate if inference.center is None else B @ (x @ inference.center)
        root = B @ symmetric_root(root @ root.T)
        std, df = np.linalg.norm(root, axis=1), freedom_of(units.coding, inference, first, second)
        return cls(fit, first, second, t, estimate, center, std, root, df, int(derivative))

    def interval(self, level: float = 0.9, simultaneous: bool = False) -> tuple[Array, Array]:
        """Limits of shape (T,): for each time alone or, if `simultaneous`, for all at once."""
        if simultaneous:
            level = simultaneous_level(level, self._root.__getitem__, len(self.times))
        half = t_multiple(level, self.df) * self.std
        lower, upper = self.center - half, self.center + half
        return np.minimum(lower, self.estimate), np.maximum(upper, self.estimate)

    def to_frame(self, level: float = 0.9, backend: str | None = None) -> Any:
        """A table with a row for each time: the `estimate`, its `std`, and both kinds of limits."""
        results = {"estimate": self.estimate, "std": self.std}
        for prefix, simultaneous in ("", False), ("simultaneous_", True):
            lower, upper = self.interval(level, simultaneous)
            results |= {f"{prefix}lower": lower, f"{prefix}upper": upper}
        return tidy.frame([(self.fit.names.time, self.times)], results, backend, self.fit.backend)

    @property
    def _title(self) -> str:
        title = f"{described(self.first)} against {described(self.second)}"
        return f"{title}, in {derivatives.NAMES[self.derivative]}" if self.derivative else title

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return self.estimate.astype(dtype or float, copy=bool(copy))

    def __repr__(self) -> str:
        lower, upper = self.interval(simultaneous=True)
        return (
            f"Contrast: {self._title}\n  the simultaneous 90% band excludes zero at "
            f"{np.count_nonzero((lower > 0) | (upper < 0)):,} of {len(self.times):,} times"
        )
