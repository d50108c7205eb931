"""Effects of the covariates: odds ratios, and average marginal effects on each category's probability."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._input.columns import distinct, is_number
from .._input.new_rows import Rows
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
    rows = read_rows(results.model, data, offset, False, settings).setting(settings)
    note_incomplete(rows, len(rows.offset))
    # Levels and ranges are those that the model was fitted on, for as long as it has them.
    seen = rows if results.model._sample is None else read_rows(results.model, None, None, False)

    names, effects, errors, notes = [], [], [], []
    for variable in rows.design.variables:
        for name, note, ahead, behind, step in _changes(variable, rows, seen, dummy):
            sums = [
                Quantity(parameters, results.params, "prob", rows.setting({variable: value}).x, rows.offset).totals(
                    np.ones(len(rows.offset)) / step / len(rows.offset)
                )
                for value in (ahead, behind)
            ]
            names.append(name)
            notes.append(note)
            effects.append(sums[0][0][0] - sums[1][0][0])
            errors.append(delta_errors(sums[0][1][0] - sums[1][1][0], results.cov_params()))
    frames = [pd.DataFrame(values, names, list(parameters.description.levels), float) for values in (effects, errors)]
    return MarginalEffects(results, frames[0], frames[1], [note for note in dict.fromkeys(notes) if note])


def _changes(variable: str, rows: Rows, seen: Rows, dummy: bool) -> Iterator[tuple[str, str, Any, Any, Array | float]]:
    """For each effect of a variable: its name, a note, the two values to compare, and the distance between them."""
    known = seen.variables[variable]
    if not isinstance(known, pd.Series):
        raise ValueError(f"The variable {variable} has several columns, so it has no one effect. Split it up.")
    levels = _levels(variable, known, seen, dummy)
    if levels is not None:
        if len(levels) < 2:
            raise ValueError(f"The data hold one level of {variable}. After remove_data they must hold each level.")
        for level in levels[1:]:
            yield f"{variable}[T.{level}]", f"{variable}: the change from {levels[0]}.", level, levels[0], 1.0
        return
    values, numbers = rows.variables[variable].to_numpy(dtype=float), known.to_numpy(dtype=float)
    spread = np.median(np.abs(numbers - np.median(numbers))) or numbers.std() or 1.0
    step = 1e-5 * (np.clip(values, 1e-3 * spread, spread) if numbers.min() > 0 else spread) + 1e-11 * np.abs(values)
    ahead, behind = values + step, values - step
    if np.ptp(numbers) and any(
        variable in factor.variables and "(" in name for name, factor in rows.design.factors.items()
    ):
        # A spline or a root is not defined beyond the data's range, so at its ends the difference is one-sided.
        ahead = np.where(values <= numbers.max(), np.minimum(ahead, numbers.max()), ahead)
        behind = np.where(values >= numbers.min(), np.maximum(behind, numbers.min()), behind)
    yield variable, "", ahead, behind, ahead - behind


def _levels(variable: str, known: pd.Series, seen: Rows, dummy: bool) -> list[Any] | None:
    """The values to compare, or None for a variable that has a derivative."""
    design = seen.design
    using = {name: factor for name, factor in design.factors.items() if variable in factor.variables}
    categorical = [name for name, factor in using.items() if factor.categories is not None]
    if is_number(known) and not categorical and not (dummy and known.nunique() == 2):
        return None
    codes, labels = distinct(known)
    if len(categorical) < len(using) or any(len(factor.variables) > 1 for factor in using.values()):
        return labels.tolist()
    # Values that every term treats alike, as under I(age > 50), are one level, named by the first of them.
    first = np.unique(codes, return_index=True)[1]
    coded = np.column_stack([design.encode(name, seen.variables, len(known))[first] for name in categorical])
    return labels[np.sort(np.unique(coded, axis=0, return_index=True)[1])].tolist()
