"""The joint density of a model's unknowns, given the data or before them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.buckets import Bucket, Rows
from snipmod.data.sample import Sample, add
from snipmod.families.base import Family
from snipmod.families.bounds import JUDGED, Probe, checked_bounds, scale_within
from snipmod.losses.likelihood import Likelihood
from snipmod.means.linear import Equations, model_of
from snipmod.means.weighted import by_bucket
from snipmod.model.estimate import Estimate, MeanEstimate
from snipmod.model.surfaces import combine
from snipmod.uncertainty.draws import Draw
from snipmod.uncertainty.priors.base import CovariancePrior, Covariances, exponential_cost

# The prior mean of the noise variance and its floor, as shares of the variance of the residuals.
_NOISE, _FLOOR = 0.5, 1e-5
# The floor is at most this share of the fit's noise, which is tiny for nearly parallel curves.
_BELOW_FIT = 0.01
# A direction of the mean with less information than this keeps its prior.
_UNSEEN = 0.01
# The wall stands on a part of the grid by which membership of a family is judged.
_WALL_GRID = 51


class Hypothesis(NamedTuple):
    """One probability model for the covariance, with its share of a mixture.

    The prior and the family are for residuals that were divided by `spread`.
    """

    prior: CovariancePrior
    likelihood: Likelihood
    spread: float
    family: Family = Family()
    weight: float = 1.0


class Position(NamedTuple):
    """The coordinates of the covariance, the log noise and the mean."""

    covariance: Array
    noise: Array
    mean: Array


class Density:
    """Minus the log density over free coordinates, with its gradient.

    Outside the family's bounds it rises as a wall of some `softness`, so the draws that are
    `inside` follow the density that is cut off there.
    """

    def __init__(
        self, hypothesis: Hypothesis, estimate: Estimate, sample: Sample, observed: bool
    ) -> None:
        self.hypothesis, self.softness, self._units = hypothesis, 0.45, sample.units
        self._mean, prior, likelihood = estimate.mean, hypothesis.prior, hypothesis.likelihood
        self._groups = likelihood.groups(sample) if observed else []
        self._covariates = by_bucket(self._groups, [block.covariates for block in sample.blocks])
        self._design, self._prior = model_of(estimate.mean)
        self._seen, self._unseen, mean = self._directions(estimate)
        fitted = estimate.noise / hypothesis.spread**2
        self._floor = min(_FLOOR, _BELOW_FIT * fitted)
        noise = np.log([fitted + self._floor if observed else _NOISE])
        parts = Position(prior.start, noise, mean)
        self.start, self._ends = np.concatenate(parts), np.cumsum([0, *map(len, parts)]).tolist()
        self.bounded = bool(self._slacks(prior.start, _WALL_GRID))
        self._prepare()

    def _directions(self, estimate: Estimate) -> tuple[Array, Array, Array]:
        """The mean's coordinates that the data bear on, the others, and the fit's own values."""
        size = self._prior.shape[1]
        gram, linear = np.zeros((size, size)), np.zeros(size)
        for group, x in zip(self._groups, self._covariates, strict=True):
            F = self._columns(group, x) @ self._prior
            fitted = (
                self._mean.at(group.times, x) - self._design.offset(group.times)
            ) * group.roots
            equations = Equations.of(F, F / estimate.noise, fitted)
            gram, linear = gram + equations.gram, linear + equations.linear
        information, directions = np.linalg.eigh(gram)
        seen = information > _UNSEEN
        return (
            directions[:, seen],
            directions[:, ~seen],
            (linear @ directions / (1 + information))[seen],
        )

    def _columns(self, group: Bucket, x: Array) -> Array:
        """The design of the group's rows, of shape (n m, P)."""
        F = self._design.columns(group.times, x) * group.roots[..., None]
        return F.reshape(group.times.size, F.shape[-1])

    def _prepare(self) -> None:
        spread, seen = self.hypothesis.spread, self._prior @ self._seen
        self._values, self._designs = [], []
        for group, x in zip(self._groups, self._covariates, strict=True):
            offset = self._design.offset(group.times) * group.roots
            self._values.append((group.values - offset) / spread)
            self._designs.append(self._columns(group, x) @ seen / spread)
        self._scales = [group.scaled(1.0) for group in self._groups]
        times = [group.times for group in self._groups]
        self._covariances = self.hypothesis.prior.prepare(times) if times else None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_covariances": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._prepare()

    def split(self, z: Array) -> Position:
        """The coordinates by kind."""
        return Position(*(z[a:b] for a, b in zip(self._ends, self._ends[1:], strict=False)))

    def __call__(self, z: Array) -> tuple[float, Array]:
        """The cost and its gradient. The cost is infinite where it cannot be computed."""
        try:
            with np.errstate(all="ignore"):
                cost, gradient = self._cost(self.split(z))
        except np.linalg.LinAlgError:
            return np.inf, np.zeros_like(z)
        return (
            (cost, gradient) if np.isfinite(cost + gradient.sum()) else (np.inf, np.zeros_like(z))
        )

    def _cost(self, at: Position) -> tuple[float, Array]:
        cost, in_covariance = self.hypothesis.prior.cost(at.covariance)
        of_noise, in_noise = exponential_cost(at.noise, _NOISE)
        cost += of_noise + at.mean @ at.mean / 2
        if self.bounded and (height := self._wall(at.covariance)):
            steps = at.covariance + 1e-6 * np.eye(len(at.covariance))
            cost += height
            in_covariance = in_covariance + (np.array([*map(self._wall, steps)]) - height) / 1e-6
        if self._covariances is None:
            return cost, np.concatenate([in_covariance, in_noise])

        rows, matrices, pullback = self._subjects(at, self._covariances)
        noise = float(np.exp(at.noise[0]))
        slopes = self.hypothesis.likelihood.slopes(rows, matrices, noise + self._floor)
        scaled = [G * scales for G, scales in zip(slopes.covariances, self._scales, strict=True)]
        pull = sum(r.ravel() @ F for r, F in zip(slopes.residuals, self._designs, strict=True))
        gradient = in_covariance + pullback(scaled), in_noise + slopes.noise * noise, at.mean - pull
        return cost + slopes.cost, np.concatenate(gradient)

    def _subjects(
        self, at: Position, covariances: Covariances
    ) -> tuple[list[Rows], list[Array], Any]:
        """Each group's residuals and covariances, and the pullback of these."""
        matrices, pullback = covariances(at.covariance)
        rows = [
            self._rows(group, y - (F @ at.mean).reshape(y.shape))
            for group, y, F in zip(self._groups, self._values, self._designs, strict=True)
        ]
        return rows, [K * s for K, s in zip(matrices, self._scales, strict=True)], pullback

    def _redrawn_mean(self, at: Position, noise: float, rng: np.random.Generator) -> Array:
        """The mean's coordinates, drawn again given the covariance if the likelihood asks."""
        if self._covariances is None or not len(at.mean):
            return at.mean
        rows, matrices, _ = self._subjects(at, self._covariances)
        totals: tuple[Array, ...] = ()
        for some, K, y, F in zip(rows, matrices, self._values, self._designs, strict=True):
            if (P := self.hypothesis.likelihood.precisions(some, K, noise)) is None:
                return at.mean
            totals = add(totals, Equations.of(F, P @ F.reshape(*y.shape, -1), y))
        mean, root = Equations(*totals).posterior(np.eye(len(at.mean)))
        return mean + root @ rng.standard_normal(len(mean))

    def _rows(self, group: Bucket, residuals: Array) -> Rows:
        spare = group.spare_squares / self.hypothesis.spread**2
        return Rows(residuals, group.real, spare, group.spare_counts)

    def _slacks(self, covariance: Array, count: int) -> list[Array]:
        surface = Probe(self.hypothesis.prior.surface(covariance).at)
        return [bound.slack() for bound in checked_bounds(self.hypothesis.family, surface, count)]

    def _wall(self, covariance: Array) -> float:
        try:
            least = [slack.min(initial=0) for slack in self._slacks(covariance, _WALL_GRID)]
        except ValueError:  # the surface has overflowed
            return np.inf
        return float(np.square(least).sum()) / self.softness**2

    def inside(self, z: Array) -> bool:
        """Whether the covariance lies within the family's bounds."""
        slacks = self._slacks(self.split(z).covariance, JUDGED) if self.bounded else []
        return all(slack.min(initial=0) >= 0 for slack in slacks)

    @property
    def exact(self) -> bool:
        """Whether independent draws are easy, as for some priors, so that it needs no sampler."""
        return not self._groups and not self.bounded and self.hypothesis.prior.exact

    def stream(self, rng: np.random.Generator) -> Iterator[tuple[Array, dict[str, Any]]]:
        """Independent positions, if they are `exact`, which have no statistics."""
        while True:
            z = rng.standard_normal(len(self.start))
            self.split(z).noise[:] = np.log(rng.exponential(_NOISE))
            yield z, {}

    def log_likelihood(self, draw: Draw) -> Array:
        """The log density of each subject's values in the user's units, in the data's order."""
        likelihood, spread = self.hypothesis.likelihood, self.hypothesis.spread
        found = np.empty(sum(len(group.times) for group in self._groups))
        mean = MeanEstimate(draw.mean, "", effects=draw.effects)
        for group, x in zip(self._groups, self._covariates, strict=True):
            residuals = group.values - mean.at(group.times, x) * group.roots
            rows = self._rows(group, residuals / spread)
            K = group.scaled(draw.surface.matrix(group.times)) / spread**2
            costs = likelihood.costs(rows, K, draw.noise / spread**2)
            counts = np.square(group.roots).sum(axis=1)
            unit = np.sqrt(2 * np.pi) * spread * self._units.scale
            found[group.positions] = -costs - counts * np.log(unit)
        return found

    def draw(self, z: Array, rng: np.random.Generator) -> Draw:
        """What the coordinates stand for, in the standardised units of the sample."""
        at, (prior, likelihood, spread, family, _) = self.split(z), self.hypothesis
        noise = float(np.exp(at.noise[0]) + self._floor)
        unseen = self._unseen @ rng.standard_normal(self._unseen.shape[1])
        coordinates = self._seen @ self._redrawn_mean(at, noise, rng) + unseen
        mean, effects = self._design.curves(self._prior @ coordinates)
        in_surface, in_noise = likelihood.shortfall if self._groups else (1.0, 1.0)
        surface = prior.surface(at.covariance)
        if self.bounded and in_surface != 1:
            in_surface, _ = scale_within(family, surface, in_surface)
        in_surface *= spread**2
        variance = self._units.scale**2 * in_surface
        return Draw(
            mean,
            combine([surface], [in_surface]),
            spread**2 * in_noise * noise,
            parameters=prior.parameters(at.covariance, self._units.length, variance),
            effects=effects,
        )
