"""The range of covariances that the data cannot rule out."""

from itertools import product
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from snipmod.arrays import Array
from snipmod.results import posterior
from snipmod.results.evidence import Evidence
from snipmod.threads import single_threaded
from snipmod.validators import check_level

if TYPE_CHECKING:
    from snipmod.results.fit import Fit

# Off the band the prior never washes out, so the limits hold for every prior whose odds between
# any two surfaces are within this factor of ours.
_DOUBT = 2.0
# Times along each side of a tile of the square, whose draws are held at once.
_TILE = 26
_DRAWS: WeakKeyDictionary[Evidence, Array] = WeakKeyDictionary()


def covariance_bounds(fit: "Fit", s: Any, t: Any = None, level: float = 0.9) -> tuple[Array, Array]:
    """The work of `Fit.covariance_bounds`, which describes the arguments."""
    check_level(level)
    estimate = fit.covariance(s, t)
    u, v = fit.units.to_unit(s), fit.units.to_unit(s if t is None else t)
    limits, tail, square = np.empty((2, len(u), len(v))), _tail(level), np.array_equal(u, v)
    with single_threaded():
        if (evidence := fit.evidence) not in _DRAWS:
            _DRAWS[evidence] = posterior.draw(evidence)
        for rows, columns in product(_tiles(len(u)), _tiles(len(v))):
            if not square or rows.start <= columns.start:
                surfaces = evidence.surfaces(_DRAWS[evidence], u[rows], v[columns])
                limits[:, rows, columns] = _central(surfaces, tail)
    if square:
        limits = np.triu(limits) + np.triu(limits, 1).swapaxes(1, 2)
    lower, upper = limits * (fit.units.scale * evidence.spread) ** 2
    return np.minimum(lower, estimate), np.maximum(upper, estimate)


def _tail(level: float) -> float:
    """A posterior probability that stays within (1 - level) / 2 if its odds grow by `_DOUBT`."""
    allowed = (1 - level) / 2
    return allowed / (allowed + _DOUBT * (1 - allowed))


def _tiles(length: int) -> list[slice]:
    return [slice(start, start + _TILE) for start in range(0, length, _TILE)]


def _central(draws: Array, tail: float) -> Array:
    """The two quantiles along the first axis. Sorting is several times quicker than np.quantile."""
    ordered = np.sort(np.moveaxis(draws, 0, -1).copy())
    share, below = np.modf((len(draws) - 1) * tail)
    i = int(below)
    ends = (1 - share) * ordered[..., [i, -1 - i]] + share * ordered[..., [i + 1, -2 - i]]
    return np.moveaxis(ends, -1, 0)
