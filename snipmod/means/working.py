"""Working covariances, which weigh the subjects before one is fitted, and the REML correction."""

from functools import partial

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.bases.legendre import Legendre
from snipmod.data.sample import Block, Sample
from snipmod.means.linear import Design
from snipmod.means.weighted import Batch, Weighted
from snipmod.model.curves import Curve, Exponential
from snipmod.model.estimate import MeanEstimate
from snipmod.model.surfaces import LowRank, Surface, combine

# Where the working standard deviation is measured.
_NODES = np.linspace(0, 1, 13)
# The least share of the variance that is taken for noise.
_LEAST_NOISE = 1e-10
# A mean that takes more than this share of the degrees of freedom leaves too few to correct from.
_MOST_LOST = 0.8


def random_intercept(residuals: Sample) -> tuple[Surface, float]:
    """A first covariance for residuals of mean square one: what changes between visits is noise."""
    squares, count = residuals.reduce(_changes)
    noise = float(np.clip(squares / max(2 * count, 1), _LEAST_NOISE, 1))
    return LowRank(Legendre(1), np.array([[1 - noise]])), noise


def _changes(block: Block) -> tuple[float, int]:
    changes = np.diff(block.values).ravel()
    return float(changes @ changes), len(changes)


def working_weights(sample: Sample, mean: MeanEstimate) -> Weighted:
    """The subjects under a random intercept, which may fan out with time.

    Without that, the errors of the effects at a time of little variance would pass for covariance
    there. But fanning would hide the changes of nearly parallel curves, by doubling their noise.
    """
    residuals, spread = mean.residuals(sample)
    sd = _relative_sd(residuals)
    parallel = random_intercept(residuals)
    fanning = random_intercept(residuals.map(partial(_divided, sd)))
    fans = fanning[1] < 2 * parallel[1]
    surface, noise = fanning if fans else parallel
    surface, noise = combine([surface], [spread**2]), noise * spread**2
    return Weighted(sample, surface, noise, mean.curve, mean.effects, sd if fans else None)


def _relative_sd(residuals: Sample) -> Curve:
    """The root mean square near each time, drawn toward one where there are few values."""
    counts, squares = residuals.reduce(_binned)
    seen = counts > 0
    logs = np.log(squares[seen] / counts[seen] + 1e-4) * counts[seen] / (counts[seen] + 3)
    return Exponential(partial(np.interp, xp=_NODES[seen], fp=logs / 2))  # type: ignore[arg-type]


def _binned(block: Block) -> tuple[Array, Array]:
    shares = np.maximum(1 - np.abs(block.times.reshape(-1, 1) - _NODES) / _NODES[1] - 1e-6, 0)
    return shares.sum(axis=0), np.square(block.values).ravel() @ shares


def _divided(sd: Curve, block: Block) -> Block:
    return attrs.evolve(block, values=block.values / sd(block.times))


def reml_factors(subjects: Weighted, design: Design, posterior_root: Array) -> tuple[float, float]:
    """By how much residuals understate the covariance of the curves, and the noise variance.

    Each is n / (n - p), as in restricted maximum likelihood. The noise has the share noise S^-1 of
    the observations n and of the mean's degrees of freedom p, and the curves have the rest.
    """
    totals, of_noise = subjects.reduce(partial(_freedom, subjects, design, posterior_root))
    (n, p) = np.transpose([totals - of_noise, of_noise])
    lost = np.clip(p / np.maximum(n, 1e-9), 0, _MOST_LOST)
    of_curves, of_noise = 1 / (1 - lost)
    return float(of_curves), float(of_noise)


def _freedom(subjects: Weighted, design: Design, root: Array, batch: Batch) -> tuple[Array, Array]:
    """The observations and the mean's degrees of freedom: in all, and the noise's share of them."""
    F = design.columns(batch.times, batch.covariates) @ root
    weighted = batch.weights @ F
    noise = subjects.noise * (1 if subjects.sd is None else subjects.sd(batch.times) ** 2)
    diagonal = np.broadcast_to(batch.weights.diagonal(0, 2, 3), batch.times.shape)
    totals = np.count_nonzero(diagonal), np.vdot(F, weighted)
    of_noise = np.sum(noise * diagonal), np.sum(noise * np.square(weighted).sum(axis=3))
    return np.array(totals), np.array(of_noise)
