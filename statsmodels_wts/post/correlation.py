"""The fitted latent correlations."""

from dataclasses import replace

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._core.criteria.errors import LatentErrors, corrected_ends, latent_errors
from .._core.pairwise.structures import AR1ByTime
from .._core.workers import working
from .._fit.inference import critical
from .._fit.record import FitRecord
from .._input.messages import warn

MOST_SHOWN = 5000  # visits in a correlation matrix
MOST_CACHED = 200  # visits in one that outlives the data


def matrix(record: FitRecord) -> pd.DataFrame:
    labels = record.description.visits.labels
    values = record.cache.corr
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


def usual_gap(record: FitRecord) -> float | None:
    """Return the median time between neighbouring rows, if the correlation decays with elapsed time."""
    if not record.has_data:
        return record.cache.usual_gap
    dependence = record.problem.dependence
    return dependence.usual_gap if isinstance(dependence, AR1ByTime) else None


def fill_cache(record: FitRecord) -> None:
    """Store what reports need once the data are gone."""
    record.cache.usual_gap = usual_gap(record)
    if len(record.description.visits.labels) <= MOST_CACHED:
        record.cache.corr = matrix(record).to_numpy()


def _errors(record: FitRecord, corrected: bool) -> LatentErrors:
    size, cache = len(record.fit.pairwise.theta), record.cache
    if not size:
        return LatentErrors(*np.zeros((3, 0)))
    if record.fit.replicates is not None:
        error = np.linalg.norm(record.fit.replicates.theta, axis=0)
        cache.latent_errors = LatentErrors(np.where(error > 0, error, np.inf), np.full(size, np.inf), np.zeros(size))
    elif cache.latent_errors is None:
        with working(record.settings.threads, progress=None) as workers:
            cache.latent_errors = latent_errors(record.problem, record.fit, workers, corrected)
    if corrected and record.settings.use_t:
        return cache.latent_errors
    return replace(cache.latent_errors, dof=np.full(size, record.setup.df_resid if record.settings.use_t else np.inf))


def table(record: FitRecord, alpha: float) -> pd.DataFrame:
    problem, pairwise, corrected = record.problem, record.fit.pairwise, record.settings.cov_type == "cr2"
    dependence, theta = problem.dependence, pairwise.theta
    errors = _errors(record, corrected)
    error, dof, shift = errors.error, errors.dof, errors.shift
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
