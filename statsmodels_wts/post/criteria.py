"""The CL1 criteria of a fit, computed on first use."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeVar

import numpy as np
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._core.arrays import Array
from .._core.criteria.penalty import Penalty, cl1_penalty, penalty_cost
from .._core.workers import working
from .._input.messages import warn

if TYPE_CHECKING:
    from ..results import WeightedScoresResults

Value = TypeVar("Value", float, Array)

QUICK = 5e9  # of `penalty_cost`: a few seconds


def weight(name: str, n_groups: int) -> float:
    return 2.0 if name == "cl1aic" else float(np.log(n_groups))


def criterion(name: str, llf_pairwise: Value, penalty: Value, n_groups: int) -> Value:
    return -2 * llf_pairwise + weight(name, n_groups) * penalty


def penalty(results: WeightedScoresResults) -> Penalty:
    if "penalty" not in results._kept:
        problem, fit = results.model._problem, results._fit
        latent = fit.first_pairwise.latent(problem.dependence)
        with working(results._settings.threads, progress=None) as workers:
            found = cl1_penalty(problem.margin, problem.panel, latent, fit.independence.params, workers)
        if not found.accurate:
            warn(
                f"The CL1 penalty, {found.value:.3f}, has a numerical error of {found.error:.3f}, which is more than "
                "usual. Allow for it when comparing models.",
                EstimationWarning,
            )
        results._kept["penalty"] = found
    return results._kept["penalty"]


def is_at_hand(results: WeightedScoresResults) -> bool:
    """Compute the criteria if that is quick and they mean something, and say whether they are known."""
    if results.converged and results.model._sample is not None:
        problem = results.model._problem
        if penalty_cost(problem, results._fit.first_pairwise.latent(problem.dependence)) <= QUICK:
            penalty(results)
    return "penalty" in results._kept
