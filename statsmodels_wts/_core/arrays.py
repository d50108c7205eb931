"""The array type, and the sums and linear algebra that the stages share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import lapack

Array = NDArray[Any]


def transpose(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def summing_matrix(labels: Array, weights: Array, count: int | None = None) -> sparse.csc_array:
    """Return the matrix, (count, n), that adds up the rows with each label from 0 on, each row times its weight."""
    shape = labels.max() + 1 if count is None else count, len(labels)
    return sparse.csc_array((weights, labels, np.arange(len(labels) + 1)), shape, copy=True)


def sum_by(labels: Array, values: Array, count: int | None = None) -> Array:
    """Return the sums, (count, ...), of the `values`, (n, ...), with each label. It is much faster than `np.add.at`."""
    sums = summing_matrix(labels, np.ones(len(labels), values.dtype), count) @ values.reshape(len(labels), -1)
    return np.asarray(sums).reshape(len(sums), *values.shape[1:])


def inverse_root(matrix: Array) -> Array:
    """Return R with R R' the inverse of a symmetric matrix, whose eigenvalues are first made positive and not tiny."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale < 1e-100] = 1.0
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    return np.asarray(vectors / scale[:, None] / np.sqrt(np.maximum(np.abs(values), 1e-14)))


def positive_inverse(matrix: Array) -> Array:
    """Return the inverse that `inverse_root` gives; by Cholesky's quicker method if the matrix is far from singular."""
    upper, failed = lapack.dpotrf(matrix.T)
    if len(matrix) and not failed and (upper.diagonal() ** 2 > 1e-6 * matrix.diagonal()).all():
        root = lapack.dtrtri(upper)[0]
    else:
        root = inverse_root(matrix)
    return np.asarray(root @ root.T)


def inverse_cholesky(matrices: Array) -> Array:
    """Return inv(L), where A = L L' and L is lower triangular, for a stack (m, size, size) of A's upper triangles."""
    try:
        lower = np.linalg.cholesky(transpose(matrices))
    except np.linalg.LinAlgError:  # singular to within the error of its entries
        values, vectors = np.linalg.eigh(matrices.astype(float), "U")
        values = np.maximum(np.abs(values), 1e-10 * np.abs(values).max(axis=1, keepdims=True))
        lower = np.linalg.cholesky(vectors * values[:, None] @ transpose(vectors)).astype(matrices.dtype)
    m, size, _ = lower.shape
    if m < 4 * size:
        invert = lapack.get_lapack_funcs("trtri", (lower,))
        for upper in transpose(lower):  # in Fortran's order, so that LAPACK works in place
            upper[...] = invert(upper, overwrite_c=True)[0]
        return lower
    # NumPy has no batched triangular solve. With the stack along the last axis, substitution has long inner loops.
    inverse = np.moveaxis(lower, 0, -1).copy()
    for i in range(size):
        inverse[i, i] = 1 / inverse[i, i]
        inverse[i, :i] = np.einsum("km,kjm->jm", inverse[i, :i], inverse[:i, :i]) * -inverse[i, i]
    return np.moveaxis(inverse, -1, 0).copy()


def solve_positive(system: Array, weights: Array | None = None) -> Array:
    """Solve a stack of positive definite systems [A | b], shape (m, size, size + columns), which is overwritten.

    Cholesky's method in batched matrix products, which unlike SciPy's LAPACK let other threads run. Only the upper
    triangle of A is read. With `weights`, (m, size), the result is inv(L)' diag(weights) inv(L) b, where A = L L'.
    """
    size = system.shape[1]
    tiles, pivots = slices(size, 12 if size <= 100 else 24 if size <= 800 else 48 if size <= 2000 else 128), []
    for tile in tiles:
        rows = system[:, tile, tile.start :]
        if tile.start:
            rows = rows - transpose(system[:, : tile.start, tile]) @ system[:, : tile.start, tile.start :]
        width = rows.shape[1]
        pivots.append(inverse_cholesky(rows[..., :width]))
        np.matmul(pivots[-1], rows[..., width:], out=system[:, tile, tile.stop :])
    solution = system[:, :, size:]
    if weights is not None:
        solution *= weights[..., None]
    for tile, pivot in zip(tiles[::-1], pivots[::-1], strict=True):
        rows = solution[:, tile]
        if tile.stop < size:
            rows = rows - system[:, tile, tile.stop : size] @ solution[:, tile.stop :]
        solution[:, tile] = transpose(pivot) @ rows
    return solution


def slices(total: int, step: int) -> list[slice]:
    step = max(1, step)
    return [slice(start, min(start + step, total)) for start in range(0, total, step)]
