"""The effects of covariates as a table, and their tests."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

import attrs
import numpy as np
from scipy.special import fdtrc

from snipmod._numerics.arrays import Array
from snipmod._numerics.quadrature import gauss_legendre
from snipmod._runtime import limits
from snipmod.data.coding import Amount, Coding, Factor
from snipmod.data.covariates import spelled
from snipmod.model.effects import PARTS, Effects, FTest, Inference
from snipmod.results import tidy
from snipmod.results.errors import t_multiple
from snipmod.results.record import Record


def require_covariates(coding: Coding) -> None:
    """Refuse a fit that has none."""
    if not coding:
        raise ValueError(
            "This compares values of covariates, and the fit has none. Build the data with "
            "covariates=[...], and fit again."
        )


def inference_of(fit: Record) -> tuple[Effects, Inference]:
    """A fit's effects, and how well they are known."""
    require_covariates(fit.units.coding)
    effects = fit.estimate.mean.effects
    if effects is None or effects.inference is None:
        raise ValueError("A single draw has no bands. Use draws.contrast, with snipmod.band.")
    return effects, effects.inference


def freedom_of(coding: Coding, inference: Inference, *given: Mapping[str, Any] | None) -> float:
    """The degrees of freedom of a contrast: the fewest among the covariates that it changes."""
    x, least = coding.row(given[0]) - coding.row(given[1]), np.inf
    for name, value in (pair for each in given for pair in (each or {}).items()):
        term, columns = coding.find(name)
        if x[columns].any():
            level = spelled(value) if isinstance(term, Factor) else ""
            least = min(least, inference.freedom.get((term.name, level), np.inf))
    return least


class Comparison(NamedTuple):
    """One row of the table: a level against its `reference`, or one unit of an amount."""

    covariate: str
    level: str
    reference: str
    first: dict[str, Any]
    second: dict[str, Any]
    row: Array

    @property
    def words(self) -> str:
        """Such as "drug less placebo"."""
        return f"{self.level} less {self.reference}" if self.reference else self.level


def comparisons(coding: Coding, reference: Mapping[str, Any] | None = None) -> list[Comparison]:
    """Each amount, and each level of a factor against its reference: by default the first."""
    coding.row(reference)  # refuses names and levels that the fit lacks
    named = {str(name): value for name, value in (reference or {}).items()}
    return [each for term in coding.terms if term.width for each in _of(coding, term, named)]


def _of(coding: Coding, term: Factor | Amount, named: dict[str, Any]) -> Iterator[Comparison]:
    name = term.name
    if isinstance(term, Amount):
        if name in named:
            raise ValueError(f"{name!r} is an amount, with an effect per unit and no reference.")
        row = np.zeros(coding.width)
        row[coding.find(name)[1]] = 1 / term.unit
        yield Comparison(name, "per unit", "", {name: term.mean + term.unit}, {}, row)
        return
    base = spelled(named.get(name, term.levels[0]))
    for level in (level for level in term.levels if level != base):
        first, second = {name: level}, {name: base}
        yield Comparison(name, level, base, first, second, coding.row(first) - coding.row(second))


def effect_frame(fit: Record, t: Any, level: float, reference: Any, backend: str | None) -> Any:
    """The work of `Fit.effect_frame`."""
    (effects, inference), units = inference_of(fit), fit.units
    rows = comparisons(units.coding, reference)
    if t is None:
        B = domain_average(effects)[None]
    else:
        t = tidy.as_times(units, t)
        limits.check_result("The table", len(t), 10 * len(rows) + effects.coefficients.shape[1])
        B = effects.functions.evaluate(units.to_unit(t))
    x = units.scale * np.reshape([each.row for each in rows], (len(rows), units.coding.width))
    estimate = x @ effects.coefficients @ B.T
    roots = np.tensordot(x, inference.root, 1)
    std = np.reshape([np.linalg.norm(B @ root, axis=1) for root in roots], estimate.shape)
    freedom = np.array([freedom_of(units.coding, inference, r.first, r.second) for r in rows])
    half = t_multiple(level, freedom)[:, None] * std
    center = estimate if inference.center is None else x @ inference.center @ B.T

    def column(values: Any, dtype: type = float) -> tidy.Repeated:
        return tidy.Repeated(np.array(values, dtype), len(B))

    keys = [
        (key, column([getattr(r, key) for r in rows], object)) for key in Comparison._fields[:3]
    ]
    if t is not None:
        keys.append((fit.names.time, tidy.Repeated(t, rounds=len(rows))))
    results = {
        "estimate": estimate.ravel(),
        "std": std.ravel(),
        "lower": np.minimum(center - half, estimate).ravel(),
        "upper": np.maximum(center + half, estimate).ravel(),
        "df": column(freedom),
    }
    for part in PARTS:
        tests = (inference.tests.get((each.covariate, part)) for each in rows)
        results[f"p_{part}"] = column([np.nan if x is None else p_value(x) for x in tests])
    return tidy.frame(keys, results, backend, fit.backend)


def domain_average(effects: Effects) -> Array:
    """The average over the domain of each of the effects' functions."""
    nodes, weights = gauss_legendre(4, panels=200)
    return weights @ effects.functions.evaluate(nodes)


def p_value(test: FTest) -> float:
    """The chance of so large an F statistic if there is nothing to find."""
    return float(fdtrc(test.numerator, test.denominator, test.statistic))


@attrs.frozen(repr=False)
class EffectTest:
    """An F test of one covariate, given the others. Get it from `Fit.test`.

    Attributes
    ----------
    name : str
    part : {"any", "shape"}
    statistic : float
    df : pair of float
        The degrees of freedom of the numerator and of the denominator.
    p_value : float

    Examples
    --------
    >>> import snipmod as sm
    >>> data = sm.datasets.load_wages()
    >>> data = data.with_covariates({"odd": data.subjects % 2 == 1})
    >>> sm.fit(data).test("odd").p_value > 0.05
    True
    """

    name: str
    part: str
    statistic: float
    df: tuple[float, float]
    p_value: float

    @classmethod
    def _of(cls, fit: Record, name: Any, part: Any) -> Self:
        _, inference = inference_of(fit)
        term, _ = fit.units.coding.find(name)
        if not isinstance(part, str) or part not in PARTS:
            raise ValueError(f'part must be "any" or "shape", not {part!r}.')
        if not term.width:
            raise ValueError(f"The covariate {term.name!r} is constant, so it cannot be tested.")
        if inference.center is not None:
            raise ValueError("This fit was saved by snipmod 0.2.0, which made no tests. Fit again.")
        if (test := inference.tests.get((term.name, part))) is None:
            raise ValueError(
                f"The data cannot test the part {part!r} of {term.name!r}: it has too many levels "
                "for so few subjects or clusters, or they are seen at too few times. Merge levels."
            )
        return cls(
            term.name, part, test.statistic, (test.numerator, test.denominator), p_value(test)
        )

    def __repr__(self) -> str:
        question = "any effect" if self.part == "any" else "an effect that changes over time"
        return (
            f"Test of {self.name} for {question}: F({self.df[0]}, {self.df[1]:.1f}) = "
            f"{self.statistic:.3g}, p = {self.p_value:.2g}"
        )
