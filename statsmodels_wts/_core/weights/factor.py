"""The routes for an exchangeable structure, through the factor that a cluster's rows share.

Every block of O off the diagonal is L_j S L_k' for thin loadings L and a diagonal matrix of signs S, so that
O = blockdiag(I - L_j S L_j') + L S L', which Woodbury's identity solves.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from ..arrays import Array, slices, solve_positive, transpose
from ..margins.basis import FAR, Basis
from ..normal.bivariate import factor_grid, hermite_terms, series_length
from . import dense
from .route import CELLS, Batch, Route, Solved, Task

MOST_NEGATIVE = -0.35  # below this the series is long, but no valid cluster has more than three rows


class Loadings:
    """L on a grid of the shared normal factor or, for a small or negative rho, from the terms of Mehler's series."""

    def __init__(self, rho: float, task: Task) -> None:
        self.rho, cells = rho, task.cells
        farthest = np.abs(cells[np.abs(cells) < FAR]).max(initial=0.0)  # the grid must cover the observed cells
        self.nodes, self.weights = factor_grid(rho, float(np.clip(farthest + 2.5, 6.0, 11.0)))
        terms = int(series_length(rho, 1e-9 / task.panel.sizes[-1]))
        self.by_series = rho < 0 or terms <= len(self.nodes)
        self.rank = terms if self.by_series else len(self.nodes)
        self.signs = np.sign(rho) ** np.arange(1, self.rank + 1)

    def of(self, basis: Basis) -> Array:
        """(..., q, rank)."""
        if self.by_series:
            terms, factors = hermite_terms(basis.z, self.rank)
            scale = np.sqrt(factors * abs(self.rho) ** np.arange(1, self.rank + 1))
            return basis.whiten(np.moveaxis(terms, 0, -1) * scale)
        # P(Y <= k | factor) - P(Y <= k), from the nearer tail
        side = np.where(basis.z > 0, -1.0, 1.0)[..., None]
        spread = np.sqrt(1 - self.rho)
        change = side * (-np.sqrt(self.rho) / spread * self.nodes)
        change -= np.abs(basis.z)[..., None] / spread
        special.ndtr(change, out=change)
        change -= np.minimum(basis.below, basis.above)[..., None]
        change *= side
        change *= np.sqrt(self.weights)
        return basis.whiten(change)


class FactorRoute(Route):
    """What the exchangeable routes share."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.loadings = Loadings(task.latent.common or 0.0, task)
        self.cells_per_row = task.margin.n_cuts * (task.width + self.loadings.rank + task.margin.n_scores)

    @classmethod
    def applies(cls, task: Task) -> bool:
        rho = task.latent.common
        return rho is not None and rho != 0 and rho >= MOST_NEGATIVE

    def runs(self) -> list[slice]:
        return self.task.panel.runs(CELLS, self.cells_per_row + self.task.width**2 / 2)


class SmallFactor(FactorRoute):
    """Write O in full from the loadings."""

    def cost(self, d: Array) -> Array:
        q, rank = self.task.margin.n_scores, self.loadings.rank
        return 100 * self.task.margin.n_cuts * rank + d * q * q * (d * q / 3 + 2 * rank)

    def solve(self, batch: Batch) -> tuple[Array, Array]:
        basis = batch.basis()

        def fill(target: Array) -> None:
            loadings = self.loadings.of(basis).reshape(len(target), -1, self.loadings.rank)
            target[...] = (loadings @ (transpose(loadings) * self.loadings.signs[:, None])).reshape(target.shape)

        return batch.collect([(slice(None), basis, dense.solve(basis, fill, batch.weights))])


class Woodbury(FactorRoute):
    """Linear in the size of a cluster. It takes the rows in no order, so their weights cannot vary."""

    @classmethod
    def applies(cls, task: Task) -> bool:
        return super().applies(task) and not task.panel.weights_vary

    def cost(self, d: Array) -> Array:
        q, rank = self.task.margin.n_scores, self.loadings.rank
        return 100 * self.task.margin.n_cuts * rank + 4 * q * rank * (rank + q) + 3 * rank**3 / d

    def solve(self, batch: Batch) -> tuple[Array, Array]:
        return batch.collect(self._solve_parts(batch, slices(batch.x.shape[1], 4 * CELLS // self.cells_per_row)))

    def _solve_parts(self, batch: Batch, parts: list[slice]) -> Iterator[Solved]:
        """With several runs of visits each is computed twice, to bound the memory."""
        rank, shared = self.loadings.rank, np.zeros(())
        for visits in parts:
            basis, own, solved = self._stacked(batch, visits)
            shared = shared + transpose(own) @ solved
        effect = np.linalg.solve(shared[..., :rank] + np.diag(self.loadings.signs), shared[..., rank:])
        for visits in parts:
            if len(parts) > 1:
                basis, _, solved = self._stacked(batch, visits)
            yield visits, basis, (solved[..., rank:] - solved[..., :rank] @ effect).reshape(basis.slopes.shape)

    def _stacked(self, batch: Batch, visits: slice) -> tuple[Basis, Array, Array]:
        """The basis, with L and `within_rows` as (m, visits * q, columns)."""
        basis, rank = batch.basis(visits), self.loadings.rank
        m, d, q, size = basis.slopes.shape
        own = self.loadings.of(basis)
        solved = within_rows(own.reshape(m * d, q, rank), self.loadings.signs, basis.slopes.reshape(m * d, q, size))
        return basis, own.reshape(m, d * q, rank), solved.reshape(m, d * q, rank + size)


def within_rows(loadings: Array, signs: Array, slopes: Array) -> Array:
    """inv(I - L S L') [L, C] for each row, from L of shape (n, q, rank) and C of shape (n, q, S)."""
    own = np.eye(loadings.shape[1]) - loadings @ (transpose(loadings) * signs[:, None])
    return solve_positive(np.concatenate([own, loadings, slopes], axis=2))
