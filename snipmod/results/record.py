"""An estimate in the user's units: what components, predictions, plots and files are made from."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from numbers import Integral
from typing import Any

import attrs
import numpy as np
from scipy.linalg import block_diag

from snipmod._numerics.arrays import Array
from snipmod._numerics.stencils import IDENTITY, Stencil
from snipmod._numerics.symmetric import symmetric_root
from snipmod._runtime import limits
from snipmod.data.sample import Sample
from snipmod.data.snippets import Names, Snippets
from snipmod.data.sources import is_partitioned
from snipmod.data.units import Units
from snipmod.model.certificate import Certificate
from snipmod.model.estimate import Estimate, MeanEstimate
from snipmod.results import derivatives, tidy
from snipmod.results.conditioning import conditioned
from snipmod.results.history import History
from snipmod.results.support import Support
from snipmod.results.tiles import fill, fill_pairs


@attrs.frozen(eq=False, repr=False)
class Record:
    """What a `Fit` holds, and what can be read straight off it. `Fit` describes the fields.

    Whatever is built on a fit takes a `Record`, and `Fit` offers it as a method.
    """

    estimate: Estimate
    units: Units
    support: Support
    names: Names = attrs.field(factory=Names)
    backend: str | None = None
    procedure: Any = None
    sample: Sample | None = None

    @property
    def domain(self) -> tuple[Any, Any]:
        """The ends of the domain."""
        return self.units.axis.ends(self.units.low, self.units.high)

    def grid(self, count: int = 101) -> Array:
        """Equally spaced times over the domain, ends included."""
        _check_count(count)
        limits.check("The grid would hold", count, "times", limits.INPUT_SIZE, "Ask for fewer.")
        grid = limits.allocate("The grid", count, dtype=self.units.from_unit(np.zeros(1)).dtype)
        return fill(grid, self.units.from_unit, np.linspace(0, 1, count))

    def mean(self, t: Any, given: Mapping[str, Any] | None = None, derivative: int = 0) -> Array:
        """The mean, of shape (len(t),), `given` values of covariates such as {"sex": "female"}.

        Over those that are not given, it is the average of the fitted subjects. A `derivative` of 1
        gives its velocity and 2 its acceleration, per unit of time, or per day for dates.
        """
        stencil = derivatives.of_means([self.estimate.mean], derivative, self.units)
        return self._mean(t, given, stencil)

    def _mean(self, t: Any, given: Mapping[str, Any] | None, stencil: Stencil) -> Array:
        units, u = self.units, self.units.to_unit(t)
        curve = self.estimate.mean.given(units.coding.row(given))
        origin, unit = derivatives.scales(units, stencil)
        return fill(u, lambda u: origin + unit * stencil.apply(curve, u), u)

    def covariance(self, s: Any, t: Any = None) -> Array:
        """The covariance of the curves, free of noise, of shape (len(s), len(t)).

        Without `t`, the square matrix at `s`.
        """
        return self._at_pairs("The covariance", self._covariance, s, t)

    def variance(self, t: Any) -> Array:
        """The diagonal of the covariance, of shape (len(t),)."""
        u = self.units.to_unit(t)
        return fill(u, self._variance, u)

    def correlation(self, s: Any, t: Any = None) -> Array:
        """The correlation, of shape (len(s), len(t)); zero at a time of no variance."""
        return self._at_pairs("The correlation", self._correlation, s, t)

    def _at_pairs(self, what: str, function: Callable[..., Array], s: Any, t: Any) -> Array:
        out = limits.allocate(what, limits.size_of(s), limits.size_of(s if t is None else t))
        to_unit = self.units.to_unit
        return fill_pairs(out, function, to_unit(s), None if t is None else to_unit(t))

    def _covariance(self, u: Array, v: Array) -> Array:
        return self.units.scale**2 * self.estimate.surface.matrix(u, v)

    def _variance(self, u: Array) -> Array:
        return self.units.scale**2 * np.maximum(self.estimate.surface.at(u, u), 0)

    def _correlation(self, u: Array, v: Array) -> Array:
        return correlation_of(self._covariance(u, v), self._variance(u), self._variance(v))

    @property
    def noise_variance(self) -> float:
        """The variance of the measurement error."""
        return self.units.scale**2 * self.estimate.noise

    def basis(self, t: Any) -> Array:
        """The functions in which the covariance is expanded, of shape (len(t), p).

        `basis(t) @ coefficients @ basis(t).T` is the expansion's part of `covariance(t)`, which is
        all of it unless the family adds rough terms. For an `Estimator` they are its basis after
        Gram-Schmidt, each with a mean square of one over the domain. An average has those of its
        members side by side. With no expansion, as in a semiparametric fit, p is zero.

        Examples
        --------
        >>> import numpy as np, snipmod as sm
        >>> fit = sm.Estimator(sm.Legendre(3)).fit(sm.datasets.load_wages())
        >>> B = fit.basis([30, 40])
        >>> B.shape, np.allclose(B @ fit.coefficients @ B.T, fit.covariance([30, 40]))
        ((2, 3), True)
        """
        expansions = self.estimate.surface.expansions()
        edges = np.cumsum([0, *(len(expansion.coefficients) for expansion in expansions)]).tolist()
        values, u = (
            limits.allocate("The basis", limits.size_of(t), edges[-1]),
            self.units.to_unit(t),
        )
        for expansion, (start, end) in zip(expansions, pairwise(edges), strict=True):
            fill(values[:, start:end], expansion.functions.evaluate, u)
        return values

    @property
    def coefficients(self) -> Array:
        """The matrix of the expansion in `basis`, of shape (p, p), in the covariance's units."""
        blocks = [expansion.coefficients for expansion in self.estimate.surface.expansions()]
        return self.units.scale**2 * block_diag(np.empty((0, 0)), *blocks)

    @property
    def parameters(self) -> dict[str, float]:
        """What was fitted beside the `coefficients`, by name and in the user's units.

        It always holds the "noise_variance". The summary says if any stopped at a limit.
        """
        named = {name: float(fitted.value) for name, fitted in self.estimate.parameters.items()}
        return named | {"noise_variance": float(self.noise_variance)}

    @property
    def history(self) -> History:
        """The cost and the optimality at each step of the solve; empty if there was none."""
        return History.of(self.estimate.history, self.backend)

    @property
    def certificate(self) -> Certificate | None:
        """The conditions for an optimum at the solution, if it came from a solve."""
        return self.estimate.certificate

    @property
    def converged(self) -> bool:
        """Whether they hold."""
        return self.estimate.converged

    @property
    def chosen(self) -> Any:
        """The candidate that won the search, or else what was fitted; as text on a loaded fit."""
        return self.procedure if self.estimate.chosen is None else self.estimate.chosen

    def log_likelihood(self, data: Snippets) -> Array | Any:
        """The Gaussian log density of each subject's values, of shape (len(data),).

        On subjects that were held out, it compares fits of any kind. Partitioned data give a lazy
        Dask series, indexed by subject.
        """
        if is_partitioned(data):
            return self._lazily(data, self._bare().log_likelihood, "log_likelihood")
        groups = conditioned(self.residuals(data), self.estimate.surface, self.estimate.noise)
        costs = np.empty(len(data))
        for group in groups:
            costs[group.positions] = group.costs
        return -(costs + data.counts * np.log(2 * np.pi * self.units.scale**2)) / 2

    def draw(
        self,
        t: Any,
        count: int = 1,
        seed: Any = None,
        noise: bool = False,
        given: Mapping[str, Any] | None = None,
    ) -> Array:
        """New Gaussian curves at `t`, of shape (count, len(t)), with measurement error if asked.

        Parameters
        ----------
        t : array_like
        count : int
        seed : int, Generator or None
        noise : bool
            Whether to add the measurement error.
        given : dict, optional
            Values of covariates, as for `mean`.
        """
        _check_count(count)
        length, advice = limits.size_of(t), "Draw on a coarser grid, and interpolate."
        limits.check("The curves would have", length, "times", limits.DRAW_TIMES, advice)
        curves, mean = limits.allocate("The curves", count, length), self.mean(t, given)
        # With this root, a seed gives the same curves on any machine and after saving.
        rng, root = np.random.default_rng(seed), symmetric_root(self.covariance(t))
        fill(curves, lambda rows: mean + rng.standard_normal(rows.shape) @ root, curves)
        if noise:
            fill(curves, lambda rows: rng.normal(rows, np.sqrt(self.noise_variance)), curves)
        return curves

    def mean_frame(
        self, t: Any = None, backend: str | None = None, given: Mapping[str, Any] | None = None
    ) -> Any:
        """A table with a row for each time: the mean, and the `sd` of the curves around it.

        By default there are 101 times, and the table is of the same library as the data, or a dict
        of columns. `backend` may be "pandas", "polars", "pyarrow" or "dict". Any covariates that
        are `given` have a column each.
        """
        t = tidy.as_times(self.units, t)
        results = {"mean": self.mean(t, given), "sd": np.sqrt(self.variance(t))}
        keys = [(str(k), tidy.Repeated(np.array([x]), len(t))) for k, x in (given or {}).items()]
        return tidy.frame([*keys, (self.names.time, t)], results, backend, self.backend)

    def covariance_frame(self, s: Any = None, t: Any = None, backend: str | None = None) -> Any:
        """A table with a row for each pair of times: covariance, correlation and `extrapolated`."""
        units, name = self.units, self.names.time
        s, t = tidy.as_times(units, s), None if t is None else tidy.as_times(units, t)
        other = s if t is None else t
        limits.check_result("The table", len(s), len(other), 5)
        u, v, observed = units.to_unit(s), units.to_unit(other), self.support.observed
        results = {
            "covariance": self.covariance(s, t).ravel(),
            "correlation": self.correlation(s, t).ravel(),
            "extrapolated": ~fill_pairs(np.empty((len(u), len(v)), bool), observed, u, v).ravel(),
        }
        keys = zip([f"{name}_1", f"{name}_2"], tidy.crossed(s, other), strict=True)
        return tidy.frame(keys, results, backend, self.backend)

    def residuals(self, data: Snippets) -> Sample:
        """Any subjects, standardised as this fit's were and with each one's mean taken off."""
        return self.estimate.mean.errors(Sample.of(data, self.units))

    def _bare(self) -> "Record":
        """Only what new subjects are conditioned on, so that no fitted data travel to a worker."""
        full, mean = self.estimate, self.estimate.mean
        mean = MeanEstimate(mean.curve, mean.note, effects=mean.effects)
        estimate = Estimate(mean, full.surface, full.noise, full.spread, predictive=full.predictive)
        return Record(estimate, self.units, self.support, self.names, self.backend)

    def _lazily(self, data: Any, function: Callable[[Any], Array], names: Any = None) -> Any:
        """A Dask frame of what `function` makes of each partition's subjects.

        That is a pandas frame or, given `names`, an array as for `tidy.by_subject`.
        """
        table = function if names is None else partial(_labelled, function, names)
        return data._lazy(self.units).frame(table)

    def _means(self, data: Snippets, t: Any, stencil: Stencil = IDENTITY) -> Array:
        """Each subject's mean by its covariates, of shape (len(data), len(t)); perhaps a view."""
        average, units = self._mean(t, None, stencil), self.units
        if (effects := self.estimate.mean.effects) is None:
            return np.broadcast_to(average, (len(data), len(average)))
        x = units.coding.encode(data.covariates, data.subjects)
        x = x * derivatives.scales(units, stencil)[1]
        means = limits.allocate("The means", len(data), len(average))
        fill(means.T, partial(stencil.apply, lambda u: effects.curves(u, x).T), units.to_unit(t))
        return np.add(means, average, out=means)


def _labelled(function: Callable[[Any], Array], names: Any, data: Any) -> Any:
    return tidy.by_subject(data, function(data), names)


def correlation_of(covariance: Array, left: Array, right: Array) -> Array:
    """From covariances (..., a, b) and variances (..., a) and (..., b); zero with no variance."""
    scale = np.sqrt(left)[..., :, None] * np.sqrt(right)[..., None, :]
    return np.clip(covariance / np.where(scale > 0, scale, np.inf), -1, 1)


def _check_count(count: Any) -> None:
    if isinstance(count, bool) or not isinstance(count, Integral) or count < 0:
        raise ValueError(f"count must be a whole number that is not negative, not {count!r}.")
