"""BFGS in a box, with short steps.

The parameters here are logarithms. One long step can land where a weight is so small that the
objective is flat, and the library methods then need hundreds of steps to crawl back.
"""

from collections.abc import Callable

import numpy as np

from snipmod._numerics.arrays import Array

_STEPS = 1000
#: Without noise in the data the objective is only this exact, and its gradient is the better guide.
ROUNDING = 1e-9
# Steps that gain less than that, after which the gradient is as small as it will get.
_BLIND = 30


def bfgs(
    function: Callable[[Array], tuple[float, Array]],
    z: Array,
    box: Array,
    curvatures: Array,
    tolerance: float,
    report: Callable[[float, float], None] | None = None,
    learnt: Array | None = None,
    precision: float = ROUNDING,
) -> tuple[Array, Array, int]:
    """Minimise a function that returns its value and gradient.

    Parameters
    ----------
    function : callable
    z : ndarray of shape (k,)
        The start.
    box : ndarray of shape (k, 2)
        The limits of each parameter.
    curvatures : ndarray of shape (k,)
        Rough second derivatives.
    tolerance : float
        On the norm of the projected gradient, divided by the roots of the curvatures.
    report : callable, optional
        It is given the value and that norm, at the start and after each step.
    learnt : ndarray of shape (k, k), optional
        The inverse Hessian in units of the curvatures, which starts as the identity. It is updated
        in place, for a descent on a similar function to go on with.
    precision : float
        The relative error of the function's value.

    Returns
    -------
    z, gradient : ndarray of shape (k,)
    steps : int
    """
    (low, high), units = box.T, np.outer(curvatures, curvatures) ** 0.5
    learnt = np.eye(len(z)) if learnt is None else learnt
    inverse = learnt / units
    value, gradient = function(z)
    steps = blind = 0
    while True:
        held = np.where(gradient > 0, z <= low, z >= high)
        norm = float(np.sqrt((gradient**2 / curvatures)[~held].sum()))
        if report is not None:
            report(value, norm)
        if norm < tolerance or steps == _STEPS or blind == _BLIND:
            break
        direction = -inverse @ gradient
        if held.any():
            direction -= inverse[:, held] @ np.linalg.solve(inverse[held][:, held], direction[held])
            direction[held] = 0
        direction /= max(1, np.abs(direction).max())
        rounding = precision * (1 + abs(value))
        for _ in range(25):
            trial = np.clip(z + direction, low, high)
            new_value, new_gradient = function(trial)
            slope = gradient @ direction
            if new_value <= value + 1e-4 * min(float(gradient @ (trial - z)), 0.0):
                break
            if new_value <= value + rounding and new_gradient @ direction <= -0.8 * slope:
                break
            # Shrink to the minimum of the parabola through both values and the slope.
            direction *= np.clip(np.nan_to_num(slope / (value + slope - new_value) / 2), 0.1, 0.5)
        else:
            break
        inverse = _updated(inverse, trial - z, new_gradient - gradient)
        blind = blind + 1 if new_value > value - rounding else 0
        z, value, gradient = trial, new_value, new_gradient
        steps += 1
    learnt[...] = inverse * units
    return z, gradient, steps


def _updated(inverse: Array, s: Array, y: Array) -> Array:
    """The inverse Hessian after a step `s` changed the gradient by `y`."""
    sy, Hy = s @ y, inverse @ y
    if not sy > 1e-10 * np.sqrt((s @ s) * (y @ y)):
        return inverse
    # BFGS soon corrects a curvature that is too small, but is slow with one that is too large.
    growth = min(max(sy / (y @ Hy), 1), 3)
    cross = np.outer(s, growth * Hy - s * (sy + growth * y @ Hy) / (2 * sy)) / sy
    return growth * inverse - cross - cross.T
