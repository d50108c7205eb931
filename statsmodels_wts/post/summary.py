"""What the summary of a fit says. `report.tables` lays it out."""

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary2 as statsmodels_summary2

from .._record import Record
from ..report.tables import FrameReport, Report, Table, frame_table
from . import correlation, criteria

FEW_CLUSTERS = 50
DOMINANT = 0.5  # of the information on a slope


def summary(record: Record, yname: str | None, xname: Sequence[str] | None, title: str | None, alpha: float) -> Report:
    estimates = _estimates(record, xname, alpha, "coef", "std err")
    table = frame_table(estimates, dict.fromkeys(estimates.columns[2:4], "%.3f"))
    return Report(_title(record, title), [Table(_facts(record, yname), None, "lrlr"), table], _notes(record, yname))


def summary2(
    record: Record,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
    alpha: float,
    float_format: str,
) -> FrameReport:
    report = FrameReport()
    report.add_title(_title(record, title))
    report.add_df(pd.DataFrame(_facts(record, yname)), index=False, header=False)
    report.add_df(_estimates(record, xname, alpha, "Coef.", "Std.Err."), float_format=float_format)
    report.extra_txt = _notes(record, yname)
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


def _title(record: Record, title: str | None) -> str:
    return (title or record.outcome.title) + ("" if record.converged else ": NOT CONVERGED")


def _estimates(record: Record, xname: Sequence[str] | None, alpha: float, *heads: str) -> pd.DataFrame:
    names = record.names if xname is None else list(xname)
    if len(names) != len(record.params):
        raise ValueError(f"xname has {len(names)} names, but there are {len(record.params)} parameters.")
    estimates, letter = record.estimates, record.reference.letter
    values = estimates.value, estimates.se, estimates.statistic(), estimates.pvalues(), *estimates.interval(alpha)
    columns = [*heads, letter, f"P>|{letter}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    return pd.DataFrame(np.column_stack(values), names, columns)


def _facts(record: Record, yname: str | None) -> list[list[str]]:
    description = record.description
    smallest, largest = description.cluster_sizes
    shown = criteria.is_at_hand(record)
    left = {
        "Dep. Variable:": yname or description.response,
        "Link:": record.outcome.link,
        "Latent correlation:": record.cov_struct.name,
        "Covariance type:": record.settings.cov_type,
        "Reference:": record.reference.name,
        "Converged:": str(record.converged),
        "Reweighted:": str(record.settings.reweight),
        **record.outcome.facts(),
    }
    right = {
        "No. Observations:": str(record.description.n_rows),
        "Rows dropped (missing):": str(description.rows_dropped),
        "No. clusters:": str(record.description.n_groups),
        "Clusters dropped:": str(description.groups_dropped),
        "Cluster size:": str(largest) if smallest == largest else f"{smallest} to {largest}",
        "Pairwise log-lik.:": f"{record.llf_pairwise:.2f}",
        "CL1AIC:": f"{criteria.value(record, 'cl1aic'):.2f}" if shown else "not computed",
        "CL1BIC:": f"{criteria.value(record, 'cl1bic'):.2f}" if shown else "not computed",
    }
    return [[*one, *other] for one, other in zip_longest(left.items(), right.items(), fillvalue=("", ""))]


def _notes(record: Record, yname: str | None) -> list[str]:
    outcome, settings = record.outcome, record.settings
    notes = [f"WARNING: {note}" for note in record.notes]
    notes += outcome.explanation(yname or record.description.response)
    notes.append(f"Latent correlation: {record.cov_struct.summary()}{_at_usual_gap(record)}.")
    if record.converged and not criteria.is_at_hand(record):
        notes.append(
            "The criteria take a while at this size: ask for results.cl1aic or results.cl1bic to compute them."
        )
    dominated = outcome.slopes[record.fit.largest_share[outcome.slopes] > DOMINANT]
    if len(dominated) and record.converged:
        notes.append(
            f"One cluster holds most of the information on {outcome.names[dominated[0]]}, so its robust standard "
            "error may be far too small. See get_influence(), and check that cluster's values."
        )
    if settings.cov_type == "naive":
        notes.append("Naive standard errors hold only if the working copula and its correlation structure are true.")
    if record.description.n_groups < FEW_CLUSTERS and not (settings.cov_type == "bias_reduced" and settings.use_t):
        notes.append(
            f"With fewer than {FEW_CLUSTERS} clusters the robust intervals are too narrow. "
            'Use fit(cov_type="bias_reduced", use_t=True).'
        )
    return notes


def _at_usual_gap(record: Record) -> str:
    """A correlation for one unit of time can print as 0 or 1, so give it for a real gap too."""
    gap = correlation.usual_gap(record)
    if gap is None:
        return ""
    return f" for one unit of time, {np.exp(-np.exp(record.fit.pairwise.theta[0])):.4f} at the median gap of {gap:g}"
