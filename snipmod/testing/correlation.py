"""The contract of a correlation function."""

import numpy as np

from snipmod.arrays import Array
from snipmod.bases.legendre import Legendre
from snipmod.data.snippets import Snippets
from snipmod.families.correlations import Correlation
from snipmod.families.semiparametric import Semiparametric
from snipmod.testing.contract import (
    Contract,
    require,
    require_array,
    require_close,
    require_semidefinite,
)
from snipmod.testing.fixtures import require_fit

_POINTS = 60


def check_correlation(correlation: Correlation, data: Snippets | None = None) -> None:
    """Raise an `AssertionError` unless the correlation keeps its contract.

    The properties are "parameters" (a positive `start` within the `limits`), "unit diagonal",
    "positive semidefinite", "gradient" and "fit". Each parameter is tried at its start, and at a
    third of it and three times it as far as the limits allow.

    Parameters
    ----------
    correlation : Correlation
    data : Snippets, optional
        What to fit to; by default a small simulation.

    Examples
    --------
    >>> from snipmod import Matern
    >>> check_correlation(Matern(smoothness=2.5))
    """
    contract = Contract(correlation, Correlation)
    with contract.property("parameters"):
        start = require_array(correlation.start, (len(correlation.start),), "start")
        low, high = require_array(correlation.limits, (len(start), 2), "limits").T
        inside = (low > 0) & (low <= start) & (start <= high)
        require(inside.all(), "the limits must be positive, with the start between them.")
    grid = np.linspace(0, 1, _POINTS)
    s, t = np.meshgrid(grid, grid, indexing="ij")
    powers = np.vstack([np.zeros(len(start)), np.eye(len(start)), -np.eye(len(start))])
    for parameters in np.clip(start * 3**powers, low, high):
        what = f"the matrix at the parameters {parameters}"
        with contract.property("unit diagonal"):
            values = require_array(correlation.evaluate(s, t, parameters), s.shape, what)
            require_close(values.diagonal(), np.ones(_POINTS), "rho(t, t) must be one.")
        with contract.property("positive semidefinite"):
            require_semidefinite(values, _POINTS, what)
        with contract.property("gradient"):
            _check_gradient(correlation, s, t, parameters)
    with contract.property("fit"):
        require_fit(data, basis=Legendre(2), family=Semiparametric(correlation))


def _check_gradient(correlation: Correlation, s: Array, t: Array, parameters: Array) -> None:
    weights = np.random.default_rng(0).random(s.shape) / s.size
    values, pullback = correlation.differentiate(s, t, parameters)
    require_close(
        values, correlation.evaluate(s, t, parameters), "differentiate changes the values."
    )
    changes = [
        correlation.evaluate(s, t, parameters + e) - correlation.evaluate(s, t, parameters - e)
        for e in np.diag(1e-5 * parameters)
    ]
    slopes = [np.vdot(weights, change) / 2e-5 for change in changes]
    complaint = "the pullback is not the gradient in the parameters."
    require_close(pullback(weights) * parameters, slopes, complaint, 1e-5, scale=1e-3)
