import math
import os
import types
import warnings

import attrs
import numpy as np
import pytest

from snipmod import study

FLAT = study.Scenario(
    covariance=lambda s, t: 1, design=study.Dense(0.3, 2), n=25, noise_variance=0, name="flat"
)


@attrs.frozen
class Moments:
    """The sample mean and variance of the subjects' first values, after calling `before`."""

    shrink: float = 1.0
    before: object = None

    def fit(self, data):
        if self.before:
            self.before(data)
        y = data.values[data.offsets[:-1]]
        return types.SimpleNamespace(
            mean=lambda t: np.full(len(t), y.mean()),
            covariance=lambda s, t: np.full((len(s), len(t)), self.shrink * y.var(ddof=1)),
        )


def test_mise_and_its_standard_error_match_normal_theory():
    row = study.run(Moments(), FLAT, 400)["flat", "Moments"]
    assert abs(row.mean - 1 / 25) < 4 * row.mean_se
    assert abs(row.covariance - 2 / 24) < 4 * row.covariance_se
    assert row.mean_se == pytest.approx(math.sqrt(2) / 25 / 20, rel=0.35)
    assert (row.on_band, row.off_band) == pytest.approx(np.array([0.51, 0.49]) * row.covariance)


@pytest.mark.parametrize("band", [0.003, 0.25, 0.333, 1])
def test_errors_match_their_integrals(band):
    truth = study.Scenario(covariance=lambda s, t: 1, design=study.Windows(band), domain=(2, 12))
    fit = types.SimpleNamespace(
        mean=lambda t: t - 2, covariance=lambda s, t: 1 + np.subtract.outer(s, t) / 10
    )
    inside = 2 * band**3 / 3 - band**4 / 2
    expected = {"covariance": 1 / 6, "on_band": inside, "off_band": 1 / 6 - inside, "mean": 100 / 3}
    assert study.integrated_errors(fit, truth) == pytest.approx(expected, rel=1e-4, abs=1e-4)


def test_all_see_the_same_data_whatever_else_the_study_holds():
    seen = [], []
    estimators = [Moments(before=lambda d, log=log: log.append(d.values[0])) for log in seen]
    results = study.run(estimators, [study.paper_scenario(n=5), FLAT], 3)
    assert seen[0] == seen[1] == [results.data(r).values[0] for r in results.records[::2]]
    assert len(set(seen[0])) == 6
    alone = study.run({"Moments #2": Moments()}, FLAT, 2).records
    assert alone == results.records[3:8:4]
    assert study.run(Moments(), FLAT, 1, seed=1).records[0].mean != alone[0].mean


def test_workers_change_nothing_even_for_an_estimator_with_state():
    class Drifting:
        fits = 0

        def fit(self, data):
            self.fits += 1
            return Moments(self.fits).fit(data)

    arguments = [Drifting(), Moments()], [FLAT, study.ageing_scenario(n=20)], 4
    assert study.run(*arguments, workers=2).records == study.run(*arguments).records


def test_failures_and_warnings_are_counted_with_their_messages():
    def moody(data):
        for _ in range(2):
            warnings.warn("hm", stacklevel=1)
        if data.values[0] > 0:
            raise np.linalg.LinAlgError("singular")

    results = study.run({"moody": Moments(before=moody), "nan": Moments(np.nan)}, FLAT, 12)
    good = [r for r in results.records[::2] if results.data(r).values[0] <= 0]
    row = results["flat", "moody"]
    assert 0 < row.failures == 12 - len(good) < 12
    assert (row.replicates, row.warned) == (12, 12)
    assert row.mean == pytest.approx(np.mean([r.mean for r in good]))
    assert results.failures == {
        ("flat", "moody", "LinAlgError: singular"): row.failures,
        ("flat", "nan", "ValueError: The error of the fit's covariance is not finite."): 12,
    }
    assert results.warnings == {("flat", "moody", "UserWarning: hm"): 24}
    assert math.isnan(results["flat", "nan"].covariance)
    assert "LinAlgError: singular" in repr(results)


def test_oracles_and_fits_of_the_mean_alone():
    def oracle(scenario):
        fit = types.SimpleNamespace(mean=scenario.mean)
        return types.SimpleNamespace(fit=lambda data: fit)

    rows = study.run(oracle, [study.paper_scenario(mean=m, n=5) for m in ("mu1", "mu2")], 2).rows
    assert [(r.estimator, r.mean, r.failures) for r in rows] == [("oracle", 0, 0)] * 2
    assert math.isnan(rows[0].covariance)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimators": []}, "at least one estimator"),
        ({"estimators": Moments}, "Give an instance"),
        ({"estimators": "PACE"}, "needs a method fit"),
        ({"estimators": {1: Moments(), "1": Moments()}}, "labels must differ"),
        ({"scenarios": "gamma1"}, "must be a study.Scenario"),
        ({"replicates": 0}, "replicates must be at least 1"),
        ({"seed": None}, "seed must be a whole number"),
        ({"workers": "2"}, "workers must be"),
    ],
)
def test_bad_studies(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        study.run(**{"estimators": Moments(), "scenarios": FLAT} | changes)


def test_a_cluster_survives_a_killed_worker_and_a_fit_that_always_crashes(tmp_path):
    import dask
    import distributed

    expected = study.run({"local": Moments()}, FLAT, 12)
    once, always = (expected.data(expected.records[i]).values[0] for i in (4, 9))

    class Local:  # cannot be imported, like a class in a notebook
        def fit(self, data):
            if data.values[0] == once and not (tmp_path / "killed").exists():
                (tmp_path / "killed").touch()
                os.kill(os.getpid(), 9)
            if data.values[0] == always:
                os._exit(1)
            y = data.values[data.offsets[:-1]]
            return study.Scenario(mean=lambda t: y.mean(), covariance=lambda s, t: y.var(ddof=1))

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",  # Dask serves its status routes even without one
            scheduler_kwargs={"dashboard": False},
            local_directory=tmp_path,
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        results = study.run({"local": Local()}, FLAT, 12, workers=client)
    assert (tmp_path / "killed").exists()
    records = list(results.records)
    assert "died" in records.pop(9).failure
    assert records == [r for r in expected.records if r.replicate != 9]
