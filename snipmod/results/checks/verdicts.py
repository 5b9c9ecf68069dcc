"""The outcome of one check of a model, and what its tests take to be independent."""

from typing import Literal, NamedTuple, Self

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.clusters import numbered
from snipmod.data.snippets import Snippets

#: The chance of a false alarm that each of the five checks may take, of 0.1 in all.
LEVEL = 0.015


class Independent(NamedTuple):
    """The independent units of some data: the clusters if there are any, and else the subjects.

    Attributes
    ----------
    numbers : ndarray of shape (n,)
        That of each subject's unit.
    noun : str
    freedom : float
        The degrees of freedom of a standard error. Without clusters, the model gives it.
    """

    numbers: Array
    noun: str
    freedom: float

    @classmethod
    def of(cls, data: Snippets) -> Self:
        """Those of these data."""
        if data.clusters is None:
            return cls(np.arange(len(data)), "subject", np.inf)
        labels, numbers = numbered(data.clusters)
        return cls(numbers, "cluster", len(labels) - 1)


@attrs.frozen
class Verdict:
    """What one check found.

    Attributes
    ----------
    outcome : {"passed", "failed", "untested"}
        A check fails if the departure is both beyond chance and large enough to matter.
    statement : str
        What was measured.
    advice : str
        What to do, if it failed.
    """

    outcome: Literal["passed", "failed", "untested"]
    statement: str
    advice: str = ""

    @property
    def failed(self) -> bool:
        """Whether it failed."""
        return self.outcome == "failed"

    def __str__(self) -> str:
        outcome = self.outcome.upper() if self.failed else self.outcome
        return f"{outcome}. {self.statement} {self.advice}".rstrip()
