"""When subjects are observed. Designs work on the unit interval, whatever the domain."""

import abc
from typing import Any

import attrs
import numpy as np

from snipmod.arrays import Array
from snipmod.validators import finite, fraction, number, whole


class Design(abc.ABC):
    """A rule for drawing the times of observation. Subclass it to write your own.

    Examples
    --------
    A visit, and a second one a tenth of the domain later:

    >>> class FollowUp(Design):
    ...     band = 0.1
    ...     def draw(self, n, rng):
    ...         return (0.9 * rng.random((n, 1)) + [0, 0.1]).ravel(), np.full(n, 2)
    >>> from snipmod.study import Scenario
    >>> Scenario(covariance=np.minimum, design=FollowUp(), n=3).sample(seed=0).counts
    array([2, 2, 2])
    """

    @property
    @abc.abstractmethod
    def band(self) -> float:
        """The greatest width of a snippet as a fraction of the domain: the paper's delta."""

    @abc.abstractmethod
    def draw(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return all times in [0, 1], subject by subject, (N,), and each one's count, (n,)."""


def _width(width: Any) -> Any:
    return tuple(width) if isinstance(width, list | np.ndarray) else width


@attrs.frozen
class Windows(Design):
    """Uniform random times within windows that are placed uniformly: the paper's design.

    Parameters
    ----------
    width : float or pair of floats
        A window's share of the domain, or the range from which each window's is drawn uniformly.
    visits, min_visits : float, int
        A window has `min_visits + Poisson(visits - min_visits)` observations, so `visits` on
        average. Set them equal for a fixed number.
    per_subject : int
        How many windows show each subject's curve. They are placed independently, so with more
        than one, some pairs of times lie off the band.

    Examples
    --------
    >>> design = Windows(width=(0.1, 0.3), visits=3, min_visits=3, per_subject=2)
    >>> times, counts = design.draw(4, np.random.default_rng(0))
    >>> counts, design.band
    (array([6, 6, 6, 6]), 0.3)
    """

    width: float | tuple[float, float] = attrs.field(default=0.25, converter=_width)
    visits: float = attrs.field(default=5, validator=finite)
    min_visits: int = attrs.field(default=2, validator=whole(1))
    per_subject: int = attrs.field(default=1, validator=whole(1))

    def __attrs_post_init__(self) -> None:
        for width in self._widths:
            fraction(self, attrs.fields(Windows).width, width)
        if len(self._widths) != 2 or self._widths[0] > self._widths[1]:
            raise ValueError(f"A range of widths must be (low, high), but is {self.width}.")
        if self.visits < self.min_visits:
            raise ValueError(
                f"visits={self.visits} is an average, so it cannot be below "
                f"min_visits={self.min_visits}. Lower min_visits too."
            )

    @property
    def _widths(self) -> tuple[float, float]:
        return self.width if isinstance(self.width, tuple) else (self.width, self.width)

    @property
    def band(self) -> float:
        """The greatest width of a window."""
        return self._widths[1]

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the times, of shape (N,), and each subject's count, of shape (n,)."""
        windows = n * self.per_subject
        widths = rng.uniform(*self._widths, size=windows)
        starts = rng.random(windows) * (1 - widths)
        counts = self.min_visits + rng.poisson(self.visits - self.min_visits, windows)
        times = starts.repeat(counts) + widths.repeat(counts) * rng.random(counts.sum())
        return times, counts.reshape(n, -1).sum(axis=1)


@attrs.frozen
class RegularGrid(Design):
    """Consecutive points of one grid shared by all subjects, as in a panel with yearly waves.

    Parameters
    ----------
    points : int
        The size of the grid, which includes both ends of the domain.
    visits : int
        How many consecutive points each subject is due at, from a uniformly drawn first one.
    missing : float
        The chance of missing each visit after the first.

    Examples
    --------
    >>> RegularGrid(points=21, visits=6).band
    0.25
    """

    points: int = attrs.field(default=21, validator=whole(2))
    visits: int = attrs.field(default=6, validator=whole(2))
    missing: float = attrs.field(
        default=0.0, validator=number("at least 0 and below 1", lambda x: 0 <= x < 1)
    )

    def __attrs_post_init__(self) -> None:
        if self.visits > self.points:
            raise ValueError(f"{self.visits} visits do not fit on a grid of {self.points} points.")

    @property
    def band(self) -> float:
        """The distance from a subject's first visit to the last one due."""
        return (self.visits - 1) / (self.points - 1)

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the times, of shape (N,), and each subject's count, of shape (n,)."""
        first = rng.integers(self.points - self.visits + 1, size=(n, 1))
        attended = rng.random((n, self.visits)) >= self.missing
        attended[:, 0] = True
        return (first + np.arange(self.visits))[attended] / (self.points - 1), attended.sum(axis=1)


@attrs.frozen
class Dense(Design):
    """Many equally spaced times across a uniformly placed window; `width=1` gives whole curves.

    Examples
    --------
    >>> Dense(width=1, visits=5).draw(1, np.random.default_rng(0))
    (array([0.  , 0.25, 0.5 , 0.75, 1.  ]), array([5]))
    """

    width: float = attrs.field(default=0.25, validator=fraction)
    visits: int = attrs.field(default=30, validator=whole(2))

    @property
    def band(self) -> float:
        """The width of the window."""
        return self.width

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the times, of shape (N,), and each subject's count, of shape (n,)."""
        times = rng.random((n, 1)) * (1 - self.width) + np.linspace(0, self.width, self.visits)
        return times.ravel(), np.full(n, self.visits)
