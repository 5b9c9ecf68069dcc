"""Writing a fit in the oldest format that holds it. docs/api/format.md describes each."""

import math
from typing import Any

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.piecewise import Piecewise
from snipmod._runtime.version import __version__
from snipmod.exceptions import SnipmodWarning, warn
from snipmod.model.certificate import Certificate
from snipmod.model.estimate import Estimate, Landscape
from snipmod.model.surfaces import LowRank
from snipmod.storage import archive, covariates
from snipmod.storage.patches import Patches
from snipmod.storage.portable import Modulated, portable
from snipmod.uncertainty.bounds import RecordWithEvidence
from snipmod.uncertainty.evidence import local_sample

VERSION = 2


def save(fit: RecordWithEvidence, file: archive.File) -> None:
    """Write a fit to exactly this path, or to an open binary file."""
    write(file, *contents(fit))


def write(file: archive.File, header: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Covariates take version 2, so that no earlier release opens the file as if it had none."""
    archive.write(file, VERSION if "extensions" in header else 1, header, arrays)


def contents(fit: RecordWithEvidence) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and the arrays of a fit."""
    # Every key is spelled out, so that renaming a field in a class cannot change the format.
    estimate, units, support, names = fit.estimate, fit.units, fit.support, fit.names
    mean, surface = portable(estimate.mean.curve, estimate.surface)
    arrays = {"pairs": support.pairs, **table_arrays("mean", mean)}
    surfaces = {"terms": surface}
    if estimate.predictive is not None:
        surfaces["predictive"] = portable(mean, estimate.predictive)[1]
    terms: dict[str, list[dict[str, Any]]] = {name: [] for name in surfaces}
    for name, surface in surfaces.items():
        for k, (weight, term) in enumerate(zip(surface.weights, surface.terms, strict=True)):
            form, tables = term_arrays(f"{name}/{k}", term)
            terms[name].append(
                {"form": form, "weight": weight, "expansion": bool(term.expansions())}
            )
            arrays |= tables
    if estimate.landscape is not None:
        arrays["landscape"] = estimate.landscape.scores
    arrays |= _evidence(fit)
    header = {
        "written_by": __version__,
        "names": {"subject": names.subject, "time": names.time, "value": names.value},
        "backend": fit.backend,
        "time": {
            "kind": units.axis.kind,
            "timezone": units.axis.timezone,
            "low": units.low,
            "high": units.high,
        },
        "value": {"center": units.center, "scale": units.scale},
        **terms,
        "noise": estimate.noise,
        "spread": estimate.spread,
        "design": {
            "subjects": support.subjects,
            "observations": support.observations,
            "single_visits": support.single_visits,
            "dropped": support.dropped,
            "band": support.band,
        },
        "chosen": fit.chosen if isinstance(fit.chosen, str | None) else repr(fit.chosen),
        **_diagnostics(estimate),
    }
    if (effects := estimate.mean.effects) is not None:
        header |= {"extensions": archive.EXTENSIONS, "covariates": covariates.entries(units.coding)}
        table, (arrays["effects/coefficients"],) = covariates.stacked([effects])
        arrays |= table_arrays("effects/functions", table)
        if (inference := effects.inference) is not None:
            center = effects.coefficients if inference.center is None else inference.center
            arrays |= {"effects/center": center, "effects/root": inference.root}
        if inference is not None and inference.center is None:
            header["inference"] = covariates.inference_entry(inference, effects.pooled)
    return plain(header), {name: np.asarray(array) for name, array in arrays.items()}


def table_arrays(name: str, table: Piecewise | Patches) -> dict[str, Array]:
    """The two arrays of a table."""
    return {f"{name}/edges": table.edges, f"{name}/coefficients": table.coefficients}


def term_arrays(name: str, term: Any) -> tuple[str, dict[str, Array]]:
    """The form and the arrays of a term that has been tabulated."""
    if isinstance(term, Modulated):
        form, arrays = term_arrays(name, term.kernel)
        return form, arrays | table_arrays(f"{name}/sd", term.sd)
    if isinstance(term, LowRank) and isinstance(term.functions, Piecewise):
        functions = table_arrays(f"{name}/functions", term.functions)
        return "products", functions | {f"{name}/matrix": term.coefficients}
    if isinstance(term, Patches):
        return "patches", table_arrays(f"{name}/patches", term)
    if term.place is None:
        return "stationary", table_arrays(f"{name}/lag", term.lag)
    return "lagged", table_arrays(f"{name}/lag", term.lag) | table_arrays(
        f"{name}/place", term.place
    )


def _diagnostics(estimate: Estimate) -> dict[str, Any]:
    certificate, landscape = estimate.certificate, estimate.landscape
    return {
        "mean_note": estimate.mean.note,
        "notes": list(estimate.notes.items()),
        "slack": list(estimate.slack.items()),
        "weights": estimate.weights,
        "parameters": [(name, p.value, p.limit) for name, p in estimate.parameters.items()],
        "history": [(step.cost, step.optimality) for step in estimate.history],
        "certificate": None if certificate is None else _certificate(certificate),
        "search": None if landscape is None else _search(landscape),
    }


def _certificate(certificate: Certificate) -> dict[str, Any]:
    return {
        "stationarity": certificate.stationarity,
        "descent": certificate.descent,
        "violation": certificate.violation,
        "rank_binds": bool(certificate.rank_binds),
        "convex": bool(certificate.convex),
        "steps": certificate.steps,
    }


def _search(landscape: Landscape) -> dict[str, Any]:
    return {"criterion": landscape.criterion, "grid": list(landscape.grid.items())}


def _evidence(fit: RecordWithEvidence) -> dict[str, Array]:
    try:
        evidence = fit.evidence
    except ValueError as error:
        try:
            local_sample(fit, "It needs")
        except ValueError:
            return {}  # the data are on a cluster, so this fit never had bounds to lose
        message = f"The fit is saved without what covariance_bounds needs. {error}"
        warn(message, SnipmodWarning)
        return {}
    return {f"evidence/{name}": array for name, array in evidence.to_arrays().items()}


def plain(value: Any) -> Any:
    """The same in strict JSON, which has no numpy scalars and no infinity."""
    if isinstance(value, dict):
        return {key: plain(member) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    value = value.item() if isinstance(value, np.generic | np.ndarray) else value
    if isinstance(value, float) and not math.isfinite(value):
        return {"number": str(value)}
    return value
