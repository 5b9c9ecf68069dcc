"""The Gaussian loss of many subjects, wherever they lie: each evaluation is one pass over them."""

from collections.abc import Callable
from functools import partial, reduce
from operator import methodcaller
from typing import Any, NamedTuple, Protocol, Self

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.symmetric import pack
from snipmod.data.buckets import RUNS, Bucket, Rows, bucket_of, buckets
from snipmod.data.sample import Block, Sample, add
from snipmod.data.shared import shared
from snipmod.model import Model
from snipmod.model.gaussian import Derivatives, Design, Whitened, outlier_limits
from snipmod.model.objective import Local, Term
from snipmod.model.outliers import tempered_among

# What is evaluated at the subjects' times is kept between passes, up to this many pairs of times.
_KEPT = 4_000_000


class Covariances(Protocol):
    """Those among some times (n, m), as a smooth function of k parameters."""

    def at(self, parameters: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The matrices (n, m, m), and what takes a gradient in them to one in the parameters."""

    def derivatives(self, parameters: Array) -> Array:
        """Those of the matrices, of shape (k, n, m, m)."""


class Batch(NamedTuple):
    """A bucket of subjects, with a model's functions evaluated at their times."""

    rows: Rows
    design: Design
    limits: Array
    model: Model

    @classmethod
    def of(cls, model: Model, robust_among: int | None, bucket: Bucket) -> Self:
        """Evaluate what does not depend on the parameters."""
        rows: Rows = bucket
        B, kernels = model.design(bucket.times)
        if (bucket.roots != 1).any():
            B, kernels = B * bucket.roots[:, :, None], bucket.scaled(kernels)
        if not model.kernels and B.shape[1] > B.shape[2]:
            rows, _, B = bucket.projected(B)
            kernels = kernels[..., : B.shape[1], : B.shape[1]]
        design = Design(np.ascontiguousarray(B), kernels)
        return cls(rows, design, outlier_limits(rows.real, robust_among), model)

    def whitened(self, x: Array) -> Whitened:
        """The subjects under the model at `x`."""
        C, amplitudes, noise = self.model.split(x)
        return Whitened.of(self.rows, self.design.covariances(C, amplitudes), noise, self.limits)

    def expanded(self, subjects: Whitened, exact: bool) -> Local:
        """Their total cost with its derivatives; the expected Hessian is the convex stand-in."""
        slopes = Derivatives(subjects, self.design)
        gradient, expected = slopes.gradient(), slopes.expected()
        hessian = slopes.hessian(self.limits) if exact else expected
        return Local(subjects.costs.sum(), gradient, hessian, expected)

    def slope(self, x: Array) -> tuple[float, Array]:
        """The total cost and its gradient."""
        subjects = self.whitened(x)
        return subjects.costs.sum(), self.gradient(subjects)

    def gradient(self, subjects: Whitened) -> Array:
        """That of their total cost."""
        in_covariance, in_noise = subjects.slopes()
        in_C, in_amplitudes = self.design.pulled(in_covariance)
        return np.concatenate([pack(in_C), in_amplitudes, [in_noise]])

    def expand(self, x: Array, exact: bool) -> Local:
        """The total cost with its derivatives."""
        return self.expanded(self.whitened(x), exact)


class _Curved(NamedTuple):
    """A bucket under covariances that are not linear in z. The last of z is the log noise."""

    bucket: Bucket
    covariances: Covariances
    limits: Array
    scales: Array | float

    @classmethod
    def of(cls, design: Callable[[Array], Covariances], among: int | None, bucket: Bucket) -> Self:
        scales = bucket.scaled(1.0) if (bucket.roots != 1).any() else 1.0
        return cls(bucket, design(bucket.times), outlier_limits(bucket.real, among), scales)

    def _at(self, z: Array) -> tuple[Whitened, Array]:
        (K, pullback), noise = self.covariances.at(z[:-1]), np.exp(z[-1])
        subjects = Whitened.of(self.bucket, K * self.scales, noise, self.limits)
        in_covariance, in_noise = subjects.slopes()
        return subjects, np.append(pullback(self.scales * in_covariance), noise * in_noise)

    def slope(self, z: Array) -> tuple[float, Array]:
        subjects, gradient = self._at(z)
        return subjects.costs.sum(), gradient

    def expand(self, z: Array, exact: bool) -> Local:
        """The expected Hessian stands in for the exact one."""
        subjects, gradient = self._at(z)
        P, in_z = subjects.precision, self.scales * self.covariances.derivatives(z[:-1])
        PS = np.concatenate([P @ in_z, subjects.noise * P[None]])
        expected = PS.reshape(len(z), -1) @ PS.swapaxes(2, 3).reshape(len(z), -1).T
        expected[-1, -1] += abs(self.bucket.spare_counts.sum())
        expected = (expected + expected.T) / 2
        return Local(subjects.costs.sum(), gradient, expected, expected)


@attrs.frozen
class Passes:
    """A Gaussian loss, as terms that read their subjects only through `Sample.reduce`.

    Attributes
    ----------
    robust : bool
    prior : Bucket
        No values, but any imaginary observations of the noise.
    """

    robust: bool
    prior: Bucket

    def linear(self, residuals: Sample, model: Model) -> Term:
        """The loss as a function of the model's parameters."""
        among = self._among(residuals)
        prepare, design = partial(Batch.of, model, among), (model.basis, *model.kernels)
        return self._summed(residuals, prepare, RUNS if model.kernels else None, (among, *design))

    def curved(self, residuals: Sample, design: Callable[[Array], Covariances]) -> Term:
        """The loss as a function of the parameters of a `design`, and then the log noise."""
        among = self._among(residuals)
        return self._summed(residuals, partial(_Curved.of, design, among), RUNS, (among, design))

    def _among(self, residuals: Sample) -> int | None:
        return tempered_among(residuals) if self.robust else None

    def _summed(
        self,
        residuals: Sample,
        prepare: Callable[[Bucket], Any],
        most: int | None,
        key: tuple[Any, ...],
    ) -> Term:
        entries = sum(n * min(m, RUNS) * min(m, most or m) for m, n in residuals.visits.items())
        if residuals.in_memory and entries <= _KEPT:
            # The next candidate or member often has the same design. Only the last one is kept.
            kept, ids = _last(residuals), (key[0], *map(id, key[1:]))
            if kept.get("ids") != ids:
                kept.clear()
                kept.update(batches=list(map(prepare, buckets(residuals, most))), key=key, ids=ids)
            return _Summed([prepare(self.prior), *kept["batches"]], None, len(residuals))

        def rest(statistics: Callable[[Any], tuple[Any, ...]]) -> tuple[Any, ...]:
            return residuals.reduce(partial(_of_block, statistics, prepare, most))

        return _Summed([prepare(self.prior)], rest, len(residuals))


@shared
def _last(residuals: Sample) -> dict[str, Any]:
    return {}


def _of_block(statistics: Any, prepare: Any, most: int | None, block: Block) -> tuple[Any, ...]:
    return tuple(statistics(prepare(bucket_of(block, most))))


@attrs.frozen(eq=False)
class _Summed(Term):
    """The average over the batches that are `ready`, and the `rest`, which a pass prepares anew."""

    ready: list[Any]
    rest: Callable[[Any], tuple[Any, ...]] | None
    subjects: int

    def _average(self, statistics: Any) -> list[Any]:
        totals = () if self.rest is None else self.rest(statistics)
        return [total / self.subjects for total in reduce(add, map(statistics, self.ready), totals)]

    def value(self, x: Array) -> float:
        try:
            return self.slope(x)[0]
        except np.linalg.LinAlgError:
            return np.inf

    def slope(self, x: Array) -> tuple[float, Array]:
        value, gradient = self._average(methodcaller("slope", x))
        return float(value), gradient

    def sketch(self, x: Array) -> Local:
        return Local(*self._average(methodcaller("expand", x, False)))

    def expand(self, x: Array) -> Local:
        return Local(*self._average(methodcaller("expand", x, True)))
