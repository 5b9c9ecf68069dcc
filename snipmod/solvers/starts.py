"""Where a descent on a factor of C starts, and which of several descents wins."""

from collections.abc import Callable, Iterator

import numpy as np

from snipmod.arrays import Array
from snipmod.solvers.base import Problem
from snipmod.solvers.interior_point import evident_minimiser
from snipmod.symmetric import square_root

#: From a balanced problem, a factor of full column rank and a first barrier, to a better factor.
Descent = Callable[[Problem, Array, float], Array]


def minimise(problem: Problem, descend: Descent) -> Array:
    """Solve a problem by one descent if it is convex, and by several if its rank is limited."""
    balanced, scale = problem.balanced()
    rank = problem.size if problem.rank is None else problem.rank

    def finish(factor: Array) -> Array:
        return scale * (factor @ factor.T)

    if rank < problem.size and balanced.start is not None:
        given = square_root(balanced.start)[:, :rank]
        if not problem.linear.any():
            return np.zeros_like(scale)
        return min(finish(_refine(balanced, given, descend)), finish(given), key=problem.value)

    if (convex := evident_minimiser(problem)) is None:
        convex = finish(descend(balanced, np.eye(problem.size), 1.0))
    if rank >= problem.size:
        return convex

    factor = square_root(convex / scale)
    if np.linalg.norm(factor[:, rank:]) <= 1e-6 * np.linalg.norm(factor):
        return finish(factor[:, :rank])
    components = square_root(convex) / np.sqrt(scale.diagonal())[:, None]
    found = (finish(_refine(balanced, start, descend)) for start in _starts(components, rank))
    return min(found, key=problem.value)


def _refine(problem: Problem, factor: Array, descend: Descent) -> Array:
    """Descend from a factor, under a barrier too weak to drive it far from there."""
    left, roots, _ = np.linalg.svd(factor, full_matrices=False)
    return descend(problem, left * np.maximum(roots, 1e-3), 1e-6)


def _starts(components: Array, rank: int) -> Iterator[Array]:
    """The leading components of the convex optimum, then mixtures of them all."""
    yield components[:, :rank]
    rng = np.random.default_rng(0)
    for _ in range(8):
        yield components @ np.linalg.qr(rng.normal(size=(len(components), rank)))[0]
