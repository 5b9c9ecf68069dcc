"""Ready-made procedures. Each is a plain composition of public parts: copy one to change it."""

from snipmod.bases.cosine import Cosine
from snipmod.bases.eigen import Eigenbasis
from snipmod.bases.fourier import Fourier
from snipmod.bases.legendre import Legendre
from snipmod.estimator import Estimator
from snipmod.families.bounded import BoundedLipschitz
from snipmod.families.correlations import Matern
from snipmod.families.mixture import Mixture
from snipmod.families.remainder import Remainder
from snipmod.families.semiparametric import Semiparametric
from snipmod.fitted import Fit
from snipmod.losses.gaussian import Gaussian
from snipmod.means.gls import GLSMean
from snipmod.penalties.decay import Decay
from snipmod.penalties.prior import Prior
from snipmod.penalties.ridge import Ridge
from snipmod.penalties.roughness import Roughness
from snipmod.penalties.shrinkage import Shrinkage
from snipmod.penalties.tempered import Tempered
from snipmod.penalties.tension import Tension
from snipmod.selection.average import Average
from snipmod.selection.calibrated import CalibratedSearch
from snipmod.selection.criteria import PilotDistance
from snipmod.selection.search import Search
from snipmod.solvers.base import Solver
from snipmod.solvers.geometric_newton import GeometricNewton
from snipmod.uncertainty.priors.hierarchical import Hierarchical

__all__ = ["default", "lwz"]


def lwz(margin: float = 0.1, solver: Solver | None = None) -> Search:
    """The procedure of Lin, Wang and Zhong, tuned as their paper tunes it.

    A Fourier extension with a roughness penalty, bounded by 100 with a Lipschitz constant of 100
    (relative to the residual variance). The size and strength are those nearest the pilot, by
    `PilotDistance`. Predictions, which the paper does not treat, are calibrated by likelihood.

    Parameters
    ----------
    margin : float
        That of the Fourier extension. Zero gives the paper's LWZNE, which assumes periodicity.
    solver : Solver, optional
        Solves the winner. By default `GeometricNewton`, the paper's Newton method on the
        Log-Cholesky manifold. The candidates are compared by `InteriorPoint`, which reaches the
        same optima sooner.

    Examples
    --------
    >>> import snipmod as sm
    >>> chosen = lwz().fit(sm.datasets.load_wages()).chosen
    >>> chosen.basis, chosen.solver
    (Fourier(size=..., margin=0.1), GeometricNewton(...))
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
    solver = GeometricNewton() if solver is None else solver
    return CalibratedSearch(estimator, grid, by=PilotDistance(), solver=solver)


def default(periodic: bool = False) -> Average:
    """What `snipmod.fit` runs: an average of three likelihood fits, by held-out subjects.

    An anchor with a free standard deviation and a `Mixture` correlation extrapolates with care. Two
    members correct it where the data insist, in less or more detail. The third ignores it,
    and suits curves that are a few smooth shapes.

    Parameters
    ----------
    periodic : bool
        Whether the curves join up at the two ends of the domain.

    Examples
    --------
    >>> len(default().members)
    3
    """
    loss, space = Gaussian(robust=True), Fourier if periodic else Legendre
    anchor = Estimator(
        basis=space(15),
        penalty=Prior(Tempered(Ridge(10.0) + Tension(5.0) + Roughness(0.15), beyond=16)),
        family=Semiparametric(Mixture(concentration=5, drift=0.3, periodic=periodic, waves=1.5)),
        loss=loss,
    )
    working = Estimator(
        basis=Fourier(3) if periodic else Cosine(3),
        penalty=Prior(Ridge(5.0) + Tension(3.0)),
        family=Semiparametric(Matern(periodic=periodic)),
        loss=loss,
    )
    mean, members = GLSMean(working, periodic=periodic), {}
    penalty = Shrinkage(anchor, subjects=16, floor=0.005, leading=0.05)
    for size in 8, 12:
        basis = Eigenbasis(anchor, size, floor=0.005, periodic=periodic, relative=True)
        label = f"{size} eigenfunctions of the anchor, shrunk toward it"
        members[label] = Estimator(basis, penalty, Remainder(basis), loss=loss, mean=mean)
    few = Fourier(5) if periodic else Legendre(4)
    label = f"{few.size} smooth functions, with no anchor"
    members[label] = Estimator(few, Decay(), loss=loss, mean=mean)
    return Average(members.values(), 3, loss, members.keys(), Hierarchical(periodic))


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
    array([2.5, 2.6])
    """
    return default(periodic).fit(data)
