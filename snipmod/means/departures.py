"""A smooth mean plus a departure of its own at each wave, as of a survey year or a spectral line.

No smooth curve can follow such departures. With them, the mean is as good as the plain means.
"""

import numpy as np
from scipy.special import logsumexp, softmax

from snipmod._numerics.arrays import Array
from snipmod._numerics.symmetric import square_root
from snipmod.bases.natural_spline import NaturalSpline
from snipmod.bases.orthonormal import Mixed
from snipmod.means.adaptive import Candidate
from snipmod.means.effect_prior import evidence_on_grid, line
from snipmod.means.linear import Equations
from snipmod.model.curves import Expansion

# The variance of the departures, over the sampling variance of the best-measured one.
_SIGNAL_TO_NOISE = np.geomspace(0.3, 3e5, 19)


def with_departures(
    smooth: Candidate, equations: Equations, spline: NaturalSpline, shapes: Array
) -> Candidate:
    """Add them to the prior of a `smooth` mean, given the equations of the splines at the waves."""
    root = np.hstack([smooth.prior.evaluate(spline.knots), shapes])
    vague = np.hstack([root, line(spline).root(1)])
    variances, gains = evidence_on_grid(equations.integrated(vague), _SIGNAL_TO_NOISE)
    evidence = smooth.evidence + logsumexp(gains) - np.log(len(gains))
    departures = np.exp(softmax(gains) @ np.log(variances)) * np.eye(spline.size)

    mean, posterior = equations.posterior(np.hstack([vague, np.sqrt(departures)]))
    freedom = np.vdot(posterior, equations.gram @ posterior)
    prior = Mixed(spline, square_root(root @ root.T + departures))
    return Candidate(Expansion(spline, mean), float(evidence), float(freedom), prior)
