"""A mean that leaves a pattern in time.

Residuals of different subjects, or clusters, are independent. So the product of two at nearly the
same time has the squared error of the mean there as its expectation, whatever their law.
"""

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.model.estimate import Estimate
from snipmod.results.checks import dropout
from snipmod.results.checks.excerpt import Excerpt, in_order
from snipmod.results.checks.findings import Finding, Terms

# Each residual is multiplied by this many that follow it in time.
_NEIGHBOURS = 8
# The sum of the products must be this many standard errors above zero.
_BEYOND_CHANCE = 6.0
# To matter, the pattern must be this share of what it is part of, and this of the whole variance.
_SHARE, _LEAST = 0.2, 0.003

ADVICE = (
    "It distorts the covariance and the noise variance. The mean of snipmod.fit, "
    "which is snipmod.GLSMean(), adapts locally. If that was the mean, "
    "transform time so that it changes less abruptly, or give a known mean."
)

_PART_OF = {
    1: "the variance around it",
    2: "the changes from visit to visit",
    3: "what passes for noise",
}


def mean_misfit(excerpt: Excerpt, terms: Terms, estimate: Estimate) -> Finding | None:
    """A pattern that subjects share, in their residuals or in the contrasts of those.

    Under selective dropout the residuals from a right mean share one, so innovations are read.
    """
    visits = excerpt.fair.averaged()
    if not dropout.is_selective(visits):
        return _shared_pattern(visits, terms, _PART_OF, ADVICE)
    try:
        visits = visits.whitened(estimate.predictive or estimate.surface, estimate.noise)
    except np.linalg.LinAlgError:  # a rival's surface need not be a covariance
        return None
    return _shared_pattern(visits, terms, {1: "what earlier visits do not predict"}, dropout.ADVICE)


def _shared_pattern(
    visits: Excerpt, terms: Terms, wholes: dict[int, str], advice: str
) -> Finding | None:
    """The first that shows in contrasts of these widths, whose variances are the `wholes`."""
    variance = np.mean(visits.residuals**2)
    for width, whole in wholes.items():
        contrasts = visits.contrasts(width)
        order = in_order(contrasts.times)
        r, clusters = contrasts.residuals[order], visits.clusters[contrasts.rows[order, 0]]
        if len(r) <= 2 * _NEIGHBOURS:
            break
        following = np.arange(len(r) - _NEIGHBOURS) + np.arange(1, _NEIGHBOURS + 1)[:, None]
        own, other = clusters[:-_NEIGHBOURS], clusters[following]
        products = r[:-_NEIGHBOURS] * r[following] * (own != other)
        pattern, total = products.sum() / max(np.sum(own != other), 1), np.mean(r**2)
        matters = pattern > max(_SHARE * total, _LEAST * variance)
        if matters and products.sum() > _BEYOND_CHANCE * _standard_error(products, own, other):
            worst = contrasts.times[order][_peak(products)]
            statement = (
                f"a pattern in time that the mean misses, most of all near {terms.names.time} "
                f"{terms.about(worst)}, which makes up {min(pattern / total, 1):.0%} of {whole}"
            )
            return Finding("mean misfit", statement, advice)
    return None


def _standard_error(products: Array, own: Array, other: Array) -> float:
    """That of the sum of the products: those of one pair of clusters are correlated, no others."""
    pairs = np.minimum(own, other) * (other.max() + own.max() + 1) + np.maximum(own, other)
    sums = np.bincount(np.unique(pairs.ravel(), return_inverse=True)[1], products.ravel())
    return float(np.linalg.norm(sums))


def _peak(products: Array) -> int:
    """The rank in time around which the products are largest."""
    width = max(products.shape[1] // 50, 1)
    smooth = np.convolve(products.sum(axis=0), np.ones(width), "same")
    return int(smooth.argmax()) + _NEIGHBOURS // 2
