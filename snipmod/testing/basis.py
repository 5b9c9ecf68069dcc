"""The contract of a basis."""

import contextlib
from numbers import Integral

import numpy as np

from snipmod.arrays import Array
from snipmod.bases.base import Basis
from snipmod.data.snippets import Snippets
from snipmod.penalties.ridge import Ridge
from snipmod.quadrature import gauss_legendre
from snipmod.testing.contract import Contract, require, require_array, require_close
from snipmod.testing.fixtures import require_fit, residuals_of
from snipmod.theory.approximation import resized
from snipmod.theory.growth import FEWEST, measure_growth

# A larger basis would take seconds to fit, and is probably meant for a mean.
_LARGEST_FITTED = 20


def check_basis(basis: Basis, data: Snippets | None = None) -> None:
    """Raise an `AssertionError` unless the basis keeps its contract.

    The properties are "size", "adapt", "values" (finite, of the right shape, ends included),
    "pointwise", "breaks", "derivatives", "gram", "growth" (no faster than declared) and "fit".

    Parameters
    ----------
    basis : Basis
    data : Snippets, optional
        What to adapt and fit to; by default a small simulation on [0, 1].

    Examples
    --------
    >>> from snipmod import Fourier
    >>> check_basis(Fourier(size=7, margin=0.1))
    """
    contract, residuals = Contract(basis, Basis), residuals_of(data)
    with contract.property("size"):
        size = getattr(basis, "size", None)
        require(isinstance(size, Integral) and int(size) > 0, f"it needs a `size`, not {size!r}.")
    with contract.property("adapt"):
        adapted = basis.adapt(residuals)
        require(isinstance(adapted, Basis), f"adapt must return a Basis, not {adapted!r}.")

    t = np.append(np.random.default_rng(0).random(2 * adapted.size + 9), [0.0, 1.0])
    with contract.property("values"):
        given = t.copy()
        values = require_array(adapted.evaluate(given), (len(t), adapted.size), "evaluate(t)")
        require(np.array_equal(given, t), "evaluate must not change its argument.")
        require(values.any(), "the functions are all zero.")
    with contract.property("pointwise"):
        for rows in [0, 1, 2], [3], [4, 4], np.argsort(t):
            complaint = "the value at a time depends on the other times, or on an earlier call."
            require_close(
                adapted.evaluate(t[rows]), values[rows], complaint, scale=abs(values).max()
            )
    with contract.property("breaks"):
        breaks = require_array(adapted.breaks, (len(adapted.breaks),), "breaks")
        require(((breaks >= 0) & (breaks <= 1)).all(), "breaks must lie in [0, 1].")

    _check_calculus(contract, adapted)
    with contract.property("growth"):
        _check_growth(adapted)
    if adapted.size <= _LARGEST_FITTED:
        with contract.property("fit"):
            require_fit(data, basis=basis, penalty=Ridge(1e-3))


def _check_calculus(contract: Contract, basis: Basis) -> None:
    """Integrate each derivative back. Unlike differences, that also finds an undeclared kink."""
    panels = 2 * basis.size + 16
    # Uneven panels, lest a kink at a round number hide on an edge.
    edges = np.union1d(np.linspace(0, 1, panels + 1) ** 1.1, basis.breaks)
    starts, lengths = edges[:-1] + 1e-12, np.diff(edges) - 2e-12
    starts, lengths = starts[lengths > 0], lengths[lengths > 0]
    u, w = gauss_legendre(16)
    nodes, weights = (starts[:, None] + np.outer(lengths, u)).ravel(), np.outer(lengths, w).ravel()

    def at(t: Array, order: int) -> Array:
        values = basis.derivative(t, order) if order else basis.evaluate(t)
        return require_array(values, (len(t), basis.size), f"the derivative of order {order}")

    with contract.property("derivatives"):
        tables = [at(nodes, order) for order in range(3)]
        for order in 1, 2:
            require_close(
                (tables[order] * weights[:, None]).reshape(len(starts), len(u), -1).sum(axis=1),
                at(starts + lengths, order - 1) - at(starts, order - 1),
                f"the derivative of order {order} does not integrate to that of order {order - 1}. "
                "Either it is wrong, or a function has a kink that `breaks` does not list.",
                1e-7,
                np.abs(tables[order - 1]).max(axis=0) + 1e-6 * np.abs(tables[0]).max(),
            )
    with contract.property("gram"):
        norms = [np.sqrt(weights @ table**2).max() for table in tables]
        for order, other in (0, None), (1, None), (2, None), (2, 0):
            second = order if other is None else other
            require_close(
                basis.gram(order, other),
                (tables[order].T * weights) @ tables[second],
                f"gram({order}, {other}) is not the integral of the products. If you did not "
                "write it, override `quadrature` with a finer rule.",
                1e-6,
                norms[order] * norms[second] + 1e-6 * norms[0] ** 2,
            )


def _check_growth(basis: Basis) -> None:
    if basis.growth is None:
        return
    declared = require_array(basis.growth, (2,), "growth")
    require(declared.min() >= 0, f"alpha and beta cannot be negative, but are {basis.growth}.")
    if basis.size < 2 * FEWEST:
        # The increase is even, to keep an odd size odd. A basis of one fixed size stays as it is.
        with contextlib.suppress(TypeError, ValueError):
            basis = resized(basis, basis.size + 2 * FEWEST)
    if basis.size >= FEWEST:
        found = measure_growth(basis, orthonormal=False)
        require(
            found.alpha <= declared[0] + 0.1 and found.beta <= declared[1] + 0.1,
            f"the functions grow faster than declared: {found}.",
        )
