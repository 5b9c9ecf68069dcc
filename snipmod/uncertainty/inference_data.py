"""Draws as ArviZ takes them: arrays that begin with a chain and a draw, with named axes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._runtime.extras import require

_AXES = {
    "mean": ["time"],
    "variance": ["time"],
    "covariance": ["time", "time_2"],
    "effects": ["effect", "time"],
    "values": ["subject"],
}


def inference_data(
    groups: Mapping[str, Mapping[str, Array]], chains: Sequence[int], coords: dict[str, Any]
) -> Any:
    """Each group's arrays, cut into chains of one length. Very uneven chains count as one."""
    arviz = require("arviz", "arviz")
    lengths = chains if max(chains) - min(chains) <= 1 else [sum(chains)]
    rows = np.cumsum([0, *lengths[:-1]])[:, None] + np.arange(min(lengths))
    cut = {
        group: {name: values[rows] for name, values in arrays.items()}
        for group, arrays in groups.items()
        if arrays
    }
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**cut, coords=coords, dims=_AXES)
    return arviz.from_dict(cut, coords=coords, dims=_AXES)
