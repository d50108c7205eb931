"""The fitted latent correlations."""

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._core.criteria.errors import LatentErrors, corrected_ends, latent_errors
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


def _errors(record: Record, corrected: bool) -> LatentErrors:
    size, kept = len(record.fit.pairwise.theta), record.kept
    if size and "theta_se" not in kept:
        with working(record.settings.threads, progress=None) as workers:
            found = latent_errors(record.problem, record.fit, workers, corrected)
        kept["theta_se"], kept["theta_dof"], kept["theta_shift"] = found
    dof = np.full(size, record.setup.df_resid if record.settings.use_t else np.inf)
    if size and corrected:
        return LatentErrors(kept["theta_se"], kept["theta_dof"] if record.settings.use_t else dof, kept["theta_shift"])
    return LatentErrors(kept.get("theta_se", np.zeros(0)), dof, np.zeros(size))


def table(record: Record, alpha: float) -> pd.DataFrame:
    problem, pairwise, corrected = record.problem, record.fit.pairwise, record.settings.cov_type == "cr2"
    dependence, theta = problem.dependence, pairwise.theta
    error, dof, shift = _errors(record, corrected)
    reach = critical(alpha, dof) * error
    if (pairwise.on_bound | np.isinf(error)).any() or pairwise.smallest_eigenvalue is not None or not record.converged:
        warn(
            "The correlations are on a bound or undetermined, were made positive definite or did not converge, so "
            "their errors and intervals are rough at best. See the summary.",
            EstimationWarning,
        )
    rate = np.abs(dependence.to_params(theta + 1e-6) - dependence.to_params(theta - 1e-6)) / 2e-6
    distances = np.array([-reach, reach]) + np.clip(shift, -reach, reach)  # an interval holds its estimate
    ends = corrected_ends(problem, theta, distances) if corrected else theta + distances
    ends = np.clip(ends, dependence.lower - 5, dependence.upper + 5)
    lower, upper = np.sort([dependence.to_params(end) for end in ends], axis=0)
    columns = {
        "estimate": dependence.to_params(theta),
        "se": np.maximum(rate, 1e-300) * error,
        "ci_lower": lower,
        "ci_upper": upper,
    }
    if corrected:
        columns["dof"] = dof
    return pd.DataFrame(columns, index=list(record.cov_struct.param_names or ()))
