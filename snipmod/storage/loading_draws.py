"""Reading saved draws. As with a fit, nothing in the file is trusted to be well formed."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.piecewise import Piecewise
from snipmod._runtime import limits
from snipmod.model.curves import Curve
from snipmod.model.effects import Effects
from snipmod.model.surfaces import Sum, Surface
from snipmod.results.bootstrap import Bootstrap, Features
from snipmod.results.record import Record
from snipmod.storage.loading import Arrays, floats, require, shaped, table_of, term_of, text
from snipmod.storage.pooled import Pooled, curve_of
from snipmod.storage.shelves import Shelved
from snipmod.uncertainty.bootstrap import Refits
from snipmod.uncertainty.draws import Draw, Draws


def read(fit: Record, header: dict[str, Any], arrays: Arrays) -> Draws:
    """The draws that the "draws" of a header describe, around a fit that has been read."""
    noise = floats(arrays, "draws/noise", 1)
    count, chains = len(noise), tuple(header["chains"])
    require(count <= limits.REPLICATES, f"it has {count:,} draws")
    require(noise.min() >= 0, "draws/noise is negative")
    whole = all(type(length) is int and length > 0 for length in chains)
    require(whole and sum(chains) == count, f"the chains do not add up to {count:,} draws")
    tables = [_shared_table(arrays, f"draws/tables/{k}") for k in range(header["tables"])]

    means: dict[int, Curve] = {}
    for k, group in enumerate(header["means"]):
        rows = _rows(arrays, name := f"draws/means/{k}", count)
        shelved = _shelved(arrays, f"{name}/mixing", tables[group["table"]], len(rows), 1)
        means.update(zip(rows, map(curve_of, shelved), strict=True))
    surfaces, predictive = (
        _surfaces(arrays, f"draws/{name}", header[name], tables, count)
        for name in ("terms", "predictive")
    )
    require(len(means) == len(surfaces) == count, "a draw lacks its mean or its covariance")
    parameters, statistics = (
        {
            text(key): _column(arrays, f"draws/{name}/{k}", count)
            for k, key in enumerate(header[name])
        }
        for name in ("parameters", "statistics")
    )
    effects: list[Effects | None] = [None] * count
    if coding := fit.units.coding:
        table = _shared_table(arrays, "draws/effects/functions")
        stack = shaped(arrays, "draws/effects/coefficients", (count, coding.width, table.size))
        effects = [Effects(table, coefficients) for coefficients in stack]
    each = tuple(
        Draw(
            means[k],
            surfaces[k],
            float(noise[k]),
            {name: float(x[k]) for name, x in parameters.items() if not np.isnan(x[k])},
            predictive.get(k),
            effects[k],
        )
        for k in range(count)
    )
    notes = {text(heading): text(note) for heading, note in header["notes"]}
    draws = Draws(fit, text(header["kind"]), each, chains, statistics, notes)
    if "bootstrap" not in header:
        return draws
    return Refits.of(draws, _bootstrap(fit, header["bootstrap"], arrays, count))


def _shared_table(arrays: Arrays, name: str) -> Piecewise:
    table = table_of(arrays, name)
    require(table.size <= 8 * limits.TABLE_SIZE, f"{name} has {table.size:,} functions")
    return table


def _surfaces(
    arrays: Arrays, name: str, groups: list[Any], tables: list[Piecewise], count: int
) -> dict[int, Surface]:
    found: dict[int, list[tuple[Surface, float]]] = {}
    for k, group in enumerate(groups):
        rows, weights = (
            _rows(arrays, f"{name}/{k}", count),
            floats(arrays, f"{name}/{k}/weights", 1),
        )
        require(len(weights) == len(rows) and weights.min() >= 0, f"{name}/{k}/weights are wrong")
        terms = _terms(arrays, f"{name}/{k}", group, tables, len(rows))
        for row, term, weight in zip(rows, terms, weights.tolist(), strict=True):
            found.setdefault(row, []).append((term, weight))
    return {row: Sum(*zip(*terms, strict=True)) for row, terms in found.items()}


def _terms(
    arrays: Arrays, name: str, group: dict[str, Any], tables: list[Piecewise], count: int
) -> Iterator[Surface]:
    if "tables" not in group:
        return iter([term_of(arrays, name, group)] * count)
    form, (table, *others) = group["form"], [tables[number] for number in group["tables"]]
    require(form in ("products", "stationary"), f"{name} has the unknown form {form!r}")
    kernels = _shelved(
        arrays, f"{name}/mixing", table, count, table.size if form == "products" else 1
    )
    sds = _shelved(arrays, f"{name}/sd_mixing", others[0], count, 1) if others else [None] * count
    return (Pooled(form, kernel, sd).surface() for kernel, sd in zip(kernels, sds, strict=True))


def _shelved(arrays: Arrays, name: str, table: Piecewise, count: int, widest: int) -> list[Any]:
    mixings = floats(arrays, name, 3)
    fits = mixings.shape[:2] == (count, table.size) and mixings.shape[2] <= widest
    require(fits, f"{name} does not match its table")
    return [Shelved(table, mixing) for mixing in mixings]


def _rows(arrays: Arrays, name: str, count: int) -> list[int]:
    rows = arrays[f"{name}/rows"]
    listed = rows.ndim == 1 and rows.dtype.kind in "iu" and 0 < len(rows) <= limits.HEADER_ENTRIES
    require(listed and 0 <= rows.min() <= rows.max() < count, f"{name}/rows are not those of draws")
    return rows.tolist()


def _column(arrays: Arrays, name: str, count: int) -> Array:
    column = arrays[name]
    require(column.shape == (count,) and column.dtype.kind != "U", f"{name} has the wrong shape")
    return column


def _bootstrap(fit: Record, header: dict[str, Any], arrays: Arrays, count: int) -> Bootstrap:
    times, rows = (
        floats(arrays, "draws/bootstrap/times", 1),
        floats(arrays, "draws/bootstrap/features", 2),
    )
    T, k = len(times), header["components"]
    fits = k >= 0 and count > 1 and rows.shape == (count + 1, 2 * T + T * k + k)
    require(fits, "draws/bootstrap/features has the wrong shape")
    mean, variance, functions, eigenvalues = np.split(rows, [T, 2 * T, 2 * T + T * k], axis=1)
    features = mean, variance, functions.reshape(count + 1, T, k), eigenvalues
    clusters = None if "clusters" not in header else int(header["clusters"])
    require(clusters is None or clusters > 1, "the bootstrap has fewer than two clusters")
    return Bootstrap(
        fit.units.axis.decode(times),
        Features(*(each[0] for each in features)),
        Features(*(each[1:] for each in features)),
        {text(cause): int(number) for cause, number in header["failures"]},
        int(header["unconverged"]),
        clusters=clusters,
    )
