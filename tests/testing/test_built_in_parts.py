import subprocess
import sys

import numpy as np
import pytest

import snipmod as sm
from snipmod import baselines, testing

ANCHOR = sm.Estimator(sm.Legendre(2), family=sm.Semiparametric(), loss=sm.Gaussian())


def bell(s, t):
    return np.exp(-(np.subtract.outer(s, t) ** 2))


PARTS = {
    testing.check_basis: [
        sm.Fourier(1),
        sm.Fourier(6),
        sm.Fourier(11, margin=0.3),
        sm.Cosine(7),
        sm.Legendre(1),
        sm.Legendre(9),
        sm.Legendre(60),
        sm.BSpline(8),
        sm.BSpline(5, degree=1),
        sm.BSpline(4, degree=0),
        sm.Eigenbasis(ANCHOR),
        sm.Eigenbasis(ANCHOR, relative=True),
        sm.Eigenbasis(bell, size=5, periodic=True),
    ],
    testing.check_penalty: [
        sm.Roughness(0),
        sm.Roughness(1e-4),
        sm.Ridge(0.1),
        sm.Tension(1e-3),
        sm.Shrinkage(ANCHOR),
        sm.Shrinkage(bell, subjects=1),
        sm.Shrinkage(bell, leading=0.05),
        sm.Decay(),
        sm.Tempered(sm.Ridge(0.1), beyond=1),
        sm.Prior(sm.Ridge(4)),
        sm.Prior(sm.Shrinkage(bell)),
        sm.Roughness(1e-5) + sm.Prior(sm.Ridge(1)) + sm.Shrinkage(bell),
    ],
    testing.check_family: [
        sm.Analytic(),
        sm.FiniteRank(1),
        sm.FiniteRank(6),
        sm.BoundedLipschitz(),
        sm.BoundedLipschitz(sup=0.5, lipschitz=0.7),
        sm.BoundedLipschitz(100, 100, relative=True),
        sm.Semiparametric(),
        sm.Semiparametric(sm.PoweredExponential(), sup=0.8, lipschitz=0.2),
        sm.SobolevSandwich(),
        sm.Remainder(sm.Eigenbasis(bell, size=4)),
        sm.SobolevSandwich(0.2, places=1, smooth=True, periodic=True),
        sm.SobolevSandwich() & sm.BoundedLipschitz(sup=0.8, lipschitz=3),
        sm.FiniteRank(2) & sm.BoundedLipschitz(sup=0.6),
        sm.Semiparametric() & sm.BoundedLipschitz(sup=0.6),
    ],
    testing.check_correlation: [
        *(sm.Matern(smoothness) for smoothness in (0.5, 1.5, 2.5, np.inf, None)),
        sm.Matern(periodic=True),
        sm.PoweredExponential(),
        sm.PoweredExponential(1),
        sm.RationalQuadratic(),
        sm.Mixture(),
        sm.Mixture(periodic=True),
        sm.Mixture(waves=3),
    ],
    testing.check_loss: [
        sm.Gaussian(),
        sm.Gaussian(robust=True),
        *map(sm.LeastSquares, ["obs", "subj", "optimal"]),
    ],
    testing.check_solver: [
        sm.InteriorPoint(),
        sm.GeometricNewton(),
        sm.Pymanopt(),
        *map(sm.TrustRegions, ["log-cholesky", "spd", "fixed-rank"]),
    ],
    testing.check_mean: [sm.PenalizedMean(), sm.GLSMean(), sm.GLSMean(ANCHOR)],
    testing.check_criterion: [sm.PilotDistance(), sm.PilotDistance(0.1), sm.CrossValidation()],
    testing.check_procedure: [
        sm.Estimator(sm.Legendre(3)),
        sm.Search(ANCHOR, {"basis.size": [1, 2]}),
        sm.presets.lwz(),
        sm.presets.default(),
        *(baselines.PACE(), baselines.DHHK(), baselines.DescaryPanaretos()),
        *(baselines.ZhangChen(), baselines.LinWang()),
        *(baselines.CanonicalCompletion(), baselines.MixedModel(), baselines.ZhouMueller()),
    ],
}
CASES = [(check, part) for check, parts in PARTS.items() for part in parts]


@pytest.mark.parametrize(("check", "part"), CASES, ids=[type(part).__name__ for _, part in CASES])
def test_a_built_in_part_passes(check, part):
    check(part)


def test_no_exported_part_is_left_out():
    kinds = sm.Basis, sm.Penalty, sm.Family, sm.Correlation, sm.Loss, sm.Solver
    kinds += sm.MeanEstimator, sm.Criterion, sm.Procedure
    exported = (getattr(sm, name) for name in sm.__all__)
    parts = {x for x in exported if isinstance(x, type) and issubclass(x, kinds)} - set(kinds)
    assert parts <= {type(part) for _, part in CASES}


def test_parts_in_the_users_units_are_checked_on_the_users_data():
    data = sm.study.growth_scenario(n=60).sample(0)
    fit = ANCHOR.fit(data)
    testing.check_basis(sm.Eigenbasis(fit, size=4), data)
    testing.check_penalty(sm.Shrinkage(fit), data, basis=sm.Eigenbasis(fit, size=4))
    testing.check_family(sm.BoundedLipschitz(sup=fit.variance(fit.grid()).mean()), data)
    testing.check_loss(sm.LeastSquares(np.arange(1.0, 61)), data)


def test_the_checks_need_no_test_framework_and_survive_optimised_mode():
    script = """
import sys
sys.modules.update(dict.fromkeys(["pytest", "cvxpy", "hypothesis", "matplotlib", "pandas"]))
import snipmod as sm
from snipmod.testing import check_solver
check_solver(sm.InteriorPoint())
check_solver(sm.InteriorPoint(max_iterations=2))
"""
    done = subprocess.run([sys.executable, "-O", "-c", script], capture_output=True, text=True)
    assert "AssertionError: InteriorPoint(tolerance=1e-15, max_iterations=2) breaks" in done.stderr
