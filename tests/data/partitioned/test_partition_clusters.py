"""Clusters that are spread over the partitions of a Dask frame."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import snipmod as sm
from snipmod.data.sample import Sample


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set({"scheduler": "synchronous", "dataframe.convert-string": False}):
        yield


def visits(labels):
    rng = np.random.default_rng(0)
    subject, clinic = np.arange(90).repeat(3), rng.integers(len(labels), size=90).repeat(3)
    time = rng.random(270)
    value = rng.normal(size=len(labels))[clinic] + rng.normal(size=90)[subject] * time
    table = {"subject": subject, "time": time, "value": value + 0.3 * rng.normal(size=270)}
    table |= {"clinic": [labels[k] for k in clinic], "arm": np.where(clinic % 2, "a", "b")}
    return pd.DataFrame(table).sample(frac=1, random_state=0, ignore_index=True)


def in_parts(*frames):
    return dd.from_delayed([dask.delayed(x) for x in frames], meta=frames[0], verify_meta=False)


def numbers(block):
    return ([np.column_stack([block.keys, block.clusters, block.originals])],)


@pytest.mark.parametrize("labels", [range(7), list("abcdefg"), [7, "7", ("N", 1), 2.5]])
def test_clusters_have_the_numbers_that_they_have_in_memory(labels):
    frame = visits(labels)
    spread = sm.Snippets.from_frame(in_parts(frame[:99], frame[:0], frame[99:]), cluster="clinic")
    local = sm.Snippets.from_frame(frame, cluster="clinic")
    assert repr(spread).splitlines()[-1] == repr(local).splitlines()[-1]
    samples = spread.to_sample(), Sample.of(local)
    first, second = (np.vstack(sample.reduce(numbers)[0]) for sample in samples)
    assert first[first[:, 0].argsort()] == pytest.approx(second[second[:, 0].argsort()])
    assert np.array_equal(*(sample.cuts(3) for sample in samples))
    assert np.array_equal(*(sample.split(3)[0][0].cuts(2) for sample in samples))


def test_a_tuned_fit_and_its_tables_equal_those_in_memory():
    frame, t = visits(list("abcdefg")), [0.2, 0.8]
    options = {"cluster": "clinic", "covariates": ["arm"]}
    spread = sm.Snippets.from_frame(dd.from_pandas(frame, 3), **options)
    search = sm.Search(sm.Estimator(sm.Legendre(2)), {"basis.size": [1, 2]}, sm.CrossValidation())
    fit, local = search.fit(spread), search.fit(sm.Snippets.from_frame(frame, **options))
    assert fit.covariance(t) == pytest.approx(local.covariance(t), rel=1e-6)
    gaps = [each.contrast(t, {"arm": "a"}, {"arm": "b"}) for each in (fit, local)]
    assert gaps[0].std == pytest.approx(gaps[1].std, rel=1e-6)
    table = fit.predict(spread, t).to_frame().compute()
    assert dict(table[["subject", "cluster"]].values) == dict(frame[["subject", "clinic"]].values)


def test_bad_clusters_are_refused_across_partitions():
    frame = visits(range(4)).sort_values("time")
    first, rest = frame[:100], frame[100:]
    with pytest.raises(ValueError, match="cluster varies within subject"):
        sm.Snippets.from_frame(in_parts(first, rest.assign(clinic=9)), cluster="clinic")
    with pytest.raises(ValueError, match="In partition 1: The cluster is missing"):
        sm.Snippets.from_frame(in_parts(first, rest.assign(clinic=None)), cluster="clinic")
    with pytest.raises(TypeError, match=r"text in some partitions.*column 'clinic'"):
        sm.Snippets.from_frame(in_parts(first, rest.astype({"clinic": "string"})), cluster="clinic")
    floats = in_parts(first, rest.astype({"clinic": float}))
    assert "clusters: 4," in repr(sm.Snippets.from_frame(floats, cluster="clinic"))
