"""Whether an expression takes each row by itself ("rowwise"), or its value in a row depends on other rows.

The calls that are written in the formula decide that where they can. All other code is tried on some rows.
"""

import ast
from collections.abc import Callable, Collection, Set
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..columns import distinct, is_missing, spread, take
from .calls import Scope, is_patsys, is_transform, library_name, resolve
from .expression import FORMULA_NAMES, Variables, called_name, nodes_in, syntax, taken

FROM_NEIGHBOURS = {"ffill", "bfill", "interpolate"}
# These give a row a value from other rows, whether or not it has one of its own.
BORROWING = {"shift", "roll", "transform", "rolling", "expanding", "ewm"}
SUMMARIES = {"mean", "average", "median", "mode", "quantile", "percentile", "min", "max", "ptp", "sum", "std", "var"}
STANDINGS = {"rank", "rankdata", "zscore", "qcut", "value_counts", "nunique", "duplicated", "factorize", "groupby"}
RUNNING = {"diff", "pct_change", "cumsum", "cumprod", "cummin", "cummax"}
ACROSS_ROWS = SUMMARIES | STANDINGS | RUNNING | FROM_NEIGHBOURS | BORROWING - {"transform"}

Compute = Callable[[Variables, int], Any]  # an expression's value from its variables and their number of rows


def is_plainly_rowwise(code: str, scope: Scope) -> bool:
    """Tell whether an expression is made of arithmetic, comparisons, ufuncs and patsy's own functions alone."""
    for node in nodes_in(code):
        if isinstance(node, ast.Call | ast.Attribute):
            function = resolve(getattr(node, "func", node), scope)
            is_ufunc = isinstance(function, np.ufunc) and not function.signature
            if not (is_patsys(function) or function is abs or is_ufunc):
                return False
        elif isinstance(node, ast.Subscript | ast.comprehension | ast.MatMult):
            return False
    return True


def is_rowwise(
    code: str, scope: Scope, compute: Compute, variables: Variables, values: Any, optional: Collection[str]
) -> bool:
    """Tell whether each of an expression's `values` comes from its own row. It allows for gaps in the `optional`."""
    ends = {key: _ends(column) for key, column in variables.items() if column.ndim == 1}
    if _calls_across_rows(syntax(code), scope, ends.keys()):
        return False
    try:
        for rows in _trial_rows(values, list(ends.values())):
            if not same(compute(taken(variables, rows), len(rows)), take(values, rows)):
                return False
    except ValueError:
        return False
    return not any(_fills_from_others(compute, variables, key, ends[key]) for key in ends if key in optional)


def _calls_across_rows(node: ast.AST, scope: Scope, columns: Set[str]) -> bool:
    """Tell whether the node is known to take a median, a rank, a lag or the like of one of the `columns`."""
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.IfExp | ast.BoolOp):  # only the first part is sure to be computed
        children = [node.test if isinstance(node, ast.IfExp) else node.values[0]]
    elif isinstance(node, ast.Call):
        function = resolve(node.func, scope)
        if is_transform(function) or function is FORMULA_NAMES["C"]:  # knots and reference levels are remembered
            children = [*node.args[:1]]
        elif _is_across_rows(node, scope, columns):
            return True
    return any(_calls_across_rows(child, scope, columns) for child in children)


def _holds_column(node: ast.AST, columns: Set[str]) -> bool:
    """Tell whether a node is computed from a column. A list of columns, as in sum([a, b]), does not count."""
    if isinstance(node, ast.List | ast.Tuple | ast.Dict | ast.ListComp | ast.GeneratorExp | ast.Lambda):
        return False
    inside = (_holds_column(child, columns) for child in ast.iter_child_nodes(node))
    return node.id in columns if isinstance(node, ast.Name) else any(inside)


def _is_across_rows(call: ast.Call, scope: Scope, columns: Set[str]) -> bool:
    keywords = {keyword.arg: keyword.value for keyword in call.keywords}
    takes_axis_first = called_name(call) not in BORROWING | {"quantile", "percentile", "diff"}
    if "axis" in keywords or (takes_axis_first and any(ast.unparse(arg) in ("1", "-1") for arg in call.args)):
        return False  # it may work along a row, as .sum(1) does
    if any(isinstance(part, ast.keyword) and part.arg == "level" for part in ast.walk(call)):
        return False  # it may gather what explode() made of each row
    if isinstance(call.func, ast.Attribute) and _holds_column(call.func.value, columns):
        return call.func.attr in ACROSS_ROWS
    if not call.args or not _holds_column(call.args[0], columns):
        return False
    name = library_name(resolve(call.func, scope))
    if name == "cut":  # a number of bins divides the range of the rows
        bins = keywords.get("bins", call.args[-1] if len(call.args) < 2 else call.args[1])
        return isinstance(bins.value if isinstance(bins, ast.Constant) else resolve(bins, scope), Integral)
    return name.removeprefix("nan") in ACROSS_ROWS


def _ends(column: pd.Series) -> Array:
    """Return the numbers of a row with the lowest value, and of one with the highest."""
    try:
        codes = distinct(column)[0]
    except ValueError:  # cells that hold lists have no order
        codes = np.arange(len(column))
    return np.array([(codes == 0).argmax(), codes.argmax()])


def _trial_rows(values: Any, ends: list[Array]) -> list[Array]:
    """Choose single rows that are unlike each other or extreme, each extreme among the other, and half of all rows."""
    present = np.flatnonzero(~is_missing(values))
    if not len(present):
        return []
    table = np.asarray(values).reshape(len(values), -1)[present]
    alone = {present[0], present[(table != table[0]).any(axis=1).argmax()], len(values) - 1}.union(*ends)
    outliers = [np.repeat(pair, counts) for pair in ends for counts in ((1, 200), (200, 1))]
    half = np.random.default_rng(0).permutation(len(values))[: (len(values) + 1) // 2]
    return [*(np.array([row]) for row in alone), *outliers, half]


def _fills_from_others(compute: Compute, variables: Variables, key: str, ends: Array) -> bool:
    """Tell whether a gap in a variable, which the fit may not have had, gets a value from rows like its own."""
    fills = []
    for end in ends:
        around_gap = spread(take(variables[key], np.repeat(end, 2)), np.array([True, False, True]))
        try:
            fills.append(take(compute(taken(variables, np.repeat(ends[0], 3)) | {key: around_gap}, 3), slice(1, 2)))
        except ValueError:
            return False
    return not same(*fills)


def same(one: Any, other: Any) -> bool:
    missing = is_missing(one)
    if np.shape(one) != np.shape(other) or (missing != is_missing(other)).any():
        return False
    first, second = (np.asarray(take(values, ~missing)) for values in (one, other))
    if first.dtype.kind in "iuf" and second.dtype.kind in "iuf":
        return bool(
            np.allclose(first, second, rtol=1e-9, atol=1e-12 * np.abs(second[np.isfinite(second)]).max(initial=0))
        )
    return bool(first.tolist() == second.tolist())
