"""What a loss is, and what it gets for free."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.buckets import Bucket
from snipmod.data.sample import Sample
from snipmod.losses.likelihood import Likelihood, Traced
from snipmod.losses.passes import Passes
from snipmod.model import NOISE_FLOOR, Model
from snipmod.model.changes import change_scale, noise_scale
from snipmod.model.curves import values_at
from snipmod.model.objective import Differentiated, Term
from snipmod.model.parts import Part
from snipmod.model.surfaces import Surface

# Rounding stalls a solve whose noise is a smaller share of the variance than the first of these. It
# may be smaller where the changes within subjects are tiny too, down to the second share of them.
_ROUNDING, _OF_CHANGES = 2e-8, 2e-4


@attrs.frozen
class NoisePrior:
    """Imaginary observations of pure noise, with their sum of squares.

    By default there is half of one, and it is slight: just enough to keep the noise off zero.
    """

    count: float = 0.5
    squares: float = 0.01

    def scaled_to(self, residuals: Sample) -> Self:
        """With its squares lowered, so that it stays slight beside very precise values."""
        return attrs.evolve(self, squares=self.squares * noise_scale(residuals))

    def added_to(self, bucket: Bucket) -> Bucket:
        """The bucket, with these observations given to its first subject."""
        first = np.arange(len(bucket.times)) == 0
        squares = bucket.spare_squares + self.squares * first
        counts = bucket.spare_counts + self.count * first
        return attrs.evolve(bucket, spare_squares=squares, spare_counts=counts)


class Piece(NamedTuple):
    """A summand of a loss, as a function of the covariance at some times.

    `function` takes the covariances (n, m, m) among `times` (n, m) and the noise variance. It
    returns the value and the gradients in both.
    """

    times: Array
    function: Callable[[Array, float], tuple[float, Array, float]]


class Loss(Part):
    """A cost for each subject, averaged over subjects. To write one, implement `evaluate`.

    Examples
    --------
    A multivariate t likelihood, which gives outlying subjects less say:

    >>> import attrs, autograd.numpy as anp
    >>> @attrs.frozen
    ... class Student(Loss):
    ...     df: float = 5
    ...     def evaluate(self, covariance, noise, residuals):
    ...         m = residuals.shape[1]
    ...         total = covariance + noise * anp.eye(m)
    ...         distance = anp.einsum("nj,njl,nl->n", residuals, anp.linalg.inv(total), residuals)
    ...         return anp.linalg.slogdet(total)[1] + (self.df + m) * anp.log1p(distance / self.df)
    >>> Student().fits_noise
    True
    """

    _derived: ClassVar[tuple[str, ...]] = (
        *("term", "pieces", "costs", "score", "fits_noise"),
        *("noise_prior", "believing", "shortfall", "likelihood", "passes", "summarizes"),
        "_is_robust",
    )

    @abstractmethod
    def evaluate(self, covariance: Array, noise: float, residuals: Array) -> Any:
        """The cost of each of n subjects with m visits, written with `autograd.numpy`.

        `covariance` is (n, m, m) and free of noise, `noise` the noise variance, and `residuals`
        is (n, m). The result has shape (n,).
        """

    @property
    def fits_noise(self) -> bool:
        """Whether the cost depends on the noise variance, which is then estimated with the rest."""
        K, y = np.array([[[1.0, 0.4], [0.4, 0.9]]]), np.array([[0.3, -0.8]])
        return not np.array_equal(*(self._costs(K.copy(), noise, y) for noise in (0.2, 0.7)))

    def term(self, residuals: Sample, model: Model) -> Term:
        """The loss as a function of the model's parameters. Override it with a closed form."""
        import autograd.numpy as anp

        batches = [
            (values_at(model.basis, b.times), [k.matrix(b.times) for k in model.kernels], b.values)
            for b in residuals.blocks
        ]

        def average(x: Array) -> Any:
            C, amplitudes, noise = model.split(x)
            total = 0.0
            for B, kernels, y in batches:
                K = anp.matmul(anp.dot(B, C), B.swapaxes(1, 2))
                for k, kernel in enumerate(kernels):
                    K = K + amplitudes[k] * kernel
                total = total + anp.sum(self._costs(K, noise, y))
            return total / len(residuals)

        return Differentiated(average, model.packed + len(model.floors))

    def _term_within(self, whole: Sample, part: Sample, model: Model) -> Term:
        """The term of some subjects of the `whole`, whose other parts may need one too."""
        return self.term(part, model)

    def pieces(self, residuals: Sample, size: int) -> list[Piece]:
        """The loss as a function of any surface, for a model with about `size` functions."""
        import autograd

        def function(y: Array, K: Array, noise: float) -> tuple[float, Array, float]:
            value, (dK, dnoise) = autograd.value_and_grad(
                lambda both: self._costs(both[0], both[1], y).sum() / len(residuals)
            )((K, noise))
            return value, dK, dnoise

        return [Piece(block.times, partial(function, block.values)) for block in residuals.blocks]

    @property
    def passes(self) -> Passes | None:
        """How to evaluate it in passes over many subjects, if it is fitted that way."""
        return None

    @property
    def summarizes(self) -> bool:
        """Whether it reads the data once, after which a solve or a score costs next to nothing."""
        return False

    def costs(self, residuals: Sample, surface: Surface, noise: float) -> Array:
        """The cost of each subject, in the order of the sample's blocks."""
        costs = np.concatenate(
            [self._costs(surface.matrix(b.times), noise, b.values) for b in residuals.blocks]
        )
        if not np.isfinite(costs).all():  # of this kind, so that a search passes over the candidate
            raise np.linalg.LinAlgError(f"{self!r} is not finite for some held-out subjects.")
        return costs

    @property
    def _is_robust(self) -> bool:
        """Whether gross errors are to be mended before it meets the data."""
        return False

    @property
    def noise_prior(self) -> NoisePrior | None:
        """The prior on the noise variance that `term` and `pieces` include, if any."""
        return None

    def _noise_floor(self, residuals: Sample) -> float:
        """The least noise variance that a solve may reach. A prior keeps it well above that."""
        if not self.fits_noise:
            return NOISE_FLOOR
        scale = change_scale if self.noise_prior is None else noise_scale
        rounding = min(_ROUNDING, _OF_CHANGES * change_scale(residuals))
        return max(NOISE_FLOOR * scale(residuals), rounding)

    def believing(self, prior: NoisePrior) -> Self:
        """The same loss with another `noise_prior`. One that has none ignores it."""
        return self

    def shortfall(self, residuals: Sample, surface: Surface, noise: float) -> tuple[float, float]:
        """The consistency factors, by which a fit understates the surface and the noise."""
        return 1.0, 1.0

    def likelihood(self, residuals: Sample, surface: Surface, noise: float) -> Likelihood | None:
        """The law of which the cost is minus a log density, up to a factor, if there is one."""
        return Traced.if_normalized(self._costs, repr(self))

    def score(self, residuals: Sample, surface: Surface, noise: float) -> float:
        """The total cost of held-out subjects."""
        return float(self.costs(residuals, surface, noise).sum())

    def _costs(self, covariance: Array, noise: float, residuals: Array) -> Any:
        """`evaluate`, kept from changing the residuals, which other fits share."""
        costs = self.evaluate(covariance, noise, residuals.copy())
        # An average over the subjects of each block would weight them wrongly, and look right.
        if (shape := getattr(costs, "shape", None) or np.shape(costs)) != (len(residuals),):
            raise ValueError(
                f"{self!r} must return one cost for each subject, here of shape "
                f"{(len(residuals),)}, but returned shape {shape}."
            )
        return costs
