"""Writing draws: their fit as usual, and beside it what docs/api/draws.md describes."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.piecewise import Piecewise
from snipmod._runtime.threads import single_threaded
from snipmod.model.curves import Curve
from snipmod.model.surfaces import Surface
from snipmod.results.bootstrap import Bootstrap
from snipmod.storage import archive, covariates, saving
from snipmod.storage.pooled import Pooled, pooled_means, pooled_terms
from snipmod.uncertainty.bounds import RecordWithEvidence
from snipmod.uncertainty.draws import Draws
from snipmod.uncertainty.stacks import terms_of


def save(fit: RecordWithEvidence, draws: Draws, file: archive.File) -> None:
    """Write draws with their fit to exactly this path, or to an open binary file."""
    (header, arrays), each, parts = saving.contents(fit), draws._draws, _Parts()
    names = [*dict.fromkeys(name for draw in each for name in draw.parameters)]
    with single_threaded():
        own = {
            "kind": draws.kind,
            "chains": draws.chains,
            "notes": list(draws.notes.items()),
            "parameters": names,
            "statistics": list(draws.statistics),
            "means": parts.means([draw.mean for draw in each]),
            "terms": parts.terms("terms", [draw.surface for draw in each]),
            "predictive": parts.terms("predictive", [draw.predictive for draw in each]),
            "tables": len(parts.tables),
        }
    arrays |= parts.arrays
    arrays["draws/noise"] = np.array([draw.noise for draw in each], dtype=float)
    if effects := [draw.effects for draw in each if draw.effects is not None]:
        table, arrays["draws/effects/coefficients"] = covariates.stacked(effects)
        arrays |= saving.table_arrays("draws/effects/functions", table)
    for k, name in enumerate(names):
        arrays[f"draws/parameters/{k}"] = np.array([d.parameters.get(name, np.nan) for d in each])
    for k, values in enumerate(draws.statistics.values()):
        arrays[f"draws/statistics/{k}"] = np.asarray(values)
    if isinstance(draws, Bootstrap):
        own["bootstrap"] = {
            "components": len(draws.estimate.eigenvalues),
            "failures": list(draws.failures.items()),
            "unconverged": draws.unconverged,
            **({} if draws.clusters is None else {"clusters": draws.clusters}),
        }
        arrays["draws/bootstrap/times"] = fit.units.axis.encode(draws.times)
        pairs = zip(draws.estimate, draws.replicates, strict=True)
        columns = [
            np.concatenate([[first], rest]).reshape(len(each) + 1, -1) for first, rest in pairs
        ]
        arrays["draws/bootstrap/features"] = np.hstack(columns)
    header |= {"format": archive.DRAWS, "draws": saving.plain(own)}
    saving.write(file, header, arrays)


class _Parts:
    """The arrays of the means and the terms, in groups that use the same tables."""

    def __init__(self) -> None:
        self.arrays: dict[str, Array] = {}
        self.tables: dict[Piecewise, int] = {}

    def means(self, curves: Sequence[Curve]) -> list[dict[str, Any]]:
        groups = defaultdict(list)
        for row, (table, mixing) in enumerate(pooled_means(curves)):
            groups[self._number(table)].append((row, mixing))
        for k, group in enumerate(groups.values()):
            self._add(f"draws/means/{k}", ("rows", "mixing"), group)
        return [{"table": number} for number in groups]

    def terms(self, name: str, surfaces: Sequence[Surface | None]) -> list[dict[str, Any]]:
        listed = [
            (row, *pair)
            for row, surface in enumerate(surfaces)
            for pair in (() if surface is None else terms_of(surface))
        ]
        groups: dict[Any, list[tuple[Any, ...]]] = defaultdict(list)
        forms = pooled_terms([term for *_, term in listed])
        for (row, weight, _), term in zip(listed, forms, strict=True):
            if isinstance(term, Pooled):
                parts = [part for part in (term.kernel, term.sd) if part is not None]
                key = term.form, term.kernel.mixing.shape, *(self._number(p.table) for p in parts)
                groups[key].append((row, weight, *(part.mixing for part in parts)))
            else:
                groups[term].append((row, weight))
        entries = []
        for k, (shared, group) in enumerate(groups.items()):
            self._add(
                path := f"draws/{name}/{k}", ("rows", "weights", "mixing", "sd_mixing"), group
            )
            if isinstance(shared, Surface):
                form, arrays = saving.term_arrays(path, shared)
                self.arrays |= arrays
                entries.append({"form": form, "expansion": bool(shared.expansions())})
            else:
                form, _, *numbers = shared
                entries.append({"form": form, "tables": numbers})
        return entries

    def _number(self, table: Piecewise) -> int:
        if table not in self.tables:
            self.arrays |= saving.table_arrays(f"draws/tables/{len(self.tables)}", table)
        return self.tables.setdefault(table, len(self.tables))

    def _add(self, path: str, names: Sequence[str], group: Sequence[tuple[Any, ...]]) -> None:
        for name, column in zip(names, zip(*group, strict=True), strict=False):
            self.arrays[f"{path}/{name}"] = np.array(column)
