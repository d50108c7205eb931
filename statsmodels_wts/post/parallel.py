"""A cluster-robust test that the slopes are the same at every cutpoint."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._core.arrays import Array, inverse_root, positive_inverse
from .._core.covariance import sandwich
from .._core.equations.sums import cluster_scores
from .._core.weights.compute import cluster_information, compute_weights
from .._core.workers import Workers, working
from .._input.messages import listing, warn

if TYPE_CHECKING:
    from ..results import WeightedScoresResults

SPARSE = 10  # expected rows in a cell


def test_parallel(results: WeightedScoresResults) -> pd.DataFrame:
    terms = results._parameters.description.design.terms
    if results._parameters.n_cuts < 2 or not terms:
        raise ValueError("There is nothing to test: slopes can differ only with a covariate and 3 or more categories.")
    if not results.converged:
        raise ValueError("The fit did not converge, so its slopes cannot be tested. See the summary for the cause.")
    sparse, rows = _sparse_columns(results), []
    with working(results._settings.threads) as workers:
        for chosen in [list(terms), *([term] for term in terms)]:
            columns = [column for term in chosen for column in terms[term].columns]
            df = len(columns) * (results._parameters.n_cuts - 1)
            testable = df < results.n_groups or results.cov_type == "naive"
            statistic, naive = _statistics(results, chosen, columns, workers) if testable else (np.nan, np.nan)
            # A cell that happens to be empty adds nothing to the empirical variance, which then rejects too often.
            guarded = bool(sparse[columns].any())
            rows.append((np.minimum(statistic, naive) if guarded else statistic, df, guarded))
    table = pd.DataFrame(rows, ["overall", *terms], ["statistic", "df", "sparse"])
    untested = table.index[table["statistic"].isna()]
    if len(untested):
        warn(
            f"The {results.n_groups} clusters are too few, or some cells too sparse, to test {listing(untested)}: "
            "the result is NaN. Merge categories or levels.",
            EstimationWarning,
        )
    if results.use_t:
        table["statistic"] /= table["df"]
        table.insert(2, "pvalue", stats.f.sf(table["statistic"], table["df"], results.df_resid))
        table.insert(2, "df_denom", results.df_resid)
    else:
        table.insert(2, "pvalue", stats.chi2.sf(table["statistic"], table["df"]))
    return table


def _sparse_columns(results: WeightedScoresResults) -> Array:
    """(p,) whether few rows carry a column's variance in some category: for a dummy, the rarer level's count there."""
    x = results.model._data.x
    weight = ((x - x.mean(axis=0)) / x.std(axis=0)).T ** 2
    probabilities = results.predict().fillna(0).to_numpy()
    return np.asarray(((weight @ probabilities) ** 2 < SPARSE * weight**2 @ probabilities).any(axis=1))


def _statistics(
    results: WeightedScoresResults, terms: list[str], columns: list[int], workers: Workers
) -> tuple[float, float]:
    """Take one scoring step in the model where these terms are nonparallel, and test that their slopes stay equal.

    Returns the statistic with the fit's kind of covariance, and that with the naive one.
    """
    fitted, problem, q = results._parameters, results.model._problem, results._parameters.n_cuts
    wider = replace(fitted, nonparallel=tuple({*fitted.nonparallel, *terms}))
    start: Array = np.empty(len(wider.names))
    start[wider.table], start[-q:] = results.params[fitted.table], results.params[-q:]
    margin, to_original = wider.standard_margin(results.model._data)
    start, panel = np.linalg.solve(to_original, start), problem.panel
    latent = results._fit.pairwise.latent(problem.dependence, results._fit.damping)
    weights = compute_weights(margin, panel, latent, start, workers)
    scores = cluster_scores(margin, panel, start, weights.columns)
    cov = positive_inverse(weights.information)

    # Orthonormal contrasts in the naive covariance, so that neither units nor rare cells upset the algebra
    slopes = wider.table[columns]
    contrasts = to_original[slopes[:, 1:].ravel()] - to_original[slopes[:, :-1].ravel()]
    contrasts = np.linalg.qr(contrasts.T)[0].T
    contrasts = inverse_root(contrasts @ cov @ contrasts.T).T @ contrasts
    difference = contrasts @ (start + cov @ scores.sum(axis=0))
    naive = float(difference @ difference)
    if results.cov_type == "naive":
        return naive, naive
    if results.cov_type == "robust":
        influence = scores @ cov
    else:
        parts = cluster_information(margin, panel, latent, start, workers)
        influence = sandwich.deletion_influence(scores, weights.information, parts)[0]
    moves = influence @ contrasts.T
    values, vectors = np.linalg.eigh(moves.T @ moves)
    return (float(((difference @ vectors) ** 2 / values).sum()) if values[0] > 1e-12 else np.nan), naive
