"""The noise variance where no two visits are close, as between the waves of a cohort study.

Noise is what is left of the difference between two visits as their times meet. If they never come
close, a flexible covariance can take the noise for roughness and fit just as well. A simple one
cannot: its shape at the lags that were seen fixes its shape at those that were not. So a few simple
covariances, from straight lines to rough paths, are weighed by how well they fit. What they say of
the noise becomes the prior of the flexible model.
"""

import math
import re
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import NamedTuple

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.bases.base import Basis
from snipmod.bases.cosine import Cosine
from snipmod.bases.legendre import Legendre
from snipmod.bases.orthonormal import orthonormalize
from snipmod.data.sample import Sample, resolution
from snipmod.data.shared import shared
from snipmod.families.analytic import Analytic
from snipmod.families.base import Family
from snipmod.families.correlations import Correlation, Matern, Pullback
from snipmod.families.semiparametric import Semiparametric
from snipmod.fitting.expansion import fit_expansion
from snipmod.fitting.parametric import fit_scaled
from snipmod.fitting.scoring import Near, staged
from snipmod.losses.base import Loss, NoisePrior
from snipmod.losses.gaussian import Gaussian
from snipmod.model import anchors
from snipmod.model.estimate import Estimate
from snipmod.model.surfaces import Surface
from snipmod.penalties.base import Penalty
from snipmod.penalties.prior import Prior
from snipmod.penalties.ridge import Ridge
from snipmod.penalties.tension import Tension

# Visits this share of the domain apart no longer show the briefest shapes of the rough families.
_COARSE = 0.0173
# The guess counts as so many observations of pure noise.
_WEIGHT = 400
# A prior that is flat in the noise variance. At its mode the noise is about its posterior mean,
# which unlike the most likely value is not zero unless the data rule out more.
_FLAT = NoisePrior(count=-2.0)
# Its opposite, which finds how little noise the data allow.
_DOWNWARD = NoisePrior(count=2.0)
# A model with at least this share of the best one's weight is plausible.
_PLAUSIBLE = 0.1
_HEADING = "noise or curves"


class NoiseGuess(NamedTuple):
    """The noise variance by simple models, and the least and the most that plausible ones give."""

    noise: float
    least: float
    most: float

    @property
    def prior(self) -> NoisePrior:
        """Imaginary observations of that much noise."""
        return NoisePrior(_WEIGHT, _WEIGHT * self.noise)

    def notes(self, scale: float) -> dict[str, str]:
        """A line for the summary, if it matters which model is right. Residuals have this unit."""
        if self.most < max(1.7 * self.least, self.least + 0.005):
            return {}
        return _notes(scale**2 * self.least, scale**2 * self.most)


def holding(notes: dict[str, str], noise: float) -> dict[str, str]:
    """The line on the noise among these notes, if any, with its range widened to hold a fit's.

    The simple models are only a prior, and a fit may be scaled or averaged after it was solved.
    """
    if not (found := re.search(r"from (\S+) to (\S+)", notes.get(_HEADING, ""))):
        return {}
    least, most = map(float, found.groups())
    down, up = (Context(2, way).create_decimal(noise) for way in (ROUND_FLOOR, ROUND_CEILING))
    return _notes(min(least, float(down)), max(most, float(up)))


def _notes(least: float, most: float) -> dict[str, str]:
    return {
        _HEADING: (
            "visits are so far apart that the data cannot tell noise from quick changes in the "
            f"curves: noise variances from {least:.2g} to {most:.2g} fit about as well.\n"
            "Trust the intervals for new values more than those for the curves"
        )
    }


@attrs.frozen
class _Levelled(Correlation):
    """A share of the variance that never fades, and the rest with the `fading` correlation."""

    fading: Correlation

    @property
    def start(self) -> tuple[float, ...]:
        return (*self.fading.start, 0.5)

    @property
    def limits(self) -> tuple[tuple[float, float], ...]:
        return (*self.fading.limits, (0.01, 1e4))

    def evaluate(self, s: Array, t: Array, parameters: Array) -> Array:
        return self.differentiate(s, t, parameters)[0]

    def differentiate(self, s: Array, t: Array, parameters: Array) -> tuple[Array, Pullback]:
        rho, inner = self.fading.differentiate(s, t, parameters[:-1])
        rest = 1 / (1 + parameters[-1])

        def pullback(weights: Array) -> Array:
            return np.append(rest * inner(weights), rest**2 * np.vdot(weights, 1 - rho))

        return 1 - rest * (1 - rho), pullback


@attrs.frozen(eq=False)
class _RandomWalk(Surface):
    def at(self, s: Array, t: Array) -> Array:
        return np.minimum(s, t)


@attrs.frozen
class _Wandering(Family):
    """The surfaces of the basis, plus a random walk."""

    def kernels(self) -> tuple[Surface, ...]:
        return (_RandomWalk(),)


_MODELS: tuple[tuple[Basis, Family], ...] = (
    (Legendre(2), Analytic()),
    (Legendre(3), Analytic()),
    (Legendre(2), _Wandering()),
    (Cosine(3), Semiparametric(_Levelled(Matern(0.5)))),
    (Cosine(3), Semiparametric(_Levelled(Matern(math.inf)))),
)
_SIZES = 5, 7, 9


def guess_noise(
    residuals: Sample, family: Family, penalty: Penalty | None, loss: Loss
) -> NoiseGuess | None:
    """What simple models make of the noise, if these parts need to be told.

    They do if the loss takes a prior, no visits are close, and the surface can imitate noise: it is
    rough, or the penalty gives every function some variance.
    """
    rich = family.imitates_noise or (penalty is not None and penalty.needs_full_rank)
    if loss.noise_prior is None or not rich or resolution(residuals) < _COARSE:
        return None
    return _weigh(anchors.thinned(residuals))


@shared
def _weigh(residuals: Sample) -> NoiseGuess:
    """Average the models' noise variances by Akaike's weights."""
    models = list(_MODELS)
    fits = [_fit(residuals, *model, _FLAT) for model in models]
    # Detail that no model has would be taken for noise, so the degree rises while that pays.
    for size in _SIZES:
        models.append((Legendre(size), Analytic()))
        fits.append(_fit(residuals, *models[-1], _FLAT))
        if fits[-1][1] > min(cost for _, cost in fits):
            break
    noises, costs = np.transpose(fits)
    odds = np.exp((costs.min() - costs) / 2)
    basis, family = models[costs.argmin()]
    lowest, _ = _fit(residuals, basis, family, _DOWNWARD)
    plausible = np.append(noises[odds > _PLAUSIBLE], lowest)
    return NoiseGuess(float(odds @ noises / odds.sum()), plausible.min(), plausible.max())


def _fit(residuals: Sample, basis: Basis, family: Family, prior: NoisePrior) -> tuple[float, float]:
    """The noise variance and Akaike's criterion."""
    loss = Gaussian(robust=True).believing(prior.scaled_to(residuals))
    functions = orthonormalize(basis)

    def solve(sample: Sample, near: Near | None, enough: float | None) -> Estimate:
        if family.form is not None:
            level_sd = Prior(Ridge(5.0) + Tension(3.0)).adapt(residuals)
            return fit_scaled(
                sample, functions, level_sd, family, family.form, loss, None, near, enough
            )
        # With no penalty the last steps crawl, and change Akaike's criterion by next to nothing.
        enough = enough or 0.02 / len(sample)
        return fit_expansion(sample, functions, None, family, loss, None, None, near, enough)

    fit = staged(residuals, loss, solve)
    parameters = 0 if fit.start is None else len(fit.start)
    return fit.noise, loss.score(residuals, fit.surface, fit.noise) + 2 * parameters
