"""Gauss-Legendre quadrature on the unit interval."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from snipmod._numerics.arrays import Array


@cache
def _rule(order: int) -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(order)


def gauss_legendre(order: int, panels: int = 1, breaks: ArrayLike = ()) -> tuple[Array, Array]:
    """Nodes and weights with `order` nodes on each of some equal panels, also cut at `breaks`."""
    edges = np.arange(panels + 1) / panels
    if np.size(breaks):
        edges = np.union1d(np.linspace(0, 1, panels + 1), breaks)
    half = (edges[1:] - edges[:-1])[:, None] / 2
    nodes, weights = _rule(order)
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()
