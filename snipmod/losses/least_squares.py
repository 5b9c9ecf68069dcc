"""The paper's loss: least squares on the raw products."""

from functools import partial
from typing import Any

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.symmetric import kronecker_sum, pack, pack_outer
from snipmod.data.moments import PairRule, Weigh, bin_pairs, equally, pair_rule
from snipmod.data.sample import Block, Sample
from snipmod.data.shared import shared
from snipmod.losses.base import Loss, Piece
from snipmod.losses.weights import as_weights, weigher
from snipmod.model import Model
from snipmod.model.curves import values_at
from snipmod.model.objective import Quadratic, Term
from snipmod.model.surfaces import Surface

# Surfaces with a kink on the diagonal are summed over pairs binned on this many nodes.
_FINE = 201


@attrs.frozen
class LeastSquares(Loss):
    """sum_i w_i sum_(j != l) (y_ij y_il - gamma(t_ij, t_il))^2, with weights that sum to one.

    The data enter through statistics gathered in one pass, so a solve costs the same for any
    number of subjects. They are exact for a basis expansion; for a semiparametric or rough surface
    the pairs are binned on 201 nodes. Subjects with one visit have no pairs and do not count.

    Parameters
    ----------
    weights : {"obs", "subj", "optimal"}, callable or sequence
        w_i, up to a constant. "obs" weighs every pair alike and "subj" every subject; "optimal"
        lies between (Zhang and Wang 2018). A function takes the numbers of visits, and a sequence
        is in the order of `data.subjects`.

    Examples
    --------
    >>> LeastSquares().evaluate(np.ones((1, 2, 2)), 0.0, np.array([[1.0, 3.0]]))
    array([8.])
    """

    weights: Any = attrs.field(default="obs", converter=as_weights)

    def evaluate(self, covariance: Array, noise: float, residuals: Array) -> Any:
        """Each subject's sum of squares, before weighting."""
        errors = residuals[:, :, None] * residuals[:, None, :] - covariance
        return (errors**2 * (1 - np.eye(residuals.shape[1]))).sum(axis=(1, 2))

    @property
    def fits_noise(self) -> bool:
        """False: the squares, which hold the noise, are left out."""
        return False

    @property
    def summarizes(self) -> bool:
        """True."""
        return True

    def term(self, residuals: Sample, model: Model) -> Term:
        """The loss, less a constant, as a quadratic form."""
        weigh = weigher(self.weights, residuals, model.basis.size, pairs=True)
        return _quadratic(residuals, weigh, model.basis, model.kernels)

    def pieces(self, residuals: Sample, size: int) -> list[Piece]:
        """One piece, on the grid of bins."""
        rule = _fine_rule(residuals, weigher(self.weights, residuals, size, pairs=True))
        mass = _checked(rule.weights.sum(), residuals)

        def function(K: Array, noise: float) -> tuple[float, Array, float]:
            return rule.risk(K[0]) / mass, 2 * (rule.weights * K - rule.products) / mass, 0.0

        return [Piece(rule.nodes[None], function)]

    def score(self, residuals: Sample, surface: Surface, noise: float) -> float:
        """The sum of squares over held-out pairs.

        It is not weighted, so that candidates with different weights are judged alike.
        """
        rule = _fine_rule(residuals, equally)
        # The products' own squares matter when candidates differ in their means: without them,
        # the worst mean would win, for leaving most to explain.
        return _squares(residuals) + rule.risk(surface.matrix(rule.nodes))


@shared
def _quadratic(residuals: Sample, weigh: Weigh, basis: Any, kernels: tuple[Surface, ...]) -> Term:
    if kernels:
        sums = _binned(_fine_rule(residuals, weigh), Model(basis, kernels))
    elif basis.degree is None:
        sums = residuals.reduce(partial(_direct, basis, weigh))
    else:
        sums = _smooth(pair_rule(residuals, weigh, basis.degree), basis)
    gram, linear, mass = sums
    scale = 2 / _checked(mass, residuals)
    return Quadratic(scale * gram, scale * linear)


@shared
def _squares(residuals: Sample) -> float:
    return residuals.reduce(_squared_products)[0]


def _fine_rule(residuals: Sample, weigh: Weigh) -> PairRule:
    return bin_pairs(residuals, weigh, _FINE, count=1).rule()


def _squared_products(block: Block) -> tuple[float]:
    y2 = block.values**2
    return (float(np.square(y2.sum(axis=1)).sum() - np.vdot(y2, y2)),)


def _checked(mass: float, residuals: Sample) -> float:
    if mass > 0:
        return mass
    if max(residuals.visits) > 1:
        raise ValueError("The weights are zero for every subject with two visits or more.")
    return 1.0  # a fold may hold all of the pairs, and leave none to train on


def _smooth(rule: PairRule, basis: Any) -> tuple[Array, Array, float]:
    B = basis.evaluate(rule.nodes)
    F = pack_outer(B)
    return kronecker_sum(F.T @ rule.weights @ F), pack(B.T @ rule.products @ B), rule.weights.sum()


def _direct(basis: Any, weigh: Weigh, block: Block) -> tuple[Array, Array, float]:
    """Sums over all pairs, which factor by subject, less those over the pairs j = l."""
    m = block.visits
    w = weigh(block) if m > 1 else np.zeros(len(block))
    B = values_at(basis, block.times)
    F = pack_outer(B)
    G, z = F.sum(axis=1), np.einsum("nm,nmp->np", block.values, B)
    F, each = F.reshape(-1, F.shape[-1]), w.repeat(m)
    gram = kronecker_sum((G.T * w) @ G - (F.T * each) @ F)
    linear = pack((z.T * w) @ z) - (each * block.values.ravel() ** 2) @ F
    return gram, linear, w.sum() * m * (m - 1)


def _binned(rule: PairRule, model: Model) -> tuple[Array, Array, float]:
    a, b = np.nonzero(np.tril(rule.weights))
    F = model.features(rule.nodes[a], rule.nodes[b])
    both = np.where(a == b, 1, 2) * F
    return (both * rule.weights[a, b]) @ F.T, both @ rule.products[a, b], rule.weights.sum()
