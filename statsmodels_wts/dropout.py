"""Inverse probability weights for dropout."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Binomial
from statsmodels.genmod.generalized_linear_model import GLM, GLMResults, GLMResultsWrapper
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning

from ._core.arrays import Array
from ._core.scaling import Scaling
from ._fit.inference import Estimates
from ._input import options
from ._input.formula.read import caller_namespace, read_formula
from ._input.from_frame import design_on, read_roles
from ._input.messages import Notes, statsmodels_silenced
from ._input.roles import effective_size
from ._input.sampling.follow_up import FollowUp, read_follow_up
from ._input.spec import ModelSpec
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

    Examples
    --------
    >>> from statsmodels_wts import datasets, dropout_weights
    >>> dropout_weights("C(y)", "id", datasets.load_housing(), time="time", response="y").visits["seen"].tolist()
    [361, 322, 303, 303]
    """

    def __init__(self, weights: pd.Series, results: Any, visits: pd.DataFrame, notes: Notes, remarks: list[str]):
        self.weights, self.results, self.visits, self.notes = weights, results, visits, tuple(notes.messages)
        self._remarks = remarks

    def summary(self) -> Report:
        """Give the weights' range, the dropout at each visit and the model, as text, HTML, LaTeX or CSV."""
        weights = self.weights.dropna()
        weight_range, left = f"{weights.min():.3g} to {weights.max():.3g}", self.visits["left"].sum()
        facts = [
            ["Rows with a weight:", str(len(weights)), "Range of the weights:", weight_range],
            ["Subjects who left:", str(left), "Effective sample size:", f"{effective_size(weights):.1f} rows"],
        ]
        tables = [Table(facts, None, "lrlr"), frame_table(self.visits, dict.fromkeys(self.visits.columns[2:], "%.2f"))]
        notes = [f"WARNING: {note}" for note in self.notes]
        if self.results is not None:
            # The results' own bse and pvalues swap the process's warning filters, which is not safe in threads.
            estimate, se = self.results.params, np.sqrt(np.diag(self.results.cov_params()))
            found = Estimates(estimate.to_numpy(), se, np.full(len(se), np.inf))
            lower, upper = found.interval(0.05)
            model = pd.DataFrame(
                {"estimate": estimate, "se": se, "ci_lower": lower, "ci_upper": upper, "pvalue": found.pvalues()}
            )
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
    final: Any = None,
    max_weight: float | None = None,
    eval_env: Any = None,
) -> DropoutWeights:
    """Weight each row by one over the chance that its subject had not left the study.

    Each row with a response, except at the study's last visit, is one trial of a logistic regression. Its own values
    are the covariates, and it succeeds if the subject has a later response. A row's weight is one over the product of
    the fitted chances of its subject's earlier rows. A visit after which nobody leaves has chance one. If only a
    handful of subjects were seen after some visit, that visit counts as the study's last, with a warning.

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
    final : label or list, optional
        An end of the scale in which subjects stay, such as death. They cannot drop out, and keep the weight of that
        visit. Their later rows must be filled in, as by `carry_forward`.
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

    Examples
    --------
    >>> from statsmodels_wts import datasets, dropout_weights, ordinal_wts
    >>> data = datasets.load_housing()
    >>> staying = dropout_weights("C(y) + sec", "id", data, time="time", response="y")
    >>> staying.visits["left"].tolist()
    [23, 15, 20, 0]
    >>> results = ordinal_wts("y ~ C(time) * sec", "id", data, time="time", weights=staying.weights).fit()
    """
    if max_weight is not None and (
        isinstance(max_weight, bool) or not isinstance(max_weight, Real) or not float(max_weight) >= 1
    ):
        raise ValueError(
            f"max_weight is {max_weight!r}. No weight is below 1, so give a number of at least 1, or None."
        )
    notes = Notes()
    frame, roles = read_roles(data, ModelSpec(groups=groups, time=time, response=response))
    follow_up = read_follow_up(roles, final, notes)
    parsed = read_formula(formula, frame, caller_namespace(eval_env), with_response=False)

    chance, results, trials = np.ones(len(follow_up.positions)), None, follow_up.trials
    if len(trials):
        positions = follow_up.positions[trials]
        design, x = design_on(parsed, roles, positions, notes)
        results, chance[trials] = _fit_staying(follow_up.stays[trials], x, design.names, frame.index[positions], notes)

    earlier = pd.Series(np.log(np.maximum(chance, 1e-300))).groupby(follow_up.group).shift(fill_value=0.0)
    uncapped = np.exp(-earlier.groupby(follow_up.group).cumsum().to_numpy())
    own = np.minimum(uncapped, max_weight or np.inf)
    _note_extremes(own, chance, follow_up.group.max() + 1, max_weight is not None, notes)
    weights = np.full(len(frame), np.nan)
    weights[follow_up.positions] = own
    remarks = _remarks(follow_up, int((own < uncapped).sum()))
    return DropoutWeights(
        pd.Series(weights, frame.index, name="weight"), results, _by_visit(follow_up, own), notes, remarks
    )


def _fit_staying(stays: Array, x: Array, names: tuple[str, ...], index: pd.Index, notes: Notes) -> tuple[Any, Array]:
    """Return the logistic regression in the user's units, and its fitted chances.

    It is fitted on standardised columns, so that their units and origin do not matter. Columns that the trials cannot
    tell apart are left out, which changes no fitted chance.
    """
    kept = np.arange(x.shape[1])
    while aliased := (scaling := Scaling.of(x[:, kept])).aliased():
        kept = np.delete(kept, aliased[0])
    columns, centre, rotation = scaling.standardise(x[:, kept], np.arange(len(kept)))
    # Where nobody of some kind leaves, a coefficient grows without end, but the chances tend to their right value.
    with statsmodels_silenced():
        standard = GLM(1.0 * stays, np.insert(columns, 0, 1, axis=1), Binomial(), hasconst=True).fit(tol=1e-10)
        chance = standard.fittedvalues
    if not standard.converged:
        notes.add(
            "The model for staying did not converge, so the weights are not reliable. Use fewer terms.",
            ConvergenceWarning,
        )

    to_units = np.eye(1 + len(kept))
    to_units[0, 1:], to_units[1:, 1:] = -centre @ rotation, rotation
    exog = pd.DataFrame(np.insert(x[:, kept], 0, 1, axis=1), index, ["Intercept", *(names[k] for k in kept)])
    with statsmodels_silenced():
        model = GLM(pd.Series(1.0 * stays, index, name="stays"), exog, Binomial(), hasconst=True)
        model.df_model, model.df_resid = standard.df_model, standard.df_resid  # its own rank depends on the units
        model.fit(params := to_units @ standard.params, maxiter=0)  # which prepares the model for its results
    results = GLMResults(model, params, to_units @ standard.normalized_cov_params @ to_units.T, 1.0)
    results.method, results.converged = standard.method, standard.converged
    results.mle_settings, results.fit_history = standard.mle_settings, {"iteration": standard.fit_history["iteration"]}
    return GLMResultsWrapper(results), chance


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
    visit = follow_up.visit
    seen, largest = np.bincount(visit), np.zeros(len(follow_up.labels))
    np.maximum.at(largest, visit, weights)
    left, mean = np.bincount(visit, follow_up.leaves).astype(int), np.bincount(visit, weights) / seen
    table = {"seen": seen, "left": left, "mean_weight": mean, "max_weight": largest}
    return pd.DataFrame(table, follow_up.labels.rename("visit"))


def _remarks(follow_up: FollowUp, capped: int) -> list[str]:
    remarks = [] if len(follow_up.trials) else ["Nobody left the study, so every weight is 1."]
    if count := len(np.unique(follow_up.group[follow_up.is_final])):
        remarks.append(f"{count} subject(s) reached a final state. They cannot leave, and keep that visit's weight.")
    if follow_up.never_seen:
        remarks.append(f"No weight stands in for the {follow_up.never_seen} subject(s) who have rows but no response.")
    if capped:
        remarks.append(f"{capped} weight(s) were capped at max_weight, which leaves some of the bias.")
    if follow_up.missed_visits:
        remarks.append(
            f"{follow_up.missed_visits} visit(s) were missed by subjects who were seen later. The weights take those "
            "as missing completely at random."
        )
    return remarks
