"""The array type of all signatures, and a few small functions on arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def first_least(scores: Array, rounding: float) -> int:
    """The flat index of the least score.

    Of those that tie but for `rounding` the first wins, so the choice is the same in any units.
    """
    return int((scores <= scores.min() + rounding).argmax())


def logistic(x: Any) -> Any:
    """1 / (1 + exp(-x)). SciPy's would add a tenth to the time that `import snipmod` takes."""
    return 1 / (1 + np.exp(-x))


def distance(lag: Array, periodic: bool) -> Array:
    """The lag or, if `periodic`, its chord on a circle of circumference one."""
    return np.sin(np.pi * lag) / np.pi if periodic else lag
