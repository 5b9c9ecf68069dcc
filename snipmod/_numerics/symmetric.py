"""Symmetric matrices as vectors, such that the dot product is the Frobenius inner product.

A p x p matrix packs into d = p (p + 1) / 2 numbers: its lower triangle row by row, with the
entries off the diagonal multiplied by the root of two.
"""

import math
from functools import cache

import numpy as np
from scipy.linalg import lapack

from snipmod._numerics.arrays import Array


@cache
def triangle(size: int) -> tuple[Array, Array, Array]:
    """Row, column and scale of each packed entry."""
    rows, columns = np.tril_indices(size)
    return rows, columns, np.where(rows == columns, 1.0, math.sqrt(2))


@cache
def _flat_triangle(size: int) -> Array:
    rows, columns, _ = triangle(size)
    return rows * size + columns


@cache
def _square(size: int) -> tuple[Array, Array]:
    """For each entry of the matrix, its packed position and the inverse of its scale."""
    rows, columns, scale = triangle(size)
    position = np.empty((size, size), dtype=np.intp)
    position[rows, columns] = position[columns, rows] = np.arange(len(rows))
    return position, 1 / scale[position]


def packed_length(size: int) -> int:
    """How many numbers a symmetric matrix of this size packs into."""
    return size * (size + 1) // 2


def pack(matrix: Array) -> Array:
    """Turn symmetric matrices (..., p, p) into vectors (..., d)."""
    rows, columns, scale = triangle(matrix.shape[-1])
    if matrix.ndim == 2 and type(matrix) is np.ndarray:  # three times as fast, in solvers' loops
        return matrix.take(_flat_triangle(len(matrix))) * scale
    return matrix[..., rows, columns] * scale


def unpack(vector: Array) -> Array:
    """Turn vectors (..., d) into symmetric matrices (..., p, p). Autograd can trace this."""
    position, scale = _square(math.isqrt(2 * vector.shape[-1]))
    return (vector[position] if vector.ndim == 1 else vector[..., position]) * scale


def mirrored(entries: Array) -> Array:
    """The symmetric matrix with these entries, unscaled, in its lower triangle."""
    return entries.take(_square(math.isqrt(2 * len(entries)))[0])


def pack_outer(a: Array, b: Array | None = None) -> Array:
    """Pack the symmetric part of a b' (or a a'), for vectors of shape (..., p)."""
    rows, columns, scale = triangle(a.shape[-1])
    if b is None:
        return a[..., rows] * a[..., columns] * scale
    return (a[..., rows] * b[..., columns] + a[..., columns] * b[..., rows]) * (scale / 2)


@cache
def _crossed(size: int) -> tuple[Array, Array, Array]:
    """For entries (a, b) and (c, d): where products (ac, bd) and (ad, bc) lie, and their scale."""
    a, b, scale = triangle(size)
    position, _ = _square(size)
    ac, bd, ad, bc = np.ix_(a, a), np.ix_(b, b), np.ix_(a, b), np.ix_(b, a)
    straight, swapped = position[ac] * len(a) + position[bd], position[ad] * len(a) + position[bc]
    return straight, swapped, np.outer(scale, scale) / 4


def _form(products: Array, size: int) -> Array:
    """Rearrange the symmetric sums A_ac B_bd + B_ac A_bd, indexed by the two triangles."""
    straight, swapped, scale = _crossed(size)
    form = products.take(straight)
    form += products.take(swapped)
    form *= scale
    return form


@cache
def _unscaled(size: int) -> Array:
    return 1 / (4 * _crossed(size)[2])


def kronecker_sum(products: Array) -> Array:
    """The matrix (d, d) of the form X -> sum_i tr(X A_i X B_i), from sum_i pack(A_i) pack(B_i)'."""
    size = math.isqrt(2 * len(products))
    return _form((products + products.T) * _unscaled(size), size)


def kronecker(A: Array, B: Array) -> Array:
    """The matrix (d, d) of the form X -> tr(X A X B), for symmetric A and B."""
    entries = _flat_triangle(len(A))
    a, b = A.take(entries), B.take(entries)
    return _form(np.array([a, b]).T @ np.array([b, a]), len(A))


def eigenvalues_of(matrix: Array) -> Array:
    """In rising order, straight from LAPACK: on a tiny matrix NumPy's wrapper is half the work."""
    return lapack.dsyev(matrix, compute_v=False)[0]


def clip_eigenvalues(matrix: Array, floor: float = 0.0) -> Array:
    """The nearest symmetric matrix with no eigenvalue below `floor`."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, floor)) @ vectors.T


def square_root(matrix: Array) -> Array:
    """A factor A with A A' = matrix, for a positive semidefinite matrix; largest column first."""
    values, vectors = np.linalg.eigh(matrix)
    # A reversed view would come back from a worker in another layout, and round differently.
    return np.ascontiguousarray((vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1])


def symmetric_root(matrix: Array) -> Array:
    """The symmetric factor, which unlike the eigenvectors does not flip with rounding."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
