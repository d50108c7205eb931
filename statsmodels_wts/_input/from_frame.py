"""A sample from a formula and a frame."""

import re
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.arrays import Array
from .coding import Evaluated, take
from .columns import as_frame, is_missing, is_records, plain
from .formula import Formula
from .layout import Layout, complete_rows
from .messages import Notes
from .response import Reader, Response, encode_response
from .sample import Description, Sample, SampleBuilder


def read_layout(
    groups: Any, data: Any, subset: Any, time: Any, offset: Any, **more: Any
) -> tuple[pd.DataFrame, Layout]:
    """`more` may hold weights, cluster and exposure."""
    if isinstance(data, str | list) and hasattr(groups, "columns") and not is_records(data):
        groups, data = data, groups
    if groups is None or data is None:
        raise ValueError("Both groups and data are needed, as in from_formula('y ~ x', 'id', data).")
    frame = as_frame(data)
    roles = {"groups": groups, "time": time, "offset": offset} | more
    return frame, Layout.read(roles, frame, frame.index, _subset_positions(frame, subset))


def _subset_positions(frame: pd.DataFrame, subset: Any) -> Array:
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
    if frame.index.is_unique and np.ndim(chosen) and chosen.duplicated().any():
        raise ValueError("subset names some rows more than once. If it is a mask of 0 and 1, make it boolean.")
    return np.unique(chosen)


def formula_sample(
    formula: Formula,
    layout: Layout,
    levels: Any,
    missing: Any,
    notes: Notes,
    within: Array | None = None,
    reader: Reader = encode_response,
) -> tuple[Description, Sample]:
    """The sample of the complete rows, among the positions `within` if given."""
    positions = layout.complete_rows(formula.variables, missing, within)
    for code, names in formula.uses.items():
        tests_for_gaps = re.search(r"\b(fillna|isna|isnan|isnull|notna|notnull|nan_to_num|where)\(", code)
        for name in (name for name in names if tests_for_gaps and is_missing(formula.variables[name]).any()):
            notes.add(
                f"Rows where {name} is missing are dropped before the term {code} is computed. To keep them, compute "
                "it as a column beforehand.",
                ValueWarning,
            )
    variables = {name: take(values, positions) for name, values in formula.variables.items()}
    evaluated = Evaluated(formula, variables, len(positions))

    rows = np.zeros(len(positions), dtype=bool)
    rows[complete_rows(evaluated.values, np.arange(len(positions)), missing)] = True
    if not rows.all():
        for name, values in evaluated.values.items():
            if count := int(is_missing(values).sum()):
                notes.add(f"The term {name} has no value in {count} complete row(s), which are dropped.", ValueWarning)
        positions, variables = positions[rows], {name: take(values, rows) for name, values in variables.items()}

    response = evaluated.values[formula.response]
    if isinstance(response, np.ndarray):
        raise ValueError(f"The response {formula.response} has several columns. Give one column of categories.")
    if levels is None:
        levels = getattr(evaluated.boxes[formula.response], "levels", None)
    name = next((name for name in variables if formula.response == f"Q({name!r})"), formula.response)
    builder = SampleBuilder(
        layout, positions, Response(name, *reader(plain(response, rows), name, levels, notes)), notes
    )
    return builder.finish(*evaluated.design(rows, notes), variables, labelled=True)
