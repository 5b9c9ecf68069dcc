"""Clusters in the data, and in the blocks that estimators read."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import snipmod as sm
from snipmod.data.sample import Sample
from snipmod.data.sources import as_snippets, joined

TABLE = {
    "subject": ["a", "b", "a", "c", "b", "c"],
    "time": [0, 0, 1, 0, 1, 1],
    "value": [1.0, 2.0, 3.0, 4.0, 5.0, 7.0],
    "clinic": ["York", "Leeds", "York", "York", "Leeds", "York"],
}
CLINICS = ["York", "Leeds", "York"]
TIMES, VALUES = [[0, 1]] * 3, [[1, 3], [2, 5], [4, 7]]


def clustered(sizes, seed=0):
    """Subjects of one to four visits, in clusters of these sizes."""
    rng = np.random.default_rng(seed)
    clusters = rng.permutation(np.arange(len(sizes)).repeat(sizes))
    subject = np.arange(len(clusters)).repeat(rng.integers(1, 5, len(clusters)))
    time, noise = rng.random(len(subject)), rng.normal(size=len(subject))
    value = rng.normal(size=len(sizes))[clusters][subject] + np.sin(4 * time) + noise
    return sm.Snippets.from_arrays(subject, time, value, cluster=clusters)


def column(sample, name):
    return np.concatenate([getattr(block, name) for block in sample.blocks])


def same_groups(first, second):
    return len(set(first)) == len(set(second)) == len(set(zip(first, second, strict=True)))


@pytest.mark.parametrize("library", [dict, pd.DataFrame, pl.DataFrame, pa.table])
def test_a_column_of_any_frame_is_the_cluster_and_may_be_a_covariate_too(library):
    data = sm.Snippets.from_frame(library(TABLE), cluster="clinic", covariates=["clinic"])
    assert data.clusters.tolist() == data.covariates["clinic"].tolist() == CLINICS
    assert "clusters: 2, of 1 to 2 subjects" in repr(data)
    assert sm.Snippets.from_frame(library(TABLE)).clusters is None
    wide = library({"id": list("abc"), "clinic": CLINICS, "0": [1, 2, 4], "1": [3, 5, 7]})
    for covariates in None, ["clinic"]:
        read = sm.Snippets.from_wide(wide, subjects="id", cluster="clinic", covariates=covariates)
        assert (read.clusters.tolist(), read.values.tolist()) == (CLINICS, data.values.tolist())


def test_labels_go_by_subject_by_row_or_by_label():
    columns = TABLE["subject"], TABLE["time"], TABLE["value"]
    by_label = {"c": "York", "b": "Leeds", "a": "York"}
    for given in CLINICS, TABLE["clinic"], by_label, pd.Series(by_label).rename_axis("id"):
        assert sm.Snippets.from_arrays(*columns, cluster=given).clusters.tolist() == CLINICS
    assert sm.Snippets.from_wide(VALUES, [0, 1], cluster=CLINICS).clusters.tolist() == CLINICS


@pytest.mark.parametrize(
    "labels",
    [
        [7, "7", 7],
        [("N", 1), ("N", 2), ("N", 1)],
        [2**60, 2**60 + 1, 2**60],
        [True, False, True],
        pd.Categorical(CLINICS),
        np.array(CLINICS),
        np.array(["2020-01-01", "2021-01-01", "2020-01-01"], "M8[D]"),
    ],
)
def test_labels_of_any_type_are_kept_as_they_are(labels):
    data = sm.Snippets.from_lists(TIMES, VALUES, cluster=labels)
    assert list(data.clusters) == list(labels)
    assert Sample.of(data).cluster_count == 2


@pytest.mark.parametrize("absent", [None, np.nan, pd.NA, "", " "])
def test_a_missing_cluster_is_refused_unless_its_row_is_dropped(absent):
    table = TABLE | {"clinic": [*TABLE["clinic"][:5], absent]}
    with pytest.raises(ValueError, match="cluster is missing for subject 'c'"):
        sm.Snippets.from_frame(table, cluster="clinic")
    with pytest.warns(sm.DataWarning, match="Dropped 1"):
        data = sm.Snippets.from_frame(table | {"value": [1, 2, 3, 4, 5, None]}, cluster="clinic")
    assert data.clusters.tolist() == CLINICS


def test_other_bad_clusters_are_refused():
    with pytest.raises(ValueError, match="varies within subject 'c': the first is in 1, 2"):
        sm.Snippets.from_frame(TABLE | {"clinic": [1, 1, 1, 1, 1, 2]}, cluster="clinic")
    with pytest.raises(ValueError, match="Did you mean 'clinic'"):
        sm.Snippets.from_frame(TABLE, cluster="clinik")
    with pytest.raises(ValueError, match="cannot be the cluster and the time"):
        sm.Snippets.from_frame(TABLE, cluster="time")
    with pytest.raises(TypeError, match="name of one column"):
        sm.Snippets.from_frame(TABLE, cluster=["clinic", "ward"])
    with pytest.raises(TypeError, match="Only a table has columns"):
        sm.Snippets.from_lists(TIMES, VALUES, cluster="abc")
    with pytest.raises(ValueError, match="cluster has 2 values, but there are 3 subjects"):
        sm.Snippets.from_lists(TIMES, VALUES, cluster=[1, 2])
    with pytest.raises(TypeError, match="Cluster labels must be hashable"):
        sm.Snippets.from_lists(TIMES, VALUES, cluster=[[1], [2], [1]])


def test_clusters_stay_with_their_subjects():
    data = sm.Snippets.from_frame(TABLE, cluster="clinic")
    assert data.take([1, 1, 2]).clusters.tolist() == ["Leeds", "Leeds", "York"]
    assert data.select(data.values > 3).clusters.tolist() == ["Leeds", "York"]
    assert data.with_covariates({"x": [1, 2, 3]}).clusters.tolist() == CLINICS
    assert joined([data.take([0]), data.take([1, 2])]).clusters.tolist() == CLINICS
    copy = pickle.loads(pickle.dumps(data))
    assert copy.clusters.tolist() == CLINICS
    assert not copy.clusters.flags.writeable
    assert same_groups(as_snippets(Sample.of(data)).clusters, CLINICS)
    assert data.with_clusters(None).clusters is None


def test_every_derived_sample_keeps_the_numbers_of_the_clusters():
    data = clustered([30] * 10)
    sample = Sample.of(data)
    numbers = column(sample, "clusters")[np.argsort(column(sample, "positions"))]
    assert same_groups(numbers, data.clusters)
    assert (numbers.dtype, set(numbers), sample.cluster_count) == (np.int64, set(range(10)), 10)
    adjusted = sample.adjusted(lambda t, x: t)
    for derived in sample.residuals(np.sin), adjusted, sample.share(0.5), *sample.split(3)[0]:
        assert derived.clustered
        assert np.array_equal(column(derived, "clusters"), numbers[column(derived, "positions")])
    assert sample.share(0.5).cluster_count == 10  # a subsample takes some of every cluster


def test_the_numbers_depend_on_neither_the_labels_nor_the_order():
    data = clustered([3, 9, 5, 20, 1, 7])
    other = data.with_clusters([f"site {-c}" for c in data.clusters]).take(slice(None, None, -1))
    assert np.array_equal(*(column(Sample.of(each), "clusters") for each in (data, other)))


@pytest.mark.parametrize(
    ("sizes", "least"),
    [([20, 20], 20), ([5, 30, 9], 5), ([7] * 20, 28), ([300] + [2] * 40, 10), ([110] * 20, 440)],
)
def test_folds_keep_clusters_whole_and_none_is_left_small(sizes, least):
    data = clustered(sizes)
    tests = [column(test, "positions") for _, test in Sample.of(data).split(5)]
    assert len(tests) == min(5, len(sizes))
    assert sorted(np.concatenate(tests)) == list(range(len(data)))
    assert sum(len(set(data.clusters[test])) for test in tests) == len(sizes)
    assert min(map(len, tests)) >= least


def test_a_cluster_with_nearly_all_subjects_is_divided_for_tuning_and_the_fit_says_so():
    data = clustered([3, 100, 4])
    tests = [data.clusters[column(test, "positions")] for _, test in Sample.of(data).split(5)]
    assert [np.sum(test == 1) for test in tests] == [20] * 5
    assert sorted(np.sum(test == 2) for test in tests) == [0, 0, 0, 0, 4]
    with pytest.warns(sm.DataWarning, match="One cluster has 100 of the 107 subjects"):
        table = sm.compare([sm.Estimator(sm.Legendre(1), mean=np.sin)], data)
    assert same_groups(table.folds, data.clusters)


def test_a_resample_has_whole_clusters_whose_copies_are_apart_but_share_a_fold():
    data = clustered([4, 9, 5, 20, 2, 7, 6, 8])
    resample = Sample.of(data).resample(np.random.default_rng(0))
    numbers, positions = column(resample, "clusters"), column(resample, "positions")
    assert resample.cluster_count == 8 > len(set(data.clusters[positions]))
    for number in range(8):
        members = np.sort(positions[numbers == number])
        assert np.array_equal(members, np.flatnonzero(data.clusters == data.clusters[members[0]]))
    for sample in resample, Sample.of(as_snippets(resample)):
        for train, test in sample.split(3):
            assert not np.intersect1d(column(train, "keys"), column(test, "keys")).size


def test_one_cluster_cannot_be_fitted_but_can_be_predicted():
    data, estimator = clustered([20, 20]), sm.Estimator(sm.Legendre(2))
    alone = data.take(data.clusters == 0)
    with pytest.raises(ValueError, match="All 20 subjects are in one cluster"):
        estimator.fit(alone)
    fit = estimator.fit(data)
    assert fit.log_likelihood(alone) == pytest.approx(fit.log_likelihood(data)[data.clusters == 0])
