import numpy as np
import pytest
from brute_force import GRID, simulate

import snipmod as sm


@pytest.mark.parametrize("n", [2, 3, 5, 7, 10])
def test_a_handful_of_subjects_give_a_covariance_of_the_scale_of_the_data(n):
    data = simulate(n, 0.5, (3, 4, 5, 6), seed=n)
    fit = sm.fit(data)
    assert np.linalg.eigvalsh(fit.covariance(GRID))[0] > -1e-9
    assert 0.05 < (fit.variance(data.times).mean() + fit.noise_variance) / data.values.var() < 5
