"""A sample from a response and a matrix of covariates."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.arrays import Array
from .checks.data_warnings import note_missing_codes
from .columns import aligned, as_frame, as_numbers, as_series, has_column, is_labelled, is_records, matching, plain
from .file_artifacts import is_single, tidy
from .formula.design import Design
from .messages import Notes, listing
from .response import Reader, read_response
from .roles import RoleColumns, is_name, parts_of
from .sample import DataDescription, Sample, SampleBuilder
from .spec import ModelSpec


def exog_frame(exog: Any, what: str = "exog") -> tuple[pd.DataFrame, bool]:
    """Return the covariates as a frame, and whether their columns came with names."""
    if isinstance(exog, pd.Series):
        return exog.to_frame(), exog.name is not None
    if hasattr(exog, "columns") or isinstance(exog, dict) or is_records(exog):
        return as_frame(exog), True
    names = getattr(getattr(exog, "design_info", None), "column_names", None)
    if not isinstance(exog, np.ndarray):
        exog = exog.toarray() if hasattr(exog, "toarray") else np.array(exog, dtype=object)
    if exog.ndim not in (1, 2):
        raise ValueError(f"{what} must be a matrix of rows by covariates, but it has shape {exog.shape}.")
    return pd.DataFrame(exog, columns=names, copy=False), names is not None


def array_sample(
    endog: Any, exog: Any, spec: ModelSpec, notes: Notes, reader: Reader
) -> tuple[DataDescription, Sample]:
    """Build the sample of the complete rows."""
    response = as_series(endog, "endog")
    n = len(response)
    index = next((given.index for given in (endog, exog, *spec.roles.values()) if is_labelled(given)), None)
    frame, named = (pd.DataFrame(index=response.index), False) if exog is None else exog_frame(exog)
    if len(frame) != n:
        raise ValueError(f"endog has length {n}, but exog has {len(frame)} rows. Give them the same rows.")
    if is_labelled(exog):
        frame = frame.iloc[matching(frame.index, index, "exog")]
    roles = _read_roles(spec, frame, index)

    names = [str(name) for name in frame.columns] if named else [f"x{i + 1}" for i in range(frame.shape[1])]
    if len(set(names)) < len(names):
        twins = {name for name in names if names.count(name) > 1}
        raise ValueError(f"exog has several columns named {listing(twins)}, which are aliased. Rename or remove one.")
    columns = {name: tidy(values) for name, (_, values) in zip(names, frame.items(), strict=True)}
    given = {f"exog column {name}": values for name, values in columns.items()}
    spread = _spread_columns(spec.spread, columns, index, n)
    in_spread = {f"spread column {name}": values for name, values in spread.items()}
    positions = roles.complete_rows({"endog": response} | given | in_spread, spec.missing)
    name = "y" if response.name is None else str(response.name)
    found = read_response(plain(response, positions), name, spec.levels, reader, notes, is_single(response))
    builder = SampleBuilder(roles, positions, found, spec.bins, notes)

    numbers = [as_numbers(plain(values, positions), f"The {what}") for what, values in given.items()]
    constant = next((i for i, values in enumerate(numbers) if (values == 1).all()), None)
    if constant is not None:
        del numbers[constant]
        dropped = names.pop(constant if named else -1)
        if named and dropped.strip("()_").lower() not in ("const", "constant", "intercept", "cons", "one", "ones", "0"):
            notes.add(f"The column {dropped} is 1 in every row used, so it is dropped as the constant.", ValueWarning)
    design = Design.of_columns(names, constant)
    for (name, values), what in zip(spread.items(), in_spread, strict=True):
        numbers.append(as_numbers(plain(values, positions), f"The {what}"))
        names.append(_variable_name(name, numbers, names))
    if spread:
        design = design.with_spread(Design.of_columns(names[-len(spread) :], None))
    for name, values in zip(names, numbers, strict=True):
        note_missing_codes(values, f"The column {name}", notes)
    x = np.array(numbers).reshape(len(numbers), len(positions)).T
    variables = {name: pd.Series(values, copy=False) for name, values in zip(names, x.T, strict=True)}
    return builder.finish(design, x, variables, named or is_labelled(endog), builder.count_doubled())


def _spread_columns(spread: Any, exog: dict[str, pd.Series], index: pd.Index | None, n: int) -> dict[str, pd.Series]:
    """Return the columns of the spread by name. They are given as exog is, or as the names of some of its columns."""
    if spread is None:
        return {}
    if isinstance(spread, str) or (isinstance(spread, list | tuple) and all(isinstance(one, str) for one in spread)):
        names = [spread] if isinstance(spread, str) else spread
        if not names or set(names) - set(exog):
            raise ValueError(f"spread={spread!r} does not name columns of exog. Pass its values, or use from_formula.")
        return {name: exog[name] for name in names}
    frame, named = exog_frame(spread, "spread")
    names = [str(name) for name in frame.columns] if named else [f"z{i + 1}" for i in range(frame.shape[1])]
    if not names or len(set(names)) < len(names):
        raise ValueError("spread must have at least one column, and no two of the same name.")
    own = index if is_labelled(spread) else None
    return {name: aligned(values, own, n, "spread") for name, (_, values) in zip(names, frame.items(), strict=True)}


def _variable_name(name: str, numbers: list[Array], names: list[str]) -> str:
    """Name the last of the `numbers`. If it repeats an earlier column it is that variable, and changes with it."""
    same = [known for known, values in zip(names, numbers, strict=False) if np.array_equal(values, numbers[-1])]
    if not same and name in names:
        raise ValueError(f"spread and exog each have a column {name!r}, with different values. Rename one.")
    return same[0] if same else name


def _read_roles(spec: ModelSpec, frame: pd.DataFrame, index: pd.Index | None) -> RoleColumns:
    for role, given in spec.roles.items():
        for name in filter(is_name, parts_of(role, given, frame)):
            if not isinstance(name, str):
                raise ValueError(f"{role} must be one column with a value for each row, but it is {name!r}.")
            if not has_column(frame, name) or (role != "time" and name in frame.columns):
                raise ValueError(
                    f"{role}={name!r} is a name, but every column of exog is a covariate and there is no other "
                    "frame to look in. Pass the values themselves, or use from_formula."
                )
    return RoleColumns.read(spec, frame, index, np.arange(len(frame)))
