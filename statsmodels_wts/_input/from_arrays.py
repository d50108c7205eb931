"""A sample from a response and a matrix of covariates."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .columns import (
    aligned,
    as_frame,
    as_numbers,
    as_series,
    column,
    has_column,
    is_labelled,
    is_records,
    matching,
    plain,
)
from .design import Design
from .messages import Notes, listing
from .sample import Description, Layout, Sample, SampleBuilder, complete_rows


def exog_frame(exog: Any) -> tuple[pd.DataFrame, bool]:
    """The covariates as a frame, and whether their columns came with names."""
    if isinstance(exog, pd.Series):
        return exog.to_frame(), exog.name is not None
    if hasattr(exog, "columns") or isinstance(exog, dict) or is_records(exog):
        return as_frame(exog), True
    names = getattr(getattr(exog, "design_info", None), "column_names", None)
    if not isinstance(exog, np.ndarray):
        exog = exog.toarray() if hasattr(exog, "toarray") else np.array(exog, dtype=object)
    if exog.ndim not in (1, 2):
        raise ValueError(f"exog must be a matrix of rows by covariates, but it has shape {exog.shape}.")
    return pd.DataFrame(exog, columns=names, copy=False), names is not None


def array_sample(
    endog: Any, exog: Any, roles: dict[str, Any], levels: Any, missing: Any, notes: Notes
) -> tuple[Description, Sample]:
    """`roles` holds groups, time and offset."""
    response = as_series(endog, "endog")
    n = len(response)
    index = next((given.index for given in (endog, exog, *roles.values()) if is_labelled(given)), None)
    frame, named = (pd.DataFrame(index=response.index), False) if exog is None else exog_frame(exog)
    if len(frame) != n:
        raise ValueError(f"endog has length {n}, but exog has {len(frame)} rows. Give them the same rows.")
    if is_labelled(exog):
        frame = frame.iloc[matching(frame.index, index, "exog")]
    layout = _layout(roles, frame, index)

    names = [str(name) for name in frame.columns] if named else [f"x{i + 1}" for i in range(frame.shape[1])]
    if len(set(names)) < len(names):
        twins = {name for name in names if names.count(name) > 1}
        raise ValueError(f"exog has several columns named {listing(twins)}, which are aliased. Rename or remove one.")
    columns = {f"exog column {name}": values for name, (_, values) in zip(names, frame.items(), strict=True)}
    positions = complete_rows({"endog": response} | columns | layout.columns, layout.positions, missing)
    name = "y" if response.name is None else str(response.name)
    builder = SampleBuilder(layout, positions, name, plain(response, positions), levels, notes)

    numbers = [as_numbers(plain(values, positions), f"The {what}") for what, values in columns.items()]
    constant = next((i for i, values in enumerate(numbers) if (values == 1).all()), None)
    if constant is not None:
        del numbers[constant]
        dropped = names.pop(constant if named else -1)
        if named and dropped.strip("()_").lower() not in ("const", "constant", "intercept", "cons", "one", "ones", "0"):
            notes.add(f"The column {dropped} is 1 in every row used, so it is dropped as the constant.", ValueWarning)
    x = np.array(numbers).reshape(len(numbers), len(positions)).T
    variables = {name: pd.Series(values, copy=False) for name, values in zip(names, x.T, strict=True)}
    return builder.finish(Design.of_columns(names, constant), x, variables, named or is_labelled(endog))


def _layout(roles: dict[str, Any], frame: pd.DataFrame, index: pd.Index | None) -> Layout:
    if roles["groups"] is None:
        raise ValueError("groups is needed: an array that gives each row's subject or cluster.")
    columns = {}
    for role, given in roles.items():
        if isinstance(given, str):
            if not has_column(frame, given) or (role != "time" and given in frame.columns):
                raise ValueError(
                    f"{role}={given!r} is a name, but every column of exog is a covariate and there is no other "
                    "frame to look in. Pass the values themselves, or use from_formula."
                )
            columns[role] = column(frame, given, role)
        elif given is not None:
            columns[role] = aligned(given, index, len(frame), role)
    positions = np.arange(len(frame))
    return Layout(pd.RangeIndex(len(frame)) if index is None else index, columns, dict.fromkeys(columns), positions)
