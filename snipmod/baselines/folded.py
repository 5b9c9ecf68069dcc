"""The pilot with each fold left out, for tuning what is built on it."""

from collections.abc import Iterable

import attrs
import numpy as np

from snipmod.arrays import Array
from snipmod.data.bins import GRID, Bins, bin_pairs
from snipmod.data.pilot import Pilot, held_out_pilots, pilot
from snipmod.data.sample import Sample

FOLDS = 5


def smooth(residuals: Sample, bandwidth: float | None) -> Pilot:
    """The pilot at a given bandwidth, or at the cross-validated one."""
    if bandwidth is None:
        residuals.cuts(FOLDS)  # refuses data from which no subject can be held out
    return pilot(residuals, bandwidth)


def reach(residuals: Sample, share: float) -> int:
    """How many cells of the grid from the diagonal a share of the band covers; at least one."""
    return max(1, int(share * residuals.band * (GRID - 1) + 1e-6))


def band_mask(size: int, cells: int) -> Array:
    """True within `cells` of the diagonal, of shape (size, size)."""
    return np.abs(np.arange(size)[:, None] - np.arange(size)) <= cells


@attrs.frozen(eq=False)
class Folds:
    """The binned products of five folds of subjects."""

    bins: Bins

    @classmethod
    def of(cls, residuals: Sample) -> "Folds":
        """Bin the pairs, or refuse data from which no subject can be held out."""
        residuals.cuts(FOLDS)
        return cls(bin_pairs(residuals, count=FOLDS))

    def pilots(self, bandwidth: float) -> Array:
        """The pilot without each fold in turn, of shape (folds, g, g)."""
        return held_out_pilots(self.bins, bandwidth)

    def best(self, candidates: Iterable[Array]) -> int:
        """The position of the candidate that predicts the products of held-out subjects best.

        Each candidate holds the surfaces fitted without each fold, of shape (folds, g, g).
        """
        risks = np.array([self.bins.risk(surfaces) for surfaces in candidates])
        # Among candidates that tie but for rounding, the first wins in any units.
        return int(np.argmax(risks <= risks.min() + 1e-7 * self.bins.counts.sum()))
