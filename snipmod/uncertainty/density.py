"""The joint density of a model's unknowns, given the data or before them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np

from snipmod._numerics import cholesky
from snipmod._numerics.arrays import Array
from snipmod.data.buckets import Bucket
from snipmod.data.sample import Sample
from snipmod.families.base import Family
from snipmod.families.bounds import JUDGED, Probe, checked_bounds, scale_within
from snipmod.losses.likelihood import Likelihood
from snipmod.model.estimate import Estimate, MeanEstimate
from snipmod.model.surfaces import combine
from snipmod.uncertainty.draws import Draw
from snipmod.uncertainty.linear_mean import LinearMean
from snipmod.uncertainty.priors.base import CovariancePrior, Covariances, exponential_cost

# The prior mean of the noise variance and its floor, as shares of the variance of the residuals.
_NOISE, _FLOOR = 0.5, 1e-5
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
        self._linear = LinearMean.of(estimate.mean, sample)
        self._seen, self._unseen, mean = self._directions(estimate)
        noise = np.log([estimate.noise / hypothesis.spread**2 + _FLOOR if observed else _NOISE])
        parts = Position(prior.start, noise, mean)
        self.start, self._ends = np.concatenate(parts), np.cumsum([0, *map(len, parts)]).tolist()
        self.bounded = bool(self._slacks(prior.start, _WALL_GRID))
        self._prepare()

    def _directions(self, estimate: Estimate) -> tuple[Array, Array, Array]:
        """The mean's coordinates that the data bear on, the others, and the fit's own values."""
        size = self._linear.size
        gram, linear = np.zeros((size, size)), np.zeros(size)
        for group in self._groups:
            F = self._linear.design(group)
            gram += F.T @ F / estimate.noise
            fitted = self._linear.values(self._mean, group) - self._linear.known(group)
            linear += fitted.ravel() @ F / estimate.noise
        information, directions = np.linalg.eigh(gram)
        seen = information > _UNSEEN
        return (
            directions[:, seen],
            directions[:, ~seen],
            (linear @ directions / (1 + information))[seen],
        )

    def _prepare(self) -> None:
        spread, linear = self.hypothesis.spread, self._linear
        self._values = [(group.values - linear.known(group)) / spread for group in self._groups]
        self._designs = [linear.design(group) @ self._seen / spread for group in self._groups]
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
        slopes = self.hypothesis.likelihood.slopes(rows, matrices, noise + _FLOOR)
        scaled = [G * scales for G, scales in zip(slopes.covariances, self._scales, strict=True)]
        pull = sum(r.ravel() @ F for r, F in zip(slopes.residuals, self._designs, strict=True))
        gradient = in_covariance + pullback(scaled), in_noise + slopes.noise * noise, at.mean - pull
        return cost + slopes.cost, np.concatenate(gradient)

    def _subjects(
        self, at: Position, covariances: Covariances
    ) -> tuple[list[Bucket], list[Array], Any]:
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
        information, linear = np.eye(len(at.mean)), np.zeros(len(at.mean))
        for some, K, y, F in zip(rows, matrices, self._values, self._designs, strict=True):
            if (P := self.hypothesis.likelihood.precisions(some, K, noise)) is None:
                return at.mean
            weighted = (P @ F.reshape(*y.shape, -1)).reshape(F.shape).T
            information, linear = information + weighted @ F, linear + weighted @ y.ravel()
        root = cholesky.factor_nearby(information)
        return cholesky.solve(root, linear + root @ rng.standard_normal(len(linear)))

    def _rows(self, group: Bucket, residuals: Array) -> Bucket:
        spare = group.spare_squares / self.hypothesis.spread**2
        return attrs.evolve(group, values=residuals, spare_squares=spare)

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
        for group in self._groups:
            rows = self._rows(group, (group.values - self._linear.values(mean, group)) / spread)
            K = group.scaled(draw.surface.matrix(group.times)) / spread**2
            costs = likelihood.costs(rows, K, draw.noise / spread**2)
            counts = np.square(group.roots).sum(axis=1)
            unit = np.sqrt(2 * np.pi) * spread * self._units.scale
            found[group.positions] = -costs - counts * np.log(unit)
        return found

    def draw(self, z: Array, rng: np.random.Generator) -> Draw:
        """What the coordinates stand for, in the standardised units of the sample."""
        at, (prior, likelihood, spread, family, _) = self.split(z), self.hypothesis
        noise = float(np.exp(at.noise[0]) + _FLOOR)
        unseen = self._unseen @ rng.standard_normal(self._unseen.shape[1])
        mean, effects = self._linear.at(self._seen @ self._redrawn_mean(at, noise, rng) + unseen)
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
