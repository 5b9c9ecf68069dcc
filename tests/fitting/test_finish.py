"""Newton's last step under `Shrinkage`, which reuses the curvature and has no line search."""

import numpy as np
import pytest
from brute_force import GRID, distance, rough, simulate, smooth, zero

import snipmod as sm
from snipmod.fitting.newton import Newton


@pytest.mark.parametrize("subjects", [0.1, 4, 100])
def test_the_optimum_is_that_of_a_solver_which_checks_every_step(subjects, monkeypatch):
    def fitted(solver):
        parts = sm.Shrinkage(smooth, subjects), sm.SobolevSandwich(), solver, sm.Gaussian()
        return sm.Estimator(sm.Legendre(5), *parts, mean=zero).fit(simulate(covariance=rough))

    ends, finish = [], Newton._finish
    monkeypatch.setattr(Newton, "_finish", lambda *given: ends.append(finish(*given)) or ends[-1])
    expected = fitted(sm.InteriorPoint())
    assert not ends
    fit = fitted(None)
    assert ends
    assert fit.converged
    assert distance(fit.covariance(GRID), expected.covariance(GRID)) < 1e-5
    assert np.linalg.eigvalsh(fit.coefficients)[0] > 0
