"""A sample from a formula and a frame."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .columns import as_frame, is_records, plain
from .file_artifacts import is_single
from .formula.coding import learn_design
from .formula.compute import ComputedFormula
from .formula.design import Design
from .formula.expression import syntax
from .formula.read import Formula
from .formula.spread import learn_whole_design
from .messages import Notes
from .response import Reader, Response, encode_response, read_response
from .roles import MissingValues, RoleColumns
from .sample import DataDescription, Sample, SampleBuilder
from .spec import ModelSpec


def read_roles(data: Any, spec: ModelSpec) -> tuple[pd.DataFrame, RoleColumns]:
    """Read the frame, the subset and the columns of the roles. The frame may have come in the place of groups."""
    is_swapped = data is None or (isinstance(data, str | list) and not is_records(data))
    if is_swapped and hasattr(spec.groups, "columns"):  # (formula, data, "id"), or a survey's (formula, data)
        data, spec = spec.groups, replace(spec, groups=data)
    if data is None:
        raise ValueError("data is needed, as in from_formula('y ~ x', 'id', data).")
    frame = as_frame(data)
    return frame, RoleColumns.read(spec, frame, frame.index, subset_positions(frame, spec.subset))


def subset_positions(frame: pd.DataFrame, subset: Any) -> Array:
    positions = np.arange(len(frame))
    if subset is None:
        return positions
    if hasattr(subset, "to_numpy") and not isinstance(subset, pd.Series | pd.Index):
        subset = subset.to_numpy()
    try:
        chosen = pd.Series(positions, index=frame.index).loc[subset(frame) if callable(subset) else subset]
    except (KeyError, IndexError, TypeError, ValueError, pd.errors.IndexingError) as error:
        raise ValueError(
            f"subset must be a boolean for each of the {len(frame)} rows, or labels of the index: {error}"
        ) from error
    if np.ndim(chosen) and chosen.duplicated().any() and (frame.index.is_unique or set(chosen.index) <= {0, 1}):
        raise ValueError("subset names some rows more than once. If it is a mask of 0 and 1, make it boolean.")
    return np.unique(chosen)


def formula_sample(
    formula: Formula,
    roles: RoleColumns,
    spec: ModelSpec,
    notes: Notes,
    within: Array | None = None,
    reader: Reader = encode_response,
    earlier: dict[str, SampleBuilder] | None = None,
) -> tuple[DataDescription, Sample]:
    """Build the sample of the complete rows, among the positions `within` if given.

    A caller with many formulas keeps `earlier` for all of them. The response and the roles are then read anew only
    where the rows change, or gave a warning.
    """
    terms = ComputedFormula.compute(formula, roles, spec.missing, within, notes)
    builder = (earlier or {}).get(formula.response)
    if builder is None or not np.array_equal(builder.positions, terms.positions):
        response = _response(terms, spec.levels, reader, notes)
        builder = SampleBuilder(roles, terms.positions, response, spec.bins, notes)
        if earlier is not None and not notes.messages:
            earlier[formula.response] = builder
    design, encoded = learn_whole_design(terms, notes)
    x = design.assemble(encoded, len(terms.positions))
    fixed_factors = {name: values for name, values in encoded.items() if not design.factors[name].rowwise}
    doubled = builder.count_doubled(formula.uses[formula.response])
    return builder.finish(design, x, terms.variables, True, doubled, fixed_factors)


def design_on(formula: Formula, roles: RoleColumns, positions: Array, notes: Notes) -> tuple[Design, Array]:
    """Compute a formula's right side on exactly these positions, in increasing order. Columns may be aliased."""
    try:
        terms = ComputedFormula.compute(formula, roles, "raise", positions, notes)
    except MissingValues as error:
        raise ValueError(
            f"The formula {formula.text!r} needs a value in each of the {len(positions):,} rows that it is fitted on, "
            f"but values are missing in {error.counts}. Fill them in, or leave that column out."
        ) from None
    design, encoded = learn_design(terms, notes, every_level=False)
    return design, design.assemble(encoded, len(positions))


def _response(terms: ComputedFormula, levels: Any, reader: Reader, notes: Notes) -> Response:
    code = terms.formula.response
    computed = terms.computed[code]
    if isinstance(computed.values, np.ndarray):
        raise ValueError(f"The response {code} has several columns. Give one column.")
    if getattr(computed.box, "contrast", None) is not None:
        raise ValueError(
            f"The response {code} has a contrast, which only a covariate can have. Name the column alone, and give "
            "levels=[...] from lowest to highest, or for unordered categories with the reference first."
        )
    if levels is None:
        levels = getattr(computed.box, "levels", None)
    name = getattr(syntax(code), "id", code)  # the column's own, however it was quoted
    single = any(is_single(terms.formula.variables[key]) for key in terms.formula.uses[code])
    return read_response(plain(computed.values), name, levels, reader, notes, single)
