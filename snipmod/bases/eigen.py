"""A basis made of the eigenfunctions of a covariance."""

from functools import cache
from typing import Any

import attrs
import numpy as np
from scipy.linalg import eigh

from snipmod._numerics.arrays import Array, distance
from snipmod._numerics.quadrature import gauss_legendre
from snipmod._runtime import validators
from snipmod.bases.base import Basis, valid_size
from snipmod.bases.fourier import Fourier
from snipmod.bases.legendre import Legendre
from snipmod.bases.orthonormal import Mixed
from snipmod.data.sample import Sample
from snipmod.data.shared import shared
from snipmod.model import anchors
from snipmod.model.changes import change_scale

# That of the Matern 3/2 kernel which lifts an anchor, as a share of the domain.
_RANGE = 0.06
_RELATIVE_SPACE = 39


def lifted(
    residuals: Sample, anchor: Any, floor: float, nodes: Array, periodic: bool = False
) -> Array:
    """The anchor's matrix plus `floor` times a short-range kernel with the same variances.

    The eigenvalues of a smooth anchor fall so fast that all but a few directions would be
    arbitrary, and ruled out by any prior built on it. Nearly parallel curves are lifted less.
    """
    K = anchors.resolve(residuals, anchor).matrix(nodes)
    sd = deviation(K.diagonal())
    return K + floor * change_scale(residuals) * np.outer(sd, sd) * _short_range(
        nodes.tobytes(), periodic
    )


def deviation(variances: Array) -> Array:
    """The roots of an anchor's variances, kept off zero."""
    variances = np.maximum(variances, 0)
    return np.sqrt(variances + 1e-3 * variances.mean())


@cache
def _short_range(nodes: bytes, periodic: bool) -> Array:
    t = np.frombuffer(nodes)
    u = distance(np.abs(t[:, None] - t), periodic) / _RANGE
    return (1 + u) * np.exp(-u)


@attrs.frozen
class Eigenbasis(Basis):
    """The leading eigenfunctions of an anchor covariance.

    If the anchor is roughly right, few functions carry nearly all of the variance. They are found
    among smooth functions, so the basis stays analytic.

    Parameters
    ----------
    anchor : estimator, Fit or callable
        An estimator is fitted to the same residuals (to about 10,000 subjects, if there are more).
        A function covariance(s, t) is in the user's units and returns a matrix.
    size : int
    floor : float
        The share of a short-range kernel added to the anchor. It decides the later functions when
        the anchor is very smooth or of low rank.
    periodic : bool
        Whether the functions join up at the ends of the domain.
    relative : bool
        If true, they are those of the anchor's correlation, times its standard deviation. Times of
        small variance then get as much detail as the others.

    Examples
    --------
    >>> import snipmod as sm
    >>> anchor = sm.Estimator(sm.Legendre(3), family=sm.Semiparametric(), loss=sm.Gaussian())
    >>> fit = sm.Estimator(Eigenbasis(anchor, size=4)).fit(sm.datasets.load_wages())
    >>> fit.covariance([30, 40, 50]).shape
    (3, 3)
    """

    _derived = (*Basis._derived, "adapt")

    anchor: Any = attrs.field(validator=anchors.check_anchor)
    size: int = attrs.field(default=12, validator=valid_size)
    floor: float = attrs.field(default=0.01, validator=validators.positive)
    periodic: bool = attrs.field(default=False, validator=validators.boolean)
    relative: bool = attrs.field(
        default=False, validator=validators.boolean, metadata={"added": True}
    )

    def evaluate(self, t: Array) -> Array:
        """Refuse: the functions depend on the data."""
        raise TypeError(
            "An Eigenbasis has no functions until its anchor meets data. Use it as the basis of "
            "an Estimator."
        )

    def adapt(self, residuals: Sample) -> Basis:
        """Find the eigenfunctions."""
        functions = spectrum(residuals, self, self.size)[1]
        return Mixed(functions.basis, functions.mixing[:, : self.size])


def spectrum(residuals: Sample, basis: Eigenbasis, count: int) -> tuple[Array, Mixed]:
    """At least so many eigenvalues and eigenfunctions of the basis's anchor, the largest first."""
    # With the sd as a factor, even the first function can have sharp features.
    space = max(2 * basis.size + 7, count, _RELATIVE_SPACE * basis.relative) | 1
    return _galerkin(residuals, basis.anchor, basis.floor, basis.periodic, basis.relative, space)


@shared
def _galerkin(
    residuals: Sample, anchor: Any, floor: float, periodic: bool, relative: bool, size: int
) -> tuple[Array, Mixed]:
    space = Fourier(size) if periodic else Legendre(size)
    nodes, weights = gauss_legendre(2 * size + 16)
    K, B = lifted(residuals, anchor, floor, nodes, periodic), space.evaluate(nodes)
    weighted = B * (weights / (K.diagonal() if relative else 1))[:, None]
    values, vectors = eigh(weighted.T @ K @ weighted, weighted.T @ B)
    return np.maximum(values[::-1], 0), Mixed(space, vectors[:, ::-1])
