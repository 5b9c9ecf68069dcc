"""A loss read as a law for the values, with the gradients that a sampler needs."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.quadrature import gauss_legendre
from snipmod.data.buckets import RUNS, Bucket, Rows, buckets, plain
from snipmod.data.sample import Sample
from snipmod.model.gaussian import Whitened, outlier_limits


class Slopes(NamedTuple):
    """Minus a log likelihood, and its gradient in each thing that it depends on."""

    cost: float
    covariances: list[Array]
    noise: float
    residuals: list[Array]


class Likelihood(ABC):
    """The law of the residuals given their covariances.

    Attributes
    ----------
    statement : str
        The law in words.
    scale : float
        What turns the loss, or a penalty beside it, into minus a log density.
    shortfall : pair of float
        The factors by which it understates the surface and the noise variance.
    """

    statement: str
    scale: float = 0.5
    shortfall: tuple[float, float] = (1.0, 1.0)

    def groups(self, sample: Sample) -> list[Bucket]:
        """The subjects, in the shapes that it works on."""
        return buckets(sample, RUNS)

    @abstractmethod
    def slopes(self, rows: list[Rows], matrices: list[Array], noise: float) -> Slopes:
        """The total cost of the rows. The `matrices` are used up."""

    @abstractmethod
    def costs(self, rows: Rows, K: Array, noise: float) -> Array:
        """Minus the log density of each subject, less log(2 pi) / 2 for each value."""

    def precisions(self, rows: Rows, K: Array, noise: float) -> Array | None:
        """The weights from which to draw the mean afresh, if `slopes` makes it too uncertain."""
        return None


@attrs.frozen
class Normal(Likelihood):
    """The Gaussian likelihood, or the robust loss's as a quasi-likelihood.

    Under heavy tails it still aims at the covariance, where a t law would aim at some other matrix.
    But it then overstates what a subject tells, so n subjects count as n / `inflation`.
    """

    robust_among: int | None = None
    inflation: float = 1.0
    shortfall: tuple[float, float] = (1.0, 1.0)

    @property
    def statement(self) -> str:  # type: ignore[override]
        """The law in words."""
        if self.inflation < 1.005:
            return "Gaussian"
        return f"Gaussian, but each counts as {1 / self.inflation:.2f}, as their tails are heavier"

    def _whitened(self, rows: Rows, K: Array, noise: float) -> Whitened:
        return Whitened.of(rows, K, noise, outlier_limits(rows.real, self.robust_among))

    def slopes(self, rows: list[Rows], matrices: list[Array], noise: float) -> Slopes:
        """The cost and its gradients."""
        groups = [self._whitened(*pair, noise) for pair in zip(rows, matrices, strict=True)]
        in_covariances, in_noise = zip(*(subjects.slopes() for subjects in groups), strict=True)
        w = 0.5 / self.inflation
        return Slopes(
            w * sum(subjects.costs.sum() for subjects in groups),
            [w * G for G in in_covariances],
            w * sum(in_noise),
            [2 * w * np.sqrt(subjects.weights)[:, None] * subjects.alpha for subjects in groups],
        )

    def costs(self, rows: Rows, K: Array, noise: float) -> Array:
        """The Gaussian cost of each subject."""
        return Whitened.of(rows, K, noise).costs / 2

    def precisions(self, rows: Rows, K: Array, noise: float) -> Array | None:
        """Heavy tails take nothing from what the subjects tell of the mean."""
        if self.inflation == 1:
            return None
        subjects = self._whitened(rows, K, noise)
        return subjects.precision * subjects.weights[:, None, None]


@attrs.frozen(eq=False)
class Traced(Likelihood):
    """exp(-scale * cost), for any cost of each subject that autograd can follow."""

    cost: Callable[[Array, float, Array], Any]
    scale: float
    statement: str

    @classmethod
    def if_normalized(cls, cost: Callable[..., Any], statement: str) -> "Traced | None":
        """The likelihood, if a multiple of the cost is minus a log density for a single value.

        Where the value is zero, that grows as half the log of the variance, which gives the scale.
        """
        u, weights = gauss_legendre(8, panels=40)
        y = np.sinh(30 * u - 15)[:, None]

        def at(variance: float, noise: float, y: Array) -> Array:
            return np.asarray(cost(np.full((len(y), 1, 1), variance), noise, y), dtype=float)

        settings = (0.2, 0.1), (1.0, 0.5), (0.3, 2.0)
        with np.errstate(all="ignore"):
            centres = np.array([at(*setting, np.zeros((1, 1)))[0] for setting in settings])
            scale = np.log(5) / 2 / (centres[1] - centres[0])
            logs = [centres[0] - at(*setting, y) for setting in settings]
            masses = np.exp(scale * np.array(logs)) @ (weights * np.cosh(30 * u - 15))
        constant = 0 < scale < np.inf and np.allclose(masses / masses[0], 1, rtol=0.02)
        return cls(cost, float(scale), statement) if constant else None

    def groups(self, sample: Sample) -> list[Bucket]:
        """The blocks as they are: the cost knows nothing of padding."""
        return [plain(block) for block in sample.blocks]

    def slopes(self, rows: list[Rows], matrices: list[Array], noise: float) -> Slopes:
        """The cost and its gradients."""
        import autograd

        def total(given: Any) -> Any:
            pairs = zip(given[0], rows, strict=True)
            return self.scale * sum(self.cost(K, given[1], some.values).sum() for K, some in pairs)

        cost, (in_covariances, in_noise) = autograd.value_and_grad(total)((matrices, noise))
        symmetric = [(G + G.swapaxes(1, 2)) / 2 for G in in_covariances]
        pulls = [self._pull(K, noise, some.values) for K, some in zip(matrices, rows, strict=True)]
        return Slopes(cost, symmetric, in_noise, pulls)

    def _pull(self, K: Array, noise: float, y: Array) -> Array:
        """The gradient in the residuals, by differences: a loss may do anything with those."""
        m = y.shape[1]
        steps = y + 1e-7 * np.eye(m + 1, m, -1)[:, None]
        costs = np.array([self.cost(K, noise, step) for step in steps])
        return self.scale * (costs[1:] - costs[0]).T / 1e-7

    def costs(self, rows: Rows, K: Array, noise: float) -> Array:
        """The cost of each subject, which lacks whatever constant the loss leaves out."""
        return self.scale * np.asarray(self.cost(K, noise, rows.values))
