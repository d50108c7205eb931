"""Inverse probability weights for dropout."""

import warnings
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Binomial
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning

from ._core.arrays import Array
from ._input import options
from ._input.follow_up import FollowUp, read_follow_up
from ._input.formula.read import caller_namespace, read_formula
from ._input.from_frame import design_on, read_roles
from ._input.messages import Notes
from ._input.roles import effective_size
from .report.tables import Report, Summarised, Table, frame_table

EXTREME = 20.0  # a weight above this, or a chance of staying below one over it


class DropoutWeights(Summarised):
    """Weights that let the subjects who stayed stand in for those like them who left.

    Attributes
    ----------
    weights : Series
        One over the chance that each row's subject was still in the study. It has the frame's index, and is NaN where
        the response is missing.
    results : statsmodels GLMResults or None
        The logistic regression for staying; None if nobody left.
    visits : DataFrame
        For each visit, the subjects ``seen``, how many of them ``left`` after it, and their ``mean_weight`` and
        ``max_weight``.
    notes : tuple of str
        The warnings, which the summary repeats.
    """

    def __init__(self, weights: pd.Series, results: Any, visits: pd.DataFrame, notes: Notes, remarks: list[str]):
        self.weights, self.results, self.visits, self.notes = weights, results, visits, tuple(notes.messages)
        self._remarks = remarks

    def summary(self) -> Report:
        """Give the weights' range, the dropout at each visit and the model, as text, HTML, LaTeX or CSV."""
        weights = self.weights.dropna()
        facts = [
            [
                "Rows with a weight:",
                str(len(weights)),
                "Range of the weights:",
                f"{weights.min():.3g} to {weights.max():.3g}",
            ],
            [
                "Subjects who left:",
                str(self.visits["left"].sum()),
                "Effective sample size:",
                f"{effective_size(weights):.1f} rows",
            ],
        ]
        tables = [Table(facts, None, "lrlr"), frame_table(self.visits, dict.fromkeys(self.visits.columns[2:], "%.2f"))]
        notes = [f"WARNING: {note}" for note in self.notes]
        if self.results is not None:
            limits = self.results.conf_int()
            columns = self.results.params, self.results.bse, limits[0], limits[1], self.results.pvalues
            model = pd.concat(columns, axis=1, keys=["estimate", "se", "ci_lower", "ci_upper", "pvalue"])
            tables.append(frame_table(model.rename_axis("log odds of staying"), {"pvalue": "%.3f"}))
        return Report("Dropout Weights", tables, notes + self._remarks)


@options.takes_data_second
@options.checks_keywords
def dropout_weights(
    formula: str,
    groups: Any,
    data: Any,
    *,
    time: Any,
    response: Any,
    max_weight: float | None = None,
    eval_env: Any = None,
) -> DropoutWeights:
    """Weight each row by one over the chance that its subject had not left the study.

    Each row with a response, except at the study's last visit, is one trial of a logistic regression. Its own values
    are the covariates, and it succeeds if the subject has a later response. A row's weight is one over the product of
    the fitted chances of its subject's earlier rows. A visit after which nobody leaves has chance one.

    Parameters
    ----------
    formula : str
        What staying may depend on, with no left-hand side, such as ``"C(y) + trt + C(time)"``.
    groups : str, list of str or array_like
        Each row's subject.
    data : DataFrame
        In long form. Visits that were missed need no rows. It is not changed.
    time : str or array_like
        Each row's planned visit: numbers, dates or an ordered Categorical that the subjects share.
    response : str or array_like
        The outcome. A row counts as seen if this is not missing.
    max_weight : float, optional
        Cap the weights at this value, which trades some bias for precision.
    eval_env : int or dict, optional
        As for `WeightedScoresOrdinal.from_formula`.

    Returns
    -------
    DropoutWeights
        Pass its ``weights`` to the model as ``weights=``.

    Notes
    -----
    The weights remove the bias of dropout that depends only on what the formula holds. They cannot mend dropout that
    depends on the unseen outcome itself, nor visits that were missed by a subject who came back.
    """
    if max_weight is not None and (
        isinstance(max_weight, bool) or not isinstance(max_weight, Real) or not float(max_weight) >= 1
    ):
        raise ValueError(
            f"max_weight is {max_weight!r}. No weight is below 1, so give a number of at least 1, or None."
        )
    if not isinstance(formula, str) or formula.rpartition("~")[0].strip().isidentifier():
        raise ValueError(
            f"The formula is {formula!r}. Give only what staying may depend on, with no left-hand side, as in "
            "'C(y) + trt + C(time)'."
        )
    notes = Notes()
    frame, roles = read_roles({"groups": groups, "data": data, "time": time, "response": response})
    follow_up = read_follow_up(roles, notes)
    parsed = read_formula(
        "~ " + formula.strip().removeprefix("~"), frame, caller_namespace(eval_env), with_response=False
    )

    chance, results, trials = np.ones(len(follow_up.positions)), None, follow_up.trials
    if len(trials):
        positions = follow_up.positions[trials]
        design, x = design_on(parsed, roles, positions, notes)
        exog = pd.DataFrame(np.column_stack([np.ones(len(x)), x]), frame.index[positions], ["Intercept", *design.names])
        results = _fit_staying(follow_up.stays[trials], exog, notes)
        chance[trials] = results.fittedvalues.to_numpy()

    earlier = pd.Series(np.log(np.maximum(chance, 1e-300))).groupby(follow_up.panel.group).shift(fill_value=0.0)
    uncapped = np.exp(-earlier.groupby(follow_up.panel.group).cumsum().to_numpy())
    own = np.minimum(uncapped, max_weight or np.inf)
    _note_extremes(own, chance, follow_up.panel.n_groups, max_weight is not None, notes)
    weights = np.full(len(frame), np.nan)
    weights[follow_up.positions] = own
    remarks = _remarks(follow_up, int((own < uncapped).sum()))
    return DropoutWeights(
        pd.Series(weights, frame.index, name="weight"), results, _by_visit(follow_up, own), notes, remarks
    )


def _fit_staying(stays: Array, exog: pd.DataFrame, notes: Notes) -> Any:
    """Columns that the trials cannot tell apart are left out, which changes no fitted chance."""
    columns = exog.to_numpy()
    centred = np.column_stack([columns[:, :1], columns[:, 1:] - columns[:, 1:].mean(axis=0)])
    kept, basis = [], np.zeros((len(exog), 0))
    for number, values in enumerate(centred.T):
        left = values - basis @ (basis.T @ values)
        if np.linalg.norm(left) > 1e-7 * np.linalg.norm(values) + 1e-13 * np.linalg.norm(columns[:, number]):
            kept.append(number)
            basis = np.column_stack([basis, left / np.linalg.norm(left)])
    model = GLM(pd.Series(stays.astype(float), exog.index, name="stays"), exog.iloc[:, kept], Binomial())
    # Where nobody of some kind leaves, a coefficient grows without end, but the chances tend to their right value.
    with warnings.catch_warnings(action="ignore"):
        results = model.fit(tol=1e-10)
    if not results.converged:
        notes.add(
            "The model for staying did not converge, so the weights are not reliable. Use fewer terms.",
            ConvergenceWarning,
        )
    return results


def _note_extremes(weights: Array, chance: Array, n_subjects: int, capped: bool, notes: Notes) -> None:
    if weights.max() > EXTREME and not capped:
        notes.add(
            f"{(weights > EXTREME).sum()} weight(s) are extreme, up to {weights.max():.3g}: a few subjects stand in "
            "for many, which makes the estimates noisy and their intervals too narrow. Use fewer terms, set "
            "max_weight, or impute instead.",
            EstimationWarning,
        )
    hopeless = int((chance < 1 / EXTREME).sum())
    if hopeless > n_subjects / 100:  # fewer cannot bias a slope by much
        notes.add(
            f"In {hopeless} row(s) the fitted chance of staying is below {1 / EXTREME:g}. Hardly anyone like these "
            "subjects stayed, so weights cannot stand in for them and some bias remains. Use fewer terms, or impute.",
            EstimationWarning,
        )


def _by_visit(follow_up: FollowUp, weights: Array) -> pd.DataFrame:
    rows = pd.DataFrame({"left": follow_up.leaves, "weight": weights}).groupby(follow_up.panel.visit)
    table = rows.agg(
        seen=("left", "size"), left=("left", "sum"), mean_weight=("weight", "mean"), max_weight=("weight", "max")
    )
    return table.set_axis(follow_up.labels.rename("visit"))


def _remarks(follow_up: FollowUp, capped: int) -> list[str]:
    remarks = [] if len(follow_up.trials) else ["Nobody left the study, so every weight is 1."]
    if capped:
        remarks.append(f"{capped} weight(s) were capped at max_weight, which leaves some of the bias.")
    if follow_up.missed_visits:
        remarks.append(
            f"{follow_up.missed_visits} visit(s) were missed by subjects who were seen later. The weights take those "
            "as missing completely at random."
        )
    return remarks
