"""Newton's step among the matrices of one rank, with the exact Hessian of any objective.

Where a rank limit binds, the model is wrong for the data, and Fisher's information is far from the
Hessian of a likelihood. That Hessian is indefinite in C, so no solver can be given it. But near a
local minimum it is positive definite along the manifold, and steps there converge quadratically.
"""

from collections.abc import Iterator

import numpy as np

from snipmod._numerics import cholesky
from snipmod._numerics.arrays import Array
from snipmod._numerics.symmetric import clip_eigenvalues, pack, square_root, unpack
from snipmod.model.objective import Local
from snipmod.solvers.chart import Chart

# A step may have to stop just past the point where a stiff hinge sets in.
_HALVINGS = 30
# Where the objective curves down, a step that promises less than this starts at a saddle.
_SADDLE = 1e-9


def along_manifold(
    x: Array, local: Local, rank: int, floors: Array
) -> Iterator[tuple[Array, float]]:
    """Where the step and its halves end, each with the decrease that the gradient promises.

    There are none at a saddle, or unless C has this rank and the step keeps it, and keeps the
    parameters that follow C above their `floors`.
    """
    d = len(x) - len(floors)
    chart = Chart.at(square_root(unpack(x[:d]))[:, :rank])
    if chart.roots[-1] < 1e-3 * max(chart.roots[0], 1e-3):
        return
    inside, outside = np.split(chart.basis, [rank], axis=1)
    tangents = chart.jacobian()
    k = tangents.shape[1]
    J = np.zeros((len(x), k + len(floors)))
    J[:d, :k], J[d:, k:] = tangents, np.eye(len(floors))
    # The manifold bends only out of the range of C, so no other part of the gradient curves it.
    G = np.pad(outside.T @ unpack(local.gradient[:d]) @ outside, (rank, 0))
    gradient, HJ = local.gradient @ J, local.hessian @ J
    system = cholesky.factor(hessian := chart.hessian(J.T @ HJ, G))
    if curves_down := system is None:
        system = cholesky.factor_nearby(2 * clip_eigenvalues(hessian) - hessian)
    step = -cholesky.solve(system, gradient)
    if curves_down and -gradient @ step < _SADDLE:
        return

    def moved(step: Array) -> Array | None:
        """The point of this rank that acts on the range of C as the straight step does."""
        y = x + J @ step
        columns = unpack(y[:d]) @ inside
        if (y[d:] < floors).any() or (lower := cholesky.factor(inside.T @ columns)) is None:
            return None
        factor = columns @ cholesky.invert(lower).T
        return np.append(pack(factor @ factor.T), y[d:])

    for _ in range(_HALVINGS):
        if (plain := moved(step)) is None:
            return
        # That bend leaves the narrow valleys of a stiff Hessian: steer back in.
        steered = moved(step - cholesky.solve(system, (plain - x - J @ step) @ HJ))
        yield plain if steered is None else steered, -float(gradient @ step)
        step = step / 2
