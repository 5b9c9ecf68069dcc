"""The covariates of a saved fit, and their effects: what format 2 adds to format 1."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.piecewise import Piecewise
from snipmod._numerics.quadrature import gauss_legendre
from snipmod.data.coding import Amount, Coding, Factor
from snipmod.model.curves import Functions
from snipmod.model.effects import Effects, Inference
from snipmod.storage.piecewise import tabulate


def entries(coding: Coding) -> list[dict[str, Any]]:
    """The header's description of each covariate."""
    return list(map(_entry, coding.terms))


def _entry(term: Factor | Amount) -> dict[str, Any]:
    if isinstance(term, Factor):
        return {"name": term.name, "levels": term.levels, "counts": term.counts}
    return {"name": term.name, "mean": term.mean, "sd": term.sd, "count": term.count}


def inference_entry(inference: Inference, pooled: tuple[str, ...]) -> dict[str, Any]:
    """The header's degrees of freedom and tests."""
    return {
        "freedom": [(*key, freedom) for key, freedom in inference.freedom.items()],
        "tests": [(*key, *test) for key, test in inference.tests.items()],
        "pooled": pooled,
    }


def stacked(effects: Sequence[Effects]) -> tuple[Piecewise, Array]:
    """One table of functions for all of these, and their coefficients, of shape (count, q, p)."""
    kinds = list(dict.fromkeys(each.functions for each in effects))
    if len(kinds) == 1:
        return _table(kinds[0]), np.array([each.coefficients for each in effects])
    # Refits can differ in their knots. All their functions together span few directions.
    breaks = np.unique(np.concatenate([_breaks(functions) for functions in kinds]))
    nodes = gauss_legendre(4, breaks=breaks)[0]
    values = [functions.evaluate(nodes) for functions in kinds]
    _, sizes, axes = np.linalg.svd(np.hstack(values), full_matrices=False)
    ends = np.cumsum([each.shape[1] for each in values])[:-1]
    mixings = dict(zip(kinds, np.split(axes[sizes > 1e-10 * sizes[0]].T, ends), strict=True))

    def spanning(t: Array) -> Array:
        return np.sum([each.evaluate(t) @ mixing for each, mixing in mixings.items()], axis=0)

    coefficients = [each.coefficients @ mixings[each.functions] for each in effects]
    return tabulate(spanning, breaks), np.array(coefficients)


def _table(functions: Functions) -> Piecewise:
    if isinstance(functions, Piecewise):
        return functions
    return tabulate(functions.evaluate, _breaks(functions))


def _breaks(functions: Functions) -> Array:
    return getattr(functions, "breaks", np.array([0.0, 1.0]))
