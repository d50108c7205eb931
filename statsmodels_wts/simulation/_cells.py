"""The probability of a group's outcomes under the Gumbel or max-id copula, with its derivatives.

With t = -log(u) both cdfs are exp(-N(t)), where N is a p-norm (Gumbel) or a p-norm of pairwise p-norms (max-id).
The copula parameters `thetas` are theta alone for Gumbel, and theta followed by the pairs' for max-id.
"""

from itertools import product

import numpy as np
from scipy.special import xlogy

from .._core.arrays import Array, slices

# Stand-ins for t at u = 1 and u = 0 that keep every ratio finite; exp(-T_MAX) is exactly zero.
T_MIN, T_MAX = 1e-200, 800.0


def cell_probabilities(t: Array, thetas: Array) -> tuple[Array, Array, Array]:
    """Difference the cdf over the 2^d corners of each group's cell.

    `t` is (2, m, d): -log(u) at the lower and the upper edge. Returns the probabilities (m,), and their derivatives in
    `t`, (2, m, d), and in `thetas`, (m, len(thetas)).
    """
    _, m, d = t.shape
    is_upper = np.array(list(product([False, True], repeat=d))).T[:, :, None]  # (d, corners, 1)
    sign = (-1.0) ** (~is_upper).sum(axis=0)
    edges = np.clip(t, T_MIN, T_MAX).transpose(0, 2, 1)[:, :, None, :]  # (2, d, 1, m)
    probability, by_t, by_thetas = np.empty(m), np.empty(t.shape), np.empty((m, len(thetas)))
    for part in slices(m, 2**18 // (2**d * d * d)):
        corners = np.where(is_upper, edges[1, ..., part], edges[0, ..., part])
        exponent, d_corners, d_thetas = _gumbel(corners, thetas) if len(thetas) == 1 else _max_id(corners, thetas)
        terms = sign * np.exp(-exponent)
        probability[part] = terms.sum(axis=0)
        by_t[0, part] = -(terms * d_corners * ~is_upper).sum(axis=1).T
        by_t[1, part] = -(terms * d_corners * is_upper).sum(axis=1).T
        by_thetas[part] = -(terms * d_thetas).sum(axis=1).T
    return probability, by_t, by_thetas


def _norm(x: Array, power: Array) -> tuple[Array, Array, Array]:
    """Return the p-norm over the first axis, and its derivatives in x and in p."""
    largest = x.max(axis=0)
    terms = (x / largest) ** power
    total = terms.sum(axis=0)
    value = largest * total ** (1 / power)
    shares = terms / total
    return value, shares * value / x, value * xlogy(shares, shares).sum(axis=0) / power**2


def _gumbel(t: Array, thetas: Array) -> tuple[Array, Array, Array]:
    value, by_t, by_theta = _norm(t, thetas[0])
    return value, by_t, by_theta[None]


def _max_id(t: Array, thetas: Array) -> tuple[Array, Array, Array]:
    d = len(t)
    pairs = np.array(np.triu_indices(d, 1))  # (2, pairs)
    theta, pair_thetas = thetas[0], thetas[1:, None, None]
    inner, inner_by_t, inner_by_power = _norm(t[pairs], theta * pair_thetas)
    outer, by_inner, by_theta = _norm(inner, theta)
    by_t = np.tensordot(pairs == np.arange(d)[:, None, None], by_inner * inner_by_t, axes=2)
    by_power = by_inner * inner_by_power
    by_theta = by_theta + (by_power * pair_thetas).sum(axis=0) + outer * np.log(d - 1) / theta**2
    scale = (d - 1) ** (-1 / theta)
    return scale * outer, scale * by_t, scale * np.concatenate([by_theta[None], by_power * theta])
