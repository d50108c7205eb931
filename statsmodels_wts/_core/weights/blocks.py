"""The blocks of O for pairs of rows: from a series or, for pairs beyond its limit, by integrating over rho."""

import numpy as np

from ..arrays import Array, slices, transpose
from ..margins.basis import Basis
from ..normal.bivariate import cdf_change, grid_points
from .route import Task
from .series import Series

DIGITS = 9


def fill(blocks: Array, series: Series, terms: Array, correlations: Array) -> None:
    """Write the blocks above the diagonal, (m, d, q, d, q), from terms (m, d, q, rank) and correlations (m, d, d).

    One matrix of correlations may stand for all.
    """
    m, d, q, rank = terms.shape
    for j in range(d - 1):
        ratio, later = correlations[:, j, j + 1 :] / series.limit, terms[:, j + 1 :]
        if (ratio != 1).any():
            later = later * series.factors(ratio)[:, :, None].astype(terms.dtype)
        np.matmul(terms[:, j], transpose(later.reshape(m, -1, rank)), out=blocks[:, j, :, j + 1 :].reshape(m, q, -1))


def integrate(basis: Basis, group: Array, first: Array, second: Array, rho: Array) -> Array:
    """Return the blocks of O, (pairs, q, q), for these pairs of a batch's rows."""
    cuts, q = basis.z.shape[-1], basis.slopes.shape[-2]
    blocks, order = np.empty((len(rho), q, q)), np.argsort(np.abs(rho))  # like correlations need like rules
    for part in slices(len(rho), min(2**17 // cuts**2, 1024)):
        pairs = order[part]
        left, right = basis.take((group[pairs], first[pairs])), basis.take((group[pairs], second[pairs]))
        covariance = cdf_change(grid_points(left.z, right.z), 0.0, rho[pairs], DIGITS).T.reshape(-1, cuts, cuts)
        blocks[pairs] = left.whiten(transpose(right.whiten(transpose(covariance))))
    return blocks


def integration_cost(task: Task, rho: Array) -> Array:
    """Return the estimated nanoseconds that `integrate` takes for each pair."""
    nodes = 1.1 * DIGITS / np.arcsinh(1.4 / np.arctanh(rho))
    return np.asarray(600 + 40 * nodes + task.margin.n_cuts**2 * (20 + 4 * nodes))
