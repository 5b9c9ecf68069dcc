"""Likelihood fits to partitions, which must equal those in memory."""

import logging
import os
import signal

import attrs
import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import snipmod as sm
from snipmod import study
from snipmod.data.partitioned.sample import Store
from snipmod.fitting import scoring
from snipmod.losses import passes
from snipmod.model import anchors

GRID = np.linspace(0, 1, 11)
PAPER = study.paper_scenario(n=900)
PLAIN, ROBUST = sm.Gaussian(), sm.Gaussian(robust=True)
SIMPLE = sm.Estimator(sm.Legendre(3), sm.Roughness(1e-5), loss=ROBUST)
BOUND = sm.BoundedLipschitz(0.9, 100, relative=True)


@pytest.fixture(autouse=True)
def thinned_early(monkeypatch):
    monkeypatch.setattr(scoring, "PILOT", 150)
    monkeypatch.setattr(anchors, "SUBJECTS", 400)


def table(scenario=PAPER):
    data = scenario.sample(0)
    rows = {"subject": data.subjects.repeat(data.counts), "time": data.times, "value": data.values}
    frame = pd.DataFrame(rows | {k: np.repeat(x, data.counts) for k, x in data.covariates.items()})
    return frame.sample(frac=1, random_state=0, ignore_index=True)


def both(frame, partitions=2):
    options = {"domain": (0, 1), "covariates": list(frame.columns[3:])}
    lazy = dd.from_pandas(frame, npartitions=partitions, sort=False)
    return [sm.Snippets.from_frame(each, **options) for each in (lazy, frame)]


def assert_same(fit, expected):
    assert fit.converged
    K = expected.covariance(GRID)
    np.testing.assert_allclose(fit.covariance(GRID), K, atol=1e-6 * K.max())
    np.testing.assert_allclose(fit.mean(GRID), expected.mean(GRID), atol=1e-6)
    assert fit.noise_variance == pytest.approx(expected.noise_variance, rel=1e-6)
    assert fit.estimate.weights == pytest.approx(expected.estimate.weights, abs=1e-5)
    assert repr(fit.chosen) == repr(expected.chosen)


@pytest.fixture(scope="module")
def paper():
    return both(table(), partitions=3)


@pytest.mark.parametrize(
    "procedure",
    [
        attrs.evolve(SIMPLE, family=BOUND),
        attrs.evolve(SIMPLE, family=sm.FiniteRank(2), loss=PLAIN),
        sm.Estimator(sm.Cosine(2), family=sm.Semiparametric(sm.Matern(1.5)) & BOUND, loss=PLAIN),
        sm.Search(SIMPLE, {"basis.size": [2, 5]}, sm.CrossValidation(3)),
        sm.Search(SIMPLE, {"basis.size": [2, 3]}, sm.CrossValidation(2, sm.LeastSquares())),
        sm.Average([SIMPLE, sm.Estimator(sm.Legendre(4)), sm.baselines.PACE(0.1)], folds=2),
    ],
    ids=["bounded", "rank", "semiparametric", "search", "search by squares", "average"],
)
def test_procedures(paper, procedure):
    assert_same(*map(procedure.fit, paper))


def in_waves():
    frame = table()
    return frame.assign(time=(frame.time * 12).round() / 12).drop_duplicates(["subject", "time"])


def wild():
    frame = table()
    frame.loc[::900, "value"] += 25
    return frame


GROUPS = {"arm": study.Groups({"a": 0, "b": np.sqrt}), "x": study.Numeric(0.3)}
TABLES = {
    "few": lambda: table(attrs.evolve(PAPER, n=100)),
    "all in the subsample": lambda: table(attrs.evolve(PAPER, n=420)),
    "periodic": table,
    "covariates": lambda: table(attrs.evolve(PAPER, covariates=GROUPS)),
    "waves": in_waves,
    "wild": wild,
}


@pytest.mark.filterwarnings("ignore::snipmod.DataWarning")
@pytest.mark.parametrize("name", TABLES)
def test_the_default(name):
    assert_same(*(sm.fit(data, periodic=name == "periodic") for data in both(TABLES[name]())))


@pytest.mark.parametrize("family", [sm.Analytic(), sm.Semiparametric()])
def test_dense_curves(family):
    frame = table(attrs.evolve(PAPER, n=450, design=study.Dense(0.4, 36)))
    assert_same(*map(attrs.evolve(SIMPLE, family=family).fit, both(frame)))


def test_passes_do_not_grow_with_candidates_or_folds(paper, monkeypatch):
    made, run = [], Store.reduce
    monkeypatch.setattr(Store, "reduce", lambda *given: made.append(1) or run(*given))

    def count(procedure):
        made.clear()
        return procedure.fit(paper[0]), len(made)

    fit, searching = count(sm.Search(SIMPLE, {"basis.size": range(2, 6)}, sm.CrossValidation(7)))
    assert searching - 1 <= count(fit.chosen)[1] <= 14


def test_what_needs_memory_says_so(paper):
    class Own(sm.Gaussian):
        def evaluate(self, covariance, noise, residuals):
            return 2 * super().evaluate(covariance, noise, residuals)

    fit, average = SIMPLE.fit(paper[0]), sm.Average([SIMPLE], prior=sm.Hierarchical()).fit(paper[0])
    listed = sm.Estimator(sm.Legendre(2), loss=sm.LeastSquares(np.ones(900)))
    for attempt in (
        lambda: fit.bootstrap(5),
        lambda: fit.posterior(draws=8, chains=1),
        lambda: average.posterior(draws=8, chains=1),
        lambda: fit.covariance_bounds([0.5]),
        lambda: attrs.evolve(SIMPLE, loss=Own()).fit(paper[0]),
        lambda: sm.Average([SIMPLE, listed]).fit(paper[0]),
    ):
        with pytest.raises((TypeError, ValueError), match="spread over Dask"):
            attempt()


def test_a_worker_that_is_killed_changes_nothing(tmp_path, monkeypatch):
    frame = table()
    for k in range(4):
        frame[k::4].to_parquet(tmp_path / f"{k}.parquet")
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path / "work"}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options["silence_logs"] = logging.CRITICAL
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "3s"}),  # spent on the dead worker
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        lazy = dd.read_parquet(sorted(tmp_path.glob("*.parquet")))
        data = sm.Snippets.from_frame(lazy, domain=(0, 1))
        held, slope, steps = client.has_what(), passes._Summed.slope, []
        victim = client.run(os.getpid)[max(held, key=lambda worker: len(held[worker]))]

        def fatal(term, x):
            steps.extend([x] * (term.subjects == len(data)))
            if len(steps) == 2 and term.subjects == len(data):
                os.kill(victim, signal.SIGKILL)
            return slope(term, x)

        with monkeypatch.context() as patch:
            patch.setattr(passes._Summed, "slope", fatal)
            fit = sm.fit(data)
        assert len(steps) > 2
        assert victim not in client.run(os.getpid).values()
    assert_same(fit, sm.fit(sm.Snippets.from_frame(frame, domain=(0, 1))))


def test_a_pass_that_meets_other_subjects_is_refused(tmp_path):
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        data, _ = both(table(attrs.evolve(PAPER, n=51)))
    first, second = tmp_path.glob("snipmod-*/*")
    first.write_bytes(second.read_bytes())
    with pytest.raises(RuntimeError, match="had 51 subjects, but now have"):
        SIMPLE.fit(data)
