"""Bivariate normal rectangles with small relative error, in logs, however far out they lie.

For rho >= 0 write X = alpha U + beta V and Y = alpha U - beta V with U and V independent. Given V = v, the rectangle is
an interval of U whose ends move no faster than v, so the integrand over v is smooth between two kinks for every rho.
Each smooth piece is integrated outwards from its own peak, as far as the integrand matters.
"""

import numpy as np

from ..arrays import Array, slices
from ..margins.links import NORMAL
from .bivariate import Correlation, legendre

DEPTH = 56.0  # the integrand is dropped where it is below exp(-DEPTH / 2) of its peak
NODES = 20


def log_rectangle(first: Array, second: Array, rho: Correlation) -> Array:
    """Return log P(X in first, Y in second), for finite intervals of shape (2, N)."""
    rho = np.broadcast_to(rho, first.shape[1:])
    parts = slices(len(rho), 2048)
    return np.concatenate([_log_rectangle(first[:, part], second[:, part], rho[part]) for part in parts])


def _log_rectangle(first: Array, second: Array, rho: Array) -> Array:
    alpha = np.sqrt((1 + np.abs(rho)) / 2)
    tilt = np.sqrt((1 - np.abs(rho)) / 2) / alpha
    a, b = first / alpha
    c, d = np.where(rho < 0, -second[::-1], second) / alpha

    # U lies between max(a - tilt v, c + tilt v) and min(b - tilt v, d + tilt v). Where that interval opens, at either
    # end of the range of v, its probability rises within a thin layer, which gets a piece of its own.
    begin, end = (a - d) / (2 * tilt), (b - c) / (2 * tilt)
    layers = begin + 20 / (tilt * (1 + np.abs(a + d))), end - 20 / (tilt * (1 + np.abs(b + c)))
    knots = np.stack([begin, (a - c) / (2 * tilt), (b - d) / (2 * tilt), *layers, end])
    knots = np.sort(np.clip(knots, begin, end), axis=0)
    left, right = knots[:-1], knots[1:]
    middle = tilt * (left + right)
    low, low_slope = np.where(a - c > middle, a, c), np.where(a - c > middle, -tilt, tilt)
    high, high_slope = np.where(b - d < middle, b, d), np.where(b - d < middle, -tilt, tilt)

    # exp(-depth(v) / 2) bounds the integrand, and depth is convex with a second derivative between 2 and 4.
    v = np.clip(np.stack([0 * low, -low * low_slope, -high * high_slope]) / (1 + tilt**2), left, right)
    over, under = np.maximum(low + low_slope * v, 0), np.minimum(high + high_slope * v, 0)
    depth = v * v + over * over + under * under
    best = depth.argmin(axis=0)[None]
    peak, depth, slope = (
        np.take_along_axis(values, best, 0)[0] for values in (v, depth, v + over * low_slope + under * high_slope)
    )
    reach = np.sqrt(slope * slope + DEPTH) - np.abs(slope)
    width = np.stack([np.maximum(left - peak, -reach), np.minimum(right - peak, reach)])
    side, piece, pair = np.nonzero((width != 0) & (depth < depth.min(axis=0) + DEPTH))

    nodes, weights = legendre(NODES)
    at = piece, pair
    width = width[side, piece, pair]
    v = peak[at] + nodes[:, None] * width
    logs = NORMAL.logpdf(v) + NORMAL.log_interval(low[at] + low_slope[at] * v, high[at] + high_slope[at] * v)
    shift = depth.min(axis=0) / 2
    total = np.bincount(pair, np.abs(width) * (weights @ np.nan_to_num(np.exp(logs + shift[pair]))), len(rho))
    return np.log(np.maximum(total, 1e-300)) - shift
