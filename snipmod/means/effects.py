"""The effects of covariates, by generalised least squares, jointly with a change in the mean.

Groups may be seen at different times, so the mean is left free here and integrated out. Any mean
estimator is then given the values less the effects. The sample is read only through its sums.
"""

from functools import partial
from typing import Any, cast

import attrs
import numpy as np
from scipy import linalg

from snipmod._numerics import batched
from snipmod._numerics.arrays import Array
from snipmod.bases.base import Basis
from snipmod.bases.fourier import Fourier
from snipmod.bases.legendre import Legendre
from snipmod.data.sample import Block, Sample
from snipmod.data.shared import shared
from snipmod.means.effect_prior import EffectPrior
from snipmod.means.weighted import dealt, random_intercept
from snipmod.model.anchors import Estimating, thinned
from snipmod.model.curves import Blend, Curve, Expansion, Exponential, values_at
from snipmod.model.effects import Belief, Effects
from snipmod.model.estimate import MeanEstimate
from snipmod.model.surfaces import LowRank, Surface, combine

# The functions for the mean and for an effect; fewer for an effect if all would exceed the total.
_SIZE, _FEWEST, _TOTAL = 25, 7, 500
# The most turns of effects and working covariance, and the most sweeps over the covariates.
_TURNS, _SWEEPS = 4, 50
# Where the working standard deviation is measured.
_NODES = np.linspace(0, 1, 13)


@shared
def first_effects(
    sample: Sample, known: Curve | None, periodic: bool, working: Estimating | None
) -> Effects:
    """The effects under a random intercept, times a standard deviation that changes with time.

    Without that, their errors at a time of little variance would pass for covariance there. A
    `working` estimator of the covariance, if there is one, has the last turn. Of many subjects,
    only that turn reads all.
    """
    few, independent = thinned(sample), LowRank(Legendre(1), np.zeros((1, 1)))
    mean = MeanEstimate(known or np.zeros_like, "", known=known is not None)
    mean = _Problem(few, mean, independent, 1.0, periodic).without_effects()
    residuals, spread = mean.residuals(few)
    # An effect that is not yet taken off passes for covariance, so the two take turns.
    for _ in range(_TURNS):
        sd = _relative_sd(residuals)
        surface, noise = random_intercept(residuals.map(partial(_divided, sd)))
        covariance = combine([surface], [spread**2]), noise * spread**2
        mean, before = _Problem(few, mean, *covariance, periodic, sd).solve(spread), spread
        residuals, spread = mean.residuals(few)
        if spread > 0.9 * before:
            break
    if working is not None:
        found = working.estimate(residuals).around(mean, spread)
        return refined_effects(sample, mean, found.surface, found.noise, periodic)
    if len(few) < len(sample):
        mean = _Problem(sample, mean, *covariance, periodic, sd).solve(spread)
    return cast(Effects, mean.effects)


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


def refined_effects(
    sample: Sample, mean: MeanEstimate, surface: Surface, noise: float, periodic: bool
) -> Effects:
    """The effects under this covariance, starting from an earlier `mean`."""
    problem = _Problem(sample, mean, surface, noise, periodic)
    return cast(Effects, problem.solve(mean.residuals(thinned(sample))[1]).effects)


class _Problem:
    """The normal equations of the effects, once any change in the mean is integrated out."""

    def __init__(
        self,
        sample: Sample,
        mean: MeanEstimate,
        surface: Surface,
        noise: float,
        periodic: bool,
        sd: Curve = np.ones_like,
    ) -> None:
        self._mean, self._periodic, self._count = mean, periodic, sample.observations
        coding, kind = sample.units.coding, Fourier if periodic else Legendre
        size = int(np.clip(_TOTAL // max(coding.width, 1), _FEWEST, _SIZE)) | 1
        self._basis, self._wide = kind(size), kind(_SIZE)
        self._parts = [slice(c.start * size, c.stop * size) for term, c in coding if term.width]
        sums = partial(_sums, self._wide, size, mean, surface, noise, sd, len(sample))
        own, cross, joint, observed, expected = sample.reduce(sums)
        # Where the covariance understates how the subjects vary, they tell less than it claims.
        smooth = np.linalg.inv(expected + np.diag(coding.width / _rough(size) + 1e-9))
        inflation = max(np.vdot(smooth, observed) / (np.vdot(smooth, expected) or 1.0), 1.0)
        own, cross, joint = own / inflation, cross / inflation, joint / inflation
        # Each of these has the values as its last column.
        right = np.column_stack([cross.T, own[:, -1]])
        self._shift = np.linalg.solve(own[:, :-1] + np.diag(0.1 / _rough(_SIZE)), right)
        self._shift *= not mean.known
        left = joint - cross @ self._shift
        self._gram, self._linear = (left[:, :-1] + left[:, :-1].T) / 2, left[:, -1]

    def without_effects(self) -> MeanEstimate:
        """The mean if the covariates had none."""
        return self._with(np.zeros(len(self._linear)), None)

    def solve(self, spread: float) -> MeanEstimate:
        """Shrink each covariate's effect in turn, given the others', until none changes."""
        gram, parts, size = self._gram, self._parts, self._basis.size
        options = self._basis, self._periodic, spread, self._count
        priors = [EffectPrior(gram[part, part], *options) for part in parts]
        # All start together, so that none gains from coming first.
        start = np.diag(np.tile(np.sqrt(_rough(size)), len(gram) // size))
        b, chances = self._posterior(start)[0], np.full(len(parts), 0.5)

        def linear(part: slice) -> Array:
            return self._linear[part] - gram[part] @ b + gram[part, part] @ b[part]

        for _ in range(_SWEEPS):
            before = b.copy()
            for k, (part, prior) in enumerate(zip(parts, priors, strict=True)):
                # The odds on an effect follow the share of the others that have one.
                others = np.delete(chances, k)
                odds = (0.5 + others.sum()) / (1.5 + (1 - others).sum())
                b[part], chances[k] = prior.shrink(linear(part), odds)
            if (b - before) @ gram @ (b - before) < 1e-4:
                break
        roots = (prior.root(linear(part)) for part, prior in zip(parts, priors, strict=True))
        root = linalg.block_diag(np.empty((0, 0)), *roots)
        center, posterior = self._posterior(root)
        shape = len(b) // size, size, len(b)
        belief = Belief(center.reshape(shape[:2]), posterior.reshape(shape), root.reshape(shape))
        return self._with(b, Effects(self._basis, b.reshape(shape[:2]), belief))

    def _posterior(self, root: Array) -> tuple[Array, Array]:
        """The mean and a root of the covariance, under the Gaussian prior with this root."""
        information, axes = np.linalg.eigh(root.T @ self._gram @ root)
        posterior = root @ axes / np.sqrt(1 + np.maximum(information, 0))
        return posterior @ (self._linear @ posterior), posterior

    def _with(self, b: Array, effects: Effects | None) -> MeanEstimate:
        change = Expansion(self._wide, self._shift @ np.append(-b, 1))
        curve = Blend((self._mean.curve, change), (1.0, 1.0))
        return attrs.evolve(self._mean, curve=curve, effects=effects)


def _rough(size: int) -> Array:
    """The variances of the coefficients of a rough curve that is about as large as the values."""
    return np.arange(1.0, size + 1) ** -3


def _sums(
    basis: Basis,
    size: int,
    mean: MeanEstimate,
    surface: Surface,
    noise: float,
    sd: Curve,
    subjects: int,
    block: Block,
) -> tuple[Any, ...]:
    """With B the basis, X = x (x) B[:size] and W = S^-1: B'W[B y], X'WB and X'W[X y].

    Then the spread of the subjects' scores, as observed and as the covariance expects.
    """
    batch, x = dealt(block, surface, noise), block.covariates
    (n, q), times = x.shape, batch.times.reshape(len(x), -1)
    y = batch.values - mean.curve(batch.times)
    r = y if mean.effects is None else y - mean.effects(times, x).reshape(y.shape)
    sds = sd(batch.times.mean(axis=1, keepdims=True))
    batch.weights[...] /= sds[..., None] * sds[..., None, :]
    batch.temper(r, subjects)
    B = values_at(basis, batch.times)
    weighted = (batch.weights @ B).reshape(n, -1, basis.size).swapaxes(1, 2)
    G = weighted @ B.reshape(n, -1, basis.size)
    h, scores = (batched.apply(weighted, z.reshape(n, -1)) for z in (y, r))

    inner = G[:, :size, :size].reshape(n, -1)
    pairs = np.array([(x.T * column) @ inner for column in x.T]).reshape(q, q, size, size)
    gram = pairs.swapaxes(1, 2).reshape(q * size, q * size)
    sizes, scores = np.square(x).sum(axis=1), scores[:, :size]
    return (
        np.column_stack([G.sum(axis=0), h.sum(axis=0)]),
        (x.T @ G[:, :size].reshape(n, -1)).reshape(q * size, basis.size),
        np.column_stack([gram, (x.T @ h[:, :size]).ravel()]),
        (scores.T * sizes) @ scores,
        (sizes @ inner).reshape(size, size),
    )
