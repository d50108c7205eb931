"""A cluster-robust test that the slopes are the same at every cutpoint."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tools.sm_exceptions import EstimationWarning

from ..._core.arrays import Array, inverse_root, positive_inverse
from ..._core.equations.sums import group_scores
from ..._core.fit import cluster_influence, satterthwaite
from ..._core.weights.compute import compute_weights
from ..._core.workers import Workers, working
from ..._fit.inference import hotelling
from ..._fit.record import FitRecord
from ..._input.messages import listing, warn
from ..._outcomes.ordinal import Ordinal

SPARSE = 10  # expected rows in a cell


class Statistics(NamedTuple):
    wald: float  # with the fit's kind of covariance
    model_based: float  # with the covariance that holds under the working copula
    eta: float  # the degrees of freedom of a CR2 covariance


def test_parallel(record: FitRecord) -> pd.DataFrame:
    outcome, terms = record.outcome, record.description.design.terms
    assert isinstance(outcome, Ordinal)
    if outcome.n_cuts < 2 or not terms:
        raise ValueError("There is nothing to test: slopes can differ only with a covariate and 3 or more categories.")
    if not record.converged:
        raise ValueError("The fit did not converge, so its slopes cannot be tested. See the summary for the cause.")
    sparse, rows = _sparse_columns(record), []
    with working(record.settings.threads) as workers:
        for chosen in [list(terms), *([term] for term in terms)]:
            columns = [column for term in chosen for column in terms[term].columns]
            df = len(columns) * (outcome.n_cuts - 1)
            testable = df < record.description.n_clusters or record.settings.cov_type == "naive"
            found = _statistics(record, outcome, chosen, columns, workers) if testable else Statistics(*[np.nan] * 3)
            # A cell that happens to be empty adds nothing to the empirical variance, which then rejects too often.
            guarded = bool(sparse[columns].any())
            rows.append((np.minimum(found.wald, found.model_based) if guarded else found.wald, df, guarded, found.eta))
    table = pd.DataFrame(rows, ["overall", *terms], ["statistic", "df", "sparse", "eta"])
    eta, df = table.pop("eta"), table["df"]
    if record.settings.use_t:
        factor, df_denom = 1.0, record.setup.df_resid
        if record.settings.cov_type == "cr2":
            factor, df_denom = np.transpose(list(map(hotelling, eta, df)))
        table["statistic"] *= factor / df
        table.insert(2, "pvalue", stats.f.sf(table["statistic"], df, df_denom))
        table.insert(2, "df_denom", df_denom)
    else:
        table.insert(2, "pvalue", stats.chi2.sf(table["statistic"], df))
    untested = table.index[table["statistic"].isna()]
    if len(untested):
        warn(
            f"The {record.description.n_clusters} clusters are too few, or some cells too sparse, to test "
            f"{listing(untested)}: the result is NaN. Merge categories or levels.",
            EstimationWarning,
        )
    return table


def _sparse_columns(record: FitRecord) -> Array:
    """(p,) whether few rows carry a column's variance in some category: for a dummy, the rarer level's count there."""
    sample = record.sample
    x, weights = sample.x, sample.weights
    centred = x - np.average(x, axis=0, weights=weights)
    share = (centred / centred.std(axis=0)).T ** 2 * (1.0 if weights is None else weights)
    probabilities = np.nan_to_num(record.outcome.quantity("prob", record.params, x, sample.offset).values())
    return np.asarray(((share @ probabilities) ** 2 < SPARSE * share**2 @ probabilities).any(axis=1))


def _statistics(
    record: FitRecord, fitted: Ordinal, terms: list[str], columns: list[int], workers: Workers
) -> Statistics:
    """Take one scoring step in the model where these terms are nonparallel, and test that their slopes stay equal."""
    q, cov_type = fitted.n_cuts, record.settings.cov_type
    wider = replace(fitted, nonparallel=tuple({*fitted.nonparallel, *terms}))
    start: Array = np.empty(len(wider.names))
    start[wider.table], start[-q:] = record.params[fitted.table], record.params[-q:]
    margin, to_original = wider.standard_margin(record.sample)
    problem, start = replace(record.problem, margin=margin), np.linalg.solve(to_original, start)
    panel, latent = problem.panel, record.fit.pairwise.latent(problem.dependence, record.fit.damping)
    weights = compute_weights(margin, panel, latent, start, workers)
    scores = panel.by_cluster(group_scores(margin, panel, start, weights.columns))
    step = replace(record.fit, weights_params=start, information=weights.information, scores=scores)
    cov = inverse = positive_inverse(weights.information)
    if panel.weights is not None:  # the variance of the equations is then H at the squares of the weights
        squared = compute_weights(margin, replace(panel, weights=panel.weights**2), latent, start, workers)
        cov = inverse @ squared.information @ inverse

    # Orthonormal contrasts in the model-based covariance, so that neither units nor rare cells upset the algebra
    slopes = wider.table[columns]
    contrasts = to_original[slopes[:, 1:].ravel()] - to_original[slopes[:, :-1].ravel()]
    contrasts = np.linalg.qr(contrasts.T)[0].T
    contrasts = inverse_root(contrasts @ cov @ contrasts.T).T @ contrasts
    difference = contrasts @ (start + inverse @ scores.sum(axis=0))
    model_based = float(difference @ difference)
    if cov_type == "naive":
        return Statistics(model_based, model_based, np.nan)
    moves = cluster_influence(problem, step, cov_type, workers) @ contrasts.T
    values, vectors = np.linalg.eigh(moves.T @ moves)
    wald = float(((difference @ vectors) ** 2 / values).sum()) if values[0] > 1e-12 else np.nan
    eta = satterthwaite(problem, step, np.eye(len(start)), workers).joint(contrasts) if cov_type == "cr2" else np.nan
    return Statistics(wald, model_based, eta)
