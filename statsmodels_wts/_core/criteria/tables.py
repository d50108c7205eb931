"""The joint distribution of each pair of rows under the fitted copula, as K x K tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..arrays import Array, slices
from ..equations.sums import group_scores
from ..margins.base import Margin
from ..margins.basis import category_probabilities
from ..normal.bivariate import cdf_change, exp_in_place, grid_points, log_density
from ..pairwise.band import Band
from ..pairwise.likelihood import PairwiseLikelihood
from ..pairwise.structures import AR1Dependence, Latent
from ..panel import Pairs, Panel
from ..workers import Workers

CELLS = 2**17  # the number in all the tables of a batch
IMPOSSIBLE = 1e-11  # a cell below this is lost in rounding error, and adds nothing to an expectation
FAINT = 1e-5  # under AR(1), so is a pair with less than this share of the largest correlation
COARSEST = 8  # the least fineness of a thinned band


@dataclass(frozen=True)
class FittedCopula:
    """The fitted model, under which expectations are taken."""

    margin: Margin
    panel: Panel
    latent: Latent
    params: Array
    enough_pairs: int = 2**18

    @cached_property
    def band(self) -> Band:
        """The pairs that expectations are summed over.

        Under AR(1) those are the correlated ones, thinned as far as leaves `enough_pairs`. So a row is in a bounded
        number of pairs, however close rho is to one.
        """
        panel, ar1 = self.panel, self.latent.dependence
        if not isinstance(ar1, AR1Dependence):
            return Band.whole(panel)
        rows, visits = panel.neighbours(), np.arange(len(panel.times))
        nearest = ar1.distance(panel.pairs(rows, rows + 1)).min()
        position = ar1.distance(Pairs(0 * visits, visits, panel.times))
        band = Band.within(panel, position, 1.001 * nearest + np.log(FAINT) / ar1.log_step(self.latent.theta)[0])
        fineness = COARSEST
        while 2 * fineness < band.reach.max() and band.n_pairs > 2 * self.enough_pairs:
            if self.enough_pairs <= (thinned := band.thinned(fineness)).n_pairs:
                return thinned
            fineness *= 2
        return band

    @cached_property
    def margin_scores(self) -> Array:
        """(clusters, P) the terms of step 1."""
        return self.panel.by_cluster(group_scores(self.margin, self.panel, self.params, None))

    def likelihood(self, workers: Workers) -> PairwiseLikelihood:
        return PairwiseLikelihood(*self.margin.latent_cells(self.params), self.panel, workers)


@dataclass(frozen=True)
class Tables:
    """A batch of N pairs."""

    first: Array  # (N,) row numbers within the run
    second: Array  # (N,)
    weight: Array  # (N,) as from `Band.pairs`
    pairs: Pairs
    rho: Array  # (N,)
    covariance: Array  # (N, q, q) of 1{Y_first <= k} and 1{Y_second <= l}
    score: Array  # (N, K, K) derivative in rho of each cell's log probability
    information: Array  # (N,) the variance of that score


class Run:
    """The fitted margins and tables of a run of groups."""

    def __init__(self, copula: FittedCopula, groups: slice) -> None:
        self._copula = copula
        self.rows = copula.panel.rows_of(groups)
        self.group = copula.panel.group[self.rows] - groups.start
        self.basis = copula.margin.narrow_categories(copula.params, self.rows)
        # (n, q, narrow) step 1's score of a row, as a combination of the 1{Y <= k} - P(Y <= k)
        self.coefficients = self.basis.indicator_coefficients(self.basis.slopes)

    def widen(self, narrow: Array, rows: Array) -> Array:
        """Apply `Margin.widen`, for row numbers within the run."""
        return self._copula.margin.widen(narrow, rows + self.rows.start)

    def projected(self, projection: Array) -> Array:
        """Return the coefficients in all parameters times a projection, (P, columns), as (n, q, columns)."""
        (n, q, _), (size, width) = self.coefficients.shape, projection.shape
        result = np.empty((n, q, width))
        for part in slices(n, CELLS // (q * size)):
            wide = self.widen(self.coefficients[part], np.arange(part.start, part.stop))
            result[part] = (wide.reshape(-1, size) @ projection).reshape(-1, q, width)
        return result

    def margin_scores(self, projection: Array) -> Array:
        """Return step 1's score at each outcome times a projection, (n, K, columns)."""
        coefficients = self.projected(projection)
        n, q, width = coefficients.shape
        scores = np.zeros((n, q + 1, width))
        scores[:, :q] = np.cumsum(coefficients[:, ::-1], axis=1)[:, ::-1]
        return scores - self.basis.below[:, None] @ coefficients

    def tables(self, cells_per_pair: int = 0) -> Iterator[Tables]:
        """Yield the run's pairs in order, in batches small enough to hold `cells_per_pair` more numbers for each."""
        z, mass = self.basis.z, category_probabilities(self.basis.below, self.basis.above).T
        q, band, latent = z.shape[1], self._copula.band, self._copula.latent
        step = CELLS // ((q + 1) ** 2 + cells_per_pair // 2)
        for chunk in band.chunks(8 * step, self.rows):
            first_rows, second_rows, weight = band.pairs(chunk)
            for part in slices(len(first_rows), step):
                pairs = band.panel.pairs(first_rows[part], second_rows[part])
                j, k = first_rows[part] - self.rows.start, second_rows[part] - self.rows.start
                rho, points = latent.correlation(pairs), grid_points(z[j], z[k])
                covariance = cdf_change(points, 0.0, rho, 13).reshape(q, q, -1)
                probability = _cells(covariance) + mass[:, None, j] * mass[None, :, k]
                slope = _cells(exp_in_place(log_density(points, rho)).reshape(q, q, -1))
                score = np.where(probability > IMPOSSIBLE, slope / probability, 0.0)
                information = np.einsum("abn,abn->n", score, slope)
                yield Tables(j, k, weight[part], pairs, rho, _pairs_first(covariance), _pairs_first(score), information)


def _pairs_first(values: Array) -> Array:
    return np.ascontiguousarray(values.transpose(2, 0, 1))


def _cells(corners: Array) -> Array:
    """Return the double differences, (K, K, N), of values at the inner corners, (q, q, N), and zeros at the outer."""
    q, _, n = corners.shape
    padded = np.zeros((q + 2, q + 2, n))
    padded[1:-1, 1:-1] = corners
    return np.diff(np.diff(padded, axis=0), axis=1)


def cut_sensitivity(own: Array, other: Array, rho: Array, score: Array) -> Array:
    """Return E[score x d log P / d P(Y <= l)], (N, q), for each cut l of the row whose category leads in `score`.

    Moving cut l shifts mass between categories l and l + 1, spread over the other row as it is given Z = z_l.
    """
    spread = np.sqrt(1 - rho * rho)[:, None]
    below = special.ndtr((other / spread)[:, None, :] - (own * (rho[:, None] / spread))[:, :, None])
    jump = score[:, :-1] - score[:, 1:]
    return jump[..., -1] - np.einsum("nlk,nlk->nl", np.diff(jump, axis=2), below)
