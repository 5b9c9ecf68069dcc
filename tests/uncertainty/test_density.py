"""The joint density, against dense formulas that autograd differentiates."""

import attrs
import autograd
import autograd.numpy as anp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import snipmod as sm
from snipmod.uncertainty.density import Density
from snipmod.uncertainty.priors.hierarchical import Hierarchical

DATA = attrs.evolve(sm.study.paper_scenario("gamma2", n=25), mean=np.zeros_like).sample(seed=0)
RIDGE = sm.Prior(sm.Ridge(1.0))


@attrs.frozen
class Student(sm.Loss):
    """Minus the log density itself, and not twice that."""

    def evaluate(self, covariance, noise, residuals):
        total = covariance + noise * anp.eye(m := residuals.shape[1])
        distance = anp.einsum("nj,njl,nl->n", residuals, anp.linalg.inv(total), residuals)
        return (anp.linalg.slogdet(total)[1] + (5 + m) * anp.log1p(distance / 5)) / 2


def density(procedure, observed=True):
    fit = procedure.fit(DATA)
    sample = fit.sample.fresh()
    (hypothesis,) = procedure.hypotheses(sample, fit.estimate)
    return Density(hypothesis, fit.estimate, sample, observed)


def near(found, seed=0):
    return found.start + 0.2 * np.random.default_rng(seed).normal(size=len(found.start))


def gaussian(basis, penalty=RIDGE, family=None, loss=None):
    return sm.Estimator(basis, penalty, family, loss=loss or sm.Gaussian())


@pytest.mark.parametrize("loss", [sm.Gaussian(), Student()], ids=["Gaussian", "Student"])
def test_an_expansion_matches_autograd_with_its_jacobian(loss):
    found = density(sm.Estimator(sm.Legendre(3), sm.Ridge(0.1), loss=loss, mean=np.zeros_like))
    prior, half = found.hypothesis.prior, 0.5 if isinstance(loss, sm.Gaussian) else 1.0
    place = np.zeros((6, 3, 3))
    place[np.arange(6), *np.tril_indices(3)] = 1
    spread = np.sqrt(np.mean(DATA.values**2))

    def matrix(z):
        L = anp.tensordot(anp.where(place.trace(0, 1, 2), anp.exp(z), z), place, 1)
        return prior.rotation @ L @ L.T @ prior.rotation.T

    def cost(z):
        C, noise = matrix(z[:6]), anp.exp(z[6])
        jacobian = autograd.jacobian(lambda z: matrix(z)[np.tril_indices(3)])(z[:6])
        total = half * 25 * 0.1 * anp.sum(C**2) - anp.linalg.slogdet(jacobian)[1] + 2 * noise - z[6]
        for subject in DATA:
            B, y = sm.Legendre(3).evaluate(subject.times), subject.values[None] / spread
            total = total + half * loss.evaluate((B @ C @ B.T)[None], noise + 1e-5, y)[0]
        return total

    a, b = near(found), near(found, 1)
    assert found(a)[0] - found(b)[0] == pytest.approx(cost(a) - cost(b))
    assert_allclose(found(a)[1], autograd.grad(cost)(a), rtol=1e-6)


PROCEDURES = {
    "default": sm.presets.default(),
    "periodic": sm.presets.default(periodic=True),
    "a member": sm.presets.default().members[2],
    "own loss": gaussian(sm.Legendre(2), loss=Student()),
    "low rank": gaussian(sm.Legendre(4), family=sm.FiniteRank(2)),
    "semiparametric": gaussian(sm.Cosine(3), family=sm.Semiparametric(sm.Matern(None))),
    "mixture": gaussian(sm.Cosine(3), family=sm.Semiparametric(sm.Mixture())),
    "bounded": gaussian(sm.Legendre(2), None, sm.BoundedLipschitz(sup=0.3, relative=True)),
}


@pytest.mark.parametrize("observed", [True, False])
@pytest.mark.parametrize("name", PROCEDURES)
def test_gradients_match_differences(name, observed):
    found = density(PROCEDURES[name], observed)
    z = near(found)
    differences = [(found(z + h)[0] - found(z - h)[0]) / 2e-5 for h in 1e-5 * np.eye(len(z))]
    assert_allclose(found(z)[1], differences, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", PROCEDURES)
def test_the_likelihood_sees_the_surface_that_is_reported(name):
    found = density(PROCEDURES[name])
    prior, z = found.hypothesis.prior, found.split(near(found)).covariance
    times = np.random.default_rng(0).random((4, 3))
    (matrices,), _ = prior.prepare([times])(z)
    assert_allclose(matrices, prior.surface(z).matrix(times), atol=1e-12)


def test_the_pointwise_log_likelihood_is_in_the_users_units():
    found = density(gaussian(sm.Legendre(2)))
    draw, (center, scale) = found.draw(near(found), np.random.default_rng(0)), _units(DATA)
    expected = [
        stats.multivariate_normal(
            center + scale * draw.mean(s.times),
            scale**2 * (draw.surface.matrix(s.times) + draw.noise * np.eye(len(s.times))),
        ).logpdf(s.values)
        for s in DATA
    ]
    assert_allclose(found.log_likelihood(draw), expected)


def _units(data):
    return data.values.mean(), data.values.std()


def test_a_rank_limit_does_not_favour_the_fits_directions():
    prior = density(PROCEDURES["low rank"], observed=False).hypothesis.prior
    z = prior.start + 0.3
    F = prior.rotation @ prior._factor(z)[0]
    # Flat on F times det(F'F)^(1/2), where F = L Q has the Jacobian L_11, and the logs add theirs.
    logs = np.log(prior._factor(z)[0].diagonal())
    expected = np.sum((F @ F.T) ** 2) / 2 - np.linalg.slogdet(F.T @ F)[1] / 2 - logs @ [2, 1]
    assert prior.cost(z)[0] == pytest.approx(expected)


@pytest.mark.parametrize("periodic", [False, True])
def test_every_hierarchical_surface_is_a_covariance(periodic):
    prior, t = Hierarchical(periodic), np.linspace(0, 1, 40)
    for z in 1.5 * np.random.default_rng(0).normal(size=(30, len(prior.start))):
        K = prior.surface(z).matrix(t)
        assert np.linalg.eigvalsh(K)[0] > -1e-10 * K.trace()
        assert np.allclose(K[0], K[-1]) == periodic


def test_heavy_tails_count_for_less_and_gaussian_ones_in_full():
    def inflation(process):
        scenario = attrs.evolve(sm.study.paper_scenario("gamma2", n=1500), process=process)
        estimator = gaussian(sm.Legendre(4), loss=sm.Gaussian(robust=True))
        fit = estimator.fit(scenario.sample(0))
        return estimator.hypotheses(fit.sample, fit.estimate)[0].likelihood.inflation

    assert inflation(sm.study.GaussianProcess()) < 1.2
    assert inflation(sm.study.HeavyTailed(5)) > 1.5


@pytest.mark.parametrize(("room", "factor"), [(2.0, 1.5), (1.2, 1.2), (1.0, 1.0)])
def test_a_draw_makes_up_the_shortfall_as_far_as_the_bounds_allow(room, factor):
    estimator, t = gaussian(sm.Legendre(2)), np.linspace(0, 1, 11)
    fit = estimator.fit(DATA)
    (free,) = estimator.hypotheses(fit.sample, fit.estimate)
    K = free.prior.surface(free.prior.start).matrix(t)  # a line's variance peaks at an end
    bounded = free._replace(
        likelihood=attrs.evolve(free.likelihood, shortfall=(1.5, 1.0)),
        family=sm.BoundedLipschitz(sup=room * K.max(), relative=True),
    )
    found = Density(bounded, fit.estimate, fit.sample, observed=True)
    drawn = found.draw(found.start, np.random.default_rng(0)).surface.matrix(t)
    assert_allclose(drawn, factor * free.spread**2 * K, rtol=2e-4)
