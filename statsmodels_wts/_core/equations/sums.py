"""The estimating equations sum_j U_j s_j(params) = 0, for any fixed weights U."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, slices, transpose
from ..margins.base import Margin
from ..panel import Panel
from ..workers import Workers


@dataclass(frozen=True)
class Equations:
    loglike: float  # of the independence likelihood; not finite where the parameters are not valid
    value: Array  # (P,)
    jacobian: Array  # (P, P)

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.loglike) and np.isfinite(self.value).all() and np.isfinite(self.jacobian).all())


def evaluate(
    margin: Margin, params: Array, columns: Array | None, workers: Workers, weights: Array | None = None
) -> Equations:
    """Sum the equations with the U_j in `columns`, (e, n, P); if None, under independence with row `weights`."""
    n_linear, size, p = margin.n_linear, margin.n_params, margin.x.shape[1]
    slopes, blocks = n_linear * p, [slice(k * p, (k + 1) * p) for k in range(n_linear)]

    def part(rows: slice) -> tuple[float, Array, Array]:
        observed, gradients, x = margin.observed(params, rows), margin.gradients(params, rows), margin.x[rows]
        logp, score, hessian = observed.logp, observed.score, observed.hessian
        if weights is not None:
            logp, score, hessian = logp * weights[rows], score * weights[rows], hessian * weights[rows]
        right = np.multiply(hessian[:, 0, None], gradients[0].T, order="C")  # rows last, for long inner loops
        for predictor in range(1, len(score)):
            right += hessian[:, predictor, None] * gradients[predictor].T
        right = transpose(right)  # (e, n, narrow) the derivatives of the scores
        if columns is not None:
            return logp.sum(), *_products(columns[:, rows], score, right, x, n_linear)

        # Under independence the left side is narrow too, and the Jacobian is symmetric.
        value, jacobian = np.empty(size), np.empty((size, size))
        value[slopes:], jacobian[slopes:] = _products(gradients[..., n_linear:], score, right, x, n_linear)
        jacobian[:slopes, slopes:] = jacobian[slopes:, :slopes].T
        for k, own in enumerate(blocks):
            value[own] = (score * gradients[..., k]).sum(axis=0) @ x
            for j, other in enumerate(blocks[: k + 1]):
                square = _weighted_square(x, np.einsum("en,en->n", gradients[..., k], right[..., j]))
                jacobian[own, other] = jacobian[other, own] = square
        return logp.sum(), value, jacobian + margin.curvature(score, gradients, rows)

    return Equations(*workers.sum(part, margin.chunks(), "Estimating equations"))


def _products(left: Array, score: Array, right: Array, x: Array, n_linear: int) -> tuple[Array, Array]:
    """Sum left' score, (W,), and left' times the widened `right`, (W, P), over the rows; `left` is (e, n, W)."""
    left = transpose(left)
    if left.shape[1] < len(left) * x.shape[1]:  # multiply the narrower side by each row's derivative
        blocks = [np.einsum("ewn,en->wn", left, right[..., linear]) @ x for linear in range(n_linear)]
    else:
        blocks = [(left @ transpose(right[:, None, :, linear] * x.T)).sum(axis=0) for linear in range(n_linear)]
    blocks.append((left @ right[..., n_linear:]).sum(axis=0))
    return (left @ score[..., None]).sum(axis=0)[:, 0], np.concatenate(blocks, axis=1)


def _weighted_square(x: Array, weights: Array) -> Array:
    """Return x' diag(weights) x. Weights of one sign allow BLAS's symmetric product, which takes half the time."""
    if x.shape[1] > 16 and (weights <= 0).all():
        scaled = x * np.sqrt(-weights)[:, None]
        return np.asarray(-(scaled.T @ scaled))
    return np.asarray((x.T * weights) @ x)


def evaluate_value(margin: Margin, params: Array, columns: Array, jacobian: Array, workers: Workers) -> Equations:
    """Do as `evaluate` does, but reuse a Jacobian that was computed close by."""

    def part(rows: slice) -> tuple[float, Array]:
        observed = margin.observed(params, rows)
        return observed.logp.sum(), (observed.score[:, None] @ columns[:, rows]).sum(axis=0)[0]

    loglike, value = workers.sum(part, margin.chunks(), "Estimating equations")
    return Equations(loglike, value, jacobian)


def expected_information(margin: Margin, panel: Panel, params: Array, workers: Workers, merged: bool = False) -> Array:
    """Return step 1's information, (P, P); if `merged`, that of `Margin.narrow_categories`."""
    margin = margin if merged else margin.resolved(params, 0.0)
    weights = panel.row_weights

    def part(rows: slice) -> list[Array]:
        return [margin.information(params, rows, weights[rows], merged)]

    chunks = slices(panel.n_rows, 2**19 // (margin.n_cuts * margin.n_params))
    return np.asarray(workers.sum(part, chunks, "Information")[0])


def row_scores(margin: Margin, params: Array, columns: Array | None, rows: slice) -> Array:
    """Return each row's term of the equations, (n, P)."""
    score = margin.observed(params, rows).score
    if columns is not None:
        return np.asarray(np.einsum("en,enp->np", score, columns[:, rows]))
    return margin.widen(np.einsum("en,enw->nw", score, margin.gradients(params, rows))[:, None], rows)[:, 0]


def group_scores(margin: Margin, panel: Panel, params: Array, columns: Array | None) -> Array:
    """Return each group's term, (m, P). Without `columns`, which hold the row weights already, it applies those."""
    scores = np.zeros((panel.n_groups, margin.n_params))
    for rows in margin.chunks():
        group, terms = panel.group[rows], row_scores(margin, params, columns, rows)
        if columns is None and panel.weights is not None:
            terms *= panel.weights[rows, None]
        first = np.flatnonzero(np.diff(group, prepend=-1))
        scores[group[first]] += np.add.reduceat(terms, first)
    return scores


def is_last_step(distance: float, previous: float, tol: float) -> bool:
    """Say whether Newton's next step ends within `tol` of the root, so that no pass is needed to check it.

    Each distance from the root is a multiple of the square of the one before, and the last two give that multiple.
    """
    return distance < 1e-3 and distance**3 <= previous**2 * tol / 10
