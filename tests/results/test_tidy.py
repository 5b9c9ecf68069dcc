import datetime as dt
import sys
from zoneinfo import ZoneInfo

import attrs
import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from known_fits import ROUGH, columns, known, snippets
from numpy.testing import assert_allclose

import snipmod as sm

KINDS = {"pandas": pd.DataFrame, "polars": pl.DataFrame, "pyarrow": pa.Table, "dict": dict}
ESTIMATOR = sm.Estimator(sm.Legendre(3), mean=lambda t: 0)


def build(backend, table):
    return pa.table(table) if backend == "pyarrow" else KINDS[backend](table)


def lists(table):
    if isinstance(table, dict):
        return {name: column.tolist() for name, column in table.items()}
    return nw.from_native(table).to_dict(as_series=False)


@pytest.mark.parametrize("backend", KINDS)
def test_every_table_is_in_the_users_library_with_their_names(backend):
    data = sm.Snippets.from_frame(build(backend, columns(snippets())), "id", "age", "y")
    fit, t = ESTIMATOR.fit(data), [15.0, 25.0, 16.0]
    pca, curves = fit.fpca(2), fit.predict(data, t)
    K, (lower, upper) = fit.covariance(t[:2], t), curves.interval(0.5)
    expected = [
        (fit.mean_frame(t), {"age": t, "mean": fit.mean(t), "sd": fit.variance(t) ** 0.5}),
        (
            fit.covariance_frame(t[:2], t),
            {
                "age_1": [15] * 3 + [25] * 3,
                "age_2": t * 2,
                "covariance": K,
                "correlation": fit.correlation(t[:2], t),
                "extrapolated": [False, True, False, True, False, True],
            },
        ),
        (
            pca.to_frame(),
            {
                "component": [1, 2],
                "eigenvalue": pca.eigenvalues,
                "explained": pca.explained,
                "cumulative": np.cumsum(pca.explained),
            },
        ),
        (
            pca.eigenfunction_frame(t),
            {
                "age": t * 2,
                "component": [1] * 3 + [2] * 3,
                "eigenfunction": pca.eigenfunctions(t).T,
            },
        ),
        (
            pca.score_frame(data),
            dict(
                zip(["id", "score_1", "score_2"], [data.subjects, *pca.scores(data).T], strict=True)
            ),
        ),
        (
            curves.to_frame(0.5),
            {"id": np.repeat(data.subjects, 3), "age": t * 60}
            | {"mean": curves.mean, "std": curves.std, "lower": lower, "upper": upper},
        ),
    ]
    for table, values in expected:
        assert isinstance(table, KINDS[backend])
        assert list(lists(table).items()) == [(k, np.ravel(v).tolist()) for k, v in values.items()]
    assert len(lists(fit.mean_frame())["age"]) == 101
    assert lists(fit.predict(data, []).to_frame())["id"] == []


@pytest.mark.parametrize("backend", KINDS)
@pytest.mark.parametrize(
    "start",
    [
        dt.datetime(2020, 3, 1),
        dt.datetime(2020, 3, 1, tzinfo=ZoneInfo("Europe/Paris")),
        dt.datetime(2020, 3, 1, tzinfo=dt.timezone(dt.timedelta(hours=5, minutes=30))),
        dt.timedelta(0),
    ],
    ids=["naive", "zone", "offset", "duration"],
)
def test_dates_stay_dates(backend, start):
    table = columns(snippets())
    times = [start + dt.timedelta(days=age) for age in table["age"]]
    data = sm.Snippets.from_arrays(table["id"], times, table["y"])
    t = [start + dt.timedelta(days=15), start + dt.timedelta(days=20, hours=1)]
    assert lists(ESTIMATOR.fit(data).predict(data, t).to_frame(backend=backend))["time"] == t * 60


@pytest.mark.parametrize("backend", KINDS)
@pytest.mark.parametrize(
    "labels",
    [
        ["007", "7"],
        [2**62 + 1, 3],
        [dt.date(2020, 1, 2), dt.date(2020, 1, 1)],
        [7, "7"],
        [("a", 1), ("a", 2)],
    ],
    ids=str,
)
def test_labels_stay_as_given(backend, labels):
    data = sm.Snippets.from_lists([[12, 13], [20]], [[0, 1], [2]], labels)
    curves = known(ROUGH).predict(data, [12, 14])
    if backend == "pyarrow" and labels[0] in (7, ("a", 1)):
        with pytest.raises(TypeError, match="pyarrow has no one type"):
            curves.to_frame(backend=backend)
    else:
        assert (
            lists(curves.to_frame(backend=backend))["subject"] == [labels[0]] * 2 + [labels[1]] * 2
        )


def test_a_users_name_does_not_overwrite_a_result():
    fit = known(ROUGH)
    table = attrs.evolve(fit, names=attrs.evolve(fit.names, time="mean")).mean_frame([12])
    assert_allclose([table["mean"], table["mean_"]], [[12], [np.sin(12)]])


def test_only_known_libraries_are_imported(monkeypatch):
    fit = attrs.evolve(known(ROUGH), backend="this")
    assert isinstance(fit.mean_frame(), pd.DataFrame)
    assert "this" not in sys.modules
    with pytest.raises(ValueError, match="backend must be one of pandas"):
        fit.mean_frame(backend="this")
    monkeypatch.setitem(sys.modules, "polars", None)
    with pytest.raises(ImportError, match='pass backend="dict"'):
        fit.mean_frame(backend="polars")
