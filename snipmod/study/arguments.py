"""Checks on the arguments that describe a study."""

import math
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any

from snipmod.validators import Validator


def check_count(name: str, value: Any, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, but is {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, but is {value}.")


def number(needed: str, accepts: Callable[[float], bool] = math.isfinite) -> Validator:
    """A validator for a field that holds a number; `needed` says in words which it `accepts`."""

    def check(owner: Any, field: Any, value: Any) -> None:
        if isinstance(value, bool) or not isinstance(value, Real):
            raise TypeError(f"{_name(owner, field)} must be a number, but is {value!r}.")
        if not accepts(float(value)):
            raise ValueError(f"{_name(owner, field)} must be {needed}, but is {value}.")

    return check


def choose(name: str, key: Any, options: Mapping[str, Any]) -> Any:
    """Look up `key`, or list what it could have been."""
    if not isinstance(key, str) or key not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, but is {key!r}.")
    return options[key]


def _name(owner: Any, field: Any) -> str:
    return f"{type(owner).__name__}'s {field.alias}"
