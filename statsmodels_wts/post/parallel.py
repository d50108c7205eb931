"""A cluster-robust test that the slopes are the same at every cutpoint."""

from dataclasses import replace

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
from .._outcomes.ordinal import Ordinal
from .._record import Record
from .prediction import predict, read_rows

SPARSE = 10  # expected rows in a cell


def test_parallel(record: Record) -> pd.DataFrame:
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
            testable = df < record.description.n_groups or record.settings.cov_type == "naive"
            statistic, naive = _statistics(record, outcome, chosen, columns, workers) if testable else (np.nan, np.nan)
            # A cell that happens to be empty adds nothing to the empirical variance, which then rejects too often.
            guarded = bool(sparse[columns].any())
            rows.append((np.minimum(statistic, naive) if guarded else statistic, df, guarded))
    table = pd.DataFrame(rows, ["overall", *terms], ["statistic", "df", "sparse"])
    untested = table.index[table["statistic"].isna()]
    if len(untested):
        warn(
            f"The {record.description.n_groups} clusters are too few, or some cells too sparse, to test "
            f"{listing(untested)}: the result is NaN. Merge categories or levels.",
            EstimationWarning,
        )
    if record.settings.use_t:
        table["statistic"] /= table["df"]
        table.insert(2, "pvalue", stats.f.sf(table["statistic"], table["df"], record.setup.df_resid))
        table.insert(2, "df_denom", record.setup.df_resid)
    else:
        table.insert(2, "pvalue", stats.chi2.sf(table["statistic"], table["df"]))
    return table


def _sparse_columns(record: Record) -> Array:
    """(p,) whether few rows carry a column's variance in some category: for a dummy, the rarer level's count there."""
    x = record.sample.x
    weight = ((x - x.mean(axis=0)) / x.std(axis=0)).T ** 2
    rows = read_rows(record.setup, None, None, False)
    probabilities = predict(record.outcome, record.params, rows, "prob").fillna(0).to_numpy()
    return np.asarray(((weight @ probabilities) ** 2 < SPARSE * weight**2 @ probabilities).any(axis=1))


def _statistics(
    record: Record, fitted: Ordinal, terms: list[str], columns: list[int], workers: Workers
) -> tuple[float, float]:
    """Take one scoring step in the model where these terms are nonparallel, and test that their slopes stay equal.

    Returns the statistic with the fit's kind of covariance, and that with the naive one.
    """
    problem, q = record.problem, fitted.n_cuts
    wider = replace(fitted, nonparallel=tuple({*fitted.nonparallel, *terms}))
    start: Array = np.empty(len(wider.names))
    start[wider.table], start[-q:] = record.params[fitted.table], record.params[-q:]
    margin, to_original = wider.standard_margin(record.sample)
    start, panel = np.linalg.solve(to_original, start), problem.panel
    latent = record.fit.pairwise.latent(problem.dependence, record.fit.damping)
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
    if record.settings.cov_type == "naive":
        return naive, naive
    if record.settings.cov_type == "robust":
        influence = scores @ cov
    else:
        parts = cluster_information(margin, panel, latent, start, workers)
        influence = sandwich.deletion_influence(scores, weights.information, parts)[0]
    moves = influence @ contrasts.T
    values, vectors = np.linalg.eigh(moves.T @ moves)
    return (float(((difference @ vectors) ** 2 / values).sum()) if values[0] > 1e-12 else np.nan), naive
