"""The fitted latent correlations."""

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._core.criteria.errors import latent_errors
from .._core.pairwise.structures import Decay
from .._core.workers import working
from .._inference import critical
from .._input.messages import warn
from .._record import Record

MOST_SHOWN = 5000  # visits
MOST_KEPT = 200


def matrix(record: Record) -> pd.DataFrame:
    labels = record.description.visits.labels
    values = record.kept.get("corr")
    if values is None:
        problem = record.problem
        if len(labels) > MOST_SHOWN:
            raise ValueError(
                f"There are {len(labels):,} distinct times, too many for a matrix (the limit is {MOST_SHOWN:,}). "
                "See cov_struct.dep_params or corr_summary()."
            )
        latent = record.fit.pairwise.latent(problem.dependence)
        values = latent.matrices(np.arange(len(labels))[None], problem.panel.times)[0]
    return pd.DataFrame(values, labels, labels, copy=True)


def usual_gap(record: Record) -> float | None:
    """The median time between neighbouring rows, if the correlation decays with elapsed time."""
    if not record.has_data:
        return record.kept.get("usual_gap")
    dependence = record.problem.dependence
    return dependence.usual_gap if isinstance(dependence, Decay) else None


def keep(record: Record) -> None:
    """Store what reports need once the data are gone."""
    record.kept["usual_gap"] = usual_gap(record)
    if len(record.description.visits.labels) <= MOST_KEPT:
        record.kept["corr"] = matrix(record).to_numpy()


def table(record: Record, alpha: float) -> pd.DataFrame:
    reach = critical(alpha, record.setup.df_resid if record.settings.use_t else np.inf)
    problem, pairwise = record.problem, record.fit.pairwise
    dependence, theta = problem.dependence, pairwise.theta
    if "theta_se" not in record.kept:
        with working(record.settings.threads, progress=None) as workers:
            record.kept["theta_se"] = latent_errors(problem, record.fit, workers) if len(theta) else np.zeros(0)
    error = record.kept["theta_se"]
    if (pairwise.on_bound | np.isinf(error)).any() or pairwise.smallest_eigenvalue is not None or not record.converged:
        warn(
            "The correlations are on a bound or undetermined, were made positive definite or did not converge, so "
            "their errors and intervals are rough at best. See the summary.",
            EstimationWarning,
        )
    rate = np.abs(dependence.to_params(theta + 1e-6) - dependence.to_params(theta - 1e-6)) / 2e-6
    ends = [np.clip(theta + sign * reach * error, dependence.lower - 5, dependence.upper + 5) for sign in (-1, 1)]
    lower, upper = np.sort([dependence.to_params(end) for end in ends], axis=0)
    columns = {
        "estimate": dependence.to_params(theta),
        "se": np.maximum(rate, 1e-300) * error,
        "ci_lower": lower,
        "ci_upper": upper,
    }
    return pd.DataFrame(columns, index=list(record.cov_struct.param_names or ()))
