"""Each cluster's terms in the equations of steps 1 and 2, and its influence on their estimates."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Array, positive_inverse
from ..pairwise.likelihood import PairwiseLikelihood
from ..pairwise.rectangles import Cells
from .sensitivity import Sensitivity
from .tables import FittedCopula

STEP = 1e-4  # the share of a move that is taken, to differentiate along it


@dataclass(frozen=True)
class ObservedTerms:
    """What the observed outcomes give at the estimates of steps 1 and 2."""

    margin_scores: Array  # (clusters, P) the terms of step 1
    latent_scores: Array  # (clusters, r) the terms of step 2
    log_ratios: Array  # (m,) these three are those of `PairwiseLikelihood.by_group`
    ratio_slopes: Array  # (m, r)
    ratio_changes: Array  # (m,) the derivatives along the moves

    @classmethod
    def of(cls, copula: FittedCopula, likelihood: PairwiseLikelihood, moves: Array | None = None) -> Self:
        """Gather the terms, given any `moves`, (clusters, P), of the margins to differentiate along."""
        moved = Cells(*moved_cells(copula, moves)) if moves is not None and copula.latent.dependence.size else None
        log_ratios, slopes, gains = likelihood.by_group(copula.latent, moved)
        latent_scores = copula.panel.by_cluster(slopes)
        # Their mean is not zero where the correlations were repaired or are on a bound.
        return cls(copula.margin_scores, latent_scores - latent_scores.mean(axis=0), log_ratios, slopes, gains / STEP)

    def influences(self, expected: Sensitivity, on_margin: Array | None = None) -> tuple[Array, Array]:
        """Return inv(A) g_i in two parts: for the margins, (clusters, P), and for theta, (clusters, r).

        A caller whose margins are not the plain estimates of step 1 gives the influences on them, `on_margin`.
        """
        if on_margin is None:
            on_margin = self.margin_scores @ expected.margin_inverse
        on_theta = (self.latent_scores - on_margin @ expected.cross.T) @ positive_inverse(expected.latent)
        return on_margin, on_theta * (np.diag(expected.latent) > 0)


def moved_cells(copula: FittedCopula, moves: Array) -> tuple[Array, Array]:
    """Return `Margin.latent_cells`, with each cluster's margin moved by STEP times its `moves`, (clusters, P)."""
    margin, cluster, linear = copula.margin, copula.panel.row_clusters, copula.margin.n_linear
    n_slopes = linear * margin.x.shape[1]

    def shift(rows: slice) -> Array:
        own = moves[cluster[rows]]
        slopes = own[:, :n_slopes].reshape(len(own), linear, margin.x.shape[1])
        narrow = np.hstack([np.einsum("np,nlp->nl", margin.x[rows], slopes), own[:, n_slopes:]])
        return np.asarray(np.einsum("enw,nw->en", margin.gradients(copula.params, rows), narrow))

    return margin.latent_cells(copula.params, STEP * np.hstack([shift(rows) for rows in margin.chunks()]))
