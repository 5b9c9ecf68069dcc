import autograd
import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

from snipmod.solvers.log_cholesky import LogCholesky


@st.composite
def scenes(draw):
    """A manifold, three points on it, and two tangent vectors at the first."""
    size = draw(st.integers(1, 5))
    a, b, c, u, v = np.tril(draw(arrays(float, (5, size, size), elements=st.floats(-2, 2))))
    points = (np.tril(x, -1) + np.diag(np.exp(x.diagonal())) for x in (a, b, c))
    return LogCholesky(size), *points, u, v


def flattened(point):
    return np.tril(point, -1) + np.diag(np.log(point.diagonal()))


@given(scenes())
def test_exp_and_log_are_inverse(scene):
    manifold, a, b, _, u, _ = scene
    assert_allclose(manifold.exp(a, manifold.log(a, b)), b, atol=1e-10)
    assert_allclose(manifold.log(a, manifold.exp(a, u)), u, atol=1e-10)
    assert_allclose(manifold.exp(a, manifold.zero_vector(a)), a)


@given(scenes())
def test_distance_is_euclidean_in_the_log_of_the_diagonal(scene):
    manifold, a, b, _, u, _ = scene
    assert_allclose(manifold.dist(a, b), np.linalg.norm(flattened(a) - flattened(b)), atol=1e-10)
    assert_allclose(manifold.dist(a, manifold.exp(a, u)), manifold.norm(a, u), atol=1e-10)


@given(scenes())
def test_mean_is_half_way(scene):
    manifold, a, b, *_ = scene
    assert_allclose(manifold.pair_mean(a, b), manifold.exp(a, manifold.log(a, b) / 2), atol=1e-10)


@given(scenes())
def test_transport_is_parallel(scene):
    manifold, a, b, c, u, v = scene
    moved_u, moved_v = manifold.transport(a, b, u), manifold.transport(a, b, v)
    assert_allclose(
        manifold.inner_product(b, moved_u, moved_v), manifold.inner_product(a, u, v), atol=1e-10
    )
    assert_allclose(manifold.transport(a, b, manifold.log(a, b)), -manifold.log(b, a), atol=1e-10)
    assert_allclose(manifold.transport(b, c, moved_u), manifold.transport(a, c, u), atol=1e-10)


@given(scenes())
def test_conversions_give_the_derivatives_along_geodesics(scene):
    manifold, a, b, _, u, v = scene

    def cost(L):
        return anp.sum(anp.sin(L @ b.T / 5)) + anp.sum((L @ L.T) ** 2) / 100

    def along(t):
        tangent = t[0] * u + t[1] * v
        diagonal = np.diag(a) * anp.exp(anp.diag(tangent) / np.diag(a))
        return cost((a + tangent) * np.tri(len(a), k=-1) + anp.diag(diagonal))

    euclidean = autograd.grad(cost)(a)
    product = autograd.hessian_vector_product(cost)(a, u)
    gradient = manifold.euclidean_to_riemannian_gradient(a, euclidean)
    hessian = manifold.euclidean_to_riemannian_hessian(a, euclidean, product, u)
    first, second = autograd.grad(along)(np.zeros(2)), autograd.hessian(along)(np.zeros(2))
    assert_allclose(manifold.inner_product(a, gradient, u), first[0], atol=1e-8)
    assert_allclose(manifold.inner_product(a, hessian, v), second[0, 1], atol=1e-8)
    assert not np.triu(gradient, 1).any()
    assert not np.triu(hessian, 1).any()


def test_random_points_and_vectors():
    manifold = LogCholesky(4, seed=0)
    point = manifold.random_point()
    vector = manifold.random_tangent_vector(point)
    assert_allclose(np.linalg.cholesky(point @ point.T), point, atol=1e-10)
    assert_allclose(manifold.projection(point, vector), vector)
    assert manifold.norm(point, vector) == pytest.approx(1)
    assert manifold.dim == np.count_nonzero(vector) == 10
    assert_allclose(LogCholesky(4, seed=0).random_point(), point)


def test_pymanopt_optimises_on_it_within_a_product():
    target = np.array([[4.0, 2.0], [2.0, 3.0]])
    manifold = pymanopt.manifolds.Product([LogCholesky(2), pymanopt.manifolds.Euclidean(2)])

    @pymanopt.function.autograd(manifold)
    def cost(L, x):
        return anp.sum((L @ L.T - target) ** 2) + anp.sum((x - 1) ** 2)

    optimizer = pymanopt.optimizers.TrustRegions(verbosity=0)
    result = optimizer.run(pymanopt.Problem(manifold, cost), initial_point=[np.eye(2), np.zeros(2)])
    assert_allclose(result.point[0], np.linalg.cholesky(target), atol=1e-6)


@pytest.mark.parametrize(("size", "error"), [(0, ValueError), (2.5, TypeError), (True, TypeError)])
def test_bad_size_is_refused(size, error):
    with pytest.raises(error, match="LogCholesky's size must be"):
        LogCholesky(size)
