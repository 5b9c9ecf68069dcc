import copy
import gc
import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import snipmod as sm
from snipmod import load
from snipmod.data.partitioned.sample import Store
from snipmod.data.sources import as_sample

FIXED = sm.Estimator(sm.Legendre(3), sm.Roughness(1e-4))
GRID = {"basis.size": [2, 4], "penalty.strength": [1e-5, 1e-2]}


def table(n=120, seed=0):
    """Rows in random order, so that nearly every subject is split across partitions."""
    data = sm.study.paper_scenario(n=n).sample(seed=seed)
    rows = {"subject": data.subjects.repeat(data.counts), "time": data.times, "value": data.values}
    return pd.DataFrame(rows).sample(frac=1, random_state=seed, ignore_index=True)


def split(frame, count=3):
    return dd.from_pandas(frame, npartitions=count, sort=False)


def of_parts(*parts):
    return dd.from_map(
        parts.__getitem__, range(len(parts)), meta=parts[0][:0], enforce_metadata=False
    )


def assert_same(fit, expected):
    t = expected.grid(9)
    assert fit.domain == expected.domain
    np.testing.assert_allclose(fit.mean(t), expected.mean(t), rtol=1e-7, atol=1e-7)
    K = expected.covariance(t)
    np.testing.assert_allclose(fit.covariance(t), K, atol=1e-5 * np.abs(K).max())
    assert fit.noise_variance == pytest.approx(expected.noise_variance, rel=1e-5)
    assert repr(fit.chosen) == repr(expected.chosen)
    assert fit.summary().rows[:3] == expected.summary().rows[:3]
    if expected.estimate.landscape is not None:
        scores = expected.estimate.landscape.scores
        np.testing.assert_allclose(fit.estimate.landscape.scores, scores, rtol=1e-5)


def assert_fits_alike(lazy, frame, procedure=FIXED, **options):
    fit = procedure.fit(sm.Snippets.from_frame(lazy, **options))
    assert_same(fit, procedure.fit(sm.Snippets.from_frame(frame, **options)))


@pytest.fixture(scope="module")
def both():
    frame = table()
    return sm.Snippets.from_frame(split(frame)), sm.Snippets.from_frame(frame)


@pytest.mark.filterwarnings("ignore:Mean misfit")  # the known mean is not the true one
def test_on_a_cluster_from_parquet(tmp_path):
    # Past 2,000 subjects folds are cut without looking at the keys.
    frame = table(2600).rename(columns={"subject": "id", "time": "day", "value": "y"})
    frame["id"] = "s" + frame["id"].astype(str)
    frame["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(frame["day"] * 900, "D").dt.round(
        "s"
    )
    frame.loc[(frame.index % 50 == 0) | (frame["id"] == "s7"), "y"] = np.nan
    for k, rows in enumerate([slice(0, 0), slice(0, 5000), slice(5000, 5003), slice(5003, None)]):
        frame[rows].to_parquet(tmp_path / f"{k}.parquet")
    with pytest.warns(sm.DataWarning):
        local = sm.Snippets.from_frame(frame, "id", "day", "y")
    lost = len(local.dropped_subjects)
    known = sm.Estimator(sm.BSpline(5), mean=lambda t: 0.5, loss=sm.LeastSquares(lambda m: 1 / m))
    procedures = sm.presets.lwz(), sm.Search(FIXED, GRID, sm.CrossValidation(3)), known

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path / "work"}
    # Without a dashboard the scheduler still answers health checks, by default on every interface.
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as c,
    ):
        lazy = dd.read_parquet(sorted(tmp_path.glob("*.parquet")))
        message = f"{local.dropped} observations with .* and {lost} subjects with no"
        with pytest.warns(sm.DataWarning, match=message):
            data = sm.Snippets.from_frame(lazy, "id", "day", "y")
        fits = [procedure.fit(data) for procedure in procedures]
        # The workers hold the rows, and know their size well enough to spill them.
        assert sum(c.nbytes(summary=False).values()) > 16 * data.observations
        with pytest.raises(ValueError, match=r"In partition \d: Times lie outside the domain"):
            sm.Snippets.from_frame(lazy, "id", "day", "y", domain=("2020-01-01", "2020-06-01"))

    assert (len(data), data.observations) == (len(local), len(local.times))
    assert (data.domain, data.dropped, data.lost) == (local.domain, local.dropped, lost)
    for fit, procedure in zip(fits, procedures, strict=True):
        assert_same(fit, procedure.fit(local))
    fit, few = fits[0], local.take(slice(5))
    t = fit.grid(4)
    fit.save(tmp_path / "fit")
    for again in load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit)):
        assert again.sample is None
        np.testing.assert_allclose(again.predict(few, t).mean, fit.predict(few, t).mean, atol=1e-7)
    with pytest.raises(RuntimeError, match="client is now closed"):
        FIXED.fit(data)


@pytest.mark.parametrize(
    "procedure",
    [
        sm.Search(FIXED, GRID, sm.CrossValidation()),
        sm.Search(FIXED, {"mean.weights": ["obs", "subj"]}, sm.CrossValidation(2)),
        sm.Estimator(sm.Fourier(5), family=sm.FiniteRank(2), loss=sm.LeastSquares("optimal")),
        sm.Estimator(sm.Legendre(2), family=sm.Semiparametric(sm.Matern(1.5))),
        sm.baselines.PACE(0.1),
        sm.baselines.LinWang(),
    ],
    ids=["folds", "means", "rank", "semiparametric", "pace", "lin-wang"],
)
def test_equals_the_fit_in_memory(both, procedure):
    assert_same(*map(procedure.fit, both))


@pytest.mark.parametrize(
    "change",
    [
        lambda f: f.assign(subject=f.subject.astype(str).astype("category")),
        lambda f: f.assign(subject=f.subject + 2**60, value=f.value + 1e6),
        lambda f: f.set_index("subject"),
        lambda f: f.assign(time=pd.to_timedelta((f.time * 500).round(), "h")),
        lambda f: f.assign(
            time=pd.to_datetime((f.time * 500).round(), unit="D", utc=True).dt.tz_convert("+02:00")
        ),
        lambda f: f.assign(time=(f.time * 50).round().astype("Int32"), other="unused"),
    ],
    ids=["categories", "large", "index", "durations", "zone", "nullable"],
)
def test_kinds_of_column(change):
    frame = change(table(40))
    assert_fits_alike(split(frame), frame)


def test_partitions_with_nothing_to_fit():
    frame = table(40)
    blank = pd.DataFrame({"subject": [0, 99], "time": [None, None], "value": [1.0, 2.0]})
    lazy = of_parts(frame[:90], pd.DataFrame(columns=frame.columns), blank, frame[90:])
    with pytest.warns(sm.DataWarning, match="2 observations .* and 1 subject"):
        assert_fits_alike(lazy, pd.concat([frame, blank]), domain=(-1, 2))


def test_more_partitions_than_one_task_merges():
    frame = table(12)
    assert_fits_alike(split(frame, 20), frame)


@pytest.mark.parametrize(
    ("last", "error", "message"),
    [
        ({"value": np.inf}, ValueError, "partition 1: Subject 3 has the value inf"),
        ({"time": -np.inf}, ValueError, "partition 1: Subject 3 has the time -inf"),
        ({"value": "high"}, TypeError, "partition 1: The values must be numbers"),
        ({"subject": None}, ValueError, "partition 1: The subject label is missing in row 0"),
        ({"time": pd.Timestamp(0)}, TypeError, "numbers in some partitions and dates"),
    ],
)
def test_bad_rows_are_named(last, error, message):
    row = pd.DataFrame([{"subject": 3, "time": 0.5, "value": 1.0} | last])
    with pytest.raises(error, match=message):
        sm.Snippets.from_frame(of_parts(table(5), row))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.rename(columns={"time": "Times"}), "Did you mean 'Times'"),
        (lambda f: f[:0], "there is no observation"),
        (lambda f: f.assign(value=np.nan), "lacks a time or a value"),
        (lambda f: f.assign(value=0.1), "values are constant"),
        (lambda f: f.assign(time=1), "at the same time"),
        (lambda f: f.assign(subject=f.index), "No subject has two visits"),
    ],
)
def test_hopeless_data_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        FIXED.fit(sm.Snippets.from_frame(split(change(table(5)))))


def test_a_frame_that_changes_is_refused():
    frame, sizes = table(8), iter([30, 20])
    lazy = dd.from_map(lambda _: frame[: next(sizes)], [0], meta=frame[:0])
    with pytest.raises(ValueError, match="30 complete rows when first read, and then 20"):
        sm.Snippets.from_frame(lazy)


def test_what_needs_memory_says_so(both):
    data, _ = both
    fit = FIXED.fit(data)
    listed = sm.Estimator(sm.Legendre(2), loss=sm.LeastSquares(np.ones(len(data))))
    for attempt in (
        lambda: listed.fit(data),
        lambda: fit.bootstrap(5),
        lambda: fit.covariance_bounds([0.5]),
    ):
        with pytest.raises((TypeError, ValueError), match="spread over Dask partitions"):
            attempt()
    with pytest.raises(TypeError, match="cannot be pickled"):
        copy.copy(data)


def test_other_layouts_do_not_compute_a_dask_collection():
    lazy = split(table(5))
    with pytest.raises(TypeError, match="whole Dask collection"):
        sm.Snippets.from_arrays(lazy.subject, lazy.time, lazy.value)
    with pytest.raises(TypeError, match="whole Dask collection"):
        sm.Snippets.from_wide(lazy, [1, 2, 3])


def test_passes_do_not_grow_with_candidates_or_folds(monkeypatch):
    frame, reads, passes, run = table(2600), [], [], Store.reduce
    lazy = dd.from_map(lambda k: reads.append(k) or frame[k::2], [0, 1], meta=frame[:0])
    data = sm.Snippets.from_frame(lazy)
    monkeypatch.setattr(Store, "reduce", lambda *given: passes.append(1) or run(*given))

    def count(procedure):
        passes.clear()
        procedure.fit(data)
        return len(passes)

    assert count(sm.presets.lwz()) == count(FIXED) == 5
    assert {count(sm.Search(FIXED, GRID, sm.CrossValidation(k))) for k in (2, 7)} == {10}
    assert sorted(reads) == [0, 0, 1, 1]


def test_without_a_cluster_rows_wait_in_files_until_nothing_needs_them(tmp_path):
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        fit = FIXED.fit(sm.Snippets.from_frame(split(table(20))))
    assert len(list(tmp_path.glob("snipmod-*/*"))) == 3
    del fit
    gc.collect()
    assert not list(tmp_path.glob("snipmod-*"))


@pytest.mark.parametrize("share", [0.3, 1, 2])
def test_a_share_is_the_same_subjects_in_the_same_order_as_in_memory(both, share):
    gathered, expected = (as_sample(data).share(share) for data in both)
    assert len(gathered) == pytest.approx(120 * min(share, 1), rel=0.25)
    assert gathered.origin == expected.origin == 120
    for block, other in zip(gathered.blocks, expected.blocks, strict=True):
        np.testing.assert_allclose(block.values, other.values, atol=1e-12)
        np.testing.assert_allclose(block.keys, other.keys, atol=1e-9)
    positions = np.concatenate([block.positions for block in gathered.blocks])
    assert sorted(positions) == list(range(len(gathered)))
