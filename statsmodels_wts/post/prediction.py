"""Predictions for rows, and their averages over a population."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like
from scipy import special
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.arrays import Array
from .._inference import Estimates
from .._input import options
from .._input.columns import as_frame, as_numbers, column, for_rows, is_missing, plain
from .._input.messages import suggestion, warn
from .._input.new_rows import Rows, fitted_rows, new_rows
from .._outcomes.base import Outcome, Quantity
from .._record import Record
from .._setup import Setup


class Prediction:
    """Predictions with their standard errors.

    Attributes
    ----------
    predicted, se : DataFrame or Series
        A row for each row or average, and for probabilities a column for each category.
    """

    def __init__(self, quantity: Quantity, index: pd.Index, estimates: Estimates) -> None:
        self.predicted, self.se = _labelled(estimates.value, index, quantity), _labelled(estimates.se, index, quantity)
        self._estimates, self._limits = estimates, quantity.limits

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
        index = self.predicted.index
        if self.predicted.ndim == 2:
            labels = self.predicted.columns
            levels = [index.get_level_values(i).repeat(len(labels)) for i in range(index.nlevels)]
            category = pd.Categorical.from_codes(np.tile(np.arange(len(labels)), len(index)), labels, ordered=True)
            index = pd.MultiIndex.from_arrays([*levels, category], names=[*index.names, "category"])
        values = np.column_stack([self.predicted.to_numpy().ravel(), self.se.to_numpy().ravel(), self.conf_int(alpha)])
        return pd.DataFrame(values, index, ["predicted", "se", "ci_lower", "ci_upper"])

    def __repr__(self) -> str:
        return repr(self.summary_frame())


def read_rows(setup: Setup, data: Any, offset: Any, as_matrix: bool, optional: Any = ()) -> Rows:
    description = setup.outcome.description
    if data is None:
        return fitted_rows(description, setup.data.sample, offset)
    return new_rows(description, data, offset, as_matrix, optional)


def _labelled(values: Array, index: pd.Index, quantity: Quantity) -> pd.DataFrame | pd.Series:
    if quantity.labels is None:
        return pd.Series(values[:, 0], index, name=quantity.which)
    return pd.DataFrame(values, index, quantity.labels)


def _all_rows(values: Array, rows: Rows) -> Array:
    """Values of the complete rows, with NaN for the others."""
    full = np.full((len(rows.index), values.shape[1]), np.nan)
    full[rows.complete] = values
    return full


def _read_which(outcome: Outcome, which: str | None, *others: str) -> str:
    return outcome.predictions[0] if which is None else options.choice("which", which, (*outcome.predictions, *others))


def predict(outcome: Outcome, params: Array, rows: Rows, which: str | None) -> pd.DataFrame | pd.Series:
    which = _read_which(outcome, which, *(["class"] if "prob" in outcome.predictions else []))
    quantity = outcome.quantity("prob" if which == "class" else which, params, rows.x, rows.offset)
    values = _all_rows(quantity.values(), rows)
    if which != "class":
        return _labelled(values, rows.index, quantity)
    codes = np.where(np.isnan(values[:, 0]), -1, values.argmax(axis=1))
    return pd.Series(pd.Categorical.from_codes(codes, quantity.labels, outcome.ordered), rows.index, name=which)


def by_row(record: Record, rows: Rows, which: str | None) -> Prediction:
    quantity = record.outcome.quantity(_read_which(record.outcome, which), record.params, rows.x, rows.offset)
    values = quantity.values()
    se, dof = np.empty_like(values), np.empty_like(values)
    for part in quantity.chunks():
        found = record.delta(values[part], quantity.gradients(part))
        se[part], dof[part] = found.se, found.dof
    return Prediction(quantity, rows.index, Estimates(*(_all_rows(array, rows) for array in (values, se, dof))))


def note_incomplete(rows: Rows, counted: int) -> None:
    if not counted:
        raise ValueError("No rows are left to average over: each has a missing value, or no weight.")
    if counted < len(rows.index):
        warn(f"{len(rows.index) - counted} row(s) have a missing value and are left out of the average.", ValueWarning)


def averages(
    record: Record,
    rows: Rows,
    which: str | None,
    data: Any,
    by: str | Sequence[str] | None,
    at: Mapping[str, Any],
    agg_weights: Any,
) -> Prediction:
    which = _read_which(record.outcome, which)
    if not isinstance(at, Mapping):
        raise ValueError(f"at must be a dict of variables and their values, such as {{'trt': [1, 2]}}, not {at!r}.")
    if not isinstance(by, str | list | tuple | None):
        raise ValueError("by must be the name of a column, or a list of names. Add the values to the data first.")
    names = [] if by is None else [by] if isinstance(by, str) else list(by)
    if both := set(names) & set(at):
        raise ValueError(f"{both.pop()!r} is in both by and at. Use at to set it, or by to keep it as it is.")
    keys = pd.DataFrame({name: grouping(rows, data, name) for name in names}, index=range(len(rows.offset)))
    counted = ~keys.isna().any(axis=1).to_numpy()
    note_incomplete(rows, int(counted.sum()))
    weights = counted * _weights(rows, agg_weights)
    group, groups = np.zeros(len(weights), dtype=int), [()]
    if names:
        grouped = keys[counted].groupby(names, observed=True, sort=True)
        group[counted], groups = grouped.ngroup(), list(grouped.size().index.to_frame().itertuples(False, None))
    totals = np.bincount(group, weights)
    if not totals.all():
        raise ValueError("agg_weights is zero for every row of an average. Give some row of each group a weight.")

    settings = list(itertools.product(*(list(values) if is_list_like(values) else [values] for values in at.values())))
    if not settings:
        raise ValueError("at gives no value for one of its variables. Give each at least one.")
    values, gradients = [], []
    for setting in settings:
        changed = rows.setting(dict(zip(at, setting, strict=True)))
        quantity = record.outcome.quantity(which, record.params, changed.x, changed.offset)
        mean, gradient = quantity.totals(weights / totals[group], group)
        values.append(mean)
        gradients.append(gradient)
    labels = [(*setting, *key) for setting in settings for key in groups]
    index = pd.MultiIndex.from_tuples(labels, names=[*at, *names]) if labels[0] else pd.Index(["average"])
    index = index.get_level_values(0) if index.nlevels == 1 else index
    return Prediction(quantity, index, record.delta(np.vstack(values), np.vstack(gradients)))


def grouping(rows: Rows, data: Any, name: str) -> Any:
    """A column to group the complete rows by."""
    if name in rows.variables:
        return rows.variables[name].array
    if data is None:
        raise ValueError(
            f"by names {name!r}, which the model does not hold. {suggestion(name, rows.variables)} "
            "For another column, pass the data (to a plot, its values)."
        )
    return column(as_frame(data), name, "by").array[rows.complete]


def _weights(rows: Rows, given: Any) -> Array:
    if given is None:
        return np.ones(len(rows.offset))
    series = for_rows(given, rows.index, "agg_weights")
    weights = (
        None if is_missing(series)[rows.complete].any() else as_numbers(plain(series, rows.complete), "agg_weights")
    )
    if weights is None or (weights < 0).any():
        raise ValueError("agg_weights has missing or negative values. Give each row a weight of zero or more.")
    return weights
