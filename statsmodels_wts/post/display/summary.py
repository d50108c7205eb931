"""What the summary of a fit says. `report.tables` lays it out."""

from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from ..._fit.record import FitRecord
from ..._input.sample import DataDescription
from ...report.tables import FrameReport, Report, Table, frame_table
from .. import correlation, criteria
from ..hypotheses import specification
from .labels import relabel, shown_parameters
from .survey import covariance_name, sampling_notes, survey_facts

FEW_CLUSTERS = 50
DOMINANT = 0.5  # of the information on a slope


def summary(
    record: FitRecord, yname: str | None, xname: Any, title: str | None, alpha: float, cutpoints: bool | None
) -> Report:
    estimates, letter = _estimates(record, xname, alpha, cutpoints, "coef", "std err"), record.distribution.letter
    table = frame_table(estimates, {letter: "%.3f", f"P>|{letter}|": "%.3f", "df": "%.1f"})
    facts = Table(_facts(record, yname), None, "lrlr")
    return Report(_title(record, title), [facts, table], _notes(record, yname, cutpoints))


def summary2(
    record: FitRecord,
    yname: str | None,
    xname: Any,
    title: str | None,
    alpha: float,
    cutpoints: bool | None,
    float_format: str,
) -> FrameReport:
    report = FrameReport()
    report.add_title(_title(record, title))
    report.add_cells(_facts(record, yname))
    report.add_df(_estimates(record, xname, alpha, cutpoints, "Coef.", "Std.Err."), float_format=float_format)
    report.extra_txt = _notes(record, yname, cutpoints)
    return report


def _title(record: FitRecord, title: str | None) -> str:
    return (title or record.outcome.title) + ("" if record.converged else ": NOT CONVERGED")


def _estimates(record: FitRecord, xname: Any, alpha: float, cutpoints: bool | None, coef: str, se: str) -> pd.DataFrame:
    estimates, letter, everything = record.estimates, record.distribution.letter, np.arange(len(record.params))
    lower, upper = estimates.interval(alpha)
    columns = {coef: estimates.value, se: estimates.se, letter: estimates.statistic()}
    if record.settings.cov_type == "cr2" and record.settings.use_t:
        columns["df"] = estimates.dof
    columns |= {f"P>|{letter}|": estimates.pvalues(), f"[{alpha / 2:g}": lower, f"{1 - alpha / 2:g}]": upper}
    table = pd.DataFrame(columns)
    table.iloc[(estimates.value == 0) & (estimates.se == 0), 1:] = np.nan  # held at zero, and not estimated
    shown = shown_parameters(record.outcome, cutpoints)
    if is_list_like(xname) and not hasattr(xname, "keys") and len(xname) == len(everything):
        xname = np.array(list(xname), dtype=object)[shown]
    return table.iloc[shown].set_axis(relabel(record.outcome, shown, xname, "xname"))


def _facts(record: FitRecord, yname: str | None) -> list[list[str]]:
    description = record.description
    left = {
        "Dep. Variable:": yname or description.response,
        "Link:": record.outcome.link,
        "Latent correlation:": record.cov_struct.name,
        "Covariance type:": covariance_name(description, record.settings.cov_type),
        "Reference:": record.distribution.name,
        "Converged:": str(record.converged),
        "Reweighted:": str(record.settings.reweight),
        **record.outcome.facts(),
    }
    right = {
        **size_facts(description),
        **criteria.summary_facts(record),
    }
    if "groups" not in description.sources:
        del left["Latent correlation:"], left["Reweighted:"]
    if description.weight_range is not None:
        left["Weights (mean 1):"] = "{:.3g} to {:.3g}".format(*description.weight_range)
        left["Effective no. rows:"] = f"{description.effective_size:.0f}"
    return in_two_columns(left, right)


def in_two_columns(left: dict[str, str], right: dict[str, str]) -> list[list[str]]:
    """Lay out two lists of facts as the rows of a summary's head."""
    return [[*one, *other] for one, other in zip_longest(left.items(), right.items(), fillvalue=("", ""))]


def size_facts(description: DataDescription) -> dict[str, str]:
    """Return the counts of rows, strata, clusters and groups for the head of a summary."""
    sizes = {"No. Observations:": description.n_rows, "Rows dropped (missing):": description.rows_dropped}
    if description.rows_outside_subset:
        sizes["Rows outside the subset:"] = description.rows_outside_subset
    sizes |= survey_facts(description)
    facts = {name: str(size) for name, size in sizes.items()}
    if "groups" in description.sources:
        smallest, largest = description.group_sizes
        facts["No. groups:"], facts["Groups dropped:"] = str(description.n_groups), str(description.groups_dropped)
        facts["Group size:"] = str(largest) if smallest == largest else f"{smallest} to {largest}"
    return facts


def fit_warnings(record: FitRecord) -> list[str]:
    """Return the warnings that every report that rests on this fit must repeat."""
    return [f"WARNING: {note}" for note in record.notes] + specification.alarm(record)


def _notes(record: FitRecord, yname: str | None, cutpoints: bool | None) -> list[str]:
    notes = fit_warnings(record) + criteria.summary_warnings(record)
    notes += record.outcome.explanation(yname or record.description.response)
    notes += cutpoint_notes(record, cutpoints)
    notes += design_notes(record.description)
    if "groups" in record.description.sources:
        notes.append(f"Latent correlation: {record.cov_struct.summary()}{_at_usual_gap(record)}.")
    return notes + criteria.summary_notes(record) + error_notes(record)


def cutpoint_notes(record: FitRecord, cutpoints: bool | None) -> list[str]:
    """Return the line that stands for the parameters that `shown_parameters` leaves out."""
    hidden = len(record.params) - len(shown_parameters(record.outcome, cutpoints))
    if cutpoints is None:
        return [f"The {hidden} cutpoints are not shown; cutpoints=True lists them."] if hidden else []
    return [] if cutpoints else ["Only the slopes are shown."]


def design_notes(description: DataDescription) -> list[str]:
    """Return the lines on the reference levels, the weights, the clusters, the strata and repeated visits."""
    notes = []
    if references := description.design.reference_levels():
        levels = ", ".join(f"{factor} = {level}" for factor, level in references.items())
        notes.append(f"Reference level{'s' * (len(references) > 1)}: {levels}.")
    notes += sampling_notes(description)
    if description.repeated_visits:
        notes.append(
            f"At {description.repeated_visits} visit(s) a group has more than one row, as with two eyes. If instead "
            "ids restart in each site, name both columns, as in groups=['site', 'id']."
        )
    return notes


def error_notes(record: FitRecord) -> list[str]:
    """Say when the standard errors are not to be trusted, and what to do then."""
    outcome, description, settings, notes = record.outcome, record.description, record.settings, []
    dominated = outcome.slopes[record.fit.largest_share[outcome.slopes] > DOMINANT]
    if len(dominated) and record.converged:
        notes.append(
            f"One cluster holds most of the information on {outcome.names[dominated[0]]}, so its robust standard "
            "error may be far too small. See get_influence(), and check that cluster's values."
        )
    if settings.cov_type == "naive":
        notes.append("Naive standard errors hold only if the working copula and its correlation structure are true.")
    corrected = settings.use_t and (settings.cov_type in ("bias_reduced", "cr2") or description.is_survey)
    if (description.cov_dof if description.is_survey else description.n_clusters) < FEW_CLUSTERS and not corrected:
        advice = 'Use fit(cov_type="cr2"), which corrects the errors and uses t tests.'
        few = "degrees of freedom" if description.is_survey else "clusters"
        notes.append(
            f"With fewer than {FEW_CLUSTERS} {few} these intervals tend to be too narrow. "
            + ("Leave out use_t=False." if description.is_survey else advice)
        )
    return notes


def _at_usual_gap(record: FitRecord) -> str:
    """Give the correlation at the median gap too, since that for one unit of time can print as 0 or 1."""
    gap = correlation.usual_gap(record)
    if gap is None:
        return ""
    return f" for one unit of time, {np.exp(-np.exp(record.fit.pairwise.theta[0])):.4f} at the median gap of {gap:g}"
