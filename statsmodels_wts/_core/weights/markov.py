"""The route for AR(1) by visit with rho > 0, in time linear in the size of a cluster.

Neighbouring visits share a factor as exchangeable rows do, and that factor is itself a Markov chain. In the
eigenvectors of its transition on the grid, block (k, j) of O is F_k diag(values ** (lag - 1)) F_j', so O is factorised
in one sweep forwards, as in a Kalman filter, and solved in one sweep back.
"""

from functools import cached_property

import numpy as np

from ..arrays import Array, solve_positive, transpose
from ..margins.links import NORMAL
from ..margins.ordinal import Basis
from ..normal.bivariate import log_density, squares
from .factor import Loadings


class Chain:
    def __init__(self, loadings: Loadings) -> None:
        self._loadings = loadings

    def is_cheaper(self, d: int, q: int) -> bool:
        """Than the dense route, by counts of operations for a row that were fitted to timings."""
        rank = self._loadings.rank
        return rank * (rank * (6 * q + 20) + 500 * q) < d * q * q * (d * q / 3 + 400)

    @cached_property
    def _transition(self) -> tuple[Array, Array]:
        loadings = self._loadings
        if loadings.by_series:
            return loadings.rho ** np.arange(1, loadings.rank + 1), np.eye(loadings.rank)
        nodes = loadings.nodes
        scale = 0.5 * np.log(loadings.weights) - NORMAL.logpdf(nodes)
        kernel = np.exp(log_density(squares(nodes[:, None], nodes), loadings.rho) + scale[:, None] + scale)
        values, vectors = np.linalg.eigh(kernel)
        return values, vectors

    def solve(self, basis: Basis, visit: Array) -> Array:
        """inv(O) C, shape (m, d, q, P), for rows at the visits (m, d)."""
        values, vectors = self._transition
        (m, d, q, size), rank = basis.slopes.shape, len(values)
        loadings = (self._loadings.of(basis).reshape(-1, rank) @ vectors).reshape(m, d, q, rank)
        skipped = np.maximum(np.diff(visit, append=visit[:, -1:]) - 1, 0)
        lengths, which = np.unique(skipped, return_inverse=True)
        carry = (values ** lengths[:, None])[which.reshape(m, d)]  # (m, d, rank) over the visits skipped
        decay = carry * values

        # `state` holds what the earlier rows explain: of the factor's covariance, and then of C.
        state, gains = np.zeros((m, rank, rank + size)), np.empty((m, d, q, rank + size))
        for k in range(d):
            explained = loadings[:, k] @ state
            news = np.concatenate([loadings[:, k], basis.slopes[:, k] - explained[..., rank:]], axis=2)
            news[..., :rank] -= explained[..., :rank] * values
            news[..., :rank] *= carry[:, k, None]
            residual = np.eye(q) - explained[..., :rank] @ transpose(loadings[:, k])
            gains[:, k] = solve_positive(np.concatenate([residual, news], axis=2))
            step = decay[:, k] if skipped[:, k].any() else decay[:1, k]
            state *= step[:, :, None] * np.concatenate([step, np.ones((len(step), size))], axis=1)[:, None]
            state += transpose(news[..., :rank]) @ gains[:, k]

        solved, later = np.empty_like(basis.slopes), np.zeros((m, rank, size))
        for k in reversed(range(d)):
            solved[:, k] = gains[:, k, :, rank:] - gains[:, k, :, :rank] @ later
            later = transpose(loadings[:, k]) @ solved[:, k] + decay[:, k, :, None] * later
        return solved
