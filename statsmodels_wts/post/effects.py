"""Effects of the covariates: ratios such as odds ratios, and average marginal effects."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._inference import Estimates
from .._record import Record
from ..report.tables import Report, Summarised, frame_table
from .changes import changes
from .prediction import note_incomplete, read_rows


def ratios(record: Record, alpha: float) -> pd.DataFrame:
    """The exponentials of the slopes."""
    outcome, estimates = record.outcome, record.estimates
    if outcome.ratio is None:
        raise ValueError(
            f"Slopes are log odds ratios only under the logit link, and this fit uses {outcome.link}. "
            "Refit with link='logit', or report get_margeff()."
        )
    with np.errstate(over="ignore"):
        ratio, lower, upper = np.exp([estimates.value, *estimates.interval(alpha)])
    columns = {outcome.ratio: ratio, "ci_lower": lower, "ci_upper": upper, "pvalue": estimates.pvalues()}
    title = outcome.ratio_of + ("" if record.converged else " (NOT CONVERGED)")
    return pd.DataFrame(columns, pd.Index(record.names, name=title)).iloc[outcome.slopes]


class MarginalEffects(Summarised):
    """Average effects on the probability of each category.

    Attributes
    ----------
    margeff, margeff_se : DataFrame
        A row for each numeric variable and for each level of a categorical one, and a column for each category.
    """

    def __init__(self, record: Record, effects: Estimates, names: list[str], outputs: list[Any], notes: list[str]):
        self.margeff = pd.DataFrame(effects.value, names, outputs)
        self.margeff_se = pd.DataFrame(effects.se, names, outputs)
        self._effects, self._letter, self._notes = effects, record.reference.letter, record.unconverged() + notes
        response = record.description.response
        self._of = f"P({response} = category)" if record.outcome.predictions[0] == "prob" else f"the mean of {response}"

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the effects.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            Effect, error, statistic, p-value and interval, indexed by variable and category.
        """
        effects, letter = self._effects, self._letter
        values = effects.value, effects.se, effects.statistic(), effects.pvalues(), *effects.interval(alpha)
        columns = ["dy/dx", "Std. Err.", letter, f"Pr(>|{letter}|)", "Conf. Int. Low", "Conf. Int. Hi."]
        index = pd.MultiIndex.from_product([self.margeff.index, self.margeff.columns], names=["variable", "category"])
        return pd.DataFrame(np.column_stack([column.ravel() for column in values]), index, columns)

    def summary(self, alpha: float = 0.05) -> Report:
        """Give `summary_frame` as a report that prints as text, HTML, LaTeX or CSV."""
        frame = self.summary_frame(alpha)
        table = frame_table(frame, dict.fromkeys(frame.columns[2:4], "%.3f"))
        return Report(f"Average Marginal Effects on {self._of}", [table], self._notes)


def marginal_effects(record: Record, at: Any, dummy: bool, data: Any, offset: Any) -> MarginalEffects:
    settings = {} if isinstance(at, str) and at == "overall" else at
    if not isinstance(settings, Mapping) or any(np.ndim(value) for value in settings.values()):
        raise ValueError(
            f"at must be 'overall' or a dict with one value for each of some variables, not {at!r}. "
            "For the effects at one point, such as the means, pass that row as data."
        )
    outcome, which = record.outcome, record.outcome.predictions[0]
    given = read_rows(record.setup, data, offset, False, settings)
    rows = given.setting(settings)
    note_incomplete(rows, len(rows.offset))
    # Levels and ranges are those that the model was fitted on, for as long as it has them.
    seen = replace(rows, variables=rows.variables | given.variables)
    if record.has_data:
        seen = read_rows(record.setup, None, None, False)
    share = np.full(len(rows.offset), 1 / len(rows.offset))

    names, effects, gradients, notes = [], [], [], []
    for variable in rows.design.variables:
        for name, note, ahead, behind, step in changes(variable, rows, seen, dummy):
            moved, weights = [rows.setting({variable: value}) for value in (ahead, behind)], share / step
            sums = [outcome.quantity(which, record.params, to.x, to.offset).totals(weights) for to in moved]
            names.append(name)
            notes.append(note)
            effects.append(sums[0][0][0] - sums[1][0][0])
            gradients.append(sums[0][1][0] - sums[1][1][0])
    outputs = list(record.description.levels) if which == "prob" else [which]
    shape = len(names), len(outputs)
    found = record.delta(np.reshape(effects, shape), np.reshape(gradients, (*shape, len(record.params))))
    return MarginalEffects(record, found, names, outputs, [note for note in dict.fromkeys(notes) if note])
