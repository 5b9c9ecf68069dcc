"""Subjects to principal component scores, as a scikit-learn transformer."""

import warnings
from collections.abc import Mapping, Sequence, Sized
from typing import TYPE_CHECKING, Any, Self

import attrs
import numpy as np

from snipmod import presets
from snipmod._numerics.arrays import Array
from snipmod._runtime import limits
from snipmod._runtime.extras import require
from snipmod.data import frames, layouts
from snipmod.data.axis import TimeAxis, interval_of
from snipmod.data.cells import as_array, as_list, check_size, is_missing
from snipmod.data.coding import Factor
from snipmod.data.covariates import spelled
from snipmod.data.labels import listing
from snipmod.data.snippets import Names, Snippets
from snipmod.exceptions import DataWarning, warn
from snipmod.results.components import Components
from snipmod.selection.fields import paths, replace

if not TYPE_CHECKING:
    require("sklearn", "sklearn")

from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

__all__ = ["Scores", "as_rows"]

_NESTED = "estimator__"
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
    some of them reaches the times of all the others, and each has its subject's covariates
    and cluster. To keep clusters whole, give a splitter such as `GroupKFold` `data.clusters`.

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
    A level of a covariate that the fit has not seen stands for the average, with a `DataWarning`.
    A table that is transformed must have the columns of the one that was fitted, in their order.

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
    n_features_in_ : int
        The number of `times`, or else 1.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Only if X was a table whose column names are text.
    explained_variance_, explained_variance_ratio_ : ndarray of shape (n_components_,)

    Examples
    --------
    >>> import snipmod as sm
    >>> X = as_rows(sm.datasets.load_wages())
    >>> Scores(sm.Estimator(sm.Legendre(3)), n_components=2).fit(X[:400]).transform(X[400:]).shape
    (132, 2)
    """

    _columns: list[Any] | None = None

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
        self.__dict__.pop("pca_", None)  # if the fit fails, old components do not meet new columns
        estimator = self._estimator()
        if not hasattr(estimator, "fit_sample") or isinstance(estimator, type):
            raise TypeError(
                f"estimator must be one of snipmod's, such as Estimator(Legendre(4)), not "
                f"{estimator!r}."
            )
        data = self._snippets(self._checked(X, reset=True))[0]
        if data is None:
            raise ValueError("The data are empty: no row of X has an observation.")
        domain = self.domain
        if domain is None and self.times is not None:
            encoded = TimeAxis.of(self.times).encode(self.times)
            domain = data.axis.decode([np.nanmin(encoded), np.nanmax(encoded)])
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
        X = self._checked(X, reset=False)
        data, rows = self._snippets(X)
        scores = limits.allocate("The scores", _height(X), self.n_components_)
        scores.fill(0)
        if data is None:
            message = "No row of X has an observation, so all the scores are zero."
            warnings.warn(message, DataWarning, stacklevel=3)
            return scores
        try:
            scores[rows] = self._components_for(data).scores(data)
        except ValueError as error:
            error.add_note("Scores takes a `domain`, or finds it in the result of as_rows.")
            raise
        return scores

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The names "score_1", "score_2" and so on."""
        check_is_fitted(self)
        OneToOneFeatureMixin.get_feature_names_out(self, input_features)  # checks them
        return np.array([f"score_{k + 1}" for k in range(self.n_components_)], dtype=object)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters and, if `deep`, every field of the estimator and of its parts."""
        fields = paths(self._estimator()) if deep else ()
        return super().get_params(False) | {_NESTED + p.replace(".", "__"): x for p, x in fields}

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A name that starts with "estimator__" changes a copy of the estimator."""
        nested = {name: params.pop(name) for name in list(params) if name.startswith(_NESTED)}
        super().set_params(**params)
        if nested:
            changes = {key.removeprefix(_NESTED).replace("__", "."): nested[key] for key in nested}
            self.estimator = replace(self._estimator(), changes)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return "pca_" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan, tags.input_tags.one_d_array = True, self.times is None
        return tags

    def _estimator(self) -> Any:
        return presets.default() if self.estimator is None else self.estimator

    def _components_for(self, data: Snippets) -> Components:
        """The components, taking an unseen level for the average: a fold may hold all of one."""
        units = self.fit_.units
        for term in units.coding.terms:
            if isinstance(term, Factor) and term.name in data.covariates:
                levels = set(map(spelled, set(data.covariates[term.name].tolist())))
                if unseen := sorted(levels - set(term.levels)):
                    warn(
                        f"The fit has not seen the level {listing(np.array(unseen))} of the "
                        f"covariate {term.name!r}, and takes it for the average.",
                        DataWarning,
                    )
        forgiving = attrs.evolve(units, coding=units.coding.forgiving())
        return attrs.evolve(self.pca_, fit=attrs.evolve(self.fit_, units=forgiving))

    def _checked(self, X: Any, reset: bool) -> Any:
        """X, once its columns are recorded (if `reset`) or held against those recorded."""
        X = X.collect() if frames.is_frame(X) and hasattr(type(X), "collect") else X
        names = list(frames.read_columns(X)) if frames.is_frame(X) else None
        is_matrix = names is None and self.times is not None and not isinstance(X, Snippets)
        if is_matrix:
            X = X if isinstance(X, np.ndarray) else as_array(X, "values")
            check_array(X, dtype=None, ensure_all_finite=False, ensure_min_features=1 + reset)
        if is_matrix or not (names is None or isinstance(X, Mapping)):
            validate_data(self, X, reset=reset, skip_check_array=True)
        elif reset:
            self.n_features_in_ = 1 if names is None else len(names)
            self.__dict__.pop("feature_names_in_", None)
            if names and all(isinstance(name, str) for name in names):
                self.feature_names_in_ = np.array(names, dtype=object)
        if reset:
            self._columns = names
        elif names and self._columns and not _alike(names, self._columns):
            # scikit-learn overlooks dicts, and names that are not text, as those of a pivot are.
            raise ValueError(
                f"The column names should match those that were passed during fit, in the same "
                f"order: {self._columns}, and not {names}."
            )
        return X

    def _snippets(self, X: Any) -> tuple[Snippets | None, Array]:
        """The subjects that have observations, if any do, and their rows in X."""
        if isinstance(X, Snippets):
            return X, np.arange(len(X))
        cells = _cells(X) if self.times is None else []
        sources = {cell.data for cell in cells if isinstance(cell, Row)}
        if len(sources) == 1 and all(isinstance(cell, Row) for cell in cells):
            return cells[0].data.take([cell.position for cell in cells]), np.arange(len(cells))
        if self.times is None:
            times, values = zip(*map(_pair, cells), strict=True)
            rows = layouts.from_lists(times, values, None)
        else:
            check_size(_height(X), "subjects")
            rows = layouts.from_wide(X, self.times, range(_height(X)))
        if rows.missing.all():
            return None, np.arange(0)
        backend = frames.backend_of(X) if self.times is not None and frames.is_frame(X) else None
        data = Snippets._from_rows(rows, None, Names(), backend)
        if any(source.covariates for source in sources):
            data = data.with_covariates(_covariates([cells[k] for k in data.subjects]))
        if any(source.clusters is not None for source in sources):
            data = data.with_clusters([_cluster(cells[k]) for k in data.subjects])
        ends = [end for source in (data, *sources) for end in source.interval]
        return attrs.evolve(data, interval=(min(ends), max(ends))), data.subjects


def _covariates(cells: list[Any]) -> dict[str, list[Any]]:
    """Those of rows that come from several sets of snippets; None where a row lacks one."""
    rows = [
        {name: column[cell.position] for name, column in cell.data.covariates.items()}
        if isinstance(cell, Row)
        else {}
        for cell in cells
    ]
    return {name: [row.get(name) for row in rows] for name in sorted(set().union(*rows))}


def _cluster(cell: Any) -> Any:
    """The label of a row's cluster; None if it has none."""
    known = isinstance(cell, Row) and cell.data.clusters is not None
    return cell.data.clusters[cell.position] if known else None


def _alike(names: list[Any], fitted: list[Any]) -> bool:
    """Whether two tables have the same columns. Those numbered 0, 1, 2 stand for any others."""
    unnamed = list(range(len(names))) in (names, fitted) and set(names) != set(fitted)
    return unnamed or names == fitted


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
    if not (cells := as_list(X, "subjects") if hasattr(X, "__len__") else []):
        raise ValueError(f"{_EXPECTED}. It has no rows.")
    return cells


def _pair(cell: Any) -> tuple[Any, Any]:
    if not isinstance(cell, Sized) and is_missing(cell):  # a join leaves this for a subject unseen
        return (), ()
    cell = cell.data[cell.position] if isinstance(cell, Row) else cell
    if hasattr(cell, "times"):
        return cell.times, cell.values
    is_pair = isinstance(cell, Sequence | np.ndarray) and len(cell) == 2
    if not (is_pair and all(np.ndim(member) == 1 for member in cell)):
        raise TypeError(f"{_EXPECTED}. One row is {cell!r}.")
    return cell[0], cell[1]
