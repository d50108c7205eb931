"""Average marginal effects."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._fit.inference import Estimates
from .._fit.record import FitRecord
from .._input.formula.design import Design
from .._input.messages import listing, warn
from ..report.tables import Report, Summarised, frame_table
from .averages.changes import changes
from .averages.population import Population, Query, read_rows
from .display.summary import error_notes, fit_warnings


class MarginalEffects(Summarised):
    """Average effects on the probability of each category, or on the mean of a count.

    Attributes
    ----------
    margeff, margeff_se : DataFrame
        A row for each numeric variable and for each level of a categorical one, and a column for each category.
    """

    def __init__(self, record: FitRecord, effects: Estimates, names: list[str], outputs: list[Any], notes: list[str]):
        self.margeff = pd.DataFrame(effects.value, names, outputs)
        self.margeff_se = pd.DataFrame(effects.se, names, outputs)
        self._effects, self._letter = effects, record.distribution.letter
        self._notes = fit_warnings(record) + notes + error_notes(record)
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


def marginal_effects(record: FitRecord, query: Query, dummy: bool) -> MarginalEffects:
    if isinstance(query.at, str):
        if query.at != "overall":
            raise _one_scenario(query.at)
        query = replace(query, at=None)
    population, which = Population(record, query), record.outcome.predictions[0]
    if len(population.scenarios) > 1:
        raise _one_scenario(query.at)
    rows = population.rows.setting(population.scenarios[0])
    # Levels and ranges are those that the model was fitted on, for as long as it has them.
    seen = replace(rows, variables=rows.variables | population.rows.variables)
    if record.has_data:
        seen = read_rows(record.setup, None, None, False)

    variables, left_out = _movable(rows.design)
    moves = [move for variable in variables for move in changes(variable, rows, seen, dummy)]
    effects, gradients = [], []
    for move in moves:
        ahead, behind = (population.average(which, {move.variable: to}, move.distance) for to in (move.to, move.start))
        effects.append(ahead.values - behind.values)
        gradients.append(ahead.gradients - behind.gradients)
    outputs = list(record.description.levels) if which == "prob" else [which]
    shape = len(moves), len(outputs)
    found = record.delta(np.reshape(effects, shape), np.reshape(gradients, (*shape, len(record.params))))
    fixed = ", ".join(f"{name} = {value}" for name, value in population.scenarios[0].items())
    notes = [*(move.note for move in moves), left_out, fixed and f"Every row is set to {fixed}.", population.note()]
    notes += population.also_moved(variables)
    return MarginalEffects(record, found, [move.name for move in moves], outputs, [*filter(None, dict.fromkeys(notes))])


def _one_scenario(at: Any) -> ValueError:
    return ValueError(
        f"at must be 'overall' or a dict with one value for each of some variables, not {at!r}. "
        "For the effects at one point, such as the means, pass that row as data. For several values, see contrast()."
    )


def _movable(design: Design) -> tuple[list[str], str]:
    """The variables whose terms can be computed for other values, and a note on the rest."""
    terms = [name for name, factor in design.factors.items() if not factor.rowwise]
    stuck = dict.fromkeys(variable for name in terms for variable in design.factors[name].variables)
    if not stuck:
        return design.variables, ""
    note = (
        f"There is no effect for {listing(stuck)}, since the term {terms[0]} uses other rows to compute each row's "
        "value. Refit with center(), standardize() or fixed numbers, or with a column computed beforehand."
    )
    if len(stuck) == len(design.variables):
        raise ValueError(note)
    warn(note, ValueWarning)
    return [variable for variable in design.variables if variable not in stuck], note
