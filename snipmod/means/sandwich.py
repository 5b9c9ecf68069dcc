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
from snipmod._numerics.symmetric import square_root
from snipmod.means.linear import Design, Equations
from snipmod.means.weighted import Batch, Weighted
from snipmod.model.anchors import thinned
from snipmod.model.estimate import MeanEstimate

# S stands in for the share h^power of a unit's variance. It knows nothing of what the subjects of
# a cluster have in common, so for clusters it does so only as a last resort.
_SUBJECT_POWER, _CLUSTER_POWER = 1, 4
# The most numbers that are kept for the clusters' leverages. Clusters that need more are so many
# that the leverages of their subjects will do.
_KEPT = 2e7
# The prior sd of the effect of a covariate on a subject's variance, and the least multiple of S.
_UNEQUAL, _LEAST_VARIANCE = 0.5, 0.2
#: The times at which a curve is probed for its degrees of freedom.
PROBED = np.array([0.25, 0.75])


class Sandwich(NamedTuple):
    """The variance of the score, and how steady it is.

    Attributes
    ----------
    meat : ndarray of shape (P, P)
    wishart : ndarray
        For each probe, the degrees of freedom of a Wishart matrix as unsteady as its variance.
    residual : int
        The degrees of freedom that the units leave, which also limit how well S is known.
    """

    meat: Array
    wishart: Array
    residual: int

    @property
    def freedom(self) -> Array:
        """For each probe, the degrees of freedom of a t interval."""
        return np.clip(self.wishart, 1, self.residual)

    def error_root(self, equations: Equations, posterior_root: Array) -> Array:
        """A root of the covariance of the estimate's error: by sampling, and by smoothing.

        It is the posterior covariance, with the observed variance of the score for the expected.
        """
        excess = posterior_root.T @ (self.meat - equations.gram) @ posterior_root
        return posterior_root @ square_root(np.eye(len(excess)) + excess)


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
        alike = np.ones(len(roots))
        scores, assumed, moments = _corrected(roots, alike, posterior_root, probes, _CLUSTER_POWER)
        meat = scores.T @ scores + assumed
    else:
        variances = _variance_line(subjects, rows, posterior_root)
        statistics = partial(_of_subjects, rows, variances, posterior_root, probes)
        observed, assumed, moments = subjects.reduce(statistics)
        meat = (observed.sums.T @ observed.sums if sample.clustered else observed) + assumed
    sizes, (excess, unsteady) = np.array([len(probe) for probe in probes]), moments
    wishart = (sizes + 1) * (sizes + excess) ** 2 / np.maximum(sizes * unsteady, 1e-12)
    residual = min(sample.cluster_count, len(sample) - sample.units.coding.width) - 1
    return Sandwich(meat, wishart, max(residual, 1))


def _whitened(design: Design, fitted: MeanEstimate, batch: Batch) -> Array:
    """Each subject's whitened [F, residuals], in at most as many rows as it has columns."""
    residuals = batch.values - fitted.at(batch.times, batch.covariates)
    both = np.concatenate([design.columns(batch.times, batch.covariates), residuals[..., None]], -1)
    rows = (batch.whitener @ both).reshape(len(both), -1, both.shape[-1])
    return np.asarray(np.linalg.qr(rows, mode="r")) if rows.shape[1] > rows.shape[2] else rows


def _variance_line(subjects: Weighted, rows: Any, posterior_root: Array) -> Array:
    """The regression on [1, x] of a subject's variance, as a multiple of S, less one.

    As in Welch's test, a small group that varies much leaves fewer degrees of freedom.
    """
    if (few := thinned(subjects.sample)) is not subjects.sample:
        subjects = attrs.evolve(subjects, sample=few)
    equations = Equations(*subjects.reduce(partial(_variance_equations, rows, posterior_root)))
    return equations.posterior(_UNEQUAL * np.eye(len(equations.linear))).mean


def _variance_equations(rows: Any, posterior_root: Array, batch: Batch) -> tuple[Array, Array]:
    """A sum of squares with d degrees of freedom has the mean d and the variance 2 d."""
    whitened, x = rows(batch), np.insert(batch.covariates, 0, 1, axis=1)
    counts = np.count_nonzero(batch.weights.diagonal(0, 2, 3), axis=(1, 2)) * batch.times.shape[1]
    freedom = counts - np.square(whitened[..., :-1] @ posterior_root).sum(axis=(1, 2))
    squares = np.square(whitened[..., -1]).sum(axis=1)
    return (x.T * freedom) @ x / 2, (squares - freedom) @ x / 2


def _corrected(
    rows: Array, variances: Array, posterior_root: Array, probes: Sequence[Array], power: int
) -> tuple[Array, Array, Array]:
    """For units whose `variances` are these multiples of S: the scores, and what S stands in for.

    Then, for each probe, how far the trace of its variance exceeds that under S, and how unsteady
    its estimate is.
    """
    spread = rows[..., :-1] @ posterior_root
    leverages, axes = np.linalg.eigh(spread @ spread.swapaxes(1, 2))
    h, rotated = np.clip(leverages, 0, 1 - 1e-9), axes.swapaxes(1, 2) @ rows
    F, residuals = rotated[..., :-1], rotated[..., -1]
    observed = 1 - h**power
    scores = batched.apply(F.swapaxes(1, 2), np.sqrt(observed / (1 - h)) * residuals)
    assumed = (F * np.sqrt(variances[:, None] * h**power)[..., None]).reshape(-1, F.shape[2])
    random = np.sqrt(variances[:, None] * observed / np.sqrt(1 - h))[..., None]
    moments = np.empty((2, len(probes)))
    for k, probe in enumerate(probes):
        Z = F @ probe.T
        moments[:, k] = (variances - 1) @ np.square(Z).sum(axis=(1, 2)), _total_variance(random * Z)
    return scores, assumed.T @ assumed, moments


def _total_variance(Z: Array) -> float:
    """The variance of sum_g Z_g' e e' Z_g for standard normal e, added over its entries."""
    Z = Z if Z.shape[1] < Z.shape[2] else Z.swapaxes(1, 2)
    V = Z @ Z.swapaxes(1, 2)
    return float(np.square(np.einsum("gkk->g", V)).sum() + np.square(V).sum())


def _of_subjects(
    rows: Any, line: Array, posterior_root: Array, probes: Sequence[Array], batch: Batch
) -> tuple[Any, ...]:
    variances = np.maximum(1 + line[0] + batch.covariates @ line[1:], _LEAST_VARIANCE)
    scores, *rest = _corrected(rows(batch), variances, posterior_root, probes, _SUBJECT_POWER)
    if batch.clusters is None:
        return scores.T @ scores, *rest
    return _ByCluster.of(batch.clusters, scores), *rest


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
