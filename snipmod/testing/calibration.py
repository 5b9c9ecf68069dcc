"""Simulation-based calibration (Talts and others, 2018): a test of the density and the sampler."""

from itertools import islice
from typing import Any

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.sample import Sample
from snipmod.data.snippets import Snippets
from snipmod.fitted import Fit
from snipmod.losses.likelihood import Normal
from snipmod.means.gls import with_prior
from snipmod.uncertainty.density import Density
from snipmod.uncertainty.draws import Draws
from snipmod.uncertainty.sampler import Sampler


def calibration_ranks(
    fit: Fit, data: Snippets, t: Any, trials: int, draws: int, seed: int = 0
) -> Array:
    """Where truths from a fit's prior rank among the posterior draws that their data give.

    The prior is held as it is for this fit, units and all. Each row has the ranks, on [0, 1], of
    the noise variance, the covariance at pairs of `t` and, unless it is known, the mean at `t`.
    They are uniform if all is right.
    """
    rng, truths = np.random.default_rng(seed), fit.prior(5 * trials, seed=seed)[::5]
    estimate = attrs.evolve(fit.estimate, mean=with_prior(fit.estimate, Sample.of(data)))
    (hypothesis,) = fit.procedure.hypotheses(Sample.of(data), fit.estimate)
    # The simulated subjects are Gaussian, whatever those of the fit were.
    hypothesis = hypothesis._replace(likelihood=Normal())

    def watched(found: Draws) -> Array:
        pairs = found.covariance(t)[:, *np.triu_indices(len(t))]
        means = [] if fit.estimate.mean.known else [found.mean(t)]
        return np.column_stack([found.noise_variance, pairs, *means])

    ranks = []
    for k, truth in enumerate(watched(truths)):
        sample = Sample.of(truths.simulate(data, rng, draw=k), fit.units)
        density = Density(hypothesis, estimate, sample, True)
        chain = Sampler.tuned(density, rng).stream(rng)
        found = tuple(density.draw(z, rng) for z, _ in islice(chain, draws))
        below = (watched(attrs.evolve(truths, draws=found)) < truth).sum(axis=0)
        ranks.append((below + rng.random(len(truth))) / (draws + 1))
    return np.array(ranks)
