"""Dropout at random: whether a subject is seen again depends on the values seen so far.

Those who remain are then a selected lot, and their residuals from the true mean do not average to
zero. Their innovations, the errors of predicting each visit from the earlier ones, still do.
"""

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.results.checks.excerpt import Excerpt, changes, in_order

# Selection that can bend a mean is far stronger than this many standard errors.
_BEYOND_CHANCE = 4.0

ADVICE = (
    "Whether a subject is seen again depends on their values, which biases a mean that ignores the "
    "covariance, such as a PenalizedMean. Use snipmod.fit, or give the estimator "
    "mean=snipmod.GLSMean() and loss=snipmod.Gaussian(). If that was the mean, take logarithms of "
    "skewed values, or look for cohort effects with fit.check(data)."
)


def is_selective(visits: Excerpt) -> bool:
    """Whether a visit's residual, or its change, foretells whether and how soon another follows.

    The visits have their replicates averaged. They are compared in twos that are neighbours in
    time, so an error of the mean cancels.
    """
    first = changes(visits.subjects)
    waits = np.where(np.roll(first, -1), np.inf, np.roll(visits.times, -1) - visits.times).round(9)
    steps = np.diff(visits.residuals, prepend=0)
    for rows, signal in (np.arange(len(visits)), visits.residuals), (np.flatnonzero(~first), steps):
        rows = rows[in_order(visits.times[rows].round(9))]
        one, other = rows[:-1], rows[1:]
        concordant = _order(signal[one], signal[other]) * _order(waits[one], waits[other])
        # Each comparison counts toward the variance for both of its clusters.
        totals = np.bincount(visits.clusters[np.r_[one, other]], np.tile(concordant, 2))
        error = np.sqrt(max(np.sum(totals**2) / 2, np.sum(concordant**2)))
        if abs(concordant.sum()) > _BEYOND_CHANCE * error:
            return True
    return False


def _order(a: Array, b: Array) -> Array:
    return 1.0 * (a > b) - (a < b)
