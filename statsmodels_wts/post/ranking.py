"""The outcome of a model selection."""

from typing import Any

import numpy as np
import pandas as pd

from ..report.tables import Report, Summarised, frame_table
from . import criteria


def rank(records: pd.DataFrame, criterion: str) -> pd.DataFrame:
    """Add the criteria to the candidates' records and sort them, best first and failures last."""
    n_groups = int(records["n_groups"].max())
    value, error = (np.array([getattr(p, name, np.nan) for p in records["penalty"]]) for name in ("value", "error"))
    scores = {
        name: criteria.criterion(name, np.asarray(records["llf_pairwise"]), value, n_groups)
        for name in ("cl1aic", "cl1bic")
    }
    table = records.assign(**scores, cl1_penalty=value, cl1_penalty_se=error)
    table = table.sort_values(criterion, kind="stable", ignore_index=True)
    table["delta"] = table[criterion] - table[criterion].iloc[0]
    noise = criteria.weight(criterion, n_groups) * np.hypot(table["cl1_penalty_se"], table["cl1_penalty_se"].iloc[0])
    table["tied"] = (table["delta"] <= 2 * noise + 1e-6) & (table.index > 0)
    return table


class Selection(Summarised):
    """Candidate models, ranked.

    Attributes
    ----------
    table : DataFrame
        Best first: ``formula``, ``cov_struct``, ``link``, ``cl1aic``, ``cl1bic``; ``delta``, the distance from the
        best in the chosen criterion; ``tied``, True where that is within two numerical standard errors;
        ``llf_pairwise``, ``cl1_penalty``, ``cl1_penalty_se``; ``warnings``; and ``error``, the reason for a failure.
    best : WeightedScoresResults
        The first candidate, fitted on the common rows.
    criterion : str
        The one that the table is sorted by.
    """

    def __init__(self, table: pd.DataFrame, best: Any, criterion: str, lost: int) -> None:
        shown = ["formula", "cov_struct", "link", "cl1aic", "cl1bic", "delta", "tied"]
        self.table = table[[*shown, "llf_pairwise", "cl1_penalty", "cl1_penalty_se", "warnings", "error"]]
        self.best, self.criterion, self._lost = best, criterion, lost
        self._dropped = best.record.description.rows_dropped

    def summary(self, top: int | None = None) -> Report:
        """Give the ranking as a report that prints as text, HTML, LaTeX or CSV.

        Parameters
        ----------
        top : int, optional
            Show only this many candidates.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            The table, with each warning and failure under it.
        """
        table = self.table.iloc[:top]
        remarks = ("Failed: " + table["error"]).where(table["error"] != "", table["warnings"])
        numbers = {text: f"[{i}]" for i, text in enumerate(remarks[remarks != ""].unique(), 1)}
        marks = [
            f"{'tie ' * tied}{numbers.get(text, '')}".strip() for tied, text in zip(table["tied"], remarks, strict=True)
        ]
        shown = table.loc[:, "formula":"delta"].rename(columns={"cl1aic": "CL1AIC", "cl1bic": "CL1BIC"})
        shown = shown.assign(note=marks) if any(marks) else shown
        notes = [
            f"All {len(self.table)} candidates use the same {self.best.nobs} rows in {self.best.n_groups} clusters. "
            f"{self._dropped} rows with missing values are left out"
            + (f"; some candidate could have used {self._lost} of them." if self._lost else ".")
        ]
        if table["tied"].any():
            notes.append("tie: the distance from the best is within the numerical error of the criterion.")
        notes += [f"{number} {text}" for text, number in numbers.items()]
        notes.append("P-values and intervals of a model chosen on the same data are optimistic.")
        formats = dict.fromkeys(["CL1AIC", "CL1BIC", "delta"], "%.2f")
        return Report(f"Model Selection by {self.criterion.upper()}", [frame_table(shown, formats, index=False)], notes)
