"""Levene's test of equal spread, for z-scores that are cut into groups or stretches of time."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from snipmod._numerics.arrays import Array

# A cell is compared with the others if both sides have this many z-scores and subjects.
_FEWEST, _SUBJECTS = 8, 4
# Times and amounts are cut into this many cells.
_STRETCHES = 5


class Cells(NamedTuple):
    """The number of each z-score's cell, the cells in words, and whether their order counts."""

    numbers: Array
    names: list[str]
    ordered: bool

    @classmethod
    def along(cls, x: Array, name: str, write: Callable[[float], str]) -> Self:
        """Stretches of about equal size, which keep ties together."""
        shares = np.arange(1, _STRETCHES) / _STRETCHES
        edges = np.quantile(x, shares, method="lower")
        # A value that many share at the top, as in a dummy, would otherwise take in those below.
        edges = np.where(edges < x.max(), edges, x[x < x.max()].max(initial=x.min()))
        numbers = np.unique(np.searchsorted(edges, x), return_inverse=True)[1]
        ranges = [x[numbers == k] for k in range(numbers.max() + 1)]
        ends = [dict.fromkeys([write(cell.min()), write(cell.max())]) for cell in ranges]
        return cls(numbers, [f"at {name} {' to '.join(pair)}" for pair in ends], True)


class Difference(NamedTuple):
    """Masks of two sets of z-scores, these in words, and the chance of such unequal spreads."""

    chance: float
    sides: tuple[Array, Array]
    names: tuple[str, str]


class Dependence(NamedTuple):
    """Terms with one variance, and one covariance among those of a subject or a cluster."""

    members: Array
    variance: float
    covariance: float

    @classmethod
    def of(cls, terms: Array, members: Array) -> Self:
        """By the moments of terms that average to zero."""
        sizes, squares = np.bincount(members), terms @ terms
        products = np.sum(np.bincount(members, terms) ** 2) - squares
        covariance = np.clip(products / max(sizes @ (sizes - 1), 1), 0, squares / len(terms))
        return cls(members, squares / len(terms), covariance)

    def of_sum(self, weights: Array) -> float:
        """The variance of a weighted sum of the terms, by Moulton's formula."""
        shared = np.sum(np.bincount(self.members, weights) ** 2)
        return (self.variance - self.covariance) * (weights @ weights) + self.covariance * shared


def greatest_difference(
    sizes: Array, cells: Cells, subjects: Array, clusters: Array, freedom: float, doubt: float
) -> Difference | None:
    """The clearest among each cell against the rest and, if they are ordered, a trend over them.

    Parameters
    ----------
    sizes : ndarray of shape (N,)
        The absolute z-scores.
    cells : Cells
    subjects, clusters : ndarray of shape (N,)
    freedom, doubt : float
        The degrees of freedom of a standard error, and a factor on its square.
    """
    from scipy.special import stdtr

    def is_enough(side: Array) -> bool:
        return side.sum() >= _FEWEST and len(np.unique(subjects[side])) >= _SUBJECTS

    sides = {k: cells.numbers == k for k in np.unique(cells.numbers).tolist()}
    tested = [k for k, side in sides.items() if is_enough(side) and is_enough(~side)]
    if not tested or np.ptp(sizes) < 1e-9:
        return None
    terms, names = sizes - sizes.mean(), cells.names
    dependences = [Dependence.of(terms, members) for members in (subjects, clusters)]

    def chance(regressor: Array) -> float:
        weights = regressor - regressor.mean()
        error = np.sqrt(doubt * max(dependence.of_sum(weights) for dependence in dependences))
        return float(2 * stdtr(freedom, -abs(weights @ terms) / error))

    def between(one: int, other: int, chance: float) -> Difference:
        return Difference(chance, (sides[one], sides[other]), (names[one], names[other]))

    if len(sides) == 2:
        return between(tested[0], tested[1], chance(cells.numbers))
    # Bonferroni's correction, which gives a trend as much of the level as all the cells together.
    trend = cells.ordered and len(tested) > 1
    found = [between(tested[0], tested[-1], 2 * chance(cells.numbers))] if trend else []
    for k in tested:
        corrected = (1 + trend) * len(tested) * chance(sides[k])
        found.append(Difference(corrected, (sides[k], ~sides[k]), (names[k], "otherwise")))
    return min(found, key=lambda difference: difference.chance)
