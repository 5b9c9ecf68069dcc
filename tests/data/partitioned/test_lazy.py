"""Predictions, scores and likelihoods of partitioned data, against those in memory."""

import datetime as dt
import gc
import uuid

import cloudpickle
import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.callbacks import Callback
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal

import snipmod as sm

COLUMNS = "id", "age", "y"
MODEL = sm.Estimator(sm.BSpline(5), sm.Roughness(1e-4))
AGES = [11.0, 14.5, 19.0]


def table(n=40, seed=0):
    """Rows in random order, so that nearly every subject is split across partitions."""
    data = sm.study.paper_scenario(n=n).sample(seed=seed)
    ids = data.subjects.repeat(data.counts)
    rows = {"id": 3 * ids + 5, "age": 9.7 + 10.1 * data.times, "y": 7 + data.values + ids % 2}
    rows |= {"sex": np.array(["f", "m"])[ids % 2], "dose": np.sin(ids), "twin": ids % 3 == 0}
    return pd.DataFrame(rows).sample(frac=1, random_state=seed, ignore_index=True)


def both(frame, count=3, **options):
    lazy = dd.from_pandas(frame, npartitions=count, sort=False)
    return [sm.Snippets.from_frame(each, *COLUMNS, **options) for each in (lazy, frame)]


def fitted(model=MODEL, n=80, **options):
    return model.fit(sm.Snippets.from_frame(table(n, 1), *COLUMNS, domain=(9, 20), **options))


def assert_by_subject(lazy, local, expected):
    assert dask.is_dask_collection(lazy)
    found = lazy.compute()
    assert (found.index.name, found.index.dtype) == (lazy._meta.index.name, lazy.index.dtype)
    assert (found.index.name, len(found)) == ("id", len(expected))
    np.testing.assert_allclose(found.loc[list(local.subjects)], expected, rtol=1e-9, atol=1e-11)


def assert_same_table(lazy, expected, keys=("id",)):
    assert dask.is_dask_collection(lazy)
    found = lazy.compute()
    assert list(found.dtypes) == list(lazy.dtypes)
    tables = [each.sort_values(list(keys), ignore_index=True) for each in (found, expected)]
    assert_frame_equal(*tables, rtol=1e-9, atol=1e-11)
    assert_frame_equal(*(each[list(keys)] for each in tables), check_exact=True)


@pytest.fixture(scope="module", params=[None, ["sex", "dose", "twin"]], ids=["plain", "covariates"])
def case(request):
    return fitted(covariates=request.param), *both(table(), covariates=request.param)


@pytest.mark.parametrize("options", [{}, {"derivative": 1}, {"derivative": 1, "span": 2}], ids=str)
def test_predictions_are_those_in_memory(case, options):
    fit, data, local = case
    curves, expected = (fit.predict(each, AGES, **options) for each in (data, local))
    noise = not options
    limits = zip(curves.interval(0.8, noise), expected.interval(0.8, noise), strict=True)
    for lazy, array in (curves.mean, expected.mean), (curves.std, expected.std), *limits:
        assert (list(lazy.columns), lazy.columns.name) == (AGES, "age")
        assert_by_subject(lazy, local, array)
    assert_same_table(curves.to_frame(0.8, noise), expected.to_frame(0.8, noise), ["id", "age"])
    assert (curves.derivative, curves.span) == (expected.derivative, expected.span)
    assert repr(curves) == f"Lazy{expected!r}"


def test_compute_gives_the_prediction_in_memory(case):
    fit, data, local = case
    curves, expected = fit.predict(data, AGES), fit.predict(local, AGES)
    found = curves.compute(scheduler="sync")
    assert (type(found), type(found.data), found.fit) == (type(expected), sm.Snippets, fit)
    assert list(found.subjects) == list(curves.subjects.compute())
    tables = (x.to_frame().sort_values(["id", "age"], ignore_index=True) for x in (found, expected))
    assert_frame_equal(*tables, rtol=1e-9)


def test_the_frames_combine_as_dask_frames_do(case):
    fit, data, local = case
    curves, expected = fit.predict(data, AGES), fit.predict(local, AGES)
    assert_by_subject(curves.mean[14.5], local, expected.mean[:, 1])
    assert_by_subject(curves.mean / curves.std, local, expected.mean / expected.std)
    np.testing.assert_allclose(curves.mean.mean().compute(), expected.mean.mean(axis=0))


def test_scores_likelihoods_and_z_scores_are_those_in_memory(case):
    fit, data, local = case
    pca = fit.fpca(2)
    assert list(pca.scores(data).columns) == ["score_1", "score_2"]
    assert_by_subject(pca.scores(data), local, pca.scores(local))
    assert_by_subject(fit.log_likelihood(data), local, fit.log_likelihood(local))
    assert_same_table(pca.score_frame(data), pca.score_frame(local))
    for marginal in False, True:
        assert_by_subject(fit.z_scores(data, marginal), local, fit.z_scores(local, marginal))
        frames = (fit.z_score_frame(each, marginal) for each in (data, local))
        assert_same_table(*frames, keys=["id", "age", "y"])


def everything(fit, data):
    curves, pca = fit.predict(data, AGES), fit.fpca(1)
    repr(curves)
    frames = curves.mean, curves.std, *curves.interval(), curves.to_frame(), curves.subjects
    scores = pca.scores(data), pca.score_frame(data)
    return *frames, *scores, fit.log_likelihood(data), fit.z_scores(data), fit.z_score_frame(data)


def test_nothing_is_computed_until_it_is_asked_for(case):
    tasks = []
    with Callback(pretask=lambda *task: tasks.append(task)):
        frames = everything(*case[:2])
        assert not tasks
        frames[0].compute()
    assert tasks


@pytest.mark.parametrize("model", [MODEL, sm.presets.default()], ids=["one", "default"])
def test_the_fitted_data_do_not_travel(model):
    data = both(table())[0]

    def sizes(n):
        frames = everything(fitted(model, n), data)
        return np.array([len(cloudpickle.dumps(dict(x.dask))) for x in frames])

    assert (sizes(1000) < 1.2 * sizes(100)).all()


def test_a_result_outlives_its_data_and_then_frees_them(tmp_path):
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        data, local = both(table())
    scores, expected = (MODEL.fit(data).fpca(1).scores(each) for each in (data, local))
    del data
    gc.collect()
    assert_by_subject(scores, local, expected)
    del scores
    gc.collect()
    assert not list(tmp_path.glob("snipmod-*"))


@pytest.mark.filterwarnings("ignore:Mean misfit")  # the known mean is not the true one
def test_a_loaded_fit_and_one_with_a_lambda_on_a_cluster(tmp_path):
    fitted().save(tmp_path / "fit")
    fits = sm.load(tmp_path / "fit"), fitted(sm.Estimator(sm.BSpline(5), mean=lambda t: 7.5))
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    frame = table().assign(id=lambda x: "s" + x["id"].astype(str))
    earlier = both(frame)[0]
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster, Client(cluster):
        data, local = both(frame)
        for fit, each in zip(fits, (earlier, data), strict=True):
            assert_by_subject(fit.predict(each, AGES).std, local, fit.predict(local, AGES).std)
        found = fit.predict(data, AGES).compute()
        assert sorted(found.subjects) == sorted(local.subjects)
    with pytest.raises(RuntimeError, match="is now closed"):
        fit.predict(data, AGES)


@pytest.mark.parametrize("ages", [[12.0, 13.0], [12.0, 12.0]])
def test_newcomers_that_could_not_be_fitted_and_empty_partitions(ages):
    fit, frame = fitted(), pd.DataFrame({"id": [1, 2] * 3, "age": ages * 3, "y": np.nan})
    frame.loc[:1, "y"] = 7.0
    with pytest.warns(sm.DataWarning, match="Dropped 4 observations"):
        data, local = both(frame, 6)
    assert data.domain == local.domain
    assert_by_subject(fit.predict(data, AGES).mean, local, fit.predict(local, AGES).mean)
    assert len(fit.predict(data, AGES).compute().mean) == 2


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_dates(zone):
    start = pd.Timestamp("2020-01-01", tz=zone)
    frame = table().assign(age=lambda x: start + pd.to_timedelta(100 * x["age"], "D").dt.round("s"))
    data, local = both(frame)
    t = (fit := MODEL.fit(local)).grid(3)
    curves, expected = fit.predict(data, t), fit.predict(local, t)
    assert list(curves.mean.columns) == list(map(pd.Timestamp, t))
    assert_by_subject(curves.mean, local, expected.mean)
    assert_same_table(curves.to_frame(), expected.to_frame(), ["id", "age"])
    assert_same_table(fit.z_score_frame(data), fit.z_score_frame(local), ["id", "age"])


LABELS = {
    "widths": (np.arange(4, dtype="int8"), np.arange(4)),
    "whole floats": (np.arange(4), np.arange(4.0)),
    "mixed": ([7, "7", 2.5, 2**60 + 1],) * 2,
    "tuples": ([("a", 1), ("a", 2), ("b", 1), ("b", 2)],) * 2,
    "dates": ([dt.date(2020, 1, k + 1) for k in range(4)],) * 2,
    "uuids": ([uuid.UUID(int=k) for k in range(4)],) * 2,
    "categories": (pd.Categorical(list("abcd")),) * 2,
}


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_labels_come_back_as_they_were(labels):
    parts = [
        pd.DataFrame({"id": each, "age": 12.0 + k, "y": np.arange(4.0)})
        for k, each in enumerate(labels)
    ]
    with dask.config.set({"dataframe.convert-string": False}):
        lazy = dd.from_map(lambda k: parts[k], [0, 1], meta=parts[0][:0], enforce_metadata=False)
        data = sm.Snippets.from_frame(lazy, *COLUMNS)
    fit, local = fitted(), sm.Snippets.from_frame(pd.concat(parts), *COLUMNS)
    expected = pytest.approx(dict(zip(labels[0], fit.predict(local, 15).mean[:, 0], strict=True)))
    curves = fit.predict(data, 15)
    assert curves.mean.compute()[15].to_dict() == expected
    assert dict(curves.to_frame().compute()[["id", "mean"]].to_numpy()) == expected
    found = curves.compute()
    assert dict(zip(found.subjects, found.mean[:, 0], strict=True)) == expected


def test_mistakes_are_refused_at_the_call():
    fit, frame = fitted(covariates=["sex"]), table()
    data = both(frame, covariates=["sex"])[0]
    late = frame.assign(age=frame["age"].where(frame.index != 50, 31))
    other = frame.assign(sex=frame["sex"].where(frame["id"] != 11, "x"))
    dated = frame.assign(age=pd.to_timedelta(frame["age"], "D"))
    for rows, covariates, message in [
        (frame, None, "uses the covariate 'sex', which these data lack"),
        (late, ["sex"], "The time 31 is outside the domain"),
        (other, ["sex"], "the level 'x' in these data"),
        (dated, ["sex"], "The fit's times are"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            fit.fpca(1).scores(both(rows, covariates=covariates)[0])
    for attempt, message in [
        (lambda: fit.predict(data, [40]), "outside the domain"),
        (lambda: fit.predict(data, AGES, derivative=3), "derivative must be"),
        (lambda: fit.predict(data, AGES).interval(90), "level"),
        (lambda: fit.predict(data, AGES, 1).to_frame(noise=True), "has no noise"),
        (lambda: fit.predict(data, AGES).to_frame(backend="polars"), "give a Dask frame"),
    ]:
        with pytest.raises(ValueError, match=message):
            attempt()
