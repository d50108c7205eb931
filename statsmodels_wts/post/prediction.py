"""Predictions for rows, and their averages over a population."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.arrays import Array
from .._fit.inference import Estimates, delta_errors
from .._fit.record import FitRecord
from .._input import options
from .._input.messages import warn
from .._input.new_rows import PredictionRows
from .._outcomes.base import Outcome, Quantity
from ..report.tables import Report, frame_table
from .averages.answer import Answer, as_categories, inference_notes, interval_note, repeated_warnings
from .averages.average import average
from .averages.population import Population
from .averages.quantiles import QUANTILE_NOTE
from .averages.query import Query, offset_notes, read_rows
from .averages.scales import scoring_note
from .averages.targets import Target, read_q
from .display.drawing import Drawing, Plotted
from .hypotheses.joint import Linearised
from .pooling.rubin import monte_carlo_errors

LONG_SCALE = "On so long a scale, ask for which='mean', 'median' or 'quantile', or for a threshold as at_least=."
LABELS = {"prob": "P({} {})", "cumprob": "P({} <= category)", "linear": "x'b for {}", "mean": "Mean of {}"}


@dataclass(frozen=True, kw_only=True)
class Predicted(Answer):
    limits: tuple[float, float]  # the range of what is predicted
    clipped: bool = False  # whether intervals are cut off at the limits, which a quantile can reach


class Prediction(Plotted):
    """Predictions with their standard errors.

    Attributes
    ----------
    predicted, se : DataFrame or Series
        A row for each row or average, and for probabilities a column for each category.

    Examples
    --------
    >>> from statsmodels_wts import datasets, ordinal_wts
    >>> results = ordinal_wts("y ~ C(trt) + age", "id", datasets.load_arthritis(), time="time").fit()
    >>> results.get_prediction(which="mean", by="trt").se.round(3).to_dict()
    {1: 0.068, 2: 0.061}
    """

    def __init__(self, record: FitRecord, target: Target, answer: Predicted, by_row: Estimates | None = None) -> None:
        """Predictions of single rows come as `by_row`, with no gradients, and take only their labels from `answer`."""
        self._answer, self._limits = answer, answer.limits
        self._estimates = answer.found.estimates if by_row is None else by_row
        label = LABELS[target.which] if target.q is None else f"{target.quantile_name.capitalize()} of {{}}"
        self._title = label.format(record.description.response, target.event)
        self._drawing = Drawing.of(record, self._title) if by_row is None else None
        labels = None if answer.categories is None else answer.categories.categories
        self.predicted = _labelled(self._estimates.value, answer.cells, labels, target.which)
        self.se = _labelled(self._estimates.se, answer.cells, labels, target.which)

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of averaged predictions, labelled as the rows of `summary_frame`."""
        if self._drawing is None:
            raise AttributeError("Only averages have a cov. Ask for them with at=, by= or average=True.")
        return pd.DataFrame(self._answer.found.cov, self._answer.index, self._answer.index)

    @property
    def label(self) -> str:
        """What is predicted, such as "P(y >= 4)"."""
        return self._title

    @property
    def mc_error(self) -> pd.DataFrame | pd.Series | None:
        """The Monte Carlo errors of `predicted`, if it comes from a pool; else None."""
        errors = monte_carlo_errors(self._answer.found)
        return None if errors is None else 0 * self.se + errors.reshape(self.se.shape)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Give the intervals alone, in the order of `summary_frame`.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        ndarray
            Lower and upper limits in two columns. For a probability or a mean score they are found on its logit scale.
        """
        value, (low, high) = self._estimates.value.reshape(-1, 1), self._limits
        half = self._estimates.half_width(alpha).reshape(-1, 1) * np.array([-1, 1])
        if np.isinf(low) or self._answer.clipped:
            return np.asarray(np.clip(value + half, low, high))
        if np.isinf(high):
            with np.errstate(all="ignore"):
                return np.asarray(low + (value - low) * np.exp(half / (value - low)))
        span = high - low
        share = np.clip((value - low) / span, 0, 1)
        with np.errstate(all="ignore"):
            limits = special.expit(special.logit(share) + half / span / (share * (1 - share)))
        limits = low + span * np.where((share == 0) | (share == 1), share, limits)
        return np.column_stack([np.minimum(limits[:, 0], value[:, 0]), np.maximum(limits[:, 1], value[:, 0])])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the predictions.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``. For probabilities the index gains a last level,
            ``category``.
        """
        values = np.column_stack([self.predicted.to_numpy().ravel(), self.se.to_numpy().ravel(), self.conf_int(alpha)])
        return pd.DataFrame(values, self._answer.index, ["predicted", "se", "ci_lower", "ci_upper"])

    def summary(self, alpha: float = 0.05) -> Report:
        """Give the predictions as a report that says what was averaged, and prints as text, HTML, LaTeX or CSV."""
        answer, frame = self._answer, self.summary_frame(alpha).rename(columns={"predicted": "estimate"})
        if answer.found.domain_dof is not None:
            frame["dof"] = answer.found.domain_dof
        if self.mc_error is not None:
            frame["mc_error"] = self.mc_error.to_numpy().ravel()
        scale = ["", "log", "logit"][0 if answer.clipped else np.isfinite(self._limits).sum()]
        notes = [*answer.warnings, *answer.notes, interval_note(answer.found.distribution, alpha, scale)]
        return Report(
            f"Prediction: {self._title}", [frame_table(frame, {"dof": "%.0f"})], [note for note in notes if note]
        )

    def __repr__(self) -> str:
        return repr(self.summary_frame() if self._drawing is None else self.summary())


def _labelled(values: Array, index: pd.Index, labels: pd.Index | None, which: str) -> pd.DataFrame | pd.Series:
    if labels is None:
        return pd.Series(values.ravel(), index, name=which)
    return pd.DataFrame(values.reshape(len(index), len(labels)), index, labels)


def _all_rows(values: Array, rows: PredictionRows) -> Array:
    """Return the values of the complete rows, with NaN for the others."""
    full = np.full((len(rows.index), values.shape[1]), np.nan)
    full[rows.complete] = values
    return full


def predict(
    outcome: Outcome, params: Array, rows: PredictionRows, which: str | None, q: float | None = None
) -> pd.DataFrame | pd.Series:
    choices = (*outcome.predictions, *["class"] * ("prob" in outcome.predictions))
    which = choices[0] if which is None else options.choice("which", which, choices)
    if which == "class" and outcome.description.bins is not None:
        warn("The likeliest bin depends on how wide the bins are. Use which='median' or 'mean'.", ValueWarning)
    target = Target("prob" if which == "class" else which, q=read_q(which, q, "which"))
    quantity = target.of_rows(outcome, params, rows.x, rows.offset)
    values = _all_rows(quantity.values(), rows)
    if which != "class":
        return _labelled(values, rows.index, quantity.labels, which)
    codes = np.where(np.isnan(values[:, 0]), -1, values.argmax(axis=1))
    return pd.Series(pd.Categorical.from_codes(codes, quantity.labels, outcome.ordered), rows.index, name=which)


def by_row(record: FitRecord, query: Query, target: Target) -> Prediction:
    """Predict for each row by itself."""
    if query.unconditional:
        raise ValueError("unconditional=True is for averages: a single row's covariates are given. Add average=True.")
    rows = read_rows(record.setup, query.data, query.offset, query.as_matrix, exposure=query.exposure)
    quantity = target.of_rows(record.outcome, record.params, rows.x, rows.offset, partial(delta_errors, cov=record.cov))
    values = quantity.values()
    se, dof = np.empty_like(values), np.empty_like(values)
    for part in quantity.chunks():
        found = record.delta(values[part], quantity.gradients(part))
        se[part], dof[part] = found.se, found.dof
    nothing = Linearised.of(record, np.zeros(0), np.zeros(0))
    answer = _answer(record, quantity, rows.index, nothing, offset_notes(record, query))
    return Prediction(record, target, answer, Estimates(*(_all_rows(part, rows) for part in (values, se, dof))))


def averages(record: FitRecord, query: Query, target: Target) -> Predicted:
    """Average the predictions over the query's population."""
    population = Population(record, query)
    values, gradients, quantity = average(population, record, target)
    return _answer(record, quantity, population.cells, population.linearised(values, gradients), population.notes())


def _answer(record: FitRecord, quantity: Quantity, cells: pd.Index, found: Linearised, notes: list[str]) -> Predicted:
    scoring = scoring_note(record.description.levels) if quantity.which == "mean" else ""
    if quantity.which == "quantile":
        scoring = QUANTILE_NOTE
    elif quantity.which == "prob" and quantity.labels is not None and record.outcome.is_long:
        scoring = "Each bin is labelled by its mean. " * (record.description.bins is not None) + LONG_SCALE
    return Predicted(
        cells=cells,
        categories=as_categories(quantity.labels, record.outcome.ordered),
        found=found,
        warnings=repeated_warnings(record),
        notes=[scoring, *notes, *inference_notes(record)],
        limits=quantity.limits,
        clipped=quantity.which == "quantile",
    )
