"""The sandwich estimate of the variance of the score F' S^-1 y, corrected for small samples.

It takes the spread of the independent units, subjects or clusters, from their own residuals. So it
holds where the fitted covariance S is wrong, where groups differ in variance, and with clusters.

Residuals are too small by their leverage h, and are scaled up as by Bell and McCaffrey (2002). A
unit with a leverage near one, such as the only subject of its group, leaves no residual, and S
stands in for it. The degrees of freedom are Satterthwaite's, which Tipton and Pustejovsky (2015)
extend to several contrasts at once.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from snipmod._numerics import batched
from snipmod._numerics.arrays import Array
from snipmod.means.linear import Design, Equations
from snipmod.means.weighted import Batch, Weighted
from snipmod.model.estimate import MeanEstimate

# S stands in for the share h^power of a unit's variance. It knows nothing of what the subjects of
# a cluster have in common, so for clusters it does so only as a last resort.
_SUBJECT_POWER, _CLUSTER_POWER = 1, 4
# The most numbers that are kept for the clusters' leverages. Clusters that need more are so many
# that the leverages of their subjects will do.
_KEPT = 2e7
#: The times at which a curve is probed for its degrees of freedom.
PROBED = np.array([0.25, 0.75])


class Sandwich(NamedTuple):
    """The variance of the score, and the degrees of freedom of that of each probe."""

    meat: Array
    freedom: Array

    def error_root(self, equations: Equations, prior: Array) -> Array:
        """A root of the covariance of the estimate's error: by sampling, and by smoothing."""
        precision = equations.restricted(prior).gram + np.eye(prior.shape[1])
        variance = prior.T @ self.meat @ prior + np.eye(prior.shape[1])
        scale = np.sqrt(variance.diagonal())  # their sizes span many powers of ten
        values, vectors = np.linalg.eigh(variance / np.outer(scale, scale))
        root = scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))
        return prior @ np.linalg.solve(precision, root)


def sandwich(
    subjects: Weighted,
    design: Design,
    fitted: MeanEstimate,
    posterior_root: Array,
    probes: Sequence[Array],
) -> Sandwich:
    """Measure the spread of the scores around the `fitted` mean, in one pass.

    Each of the `probes` (k, P) takes the score to k statistics that have unit variance under S.
    """
    sample, size = subjects.sample, len(posterior_root)
    rows = partial(_whitened, design, fitted)
    if sample.clustered and sample.cluster_count * size**2 <= _KEPT:
        (squares,) = subjects.reduce(partial(_cluster_squares, rows))
        values, vectors = np.linalg.eigh(squares.sums)
        roots = (vectors * np.sqrt(np.maximum(values, 0))[:, None]).swapaxes(1, 2)
        scores, assumed, unsteady = _corrected(roots, posterior_root, probes, _CLUSTER_POWER)
        meat = scores.T @ scores + assumed
    else:
        observed, assumed, unsteady = subjects.reduce(
            partial(_of_subjects, rows, posterior_root, probes)
        )
        meat = (observed.sums.T @ observed.sums if sample.clustered else observed) + assumed
    sizes = np.array([len(probe) for probe in probes])
    freedom = sizes * (sizes + 1) / np.maximum(unsteady, 1e-12)
    most = sample.cluster_count - 1 if sample.clustered else len(sample)
    most = min(most, len(sample) - 1 - sample.units.coding.width)
    return Sandwich(meat, np.clip(freedom, 1, max(most, 1)))


def _whitened(design: Design, fitted: MeanEstimate, batch: Batch) -> Array:
    """Each subject's whitened [F, residuals], in at most as many rows as it has columns."""
    residuals = batch.values - fitted.at(batch.times, batch.covariates)
    both = np.concatenate([design.columns(batch.times, batch.covariates), residuals[..., None]], -1)
    rows = (batch.whitener @ both).reshape(len(both), -1, both.shape[-1])
    return np.asarray(np.linalg.qr(rows, mode="r")) if rows.shape[1] > rows.shape[2] else rows


def _corrected(
    rows: Array, posterior_root: Array, probes: Sequence[Array], power: int
) -> tuple[Array, Array, Array]:
    """Each unit's score, the variance that S stands in for, and how unsteady each probe's is."""
    spread = rows[..., :-1] @ posterior_root
    leverages, axes = np.linalg.eigh(spread @ spread.swapaxes(1, 2))
    h, rotated = np.clip(leverages, 0, 1 - 1e-9), axes.swapaxes(1, 2) @ rows
    F, residuals = rotated[..., :-1], rotated[..., -1]
    observed = 1 - h**power
    scores = batched.apply(F.swapaxes(1, 2), np.sqrt(observed / (1 - h)) * residuals)
    assumed = (F * h[..., None] ** (power / 2)).reshape(-1, F.shape[2])
    random = F * np.sqrt(observed / np.sqrt(1 - h))[..., None]
    unsteady = np.array([_total_variance(random @ probe.T) for probe in probes])
    return scores, assumed.T @ assumed, unsteady


def _total_variance(Z: Array) -> float:
    """The variance of sum_g Z_g' e e' Z_g for standard normal e, added over its entries."""
    Z = Z if Z.shape[1] < Z.shape[2] else Z.swapaxes(1, 2)
    V = Z @ Z.swapaxes(1, 2)
    return float(np.square(np.einsum("gkk->g", V)).sum() + np.square(V).sum())


def _of_subjects(
    rows: Any, posterior_root: Array, probes: Sequence[Array], batch: Batch
) -> tuple[Any, Array, Array]:
    scores, assumed, unsteady = _corrected(rows(batch), posterior_root, probes, _SUBJECT_POWER)
    if batch.clusters is None:
        return scores.T @ scores, assumed, unsteady
    return _ByCluster.of(batch.clusters, scores), assumed, unsteady


def _cluster_squares(rows: Any, batch: Batch) -> tuple["_ByCluster"]:
    whitened, clusters = rows(batch), np.asarray(batch.clusters)
    numbers = np.unique(clusters)
    stacks = (whitened[clusters == k].reshape(-1, whitened.shape[2]) for k in numbers)
    return (_ByCluster(numbers, np.array([stack.T @ stack for stack in stacks])),)


@attrs.frozen(eq=False)
class _ByCluster:
    """A sum for each cluster that has been seen, by its number."""

    numbers: Array
    sums: Array

    @classmethod
    def of(cls, clusters: Array, terms: Array) -> Self:
        order = np.argsort(clusters, kind="stable")
        numbers, starts = np.unique(clusters[order], return_index=True)
        return cls(numbers, np.add.reduceat(terms[order], starts))

    def __add__(self, other: Self) -> Self:
        numbers = np.union1d(self.numbers, other.numbers)
        sums = np.zeros((len(numbers), *self.sums.shape[1:]))
        for each in self, other:
            sums[np.searchsorted(numbers, each.numbers)] += each.sums
        return type(self)(numbers, sums)


def standardized(statistics: Array, variance: Array) -> Array:
    """Combinations of the rows that have unit variance, less any that have none."""
    scale = np.sqrt(np.maximum(variance.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(variance / np.outer(scale, scale))
    kept = values > 1e-8
    return (vectors[:, kept] / np.sqrt(values[kept])).T @ (statistics / scale[:, None])


def probe_of(contrasts: Array, posterior_root: Array) -> Array:
    """The probe for the estimates of these contrasts (k, P) of the coefficients."""
    errors = contrasts @ posterior_root
    return standardized(errors @ posterior_root.T, errors @ errors.T)
