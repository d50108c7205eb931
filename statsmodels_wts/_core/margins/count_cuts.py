"""Where to cut the range of a count, so that a bounded number of cuts stands for all of them."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev

from ..arrays import Array
from .basis import FAR
from .count_distributions import Counts, NegativeBinomial

DEPTH = 26.0  # a row's window leaves out less than exp(-DEPTH) on either side
CATEGORY_DEPTH = 9.0  # the same for the criteria's categories, whose first and last take the rest
UNIT_STEPS = 8  # cuts at 0, 1, ... before the steps may grow
BIN, NODES = 0.25, 5  # a bin of log means is this many standard deviations wide at most, and has so many nodes


@dataclass(frozen=True)
class Cuts:
    """For n distributions, c points k whose weighted sum of a smooth f(k) is its sum over all counts."""

    k: Array  # (n, c)
    weights: Array  # (n, c)
    z: Array  # (n, c) normal scores of P(Y <= k)
    log_spread: Array  # (n,) of the standard deviation of the score in log(size); zero for the Poisson


def summation_cuts(counts: Counts, count: int) -> Cuts:
    """Return the cuts of a one-dimensional array of distributions with one alpha. Close means share their points.

    What is costly, the tails and the spread, is then smooth in the log mean, and is interpolated to about 1e-8.
    """
    width = BIN / np.sqrt(np.max(counts.mean**2 / counts.variance, initial=1.0))
    position = np.log(counts.mean) / width
    bins, own = np.unique(np.floor(position), return_inverse=True)
    if NODES * len(bins) >= len(own):
        return _measure(counts, *_points(*counts.window(DEPTH), count))

    nodes = chebyshev.chebpts1(NODES)
    at_nodes = replace(counts, mean=np.exp(width * (bins[:, None] + (1 + nodes) / 2)).ravel())
    low, high = (end.reshape(-1, NODES) for end in at_nodes.window(DEPTH))
    k, weights = _points(low[:, 0], high[:, -1], count)
    table = _measure(at_nodes, k.repeat(NODES, axis=0), weights.repeat(NODES, axis=0))
    shares = chebyshev.chebvander(2 * (position - bins[own]) - 1, NODES - 1)
    shares = shares @ np.linalg.inv(chebyshev.chebvander(nodes, NODES - 1))
    z = (shares[:, None] @ table.z.reshape(-1, NODES, count)[own])[:, 0]
    return Cuts(k[own], weights[own], z, (shares * table.log_spread.reshape(-1, NODES)[own]).sum(axis=1))


def _measure(counts: Counts, k: Array, weights: Array) -> Cuts:
    """Compute the normal scores and the spread at these points."""
    counts = counts.at((slice(None), None))
    cuts = Cuts(k, weights, np.clip(counts.normal_score(k), -FAR, FAR), np.zeros(len(k)))
    if not isinstance(counts, NegativeBinomial):
        return cuts
    variance = (weights * np.exp(counts.log_pmf(k)) * counts.size_score(k) ** 2).sum(axis=1)
    return replace(cuts, log_spread=np.log(np.maximum(variance, 1e-300)) / 2)


def _points(low: Array, high: Array, count: int) -> tuple[Array, Array]:
    """Return points and their weights, each (n, count), for the windows of counts from `low` to `high`.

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


def category_cuts(counts: Counts, count: int) -> Array:
    """Return rising whole counts, (..., count), that are about evenly spaced on the normal scale."""
    low, high = (end[..., None] for end in counts.window(CATEGORY_DEPTH))
    # The normal scale is close to a power of the count: its square root for the Poisson, and lower for a long tail.
    power = np.where(counts.excess > 1, np.clip(counts.mean / counts.excess, 0.15, 1 / 3), 0.5)[..., None]
    even = (low**power + (high**power - low**power) * np.arange(count) / count) ** (1 / power)
    s = np.arange(count)
    return np.asarray(np.maximum.accumulate(np.round(even) - s, axis=-1) + s)
