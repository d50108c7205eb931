"""Robust errors for the latent correlations: the sandwich of the stacked equations of steps 1 and 2."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, positive_inverse
from ..covariance.leverage import WHOLE
from ..covariance.sandwich import deletion_influence
from ..fit import Fit, Problem, cluster_influence
from ..pairwise.likelihood import PairwiseLikelihood
from ..pairwise.structures import ExchangeableDependence, Latent, Uncorrelated
from ..weights.compute import group_information
from ..workers import Workers
from .influences import STEP, ObservedTerms, moved_cells
from .sensitivity import sensitivity
from .tables import FittedCopula


@dataclass(frozen=True)
class LatentErrors:
    """What the intervals of the correlations need. Each field has shape (r,), on the scale of theta."""

    error: Array  # infinite without information from two clusters or more
    dof: Array  # infinite unless corrected
    shift: Array  # what the estimate lost because the margins were fitted to the same rows; zero unless corrected


def latent_errors(problem: Problem, fit: Fit, workers: Workers, corrected: bool = False) -> LatentErrors:
    """Return cluster-robust errors of theta that allow for the estimated margins.

    If `corrected` for few clusters, each cluster's influence v_i is the change from leaving it out of both steps. A
    pairwise score is a sum of products, with heavy tails, so the degrees of freedom are (sum of v_i^2)^2 / sum of
    v_i^4: the number of clusters that carry the variance.
    """
    panel = problem.panel
    copula = FittedCopula(problem.margin, panel, fit.pairwise.latent(problem.dependence), fit.weights_params)
    expected = sensitivity(copula, workers, by_group=True)
    assert expected.group_diagonal is not None
    leverage = panel.by_cluster(expected.group_diagonal) / np.diag(expected.latent)
    informed = (np.diag(expected.latent) > 0) & (leverage.max(axis=0) <= WHOLE)

    terms, on_margin = ObservedTerms.of(copula, copula.likelihood(workers)), None
    if not np.array_equal(fit.weights_params, fit.independence.params):
        on_margin = cluster_influence(problem, fit, "bias_reduced" if corrected else "robust", workers)
    elif corrected:
        independent = Latent(Uncorrelated(), np.zeros(0))
        parts = group_information(problem.margin, panel, independent, fit.weights_params, workers)
        on_margin = deletion_influence(terms.margin_scores, positive_inverse(expected.margin_inverse), parts, panel)[0]
    on_margin, on_theta = terms.influences(expected, on_margin)
    squares = panel.covariance_root(on_theta) ** 2

    dof, shift = np.full(len(informed), np.inf), np.zeros(len(informed))
    if corrected:
        squares /= (1 - leverage) ** 2
        dof[informed] = np.fmin(squares.sum(axis=0) ** 2 / (squares**2).sum(axis=0), panel.n_clusters - 1)[informed]
        # Margins fitted with a cluster follow its outcomes, and hide part of what its rows share; those fitted without
        # it add as much. Half way lies CR2's residual, and the shift is what the pairwise score gains there.
        moved = PairwiseLikelihood(*moved_cells(copula, -on_margin / 2), panel, workers)
        gain = (moved.evaluate(copula.latent)[1] - terms.ratio_slopes.sum(axis=0)) / STEP
        shift[informed] = (gain @ positive_inverse(expected.latent))[informed]
    return LatentErrors(np.where(informed, np.sqrt(squares.sum(axis=0)), np.inf), dof, shift)


def corrected_ends(problem: Problem, theta: Array, distances: Array) -> Array:
    """Return the ends of intervals, (2, r), that lie at these distances from theta to first order.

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
