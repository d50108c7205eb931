"""The route for an exchangeable structure, through the factor that a group's rows share.

Every block of O off the diagonal is L_j S L_k' for the series' terms L and a diagonal matrix of signs S, so that
O = blockdiag(I - L_j S L_j') + L S L', which Woodbury's identity solves.
"""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, slices, solve_positive, transpose
from ..margins.basis import Basis
from .route import CELLS, Batch, Route, Solved, Task
from .series import Series


class FactorRoute(Route):
    """Linear in the size of a group. It takes the rows in no order, so their weights cannot vary."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.rho = task.latent.shared_rho or 0.0
        self.series = Series(task, abs(self.rho))

    @classmethod
    def applies(cls, task: Task) -> bool:
        return bool(task.latent.shared_rho) and not task.panel.weights_vary

    def prepare(self) -> bool:
        self.series.prepare()
        self.signs = self.series.factors(np.sign(self.rho))
        return True


class Woodbury(FactorRoute):
    def cost(self, d: Array) -> Array:
        q, rank = self.task.margin.n_scores, self.series.expected_rank
        wide = rank + self.task.width
        return self.series.cost + q * (170 + wide * (7 + rank / 9 + q / 3)) + rank * wide * (22 + rank / 15) / d

    @property
    def _cells_per_row(self) -> int:
        margin = self.task.margin
        return margin.n_cuts + margin.n_scores * (self.task.width + self.series.rank + margin.n_scores)

    def runs(self) -> list[slice]:
        panel, size = self.task.panel, self.task.width
        return panel.runs(CELLS, self._cells_per_row + (size + self.series.rank) ** 2 / panel.sizes.mean())

    def solve(self, batch: Batch) -> tuple[Array, Array]:
        return batch.collect(self._solve_parts(batch, slices(batch.x.shape[1], 4 * CELLS // self._cells_per_row)))

    def _solve_parts(self, batch: Batch, parts: list[slice]) -> Iterator[Solved]:
        """With several runs of visits each is computed twice, to bound the memory."""
        rank, shared = self.series.rank, np.zeros(())
        for visits in parts:
            basis, own, solved = self._stacked(batch, visits)
            shared = shared + transpose(own) @ solved
        effect = np.linalg.solve(shared[..., :rank] + np.diag(self.signs), shared[..., rank:])
        for visits in parts:
            if len(parts) > 1:
                basis, _, solved = self._stacked(batch, visits)
            yield visits, basis, (solved[..., rank:] - solved[..., :rank] @ effect).reshape(basis.slopes.shape)

    def _stacked(self, batch: Batch, visits: slice) -> tuple[Basis, Array, Array]:
        """The basis, with L and `within_rows` as (m, visits * q, columns)."""
        basis, rank = batch.basis(visits), self.series.rank
        m, d, q, size = basis.slopes.shape
        own = self.series.terms(basis)
        solved = within_rows(own.reshape(m * d, q, rank), self.signs, basis.slopes.reshape(m * d, q, size))
        return basis, own.reshape(m, d * q, rank), solved.reshape(m, d * q, rank + size)


def within_rows(loadings: Array, signs: Array, slopes: Array) -> Array:
    """inv(I - L S L') [L, C] for each row, from L of shape (n, q, rank) and C of shape (n, q, S)."""
    own = np.eye(loadings.shape[1]) - loadings @ (transpose(loadings) * signs[:, None])
    return solve_positive(np.concatenate([own, loadings, slopes], axis=2))
