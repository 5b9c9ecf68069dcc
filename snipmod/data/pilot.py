"""The pilot: a local linear smoother of the raw products, good on the band only."""

import attrs
import numpy as np

from snipmod.arrays import Array
from snipmod.data.bins import Bins, bin_pairs
from snipmod.data.sample import Sample

_BANDWIDTHS = np.geomspace(0.02, 0.3, 8)
_DAMPING = 1e-3


@attrs.frozen(eq=False)
class Pilot:
    """A smooth of the raw products on a grid.

    Attributes
    ----------
    nodes : ndarray of shape (g,)
    values : ndarray of shape (g, g)
    band : ndarray of shape (g, g)
        True where the nodes are no farther apart than some subject's first and last visits.
    bandwidth : float
    """

    nodes: Array
    values: Array
    band: Array
    bandwidth: float


def pilot(residuals: Sample, bandwidth: float | None = None) -> Pilot:
    """Smooth the products, by default at the bandwidth that predicts held-out ones best."""

    def smooth() -> Pilot:
        bins = bin_pairs(residuals)
        whole = bins.rule()
        best = bandwidth or min(_BANDWIDTHS, key=lambda h: bins.risk(held_out_pilots(bins, h)))
        values = local_linear(bins.nodes, whole.weights, whole.products, best)
        band = np.abs(bins.nodes[:, None] - bins.nodes) <= residuals.band + 1e-9
        return Pilot(bins.nodes, values, band, float(best))

    return residuals.remember(("pilot", bandwidth), smooth)


def held_out_pilots(bins: Bins, bandwidth: float) -> Array:
    """The pilot without each fold in turn, of shape (folds, g, g)."""
    counts, products = (sums.sum(axis=0) - sums for sums in (bins.counts, bins.products))
    return local_linear(bins.nodes, counts, products, bandwidth)


def kernel(u: Array) -> Array:
    """The Gaussian kernel, with tails that never underflow."""
    return np.exp(-u * u / 2) + 1e-9 / (1 + u * u) ** 2


def local_linear(nodes: Array, counts: Array, products: Array, bandwidth: float) -> Array:
    """Fit a plane around each pair of nodes, to symmetric binned sums of shape (..., g, g).

    The kernel is Gaussian with standard deviation `bandwidth`. Its tails are lifted a little, and
    the slopes damped a little, so that far from any pair the answer is an average and not noise.
    """
    u = (nodes - nodes[:, None]) / bandwidth
    K0 = kernel(u)
    K1, K2 = K0 * u, K0 * u * u
    W0, S0 = counts @ K0.T, products @ K0.T
    share = 1 / (K0 @ W0 + 1e-300)
    level, s = K0 @ S0 * share, K1 @ W0 * share
    ss = K2 @ W0 * share - (1 - _DAMPING) * s * s + _DAMPING
    sy = K1 @ S0 * share - s * level
    # By symmetry, whatever concerns t is the transpose of the same in s.
    st = K1 @ counts @ K1.T * share - s * s.swapaxes(-1, -2)
    tt = ss.swapaxes(-1, -2)
    half = s * (tt * sy - st * sy.swapaxes(-1, -2)) / (ss * tt - st * st)
    return level - half - half.swapaxes(-1, -2)
