"""The contract of a family."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np

from snipmod.arrays import Array
from snipmod.bases.legendre import Legendre
from snipmod.data.snippets import Snippets
from snipmod.families.base import Family
from snipmod.families.bounds import Bound, Probe, check_grid
from snipmod.model import Model
from snipmod.penalties.ridge import Ridge
from snipmod.surfaces import LowRank
from snipmod.symmetric import pack
from snipmod.testing.contract import (
    Contract,
    require,
    require_array,
    require_close,
    require_semidefinite,
)
from snipmod.testing.correlation import check_correlation
from snipmod.testing.fixtures import definite_matrices, require_fit, residuals_of

_BASIS, _GRID = Legendre(4), check_grid(13)
# Bounds see derivatives as differences, and a solve holds them to half a percent.
_DIFFERENCES, _HELD = 1e-5, 5e-3


def check_family(family: Family, data: Snippets | None = None) -> None:
    """Raise an `AssertionError` unless the family keeps its contract.

    The properties are "standardize", "max_rank", "kernels" (covariances), "bounds" (finite),
    "linear" (values linear in the surface, limits free of it), "pointwise", "fit" and "membership"
    (the family contains its own fit). A semiparametric family need not be linear, and its `form`
    goes through `check_correlation`.

    Parameters
    ----------
    family : Family
    data : Snippets, optional
        What to fit to; by default a simulation on [0, 1] with a variance near one. Give data if
        the family's limits are in units that are far from these.

    Examples
    --------
    >>> from snipmod import BoundedLipschitz, FiniteRank
    >>> check_family(BoundedLipschitz(sup=1, lipschitz=5) & FiniteRank(2))
    """
    contract, units = Contract(family, Family), residuals_of(data).units
    with contract.property("standardize"):
        standard = family.standardize(units)
        require(isinstance(standard, Family), f"it must return a Family, not {standard!r}.")
    with contract.property("max_rank"):
        rank = family.max_rank
        whole = isinstance(rank, Integral) and int(rank) > 0
        require(rank is None or whole, f"it must be None or a positive whole number, not {rank!r}.")
        require(standard.max_rank == rank, "standardize changes it.")
    with contract.property("kernels"):
        for kernel in standard.kernels():
            require_semidefinite(kernel.matrix(np.linspace(0, 1, 101)), 101, "a kernel's matrix")
    if standard.form is not None:
        check_correlation(standard.form, data)

    A, B = definite_matrices(_BASIS.size, 2)
    with contract.property("bounds"):
        for bound in _on_grid(standard, A):
            require(isinstance(bound, Bound), f"it must return Bound objects, not {bound!r}.")
            slack = require_array(bound.slack(), np.shape(bound.slack()), f"{bound.name!r}")
            require(slack.ndim == 2, f"{bound.name!r} must have a value for each point (s, t).")
            possible = not bound.is_norm or np.min(bound.limit) >= 0
            require(possible, f"{bound.name!r} holds a norm below zero, which nothing meets.")
    if standard.form is None:
        with contract.property("linear"):
            _check_linear(standard, A, B)
        with contract.property("pointwise"):
            _check_pointwise(standard, A)

    with contract.property("fit"):
        basis = Legendre(max(_BASIS.size, (rank or 0) + 1))
        fit = require_fit(data, basis=basis, penalty=Ridge(1e-3), family=family)
    with contract.property("membership"):
        broken = {name: room for name, room in family.margins(fit).items() if not room >= -_HELD}
        require(not broken, f"a fit within the family has the margins {broken}.")


def _on_grid(family: Family, C: Array) -> Sequence[Bound]:
    bounds = family.bounds(Probe(LowRank(_BASIS, C).at), _GRID[:, None], _GRID[None])
    require(isinstance(bounds, Sequence), f"it must return a list, not {type(bounds).__name__}.")
    return bounds


def _check_linear(family: Family, A: Array, B: Array) -> None:
    for a, b, both in zip(*(_on_grid(family, C) for C in (A, B, A - 3 * B)), strict=True):
        require(
            np.array_equal(a.limit, b.limit), f"the limit of {a.name!r} depends on the surface."
        )
        require_close(
            both.components(),
            a.components() - 3 * b.components(),
            f"{a.name!r} is not linear in the surface. Move constants to its limit, and bound an "
            "absolute value or a norm by giving a tuple of values.",
            _DIFFERENCES,
        )


def _check_pointwise(family: Family, C: Array) -> None:
    """A solve asks again at the points in excess alone, for a whole stack of surfaces at once."""
    for k, bound in enumerate(_on_grid(family, C)):
        i, j = (index[1::3] for index in np.nonzero(np.ones_like(bound.slack())))
        stacked = family.bounds(Probe(Model(_BASIS).features), _GRID[i], _GRID[j])[k]
        require_close(
            pack(C) @ stacked.components(),
            bound.components()[:, i, j],
            f"{bound.name!r} must treat each point (s, t) alone, with no sum, index or transpose.",
            _DIFFERENCES,
        )
