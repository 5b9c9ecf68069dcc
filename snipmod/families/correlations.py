"""Parametric correlation functions for the semiparametric family, and their sums and products."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from numbers import Real
from typing import Any, ClassVar

import attrs
import numpy as np
from attrs.validators import optional

from snipmod._numerics.arrays import Array, distance
from snipmod._runtime import validators
from snipmod.data.sample import Sample
from snipmod.families.dimensions import infer_time_powers
from snipmod.families.shares import Shares
from snipmod.model.curves import Curve
from snipmod.model.estimate import Parameter, prefixed
from snipmod.model.parts import Part
from snipmod.model.surfaces import Scaled, Surface

#: Takes weights on the values to the gradient of their weighted sum in the parameters.
Pullback = Callable[[Array], Array]
_SCALES = (2e-3, 100.0)
_positive_or_none: validators.Validator = optional(validators.positive_or_infinite)


class Correlation(Part):
    """rho(s, t) on the unit square, with positive parameters. To write one, implement `evaluate`.

    Correlations compose, to any depth. `a * b` is their product, and `a + b` is w a + (1 - w) b
    with a fitted w. A number fixes a term's share of the variance, as in `0.3 * a + 0.7 * b`, and
    the terms without one divide what is left.

    Examples
    --------
    >>> @attrs.frozen
    ... class Cauchy(Correlation):
    ...     def evaluate(self, s, t, parameters):
    ...         return 1 / (1 + ((s - t) / parameters[0]) ** 2)
    >>> 0.2 * Matern(0.5) + Cauchy() * Matern()
    0.2 * Matern(periodic=False, smoothness=0.5) + Cauchy() * Matern(periodic=False, smoothness=1.5)
    """

    _derived: ClassVar[tuple[str, ...]] = (
        *("differentiate", "prepare", "surface", "recognize"),
        *("parameter_names", "time_powers", "in_user_units"),
    )

    @property
    def start(self) -> tuple[float, ...]:
        """Where the search for the parameters begins. Its length is their number."""
        return (0.3,)

    @property
    def limits(self) -> tuple[tuple[float, float], ...]:
        """The least and the greatest value of each parameter."""
        return tuple((value / 1e3, value * 1e3) for value in self.start)

    @property
    def restarts(self) -> Sequence[Sequence[float]]:
        """More starts to descend from, if there are several local optima. The best end wins."""
        return ()

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """What `Fit.parameters` calls them; by default "parameter_0", "parameter_1" and so on."""
        return tuple(f"parameter_{k}" for k in range(len(self.start)))

    @property
    def time_powers(self) -> tuple[float, ...]:
        """The unit of each parameter: 1 for a length of time, -1 for a rate, 0 for a pure number.

        By default they are read off `evaluate`, by stretching time. If no change of the parameters
        undoes that, as when the formula holds a fixed period, they are all zero.
        """
        return infer_time_powers(partial(values_of, self), self.start, self.limits)

    @abstractmethod
    def evaluate(self, s: Array, t: Array, parameters: Array) -> Any:
        """The values point by point, for arrays of one shape. Any Python function will do."""

    def differentiate(self, s: Array, t: Array, parameters: Array) -> tuple[Array, Pullback]:
        """The values, and the pullback to the parameters. Override it with a closed form."""
        at = partial(values_of, self, s, t)

        def pullback(weights: Array) -> Array:
            # The parameters are few, so differences cost little, and they suit any function.
            low, high = np.reshape(self.limits, (-1, 2)).T
            gradient = np.zeros(len(parameters))
            for k, step in enumerate(np.diag(1e-5 * parameters)):
                up, down = parameters + step, parameters - step
                up[k], down[k] = min(up[k], high[k]), max(down[k], low[k])
                if up[k] > down[k]:
                    gradient[k] = np.vdot(weights, at(up) - at(down)) / (up[k] - down[k])
            return gradient

        return at(parameters), pullback

    def prepare(self, times: Array) -> Callable[[Array], tuple[Array, Pullback]]:
        """`differentiate` at all pairs within each row of `times`, as a function of parameters."""
        return partial(self.differentiate, *np.broadcast_arrays(times[:, :, None], times[:, None]))

    def surface(self, sd: Curve, parameters: Array) -> Surface:
        """sd(s) sd(t) rho(s, t)."""
        return Scaled(sd, self, parameters)

    def recognize(self, terms: Sequence[Scaled]) -> Array:
        """The parameters that gave these terms, if `surface` made them; otherwise anything."""
        return terms[0].parameters

    def _adapt(self, residuals: Sample) -> "Correlation":
        """The same with its prior set to these residuals."""
        return self

    def describe(self, parameters: Array) -> str:
        """The fitted parameters, for a summary."""
        values = ", ".join(f"{value:.3g}" for value in parameters)
        return f"parameters {values}, with time on [0, 1]"

    def in_user_units(self, parameters: Array, length: float) -> dict[str, Parameter]:
        """The fitted parameters by name, for a domain of this length."""
        each = zip(self.parameter_names, parameters, self.limits, self.time_powers, strict=True)
        return {
            name: Parameter.within(value, 1.001 * low, high / 1.001, length**power)
            for name, value, (low, high), power in each
        }

    def prior(self, parameters: Array) -> tuple[float, Array]:
        """Minus twice a log prior on the parameters, and its gradient. By default there is none."""
        return 0.0, np.zeros(len(parameters))

    @property
    def imitates_noise(self) -> bool:
        """Whether it can fall at once and also last, so that part of it looks like noise."""
        return False

    def __add__(self, other: Any) -> "Correlation":
        return _added(self, other)

    def __radd__(self, other: Any) -> "Correlation":
        return self if isinstance(other, int) and other == 0 else _added(other, self)  # for `sum`

    def __mul__(self, other: Any) -> "Correlation":
        return _multiplied(self, other)

    def __rmul__(self, other: Any) -> "Correlation":
        return _multiplied(other, self)


def values_of(correlation: Correlation, s: Array, t: Array, parameters: Array) -> Array:
    """`evaluate` as a fit calls it: on copies, which the user's code is free to change."""
    with np.errstate(all="ignore"):  # a formula may divide by zero where it is not used
        return np.asarray(correlation.evaluate(s.copy(), t.copy(), parameters.copy()), dtype=float)


@attrs.frozen
class CorrelationFunction(Correlation):
    """A plain function rho(s, t, parameters) as a `Correlation`."""

    function: Callable[..., Any]
    initial: tuple[float, ...] = attrs.field(
        default=(0.3,),
        converter=validators.as_tuple,
        validator=validators.each(validators.positive),
    )

    @property
    def start(self) -> tuple[float, ...]:
        """The initial parameters."""
        return self.initial

    def evaluate(self, s: Array, t: Array, parameters: Array) -> Any:
        """Call the function."""
        return self.function(s, t, parameters)


def as_correlation(given: Any) -> Any:
    """Convert a plain function, and leave anything else as it is."""
    is_function = callable(given) and not isinstance(given, type | Correlation)
    return CorrelationFunction(given) if is_function else given


def author_of(correlation: Correlation) -> Any:
    """What was written, and is to be named in an error: the correlation, or its plain function."""
    return correlation.function if type(correlation) is CorrelationFunction else correlation


@attrs.frozen
class Stationary(Correlation):
    """A function of u = |s - t| / scale, and perhaps of a shape that is estimated too.

    If `periodic`, the distance is the chord of a circle with circumference one.
    """

    _shape_name: ClassVar[str] = "shape"

    periodic: bool = attrs.field(default=False, kw_only=True, validator=validators.boolean)

    @abstractmethod
    def profile(self, u: Array, shape: float) -> tuple[Array, Array]:
        """The correlation, and u times its derivative in u."""

    @property
    @abstractmethod
    def _shape(self) -> float | tuple[float, float, float]:
        """The fixed shape, or the least, first and greatest value of one that is estimated."""

    @property
    def start(self) -> tuple[float, ...]:
        """The scale, and the shape if it is estimated."""
        return (0.3, self._shape[1]) if isinstance(self._shape, tuple) else (0.3,)

    @property
    def limits(self) -> tuple[tuple[float, float], ...]:
        """Those of the scale, and of the shape if it is estimated."""
        shape = self._shape
        return (_SCALES, (shape[0], shape[2])) if isinstance(shape, tuple) else (_SCALES,)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The scale is called "range", and the shape as its field is."""
        return ("range", self._shape_name)[: len(self.start)]

    @property
    def time_powers(self) -> tuple[float, ...]:
        """The scale is a length of time."""
        return (1, 0)[: len(self.start)]

    def evaluate(self, s: Array, t: Array, parameters: Array) -> Array:
        """The values point by point."""
        return Stationary.differentiate(self, s, t, parameters)[0]

    def differentiate(self, s: Array, t: Array, parameters: Array) -> tuple[Array, Pullback]:
        """The values, and the pullback to the parameters."""
        u = distance(np.abs(s - t), self.periodic) / parameters[0]
        shape = parameters[1] if isinstance(self._shape, tuple) else self._shape
        values, slopes = self.profile(u, shape)

        def pullback(weights: Array) -> Array:
            gradient = [-float(np.vdot(weights, slopes)) / parameters[0]]
            if len(parameters) > 1:
                # A Bessel function has no closed derivative in its order.
                up, down = (self.profile(u, shape * (1 + h))[0] for h in (1e-5, -1e-5))
                gradient.append(np.vdot(weights, up - down) / (2e-5 * shape))
            return np.array(gradient)

        return values, pullback


@attrs.frozen
class Matern(Stationary):
    """2^(1 - nu) / Gamma(nu) z^nu K_nu(z), with z = sqrt(2 nu) |s - t| / scale.

    Parameters
    ----------
    smoothness : float or None
        nu. 0.5 is the exponential correlation and infinity the squared exponential; these, 1.5 and
        2.5 are the fast ones. None estimates it.
    periodic : bool
        Whether distance is measured around a circle.

    Examples
    --------
    >>> Matern(0.5).evaluate(np.zeros(1), np.ones(1), np.array([1.0])).round(4)
    array([0.3679])
    """

    _shape_name = "smoothness"

    smoothness: float | None = attrs.field(default=1.5, validator=_positive_or_none)

    @property
    def _shape(self) -> float | tuple[float, float, float]:
        return (0.2, 1.2, 10.0) if self.smoothness is None else self.smoothness

    def profile(self, u: Array, shape: float) -> tuple[Array, Array]:
        """The correlation, and u times its derivative in u."""
        if shape > 50:  # from here on the Bessel function overflows, and the limit is within 1%
            values = np.exp(-u * u / 2)
            return values, -u * u * values
        z = math.sqrt(2 * shape) * u
        if shape in (0.5, 1.5, 2.5):
            decay = np.exp(-z)
            if shape == 0.5:
                return decay, -z * decay
            if shape == 1.5:
                return (1 + z) * decay, -z * z * decay
            return (1 + z + z * z / 3) * decay, -z * z * (1 + z) / 3 * decay
        from scipy.special import kv

        apart = z > 10 ** (-150 / max(shape, 1))
        z = np.where(apart, z, 1.0)
        front = 2 ** (1 - shape) / math.gamma(shape) * z**shape
        return np.where(apart, front * kv(shape, z), 1.0), -front * z * kv(shape - 1, z) * apart


@attrs.frozen
class PoweredExponential(Stationary):
    """exp(-(|s - t| / scale)^power).

    Parameters
    ----------
    power : float or None
        Above 0 and at most 2. None estimates it.
    periodic : bool
        Whether distance is measured around a circle.

    Examples
    --------
    >>> PoweredExponential().start
    (0.3, 1.5)
    """

    _shape_name = "power"

    power: float | None = attrs.field(default=None, validator=optional(validators.positive))

    def __attrs_post_init__(self) -> None:
        if self.power is not None and self.power > 2:
            raise ValueError(
                f"PoweredExponential's power must be at most 2, not {self.power}: beyond that it "
                "is not positive semidefinite."
            )

    @property
    def _shape(self) -> float | tuple[float, float, float]:
        return (0.2, 1.5, 2.0) if self.power is None else self.power

    def profile(self, u: Array, shape: float) -> tuple[Array, Array]:
        """The correlation, and u times its derivative in u."""
        powered = u**shape
        values = np.exp(-powered)
        return values, -shape * powered * values


@attrs.frozen
class RationalQuadratic(Stationary):
    """(1 + (s - t)^2 / (2 shape scale^2))^-shape: a mixture of squared exponentials of all scales.

    Parameters
    ----------
    shape : float or None
        The smaller, the more slowly the correlation dies. None estimates it.
    periodic : bool
        Whether distance is measured around a circle.

    Examples
    --------
    >>> RationalQuadratic(1).evaluate(np.zeros(1), np.ones(1), np.array([0.5])).round(4)
    array([0.3333])
    """

    shape: float | None = attrs.field(default=None, validator=optional(validators.positive))

    @property
    def _shape(self) -> float | tuple[float, float, float]:
        return (0.02, 1.0, 100.0) if self.shape is None else self.shape

    def profile(self, u: Array, shape: float) -> tuple[Array, Array]:
        """The correlation, and u times its derivative in u."""
        base = 1 + u * u / (2 * shape)
        values = base**-shape
        return values, -u * u * values / base


def _as_terms(terms: Any) -> tuple[Correlation, ...]:
    return tuple(map(as_correlation, terms))


@attrs.frozen(repr=False)
class Composite(Correlation):
    """Correlations joined by `+` or `*`. A search reaches them as "correlation.terms.0" and so on.

    The parameters are those of each term in turn, and then the odds of any fitted weights.
    """

    terms: tuple[Correlation, ...] = attrs.field(
        converter=_as_terms,
        validator=validators.each(validators.instance(Correlation)),
    )

    @property
    def shares(self) -> Shares:
        """The weights of the terms. A product has none."""
        return Shares(())

    @abstractmethod
    def _join(self, values: Sequence[Array], weights: Array) -> Array:
        """The values of the whole, from those of the terms."""

    @abstractmethod
    def _slopes(self, values: Sequence[Array], weights: Array) -> Sequence[Any]:
        """The derivative of `_join` in the values of each term."""

    @abstractmethod
    def _written(self, terms: Sequence[str]) -> str:
        """The formula, given a text for each term."""

    @property
    def start(self) -> tuple[float, ...]:
        """That of each term, and equal weights."""
        return (*(value for term in self.terms for value in term.start), *self.shares.start)

    @property
    def limits(self) -> tuple[tuple[float, float], ...]:
        """Those of each term, and of the odds."""
        return (*(pair for term in self.terms for pair in term.limits), *self.shares.limits)

    @property
    def time_powers(self) -> tuple[float, ...]:
        """Those of each term. Odds are pure numbers."""
        return (
            *(k for term in self.terms for k in term.time_powers),
            *[0] * len(self.shares.start),
        )

    @property
    def restarts(self) -> Sequence[Sequence[float]]:
        """Each term in turn made briefer and longer, since any of them may take any role."""
        starts = self._split(np.array(self.start, float))
        return [
            np.concatenate([*starts[:k], other, *starts[k + 1 :]]).tolist()
            for k, term in enumerate(self.terms)
            for other in _alternatives(term)
        ]

    @property
    def imitates_noise(self) -> bool:
        """Whether any term does, or one can fall at once while another lasts."""
        return len(self.shares.weights) > 1 or any(term.imitates_noise for term in self.terms)

    def evaluate(self, s: Array, t: Array, parameters: Array) -> Array:
        """The values point by point."""
        *each, odds = self._split(parameters)
        values = [values_of(term, s, t, p) for term, p in zip(self.terms, each, strict=True)]
        return self._join(values, self.shares.at(odds))

    def differentiate(self, s: Array, t: Array, parameters: Array) -> tuple[Array, Pullback]:
        """The values, and the pullback to the parameters."""
        return self._chain([partial(term.differentiate, s, t) for term in self.terms], parameters)

    def prepare(self, times: Array) -> Callable[[Array], tuple[Array, Pullback]]:
        """Let each term prepare."""
        return partial(self._chain, [term.prepare(times) for term in self.terms])

    def prior(self, parameters: Array) -> tuple[float, Array]:
        """The priors of the terms, which are independent."""
        *each, odds = self._split(parameters)
        priors = [term.prior(p) for term, p in zip(self.terms, each, strict=True)]
        return sum(value for value, _ in priors), np.concatenate(
            [*(g for _, g in priors), 0 * odds]
        )

    def describe(self, parameters: Array) -> str:
        """The formula, with the terms called as they are in the names of the parameters."""
        return self._named(parameters, 1.0, _labels(self))[0]

    def in_user_units(self, parameters: Array, length: float) -> dict[str, Parameter]:
        """Such as "Matern.range" and "Matern.weight". Terms of one class are numbered."""
        return self._named(parameters, length, _labels(self))[1]

    def _split(self, parameters: Array) -> list[Array]:
        """The parameters of each term, and last the odds."""
        return np.split(parameters, np.cumsum([len(term.start) for term in self.terms]))

    def _chain(
        self, terms: Sequence[Callable[..., Any]], parameters: Array
    ) -> tuple[Array, Pullback]:
        """The chain rule, given a function for each term that returns its values and pullback."""
        (*each, odds), shares = self._split(parameters), self.shares
        values, pullbacks = zip(
            *(term(p) for term, p in zip(terms, each, strict=True)), strict=True
        )
        weights = shares.at(odds)

        def pullback(W: Array) -> Array:
            slopes = self._slopes(values, weights)
            gradients = [inner(W * slope) for inner, slope in zip(pullbacks, slopes, strict=True)]
            if len(odds):
                gradients.append(shares.pullback(odds, np.array([np.vdot(W, v) for v in values])))
            return np.concatenate(gradients)

        return self._join(values, weights), pullback

    def _named(
        self, parameters: Array, length: float, labels: Iterator[str]
    ) -> tuple[str, dict[str, Parameter]]:
        """The formula and the parameters, with the next of the `labels` given to each leaf."""
        *each, odds = self._split(parameters)
        weights, texts, named = self.shares.fitted(odds), [], dict[str, Parameter]()
        for k, (term, p) in enumerate(zip(self.terms, each, strict=True)):
            if isinstance(term, Composite):
                formula, inner = term._named(p, length, labels)
                label = f"({formula})"
            else:
                inner = prefixed(label := next(labels), term.in_user_units(p, length))
            named |= inner
            if k in weights:
                name = f"{label}.weight"
                named[f"{name}_in_sum" if name in named else name] = weights[k]
            texts.append(label)
        return self._written(texts), named

    def __repr__(self) -> str:
        return self._written(
            [
                f"({term!r})" if isinstance(term, CorrelationSum) else repr(term)
                for term in self.terms
            ]
        )


@attrs.frozen(repr=False)
class CorrelationProduct(Composite):
    """rho_1(s, t) rho_2(s, t) ..., as made by `*`."""

    def _join(self, values: Sequence[Array], weights: Array) -> Array:
        return np.asarray(math.prod(values))

    def _slopes(self, values: Sequence[Array], weights: Array) -> Sequence[Any]:
        return [math.prod([*values[:k], *values[k + 1 :]]) for k in range(len(values))]

    def _written(self, terms: Sequence[str]) -> str:
        return " * ".join(terms)


@attrs.frozen(repr=False)
class CorrelationSum(Composite):
    """w_1 rho_1(s, t) + w_2 rho_2(s, t) + ..., as made by `+`. A weight of None is fitted.

    Fixed weights may fall short of one while the sum is being written, but not when it is used.
    """

    weights: tuple[float | None, ...] = attrs.field(
        converter=validators.as_tuple, validator=validators.each(optional(validators.fraction))
    )

    def __attrs_post_init__(self) -> None:
        if len(self.shares.weights) != len(self.terms):
            raise ValueError(f"There are {len(self.weights)} weights for {len(self.terms)} terms.")

    @property
    def shares(self) -> Shares:
        """The weights of the terms."""
        return Shares(self.weights)

    def _join(self, values: Sequence[Array], weights: Array) -> Array:
        if (total := self.shares.total) < 1:
            raise ValueError(
                f"The weights of {self!r} add up to {total:g}, so it is no correlation. Make them "
                "add up to one, or add a term without a weight, which takes the rest."
            )
        return np.tensordot(weights, values, axes=1)

    def _slopes(self, values: Sequence[Array], weights: Array) -> Sequence[Any]:
        return list(weights)

    def _written(self, terms: Sequence[str]) -> str:
        pairs = zip(self.weights, terms, strict=True)
        return " + ".join(term if w is None else f"{w:g} * {term}" for w, term in pairs)


def leaves(correlation: Correlation) -> list[Correlation]:
    """The correlations that it is composed of, from left to right; or else itself."""
    if not isinstance(correlation, Composite):
        return [correlation]
    return [leaf for term in correlation.terms for leaf in leaves(term)]


def _labels(correlation: Correlation) -> Iterator[str]:
    """The name of each leaf's class or function, with a number where it is not the only one."""
    authors = map(author_of, leaves(correlation))
    names = [getattr(author, "__name__", type(author).__name__).strip("<>") for author in authors]
    for k, name in enumerate(names):
        yield name if names.count(name) == 1 else f"{name}_{names[:k].count(name)}"


def _alternatives(term: Correlation) -> Sequence[Any]:
    """Other starts for a term of a sum or a product."""
    if isinstance(term, Composite) or not len(term.start):
        return term.restarts
    powers = np.array(term.time_powers, float)
    powers[0] += not powers.any()  # the first parameter is the likeliest to be a range
    return [*term.restarts, *(term.start * stretch**powers for stretch in (0.2, 3.0))]


def _as_sum(correlation: Correlation) -> CorrelationSum:
    if isinstance(correlation, CorrelationSum):
        return correlation
    return CorrelationSum((correlation,), (None,))


def _added(*given: Any) -> Any:
    sides = [as_correlation(side) for side in given]
    if not all(isinstance(side, Correlation) for side in sides):
        return NotImplemented
    sums = [_as_sum(side) for side in sides]
    if all(side.shares.total == 1 for side in sums):
        # A sum whose fixed weights are complete has no room for more terms, so it becomes one.
        sums = [side if side.shares.free else CorrelationSum((side,), (None,)) for side in sums]
    left, right = sums
    return CorrelationSum(left.terms + right.terms, left.weights + right.weights)


def _multiplied(*given: Any) -> Any:
    """Numbers are moved to the front, so that 0.3 * a * b gives a weight to the product."""
    weight, factors = 1.0, list[Correlation]()
    for side in map(as_correlation, given):
        if isinstance(side, Real):
            if not 0 < float(side) <= 1:
                raise ValueError(
                    "A number times a correlation is its share of the variance in a sum, so it "
                    f"must be above 0 and at most 1, not {side}. The sd carries the size."
                )
            weight *= float(side)
            continue
        if not isinstance(side, Correlation):
            return NotImplemented
        if isinstance(side, CorrelationSum) and (total := side.shares.total) < 1:
            weight *= total
            whole = CorrelationSum(side.terms, [min(w / total, 1) for w in side.weights if w])
            side = whole if len(whole.terms) > 1 else whole.terms[0]
        factors += side.terms if isinstance(side, CorrelationProduct) else [side]
    product = CorrelationProduct(factors) if len(factors) > 1 else factors[0]
    return product if weight == 1 else CorrelationSum((product,), (weight,))
