"""A cluster-robust test that the slopes are the same at every cutpoint."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._core import sandwich
from .._core.arrays import Array, positive_inverse
from .._core.equations import cluster_scores
from .._core.weights import cluster_information, compute_weights
from .._core.workers import Workers, working
from .._input.messages import listing, warn

if TYPE_CHECKING:
    from ..results import WeightedScoresResults

RARE = 5  # rows in a category


def test_parallel(results: WeightedScoresResults) -> pd.DataFrame:
    parameters, sample = results._parameters, results.model._data
    description, terms = parameters.description, list(parameters.description.design.terms)
    if parameters.n_cuts < 2 or not terms:
        raise ValueError(
            "There is nothing to test: slopes can differ only with a covariate and three or more categories."
        )
    if not results.converged:
        raise ValueError("The fit did not converge, so its slopes cannot be tested. See the summary for the cause.")
    rare = [level for level, count in zip(description.levels, np.bincount(sample.y), strict=True) if count < RARE]
    if rare:
        warn(
            f"The category {listing(rare)} has fewer than {RARE} rows, so the test of parallel slopes may reject too "
            "often. Merge it with a neighbour.",
            EstimationWarning,
        )
    with working(results._settings.threads) as workers:
        tests = [_test(results, chosen, workers) for chosen in [terms, *([term] for term in terms)]]
    table = pd.DataFrame(tests, ["overall", *terms], ["statistic", "df"])
    untested = table.index[table["statistic"].isna()]
    if len(untested):
        warn(
            f"The {results.n_groups} clusters are too few, or some cells too sparse, to test {listing(untested)}: "
            "the result is NaN. Merge categories or levels.",
            EstimationWarning,
        )
    if results.use_t:
        table["statistic"] /= table["df"]
        return table.assign(
            pvalue=stats.f.sf(table["statistic"], table["df"], results.df_resid), df_denom=results.df_resid
        )
    return table.assign(pvalue=stats.chi2.sf(table["statistic"], table["df"]))


def _test(results: WeightedScoresResults, terms: list[str], workers: Workers) -> tuple[float, int]:
    """Take one scoring step in the model where these terms are nonparallel, and test that their slopes stay equal."""
    fitted, problem = results._parameters, results.model._problem
    design, q = fitted.description.design, fitted.n_cuts
    wider = replace(fitted, nonparallel=tuple({*fitted.nonparallel, *terms}))
    slopes = wider.table[[column for term in terms for column in design.terms[term].columns]]
    df = len(slopes) * (q - 1)
    if df >= results.n_groups and results.cov_type != "naive":
        return np.nan, df

    start: Array = np.empty(len(wider.names))
    start[wider.table], start[-q:] = results.params[fitted.table], results.params[-q:]
    margin, to_original = wider.standard_margin(results.model._data)
    start, panel = np.linalg.solve(to_original, start), problem.panel
    latent = results._fit.pairwise.latent(problem.dependence, results._fit.damping)
    weights = compute_weights(margin, panel, latent, start, workers)
    scores = cluster_scores(margin, panel, start, weights.columns)
    cov = positive_inverse(weights.information)

    # Orthonormal contrasts in the naive covariance, so that neither units nor rare cells upset the algebra
    contrasts = to_original[slopes[:, 1:].ravel()] - to_original[slopes[:, :-1].ravel()]
    contrasts = np.linalg.qr(contrasts.T)[0].T
    values, vectors = np.linalg.eigh(contrasts @ cov @ contrasts.T)
    contrasts = (vectors / np.sqrt(np.abs(values))).T @ contrasts
    difference = contrasts @ (start + cov @ scores.sum(axis=0))
    if results.cov_type == "naive":
        return float(difference @ difference), df
    if results.cov_type == "robust":
        influence = scores @ cov
    else:
        parts = cluster_information(margin, panel, latent, start, workers)
        influence = sandwich.deletion_influence(scores, weights.information, parts)[0]
    moves = influence @ contrasts.T
    values, vectors = np.linalg.eigh(moves.T @ moves)
    return (float(((difference @ vectors) ** 2 / values).sum()) if values[0] > 1e-12 else np.nan), df
