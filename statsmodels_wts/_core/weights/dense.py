"""The route for any structure: build each cluster's O in full, and solve."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array, slices, solve_positive, transpose
from ..margins.basis import Basis
from ..normal.bivariate import cdf_change, grid_points, hermite_terms, series_length
from .route import CELLS, Batch, Route, Task

DIGITS = 8

Index = tuple[Array, Array]  # of rows in a batch: their clusters and places


class Dense(Route):
    @classmethod
    def applies(cls, task: Task) -> bool:
        return True

    def cost(self, d: Array) -> Array:
        q, cuts = self.task.margin.n_scores, self.task.margin.n_cuts
        return d * q * (d * q * q / 3 + 400 * cuts)

    def runs(self) -> list[slice]:
        q, cuts, size = self.task.margin.n_scores, self.task.margin.n_cuts, self.task.width
        return self.task.panel.runs(4 * CELLS, q * size + cuts * longest_series(cuts) + size**2 / 2, q * q)

    def solve(self, batch: Batch) -> tuple[Array, Array]:
        panel, block, basis = self.task.panel, batch.block, batch.basis()
        correlations = self.task.latent.matrices(panel.visit[block.rows], panel.times, block.real)
        solved = solve(basis, lambda target: fill(target, basis, correlations), batch.weights)
        return batch.collect([(slice(None), basis, solved)])


def solve(basis: Basis, fill: Callable[[Array], None], weights: Array | None) -> Array:
    """inv(O) C, shape (m, d, q, S). `fill` writes O's blocks above the diagonal into an array (m, d, q, d, q)."""
    m, d, q, size = basis.slopes.shape
    if d == 1:
        return basis.slopes if weights is None else weights[..., None, None] * basis.slopes
    system = np.zeros((m, d * q, d * q + size))
    target = system[:, :, : d * q].reshape(m, d, q, d, q)
    fill(target)
    visit = np.arange(d)
    target[:, visit, :, visit, :] = np.eye(q)
    system[:, :, d * q :] = basis.slopes.reshape(m, d * q, size)
    return solve_positive(system, None if weights is None else weights.repeat(q, axis=1)).reshape(m, d, q, size)


def longest_series(q: int) -> int:
    """The number of terms past which integrating over rho is always cheaper than Mehler's series."""
    return int(75 * q / (2.5 + 0.15 * q))


def _cheapest_series(lengths: Array, rows: int, q: int) -> int:
    """The number of terms to compute; pairs that need more are integrated. Costs are in nanoseconds, as measured."""
    terms = np.arange(longest_series(q) + 2)
    pairs = np.bincount(np.minimum(lengths, terms[-1]), minlength=len(terms))
    saving = pairs * q * (q * (25 + 2.5 * np.sqrt(terms)) - terms * (2.5 + 0.15 * q))
    return int(np.argmax((np.cumsum(saving) - 6 * rows * q * terms)[:-1]))


def fill(target: Array, basis: Basis, correlations: Array) -> None:
    """Write the blocks of O for latent correlation matrices of shape (m, d, d), one diagonal of blocks at a time."""
    m, d, q = basis.z.shape
    diagonals = [np.diagonal(correlations, lag, 1, 2) for lag in range(1, d)]
    lengths = [series_length(rho, 10.0**-DIGITS) for rho in diagonals]
    most = _cheapest_series(np.concatenate(lengths, axis=1).ravel(), m * d, q)
    by_series = [length <= most for length in lengths]
    counts = [int(length[chosen].max(initial=0)) for length, chosen in zip(lengths, by_series, strict=True)]
    whitening = whitening_matrices(basis)
    if max(counts):
        terms, factors = hermite_terms(basis.z, max(counts))
        terms = whitening @ terms.transpose(1, 2, 3, 0)  # (m, d, q, terms)

    for lag, (rho, chosen, count) in enumerate(zip(diagonals, by_series, counts, strict=True), 1):
        blocks = np.einsum("mjajb->mjab", target[:, :-lag, :, lag:])  # a view
        if count:
            same = rho[:1, :1] if np.ptp(rho) == 0 else rho
            powers = np.cumprod(np.broadcast_to(same[..., None, None], (*same.shape, 1, count)), axis=-1)
            left = terms[:, :-lag, :, :count] * (powers * factors[:count])
            np.matmul(left, transpose(terms[:, lag:, :, :count]), out=blocks)
        cluster, visit = np.nonzero(~chosen)
        for part in slices(len(visit), 2**16 // q**2):
            i, j = cluster[part], visit[part]
            blocks[i, j] = _direct_blocks(basis.z, whitening, (i, j), (i, j + lag), rho[i, j])


def whitening_matrices(basis: Basis) -> Array:
    """(..., q, cuts)."""
    cuts = basis.z.shape[-1]
    return basis.whiten(np.broadcast_to(np.eye(cuts), (*basis.z.shape, cuts)))


def _direct_blocks(z: Array, whitening: Array, first: Index, second: Index, rho: Array) -> Array:
    cuts = z.shape[-1]
    covariance = cdf_change(grid_points(z[first], z[second]), 0.0, rho, DIGITS + 1).T.reshape(-1, cuts, cuts)
    return np.asarray(whitening[first] @ covariance @ transpose(whitening[second]))
