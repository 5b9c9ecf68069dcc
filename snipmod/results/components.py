"""Functional principal components."""

from functools import partial
from numbers import Integral, Real
from typing import Any, Self

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.quadrature import gauss_legendre
from snipmod._numerics.stencils import Stencil
from snipmod._runtime import limits
from snipmod.data.snippets import Snippets
from snipmod.data.sources import is_partitioned
from snipmod.model.curves import values_at
from snipmod.model.surfaces import Surface
from snipmod.results import derivatives, tidy
from snipmod.results.conditioning import conditioned
from snipmod.results.record import Record
from snipmod.results.tiles import fill

# An eigenvalue below this share of the whole variance is rounding, and not a component.
_NEGLIGIBLE = 1e-8


@attrs.frozen(eq=False)
class Eigenfunctions:
    """Eigenfunctions on the unit interval, as combinations of slices of the surface (Nystrom)."""

    surface: Surface
    nodes: Array
    mixing: Array

    def evaluate(self, t: Array) -> Array:
        """The values, of shape (len(t), k)."""
        out = limits.allocate("The eigenfunctions", len(t), self.mixing.shape[1])
        surface, nodes = self.surface, self.nodes
        return fill(out, lambda u: surface.apply(u, nodes, self.mixing), t, cost=len(nodes))

    def first(self, count: int) -> Self:
        """The first few, as they are."""
        return attrs.evolve(self, mixing=self.mixing[:, :count])

    def leading(self, count: int) -> Self:
        """The first few, made orthonormal between the nodes too, where a rough surface bends."""
        t, weights = gauss_legendre(6, breaks=self.nodes)
        first = self.first(count)
        _, R = np.linalg.qr(first.evaluate(t) * np.sqrt(weights)[:, None])
        return attrs.evolve(self, mixing=first.mixing @ np.linalg.inv(R) * np.sign(R.diagonal()))


def decompose(surface: Surface, quick: bool = False) -> tuple[Array, float, Eigenfunctions]:
    """The eigenvalues that are not negligible, the whole variance, and the eigenfunctions.

    The `quick` way is for draws. It is as exact for a finite rank, and otherwise takes fewer nodes.
    """
    finite = quick and surface.factor(np.zeros(1)) is not None
    nodes, weights = gauss_legendre(6, panels=16 if quick and not finite else 50)
    roots = np.sqrt(weights)[:, None]
    if finite:
        vectors, sizes, _ = np.linalg.svd(roots * surface.factor(nodes), full_matrices=False)
        eigenvalues, vectors = sizes[::-1] ** 2, vectors[:, ::-1]
    else:
        eigenvalues, vectors = np.linalg.eigh(roots * surface.matrix(nodes) * roots.T)
    total = float(np.maximum(eigenvalues, 0).sum())
    kept = np.flatnonzero(eigenvalues > _NEGLIGIBLE * total + 1e-12)[::-1]
    mixing = roots * vectors[:, kept] / eigenvalues[kept]
    # A plain integral would leave the sign of an antisymmetric function to rounding.
    mixing *= np.where(np.exp(nodes) @ mixing < 0, -1, 1)
    return eigenvalues[kept], total, Eigenfunctions(surface, nodes, mixing)


@attrs.frozen(eq=False, repr=False)
class Components:
    """The leading principal components of a fit. Get them from `Fit.fpca`.

    Attributes
    ----------
    eigenvalues : ndarray of shape (k,)
        The variances of the scores, in the user's units.
    explained : ndarray of shape (k,)
        Each component's share of the whole variance.

    Examples
    --------
    >>> import snipmod as sm
    >>> data = sm.datasets.load_wages()
    >>> pca = sm.Estimator(sm.Legendre(3)).fit(data).fpca(n_components=1)
    >>> pca.eigenfunctions([30, 40, 50]).shape, pca.scores(data).shape
    ((3, 1), (532, 1))
    """

    fit: Record
    eigenvalues: Array
    explained: Array
    _functions: Eigenfunctions

    @classmethod
    def of(
        cls, fit: Record, n_components: int | None = None, explained: float | None = None
    ) -> Self:
        """Keep this many components, or enough to explain this share."""
        eigenvalues, total, functions = decompose(fit.estimate.surface)
        k = how_many(eigenvalues / (total or 1), n_components, explained)
        unit = fit.units.scale**2 * fit.units.length
        return cls(fit, unit * eigenvalues[:k], eigenvalues[:k] / total, functions.leading(k))

    def eigenfunctions(self, t: Any, derivative: int = 0) -> Array:
        """The eigenfunctions, of shape (len(t), k), with unit L2 norm on the user's domain.

        The sign makes the integral of each against exp(u) positive, u being time on [0, 1].
        A `derivative` of 1 or 2 is per unit of time. For a rough covariance it is that of a
        polynomial of degree six, fitted over 15% of the domain around each time.
        """
        stencil = derivatives.of_eigenfunctions([self._functions.surface], derivative)
        return self._derived(t, stencil)

    def _derived(self, t: Any, stencil: Stencil) -> Array:
        limits.check_result("The eigenfunctions", limits.size_of(t), len(self))
        values = stencil.apply(self._functions.evaluate, self.fit.units.to_unit(t))
        values /= np.sqrt(self.fit.units.length) * self.fit.units.length**stencil.order
        return values

    def scores(self, data: Snippets) -> Array | Any:
        """Each subject's expected scores given their observations, of shape (len(data), k).

        Partitioned data give a lazy Dask frame, indexed by subject, with `score_1` and so on.
        """
        if is_partitioned(data):
            return self.fit._lazily(data, self._bare().scores, self._columns)
        estimate, units = self.fit.estimate, self.fit.units
        groups = conditioned(self.fit.residuals(data), estimate.surface, estimate.noise)
        scores = limits.allocate("The scores", len(data), len(self))
        for group in groups:
            cross = group.whiten(values_at(self._functions, group.times))
            scores[group.positions] = np.einsum("nm,nmk->nk", group.white, cross)
        return scores * self.eigenvalues / (units.scale * np.sqrt(units.length))

    def to_frame(self, backend: str | None = None) -> Any:
        """A table with a row for each component, from 1: its eigenvalue and what it explains."""
        results = {
            "component": np.arange(1, len(self) + 1),
            "eigenvalue": self.eigenvalues,
            "explained": self.explained,
            "cumulative": self.explained.cumsum(),
        }
        return tidy.frame([], results, backend, self.fit.backend)

    def eigenfunction_frame(self, t: Any = None, backend: str | None = None) -> Any:
        """A table with a row for each component and time (by default 101 over the domain)."""
        t = tidy.as_times(self.fit.units, t)
        limits.check_result("The table", len(self), len(t), 3)
        components, times = tidy.crossed(np.arange(1, len(self) + 1), t)
        results = {"component": components, "eigenfunction": self.eigenfunctions(t).T.ravel()}
        return tidy.frame([(self.fit.names.time, times)], results, backend, self.fit.backend)

    def score_frame(self, data: Snippets, backend: str | None = None) -> Any:
        """A table with a row for each subject: the label, any covariates, `score_1` and so on."""
        if is_partitioned(data):
            table = partial(self._bare().score_frame, backend=tidy.lazy_backend(backend))
            return self.fit._lazily(data, table)
        results = dict(zip(self._columns, self.scores(data).T, strict=True))
        keys = [(data.names.subject, tidy.Repeated(data.subjects)), *tidy.covariates(data)]
        return tidy.frame(keys, results, backend, data.backend or self.fit.backend)

    @property
    def _columns(self) -> list[str]:
        return [f"score_{k + 1}" for k in range(len(self))]

    def _bare(self) -> Self:
        return attrs.evolve(self, fit=self.fit._bare())

    def __len__(self) -> int:
        return len(self.eigenvalues)

    def __repr__(self) -> str:
        shares = ", ".join(f"{share:.1%}" for share in self.explained[:8])
        shares += ", ..." if len(self) > 8 else ""
        return f"Components: {len(self)}, explaining {shares} of the variance"


def how_many(shares: Array, n_components: int | None, explained: float | None) -> int:
    """The number of components that was asked for, given each one's share of the variance."""
    if n_components is not None and explained is not None:
        raise ValueError("Give n_components or explained, not both.")
    if not len(shares):
        raise ValueError("The fitted covariance is zero, so it has 0 components: all is noise.")
    if n_components is None:
        explained = 0.95 if explained is None else explained
        if not (isinstance(explained, Real) and 0 < explained <= 1):
            raise ValueError(f"explained must be a share in (0, 1], not {explained!r}.")
        return min(int(np.searchsorted(shares.cumsum(), explained - 1e-12)) + 1, len(shares))
    if isinstance(n_components, bool) or not isinstance(n_components, Integral) or n_components < 1:
        raise ValueError(
            f"n_components must be a whole number of at least 1, not {n_components!r}. For a "
            "share of the variance, use `explained`."
        )
    if n_components > len(shares):
        raise ValueError(
            f"{n_components} components were asked for, but the fitted covariance has only "
            f"{len(shares)}."
        )
    return int(n_components)
