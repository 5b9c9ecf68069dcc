"""Predicted curves of single subjects."""

from collections.abc import Iterable
from functools import partial
from statistics import NormalDist
from typing import Any, Self

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._runtime import limits
from snipmod._runtime.validators import check_level
from snipmod.data.snippets import Snippets
from snipmod.results import derivatives, tidy
from snipmod.results.conditioning import conditioned
from snipmod.results.derivatives import Rule
from snipmod.results.record import Record
from snipmod.results.tiles import fill, spans


@attrs.frozen(eq=False, repr=False)
class Prediction:
    """Subjects' curves, given their observations. Get them from `Fit.predict` or `Draws.predict`.

    A fit takes its mean and covariance as the truth, and draws add the uncertainty of both. After
    `presets.lwz()` the covariance is first mixed with ones that fade: see the manual's page on the
    method.

    Attributes
    ----------
    times : ndarray of shape (T,)
    mean, std : ndarray of shape (n, T)
        Of the curve, free of noise, or of its derivative.
    derivative : int
    span : float or None
        None for the derivative itself. Otherwise the result is the derivative of the mean, plus the
        average one of the subject's departure from it over this much time.

    Examples
    --------
    >>> import snipmod as sm
    >>> fit = sm.Estimator(sm.Legendre(3)).fit(sm.datasets.load_wages())
    >>> newcomer = sm.Snippets.from_lists([[30, 31]], [[3.0, 3.1]])
    >>> fit.predict(newcomer, [32, 40, 50]).mean.shape
    (1, 3)
    """

    fit: Record
    data: Snippets
    times: Array
    mean: Array
    std: Array
    _noise_variance: float | None = None  # if it is not the fit's
    derivative: int = 0
    span: float | None = None

    @classmethod
    def of(cls, fit: Record, data: Snippets, t: Any, order: int = 0, span: Any = None) -> Self:
        """Condition the fitted Gaussian process on each subject's observations."""
        return cls.by(Rule.of([fit.estimate], order, span, fit.units), fit, data, t)

    @classmethod
    def by(cls, rule: Rule, fit: Record, data: Snippets, t: Any) -> Self:
        """The same, with the kind of derivative already chosen."""
        surface, units = fit.estimate.predictive or fit.estimate.surface, fit.units
        groups = conditioned(fit.residuals(data), surface, fit.estimate.noise)
        mean, std = limits.allocate("The prediction", 2, len(data), limits.size_of(t))
        u, average = units.to_unit(t), fit._means(data, t, rule.mean)
        stencil, (_, unit) = rule.departure, derivatives.scales(units, rule.departure)
        variance = fill(np.empty(len(u)), lambda u: unit**2 * surface.variance_of(stencil, u), u)
        for group in groups:
            for span in spans(len(u), group.times.size):
                cross = stencil.apply(partial(surface.matrix, group.times.ravel()), u[span], axis=1)
                cross = unit * group.whiten(cross.reshape(*group.times.shape, -1))
                shift = np.einsum("nm,nmt->nt", group.white, cross)
                known = np.einsum("nmt,nmt->nt", cross, cross)
                mean[group.positions, span] = average[group.positions, span] + shift
                std[group.positions, span] = np.sqrt(np.maximum(variance[span] - known, 0))
        kind = stencil.order, derivatives.span_of(stencil, units)
        return cls(fit, data, tidy.as_times(units, t), mean, std, None, *kind)

    @classmethod
    def pooled(cls, fit: Record, predictions: Iterable[Self]) -> Self:
        """The mean and variance of an equal mixture, by the law of total variance."""
        first = next(rest := iter(predictions))
        mean, squares, noises = first.mean.copy(), first.std**2, [first.fit.noise_variance]
        for count, each in enumerate(rest, 2):
            shift = each.mean - mean
            mean += shift / count
            squares += each.std**2 + shift**2 * (1 - 1 / count)
            noises.append(each.fit.noise_variance)
        std = np.sqrt(squares / len(noises))
        noise = float(np.mean(noises))
        return cls(fit, first.data, first.times, mean, std, noise, first.derivative, first.span)

    @property
    def subjects(self) -> Array:
        """The label of each row."""
        return self.data.subjects

    def interval(self, level: float = 0.9, noise: bool = False) -> tuple[Array, Array]:
        """Pointwise limits of shape (n, T): for the curve or, with `noise`, a new observation."""
        check_level(level)
        if noise and self.derivative:
            raise ValueError("A derivative is not measured, so it has no noise. Leave out `noise`.")
        lower, upper = limits.allocate("The intervals", 2, *self.mean.shape)
        variance = self.fit.noise_variance if self._noise_variance is None else self._noise_variance
        half = np.hypot(self.std, np.sqrt(variance) if noise else 0, out=upper)
        half *= NormalDist().inv_cdf((1 + level) / 2)
        return np.subtract(self.mean, half, out=lower), np.add(self.mean, half, out=upper)

    def to_frame(self, level: float = 0.9, noise: bool = False, backend: str | None = None) -> Any:
        """A table with a row for each subject and time: `mean`, `std` and the `interval`."""
        limits.check_result("The table", self.mean.size, 6)
        names, (lower, upper) = self.data.names, self.interval(level, noise)
        subjects, times = tidy.crossed(self.subjects, self.times)
        keys = [(names.subject, subjects), *tidy.covariates(self.data, len(self.times))]
        keys.append((names.time, times))
        results = {"mean": self.mean, "std": self.std, "lower": lower, "upper": upper}
        flat = {name: matrix.ravel() for name, matrix in results.items()}
        return tidy.frame(keys, flat, backend, self.data.backend or self.fit.backend)

    def __repr__(self) -> str:
        return self._described(len(self.mean))

    def _described(self, subjects: int) -> str:
        text = f"Prediction: {subjects:,} subjects at {len(self.times):,} times"
        if self.derivative:
            text += f"\n  the {derivatives.NAMES[self.derivative]} of each curve"
        if self.span is not None:
            span = derivatives.length(self.span / self.fit.units.length, self.fit.units)
            text += f", with its departure from the mean's averaged over a span of {span}"
        return text
