"""Rows to predict for: they need the covariates alone."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .coding import take
from .columns import (
    aligned,
    as_frame,
    as_numbers,
    column,
    for_rows,
    has_column,
    is_labelled,
    is_missing,
    is_records,
    plain,
)
from .design import Design
from .from_arrays import exog_frame
from .messages import listing, suggestion
from .sample import Description, Sample


@dataclass(frozen=True)
class Rows:
    design: Design
    index: pd.Index  # of all rows given
    complete: Array  # a mask of them; the fields below hold the complete ones
    variables: dict[str, Any]
    offset: Array
    offset_source: Any  # the name of the column that the offset came from, if any
    known_x: Array | None = None

    @property
    def x(self) -> Array:
        if self.known_x is not None:
            return self.known_x
        if not len(self.offset):
            return np.zeros((0, len(self.design.names)))
        return self.design.matrix(self.variables, len(self.offset))

    def setting(self, values: Mapping[str, Any]) -> "Rows":
        """The same rows with some variables set to one value each, or to a value for each row."""
        for name in values:
            if name not in self.design.variables:
                raise ValueError(f"{name!r} is not a variable of the model. {suggestion(name, self.design.variables)}")
        changed = {name: pd.Series(value, index=range(len(self.offset))) for name, value in values.items()}
        offset = as_numbers(changed[self.offset_source], "offset") if self.offset_source in changed else self.offset
        return replace(self, variables=self.variables | changed, offset=offset, known_x=None) if values else self


def fitted_rows(description: Description, sample: Sample, offset: Any) -> Rows:
    n = len(sample.y)
    shift, source = sample.offset, description.sources.get("offset")
    if isinstance(offset, str):
        if offset not in sample.variables:
            raise ValueError(f"offset names {offset!r}, which the model does not hold. Pass the data, or its values.")
        shift, source = as_numbers(sample.variables[offset], "offset"), offset
    elif offset is not None:
        given = for_rows(np.full(n, offset) if np.ndim(offset) == 0 else offset, sample.index, "offset")
        if is_missing(given).any():
            raise ValueError("offset has missing values in the rows used. Give each row one.")
        shift, source = as_numbers(plain(given), "offset"), None
    return Rows(description.design, sample.index, np.ones(n, dtype=bool), sample.variables, shift, source, sample.x)


def new_rows(description: Description, data: Any, offset: Any, as_matrix: bool, optional: Any = ()) -> Rows:
    """With `as_matrix` the data are the model's columns, not its variables. Variables in `optional` may be absent."""
    design = description.design
    if isinstance(data, pd.Series):
        data = data.to_frame() if [data.name] == design.variables else data.to_frame().T.infer_objects()
    if as_matrix or design.formula is None:
        design = Design.of_columns(list(design.names), design.constant)
        unnamed = all(name == f"x{i}" for i, name in enumerate(design.names, 1))
        frame = _matrix_frame(data, design, description.design.formula is None and not unnamed)
    elif isinstance(data, np.ndarray | list) and not is_records(data):
        raise ValueError(
            f"The model was built from a formula, so new data must be a frame with {listing(design.variables, 20)}. "
            "To pass the columns of the design matrix, add transform=False."
        )
    else:
        frame = as_frame(data)

    columns = {}
    for name in design.variables:
        if name not in optional:
            if not has_column(frame, name):
                raise ValueError(f"The new data have no column {name!r}, which the model needs. Add it.")
            columns[name] = column(frame, name, "The model")
    source = description.sources.get("offset")
    if offset is None and "offset" in description.sources:
        if source is None or not has_column(frame, source):
            where = "" if source is None else f", or add the column {source!r}"
            raise ValueError(f"The model has an offset, so new rows need one. Pass offset= (0 for none){where}.")
        offset = source
    if isinstance(offset, str):
        shift = column(frame, offset, "offset")
    else:
        given = np.full(len(frame), offset or 0.0) if np.ndim(offset) == 0 else offset
        shift = aligned(given, frame.index if is_labelled(data) else None, len(frame), "offset")
    complete = ~np.any([is_missing(values) for values in [shift, *columns.values()]], axis=0)
    variables = {name: take(values, complete) for name, values in columns.items()}
    source = offset if isinstance(offset, str) else None
    return Rows(design, frame.index, complete, variables, as_numbers(plain(shift, complete), "offset"), source)


def _matrix_frame(data: Any, design: Design, by_name: bool) -> pd.DataFrame:
    """Columns matched by name where both sides have names, and otherwise by position, with or without the constant."""
    names = list(design.names)
    if (
        not hasattr(data, "columns")
        and not isinstance(data, Mapping)
        and not is_records(data)
        and np.ndim(data) == 1
        and len(names) > 1
    ):
        data = [list(data)]
    frame, named = exog_frame(data)
    if named:
        frame = frame.rename(columns=str)
        if by_name or all(name in frame.columns for name in names):
            return frame
    constant = design.constant or 0
    if frame.shape[1] == len(names) + 1 and (frame.iloc[:, constant].dropna() == 1).all():
        frame = frame.iloc[:, [i for i in range(frame.shape[1]) if i != constant]]
    if frame.shape[1] != len(names):
        raise ValueError(
            f"The new data have {frame.shape[1]} columns, but the model has {len(names)}: {listing(names, 20)}. "
            "Give those, in that order."
        )
    return frame.set_axis(names, axis=1)
