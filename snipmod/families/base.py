"""What a family is, and how families intersect."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._runtime import validators
from snipmod.data.axis import TimeAxis, interval_of
from snipmod.data.sample import Sample
from snipmod.data.units import Units
from snipmod.families.bounds import JUDGED, Bound, Probe, checked_bounds, least_slack
from snipmod.families.correlations import Correlation
from snipmod.model.surfaces import GivenSurface, Surface, combine

_DEFINITE = "positive semidefinite"


class Family:
    """A set of positive semidefinite surfaces. To write one, implement `bounds`.

    Families intersect with `&`.

    Examples
    --------
    >>> @attrs.frozen
    ... class NonNegative(Family):
    ...     def bounds(self, surface, s, t):
    ...         return [Bound("non-negative", -surface(s, t), 0)]
    >>> NonNegative().contains(lambda s, t: np.cos(3 * np.subtract.outer(s, t)))
    False

    A bound may be nonlinear, as a least correlation is. If it binds, the optimum is a local one.

    >>> @attrs.frozen
    ... class Correlated(Family):
    ...     least: float
    ...     def bounds(self, surface, s, t):
    ...         correlation = surface(s, t) / np.sqrt(surface(s, s) * surface(t, t))
    ...         return [Bound("correlation", -correlation, -self.least)]
    >>> import snipmod as sm
    >>> fit = sm.Estimator(sm.Legendre(3), family=Correlated(0.8)).fit(sm.datasets.load_wages())
    >>> print(fit.correlation(fit.grid()).min().round(3), fit.certificate)
    0.8 local optimum (...)
    """

    def bounds(self, surface: Probe, s: Array, t: Array) -> Sequence[Bound]:
        """The conditions at the points (s, t), on the unit square and in standardised values.

        `surface(s, t)` gives the values there, and `surface(s, t, ds=1)` a partial derivative. `s`
        is a column and `t` a row of unevenly spaced times. An integral may use times of its own.
        """
        return ()

    def standardize(self, units: Units) -> "Family":
        """The same family, with any fields that are in the user's units converted."""
        return self

    def adapt(self, residuals: Sample) -> "Family":
        """The standardised family to use for these data. One that depends on them overrides it."""
        return self.standardize(residuals.units)

    @property
    def max_rank(self) -> int | None:
        """The largest rank allowed, if there is one."""
        return None

    @property
    def form(self) -> Correlation | None:
        """rho, if the surfaces are sd(s) sd(t) rho(s, t), with log sd in the span of the basis."""
        return None

    def kernels(self) -> tuple[Surface, ...]:
        """Fixed covariances, of which non-negative multiples may be added to the expansion."""
        return ()

    @property
    def imitates_noise(self) -> bool:
        """Whether the family is so rich that, seen at a few times, it contains pure noise."""
        return bool(self.kernels()) or (self.form is not None and self.form.imitates_noise)

    def measure(self, surface: Surface) -> dict[str, float]:
        """The margin of each condition, for a standardised family and surface."""
        margins = least_slack(checked_bounds(self, Probe(surface.at), JUDGED))
        if self.max_rank is not None:
            eigenvalues = _spectrum(surface)
            margins["rank"] = -float(np.abs(eigenvalues[self.max_rank :]).max(initial=0))
        return margins

    def margins(self, surface: Any, domain: Any = None) -> dict[str, float]:
        """The room that a surface leaves under each condition, as a share of the limit.

        A margin is negative where the condition fails. Conditions on the rank or the form have no
        interior, so theirs is at best zero. Definiteness (the least eigenvalue over the largest) is
        listed only if it fails or is the only condition. Everything is checked on a grid.

        Parameters
        ----------
        surface : Fit or callable
            A function covariance(s, t) returns the matrix of all pairs, in the user's units.
        domain : pair of times, optional
            The domain of a function; by default (0, 1).
        """
        standard, units = _standardized(surface, domain)
        margins = self.standardize(units).measure(standard)
        least = float(_spectrum(standard)[-1])
        return margins if margins and least > -1e-8 else {_DEFINITE: least} | margins

    def margin(self, surface: Any, domain: Any = None) -> float:
        """The least of the `margins`."""
        return min(self.margins(surface, domain).values())

    def contains(self, surface: Any, domain: Any = None, tolerance: float = 1e-6) -> bool:
        """Whether no margin is below `-tolerance`."""
        return self.margin(surface, domain) >= -tolerance

    def __and__(self, other: "Family") -> "Intersection":
        if not isinstance(other, Family):
            return NotImplemented
        return Intersection((*self._members(), *other._members()))

    def _members(self) -> tuple["Family", ...]:
        return (self,)


@attrs.frozen(repr=False)
class Intersection(Family):
    """Families joined by `&`. A search reaches them as "family.members.0.sup" and so on."""

    members: tuple[Family, ...] = attrs.field(
        validator=attrs.validators.deep_iterable(validators.instance(Family))
    )

    def __attrs_post_init__(self) -> None:
        for first in self.members:
            for second in self.members:
                if first is not second and (reason := _clash(first, second)):
                    raise ValueError(f"{first!r} and {second!r} do not intersect: {reason}.")

    def bounds(self, surface: Probe, s: Array, t: Array) -> Sequence[Bound]:
        """Those of every member."""
        return [bound for member in self.members for bound in member.bounds(surface, s, t)]

    def standardize(self, units: Units) -> Family:
        """Convert every member."""
        return attrs.evolve(self, members=tuple(m.standardize(units) for m in self.members))

    def adapt(self, residuals: Sample) -> Family:
        """Adapt every member."""
        return attrs.evolve(self, members=tuple(m.adapt(residuals) for m in self.members))

    @property
    def max_rank(self) -> int | None:
        """The least that a member allows."""
        return min((m.max_rank for m in self.members if m.max_rank is not None), default=None)

    @property
    def form(self) -> Correlation | None:
        """That of the member that has one."""
        return next((m.form for m in self.members if m.form is not None), None)

    def kernels(self) -> tuple[Surface, ...]:
        """Those of the member that has them."""
        return tuple(kernel for member in self.members for kernel in member.kernels())

    def measure(self, surface: Surface) -> dict[str, float]:
        """The margins under every member."""
        margins = super().measure(surface)
        for member in self.members:
            for name, margin in member.measure(surface).items():
                margins[name] = min(margin, margins.get(name, np.inf))
        return margins

    def _members(self) -> tuple[Family, ...]:
        return self.members

    def __repr__(self) -> str:
        return " & ".join(map(repr, self.members))


def _clash(first: Family, second: Family) -> str | None:
    if first.form is not None and (second.form is not None or second.kernels()):
        return "each prescribes the form of the surface"
    if first.kernels() and second.kernels():
        return "each brings its own rough part"
    if (first.form is not None or first.kernels()) and second.max_rank is not None:
        return "the surfaces of the first have infinite rank"
    return None


def _spectrum(surface: Surface) -> Array:
    """The eigenvalues on a grid, in decreasing order, relative to the largest in size."""
    K = surface.matrix(np.linspace(0, 1, 129))
    if np.abs(K - K.T).max() > 1e-8 * np.abs(K).max():
        raise ValueError("The surface is not symmetric, so it is no covariance.")
    eigenvalues = np.linalg.eigvalsh(K)[::-1]
    return eigenvalues / (np.abs(eigenvalues).max() or 1.0)


def _standardized(surface: Any, domain: Any) -> tuple[Surface, Units]:
    """The surface on the unit square, relative to the residual variance or else to its own."""
    if hasattr(surface, "units"):
        if domain is not None:
            raise ValueError("A fit has its own domain. Leave `domain` out.")
        units = attrs.evolve(surface.units, scale=surface.units.scale * surface.estimate.spread)
        return combine([surface.estimate.surface], [surface.estimate.spread**-2]), units
    if not callable(surface):
        raise TypeError(f"Give a fit or a function covariance(s, t), not {type(surface).__name__}.")
    domain = (0.0, 1.0) if domain is None else domain
    axis = TimeAxis.of(domain)
    low, high = interval_of(domain, np.empty(0), axis)
    if not 0 < high - low < np.inf:
        raise ValueError(f"The domain {domain!r} is reversed, empty or infinite. Give (low, high).")
    units, t = Units(low, high, axis=axis), np.linspace(0.005, 0.995, 100)
    variance = float(np.abs(GivenSurface(surface, units).at(t, t)).mean())
    units = attrs.evolve(units, scale=np.sqrt(variance) or 1.0)
    return GivenSurface(surface, units), units
