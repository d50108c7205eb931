"""The estimating equations sum_j U_j s_j(params) = 0, for any fixed weights U."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, transpose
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
    """`columns`, (e, n, P), holds each U_j. None means independence, with each row multiplied by its `weights`."""
    n_linear, size = margin.n_linear, margin.n_params
    slopes = size - margin.n_others

    def part(rows: slice) -> tuple[float, Array, Array]:
        observed, gradients, x = margin.observed(params, rows), margin.gradients(rows), margin.x[rows]
        logp, score, hessian = observed.logp, observed.score, observed.hessian
        if weights is not None:
            logp, score, hessian = logp * weights[rows], score * weights[rows], hessian * weights[rows]
        left = gradients if columns is None else columns[:, rows]
        right = transpose(np.einsum("efn,fsn->esn", hessian, transpose(gradients), order="C"))
        by_linear = np.einsum("enl,enw->lwn", right[..., :n_linear], left)
        by_other = (transpose(left) @ right[..., n_linear:]).sum(axis=0)

        jacobian = np.empty((size, size))
        if columns is not None:
            jacobian[:, :slopes], jacobian[:, slopes:] = np.hstack(by_linear @ x), by_other
            return logp.sum(), (score[:, None] @ left).sum(axis=0)[0], jacobian
        # The left side is narrow too, and the Jacobian is symmetric.
        jacobian[:slopes, :slopes] = np.block(
            [[_weighted_square(x, values) for values in row[:n_linear]] for row in by_linear]
        )
        jacobian[slopes:, :slopes] = np.hstack(by_linear[:, n_linear:] @ x)
        jacobian[:slopes, slopes:], jacobian[slopes:, slopes:] = jacobian[slopes:, :slopes].T, by_other[n_linear:]
        terms = np.einsum("en,enw->wn", score, left)
        return logp.sum(), np.append(terms[:n_linear] @ x, terms[n_linear:].sum(axis=1)), jacobian

    return Equations(*workers.sum(part, margin.chunks(), "Estimating equations"))


def _weighted_square(x: Array, weights: Array) -> Array:
    """x' diag(weights) x. Weights of one sign allow BLAS's symmetric product, which takes half the time."""
    if x.shape[1] > 16 and (weights <= 0).all():
        scaled = x * np.sqrt(-weights)[:, None]
        return np.asarray(-(scaled.T @ scaled))
    return np.asarray((x.T * weights) @ x)


def evaluate_value(margin: Margin, params: Array, columns: Array, jacobian: Array, workers: Workers) -> Equations:
    """`evaluate`, but with a Jacobian that was computed close by."""

    def part(rows: slice) -> tuple[float, Array]:
        observed = margin.observed(params, rows)
        return observed.logp.sum(), (observed.score[:, None] @ columns[:, rows]).sum(axis=0)[0]

    loglike, value = workers.sum(part, margin.chunks(), "Estimating equations")
    return Equations(loglike, value, jacobian)


def row_scores(margin: Margin, params: Array, columns: Array | None, rows: slice) -> Array:
    """(n, P) the term of each row."""
    score = margin.observed(params, rows).score
    if columns is not None:
        return np.asarray(np.einsum("en,enp->np", score, columns[:, rows]))
    return margin.widen(np.einsum("en,enw->nw", score, margin.gradients(rows))[:, None], rows)[:, 0]


def cluster_scores(margin: Margin, panel: Panel, params: Array, columns: Array | None) -> Array:
    """(m, P) the term of each cluster. Under independence each row has its weight; `columns` hold theirs already."""
    scores = np.zeros((panel.n_clusters, margin.n_params))
    for rows in margin.chunks():
        cluster, terms = panel.cluster[rows], row_scores(margin, params, columns, rows)
        if columns is None and panel.weights is not None:
            terms *= panel.weights[rows, None]
        first = np.flatnonzero(np.diff(cluster, prepend=-1))
        scores[cluster[first]] += np.add.reduceat(terms, first)
    return scores
