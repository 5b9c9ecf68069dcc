"""A known truth, and the data sets that can be drawn from it."""

import math
from collections.abc import Callable, Mapping
from copy import copy
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from snipmod._numerics.arrays import Array
from snipmod._runtime import limits
from snipmod._runtime.validators import non_negative, positive_or_infinite, whole
from snipmod.data.cells import check_size
from snipmod.data.snippets import Snippets
from snipmod.results.tiles import fill_pairs
from snipmod.study.clusters import NODES, Clusters
from snipmod.study.covariates import Covariate
from snipmod.study.designs import Design, Windows
from snipmod.study.processes import GaussianProcess, Process
from snipmod.study.recording import Recording

# Entries of the subjects' covariance matrices held at once. Part of what a seed means.
_BATCH = 2**16


def _zero(t: Array) -> Array:
    return np.zeros_like(t)


def _interval(domain: Any) -> tuple[float, float]:
    try:
        low, high = map(float, domain)
    except (TypeError, ValueError):
        raise TypeError(f"The domain must be two numbers, (low, high), not {domain!r}.") from None
    if not 0 < high - low < math.inf:
        raise ValueError(f"The domain must be finite with low below high, but is {domain!r}.")
    return low, high


def _covariates(given: Any) -> dict[str, Covariate]:
    if not isinstance(given, Mapping) or not all(isinstance(x, Covariate) for x in given.values()):
        raise TypeError(
            "Scenario's covariates must be a dict of Groups or Numeric, such as "
            f"{{'dose': Numeric(0.5)}}, but is {given!r}."
        )
    return {str(name): given[name] for name in sorted(given, key=str)}


def _is(kind: Any, needed: str) -> Callable[[Any, Any, Any], None]:
    def check(_: Any, field: Any, value: Any) -> None:
        if not isinstance(value, kind):
            raise TypeError(f"Scenario's {field.alias} must be {needed}, but is {value!r}.")

    return check


@attrs.frozen(kw_only=True, repr=False)
class Scenario:
    """The model Y = mean(T) + X(T) + noise, with a design for the times T and a law for X.

    Like a fit, it has `mean(t)`, `covariance(s, t)` and `noise_variance`. Vary one with
    `attrs.evolve(scenario, n=450)`.

    Parameters
    ----------
    mean : callable, optional
        Takes a vector of times on `domain`. Zero by default.
    covariance : callable
        Either a formula in `s` and `t` that broadcasts, such as `np.minimum`, or a function of two
        vectors that returns their matrix, such as a fit's `covariance`.
    design : Design
        `Windows` (the default), `RegularGrid`, `Waves`, `Dense`, `Incomplete` or your own.
    process : Process
        `GaussianProcess` (the default), `HeavyTailed`, `Skewed` or your own.
    recording : Recording
        By default the noise is Gaussian, and each value is written down once, exactly.
    n : int
        The number of subjects.
    signal_to_noise, noise_variance : float, optional
        Give at most one. The ratio is the average variance of X over the variance of the noise,
        4 by default.
    domain : pair of floats
    name : str, optional
        The label in a study's table.
    covariates : dict, optional
        `Groups` or `Numeric` by name, drawn independently of all else. `mean` is then the average
        over the population, and `covariance` that of subjects with the same covariates.
    clusters : Clusters, optional
        By default the subjects are independent.

    Examples
    --------
    >>> brownian = Scenario(mean=np.sin, covariance=np.minimum, domain=(0, 8), n=50)
    >>> data = brownian.sample(seed=0)
    >>> len(data), data.domain, round(brownian.noise_variance, 6)
    (50, (0.0, 8.0), 1.0)
    >>> brownian.covariance([1, 2])
    array([[1., 1.],
           [1., 2.]])
    """

    _mean: Callable[..., Any] = attrs.field(default=_zero, validator=_is(Callable, "a function"))
    _covariance: Callable[..., Any] = attrs.field(validator=_is(Callable, "a function"))
    design: Design = attrs.field(
        factory=Windows, validator=_is(Design, "a design such as Windows(0.25)")
    )
    process: Process = attrs.field(
        factory=GaussianProcess, validator=_is(Process, "a process such as HeavyTailed()")
    )
    recording: Recording = attrs.field(
        factory=Recording, validator=_is(Recording, "a recording such as Recording(step=0.1)")
    )
    n: int = attrs.field(default=150, validator=whole(1))
    _signal_to_noise: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(positive_or_infinite)
    )
    _noise_variance: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(non_negative)
    )
    domain: tuple[float, float] = attrs.field(default=(0.0, 1.0), converter=_interval)
    name: str | None = attrs.field(default=None, converter=attrs.converters.optional(str))
    covariates: dict[str, Covariate] = attrs.field(factory=dict, converter=_covariates, hash=False)
    clusters: Clusters | None = attrs.field(
        default=None,
        validator=_is(Clusters | None, "such as Clusters(20, correlation=0.1)"),
        metadata={"added": True},
    )
    _broadcasts: bool = attrs.field(init=False, eq=False)

    def __attrs_post_init__(self) -> None:
        if self._signal_to_noise is not None and self._noise_variance is not None:
            raise ValueError("Give signal_to_noise or noise_variance, and leave the other None.")
        if not 0 < self.design.band <= 1:
            raise ValueError(f"A design's band must be in (0, 1], but is {self.design.band}.")
        grid = self._on_domain(np.linspace(0, 1, 101))
        object.__setattr__(self, "_broadcasts", _broadcasts(self._covariance, grid))
        if not np.isfinite(self.mean(grid)).all():
            raise ValueError(f"The mean is not finite on all of the domain {self.domain}.")
        _check_covariance(self.covariance(grid))
        for covariate in self.covariates.values():
            covariate.effect(grid, covariate.draw(len(grid), np.random.default_rng(0)))
        if self.clusters:
            _check_clusters(self.clusters, self.n, list(self.covariates))

    def mean(self, t: ArrayLike, given: Mapping[str, Any] | None = None) -> Array:
        """The true mean, of shape (len(t),), `given` values of some of the covariates."""
        t = _vector(t)
        values = np.asarray(self._mean(t), dtype=float)
        if values.shape not in ((), t.shape):
            raise ValueError(
                f"The mean must return one value for each time, but for {len(t)} times it "
                f"returned the shape {values.shape}."
            )
        for name, value in (given or {}).items():
            if name not in self.covariates:
                raise ValueError(f"There is no covariate {name!r} among {list(self.covariates)}.")
            values = values + self.covariates[name].effect(t, np.full(len(t), value))
        return np.broadcast_to(values, t.shape).copy()

    def covariance(self, s: ArrayLike, t: ArrayLike | None = None) -> Array:
        """The true covariance, of shape (len(s), len(t)); `t` defaults to `s`."""
        s, t = _vector(s), _vector(s if t is None else t)
        out = limits.allocate("The covariance", len(s), len(t))
        return fill_pairs(out, lambda a, b: self._matrices(a[None], b[None])[0], s, t)

    @property
    def noise_variance(self) -> float:
        """The variance of the noise, as given or as the signal-to-noise ratio implies."""
        if self._noise_variance is not None:
            return float(self._noise_variance)
        t = self._on_domain((np.arange(2000) + 0.5) / 2000)[:, None]
        return float(self._matrices(t, t).mean() / (self._signal_to_noise or 4))

    def sample(self, seed: int | np.random.SeedSequence | np.random.Generator | None) -> Snippets:
        """Draw a data set of `n` subjects, on the scenario's whole domain.

        A seed gives the same times and curves whatever the noise, recording and covariates.
        """
        limits.check("The scenario has", self.n, "subjects", limits.INPUT_SIZE, "Draw fewer.")
        rng = np.random.default_rng(seed)
        unit, counts = map(np.asarray, self.design.draw(self.n, rng))
        _check_times(self.design, unit, counts, self.n)
        advice = "Use a design with fewer."
        limits.check("A subject has", int(counts.max()), "visits", limits.DRAW_TIMES, advice)
        offsets = np.concatenate([[0], np.cumsum(counts)])
        times, means, curves = np.empty((3, len(unit)))

        def kernel(s: Array, t: Array) -> Array:
            return self._matrices(self._on_domain(s), self._on_domain(t))

        # Subjects with equally many visits form a stack of matrices.
        for visits in np.unique(counts):
            starts, step = offsets[:-1][counts == visits], max(1, _BATCH // visits**2)
            for first in range(0, len(starts), step):
                rows = starts[first : first + step, None] + np.arange(visits)
                ordered = np.sort(unit[rows], axis=1)
                t = self._on_domain(ordered)
                curves[rows] = self.process.draw(kernel, ordered, rng)
                times[rows], means[rows] = t, self.mean(t.ravel()).reshape(t.shape)
        # A stream of their own, which leaves all else as it would be without them.
        drawn, own = {}, np.random.default_rng(copy(rng.bit_generator).random_raw(4))
        clusters, labels = self.clusters, None
        if clusters:
            labels = clusters._assign(self.n, own)
            matrix = self.covariance(self._on_domain(NODES))
            unit = (times - self.domain[0]) / np.ptp(self.domain)
            curves = clusters._mixed(curves, matrix, unit, labels.repeat(counts), own)
        values = means + curves
        for name, covariate in self.covariates.items():
            if clusters and name in clusters.covariates:
                drawn[name] = covariate.draw(clusters.count, own)[labels]
            else:
                drawn[name] = covariate.draw(self.n, own)
            values += covariate.effect(times, drawn[name].repeat(counts))
        values, entries = self.recording.record(values, self.noise_variance, rng)
        return Snippets(
            times=times.repeat(entries),
            values=values.repeat(entries),
            offsets=np.r_[0, entries.cumsum()][offsets],
            subjects=np.arange(self.n),
            interval=self.domain,
            covariates=drawn,
            clusters=labels,
        )

    def _on_domain(self, unit: Array) -> Array:
        low, high = self.domain
        return np.minimum(low + (high - low) * unit, high)

    def _matrices(self, s: Array, t: Array) -> Array:
        """Covariances for times of shapes (k, a) and (k, b), as a stack of shape (k, a, b)."""
        (k, a), b = s.shape, t.shape[1]
        if self._broadcasts:
            values = self._covariance(s[:, :, None], t[:, None, :])
            return np.broadcast_to(np.asarray(values, dtype=float), (k, a, b))
        # One call serves several subjects, whose matrices are the diagonal blocks of its result.
        stack, step = np.empty((k, a, b)), max(1, 128 // max(a, b, 1))
        for first in range(0, k, step):
            rows = slice(first, first + step)
            matrix, size = self._covariance(s[rows].ravel(), t[rows].ravel()), len(s[rows])
            stack[rows] = np.einsum("iaib->iab", np.reshape(matrix, (size, a, size, b)))
        return stack

    def __repr__(self) -> str:
        name = "" if self.name is None else f"name={self.name!r}, "
        recording = "" if self.recording == Recording() else f"recording={self.recording!r}, "
        recording += f"covariates={self.covariates!r}, " if self.covariates else ""
        recording += f"clusters={self.clusters!r}, " if self.clusters else ""
        return (
            f"Scenario({name}n={self.n}, domain={self.domain}, design={self.design!r}, "
            f"process={self.process!r}, {recording}noise_variance={self.noise_variance:.4g})"
        )


def _vector(t: ArrayLike) -> Array:
    check_size(limits.size_of(t), "times")
    t = np.atleast_1d(np.asarray(t, dtype=float))
    if t.ndim != 1:
        raise ValueError(f"Times must be a number or a vector, but have shape {t.shape}.")
    return t


def _broadcasts(covariance: Callable[..., Any], grid: Array) -> bool:
    """Tell an elementwise formula from a function that returns the matrix for two vectors."""
    try:
        shape = np.shape(covariance(grid, grid))
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"The covariance must accept two arrays of times, but it raised: {error}. Write it "
            "with numpy's functions, or wrap it in np.vectorize."
        ) from error
    if shape not in ((), grid.shape, 2 * grid.shape):
        raise ValueError(
            f"For two vectors of {len(grid)} times the covariance returned the shape {shape}, "
            "which is neither one value for each pair nor their matrix."
        )
    return len(shape) < 2


def _check_covariance(matrix: Array) -> None:
    if not np.isfinite(matrix).all():
        raise ValueError("The covariance is not finite on all of the domain.")
    if np.abs(matrix - matrix.T).max() > 1e-8 * np.abs(matrix).max():
        raise ValueError("The covariance is not symmetric in s and t.")
    values = np.linalg.eigvalsh(matrix)
    if values[0] < -1e-8 * values[-1]:
        raise ValueError(
            f"The covariance is not positive semidefinite: on {len(matrix)} equally spaced times "
            f"its eigenvalues run from {values[0]:.3g} to {values[-1]:.3g}."
        )


def _check_clusters(clusters: Clusters, n: int, covariates: list[str]) -> None:
    if clusters.count > n:
        raise ValueError(f"{n} subjects cannot fill {clusters.count} clusters. Give a larger n.")
    if unknown := [name for name in clusters.covariates if name not in covariates]:
        raise ValueError(
            f"The clusters are assigned the covariate {unknown[0]!r}, but the scenario's "
            f"covariates are {covariates}."
        )


def _check_times(design: Design, unit: Array, counts: Array, n: int) -> None:
    name = f"{type(design).__name__}.draw"
    if counts.shape != (n,) or counts.min() < 1 or unit.shape != (counts.sum(),):
        raise ValueError(
            f"{name} must return a vector of times and {n} positive counts that add up to its "
            f"length, but returned the shapes {unit.shape} and {counts.shape}."
        )
    if not 0 <= unit.min() <= unit.max() <= 1 + 1e-12:
        raise ValueError(
            f"{name} must return times in [0, 1], but they run from {unit.min()} to {unit.max()}."
        )
