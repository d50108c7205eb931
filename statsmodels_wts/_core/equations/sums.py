"""The estimating equations sum_j U_j s_j(params) = 0, for any fixed weights U."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, transpose
from ..margins.ordinal import Margin
from ..panel import Panel
from ..workers import Workers


@dataclass(frozen=True)
class Equations:
    loglike: float  # of the independence likelihood; not finite where the cutpoints are out of order
    value: Array  # (P,)
    jacobian: Array  # (P, P)

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.loglike) and np.isfinite(self.value).all() and np.isfinite(self.jacobian).all())


def evaluate(margin: Margin, params: Array, columns: Array | None, workers: Workers) -> Equations:
    """`columns`, (2, n, P), holds the two columns of each U_j that meet a non-zero score; None means independence."""

    def part(rows: slice) -> tuple[float, Array, Array]:
        observed, gradients = margin.observed(params, rows), margin.edge_gradients(rows)
        left = transpose(gradients if columns is None else columns[:, rows])
        right = observed.curvature[..., None] * gradients
        right += observed.mixed[:, None] * gradients[::-1]
        return observed.logp.sum(), (left @ observed.score[..., None]).sum(axis=0)[:, 0], (left @ right).sum(axis=0)

    return Equations(*workers.sum(part, margin.chunks(), "Estimating equations"))


def row_scores(margin: Margin, params: Array, columns: Array | None, rows: slice) -> Array:
    """(n, P) the term of each row."""
    left = margin.edge_gradients(rows) if columns is None else columns[:, rows]
    return np.einsum("en,enp->np", margin.observed(params, rows).score, left)


def cluster_scores(margin: Margin, panel: Panel, params: Array, columns: Array | None) -> Array:
    """(m, P) the term of each cluster."""
    scores = np.zeros((panel.n_clusters, margin.n_params))
    for rows in margin.chunks():
        cluster = panel.cluster[rows]
        first = np.flatnonzero(np.diff(cluster, prepend=-1))
        scores[cluster[first]] += np.add.reduceat(row_scores(margin, params, columns, rows), first)
    return scores
