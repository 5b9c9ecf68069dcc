import autograd
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

from snipmod._numerics.symmetric import (
    clip_eigenvalues,
    kronecker,
    kronecker_sum,
    pack,
    pack_outer,
    packed_length,
    square_root,
    unpack,
)


def symmetric(count):
    """Stacks of `count` symmetric matrices."""
    shapes = st.integers(1, 6).map(lambda size: (count, size, size))
    return arrays(float, shapes, elements=st.floats(-3, 3)).map(lambda A: A + A.transpose(0, 2, 1))


def test_order_of_the_entries():
    matrix = np.array([[1.0, 2.0, 4.0], [2.0, 3.0, 5.0], [4.0, 5.0, 6.0]])
    assert_allclose(pack(matrix), [1, 2 * 2**0.5, 3, 4 * 2**0.5, 5 * 2**0.5, 6])


@given(symmetric(2))
def test_packing_is_an_isometry(matrices):
    packed = pack(matrices)
    assert packed.shape == (2, packed_length(matrices.shape[-1]))
    assert_allclose(unpack(packed), matrices, atol=1e-12)
    assert_allclose(packed[0] @ packed[1], np.vdot(*matrices), atol=1e-10)


@given(symmetric(2))
def test_outer_products(matrices):
    a, b = matrices
    assert_allclose(unpack(pack_outer(a)), np.einsum("ni,nj->nij", a, a), atol=1e-10)
    both = np.einsum("ni,nj->nij", a, b) + np.einsum("ni,nj->nij", b, a)
    assert_allclose(unpack(pack_outer(a, b)), both / 2, atol=1e-10)


@given(symmetric(3))
def test_kronecker(matrices):
    A, B, X = matrices
    assert_allclose(unpack(kronecker(A, B) @ pack(X)), (A @ X @ B + B @ X @ A) / 2, atol=1e-9)


@given(symmetric(5))
def test_kronecker_sum(matrices):
    A, B, X = matrices[:2], matrices[2:4], matrices[4]
    form = pack(X) @ kronecker_sum(pack(A).T @ pack(B)) @ pack(X)
    assert_allclose(form, np.trace((X @ A @ X @ B).sum(axis=0)), atol=1e-7)


@given(symmetric(1), st.floats(0, 2))
def test_clipping_is_the_projection_on_the_shifted_cone(matrices, floor):
    clipped = clip_eigenvalues(matrices[0], floor)
    above, added = clipped - floor * np.eye(len(clipped)), clipped - matrices[0]
    assert np.linalg.eigvalsh([above, added]).min() > -1e-10
    assert_allclose(above @ added, 0, atol=1e-9)


@given(symmetric(1))
def test_square_root(matrices):
    C = matrices[0] @ matrices[0]
    A = square_root(C)
    assert_allclose(A @ A.T, C, atol=1e-9)
    assert (np.diff(np.linalg.norm(A, axis=0)) <= 1e-9).all()
    assert A.flags.c_contiguous


def test_autograd_traces_unpack():
    x = np.arange(6.0)
    assert_allclose(autograd.grad(lambda x: (unpack(x) ** 2).sum())(x), 2 * x)
