"""The exchangeable route for many rows of an ordinal outcome, with no linear algebra for each row.

Every block of O off the diagonal is L_j S L_k', for the series' terms L and a diagonal matrix of signs S. So
O = blockdiag(D_j) + L S L' with D = I - L S L' for each row, which the Woodbury identity solves (Hager 1989).

Without nonparallel terms, all that the identity needs of a row depends on it through its linear predictor alone, and
smoothly. So it is computed at a few dozen Chebyshev nodes and interpolated. With E the coordinates of the score in
the cutpoints, and c_l those of cut l, the tables are

    A = L' inv(D) L,   R = L' inv(D) E,   N = E' inv(D) E,   Z_l = c_l' inv(D) L,   Q_l = c_l' (inv(D) - I) E

and with t = inv(S + sum A) sum R X, a group has H = sum X' N X - (sum R X)' t and corrections Q_l X - Z_l t, where
X is the derivative of g in the parameters. With a spread, each of its distinct values has tables of its own.
"""

import numpy as np
from numpy.polynomial import chebyshev

from ..arrays import Array, solve_positive, transpose
from ..margins.base import widen
from ..margins.ordinal import OrdinalMargin
from ..margins.spread import SpreadMargin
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
        beta, _, self._cutpoints = task.margin.split(task.params)
        self._predictor = task.margin.x @ beta + task.margin.offset
        spread = task.margin.spread(task.params, slice(None)) if isinstance(task.margin, SpreadMargin) else np.ones(1)
        self._spreads, number = np.unique(spread, return_inverse=True)
        self._spread_number = np.broadcast_to(number, self._predictor.shape)

    @classmethod
    def applies(cls, task: Task) -> bool:
        parallel = isinstance(task.margin, OrdinalMargin) and not task.margin.w.shape[1]
        return parallel and bool(task.latent.shared_rho) and not task.panel.weights_vary

    def cost(self, d: Array) -> Array:
        """Return the nanoseconds for each row. They can be negative: the other routes need a basis for each row."""
        q, rank, spreads = self._margin.n_cuts, self.series.expected_rank, len(self._spreads)
        wide = rank + self.task.width
        tables = self.series.setup_cost + spreads * (1.5e6 + 30 * q * wide**2) / self.task.panel.n_rows
        looking_up = 10 * wide + (spreads - 1) * (1000 + 20 * wide + 2 * wide**2 / d)
        return tables + looking_up - 200 * q + rank * wide * (9 + rank / 13) / d

    def prepare(self) -> bool:
        """Make the tables, unless they would save little or fall short of the tolerance, as with extreme covariates."""
        self.series.prepare()
        margin, series = self._margin, self.series
        ends = np.array([[self._predictor.min()], [self._predictor.max()]])
        travel = np.ptp(margin.link.normal_score((self._cutpoints - ends) / self._spreads[0]), axis=0).max()
        wanted = 12 + 3.5 * travel / np.sqrt(1 - series.limit)
        in_all = min(len(self._predictor) / 4, MOST_CELLS / (series.rank + margin.n_cuts) ** 2)
        most = min(MOST_NODES, in_all / len(self._spreads))
        return any(self._tabulate(int(degree)) for degree in (wanted, 1.4 * wanted, 2 * wanted) if degree <= most)

    def runs(self) -> list[slice]:
        panel, columns, entries = self.task.panel, self.rank + self.task.width, self.degree * len(self._spreads)
        return panel.runs(CELLS, entries + 2 * columns + columns**2 * panel.n_groups / panel.n_rows)

    def _tabulate(self, degree: int) -> bool:
        """Make tables of this degree, one spread after another along their first axis. Say if they are accurate."""
        self.degree, q, predictor = degree, self._margin.n_cuts, self._predictor
        centre, half = (predictor.max() + predictor.min()) / 2, max(np.ptp(predictor) / 2, 1e-3)
        self._position, nodes = (predictor - centre) / half, chebyshev.chebpts1(degree)
        offset, spread = np.tile(centre + half * nodes, len(self._spreads)), self._spreads.repeat(degree)[:, None]
        nothing, params = np.zeros((len(offset), 0)), np.append(1.0, self._cutpoints)
        at_nodes = SpreadMargin(nothing, nothing, offset, q, self._margin.link, self._margin.y, z=np.log(spread))
        basis = at_nodes.categories(params, slice(None))
        slopes = basis.slopes[..., 1:]  # E

        own, self._signs = self.series.terms(basis), self.series.factors(np.sign(self._rho))
        if self._signs.min() > 0:  # the rows may leave some directions unused
            values, vectors = np.linalg.eigh(np.tensordot(own, own, ((0, 1), (0, 1))) / degree)
            used = values >= min(1e-11, values[-1])
            own, self._signs = own @ vectors[:, used], self._signs[used]
        self.rank = rank = len(self._signs)
        within = np.eye(q) - own @ (transpose(own) * self._signs[:, None])  # D
        solved = solve_positive(np.concatenate([within, own, slopes], axis=2))  # inv(D) [L, E]
        columns = at_nodes.cut_duals(params, basis, slice(None), np.arange(q)[None])
        by_cut = columns @ solved
        by_cut[..., rank:] = (by_cut[..., rank:] - columns @ slopes) * spread[..., None]  # `narrow` divides again

        to_coefficients = np.linalg.inv(chebyshev.chebvander(nodes, degree - 1))
        tables = transpose(own) @ solved, transpose(slopes) @ solved[..., rank:], by_cut
        by_spread = [to_coefficients @ table.reshape(len(self._spreads), degree, -1) for table in tables]
        coefficients = [found.reshape(table.shape) for found, table in zip(by_spread, tables, strict=True)]
        self._shared, self._own = coefficients[:2]  # [A, R] and N
        padded = np.pad(coefficients[2], ((0, 0), (1, 1), (0, 0))).swapaxes(0, 1)
        self._by_category = np.concatenate([padded[:-1], padded[1:]], axis=2)  # [Z, Q] of the cuts below and above
        return all(np.abs(table[:, -3:]).max() <= TOLERANCE * np.abs(table).max() for table in by_spread)

    def _moves(self, batch: Batch) -> tuple[Array, Array]:
        """Return directions, (q, k), and amounts, (m, d, k, p): a slope acts as if it moved the cutpoints by these.

        A slope of x lowers all of them by x. One of the spread lowers each by z (cutpoint - predictor).
        """
        x, ones = batch.x, np.ones(self._margin.n_cuts)
        if not isinstance(self._margin, SpreadMargin):
            return -ones[:, None], x[:, :, None]
        z, predictor = self._margin.z[batch.block.rows], self._predictor[batch.block.rows, None]
        amounts = np.concatenate([x, -z * predictor], axis=2), np.concatenate([0 * x, z], axis=2)
        return -np.column_stack([ones, self._cutpoints]), np.stack(amounts, axis=2)

    def solve(self, batch: Batch) -> tuple[Array, Array]:
        margin, rank, block = self._margin, self.rank, batch.block
        directions, amounts = self._moves(batch)
        (m, d, k, p), size, y = amounts.shape, batch.width, margin.y[block.rows].ravel()
        polynomials = chebyshev.chebvander(self._position[block.rows], self.degree - 1)
        terms: Array = np.zeros((m, d, len(self._spreads), self.degree))
        terms[np.arange(m)[:, None], np.arange(d), self._spread_number[block.rows]] = polynomials
        terms[~block.real] = 0.0
        terms = terms.reshape(m, d, -1)
        totals = np.ones(d) @ terms  # (m, entries)
        moments = (transpose(transpose(amounts).reshape(m, d, p * k)) @ terms).reshape(m, p, k, terms.shape[2])

        def by_slope(table: Array) -> Array:
            """Return the slopes' columns, as rows (m, p, any), of the sum of table X, for a table (entries, any, q)."""
            return np.tensordot(moments, np.moveaxis(table @ directions, 2, 0))

        shared = np.tensordot(totals, self._shared, 1)
        right = np.concatenate([transpose(by_slope(self._shared[..., rank:])), shared[..., rank:]], axis=2)
        system = np.concatenate([shared[..., :rank] + np.diag(self._signs), right], axis=2)
        effect = solve_positive(system) if self._signs.min() > 0 else np.linalg.solve(system[..., :rank], right)

        information = np.empty((m, size, size))
        weighted = np.tensordot(terms, directions.T @ self._own @ directions, 1) @ amounts
        information[:, :p, :p] = transpose(amounts.reshape(m, d * k, p)) @ weighted.reshape(m, d * k, p)
        information[:, :p, p:] = by_slope(self._own)
        information[:, p:, :p] = transpose(information[:, :p, p:])
        information[:, p:, p:] = np.tensordot(totals, self._own, 1)
        information -= transpose(right) @ effect

        terms, observed = terms.reshape(m * d, -1), np.empty((m * d, self._by_category.shape[2]))
        for category, table in enumerate(self._by_category):
            rows = np.flatnonzero(y == category)
            observed[rows] = terms[rows] @ table
        observed = observed.reshape(m, d, 2, -1)
        correction = widen(margin.narrow(observed[..., rank:], self.task.params, block.rows), batch.x)
        correction -= (observed.reshape(m, 2 * d, -1)[..., :rank] @ effect).reshape(correction.shape)
        return information, correction
