"""Average marginal effects."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.arrays import Array
from .._fit.record import FitRecord
from .._input.formula.design import Design
from .._input.messages import listing, warn
from ..report.tables import Report, Summarised, frame_table
from .averages.answer import Answer, as_categories, inference_notes, interval_note, repeated_warnings
from .averages.changes import changes
from .averages.population import Population
from .averages.query import Query, read_rows
from .averages.targets import read_target
from .display.drawing import Drawing, Plotted
from .hypotheses.joint import Linearised
from .pooling.rubin import monte_carlo_errors


@dataclass(frozen=True, kw_only=True)
class Effects(Answer):
    event: str  # what the probability is of, as in `Target`; "" for the mean of a count
    references: dict[str, Any]  # the level that each categorical variable is changed from


class MarginalEffects(Summarised, Plotted):
    """Average effects on the probability of each category or of a threshold, or on the mean of a count.

    Attributes
    ----------
    margeff, margeff_se, tvalues, pvalues : DataFrame
        A row for each numeric variable and for each level of a categorical one, and a column for each category, or one
        for the threshold.

    Examples
    --------
    >>> from statsmodels_wts import datasets, ordinal_wts
    >>> results = ordinal_wts("y ~ C(trt) + age", "id", datasets.load_arthritis()).fit()
    >>> results.get_margeff().margeff.round(3)
                  1      2      3      4      5
    trt[T.2] -0.017 -0.063 -0.032  0.076  0.036
    age       0.000  0.002  0.001 -0.002 -0.001
    """

    _drawing: Drawing = Drawing("", None, True)  # for older pickles, which have none

    def __init__(self, record: FitRecord, answer: Effects) -> None:
        self._answer, self._effects, response = answer, answer.found.estimates, record.description.response
        outputs = [answer.event or "mean"] if answer.categories is None else answer.categories.tolist()
        parts = self._effects.value, self._effects.se, self._effects.statistic(), self._effects.pvalues()
        self.margeff, self.margeff_se, self.tvalues, self.pvalues = (
            pd.DataFrame(part.reshape(-1, len(outputs)), answer.cells, outputs) for part in parts
        )
        self._of = f"P({response} {answer.event})" if answer.event else f"the mean of {response}"
        self._drawing = Drawing.of(record, self.label)

    @property
    def label(self) -> str:
        """What the estimates are, such as "Effect on P(y >= 4)"."""
        return f"Effect on {self._of}"

    @property
    def references(self) -> dict[str, Any]:
        """The level that each categorical variable is changed from."""
        return dict(getattr(self._answer, "references", {}))

    @property
    def mc_error(self) -> pd.DataFrame | None:
        """The Monte Carlo errors of `margeff`, if it comes from a pool; else None."""
        if (errors := monte_carlo_errors(self._answer.found)) is None:
            return None
        return pd.DataFrame(errors.reshape(self.margeff.shape), self.margeff.index, self.margeff.columns)

    def estimates(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give `summary_frame` with the columns of a contrast's, and without a category that is the only one.

        :meta private:
        """
        columns = ["estimate", "se", "statistic", "pvalue", "ci_lower", "ci_upper"]
        return self.summary_frame(alpha).set_axis(columns, axis=1).set_axis(self._answer.index)

    def _plotted(self, alpha: float) -> tuple[Drawing, pd.DataFrame]:
        return replace(self._drawing, label=self.label, null=0.0), self.estimates(alpha)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Give the intervals of level ``1 - alpha`` as an array of two columns, in the order of `summary_frame`."""
        return np.column_stack(self._effects.interval(alpha))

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
        effects, letter = self._effects, self._answer.found.distribution.letter
        values = effects.value, effects.se, effects.statistic(), effects.pvalues(), self.conf_int(alpha)
        columns = ["dy/dx", "Std. Err.", letter, f"Pr(>|{letter}|)", "Conf. Int. Low", "Conf. Int. Hi."]
        index = pd.MultiIndex.from_product([self.margeff.index, self.margeff.columns], names=["variable", "category"])
        return pd.DataFrame(np.column_stack(values), index, columns)

    def summary(self, alpha: float = 0.05) -> Report:
        """Give `summary_frame` as a report, with notes on what was changed and averaged."""
        frame, answer = self.summary_frame(alpha), self._answer
        if self.mc_error is not None:
            frame["mc_error"] = self.mc_error.to_numpy().ravel()
        table = frame_table(frame, dict.fromkeys(frame.columns[2:4], "%.3f"))
        notes = [*answer.warnings, *answer.notes, interval_note(answer.found.distribution, alpha)]
        notes += self._drawing.scale_notes(
            answer.categories, 'at_least= or at_most=, or contrast(scale="mean") or "median"'
        )
        return Report(f"Average Marginal Effects on {self._of}", [table], notes)


def marginal_effects(
    record: FitRecord, query: Query, dummy: bool, at_least: Any = None, at_most: Any = None
) -> Effects:
    """Change each variable in turn, and average the change in the outcome's default prediction, or at a threshold."""
    if isinstance(query.at, str):
        if query.at != "overall":
            raise _one_scenario(query.at)
        query = replace(query, at=None)
    population, target = (
        Population(record, query),
        read_target(record.outcome, None, at_least, at_most, "read the effects as they are"),
    )
    if len(population.scenarios) > 1:
        raise _one_scenario(query.at)
    rows = population.rows.setting(population.scenarios[0])
    # Levels and ranges are those that the model was fitted on, for as long as it has them.
    seen = replace(rows, variables=rows.variables | population.rows.variables, encoded={}, origin=None, set_values={})
    if record.has_data:
        seen = population.rows if query.data is None else read_rows(record.setup, None, None, False)

    variables, left_out = _movable(rows.design)
    moves = [move for variable in variables for move in changes(variable, rows, seen, dummy)]
    effects, gradients = [], []
    for move in moves:
        ahead, behind = (population.average(target, {move.variable: to}, move.distance) for to in (move.to, move.start))
        effects.append(ahead.values - behind.values)
        gradients.append(ahead.gradients - behind.gradients)
    linearised = population.linearised if moves else partial(Linearised.of, record)
    fixed = ", ".join(f"{name} = {value}" for name, value in population.scenarios[0].items())
    notes = [*(move.note for move in moves), left_out, fixed and f"Every row is set to {fixed}."]
    by_category = target.which == "prob" and target.summed is None
    labels = pd.Index(record.description.levels, tupleize_cols=False) if by_category else None
    return Effects(
        cells=pd.Index([move.name for move in moves]),
        categories=as_categories(labels, record.outcome.ordered),
        found=linearised(np.array(effects), np.array(gradients)),
        warnings=repeated_warnings(record),
        notes=[*filter(None, dict.fromkeys(notes)), *population.notes(variables), *inference_notes(record)],
        event=target.event if target.which == "prob" else "",
        references={move.variable: move.start for move in moves if move.name != move.variable},
    )


def _one_scenario(at: Any) -> ValueError:
    return ValueError(
        f"at must be 'overall' or a dict with one value for each of some variables, not {at!r}. "
        "For the effects at one point, such as the means, pass that row as data. For several values, see contrast()."
    )


def _movable(design: Design) -> tuple[list[str], str]:
    """Return the variables whose terms can be computed for other values, and a note on the rest."""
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
