"""Robust errors for the latent correlations: the sandwich of the stacked equations of steps 1 and 2."""

import numpy as np

from ..arrays import Array, positive_inverse
from ..covariance.sandwich import influence
from ..equations.sums import cluster_scores
from ..fit import Fit, Problem
from ..pairwise.likelihood import PairwiseLikelihood
from ..workers import Workers
from .sensitivity import sensitivity
from .tables import Copula


def observed_scores(copula: Copula, workers: Workers) -> tuple[Array, Array]:
    """Each unit's terms in the equations of step 1, (units, P), and of step 2, (units, r)."""
    margin, panel = copula.margin, copula.panel
    first = panel.by_unit(cluster_scores(margin, panel, copula.params, None))
    if not copula.latent.dependence.size:
        return first, np.zeros((panel.n_units, 0))
    likelihood = PairwiseLikelihood(*margin.latent_cells(copula.params), panel, workers)
    second = panel.by_unit(likelihood.cluster_scores(copula.latent))
    return first, second - second.mean(axis=0)  # not zero already where the estimates were repaired or are on a bound


def latent_errors(problem: Problem, fit: Fit, workers: Workers) -> Array:
    """(r,) cluster-robust errors of theta that allow for the estimated margins; infinite without information."""
    assert fit.scores is not None
    copula = Copula(problem.margin, problem.panel, fit.pairwise.latent(problem.dependence), fit.anchor)
    expected = sensitivity(copula, workers)
    first, second = observed_scores(copula, workers)
    if np.array_equal(fit.anchor, fit.independence.params):
        first_stage = first @ expected.margin_inverse
    else:
        first_stage = influence(fit.scores, fit.information)
    moves = (second - first_stage @ expected.cross.T) @ positive_inverse(expected.latent)
    return np.where(np.diag(expected.latent) > 0, np.linalg.norm(moves, axis=0), np.inf)
