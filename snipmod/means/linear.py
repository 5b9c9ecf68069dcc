"""The one linear model: a subject's values are y = offset + F b + e, where e ~ N(0, S).

The columns of F are functions for the mean, and functions for an effect times each covariate. A
Gaussian prior on b is given by a root R, such that b = R z for standard normal z. The mean, the
effects, their bands, their tests and their draws differ only in F and R.
"""

from typing import NamedTuple, Self

import attrs
import numpy as np
from scipy.linalg import block_diag

from snipmod._numerics import cholesky
from snipmod._numerics.arrays import Array
from snipmod.model.curves import Blend, Curve, Expansion, Functions, values_at
from snipmod.model.effects import Effects
from snipmod.model.estimate import MeanEstimate

#: The prior variance of a coefficient that is left free. It is vague for standardised values.
VAGUE = 100.0
#: The same in a posterior's prior, whose draws should look like data.
TREND = 4.0


@attrs.frozen(eq=False)
class Design:
    """The columns F = [mean(t), x (x) effects(t)] and the offset. Either kind may be absent."""

    mean: Functions | None
    effects: Functions | None = None
    offset: Curve = np.zeros_like

    def columns(self, times: Array, x: Array) -> Array:
        """F for subjects with rows x (n, q), at their times (n, ...), of shape (n, ..., P)."""
        own = np.empty((*times.shape, 0)) if self.mean is None else values_at(self.mean, times)
        if self.effects is None:
            return own
        B = own if self.effects is self.mean else values_at(self.effects, times)
        products = np.einsum("nq,n...p->n...qp", x, B)
        return np.concatenate([own, products.reshape(*times.shape, -1)], axis=-1)

    @property
    def own(self) -> int:
        """The number of the mean's columns, which come first."""
        return _size(self.mean)

    def curves(self, b: Array) -> tuple[Curve, Effects | None]:
        """The mean and the effects that have these coefficients."""
        curve, effects = self.offset, None
        if self.mean is not None:
            curve = Expansion(self.mean, b[: self.own])
        if self.mean is not None and self.offset is not np.zeros_like:
            curve = Blend((self.offset, curve), (1.0, 1.0))
        if self.effects is not None:
            effects = Effects(self.effects, b[self.own :].reshape(-1, _size(self.effects)))
        return curve, effects


def _size(functions: Functions | None) -> int:
    return 0 if functions is None else functions.evaluate(np.zeros(1)).shape[1]


class Posterior(NamedTuple):
    """The Gaussian posterior of the coefficients: its mean, and a root of its covariance."""

    mean: Array
    root: Array


class Equations(NamedTuple):
    """The normal equations of generalised least squares: the sums of F' S^-1 F and F' S^-1 y."""

    gram: Array
    linear: Array

    @classmethod
    def of(cls, F: Array, weighted: Array, y: Array) -> Self:
        """From F and S^-1 F, both of shape (..., P), and the values y (...)."""
        F, weighted = (each.reshape(y.size, F.shape[-1]) for each in (F, weighted))
        return cls(F.T @ weighted, y.ravel() @ weighted)

    def restricted(self, root: Array) -> Self:
        """Those of z, where b = root z. A stack of roots gives a stack of equations."""
        return type(self)(root.swapaxes(-1, -2) @ self.gram @ root, self.linear @ root)

    def posterior(self, prior: Array) -> Posterior:
        """Under the prior with this root."""
        if not prior.size:
            return Posterior(np.zeros(len(prior)), prior)
        precision = prior.T @ self.gram @ prior + np.eye(prior.shape[1])
        root = prior @ cholesky.invert(cholesky.factor_nearby(precision)).T
        return Posterior(root @ (self.linear @ root), root)

    def evidence(self, prior: Array) -> float:
        """The log marginal likelihood of the prior with this root, less that of b = 0."""
        gram, linear = self.restricted(prior)
        precision = gram + np.eye(len(gram))
        fit = linear @ np.linalg.solve(precision, linear)
        return float(fit - np.linalg.slogdet(precision)[1]) / 2

    def integrated(self, prior: Array) -> Self:
        """What is left to say about b, once a part of it with this prior is integrated out."""
        mean, root = self.posterior(prior)
        explained = self.gram @ root
        return type(self)(self.gram - explained @ explained.T, self.linear - self.gram @ mean)


def model_of(mean: MeanEstimate) -> tuple[Design, Array]:
    """The design and the root of the prior behind an estimate. A mean with no prior is known."""
    offset = mean.curve if mean.prior is None else np.zeros_like
    design, effects = Design(mean.prior, None, offset), mean.effects
    if effects is None:
        return design, np.eye(design.own)
    design = attrs.evolve(design, effects=effects.functions)
    assert effects.prior is not None  # only a loaded fit and a draw lack one, and have no data
    q, p, k = effects.prior.shape
    return design, block_diag(np.eye(design.own), effects.prior.reshape(q * p, k))
