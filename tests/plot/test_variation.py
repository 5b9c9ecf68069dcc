import numpy as np
import pytest
from numpy.testing import assert_allclose

import snipmod as sm
from snipmod import plot


def test_components_carry_their_shares(fit, labelled):
    ax, pca = plot.components(fit, 2), fit.fpca(2)
    for k in range(2):
        x, y = labelled(ax, f"{k + 1}: {pca.explained[k]:.1%}").get_data()
        assert_allclose(y, pca.eigenfunctions(x)[:, k])


def test_a_mode_moves_the_mean_by_two_standard_deviations(fit, labelled):
    x, y = labelled(plot.modes(fit, 2), "+2 sd").get_data()
    squared_norm = np.mean((y - fit.mean(x)) ** 2) * np.ptp(x)
    assert squared_norm == pytest.approx(4 * fit.fpca(2).eigenvalues[1], rel=0.02)


def test_the_scree_adds_up(fit, labelled):
    ax = plot.scree(fit)
    shares = [bar.get_height() for bar in ax.patches]
    assert_allclose(shares, fit.fpca(len(shares)).explained)
    assert labelled(ax, "cumulative").get_ydata()[-1] == pytest.approx(1)


def test_the_default_takes_what_there_is_but_a_request_is_not_cut_short(wages):
    fit = sm.Estimator(sm.Legendre(1)).fit(wages)
    assert len(plot.components(fit).get_legend().get_texts()) == len(plot.scree(fit).patches) == 1
    for function in plot.components, plot.scree, plot.modes:
        with pytest.raises(ValueError, match="has only 1"):
            function(fit, 2)
    with pytest.raises(ValueError, match="from 1 up"):
        plot.modes(fit, 0)
