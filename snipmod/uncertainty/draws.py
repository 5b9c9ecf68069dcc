"""Many plausible values of the mean, the covariance and the noise, in place of one."""

import os
import pickle
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from numbers import Integral
from typing import IO, Any, NamedTuple

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._runtime import limits, markup
from snipmod._runtime.extras import require
from snipmod._runtime.progress import progress
from snipmod._runtime.threads import single_threaded
from snipmod.data.snippets import Snippets
from snipmod.model.curves import Curve, Expansion
from snipmod.model.effects import Effects
from snipmod.model.estimate import Estimate, MeanEstimate
from snipmod.model.surfaces import Surface
from snipmod.results import derivatives
from snipmod.results.bands import band
from snipmod.results.contrast import difference
from snipmod.results.effects import comparisons
from snipmod.results.peaks import Peak, searched
from snipmod.results.prediction import Prediction
from snipmod.results.record import Record, correlation_of
from snipmod.results.tidy import as_times
from snipmod.results.tiles import fill, fill_pairs
from snipmod.uncertainty.components import ComponentDraws
from snipmod.uncertainty.inference_data import inference_data
from snipmod.uncertainty.simulation import simulate
from snipmod.uncertainty.stacks import Stack, fill_curves

# The numbers that are worked on at once, over as many draws as it takes.
_BATCH = 2**20
# The parameters that a display lists.
_LISTED = 12


class Draw(NamedTuple):
    """One value of all that is unknown, in the standardised units of a fit.

    Attributes
    ----------
    parameters : mapping
        Whatever else has a name, in the user's units.
    predictive : Surface or None
        What predictions condition on, if not `surface`.
    effects : Effects or None
        Those of the covariates, if there are any.
    """

    mean: Curve
    surface: Surface
    noise: float
    parameters: Mapping[str, float] = {}
    predictive: Surface | None = None
    effects: Effects | None = None

    @classmethod
    def of(cls, found: Estimate) -> "Draw":
        """An estimate as a draw, without the record of how it was found."""
        named = {name: float(parameter.value) for name, parameter in found.parameters.items()}
        draw = cls(found.mean.curve, found.surface, found.noise, parameters=named)
        effects = found.mean.effects
        effects = effects and Effects(effects.functions, effects.coefficients)
        return draw._replace(predictive=found.predictive, effects=effects)


@attrs.frozen(eq=False, repr=False, slots=False)
class Draws:
    """Draws of the mean, the covariance and the noise variance, in the user's units.

    Get them from `Fit.posterior`, `Fit.prior` or `Fit.bootstrap`. Every array has the draws along
    its first axis, ready for `snipmod.band`. `draws[k]` is one draw as a `Fit`, and a slice, a mask
    or a list of positions gives fewer draws: `draws[::10]` thins them.

    Attributes
    ----------
    fit : Fit
        The fit that they are around.
    kind : str
        Where they come from: "posterior", "prior" or "bootstrap".
    chains : tuple of int
        The length of each chain. They are stored one after the other.
    statistics : dict
        What the sampler recorded at each draw, by ArviZ's names.
    notes : dict
        The model and the diagnostics in words, by heading.

    Examples
    --------
    >>> import snipmod as sm
    >>> data = sm.datasets.load_wages()
    >>> draws = sm.fit(data).prior(draws=40)
    >>> lower, upper = sm.band(draws.variance([30, 40, 50]), simultaneous=True)
    >>> upper.shape, draws.fpca(n_components=2).eigenvalues.shape
    ((3,), (40, 2))
    >>> draws.predict(data.take([0]), [30, 40]).std.shape, len(draws.simulate(data))
    ((1, 2), 532)
    """

    fit: Record
    kind: str
    _draws: tuple[Draw, ...]
    chains: tuple[int, ...]
    statistics: dict[str, Array] = attrs.field(factory=dict)
    notes: dict[str, str] = attrs.field(factory=dict)
    _log_density: Callable[[int, Draw], Array] | None = None

    def mean(self, t: Any, given: Mapping[str, Any] | None = None, derivative: int = 0) -> Array:
        """The means, of shape (draws, len(t)), with `given` and `derivative` as for a fit."""
        units, x = self.fit.units, self.fit.units.coding.row(given)
        stencil = derivatives.of_means([each.mean for each in self._few], derivative, units)

        def values(u: Array) -> Array:
            out = limits.allocate("The draws", len(self), len(u))
            fill_curves(out, [draw.mean for draw in self._draws], u)
            return np.add(out, self._effects(u, x), out=out) if x.any() else out

        limits.check_result("The draws", len(self), limits.size_of(t))
        out = stencil.apply(values, units.to_unit(t), axis=1)
        origin, unit = derivatives.scales(units, stencil)
        return np.add(np.multiply(out, unit, out=out), origin, out=out)

    def peak_velocity(
        self, within: Any = None, level: float = 0.9, given: Mapping[str, Any] | None = None
    ) -> Peak:
        """When the mean rises fastest, with an interval. The arguments are as for a fit."""
        u = searched(units := self.fit.units, within)
        return Peak.of(self.fit, u, None, self.mean(units.from_unit(u), given, 1), level)

    @property
    def _few(self) -> list[Estimate]:
        return [self[k].estimate for k in derivatives.few(range(len(self)))]

    def contrast(
        self,
        t: Any,
        first: Mapping[str, Any],
        second: Mapping[str, Any] | None = None,
        derivative: int = 0,
    ) -> Array:
        """The mean given `first` less that given `second`, of shape (draws, len(t))."""
        units = self.fit.units
        limits.check_result("The draws", len(self), limits.size_of(t))
        x = difference(units.coding, first, second)
        alone = [attrs.evolve(each.mean, curve=np.zeros_like) for each in self._few]
        stencil = derivatives.of_means(alone, derivative, units)
        x *= derivatives.scales(units, stencil)[1]
        return stencil.apply(partial(self._effects, x=x), units.to_unit(t), axis=1)

    def _effects(self, u: Array, x: Array) -> Array:
        out = limits.allocate("The draws", len(self), len(u))
        each = (draw.effects for draw in self._draws if draw.effects is not None)
        curves = [Expansion(effects.functions, x @ effects.coefficients) for effects in each]
        return fill_curves(out, curves, u)

    def variance(self, t: Any) -> Array:
        """The variances of the curves, free of noise, of shape (draws, len(t))."""
        out, units = limits.allocate("The draws", len(self), limits.size_of(t)), self.fit.units
        u = units.to_unit(t)
        for some in self._batches(16 * len(u)):  # each time brings a row of a basis
            fill(out[some].T, lambda u, some=some: self._stack.diagonals(some, u).T, u)  # type: ignore[misc]
        return np.multiply(out, units.scale**2, out=out)

    def covariance(self, s: Any, t: Any = None) -> Array:
        """The covariances, of shape (draws, len(s), len(t)). Without `t`, the squares at `s`."""
        return self._at_pairs(self._covariances, s, t)

    def correlation(self, s: Any, t: Any = None) -> Array:
        """The correlations, of shape (draws, len(s), len(t)); zero at a time of no variance."""
        return self._at_pairs(self._correlations, s, t)

    @property
    def noise_variance(self) -> Array:
        """The variances of the measurement error, of shape (draws,)."""
        return self.fit.units.scale**2 * np.array([draw.noise for draw in self._draws])

    @property
    def parameters(self) -> dict[str, Array]:
        """Each number that has a name, of shape (draws,) and in the user's units.

        It always holds the "noise_variance". Where the draws mix several models, one that lacks a
        parameter has NaN.
        """
        named = [draw.parameters for draw in self._draws]
        names = dict.fromkeys(name for each in named for name in each)
        found = {name: np.array([each.get(name, np.nan) for each in named]) for name in names}
        return found | {"noise_variance": self.noise_variance}

    def fpca(
        self, n_components: int | None = None, explained: float | None = None
    ) -> ComponentDraws:
        """The principal components of each draw, with the signs of the fit's.

        Parameters
        ----------
        n_components : int, optional
        explained : float, optional
            Keep enough to explain this share of the variance on average; by default 0.95.
        """
        return ComponentDraws.of(self.fit, list(self), n_components, explained)

    def predict(self, data: Snippets, t: Any, derivative: int = 0, span: Any = None) -> Prediction:
        """The curves at `t` of any subjects, with the uncertainty that the draws hold.

        Each draw predicts as a fit does, by the best linear predictor. The result has the average
        of their means. Its variance is the average of their variances plus the variance of their
        means, and its intervals are Gaussian. The work grows with the number of draws, and a few
        hundred are enough: thin more than that, as in `draws[::4].predict(data, t)`.

        Parameters
        ----------
        data : Snippets
            Their times must lie within the fit's domain.
        t : array_like of shape (T,)
        derivative, span
            As for `Fit.predict`.

        Returns
        -------
        Prediction
            Its `mean` and `std` have shape (len(data), T).
        """
        rule = derivatives.Rule.of(self._few, derivative, span, self.fit.units)
        each = (Prediction.by(rule, draw, data, t) for draw in progress(self, len(self), "Draws"))
        with single_threaded():
            return Prediction.pooled(self.fit, each)

    def simulate(self, data: Snippets, seed: Any = 0, draw: int | None = None) -> Snippets:
        """New subjects with the visits and the labels of `data`, all from one draw.

        Data that do not look like several of these are not described by the model.

        Parameters
        ----------
        data : Snippets
            Their times must lie within the fit's domain. Their values play no part.
        seed : int, Generator or None
        draw : int, optional
            The position of the draw. By default the seed picks one.
        """
        rng = np.random.default_rng(seed)
        position = self._position(int(rng.integers(len(self))) if draw is None else draw)
        return simulate(self[position], data, rng)

    def log_likelihood(self) -> Array:
        """The log density of each fitted subject's values, of shape (draws, subjects)."""
        if self._log_density is None:
            raise ValueError(
                "Only a posterior that holds its data has a log likelihood, which a saved one does "
                "not. For any data, draws[k].log_likelihood(data) gives the Gaussian one."
            )
        draws = progress(self._draws, len(self), "Draws")
        with single_threaded():
            return np.array([self._log_density(*each) for each in enumerate(draws)])

    def to_arviz(self, times: Any = None, log_likelihood: bool = True) -> Any:
        """The draws for ArviZ's `summary`, `plot_trace`, `loo` and the rest. Needs that extra.

        The group "posterior", or "prior" for a prior, holds the `parameters` that every draw has,
        and the "mean", "variance" and "covariance". With covariates it has the "effects" too, one
        for each row of `Fit.effect_frame`. The sampler's `statistics` come with it. ArviZ needs
        chains of one length, so a chain with one draw more than another loses its last.

        Parameters
        ----------
        times : array_like, optional
            By default five that span the domain.
        log_likelihood : bool
            Whether to add that of each subject, as "values", if the draws have it. `loo` needs it,
            and then leaves out one subject at a time. It takes most of the time.

        Returns
        -------
        arviz.InferenceData or, from ArviZ 1.0, xarray.DataTree
        """
        require("arviz", "arviz")  # before the work
        t = self.fit.grid(5) if times is None else as_times(self.fit.units, times)
        named = {name: x for name, x in self.parameters.items() if np.isfinite(x).all()}
        named.update(mean=self.mean(t), variance=self.variance(t), covariance=self.covariance(t))
        coords = {"time": t, "time_2": t}
        if rows := comparisons(self.fit.units.coding):
            u, scale = self.fit.units.to_unit(t), self.fit.units.scale
            named["effects"] = np.stack([self._effects(u, scale * x.row) for x in rows], axis=1)
            coords["effect"] = np.array([f"{x.covariate}: {x.words}" for x in rows])
        if (labels := getattr(self.fit.sample, "labels", None)) is not None:
            coords["subject"] = labels
        if self.kind == "prior":
            groups = {"prior": named, "sample_stats_prior": self.statistics}
        else:
            groups = {"posterior": named, "sample_stats": self.statistics}
        if log_likelihood and self._log_density is not None:
            groups["log_likelihood"] = {"values": self.log_likelihood()}
        return inference_data(groups, self.chains, coords)

    def save(self, file: str | os.PathLike[str] | IO[bytes]) -> None:
        """Write the draws and their fit to exactly this path, atomically, or to a binary file.

        `snipmod.load` opens them in this and every later release, without the code of their parts.
        The file holds no data, so `log_likelihood` is lost. A pickle keeps it.
        """
        self.fit._save_with(self, file)  # type: ignore[attr-defined]

    @cached_property
    def _stack(self) -> Stack:
        return Stack([draw.surface for draw in self._draws])

    def _batches(self, cost: int) -> list[slice]:
        step = max(1, _BATCH // max(cost, 1))
        return [slice(start, start + step) for start in range(0, len(self), step)]

    def _at_pairs(self, function: Callable[..., Array], s: Any, t: Any) -> Array:
        shape = limits.size_of(s), limits.size_of(s if t is None else t)
        out, to_unit = limits.allocate("The draws", len(self), *shape), self.fit.units.to_unit
        u, v = to_unit(s), None if t is None else to_unit(t)
        for some in self._batches(shape[0] * max(shape[1], 16)):
            fill_pairs(np.moveaxis(out[some], 0, -1), partial(function, some), u, v)
        return out

    def _covariances(self, some: slice, u: Array, v: Array) -> Array:
        return np.moveaxis(self.fit.units.scale**2 * self._stack.matrices(some, u, v), 0, -1)

    def _correlations(self, some: slice, u: Array, v: Array) -> Array:
        variances = (self._stack.diagonals(some, times) for times in (u, v))
        return np.moveaxis(correlation_of(self._stack.matrices(some, u, v), *variances), 0, -1)

    def _position(self, position: Any) -> int:
        if isinstance(position, bool) or not isinstance(position, Integral):
            raise TypeError(f"The position of a draw is a whole number, not {position!r}.")
        if not -len(self) <= int(position) < len(self):
            raise IndexError(f"There is no draw {position}: there are {len(self):,}, from 0.")
        return int(position) % len(self)

    def __getitem__(self, which: Any) -> Any:
        if isinstance(which, slice) or np.ndim(which):
            return self._subset(which)
        position, fit = self._position(which), self.fit
        draw, note = self._draws[position], f"draw {position} from the {self.kind}"
        estimate = Estimate(
            MeanEstimate(draw.mean, note, effects=draw.effects),
            draw.surface,
            draw.noise,
            fit.estimate.spread,
            notes={"covariance": note},
            predictive=draw.predictive,
        )
        return type(fit)(estimate, fit.units, fit.support, fit.names, fit.backend)

    def _subset(self, which: Any) -> "Draws":
        kept = np.arange(len(self))[which]
        if kept.ndim != 1 or not len(kept):
            raise IndexError("Choose at least one draw, by a slice, a mask or a list of positions.")
        lengths = np.diff(np.searchsorted(kept, np.cumsum([0, *self.chains])))
        chains = lengths[lengths > 0].tolist() if (np.diff(kept) > 0).all() else [len(kept)]
        return Draws(
            self.fit,
            self.kind,
            tuple(self._draws[k] for k in kept),
            tuple(chains),
            {name: values[kept] for name, values in self.statistics.items()},
            self.notes | {"subset": "any figures above are of all the draws that were made"},
            self._log_density and partial(_renumbered, self._log_density, kept.tolist()),
        )

    def __iter__(self) -> Iterator[Any]:
        return (self[position] for position in range(len(self)))

    def __len__(self) -> int:
        return len(self._draws)

    def __reduce__(self) -> tuple[Any, ...]:
        """Any lambda or local class among the parts travels whole."""
        import cloudpickle

        fields = {field.alias: getattr(self, field.name) for field in attrs.fields(type(self))}
        return _unpickled, (type(self), fields.pop("fit"), cloudpickle.dumps(fields))

    def __array__(self, *args: Any, **options: Any) -> Array:
        raise TypeError("Draws are not an array. Ask for one, such as draws.mean(t).")

    @property
    def _title(self) -> str:
        return f"Draws: {len(self):,} from the {self.kind}"

    def _facts(self) -> list[tuple[str, str]]:
        """The notes, and the median and the central 90% of each parameter."""
        facts, parameters = list(self.notes.items()), self.parameters
        for name in [*parameters][-_LISTED:]:
            if len(values := parameters[name][np.isfinite(parameters[name])]) > 1:
                lower, upper = band(values)
                facts.append((name, f"{np.median(values):.3g} (90%: {lower:.3g} to {upper:.3g})"))
        if len(parameters) > _LISTED:
            facts.append(("others", f"{len(parameters) - _LISTED} more in .parameters"))
        return facts

    def __repr__(self) -> str:
        width = max((len(heading) for heading, _ in self._facts()), default=0)
        lines = (
            f"  {heading:<{width}}  " + text.replace("\n", "\n" + " " * (width + 4))
            for heading, text in self._facts()
        )
        return "\n".join([self._title, *lines])

    def _repr_html_(self) -> str:
        return markup.page(markup.facts(self._facts()), title=self._title)


def _unpickled(kind: type[Draws], fit: Record, fields: bytes) -> Draws:
    return kind(fit=fit, **pickle.loads(fields))


def _renumbered(
    log_density: Callable[[int, Draw], Array], positions: list[int], position: int, draw: Draw
) -> Array:
    return log_density(positions[position], draw)
