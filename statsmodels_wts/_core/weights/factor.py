"""The route for an exchangeable structure, in time linear in the size of a cluster.

Every block of O off the diagonal is L_j S L_k' for thin loadings L and a diagonal matrix of signs S, so that
O = blockdiag(I - L_j S L_j') + L S L', which Woodbury's identity solves.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from ..arrays import Array, solve_positive, transpose
from ..margins.ordinal import FAR, Basis
from ..normal.bivariate import factor_grid, hermite_terms, series_length

MOST_NEGATIVE = -0.35  # below this the series is long, but no valid cluster has more than three rows

Solved = tuple[slice, Basis, Array]  # some of a block's visits, their basis, and inv(O) C for them: (m, visits, q, P)


class Loadings:
    """L on a grid of the shared normal factor or, for a small or negative rho, from the terms of Mehler's series."""

    def __init__(self, rho: float, largest_cluster: int, cells: Array) -> None:
        self.rho = rho
        farthest = np.abs(cells[np.abs(cells) < FAR]).max(initial=0.0)  # the grid must cover the observed cells
        self.nodes, self.weights = factor_grid(rho, float(np.clip(farthest + 2.5, 6.0, 11.0)))
        terms = int(series_length(rho, 1e-9 / largest_cluster))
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

    def fill(self, target: Array, basis: Basis) -> None:
        """Write O's blocks in full, which is cheaper than Woodbury's identity for a small cluster."""
        loadings = self.of(basis).reshape(len(target), -1, self.rank)
        target[...] = (loadings @ (transpose(loadings) * self.signs[:, None])).reshape(target.shape)


def within_rows(loadings: Array, signs: Array, slopes: Array) -> Array:
    """inv(I - L S L') [L, C] for each row, from L of shape (n, q, rank) and C of shape (n, q, P)."""
    own = np.eye(loadings.shape[1]) - loadings @ (transpose(loadings) * signs[:, None])
    return solve_positive(np.concatenate([own, loadings, slopes], axis=2))


def solve(loadings: Loadings, basis_of: Callable[[slice], Basis], parts: list[slice]) -> Iterator[Solved]:
    """Solve each run of visits in `parts`. With several runs each is computed twice, to bound the memory."""
    rank = loadings.rank

    def stacked(visits: slice) -> tuple[Basis, Array, Array]:
        """The basis, with L and `within_rows` as (m, visits * q, columns)."""
        basis = basis_of(visits)
        m, d, q, size = basis.slopes.shape
        own = loadings.of(basis)
        solved = within_rows(own.reshape(m * d, q, rank), loadings.signs, basis.slopes.reshape(m * d, q, size))
        return basis, own.reshape(m, d * q, rank), solved.reshape(m, d * q, rank + size)

    shared: Array | float = 0.0
    for visits in parts:
        basis, own, solved = stacked(visits)
        shared = shared + transpose(own) @ solved
    shared = np.asarray(shared)
    effect = np.linalg.solve(shared[..., :rank] + np.diag(loadings.signs), shared[..., rank:])
    for visits in parts:
        if len(parts) > 1:
            basis, _, solved = stacked(visits)
        yield visits, basis, (solved[..., rank:] - solved[..., :rank] @ effect).reshape(basis.slopes.shape)
