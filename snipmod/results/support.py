"""Where on the square the data lie."""

from typing import Self

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.moments import bin_pairs
from snipmod.data.sample import Sample

# Beyond the visits of any subject, a point counts as observed within this share of the domain.
_REACH = 0.08


@attrs.frozen(eq=False)
class Support:
    """The design of the data that a fit was made from.

    Attributes
    ----------
    subjects, observations, single_visits, dropped : int
    band : float
        The longest span of a subject's times, as a share of the domain.
    pairs : ndarray of shape (g, g)
        The number of pairs of visits near each node of an even grid on the square.
    """

    subjects: int
    observations: int
    single_visits: int
    dropped: int
    band: float
    pairs: Array

    @classmethod
    def of(cls, sample: Sample, residuals: Sample) -> Self:
        """Describe a sample. Its `residuals` have usually been binned already."""
        pairs = bin_pairs(residuals).counts.sum(axis=0)
        counts = len(sample), sample.observations, sample.visits[1], sample.dropped
        return cls(*counts, sample.band, pairs)

    def observed(self, s: Array, t: Array) -> Array:
        """Whether each pair of unit times, (len(s), len(t)), is observed and not extrapolated.

        It is if it lies on the band, and between two visits of some subject or nearly so. Between
        waves, a surface is only interpolated.
        """
        nodes, width = np.linspace(0, 1, len(self.pairs)), self._width()
        on_band = np.abs(nodes[:, None] - nodes) <= width + 2 * nodes[1]  # binning adds two steps
        # A pair (a, b) spans those (s, t) with a <= s <= t <= b.
        spanning = np.triu(self.pairs * on_band).cumsum(axis=0)[:, ::-1].cumsum(axis=1)[:, ::-1]
        spanned = np.triu(spanning) + np.triu(spanning).T
        near_s, near_t = (np.abs(u[:, None] - nodes) <= _REACH for u in (s, t))
        return (np.abs(s[:, None] - t) <= width) & (near_s @ spanned @ near_t.T > 0)

    @property
    def closest(self) -> float:
        """About the least lag between two visits of a subject, as a share of the domain."""
        return int(np.argmax(self._by_lag() > 0)) / (len(self.pairs) - 1)

    def _by_lag(self) -> Array:
        return np.cumsum([np.trace(self.pairs, lag) for lag in range(len(self.pairs))])

    def _width(self) -> float:
        """The band, less any reach that only one pair in a thousand has, and few subjects."""
        grid, by_lag = len(self.pairs), self._by_lag()
        rare = min(by_lag[-1] / 1000, (self.subjects - self.single_visits) / 2)
        most = np.searchsorted(by_lag, by_lag[-1] - rare)
        return min(self.band + 1e-9, (most + 1.001) / (grid - 1))

    @property
    def extrapolated(self) -> float:
        """The share of the square that is not observed."""
        t = (np.arange(200) + 0.5) / 200
        return 1 - float(self.observed(t, t).mean())
