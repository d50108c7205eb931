"""The array type, and linear algebra that the stages share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def transpose(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def inverse_root(matrix: Array) -> Array:
    """R with R R' the inverse of a symmetric matrix, once its eigenvalues are made positive and kept from zero."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale < 1e-100] = 1.0
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    return np.asarray(vectors / scale[:, None] / np.sqrt(np.maximum(np.abs(values), 1e-14)))


def positive_inverse(matrix: Array) -> Array:
    root = inverse_root(matrix)
    return np.asarray(root @ root.T)


def solve_positive(system: Array, weights: Array | None = None) -> Array:
    """Solve a stack of positive definite systems [A | b], shape (m, size, size + columns), which is overwritten.

    Block elimination in batched matrix products: NumPy has no batched triangular solve, and its LU routine is several
    times slower than this at the sizes met here. Only the upper triangle of A is read.

    With `weights`, (m, size), the result is inv(L)' diag(weights) inv(L) b, where A = L L' and L is lower triangular.
    """
    size = system.shape[1]
    width = 12 if size <= 12 else 8 if size <= 128 else 16 if size <= 500 else 40 if size <= 2000 else 96
    tiles = [(start, min(start + width, size)) for start in range(0, size, width)]
    upper, pivots = np.triu(np.ones((width, width), dtype=bool)), []
    for start, stop in tiles:
        rows = system[:, start:stop, start:]
        if start:
            rows -= system[:, start:stop, :start] @ system[:, :start, start:]
        system[:, stop:, start:stop] = transpose(system[:, start:stop, stop:size])
        right = system[:, start:stop, stop:]
        pivot = system[:, start:stop, start:stop]
        pivots.append(np.where(upper[: stop - start, : stop - start], pivot, transpose(pivot)))
        right[...] = np.linalg.inv(pivots[-1]) @ right
    solution = system[:, :, size:]
    if weights is not None:
        for (start, stop), pivot in zip(tiles, pivots, strict=True):
            root = transpose(np.linalg.cholesky(pivot))
            weighted = weights[:, start:stop, None] * (root @ solution[:, start:stop])
            solution[:, start:stop] = np.linalg.inv(root) @ weighted
    for start, stop in tiles[-2::-1]:
        solution[:, start:stop] -= system[:, start:stop, stop:size] @ solution[:, stop:]
    return solution


def slices(total: int, step: int) -> list[slice]:
    step = max(1, step)
    return [slice(start, min(start + step, total)) for start in range(0, total, step)]
