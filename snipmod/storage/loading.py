"""Reading a saved fit, of any version so far. Nothing in a file is trusted to be well formed."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.piecewise import Piecewise
from snipmod._numerics.quadrature import gauss_legendre
from snipmod._runtime import limits
from snipmod.data.axis import TimeAxis
from snipmod.data.coding import Amount, Coding, Factor
from snipmod.data.snippets import Names
from snipmod.data.units import Units
from snipmod.model.certificate import Certificate
from snipmod.model.effects import Effects, FTest, Inference
from snipmod.model.estimate import Estimate, Landscape, MeanEstimate, Parameter, Step
from snipmod.model.surfaces import LowRank, Sum, Surface
from snipmod.results.support import Support
from snipmod.storage import archive
from snipmod.storage.patches import Patches
from snipmod.storage.portable import Lagged, Modulated, Products
from snipmod.uncertainty.bounds import RecordWithEvidence
from snipmod.uncertainty.evidence import Evidence

Arrays = dict[str, Array]


@contextmanager
def suspicion(file: archive.File) -> Iterator[None]:
    """Whatever goes wrong in making sense of a file's contents is reported as damage to it."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{archive.describe(file)} is damaged: {cause}.") from error


def read(header: dict[str, Any], arrays: Arrays) -> RecordWithEvidence:
    """The fit that the contents of a file describe."""
    surface, search = _surface(header, arrays, "terms"), header["search"]
    # Format 1 is format 2 without covariates.
    coding = Coding(tuple(map(_covariate, header["covariates"] if header["version"] > 1 else ())))
    effects = _effects(header, arrays, coding) if header["version"] > 1 else None
    estimate = Estimate(
        mean=MeanEstimate(table_of(arrays, "mean", 1), text(header["mean_note"]), effects=effects),
        surface=surface,
        noise=_finite(header, "noise", least=0),
        spread=_finite(header, "spread", least=1e-150),
        notes={text(heading): text(note) for heading, note in header["notes"]},
        certificate=None if header["certificate"] is None else _certificate(header["certificate"]),
        slack={text(name): _number(room) for name, room in header["slack"]},
        landscape=None if search is None else _landscape(search, arrays["landscape"]),
        weights=tuple(map(_number, header["weights"])),
        chosen=_optional_text(header["chosen"]),
        predictive=_surface(header, arrays, "predictive") if "predictive" in header else None,
        parameters={text(name): _parameter(*rest) for name, *rest in header.get("parameters", ())},
        history=tuple(Step(*map(_number, step)) for step in header.get("history", ())),
    )
    return RecordWithEvidence(
        estimate=estimate,
        units=_units(header["time"], header["value"], coding),
        support=_support(header["design"], floats(arrays, "pairs", 2)),
        names=Names(*(text(header["names"][role]) for role in ("subject", "time", "value"))),
        backend=_optional_text(header["backend"]),
        saved_evidence=_evidence(arrays),
    )


def _surface(header: dict[str, Any], arrays: Arrays, name: str) -> Sum:
    terms = header[name]
    require(len(terms) > 0, "the covariance has no terms")
    return Sum(
        tuple(term_of(arrays, f"{name}/{k}", term) for k, term in enumerate(terms)),
        tuple(_finite(term, "weight") for term in terms),
    )


def term_of(arrays: Arrays, name: str, term: dict[str, Any]) -> Surface:
    """One term of a covariance."""
    kernel: Surface
    form = term["form"]
    if form == "products":
        functions, C = table_of(arrays, f"{name}/functions"), floats(arrays, f"{name}/matrix", 2)
        require(C.shape == (functions.size,) * 2, f"{name}/matrix does not match its functions")
        if "expansion" in term:
            kernel = (LowRank if term["expansion"] else Products)(functions, C)
        else:
            kernel = _normalized(functions, C)
    elif form == "stationary":
        kernel = Lagged(table_of(arrays, f"{name}/lag", 1))
    elif form == "lagged":
        lag = table_of(arrays, f"{name}/lag")
        require(lag.size <= limits.TABLE_SIZE, f"{name}/lag has {lag.size:,} functions")
        kernel = Lagged(lag, table_of(arrays, f"{name}/place", lag.size))
    elif form == "patches":
        kernel = _patches(arrays, f"{name}/patches")
    else:
        raise ValueError(f"{name} has the unknown form {form!r}")
    has_sd = any(f"{name}/sd/{part}" in arrays for part in ("edges", "coefficients"))
    return Modulated(table_of(arrays, f"{name}/sd", 1), kernel) if has_sd else kernel


def _normalized(functions: Piecewise, signs: Array) -> LowRank:
    """Release 0.1.0 saved a root of each expansion. Move its functions' sizes into the matrix."""
    nodes, weights = gauss_legendre(functions.coefficients.shape[1], breaks=functions.edges)
    sizes = np.sqrt(weights @ functions.evaluate(nodes) ** 2)
    table = Piecewise(functions.edges, functions.coefficients / np.where(sizes > 0, sizes, 1))
    return LowRank(table, signs * np.outer(sizes, sizes))


def table_of(arrays: Arrays, name: str, size: int | None = None) -> Piecewise:
    """A table, which has to hold `size` functions if that is given."""
    edges, series = _series(arrays, name)
    fits = len(series) == len(edges) - 1 and size in (None, series.shape[2])
    require(fits, f"{name}/coefficients has the wrong shape")
    return Piecewise(edges, series)


def _patches(arrays: Arrays, name: str) -> Patches:
    edges, series = _series(arrays, name)
    fits = len(series) == math.comb(len(edges), 2) and series.shape[1] == series.shape[2]
    require(fits, f"{name}/coefficients has the wrong shape")
    return Patches(edges, series)


def _series(arrays: Arrays, name: str) -> tuple[Array, Array]:
    edges, series = floats(arrays, f"{name}/edges", 1), floats(arrays, f"{name}/coefficients", 3)
    require(2 <= series.shape[1] <= limits.TABLE_SIZE, f"{name}/coefficients has the wrong order")
    rises = edges[0] == 0 and edges[-1] == 1 and (np.diff(edges) > 0).all()
    require(rises, f"{name}/edges do not rise from 0 to 1")
    return edges, series


def _units(time: dict[str, Any], value: dict[str, Any], coding: Coding) -> Units:
    low, high = _finite(time, "low"), _finite(time, "high")
    require(low < high, "the domain is empty")
    axis = TimeAxis(time["kind"], _optional_text(time["timezone"]))
    return Units(low, high, _finite(value, "center"), _finite(value, "scale", 1e-300), axis, coding)


def _covariate(saved: dict[str, Any]) -> Factor | Amount:
    name = text(saved["name"])
    if "levels" not in saved:
        return Amount(name, _finite(saved, "mean"), _finite(saved, "sd", 0), int(saved["count"]))
    levels, counts = tuple(map(text, saved["levels"])), tuple(map(int, saved["counts"]))
    fits = 0 < len(set(levels)) == len(levels) == len(counts) and min(counts) > 0
    require(fits, f"the levels of {name!r} do not match their counts")
    return Factor(name, levels, counts)


def _effects(header: dict[str, Any], arrays: Arrays, coding: Coding) -> Effects:
    require(0 < len(set(coding.names)) == len(coding.names), "the covariates lack distinct names")
    functions = table_of(arrays, "effects/functions")
    require(functions.size <= limits.TABLE_SIZE, f"the effects have {functions.size:,} functions")
    shape = coding.width, functions.size
    effects = Effects(functions, shaped(arrays, "effects/coefficients", shape))
    if "effects/root" not in arrays:
        return effects
    root = shaped(arrays, "effects/root", (*shape, arrays["effects/root"].shape[-1]))
    if (saved := header.get("inference")) is None:  # from release 0.2.0
        inference = Inference(root, {}, {}, shaped(arrays, "effects/center", shape))
        return attrs.evolve(effects, inference=inference)
    freedom = {(text(name), text(level)): _positive(df) for name, level, df in saved["freedom"]}
    tests = {(text(name), text(part)): _test(*rest) for name, part, *rest in saved["tests"]}
    pooled = tuple(map(text, saved["pooled"]))
    return attrs.evolve(effects, inference=Inference(root, freedom, tests), pooled=pooled)


def _test(statistic: Any, numerator: Any, denominator: Any) -> FTest:
    require(_number(statistic) >= 0, f"a test's statistic is {statistic}")
    return FTest(_number(statistic), int(_positive(numerator)), _positive(denominator))


def _positive(freedom: Any) -> float:
    require(0 < _number(freedom) < math.inf, f"there are {freedom} degrees of freedom")
    return _number(freedom)


def _support(design: dict[str, Any], pairs: Array) -> Support:
    require(pairs.shape[0] == pairs.shape[1] > 1, "pairs is not square")
    keys = "subjects", "observations", "single_visits", "dropped"
    subjects, observations, single_visits, dropped = (int(_finite(design, key, 0)) for key in keys)
    return Support(subjects, observations, single_visits, dropped, _finite(design, "band"), pairs)


def _parameter(value: Any, limit: Any) -> Parameter:
    require(limit in (None, "lower", "upper"), f"a parameter has the unknown limit {limit!r}")
    return Parameter(_number(value), limit)


def _certificate(saved: dict[str, Any]) -> Certificate:
    return Certificate(
        stationarity=_number(saved["stationarity"]),
        descent=_number(saved["descent"]),
        violation=_number(saved["violation"]),
        rank_binds=bool(saved["rank_binds"]),
        convex=bool(saved["convex"]),
        steps=int(saved["steps"]),
    )


def _landscape(search: dict[str, Any], scores: Array) -> Landscape:
    grid = {
        text(path): [x if isinstance(x, str | int) else _number(x) for x in values]
        for path, values in search["grid"]
    }
    require(scores.shape == tuple(map(len, grid.values())), "landscape does not match its grid")
    require(0 < scores.size <= limits.SEARCH_SIZE, f"landscape has {scores.size:,} scores")
    return Landscape(text(search["criterion"]), grid, scores.astype(float))


def _evidence(arrays: Arrays) -> Evidence | None:
    prefix = "evidence/"
    saved = {name.removeprefix(prefix): x for name, x in arrays.items() if name.startswith(prefix)}
    # These two decide how much memory the evidence takes, so they are checked first.
    most = limits.COVARIANCE_SIZE
    splines, terms = saved.get("splines", np.array(most)), np.size(saved.get("rough", ())) // 2
    require(
        splines.size == 1 and splines.item() in range(4, most + 1) and terms <= most,
        f"the evidence for covariance bounds needs 4 to {most} splines and at most {most} rough "
        f"terms, but has {splines} and {terms:,}",
    )
    return Evidence.from_arrays(saved) if saved else None


def floats(arrays: Arrays, name: str, dimensions: int) -> Array:
    """An array that has to be finite and not empty."""
    array = np.asarray(arrays[name], dtype=float)
    require(array.ndim == dimensions and array.size > 0, f"{name} has the wrong shape")
    require(np.isfinite(array).all(), f"{name} is not finite")
    return array


def shaped(arrays: Arrays, name: str, shape: tuple[int, ...]) -> Array:
    """An array that has to be finite and of this shape, which may be empty."""
    require(arrays[name].shape == shape, f"{name} has the wrong shape")
    return floats(arrays, name, len(shape)) if arrays[name].size else np.empty(shape)


def _number(value: Any) -> float:
    return float(value["number"] if isinstance(value, dict) else value)


def _finite(saved: dict[str, Any], key: str, least: float = -math.inf) -> float:
    number = _number(saved[key])
    require(math.isfinite(number) and number >= least, f"{key} is {number}")
    return number


def text(value: Any) -> str:
    """A value that has to be text."""
    require(isinstance(value, str), f"{value!r} should be text")
    return value


def _optional_text(value: Any) -> str | None:
    return None if value is None else text(value)


def require(holds: Any, complaint: str) -> None:
    """Refuse the file unless something holds."""
    if not holds:
        raise ValueError(complaint)
