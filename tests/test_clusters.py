"""What respects clusters of subjects, and what says that it cannot."""

import attrs
import numpy as np
import pytest
from scipy import stats

import snipmod as sm
from snipmod import study
from snipmod.data.moments import bin_pairs, equally, point_rule
from snipmod.data.sample import Sample
from snipmod.selection.trials import Trials
from snipmod.sklearn import Scores, as_rows
from snipmod.study.fingerprints import scenario_fingerprint

SCENARIO = study.Scenario(
    covariance=lambda s, t: 1 + s * t, n=120, clusters=study.Clusters(12, correlation=0.5)
)
DATA = SCENARIO.sample(0)
LEVEL, LINE = (
    sm.Estimator(sm.Legendre(size), loss=sm.Gaussian(), mean=np.zeros_like) for size in (1, 2)
)
AVERAGE = sm.Estimator(sm.Legendre(1), mean=sm.PenalizedMean(sm.Legendre(1), strength=0))


def test_the_sums_of_a_fold_are_those_of_its_clusters():
    sample = Sample.of(DATA)
    rule, bins = point_rule(sample, equally, 2, sample.cuts(5)), bin_pairs(sample)
    for fold, (_, test) in enumerate(sample.split(5)):
        times, values = (
            np.hstack([getattr(b, x).ravel() for b in test.blocks]) for x in ("times", "values")
        )
        assert rule.values[fold] @ rule.nodes == pytest.approx(values @ times)
        assert bins.counts[fold].sum() == pytest.approx(
            sum(n * m * (m - 1) for m, n in test.visits.items())
        )


def test_a_procedure_of_your_own_gets_whole_clusters():
    sizes = []

    @attrs.frozen
    class Own(sm.Procedure):
        size: int

        def fit(self, data):
            sizes.append(np.unique(data.clusters, return_counts=True)[1])
            return attrs.evolve(LEVEL, basis=sm.Legendre(self.size)).fit(data)

    sm.Search(Own(1), {"size": [1, 2]}, by=sm.CrossValidation(folds=3)).fit(DATA)
    assert set(map(len, sizes)) == {8, 12}
    assert set(np.concatenate(sizes)) == {10}


def test_the_default_depends_on_neither_labels_nor_order_nor_units():
    data = attrs.evolve(SCENARIO, n=40, clusters=study.Clusters(3, 0.3)).sample(1)
    other = data.with_clusters([("site", -c) for c in data.clusters]).take(slice(None, None, -1))
    fits = sm.fit(data), sm.fit(attrs.evolve(other, values=10 * other.values + 3))
    assert fits[1].covariance([0, 1]) == pytest.approx(100 * fits[0].covariance([0, 1]), rel=1e-4)
    assert "3-fold" in str(fits[0].summary())


def test_a_comparison_holds_out_clusters_and_takes_its_error_over_them():
    data = DATA.take(np.arange(100))  # so that their sizes differ
    table = sm.compare({"level": LEVEL, "line": LINE}, data)
    assert len(set(zip(data.clusters, table.folds, strict=True))) == 12
    best, other = table.ranking
    gaps = table.pointwise[other] - table.pointwise[best]
    totals = [np.sum(gaps[data.clusters == c] - gaps.mean()) for c in range(12)]
    assert table.standard_error[other] == pytest.approx(np.sqrt(12) * np.std(totals, ddof=1))
    assert "100 subjects of 12 clusters in 5 folds" in repr(table)


def test_two_clusters_are_two_folds_within_which_tuning_goes_by_subject():
    data = DATA.with_clusters(DATA.clusters % 2)
    table = sm.compare([sm.Estimator(sm.Legendre(1))], data)
    assert np.array_equal(table.folds == table.folds[0], data.clusters == data.clusters[0])


def test_an_average_is_less_sure_if_the_subjects_of_a_cluster_are_near_copies():
    few = attrs.evolve(SCENARIO, n=30, clusters=None).sample(2)
    data = few.take(np.arange(30).repeat(8)).with_clusters(np.arange(30).repeat(8))
    noise = 0.01 * np.random.default_rng(0).normal(size=len(data.values))
    sample, average = (
        Sample.of(attrs.evolve(data, values=data.values + noise)),
        sm.Average([LEVEL, LINE]),
    )
    gaps = np.diff(average.held_out_costs(sample), axis=0)[0] / 2
    clusters = Trials(average.members, sample, 5, thin=True).clusters
    totals = np.bincount(clusters, gaps)
    assert np.var(gaps - totals[clusters] / 8) < 0.01 * np.var(gaps)  # they are in the same order
    law = stats.norm(totals.sum(), np.sqrt(30) * totals.std(ddof=1))
    expected = np.mean(stats.logistic.cdf(law.ppf(np.arange(0.5, 1000) / 1000)))
    assert average.estimate(sample).weights[0] == pytest.approx(expected, abs=0.02)


def test_the_bootstrap_of_a_plain_average_gives_the_t_interval_of_the_clusters(tmp_path):
    data = attrs.evolve(
        SCENARIO, n=48, design=study.Dense(1, 3), clusters=study.Clusters(8, 0.7)
    ).sample(0)
    with pytest.warns(sm.SnipmodWarning, match="With only 8 clusters"):
        refits = AVERAGE.fit(data).bootstrap(300, times=[0.5], n_components=1)
    means = [data.take(data.clusters == c).values.mean() for c in range(8)]
    lower, upper = refits.mean_band()
    assert (upper - lower) / 2 == pytest.approx(stats.t.ppf(0.95, 7) * stats.sem(means), rel=0.1)
    refits.save(tmp_path / "refits.npz")
    assert sm.load(tmp_path / "refits.npz").mean_band()[1] == pytest.approx(upper)


def test_the_bootstrap_warns_if_a_few_clusters_outweigh_the_rest():
    AVERAGE.fit(DATA.with_clusters(np.arange(120) % 40)).bootstrap(2)
    with pytest.warns(sm.SnipmodWarning, match="41 clusters so unequal that they count as 2"):
        AVERAGE.fit(DATA.with_clusters(np.minimum(np.arange(120), 40))).bootstrap(2)


def test_the_covariance_bounds_say_that_they_ignore_clusters_from_a_file_too(tmp_path):
    LEVEL.fit(DATA).save(tmp_path / "fit.npz")
    with pytest.warns(sm.SnipmodWarning, match="treat the subjects as independent"):
        sm.load(tmp_path / "fit.npz").covariance_bounds([0.5])


def test_scores_keep_the_clusters_of_rows_from_one_source_or_several():
    halves = np.concatenate([as_rows(DATA.take(slice(0, 50))), as_rows(DATA.take(slice(50, None)))])
    for X in as_rows(DATA), halves:
        scores = Scores(LINE, 1).fit(X)
        assert scores.fit_.sample.cluster_count == 12
    assert np.array_equal(scores.pca_.score_frame(DATA)["cluster"], DATA.clusters)


def test_scores_take_an_unseen_level_for_the_average():
    sites = np.array(["a", "b"] * 59 + ["a", "rare"])
    data = DATA.with_clusters(None).with_covariates({"site": sites})
    scores = Scores(sm.Estimator(sm.Legendre(2)), 1).fit(as_rows(data)[:118])
    with pytest.warns(sm.DataWarning, match="not seen the level 'rare' of the covariate 'site'"):
        (rare,) = scores.transform(as_rows(data)[119:])
    both = data.take([119, 119]).with_covariates({"site": ["a", "b"]})
    assert rare == pytest.approx(scores.transform(both).mean(axis=0))


def test_a_scenario_has_its_covariance_and_its_intraclass_correlation():
    clusters = study.Clusters(4000, 0.4, covariates="x")
    covariates = {"x": study.Numeric(), "z": study.Numeric()}
    scenario = study.Scenario(
        covariance=np.minimum, domain=(1, 3), design=study.Dense(1, 3), noise_variance=0, n=8000
    )
    data = attrs.evolve(scenario, clusters=clusters, covariates=covariates).sample(0)
    order = np.argsort(data.clusters)
    T, Y = (x.reshape(-1, 3)[order].reshape(-1, 2, 3) for x in (data.times, data.values))
    for (a, b), correlation in ((0, 0), 1), ((0, 1), 0.4):
        for j, k in (0, 2), (2, 2):
            truth = correlation * np.minimum(T[:, a, j], T[:, b, k]).mean()
            assert np.mean(Y[:, a, j] * Y[:, b, k]) == pytest.approx(truth, abs=0.15)
    x, z = (data.covariates[name][order].reshape(-1, 2) for name in "xz")
    assert np.all(x[:, 0] == x[:, 1])
    assert not np.any(z[:, 0] == z[:, 1])


def test_clusters_count_in_the_digest_of_a_scenario_and_are_checked():
    each = None, study.Clusters(12, 0.5), study.Clusters(12, 0.4)
    assert len({scenario_fingerprint(attrs.evolve(SCENARIO, clusters=x)) for x in each}) == 3
    with pytest.raises(ValueError, match="10 subjects cannot fill 12 clusters"):
        attrs.evolve(SCENARIO, n=10)
    with pytest.raises(ValueError, match="assigned the covariate 'arm'"):
        attrs.evolve(SCENARIO, clusters=study.Clusters(2, 0.1, ["arm"]))
    with pytest.raises(TypeError, match="clusters must be such as Clusters"):
        attrs.evolve(SCENARIO, clusters=12)
