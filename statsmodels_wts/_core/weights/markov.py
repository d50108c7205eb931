"""The routes that take a cluster's rows in turn, in time linear in its size.

Under AR(1) by visit with rho > 0, neighbouring visits share a factor as exchangeable rows do, and that factor is itself
a Markov chain. In the eigenvectors of its transition on the grid, block (k, j) of O is
F_k diag(values ** (lag - 1)) F_j', so O is factorised in one sweep forwards, as in a Kalman filter, and solved in one
sweep back.
"""

import numpy as np

from ..arrays import Array, solve_positive, transpose
from ..margins.links import NORMAL
from ..normal.bivariate import log_density, squares
from ..pairwise.structures import Power
from .factor import FactorRoute, Loadings
from .route import CELLS, Batch, Route, Task


class Markov(Route):
    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.loadings = Loadings(float(np.tanh(task.latent.theta[0])), task)

    @classmethod
    def applies(cls, task: Task) -> bool:
        latent = task.latent
        return isinstance(latent.dependence, Power) and latent.theta[0] > 0 and latent.shrink == 1

    def cost(self, d: Array) -> float:
        return _cost(self.task, self.loadings.rank)

    def runs(self) -> list[slice]:
        return _runs(self.task, self.loadings.rank)

    def prepare(self) -> bool:
        loadings = self.loadings
        if loadings.by_series:
            self._values, self._vectors = loadings.rho ** np.arange(1, loadings.rank + 1), np.eye(loadings.rank)
            return True
        nodes = loadings.nodes
        scale = 0.5 * np.log(loadings.weights) - NORMAL.logpdf(nodes)
        kernel = np.exp(log_density(squares(nodes[:, None], nodes), loadings.rho) + scale[:, None] + scale)
        self._values, self._vectors = np.linalg.eigh(kernel)
        return True

    def solve(self, batch: Batch) -> tuple[Array, Array]:
        basis, visit = batch.basis(), self.task.panel.visit[batch.block.rows]
        loadings = self.loadings.of(basis)
        loadings = (loadings.reshape(-1, len(self._values)) @ self._vectors).reshape(loadings.shape)
        skipped = np.maximum(np.diff(visit, append=visit[:, -1:]) - 1, 0)
        solved = sweep(loadings, np.ones(1), self._values, skipped, basis.slopes, batch.weights)
        return batch.collect([(slice(None), basis, solved)])


class FactorSweep(FactorRoute):
    """An exchangeable structure is a chain that stands still. It is swept where the rows' weights vary."""

    @classmethod
    def applies(cls, task: Task) -> bool:
        return super().applies(task) and task.panel.weights_vary

    def cost(self, d: Array) -> float:
        return _cost(self.task, self.loadings.rank)

    def runs(self) -> list[slice]:
        return _runs(self.task, self.loadings.rank)

    def solve(self, batch: Batch) -> tuple[Array, Array]:
        basis, loadings, skipped = batch.basis(), self.loadings, np.zeros_like(batch.block.rows)
        solved = sweep(loadings.of(basis), loadings.signs, np.ones(loadings.rank), skipped, basis.slopes, batch.weights)
        return batch.collect([(slice(None), basis, solved)])


def _cost(task: Task, rank: int) -> float:
    return rank * (rank * (6 * task.margin.n_scores + 20) + 500 * task.margin.n_cuts)


def _runs(task: Task, rank: int) -> list[slice]:
    per_cluster = 4 * rank**2 * task.panel.n_clusters / task.panel.n_rows
    return task.panel.runs(2 * CELLS, task.margin.n_cuts * (task.width + rank) + per_cluster)


def sweep(loadings: Array, signs: Array, values: Array, skipped: Array, slopes: Array, weights: Array | None) -> Array:
    """inv(O) C, shape (m, d, q, S), where `skipped`, (m, d), counts the visits missed after each row."""
    (m, d, q, size), rank = slopes.shape, len(values)
    lengths, which = np.unique(skipped, return_inverse=True)
    carry = (values ** lengths[:, None])[which.reshape(m, d)]  # (m, d, rank) over the visits skipped
    decay = carry * values

    # `state` holds what the earlier rows explain: of the factor's covariance, and then of C.
    state, gains = np.zeros((m, rank, rank + size)), np.empty((m, d, q, rank + size))
    for k in range(d):
        explained = loadings[:, k] @ state
        news = np.concatenate([loadings[:, k] * signs, slopes[:, k] - explained[..., rank:]], axis=2)
        news[..., :rank] -= explained[..., :rank] * values
        news[..., :rank] *= carry[:, k, None]
        residual = np.eye(q) - explained[..., :rank] @ transpose(loadings[:, k])
        gains[:, k] = solve_positive(np.concatenate([residual, news], axis=2))
        step = decay[:, k] if skipped[:, k].any() else decay[:1, k]
        state *= step[:, :, None] * np.concatenate([step, np.ones((len(step), size))], axis=1)[:, None]
        state += transpose(news[..., :rank]) @ gains[:, k]

    if weights is not None:
        gains[..., rank:] *= weights[..., None, None]
    solved, later = np.empty_like(slopes), np.zeros((m, rank, size))
    for k in reversed(range(d)):
        solved[:, k] = gains[:, k, :, rank:] - gains[:, k, :, :rank] @ later
        later = transpose(loadings[:, k]) @ solved[:, k] + decay[:, k, :, None] * later
    return solved
