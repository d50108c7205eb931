"""The penalty's three- and four-row terms for any structure, from outcomes drawn from the fitted copula.

Take coordinates of theta in which A22 = I. Let U be a group's pairwise score, the sum of its pairs' s_jk, and V its
first-stage score times A21 inv(A11). What is wanted is the sum over groups of

    E[U'(U - V) - sum of s_jk's_jk]

A group that is longer than its correlations reach is cut into pieces. The product of two pieces that do not touch
has a mean of zero and is only noise, so it is left out: the longer a group, the fewer draws it then needs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ..arrays import Array, inverse_root, slices, sum_by
from ..workers import Workers
from .draws import REPLICATES, latent_draws
from .sensitivity import Sensitivity
from .tables import FittedCopula, Run

PILOT = 5e8  # the most operations for the first estimate
HELD = 2**25  # bytes of outcomes and scores that a run holds at a time
BATCH = 2**17  # numbers in a work array


def piece_length(copula: FittedCopula) -> int:
    """Return the rows in a piece: enough that only neighbouring pieces are correlated."""
    return max(int(copula.band.reach.max()) + 1, 16)


def point_cost(copula: FittedCopula) -> float:
    """Return the operations that one point takes."""
    cuts, width = copula.margin.n_cuts, min(copula.latent.dependence.size, copula.margin.n_params)
    return REPLICATES * (5.0 * copula.band.n_pairs + (40.0 + cuts + 2 * width) * copula.panel.n_rows)


def first_points(copula: FittedCopula) -> float:
    """Return the points to begin with: enough for the usual tolerance on most small problems, few on large ones."""
    groups = np.count_nonzero(copula.panel.sizes > 1)
    draws = np.clip(16 * (copula.margin.n_cuts + 1) ** 2 * groups, 2**16, 2**19)
    return max(1.0, min(draws / groups / REPLICATES, PILOT / point_cost(copula)))


def sampled_remainder(
    copula: FittedCopula, expected: Sensitivity, needed: Callable[[int, float, float], float], workers: Workers
) -> tuple[float, float]:
    """Return the estimate and its standard error. Add points until there are `needed(points, estimate, error)`."""
    categories, r = copula.margin.n_cuts + 1, copula.latent.dependence.size
    root = _sparse_root(expected.latent)
    sampler = _Sampler(copula, root, expected.margin_inverse @ (root.T @ expected.cross).T)
    runs = copula.panel.runs(2**21, 64 * categories + 16 * r, 64, smallest=2)

    points, wanted, sums = 0, first_points(copula), np.zeros(1)
    while wanted > points:
        more = slice(points, 2 ** int(np.ceil(np.log2(wanted))))  # Sobol points are even in powers of two
        sums = sums + np.concatenate(list(workers.map(partial(sampler.replicate_sums, more), runs, "Criteria")))
        points = more.stop
        estimate = float(sums.mean(axis=1).sum() / points)
        error = float(np.sqrt(sums.var(axis=1, ddof=1).sum() / REPLICATES) / points)
        wanted = min(needed(points, estimate, error), 16 * points)
    return estimate, error


def _sparse_root(matrix: Array) -> sparse.csr_array:
    """Return R with R R' = inv(matrix); diagonal when the matrix is."""
    diagonal = np.diag(matrix)
    if np.count_nonzero(matrix) == np.count_nonzero(diagonal):
        return sparse.diags_array(np.where(diagonal > 0, diagonal**-0.5, 0.0), format="csr")
    return sparse.csr_array(inverse_root(matrix))


@dataclass(frozen=True)
class _Sampler:
    """Sums the sampled terms. In the shapes below, a run has n rows in m pieces, and T draws of each."""

    copula: FittedCopula
    root: sparse.csr_array  # (r, r) from pairwise scores to U
    projection: Array  # (P, r) from first-stage scores to V

    def replicate_sums(self, points: slice, groups: slice) -> Array:
        """Return the sum over these points of each group's term, (groups, REPLICATES)."""
        run, copula = Run(self.copula, groups), self.copula
        n, q = run.basis.z.shape
        place = np.arange(n) - (copula.panel.starts[groups] - run.rows.start)[run.group]
        opens = place % piece_length(copula) == 0
        piece, continues = np.cumsum(opens) - 1, place[opens] > 0
        m = len(continues)
        draw, cuts = latent_draws(copula.panel, copula.latent, groups, points.stop), run.basis.z.astype(np.float32)

        def outcomes(part: slice) -> Array:
            normal = draw(part)
            y = np.zeros(normal.shape, dtype=np.min_scalar_type(q))
            for cut in cuts.T:
                y += normal > cut[:, None]
            return y

        sums = np.zeros((m, REPLICATES))
        for held in _split(points, HELD // REPLICATES // (n + 12 * m * self.root.shape[0])):
            y = np.hstack([outcomes(part) for part in _split(held, BATCH // REPLICATES // n)])
            total, own = self._pair_scores(run, piece, y)
            terms = np.einsum(
                "mrt,mrt->mt", total, _with_neighbours(total - self._projected_scores(run, piece, y), continues)
            )
            terms -= own
            sums += terms.reshape(m, -1, REPLICATES).sum(axis=1, dtype=float)
        return np.add.reduceat(sums, np.flatnonzero(~continues))

    def _pair_scores(self, run: Run, piece: Array, y: Array) -> tuple[Array, Array]:
        """Return U, (m, r, T), and the sum of the squares of its terms, (m, T), for the outcomes y, (n, T)."""
        m, r, categories = piece[-1] + 1, self.root.shape[0], run.basis.z.shape[1] + 1
        total, own = np.zeros((m, r, y.shape[1]), np.float32), np.zeros((m, y.shape[1]), np.float32)
        cell_type = np.min_scalar_type(categories**2)
        for tables in run.tables():
            # Sparse matrices add up the pairs' scores in rho for each piece that the batch touches.
            within, size = piece[tables.first], len(tables.first)
            touched, count = slice(within[0], within[-1] + 1), within[-1] + 1 - within[0]
            jacobian = (self.copula.latent.jacobian(tables.pairs) @ self.root).tocoo()
            pair, owner = jacobian.row, within[jacobian.row] - within[0]
            slope = tables.weight[pair] * jacobian.data
            to_total = sparse.csr_array((slope, (owner * r + jacobian.col, pair)), (count * r, size), np.float32)
            to_own = sparse.csr_array((slope * jacobian.data, (owner, pair)), (count, size), np.float32)

            scores, table_start = tables.score.astype(np.float32).ravel(), np.arange(size)[:, None] * categories**2
            for part in slices(y.shape[1], max(64, BATCH // size)):
                cell = np.multiply(y[tables.first, part], categories, dtype=cell_type)
                cell += y[tables.second, part]
                score = scores.take(cell + table_start)
                total[touched, :, part] += (to_total @ score).reshape(count, r, -1)
                own[touched, part] += to_own @ (score * score)
        return total, own

    def _projected_scores(self, run: Run, piece: Array, y: Array) -> Array:
        """Return V, (m, r, T). The rows' scores are projected before they are added up if r <= P, and else after."""
        (size, r), n = self.projection.shape, len(y)
        scores = run.margin_scores(self.projection if r <= size else np.eye(size)).astype(np.float32)
        row_start = np.arange(n)[:, None] * scores.shape[1]
        scores = scores.reshape(-1, scores.shape[2])
        projected = np.empty((piece[-1] + 1, r, y.shape[1]), np.float32)
        for part in slices(y.shape[1], max(16, BATCH // (n * scores.shape[1]))):
            sums = sum_by(piece, scores.take(y[:, part] + row_start, axis=0))
            projected[..., part] = (sums if r <= size else sums @ self.projection.astype(np.float32)).swapaxes(1, 2)
        return projected


def _with_neighbours(values: Array, continues: Array) -> Array:
    """Return each piece's values plus those of the pieces before and after it in its group."""
    later, result = np.flatnonzero(continues), values.copy()
    result[later] += values[later - 1]
    result[later - 1] += values[later]
    return result


def _split(points: slice, step: int) -> list[slice]:
    parts = slices(points.stop - points.start, step)
    return [slice(points.start + part.start, points.start + part.stop) for part in parts]
