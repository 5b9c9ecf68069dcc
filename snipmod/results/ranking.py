"""Procedures in the order of how well they predicted held-out subjects."""

import math
from typing import Any

import attrs
import numpy as np
from scipy.special import ndtr, stdtrit

from snipmod._numerics.arrays import Array
from snipmod._runtime import markup
from snipmod.data.clusters import deviations, numbered
from snipmod.data.display import counted
from snipmod.results import tidy

# Between near copies of a procedure the standard error vanishes, and any gap would look real.
_SMALL_GAP = 4.0
# With fewer subjects or clusters than this, the standard error is itself too uncertain to lean on.
_FEW_SUBJECTS = 50


@attrs.frozen(eq=False, repr=False)
class Ranking:
    """What a `Comparison` holds, and what can be read off it. `Comparison` describes the fields."""

    pointwise: dict[Any, Array]
    subjects: Array
    folds: Array
    failures: dict[Any, str] = attrs.field(factory=dict)
    _remarks: tuple[str, ...] = ()
    _backend: str | None = None
    clusters: Array | None = attrs.field(default=None, kw_only=True)

    @property
    def ranking(self) -> tuple[Any, ...]:
        """The names, best first. A procedure that failed is not among them."""
        scored = (name for name in self.pointwise if name not in self.failures)
        return tuple(sorted(scored, key=lambda name: -self.pointwise[name].sum()))

    @property
    def best(self) -> Any:
        """The name with the highest `elpd`."""
        return self.ranking[0]

    @property
    def elpd(self) -> dict[Any, float]:
        """The held-out log density of all subjects, by name and best first. NaN after a failure."""
        return {name: float(self.pointwise[name].sum()) for name in (*self.ranking, *self.failures)}

    @property
    def difference(self) -> dict[Any, float]:
        """Each `elpd` less that of the best: zero or negative."""
        return {name: float(gaps.sum()) for name, gaps in self._gaps().items()}

    @property
    def standard_error(self) -> dict[Any, float]:
        """That of each `difference`: sqrt(n) times the sd of the n subjects' own differences.

        With clusters it is the cluster-robust one, from each cluster's total difference.
        """
        if self.clusters is not None:
            gaps = self._gaps()
            errors = np.linalg.norm(deviations(np.array([*gaps.values()]), self.clusters), axis=1)
            return dict(zip(gaps, errors.tolist(), strict=True))
        root = math.sqrt(len(self.subjects))
        return {name: root * float(gaps.std(ddof=1)) for name, gaps in self._gaps().items()}

    @property
    def leaders(self) -> tuple[Any, ...]:
        """The best, and those that trail it by at most two standard errors or by at most 4.

        With clusters, which may be few, the two becomes the like quantile of Student's t.
        """
        errors = 2 if self.clusters is None else stdtrit(self._independent - 1, ndtr(2))
        gap, error = self.difference, self.standard_error
        return tuple(x for x in self.ranking if -gap[x] <= max(errors * error[x], _SMALL_GAP))

    def to_frame(self, backend: str | None = None) -> Any:
        """A table with a row for each `procedure`: `elpd`, `difference` and `standard_error`.

        It is of the same library as the data, or a dict of columns. `backend` may be "pandas",
        "polars", "pyarrow" or "dict".
        """
        names = np.array([str(name) for name in self.elpd])
        columns = {
            heading: np.array(list(getattr(self, heading).values()))
            for heading in ("elpd", "difference", "standard_error")
        }
        return tidy.frame([("procedure", names)], columns, backend, self._backend)

    @property
    def _independent(self) -> int:
        """The number of clusters, or else of subjects."""
        return len(self.subjects if self.clusters is None else numbered(self.clusters)[0])

    def _gaps(self) -> dict[Any, Array]:
        best = self.pointwise[self.best]
        return {name: self.pointwise[name] - best for name in self.elpd}

    def _title(self) -> str:
        subjects, folds = counted(len(self.subjects), "subject"), self.folds.max() + 1
        subjects += "" if self.clusters is None else f" of {self._independent:,} clusters"
        return f"Held-out log density of {subjects} in {folds} folds (higher is better)"

    def _rows(self) -> list[list[str]]:
        columns = self.elpd, self.difference, self.standard_error
        rows = [[str(x), *(f"{column[x]:,.1f}" for column in columns)] for x in self.ranking]
        rows += [[str(name), "failed", "", ""] for name in self.failures]
        return [["procedure", "elpd", "difference", "standard error"], *rows]

    def _notes(self) -> list[str]:
        best, *close = (repr(name) for name in self.leaders)
        notes = []
        if close:
            notes.append(f"These data cannot tell {best} from {' or '.join(close)}.")
        elif len(self.ranking) > 1:
            notes.append(f"{best} leads the rest by more than two standard errors.")
        if notes and self._independent < _FEW_SUBJECTS:
            units = "subjects" if self.clusters is None else "clusters"
            notes.append(f"With so few {units}, the standard errors are rough.")
        return [*notes, *self.failures.values(), *self._remarks]

    def __repr__(self) -> str:
        rows = self._rows()
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = (
            "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
            for name, *cells in rows
        )
        return "\n".join([self._title(), *lines, *self._notes()])

    def _repr_html_(self) -> str:
        header, *rows = self._rows()
        return markup.page(markup.table(header, rows), title=self._title(), notes=self._notes())
