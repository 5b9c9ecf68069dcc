"""Any mean and covariance, rewritten in the few tabulated forms that a file holds.

No basis or correlation is saved by name. A file therefore means the same whatever becomes of the
classes that made it, and a user's own part is saved just as a built-in one is.
"""

from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.piecewise import Piecewise
from snipmod.exceptions import SnipmodWarning, warn
from snipmod.families.sandwich import Ridgeline
from snipmod.model.curves import Curve
from snipmod.model.surfaces import LowRank, Scaled, Sum, Surface
from snipmod.results.tiles import fill
from snipmod.storage.patches import Patches
from snipmod.storage.piecewise import scattered, tabulate

# Errors relative to the largest value: one that ends the search for a form, one that is reported.
_GOOD, POOR = 2e-11, 1e-8
_CORNER = np.geomspace(1e-9, 1e-2, 15)
_LAGS = np.concatenate([np.linspace(0, 1, 21), scattered(120)[0], _CORNER, 1 - _CORNER])


@attrs.frozen(eq=False)
class Lagged(Surface):
    """sum_k lag_k(d) place_k(min(s, t) / (1 - d)), with d = |s - t|; stationary without `place`.

    In these coordinates a kink on the diagonal, or parallel to it, lies along an axis.
    """

    lag: Piecewise
    place: Piecewise | None = None

    def at(self, s: Array, t: Array) -> Array:
        """The values point by point."""
        d = np.asarray(np.abs(s - t))
        if (place := self.place) is None:
            return self.lag(d)
        v = np.minimum(np.minimum(s, t) / np.maximum(1 - d, 1e-300), 1)

        def products(points: Array) -> Array:
            lags, places = points.T
            return np.einsum("nk,nk->n", self.lag.evaluate(lags), place.evaluate(places))

        return fill(np.empty(d.size), products, np.c_[d.ravel(), v.ravel()]).reshape(d.shape)


@attrs.frozen(eq=False)
class Modulated(Surface):
    """sd(s) sd(t) kernel(s, t)."""

    sd: Piecewise
    kernel: Surface

    def at(self, s: Array, t: Array) -> Array:
        """The values point by point."""
        return self.sd(s) * self.sd(t) * self.kernel.at(s, t)


class Products(LowRank):
    """A surface that was fitted in no basis, but whose rank is low enough to tabulate it in one."""

    def expansions(self) -> tuple[LowRank, ...]:
        """None: the functions are only how it is stored."""
        return ()


@attrs.frozen(eq=False)
class _Pointwise(Surface):
    function: Callable[[Array, Array], Any]

    def at(self, s: Array, t: Array) -> Array:
        return np.asarray(self.function(*np.broadcast_arrays(s, t)), dtype=float)


def portable(mean: Curve, surface: Surface) -> tuple[Piecewise, Sum]:
    """Tabulate a mean and a covariance in standardised units. Warn if either loses accuracy."""
    weights, terms = zip(*_terms(surface, 1.0), strict=True)
    curve, tabulated = _curve(mean), Sum(terms, weights)
    t = 1 - scattered(3000)[0]
    warn_if_poor("mean", np.abs(curve(t) - mean(t)).max())
    warn_if_poor("covariance", _error(tabulated, surface))
    return curve, tabulated


def portable_term(term: Surface) -> tuple[Surface, float]:
    """One term in the first form that holds it, or else the closest; and the relative error."""
    return _closest(_forms(term), term)


def warn_if_poor(name: str, error: float) -> None:
    """Say so if something is saved with a relative error that might matter."""
    if error > POOR:
        warn(
            f"The {name} is too rough to tabulate exactly, and is saved with a relative error "
            f"of about {error:.0e}. To keep it exact, pickle the fit with its parts' code.",
            SnipmodWarning,
        )


def _curve(curve: Curve) -> Piecewise:
    if isinstance(curve, Piecewise):
        return curve
    return tabulate(lambda t: curve(t)[:, None], getattr(curve, "breaks", ()))


def _terms(surface: Surface, weight: float) -> Iterator[tuple[float, Surface]]:
    if type(surface) is Sum:
        for term, inner in zip(surface.terms, surface.weights, strict=True):
            yield from _terms(term, weight * inner)
    else:
        yield float(weight), portable_term(surface)[0]


def _closest(forms: Iterator[Surface], surface: Surface) -> tuple[Surface, float]:
    tried = []
    for form in forms:
        if (error := _error(form, surface)) <= _GOOD:
            return form, error
        tried.append((form, error))
    return min(tried, key=lambda pair: pair[1])


def _error(form: Surface, surface: Surface) -> float:
    """The largest gap: all over the square, on the diagonal, and at every scale close to it."""
    s, t = scattered(1500, 2)
    near = np.minimum(s + 10 ** (-6 * t), 1)
    s, t = np.concatenate([s, s, s, [0, 0, 1]]), np.concatenate([t, s, near, [0, 1, 1]])
    truth = surface.at(s, t)
    return float(np.abs(form.at(s, t) - truth).max() / (np.abs(truth).max() or 1))


def _forms(surface: Surface) -> Iterator[Surface]:
    """Ways to tabulate a surface, the most promising first."""
    if isinstance(surface, Lagged | Modulated | Patches | Products):
        yield surface
    elif type(surface) is LowRank:
        yield _from_expansion(surface)
    elif type(surface) is Scaled:
        rho = _Pointwise(lambda s, t: surface.correlation.evaluate(s, t, surface.parameters))
        yield Modulated(_curve(surface.sd), _closest(_kernel_forms(rho), rho)[0])
    else:
        if surface.factor(np.zeros(1)) is not None:
            yield _products(tabulate(lambda t: np.asarray(surface.factor(t))))
        sd = _curve(lambda t: np.sqrt(np.maximum(surface.at(t, t), 0)))
        if isinstance(surface, Ridgeline):
            yield Modulated(sd, _stationary(attrs.evolve(surface, places=1, sd=None)))
        # Dividing by the sd removes its kinks, which run across the diagonal.
        if sd(np.linspace(0, 1, 1001)).min() > 1e-3 * np.abs(sd.coefficients).max():
            rho = _Pointwise(lambda s, t: surface.at(s, t) / (sd(s) * sd(t)))
            yield Modulated(sd, _stationary(rho))
            yield from _kernel_forms(surface)
            yield Modulated(sd, _lagged(rho))
        else:
            yield from _kernel_forms(surface)


def _kernel_forms(surface: Surface) -> Iterator[Surface]:
    yield _stationary(surface)
    if (slices := _from_slices(surface)) is not None:
        yield slices
    yield _lagged(surface)
    yield Patches.of(surface)


def _products(functions: Piecewise) -> Products:
    return Products(functions, np.eye(functions.size))


def _from_expansion(surface: LowRank) -> LowRank:
    """Tabulate the functions themselves, so that a loaded fit has the same basis."""
    functions, C = surface.functions, surface.coefficients
    if isinstance(functions, Piecewise):
        return surface
    if not len(C):
        return _products(tabulate(lambda t: np.zeros((len(t), 1))))
    # Scaled so, the tolerance applies to about what each function adds to the surface.
    sizes = np.sqrt(np.abs(C.diagonal()))
    sizes = np.maximum(sizes / (sizes.max() or 1), 1e-3)
    table = tabulate(lambda t: functions.evaluate(t) * sizes, getattr(functions, "breaks", ()))
    return LowRank(Piecewise(table.edges, table.coefficients / sizes), C)


def _stationary(surface: Surface) -> Lagged:
    return Lagged(_curve(lambda d: surface.at(np.zeros_like(d), d)))


def _from_slices(surface: Surface, most: int = 120) -> Products | None:
    """For a surface of low numerical rank, a Cholesky factor through its most telling slices."""
    from scipy.linalg import solve_triangular

    t = np.linspace(0, 1, 601)
    rest = surface.matrix(t).copy()
    negligible = 1e-13 * np.abs(rest).max()
    pivots: list[int] = []
    columns: list[Array] = []
    while rest.diagonal().max() > negligible:
        if len(pivots) == most:
            return None
        pivots.append(k := int(rest.diagonal().argmax()))
        columns.append(rest[k] / np.sqrt(rest[k, k]))
        rest -= np.outer(columns[-1], columns[-1])
    if not pivots:
        return None
    slices = tabulate(lambda u: surface.matrix(u, t[pivots]))
    flat = slices.coefficients.reshape(-1, len(pivots))
    mixed = solve_triangular(np.transpose(columns)[pivots], flat.T, lower=True).T
    return _products(Piecewise(slices.edges, mixed.reshape(slices.coefficients.shape)))


def _lagged(surface: Surface) -> Lagged:
    """Find the few shapes that the surface takes along its diagonals, then each lag's share."""

    def on_grid(d: Array, v: Array) -> Array:
        # Adding and taking off one rounds a time so that s + d is exact, however small d is.
        d = (d[:, None] + 1) - 1
        s = (v * (1 - d) + 1) - 1
        return surface.at(s, s + d)

    along = tabulate(lambda v: on_grid(_LAGS, v).T, most=64)
    nodes = along.nodes
    _, sizes, shapes = np.linalg.svd(on_grid(_LAGS, nodes), full_matrices=False)
    shapes = shapes[: max(1, np.count_nonzero(sizes > 1e-14 * sizes[0]))].T
    lag = tabulate(lambda d: on_grid(d, nodes) @ shapes, finest=2.0**-44, most=400)
    return Lagged(lag, Piecewise.through(along.edges, shapes))
