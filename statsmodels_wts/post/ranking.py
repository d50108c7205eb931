"""The outcome of a model selection."""

from typing import Any

import numpy as np
import pandas as pd

from ..report.tables import Report, Summarised, frame_table
from . import criteria


def rank(records: pd.DataFrame, criterion: str, n_clusters: int) -> pd.DataFrame:
    """Put the criteria after the columns that name the candidates, and sort: best first, and failures last."""
    names, found = records.iloc[:, : records.columns.get_loc("llf_pairwise")], records.loc[:, "llf_pairwise":]
    llf, penalty, error = (records[name].to_numpy() for name in ("llf_pairwise", "cl1_penalty", "cl1_penalty_se"))
    scores = {name: criteria.criterion(name, llf, penalty, n_clusters) for name in ("cl1aic", "cl1bic")}
    order = np.argsort(scores[criterion], kind="stable")
    delta = scores[criterion] - scores[criterion][order[0]]
    tied = delta <= 2 * criteria.weight(criterion, n_clusters) * np.hypot(error, error[order[0]]) + 1e-6
    tied[order[0]] = False
    return names.assign(**scores, delta=delta, tied=tied).join(found).iloc[order]


class Selection(Summarised):
    """Candidate models, ranked.

    Attributes
    ----------
    table : DataFrame
        Best first: ``formula``, ``cov_struct``, ``link`` (or ``family``), ``cl1aic``, ``cl1bic``; ``delta``, the
        distance from the best in the chosen criterion; ``tied``, True where that is within two numerical standard
        errors; ``llf_pairwise``, ``cl1_penalty``, ``cl1_penalty_se``; ``warnings``; and ``error``, the reason for a
        failure.
    best : WeightedScoresResults
        The first candidate, fitted on the common rows.
    criterion : str
        The one that the table is sorted by.
    """

    def __init__(self, table: pd.DataFrame, best: Any, criterion: str, lost: int) -> None:
        self.table = table
        self.best, self.criterion, self._lost = best, criterion, lost
        self._description, self._caveats = best.record.description, criteria.caveats(best.record)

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
        notes = [f"WARNING: {caveat}" for caveat in self._caveats] + [self._rows()]
        if table["tied"].any():
            notes.append("tie: the distance from the best is within the numerical error of the criterion.")
        notes += [f"{number} {text}" for text, number in numbers.items()]
        notes.append("P-values and intervals of a model chosen on the same data are optimistic.")
        formats = dict.fromkeys(["CL1AIC", "CL1BIC", "delta"], "%.2f")
        return Report(f"Model Selection by {self.criterion.upper()}", [frame_table(shown, formats, index=False)], notes)

    def _rows(self) -> str:
        description = self._description
        clusters = f"{description.n_clusters} clusters"
        if "cluster" in description.sources:
            clusters = f"{description.n_groups} groups within {clusters}"
        rows = "weighted rows" if "weights" in description.sources else "rows"
        lost = f"; some candidate could have used {self._lost} of them" if self._lost else ""
        return (
            f"All {len(self.table)} candidates use the same {description.n_rows} {rows} in {clusters}. "
            f"{description.rows_dropped} rows with missing values are left out{lost}."
        )
