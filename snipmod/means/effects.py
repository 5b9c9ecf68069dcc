"""The effects of covariates, by generalised least squares, jointly with the mean.

Groups may be seen at different times, so the mean is a term of the same model. Any mean estimator
is then given the values less the effects. The sample is read only through its sums.
"""

from itertools import pairwise
from typing import NamedTuple, Self

import attrs
import numpy as np
from scipy.linalg import block_diag

from snipmod._numerics.arrays import Array
from snipmod.bases.natural_spline import NaturalSpline
from snipmod.data.coding import Amount, Factor
from snipmod.data.sample import Sample
from snipmod.data.shared import shared
from snipmod.means.effect_prior import Prior, choose_prior, is_pooled, line
from snipmod.means.inference import Term, with_inference
from snipmod.means.knots import spline_for, waves_of
from snipmod.means.linear import TREND, Design, Equations
from snipmod.means.weighted import Weighted
from snipmod.means.working import reml_factors, working_weights
from snipmod.model.anchors import Estimating, is_large, thinned
from snipmod.model.curves import Blend, Curve, Expansion
from snipmod.model.estimate import MeanEstimate
from snipmod.model.surfaces import Surface

# The knots of an effect for scattered visits, and the most waves that get a knot each.
_KNOTS, _WAVES = 25, 100
# With many covariates each gets fewer knots, so that all have about this many, but at least these.
_TOTAL, _FEWEST = 400, 6
# The most turns of effects and working covariance.
_TURNS = 4


@shared
def first_effects(
    sample: Sample, known: Curve | None, periodic: bool, working: Estimating | None
) -> MeanEstimate:
    """A mean with effects under a working covariance, for the covariance to be fitted around.

    A `working` estimator of the covariance, if there is one, has the last turn. Of many subjects,
    only that turn reads all.
    """
    few = thinned(sample)
    mean = MeanEstimate(known or np.zeros_like, "", known=known is not None, periodic=periodic)
    # An effect that is not yet taken off passes for covariance, so the two take turns.
    subjects = working_weights(few, mean)
    for _ in range(_TURNS):
        mean, before = _Model.of(subjects, mean).estimate(), subjects.noise
        subjects = working_weights(few, mean)
        if subjects.noise > 0.9 * before:
            break
    if working is not None:
        residuals, spread = mean.residuals(few)
        found = working.estimate(residuals).around(mean, spread)
        subjects = Weighted(few, found.surface, found.noise, mean.curve, mean.effects)
    if is_large(sample):  # the residuals of so many need no correction
        return _Model.of(attrs.evolve(subjects, sample=sample), mean).estimate()
    return _Model.of(subjects, mean).corrected()


def refined_effects(
    sample: Sample, mean: MeanEstimate, surface: Surface, noise: float
) -> MeanEstimate:
    """The same under this covariance, with standard errors and tests, from an earlier `mean`."""
    subjects = Weighted(sample, surface, noise, mean.curve, mean.effects)
    return _Model.of(subjects, attrs.evolve(mean, source=None), sweeps=2).inferred()


def fixed_effects(subjects: Weighted, spline: NaturalSpline) -> MeanEstimate:
    """The mean and the effects in these splines, unsmoothed, with standard errors and tests."""
    design, count = Design(spline, spline), 1 + len(_covariates(subjects.sample))
    free = Prior(np.eye(spline.size), np.empty((spline.size, 0)))
    mean = MeanEstimate(np.zeros_like, "")
    return _Model(subjects, design, subjects.equations(design), [free] * count, mean).inferred()


def _covariates(sample: Sample) -> list[Factor | Amount]:
    return [term for term in sample.units.coding.terms if term.width]


class _Model(NamedTuple):
    """The linear model, with a prior for the mean, unless that is known, and for each effect."""

    subjects: Weighted
    design: Design
    equations: Equations
    priors: list[Prior]
    earlier: MeanEstimate

    @classmethod
    def of(cls, subjects: Weighted, earlier: MeanEstimate, sweeps: int = 1) -> Self:
        """Choose the prior of each term in turn, with the others integrated out."""
        sample = subjects.sample
        most = max(_TOTAL // (sample.units.coding.width + 1), _FEWEST)
        spline = spline_for(sample, min(_KNOTS, most), min(_WAVES, most), earlier.periodic)
        if earlier.known:
            design = Design(None, spline, earlier.curve)
        else:
            design = Design(spline, spline, _detail(earlier.curve, spline))
        count = len(_covariates(sample)) + (not earlier.known)
        model = cls(subjects, design, subjects.equations(design), [line(spline)] * count, earlier)
        shapes = subjects.subject_shapes(spline.knots)
        waves = waves_of(sample) is not None
        for k in [*range(count)] * sweeps:
            terms = model.terms()
            covariate, columns, root = terms[k]
            terms[k] = Term(covariate, columns, root[:, :0])
            gram, linear = model.equations.integrated(_joined(terms))
            own = Equations(gram[columns, columns], linear[columns])
            model.priors[k] = choose_prior(own, spline, shapes, is_pooled(covariate), waves)
        return model

    def terms(self, **options: float) -> list[Term]:
        """Where each term's coefficients lie, and the root of their prior."""
        covariates = [None] * (self.design.mean is not None) + _covariates(self.subjects.sample)
        widths = [1 if covariate is None else covariate.width for covariate in covariates]
        roots = [p.root(width, **options) for p, width in zip(self.priors, widths, strict=True)]
        edges = np.cumsum([0, *map(len, roots)]).tolist()
        return list(map(Term, covariates, (slice(*ends) for ends in pairwise(edges)), roots))

    def estimate(self) -> MeanEstimate:
        """The posterior mean."""
        curve, effects = self.design.curves(self.equations.posterior(_joined(self.terms())).mean)
        assert effects is not None
        terms = [term for term in self.terms(variance=TREND) if term.covariate is not None]
        prior = _joined(terms)
        each = zip(self.terms(), self.priors, strict=True)
        pooled = (term.covariate for term, own in each if not own.free.size)
        effects = attrs.evolve(
            effects,
            prior=prior.reshape(*effects.coefficients.shape, prior.shape[1]),
            pooled=tuple(covariate.name for covariate in pooled if covariate),
        )
        return attrs.evolve(self.earlier, curve=curve, effects=effects)

    def corrected(self) -> MeanEstimate:
        """The estimate, with the factors by which its residuals understate the covariance."""
        root = self.equations.posterior(_joined(self.terms())).root
        return attrs.evolve(self.estimate(), reml=reml_factors(self.subjects, self.design, root))

    def inferred(self) -> MeanEstimate:
        """The estimate, with standard errors and tests."""
        parts = self.subjects, self.design, self.equations, self.terms()
        return with_inference(*parts, self.estimate())


def _joined(terms: list[Term]) -> Array:
    """The root of the prior of all the terms."""
    return block_diag(np.empty((0, 0)), *(term.root for term in terms))


def _detail(curve: Curve, spline: NaturalSpline) -> Curve:
    """What the splines miss of a curve, such as a narrow peak."""
    return Blend((curve, Expansion(spline, curve(spline.knots))), (1.0, -1.0))
