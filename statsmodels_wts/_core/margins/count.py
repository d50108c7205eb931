"""Counts with log(mu) = x'beta + offset, where x holds the constant.

    Poisson   variance mu            NB1   mu (1 + alpha)            NB2   mu + alpha mu^2

A row's predictors are log(mu) and, for a negative binomial, alpha. Its basis is the standardised count and the
standardised score in the size: one or two functions, however large the counts. They step at every count, and the
routes need only sums over those steps of smooth terms, which `count_cuts` shortens.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from ..arrays import Array
from .base import Margin, Observed, RowIndex
from .basis import FAR, NEGLIGIBLE, Basis, Categories
from .count_cuts import DEPTH, category_cuts, summation_cuts
from .count_distributions import Counts, NegativeBinomial, Poisson

FEWEST_CUTS, USUAL_CUTS, MOST_CUTS = 6, 48, 200  # in a basis
CATEGORY_CUTS = 24  # for the criteria
LOG_MEAN_LIMIT = 100.0  # beyond it, log P(Y = y) is linear in log(mu) or far too low to matter
LEAST_EXCESS = 1e-8  # of the variance over the mean, in a distribution that is differentiated in alpha


@dataclass(frozen=True)
class Steps(Basis):
    """Functions of a count, given by how far they rise at each cut."""

    jumps: Array  # (..., q, c) times the number of steps that the cut stands for
    duals: Array  # (..., e, q)

    def whiten(self, partial_means: Array) -> Array:
        return -self.jumps @ partial_means


@dataclass(frozen=True)
class CountMargin(Margin):
    x: Array
    offset: Array
    y: Array
    family: str
    n_cuts: int = CATEGORY_CUTS

    @property
    def n_others(self) -> int:
        return int(self.family != "poisson")

    @property
    def n_scores(self) -> int:
        return 1 + self.n_others

    @property
    def _size_power(self) -> int:
        """Return the power such that a negative binomial's size is mu ** power / alpha."""
        return int(self.family == "nb1")

    def on_bound(self, estimates: list[Array]) -> Self | None:
        overdispersed = all(params[-1] > 0 for params in estimates)
        return None if self.family == "poisson" or overdispersed else replace(self, family="poisson")

    def log_mean(self, params: Array, rows: RowIndex = slice(None)) -> Array:
        return np.asarray(self.x[rows] @ params[: self.x.shape[1]] + self.offset[rows])

    def distribution(self, params: Array, rows: RowIndex = slice(None)) -> Counts:
        """Return the rows' distributions. An alpha that is not positive is replaced by a tiny one."""
        mean = np.exp(np.clip(self.log_mean(params, rows), -LOG_MEAN_LIMIT, LOG_MEAN_LIMIT))
        if not self.n_others:
            return Poisson(mean)
        alpha = params[-1] if params[-1] > 0 else LEAST_EXCESS / (1.0 if self._size_power else 1 + self.y.mean())
        return NegativeBinomial(mean, alpha, self._size_power)

    def start(self) -> Array:
        """Start from slopes that cancel what they can of the offset, the mean count, and alpha from the moments."""
        params = np.zeros(self.n_params)
        if np.ptp(self.offset):
            params[: self.x.shape[1]] = -np.linalg.lstsq(self.x, self.offset, rcond=None)[0]
        params[0] += np.log(self.y.sum(dtype=float)) - special.logsumexp(self.log_mean(params))
        if self.n_others:
            mean = np.exp(self.log_mean(params))
            excess = max(((self.y - mean) ** 2).sum() / mean.sum() - 1, 0.1)
            params[-1] = excess if self._size_power else excess * mean.sum() / (mean @ mean)
        return params

    def observed(self, params: Array, rows: RowIndex = slice(None)) -> Observed:
        """Continue the likelihood smoothly past alpha = 0, so that data without overdispersion have a root there."""
        y, counts = self.y[rows].astype(float), self.distribution(params, rows)
        if not isinstance(counts, NegativeBinomial):
            found = Observed(counts.log_pmf(y), (y - counts.mean)[None], -counts.mean[None, None])
        elif params[-1] > 0:
            found = self._overdispersed(counts, y)
        else:
            found = self._continued(counts.mean, y, params[-1])
        log_mean = self.log_mean(params, rows)
        beyond = log_mean - np.clip(log_mean, -LOG_MEAN_LIMIT, LOG_MEAN_LIMIT)
        if not beyond.any():
            return found
        return Observed(found.logp + beyond * found.score[0], found.score + beyond * found.hessian[0], found.hessian)

    def _overdispersed(self, counts: NegativeBinomial, y: Array) -> Observed:
        power, alpha, by_size = counts.power, counts.alpha, counts.size_score(y)
        mean_mean, mean_size, bend = counts.curvatures(y)
        size_size = bend + by_size  # in log(size)
        cross = -(mean_size + power * size_size) / alpha
        hessian = [[mean_mean + power * (2 * mean_size + size_size), cross], [cross, (size_size + by_size) / alpha**2]]
        score = [counts.mean_score(y) + power * by_size, -by_size / alpha]
        return Observed(counts.log_pmf(y), np.array(score), np.array(hessian))

    def _continued(self, mean: Array, y: Array, alpha: float) -> Observed:
        """Return log Poisson + t h - t^2 / 4, for the excess variance t and the score h in it at t = 0."""
        power = 1 - self._size_power  # t = alpha mu^power
        rate = mean**power
        t, h = alpha * rate, ((y - mean) ** 2 - y) / (2 * mean)
        h_slope, by_t = mean - y - h, h - t / 2  # the first is in log(mu)
        cross = rate * (h_slope + power * (h - t))
        mean_mean = -mean + t * (mean - h_slope) + power * t * (2 * h_slope + h - t)
        score = [y - mean + t * (h_slope + power * by_t), rate * by_t]
        hessian = [[mean_mean, cross], [cross, -rate * rate / 2]]
        return Observed(Poisson(mean).log_pmf(y) + t * (h - t / 4), np.array(score), np.array(hessian))

    def gradients(self, params: Array, rows: RowIndex) -> Array:
        e = self.n_scores
        return np.broadcast_to(np.eye(e)[:, None], (e, len(self.y[rows]), e))

    def clearances(self, params: Array, rows: RowIndex) -> Array:
        """Let only the mean of a zero count move without end, and only downwards."""
        shift = self.x[rows] @ params[: self.x.shape[1]]
        alpha = [np.full_like(shift, sign * params[-1]) for sign in (1, -1)] if self.n_others else []
        return np.array([-shift, shift * (self.y[rows] > 0), *alpha])

    def latent_cells(self, params: Array, shift: Array | None = None) -> tuple[Array, Array]:
        y, counts = self.y.astype(float), self.distribution(params)
        if shift is not None:
            counts = replace(counts, mean=counts.mean * np.exp(shift[0]))
        if shift is not None and isinstance(counts, NegativeBinomial):
            counts = replace(counts, alpha=counts.alpha + shift[1])
            if counts.alpha.min() <= 0:  # past the bound: mirror the effect of the opposite shift
                sign = np.where(shift[1] < 0, -1, 1)
                (cells, logp), moved = self.latent_cells(params), self.latent_cells(params, sign * shift)
                return cells + sign * (moved[0] - cells), logp + sign * (moved[1] - logp)
        cells = counts.normal_score(np.stack([np.maximum(y - 1, 0), y]))
        cells[0, y == 0] = -np.inf
        return np.clip(cells, -FAR, FAR), counts.log_pmf(y)

    def resolved(self, params: Array, correlation: float) -> Self:
        """Take enough cuts to lie about sqrt(1 - rho) apart on the normal scale: wider gaps would show in O."""
        enough = np.clip(16 / np.sqrt(1 - min(correlation, 0.999)), USUAL_CUTS, MOST_CUTS)
        widest = self.log_mean(params).argmax(0, keepdims=True)
        low, high = self.distribution(params, widest).window(DEPTH)
        return replace(self, n_cuts=int(np.clip(high[0] - low[0] + 1, FEWEST_CUTS, enough)))

    def narrow_basis(self, params: Array, rows: RowIndex, real: Array | None = None) -> Steps:
        counts = self.distribution(params, rows)
        live = (counts.divergence(np.zeros(1)) > NEGLIGIBLE) & (True if real is None else real)
        flat = self._steps(counts.at(np.ones_like(live)))
        basis = flat.take(np.arange(live.size).reshape(live.shape))
        basis.slopes[~live] = basis.jumps[~live] = basis.duals[~live] = 0.0
        return basis

    def _steps(self, counts: Counts) -> Steps:
        """Return the basis of a one-dimensional array of distributions."""
        found = summation_cuts(counts, self.n_cuts)
        counts, cuts = counts.at((slice(None), None)), (found.z, special.ndtr(found.z), special.ndtr(-found.z))
        spread = np.exp(found.log_spread)[:, None]
        root = counts.mean / np.sqrt(counts.variance)  # of the information in log(mu)
        linear = found.weights / np.sqrt(counts.variance)
        if not isinstance(counts, NegativeBinomial):
            return Steps(*cuts, root[:, None], linear[:, None], 1 / root[:, None])

        mean, size, alpha, zeros = counts.mean, counts.size, counts.alpha, np.zeros_like(root)
        curved = found.weights * (mean - found.k) / (size + found.k) * (size / (size + mean) / spread)
        slopes = np.hstack([root, zeros, self._size_power * spread, -spread / alpha])
        duals = np.hstack([1 / root, zeros, self._size_power * alpha / root, -alpha / spread])
        return Steps(*cuts, slopes.reshape(-1, 2, 2), np.stack([linear, curved], axis=1), duals.reshape(-1, 2, 2))

    def duals(self, params: Array, basis: Basis, rows: RowIndex) -> Array:
        assert isinstance(basis, Steps)
        return basis.duals

    def narrow_categories(self, params: Array, rows: RowIndex) -> Categories:
        """Give each count its own category if there are cuts enough, and otherwise merge neighbouring counts."""
        counts = self.distribution(params, rows)
        k = category_cuts(counts, self.n_cuts)
        counts = counts.at((..., None))
        z = counts.normal_score(k)
        by_mean = -np.exp(counts.log_pmf(k)) * (counts.mean + k * counts.excess) / (1 + counts.excess)
        slopes = by_mean[..., None]
        if isinstance(counts, NegativeBinomial):  # no closed form: a forward difference in the excess
            step = 1e-5 * (1 + counts.excess)
            moved = replace(counts, alpha=counts.alpha * (1 + step / counts.excess)).normal_score(k)
            side = np.where(z > 0, -1.0, 1.0)
            by_size = -counts.excess * side * (special.ndtr(side * moved) - special.ndtr(side * z)) / step
            slopes = np.stack([by_mean + self._size_power * by_size, -by_size / counts.alpha], axis=-1)
        return Categories.of(z, special.ndtr(z), special.ndtr(-z), slopes)
