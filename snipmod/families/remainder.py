"""The part of an anchor that its leading eigenfunctions leave out."""

import attrs
import numpy as np

from snipmod._numerics.quadrature import gauss_legendre
from snipmod._runtime import validators
from snipmod.bases.eigen import Eigenbasis, deviation, spectrum
from snipmod.bases.fourier import Fourier
from snipmod.bases.legendre import Legendre
from snipmod.bases.orthonormal import Mixed
from snipmod.data.sample import Sample
from snipmod.data.shared import shared
from snipmod.families.base import Family
from snipmod.families.sandwich import SobolevSandwich
from snipmod.model import anchors
from snipmod.model.curves import Expansion, Exponential
from snipmod.model.surfaces import LowRank, Surface

# The functions that the logarithm of the anchor's sd is smoothed by.
_SD = 13
# The times at which the rough part has a variance of its own.
_PLACES = 4


@attrs.frozen
class Remainder(Family):
    """The surfaces of an `Eigenbasis`, plus multiples of what it leaves out of its anchor.

    A few eigenfunctions carry the dependence between distant times, and are worth estimating
    freely. Finer detail is not, but without it the few would be bent to imitate it. So the anchor's
    next components are kept in their proportions, with one factor for all. What is finer still is
    the rough part of a `SobolevSandwich`, scaled by the anchor's standard deviation.

    Parameters
    ----------
    basis : Eigenbasis
        That of the estimator.
    components : int
        How many of the anchor's components follow those of the basis.
    epsilon : float
        The half-width of the rough strip, as a share of the domain.

    Examples
    --------
    >>> import snipmod as sm
    >>> anchor = sm.Estimator(sm.Legendre(3), family=sm.Semiparametric(), loss=sm.Gaussian())
    >>> basis = sm.Eigenbasis(anchor, size=3)
    >>> estimator = sm.Estimator(basis, family=Remainder(basis), loss=sm.Gaussian())
    >>> estimator.fit(sm.datasets.load_wages()).converged
    True
    """

    basis: Eigenbasis = attrs.field(validator=validators.instance(Eigenbasis))
    components: int = attrs.field(default=8, validator=validators.whole(1, 20))
    epsilon: float = attrs.field(default=0.06, validator=validators.fraction)

    def __attrs_post_init__(self) -> None:
        self.kernels()  # refuses a strip that is too wide for a circle

    def kernels(self) -> tuple[Surface, ...]:
        """The rough part, with a level sd: the rest is not known until the anchor meets data."""
        return SobolevSandwich(self.epsilon, _PLACES, periodic=self.basis.periodic).kernels()

    def adapt(self, residuals: Sample) -> Family:
        """Find the anchor's further components, and its standard deviation."""
        return _adapted(residuals, self)


@attrs.frozen(eq=False)
class _Plus(Family):
    """The surfaces of a basis, plus multiples of these."""

    added: tuple[Surface, ...]

    def kernels(self) -> tuple[Surface, ...]:
        return self.added


@shared
def _adapted(residuals: Sample, family: Remainder) -> Family:
    basis, later = family.basis, slice(family.basis.size, family.basis.size + family.components)
    values, functions = spectrum(residuals, basis, later.stop)
    values, functions = values[later], Mixed(functions.basis, functions.mixing[:, later])
    # Scaled to a mean variance of one, as a kernel's multiple is reported as a variance.
    tail = LowRank(functions, np.diag(values / (values @ np.square(functions.mixing).sum(axis=0))))
    return _Plus((*_ridges(residuals, basis.anchor, basis.periodic, family.kernels()), tail))


@shared
def _ridges(
    residuals: Sample, anchor: object, periodic: bool, level: tuple[Surface, ...]
) -> tuple[Surface, ...]:
    """The same objects for every size, so that an average merges its members' rough parts."""
    space, (nodes, weights) = (Fourier if periodic else Legendre)(_SD), gauss_legendre(64)
    sd = deviation(anchors.resolve(residuals, anchor).at(nodes, nodes))
    logarithm = weights * np.log(sd / np.sqrt(weights @ sd**2)) @ space.evaluate(nodes)
    curve = Exponential(Expansion(space, logarithm))
    return tuple(attrs.evolve(ridge, sd=curve) for ridge in level)  # type: ignore[misc]
