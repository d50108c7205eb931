"""Reading the arguments that say which rows a question is about: data, at, by and agg_weights."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._core.arrays import Array
from ..._fit.record import FitRecord
from ..._fit.setup import ModelSetup
from ..._input.columns import (
    as_frame,
    as_numbers,
    as_series,
    column,
    for_rows,
    has_column,
    is_missing,
    is_records,
    plain,
    take,
)
from ..._input.messages import suggestion, warn
from ..._input.new_rows import PredictionRows, fitted_rows, new_rows
from ..._input.roles import source_names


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
    unconditional: bool = False


def read_rows(
    setup: ModelSetup, data: Any, offset: Any, as_matrix: bool, optional: Sequence[str] = (), exposure: Any = None
) -> PredictionRows:
    """Return the rows of `data`, which need not hold the `optional` variables, or else the rows used."""
    outcome = setup.outcome
    if exposure is not None and not outcome.is_count:
        raise ValueError("An exposure multiplies a count, and this is not a model for counts. Leave it out.")
    sources = outcome.description.sources
    if exposure is not None and offset is None and "offset" in sources and "exposure" not in sources:
        warn(
            "The exposure comes on top of each row's own offset. If that offset is the log of the time at risk, these "
            "are not rates for the exposure given: pass offset=0 too. To keep the offset, pass it as offset=.",
            ValueWarning,
        )
    if data is not None:
        return new_rows(outcome.description, data, offset, as_matrix, optional, exposure)
    if not setup.has_data:
        raise ValueError("This needs the data, which remove_data took out. Pass the rows that you mean as data=.")
    return fitted_rows(outcome.description, setup.data.sample, offset, exposure)


def read_scenarios(at: Any) -> tuple[list[str], list[dict[str, Any]]]:
    """Return the variables that `at` sets, and its scenarios: a frame's rows, or a dict's combinations."""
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
    """Read one value or several for a variable, as they would be read from a column."""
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


def read_by(by: Any, set_names: list[str]) -> list[str]:
    names = [] if by is None else [by] if isinstance(by, str) else by
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise ValueError("by must be the name of a column, or a list of names. Add the values to the data first.")
    if both := set(names) & set(set_names):
        raise ValueError(f"{both.pop()!r} is in both by and at. Use at to set it, or by to keep it as it is.")
    return list(dict.fromkeys(names))


def grouping(rows: PredictionRows, data: Any, name: str, what: str = "by") -> Any:
    """Return a column on the complete rows, whether or not the model uses it."""
    if name in rows.variables:
        return rows.variables[name].array
    if data is None:
        raise ValueError(
            f"{what} names {name!r}, which the model does not hold. {suggestion(name, rows.variables)} "
            "For another column, pass the data (to a plot, its values)."
        )
    return take(column(as_frame(data), name, what), rows.complete).array


def read_agg_weights(record: FitRecord, rows: PredictionRows, query: Query) -> Array:
    """Return each row's weight in an average: agg_weights, or else the fit's own for the rows used, or else one."""
    given, source = query.agg_weights, record.description.sources.get("weights")
    if given is None:
        if role_columns(record, query.data, "weights"):
            warn(
                f"The fit has weights, but the rows of data are counted equally. Pass agg_weights={source!r} to weight "
                "them, or agg_weights=1 if equal weights are meant.",
                ValueWarning,
            )
        return np.ones(len(rows.offset)) if rows.weights is None else rows.weights
    if isinstance(given, str):
        values = pd.Series(grouping(rows, query.data, given, "agg_weights"))
    else:
        given = np.full(len(rows.index), given) if np.ndim(given) == 0 else given
        values = take(for_rows(given, rows.index, "agg_weights"), rows.complete)
    weights = None if is_missing(values).any() else as_numbers(values, "agg_weights")
    if weights is None or (weights < 0).any():
        raise ValueError("agg_weights has missing or negative values. Give each row a weight of zero or more.")
    return weights


def role_columns(record: FitRecord, data: Any, role: str) -> dict[Any, pd.Series] | None:
    """Return the columns of data with the names that a role had in the fit; None unless it has them all."""
    is_frame = hasattr(data, "columns") or isinstance(data, Mapping) or is_records(data)
    names = source_names(record.description.sources.get(role))
    frame = as_frame(data) if is_frame else pd.DataFrame()
    if not names or not all(has_column(frame, name) for name in names):
        return None
    return {name: column(frame, name, role) for name in names}


def offset_notes(record: FitRecord, query: Query, set_names: Sequence[str] = ()) -> list[str]:
    """Say which offset and which exposure the predictions are for, if the model or the query has one."""
    notes, sources = [], record.description.sources
    for role, given in ("offset", query.offset), ("exposure", query.exposure):
        source = given if isinstance(given, str) else sources.get(role) if given is None else None
        if source in set_names:
            notes.append(f"The {role} ({source}) is as set in at.")
        elif given is not None and source is None:
            notes.append(f"The {role} is {given if np.ndim(given) == 0 else 'as given for each row'}.")
        elif source is not None or role in sources:
            notes.append(f"Each row has its own {role}{'' if source is None else f' ({source})'}.")
    return notes
