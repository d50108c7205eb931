"""The outcome of a model selection."""

from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import numpy as np
import pandas as pd

from .._core.criteria.penalty import Penalty
from .._fit.candidates import Candidate
from ..report.tables import Report, Summarised, frame_table
from . import criteria
from .display.summary import FEW_CLUSTERS

# For each family of criteria, the columns of its log-likelihood and of its penalty
PARTS = {criteria.CL1: ("llf_pairwise", "cl1_penalty"), criteria.ROBUST: ("robust_llf", "robust_penalty")}


def rank(candidates: Sequence[Candidate], structures: Sequence[str], criterion: str, n_clusters: int) -> pd.DataFrame:
    """Return the table of a selection, indexed by the candidates' numbers: the best first, and failures last."""
    family = criteria.ROBUST if criterion in criteria.ROBUST else criteria.CL1
    llf = np.array([one.loglike for one in candidates])
    penalty, error = np.transpose([astuple(one.penalty or Penalty(np.nan, np.nan)) for one in candidates])
    scores = {name: criteria.criterion(name, llf, penalty, n_clusters) for name in family}
    order = np.argsort(scores[criterion], kind="stable")
    delta = scores[criterion] - scores[criterion][order[0]]
    tied = delta <= 2 * criteria.weight(criterion, n_clusters) * np.hypot(error, error[order[0]]) + 1e-6
    tied[order[0]] = False

    labels = [name + (f" #{number}" if structures.count(name) > 1 else "") for number, name in enumerate(structures, 1)]
    names = [{"formula": one.formula, "cov_struct": labels[one.structure], **one.variant} for one in candidates]
    parts = dict(zip(PARTS[family], (llf, penalty), strict=True))
    if family == criteria.CL1:
        parts["cl1_penalty_se"] = error
    remarks = {"warnings": [one.warnings for one in candidates], "error": [one.error for one in candidates]}
    columns = {key: [one[key] for one in names] for key in names[0]} | scores | {"delta": delta, "tied": tied}
    return pd.DataFrame(columns | parts | remarks).iloc[order]


class Selection(Summarised):
    """Candidate models, ranked.

    Attributes
    ----------
    table : DataFrame
        Best first: ``formula``, ``cov_struct``, ``link`` (or ``family``), ``cl1aic``, ``cl1bic``; ``delta``, the
        distance from the best in the chosen criterion; ``tied``, True where that is within two numerical standard
        errors; ``llf_pairwise``, ``cl1_penalty``, ``cl1_penalty_se``; ``warnings``; and ``error``, the reason for a
        failure. Under a robust criterion, ``robust_aic``, ``robust_bic``, ``robust_llf`` and ``robust_penalty`` take
        the place of the five CL1 columns.
    best : WeightedScoresResults
        The first candidate, fitted on the common rows. It holds those and their ids until `remove_data`.
    criterion : str
        The one that the table is sorted by.

    Examples
    --------
    >>> from statsmodels_wts import datasets, select
    >>> select(["y ~ trt", "y ~ trt + day"], "id", datasets.load_koch()).best.model.formula
    'y ~ trt + day'
    """

    def __init__(self, table: pd.DataFrame, best: Any, criterion: str, lost: int, notes: Sequence[str] = ()) -> None:
        self.table, self.best, self.criterion, self._lost, self._notes = table, best, criterion, lost, notes

    def remove_data(self) -> None:
        """Remove the rows and ids from `best`, and the reasons for failures, which may quote them, from `table`."""
        self.best.remove_data()
        self.table = self.table.assign(error=np.where(self.table["error"] == "", "", "its reason left with the data."))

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
        shown = table.loc[:, "formula":"delta"].rename(columns=criteria.LABELS)
        shown = shown.assign(note=marks) if any(marks) else shown
        notes = [*self._notes, self._rows()]
        if self.criterion in criteria.ROBUST and self.best.record.description.n_clusters < FEW_CLUSTERS:
            notes.append(
                f"With fewer than {FEW_CLUSTERS} clusters this criterion keeps noise more often, above all in terms "
                "that are constant within a cluster."
            )
        if table["tied"].any():
            notes.append("tie: the distance from the best is within the numerical error of the criterion.")
        notes += [f"{number} {text}" for text, number in numbers.items()]
        notes.append("P-values and intervals of a model chosen on the same data are optimistic.")
        formats = dict.fromkeys([*criteria.LABELS.values(), "delta"], "%.2f")
        title = f"Model Selection by {criteria.LABELS[self.criterion]}"
        return Report(title, [frame_table(shown, formats, index=False)], notes)

    def _rows(self) -> str:
        """Return the note on the rows that the candidates share."""
        description = self.best.record.description
        clusters = f"{description.n_clusters} clusters"
        if "cluster" in description.sources and "groups" in description.sources:
            clusters = f"{description.n_groups} groups within {clusters}"
        if "strata" in description.sources:
            clusters += f" from {description.n_strata} strata"
        if description.replicates:
            clusters += f", with {len(description.replicates.names)} replicate weights"
        rows = "weighted rows" if "weights" in description.sources else "rows"
        lost = f"; some candidate could have used {self._lost} of them" if self._lost else ""
        return (
            f"All {len(self.table)} candidates use the same {description.n_rows} {rows} in {clusters}. "
            f"{description.rows_dropped} rows with missing values are left out{lost}."
        )
