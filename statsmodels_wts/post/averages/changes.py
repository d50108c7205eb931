"""How to change a variable to measure its effect: from level to level, or by a small step."""

import ast
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._input.columns import distinct, is_number
from ..._input.formula.design import Design
from ..._input.formula.expression import called_name, syntax
from ..._input.new_rows import PredictionRows

FEW = 12  # distinct values that are better compared than differentiated


class Change(NamedTuple):
    variable: str
    name: str
    note: str
    to: Any  # the values to compare: one each, or one for each row
    start: Any
    distance: Array | float


def changes(variable: str, rows: PredictionRows, seen: PredictionRows, dummy: bool) -> list[Change]:
    """Return the changes of a variable to make in `rows`. Its levels and range are those that it has in `seen`."""
    known = _one_column(variable, seen.variables[variable])
    levels, reference = fitted_levels(variable, seen.design) or (_levels(variable, known, seen, dummy), 0)
    if levels is None:
        return [_small_step(variable, known.dropna().to_numpy(dtype=float), rows)]
    if len(levels) < 2:
        raise ValueError(f"The data hold one level of {variable}. After remove_data they must hold each level.")
    start, others = levels[reference], [*levels[:reference], *levels[reference + 1 :]]
    note = f"{variable}: the change from {start}."
    return [Change(variable, f"{variable}[T.{level}]", note, level, start, 1.0) for level in others]


def levels_to_compare(variable: str, design: Design, observed: Callable[[], Any]) -> tuple[list[Any], int]:
    """Return a variable's levels in order, and the place of the reference. A factor needs no `observed` values."""
    if fitted := fitted_levels(variable, design):
        return fitted
    known = _one_column(variable, observed())
    labels = distinct(known)[1]
    if len(labels) < 2 or (len(labels) > FEW and known.dtype.kind != "O"):
        low, high = (labels[len(labels) * quarter // 4] for quarter in (1, 3)) if len(labels) > 1 else ("...", "...")
        example = f"{low:.3g}, {high:.3g}" if isinstance(low, float) else f"{low}, {high}"
        raise ValueError(
            f"{variable} has {len(labels)} distinct value(s) in the data, so give the ones to compare, as in "
            f"contrast({{{variable!r}: [{example}]}})."
        )
    return labels.tolist(), 0


def _one_column(variable: str, values: Any) -> pd.Series:
    if not isinstance(values, pd.Series):
        raise ValueError(f"The variable {variable} has several columns, so it has no one effect. Split it up.")
    return values


def fitted_levels(variable: str, design: Design) -> tuple[list[Any], int] | None:
    """Return the categories of a variable that is a factor, as x or C(x), and the place of its reference level."""
    for name, factor in design.factors.items():
        if not factor.categories or factor.variables != (variable,):
            continue
        node = syntax(name)
        if isinstance(node, ast.Call) and called_name(node) == "C" and node.args:
            node = node.args[0]
        if isinstance(node, ast.Name):
            categories = list(factor.categories)
            return categories, categories.index(design.reference_levels().get(name, categories[0]))
    return None


def _levels(variable: str, known: pd.Series, seen: PredictionRows, dummy: bool) -> list[Any] | None:
    """Return the values to compare, or None for a variable that has a derivative."""
    codes, labels = distinct(known)
    using = {name: factor for name, factor in seen.design.factors.items() if variable in factor.variables}
    counts = [len(factor.categories) for factor in using.values() if factor.categories is not None]
    if not is_number(known) or len(labels) in counts or (dummy and len(labels) == 2):
        return labels.tolist()
    if all(len(factor.variables) == 1 for factor in using.values()):
        # Values that every term treats alike, as under I(age > 50), are one level, named by the first of them.
        first = np.unique(codes, return_index=True)[1][-len(labels) :]  # a gap has the code -1
        coded = np.column_stack([seen.encode(name)[first] for name in using])
        steps = np.sort(np.unique(coded, axis=0, return_index=True)[1])
        if len(counts) == len(using) or len(steps) < min(FEW, len(labels)):
            return labels[steps].tolist()
    return labels.tolist() if counts and len(labels) <= FEW else None


def _small_step(variable: str, known: Array, rows: PredictionRows) -> Change:
    """Take a central difference, made one-sided where a term ends or jumps."""
    values = rows.variables[variable].to_numpy(dtype=float)
    spread = np.median(np.abs(known - np.median(known))) or known.std() or 1.0
    step = 1e-5 * (np.clip(values, 1e-3 * spread, spread) if known.min() > 0 else spread) + 1e-11 * np.abs(values)
    using = {name: factor for name, factor in rows.design.factors.items() if variable in factor.variables}
    ends, jumps = [values + step, values - step], any(factor.categories for factor in using.values())
    if list(using) != [variable]:
        # A spline or a root is not defined beyond the range of the data.
        inside, x = (values >= known.min()) & (values <= known.max()) & (np.ptp(known) > 0), rows.x
        for side, end in enumerate(ends):
            end = np.where(inside, np.clip(end, known.min(), known.max()), end)
            whole, half = (rows.setting({variable: to}).x - x for to in (end, (end + values) / 2))
            jump = (np.abs(whole - 2 * half) > 0.2 * np.abs(whole) + 1e-6 * np.abs(x).max(axis=0)).any(axis=1)
            ends[side], jumps = np.where(jump, values, end), jumps or bool(jump.any())
    note, values_seen = "", np.unique(known)
    if jumps:
        note = f"{variable}: its terms jump or turn vertical in places; this is the slope without those steps."
    elif len(values_seen) == 2:
        note = (
            f"{variable}: a derivative, though it takes only the values {values_seen[0]:g} and {values_seen[1]:g}. "
            "For the change between them, use dummy=True or contrast()."
        )
    return Change(variable, variable, note, ends[0], ends[1], np.where(ends[0] > ends[1], ends[0] - ends[1], np.inf))
