"""The route that takes a group's rows in turn, in time and memory linear in its size.

Under AR(1), by visit or by elapsed time, a pair's correlation is a constant times the product of the links between
its rows. So it is under an exchangeable structure, whose links are one. The series' factors then multiply likewise,
and with the rows cut into short tiles, the part of O for tiles s < t is

    outgoing_s diag(decay_{s+1} ... decay_{t-1}) incoming_t'

That is the covariance of a linear state space model, with a state for each term. So the Kalman filter factorises it in
one sweep forwards, and the smoother solves it in one sweep back (Durbin and Koopman 2012). Pairs beyond the series'
limit lie within a few rows of one another. What the series misses for them is added to their tile or, if they straddle
two, passed to the next tile as further terms that then decay to zero.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..arrays import Array, inverse_cholesky, slices, transpose
from ..pairwise.structures import AR1Dependence
from .blocks import fill, integrate, integration_cost
from .dense import solve_in_full
from .reduced import Reduced, n_functions, reduction_cost
from .route import CELLS, LARGEST_SYSTEM, Batch, Route, Solved, Task
from .series import Series, limits_for

TILE = 24  # functions in a tile, if no close pair needs more
SHORT = 60  # a group with no more functions than this is solved in full


@dataclass(frozen=True)
class Tiles:
    """A stretch of O and C. Each array has shape (m, tiles, ...), and n is the number of functions in a tile."""

    own: Array  # (n, n) the upper triangle of the tile's own part of O; the forward sweep leaves inv(L) here
    incoming: Array  # (n, rank)
    decay: Array  # (rank,)
    innovations: Array  # (n, rank + S) outgoing and C; the forward sweep takes off what earlier tiles explain

    def forwards(self, state: Array) -> Array:
        """Factorise the tiles, and return the next `state`, (m, rank, rank + S): what earlier tiles explain."""
        rank, state = self.decay.shape[-1], state.copy()
        for t in range(self.own.shape[1]):
            incoming, decay = self.incoming[:, t], self.decay[:, t]
            explained = incoming @ state
            self.own[:, t] = root = inverse_cholesky(self.own[:, t] - explained[..., :rank] @ transpose(incoming))
            if (decay != 1).any():
                decay = decay[:1] if (decay == decay[0]).all() else decay
                columns = np.ones((len(decay), 1, state.shape[2]), state.dtype)
                columns[:, 0, :rank] = decay
                explained *= columns
                state *= decay[:, :, None] * columns
            innovations = np.matmul(
                root, np.subtract(self.innovations[:, t], explained, out=explained), out=self.innovations[:, t]
            )
            state += transpose(innovations[..., :rank]) @ innovations
        return state

    def backwards(self, later: Array, weights: Array | None) -> Array:
        """Return inv(O) C. `later`, (m, rank, S), sums incoming' solution over the later tiles, and is updated."""
        rank = self.decay.shape[-1]
        solved = self.innovations[..., rank:].copy()
        if weights is not None:
            solved *= weights.reshape(*solved.shape[:-1], 1)
        for t in reversed(range(self.own.shape[1])):
            np.matmul(
                transpose(self.own[:, t]), solved[:, t] - self.innovations[:, t, :, :rank] @ later, out=solved[:, t]
            )
            later *= self.decay[:, t, :, None]
            later += transpose(self.incoming[:, t]) @ solved[:, t]
        return solved


@dataclass(frozen=True)
class Plan:
    """A series, and what it leaves to be integrated."""

    series: Series
    near: int  # no pair beyond the series' limit is more rows apart than this
    integration: float  # nanoseconds for each row


class Sweep(Route):
    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._scale = task.latent.shared_rho or task.latent.shrink
        self.plan = min(self._plans(), key=lambda plan: task.total(self._cost(plan, task.sizes[0])))

    @classmethod
    def applies(cls, task: Task) -> bool:
        is_ar1 = isinstance(task.latent.dependence, AR1Dependence) and task.latent.shrink > 0
        return (is_ar1 or bool(task.latent.shared_rho)) and task.panel.sizes[-1] * task.margin.n_scores > SHORT

    def _plans(self) -> Iterator[Plan]:
        """Yield a plan for each limit of the series. The close pairs are counted at lags that grow by a fixed ratio."""
        task, panel = self.task, self.task.panel
        if task.latent.shared_rho:
            yield Plan(Series(task, abs(task.latent.shared_rho)), 0, 0.0)
            return
        lags = np.unique(np.ceil(1.4 ** np.arange(np.log(panel.sizes[-1]) / np.log(1.4) + 1)).astype(int))
        later = panel.starts[panel.group + 1] - np.arange(panel.n_rows) - 1
        rows = np.flatnonzero(later)
        limits = limits_for(np.abs(task.latent.correlation(panel.pairs(rows, rows + 1))))
        near, integration = np.zeros(len(limits), int), np.zeros(len(limits))
        for lag, following in pairwise(lags):
            rows = rows[later[rows] >= lag]
            rho = np.abs(task.latent.correlation(panel.pairs(rows, rows + lag)))
            rows, rho = rows[rho > limits[0]], rho[rho > limits[0]]
            by_limit = np.bincount(np.searchsorted(limits, rho) - 1, integration_cost(task, rho), len(limits))
            near[limits < rho.max(initial=0.0)] = following - 1
            integration += (following - lag) * np.cumsum(by_limit[::-1])[::-1] / panel.n_rows
        yield from map(Plan, (Series(task, limit) for limit in limits), near.tolist(), integration)

    def cost(self, d: Array) -> Array:
        return self._cost(self.plan, d)

    def _cost(self, plan: Plan, d: Array) -> Array:
        """Estimate the nanoseconds for each row of a group of d rows, from the work that one tile takes.

        Each term counts the operations of a step of `Tiles`, times a constant that was timed. The estimate only picks
        the route and the limit, so an error in it costs time and no accuracy.
        """
        n_scores, size = self.task.margin.n_scores, self.task.width
        q, near = n_functions(n_scores, plan.series.expected_rank, plan.near > 0), np.minimum(plan.near, d - 1)
        rows = np.maximum(max(TILE // q, 1), near)  # in a tile
        n, rank = rows * q, plan.series.expected_rank + near * q  # the tile is n x n, and the state rank x (rank + S)
        groups = np.clip(8 * CELLS / (d * q * (rank + size + n)), 1, np.maximum(self.task.panel.n_rows / d, 1))

        calls = 40_000 / groups  # the interpreter's time, which the groups of a batch share
        state = rank * (rank + size) * (12 + n / 10)  # a few passes over the state, and its products with n rows
        factor = n * n * (36 + n / 50)  # a few passes over the tile, and the n^3 of its Cholesky factor
        blocks = 2 * rows * rows * rank  # the series' factors for each pair of the tile's rows
        for_row = plan.series.cost + plan.integration + reduction_cost(n_scores, q, size)
        return np.where(2 * n > LARGEST_SYSTEM, np.inf, for_row + (calls + state + factor + blocks) / rows)

    def prepare(self) -> bool:
        self.plan.series.prepare()
        self._dtype = self.task.precision(self._condition)
        return True

    def _condition(self) -> float:
        """Return a bound on the condition number of the latent correlation matrices."""
        rho = self.plan.series.limit
        if self.plan.near or self._scale < 0:
            return np.inf
        if self.task.latent.shared_rho:
            return float(1 + self.task.panel.sizes[-1] * rho / (1 - rho))
        return ((self._scale + rho) / (self._scale - rho)) ** 2

    def _cells_per_row(self, near: int) -> int:
        margin, q = self.task.margin, self.task.margin.n_scores
        return margin.n_cuts + q * (self.plan.series.rank + self.task.width + max(TILE, q) + 2 * near * q)

    def runs(self) -> list[slice]:
        panel, state = self.task.panel, (self.plan.series.rank + self.task.width) ** 2
        return panel.runs(8 * CELLS, self._cells_per_row(self.plan.near) + 2 * state / panel.sizes.mean())

    def solve(self, batch: Batch) -> tuple[Array, Array]:
        d, near = batch.x.shape[1], 0
        while near < self.plan.near and len(self._close_pairs(batch, slice(0, d), near + 1)[0]):
            near += 1
        q = self._functions(near)
        if d * q <= SHORT or d <= 2 * near:
            return solve_in_full(batch, self.plan.series)
        tile = max(TILE // q, near, 1)
        length = -(-d // tile) * tile
        stretches = slices(length, tile * max(4 * CELLS // (tile * self._cells_per_row(near)), 1))
        batch = batch.padded(length + near + 1)
        information, corrections = batch.collect(self._sweep(batch, stretches, tile, near))
        return information, corrections[:, :d]

    def _functions(self, near: int) -> int:
        return n_functions(self.task.margin.n_scores, self.plan.series.rank, near > 0)

    def _sweep(self, batch: Batch, stretches: list[slice], tile: int, near: int) -> Iterator[Solved]:
        """Yield inv(O) C from the last stretch back. To bound the memory, earlier stretches are computed twice."""
        m, q = len(batch.x), self._functions(near)
        rank = self.plan.series.rank + near * q
        states = [np.zeros((m, rank, rank + batch.width), self._dtype)]
        later = states[0][..., rank:].copy()
        for visits in stretches[:-1]:
            states.append(self._tiles(batch, visits, tile, near)[1].forwards(states[-1]))
        for visits in reversed(stretches):
            part, tiles = self._tiles(batch, visits, tile, near)
            tiles.forwards(states.pop())
            weights = None if batch.weights is None else batch.weights[:, visits].repeat(q, axis=1)
            yield visits, part, tiles.backwards(later, weights).reshape(part.slopes.shape)

    def _tiles(self, batch: Batch, visits: slice, tile: int, near: int) -> tuple[Reduced, Tiles]:
        """Return the rows of a stretch of visits, and their part of O and C."""
        series, length = self.plan.series, visits.stop - visits.start
        ahead = batch.basis(slice(visits.start, visits.stop + near))
        terms = series.terms(ahead)
        part = Reduced.of(ahead.take(np.s_[:, :length]), terms[:, :length], self._functions(near), self._dtype)
        m, _, q, size = part.slopes.shape
        count, n, rank = length // tile, tile * q, series.rank

        rows = batch.block.rows[:, visits].reshape(m, count, tile)
        first, following = rows[..., :1], batch.block.rows[:, visits.start + tile : visits.stop + 1 : tile, None]
        tiled = part.terms.reshape(m, count, tile, q, rank)
        incoming = tiled if tile == 1 else tiled * self._factors(first, rows, self._scale)[..., None, :]
        outgoing = tiled * self._factors(rows, following, series.limit)[..., None, :]
        decay = self._factors(first, following, self._scale)[:, :, 0]

        # Each tile's blocks with itself, and then what the series misses of those with the next tile's first rows.
        blocks = np.zeros((m * count, tile, q, tile + near, q), self._dtype)
        within = self._correlation(*np.sort(np.broadcast_arrays(rows[..., None], rows[..., None, :]), axis=0))
        fill(blocks[:, :, :, :tile], series, tiled.reshape(-1, tile, q, rank), within.reshape(-1, tile, tile))
        for lag in range(1, near + 1):
            i, j, rho = self._close_pairs(batch, visits, lag)
            summed = terms[i, j] * series.factors(rho / series.limit)[:, None] @ transpose(terms[i, j + lag])
            blocks[i * count + j // tile, j % tile, :, j % tile + lag] += integrate(ahead, i, j, j + lag, rho) - summed
        blocks = blocks.reshape(m, count, n, -1)

        incoming, outgoing = incoming.reshape(m, count, n, rank), outgoing.reshape(m, count, n, rank)
        if near:
            incoming = np.concatenate([incoming, np.broadcast_to(np.eye(n, near * q), blocks[..., n:].shape)], axis=3)
            decay = np.pad(decay, ((0, 0), (0, 0), (0, near * q)))
        innovations = np.concatenate(
            [outgoing, blocks[..., n:], part.slopes.reshape(m, count, n, size)], 3, dtype=self._dtype
        )
        blocks[..., np.arange(n), np.arange(n)] = 1.0
        return part, Tiles(blocks[..., :n], incoming, decay, innovations)

    def _factors(self, first: Array, second: Array, divisor: float) -> Array:
        return self.plan.series.factors(self._correlation(first, second) / divisor).astype(self._dtype, copy=False)

    def _correlation(self, first: Array, second: Array) -> Array:
        first, second = np.broadcast_arrays(first, second)
        return self.task.latent.correlation(self.task.panel.pairs(first.ravel(), second.ravel())).reshape(first.shape)

    def _close_pairs(self, batch: Batch, visits: slice, lag: int) -> tuple[Array, Array, Array]:
        """Return the group, place among `visits` and correlation of each row that is close to the one `lag` later."""
        later = np.s_[:, visits.start + lag : visits.stop + lag]
        second = batch.block.rows[later]
        rho = self._correlation(batch.block.rows[:, visits][:, : second.shape[1]], second)
        close = (np.abs(rho) > self.plan.series.limit) & batch.block.real[later]
        group, place = np.nonzero(close)
        return group, place, rho[close]
