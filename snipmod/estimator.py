"""One concrete model, composed of parts."""

import math
from functools import partial
from typing import Any

import attrs
from attrs.validators import optional

from snipmod._numerics.arrays import Array
from snipmod._runtime import limits
from snipmod._runtime.validators import instance
from snipmod.bases.base import Basis
from snipmod.bases.orthonormal import OrthonormalBasis, orthonormalize
from snipmod.data.sample import Sample
from snipmod.data.shared import shared
from snipmod.families.analytic import Analytic
from snipmod.families.base import Family
from snipmod.families.bounds import scale_within
from snipmod.fitting.expansion import fit_expansion
from snipmod.fitting.guarded import fit_guarded
from snipmod.fitting.noise_guess import guess_noise
from snipmod.fitting.scoring import Near, is_staged, near_to, staged
from snipmod.fitting.tally import record
from snipmod.losses.base import Loss
from snipmod.losses.least_squares import LeastSquares
from snipmod.means.base import MeanEstimator
from snipmod.means.penalized import PenalizedMean, as_mean
from snipmod.model import Model, anchors
from snipmod.model.estimate import Estimate, MeanEstimate, Parameter
from snipmod.model.surfaces import Surface, combine
from snipmod.model.watched import require_finite
from snipmod.penalties.base import Penalty
from snipmod.procedure import HeldOut, TwoStage, with_noise
from snipmod.solvers.base import Solver
from snipmod.uncertainty.density import Hypothesis
from snipmod.uncertainty.priors.implied import implied_prior

# An interior-point solve ends this near zero, as a share of the variance, and never on it.
_NO_AMPLITUDE = 1e-6


def _as_family(given: Any) -> Any:
    return Analytic() if given is None else given


def _as_loss(given: Any) -> Any:
    return LeastSquares() if given is None else given


@attrs.frozen(repr=False)
class Estimator(TwoStage):
    """Minimises loss + penalty over the surfaces phi(s)' C phi(t) that lie in a family.

    It is one solve, with no hidden search over the covariance. Tune it with `Search`.

    Parameters
    ----------
    basis : Basis
    penalty : Penalty, optional
    family : Family, optional
        By default `Analytic`: any positive semidefinite C.
    solver : Solver, optional
        By default `InteriorPoint`, or `GeometricNewton` if the family limits the rank.
    loss : Loss, optional
        By default `LeastSquares`.
    mean : MeanEstimator or callable, optional
        A function of time is a known mean. By default a tuned `PenalizedMean`.

    Examples
    --------
    >>> import snipmod as sm
    >>> estimator = Estimator(sm.Fourier(size=5, margin=0.2), sm.Roughness(1e-4))
    >>> estimator.fit(sm.datasets.load_wages()).certificate.is_global
    True
    """

    basis: Basis = attrs.field(validator=instance(Basis))
    penalty: Penalty | None = attrs.field(default=None, validator=optional(instance(Penalty)))
    family: Family = attrs.field(default=None, converter=_as_family, validator=instance(Family))
    solver: Solver | None = attrs.field(default=None, validator=optional(instance(Solver)))
    loss: Loss = attrs.field(default=None, converter=_as_loss, validator=instance(Loss))
    mean: MeanEstimator = attrs.field(
        default=None, converter=as_mean, validator=instance(MeanEstimator)
    )

    def __attrs_post_init__(self) -> None:
        if not hasattr(self.basis, "size"):
            raise TypeError(f"{type(self.basis).__name__} needs a `size`: its number of functions.")
        if not 1 <= self.basis.size <= limits.COVARIANCE_SIZE:
            raise ValueError(
                f"The basis of a covariance needs a size from 1 to the limit of "
                f"{limits.COVARIANCE_SIZE}, but {self.basis!r} has {self.basis.size}."
            )
        if mismatch := self._mismatch():
            part, reason = mismatch
            raise ValueError(f"{self.family!r} and {part!r} do not fit together: {reason}.")

    def _mismatch(self) -> tuple[Any, str] | None:
        """A part that the family cannot work with, and why."""
        family, penalty, solver = self.family, self.penalty, self.solver
        if family.form is not None and solver is not None:
            return solver, "the family has no coefficient matrix to solve for. Leave the solver out"
        if family.form is not None and penalty is not None and not penalty.penalizes_curves:
            return penalty, "the family penalises its log sd, but the penalty has no curve_matrix"
        if family.max_rank is None or family.max_rank == self.basis.size:
            return None
        if family.max_rank > self.basis.size:
            return self.basis, "the rank exceeds the size of the basis. Lower it, or add functions"
        if solver is not None and not solver.limits_rank:
            return solver, (
                "the solver cannot limit the rank (its limits_rank is false). Use "
                "GeometricNewton(), TrustRegions(manifold='fixed-rank') or Pymanopt on PSDFixedRank"
            )
        if penalty is not None and penalty.needs_full_rank:
            return penalty, "the penalty is infinite below full rank"
        return None

    def find(self, residuals: Sample) -> Estimate:
        """Solve for the covariance of residuals that have a mean square of one."""
        found = _solved(residuals, self)
        borrowed = anchors.parameters_of(residuals, basis=self.basis, penalty=self.penalty)
        parameters = found.parameters | self._amplitudes(found, residuals) | borrowed
        found = attrs.evolve(found, parameters=parameters)
        if 0 < found.noise <= 1.01 * self.loss._noise_floor(residuals):
            found = found.noting({"noise variance": "at its lower limit"})
        guess = guess_noise(residuals, self.family, self.penalty, self.loss)
        return found if guess is None else found.noting(guess.notes(residuals.units.scale))

    def hypotheses(self, sample: Sample, estimate: Estimate) -> list[Hypothesis]:
        """The loss as the likelihood, the penalty as the prior, and the family as its support."""
        _, residuals, spread = self._centred(sample)
        found = _solved(residuals, self)
        if (likelihood := self.loss.likelihood(residuals, found.surface, found.noise)) is None:
            raise ValueError(
                f"{self.loss!r} is not minus a log likelihood, so the fit has no posterior or "
                "prior. Use fit.bootstrap() or fit.covariance_bounds(), or fit with snipmod.fit "
                "or with loss=snipmod.Gaussian()."
            )
        basis, penalty, family = self._parts(residuals)
        prior = implied_prior(basis, penalty, family, likelihood.scale * len(sample), found.start)
        return [Hypothesis(prior, likelihood, spread, family)]

    def mean_and_surface(self, sample: Sample) -> tuple[MeanEstimate, Surface]:
        """Solve, without going on to the noise variance."""
        mean, residuals, spread = self._centred(sample)
        return mean, combine([_solved(residuals, self).surface], [spread**2])

    def held_out_quickly(self, sample: Sample, folds: int, thin: bool = False) -> HeldOut:
        """Keep the mean and any anchor, and start each fold from the solution without folds."""
        mean, residuals, spread = self._centred(sample)
        start = (_rehearsed if thin else _solved)(residuals, self).start
        near, taken = _near(residuals, self), anchors.for_tuning if thin else lambda whole: whole
        trains, tests = taken(residuals).split(folds), mean.errors(taken(sample)).split(folds)
        found = ((self._solve(residuals, train, near, start=start), train) for train, _ in trains)
        return [
            (test, with_noise(*pair).around(mean, spread))
            for pair, (_, test) in zip(found, tests, strict=True)
        ]

    def rehearsal(self, sample: Sample) -> Estimate:
        """Keep the mean, any anchor and the weight of the penalty."""
        mean, residuals, spread = self._centred(sample)
        found = with_noise(_rehearsed(residuals, self), anchors.for_tuning(residuals))
        return found.around(mean, spread)

    @property
    def common_mean(self) -> MeanEstimator:
        """The mean estimator."""
        return self.mean

    @property
    def _is_robust(self) -> bool:
        return self.loss._is_robust

    def _parts(self, residuals: Sample) -> tuple[OrthonormalBasis, Penalty | None, Family]:
        """The basis, the penalty and the family, as they are for these residuals."""
        penalty = None if self.penalty is None else self.penalty.adapt(residuals)
        return _adapted(residuals, self.basis), penalty, self.family.adapt(residuals)

    def _solve(
        self,
        whole: Sample,
        residuals: Sample,
        near: Near | None = None,
        enough: float | None = None,
        start: Array | None = None,
    ) -> Estimate:
        """Fit to `residuals`, with the parts adapted to the `whole` that they belong to."""
        basis, penalty, family = self._parts(whole)
        guess = guess_noise(whole, self.family, self.penalty, self.loss)
        loss = self.loss
        if (prior := loss.noise_prior) is not None:
            loss = loss.believing(prior.scaled_to(whole) if guess is None else guess.prior)
        if near is None and loss.passes is not None:
            residuals = residuals.share(1)  # they are few, and each step would be a pass
        if family.form is not None:
            return fit_guarded(
                residuals, basis, penalty, family, family.form, loss, start, near, enough
            )
        return fit_expansion(
            residuals, basis, penalty, family, loss, self.solver, start, near, enough, whole
        )

    def _consistency(self, found: Estimate, residuals: Sample) -> tuple[float, float]:
        if not found.noise:
            return 1.0, 1.0
        factors = self.loss.shortfall(residuals, found.surface, found.noise)
        require_finite(self.loss, shortfall=factors)
        return factors

    def _scaled(
        self, found: Estimate, residuals: Sample, in_surface: float, in_noise: float
    ) -> Estimate:
        """Scale a solution as far as the family allows."""
        if (slack := found.slack) and in_surface != 1:
            family = self.family.adapt(residuals)
            in_surface, slack = scale_within(family, found.surface, in_surface)
        parameters = found.parameters | self._amplitudes(found, residuals, in_surface)
        found = attrs.evolve(found, slack=slack, parameters=parameters)
        return TwoStage._scaled(self, found, residuals, in_surface, in_noise)

    def _amplitudes(
        self, found: Estimate, residuals: Sample, factor: float = 1.0
    ) -> dict[str, Parameter]:
        """The multiple of each of the family's kernels, as a variance in the user's units."""
        kernels = self.family.adapt(residuals).kernels()
        if not kernels or found.start is None or self.family.form is not None:
            return {}
        model = Model(_adapted(residuals, self.basis), kernels, self.loss.fits_noise)
        unit = factor * residuals.units.scale**2
        return {
            f"kernels.{k}.amplitude": Parameter.within(
                max(amplitude, 0), _NO_AMPLITUDE, math.inf, unit
            )
            for k, amplitude in enumerate(model.split(found.start)[1])
        }

    def __repr__(self) -> str:
        parts = attrs.asdict(self, recurse=False)
        shown = (f"{name}={part!r}" for name, part in parts.items() if part not in _DEFAULTS)
        return f"Estimator({', '.join(shown)})"


_DEFAULTS = None, Analytic(), LeastSquares(), PenalizedMean()


@shared
def _adapted(residuals: Sample, basis: Basis) -> OrthonormalBasis:
    return orthonormalize(basis.adapt(residuals))


@shared
def _solved(residuals: Sample, estimator: Estimator) -> Estimate:
    if estimator.loss.passes is None:
        found = estimator._solve(residuals, residuals)
    elif anchors.is_large(residuals):
        found = estimator._solve(residuals, residuals, _near(residuals, estimator))
    else:
        return _rehearsed(residuals, estimator)
    record(found.certificate)
    return found


@shared
def _rehearsed(residuals: Sample, estimator: Estimator) -> Estimate:
    """The solution for as many subjects as tuning needs, with the parts of the whole."""
    few = anchors.for_tuning(residuals)
    if few is residuals and estimator.loss.passes is None:
        return _solved(residuals, estimator)
    solve, is_guess = partial(estimator._solve, residuals), len(few) < few.origin
    if is_guess and estimator.family.form is not None and is_staged(few, estimator.loss):
        # These subjects only give a first guess, which half of the passes bring near enough.
        return attrs.evolve(staged(few, estimator.loss, solve, 0.1 / len(few)), certificate=None)
    found = staged(few, estimator.loss, solve)
    record(found.certificate)
    return found


@shared
def _near(residuals: Sample, estimator: Estimator) -> Near | None:
    """Where the solves for all subjects and for folds start, if they are made in passes."""
    if not is_staged(residuals, estimator.loss):
        return None
    return near_to(anchors.for_tuning(residuals), _rehearsed(residuals, estimator))
