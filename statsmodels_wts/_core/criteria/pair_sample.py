"""A few pairs of rows that stand for all of them in A21 and A22, whose terms change smoothly from pair to pair."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..pairwise.band import Band, row_weights
from ..pairwise.structures import AR1Dependence, ExchangeableDependence
from ..panel import Panel
from .tables import FittedCopula

WHOLE_CELLS, SAMPLE_CELLS = 2**15, 2**13  # in the tables of a panel that is not sampled, at most; and of a sample
FEWEST_PAIRS, PAIRS_PER_PARAMETER = 32, 16  # in a sample, and for each parameter of the structure
MOST_GROWTH = 64  # of FEWEST_PAIRS, under a strong correlation
CHUNK = 2**16  # pairs; more are first sampled a chunk at a time
RIDGE = 0.3  # in pairs; it keeps features that the sample can hardly tell apart from tilting it far


def with_fewer_pairs(copula: FittedCopula, direction: Array) -> FittedCopula:
    """Return a model with nearly the same sums over pairs, at a cost that does not grow with the data.

    Its groups are single pairs of this one, weighted for those left out. A small panel is returned whole.
    The sum in A21 is the most accurate along `direction`, (P,).
    """
    margin, panel, dependence = copula.margin, copula.panel, copula.latent.dependence
    cells = (margin.n_cuts + 1) ** 2
    if not dependence.size or panel.n_pairs <= WHOLE_CELLS // cells:
        return copula
    fewest = _fewest_pairs(copula)
    count = max(SAMPLE_CELLS // cells, fewest, PAIRS_PER_PARAMETER * dependence.size, margin.n_params)
    if panel.n_pairs <= 2 * count:
        return copula
    sampler = _Sampler.of(copula, direction)
    band = sampler.band(16 * fewest)
    chunks = band.chunks(max(CHUNK, 64 * count))
    parts = (band.pairs(chunk) for chunk in chunks)
    if len(chunks) > 1:
        parts = (sampler.choose(*part, 4 * count) for part in parts)
    first, second, weight = map(np.concatenate, zip(*parts, strict=True))
    first, second, weight = sampler.choose(first, second, weight, count)
    rows = np.column_stack([first, second]).ravel()
    pairs = Panel(np.arange(0, len(rows) + 1, 2), panel.visit[rows], panel.times, weight.repeat(2))
    return replace(copula, margin=margin.take(rows), panel=pairs) if len(rows) else copula


def _fewest_pairs(copula: FittedCopula) -> int:
    """Return the least size of a sample.

    The terms of pairs differ more as the correlation nears one, and those of A21 matter more with few clusters.
    """
    panel, rows = copula.panel, copula.panel.neighbours()
    squared = copula.latent.correlation(panel.pairs(rows, rows + 1)) ** 2
    growth = np.mean(squared / (1 - squared)) * (1 + 15 / panel.n_clusters)
    return int(FEWEST_PAIRS * np.clip(growth, 1, MOST_GROWTH))


def _squeezed(values: Array, weights: Array) -> Array:
    """Return the values centred, and mapped into (-1, 1) by a curve that is nearly straight for all but outliers."""
    centred = values - weights @ values / weights.sum()
    deviation = np.sqrt(weights @ (centred * centred) / weights.sum())
    return np.asarray(np.tanh(centred / (3 * deviation + 1e-6)))


@dataclass(frozen=True)
class _Sampler:
    copula: FittedCopula
    spread: Array  # (n,) roughly that of the ranks of a row's outcome: small where one end of the scale is near certain
    place: Array  # (n,) how high its outcome tends to be, within (-1, 1)
    lean: Array  # (n,) how far a move in the direction takes it, within (-1, 1)

    @classmethod
    def of(cls, copula: FittedCopula, direction: Array) -> "_Sampler":
        margin = copula.margin
        lowest, highest = margin.end_probabilities(copula.params)
        spread = np.sqrt(np.maximum(1 - lowest * lowest * lowest - highest * highest * highest, 1e-12))
        place = margin.x @ copula.params[: margin.x.shape[1]] + margin.offset + highest - lowest
        lean = margin.x @ direction[: margin.x.shape[1]]
        return cls(copula, spread, _squeezed(place, spread), _squeezed(lean, spread))

    def band(self, enough_rows: int) -> Band:
        """Return the pairs to choose from. With one correlation or AR(1), a few partners of each row are enough.

        The more rows there are beside `enough_rows`, and the more alike in weight and spread, the fewer each needs.
        """
        copula, dependence = self.copula, self.copula.latent.dependence
        if not isinstance(dependence, AR1Dependence | ExchangeableDependence):
            return copula.band
        size = row_weights(copula.panel) * self.spread
        unevenness = np.mean(size * size) / np.mean(size) ** 2
        need = enough_rows * unevenness**3 / len(size)
        fineness = 0.25 + 8 * need if isinstance(dependence, AR1Dependence) else need**3  # its partners differ far more
        return copula.band.thinned(min(fineness, 4))

    def choose(self, first: Array, second: Array, weight: Array, count: int) -> tuple[Array, Array, Array]:
        """Return about `count` of these pairs, with weights that make up for the others.

        A pair's chance follows a guess of its information, and each parameter gets an equal share of the pairs. They
        are taken at even steps, in the order of their correlations and places, so that the sample covers both evenly.
        """
        latent, pairs = self.copula.latent, self.copula.panel.pairs(first, second)
        rho, squares = latent.correlation(pairs), latent.jacobian(pairs).power(2)
        squares = squares.toarray() if squares.shape[1] == 1 else squares  # which is quicker
        variance = (1 - rho * rho) ** 2 / (1 + rho * rho)  # of a correlation, from one pair of normals
        guess = weight * self.spread[first] * self.spread[second] / variance
        totals = guess @ squares
        per_total = np.where(totals > 0, 1 / totals, 0.0)
        share = guess * (squares @ per_total)
        chance = np.minimum(share * count / len(totals), 1.0)
        middle, gap = self.place[first] + self.place[second], self.place[first] - self.place[second]
        parameter = (squares > 0) @ np.arange(len(totals))  # sets apart those that are equal, as on a bound
        order = np.argsort(1e6 * rho + 4 * parameter + middle)
        taken = order[np.diff(np.floor(np.cumsum(chance[order]) + 0.5), prepend=0) > 0]

        # Scale the sample so that each parameter has its true total, however many pairs it happened to get.
        squares, factor = squares[taken], 1 / chance[taken]
        found = (guess[taken] * factor) @ squares * per_total
        factor *= (squares @ per_total) / (squares @ (found * per_total))

        # Then tilt it, so that it has the true totals of the features that the guess's error follows.
        lean = (self.lean[first] + self.lean[second]) / 2
        features = np.array([np.ones(len(rho)), middle, middle * middle, gap * gap, variance, lean])
        own, free = features[:, taken], 1 - chance[taken]  # a pair that was certain stands for itself alone
        weighted = own * share[taken] * factor
        ridge = RIDGE * len(totals) / count * np.eye(len(features))
        tilt = np.linalg.solve((weighted * free) @ own.T + ridge, features @ share - weighted.sum(axis=1))
        return first[taken], second[taken], weight[taken] * factor * np.clip(1 + free * (tilt @ own), 0.25, 4)
