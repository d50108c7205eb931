"""The penalty of the CL1 criteria.

    t = trace(inv(A11) B11) + trace(inv(A22) (B22 - A21 inv(A11) B12))

Each pair's own terms in B22 add up to A22. What remains, the terms between different pairs and between pairs and
rows, involves three and four rows at a time: it is integrated exactly given a shared factor, or else sampled.

The copula says nothing of weights, of a survey's design, or of what the groups of a cluster share. With any of them, B
is the observed one.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..fit import Problem
from ..margins.base import Margin
from ..pairwise.structures import Latent
from ..panel import Panel
from ..workers import Workers
from .draws import REPLICATES
from .exact import exact_remainder, has_factor
from .influences import ObservedTerms
from .sampled import first_points, piece_length, point_cost, sampled_remainder
from .sensitivity import Sensitivity, sensitivity
from .tables import FittedCopula

QUADRATURE_ERROR = 1e-5  # relative; a bound on the error of the parts that are not sampled
THINNING_ERROR = 0.016  # relative, times the fineness of a thinned band; a bound on its bias
ROUGH = 0.01  # the relative error that a large problem is held to

# Sampling aims at `tolerance` if that takes at most AMPLE operations, and else at ROUGH. The other two cap its work.
AMPLE, MOST_ROUGH, MOST_PRECISE = 2e9, 1e10, 6e10


@dataclass(frozen=True)
class Penalty:
    value: float
    error: float  # numerical standard error

    @property
    def precise(self) -> bool:
        """Whether the error is within the usual tolerance, so that `cl1_penalty(precise=True)` has little to add."""
        return self.error <= tolerance(self.value) / 3

    @property
    def accurate(self) -> bool:
        """Whether the error is small enough to need no warning."""
        return self.precise or self.error <= ROUGH * abs(self.value)


def tolerance(penalty: float) -> float:
    return max(0.02, 0.002 * abs(penalty))


def cl1_penalty(
    margin: Margin, panel: Panel, latent: Latent, params: Array, workers: Workers, precise: bool = False
) -> Penalty:
    """Return the penalty: for a large problem to 1%, or with `precise` to `tolerance`, which can take a minute."""
    copula = FittedCopula(margin, panel, latent, params, 2**22 if precise else 2**18)
    expected = sensitivity(copula, workers)
    if is_observed(panel):
        value, error = _observed_penalty(copula, expected, workers), 0.0
    elif not latent.dependence.size:
        return Penalty(expected.margin_trace, 0.0)
    else:
        known = expected.margin_trace + latent.dependence.size
        if has_factor(latent):
            remainder, error = exact_remainder(copula, expected, workers), 0.0
        else:
            remainder, error = _sample(copula, expected, known, precise, workers)
        value, error = known + remainder, np.sqrt(error**2 + expected.trace_variance)
    relative = QUADRATURE_ERROR + THINNING_ERROR / copula.band.fineness
    return Penalty(value, float(np.hypot(error, relative * value)))


def is_observed(panel: Panel) -> bool:
    """Say whether the CL1 penalty comes from the clusters' observed terms, and not from the copula."""
    return any(part is not None for part in (panel.weights, panel.cluster, panel.strata, panel.replicates))


def _observed_penalty(copula: FittedCopula, expected: Sensitivity, workers: Workers) -> float:
    terms, panel = ObservedTerms.of(copula, copula.likelihood(workers)), copula.panel
    influences, scores = np.hstack(terms.influences(expected)), np.hstack([terms.margin_scores, terms.latent_scores])
    return float(np.vdot(panel.covariance_root(influences), panel.covariance_root(scores)))


def _sample(
    copula: FittedCopula, expected: Sensitivity, known: float, precise: bool, workers: Workers
) -> tuple[float, float]:
    cost = point_cost(copula)

    def needed(points: int, remainder: float, error: float) -> float:
        usual = points * (error / (tolerance(known + remainder) / 4.5)) ** 2
        if precise or usual * cost <= AMPLE:
            return min(usual, MOST_PRECISE / cost)
        return min(usual, points * (error / (0.7 * ROUGH * (known + remainder))) ** 2, MOST_ROUGH / cost)

    return sampled_remainder(copula, expected, needed, workers)


def penalty_cost(problem: Problem, latent: Latent) -> float:
    """Return a rough count of the operations that `cl1_penalty` takes; about 1e9 run in a second."""
    copula = FittedCopula(problem.margin, problem.panel, latent, np.zeros(0))
    categories, size = problem.margin.n_cuts + 1, problem.margin.n_params
    rows = problem.panel.n_rows * categories * size * (10 + size / 5)
    if not latent.dependence.size:
        return rows
    tables = copula.band.n_pairs * categories * (250 * (categories + 6) + 5 * size)
    if is_observed(problem.panel) or has_factor(latent):
        return rows + tables
    # The usual tolerance takes more points where a group has many pairs; a rough one, some 40,000 independent draws.
    cost, groups = point_cost(copula), problem.panel.n_groups
    independent = max(groups, problem.panel.n_rows / piece_length(copula) / 3)
    first = first_points(copula) * cost
    usual = min(first * copula.band.n_pairs / groups / 10, AMPLE)
    return rows + tables + max(first, usual, min(40_000 / REPLICATES / independent * cost, MOST_ROUGH))
