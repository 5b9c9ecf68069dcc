"""The Gaussian loss of subjects in memory, and of folds that share its work."""

from collections.abc import Sequence

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.sample import Sample
from snipmod.losses.passes import Batch
from snipmod.model.gaussian import Derivatives, Whitened
from snipmod.model.objective import Local, Term, add_up

#: The position of an imaginary subject, who is in every fold.
EVERYWHERE = -1


@attrs.define(eq=False)
class AverageLoss(Term):
    """The average loss of all batches. A line search's last value is reused for the expansion."""

    batches: list[Batch]
    subjects: int
    _last: tuple[bytes, list[Whitened]] = (b"", [])

    def _whitened(self, x: Array) -> list[Whitened]:
        if self._last[0] != x.tobytes():
            self._last = x.tobytes(), [batch.whitened(x) for batch in self.batches]
        return self._last[1]

    def value(self, x: Array) -> float:
        """The loss, or infinity if some subject's covariance is not positive definite."""
        try:
            return sum(subjects.costs.sum() for subjects in self._whitened(x)) / self.subjects
        except np.linalg.LinAlgError:
            return np.inf

    def slope(self, x: Array) -> tuple[float, Array]:
        """The loss and its gradient."""
        pairs = zip(self.batches, self._whitened(x), strict=True)
        gradient = sum(batch.gradient(subjects) for batch, subjects in pairs)
        return self.value(x), np.asarray(gradient) / self.subjects

    def expand(self, x: Array, exact: bool = True) -> Local:
        """The loss with its derivatives; the expected Hessian is the convex stand-in."""
        pairs = zip(self.batches, self._whitened(x), strict=True)
        parts = (batch.expanded(subjects, exact) for batch, subjects in pairs)
        return add_up(parts, len(x), 1 / self.subjects)

    def sketch(self, x: Array) -> Local:
        """The same without the exact Hessian, which is a third of the work."""
        return self.expand(x, exact=False)


@attrs.define(eq=False)
class Whole(AverageLoss):
    """That of a sample whose folds start where it ended, so it keeps its last derivatives.

    `positions` are those of the subjects in each batch.
    """

    positions: list[Array] = attrs.field(kw_only=True)
    _last_derivatives: tuple[bytes, list[Derivatives]] = (b"", [])

    def sketch(self, x: Array) -> Local:
        """The loss with its gradient and its expected Hessian."""
        return self.among([None] * len(self.batches), self.subjects, x)

    def among(self, chosen: Sequence[Array | None], subjects: int, x: Array) -> Local:
        """The same for so many subjects, at the `chosen` places of each batch."""
        whitened, parts = self._whitened(x), []
        if self._last_derivatives[0] != x.tobytes():
            designs = (batch.design for batch in self.batches)
            self._last_derivatives = x.tobytes(), list(map(Derivatives, whitened, designs))
        for each, slopes, own in zip(whitened, self._last_derivatives[1], chosen, strict=True):
            costs, expected = each.costs if own is None else each.costs[own], slopes.expected(own)
            parts.append(Local(costs.sum(), slopes.gradient(own), expected, expected))
        return add_up(parts, len(x), 1 / subjects)

    def was_at(self, x: Array) -> bool:
        """Whether this is the last point at which it was evaluated."""
        return self._last[0] == x.tobytes()

    def of(self, part: Sample) -> Term:
        """The loss of some of the subjects."""
        inside = np.zeros(part.origin + 1, dtype=bool)
        inside[np.concatenate([[EVERYWHERE], *(block.positions for block in part.blocks)])] = True
        chosen = [np.flatnonzero(inside[positions]) for positions in self.positions]
        batches = [
            Batch(batch.rows.take(own), batch.design.take(own), batch.limits[own], batch.model)
            for batch, own in zip(self.batches, chosen, strict=True)
            if len(own)
        ]
        return _Fold(batches, len(part), whole=self, chosen=chosen)


@attrs.define(eq=False)
class _Fold(AverageLoss):
    """That of the subjects at the `chosen` places in the batches of a `whole`."""

    whole: Whole = attrs.field(kw_only=True)
    chosen: list[Array] = attrs.field(kw_only=True)

    def sketch(self, x: Array) -> Local:
        """Where the whole was last, this only adds up what is known."""
        if self.whole.was_at(x):
            return self.whole.among(self.chosen, self.subjects, x)
        return self.expand(x, exact=False)
