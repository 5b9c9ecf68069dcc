"""Clusters of a simulation: subjects that have part of their curves in common."""

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.symmetric import symmetric_root
from snipmod._runtime.validators import number, whole
from snipmod.data.covariates import column_names

#: A cluster may have any number of visits, so each reads its curve at the nearest of these times.
NODES = np.linspace(0, 1, 501)
# The clusters whose curves are held at once.
_BATCH = 1024


def _names(given: object) -> tuple[str, ...]:
    return tuple(sorted(map(str, column_names(given))))


@attrs.frozen
class Clusters:
    """Clusters as equal in size as they can be, each with a Gaussian curve that its subjects share.

    A subject's curve is sqrt(correlation) times the cluster's plus sqrt(1 - correlation) times
    their own. Both have the scenario's covariance, which therefore remains that of a subject.

    Parameters
    ----------
    count : int
    correlation : float
        The intraclass correlation: that of two subjects' curves in one cluster, at one time.
    covariates : sequence of str, optional
        Those of the scenario's that are drawn once for each cluster, as the arm of a cluster
        randomised trial is.

    Examples
    --------
    >>> from snipmod.study import Groups, Scenario
    >>> arms = {"arm": Groups({"placebo": 0, "drug": 1})}
    >>> clinics = Clusters(3, correlation=0.1, covariates=["arm"])
    >>> trial = Scenario(covariance=np.minimum, n=60, covariates=arms, clusters=clinics)
    >>> np.bincount(trial.sample(seed=0).clusters)
    array([20, 20, 20])
    """

    count: int = attrs.field(validator=whole(2))
    correlation: float = attrs.field(validator=number("from 0 to 1", lambda x: 0 <= x <= 1))
    covariates: tuple[str, ...] = attrs.field(default=(), converter=_names)

    def _assign(self, n: int, rng: np.random.Generator) -> Array:
        """The cluster of each of `n` subjects."""
        return rng.permutation(n) % self.count

    def _mixed(
        self, own: Array, covariance: Array, times: Array, owners: Array, rng: np.random.Generator
    ) -> Array:
        """The curves at `times` in [0, 1], from the subjects' `own` and the cluster of each visit.

        The `covariance` is that at the `NODES`.
        """
        root, nearest = symmetric_root(covariance), np.rint(times * (len(NODES) - 1)).astype(int)
        shared = np.empty(len(times))
        for first in range(0, self.count, _BATCH):
            curves = rng.standard_normal((min(_BATCH, self.count - first), len(NODES))) @ root
            rows = (first <= owners) & (owners < first + _BATCH)
            shared[rows] = curves[owners[rows] - first, nearest[rows]]
        return np.sqrt(self.correlation) * shared + np.sqrt(1 - self.correlation) * own
