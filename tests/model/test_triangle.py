"""A large square matrix of a scaled correlation is computed from one triangle."""

import numpy as np
from numpy.testing import assert_allclose

import snipmod as sm
from snipmod.model.surfaces import Scaled


def test_it_is_the_matrix_of_all_pairs():
    t = np.random.default_rng(0).random(100)
    surface = Scaled(np.exp, sm.Matern(), np.array(sm.Matern().start))
    assert_allclose(surface.matrix(t), surface.at(t[:, None], t[None]), rtol=1e-14)
