"""The contract of a family."""

from numbers import Integral

import numpy as np

from snipmod._numerics.symmetric import pack
from snipmod.bases.legendre import Legendre
from snipmod.data.snippets import Snippets
from snipmod.families.base import Family
from snipmod.families.bounds import JUDGED
from snipmod.fitting.constraints import Constraints
from snipmod.model import Model
from snipmod.penalties.ridge import Ridge
from snipmod.testing.contract import Contract, require, require_semidefinite
from snipmod.testing.correlation import check_correlation
from snipmod.testing.fixtures import definite_matrices, require_fit, residuals_of

_BASIS = Legendre(4)


def check_family(family: Family, data: Snippets | None = None) -> None:
    """Raise an `AssertionError` unless the family keeps its contract.

    The properties are "standardize", "max_rank", "kernels" (covariances), "bounds" (finite),
    "linear" (what can be linear in the surface is written so, and limits are free of it), "fit" and
    "membership" (the family contains its own fit). A semiparametric family may write its bounds in
    any way, and its `form` goes through `check_correlation`.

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
    contract, residuals = Contract(family, Family), residuals_of(data)
    with contract.property("standardize"):
        standard = family.adapt(residuals)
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

    constraints = Constraints(standard, Model(_BASIS), JUDGED)
    with contract.property("bounds"):
        for bound in constraints.at(pack(definite_matrices(_BASIS.size)[0])):
            possible = not bound.is_norm or np.min(bound.limit) >= 0
            require(possible, f"{bound.name!r} holds a norm below zero, which nothing meets.")
    if standard.form is None:
        with contract.property("linear"):
            constraints.find_curved()

    with contract.property("fit"):
        basis = Legendre(max(_BASIS.size, (rank or 0) + 1))
        fit = require_fit(data, basis=basis, penalty=Ridge(1e-3), family=family)
    with contract.property("membership"):
        broken = {name: room for name, room in family.margins(fit).items() if not room >= -1e-6}
        require(not broken, f"a fit within the family has the margins {broken}.")
