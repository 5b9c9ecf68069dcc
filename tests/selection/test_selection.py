import dataclasses

import attrs
import autograd.numpy as anp
import numpy as np
import pytest
from brute_force import GRID, Monomials, as_residuals, distance, raw_pairs, simulate, zero

import snipmod as sm
from snipmod.data.pilot import pilot
from snipmod.data.sample import Sample

DATA = simulate(120)
BASE = sm.Estimator(sm.Legendre(3), sm.Roughness(1e-4), mean=zero)


class Plain(sm.Penalty):
    def __init__(self, weight):
        self.weight = weight

    def evaluate(self, C, basis):
        return self.weight * anp.sum(C**2)


@dataclasses.dataclass
class Data(Plain):
    weight: float


def folds(data):
    for sides in Sample.of(data).split(5):
        yield [data.take(np.concatenate([b.positions for b in side.blocks])) for side in sides]


def scores(fit):
    """Those of the search, in the squared units of a covariance."""
    return fit.estimate.landscape.scores * fit.units.scale**4


def test_pilot_distance_is_the_mean_square_on_the_band():
    search = sm.Search(BASE, {"basis.size": [1, 2, 4], "penalty.strength": [1e-1, 1e-6]})
    fit = attrs.evolve(search, by=sm.PilotDistance(0.1)).fit(DATA)
    target = pilot(as_residuals(DATA), 0.1)
    surfaces = [candidate.fit(DATA).covariance(target.nodes) for candidate in search.candidates]
    expected = [np.mean((K - target.values)[target.band] ** 2) for K in surfaces]
    assert np.allclose(scores(fit), np.reshape(expected, (3, 2)))
    assert fit.chosen == search.candidates[np.argmin(expected)]
    assert np.allclose(fit.covariance(target.nodes), surfaces[np.argmin(expected)])


def test_cross_validation_is_the_error_of_refits_on_held_out_pairs():
    search = sm.Search(BASE, {"basis.size": [1, 2, 5]}, by=sm.CrossValidation())
    expected = np.zeros(3)
    for train, test in folds(DATA):
        s, t, a, b, _ = raw_pairs(test)
        for k, candidate in enumerate(search.candidates):
            expected[k] += np.sum((a * b - candidate.fit(train).covariance(s, t).diagonal()) ** 2)
    assert np.allclose(scores(search.fit(DATA)), expected / len(DATA), rtol=1e-3)


def test_cross_validation_by_likelihood_is_that_of_refits():
    base = sm.Estimator(sm.Legendre(1), loss=sm.Gaussian(), mean=zero)
    search = sm.Search(base, {"basis.size": [1, 2]}, by=sm.CrossValidation())
    expected = [
        sum(-2 * candidate.fit(train).log_likelihood(test).sum() for train, test in folds(DATA))
        for candidate in search.candidates
    ]
    found = search.fit(DATA).estimate.landscape.scores * len(DATA)
    assert np.diff(found) == pytest.approx(np.diff(expected), rel=0.05)


@pytest.mark.parametrize("loss", [sm.LeastSquares(), sm.Gaussian()])
def test_cross_validation_prefers_the_right_mean(loss):
    means = [lambda t: 3 + 0 * t, zero]
    search = sm.Search(BASE, {"mean": means}, by=sm.CrossValidation(loss=loss))
    assert np.allclose(search.fit(DATA).mean(GRID), 0)


@pytest.mark.parametrize("kind", [Plain, Data])
def test_a_search_reaches_into_the_users_own_parts(kind):
    penalty = kind(5.0)
    mine = sm.Estimator(Monomials(1), penalty, mean=zero)
    found = sm.Search(mine, {"basis.size": [1, 2], "penalty.weight": [1.0, 1e-3]}).fit(DATA)
    ours = sm.Estimator(sm.Legendre(1), sm.Ridge(5.0), mean=zero)
    expected = sm.Search(ours, {"basis.size": [1, 2], "penalty.strength": [1.0, 1e-3]}).fit(DATA)
    assert np.allclose(scores(found), scores(expected))
    assert found.chosen.penalty.weight == expected.chosen.penalty.strength
    assert penalty.weight == 5.0


def test_paths_lead_through_sums_intersections_and_whole_parts():
    estimator = sm.Estimator(
        sm.Legendre(3), sm.Ridge(1.0) + sm.Roughness(1.0), sm.FiniteRank(1) & sm.BoundedLipschitz()
    )
    grid = {
        "basis.size": 7,
        "basis": [sm.Fourier(3, 0.2)],
        "penalty.terms.1.strength": np.array([0.5]),
        "family.members.0.rank": range(2, 3),
        "loss.weights": "subj",
    }
    assert sm.Search(estimator, grid).candidates == (
        sm.Estimator(
            sm.Fourier(7, 0.2),
            sm.Ridge(1.0) + sm.Roughness(0.5),
            sm.FiniteRank(2) & sm.BoundedLipschitz(),
            loss=sm.LeastSquares("subj"),
        ),
    )


def test_the_summary_says_when_the_best_is_at_the_edge():
    fit = sm.Search(sm.Estimator(sm.Legendre(2), sm.Ridge(1)), {"penalty.strength": [1, 3, 9]})
    assert "penalty.strength = 1, at the edge of the grid" in fit.fit(DATA).summary()


@pytest.mark.parametrize(
    ("grid", "error", "message"),
    [
        ({"basis.sise": [3]}, ValueError, "no field 'sise' .* Its fields are size"),
        ({"solver.tolerance": [1e-3]}, ValueError, "'solver.tolerance'.*None"),
        ({"basis.size": []}, ValueError, "empty for 'basis.size'"),
        ({"basis.size": [3, 0]}, ValueError, "Legendre's size must be from 1"),
        ([("basis.size", [3])], TypeError, "must be a dict"),
        ({"basis.size": range(1000), "penalty.strength": range(1000)}, ValueError, "the limit"),
    ],
)
def test_a_bad_grid_is_refused_at_once(grid, error, message):
    with pytest.raises(error, match=message):
        sm.Search(BASE, grid)


def test_an_average_is_the_weighted_sum_of_its_members():
    members = [
        sm.Estimator(sm.Legendre(1)),
        sm.Estimator(sm.Legendre(3), loss=sm.Gaussian()),
        sm.Estimator(sm.Legendre(2), family=sm.Semiparametric(), loss=sm.Gaussian(), mean=zero),
        sm.Search(BASE, {"basis.size": [2, 3]}),
    ]
    fit, fits = sm.Average(members).fit(DATA), [member.fit(DATA) for member in members]
    w = np.array(fit.estimate.weights)
    assert w.sum() == pytest.approx(1)
    assert w[0] < 0.01 < np.sort(w)[-2]
    expected = np.tensordot(w, [f.covariance(GRID) for f in fits], axes=1)
    assert distance(fit.covariance(GRID), expected) < 1e-8
    assert np.allclose(fit.mean(GRID), w @ [f.mean(GRID) for f in fits])
    assert fit.noise_variance == pytest.approx(w @ [f.noise_variance for f in fits])


def test_equal_members_share_their_weight_equally():
    assert sm.Average([BASE, BASE]).fit(DATA).estimate.weights == pytest.approx((0.5, 0.5))
