"""Digests that recognise the same estimator or scenario in a later run of Python.

Neither `repr` nor pickles will do: the first holds addresses and omits code, and the second
differs from run to run for anything defined in a notebook.

Checkpoints outlive releases, so the digest of a built-in part must too. Its class stays in its
module. A later field is marked `metadata={"added": True}`, and counts only if it is set. A class
that replaces another in a preset names that one as its `_released_as`. A field that has no bearing
on a fit is marked `inert`, and never counts.
"""

import dis
import functools
import hashlib
import inspect
import sys
import types
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import attrs
import numpy as np

from snipmod.study.recording import Recording
from snipmod.study.scenario import Scenario

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, PurePath, np.generic)
_CODE = (types.FunctionType, type, functools.partial)


def fingerprint(value: Any) -> str:
    """Digest an object's class and state and, for the user's own functions and classes, code."""
    return hashlib.sha256(repr(_describe(value, ())).encode()).hexdigest()[:16]


def scenario_fingerprint(scenario: Scenario) -> str:
    """Digest a scenario by the values of its functions, however they are written."""
    low, high = scenario.domain
    t = low + (high - low) * np.sort(np.arange(1, 41) * 0.6180339887 % 1)
    # Rounded, since another machine's last digits may differ.
    values = [
        (f"{np.abs(x).max():.6g}", np.rint(1e6 * x / (np.abs(x).max() or 1)).astype(np.int64))
        for x in (scenario.mean(t), scenario.covariance(t), np.array(scenario.noise_variance))
    ]
    parts = [values, scenario.n, scenario.domain, scenario.design, scenario.process]
    parts += [scenario.covariates] if scenario.covariates else []
    parts += [scenario.clusters] if scenario.clusters else []
    # Checkpoints of every release know a scenario with the plain recording by these parts alone.
    return fingerprint(parts if scenario.recording == Recording() else [*parts, scenario.recording])


def _describe(value: Any, parents: tuple[int, ...]) -> Any:
    if isinstance(value, _PLAIN):
        return repr(value.item() if isinstance(value, np.generic) else value)
    if id(value) in parents:
        return "cycle"

    def each(*parts: Any) -> list[Any]:
        return [_describe(part, (*parents, id(value))) for part in parts]

    match value:
        case np.ndarray() if value.dtype != object:
            return value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).hexdigest()
        case list() | tuple():
            return each(*value)
        case set() | frozenset():
            return sorted(each(*value), key=repr)
        case Mapping():
            return sorted(each(*value.items()), key=repr)
        case types.ModuleType():
            return value.__name__
        case types.MethodType():
            return each(value.__func__, value.__self__)
        case types.CodeType():
            return each(value.co_code, value.co_consts, value.co_names)
        case types.FunctionType():
            code = value.__name__ if _installed(value) else _source(value)
            return each(code, value.__defaults__, value.__kwdefaults__, _captured(value))
        case type():
            return each(value.__name__, value.__module__ if _installed(value) else _body(value))
    return each(vars(type(value)).get("_released_as", type(value)), _state(value))


def _state(value: Any) -> Any:
    if attrs.has(type(value)):
        fields = ((f, getattr(value, f.name)) for f in attrs.fields(type(value)) if f.init)
        counted = ((f, x) for f, x in fields if not f.metadata.get("inert"))
        return {f.name: x for f, x in counted if not (f.metadata.get("added") and x == f.default)}
    try:
        recipe = value.__reduce_ex__(4)
    except TypeError:
        return getattr(value, "__name__", None)  # a ufunc has a name; a lock says nothing
    if isinstance(recipe, str):
        return recipe
    return [*recipe[1:3], *(list(items or ()) for items in recipe[3:5])]


def _installed(value: Any) -> bool:
    """Whether a function or class belongs to a library, so that its name identifies it."""
    module = value.__module__ or ""
    file = PurePath(getattr(sys.modules.get(module), "__file__", None) or "")
    return module != "__main__" and (
        module.partition(".")[0] in {"snipmod", *sys.stdlib_module_names}
        or not {"site-packages", "dist-packages"}.isdisjoint(file.parts)
    )


def _body(cls: type) -> Any:
    """The bases, methods and constants of a class, without those that Python and attrs add."""
    members = {}
    for name, member in vars(cls).items():
        if name in ("__init__", "__call__") or not name.startswith("__"):
            for holder in "__func__", "fget", "func":
                member = getattr(member, holder, member)
            generated = inspect.isfunction(member) and name == "__init__" and attrs.has(cls)
            if _is_setting(member) and not generated:
                members[name] = member
    return cls.__bases__, members


def _source(function: types.FunctionType) -> Any:
    """The code of a function, and the global settings and functions that it names."""
    codes = [function.__code__]
    for code in codes:
        codes.extend(c for c in code.co_consts if isinstance(c, types.CodeType))
    loads = (op for code in codes for op in dis.get_instructions(code))
    names = {op.argval for op in loads if op.opname == "LOAD_GLOBAL"}
    named = {name: function.__globals__[name] for name in names & function.__globals__.keys()}
    return function.__code__, {name: value for name, value in named.items() if _is_setting(value)}


def _captured(function: types.FunctionType) -> list[Any]:
    values = []
    for cell in function.__closure__ or ():
        try:
            values.append(cell.cell_contents)
        except ValueError:
            continue  # a variable that is not yet assigned
    return list(filter(_is_setting, values))


def _is_setting(value: Any) -> bool:
    """Outside lists, dicts and the like are often logs and caches, which change during a study."""
    return isinstance(value, (*_PLAIN, *_CODE, tuple, np.ndarray)) or attrs.has(type(value))
