"""Steps in a term at which Python's logic gives a value that the user does not expect, and nothing shows it."""

import ast
from collections.abc import Callable, Iterator
from functools import partialmethod
from operator import eq, ge, gt, le, lt, ne
from typing import Any

import pandas as pd

from ..columns import is_missing
from .calls import Scope, helpers, resolve
from .expression import called_name, edited, nodes_in, syntax
from .missing_values import GAP_TESTS
from .other_rows import same

# It computes a part of the term on the rows used, with any further names that it is given; no values if it cannot.
ValueOf = Callable[..., Any]


def surprises(code: str, scope: Scope, value_of: ValueOf) -> Iterator[str]:
    """Yield warnings, to follow the term's name, of Python's logic where arithmetic or a missing value is expected."""

    def text(node: ast.AST) -> str:
        return ast.get_source_segment(code, node) or ""

    allows_for_gaps = any(called_name(node) in GAP_TESTS for node in nodes_in(code))
    for node in nodes_in(code):
        match node:
            case ast.BinOp(left, ast.Add(), right) if all(value_of(text(side)).dtype == bool for side in (left, right)):
                yield (
                    "adds True and False values, which Python reads as 'or' and not as a count. To count them write "
                    "1 * a + 1 * b, and for 'or' write a | b."
                )
            case ast.UnaryOp(ast.Invert(), operand) if value_of(text(operand)).dtype.kind == "i":
                yield "applies ~ to numbers, which turns 0 into -1 and 1 into -2. For 'not x' write x == 0."
        if allows_for_gaps:
            continue
        sides = [text(side) for side in _compared(node) if not isinstance(side, ast.Name | ast.Constant)]
        if isinstance(node, ast.Call) and helpers([resolve(node.func, scope)]):
            sides += _compared_inside(text(node), value_of)
        for side in sides:
            if count := is_missing(value_of(side)).sum():
                yield (
                    f"compares {side}, which is missing in {count} row(s). They are kept, as if it had a value. To "
                    "drop them, compute it as a column first; to keep them, say how with fillna()."
                )


def _compared(node: ast.AST) -> list[ast.expr]:
    """Return the operands of a step that gives an answer even for a missing value."""
    if isinstance(node, ast.Compare):
        return [node.left, *node.comparators]
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
        if getattr(node.func.value, "id", None) == "np":
            return node.args[:1] if called_name(node) in ("digitize", "isin") else []
        if called_name(node) in ("isin", "between", "eq", "ne", "lt", "le", "gt", "ge"):
            return [node.func.value]
    return []


class GapsReversed(pd.Series):
    """A column whose gaps give the opposite answer when it is compared."""

    def compared(self, comparison: Any, other: Any) -> Any:
        return comparison(pd.Series(self), other) ^ self.isna()

    __lt__, __le__, __eq__ = partialmethod(compared, lt), partialmethod(compared, le), partialmethod(compared, eq)
    __gt__, __ge__, __ne__ = partialmethod(compared, gt), partialmethod(compared, ge), partialmethod(compared, ne)


def _compared_inside(call: str, value_of: ValueOf) -> Iterator[str]:
    """Yield the arguments of a user's function whose gaps change its value if they compare the other way."""
    tree = syntax(call)
    assert isinstance(tree, ast.Call)
    for node in *tree.args, *(keyword.value for keyword in tree.keywords):
        argument = ast.get_source_segment(call, node) or ""
        if is_missing(value_of(argument)).any():
            tried = value_of(edited(call, {node: f"GapsReversed({argument})"}), GapsReversed=GapsReversed)
            if len(tried) and not same(tried, value_of(call)):
                yield argument
