"""What the text of an expression tells about missing values, and about its use of other rows.

``x > 0`` is False where x is missing, and nothing in the result shows it. So a row goes when a variable is missing,
unless the expression plainly allows for that; then it goes only if the expression has no value.
"""

import ast
from collections.abc import Mapping
from types import CodeType
from typing import Any

import numpy as np

from .expression import called_name, syntax

# Calls that test for missing values or fill them in.
FILLING = frozenset(
    [
        "fillna",
        "ffill",
        "bfill",
        "interpolate",
        "combine_first",
        "nan_to_num",
        "fmax",
        "fmin",
        "isna",
        "isnull",
        "isnan",
        "isfinite",
        "notna",
        "notnull",
    ]
)
# Calls that give a row a value from other rows, whether or not it has one of its own.
BORROWING = frozenset(["shift", "roll", "transform", "rolling", "expanding", "ewm"])
# patsy's and Python's functions that take each row by itself.
ROWWISE = frozenset(["C", "I", "Treatment", "Sum", "Poly", "Helmert", "Diff", "abs"])


def optional_names(code: str, context: Mapping[str, Any]) -> set[str]:
    """The names that may be missing in a row for which the expression has a value."""
    tree = syntax(code)
    filled = [node for node in ast.walk(tree) if _words(node, context) & FILLING or _replaces_gaps(node)]
    return (_names(tree) - _needed(tree, context, False)).union(*map(_names, filled))


def _names(node: ast.AST) -> set[str]:
    return {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}


def _words(node: ast.AST, context: Mapping[str, Any]) -> set[str]:
    """What a call is named, and for a function of the caller's, what it calls in turn."""
    name = called_name(node)
    codes = [getattr(context.get(name or ""), "__code__", None)]
    found = {name or ""}
    while codes:
        if isinstance(code := codes.pop(), CodeType):
            found.update(code.co_names)
            codes += code.co_consts
    return found


def _replaces_gaps(node: ast.AST) -> bool:
    """As x.replace(np.nan, 0) and x.map({np.nan: 0}) do; x.replace(99, np.nan) makes gaps and fills none."""
    if not isinstance(node, ast.Call) or called_name(node) not in ("replace", "map") or not node.args:
        return False
    old = node.args[0].keys if isinstance(node.args[0], ast.Dict) else node.args[:1]
    return any(getattr(value, "attr", None) in ("nan", "NA") for value in old)


def _needed(node: ast.AST, context: Mapping[str, Any], compared: bool) -> set[str]:
    """The names whose value in the row itself goes into the node's."""
    if isinstance(node, ast.Name):
        return {node.id}
    if _words(node, context) & BORROWING and not _compares(node):
        return set()
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call) and called_name(node) in ("where", "mask") and not compared:
        # A gap in the branch that is chosen shows in the result, and one in the other branch does not matter.
        children = [child for child in children if child in node.args[:1] or _compares(child)]
    compared = compared or isinstance(node, ast.Compare)
    return set().union(*(_needed(child, context, compared) for child in children))


def _compares(node: ast.AST) -> bool:
    return any(isinstance(part, ast.Compare) or called_name(part) == "isin" for part in ast.walk(node))


def is_plainly_rowwise(code: str, context: Mapping[str, Any], transforms: set[ast.expr]) -> bool:
    """Whether the expression is made of arithmetic, comparisons, NumPy's ufuncs and these transforms alone."""
    for node in ast.walk(syntax(code)):
        if isinstance(node, ast.Attribute):
            plain = getattr(node.value, "id", None) == "np" and isinstance(getattr(np, node.attr, None), np.ufunc)
        elif isinstance(node, ast.Call) and not isinstance(node.func, ast.Attribute):
            plain = node.func in transforms or (called_name(node) in ROWWISE and called_name(node) not in context)
        else:
            plain = not isinstance(node, ast.Subscript | ast.comprehension | ast.MatMult)
        if not plain:
            return False
    return True
