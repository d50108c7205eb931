"""The rows that a question is about, and averages over them. Predictions, effects and contrasts all come from here."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._core.arrays import Array
from ..._fit.record import FitRecord
from ..._fit.setup import ModelSetup
from ..._input.columns import as_frame, as_numbers, as_series, column, for_rows, is_missing, plain, take
from ..._input.messages import suggestion, warn
from ..._input.new_rows import PredictionRows, fitted_rows, new_rows
from ..._outcomes.base import Quantity


@dataclass(frozen=True)
class Query:
    """The arguments that say which rows are meant, as users give them."""

    data: Any = None
    offset: Any = None
    exposure: Any = None
    at: Any = None
    by: Any = None
    agg_weights: Any = None
    as_matrix: bool = False


class Averages(NamedTuple):
    values: Array  # (cells, width)
    gradients: Array  # (cells, width, P)
    quantity: Quantity  # of the last scenario, for its labels and limits


def read_rows(
    setup: ModelSetup, data: Any, offset: Any, as_matrix: bool, optional: Sequence[str] = (), exposure: Any = None
) -> PredictionRows:
    """The rows of `data`, which need not hold the `optional` variables, or else the rows used."""
    outcome = setup.outcome
    if exposure is not None and not outcome.is_count:
        raise ValueError("An exposure multiplies a count, and this is not a model for counts. Leave it out.")
    if data is not None:
        return new_rows(outcome.description, data, offset, as_matrix, optional, exposure)
    if not setup.has_data:
        raise ValueError("This needs the data, which remove_data took out. Pass the rows that you mean as data=.")
    return fitted_rows(outcome.description, setup.data.sample, offset, exposure)


class Population:
    """Rows with a share each, in cells: every scenario of `at`, and within it every group of `by`.

    The `varied` variables will be set by the caller, so the data need not hold them.
    """

    def __init__(self, record: FitRecord, query: Query, varied: Sequence[str] = ()) -> None:
        self._record, self._query = record, query
        self.set_names, self.scenarios = read_scenarios(query.at)
        self.by_names = _read_by(query.by, self.set_names)
        require_variables(record, self.set_names, "at")
        optional = [*self.set_names, *varied]
        self.rows = read_rows(record.setup, query.data, query.offset, query.as_matrix, optional, query.exposure)

        keys = {name: grouping(self.rows, query.data, name) for name in self.by_names}
        frame = pd.DataFrame(keys, index=range(len(self.rows.offset)))
        counted = ~frame.isna().any(axis=1).to_numpy()
        _note_incomplete(self.rows, int(counted.sum()))
        self._group, groups = np.zeros(len(counted), dtype=int), [()]
        if keys:
            grouped = frame[counted].groupby(self.by_names, observed=True, sort=True)
            self._group[counted] = grouped.ngroup()
            groups = list(grouped.size().index.to_frame().itertuples(False, None))
        self.cells = [(*scenario.values(), *group) for scenario in self.scenarios for group in groups]

        weights = counted * _weights(self.rows, query)
        totals = np.bincount(self._group, weights)
        if not totals.all():
            raise ValueError("agg_weights is zero for every row of an average. Give some row of each group a weight.")
        self._shares, self._n_rows = weights / totals[self._group], int(np.count_nonzero(weights))

    @property
    def names(self) -> list[str]:
        """Of the entries of each of `cells`."""
        return [*self.set_names, *self.by_names]

    def average(self, which: str, setting: Mapping[str, Any] | None = None, per: Array | float = 1.0) -> Averages:
        """A prediction's average in each cell, with more variables set, and each row's value divided by `per`."""
        outcome, params = self._record.outcome, self._record.params
        values, gradients = [], []
        for scenario in self.scenarios:
            rows = self.rows.setting({**scenario, **(setting or {})})
            quantity = outcome.quantity(which, params, rows.x, rows.offset)
            value, gradient = quantity.totals(self._shares / per, self._group)
            values.append(value)
            gradients.append(gradient)
        return Averages(np.vstack(values), np.vstack(gradients), quantity)

    def note(self) -> str:
        """What the averages are over, for a summary."""
        query, weighted = self._query, ""
        if query.agg_weights is not None:
            weighted = ", weighted by agg_weights"
        elif self.rows.weights is not None:
            weighted = ", with the weights of the fit"
        elif "weights" in self._record.description.sources:
            weighted = ", without the weights of the fit (see agg_weights)"
        rows = f"the {self._n_rows} row{'s' * (self._n_rows > 1)} {'used' if query.data is None else 'given'}"
        within = f", within each group of {' and '.join(map(str, self.by_names))}" if self.by_names else ""
        given = "".join(
            f" The {role} is {value if np.ndim(value) == 0 else 'as given'}."
            for role, value in (("offset", query.offset), ("exposure", query.exposure))
            if value is not None
        )
        return f"Averaged over {rows}{within}{weighted}.{given} The covariates count as fixed."

    def also_moved(self, variables: Sequence[str]) -> list[str]:
        """Notes on those of the variables whose effect is more than that of their terms."""
        return [
            f"{name} is also the {role}, and moves there too. To hold that fixed, pass {role}=."
            for role, name in (("offset", self.rows.offset_source), ("exposure", self.rows.exposure_source))
            if name in variables
        ]


def read_scenarios(at: Any) -> tuple[list[str], list[dict[str, Any]]]:
    """The variables that `at` sets, and their values in each scenario: a frame's rows, or a dict's combinations."""
    if at is None:
        return [], [{}]
    if hasattr(at, "columns"):
        frame = as_frame(at)
        values = {name: read_values(column(frame, name, "at"), name, "at") for name in frame.columns}
        scenarios = list(zip(*values.values(), strict=True))
    elif isinstance(at, Mapping | pd.Series):
        values = {name: read_values(given, name, "at") for name, given in at.items()}
        scenarios = list(itertools.product(*values.values()))
    else:
        raise ValueError(
            "at must be a dict of variables and their values, such as {'trt': [1, 2]}, or a frame with a row for each "
            f"scenario, not {at!r}."
        )
    return list(values), [dict(zip(values, scenario, strict=True)) for scenario in scenarios or [()]]


def read_values(given: Any, name: str, what: str) -> list[Any]:
    """One value or several for a variable, as they would be read from a column."""
    if not is_list_like(given):
        given = [given]
    values = as_series(given if hasattr(given, "dtype") else list(given), f"{name} in {what}")
    if not len(values):
        raise ValueError(f"{what} gives no value for {name!r}. Give it at least one.")
    if is_missing(values).any():
        raise ValueError(f"{what} has a missing value for {name!r}. Give it only values that it can take.")
    return list(plain(values).tolist())


def require_variables(record: FitRecord, names: Sequence[Any], what: str) -> None:
    design = record.description.design
    for name in names:
        if name in design.variables:
            continue
        if name in design.factors and design.factors[name].variables:
            advice = f"Name the column, {design.factors[name].variables[0]!r}, and not the term."
        else:
            advice = suggestion(name, design.variables) if design.variables else "It has no covariates."
        raise ValueError(f"{what} names {name!r}, which is not a variable of the model. {advice}")


def _read_by(by: Any, set_names: list[str]) -> list[str]:
    names = [] if by is None else [by] if isinstance(by, str) else by
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise ValueError("by must be the name of a column, or a list of names. Add the values to the data first.")
    if both := set(names) & set(set_names):
        raise ValueError(f"{both.pop()!r} is in both by and at. Use at to set it, or by to keep it as it is.")
    return list(dict.fromkeys(names))


def grouping(rows: PredictionRows, data: Any, name: str, what: str = "by") -> Any:
    """A column on the complete rows, whether or not the model uses it."""
    if name in rows.variables:
        return rows.variables[name].array
    if data is None:
        raise ValueError(
            f"{what} names {name!r}, which the model does not hold. {suggestion(name, rows.variables)} "
            "For another column, pass the data (to a plot, its values)."
        )
    return take(column(as_frame(data), name, what), rows.complete).array


def _note_incomplete(rows: PredictionRows, counted: int) -> None:
    if not counted:
        raise ValueError("No rows are left to average over: each has a missing value, or no weight.")
    if counted < len(rows.index):
        warn(f"{len(rows.index) - counted} row(s) have a missing value and are left out of the average.", ValueWarning)


def _weights(rows: PredictionRows, query: Query) -> Array:
    """agg_weights, which take the place of the fit's own."""
    given = query.agg_weights
    if given is None:
        return np.ones(len(rows.offset)) if rows.weights is None else rows.weights
    if isinstance(given, str):
        values = pd.Series(grouping(rows, query.data, given, "agg_weights"))
    else:
        values = take(for_rows(given, rows.index, "agg_weights"), rows.complete)
    weights = None if is_missing(values).any() else as_numbers(values, "agg_weights")
    if weights is None or (weights < 0).any():
        raise ValueError("agg_weights has missing or negative values. Give each row a weight of zero or more.")
    return weights


def cell_index(cells: Sequence[tuple[Any, ...]], names: Sequence[str]) -> pd.Index:
    if not names:
        return pd.Index(["average"])
    index = pd.MultiIndex.from_tuples(cells, names=names)
    return index.get_level_values(0) if len(names) == 1 else index


def with_categories(index: pd.Index, labels: pd.Index | None, ordered: bool) -> pd.Index:
    """The index with each entry repeated for each of the labels, if there are any."""
    if labels is None:
        return index
    levels = [index.get_level_values(i).repeat(len(labels)) for i in range(index.nlevels)]
    category = pd.Categorical.from_codes(np.tile(np.arange(len(labels)), len(index)), labels, ordered=ordered)
    return pd.MultiIndex.from_arrays([*levels, category], names=[*index.names, "category"])
