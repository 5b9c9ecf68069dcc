"""Predicted curves of subjects that are spread over Dask partitions."""

from functools import partial
from operator import methodcaller
from typing import Any, Self

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.sources import joined
from snipmod.results import tidy
from snipmod.results.derivatives import Rule
from snipmod.results.prediction import Prediction
from snipmod.results.record import Record


@attrs.frozen(eq=False, repr=False)
class LazyPrediction:
    """A `Prediction` of partitioned data, with Dask frames in place of its arrays.

    Nothing is computed until one of them is, or until `compute` is called. Frames that are computed
    together, as by `dask.compute(curves.mean, curves.std)`, share their work.

    Examples
    --------
    >>> import dask.dataframe as dd, snipmod as sm
    >>> fit = sm.Estimator(sm.Legendre(3)).fit(sm.datasets.load_wages())
    >>> rows = {"subject": [7, 7, 8], "time": [30, 31, 40], "value": [3.0, 3.1, 2.0]}
    >>> curves = fit.predict(sm.Snippets.from_frame(dd.from_dict(rows, npartitions=2)), [32, 40])
    >>> curves
    LazyPrediction: 2 subjects at 2 times
    >>> curves.mean.compute().shape
    (2, 2)
    """

    fit: Record
    data: Any
    _each: Any

    @classmethod
    def of(cls, fit: Record, data: Any, t: Any, order: int = 0, span: Any = None) -> Self:
        """Plan to condition on each partition's subjects."""
        rule, times = Rule.of([fit.estimate], order, span, fit.units), tidy.as_times(fit.units, t)
        return cls(
            fit, data, data._lazy(fit.units).map(partial(_predict, rule, fit._bare(), times))
        )

    @property
    def times(self) -> Array:
        """The times, of shape (T,)."""
        return self._each.example.times

    @property
    def derivative(self) -> int:
        """The order of the derivative."""
        return self._each.example.derivative

    @property
    def span(self) -> float | None:
        """As for a `Prediction`."""
        return self._each.example.span

    @property
    def subjects(self) -> Any:
        """The label of each row, as a Dask index."""
        return self.mean.index

    @property
    def mean(self) -> Any:
        """A Dask frame with the subjects as its index, and a column for each time."""
        return self._each.frame(partial(_wide, "mean"))

    @property
    def std(self) -> Any:
        """The same for the standard deviation."""
        return self._each.frame(partial(_wide, "std"))

    def interval(self, level: float = 0.9, noise: bool = False) -> tuple[Any, Any]:
        """Pointwise limits, like `mean`: for the curve or, with `noise`, a new observation."""
        lower, upper = (self._each.frame(partial(_limit, side, level, noise)) for side in (0, 1))
        return lower, upper

    def to_frame(self, level: float = 0.9, noise: bool = False, backend: str | None = None) -> Any:
        """A Dask frame with a row for each subject and time: `mean`, `std` and the `interval`."""
        return self._each.frame(methodcaller("to_frame", level, noise, tidy.lazy_backend(backend)))

    def compute(self, **options: Any) -> Prediction:
        """The `Prediction` of all subjects, in memory. Any `options` go to `dask.compute`."""
        parts = self._each.compute(**options)
        mean, std = (np.vstack([getattr(part, name) for part in parts]) for name in ("mean", "std"))
        data = joined([part.data for part in parts])
        return attrs.evolve(parts[0], fit=self.fit, data=data, mean=mean, std=std)

    def __repr__(self) -> str:
        return "Lazy" + self._each.example._described(len(self.data))


def _predict(rule: Rule, fit: Record, t: Array, data: Any) -> Prediction:
    return Prediction.by(rule, fit, data, t)


def _wide(name: str, curves: Prediction) -> Any:
    return _labelled(curves, getattr(curves, name))


def _limit(side: int, level: float, noise: bool, curves: Prediction) -> Any:
    return _labelled(curves, curves.interval(level, noise)[side])


def _labelled(curves: Prediction, values: Array) -> Any:
    table = tidy.by_subject(curves.data, values, curves.times)
    return table.rename_axis(columns=curves.data.names.time)
