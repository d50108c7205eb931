"""Predictions for rows, and their averages over a population."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like
from scipy import special
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.arrays import Array
from .._input import options
from .._input.columns import as_frame, as_numbers, column, for_rows, is_missing, plain
from .._input.messages import suggestion, warn
from .._input.new_rows import Rows, fitted_rows, new_rows
from .._parameters import Parameters
from .inference import Reference, delta_errors
from .quantities import Quantity, category_scores

if TYPE_CHECKING:
    from ..model import WeightedScoresOrdinal
    from ..results import WeightedScoresResults

SMOOTH = ("prob", "cumprob", "linear", "mean")


class Prediction:
    """Predictions with their standard errors.

    Attributes
    ----------
    predicted, se : DataFrame or Series
        A row for each row or average, and for probabilities a column for each category.
    """

    def __init__(self, results: WeightedScoresResults, quantity: Quantity, index: pd.Index, values: Array, se: Array):
        self.predicted, self.se = _labelled(values, index, quantity), _labelled(se, index, quantity)
        self._reference, scores = Reference(results), category_scores(results._parameters)
        ranges = {"linear": None, "mean": (scores.min(), scores.max())}
        self._range = ranges.get(quantity.which, (0.0, 1.0))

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
        value = self.predicted.to_numpy().reshape(-1, 1)
        half = self.se.to_numpy().reshape(-1, 1) * self._reference.critical(alpha) * np.array([-1, 1])
        if self._range is None:
            return np.asarray(value + half)
        low, span = self._range[0], self._range[1] - self._range[0]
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


def read_rows(model: WeightedScoresOrdinal, data: Any, offset: Any, as_matrix: bool, optional: Any = ()) -> Rows:
    description = model._parameters.description
    if data is None:
        return fitted_rows(description, model._data, offset)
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


def predict(parameters: Parameters, params: Array, rows: Rows, which: str) -> pd.DataFrame | pd.Series:
    which = options.choice("which", which, (*SMOOTH, "class"))
    quantity = Quantity(parameters, params, "prob" if which == "class" else which, rows.x, rows.offset)
    values = _all_rows(quantity.values(), rows)
    if which != "class":
        return _labelled(values, rows.index, quantity)
    codes = np.where(np.isnan(values[:, 0]), -1, values.argmax(axis=1))
    return pd.Series(pd.Categorical.from_codes(codes, quantity.labels, ordered=True), rows.index, name=which)


def by_row(results: WeightedScoresResults, rows: Rows, which: str) -> Prediction:
    quantity = Quantity(
        results._parameters, results.params, options.choice("which", which, SMOOTH), rows.x, rows.offset
    )
    values, cov = quantity.values(), results.cov_params()
    se = np.empty_like(values)
    for part in quantity.chunks():
        se[part] = delta_errors(quantity.gradients(part), cov)
    return Prediction(results, quantity, rows.index, _all_rows(values, rows), _all_rows(se, rows))


def note_incomplete(rows: Rows, counted: int) -> None:
    if not counted:
        raise ValueError("No rows are left to average over: each has a missing value, or no weight.")
    if counted < len(rows.index):
        warn(f"{len(rows.index) - counted} row(s) have a missing value and are left out of the average.", ValueWarning)


def averages(
    results: WeightedScoresResults,
    rows: Rows,
    which: str,
    data: Any,
    by: str | Sequence[str] | None,
    at: Mapping[str, Any],
    agg_weights: Any,
) -> Prediction:
    which = options.choice("which", which, SMOOTH)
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
    values, se = [], []
    for setting in settings:
        changed = rows.setting(dict(zip(at, setting, strict=True)))
        quantity = Quantity(results._parameters, results.params, which, changed.x, changed.offset)
        mean, gradient = quantity.totals(weights / totals[group], group)
        values.append(mean)
        se.append(delta_errors(gradient, results.cov_params()))
    labels = [(*setting, *key) for setting in settings for key in groups]
    index = pd.MultiIndex.from_tuples(labels, names=[*at, *names]) if labels[0] else pd.Index(["average"])
    index = index.get_level_values(0) if index.nlevels == 1 else index
    return Prediction(results, quantity, index, np.vstack(values), np.vstack(se))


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
