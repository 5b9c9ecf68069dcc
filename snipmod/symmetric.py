"""Symmetric matrices as vectors, such that the dot product is the Frobenius inner product.

A p x p matrix packs into d = p (p + 1) / 2 numbers: its lower triangle row by row, with the
entries off the diagonal multiplied by the root of two.
"""

import math
from functools import cache

import numpy as np

from snipmod.arrays import Array


@cache
def triangle(size: int) -> tuple[Array, Array, Array]:
    """Row, column and scale of each packed entry."""
    rows, columns = np.tril_indices(size)
    return rows, columns, np.where(rows == columns, 1.0, math.sqrt(2))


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
    return matrix[..., rows, columns] * scale


def unpack(vector: Array) -> Array:
    """Turn vectors (..., d) into symmetric matrices (..., p, p). Autograd can trace this."""
    position, scale = _square(math.isqrt(2 * vector.shape[-1]))
    return vector[..., position] * scale


def pack_outer(a: Array, b: Array | None = None) -> Array:
    """Pack the symmetric part of a b' (or a a'), for vectors of shape (..., p)."""
    rows, columns, scale = triangle(a.shape[-1])
    if b is None:
        return a[..., rows] * a[..., columns] * scale
    return (a[..., rows] * b[..., columns] + a[..., columns] * b[..., rows]) * (scale / 2)


@cache
def _crossed(size: int) -> tuple[Array, Array, Array, Array]:
    a, b, scale = triangle(size)
    position, inverse = _square(size)
    both = np.outer(scale, scale) / 2
    ac, bd, ad, bc = np.ix_(a, a), np.ix_(b, b), np.ix_(a, b), np.ix_(b, a)
    return (
        position[ac] * len(a) + position[bd],
        position[ad] * len(a) + position[bc],
        both * inverse[ac] * inverse[bd],
        both * inverse[ad] * inverse[bc],
    )


def kronecker_sum(products: Array) -> Array:
    """The matrix (d, d) of the form X -> sum_i tr(X A_i X B_i), from sum_i pack(A_i) pack(B_i)'."""
    straight, swapped, straight_scale, swapped_scale = _crossed(math.isqrt(2 * len(products)))
    flat = ((products + products.T) / 2).ravel()
    return flat.take(straight) * straight_scale + flat.take(swapped) * swapped_scale


def kronecker(A: Array, B: Array) -> Array:
    """The matrix (d, d) of the form X -> tr(X A X B), for symmetric A and B."""
    return kronecker_sum(np.outer(pack(A), pack(B)))


def clip_eigenvalues(matrix: Array, floor: float = 0.0) -> Array:
    """The nearest symmetric matrix with no eigenvalue below `floor`."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, floor)) @ vectors.T


def square_root(matrix: Array) -> Array:
    """A factor A with A A' = matrix, for a positive semidefinite matrix; largest column first."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1]


def symmetric_root(matrix: Array) -> Array:
    """The symmetric factor, which unlike the eigenvectors does not flip with rounding."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
