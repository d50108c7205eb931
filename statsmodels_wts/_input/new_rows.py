"""Rows to predict for: they need the covariates alone."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .columns import (
    aligned,
    as_frame,
    as_numbers,
    as_series,
    column,
    for_rows,
    has_column,
    is_labelled,
    is_missing,
    is_number,
    is_records,
    plain,
    take,
)
from .formula.design import Design
from .from_arrays import exog_frame
from .messages import listing, suggestion
from .roles import read_exposure
from .sample import DataDescription, Sample

MANY = 2000  # rows, from which it pays to find a variable's distinct values


@dataclass(frozen=True)
class PredictionRows:
    """The covariates, offsets and weights of some rows, for which the model can predict."""

    design: Design
    index: pd.Index  # of all rows given
    complete: Array  # a mask of them; the fields below hold the complete ones
    variables: dict[str, Any]
    offset: Array  # with the logarithm of the exposure added
    offset_source: Any  # the name of the column that the offset came from, if any
    known_x: Array | None = None
    weights: Array | None = None  # of the rows used, if the fit has weights
    exposure: Array | float = 1.0
    exposure_source: Any = None
    encoded: dict[str, Array] = field(default_factory=dict)  # the factors that have been computed so far
    origin: "PredictionRows | None" = None  # the rows that these were made from, by `setting`
    set_values: Mapping[str, Any] = field(default_factory=dict)  # and what that set

    @property
    def x(self) -> Array:
        if self.known_x is not None:
            return self.known_x
        if not len(self.offset):
            return np.zeros((0, len(self.design.names)))
        return self.design.assemble({name: self.encode(name) for name in self.design.factors}, len(self.offset))

    def encode(self, factor: str) -> Array:
        """Return one factor of the design on these rows. One that a setting leaves alone is not computed again."""
        if factor not in self.encoded:
            is_changed = any(name in self.set_values for name in self.design.factors[factor].variables)
            self.encoded[factor] = (
                self._compute(factor) if is_changed or not self.origin else self.origin.encode(factor)
            )
        return self.encoded[factor]

    def _compute(self, factor: str) -> Array:
        """Compute a factor once if its variables are set to one value each, and once a value if it uses one number."""
        n = len(self.offset)
        variables = {name: self.variables[name] for name in self.design.factors[factor].variables}
        first = next(iter(variables.values()), None)
        if n > 2 and variables and all(_is_one(self.set_values.get(name, [])) for name in variables):
            alike = self.design.encode(factor, {name: values[:2] for name, values in variables.items()}, 2)
            return np.broadcast_to(alike[:1], (n, *alike.shape[1:]))
        if (
            n > MANY
            and len(variables) == 1
            and factor not in variables
            and isinstance(first, pd.Series)
            and is_number(first)
        ):
            codes, numbers = pd.factorize(first.to_numpy(), use_na_sentinel=False)
            return self.design.encode(factor, dict.fromkeys(variables, pd.Series(numbers)), len(numbers))[codes]
        return self.design.encode(factor, variables, n)

    def setting(self, values: Mapping[str, Any]) -> "PredictionRows":
        """Return the same rows with some variables set to one value each, or to a value for each row.

        The values take the types of the fit, and terms that use none of these variables keep their values.
        """
        if not values:
            return self
        for name in values:
            if name not in self.design.variables:
                raise ValueError(f"{name!r} is not a variable of the model. {suggestion(name, self.design.variables)}")
        changed = {name: self._column(name, value) for name, value in values.items()}
        offset, exposure = self.offset - np.log(self.exposure), self.exposure
        if self.offset_source in changed:
            offset = as_numbers(changed[self.offset_source], "offset")
        if self.exposure_source in changed:
            exposure = read_exposure(changed[self.exposure_source])
        return replace(
            self,
            variables=self.variables | changed,
            offset=offset + np.log(exposure),
            exposure=exposure,
            known_x=None,
            encoded={},
            origin=self,
            set_values=values,
        )

    def _column(self, name: str, value: Any) -> pd.Series:
        one = _is_one(value)
        given = as_series([value] if one else value, name)
        values = self.design.conform(name, take(given, slice(None)))
        if one:
            return pd.Series(values.array.take(np.zeros(len(self.offset), dtype=int)), dtype=values.dtype)
        if len(values) != len(self.offset):
            raise ValueError(f"{name} is set to {len(values)} values, but there are {len(self.offset)} rows.")
        return values


def _is_one(value: Any) -> bool:
    return not pd.api.types.is_list_like(value) or isinstance(value, tuple)


def fitted_rows(description: DataDescription, sample: Sample, offset: Any, exposure: Any = None) -> PredictionRows:
    """Return the rows used, with another offset or exposure if one is given."""
    sources = dict(description.sources)
    at_risk = 1.0 if sample.exposure is None else sample.exposure
    shift = sample.offset - np.log(at_risk)
    if offset is not None:
        shift = as_numbers(_for_fitted_rows(offset, "offset", sample), "offset")
        sources["offset"] = offset if isinstance(offset, str) else None
    if exposure is not None:
        at_risk = read_exposure(_for_fitted_rows(exposure, "exposure", sample))
        sources["exposure"] = exposure if isinstance(exposure, str) else None
    return PredictionRows(
        design=description.design,
        index=sample.index,
        complete=np.ones(len(sample.y), dtype=bool),
        variables=sample.variables,
        offset=shift + np.log(at_risk),
        offset_source=sources.get("offset"),
        known_x=sample.x,
        weights=sample.weights,
        exposure=at_risk,
        exposure_source=sources.get("exposure"),
        encoded=dict(sample.fixed_factors),
    )


def _for_fitted_rows(given: Any, role: str, sample: Sample) -> pd.Series:
    if isinstance(given, str):
        if given not in sample.variables:
            raise ValueError(f"{role} names {given!r}, which the model does not hold. Pass the data, or its values.")
        return sample.variables[given]
    values = for_rows(np.full(len(sample.y), given) if np.ndim(given) == 0 else given, sample.index, role)
    if is_missing(values).any():
        raise ValueError(f"{role} has missing values in the rows used. Give each row one.")
    return plain(values)


def new_rows(
    description: DataDescription, data: Any, offset: Any, as_matrix: bool, optional: Any = (), exposure: Any = None
) -> PredictionRows:
    """With `as_matrix` the data are the model's columns, not its variables. Variables in `optional` may be absent."""
    design = description.design
    if isinstance(data, pd.Series):
        data = data.to_frame() if [data.name] == design.variables else data.to_frame().T.infer_objects()
    if as_matrix or design.formula is None:
        if as_matrix or not design.n_spread:  # a column may stand in the spread too, and is then given once
            design = Design.of_columns(list(design.names), design.constant)
        unnamed = all(re.fullmatch(rf"x{i}|z\d+|spread\[.*", name) for i, name in enumerate(design.variables, 1))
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
    index = frame.index if is_labelled(data) else None
    shift, offset_source = _for_new_rows(offset, "offset", description, frame, index)
    at_risk, exposure_source = _for_new_rows(exposure, "exposure", description, frame, index)
    needed = [values for name, values in columns.items() if not design.may_be_missing(name)]
    complete = ~np.any([is_missing(values) for values in [shift, at_risk, *needed]], axis=0)
    exposures = read_exposure(plain(at_risk, complete))
    return PredictionRows(
        design=design,
        index=frame.index,
        complete=complete,
        variables={name: design.conform(name, take(values, complete)) for name, values in columns.items()},
        offset=as_numbers(plain(shift, complete), "offset") + np.log(exposures),
        offset_source=offset_source,
        exposure=exposures,
        exposure_source=exposure_source,
    )


def _for_new_rows(
    given: Any, role: str, description: DataDescription, frame: pd.DataFrame, index: pd.Index | None
) -> tuple[pd.Series, Any]:
    """Return the new rows' offset or exposure, and the name of the column that it came from, if any."""
    neutral = 0 if role == "offset" else 1
    if given is None and role in description.sources:
        source = description.sources[role]
        if source is None or not has_column(frame, source):
            where = "" if source is None else f", or add the column {source!r}"
            raise ValueError(
                f"The model has an {role}, so new rows need one. Pass {role}= ({neutral} for none){where}."
            )
        return column(frame, source, role), source
    if isinstance(given, str):
        return column(frame, given, role), given
    if np.ndim(given) == 0:
        given = np.full(len(frame), neutral if given is None else given)
    return aligned(given, index, len(frame), role), None


def _matrix_frame(data: Any, design: Design, by_name: bool) -> pd.DataFrame:
    """Match columns by name where both sides have names, and otherwise by position, with or without the constant."""
    names = design.variables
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
