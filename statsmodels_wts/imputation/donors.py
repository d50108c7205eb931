"""From drawn categories to responses. An imputed row copies the value of a donor: a row that was seen."""

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._input.columns import column, distinct, plain
from .._input.sampling.final_state import first_in_state
from .._input.sampling.visit_grid import VisitGrid


class Donors:
    """The rows that the imputation model was fitted on, ranked by their response."""

    def __init__(self, grid: VisitGrid) -> None:
        self._grid, rows = grid, np.flatnonzero((grid.y >= 0) & ~np.asarray(grid.carried))
        values = distinct(plain(column(grid.frame, grid.response, ""), rows))[0]
        self._ranked = rows[np.lexsort((values, grid.y[rows]))]
        self._counts = np.bincount(grid.y[rows])
        self._lowest = self._ruled_out(self._ranked[0])  # the ranks between which each row's donor must lie
        self._highest = len(rows) - 1 - self._ruled_out(self._ranked[-1])

    def _ruled_out(self, end: int) -> Array:
        """Count for each row the donors that it cannot have, at the end of the scale where the row `end` lies.

        They are those in a final state, if the row's subject was later seen in another state.
        """
        grid, state = self._grid, self._grid.state
        if state is None or state[end] < 0:
            return np.zeros(len(grid.y), dtype=int)
        elsewhere = np.where(~grid.missing & (state != state[end]), grid.visit, -1)
        last = pd.Series(elsewhere).groupby(grid.group).transform("max").to_numpy()
        return np.where(grid.visit < last, (state[self._ranked] == state[end]).sum(), 0)

    def limits(self) -> Array:
        """Return the lowest and the highest category in which each row of the grid can be imputed, (2, n)."""
        return np.asarray(self._grid.y[self._ranked[[self._lowest, self._highest]]])

    def choose(self, category: Array, share: Array) -> Array:
        """Return each imputed row's donor, which has that `share` of its category's rows below it.

        So a bin is filled with its observed values, in the order of the latent normals. A final state is then carried.
        """
        grid, counts = self._grid, self._counts[category]
        imputed, below = grid.imputed, np.cumsum(self._counts)[category] - counts
        rank = below + np.clip(share * counts, 0, counts - 1).astype(int)
        donors = self._ranked[np.clip(rank, self._lowest[imputed], self._highest[imputed])]
        if grid.state is None:
            return np.asarray(donors)
        first = first_in_state(grid.state[donors] >= 0, grid.group[imputed], grid.visit[imputed])
        return np.where(first < 0, donors, donors[first])
