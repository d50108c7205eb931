"""Each cluster's terms in the equations of steps 1 and 2, and its influence on their estimates."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import Array, positive_inverse
from ..equations.sums import group_scores
from ..pairwise.likelihood import PairwiseLikelihood
from ..workers import Workers
from .sensitivity import Sensitivity
from .tables import FittedCopula

STEP = 1e-4  # the share of a move that is taken, to differentiate along it


@dataclass(frozen=True)
class ObservedTerms:
    """What the observed outcomes give at the estimates of steps 1 and 2."""

    margin_scores: Array  # (clusters, P) the terms of step 1
    latent_scores: Array  # (clusters, r) the terms of step 2
    log_ratios: Array  # (m,) these two are those of `PairwiseLikelihood.by_group`
    ratio_slopes: Array  # (m, r)

    @classmethod
    def of(cls, copula: FittedCopula, workers: Workers) -> Self:
        margin, panel = copula.margin, copula.panel
        likelihood = PairwiseLikelihood(*margin.latent_cells(copula.params), panel, workers)
        log_ratios, slopes = likelihood.by_group(copula.latent)
        margin_scores = panel.by_cluster(group_scores(margin, panel, copula.params, None))
        latent_scores = panel.by_cluster(slopes)
        # Their mean is not zero where the correlations were repaired or are on a bound.
        return cls(margin_scores, latent_scores - latent_scores.mean(axis=0), log_ratios, slopes)

    def influences(self, expected: Sensitivity, on_margin: Array | None = None) -> tuple[Array, Array]:
        """Return inv(A) g_i in two parts: for the margins, (clusters, P), and for theta, (clusters, r).

        A caller whose margins are not the plain estimates of step 1 gives the influences on them, `on_margin`.
        """
        if on_margin is None:
            on_margin = self.margin_scores @ expected.margin_inverse
        on_theta = (self.latent_scores - on_margin @ expected.cross.T) @ positive_inverse(expected.latent)
        return on_margin, on_theta * (np.diag(expected.latent) > 0)


def moved_likelihood(copula: FittedCopula, moves: Array, workers: Workers) -> PairwiseLikelihood:
    """Return the pairwise likelihood with each cluster's margins moved by STEP times its `moves`, (clusters, P).

    The slopes move all at once, through each row's linear predictors. The other parameters move one at a time.
    """
    margin, cluster, linear = copula.margin, copula.panel.row_clusters, copula.margin.n_linear
    n_slopes = linear * margin.x.shape[1]
    slopes = (copula.params + STEP * moves)[:, :n_slopes].reshape(len(moves), linear, margin.x.shape[1])
    predictors = np.vstack([np.einsum("np,nlp->nl", margin.x[rows], slopes[cluster[rows]]) for rows in margin.chunks()])
    moved = replace(margin, x=predictors)  # type: ignore[type-var]
    params = np.concatenate([np.eye(linear).ravel(), copula.params[n_slopes:]])

    start = np.vstack(moved.latent_cells(params))
    cells = start.copy()
    for number, move in enumerate(moves[:, n_slopes:].T, linear**2):
        if (size := np.abs(move).max()) > 0:
            ahead = params + STEP * size * (np.arange(len(params)) == number)
            cells += (np.vstack(moved.latent_cells(ahead)) - start) * (move[cluster] / size)
    return PairwiseLikelihood(cells[:2], cells[2], copula.panel, workers)
