"""Effects of the covariates: odds ratios, and average marginal effects on each category's probability."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .changes import changes
from .inference import Reference, delta_errors, unconverged
from .prediction import note_incomplete, read_rows
from .quantities import Quantity
from .report import Report, Summarised, frame_table

if TYPE_CHECKING:
    from ..results import WeightedScoresResults


def odds_ratios(results: WeightedScoresResults, alpha: float) -> pd.DataFrame:
    parameters = results._parameters
    if parameters.link.name != "logit":
        raise ValueError(
            f"Slopes are log odds ratios only under the logit link, and this fit uses {parameters.link.name}. "
            "Refit with link='logit', or report get_margeff()."
        )
    slopes = slice(parameters.n_slopes)
    slope, half = results.params[slopes], Reference(results).critical(alpha) * results.bse[slopes]
    with np.errstate(over="ignore"):
        columns = {"odds_ratio": np.exp(slope), "ci_lower": np.exp(slope - half), "ci_upper": np.exp(slope + half)}
    title = f"odds of a higher {parameters.description.response}" + ("" if results.converged else " (NOT CONVERGED)")
    return pd.DataFrame(columns | {"pvalue": results.pvalues[slopes]}, pd.Index(parameters.names[slopes], name=title))


class MarginalEffects(Summarised):
    """Average effects on the probability of each category.

    Attributes
    ----------
    margeff, margeff_se : DataFrame
        A row for each numeric variable and for each level of a categorical one, and a column for each category.
    """

    def __init__(self, results: WeightedScoresResults, effects: pd.DataFrame, se: pd.DataFrame, notes: list[str]):
        self.margeff, self.margeff_se = effects, se
        self._reference, self._notes = Reference(results), unconverged(results) + notes
        self._response = results._parameters.description.response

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
        effect, se = self.margeff.to_numpy().ravel(), self.margeff_se.to_numpy().ravel()
        with np.errstate(all="ignore"):
            statistic = effect / se
        half, letter = self._reference.critical(alpha) * se, self._reference.letter
        values = effect, se, statistic, self._reference.pvalues(statistic), effect - half, effect + half
        columns = ["dy/dx", "Std. Err.", letter, f"Pr(>|{letter}|)", "Conf. Int. Low", "Conf. Int. Hi."]
        index = pd.MultiIndex.from_product([self.margeff.index, self.margeff.columns], names=["variable", "category"])
        return pd.DataFrame(np.column_stack(values), index, columns)

    def summary(self, alpha: float = 0.05) -> Report:
        """Give `summary_frame` as a report that prints as text, HTML, LaTeX or CSV."""
        frame = self.summary_frame(alpha)
        table = frame_table(frame, dict.fromkeys(frame.columns[2:4], "%.3f"))
        return Report(f"Average Marginal Effects on P({self._response} = category)", [table], self._notes)


def marginal_effects(results: WeightedScoresResults, at: Any, dummy: bool, data: Any, offset: Any) -> MarginalEffects:
    settings = {} if isinstance(at, str) and at == "overall" else at
    if not isinstance(settings, Mapping) or any(np.ndim(value) for value in settings.values()):
        raise ValueError(
            f"at must be 'overall' or a dict with one value for each of some variables, not {at!r}. "
            "For the effects at one point, such as the means, pass that row as data."
        )
    parameters = results._parameters
    given = read_rows(results.model, data, offset, False, settings)
    rows = given.setting(settings)
    note_incomplete(rows, len(rows.offset))
    # Levels and ranges are those that the model was fitted on, for as long as it has them.
    seen = replace(rows, variables=rows.variables | given.variables)
    if results.model._sample is not None:
        seen = read_rows(results.model, None, None, False)
    share = np.full(len(rows.offset), 1 / len(rows.offset))

    names, effects, errors, notes = [], [], [], []
    for variable in rows.design.variables:
        for name, note, ahead, behind, step in changes(variable, rows, seen, dummy):
            moved, weights = [rows.setting({variable: value}) for value in (ahead, behind)], share / step
            sums = [Quantity(parameters, results.params, "prob", to.x, to.offset).totals(weights) for to in moved]
            names.append(name)
            notes.append(note)
            effects.append(sums[0][0][0] - sums[1][0][0])
            errors.append(delta_errors(sums[0][1][0] - sums[1][1][0], results.cov_params()))
    frames = [pd.DataFrame(values, names, list(parameters.description.levels), float) for values in (effects, errors)]
    return MarginalEffects(results, frames[0], frames[1], [note for note in dict.fromkeys(notes) if note])
