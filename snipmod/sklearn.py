"""Subjects to principal component scores, as a scikit-learn transformer."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import attrs
import numpy as np

from snipmod import presets
from snipmod.arrays import Array
from snipmod.data import frames
from snipmod.data.axis import TimeAxis
from snipmod.data.checks import interval_of
from snipmod.data.snippets import Snippets
from snipmod.extras import require
from snipmod.selection.fields import replace

if not TYPE_CHECKING:
    require("sklearn", "sklearn")

from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

__all__ = ["Scores", "as_rows"]

_EXPECTED = (
    "X needs one row for each subject: as_rows(snippets), a list of (times, values) pairs, or a "
    "wide matrix together with Scores(times=...). For a long table, use "
    "as_rows(Snippets.from_frame(table, ...))"
)


@attrs.frozen(eq=False, repr=False)
class Row:
    """One subject of some snippets. It is not a sequence, so arrays and frames keep it whole."""

    data: Snippets
    position: int

    def __repr__(self) -> str:
        subject, times, _ = self.data[self.position]
        return f"<subject {subject}: {len(times)} visits>"


def as_rows(data: Snippets) -> Array:
    """One object for each subject, of shape (len(data),), in the order of `data.subjects`.

    Use it as X, or as one column of a pandas frame. Each row remembers the domain, so a fit to
    some of them reaches the times of all the others.

    Examples
    --------
    >>> as_rows(Snippets.from_lists([[1, 2], [3, 4, 5]], [[0, 1], [1, 0, 1]], ["a", "b"]))
    array([<subject a: 2 visits>, <subject b: 3 visits>], dtype=object)
    """
    if not isinstance(data, Snippets):
        raise TypeError(
            f"as_rows takes Snippets, not {type(data).__name__}. Build them with "
            "Snippets.from_frame, from_lists or from_wide."
        )
    return np.fromiter((Row(data, i) for i in range(len(data))), object, len(data))


class Scores(TransformerMixin, BaseEstimator):
    """Fits a mean and a covariance, and turns each subject into their expected scores.

    X has one row for each subject: the result of `as_rows`, a list of (times, values) pairs, or
    with `times` a wide matrix. A subject with no observation gets zeros, the scores' mean.

    Parameters
    ----------
    estimator : estimator, optional
        Any of snipmod's; by default that of `snipmod.fit`. A grid reaches its fields by names
        such as "estimator__basis__size".
    n_components : int, optional
    explained : float, optional
        The share of the variance to explain; 0.95 if neither is given.
    domain : pair of times, optional
        By default that of the snippets behind `as_rows`, or else the range of the times. Give it
        when cross-validating pairs, as a held-out subject may lie outside the others' range.
    times : sequence, optional
        The time of each column of a wide matrix, which has NaN where a subject was not observed.

    Attributes
    ----------
    fit_ : Fit
    pca_ : Components
    n_components_ : int
    explained_variance_, explained_variance_ratio_ : ndarray of shape (n_components_,)

    Examples
    --------
    >>> import snipmod as sm
    >>> X = as_rows(sm.datasets.load_wages())
    >>> Scores(sm.Estimator(sm.Legendre(3)), n_components=2).fit(X[:400]).transform(X[400:]).shape
    (132, 2)
    """

    def __init__(
        self,
        estimator: Any = None,
        n_components: int | None = None,
        *,
        explained: float | None = None,
        domain: Any = None,
        times: Any = None,
    ) -> None:
        self.estimator = estimator
        self.n_components = n_components
        self.explained = explained
        self.domain = domain
        self.times = times

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the components. `y` is ignored."""
        estimator = self._estimator()
        if not hasattr(estimator, "fit_sample") or isinstance(estimator, type):
            raise TypeError(
                f"estimator must be one of snipmod's, such as Estimator(Legendre(4)), not "
                f"{estimator!r}."
            )
        data = self._snippets(X)[0]
        domain = self.domain
        if domain is None and self.times is not None:
            encoded = TimeAxis.of(self.times).encode(self.times)
            domain = data.axis.decode([encoded.min(), encoded.max()])
        if domain is not None:
            data = attrs.evolve(data, interval=interval_of(domain, data.times, data.axis))
        self.pca_ = estimator.fit(data).fpca(self.n_components, self.explained)
        self.fit_, self.n_components_ = self.pca_.fit, len(self.pca_)
        self.explained_variance_ = self.pca_.eigenvalues
        self.explained_variance_ratio_ = self.pca_.explained
        return self

    def transform(self, X: Any) -> Array:
        """The scores, of shape (len(X), n_components_)."""
        check_is_fitted(self)
        data, rows = self._snippets(X)
        scores = np.zeros((_height(X), self.n_components_))
        try:
            scores[rows] = self.pca_.scores(data)
        except ValueError as error:
            error.add_note("Scores takes a `domain`, or finds it in the result of as_rows.")
            raise
        return scores

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The names "score_1", "score_2" and so on."""
        check_is_fitted(self)
        return np.array([f"score_{k + 1}" for k in range(self.n_components_)], dtype=object)

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A name that starts with "estimator__" changes a copy of the estimator."""
        prefix = "estimator__"
        nested = {name: params.pop(name) for name in list(params) if name.startswith(prefix)}
        super().set_params(**params)
        if nested:
            paths = {name.removeprefix(prefix).replace("__", "."): x for name, x in nested.items()}
            self.estimator = replace(self._estimator(), paths)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.one_d_array = True
        return tags

    def _estimator(self) -> Any:
        return presets.default() if self.estimator is None else self.estimator

    def _snippets(self, X: Any) -> tuple[Snippets, Array]:
        """The subjects that have observations, and their rows in X."""
        if isinstance(X, Snippets):
            return X, np.arange(len(X))
        if self.times is not None:
            data = Snippets.from_wide(X, self.times, subjects=np.arange(_height(X)))
            return data, data.subjects
        cells = _cells(X)
        if all(isinstance(cell, Row) and cell.data is cells[0].data for cell in cells):
            return cells[0].data.take([cell.position for cell in cells]), np.arange(len(cells))
        data = Snippets.from_lists(*zip(*map(_pair, cells), strict=True))
        ends = [end for cell in cells if isinstance(cell, Row) for end in cell.data.interval]
        ends += data.interval
        return attrs.evolve(data, interval=(min(ends), max(ends))), data.subjects


def _height(X: Any) -> int:
    """The number of rows, which for a dict of columns is not its length."""
    return len(next(iter(X.values()), ())) if isinstance(X, Mapping) else len(X)


def _cells(X: Any) -> list[Any]:
    if frames.is_frame(X):
        columns = list(frames.read_columns(X).values())
        if len(columns) != 1:
            raise TypeError(f"{_EXPECTED}. This table has {len(columns)} columns.")
        X = columns[0]
    elif isinstance(X, np.ndarray) and X.shape[1:] == (1,):
        X = X[:, 0]
    if not hasattr(X, "__len__") or not len(X):
        raise ValueError(f"{_EXPECTED}. It has no rows.")
    return list(X)


def _pair(cell: Any) -> tuple[Any, Any]:
    cell = cell.data[cell.position] if isinstance(cell, Row) else cell
    if hasattr(cell, "times"):
        return cell.times, cell.values
    is_pair = isinstance(cell, Sequence | np.ndarray) and len(cell) == 2
    if not (is_pair and all(np.ndim(member) == 1 for member in cell)):
        raise TypeError(f"{_EXPECTED}. One row is {cell!r}.")
    return cell[0], cell[1]
