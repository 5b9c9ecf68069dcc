"""The generalised least squares mean of many subjects, in memory and in partitions."""

import attrs
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from brute_force import as_residuals, simulate, smooth
from distributed import Client, LocalCluster

import snipmod as sm
from snipmod import study
from snipmod.data.partitioned.sample import Store
from snipmod.data.sources import as_sample
from snipmod.data.units import Units
from snipmod.means import weighted
from snipmod.model import anchors
from snipmod.model.surfaces import GivenSurface

GRID = np.linspace(0, 1, 101)
WORKING = sm.presets.default().members[0].mean
SMOOTH = study.paper_scenario(n=600)
GROUPS = {"arm": study.Groups({"a": 0, "b": np.sqrt}), "x": study.Numeric(0.3)}
SCENARIOS = {
    "smooth": SMOOTH,
    "peaks": study.sharp_scenario("peaks", n=600),
    "covariates": attrs.evolve(SMOOTH, covariates=GROUPS),
    "dense": attrs.evolve(SMOOTH, n=12, design=study.Dense(1, 150)),
    "few": attrs.evolve(SMOOTH, n=100),
}


@pytest.fixture(autouse=True)
def thinned_early(monkeypatch):
    monkeypatch.setattr(anchors, "SUBJECTS", 200)


def both(scenario, wild=60):
    """The same data, with a wild value, in partitions and in memory."""
    data = scenario.sample(0)
    rows = {"subject": data.subjects.repeat(data.counts), "time": data.times, "value": data.values}
    frame = pd.DataFrame(rows | {k: np.repeat(x, data.counts) for k, x in data.covariates.items()})
    frame.loc[7, "value"] += wild
    lazy = dd.from_pandas(frame.sample(frac=1, random_state=0), npartitions=3, sort=False)
    options = {"domain": (0, 1), "covariates": list(data.covariates)}
    return [sm.Snippets.from_frame(each, **options) for each in (lazy, frame)]


def steps(estimator, data, truth):
    """The first mean and the refined one, with their effects."""
    first = estimator.shared(sample := as_sample(data))
    x = np.eye(sample.units.coding.width + 1)[:, 1:]
    surface, scale = GivenSurface(truth.covariance, sample.units), sample.units.scale
    means = first, first.refined(sample, surface, truth.noise_variance / scale**2)
    return np.array([mean.given(row)(GRID) for mean in means for row in x]), means[1].note


@pytest.mark.parametrize("estimator", [WORKING, sm.GLSMean()], ids=["working", "plain"])
@pytest.mark.parametrize("name", SCENARIOS)
def test_partitions_give_the_mean_that_memory_gives(name, estimator):
    truth = SCENARIOS[name]
    (found, note), (expected, same) = (steps(estimator, data, truth) for data in both(truth))
    assert note == same
    assert name != "peaks" or "adapting locally" in note
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_the_spline_on_a_cluster(tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster, Client(cluster):
        truth = SCENARIOS["peaks"]
        found, expected = (steps(WORKING, data, truth)[0] for data in both(truth))
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "most"), [("few", 2), ("smooth", 3), ("covariates", 7), ("peaks", 7)]
)
def test_the_passes_are_few(monkeypatch, name, most):
    data, passes, run = both(SCENARIOS[name], wild=0)[0], [], Store.reduce
    monkeypatch.setattr(Store, "reduce", lambda *given: passes.append(1) or run(*given))
    steps(WORKING, data, SCENARIOS[name])
    assert 0 < len(passes) <= most


@pytest.mark.parametrize("name", ["smooth", "covariates"])
def test_tuning_on_some_subjects_still_uses_all(monkeypatch, name):
    data = SCENARIOS[name].sample(1)
    thinned = steps(WORKING, data, SCENARIOS[name])[0]
    monkeypatch.setattr(anchors, "SUBJECTS", 10_000)
    whole = steps(WORKING, data, SCENARIOS[name])[0]
    assert np.sqrt(np.mean((thinned - whole) ** 2)) < 0.015


def test_the_misfit_is_the_largest_z_score_of_a_window():
    data, basis, a = simulate(40), sm.Legendre(3), np.array([0.3, -0.2, 0.1])
    subjects = weighted.Weighted(as_residuals(data), GivenSurface(smooth, Units()), 0.1)
    inverses = [np.linalg.inv(smooth(s.times, s.times) + 0.1 * np.eye(len(s.times))) for s in data]
    errors = (s.values - basis.evaluate(s.times) @ a for s in data)
    scores = np.concatenate([P @ r for P, r in zip(inverses, errors, strict=True)])
    variances = np.concatenate([P.diagonal() for P in inverses])
    cells = np.minimum(data.times * 509, 508).astype(int)
    windows = ((k <= cells) & (cells < k + w) for w in weighted._WINDOWS for k in range(510 - w))
    expected = max(scores[w].sum() ** 2 / variances[w].sum() for w in windows if w.any())
    assert subjects.equations_and_cells(basis)[1].misfit(a) == pytest.approx(expected, rel=1e-5)
