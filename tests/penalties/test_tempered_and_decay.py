import attrs
import autograd.numpy as anp
import numpy as np
import pytest
from brute_force import GRID, as_residuals, distance, simulate, smooth, zero
from scipy import stats
from scipy.optimize import approx_fprime

import snipmod as sm
from snipmod.bases.orthonormal import orthonormalize

DATA = simulate()
RESIDUALS = as_residuals(DATA)
BASIS = orthonormalize(sm.Legendre(4))
RNG = np.random.default_rng(0)
FIRST, SECOND = (root @ root.T / 6 for root in RNG.normal(size=(2, 4, 6)))


def semiparametric(penalty, size=15):
    family = sm.Semiparametric(sm.Matern())
    return sm.Estimator(sm.Legendre(size), sm.Prior(penalty), family, loss=sm.Gaussian(), mean=zero)


def test_a_tempered_cost_of_a_curve_is_the_formula_with_its_gradient():
    penalty = sm.Prior(sm.Tempered(sm.Tension(2.0), beyond=3) + sm.Ridge(0.5)).adapt(RESIDUALS)
    cost, a = penalty.curve_cost(BASIS), np.array([0.3, -0.5, 0.2, 0.1])
    t = np.linspace(0, 1, 20001)
    curve = BASIS.evaluate(t) @ a
    slopes = 2 * np.mean((np.diff(curve) / np.diff(t)) ** 2)
    expected = (3 * np.log(1 + slopes / 3) + 0.5 * np.mean(curve**2)) / len(DATA)
    assert cost(a)[0] == pytest.approx(expected, rel=1e-4)
    assert cost(a)[1] == pytest.approx(approx_fprime(a, lambda a: cost(a)[0]), rel=1e-4)


def test_a_tempered_penalty_follows_a_peak_that_the_plain_one_flattens():
    def sd(t):
        return 0.2 + 3 * np.exp(-(((t - 0.5) / 0.1) ** 2))

    def peaked(s, t):
        return np.outer(sd(s), sd(t)) * np.exp(-(np.subtract.outer(s, t) ** 2))

    data, firm = simulate(n=150, covariance=peaked), sm.Tension(15.0) + sm.Roughness(0.5)
    plain, tempered = (
        distance(semiparametric(penalty).fit(data).covariance(GRID), peaked(GRID, GRID))
        for penalty in (firm, sm.Tempered(firm, beyond=16))
    )
    assert tempered < 0.6 * plain


def test_a_tempered_prior_is_a_t_law_and_is_refused_where_that_is_improper():
    with pytest.raises(ValueError, match="tails are too heavy for 3 coefficients"):
        semiparametric(sm.Tempered(sm.Ridge(4.0), beyond=3), 3).fit(DATA).prior(10)
    fit = semiparametric(sm.Tempered(sm.Ridge(4.0), beyond=4), 1).fit(DATA)
    log_sd = np.log(fit.prior(1500).variance([0.5])[:, 0] / np.mean(DATA.values**2)) / 2
    # (1 + a^2)^-2 is a t law of 3 degrees of freedom, over the root of 3.
    assert stats.kstest(log_sd, stats.t(3, scale=3**-0.5).cdf).statistic < 0.08


@pytest.mark.parametrize("loss", [sm.LeastSquares(), sm.Gaussian()])
def test_a_barrier_of_your_own_still_bars_when_it_is_tempered(loss):
    @attrs.frozen
    class LogDet(sm.Penalty):
        needs_full_rank = True

        def evaluate(self, C, basis):
            return -0.01 * anp.linalg.slogdet(C)[1]

    plain, tempered = (
        sm.Estimator(sm.Legendre(4), penalty, loss=loss, mean=zero).fit(DATA).coefficients
        for penalty in (LogDet(), sm.Tempered(LogDet(), beyond=1e4))
    )
    assert np.linalg.eigvalsh(tempered)[0] > 0
    assert distance(tempered, plain) < 1e-3


def test_decay_is_the_inverse_wishart_law_around_falling_variances():
    penalty, A = sm.Decay(ratio=0.5, subjects=6).adapt(RESIDUALS), np.diag([8, 4, 2, 1]) / 15
    # The likelihood of six complete curves whose sample covariance is A.
    first, second = (stats.wishart(6, C).logpdf(6 * A) for C in (FIRST, SECOND))
    gap = penalty.evaluate(FIRST, BASIS) - penalty.evaluate(SECOND, BASIS)
    assert len(DATA) * gap == pytest.approx(-2 * (first - second))


def test_a_low_leading_share_frees_the_size_and_holds_the_shape():
    data = simulate(n=200, covariance=smooth)

    def variances(leading):
        penalty = sm.Shrinkage(lambda s, t: smooth(s, t) / 4, 1e5, floor=1e-6, leading=leading)
        fit = sm.Estimator(sm.Legendre(4), penalty, loss=sm.Gaussian(), mean=zero).fit(data)
        return fit.fpca(n_components=2).eigenvalues

    t = (np.arange(400) + 0.5) / 400
    truth = np.linalg.eigvalsh(smooth(t, t) / 400)[::-1][:2]
    assert variances(1.0) == pytest.approx(truth / 4, rel=0.03)
    first, second = variances(1e-5)
    assert first == pytest.approx(truth[0], rel=0.35)
    assert second == pytest.approx(truth[1] / 4, rel=0.05)
