"""Square tables with one local odds ratio: cell (a, b) is a row effect times a column effect times exp(phi a b).

A stack of L tables has the shape (K, K, L), so that each operation runs along all of them at once.
"""

import numpy as np

from .arrays import Array, transpose

SMALLEST_SHARE = 1e-12  # what an empty row or column is given, which keeps every logarithm finite
TOLERANCE = 1e-10  # of a table's margins, relative to each
MOST_STEPS = 200


def ordered_pairs(counts: Array) -> tuple[Array, Array]:
    """Say whether each table has two subjects ranked alike by rows and columns, and two ranked in opposite ways.

    Without the first kind the likelihood rises for ever as phi falls, and without the second as phi grows.
    """

    def any_alike(seen: Array) -> Array:
        at_or_before = np.logical_or.accumulate(np.logical_or.accumulate(seen, axis=0), axis=1)
        return np.asarray((at_or_before[:-1, :-1] & seen[1:, 1:]).any(axis=(0, 1)))

    return any_alike(counts > 0), any_alike(counts[:, ::-1] > 0)


def estimate(counts: Array, shared: bool) -> Array:
    """Return the Poisson maximum likelihood estimate of phi, which must be finite: one for all tables or for each.

    Given phi, the best row and column effects reproduce the observed margins. What remains is concave in phi.
    """
    totals = counts.sum(axis=(0, 1))
    rows, columns = shares(counts.sum(axis=1)), shares(counts.sum(axis=0))
    product = _product(len(counts))
    phi = np.zeros(1 if shared else len(totals))
    low, high = phi - np.inf, phi + np.inf
    for _ in range(MOST_STEPS):
        fitted = scale(phi, rows, columns)[0]
        score = (product * (counts - totals * fitted)).sum(axis=(0, 1))
        information = totals * _interaction_variance(fitted, product)
        if shared:
            score, information = score.sum(keepdims=True), information.sum(keepdims=True)
        step = np.clip(score / information, -1, 1)
        moving = np.abs(step) > 1e-7
        if not moving.any():
            return np.asarray(phi + step)
        low, high = np.where(moving & (score > 0), phi, low), np.where(moving & (score < 0), phi, high)
        phi = phi + step
        overshot = moving & ((phi <= low) | (phi >= high))
        phi[overshot] = (low[overshot] + high[overshot]) / 2
    raise np.linalg.LinAlgError("The local odds ratios did not converge.")


def shares(margins: Array) -> Array:
    """Scale each column of (K, L) to positive probabilities."""
    positive = np.maximum(margins / margins.sum(axis=0), SMALLEST_SHARE)
    return np.asarray(positive / positive.sum(axis=0))


def scale(phi: Array, rows: Array, columns: Array, start: Array | None = None) -> tuple[Array, Array]:
    """Return the tables with margins `rows` and `columns` (K, L), and column effects that can `start` a later call.

    `phi` has one entry or L. Iterative proportional fitting is cheap, but it crawls or overflows where the association
    is very strong, so Newton's method finishes the tables that it leaves.
    """
    log_kernel = _log_kernel(phi, len(rows))
    kernel = np.exp(log_kernel)
    effects = np.sqrt(columns) if start is None else start
    with np.errstate(all="ignore"):
        for _ in range(MOST_STEPS // 4):  # the check costs as much as a step, so it follows every fourth
            for _ in range(4):
                before, row_effects = effects, rows / _times(kernel, effects)
                effects = columns / _times(kernel.swapaxes(0, 1), row_effects)
            left = ~(np.abs(effects / before - 1).max(axis=0) < TOLERANCE)
            if left.sum() <= len(left) // 200:
                break
        tables = kernel * effects
        tables *= row_effects[:, None]
        usable = np.isfinite(np.log(effects)).all(axis=0)
    effects = np.where(usable, effects, 1.0)
    if left.any():
        log_tables = np.broadcast_to(log_kernel, tables.shape)[..., left] + np.log(effects[:, left])
        tables[..., left] = _newton(log_tables, rows[:, left], columns[:, left])
    return tables, effects


def _product(size: int) -> Array:
    """Return a b for centred category numbers, (K, K, 1)."""
    number = np.arange(size) - (size - 1) / 2
    return np.outer(number, number)[..., None]


def _log_kernel(phi: Array, size: int) -> Array:
    """Return phi a b, less row and column effects that make each row's and column's largest entry zero."""
    product = _product(size)
    squares = np.diagonal(product).T
    return np.asarray(phi * product - np.abs(phi) * (squares[:, None] + squares) / 2)


def _times(kernel: Array, vectors: Array) -> Array:
    return np.asarray(kernel[..., 0] @ vectors if kernel.shape[2] == 1 else np.einsum("abl,bl->al", kernel, vectors))


def _newton(log_tables: Array, rows: Array, columns: Array) -> Array:
    """Scale exp(log_tables) to the margins, in logarithms."""
    for _ in range(MOST_STEPS):
        for axis, margin in (1, rows[:, None]), (0, columns), (1, rows[:, None]):
            log_tables -= log_tables.max(axis=axis, keepdims=True)
            log_tables += np.log(margin / np.exp(log_tables).sum(axis=axis, keepdims=True))
        tables = np.exp(log_tables)
        gap = columns - tables.sum(axis=0)
        if (np.abs(gap) < TOLERANCE * columns + 1e-15).all():
            return np.asarray(tables)
        step = _column_effects(tables, gap)
        spread = np.ptp(step, axis=0) + 1e-300
        log_tables += step * np.log1p(spread) / spread  # so damped, a step always gains
    raise np.linalg.LinAlgError("A table could not be scaled to its margins.")


def _column_effects(tables: Array, change: Array) -> Array:
    """Return the log column effects (K, L) that move the column sums by about `change`, with the row sums held."""
    root = np.sqrt(tables.sum(axis=0)).T
    whitened = (tables / np.sqrt(tables.sum(axis=1, keepdims=True))).transpose(2, 0, 1) / root[:, None]
    # A constant effect changes nothing; the outer product stands in for that direction.
    system = (1 + 1e-13) * np.eye(len(tables)) - transpose(whitened) @ whitened + root[:, :, None] * root[:, None]
    return np.asarray(np.linalg.solve(system, (change.T / root)[..., None])[..., 0] / root).T


def _interaction_variance(tables: Array, values: Array) -> Array:
    """Return the variance of `values` under each table that row and column effects cannot account for."""
    row_means = (tables * values).sum(axis=1, keepdims=True) / tables.sum(axis=1, keepdims=True)
    centred = values - row_means
    by_column = (tables * centred).sum(axis=0)
    explained = (by_column * _column_effects(tables, by_column)).sum(axis=0)
    return np.maximum((tables * centred**2).sum(axis=(0, 1)) - explained, 1e-14)


def between_rows(tables: Array) -> Array:
    """Return the covariance (L, q, q) of the indicators of Y > k at each table's two visits. It overwrites them."""
    size = len(tables)
    for k in range(size - 2, -1, -1):
        tables[k] += tables[k + 1]
    for k in range(size - 2, -1, -1):
        tables[:, k] += tables[:, k + 1]
    return np.asarray(tables[1:, 1:] - tables[1:, :1] * tables[:1, 1:]).transpose(2, 0, 1)


def within_rows(probabilities: Array) -> Array:
    """Return the covariance (n, q, q) of each row's own indicators of Y > k, from its probabilities (K, n)."""
    below, above = np.cumsum(probabilities[:-1], axis=0), np.cumsum(probabilities[:0:-1], axis=0)[::-1]
    cut = np.arange(len(below))
    return np.asarray(below[np.minimum.outer(cut, cut)] * above[np.maximum.outer(cut, cut)]).transpose(2, 0, 1)
