"""The route for any structure: build each group's O in full, and solve."""

import numpy as np

from ..arrays import Array, solve_positive
from .blocks import fill, integrate, integration_cost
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
        q, size = self.task.margin.n_scores, self.task.width
        scaling = 0 if self.task.latent.shared_rho else 4 * q
        pair = integration + series.expected_rank * (2.5 + scaling + 0.15 * q * q)
        solving = q * (270 + 6 * size) + d * q * q * (6 + d * q / 120 + size / 40)
        return series.cost + (d - 1) / 2 * pair + solving

    def prepare(self) -> bool:
        self.series.prepare()
        return True

    def runs(self) -> list[slice]:
        q, size = self.task.margin.n_scores, self.task.width
        per_row = self.task.margin.n_cuts + q * (size + self.series.rank) + size**2 / 2
        return self.task.panel.runs(4 * CELLS, per_row, q * q)

    def solve(self, batch: Batch) -> tuple[Array, Array]:
        return solve_in_full(batch, self.series)


def solve_in_full(batch: Batch, series: Series) -> tuple[Array, Array]:
    task, block, basis = batch.task, batch.block, batch.basis()
    m, d, q, size = basis.slopes.shape
    visit = task.panel.visit[block.rows]
    distinct = 1 if block.real.all() and (task.latent.shared_rho or (visit == visit[0]).all()) else m
    correlations = task.latent.matrices(visit[:distinct], task.panel.times, block.real[:distinct])
    dtype = task.precision(lambda: np.linalg.cond(correlations).max())

    system = np.zeros((m, d * q, d * q + size), dtype)
    blocks = system[:, :, : d * q].reshape(m, d, q, d, q)
    if d > 1:
        fill(blocks, series, series.terms(basis, dtype), correlations)
        i, j, k = np.nonzero(np.broadcast_to(np.triu(np.abs(correlations) > series.limit, 1), (m, d, d)))
        blocks[i, j, :, k] = integrate(basis, i, j, k, correlations[i % distinct, j, k])
    system[:, :, d * q :] = basis.slopes.reshape(m, d * q, size)
    system[:, np.arange(d * q), np.arange(d * q)] = 1.0
    solved = solve_positive(system, None if batch.weights is None else batch.weights.repeat(q, axis=1))
    return batch.collect([(slice(None), basis, solved.reshape(m, d, q, size))])


def _some_correlations(task: Task) -> Array:
    """Return the correlations of pairs of rows drawn at random, with a fixed seed."""
    if task.latent.shared_rho:
        return np.array([task.latent.shared_rho])
    panel, rng = task.panel, np.random.default_rng(0)
    pairs = np.cumsum(panel.sizes * (panel.sizes - 1))
    group = np.searchsorted(pairs, rng.integers(pairs[-1], size=SAMPLE), side="right")
    size = panel.sizes[group]
    first = rng.integers(size)
    rows = panel.starts[group] + np.sort([first, (first + rng.integers(1, size)) % size], axis=0)
    return task.latent.correlation(panel.pairs(*rows))
