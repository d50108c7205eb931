"""The exchangeable route for many rows of an ordinal outcome, with no linear algebra for each row.

Every block of O off the diagonal is L_j S L_k', for the series' terms L and a diagonal matrix of signs S. So
O = blockdiag(D_j) + L S L' with D = I - L S L' for each row, which Woodbury's identity solves.

Without nonparallel terms, all that the identity needs of a row depends on it through its linear predictor alone, and
smoothly. So it is computed at a few dozen Chebyshev nodes and interpolated. With E the coordinates of the score in
the cutpoints, and c_l those of cut l, the tables are

    A = L' inv(D) L,   R = L' inv(D) E,   N = E' inv(D) E,   Z_l = c_l' inv(D) L,   Q_l = c_l' (inv(D) - I) E

and with t = inv(S + sum A) sum R X, a group has H = sum X' N X - (sum R X)' t and corrections Q_l X - Z_l t.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev

from ..arrays import Array, solve_positive, transpose
from ..margins.base import widen
from ..margins.ordinal import OrdinalMargin
from .route import CELLS, Batch, Route, Task
from .series import Series

TOLERANCE = 1e-8  # of the last Chebyshev coefficients, relative to a table's largest
MOST_NODES = 128
MOST_CELLS = 2**24


class Tabulated(Route):
    """This route is linear in the size of a group. It takes the rows in no order, so their weights cannot vary."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        assert isinstance(task.margin, OrdinalMargin)
        self._margin, self._rho = task.margin, task.latent.shared_rho or 0.0
        self.series = Series(task, abs(self._rho))

    @classmethod
    def applies(cls, task: Task) -> bool:
        parallel = isinstance(task.margin, OrdinalMargin) and not task.margin.w.shape[1]
        return parallel and bool(task.latent.shared_rho) and not task.panel.weights_vary

    def cost(self, d: Array) -> Array:
        """Return the nanoseconds for each row. They can be negative: the other routes need a basis for each row."""
        q, rank = self._margin.n_cuts, self.series.expected_rank
        wide = rank + self.task.width
        tables = self.series.setup_cost + (1.5e6 + 30 * q * wide**2) / self.task.panel.n_rows
        return tables + 10 * wide - 200 * q + rank * wide * (9 + rank / 13) / d

    def prepare(self) -> bool:
        """Make the tables, unless they would save little or fall short of the tolerance, as with extreme covariates."""
        self.series.prepare()
        margin, series = self._margin, self.series
        beta, _, cutpoints = margin.split(self.task.params)
        predictor = margin.x @ beta + margin.offset
        ends = np.array([[predictor.min()], [predictor.max()]])
        travel = np.ptp(margin.link.normal_score(cutpoints - ends), axis=0).max()
        wanted = 12 + 3.5 * travel / np.sqrt(1 - series.limit)
        most = min(MOST_NODES, len(predictor) / 4, MOST_CELLS / (series.rank + margin.n_cuts) ** 2)
        degrees = [int(degree) for degree in (wanted, 2 * wanted) if degree <= most]
        return any(self._tabulate(cutpoints, predictor, degree) for degree in degrees)

    def runs(self) -> list[slice]:
        panel, columns = self.task.panel, self.rank + self.task.width
        return panel.runs(CELLS, self.degree + 2 * columns + columns**2 * panel.n_groups / panel.n_rows)

    def _tabulate(self, cutpoints: Array, predictor: Array, degree: int) -> bool:
        """Make tables of this degree, and say whether they are accurate."""
        self.degree, q = degree, self._margin.n_cuts
        centre, half = (predictor.max() + predictor.min()) / 2, max(np.ptp(predictor) / 2, 1e-3)
        self._position, nodes = (predictor - centre) / half, chebyshev.chebpts1(degree)
        nothing = np.zeros((degree, 0))
        at_nodes = replace(self._margin, x=nothing, w=nothing, offset=centre + half * nodes)
        basis = at_nodes.categories(cutpoints, slice(None))

        own, self._signs = self.series.terms(basis), self.series.factors(np.sign(self._rho))
        if self._signs.min() > 0:  # the rows may leave some directions unused
            values, vectors = np.linalg.eigh(np.tensordot(own, own, ((0, 1), (0, 1))) / degree)
            used = values >= min(1e-11, values[-1])
            own, self._signs = own @ vectors[:, used], self._signs[used]
        self.rank = rank = len(self._signs)
        within = np.eye(q) - own @ (transpose(own) * self._signs[:, None])  # D
        solved = solve_positive(np.concatenate([within, own, basis.slopes], axis=2))  # inv(D) [L, E]
        columns = at_nodes.cut_duals(cutpoints, basis, slice(None), np.arange(q)[None])
        by_cut = columns @ solved
        by_cut[..., rank:] -= columns @ basis.slopes

        to_coefficients = np.linalg.inv(chebyshev.chebvander(nodes, degree - 1))
        tables = transpose(own) @ solved, transpose(basis.slopes) @ solved[..., rank:], by_cut
        coefficients = [np.tensordot(to_coefficients, table, 1) for table in tables]
        self._shared, self._own = coefficients[:2]  # [A, R] and N
        padded = np.pad(coefficients[2], ((0, 0), (1, 1), (0, 0))).swapaxes(0, 1)
        self._by_category = np.concatenate([padded[:-1], padded[1:]], axis=2)  # [Z, Q] of the cuts below and above
        return all(np.abs(table[-3:]).max() <= TOLERANCE * np.abs(table).max() for table in coefficients)

    def solve(self, batch: Batch) -> tuple[Array, Array]:
        margin, rank, block, x = self._margin, self.rank, batch.block, batch.x
        (m, d, p), size, y = x.shape, batch.width, margin.y[block.rows].ravel()
        terms = np.ascontiguousarray(chebyshev.chebvander(self._position[block.rows], self.degree - 1))
        terms[~block.real] = 0.0
        totals, moments = np.ones(d) @ terms, transpose(x) @ terms  # (m, degree) and (m, p, degree)

        # A slope moves every cut alike, so its column of R X is -x times the sum of R's columns.
        shared = np.tensordot(totals, self._shared, 1)
        by_slope = np.tensordot(moments, -self._shared[..., rank:].sum(axis=2), 1)
        system = np.concatenate([shared[..., :rank] + np.diag(self._signs), transpose(by_slope), shared[..., rank:]], 2)
        right = system[..., rank:].copy()
        effect = solve_positive(system) if self._signs.min() > 0 else np.linalg.solve(system[..., :rank], right)

        information = np.empty((m, size, size))
        information[:, :p, :p] = transpose(x) @ (x * (terms @ self._own.sum(axis=(1, 2)))[..., None])
        information[:, :p, p:] = np.tensordot(moments, -self._own.sum(axis=2), 1)
        information[:, p:, :p] = transpose(information[:, :p, p:])
        information[:, p:, p:] = np.tensordot(totals, self._own, 1)
        information -= transpose(right) @ effect

        terms, observed = terms.reshape(m * d, -1), np.empty((m * d, self._by_category.shape[2]))
        for category, table in enumerate(self._by_category):
            rows = np.flatnonzero(y == category)
            observed[rows] = terms[rows] @ table
        observed = observed.reshape(m, d, 2, -1)
        correction = widen(margin.narrow(observed[..., rank:], block.rows), x)
        correction -= (observed.reshape(m, 2 * d, -1)[..., :rank] @ effect).reshape(correction.shape)
        return information, correction
