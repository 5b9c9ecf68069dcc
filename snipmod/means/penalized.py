"""The paper's mean: penalised least squares, tuned by cross-validation over subjects."""

from functools import partial
from typing import Any

import attrs
import numpy as np

from snipmod._numerics.arrays import Array, first_least
from snipmod._runtime import validators
from snipmod.bases.base import Basis
from snipmod.bases.fourier import Fourier
from snipmod.bases.orthonormal import OrthonormalBasis, orthonormalize
from snipmod.data.moments import Weigh, point_rule
from snipmod.data.sample import Block, Sample
from snipmod.data.shared import shared
from snipmod.losses.weights import as_weights, weigher
from snipmod.means.base import KnownMean, MeanEstimator
from snipmod.model.curves import Expansion, values_at
from snipmod.model.estimate import MeanEstimate

_BASES = tuple(Fourier(size, margin) for size in range(3, 17, 2) for margin in (0.0, 0.1, 0.3))


# Every candidate of a search looks its mean up by hash, which would hash all of the bases.
@attrs.frozen(repr=False, cache_hash=True)
class PenalizedMean(MeanEstimator):
    """Minimises sum_i v_i sum_j (y_ij - mu(t_ij))^2 + strength H(mu), as in section 2.1.

    H is the integral of the squared second derivative. Given several bases or strengths, it takes
    the pair with the least squared error on held-out subjects.

    Parameters
    ----------
    basis : Basis or sequence of Basis
        By default `Fourier` of odd sizes 3 to 15, with margins 0, 0.1 and 0.3.
    strength : float or sequence of float
        The paper's rho. By default the powers of ten from 0.1 down to 1e-5 / n, for n subjects:
        below that, a curve can run away at the ends, where there is too little to hold out.
    weights : {"obs", "subj", "optimal"}, callable or sequence
        As for `LeastSquares`.
    folds : int

    Examples
    --------
    >>> import snipmod as sm
    >>> fit = PenalizedMean(sm.Legendre(3), strength=0).fit(sm.datasets.load_wages())
    >>> fit.mean([25, 45]).round(1)
    array([2.4, 2.7])
    """

    basis: tuple[Basis, ...] = attrs.field(
        default=_BASES,
        converter=validators.as_tuple,
        validator=validators.each(validators.instance(Basis)),
    )
    strength: tuple[float, ...] | None = attrs.field(
        default=None,
        converter=attrs.converters.optional(validators.as_tuple),
        validator=attrs.validators.optional(validators.each(validators.non_negative)),
    )
    weights: Any = attrs.field(default="obs", converter=as_weights)
    folds: int = attrs.field(default=5, validator=validators.whole(2))

    def estimate(self, sample: Sample) -> MeanEstimate:
        """Choose the basis and the strength, and fit."""
        bases = list(map(orthonormalize, self.basis))
        usual = 0.1 ** np.arange(1, 5.01 + np.log10(len(sample)))  # down to 1e-5 / n
        strengths = usual if self.strength is None else np.array(self.strength)
        tuned = len(bases) * len(strengths) > 1
        cuts = sample.cuts(self.folds) if tuned else np.array([0.0, 1.0])
        degree = max(basis.degree or 0 for basis in bases)

        def sums(basis: OrthonormalBasis, weights: Any) -> tuple[Array, Array, Array]:
            weigh = weigher(weights, sample, basis.size, pairs=False)
            return _sums(sample, basis, weigh, degree, cuts)

        def errors(basis: OrthonormalBasis) -> Array:
            each = sums(basis, self.weights)
            gram, linear, _ = each if self.weights == "obs" else sums(basis, "obs")
            a = _solve(basis, strengths, *(part.sum(axis=0) - part for part in each))
            return ((a @ gram - 2 * linear[:, None]) * a).sum(axis=(0, 2))

        table = np.array([errors(basis) for basis in bases]) if tuned else np.zeros((1, 1))
        i, j = divmod(first_least(table, 1e-9 * sample.observations), table.shape[1])
        totals = (part.sum(axis=0, keepdims=True) for part in sums(bases[i], self.weights))
        coefficients = _solve(bases[i], strengths[j : j + 1], *totals)[0, 0]
        note = f"{self.basis[i]!r}, strength {strengths[j]:g}"
        if tuned:
            note += f"; the best of {table.size} by {len(cuts) - 1}-fold cross-validation"
        return MeanEstimate(Expansion(self.basis[i], bases[i].mixing @ coefficients), note)

    def __repr__(self) -> str:
        changed = (f for f in attrs.fields(type(self)) if getattr(self, f.name) != f.default)
        return f"PenalizedMean({', '.join(f'{f.name}={getattr(self, f.name)!r}' for f in changed)})"


def as_mean(given: Any) -> Any:
    """Convert the `mean` of an estimator: None is the tuned default, and a function is known."""
    if given is None:
        return PenalizedMean()
    plain = callable(given) and not isinstance(given, type | MeanEstimator)
    return KnownMean(given) if plain else given


def _sums(
    sample: Sample, basis: OrthonormalBasis, weigh: Weigh, degree: int, cuts: Array
) -> tuple[Array, Array, Array]:
    """For each fold, the weighted sums of phi phi', of y phi and of 1."""
    if basis.degree is None:
        return _direct_sums(sample, basis, weigh, tuple(cuts.tolist()))
    rule = point_rule(sample, weigh, degree, cuts)
    B = basis.evaluate(rule.nodes)
    return (B.T * rule.weights[:, None]) @ B, rule.values @ B, rule.weights.sum(axis=1)


@shared
def _direct_sums(sample: Sample, basis: Basis, weigh: Weigh, cuts: tuple[float, ...]) -> Any:
    return sample.reduce(partial(_direct, basis, weigh, np.array(cuts)))


def _direct(basis: Basis, weigh: Weigh, cuts: Array, block: Block) -> tuple[Array, Array, Array]:
    count, p = len(cuts) - 1, basis.size
    gram, linear, mass = np.zeros((count, p, p)), np.zeros((count, p)), np.zeros(count)
    B, w = values_at(basis, block.times), weigh(block)
    for fold, rows in block.folds(cuts):
        weighted = (B[rows] * w[rows, None, None]).reshape(-1, p).T
        gram[fold] = weighted @ B[rows].reshape(-1, p)
        linear[fold] = weighted @ block.values[rows].ravel()
        mass[fold] = w[rows].sum() * block.visits
    return gram, linear, mass


def _solve(basis: Basis, strengths: Array, gram: Array, linear: Array, mass: Array) -> Array:
    """Coefficients of shape (folds, strengths, size)."""
    if not mass.any():
        raise ValueError("The weights of the mean are all zero.")
    # The ridge decides what neither the data nor the penalty does, as with very few distinct times.
    ridge = 1e-10 * np.eye(basis.size)
    penalty = np.multiply.outer(strengths, basis.gram(2)) if strengths.any() else 0 * ridge[None]
    mass = np.where(mass > 0, mass, 1)[:, None]
    system = (gram / mass[:, None] + ridge)[:, None] + penalty
    return np.linalg.solve(system, (linear / mass)[:, None, :, None])[..., 0]
