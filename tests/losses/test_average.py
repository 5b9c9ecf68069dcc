"""A fold that takes its rows from the whole has the loss that it would have alone."""

import numpy as np
import pytest
from brute_force import as_residuals, simulate
from numpy.testing import assert_allclose

import snipmod as sm
from snipmod.bases.orthonormal import orthonormalize
from snipmod.model import Model

SAMPLE = as_residuals(simulate(40, visits=(1, 2, 3, 5, 12, 40)))


@pytest.mark.parametrize("resampled", [False, True])
@pytest.mark.parametrize("kernels", [(), sm.SobolevSandwich().kernels()], ids=["smooth", "rough"])
@pytest.mark.parametrize("loss", [sm.Gaussian(), sm.Gaussian(robust=True)], ids=str)
def test_the_terms_within_a_whole_are_those_of_its_parts(loss, kernels, resampled):
    sample = SAMPLE.resample(np.random.default_rng(0)) if resampled else SAMPLE.fresh()
    model = Model(orthonormalize(sm.Legendre(3)), kernels, noisy=True)
    start = 0.2 * model.start() + 0.01  # so small that some subjects are outliers
    loss._term_within(sample, sample, model).value(start)
    for part in sample, *(side for sides in sample.split(8) for side in sides):
        shared, alone = loss._term_within(sample, part, model), loss.term(part, model)
        assert type(shared) is not type(alone)
        for x in 2 * start, start:
            expected = alone.expand(x)
            for found, wanted in zip(shared.expand(x), expected, strict=True):
                assert_allclose(found, wanted, rtol=1e-7, atol=1e-7)
            value, gradient, _, convex = shared.sketch(x)
            assert_allclose([value, shared.slope(x)[0]], expected.value)
            assert_allclose([gradient, shared.slope(x)[1]], [expected.gradient] * 2, atol=1e-7)
            assert_allclose(convex, expected.convex, atol=1e-7)
