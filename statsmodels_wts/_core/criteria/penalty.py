"""The penalty of the CL1 criteria, and robust errors for the latent correlation.

    t = trace(inv(A11) B11) + trace(inv(A22) (B22 - A21 inv(A11) B12))

Each pair's own terms in B22 add up to A22. What remains, the terms between different pairs and between pairs and
rows, involves three and four rows at a time: it is integrated exactly given a shared factor, or else sampled.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, positive_inverse
from ..covariance.sandwich import influence
from ..equations.sums import cluster_scores
from ..fit import Fit, Problem
from ..margins.ordinal import Margin
from ..pairwise.likelihood import PairwiseLikelihood
from ..pairwise.structures import Latent
from ..panel import Panel
from ..workers import Workers
from .exact import exact_remainder, has_factor
from .sampled import sampled_remainder
from .sensitivity import sensitivity

QUADRATURE_ERROR = 1e-5  # relative; a bound on the error of the parts that are not sampled


@dataclass(frozen=True)
class Penalty:
    value: float
    error: float  # numerical standard error

    @property
    def accurate(self) -> bool:
        return self.error <= tolerance(self.value) / 3


def tolerance(penalty: float) -> float:
    return max(0.02, 0.002 * abs(penalty))


def cl1_penalty(margin: Margin, panel: Panel, latent: Latent, params: Array, workers: Workers) -> Penalty:
    expected = sensitivity(margin, panel, latent, params, workers)
    if not latent.dependence.size:
        return Penalty(expected.margin_trace, 0.0)
    known = expected.margin_trace + latent.dependence.size
    if has_factor(latent):
        remainder, error = exact_remainder(margin, panel, latent, params, expected, workers), 0.0
    else:
        remainder, error = sampled_remainder(
            margin, panel, latent, params, expected, lambda found: tolerance(known + found) / 4.5, workers
        )
    return Penalty(known + remainder, float(np.hypot(error, QUADRATURE_ERROR * (known + remainder))))


def penalty_cost(problem: Problem, latent: Latent) -> float:
    """A rough count of the operations that `cl1_penalty` takes; about 1e9 run in a second."""
    pairs, categories = problem.panel.n_pairs * bool(latent.dependence.size), problem.margin.n_cuts + 1
    per_pair = 250 * categories * (categories + 6)
    return pairs * (per_pair + (0 if has_factor(latent) else 5e6 / problem.panel.n_clusters))


def latent_errors(problem: Problem, fit: Fit, workers: Workers) -> Array:
    """(r,) cluster-robust errors of theta that allow for the estimated margins; infinite without information."""
    assert fit.scores is not None
    margin, panel, latent = problem.margin, problem.panel, fit.pairwise.latent(problem.dependence)
    expected = sensitivity(margin, panel, latent, fit.anchor, workers)
    if np.array_equal(fit.anchor, fit.independence.params):
        first_stage = cluster_scores(margin, panel, fit.anchor, None) @ expected.margin_inverse
    else:
        first_stage = influence(fit.scores, fit.information)
    scores = PairwiseLikelihood(*margin.latent_cells(fit.anchor), panel, workers).cluster_scores(latent)
    scores -= scores.mean(axis=0)  # not zero already where the estimates were repaired or are on a bound
    moves = (scores - first_stage @ expected.cross.T) @ positive_inverse(expected.latent)
    return np.where(np.diag(expected.latent) > 0, np.linalg.norm(moves, axis=0), np.inf)
