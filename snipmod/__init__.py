"""The mean and covariance of functional snippets, from composable parts."""

import importlib
from typing import TYPE_CHECKING, Any

from snipmod._runtime.collector import collector_paused

# These load nearly everything, and a hundred collections meanwhile would find next to no garbage.
with collector_paused():
    from snipmod import datasets, presets

from snipmod._runtime.version import __version__ as __version__
from snipmod.bases.base import Basis
from snipmod.bases.bspline import BSpline
from snipmod.bases.cosine import Cosine
from snipmod.bases.eigen import Eigenbasis
from snipmod.bases.fourier import Fourier
from snipmod.bases.legendre import Legendre
from snipmod.data.snippets import Snippets
from snipmod.estimator import Estimator
from snipmod.exceptions import ConvergenceWarning, DataWarning, SnipmodWarning
from snipmod.families.analytic import Analytic, FiniteRank
from snipmod.families.base import Family
from snipmod.families.bounded import BoundedLipschitz
from snipmod.families.bounds import Bound
from snipmod.families.correlations import Correlation, Matern, PoweredExponential, RationalQuadratic
from snipmod.families.mixture import Mixture
from snipmod.families.remainder import Remainder
from snipmod.families.sandwich import SobolevSandwich
from snipmod.families.semiparametric import Semiparametric
from snipmod.fitted import Fit, load
from snipmod.losses.base import Loss
from snipmod.losses.gaussian import Gaussian
from snipmod.losses.least_squares import LeastSquares
from snipmod.means.base import MeanEstimator
from snipmod.means.gls import GLSMean
from snipmod.means.penalized import PenalizedMean
from snipmod.penalties.base import Penalty
from snipmod.penalties.decay import Decay
from snipmod.penalties.prior import Prior
from snipmod.penalties.ridge import Ridge
from snipmod.penalties.roughness import Roughness
from snipmod.penalties.shrinkage import Shrinkage
from snipmod.penalties.tempered import Tempered
from snipmod.penalties.tension import Tension
from snipmod.presets import fit
from snipmod.procedure import Procedure
from snipmod.results.bands import band
from snipmod.selection.average import Average
from snipmod.selection.calibrated import CalibratedSearch
from snipmod.selection.criteria import Criterion, CrossValidation, PilotDistance
from snipmod.selection.search import Search
from snipmod.solvers.base import Problem, Solver
from snipmod.solvers.geometric_newton import GeometricNewton
from snipmod.solvers.interior_point import InteriorPoint
from snipmod.uncertainty.draws import Draws
from snipmod.uncertainty.priors.hierarchical import Hierarchical

if TYPE_CHECKING:
    from snipmod import baselines, plot, study, testing, theory
    from snipmod.data.reading.table import read_table
    from snipmod.selection.comparison import compare
    from snipmod.solvers.log_cholesky import LogCholesky
    from snipmod.solvers.pymanopt import Pymanopt
    from snipmod.solvers.trust_regions import TrustRegions

# The modules of the names that are imported on first use.
_DEFERRED = {
    "LogCholesky": "solvers.log_cholesky",
    "Pymanopt": "solvers.pymanopt",
    "TrustRegions": "solvers.trust_regions",
    "compare": "selection.comparison",
    "read_table": "data.reading.table",
}

__all__ = [
    "Analytic",
    "Average",
    "BSpline",
    "Basis",
    "Bound",
    "BoundedLipschitz",
    "CalibratedSearch",
    "ConvergenceWarning",
    "Correlation",
    "Cosine",
    "Criterion",
    "CrossValidation",
    "DataWarning",
    "Decay",
    "Draws",
    "Eigenbasis",
    "Estimator",
    "Family",
    "FiniteRank",
    "Fit",
    "Fourier",
    "GLSMean",
    "Gaussian",
    "GeometricNewton",
    "Hierarchical",
    "InteriorPoint",
    "LeastSquares",
    "Legendre",
    "LogCholesky",
    "Loss",
    "Matern",
    "MeanEstimator",
    "Mixture",
    "PenalizedMean",
    "Penalty",
    "PilotDistance",
    "PoweredExponential",
    "Prior",
    "Problem",
    "Procedure",
    "Pymanopt",
    "RationalQuadratic",
    "Remainder",
    "Ridge",
    "Roughness",
    "Search",
    "Semiparametric",
    "Shrinkage",
    "SnipmodWarning",
    "Snippets",
    "SobolevSandwich",
    "Solver",
    "Tempered",
    "Tension",
    "TrustRegions",
    "band",
    "baselines",
    "compare",
    "datasets",
    "fit",
    "load",
    "plot",
    "presets",
    "read_table",
    "study",
    "testing",
    "theory",
]


def __getattr__(name: str) -> Any:
    """Import on first use what a fit does not need. Pymanopt, for one, loads torch and jax."""
    if name in _DEFERRED:
        return getattr(importlib.import_module(f"snipmod.{_DEFERRED[name]}"), name)
    if name in __all__ or name == "io":
        return importlib.import_module(f"snipmod.{name}")
    raise AttributeError(f"module 'snipmod' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
