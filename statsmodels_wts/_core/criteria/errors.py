"""Robust errors for the latent correlations: the sandwich of the stacked equations of steps 1 and 2."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, positive_inverse
from ..covariance.leverage import WHOLE
from ..covariance.sandwich import deletion_influence
from ..equations.sums import group_scores
from ..fit import Fit, Problem, cluster_influence
from ..pairwise.likelihood import PairwiseLikelihood
from ..pairwise.structures import ExchangeableDependence, Latent, Uncorrelated
from ..weights.compute import group_information
from ..workers import Workers
from .sensitivity import sensitivity
from .tables import FittedCopula

STEP = 1e-4  # of the largest move of a parameter


def observed_scores(copula: FittedCopula, workers: Workers) -> tuple[Array, Array]:
    """Each cluster's terms in the equations of step 1, (clusters, P), and of step 2, (clusters, r)."""
    margin, panel = copula.margin, copula.panel
    first = panel.by_cluster(group_scores(margin, panel, copula.params, None))
    if not copula.latent.dependence.size:
        return first, np.zeros((panel.n_clusters, 0))
    likelihood = PairwiseLikelihood(*margin.latent_cells(copula.params), panel, workers)
    second = panel.by_cluster(likelihood.group_scores(copula.latent))
    return first, second - second.mean(axis=0)  # not zero already where the estimates were repaired or are on a bound


@dataclass(frozen=True)
class LatentErrors:
    """Each has shape (r,), on the scale of theta."""

    error: Array  # infinite without information from two clusters or more
    dof: Array  # infinite unless corrected
    shift: Array  # what the estimate lost because the margins were fitted to the same rows; zero unless corrected


def latent_errors(problem: Problem, fit: Fit, workers: Workers, corrected: bool = False) -> LatentErrors:
    """Cluster-robust errors of theta that allow for the estimated margins.

    If `corrected` for few clusters, each cluster's influence v_i is the change from leaving it out of both steps. A pairwise
    score is a sum of products, with heavy tails, so the degrees of freedom are (sum of v_i^2)^2 / sum of v_i^4: the
    number of clusters that carry the variance.
    """
    panel = problem.panel
    copula = FittedCopula(problem.margin, panel, fit.pairwise.latent(problem.dependence), fit.weights_params)
    expected = sensitivity(copula, workers, by_group=True)
    assert expected.group_diagonal is not None
    leverage = panel.by_cluster(expected.group_diagonal) / np.diag(expected.latent)
    informed = (np.diag(expected.latent) > 0) & (leverage.max(axis=0) <= WHOLE)

    first, second = observed_scores(copula, workers)
    if not np.array_equal(fit.weights_params, fit.independence.params):
        margin_moves = cluster_influence(problem, fit, "bias_reduced" if corrected else "robust", workers)
    elif corrected:
        parts = group_information(
            problem.margin, panel, Latent(Uncorrelated(), np.zeros(0)), fit.weights_params, workers
        )
        margin_moves = deletion_influence(first, positive_inverse(expected.margin_inverse), parts, panel)[0]
    else:
        margin_moves = first @ expected.margin_inverse
    inverse = positive_inverse(expected.latent)
    squares = ((second - margin_moves @ expected.cross.T) @ inverse) ** 2

    dof, shift = np.full(len(inverse), np.inf), np.zeros(len(inverse))
    if corrected:
        squares /= (1 - leverage) ** 2
        dof[informed] = np.fmin(squares.sum(axis=0) ** 2 / (squares**2).sum(axis=0), panel.n_clusters - 1)[informed]
        shift[informed] = (_score_change(copula, -margin_moves / 2, workers) @ inverse)[informed]
    return LatentErrors(np.where(informed, np.sqrt(squares.sum(axis=0)), np.inf), dof, shift)


def _score_change(copula: FittedCopula, moves: Array, workers: Workers) -> Array:
    """(r,) the change in the pairwise score, to first order, if each cluster's margins move by `moves`, (clusters, P).

    Margins fitted with a cluster follow its outcomes, and hide part of what its rows share; those fitted without it add
    as much. Half way lies CR2's residual. The observed cells are differentiated numerically.
    """
    margin, panel = copula.margin, copula.panel
    cluster = panel.row_clusters
    here = np.vstack(margin.latent_cells(copula.params))
    moved = here.copy()
    for number, size in enumerate(np.abs(moves).max(axis=0)):
        if size > 0:
            params = copula.params.copy()
            params[number] += STEP * size
            moved += (np.vstack(margin.latent_cells(params)) - here) * (moves[cluster, number] / size)
    before, after = (PairwiseLikelihood(at[:2], at[2], panel, workers).evaluate(copula.latent) for at in (here, moved))
    return np.asarray((after[1] - before[1]) / STEP)


def corrected_ends(problem: Problem, theta: Array, distances: Array) -> Array:
    """(2, r) the ends of intervals that lie, to first order, at these distances from theta.

    In large groups the error of a common correlation grows quickly with the correlation. It is steady in Fisher's
    transformation for groups of d rows, log((1 + (d - 1) rho) / (1 - rho)) / 2, which for d = 2 is theta itself.
    Simulations favour a d two rows below the size of the average row's group.
    """
    if not isinstance(problem.dependence, ExchangeableDependence):
        return theta + distances
    sizes = problem.panel.sizes
    floor = 1 - 2 / max(2, sizes @ sizes / sizes.sum() - 2)  # the transformation is log(exp(2 theta) - floor) / 2
    odds = np.exp(2 * theta)
    growth = np.exp(np.clip(2 * distances * odds / (odds - floor), -50, 50))
    return np.asarray(np.log(floor + (odds - floor) * growth) / 2)
