"""The linear mixed model of cohort studies: fixed and random splines, by REML."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import attrs
import numpy as np
from attrs.validators import optional

from snipmod._numerics.arrays import Array, first_least
from snipmod._runtime import validators
from snipmod._runtime.extras import require
from snipmod.baselines.base import Rival, choice, found, tunable
from snipmod.bases.natural_spline import NaturalSpline
from snipmod.data.sample import Block, Sample
from snipmod.estimator import Estimator
from snipmod.losses.gaussian import Gaussian
from snipmod.means.base import MeanEstimator
from snipmod.means.effects import fixed_effects
from snipmod.means.linear import Design
from snipmod.means.penalized import PenalizedMean, as_mean
from snipmod.means.weighted import Weighted
from snipmod.model import NOISE_FLOOR
from snipmod.model.certificate import Certificate
from snipmod.model.curves import values_at
from snipmod.model.effects import Effects
from snipmod.model.estimate import Estimate, MeanEstimate
from snipmod.model.surfaces import LowRank, Surface
from snipmod.procedure import TwoStage

_SIZES = (1, 2, 3, 4, 5)
_MEAN_SIZES = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20)


@attrs.frozen(repr=False)
class MixedModel(Rival):
    """y = x(t)' beta + z(t)' b + noise, where each subject's b has an unstructured covariance.

    x and z are natural cubic splines with knots at quantiles of the distinct times. It is fitted by
    REML with statsmodels, which comes with the extra "mixed". Each covariate is crossed with x,
    as in `y ~ ns(t) * group`. Its standard errors and tests are those of every other fit.

    Parameters
    ----------
    size : int, optional
        The number of random effects: 1 for an intercept, 2 for an intercept and a slope, and more
        for splines. By default the one from 1 to 5 with the least BIC.
    mean_size : int, optional
        The number of functions in x. By default the one up to 20 with the least AIC.
    mean : MeanEstimator or callable, optional
        Takes the place of the fixed effects, as for `Estimator`. REML is then maximum likelihood.

    Examples
    --------
    >>> import snipmod as sm
    >>> fit = MixedModel(size=2).fit(sm.datasets.load_wages())
    >>> int(np.linalg.matrix_rank(fit.covariance(fit.grid())))
    2
    """

    size: int | None = tunable(validators.whole(1, 20))
    mean_size: int | None = tunable(validators.whole(1, 100))
    mean: Any = attrs.field(
        default=None,
        kw_only=True,
        converter=attrs.converters.optional(as_mean),
        validator=optional(validators.instance(MeanEstimator)),
    )

    def __attrs_post_init__(self) -> None:
        if self.mean is not None and self.mean_size is not None:
            raise ValueError(
                "MixedModel's mean takes the place of the fixed effects that mean_size counts. "
                "Give only one of the two."
            )

    def find(self, residuals: Sample) -> Estimate:
        """Choose the random effects, and maximise the likelihood with no fixed effects."""
        bases = self._bases(residuals, "size", _SIZES)
        fits = [Estimator(basis, loss=Gaussian()).find(residuals) for basis in bases]
        costs = np.array([Gaussian().score(residuals, fit.surface, fit.noise) for fit in fits])
        counts = np.array([basis.size * (basis.size + 1) / 2 for basis in bases])
        best = first_least(costs + counts * np.log(residuals.observations), 1e-4)
        fit, choices = fits[best], [choice("size", bases[best].size, self.size, "by BIC")]
        return found(fit.surface, choices, fit.noise, certificate=fit.certificate)

    def estimate(self, sample: Sample) -> Estimate:
        """Fit around a smooth mean first. That chooses both sizes, and starts REML near its end."""
        if self.mean is not None:
            return TwoStage.estimate(self, sample)
        first = attrs.evolve(self, mean=PenalizedMean(), mean_size=None).estimate(sample)
        first = first.noting({"covariance": repr(self)})
        if sample.centered:  # an anchor has no mean
            return first
        subjects = Weighted(sample, first.surface, first.noise)
        fixed = self._fixed(subjects)
        design = _design(sample, fixed)
        beta, surface, noise, certificate = _reml(sample, design, first)
        curve, effects = design.curves(beta)
        note = "natural splines of " + choice("size", fixed.size, self.mean_size, "by AIC")
        spread = MeanEstimate(curve, note, effects=effects).residuals(sample)[1]
        if noise < NOISE_FLOOR * spread**2:  # REML then has no optimum, so the first fit stands
            surface, noise, certificate = first.surface, first.noise, first.certificate
        if effects is not None:
            inferred = cast(Effects, fixed_effects(Weighted(sample, surface, noise), fixed).effects)
            effects = attrs.evolve(inferred, coefficients=effects.coefficients)
        mean = MeanEstimate(curve, note, effects=effects)
        return Estimate(mean, surface, noise, spread, first.notes, certificate)

    def _fixed(self, subjects: Weighted) -> NaturalSpline:
        """The splines with the least AIC, of those that the data determine for every group."""
        sample, scores = subjects.sample, {}
        sizes = _MEAN_SIZES[bool(sample.units.coding.width) :]  # an effect always has a slope
        for basis in self._bases(sample, "mean_size", sizes):
            gram, linear = subjects.equations(_design(sample, basis))
            beta, _, rank, _ = np.linalg.lstsq(gram, linear, rcond=1e-13)
            if rank == len(beta) < sample.observations:
                scores[basis] = 2 * len(beta) - linear @ beta
        if not scores:
            raise ValueError(
                "MixedModel gives every group a curve of its own, and some group is seen at too "
                "few times to determine one. Merge levels, lower mean_size, or give it a `mean`."
            )
        return [*scores][first_least(np.array([*scores.values()]), 1e-4)]

    def _bases(self, sample: Sample, field: str, sizes: tuple[int, ...]) -> list[NaturalSpline]:
        """The splines of the given size, or of each of `sizes` that the times can determine."""
        times, given = np.unique(_rows(sample)[0].round(9)), getattr(self, field)
        most = min(len(times), sample.observations - 1)
        if given is not None and given > most:
            raise ValueError(
                f"MixedModel's {field} is {given}, but {sample.observations} observations at "
                f"{len(times)} distinct times determine only {most} splines. Lower it."
            )
        most = max(1, min(most, sample.observations // 3))
        allowed = [size for size in sizes if size <= most] if given is None else [given]
        return [NaturalSpline.among(times, size) for size in allowed]


def _rows(sample: Sample) -> tuple[Array, Array, Array]:
    """The time, the value and the subject's number of every observation."""
    times, values, counts = map(np.concatenate, sample.reduce(_flat))
    return times, values, np.repeat(np.arange(len(counts)), counts)


def _flat(block: Block) -> tuple[list[Array], ...]:
    return [block.times.ravel()], [block.values.ravel()], [np.full(len(block), block.visits)]


def _design(sample: Sample, fixed: NaturalSpline) -> Design:
    return Design(fixed, fixed if sample.units.coding else None)


def _columns(design: Design, block: Block) -> tuple[list[Array]]:
    return ([design.columns(block.times, block.covariates).reshape(block.times.size, -1)],)


def _reml(
    sample: Sample, design: Design, start: Estimate
) -> tuple[Array, Surface, float, Certificate | None]:
    """The fixed effects, the covariance, the noise variance, and how near the optimum they are."""
    mixed = require("statsmodels.regression.mixed_linear_model", "mixed")
    (times, y, subjects), (random,) = _rows(sample), start.surface.expansions()
    # Rotated and scaled so, the parameters are about equally well determined, and any variance of
    # zero comes last in statsmodels's Cholesky factor. That saves most of its steps.
    values, vectors = (x[..., ::-1] for x in np.linalg.eigh(random.coefficients / start.noise))
    scales = np.maximum(values, 0) + len(sample) / len(y)
    root = vectors * np.sqrt(scales)
    shares = np.diag(np.maximum(values / scales, 1e-3))  # from zero, a variance could not grow
    X = np.vstack(sample.reduce(partial(_columns, design))[0])
    first = mixed.MixedLMParams.from_components(np.zeros(X.shape[1]), shares)
    Z = values_at(random.functions, times) @ root
    model = mixed.MixedLM(y, X, subjects, Z)
    # With no noise a line search can reach a singular system, from which it must back away.
    model.loglike, model.score = (
        _or(model.loglike, lambda _: -1e30),
        _or(model.score, np.zeros_like),
    )
    with warnings.catch_warnings():
        # It warns of every optimum on the boundary, where most lie. The certificate judges instead.
        warnings.simplefilter("ignore")
        for _ in range(2):  # a line search can stall near the boundary, and a fresh start frees it
            fit = model.fit(first, method="bfgs", gtol=1e-5, maxiter=500, full_output=True)
            if fit.converged:
                break
            first = fit.params_object
        slope = float(np.abs(fit.hist[-1]["gopt"]).max())
    surface = LowRank(random.functions, root @ fit.cov_re @ root.T)
    return fit.fe_params, surface, float(fit.scale), Certificate(slope, 0, 0)


def _or(function: Any, fallback: Callable[[Any], Any]) -> Any:
    """The function of the parameters, or the `fallback` where its algebra fails."""

    def guarded(parameters: Any, *arguments: Any, **options: Any) -> Any:
        try:
            return function(parameters, *arguments, **options)
        except np.linalg.LinAlgError:
            return fallback(parameters)

    return guarded
