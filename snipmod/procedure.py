"""What estimators, searches, averages, the rivals and your own methods have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import wraps
from typing import Any

import attrs
import numpy as np

from snipmod._runtime.threads import single_threaded
from snipmod.data.design import check_design
from snipmod.data.sample import Sample
from snipmod.data.snippets import Snippets
from snipmod.data.sources import as_sample, as_snippets, labels_of
from snipmod.data.units import Units
from snipmod.exceptions import ConvergenceWarning, DataWarning, warn
from snipmod.fitted import Fit
from snipmod.fitting.noise_guess import holding
from snipmod.fitting.tally import tally
from snipmod.losses.gross_errors import mend
from snipmod.losses.noise import noise_from_differences
from snipmod.means.base import KnownMean, MeanEstimator
from snipmod.model import NOISE_FLOOR
from snipmod.model.anchors import Estimating, for_tuning
from snipmod.model.curves import GivenCurve
from snipmod.model.effects import Effects
from snipmod.model.estimate import Estimate, MeanEstimate
from snipmod.model.given import Writable, calling, is_nested, without_covariates
from snipmod.model.parts import is_built_in
from snipmod.model.surfaces import Surface, combine
from snipmod.results.checks.excerpt import excerpted
from snipmod.results.checks.mended import with_gross_errors
from snipmod.results.checks.screen import screen
from snipmod.results.support import Support
from snipmod.uncertainty.density import Hypothesis

#: For each fold: its residuals, and the estimate that was made without it.
HeldOut = list[tuple[Sample, Estimate]]


class Procedure(Estimating, Writable):
    """Anything that turns snippets into a `Fit`. To write one, implement `fit`.

    It then works wherever a built-in estimator does: in a `Search` over its fields, an `Average`,
    a study or `Scores`, as an anchor, and in the bootstrap. There, `fit` is called on folds,
    resamples or residuals of the data, whose subjects are numbered afresh.

    Dates and durations are counted in days in `data.times`. The functions of a fit are given the
    dates themselves if they take them, and otherwise such days.

    `Fit.from_functions` refuses data with covariates. To use them, return the fit of a built-in
    procedure.

    Examples
    --------
    >>> import attrs, numpy as np, snipmod as sm
    >>> @attrs.frozen
    ... class Exchangeable(sm.Procedure):
    ...     share: float
    ...     def fit(self, data):
    ...         level, variance = data.values.mean(), data.values.var()
    ...         return sm.Fit.from_functions(
    ...             data,
    ...             mean=lambda t: np.full(len(t), level),
    ...             covariance=lambda s, t: np.full((len(s), len(t)), self.share * variance),
    ...             noise_variance=(1 - self.share) * variance,
    ...         )
    >>> search = sm.Search(Exchangeable(0.5), {"share": [0.2, 0.8]}, by=sm.CrossValidation())
    >>> search.fit(sm.datasets.load_wages()).chosen
    Exchangeable(share=0.8)
    """

    _public, _inner = "fit", "estimate"
    _needed = "fit(self, data) that returns a Fit, as from Fit.from_functions"

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        is_own = cls._overrides(Procedure, "fit") and not cls._overrides(Procedure, "estimate")
        if is_own and not hasattr(cls.fit, "signs"):
            # attrs mends `super()` only in functions that the class holds, so it keeps this one.
            cls._unsigned_fit = cls.fit  # type: ignore[attr-defined]
            cls.fit = _signing(cls.fit)  # type: ignore[method-assign]

    def fit(self, data: Any) -> Fit:
        """Fit to `Snippets`.

        Warns
        -----
        DataWarning
            Of wild values or times, duplicates, or a mean that plainly misfits. Each is also a line
            of the fit's summary, and no row is left out.
        ConvergenceWarning
            If a solve did not converge.
        """
        with single_threaded():
            sample = excerpted(as_sample(data))
            if not is_nested():  # a fold may well lack what the whole has
                check_design(sample)
            mended, sample, errors = mend(sample) if self._is_robust else (sample, sample, 0)
            fit = _screened(self.fit_sample(mended), sample, data, errors)
        if not fit.converged:
            advice = "A stronger penalty, a smaller basis or more iterations may help."
            if broken := [name for name, room in fit.estimate.slack.items() if room < -0.01]:
                advice = f"Check that some surface meets all of the bounds: {', '.join(broken)}."
            warn(f"The solve has {fit.certificate}. {advice}", ConvergenceWarning)
        return fit

    @property
    def _is_robust(self) -> bool:
        """Whether `fit` mends gross errors first."""
        return False

    def fit_sample(self, sample: Sample) -> Fit:
        """Fit to data that are standardised already, without checks or warnings."""
        with tally() as solves:
            estimate = self.estimate(sample)
        if sample.units.coding and estimate.mean.effects is None:
            raise without_covariates(type(self).__name__, sample.units.coding.names)
        others = [solve for solve in solves if solve is not estimate.certificate]
        if failed := sum(not solve.converged for solve in others):
            note = f"{failed} of {len(others)} did NOT converge (candidates, members or anchors)"
            estimate = estimate.noting({"other solves": note})
        estimate = estimate.noting(holding(estimate.notes, estimate.noise * sample.units.scale**2))
        support = Support.of(sample, estimate.mean.residuals(sample)[0])
        refined = estimate.mean.refined(sample, estimate.surface, estimate.noise)
        estimate = attrs.evolve(estimate, mean=refined)
        kept = sample.fresh()
        return Fit(estimate, sample.units, support, sample.names, sample.backend, self, kept)

    def estimate(self, sample: Sample) -> Estimate:
        """The mean, the covariance and the noise, in the standardised units of the sample.

        Built-in procedures override this. For a user's, it is what `fit` makes of the sample.
        """
        data = as_snippets(sample)
        fit = _own_fit(self, getattr(type(self).fit, "signs", type(self).fit), data)
        made, ratio = fit.estimate, (fit.units.scale / sample.units.scale) ** 2
        mean = MeanEstimate(GivenCurve(fit.mean, sample.units), made.mean.note)
        if made.mean.effects is not None and sample.units.coding:
            mean = _recoded(mean, made.mean.effects, fit.units, data, sample.units)
        spread = mean.residuals(sample)[1]
        return Estimate(
            mean,
            combine([made.surface], [ratio]),
            noise=max(ratio * made.noise, NOISE_FLOOR * spread**2),  # a likelihood needs some
            spread=spread,
            notes=made.notes | {"covariance": repr(self)},
            certificate=made.certificate,
            slack=made.slack,
            parameters=made.parameters,
            history=made.history,
        )

    def hypotheses(self, sample: Sample, estimate: Estimate) -> list[Hypothesis]:
        """The probability models of which its posterior is a mixture, given what it found."""
        raise ValueError(
            f"{type(self).__name__} has no likelihood, and so no posterior or prior. Use "
            "fit.bootstrap() or fit.covariance_bounds(), or fit with snipmod.fit."
        )

    # The rest is what criteria and averages ask for. An `Estimator` has shortcuts to each.

    def mean_and_surface(self, sample: Sample) -> tuple[MeanEstimate, Surface]:
        """Just these two of the estimate, for a criterion that needs no more."""
        estimate = self.estimate(sample)
        return estimate.mean, estimate.surface

    def held_out(self, sample: Sample, folds: int) -> HeldOut:
        """Fit without each fold in turn, from the start."""
        estimates = ((self.estimate(train), test) for train, test in sample.split(folds))
        return [(estimate.mean.errors(test), estimate) for estimate, test in estimates]

    def held_out_quickly(self, sample: Sample, folds: int, thin: bool = False) -> HeldOut:
        """The same, but free to keep the `common_mean` of all subjects in every fold.

        If `thin`, only the subjects `for_tuning` are put in folds.
        """
        return self.held_out(for_tuning(sample) if thin else sample, folds)

    def rehearsal(self, sample: Sample) -> Estimate:
        """The estimate from the subjects `for_tuning`, with the same freedom."""
        return self.estimate(for_tuning(sample))

    @property
    def common_mean(self) -> Any:
        """The mean estimator that `held_out_quickly` does not refit, if any."""
        return None


class TwoStage(Procedure, ABC):
    """Takes off a mean, and then finds the covariance of what is left."""

    mean: MeanEstimator

    @abstractmethod
    def find(self, residuals: Sample) -> Estimate:
        """Estimate the covariance of residuals that have a mean square of one."""

    def estimate(self, sample: Sample) -> Estimate:
        """The mean, the covariance and the noise, in the standardised units of the sample."""
        mean, residuals, spread = self._centred(sample)
        found = self.find(residuals)
        found = attrs.evolve(found, history=tuple(found.history))
        # An anchor is left as it is, since what is shrunk toward it is scaled in its turn.
        robust = (1.0, 1.0) if sample.centered else self._consistency(found, residuals)
        factors = np.multiply(robust, mean.reml)
        found = with_noise(found, residuals)
        if (factors != 1).any():
            found = self._scaled(found, residuals, *factors.tolist())
        notes = {"covariance": repr(self), **found.notes}
        return attrs.evolve(found.around(mean, spread), notes=notes)

    def _consistency(self, found: Estimate, residuals: Sample) -> tuple[float, float]:
        """The factors by which a robust method understates the surface and the noise variance."""
        return 1.0, 1.0

    def _scaled(
        self, found: Estimate, residuals: Sample, in_surface: float, in_noise: float
    ) -> Estimate:
        """With the surface and the noise variance times these factors."""
        surface = combine([found.surface], [in_surface])
        return attrs.evolve(found, surface=surface, noise=in_noise * found.noise)

    def _centred(self, sample: Sample) -> tuple[MeanEstimate, Sample, float]:
        """The mean, the standardised residuals from it, and their spread."""
        mean = self.mean.shared(sample)
        try:
            return mean, *mean.residuals(sample)
        except ValueError as error:
            if is_built_in(self.mean) and not isinstance(self.mean, KnownMean):
                raise
            raise ValueError(f"Taking off the mean, {self.mean!r}, failed. {error}") from error


def with_noise(found: Estimate, residuals: Sample) -> Estimate:
    """Supply the noise variance, if the method has no estimate of its own."""
    return attrs.evolve(
        found, noise=found.noise or noise_from_differences(residuals, found.surface)
    )


def _recoded(
    mean: MeanEstimate, effects: Effects, own: Units, data: Snippets, units: Units
) -> MeanEstimate:
    """The mean with the effects that a fit found in its `own` units, as for a fold of the data."""
    x, inner = (u.coding.forgiving().encode(data.covariates, data.subjects) for u in (units, own))
    # Both codings are affine in the same indicators and amounts.
    matrix = np.linalg.lstsq(x - x.mean(axis=0), inner, rcond=1e-10)[0]
    ratio, offset = own.scale / units.scale, inner.mean(axis=0) - x.mean(axis=0) @ matrix
    curve = attrs.evolve(mean, effects=effects).given(ratio * offset)
    return attrs.evolve(mean, curve=curve, effects=effects.recoded(ratio * matrix))


def _screened(fit: Fit, sample: Sample, data: Any, errors: int = 0) -> Fit:
    """Warn of what is amiss with the data, which had so many gross `errors`, and note it."""
    if is_nested():  # the outermost fit does so once, and knows the subjects by their labels
        return fit
    findings = screen(sample, fit.estimate, labels_of(data))
    if errors:
        findings = with_gross_errors(findings, errors)
    for finding in findings:
        warn(str(finding), DataWarning)
    notes = {finding.heading: finding.statement for finding in findings}
    return attrs.evolve(fit, estimate=fit.estimate.noting(notes))


def _signing(method: Callable[..., Fit]) -> Any:
    """Wrap a user's `fit`, so that the result knows who made it and from what, for a bootstrap."""

    @wraps(method)
    def fit(self: Procedure, data: Snippets, *arguments: Any, **options: Any) -> Fit:
        whole = Sample.of(data)  # refuses bad data in our words, before the user's code meets them
        if not is_nested():
            check_design(whole)
        made = _own_fit(self, method, data, *arguments, **options)
        sample, estimate = Sample.of(data, made.units), made.estimate
        if made.procedure is None:
            estimate = estimate.noting({"covariance": repr(self)})
        signed = attrs.evolve(made, estimate=estimate, procedure=self, sample=sample)
        return _screened(signed, sample.fresh(), data)

    fit.signs = method  # type: ignore[attr-defined]
    return fit


def _own_fit(procedure: Procedure, method: Any, data: Snippets, *more: Any, **options: Any) -> Fit:
    """Call a user's `fit`, and check what it returns."""
    with calling(procedure):
        fit = method(procedure, data, *more, **options)
    name = f"{type(procedure).__name__}.fit"
    if not isinstance(fit, Fit):
        raise TypeError(
            f"{name} must return a Fit, as from Fit.from_functions, but returned "
            f"{type(fit).__name__}."
        )
    ends = np.subtract((fit.units.low, fit.units.high), data.interval)
    if np.abs(ends).max() > 1e-9 * fit.units.length or not fit.units.axis.is_like(data.axis):
        raise ValueError(
            f"{name} returned a fit on the domain {fit.domain}, but the data's is {data.domain}. "
            "Give `domain=data.domain` to any Snippets that it builds."
        )
    if ignored := [name for name in data.covariates if name not in fit.units.coding.names]:
        raise without_covariates(type(procedure).__name__, ignored)
    return fit
