"""The summary of a fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary2 as statsmodels_summary2

from . import correlation, criteria
from .inference import Reference
from .report import FrameReport, Report, Table, frame_table

if TYPE_CHECKING:
    from ..results import WeightedScoresResults

FEW_CLUSTERS = 50
DOMINANT = 0.5  # of the information on a slope


def summary(
    results: WeightedScoresResults, yname: str | None, xname: Sequence[str] | None, title: str | None, alpha: float
) -> Report:
    estimates = _estimates(results, xname, alpha, "coef", "std err")
    table = frame_table(estimates, dict.fromkeys(estimates.columns[2:4], "%.3f"))
    return Report(_title(results, title), [Table(_facts(results, yname), None, "lrlr"), table], _notes(results, yname))


def summary2(
    results: WeightedScoresResults,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
    alpha: float,
    float_format: str,
) -> FrameReport:
    report = FrameReport()
    report.add_title(_title(results, title))
    report.add_df(pd.DataFrame(_facts(results, yname)), index=False, header=False)
    report.add_df(_estimates(results, xname, alpha, "Coef.", "Std.Err."), float_format=float_format)
    report.extra_txt = _notes(results, yname)
    return report


def summary_col(results: Any, *args: Any, **kwargs: Any) -> FrameReport:
    """Set several fits side by side, with labels kept as text in HTML, LaTeX and CSV.

    Parameters
    ----------
    results : results or list of results
        Fits of this package or of statsmodels.
    *args, **kwargs
        As for ``statsmodels.iolib.summary2.summary_col``.

    Returns
    -------
    statsmodels.iolib.summary2.Summary
        The table, with the warnings of each of our fits under it.
    """
    fits = list(results) if isinstance(results, list | tuple) else [results]
    report = FrameReport()
    report.__dict__.update(vars(statsmodels_summary2.summary_col(fits, *args, **kwargs)))
    for name, fit in zip(report.tables[0].columns, fits, strict=True):
        report.extra_txt += [f"WARNING ({name}): {note}" for note in getattr(fit, "notes", ())]
    return report


def _title(results: WeightedScoresResults, title: str | None) -> str:
    return (title or "Weighted Scores Ordinal Regression") + ("" if results.converged else ": NOT CONVERGED")


def _estimates(results: WeightedScoresResults, xname: Sequence[str] | None, alpha: float, *heads: str) -> pd.DataFrame:
    names = results._parameters.names if xname is None else list(xname)
    if len(names) != len(results.params):
        raise ValueError(f"xname has {len(names)} names, but there are {len(results.params)} slopes and cutpoints.")
    reference = Reference(results)
    half, letter = reference.critical(alpha) * results.bse, reference.letter
    values = results.params, results.bse, results.tvalues, results.pvalues, results.params - half, results.params + half
    columns = [*heads, letter, f"P>|{letter}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    return pd.DataFrame(np.column_stack(values), names, columns)


def _facts(results: WeightedScoresResults, yname: str | None) -> list[list[str]]:
    description = results._parameters.description
    smallest, largest = description.cluster_sizes
    shown = criteria.is_at_hand(results)
    left = {
        "Dep. Variable:": yname or description.response,
        "Link:": results._parameters.link.name,
        "Latent correlation:": results.cov_struct.name,
        "Covariance type:": results.cov_type,
        "Reference:": f"t({results.df_resid})" if results.use_t else "normal",
        "Converged:": str(results.converged),
        "Reweighted:": str(results._settings.reweight),
        "Categories:": str(len(description.levels)),
    }
    right = {
        "No. Observations:": str(results.nobs),
        "Rows dropped (missing):": str(description.rows_dropped),
        "No. clusters:": str(results.n_groups),
        "Clusters dropped:": str(description.groups_dropped),
        "Cluster size:": str(largest) if smallest == largest else f"{smallest} to {largest}",
        "Pairwise log-lik.:": f"{results.llf_pairwise:.2f}",
        "CL1AIC:": f"{results.cl1aic:.2f}" if shown else "not computed",
        "CL1BIC:": f"{results.cl1bic:.2f}" if shown else "not computed",
    }
    return [[*one, *other] for one, other in zip(left.items(), right.items(), strict=True)]


def _notes(results: WeightedScoresResults, yname: str | None) -> list[str]:
    parameters = results._parameters
    description, link = parameters.description, parameters.link.name
    levels = [str(level) for level in description.levels]
    order = " < ".join(levels if len(levels) <= 8 else [*levels[:3], "...", *levels[-2:]])
    terms = ("x'b_k" if parameters.nonparallel else "x'b") + (" - offset" if "offset" in description.sources else "")
    notes = [f"WARNING: {note}" for note in results.notes]
    notes.append(
        f"Model: {link} P({yname or description.response} <= k) = cut_k - {terms}, with categories {order}. "
        "A positive slope means higher categories."
    )
    if parameters.nonparallel:
        notes.append(f"Terms with a slope for each cutpoint: {', '.join(parameters.nonparallel)}.")
    notes.append(f"Latent correlation: {results.cov_struct.summary()}{_at_usual_gap(results)}.")
    if results.converged and not criteria.is_at_hand(results):
        notes.append(
            "The criteria take a while at this size: ask for results.cl1aic or results.cl1bic to compute them."
        )
    dominated = np.flatnonzero(results._fit.largest_share[: parameters.n_slopes] > DOMINANT)
    if len(dominated) and results.converged:
        notes.append(
            f"One cluster holds most of the information on {parameters.names[dominated[0]]}, so its robust standard "
            "error may be far too small. See get_influence(), and check that cluster's values."
        )
    if results.cov_type == "naive":
        notes.append("Naive standard errors hold only if the working copula and its correlation structure are true.")
    if results.n_groups < FEW_CLUSTERS and not (results.cov_type == "bias_reduced" and results.use_t):
        notes.append(
            f"With fewer than {FEW_CLUSTERS} clusters the robust intervals are too narrow. "
            'Use fit(cov_type="bias_reduced", use_t=True).'
        )
    return notes


def _at_usual_gap(results: WeightedScoresResults) -> str:
    """A correlation for one unit of time can print as 0 or 1, so give it for a real gap too."""
    gap = correlation.usual_gap(results)
    if gap is None:
        return ""
    return f" for one unit of time, {np.exp(-np.exp(results._fit.pairwise.theta[0])):.4f} at the median gap of {gap:g}"
