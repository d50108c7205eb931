"""The exponentials of the slopes, such as odds ratios, with what a reader must know of them."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from .._fit.record import FitRecord
from .._outcomes.base import Outcome
from ..report.tables import html_text
from .display.labels import interactions
from .hypotheses.terms import held_at


class NotedFrame(pd.DataFrame):
    """A frame that prints the lines of ``attrs["notes"]`` under itself."""

    @property
    def _constructor(self) -> Any:
        return NotedFrame

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *(textwrap.fill(note, 78) for note in self.attrs.get("notes", ()))])

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        notes = "".join(f"<p>{html_text(note)}</p>" for note in self.attrs.get("notes", ()))
        return None if table is None else str(table + notes)


def refuse_ratios_under_spread(outcome: Outcome) -> None:
    if outcome.description.design.n_spread and outcome.link == "logit":
        raise ValueError(
            "With a spread, a slope is no log odds ratio: the odds ratio differs from one threshold to the next. Use "
            "contrast(), as in contrast('trt', at_least=...) or contrast('trt', scale='mean')."
        )


def ratios(record: FitRecord, alpha: float) -> pd.DataFrame:
    outcome, estimates = record.outcome, record.estimates
    refuse_ratios_under_spread(outcome)
    if outcome.ratio is None:
        raise ValueError(
            f"Slopes are log odds ratios only under the logit link, and this fit uses {outcome.link}. "
            "Refit with link='logit', or report contrast() or get_margeff()."
        )
    with np.errstate(over="ignore"):
        ratio, lower, upper = np.exp([estimates.value, *estimates.interval(alpha)])
    columns = {outcome.ratio: ratio, "ci_lower": lower, "ci_upper": upper, "pvalue": estimates.pvalues()}
    title = outcome.ratio_of + ("" if record.converged else " (NOT CONVERGED)")
    frame = pd.DataFrame(columns, pd.Index(record.names, name=title)).iloc[outcome.slopes]
    if notes := ratio_notes(record):
        frame = NotedFrame(frame)
        frame.attrs["notes"] = notes
    return frame


def ratio_notes(record: FitRecord) -> list[str]:
    """Return notes on the ratios that belong to interactions, and on those that hold only at a reference value."""
    outcome, terms = record.outcome, record.description.design.terms
    if outcome.ratio is None:
        return []
    notes, slopes = [], interactions(outcome)
    if slopes:
        names = ", ".join(name for name in terms if np.isin(outcome.of_term(name), slopes).any())
        notes.append(f"For an interaction ({names}) the value is a ratio of {outcome.ratio.replace('_', ' ')}s.")
    partial = [f"{name} at {' and '.join(places)}" for name in terms if (places := held_at(record, name))]
    if partial:
        notes.append(f"These hold only at a reference value: {'; '.join(partial)}. See contrast().")
    return notes
