"""The joint distribution of each pair of rows under the fitted copula, as K x K tables."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import Array, slices
from ..margins.ordinal import Margin, category_probabilities
from ..normal.bivariate import cdf_change, exp_in_place, grid_points, log_density
from ..pairwise.structures import Latent
from ..panel import Pairs, Panel

CELLS = 2**17  # of all the tables in a batch
IMPOSSIBLE = 1e-11  # a cell below this is lost in rounding error, and adds nothing to an expectation


@dataclass(frozen=True)
class Tables:
    """A batch of N pairs."""

    first: Array  # (N,) row numbers within the run
    second: Array  # (N,)
    pairs: Pairs
    rho: Array  # (N,)
    covariance: Array  # (N, q, q) of 1{Y_first <= k} and 1{Y_second <= l}
    score: Array  # (N, K, K) derivative in rho of each cell's log probability
    information: Array  # (N,) the variance of that score


class Run:
    """The fitted margins and tables of a run of clusters."""

    def __init__(self, margin: Margin, panel: Panel, latent: Latent, params: Array, clusters: slice) -> None:
        self.panel, self.latent, self.clusters = panel, latent, clusters
        self.rows = panel.rows_of(clusters)
        self.basis = margin.basis(params, self.rows)
        # (n, q, P) the first stage's score of a row, as a combination of the 1{Y <= k} - F(g_k)
        self.coefficients = self.basis.indicator_coefficients(self.basis.slopes)

    def margin_scores(self, projection: Array) -> Array:
        """(n, K, columns) the first stage's score at each outcome, times a projection of shape (P, columns)."""
        coefficients = self.coefficients @ projection
        n, q, width = coefficients.shape
        scores = np.zeros((n, q + 1, width))
        scores[:, :q] = np.cumsum(coefficients[:, ::-1], axis=1)[:, ::-1]
        return scores - self.basis.below[:, None] @ coefficients

    def tables(self, cells_per_pair: int = 0) -> Iterator[Tables]:
        """All pairs of the run, in order, in batches small enough to hold `cells_per_pair` more numbers for each."""
        z, mass = self.basis.z, category_probabilities(self.basis.below, self.basis.above).T
        q = z.shape[1]
        step = CELLS // ((q + 1) ** 2 + cells_per_pair // 2)
        for chunk in self.panel.pair_chunks(8 * step, self.rows):
            first_rows, second_rows = self.panel.pair_rows(chunk)
            for part in slices(len(first_rows), step):
                pairs = self.panel.pairs(first_rows[part], second_rows[part])
                j, k = first_rows[part] - self.rows.start, second_rows[part] - self.rows.start
                rho, points = self.latent.correlation(pairs), grid_points(z[j], z[k])
                covariance = cdf_change(points, 0.0, rho, 13).reshape(q, q, -1)
                probability = _cells(covariance) + mass[:, None, j] * mass[None, :, k]
                slope = _cells(exp_in_place(log_density(points, rho)).reshape(q, q, -1))
                score = np.where(probability > IMPOSSIBLE, slope / probability, 0.0)
                information = np.einsum("abn,abn->n", score, slope)
                yield Tables(j, k, pairs, rho, _pairs_first(covariance), _pairs_first(score), information)


def _pairs_first(values: Array) -> Array:
    return np.ascontiguousarray(values.transpose(2, 0, 1))


def _cells(corners: Array) -> Array:
    """(K, K, N) double differences of a function on the (q, q, N) inner corners that is zero on the outer ones."""
    q, _, n = corners.shape
    padded = np.zeros((q + 2, q + 2, n))
    padded[1:-1, 1:-1] = corners
    return np.diff(np.diff(padded, axis=0), axis=1)


def cut_sensitivity(own: Array, other: Array, rho: Array, score: Array) -> Array:
    """(N, q) E[score x d log P / d g_l] / f(g_l) for each cut l of one row; `score` has that row's category first.

    Moving cut l shifts mass between categories l and l + 1, spread over the other row as it is given Z = z_l.
    """
    spread = np.sqrt(1 - rho * rho)[:, None]
    below = special.ndtr((other / spread)[:, None, :] - (own * (rho[:, None] / spread))[:, :, None])
    jump = score[:, :-1] - score[:, 1:]
    return jump[..., -1] - np.einsum("nlk,nlk->nl", np.diff(jump, axis=2), below)
