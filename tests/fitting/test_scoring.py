"""Fits that start from a subsample must end where a direct solve for all subjects does."""

import attrs
import numpy as np
import pytest

import snipmod as sm
from snipmod.data.sample import Sample
from snipmod.fitting import scoring
from snipmod.losses import passes
from snipmod.model import anchors
from snipmod.model.surfaces import GivenSurface
from snipmod.selection.trials import Trials

GRID = np.linspace(0, 1, 21)
PLAIN, ROBUST = sm.Gaussian(), sm.Gaussian(robust=True)
BOUND = sm.BoundedLipschitz(sup=1.6, lipschitz=50)


def curves(kind="plain", n=1500, seed=0):
    rng, m = np.random.default_rng(seed), 40 if kind == "dense" else 4
    t = np.sort(rng.uniform(0, 0.7, (n, 1)) + rng.uniform(0, 0.3, (n, m)), axis=1)
    xi = rng.standard_normal((3, n, 1))
    if kind == "heavy":
        xi /= np.sqrt(rng.chisquare(3, (n, 1)) / 3)
    y = xi[0] + xi[1] * np.cos(3 * t) + 0.5 * xi[2] * np.sin(7 * t)
    y += (0 if kind == "clean" else 0.3) * rng.standard_normal(t.shape)
    return sm.Snippets.from_lists(t, y, domain=(0, 1))


def centred(*parts, **more):
    return sm.Estimator(*parts, **more, mean=np.zeros_like)


def known(s, t):
    return np.exp(-np.abs(s[:, None] - t))


ESTIMATORS = {
    "too small": centred(sm.Legendre(2), loss=PLAIN),
    "singular": centred(sm.Legendre(5), sm.Roughness(1e-6), loss=ROBUST),
    "bounded": centred(sm.Legendre(3), family=BOUND, loss=ROBUST),
    "shrunk": centred(sm.Legendre(5), sm.Shrinkage(known, 4), sm.SobolevSandwich(), loss=PLAIN),
    "matern": centred(sm.Cosine(3), family=sm.Semiparametric(), loss=ROBUST),
    "bounded matern": centred(sm.Cosine(2), family=sm.Semiparametric() & BOUND, loss=PLAIN),
    "mixture": centred(sm.Cosine(3), family=sm.Semiparametric(sm.Mixture()), loss=PLAIN),
}


@pytest.fixture
def stage(monkeypatch):
    def lower(pilot=200, subjects=600):
        monkeypatch.setattr(scoring, "PILOT", pilot)
        monkeypatch.setattr(anchors, "SUBJECTS", subjects)

    return lower


@pytest.mark.filterwarnings("ignore::snipmod.DataWarning")
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *((name, "plain") for name in ESTIMATORS),
        *((name, kind) for name in ("singular", "matern") for kind in ("heavy", "clean", "dense")),
    ],
)
def test_the_optimum_is_that_of_a_direct_solve(name, kind, stage):
    data, estimator = curves(kind, 700 if kind == "dense" else 1500), ESTIMATORS[name]
    direct = estimator.fit(data)
    stage()
    fit = estimator.fit(data)
    assert fit.converged
    costs = [each.estimate.history[-1].cost * len(data) for each in (fit, direct)]
    assert costs[0] == pytest.approx(costs[1], abs=0.1)
    assert fit.estimate.history != direct.estimate.history
    K, seen = direct.covariance(GRID), np.abs(GRID[:, None] - GRID) < 0.3
    np.testing.assert_allclose(fit.covariance(GRID)[seen], K[seen], atol=3e-3 * K.max())
    assert fit.noise_variance == pytest.approx(direct.noise_variance, rel=0.01)
    if "bounded" in name:
        assert fit.covariance(GRID).max() == pytest.approx(1.6, rel=1e-3)


@pytest.mark.parametrize("name", ["singular", "shrunk", "matern"])
def test_it_makes_no_difference_whether_the_design_is_kept(name, stage, monkeypatch):
    stage()
    kept = ESTIMATORS[name].fit(data := curves())
    monkeypatch.setattr(passes, "_KEPT", 0)
    again = ESTIMATORS[name].fit(data)
    np.testing.assert_allclose(again.covariance(GRID), kept.covariance(GRID), atol=1e-7)


def test_a_solve_that_is_cut_short_says_so(stage, monkeypatch):
    stage()
    monkeypatch.setattr(scoring, "_PASSES", 1)
    with pytest.warns(sm.ConvergenceWarning):
        ESTIMATORS["singular"].fit(curves())


def test_folds_taken_on_trust_score_as_full_refits_do(stage):
    data, estimator = curves(n=2500), centred(sm.Legendre(4), loss=PLAIN)

    def total(rivals):
        return sum(Trials(rivals, Sample.of(data), 5, thin=True).costs(estimator, PLAIN.score))

    refitted = total([estimator, attrs.evolve(estimator, mean=None)])
    stage(subjects=10_000)
    # Holding out costs about 25 here, for 11 parameters.
    assert total([estimator]) == pytest.approx(refitted, abs=2)


def test_tuning_on_a_subsample_charges_for_parameters_as_the_whole_would(stage):
    estimator = centred(sm.Legendre(4), loss=PLAIN)
    stage(subjects=300)
    gaps = []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        t = np.sort(rng.uniform(size=(3000, 4)), axis=1)
        shapes = np.polynomial.legendre.legvander(2 * t - 1, 3)
        y = np.einsum("nmp,np->nm", shapes, rng.standard_normal((3000, 4)))
        y += 0.3 * rng.normal(size=t.shape)
        sample = Sample.of(sm.Snippets.from_lists(t, y, domain=(0, 1)))
        trials = Trials([estimator], sample, 5, thin=True)
        truth = GivenSurface(polynomials, sample.units), 0.09 / sample.units.scale**2
        errors = estimator.mean.shared(sample).errors(trials.subjects)
        gaps.append(sum(trials.costs(estimator, PLAIN.score)) - PLAIN.score(errors, *truth))
    # With 11 parameters, the folds of the subsample alone would be 14 above the truth.
    assert np.mean(gaps) == pytest.approx(1.4, abs=3)


def polynomials(s, t):
    left, right = (np.polynomial.legendre.legvander(2 * x - 1, 3) for x in (s, t))
    return left @ right.T


def test_a_subsample_of_few_distinct_subjects_has_its_share_of_each():
    rng = np.random.default_rng(0)
    y = (rng.standard_normal((4000, 1)) + rng.standard_normal((4000, 3)) > 1).astype(float)
    data = sm.Snippets.from_wide(y, [0, 0.5, 1])
    few = Sample.of(data).share(0.1)
    positions = np.concatenate([block.positions for block in few.blocks])
    counts = [np.bincount((rows @ [1, 2, 4]).astype(int)) for rows in (y[positions], y)]
    np.testing.assert_allclose(counts[0], counts[1] / 10, atol=1)
