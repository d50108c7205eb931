"""Predictions for rows, and their averages over a population."""

import numpy as np
import pandas as pd
from scipy import special

from .._core.arrays import Array
from .._fit.inference import Estimates
from .._fit.record import FitRecord
from .._input import options
from .._input.new_rows import PredictionRows
from .._outcomes.base import Outcome, Quantity
from .averages.population import Population, Query, cell_index, read_rows, with_categories
from .display.drawing import Drawing, Plotted
from .hypotheses.joint import Linearised

LABELS = {"prob": "P({} = category)", "cumprob": "P({} <= category)", "linear": "x'b for {}", "mean": "Mean of {}"}


class Prediction(Plotted):
    """Predictions with their standard errors.

    Attributes
    ----------
    predicted, se : DataFrame or Series
        A row for each row or average, and for probabilities a column for each category.
    """

    def __init__(self, record: FitRecord, quantity: Quantity, index: pd.Index, found: Estimates | Linearised) -> None:
        self._averages = found if isinstance(found, Linearised) else None
        self._estimates = found.estimates if isinstance(found, Linearised) else found
        values, se = (part.reshape(len(index), quantity.width) for part in (self._estimates.value, self._estimates.se))
        self.predicted, self.se = _labelled(values, index, quantity), _labelled(se, index, quantity)
        self._labels, self._limits, self._ordered = quantity.labels, quantity.limits, record.outcome.ordered
        label = LABELS[quantity.which].format(record.description.response)
        self._drawing = None if self._averages is None else Drawing.of(record, label)

    @property
    def _index(self) -> pd.Index:
        return with_categories(self.predicted.index, self._labels, self._ordered)

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of averaged predictions, labelled as the rows of `summary_frame`."""
        if self._averages is None:
            raise AttributeError("Only averages have a cov. Ask for them with at=, by= or average=True.")
        return pd.DataFrame(self._averages.cov, self._index, self._index)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Give the intervals alone, in the order of `summary_frame`.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        ndarray
            Lower and upper limits in two columns. For a bounded quantity they are found on its logit scale.
        """
        value, (low, high) = self._estimates.value.reshape(-1, 1), self._limits
        half = self._estimates.half_width(alpha).reshape(-1, 1) * np.array([-1, 1])
        if np.isinf(low):
            return np.asarray(value + half)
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
        return pd.DataFrame(values, self._index, ["predicted", "se", "ci_lower", "ci_upper"])

    def __repr__(self) -> str:
        return repr(self.summary_frame())


def _labelled(values: Array, index: pd.Index, quantity: Quantity) -> pd.DataFrame | pd.Series:
    if quantity.labels is None:
        return pd.Series(values[:, 0], index, name=quantity.which)
    return pd.DataFrame(values, index, quantity.labels)


def _all_rows(values: Array, rows: PredictionRows) -> Array:
    """Values of the complete rows, with NaN for the others."""
    full = np.full((len(rows.index), values.shape[1]), np.nan)
    full[rows.complete] = values
    return full


def _read_which(outcome: Outcome, which: str | None, *others: str) -> str:
    return outcome.predictions[0] if which is None else options.choice("which", which, (*outcome.predictions, *others))


def predict(outcome: Outcome, params: Array, rows: PredictionRows, which: str | None) -> pd.DataFrame | pd.Series:
    which = _read_which(outcome, which, *(["class"] if "prob" in outcome.predictions else []))
    quantity = outcome.quantity("prob" if which == "class" else which, params, rows.x, rows.offset)
    values = _all_rows(quantity.values(), rows)
    if which != "class":
        return _labelled(values, rows.index, quantity)
    codes = np.where(np.isnan(values[:, 0]), -1, values.argmax(axis=1))
    return pd.Series(pd.Categorical.from_codes(codes, quantity.labels, outcome.ordered), rows.index, name=which)


def by_row(record: FitRecord, query: Query, which: str | None) -> Prediction:
    rows = read_rows(record.setup, query.data, query.offset, query.as_matrix, exposure=query.exposure)
    quantity = record.outcome.quantity(_read_which(record.outcome, which), record.params, rows.x, rows.offset)
    values = quantity.values()
    se, dof = np.empty_like(values), np.empty_like(values)
    for part in quantity.chunks():
        found = record.delta(values[part], quantity.gradients(part))
        se[part], dof[part] = found.se, found.dof
    return Prediction(record, quantity, rows.index, Estimates(*(_all_rows(part, rows) for part in (values, se, dof))))


def averages(record: FitRecord, query: Query, which: str | None) -> tuple[Quantity, pd.Index, Linearised]:
    """What a `Prediction` of averages is made from."""
    which, population = _read_which(record.outcome, which), Population(record, query)
    values, gradients, quantity = population.average(which)
    return quantity, cell_index(population.cells, population.names), Linearised.of(record, values, gradients)
