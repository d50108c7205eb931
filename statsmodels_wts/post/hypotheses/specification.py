"""The specification test: do the independence fit and the final fit estimate the same slopes?

They do if the marginal model is right, the covariates do not react to earlier outcomes, and dropout is completely at
random or is mended by the weights. The covariance of their difference is the sum of squares of the differences of the
clusters' influences on the two; under replicate weights, of the replicates' own differences.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ..._core.arrays import Array
from ..._core.fit import cluster_influence, independence_influence
from ..._core.workers import working
from ..._fit.inference import Estimates, hotelling, warn_too_many
from ..._fit.record import FitRecord, most_hypotheses
from ..._input.messages import listing, warn

ALARM_LEVEL = 0.01  # for all slopes together, by Bonferroni's rule
STILL = 1e-5  # a difference whose error is below this share of the slope's own does not move


def test_specification(record: FitRecord, alpha: float) -> pd.DataFrame:
    if not record.converged:
        raise ValueError("The fit did not converge, so its slopes cannot be tested. See the summary for the cause.")
    if not record.outcome.n_slopes:
        raise ValueError("There is nothing to test: the model has no slopes. Add a covariate.")
    moves = _moves(record)
    if np.isnan(moves.se).all():
        warn(
            "There is no test, because the slopes are those of the independence fit. To compare the two, fit with a "
            "working correlation such as cov_struct='exchangeable'.",
            SpecificationWarning,
        )
    lower, upper = moves.interval(alpha)
    table = pd.DataFrame(
        {
            "estimate": moves.value,
            "se": moves.se,
            "ci_lower": lower,
            "ci_upper": upper,
            "statistic": moves.statistic() ** 2,
            "df": np.isfinite(moves.se).astype(int),
            "pvalue": moves.pvalues(),
            "alarm": _flagged(record, moves),
        },
        [record.names[slope] for slope in record.outcome.slopes],
    )
    overall = pd.DataFrame(_overall(record, moves) | {"alarm": table["alarm"].any()}, ["overall"])
    return pd.concat([overall, table])[table.columns]


def alarm(record: FitRecord) -> list[str]:
    """Return the summary's warning, if some slope has moved both significantly and by more than its standard error."""
    if not _moved_far(record).any():  # which spares most fits the covariance of the differences
        return []
    fill_cache(record)
    if record.cache.difference_cov is None or not (flagged := _flagged(record, _moves(record))).any():
        return []
    names = listing((record.names[slope] for slope in record.outcome.slopes[flagged]), 4)
    return [
        f"WARNING: The working correlation moves the slope of {names} away from the independence fit by more than "
        "chance allows, so at least one of the two fits is biased. The usual causes are dropout that depends on "
        "earlier outcomes (see dropout_weights), a covariate that reacts to earlier outcomes (use "
        "cov_struct='independence'), and a missing term or a wrong link. See test_specification()."
    ]


def fill_cache(record: FitRecord) -> None:
    """Store what the test needs once the data are gone."""
    if record.has_data and record.converged:
        _covariance(record)


def _covariance(record: FitRecord) -> Array:
    """Return the covariance of the slopes' differences."""
    if record.cache.difference_cov is None:
        problem, fit, to_slopes = record.problem, record.fit, record.to_original[record.outcome.slopes]
        root = np.zeros((1, len(to_slopes)))
        if fit.replicates is not None:
            root = (fit.replicates.params - fit.replicates.independence) @ to_slopes.T
        elif problem.dependence.size and len(to_slopes):
            with working(record.settings.threads) as workers:
                first = independence_influence(problem.margin, problem.panel, fit.independence.params, workers)
                differences = (cluster_influence(problem, fit, "robust", workers) - first) @ to_slopes.T
            root = problem.panel.covariance_root(differences)
        record.cache.difference_cov = root.T @ root
    return np.asarray(record.cache.difference_cov)


def _differences(record: FitRecord) -> Array:
    """Return the estimates less those of the independence fit; with a spread, in one unit for both."""
    return np.asarray(record.to_original @ (record.fit.params - record.fit.independence.params))


def _moves(record: FitRecord) -> Estimates:
    """Return the final slopes less those of the independence fit; without an error where a slope does not move."""
    slopes, se = record.outcome.slopes, np.sqrt(np.diag(_covariance(record)))
    se[~(se > STILL * np.sqrt(np.diag(record.cov))[slopes])] = np.nan
    dof = max(record.setup.df_resid, 1) if record.settings.use_t else np.inf
    return Estimates(_differences(record)[slopes], se, np.full(len(slopes), dof))


def _flagged(record: FitRecord, moves: Estimates) -> Array:
    """Mark the slopes to warn of. This always refers to t: with few clusters the normal would mark too many."""
    moves = replace(moves, dof=np.full(len(moves.value), max(record.setup.df_resid, 1)))
    level = ALARM_LEVEL / max(np.isfinite(moves.se).sum(), 1)
    return np.asarray((moves.pvalues() < level) & _moved_far(record))


def _moved_far(record: FitRecord) -> Array:
    """Mark the slopes that lie more than their own standard error from those of the independence fit."""
    far = np.abs(_differences(record)) > np.sqrt(np.diag(record.cov))
    return np.asarray(far[record.outcome.slopes])


def _overall(record: FitRecord, moves: Estimates) -> dict[str, float]:
    """Test the slopes jointly, in the directions in which the slopes move."""
    moving = np.isfinite(moves.se)
    scale = moves.se[moving]
    values, vectors = np.linalg.eigh(_covariance(record)[np.ix_(moving, moving)] / np.outer(scale, scale))
    used = values > 1e-9
    df, description = int(used.sum()), record.description
    most = most_hypotheses(description, "robust")
    if most <= df < moving.sum():  # the clusters cut the rank
        df = int(moving.sum())
    if df > most:
        warn_too_many(df, most)
    if not 0 < df <= most:
        return {"statistic": np.nan, "df": df, "pvalue": np.nan}
    # Outside a survey the covariance is a plain sum of squares, which lacks the factor n / (n - 1).
    shrink = 1.0 if description.is_survey else 1 - 1 / description.n_clusters
    wald = float(((moves.statistic()[moving] @ vectors[:, used]) ** 2 / values[used]).sum())
    # The covariance is estimated from the clusters: with few of them, allow for that as Hotelling's test does.
    factor, df_denom = hotelling(description.cov_dof, df)
    small_sample = stats.f.sf(wald * shrink * factor / df, df, df_denom)
    return {
        "statistic": wald,
        "df": df,
        "pvalue": float(small_sample if record.settings.use_t else stats.chi2.sf(wald, df)),
    }
