"""The fitted latent correlations."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._core.criteria.penalty import latent_errors
from .._core.pairwise.structures import Decay
from .._core.workers import working
from .._input.messages import warn
from .inference import Reference

if TYPE_CHECKING:
    from ..results import WeightedScoresResults

MOST_SHOWN = 5000  # visits
MOST_KEPT = 200


def matrix(results: WeightedScoresResults) -> pd.DataFrame:
    labels = results._parameters.description.visits.labels
    values = results._kept.get("corr")
    if values is None:
        problem = results.model._problem
        if len(labels) > MOST_SHOWN:
            raise ValueError(
                f"There are {len(labels):,} distinct times, too many for a matrix (the limit is {MOST_SHOWN:,}). "
                "See cov_struct.dep_params or corr_summary()."
            )
        latent = results._fit.pairwise.latent(problem.dependence)
        values = latent.matrices(np.arange(len(labels))[None], problem.panel.times)[0]
    return pd.DataFrame(values, labels, labels, copy=True)


def usual_gap(results: WeightedScoresResults) -> float | None:
    """The median time between neighbouring rows, if the correlation decays with elapsed time."""
    if results.model._sample is None:
        return results._kept.get("usual_gap")
    dependence = results.model._problem.dependence
    return dependence.usual_gap if isinstance(dependence, Decay) else None


def keep(results: WeightedScoresResults) -> None:
    """Store what reports need once the data are gone."""
    results._kept["usual_gap"] = usual_gap(results)
    if len(results._parameters.description.visits.labels) <= MOST_KEPT:
        results._kept["corr"] = matrix(results).to_numpy()


def table(results: WeightedScoresResults, alpha: float) -> pd.DataFrame:
    critical = Reference(results).critical(alpha)
    problem, pairwise = results.model._problem, results._fit.pairwise
    dependence, theta = problem.dependence, pairwise.theta
    if "theta_se" not in results._kept:
        with working(results._settings.threads, progress=None) as workers:
            results._kept["theta_se"] = latent_errors(problem, results._fit, workers) if len(theta) else np.zeros(0)
    error = results._kept["theta_se"]
    if (pairwise.on_bound | np.isinf(error)).any() or pairwise.smallest_eigenvalue is not None or not results.converged:
        warn(
            "The correlations are on a bound or undetermined, were made positive definite or did not converge, so "
            "their errors and intervals are rough at best. See the summary.",
            EstimationWarning,
        )
    rate = np.abs(dependence.to_params(theta + 1e-6) - dependence.to_params(theta - 1e-6)) / 2e-6
    ends = [np.clip(theta + sign * critical * error, dependence.lower - 5, dependence.upper + 5) for sign in (-1, 1)]
    lower, upper = np.sort([dependence.to_params(end) for end in ends], axis=0)
    columns = {
        "estimate": dependence.to_params(theta),
        "se": np.maximum(rate, 1e-300) * error,
        "ci_lower": lower,
        "ci_upper": upper,
    }
    return pd.DataFrame(columns, index=list(results.cov_struct.param_names or ()))
