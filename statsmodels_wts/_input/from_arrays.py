"""A sample from a response and a matrix of covariates."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .checks.data_warnings import note_missing_codes
from .columns import as_frame, as_numbers, as_series, has_column, is_labelled, is_records, matching, plain
from .file_artifacts import tidy
from .formula.design import Design
from .messages import Notes, listing
from .response import Reader, Response
from .roles import RoleColumns, is_name, parts_of, require_sampling_units
from .sample import DataDescription, Sample, SampleBuilder


def exog_frame(exog: Any) -> tuple[pd.DataFrame, bool]:
    """Return the covariates as a frame, and whether their columns came with names."""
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
    endog: Any,
    exog: Any,
    given_roles: dict[str, Any],
    levels: Any,
    missing: Any,
    notes: Notes,
    reader: Reader,
) -> tuple[DataDescription, Sample]:
    """Build the sample of the complete rows. `given_roles` holds what was given for each of the ROLES."""
    response = as_series(endog, "endog")
    n = len(response)
    index = next((given.index for given in (endog, exog, *given_roles.values()) if is_labelled(given)), None)
    frame, named = (pd.DataFrame(index=response.index), False) if exog is None else exog_frame(exog)
    if len(frame) != n:
        raise ValueError(f"endog has length {n}, but exog has {len(frame)} rows. Give them the same rows.")
    if is_labelled(exog):
        frame = frame.iloc[matching(frame.index, index, "exog")]
    roles = _read_roles(given_roles, frame, index)

    names = [str(name) for name in frame.columns] if named else [f"x{i + 1}" for i in range(frame.shape[1])]
    if len(set(names)) < len(names):
        twins = {name for name in names if names.count(name) > 1}
        raise ValueError(f"exog has several columns named {listing(twins)}, which are aliased. Rename or remove one.")
    columns = {f"exog column {name}": tidy(values) for name, (_, values) in zip(names, frame.items(), strict=True)}
    positions = roles.complete_rows({"endog": response} | columns, missing)
    name = "y" if response.name is None else str(response.name)
    y, levels = reader(plain(response, positions), name, levels, notes)
    builder = SampleBuilder(roles, positions, Response(name, y, levels), notes)

    numbers = [as_numbers(plain(values, positions), f"The {what}") for what, values in columns.items()]
    constant = next((i for i, values in enumerate(numbers) if (values == 1).all()), None)
    if constant is not None:
        del numbers[constant]
        dropped = names.pop(constant if named else -1)
        if named and dropped.strip("()_").lower() not in ("const", "constant", "intercept", "cons", "one", "ones", "0"):
            notes.add(f"The column {dropped} is 1 in every row used, so it is dropped as the constant.", ValueWarning)
    for name, values in zip(names, numbers, strict=True):
        note_missing_codes(values, f"The column {name}", notes)
    x = np.array(numbers).reshape(len(numbers), len(positions)).T
    variables = {name: pd.Series(values, copy=False) for name, values in zip(names, x.T, strict=True)}
    return builder.finish(
        Design.of_columns(names, constant), x, variables, named or is_labelled(endog), builder.count_doubled()
    )


def _read_roles(given_roles: dict[str, Any], frame: pd.DataFrame, index: pd.Index | None) -> RoleColumns:
    require_sampling_units(given_roles)
    for role, given in given_roles.items():
        for name in filter(is_name, [] if given is None else parts_of(role, given, frame)):
            if not isinstance(name, str):
                raise ValueError(f"{role} must be one column with a value for each row, but it is {name!r}.")
            if not has_column(frame, name) or (role != "time" and name in frame.columns):
                raise ValueError(
                    f"{role}={name!r} is a name, but every column of exog is a covariate and there is no other "
                    "frame to look in. Pass the values themselves, or use from_formula."
                )
    return RoleColumns.read(given_roles, frame, index, np.arange(len(frame)))
