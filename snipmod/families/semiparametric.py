"""The semiparametric family: a free standard deviation times a parametric correlation."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._runtime import validators
from snipmod.data.sample import Sample
from snipmod.data.units import Units
from snipmod.families.base import Family
from snipmod.families.bounds import Bound, Probe
from snipmod.families.correlations import (
    Composite,
    Correlation,
    Matern,
    as_correlation,
    author_of,
    leaves,
    values_of,
)
from snipmod.model.surfaces import Scaled, Sum, Surface
from snipmod.model.watched import require_finite

_S, _T = np.meshgrid(*[np.array([0.1, 0.35, 0.8])] * 2, indexing="ij")


@attrs.frozen
class Semiparametric(Family):
    """sd(s) sd(t) rho(s, t), the paper's examples 3 and 8.

    The estimator's basis spans log sd, and its penalty acts on that curve.

    Parameters
    ----------
    correlation : Correlation or callable
        A plain function rho(s, t, parameters) gets one parameter. Correlations compose with `+`
        and `*`.
    sup : float
        The paper's M3: the largest sd, in the units of the values.
    lipschitz : float
        The paper's M4: the steepest slope of the sd, in those units per unit of time.
    relative : bool
        If true, both are multiples of the sd of the residuals, with time on [0, 1].

    Examples
    --------
    >>> Semiparametric(Matern(0.5)).contains(lambda s, t: np.exp(-abs(np.subtract.outer(s, t))))
    True
    """

    correlation: Correlation = attrs.field(
        factory=Matern, converter=as_correlation, validator=validators.instance(Correlation)
    )
    sup: float = attrs.field(default=math.inf, validator=validators.positive_or_infinite)
    lipschitz: float = attrs.field(default=math.inf, validator=validators.positive_or_infinite)
    relative: bool = attrs.field(default=False, validator=validators.boolean)

    def __attrs_post_init__(self) -> None:
        for leaf in leaves(self.correlation):
            _check(leaf)
        if isinstance(self.correlation, Composite):  # it refuses weights that fall short of one
            self.correlation.evaluate(_S, _T, np.array(self.correlation.start, float))

    @property
    def form(self) -> Correlation:
        """The correlation."""
        return self.correlation

    def bounds(self, surface: Probe, s: Array, t: Array) -> Sequence[Bound]:
        """The bounds on the sd and on its slope."""
        sd, bounds = Probe(lambda u, _: np.sqrt(np.abs(surface(u, u)))), []
        if self.sup < math.inf:
            bounds.append(Bound("sd", sd(s, s), self.sup))
        if self.lipschitz < math.inf:
            bounds.append(Bound("slope of the sd", (sd(s, s, ds=1),), self.lipschitz))
        return bounds

    def adapt(self, residuals: Sample) -> Family:
        """The same in relative form, with the correlation's prior set to these residuals."""
        adapted = self.correlation._adapt(residuals)
        family = self if adapted is self.correlation else attrs.evolve(self, correlation=adapted)
        return family.standardize(residuals.units)

    def standardize(self, units: Units) -> Family:
        """The same bounds in relative form."""
        if self.relative:
            return self
        sup, lipschitz = self.sup / units.scale, self.lipschitz * units.length / units.scale
        return attrs.evolve(self, sup=sup, lipschitz=lipschitz, relative=True)

    def measure(self, surface: Surface) -> dict[str, float]:
        """Adds "correlation": minus the largest gap to the nearest correlation of this form."""
        from scipy.optimize import least_squares

        grid = np.linspace(0.005, 0.995, 45)
        K, (s, t) = surface.matrix(grid), np.meshgrid(grid, grid, indexing="ij")
        sd = np.sqrt(np.abs(K.diagonal()) + 1e-300)
        rho = K / np.outer(sd, sd)

        def gaps(logs: Array) -> Array:
            return (values_of(self.correlation, s, t, np.exp(logs)) - rho).ravel()

        with np.errstate(divide="ignore"):  # a limit may be zero
            start, limits = np.log(self.correlation.start), np.log(self.correlation.limits).T
        terms = surface.terms if isinstance(surface, Sum) else (surface,)
        # A fit knows its parameters, where a search for them could end at a local minimum.
        scaled = [term for term in terms if isinstance(term, Scaled)]
        if scaled and len(known := self.correlation.recognize(scaled)) == len(start):
            start = min(start, np.clip(np.log(known), *limits), key=lambda z: np.abs(gaps(z)).max())
        if np.abs(left := gaps(start)).max() > 1e-12:
            tight = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14}
            steps = 30 + 400 // len(start)  # each costs an evaluation for every parameter
            left = least_squares(gaps, start, bounds=limits, max_nfev=steps, **tight).fun
        return super().measure(surface) | {"correlation": -float(np.abs(left).max())}


def _check(correlation: Correlation) -> None:
    """Refuse at once what is plainly no correlation."""
    name, count = author_of(correlation), len(correlation.start)
    try:
        rho = correlation.differentiate(_S, _T, np.array(correlation.start, float))[0]
    except (TypeError, ValueError, IndexError) as error:
        raise TypeError(
            f"The correlation {name!r} must take arrays s and t and a vector of parameters, "
            f"but it failed: {error}"
        ) from error
    if np.shape(rho) != _S.shape:
        raise ValueError(
            f"The correlation {name!r} must return one value for each point, shape {_S.shape} "
            f"here, but returned {np.shape(rho)}."
        )
    require_finite(name, value=rho)
    if not (np.allclose(rho, rho.T) and np.allclose(rho.diagonal(), 1)):
        raise ValueError(f"The correlation {name!r} must be symmetric, and one where s = t.")
    names, powers = correlation.parameter_names, correlation.time_powers
    if np.shape(names) != (count,) or len(set(names)) != count or np.shape(powers) != (count,):
        raise ValueError(
            f"The `start` of {name!r} has length {count}, so it needs as many distinct "
            f"`parameter_names` and as many `time_powers`, not {names!r} and {powers!r}."
        )
