"""The Poisson and negative binomial distributions, accurate for huge counts, far tails and next to no overdispersion.

Both are written around the divergence of a count k from the mean (half its deviance) and the remainder of Stirling's
formula, which leaves no large terms to cancel (Loader 2000). Between whole counts the formulas interpolate smoothly.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from ..arrays import Array
from .links import LOG_ROOT_TWO_PI

STIRLING = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360])  # of x^-1, x^-3, ...
LARGE = 1e4  # with both shape parameters above this, the saddlepoint approximation is within 1e-7 of a normal score
UNDERFLOW = 1e-280


def log1p_less(x: Array, one_plus: Array) -> Array:
    """Return log(1 + x) - x, given also 1 + x, which x cannot supply when it is close to -1."""
    ratio = x / (2 + x)
    square = ratio * ratio
    series = 2 * square * (1 / 3 + square * (1 / 5 + square * (1 / 7 + square * (1 / 9 + square / 11))))
    return np.where(np.abs(x) < 0.1, ratio * (series - x), np.log(one_plus) - x)


def stirling_remainder(x: Array, order: int = 0) -> Array:
    """Return log gamma(x) - (x - 1/2) log x + x - log(2 pi) / 2, or x ** order times its derivative of order 1 or 2."""
    powers = np.arange(1, 2 * len(STIRLING), 2)
    factors = [1, -powers, powers * (powers + 1)][order]
    result = np.asarray(np.polyval((STIRLING * factors)[::-1], 1 / (x * x)) / x)
    small = x < 12
    x = x[small]
    if order == 0:
        result[small] = special.gammaln(x) - (x - 0.5) * np.log(x) + x - LOG_ROOT_TWO_PI
    elif order == 1:
        result[small] = x * (special.digamma(x) - np.log(x)) + 0.5
    else:
        result[small] = x * x * special.zeta(2, x + 1) - x + 0.5
    return result


@dataclass(frozen=True)
class Counts(ABC):
    """Distributions with a mean each. The fields broadcast against the counts k that the methods take."""

    mean: Array

    @property
    @abstractmethod
    def excess(self) -> Array:
        """Return the variance over the mean, less one."""

    @abstractmethod
    def divergence(self, k: Array) -> Array:
        """Return half the deviance, D. The tail beyond k is at most exp(-D)."""

    @abstractmethod
    def _log_peak(self, k: Array) -> Array:
        """Return log P(Y = k) if the mean were k > 0."""

    @abstractmethod
    def _tail(self, k: Array, upper: bool) -> Array:
        """Return P(Y > k) or P(Y <= k), for fields and counts of one shape."""

    def at(self, index: Any, shape: tuple[int, ...] | None = None) -> Self:
        """Return some of the distributions, after broadcasting them to a shape."""
        arrays = {name: field for name, field in vars(self).items() if np.ndim(field)}
        return replace(
            self, **{name: np.broadcast_to(a, shape or self.mean.shape)[index] for name, a in arrays.items()}
        )

    @property
    def variance(self) -> Array:
        return self.mean * (1 + self.excess)

    def log_pmf(self, k: Array) -> Array:
        return np.where(k > 0, self._log_peak(k), 0.0) - self.divergence(k)

    def normal_score(self, k: Array) -> Array:
        """Return the z with Phi(z) = P(Y <= k), for k >= 0."""
        upper = k + 1 > self.mean
        exact = (1 / (k + 1) + self.excess / self.mean) * LARGE > 1
        tail = np.zeros(exact.shape)
        k = np.broadcast_to(k, exact.shape)
        for side, chosen in (True, exact & upper), (False, exact & ~upper):
            tail[chosen] = self.at(chosen, k.shape)._tail(k[chosen], side)
        z = np.where(upper, -1, 1) * special.ndtri(tail)
        rest = tail < UNDERFLOW
        z[rest] = self.at(rest, k.shape)._saddlepoint(k[rest] + 1)
        return np.asarray(z)

    def _saddlepoint(self, shape: Array) -> Array:
        """Return Barndorff-Nielsen's r* for the gamma or beta variable whose tail is P(Y < shape)."""
        inverse_size = self.excess / self.mean
        spread = np.sqrt(1 / shape + inverse_size)
        root = np.sign(shape - self.mean) * np.sqrt(2 * self.divergence(shape))
        wald = (shape - self.mean) / (1 + self.excess) * spread
        at_the_mean = (inverse_size - 1 / shape) / (3 * spread)
        z = root + np.where(np.abs(root) > 1e-6, np.log(wald / root) / root, at_the_mean)
        # Far out the tail is a geometric series from P(Y = shape), which holds for a small shape or size too.
        log_tail = self.log_pmf(shape) + np.log(shape * (1 + self.excess) / np.abs(shape - self.mean))
        return np.where(np.abs(root) > 34, -np.sign(root) * special.ndtri_exp(log_tail), z)

    def window(self, depth: float) -> tuple[Array, Array]:
        """Return whole counts between which lies all but exp(-depth) of the mass on either side."""
        reach = np.sqrt(2 * depth * self.variance)
        high = self._towards(self.mean + reach + depth * (1 + 2 * self.excess), depth, 4)
        low = np.zeros(high.shape)
        away = (self.mean > 1) & (self.divergence(np.ones(high.shape)) > depth)
        if away.any():
            low[away] = self.at(away)._towards(np.maximum(self.mean - reach, 1)[away], depth, 12)
        return np.floor(low), np.ceil(high)

    def _towards(self, k: Array, depth: float, steps: int) -> Array:
        """Take Newton's steps towards a divergence of `depth`. It is convex, so from outside they never overshoot."""
        for _ in range(steps):
            slope = np.log(k * (1 + self.excess) / (self.mean + k * self.excess))
            far = self.excess > 1e3  # where that ratio is too close to one
            slope = np.where(far, np.log1p((k - self.mean) / (self.mean + k * self.excess)), slope)
            k = k - (self.divergence(k) - depth) / slope
        return k


@dataclass(frozen=True)
class Poisson(Counts):
    @property
    def excess(self) -> Array:
        return np.zeros_like(self.mean)

    def divergence(self, k: Array) -> Array:
        return np.where(k > 0, -k * log1p_less((self.mean - k) / k, self.mean / k), self.mean)

    def _log_peak(self, k: Array) -> Array:
        return np.asarray(-stirling_remainder(k) - 0.5 * np.log(k) - LOG_ROOT_TWO_PI)

    def _tail(self, k: Array, upper: bool) -> Array:
        return np.asarray((special.gammainc if upper else special.gammaincc)(k + 1, self.mean))


@dataclass(frozen=True)
class NegativeBinomial(Counts):
    """The variance is mean + mean ** 2 / size. The scores in log(mean) and in log(size) are uncorrelated."""

    alpha: Any  # one number, or an array like the mean
    power: int  # 1 for NB1, 0 for NB2

    @property
    def size(self) -> Array:
        return np.asarray(self.mean**self.power / self.alpha)

    @property
    def excess(self) -> Array:
        return self.mean / self.size

    def _size_term(self, k: Array) -> Array:
        total = self.size + self.mean
        return self.size * log1p_less((k - self.mean) / total, (k + self.size) / total)

    def divergence(self, k: Array) -> Array:
        scale = k * (self.size + self.mean)
        own = k * log1p_less(self.size * (self.mean - k) / scale, self.mean * (k + self.size) / scale)
        return np.where(k > 0, -own - self._size_term(k), self.size * np.log1p(self.excess))

    def _log_peak(self, k: Array) -> Array:
        remainders = stirling_remainder(k + self.size) - stirling_remainder(self.size) - stirling_remainder(k)
        return np.asarray(remainders - 0.5 * np.log(k + k * k / self.size) - LOG_ROOT_TWO_PI)

    def _tail(self, k: Array, upper: bool) -> Array:
        p, q = self.size / (self.size + self.mean), self.mean / (self.size + self.mean)
        a, b, x, rest = (k + 1, self.size, q, p) if upper else (self.size, k + 1, p, q)
        tail, rounded = special.betainc(a, b, x), rest < 1e-6
        tail[rounded] = special.betaincc(b[rounded], a[rounded], rest[rounded])
        return np.asarray(tail)

    def mean_score(self, k: Array) -> Array:
        """Return the derivative of `log_pmf` in log(mean)."""
        return (k - self.mean) / (1 + self.excess)

    def size_score(self, k: Array) -> Array:
        """Return the derivative of `log_pmf` in log(size)."""
        share = self.size / (k + self.size)
        remainders = share * stirling_remainder(k + self.size, 1) - stirling_remainder(self.size, 1)
        return np.asarray(self._size_term(k) + 0.5 * k / (k + self.size) + remainders)

    def curvatures(self, k: Array) -> tuple[Array, Array, Array]:
        """Return the derivatives of `mean_score` in log(mean) and log(size), and size ** 2 times log_pmf'' in size."""
        total, share, score = self.size + self.mean, self.size / (k + self.size), self.mean_score(k)
        remainders = share**2 * stirling_remainder(k + self.size, 2) - stirling_remainder(self.size, 2)
        by_size = remainders + (score**2 - 0.5 * k * (1 + share)) / (k + self.size)
        return -self.mean / (1 + self.excess) * (k + self.size) / total, score * self.mean / total, by_size
