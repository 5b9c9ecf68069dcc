"""The noise variance, for losses that leave it out."""

import numpy as np

from snipmod.data.bins import bin_pairs
from snipmod.data.sample import Sample
from snipmod.model import NOISE_FLOOR
from snipmod.surfaces import Surface


def noise_from_differences(residuals: Sample, surface: Surface) -> float:
    """The part of (y_j - y_l)^2 / 2 that the surface does not explain, averaged over pairs.

    Each pair is weighted by the inverse square of its expected value, so close pairs count most
    and errors in the surface matter least. No threshold for closeness is needed.
    """
    bins = bin_pairs(residuals)
    counts, halves = bins.counts.sum(axis=0), (bins.squares - bins.products).sum(axis=0)
    if not counts.any():
        return 1.0
    K = surface.matrix(bins.nodes)
    variogram = np.maximum((K.diagonal() + K.diagonal()[:, None]) / 2 - K, 0)
    # Binning moves each time by up to a cell, which adds a third of one cell's variogram.
    step = np.pad(variogram.diagonal(1), 1, mode="edge")
    blur = (step[1:] + step[:-1]) / 12
    excess = halves - counts * (variogram - blur - blur[:, None])
    noise = total = max(halves.sum() / counts.sum(), NOISE_FLOOR)
    for _ in range(4):
        weights = (np.maximum(noise, 0.01 * total) + variogram) ** -2.0
        noise = np.vdot(weights, excess) / np.vdot(weights, counts)
    # An estimate within its own standard error of zero would make predictions interpolate.
    error = np.vdot(weights, counts / 4) ** -0.5
    return float(max(noise, error, NOISE_FLOOR))
