"""The range of covariances that the data cannot rule out."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.symmetric import packed_length, unpack
from snipmod._runtime import limits
from snipmod._runtime.threads import single_threaded
from snipmod._runtime.validators import check_level
from snipmod.exceptions import SnipmodWarning, warn
from snipmod.model.estimate import MeanEstimate
from snipmod.model.surfaces import LowRank, Sum, Surface
from snipmod.results.bands import band
from snipmod.results.record import Record
from snipmod.results.tidy import as_times
from snipmod.results.tiles import fill_pairs
from snipmod.uncertainty import langevin
from snipmod.uncertainty.draws import Draw, Draws
from snipmod.uncertainty.evidence import Evidence, rough_terms

# Off the band the prior never washes out, so the limits hold for every prior whose odds between
# any two surfaces are within this factor of ours.
_DOUBT = 2.0


@attrs.frozen(eq=False, repr=False)
class RecordWithEvidence(Record):
    """A record with what its data say of the covariance, which outlasts them in a saved file."""

    _saved_evidence: Evidence | None = None

    @cached_property
    def evidence(self) -> Evidence:
        """What the data say about the covariance on the band. It is saved with the fit."""
        return Evidence.of(self) if self._saved_evidence is None else self._saved_evidence

    @cached_property
    def _draws(self) -> Draws:
        with single_threaded():
            found = _surfaces(self.evidence, self.estimate.mean)
        return Draws(self, "bounds", found, (len(found),))

    def covariance_bounds(self, s: Any, t: Any = None, level: float = 0.9) -> tuple[Array, Array]:
        """Pointwise limits on the covariance of the curves, on the band and off it.

        They are quantiles of a posterior over positive semidefinite surfaces, stretched where
        needed to hold the fit's own estimate. The first call on a fit draws the surfaces; later
        ones reuse them.

        Parameters
        ----------
        s, t : array_like
            Times in the user's terms. Without `t`, the square at `s`.
        level : float

        Returns
        -------
        lower, upper : ndarray of shape (len(s), len(t))

        Warns
        -----
        SnipmodWarning
            If the data have clusters, which the limits do not allow for.

        Examples
        --------
        >>> import snipmod as sm
        >>> fit = sm.Estimator(sm.Legendre(3)).fit(sm.datasets.load_wages())
        >>> lower, upper = fit.covariance_bounds([30], [32, 55])
        >>> near, far = (upper - lower)[0]
        >>> bool(far > near)
        True
        """
        check_level(level)
        lengths = limits.size_of(s), limits.size_of(s if t is None else t)
        lower, upper = ends = limits.allocate("The bounds", 2, *lengths)
        estimate = self.covariance(s, t)
        s, t = as_times(self.units, s), as_times(self.units, s if t is None else t)
        draws, wider = self._draws, 1 - 2 * _tail(level)
        if self.evidence.clustered:
            warn(
                "The covariance bounds treat the subjects as independent, but these are in "
                "clusters, so the bounds may be too narrow. fit.bootstrap() resamples whole "
                "clusters.",
                SnipmodWarning,
            )

        def central(s: Array, t: Array) -> Array:
            return np.dstack(band(draws.covariance(s, t), wider))

        with single_threaded():
            other = None if np.array_equal(s, t) else t
            fill_pairs(np.moveaxis(ends, 0, -1), central, s, other, cost=len(draws))
        return np.minimum(lower, estimate, out=lower), np.maximum(upper, estimate, out=upper)


def _tail(level: float) -> float:
    """A posterior probability that stays within (1 - level) / 2 if its odds grow by `_DOUBT`."""
    allowed = (1 - level) / 2
    return allowed / (allowed + _DOUBT * (1 - allowed))


def _surfaces(evidence: Evidence, mean: MeanEstimate) -> tuple[Draw, ...]:
    """The draws of the Langevin chains, in the standardised units of the fit."""
    x, basis = evidence.spread**2 * langevin.draw(evidence), evidence.basis
    d, rough = packed_length(basis.size), [_Rough(row[None]) for row in evidence.rough]
    return tuple(
        Draw(
            mean.curve,
            Sum((LowRank(basis, C), *rough), (1.0, *amplitudes)),
            noise,
            effects=mean.effects,
        )
        for C, (*amplitudes, noise) in zip(unpack(x[:, :d]), x[:, d:].tolist(), strict=True)
    )


@attrs.frozen(eq=False)
class _Rough(Surface):
    """One of the evidence's rough terms."""

    row: Array

    def at(self, s: Array, t: Array) -> Array:
        s, t = np.broadcast_arrays(s, t)
        return rough_terms(self.row, s[..., None], t[..., None])[0, ..., 0, 0]
