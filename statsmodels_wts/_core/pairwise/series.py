"""The pairs of large groups by Mehler's series, a tile of rows against rows at a time, as matrix products.

This needs the m-th power of a pair's correlation to split into a factor for each row. It does if all pairs share one
correlation; and under AR(1), where it is the product of the two rows' correlations with any row between them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, slices
from ..normal.bivariate import series_length
from ..panel import Panel
from .band import Band
from .rectangles import SMALL, Cells
from .structures import AR1Dependence, Latent

TOL = 1e-10  # of a pair's ratio
SMALLEST_TILE, LARGEST_TILE = 4, 128
MOST_TERMS = 320  # an AR(1) tile is integrated if its series is longer than this, or than 16 times its side
NO_PAIRS = np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0)


@dataclass(frozen=True)
class Sums:
    """What T tiles add to the likelihood, and the pairs that they left out as too improbable for the series."""

    group: Array  # (T,)
    values: Array  # (1 + order, T) the weighted sum of the log ratios, and its derivatives in theta
    left_out: tuple[Array, Array, Array]  # as from `Band.pairs`


def _sums(cells: Cells, panel: Panel, left: Array, right: Array, weight: Array, logs: list[Array]) -> Sums:
    """Add up tiles of rows (T, a) with rows (T, b), which have these weights.

    `logs` comes as their ratios less one, and the derivatives of those: all zero unless the right row is the later.
    """
    ratio, left_out = logs[0], NO_PAIRS
    ratio += 1
    for derivative in logs[1:]:
        derivative /= ratio
    if len(logs) == 3:
        logs[2] -= logs[1] * logs[1]
    if not ratio.min() * cells.bulk[right].min() * cells.bulk[left].min() > SMALL:
        doubtful = np.flatnonzero(~(ratio * cells.bulk[right][:, None] > (SMALL / cells.bulk[left])[..., None]))
        for values in logs:
            np.put(values, doubtful, float(values is ratio))
        tile, j, k = np.unravel_index(doubtful, ratio.shape)
        real = (left[tile, j] < right[tile, k]) & (weight[tile, k] > 0)
        left_out = left[tile, j][real], right[tile, k][real], weight[tile, k][real]
    np.log(ratio, out=ratio)
    totals = np.array([values @ weight[..., None] for values in logs]).sum(axis=(2, 3))
    return Sums(panel.group[left[:, 0]], totals, left_out)


def _products(left: Array, right: Array, factors: Array) -> list[Array]:
    """For features (terms, T, a) and (terms, T, b), return the sums over terms, (T, a, b), for each row of factors."""
    left, right = np.ascontiguousarray(left), right.transpose(1, 0, 2)
    return [(left * row[:, None, None]).transpose(1, 2, 0) @ right for row in factors]


def exchangeable_terms(panel: Panel, rho: float) -> int:
    """Return the length of the series for one correlation, or zero where integrating is cheaper."""
    terms = int(series_length(rho, TOL)) + 2
    return terms if terms < 1000 and panel.n_pairs > (2 + terms / 16) * panel.n_rows else 0


@dataclass(frozen=True)
class ExchangeableTiles:
    """All the pairs of a run of groups, under one correlation."""

    groups: slice
    terms: int

    def sums(self, cells: Cells, panel: Panel, latent: Latent, order: int) -> Iterator[Sums]:
        rho, block = latent.shared_rho, panel.block(self.groups)
        assert rho is not None
        features, factors = cells.features(block.rows, self.terms)
        m, rate = np.arange(1.0, self.terms + 1), 1 - rho * rho
        slope = m * rho ** (m - 1) * rate
        bend = m * (m - 1) * rho ** np.maximum(m - 2, 0) * rate**2 - 2 * rho * slope
        factors = factors * np.array([rho**m, slope, bend][: order + 1])

        d, weights = block.rows.shape[1], panel.row_weights[block.rows] * block.real
        for left in slices(d - 1, max(20, min(d // 4, 2**16 // d))):
            right = slice(left.start + 1, d)
            series = _products(features[..., left], features[..., right], factors)
            repeated = np.tri(left.stop - left.start, k=-1, dtype=bool)  # a row with itself, or with an earlier one
            for values in series:
                np.copyto(values[..., : len(repeated)], 0.0, where=repeated)
            yield _sums(cells, panel, block.rows[:, left], block.rows[:, right], weights[:, right], series)


@dataclass(frozen=True)
class AR1Tiles:
    """Square tiles under AR(1): `size` rows from `left` on, against as many from `right` on, with rows in between."""

    left: Array  # (T,)
    right: Array  # (T,)
    size: int

    def sums(self, cells: Cells, panel: Panel, latent: Latent, order: int) -> Iterator[Sums]:
        ar1, steps = latent.dependence, np.arange(self.size)
        assert isinstance(ar1, AR1Dependence)
        last = panel.starts[panel.group[self.left] + 1, None] - 1
        left, right = self.left[:, None] + steps, self.right[:, None] + steps
        real, right = right <= last, np.minimum(right, last)
        between = left[:, -1:] + 1
        before, after = panel.pairs(left, between), panel.pairs(between, right)
        halves = [latent.correlation(before), latent.correlation(after)]
        terms = int(series_length(np.abs(halves[0][:, -1] * halves[1][:, 0]).max(), TOL)) + 1

        features, factors = cells.features(np.stack([left, right]), terms)
        power = step = np.stack(halves)
        for term in features:
            term *= power
            power = power * step
        m = np.arange(1.0, terms + 1)
        _, slope, bend = ar1.log_step(latent.theta)
        factors = factors * np.array([m**0, m * slope, (m * slope) ** 2][: order + 1])
        series = _products(features[:, 0], features[:, 1], factors)

        # The log of a pair's correlation is that of a step times their distance, which the derivatives still lack.
        if order:
            distance = ar1.distance(before)[..., None] + ar1.distance(after)[:, None].astype(float)
            series[1] *= distance
        if order == 2:
            series[2] *= distance * distance
            series[2] += bend / slope * series[1]
        weight = real if panel.weights is None else real * panel.weights[right]
        yield _sums(cells, panel, left, right, weight.astype(float), series)


def ar1_plan(cells: Cells, panel: Panel, ar1: AR1Dependence, rate: float) -> tuple[Band, list[AR1Tiles]]:
    """Share out the pairs, for correlations of at most exp(-rate * distance): those to integrate, and tiles.

    A group starts as one tile. A tile is dropped if its pairs are as good as independent, summed if its series is
    short, and otherwise cut in four. What is left of the smallest is integrated.
    """
    horizon = np.log((1 + cells.depth.max()) ** 2 / TOL)  # a pair's log ratio is near rho times its normal scores
    size = 2 ** int(np.ceil(np.log2(max(panel.sizes[-1], SMALLEST_TILE))))
    left = right = panel.starts[:-1]
    tiles = []
    while True:
        apart = right > left + size
        decay = np.zeros(len(left))  # minus the log of the largest correlation in each tile
        decay[apart] = rate * ar1.distance(panel.pairs(left[apart] + size - 1, right[apart]))
        short = (decay * min(16 * size, MOST_TERMS) > -np.log(TOL)) & (size <= LARGEST_TILE)
        summed = np.flatnonzero(short & (decay <= horizon))
        summed = summed[np.argsort(decay[summed], kind="stable")]  # a batch takes the terms that its first tile needs
        while len(summed):
            count = max(1, int(2**17 / size / (size - 2 * np.log(TOL) / decay[summed[0]])))
            tiles.append(AR1Tiles(left[summed[:count]], right[summed[:count]], size))
            summed = summed[count:]
        remains = ~short & (decay <= horizon)
        left, right = left[remains], right[remains]
        stop = panel.starts[panel.group[left] + 1]
        if size == SMALLEST_TILE:
            break
        size //= 2
        left, right = left + size * np.array([[0], [0], [1], [1]]), right + size * np.array([[0], [1], [0], [1]])
        real = (left <= right) & (right < stop)
        left, right = left[real], right[real]

    band_end = np.zeros(panel.n_rows, dtype=int)
    np.maximum.at(band_end, left, np.minimum(right + size, stop))
    rows = np.arange(panel.n_rows)
    return Band(panel, band_end[rows - (rows - panel.starts[panel.group]) % size] - rows - 1), tiles
