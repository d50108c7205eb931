"""The standard bivariate normal distribution, with small absolute error. See `tails` for small relative error."""

from functools import cache

import numpy as np
from scipy import special

from ..arrays import Array, slices
from ..margins.links import NORMAL

Correlation = Array | float


@cache
def legendre(count: int) -> tuple[Array, Array]:
    """Return Gauss-Legendre nodes and weights on (0, 1)."""
    nodes, weights = special.roots_legendre(count)
    return (nodes + 1) / 2, weights / 2


def exp_in_place(exponent: Array) -> Array:
    """Return exp, but no smaller than 1e-260: NumPy takes five times as long where it underflows."""
    return np.asarray(np.exp(exponent.clip(-600, np.inf, out=exponent), out=exponent))


def squares(a: Array, b: Array) -> Array:
    """Return points in the form that the functions here take: (a + b)^2 / 4 and (a - b)^2 / 4, as (2, ...)."""
    points = np.empty((2, *np.broadcast_shapes(a.shape, b.shape)))
    np.add(a / 2, b / 2, out=points[0])
    np.subtract(a / 2, b / 2, out=points[1])
    return np.square(points, out=points)


def log_density(points: Array, rho: Correlation) -> Array:
    return points[0] * (-1 / (1 + rho)) - points[1] * (1 / (1 - rho)) - np.log(2 * np.pi * np.sqrt(1 - rho * rho))


def cdf_change(points: Array, start: Correlation, end: Correlation, digits: float = 14) -> Array:
    """Return the cdf at correlation `end` less that at `start`, each one number or (N,), at `points`, (2, c, N).

    The density is the derivative of the cdf in rho (Plackett 1954). In t = atanh(rho) it is analytic within pi/4 of the
    real axis, which gives the number of Gauss-Legendre nodes that an interval needs, however close to 1 it ends.
    """
    origin = np.arctanh(start)
    length = np.arctanh(end) - origin
    longest = float(np.max(np.abs(length), initial=0.0))
    if longest == 0:
        return np.zeros(points.shape[1:])
    nodes, weights = legendre(int(np.ceil(1.1 * digits / np.arcsinh(1.4 / longest))))

    def rule(origin: Correlation, length: Correlation) -> tuple[Array, Array, Array]:
        """Return -1 / (1 + rho) and -1 / (1 - rho) at each node, and its weight times exp(t) / (1 + exp(2 t))."""
        t = np.exp(origin + nodes[:, None] * length)
        square = t * t
        minus = -0.5 * square - 0.5
        t *= weights[:, None] / (-2 * np.pi)
        return minus / square, minus, np.divide(t, minus, out=t)

    if np.ptp(origin) == 0 and np.ptp(length) == 0:
        plus, minus, weight = rule(np.ravel(origin)[0], np.ravel(length)[0])
        factors, flat = np.hstack([plus, minus]), points.reshape(2, -1)
        change: Array = np.empty(flat.shape[1])
        for part in slices(len(change), 2**16 // len(nodes)):
            exponent = factors @ flat[:, part]
            change[part] = weight[:, 0] @ exp_in_place(exponent)
        return np.asarray(np.ravel(length)[0] * change.reshape(points.shape[1:]))

    origin = np.broadcast_to(origin, length.shape)
    change = np.empty(points.shape[1:])
    for part in slices(len(length), max(8, 2**16 // (len(nodes) * points.shape[1]))):
        plus, minus, weight = rule(origin[part], length[part])
        if points.shape[1] >= 16:  # enough points for a matrix product for each pair to pay
            exponent = np.stack([plus.T, minus.T], axis=2) @ np.ascontiguousarray(points[..., part].transpose(2, 0, 1))
            change[:, part] = (np.ascontiguousarray(weight.T)[:, None] @ exp_in_place(exponent))[:, 0].T
        else:
            exponent = plus[:, None] * points[0, :, part]
            exponent += minus[:, None] * points[1, :, part]
            change[:, part] = np.einsum("tcn,tn->cn", exp_in_place(exponent), weight)
    return np.asarray(length * change)


def grid_points(first: Array, second: Array) -> Array:
    """Pair every cut of the first row with every cut of the second, (2, q * q, N), given normal scores (N, q)."""
    first, second = np.ascontiguousarray(first.T), np.ascontiguousarray(second.T)
    return squares(first[:, None], second[None]).reshape(2, -1, first.shape[1])


def series_length(rho: Correlation, tol: float) -> Array:
    """Return the number of terms after which Mehler's series is within `tol`."""
    return np.ceil(np.log(tol) / np.log(np.clip(np.abs(rho), 1e-300, 1 - 1e-12))).astype(np.int64)


def hermite_terms(z: Array, count: int) -> tuple[Array, Array]:
    """Return the terms t, (count, ...), and factors s, (count,), of Mehler's (1866) series for the cdf.

        Phi2(a, b; rho) - Phi(a) Phi(b) = sum over m >= 1 of rho^m s_m t_m(a) t_m(b)

    This is the tetrachoric series. t_m is phi(z) He_{m-1}(z), scaled so that its recurrence takes two operations.
    """
    gain, factors = _hermite_constants(max(count, 2))
    terms = gain[:count].reshape(-1, *[1] * z.ndim) * z
    terms[0] = NORMAL.pdf(z)
    for m in range(1, count):
        term = terms[m]
        term *= terms[m - 1]
        if m > 1:
            term -= terms[m - 2]
    return terms, factors[:count]


@cache
def _hermite_constants(count: int) -> tuple[Array, Array]:
    scale = np.ones(count)
    for i in range(2, count):
        scale[i] = scale[i - 2] * (i - 1) / np.sqrt(i * (i + 1))
    gain = np.concatenate([[1.0], scale[:-1] / scale[1:] / np.sqrt(np.arange(2, count + 1))])
    return gain, scale**2


def factor_grid(rho: float, reach: float = 6.0, fineness: float = 1.0) -> tuple[Array, Array]:
    """Return the trapezoid rule for the shared normal factor of an exchangeable group: nodes and weights."""
    step = min(0.5, 0.8 * np.sqrt((1 - abs(rho)) / max(abs(rho), 1e-12))) / fineness
    half = int(np.ceil(reach / step))
    nodes = step * np.arange(-half, half + 1)
    return nodes, step * NORMAL.pdf(nodes)
