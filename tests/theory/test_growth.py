import attrs
import autograd.numpy as anp
import numpy as np
import pytest

import snipmod as sm
from snipmod import theory


@pytest.mark.parametrize("basis", [sm.Fourier(41), sm.Fourier(60), sm.Legendre(40)], ids=repr)
def test_measured_growth_is_the_declared_one(basis):
    growth = theory.measure_growth(basis)
    assert (growth.alpha, growth.beta) == pytest.approx(growth.declared, abs=0.02)


def test_legendre_norms_match_their_closed_forms_and_refute_a_beta_of_one():
    growth, k = theory.measure_growth(sm.Legendre(30)), np.arange(30)
    np.testing.assert_allclose(growth.norms[0], np.sqrt(2 * k + 1))
    np.testing.assert_allclose(growth.norms[1] ** 2, 2 * (2 * k + 1) * k * (k + 1), atol=1e-9)
    assert growth.beta > 1.7


def test_a_users_basis_is_measured_through_autograd():
    @attrs.frozen
    class Steep(sm.Basis):
        size: int

        def evaluate(self, t):
            k = np.arange(self.size) + 0.5
            return k**0.25 * anp.cos(np.pi * anp.outer(t, k))

    written = theory.measure_growth(Steep(20), orthonormal=False)
    assert (written.alpha, written.beta) == pytest.approx((0.25, 1.25))
    assert written.declared is None
    normalised = theory.measure_growth(Steep(20))
    assert (normalised.alpha, normalised.beta) == pytest.approx((0, 1), abs=1e-6)


def test_fourier_extension_grows_nearly_like_polynomials_once_orthonormalised():
    basis = sm.Fourier(41, margin=0.1)
    assert theory.measure_growth(basis, orthonormal=False).beta == pytest.approx(1, abs=0.02)
    growth = theory.measure_growth(basis)
    assert 0.4 < growth.alpha < 0.5
    assert 1.5 < growth.beta < 1.75


def test_too_few_functions_are_refused():
    with pytest.raises(ValueError, match="Raise its size"):
        theory.measure_growth(sm.Legendre(5))
