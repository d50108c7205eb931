"""Counts with log(mu) = x'beta + offset, where x holds the constant.

    Poisson   variance mu            NB1   mu (1 + alpha)            NB2   mu + alpha mu^2

A row's predictors are log(mu) and, for a negative binomial, alpha. Its basis is the standardised count and the
standardised score in the size: one or two functions, however large the counts. They step at every count, and the
routes need only sums over those steps of smooth terms, which `_cuts` shortens.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from ..arrays import Array
from ..scaling import Scaling
from .base import ALIASED, Margin, Observed, Rows
from .basis import FAR, NEGLIGIBLE, Basis, Categories
from .count_distributions import Counts, NegativeBinomial, Poisson

DEPTH = 26.0  # a row's window leaves out less than exp(-DEPTH) on either side
UNIT_STEPS = 8  # cuts at 0, 1, ... before the steps may grow
FEWEST_CUTS, USUAL_CUTS, MOST_CUTS = 6, 48, 200  # of a basis
CATEGORY_CUTS, CATEGORY_DEPTH = 24, 9.0  # the same for the criteria's categories
LOG_MEAN_LIMIT = 100.0  # beyond it log P(Y = y) is linear in log(mu), to rounding error, or else far too low to matter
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
        """A negative binomial's size is mu to this power, over alpha."""
        return int(self.family == "nb1")

    def defect(self) -> str | None:
        if not self.y.any():
            return "every count is zero"
        return ALIASED if Scaling.of(self.x[:, 1:]).aliased() else None

    def log_mean(self, params: Array, rows: Rows = slice(None)) -> Array:
        return np.asarray(self.x[rows] @ params[: self.x.shape[1]] + self.offset[rows])

    def distribution(self, params: Array, rows: Rows = slice(None)) -> Counts:
        """The nearest proper distribution: see `observed` for an alpha that is not positive."""
        mean = np.exp(np.clip(self.log_mean(params, rows), -LOG_MEAN_LIMIT, LOG_MEAN_LIMIT))
        if not self.n_others:
            return Poisson(mean)
        alpha = params[-1] if params[-1] > 0 else LEAST_EXCESS / (1.0 if self._size_power else 1 + self.y.mean())
        return NegativeBinomial(mean, mean**self._size_power / alpha)

    def start(self) -> Array:
        """Slopes that cancel what they can of the offset, the mean count, and alpha from the moments."""
        params = np.zeros(self.n_params)
        if np.ptp(self.offset):
            params[: self.x.shape[1]] = -np.linalg.lstsq(self.x, self.offset, rcond=None)[0]
        params[0] += np.log(self.y.sum(dtype=float)) - special.logsumexp(self.log_mean(params))
        if self.n_others:
            mean = np.exp(self.log_mean(params))
            excess = max(((self.y - mean) ** 2).sum() / mean.sum() - 1, 0.1)
            params[-1] = excess if self._size_power else excess * mean.sum() / (mean @ mean)
        return params

    def observed(self, params: Array, rows: Rows = slice(None)) -> Observed:
        """The likelihood goes on smoothly past alpha = 0, so that data without overdispersion give a root there."""
        y, counts = self.y[rows].astype(float), self.distribution(params, rows)
        if not isinstance(counts, NegativeBinomial):
            found = Observed(counts.log_pmf(y), (y - counts.mean)[None], -counts.mean[None, None])
        elif params[-1] > 0:
            found = self._overdispersed(counts, y, params[-1])
        else:
            found = self._continued(counts.mean, y, params[-1])
        log_mean = self.log_mean(params, rows)
        beyond = log_mean - np.clip(log_mean, -LOG_MEAN_LIMIT, LOG_MEAN_LIMIT)
        if not beyond.any():
            return found
        return Observed(found.logp + beyond * found.score[0], found.score + beyond * found.hessian[0], found.hessian)

    def _overdispersed(self, counts: NegativeBinomial, y: Array, alpha: float) -> Observed:
        power, by_size = self._size_power, counts.size_score(y)
        mean_mean, mean_size, bend = counts.curvatures(y)
        size_size = bend + by_size  # in log(size)
        cross = -(mean_size + power * size_size) / alpha
        hessian = [[mean_mean + power * (2 * mean_size + size_size), cross], [cross, (size_size + by_size) / alpha**2]]
        score = [counts.mean_score(y) + power * by_size, -by_size / alpha]
        return Observed(counts.log_pmf(y), np.array(score), np.array(hessian))

    def _continued(self, mean: Array, y: Array, alpha: float) -> Observed:
        """The Poisson log probability plus t h - t^2 / 4: the score h in the excess t, and its variance, at t = 0."""
        power = 1 - self._size_power  # t = alpha mu^power
        rate = mean**power
        t, h = alpha * rate, ((y - mean) ** 2 - y) / (2 * mean)
        h_slope, by_t = mean - y - h, h - t / 2  # the first is in log(mu)
        cross = rate * (h_slope + power * (h - t))
        mean_mean = -mean + t * (mean - h_slope) + power * t * (2 * h_slope + h - t)
        score = [y - mean + t * (h_slope + power * by_t), rate * by_t]
        hessian = [[mean_mean, cross], [cross, -rate * rate / 2]]
        return Observed(Poisson(mean).log_pmf(y) + t * (h - t / 4), np.array(score), np.array(hessian))

    def gradients(self, rows: Rows) -> Array:
        e = self.n_scores
        return np.broadcast_to(np.eye(e)[:, None], (e, len(self.y[rows]), e))

    def clearances(self, params: Array, rows: Rows) -> Array:
        """Only the mean of a zero can move for ever, and only downwards."""
        shift = self.x[rows] @ params[: self.x.shape[1]]
        alpha = [np.full_like(shift, sign * params[-1]) for sign in (1, -1)] if self.n_others else []
        return np.array([-shift, shift * (self.y[rows] > 0), *alpha])

    def latent_cells(self, params: Array) -> tuple[Array, Array]:
        y, counts = self.y.astype(float), self.distribution(params)
        cells = counts.normal_score(np.stack([np.maximum(y - 1, 0), y]))
        cells[0, y == 0] = -np.inf
        return np.clip(cells, -FAR, FAR), counts.log_pmf(y)

    def resolved(self, params: Array, correlation: float) -> Self:
        """Steps longer than sqrt(1 - rho) on the normal scale would begin to show in O."""
        enough = np.clip(16 / np.sqrt(1 - min(correlation, 0.999)), USUAL_CUTS, MOST_CUTS)
        widest = self.log_mean(params).argmax(0, keepdims=True)
        low, high = self.distribution(params, widest).window(DEPTH)
        return replace(self, n_cuts=int(np.clip(high[0] - low[0] + 1, FEWEST_CUTS, enough)))

    def narrow_basis(self, params: Array, rows: Rows, real: Array | None = None) -> Steps:
        counts = self.distribution(params, rows)
        shape, live = counts.mean.shape, counts.divergence(np.zeros(1)) > NEGLIGIBLE
        if real is not None:
            live &= real
        # Rows often share a mean, and then their basis.
        first, copies = np.unique(counts.mean.ravel(), return_index=True, return_inverse=True)[1:]
        basis = self._steps(counts.at(np.unravel_index(first, shape)), params).take(copies.reshape(shape))
        used = {
            name: np.where(live[..., None, None], getattr(basis, name), 0.0) for name in ("slopes", "jumps", "duals")
        }
        return replace(basis, **used)

    def _steps(self, counts: Counts, params: Array) -> Steps:
        """For a flat run of distributions."""
        k, weights = _cuts(*counts.window(DEPTH), self.n_cuts)
        counts = counts.at((slice(None), None))
        z = np.clip(counts.normal_score(k), -FAR, FAR)
        cuts = z, special.ndtr(z), special.ndtr(-z)
        root = np.sqrt(counts.mean / (1 + counts.excess))[..., None]  # (n, 1, 1) of the information in log(mu)
        linear = weights / np.sqrt(counts.variance)
        if not isinstance(counts, NegativeBinomial):
            return Steps(*cuts, root, linear[:, None], 1 / root)

        mean, size, power = counts.mean, counts.size, self._size_power
        spread = np.sqrt((weights * np.exp(counts.log_pmf(k)) * counts.size_score(k) ** 2).sum(axis=1, keepdims=True))
        inverse = np.where(spread > 0, 1 / spread, 0.0)
        curved = weights * (mean - k) / (size + k) * size / (size + mean) * inverse
        alpha, zero, root = mean**power / size, np.zeros_like(mean), root[..., 0]
        slopes = np.hstack([root, zero, power * spread, -spread / alpha]).reshape(-1, 2, 2)
        duals = np.hstack([1 / root, zero, power * alpha / root, -alpha * inverse]).reshape(-1, 2, 2)
        return Steps(*cuts, slopes, np.stack([linear, curved], axis=1), duals)

    def duals(self, params: Array, basis: Basis, rows: Rows) -> Array:
        assert isinstance(basis, Steps)
        return basis.duals

    def narrow_categories(self, params: Array, rows: Rows) -> Categories:
        """Each count on its own as far as the cuts reach, and otherwise runs of counts."""
        counts = self.distribution(params, rows)
        k = _category_cuts(counts, self.n_cuts)
        counts = counts.at((..., None))
        z = counts.normal_score(k)
        by_mean = -np.exp(counts.log_pmf(k)) * (counts.mean + k * counts.excess) / (1 + counts.excess)
        slopes = by_mean[..., None]
        if isinstance(counts, NegativeBinomial):  # no closed form: a forward difference in the excess
            step = 1e-5 * (1 + counts.excess)
            moved = replace(counts, size=counts.mean / (counts.excess + step)).normal_score(k)
            side = np.where(z > 0, -1.0, 1.0)
            by_size = -counts.excess * side * (special.ndtr(side * moved) - special.ndtr(side * z)) / step
            alpha = counts.mean**self._size_power / counts.size
            slopes = np.stack([by_mean + self._size_power * by_size, -by_size / alpha], axis=-1)
        return Categories.of(z, special.ndtr(z), special.ndtr(-z), slopes)


def _cuts(low: Array, high: Array, count: int) -> tuple[Array, Array]:
    """Points k and weights, each (n, count), whose sum of a smooth f(k) is its sum over the counts of each window.

    A window with no more counts than points is summed in full. A wider one takes the trapezoid rule along a curve k(s)
    whose steps grow in proportion to k. If it starts at zero, where f does not vanish, the curve leaves the first
    counts as they are and joins them with no bend, so that the Euler-Maclaurin terms of the two sums cancel.
    """
    s = np.arange(count, dtype=float)
    k, weights = low[:, None] + s, np.ones((len(low), count))
    wide = high - low >= count

    rows = wide & (low > 0)
    shifted = low[rows, None] + UNIT_STEPS
    rate = np.log1p((high - low)[rows, None] / shifted) / (count - 1)
    k[rows] = low[rows, None] + shifted * np.expm1(rate * s)
    weights[rows] = rate * (k[rows] + UNIT_STEPS)

    rows, joint = wide & (low == 0), UNIT_STEPS - 0.5
    if rows.any() and count > UNIT_STEPS:
        stretch = (high[rows, None] - joint) / (s[-1] - joint)
        bend = np.sqrt(6 * (stretch - 1))
        for _ in range(8):  # sinh(bend) / bend = stretch, from above
            bend = np.arcsinh(stretch * bend)
        rate, later = bend / (s[-1] - joint), s[UNIT_STEPS:] - joint
        k[rows, UNIT_STEPS:] = joint + np.sinh(rate * later) / rate
        weights[rows, UNIT_STEPS:] = np.cosh(rate * later)
    return k, weights


def _category_cuts(counts: Counts, count: int) -> Array:
    """(..., count) rising whole counts, about evenly spaced on the normal scale."""
    low, high = (end[..., None] for end in counts.window(CATEGORY_DEPTH))
    # The normal scale is close to a power of the count: its square root for the Poisson, and lower for a long tail.
    power = np.where(counts.excess > 1, np.clip(counts.mean / counts.excess, 0.15, 1 / 3), 0.5)[..., None]
    even = (low**power + (high**power - low**power) * np.arange(count) / count) ** (1 / power)
    s = np.arange(count)
    return np.asarray(np.maximum.accumulate(np.round(even) - s, axis=-1) + s)
