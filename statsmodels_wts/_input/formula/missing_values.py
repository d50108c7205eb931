"""Which variables of an expression may be missing in a row that is used.

``x > 0`` is False where x is missing, and nothing in the result shows it. So a row goes when a variable is missing,
unless the expression plainly allows for that; then it goes only if the expression has no value.
"""

import ast
from collections.abc import Mapping
from types import FunctionType

from .calls import Scope, helpers, is_python_function, library_name, mentions, resolve
from .expression import called_name, nodes_in, syntax
from .other_rows import BORROWING, FROM_NEIGHBOURS

GAP_TESTS = {"isna", "isnull", "isnan", "isfinite", "notna", "notnull"}
FILLING = {"fillna", "combine_first", "nan_to_num", "fmax", "fmin"} | FROM_NEIGHBOURS | GAP_TESTS

Operations = Mapping[ast.AST, set[str]]  # for each call: its method or library function, or what its function mentions


def optional_names(code: str, scope: Scope, rowwise: bool = False) -> set[str]:
    """Return the names that may be missing in a row for which the expression has a value.

    A function that mentions ``shift`` may mean pandas' lag, or a global of that name. It means the global if there is
    one and the expression is `rowwise`.
    """
    calls = [node for node in nodes_in(code) if isinstance(node, ast.Call)]
    operations: Operations = {call: _operations(call, scope, rowwise) for call in calls}
    filled = [call for call in calls if _fills(call, operations)]
    return (_names(syntax(code)) - _needed(syntax(code), operations, False)).union(*map(_names, filled))


def filling_helpers(code: str, scope: Scope, variable: str) -> list[str]:
    """Return the user's functions that a variable may reach, however deep, and that mention a way to fill gaps."""
    calls = [node for node in nodes_in(code) if isinstance(node, ast.Call) and variable in _names(node)]
    named = [resolve(node, scope) for call in calls for node in (call.func, *call.args)]
    return [one.__name__ for one in helpers(named) if mentions(one) & FILLING - _shadowed(one)]


def _operations(call: ast.Call, scope: Scope, rowwise: bool) -> set[str]:
    function = resolve(call.func, scope)
    if not is_python_function(function):
        return {library_name(function) or getattr(call.func, "attr", "")}
    named = {name: function.__globals__.get(name) for name in mentions(function) & FILLING - FROM_NEIGHBOURS}
    # A helper that is called fillna, or math's isnan, is no method of a column.
    others = {name for name, one in named.items() if callable(one) and one is not function and not library_name(one)}
    return mentions(function) - others - (_shadowed(function) if rowwise else set())


def _shadowed(function: FunctionType) -> set[str]:
    return (BORROWING | FROM_NEIGHBOURS) & function.__globals__.keys()


def _fills(node: ast.AST, operations: Operations) -> bool:
    """Tell whether the node is a call that fills gaps or tests for them, by itself or in a lambda that it takes."""
    if not isinstance(node, ast.Call):
        return False
    inside = [part for argument in node.args if isinstance(argument, ast.Lambda) for part in ast.walk(argument)]
    has_default = any(keyword.arg == "fill_value" for keyword in node.keywords)
    own = bool(operations[node] & FILLING) or has_default or _replaces_gaps(node)
    return own or any(_fills(part, operations) for part in inside)


def _names(node: ast.AST) -> set[str]:
    return {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}


def _replaces_gaps(node: ast.AST) -> bool:
    """Tell x.replace(np.nan, 0) and x.map({np.nan: 0}), which fill gaps, from x.replace(99, np.nan)."""
    if not isinstance(node, ast.Call) or called_name(node) not in ("replace", "map") or not node.args:
        return False
    old = node.args[0].keys if isinstance(node.args[0], ast.Dict) else getattr(node.args[0], "elts", node.args[:1])
    return any(getattr(value, "attr", None) in ("nan", "NA") for value in old)


def _needed(node: ast.AST, operations: Operations, compared: bool) -> set[str]:
    """Return the names whose value in the row itself goes into the node's."""
    if isinstance(node, ast.Name):
        return {node.id}
    own = operations.get(node, set())
    if own & BORROWING and not _compares(node):
        return set()
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call) and own & {called_name(node)} & {"where", "mask"} and not compared:
        # A gap in the branch that is chosen shows in the result, and one in the other branch does not matter.
        children = [child for child in children if child in node.args[:1] or _compares(child)]
    compared = compared or isinstance(node, ast.Compare)
    return set().union(*(_needed(child, operations, compared) for child in children))


def _compares(node: ast.AST) -> bool:
    return any(isinstance(part, ast.Compare) or called_name(part) == "isin" for part in ast.walk(node))
