"""Choosing among estimators on a grid."""

import math
from collections.abc import Mapping
from itertools import product
from numbers import Integral, Real
from typing import Any

import attrs
import numpy as np

from snipmod._runtime import limits, validators
from snipmod._runtime.progress import progress
from snipmod.data.sample import Sample
from snipmod.model.estimate import Estimate, Landscape
from snipmod.procedure import Procedure
from snipmod.selection.criteria import Criterion, PilotDistance
from snipmod.selection.fields import replace
from snipmod.uncertainty.density import Hypothesis


def _as_grid(grid: Any) -> dict[str, tuple[Any, ...]]:
    if not isinstance(grid, Mapping) or not all(isinstance(path, str) for path in grid):
        raise TypeError(f"The grid must be a dict such as {{'basis.size': [5, 7]}}, not {grid!r}.")
    return {path: validators.as_tuple(grid[path], f"The grid for {path!r}") for path in grid}


@attrs.frozen
class Search(Procedure):
    """Fits every combination of some fields' values, and keeps the best.

    Parameters
    ----------
    estimator : Estimator
        Or anything else with fields and `fit`: an average, a rival.
    grid : dict
        The values to try at each path, such as "basis.size". A path may lead into the user's own
        parts, or end at a whole part. Every combination is validated at once.
    by : Criterion
        By default `PilotDistance`.

    Examples
    --------
    >>> import snipmod as sm
    >>> estimator = sm.Estimator(sm.Legendre(3), sm.Roughness(1e-4))
    >>> search = Search(estimator, {"basis.size": [2, 3, 4], "penalty.strength": [1e-5, 1e-3]})
    >>> search.fit(sm.datasets.load_wages()).estimate.landscape.scores.shape
    (3, 2)
    """

    estimator: Procedure = attrs.field(validator=validators.instance(Procedure))
    grid: dict[str, tuple[Any, ...]] = attrs.field(converter=_as_grid, hash=False)
    by: Criterion = attrs.field(factory=PilotDistance, validator=validators.instance(Criterion))
    candidates: tuple[Procedure, ...] = attrs.field(init=False, repr=False, eq=False)

    def __attrs_post_init__(self) -> None:
        if empty := [path for path, values in self.grid.items() if not values]:
            raise ValueError(f"The grid is empty for {empty[0]!r}. Give at least one value.")
        count = math.prod(map(len, self.grid.values()))
        advice = "Search a coarse grid first, and then a fine one around its best point."
        limits.check("The grid has", count, "candidates", limits.SEARCH_SIZE, advice)
        choices = (dict(zip(self.grid, row, strict=True)) for row in product(*self.grid.values()))
        candidates = tuple(replace(self.estimator, choice) for choice in choices)
        object.__setattr__(self, "candidates", candidates)

    @property
    def _is_robust(self) -> bool:
        return all(candidate._is_robust for candidate in self.candidates)

    def hypotheses(self, sample: Sample, estimate: Estimate) -> list[Hypothesis]:
        """Those of the winner, as if it had been chosen before the data were seen."""
        winner = estimate.chosen or self.estimate(sample).chosen
        return winner.hypotheses(sample, winner.estimate(sample))

    def estimate(self, sample: Sample) -> Estimate:
        """Score every candidate, and fit the best."""
        score, count = self.by.scorer(sample, self.candidates), len(self.candidates)
        scores, failures = np.full(count, np.inf), []
        for k, candidate in enumerate(progress(self.candidates, count, "Candidates")):
            try:
                scores[k] = score(candidate)
            except np.linalg.LinAlgError as error:
                failures.append(error)
        scores = np.nan_to_num(scores, nan=np.inf, posinf=np.inf)
        if not np.isfinite(scores).any():
            cause = failures[0] if failures else None
            raise ValueError(f"No candidate has a finite score by {self.by!r}.") from cause
        grid = {path: list(map(_plain, values)) for path, values in self.grid.items()}
        landscape = Landscape(repr(self.by), grid, scores.reshape([*map(len, grid.values())]))
        best = self.candidates[np.ravel_multi_index(landscape.best, landscape.scores.shape)]
        best = self._final(best)
        estimate = best.estimate(sample)
        return attrs.evolve(
            estimate,
            notes=estimate.notes | {"search": _describe(landscape)},
            landscape=landscape,
            chosen=estimate.chosen or best,
        )

    def _final(self, winner: Procedure) -> Procedure:
        """What is fitted once a candidate has won."""
        return winner


def _plain(value: Any) -> Any:
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    return value if isinstance(value, str) else repr(value)


def _describe(landscape: Landscape) -> str:
    scores = landscape.scores
    lines = [f"the best of {scores.size} by {landscape.criterion}"]
    if failed := np.count_nonzero(np.isinf(scores)):
        lines[0] += f"; {failed} failed"
    for (path, values), k in zip(landscape.grid.items(), landscape.best, strict=True):
        value, numeric = values[k], not any(isinstance(value, str) for value in values)
        edge = numeric and len(values) > 2 and value in (min(values), max(values))
        shown = f"{value:.3g}" if numeric else value
        lines.append(f"{path} = {shown}" + (", at the edge of the grid" if edge else ""))
    return "\n".join(lines)
