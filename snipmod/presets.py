"""Ready-made procedures. Each is a plain composition of public parts: copy one to change it."""

from snipmod.bases.eigen import Eigenbasis
from snipmod.bases.fourier import Fourier
from snipmod.bases.legendre import Legendre
from snipmod.estimator import Estimator
from snipmod.families.bounded import BoundedLipschitz
from snipmod.families.correlations import Matern
from snipmod.families.sandwich import SobolevSandwich
from snipmod.families.semiparametric import Semiparametric
from snipmod.losses.gaussian import Gaussian
from snipmod.means.gls import GLSMean
from snipmod.penalties.prior import Prior
from snipmod.penalties.ridge import Ridge
from snipmod.penalties.roughness import Roughness
from snipmod.penalties.shrinkage import Shrinkage
from snipmod.results.fit import Fit
from snipmod.selection.average import Average
from snipmod.selection.criteria import PilotDistance
from snipmod.selection.search import Search


def lwz(margin: float = 0.1) -> Search:
    """The procedure of Lin, Wang and Zhong, tuned as their paper tunes it.

    A Fourier extension with a roughness penalty, bounded by 100 with a Lipschitz constant of 100
    (relative to the residual variance). The size and strength are those nearest the pilot.

    Parameters
    ----------
    margin : float
        That of the Fourier extension. Zero gives the paper's LWZNE, which assumes periodicity.

    Examples
    --------
    >>> import snipmod as sm
    >>> lwz().fit(sm.datasets.load_wages()).chosen.basis
    Fourier(size=..., margin=0.1)
    """
    estimator = Estimator(
        basis=Fourier(size=3, margin=margin),
        penalty=Roughness(strength=1e-2),
        family=BoundedLipschitz(sup=100, lipschitz=100, relative=True),
    )
    grid = {
        "basis.size": [3, 5, 7, 9, 11],
        "penalty.strength": [1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7],
    }
    return Search(estimator, grid, by=PilotDistance())


def default(periodic: bool = False) -> Average:
    """What `snipmod.fit` runs: an average of likelihood fits, each shrunk toward an anchor."""
    anchor = Estimator(
        Fourier(3) if periodic else Legendre(3),
        Prior(Ridge(4.0)),
        Semiparametric(Matern(2.5, periodic=periodic)),
        loss=Gaussian(),
    )
    mean = GLSMean(anchor, periodic=periodic)
    basis, family = Eigenbasis(anchor, periodic=periodic), SobolevSandwich(periodic=periodic)
    return Average(
        [
            Estimator(basis, Shrinkage(anchor, subjects), family, loss=Gaussian(), mean=mean)
            for subjects in (0.3, 3, 15, 100)
        ]
    )


def fit(data: object, periodic: bool = False) -> Fit:
    """Estimate the mean and covariance of snippets, with no options needed.

    Parameters
    ----------
    data : Snippets
    periodic : bool
        Whether the curves join up at the two ends of the domain, as over a day or a year. Short
        snippets cannot reveal this, so it is never assumed.

    Examples
    --------
    >>> import snipmod as sm
    >>> fit(sm.datasets.load_wages()).mean([25, 45]).round(1)
    array([2.4, 2.7])
    """
    return default(periodic).fit(data)
