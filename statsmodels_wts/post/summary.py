"""What the summary of a fit says. `report.tables` lays it out."""

from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like
from statsmodels.iolib import summary2 as statsmodels_summary2

from .._input.sample import Description
from .._outcomes import Outcome
from .._record import Record
from ..report.tables import FrameReport, Report, Table, frame_table
from . import correlation, criteria, specification
from .labels import relabel

FEW_CLUSTERS = 50
DOMINANT = 0.5  # of the information on a slope


def summary(record: Record, yname: str | None, xname: Any, title: str | None, alpha: float, cutpoints: bool) -> Report:
    estimates, letter = _estimates(record, xname, alpha, cutpoints, "coef", "std err"), record.reference.letter
    table = frame_table(estimates, {letter: "%.3f", f"P>|{letter}|": "%.3f", "df": "%.1f"})
    facts = Table(_facts(record, yname), None, "lrlr")
    return Report(_title(record, title), [facts, table], _notes(record, yname, cutpoints))


def summary2(
    record: Record, yname: str | None, xname: Any, title: str | None, alpha: float, cutpoints: bool, float_format: str
) -> FrameReport:
    report = FrameReport()
    report.add_title(_title(record, title))
    report.add_df(pd.DataFrame(_facts(record, yname)), index=False, header=False)
    report.add_df(_estimates(record, xname, alpha, cutpoints, "Coef.", "Std.Err."), float_format=float_format)
    report.extra_txt = _notes(record, yname, cutpoints)
    return report


def summary_col(results: Any, *args: Any, cutpoints: bool = True, **kwargs: Any) -> FrameReport:
    """Set several fits side by side, with labels kept as text in HTML, LaTeX and CSV.

    Parameters
    ----------
    results : results or list of results
        Fits of this package, pooled or not, or of statsmodels.
    *args, **kwargs
        As for ``statsmodels.iolib.summary2.summary_col``.
    cutpoints : bool
        False leaves out the parameters of this package's fits that are not slopes.

    Returns
    -------
    statsmodels.iolib.summary2.Summary
        The table. Under it, each of this package's fits has a line that says how it was made, and its warnings.
    """
    fits = list(results) if isinstance(results, list | tuple) else [results]
    report = FrameReport()
    report.__dict__.update(vars(statsmodels_summary2.summary_col(fits, *args, **kwargs)))
    table = report.tables[0]
    for name, fit in zip(table.columns, fits, strict=True):
        record = getattr(fit, "record", None)
        if isinstance(record, Record):
            report.extra_txt.append(f"{name}: {_in_brief(record)}.")
            warnings = fit_warnings(record)
        else:
            warnings = [f"WARNING: {note}" for note in getattr(fit, "notes", ())]
        report.extra_txt += [line.replace("WARNING:", f"WARNING ({name}):", 1) for line in warnings]
    if not cutpoints:
        hidden = table.index.isin([name for fit in fits for name in _constants(fit)])
        report.tables[0] = table[~(hidden | np.roll(hidden, 1))]  # a standard error has a row of its own
    return report


def _constants(fit: Any) -> list[str]:
    """The parameters that are not slopes, for a fit or a pool of this package."""
    outcome = fit.record.outcome if hasattr(fit, "record") else getattr(fit.model, "outcome", None)
    return list(np.delete(outcome.names, outcome.slopes)) if isinstance(outcome, Outcome) else []


def _in_brief(record: Record) -> str:
    description = record.description
    rows = "weighted rows" if "weights" in description.sources else "rows"
    facts = [
        f"{description.n_rows} {rows} in {description.n_units} clusters",
        *(f"{fact} {name.lower().rstrip(':')}" for name, fact in record.outcome.facts().items()),
        f"{record.outcome.link} link",
        f"{record.cov_struct.name} structure",
        f"{record.settings.cov_type} errors",
    ]
    return ", ".join(facts)


def _title(record: Record, title: str | None) -> str:
    return (title or record.outcome.title) + ("" if record.converged else ": NOT CONVERGED")


def _estimates(record: Record, xname: Any, alpha: float, cutpoints: bool, coef: str, se: str) -> pd.DataFrame:
    estimates, letter, everything = record.estimates, record.reference.letter, np.arange(len(record.params))
    lower, upper = estimates.interval(alpha)
    columns = {coef: estimates.value, se: estimates.se, letter: estimates.statistic()}
    if record.settings.cov_type == "cr2" and record.settings.use_t:
        columns["df"] = estimates.dof
    columns |= {f"P>|{letter}|": estimates.pvalues(), f"[{alpha / 2:g}": lower, f"{1 - alpha / 2:g}]": upper}
    table = pd.DataFrame(columns)
    table.iloc[(estimates.value == 0) & (estimates.se == 0), 1:] = np.nan  # held at zero, and not estimated
    shown = everything if cutpoints else record.outcome.slopes
    if is_list_like(xname) and not hasattr(xname, "keys") and len(xname) == len(everything):
        xname = np.array(list(xname), dtype=object)[shown]
    return table.iloc[shown].set_axis(relabel(record.outcome, shown, xname, "xname"))


def _facts(record: Record, yname: str | None) -> list[list[str]]:
    description = record.description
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
        **_sizes(description),
        "Pairwise log-lik.:": f"{record.llf_pairwise:.2f}",
        "CL1AIC:": f"{criteria.value(record, 'cl1aic'):.2f}" if shown else "not computed",
        "CL1BIC:": f"{criteria.value(record, 'cl1bic'):.2f}" if shown else "not computed",
    }
    if description.weight_range is not None:
        left["Weights (mean 1):"] = "{:.3g} to {:.3g}".format(*description.weight_range)
        left["Effective no. rows:"] = f"{description.effective_size:.0f}"
    return [[*one, *other] for one, other in zip_longest(left.items(), right.items(), fillvalue=("", ""))]


def _sizes(description: Description) -> dict[str, str]:
    """Without a second level, the groups are the clusters and go by that name."""
    smallest, largest = description.cluster_sizes
    group = "group" if "cluster" in description.sources else "cluster"
    return {
        "No. Observations:": str(description.n_rows),
        "Rows dropped (missing):": str(description.rows_dropped),
        "No. clusters:": str(description.n_units),
        f"No. {group}s:": str(description.n_groups),
        f"{group.title()}s dropped:": str(description.groups_dropped),
        f"{group.title()} size:": str(largest) if smallest == largest else f"{smallest} to {largest}",
    }


def fit_warnings(record: Record) -> list[str]:
    """What every report that rests on this fit must repeat."""
    return [f"WARNING: {note}" for note in record.notes] + specification.alarm(record)


def _notes(record: Record, yname: str | None, cutpoints: bool) -> list[str]:
    notes = fit_warnings(record)
    if criteria.is_at_hand(record):
        notes += [f"WARNING: {caveat}" for caveat in criteria.caveats(record)]
    notes += record.outcome.explanation(yname or record.description.response)
    if not cutpoints:
        notes.append("Only the slopes are shown.")
    notes += design_notes(record.description)
    notes.append(f"Latent correlation: {record.cov_struct.summary()}{_at_usual_gap(record)}.")
    if record.converged and not criteria.is_at_hand(record):
        notes.append(
            "The criteria take a while at this size: ask for results.cl1aic or results.cl1bic to compute them."
        )
    return notes + error_notes(record)


def design_notes(description: Description) -> list[str]:
    """The reference levels, the weights and the second level."""

    def source(role: str) -> str:
        names = description.sources[role]
        return "" if names is None else f" ({', '.join(map(str, names)) if isinstance(names, tuple) else names})"

    notes = []
    if references := description.design.reference_levels():
        levels = ", ".join(f"{factor} = {level}" for factor, level in references.items())
        notes.append(f"Reference level{'s' * (len(references) > 1)}: {levels}.")
    if "weights" in description.sources:
        notes.append(f"The weights{source('weights')} are taken as known inverse probabilities, not as frequencies.")
    if "cluster" in description.sources:
        notes.append(
            f"The errors take the clusters{source('cluster')} as independent. The latent correlation holds within "
            f"groups{source('groups')}."
        )
    return notes


def error_notes(record: Record) -> list[str]:
    """When the standard errors are not to be trusted, and what to do then."""
    outcome, settings, notes = record.outcome, record.settings, []
    dominated = outcome.slopes[record.fit.largest_share[outcome.slopes] > DOMINANT]
    if len(dominated) and record.converged:
        notes.append(
            f"One cluster holds most of the information on {outcome.names[dominated[0]]}, so its robust standard "
            "error may be far too small. See get_influence(), and check that cluster's values."
        )
    if settings.cov_type == "naive":
        notes.append("Naive standard errors hold only if the working copula and its correlation structure are true.")
    corrected = settings.cov_type in ("bias_reduced", "cr2") and settings.use_t
    if record.description.n_units < FEW_CLUSTERS and not corrected:
        notes.append(
            f"With fewer than {FEW_CLUSTERS} clusters these intervals tend to be too narrow. "
            'Use fit(cov_type="cr2"), which corrects the errors and uses t tests.'
        )
    return notes


def _at_usual_gap(record: Record) -> str:
    """A correlation for one unit of time can print as 0 or 1, so give it for a real gap too."""
    gap = correlation.usual_gap(record)
    if gap is None:
        return ""
    return f" for one unit of time, {np.exp(-np.exp(record.fit.pairwise.theta[0])):.4f} at the median gap of {gap:g}"
