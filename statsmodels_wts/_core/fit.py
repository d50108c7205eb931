"""The weighted scores estimator, step by step."""

from dataclasses import dataclass

import numpy as np

from .arrays import Array, inverse_root
from .covariance import sandwich
from .equations.independence import IndependenceFit, fit_independence
from .equations.solve import solve_equations
from .equations.sums import cluster_scores
from .margins.ordinal import Margin
from .pairwise.estimate import PairwiseFit, fit_pairwise
from .pairwise.structures import Dependence
from .panel import Panel
from .weights.compute import cluster_information, compute_weights
from .workers import Workers

MAXITER = 200
TOL = 1e-8

# Any fixed weights give consistent estimates. So where the equations have no usable root, the working correlations are
# multiplied by these in turn; at zero the first stage is a root.
DAMPINGS = (1.0, 0.9, 0.7, 0.4, 0.0)


@dataclass(frozen=True)
class Problem:
    margin: Margin
    panel: Panel
    dependence: Dependence

    @property
    def is_small(self) -> bool:
        """Whether threads would cost more than they save."""
        q = self.margin.n_cuts
        return q * (self.panel.n_pairs * q + self.panel.n_rows * self.margin.n_params) < 5_000_000


@dataclass(frozen=True)
class Fit:
    params: Array  # (P,)
    independence: IndependenceFit
    first_pairwise: PairwiseFit  # at the independence fit; the criteria use it
    pairwise: PairwiseFit  # behind the final weights
    anchor: Array  # (P,) where the final weights were computed
    damping: float  # the factor on the correlations in those weights
    information: Array  # (P, P) H
    largest_share: Array  # (P,) see `Weights`
    scores: Array | None  # (m, P) u_i at the solution; None once the data have been removed
    solved: bool
    settled: bool  # reweighting came to rest, or was not asked for

    @property
    def converged(self) -> bool:
        return self.independence.converged and self.pairwise.converged and self.solved and self.settled


def fit_panel(
    problem: Problem,
    workers: Workers,
    *,
    start: Array | None = None,
    reweight: bool = False,
    maxiter: int = MAXITER,
    tol: float = TOL,
) -> Fit:
    margin, panel, dependence = problem.margin, problem.panel, problem.dependence
    independence = fit_independence(margin, start, maxiter, tol, workers)
    first = pairwise = fit_pairwise(margin, panel, dependence, independence.params, maxiter, tol, workers)
    anchor = independence.params
    for passes in range(1, maxiter + 1):
        for damping in DAMPINGS if maxiter >= 50 else DAMPINGS[:1]:  # a short search proves nothing
            weights = compute_weights(margin, panel, pairwise.latent(dependence, damping), anchor, workers)
            if not independence.converged:  # after separation there is no root to look for
                params, solved = anchor, False
                break
            params, solved = solve_equations(margin, weights, anchor, maxiter, tol, workers)
            if solved:
                break
        move = params - anchor
        settled = not reweight or bool(move @ weights.information @ move <= max(100 * tol, 1e-8) ** 2)
        if settled or not solved or passes == maxiter:
            break
        anchor = params
        pairwise = fit_pairwise(margin, panel, dependence, anchor, maxiter, tol, workers, pairwise.theta)
    scores = cluster_scores(margin, panel, params, weights.columns)
    information, share = weights.information, weights.largest_share
    return Fit(params, independence, first, pairwise, anchor, damping, information, share, scores, solved, settled)


def deletion_influence(problem: Problem, fit: Fit, workers: Workers) -> tuple[Array, Array]:
    """The estimates less those without each cluster, to one step, (m, P); and the clusters' leverages."""
    assert fit.scores is not None
    latent = fit.pairwise.latent(problem.dependence, fit.damping)
    parts = cluster_information(problem.margin, problem.panel, latent, fit.anchor, workers)
    return sandwich.deletion_influence(fit.scores, fit.information, parts)


def covariance(problem: Problem, fit: Fit, cov_type: str, to_original: Array, workers: Workers) -> Array:
    """Of ``to_original @ fit.params``; a sum of squares, so that rounding cannot make a variance negative."""
    assert fit.scores is not None
    if cov_type == "naive":
        root = inverse_root(fit.information).T
    elif cov_type == "robust":
        root = sandwich.influence(fit.scores, fit.information)
    else:
        root = deletion_influence(problem, fit, workers)[0]
    root = root @ to_original.T
    return np.asarray(root.T @ root)
