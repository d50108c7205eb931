"""The pairwise log-likelihood L2 and its derivatives: the sum, over pairs in a group, of a log normal rectangle.

L2 is its value under independence, which is a sum over rows, plus the log of each pair's ratio to independence. So
pairs too far apart to be correlated need no visit. A pair has the weight of its later row.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain

import numpy as np

from ..arrays import Array
from ..panel import Panel
from ..workers import Workers
from .band import Band, pairs_as_groups, total_pair_weights
from .rectangles import Cells, Known, Rectangles
from .series import AR1Tiles, ExchangeableTiles, ar1_plan, exchangeable_terms
from .structures import AR1Dependence, Dependence, ExchangeableDependence, Latent, Separable

CHUNK = 2**13  # pairs
CACHED_PAIRS = 2**18  # up to so many keep their corners from one evaluation to the next
REMEMBERED_PAIRS = 2**22  # and up to so many their last probabilities
SAMPLE = 2**15  # pairs, from which a large panel gets its start
SHORT = 16  # rows in a group, up to which tiles do not pay under AR(1)
STAGE = "Latent correlation"

Tiles = ExchangeableTiles | AR1Tiles
Derivatives = tuple[float, Array, Array]  # a value, with its gradient and Hessian in theta


class Integrals:
    """Evaluates the pairs that some chunks of a band's rows open, each pair by an integral of its own."""

    def __init__(self, cells: Cells, band: Band, chunks: list[slice] | None = None) -> None:
        self.cells, self.band = cells, band
        self.chunks = band.chunks(CHUNK) if chunks is None else chunks
        self._cached: dict[int, Rectangles] = {}
        self.known: dict[int, Known] = {}

    def rectangles(self, rows: slice) -> Rectangles:
        batch = self._cached.get(rows.start) or Rectangles(self.cells, self.band.panel, *self.band.pairs(rows))
        if len(self.chunks) * CHUNK <= CACHED_PAIRS:
            self._cached[rows.start] = batch
        return batch

    def terms(self, latent: Latent, rows: slice) -> Derivatives:
        batch = self.rectangles(rows)
        rho = latent.correlation(batch.pairs) if latent.shared_rho is None else latent.shared_rho
        if np.isnan(rho).any():
            return -np.inf, np.array(np.nan), np.array(np.nan)
        (logs, first, second), known = batch.at(rho, known=self.known.get(rows.start))
        if len(self.chunks) * CHUNK <= REMEMBERED_PAIRS:
            self.known[rows.start] = known
        first, second = batch.weight * first, batch.weight * second
        return float(batch.weight @ logs), *latent.dependence.chain(latent.theta, batch.pairs, first, second)


class PairwiseLikelihood:
    """L2 for fixed margins: `edges` (2, n) are the observed intervals of the normal scale, `logp` their log masses."""

    def __init__(self, edges: Array, logp: Array, panel: Panel, workers: Workers) -> None:
        self.cells, self.logp, self.panel, self.workers = Cells(edges, logp), logp, panel, workers
        self.all_pairs = Integrals(self.cells, Band.whole(panel))
        self.independent = float(total_pair_weights(panel) @ logp)
        self._ar1: tuple[float, Integrals, list[AR1Tiles]] | None = None

    def evaluate(self, latent: Latent) -> Derivatives:
        """Return L2 with its gradient and Hessian in theta."""
        if not latent.dependence.size:
            return self.independent, np.zeros(0), np.zeros(0)
        integrals, tiles = self._plan(latent)
        logs, first, second = self._add_tiles(self.cells, latent, tiles, 2).sum(axis=1)
        if not integrals.chunks:
            return self.independent + logs, np.array([first]), np.array([second])
        value, gradient, hessian = self.workers.sum(partial(integrals.terms, latent), integrals.chunks, STAGE)
        return self.independent + value + logs, gradient + first, hessian + second

    def sample(self, dependence: Dependence) -> "PairwiseLikelihood | None":
        """Return the likelihood of a sample of the pairs, for a cheap start; None if there are too few to pay."""
        if self.panel.n_pairs < 8 * SAMPLE or dependence.size > 1 or isinstance(dependence, ExchangeableDependence):
            return None
        band = self.all_pairs.band.thinned(1) if isinstance(dependence, AR1Dependence) else self.all_pairs.band
        panel, rows = pairs_as_groups(self.panel, *band.sample(SAMPLE))
        return PairwiseLikelihood(self.cells.edges[:, rows], self.logp[rows], panel, self.workers)

    def by_group(self, latent: Latent, moved: Cells | None = None) -> tuple[Array, Array, Array]:
        """Return each group's weighted sum of its pairs' log ratios, (m,), and its gradient in theta, (m, r).

        The third value, (m,), is what that sum gains with the cells `moved`, which lie close to these.
        """
        m, r = self.panel.n_groups, latent.dependence.size
        if not r:
            return np.zeros(m), np.zeros((m, 0)), np.zeros(m)
        integrals, tiles = self._plan(latent)
        logs, tile_scores = self._add_tiles(self.cells, latent, tiles, 1)
        scores = tile_scores.repeat(r)  # only structures with one parameter have tiles
        gains = np.zeros(m) if moved is None else self._add_tiles(moved, latent, tiles, 0)[0] - logs
        outwards = None if moved is None else (moved.edges - self.cells.edges) * [[-1], [1]]
        for rows in integrals.chunks:
            batch = integrals.rectangles(rows)
            rho = latent.correlation(batch.pairs) if latent.shared_rho is None else latent.shared_rho
            (value, slope), _ = batch.at(rho, 1, integrals.known.get(rows.start))
            group, jacobian = self.panel.group[batch.first], latent.jacobian(batch.pairs)
            pair = np.repeat(np.arange(len(group)), np.diff(jacobian.indptr))
            np.add.at(logs, group, batch.weight * value)
            np.add.at(scores, group[pair] * r + jacobian.indices, (batch.weight * slope)[pair] * jacobian.data)
            if outwards is not None:
                np.add.at(gains, group, batch.weight * batch.change(rho, value, outwards))
        return logs, scores.reshape(m, r), gains

    def _plan(self, latent: Latent) -> tuple[Integrals, Sequence[Tiles]]:
        """Share out the pairs between integrals and tiles."""
        dependence = latent.dependence
        if latent.shared_rho is not None and (terms := exchangeable_terms(self.panel, latent.shared_rho)):
            tiles = [ExchangeableTiles(run, terms) for run in self.panel.runs(2**19, terms, 2, smallest=2)]
            return Integrals(self.cells, self.all_pairs.band, []), tiles
        if not isinstance(dependence, AR1Dependence) or self.panel.sizes[-1] <= SHORT:
            return self.all_pairs, []
        rate = -dependence.log_step(latent.theta)[0]
        if self._ar1 is None or not 1 <= rate / self._ar1[0] <= 2:  # a plan with some slack serves many steps
            band, ar1_tiles = ar1_plan(self.cells, self.panel, dependence, 0.8 * rate)
            self._ar1 = 0.8 * rate, Integrals(self.cells, band), ar1_tiles
        return self._ar1[1:]

    def _add_tiles(self, cells: Cells, latent: Latent, tiles: Sequence[Tiles], order: int) -> Array:
        """Return what the tiles add to each group's log ratios, and its derivatives in theta: (1 + order, m)."""
        totals = np.zeros((1 + order, self.panel.n_groups))

        def part(piece: Tiles) -> list[tuple[Array, Array]]:
            return list(self._tile_sums(cells, latent, piece, order))

        for group, values in chain.from_iterable(self.workers.map(part, tiles, STAGE) if tiles else []):
            for total, added in zip(totals, values, strict=False):
                np.add.at(total, group, added)
        return totals

    def _tile_sums(self, cells: Cells, latent: Latent, tiles: Tiles, order: int) -> Iterator[tuple[Array, Array]]:
        """Yield groups, and what they add to the value and to at least `order` of its derivatives."""
        assert isinstance(latent.dependence, Separable)
        for sums in tiles.sums(cells, self.panel, latent, order):
            yield sums.group, sums.values
            if len(sums.left_out[0]):
                batch = Rectangles(cells, self.panel, *sums.left_out)
                (logs, first, second), _ = batch.at(latent.correlation(batch.pairs))
                _, slope, bend = latent.dependence.slopes(latent.theta, batch.pairs)
                values = np.array([logs, first * slope, second * slope**2 + first * bend])
                yield self.panel.group[batch.first], batch.weight * values
