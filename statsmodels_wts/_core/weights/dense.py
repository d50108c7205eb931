"""The route for any structure: build each group's O in full, and solve."""

import numpy as np

from ..arrays import Array, solve_positive
from ..pairwise.band import Band
from .blocks import fill, integrate, integration_cost
from .reduced import Reduced, n_functions, reduction_cost
from .route import CELLS, LARGEST_SYSTEM, Batch, Route, Task
from .series import Series, limits_for

SAMPLE = 1000  # pairs, from which the series' limit is chosen


class Dense(Route):
    def __init__(self, task: Task) -> None:
        super().__init__(task)
        correlations = np.abs(_some_correlations(task))

        def plan(limit: float) -> tuple[Series, float]:
            close = correlations[correlations > limit]
            return Series(task, limit), integration_cost(task, close).sum() / len(correlations)

        plans = map(plan, limits_for(correlations))
        self.series, self._integration = min(plans, key=lambda p: task.total(self._cost(p[0], p[1], task.sizes[0])))

    @classmethod
    def applies(cls, task: Task) -> bool:
        return task.latent.shared_rho != 0

    def cost(self, d: Array) -> Array:
        too_large = d * self.task.margin.n_scores > LARGEST_SYSTEM
        return np.where(too_large, np.inf, self._cost(self.series, self._integration, d))

    def _cost(self, series: Series, integration: float, d: Array) -> Array:
        """Count a row's (d - 1) / 2 blocks, and its share of Cholesky's (d q)^3 and of the solution's (d q)^2 S."""
        n_scores, size = self.task.margin.n_scores, self.task.width
        q = n_functions(n_scores, series.expected_rank, integration > 0)
        scaling = 0 if self.task.latent.shared_rho else 4 * q
        pair = integration + series.expected_rank * (2.5 + scaling + 0.15 * q * q)
        solving = q * (270 + 6 * size) + d * q * q * (6 + d * q / 120 + size / 40)
        return series.cost + reduction_cost(n_scores, q, size) + (d - 1) / 2 * pair + solving

    def prepare(self) -> bool:
        self.series.prepare()
        return True

    def runs(self) -> list[slice]:
        q, size = self.task.margin.n_scores, self.task.width
        per_row = self.task.margin.n_cuts + q * (size + self.series.rank) + size**2 / 2
        return self.task.panel.runs(4 * CELLS, per_row, n_functions(q, self.series.rank, self._integration > 0) ** 2)

    def solve(self, batch: Batch) -> tuple[Array, Array]:
        return solve_in_full(batch, self.series)


def solve_in_full(batch: Batch, series: Series) -> tuple[Array, Array]:
    task, block, basis = batch.task, batch.block, batch.basis()
    m, d, q, size = basis.slopes.shape
    visit = task.panel.visit[block.rows]
    distinct = 1 if block.real.all() and (task.latent.shared_rho or (visit == visit[0]).all()) else m
    correlations = task.latent.matrices(visit[:distinct], task.panel.times, block.real[:distinct])
    dtype = task.precision(lambda: np.linalg.cond(correlations).max())
    i, j, k = np.nonzero(np.broadcast_to(np.triu(np.abs(correlations) > series.limit, 1), (m, d, d)))
    q = n_functions(q, series.rank, len(i) > 0)
    part = Reduced.of(basis, series.terms(basis), q, dtype)

    system = np.zeros((m, d * q, d * q + size), dtype)
    blocks = system[:, :, : d * q].reshape(m, d, q, d, q)
    fill(blocks, series, part.terms, correlations)
    if len(i):
        blocks[i, j, :, k] = integrate(basis, i, j, k, correlations[i % distinct, j, k])
    system[:, :, d * q :] = part.slopes.reshape(m, d * q, size)
    system[:, np.arange(d * q), np.arange(d * q)] = 1.0
    solved = solve_positive(system, None if batch.weights is None else batch.weights.repeat(q, axis=1))
    return batch.collect([(slice(None), part, solved.reshape(m, d, q, size))])


def _some_correlations(task: Task) -> Array:
    """Return the correlations of a sample of the pairs."""
    if task.latent.shared_rho:
        return np.array([task.latent.shared_rho])
    first, second, _ = Band.whole(task.panel).sample(SAMPLE)
    return task.latent.correlation(task.panel.pairs(first, second))
