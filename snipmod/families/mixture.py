"""A correlation that mixes many ranges and shapes, in proportions that drift with time."""

import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import attrs
import numpy as np

from snipmod._numerics.arrays import Array, distance
from snipmod._runtime import validators
from snipmod.data.sample import Sample
from snipmod.families.correlations import Correlation, Pullback
from snipmod.model.changes import change_scale
from snipmod.model.curves import Curve
from snipmod.model.estimate import Parameter
from snipmod.model.parts import is_built_in
from snipmod.model.surfaces import Scaled, Surface, combine


class Atom(NamedTuple):
    """exp(-d^2 / (2 scale^2)), or exp(-d / scale) if rough, times cos(pi frequency d)."""

    mass: float
    scale: float
    rough: bool = False
    frequency: float = 0.0


# The masses are the prior: most dependence fades smoothly, some is rough, a little oscillates.
_LASTING = (Atom(0.10, math.inf), Atom(0.10, 1.0), Atom(0.10, 0.5))
_WAVES = (Atom(0.045, 1.2, False, 0.8), Atom(0.045, 1.0, False, 1.3))
_CYCLES = (Atom(0.045, 0.8, False, 2), Atom(0.02, 0.5, False, 3), Atom(0.02, 0.4, False, 4))
_FADING = (Atom(0.10, 0.28), Atom(0.10, 0.15), Atom(0.05, 0.08))
_ROUGH = (Atom(0.10, 0.9, True), Atom(0.10, 0.25, True))
_BRIEF = (Atom(0.03, 0.04), Atom(0.05, 0.07, True), Atom(0.04, 0.02, True))
_HARMONICS = 4


@cache
def _layers(periodic: bool) -> tuple[tuple[Atom, ...], ...]:
    """The atoms of long, medium and short range. Around a circle, only whole cycles fit."""
    long: tuple[Atom, ...] = (*_LASTING, *_WAVES, *_CYCLES)
    if periodic:
        long = (*_LASTING, Atom(0.15, 1.0, False, 2), Atom(0.05, 0.5, False, 4))
    return long, (*_FADING, *_ROUGH), _BRIEF


def _stack(atoms: tuple[Atom, ...], s: Array, t: Array, periodic: bool) -> Array:
    """Each atom at each point, of shape (len(atoms), *shape)."""
    lag = np.abs(s - t)
    d = distance(lag, periodic)
    values, square = np.empty((len(atoms), *d.shape)), d * d
    for k, (_, scale, rough, frequency) in enumerate(atoms):
        # The floor keeps clear of subnormal numbers, which are slow.
        values[k] = np.exp(-d / scale if rough else np.maximum(square / (-2 * scale**2), -60))
        if frequency:
            values[k] *= np.cos(np.pi * frequency * lag)
    return values


def _harmonics(t: Array, periodic: bool) -> Array:
    k = np.arange(1, _HARMONICS + 1)
    if periodic:
        return np.cos(2 * np.pi * np.multiply.outer(t, (k + 1) // 2) - (1 - k % 2) * np.pi / 2)
    return np.cos(np.pi * np.multiply.outer(t, k))


def _amplitudes(harmonics: Array, tilts: Array, totals: Array) -> Array:
    """U of shape (..., layers), such that sum_g totals_g u_g^2 = 1."""
    raw = np.exp(harmonics @ tilts.T)
    return raw / np.sqrt(raw**2 @ totals)[..., None]


@attrs.frozen
class Mixture(Correlation):
    """sum_g u_g(s) u_g(t) sum_k w_k rho_k(|s - t|): fixed correlations in three layers g.

    The rho_k are constant, squared exponential, exponential and damped waves, of long, medium and
    short range. Short snippets cannot tell apart shapes that differ far from the diagonal, so one
    parametric form must bet. Here the weights w have a Dirichlet prior, and all that the data do
    not rule out keep a share. The u_g let each layer's part of the variance change with time.
    For nearly parallel curves, the prior gives the constant as much more share as the data show.

    Parameters
    ----------
    concentration : float
        That of the prior on the weights. The larger, the more evidence it takes to drop a shape.
    drift : float
        The prior standard deviation of the slowest change in a layer's log amplitude.
    periodic : bool
        Whether distance is measured around a circle.
    waves : float
        A factor on the prior mass of the shapes that oscillate.

    Examples
    --------
    >>> mixture = Mixture()
    >>> mixture.evaluate(np.zeros(3), np.array([0, 0.2, 1]), np.array(mixture.start)).round(2)
    array([1.  , 0.58, 0.18])
    """

    concentration: float = attrs.field(default=2.5, validator=validators.positive)
    drift: float = attrs.field(default=0.5, validator=validators.positive)
    periodic: bool = attrs.field(default=False, validator=validators.boolean)
    waves: float = attrs.field(default=1.0, validator=validators.positive, metadata={"added": True})
    # A factor on the prior share of all shapes but the constant.
    _changes: float = attrs.field(
        default=1.0, kw_only=True, repr=False, alias="_changes", metadata={"added": True}
    )

    def _adapt(self, residuals: Sample) -> Correlation:
        changes = change_scale(residuals) if is_built_in(self) else 1
        return self if changes == 1 else attrs.evolve(self, _changes=changes)

    @cached_property
    def _rates(self) -> Array:
        """Those of the weights' gamma priors. The constant's is low if it is to have more share."""
        masses = _table(self.periodic, self.waves)[0]
        rates = np.ones_like(masses)
        rates[0] = self._changes / (self._changes + (1 - self._changes) / masses[0])
        return rates

    @property
    def start(self) -> tuple[float, ...]:
        """The weights, then the exponentials of the coefficients of two layers' log amplitudes."""
        return (*_table(self.periodic, self.waves)[0] / self._rates, *[1.0] * (2 * _HARMONICS))

    @property
    def limits(self) -> tuple[tuple[float, float], ...]:
        """None: the prior keeps the parameters in range."""
        return ((0.0, math.inf),) * len(self.start)

    @property
    def time_powers(self) -> tuple[float, ...]:
        """None is a time: the ranges are fixed shares of the domain."""
        return (0,) * len(self.start)

    def prior(self, parameters: Array) -> tuple[float, Array]:
        """Gamma weights (whose shares are Dirichlet) and normal coefficients, on a log scale."""
        masses = _table(self.periodic, self.waves)[0]
        w, exponentials = np.split(parameters, [len(masses)])
        tilts, strength = np.log(exponentials), 2 * self.concentration
        pull = np.tile(np.arange(1, _HARMONICS + 1), 2) * tilts / self.drift**2
        value = strength * (self._rates @ w - masses @ np.log(w)) + pull @ tilts
        in_weights = strength * (self._rates - masses / w)
        return float(value), np.concatenate([in_weights, 2 * pull / exponentials])

    @property
    def imitates_noise(self) -> bool:
        """True: the briefest shapes are gone within a few percent of the domain."""
        return True

    def describe(self, parameters: Array) -> str:
        """The share of each layer."""
        long, medium, short = self._shares(parameters)
        return f"{long:.0%} of long, {medium:.0%} of medium and {short:.0%} of short range"

    def in_user_units(self, parameters: Array, length: float) -> dict[str, Parameter]:
        """The share of each layer. The data say little of any single weight."""
        shares = zip(("long", "medium", "short"), self._shares(parameters).tolist(), strict=True)
        return {f"{layer}_range_share": Parameter(share) for layer, share in shares}

    def _shares(self, parameters: Array) -> Array:
        totals = _table(self.periodic, self.waves)[1] @ self._split(parameters)[0]
        return totals / totals.sum()

    def evaluate(self, s: Array, t: Array, parameters: Array) -> Array:
        """The values point by point."""
        return self.surface(np.ones_like, parameters).at(s, t)

    def surface(self, sd: Curve, parameters: Array) -> Surface:
        """A sum of stationary layers, each with its own sd."""
        (w, tilts), members = self._split(parameters), _table(self.periodic, self.waves)[1]
        terms = (
            Scaled(
                _LayerSd(sd, g, tilts, members @ w, self.periodic),
                Atoms(atoms, self.periodic),
                w[members[g] > 0] / (members[g] @ w),
            )
            for g, atoms in enumerate(_layers(self.periodic))
        )
        return combine(terms, members @ w)

    def recognize(self, terms: Sequence[Scaled]) -> Array:
        """The parameters, from the layers."""
        if len(terms) != 3 or not isinstance(sd := terms[0].sd, _LayerSd):
            return np.array(self.start)
        weights = [total * term.parameters for total, term in zip(sd.totals, terms, strict=True)]
        return np.concatenate([*weights, *np.exp(sd.tilts[1:])])

    def differentiate(self, s: Array, t: Array, parameters: Array) -> tuple[Array, Pullback]:
        """The values, and the pullback to the parameters."""
        times = np.stack([s.ravel(), t.ravel()], axis=1)
        values, pullback = self.prepare(times)(parameters)
        corner = np.array([[0.0, 1.0], [0.0, 0.0]])
        return values[:, 0, 1].reshape(s.shape), lambda W: pullback(W.reshape(-1, 1, 1) * corner)

    def prepare(self, times: Array) -> Callable[[Array], tuple[Array, Pullback]]:
        """Evaluate the atoms once: only their weights change."""
        members, (n, m) = _table(self.periodic, self.waves)[1], times.shape
        atoms = sum(_layers(self.periodic), ())
        # The diagonal is one, so each pair of distinct visits is all there is. Subjects come last.
        (a, b), visits = np.tril_indices(m, -1), times.T
        A = _stack(atoms, visits[a], visits[b], self.periodic).reshape(len(atoms), -1)
        harmonics = _harmonics(visits.ravel(), self.periodic)
        ends = np.eye(m)[:, a] + np.eye(m)[:, b]
        places = np.full((m, m), len(a))
        places[a, b] = places[b, a] = np.arange(len(a))

        def differentiate(parameters: Array) -> tuple[Array, Pullback]:
            w, tilts = self._split(parameters)
            totals = members @ w
            u = _amplitudes(harmonics, tilts, totals).T.copy().reshape(3, m, n)
            U = u.take(a, axis=1) * u.take(b, axis=1)
            layers = ((members * w) @ A).reshape(U.shape) * U
            pairs = np.ones((len(a) + 1, n))
            layers.sum(axis=0, out=pairs[:-1])

            def pullback(weights: Array) -> Array:
                by_pair = weights.transpose(1, 2, 0)
                W = by_pair[a, b] + by_pair[b, a]
                in_logs = (ends @ (layers * W)).reshape(3, -1)
                total, squares = in_logs.sum(axis=0), (u * u).reshape(3, -1)
                by_layer = (U * W).reshape(3, -1) @ A.T - (squares @ total)[:, None] / 2
                in_weights = (by_layer * members).sum(axis=0)
                in_tilts = (in_logs - totals[:, None] * squares * total)[1:] @ harmonics
                return np.concatenate([in_weights, in_tilts.ravel() / parameters[len(w) :]])

            return pairs.T.take(places, axis=1), pullback

        return differentiate

    def _split(self, parameters: Array) -> tuple[Array, Array]:
        """The weights, and each layer's coefficients; those of the first are zero."""
        count = len(parameters) - 2 * _HARMONICS
        tilts = np.concatenate([np.zeros(_HARMONICS), np.log(parameters[count:])])
        return parameters[:count], tilts.reshape(3, _HARMONICS)


@cache
def _table(periodic: bool, waves: float) -> tuple[Array, Array]:
    """The prior share of each atom, and a row for each layer that marks its atoms."""
    layers = _layers(periodic)
    masses = np.array(
        [atom.mass * (waves if atom.frequency else 1) for layer in layers for atom in layer]
    )
    return masses / masses.sum(), np.eye(3).repeat([*map(len, layers)], axis=1)


@attrs.frozen
class Atoms(Correlation):
    """Atoms, with their weights as the parameters."""

    atoms: tuple[Atom, ...]
    periodic: bool

    def evaluate(self, s: Array, t: Array, parameters: Array) -> Array:
        """The weighted sum, point by point."""
        return np.tensordot(parameters, self.stack(s, t), axes=1)

    def stack(self, s: Array, t: Array) -> Array:
        """Each atom at each point, of shape (len(atoms), *shape)."""
        return _stack(self.atoms, s, t, self.periodic)


@attrs.frozen(eq=False)
class _LayerSd:
    """sd(t) u_g(t)."""

    sd: Curve
    layer: int
    tilts: Array
    totals: Array
    periodic: bool

    def __call__(self, t: Array) -> Array:
        amplitudes = _amplitudes(_harmonics(t, self.periodic), self.tilts, self.totals)
        return self.sd(t) * amplitudes[..., self.layer]
