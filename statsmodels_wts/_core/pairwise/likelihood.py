"""The pairwise log-likelihood L2 and its derivatives: the sum, over pairs in a cluster, of a log normal rectangle."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, slices, transpose
from ..normal.bivariate import (
    Correlation,
    cdf_change,
    exp_in_place,
    hermite_terms,
    log_density,
    log_density_slope,
    series_length,
    squares,
)
from ..normal.tails import log_rectangle
from ..panel import Panel
from ..workers import Workers
from .structures import Common, Dependence, Latent

SMALL = 1e-7  # a rectangle below this needs relative accuracy
SIGNS = np.array([1.0, -1.0, -1.0, 1.0])  # of the four corners
CHUNK = 2**14  # pairs
REMEMBERED_PAIRS = 2**22


def _corners(first: Array, second: Array) -> Array:
    """(2, 4, N) from intervals of shape (2, N)."""
    return squares(first[:, None], second[None]).reshape(2, 4, -1)


def _derivatives(corners: Array, rho: Correlation, logp: Array) -> tuple[Array, Array]:
    """The first two derivatives in rho of a rectangle's log probability."""
    ratio = exp_in_place(log_density(corners, rho) - logp)
    first = SIGNS @ ratio
    return first, SIGNS @ (ratio * log_density_slope(corners, rho)) - first * first


class PairwiseLikelihood:
    """L2 for fixed margins: `cells` (2, n) are the observed intervals of the normal scale, `logp` their log masses."""

    def __init__(self, cells: Array, logp: Array, panel: Panel, workers: Workers) -> None:
        self.cells, self.logp, self.panel, self.workers = cells, logp, panel, workers
        self._mass = np.exp(logp)
        self._chunks = panel.pair_chunks(CHUNK)
        # Each chunk's last correlations and rectangles: integrating on from there takes few nodes.
        self._last: dict[int, tuple[Correlation, Array]] = {}

    def thinned(self, dependence: Dependence) -> "PairwiseLikelihood | None":
        """The likelihood of an even sample of the pairs, for a cheap start; None if there are too few to pay."""
        if len(self._chunks) < 16 or isinstance(dependence, Common):
            return None
        sample = PairwiseLikelihood(self.cells, self.logp, self.panel, self.workers)
        sample._chunks = self.panel.pair_chunks(CHUNK // 4)[4 :: len(self._chunks) // 2]
        return sample

    def evaluate(self, latent: Latent) -> tuple[float, Array, Array]:
        """L2 with its gradient and Hessian in theta."""
        rho, stage = latent.common, "Latent correlation"
        if not latent.dependence.size:
            return float((self.panel.sizes[self.panel.cluster] - 1) @ self.logp), np.zeros(0), np.zeros(0)
        if rho is None:
            value, gradient, hessian = self.workers.sum(lambda rows: self._general(latent, rows), self._chunks, stage)
            return value, gradient, hessian

        terms = int(series_length(rho, 1e-10)) + 2
        if terms < 1000 and self.panel.n_pairs > (2 + terms / 16) * self.panel.n_rows:
            runs = self.panel.runs(2**18, terms, 2, smallest=2)
            value, first, second = self.workers.sum(lambda run: self._series(rho, terms, run), runs, stage)
        else:
            value, first, second = self.workers.sum(lambda rows: self._common(rho, rows), self._chunks, stage)
        slope = 1 - rho * rho
        return value, np.array([first * slope]), np.array([(second * slope - 2 * rho * first) * slope])

    def cluster_scores(self, latent: Latent) -> Array:
        """(m, r) each cluster's share of the gradient."""
        scores = np.zeros((self.panel.n_clusters, latent.dependence.size))
        for rows in self._chunks:
            j, k = self.panel.pair_rows(rows)
            pairs = self.panel.pairs(j, k)
            first, jacobian = self._terms(rows, j, k, latent.correlation(pairs))[1], latent.jacobian(pairs).tocoo()
            np.add.at(scores, (self.panel.cluster[j[jacobian.row]], jacobian.col), first[jacobian.row] * jacobian.data)
        return scores

    def _general(self, latent: Latent, rows: slice) -> tuple[float, Array, Array]:
        j, k = self.panel.pair_rows(rows)
        pairs = self.panel.pairs(j, k)
        rho = latent.correlation(pairs)
        if np.isnan(rho).any():
            return -np.inf, np.array(np.nan), np.array(np.nan)
        logp, first, second = self._terms(rows, j, k, rho)
        return logp.sum(), *latent.dependence.chain(latent.theta, pairs, first, second)

    def _common(self, rho: float, rows: slice) -> list[float]:
        return [values.sum() for values in self._terms(rows, *self.panel.pair_rows(rows), rho)]

    def _terms(self, rows: slice, j: Array, k: Array, rho: Correlation) -> tuple[Array, Array, Array]:
        """Each pair's log probability and its derivatives in rho, by integrating the density over rho."""
        first, second = self.cells.take(j, axis=1), self.cells.take(k, axis=1)
        corners = _corners(first, second)
        known, probability = self._last.get(rows.start) or (0.0, self._mass[j] * self._mass[k])
        probability = probability + SIGNS @ cdf_change(corners, known, rho)
        if self.panel.n_pairs <= REMEMBERED_PAIRS:
            self._last[rows.start] = rho, probability
        logp = np.log(probability)
        small = np.flatnonzero(probability < SMALL)
        if len(small):
            logp[small] = log_rectangle(first[:, small], second[:, small], np.broadcast_to(rho, j.shape)[small])
        return logp, *_derivatives(corners, rho, logp)

    def _series(self, rho: float, terms: int, clusters: slice) -> Array:
        """The sums of `_terms` for large clusters with one correlation, by Mehler's series as matrix products."""
        block = self.panel.block(clusters)
        totals = np.zeros(3)
        for left, right, (probability, slope, bend) in self._series_tiles(rho, terms, block.rows):
            position = np.arange(block.rows.shape[1])
            wanted = (position[left, None] < position[right]) & block.real[:, None, right]
            small = wanted & (probability < SMALL)
            if small.any():
                cluster, j, k = np.nonzero(small)
                first = self.cells[:, block.rows[cluster, j + left.start]]
                second = self.cells[:, block.rows[cluster, k + right.start]]
                logp = log_rectangle(first, second, rho)
                totals += [values.sum() for values in (logp, *_derivatives(_corners(first, second), rho, logp))]
                wanted &= ~small
            probability = probability[wanted]
            slope = slope[wanted] / probability
            totals += np.log(probability).sum(), slope.sum(), (bend[wanted] / probability).sum() - slope @ slope
        return totals

    def _series_tiles(self, rho: float, terms: int, rows: Array) -> Iterator[tuple[slice, slice, list[Array]]]:
        """Rectangles and their two derivatives for rows `left` against rows `right`, each (m, left, right)."""
        hermite, factors = hermite_terms(self.cells[:, rows], terms)
        features = np.empty((terms + 1, *rows.shape))
        features[0] = self._mass[rows]
        np.subtract(hermite[:, 1], hermite[:, 0], out=features[1:])
        features = np.ascontiguousarray(features.transpose(1, 0, 2))  # (m, terms + 1, d)
        m, factors = np.arange(terms + 1.0), np.append(1.0, factors)
        powers = [rho**m, m * rho ** np.maximum(m - 1, 0), m * (m - 1) * rho ** np.maximum(m - 2, 0)]
        d = rows.shape[1]
        for left in slices(d - 1, max(32, min(d // 4, 2**16 // d))):
            right = slice(left.start + 1, d)
            scaled = (features[:, :, left] * (factors * power)[:, None] for power in powers)
            yield left, right, [transpose(part) @ features[:, :, right] for part in scaled]
