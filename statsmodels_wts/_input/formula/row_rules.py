"""What the calls in an expression tell about its use of other rows, and about missing values.

A function is judged by what it is, and a method by its name. The names of columns and constants play no part.
"""

import ast
import builtins
import dis
import inspect
import textwrap
from collections import ChainMap
from collections.abc import Mapping, Set
from numbers import Integral
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from .expression import FORMULA_NAMES, called_name, nodes_in, syntax

Scope = Mapping[str, Any]  # what each name stands for, unless it is a column

LIBRARIES = {"builtins", "numpy", "pandas", "scipy", "statistics"}
GAP_TESTS = {"isna", "isnull", "isnan", "isfinite", "notna", "notnull"}
FROM_NEIGHBOURS = {"ffill", "bfill", "interpolate"}
FILLING = {"fillna", "combine_first", "nan_to_num", "fmax", "fmin"} | FROM_NEIGHBOURS | GAP_TESTS
# These give a row a value from other rows, whether or not it has one of its own.
BORROWING = {"shift", "roll", "transform", "rolling", "expanding", "ewm"}
SUMMARIES = {"mean", "average", "median", "mode", "quantile", "percentile", "min", "max", "ptp", "sum", "std", "var"}
STANDINGS = {"rank", "rankdata", "zscore", "qcut", "value_counts", "nunique", "duplicated", "factorize", "groupby"}
RUNNING = {"diff", "pct_change", "cumsum", "cumprod", "cummin", "cummax"}
ACROSS_ROWS = SUMMARIES | STANDINGS | RUNNING | FROM_NEIGHBOURS | BORROWING - {"transform"}


def scope_of(context: Mapping[str, Any]) -> Scope:
    return ChainMap(context, FORMULA_NAMES, vars(builtins))  # type: ignore[arg-type]


def _resolve(node: ast.AST, scope: Scope) -> Any:
    """Return the object that a name, or a member of a module, stands for; None for anything else."""
    if isinstance(node, ast.Attribute):
        owner = _resolve(node.value, scope)
        return getattr(owner, node.attr, None) if isinstance(owner, ModuleType) else None
    return scope.get(node.id) if isinstance(node, ast.Name) else None


def _library_name(function: Any) -> str:
    """Return a library function's own name, whatever it was imported as; "" for anything else."""
    package = str(getattr(function, "__module__", "")).partition(".")[0]
    return getattr(function, "__name__", "") if package in LIBRARIES or isinstance(function, np.ufunc) else ""


def is_transform(function: Any) -> bool:
    return hasattr(function, "__patsy_stateful_transform__")


def _is_patsys(function: Any) -> bool:
    return str(getattr(function, "__module__", "")).startswith("patsy.")


def is_plainly_rowwise(code: str, scope: Scope) -> bool:
    """Tell whether an expression is made of arithmetic, comparisons, ufuncs and patsy's own functions alone."""
    for node in nodes_in(code):
        if isinstance(node, ast.Call | ast.Attribute):
            function = _resolve(getattr(node, "func", node), scope)
            patsys = is_transform(function) or _is_patsys(function)
            if not (patsys or function is abs or (isinstance(function, np.ufunc) and not function.signature)):
                return False
        elif isinstance(node, ast.Subscript | ast.comprehension | ast.MatMult):
            return False
    return True


def uses_other_rows(node: ast.AST, scope: Scope, columns: Set[str], callers: tuple[Any, ...] = ()) -> bool:
    """Tell whether the node is known to take a median, a rank, a lag or the like of one of the `columns`."""
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.IfExp | ast.BoolOp):  # only the first part is sure to be computed
        children = [node.test if isinstance(node, ast.IfExp) else node.values[0]]
    elif isinstance(node, ast.Call):
        function = _resolve(node.func, scope)
        if is_transform(function) or function is FORMULA_NAMES["C"]:  # knots and reference levels are remembered
            children = [*node.args[:1]]
        elif _is_across_rows(node, scope, columns) or _body_uses_other_rows(function, node, columns, callers):
            return True
    return any(uses_other_rows(child, scope, columns, callers) for child in children)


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
    name = _library_name(_resolve(call.func, scope))
    if name == "cut":  # a number of bins divides the range of the rows
        bins = keywords.get("bins", call.args[-1] if len(call.args) < 2 else call.args[1])
        return isinstance(bins.value if isinstance(bins, ast.Constant) else _resolve(bins, scope), Integral)
    return name.removeprefix("nan") in ACROSS_ROWS


def _source(function: Any, call: ast.Call) -> tuple[list[ast.stmt], dict[str, ast.expr]]:
    """Return the statements of a user's function, and the call's arguments by name; nothing if it has no source."""
    if not isinstance(function, FunctionType) or _library_name(function) or _is_patsys(function):
        return [], {}
    try:
        (definition,) = ast.parse(textwrap.dedent(inspect.getsource(function.__code__))).body
        given = inspect.signature(function).bind(*call.args, **{str(each.arg): each.value for each in call.keywords})
    except (OSError, SyntaxError, TypeError, ValueError):
        return [], {}
    arguments = {name: node for name, node in given.arguments.items() if isinstance(node, ast.expr)}
    return definition.body if isinstance(definition, ast.FunctionDef) else [], arguments


def _body_uses_other_rows(function: Any, call: ast.Call, columns: Set[str], callers: tuple[Any, ...]) -> bool:
    """Follow the columns through a user's function, as far as it is assignments and a return and has its source."""
    body, arguments = _source(function, call)
    if not body or function in callers:
        return False
    code, held = function.__code__, {name for name, node in arguments.items() if _holds_column(node, columns)}
    scope = ChainMap(dict.fromkeys(code.co_varnames + code.co_freevars), function.__globals__, vars(builtins))
    pooled: set[str] = set()  # the local names whose values come from other rows
    for statement in body:
        if isinstance(statement, ast.Assign | ast.Return) and (value := statement.value):
            found = bool(_names(value) & pooled) or uses_other_rows(value, scope, held, (*callers, function))
            if isinstance(statement, ast.Return):
                return found
            targets = {target.id for target in statement.targets if isinstance(target, ast.Name)}
            held = held | targets if _holds_column(value, held) else held - targets
            pooled = pooled | targets if found else pooled - targets
        elif any(
            isinstance(part, ast.Return | ast.Assign | ast.AnnAssign | ast.AugAssign) for part in ast.walk(statement)
        ):
            break  # a branch or a loop, whose course depends on the values
    return False


def optional_names(code: str, scope: Scope) -> set[str]:
    """Return the names that may be missing in a row for which the expression has a value.

    ``x > 0`` is False where x is missing, and nothing in the result shows it. So a row goes when a variable is missing,
    unless the expression plainly allows for that; then it goes only if the expression has no value.
    """
    tree = syntax(code)
    filled = [node for node in nodes_in(code) if _fills(node, scope)]
    return (_names(tree) - _needed(tree, scope, False)).union(*map(_names, filled))


def compared_inside(call: ast.AST, scope: Scope) -> list[ast.expr]:
    """Return the arguments that a user's function compares as they are, without filling or testing for their gaps."""
    function = _resolve(call.func, scope) if isinstance(call, ast.Call) else None
    if not isinstance(call, ast.Call) or not isinstance(function, FunctionType):
        return []
    body, arguments = _source(function, call)
    guards = [each for each in body if isinstance(each, ast.If) and isinstance(each.body[-1], ast.Raise)]
    nodes = [node for statement in body if statement not in guards for node in ast.walk(statement)]
    sides = [side for node in nodes if isinstance(node, ast.Compare) for side in (node.left, *node.comparators)]
    handled = {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    handled = handled.union(*(_names(node) for node in nodes if _fills(node, function.__globals__)))
    compared = {side.id for side in sides if isinstance(side, ast.Name)} - handled
    return [node for name, node in arguments.items() if name in compared]


def _fills(node: ast.AST, scope: Scope) -> bool:
    """Tell whether the node is a call that fills gaps or tests for them, by itself or in a lambda that it takes."""
    if not isinstance(node, ast.Call):
        return False
    inside = [part for argument in node.args if isinstance(argument, ast.Lambda) for part in ast.walk(argument)]
    has_default = any(keyword.arg == "fill_value" for keyword in node.keywords)
    own = bool(_operations(node, scope) & FILLING) or has_default or _replaces_gaps(node)
    return own or any(_fills(part, scope) for part in inside)


def _names(node: ast.AST) -> set[str]:
    return {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}


def _operations(node: ast.AST, scope: Scope) -> set[str]:
    """Return the method or library function that a node calls; for a user's function, those that it names."""
    if not isinstance(node, ast.Call):
        return set()
    function = _resolve(node.func, scope)
    if _library_name(function) or not isinstance(function, FunctionType):
        return {_library_name(function) or getattr(node.func, "attr", "")}
    # A function that was typed at a prompt has no source, and must keep the same rows as one from a file.
    codes, found = [function.__code__], set()
    for code in codes:
        codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
        for step in dis.get_instructions(code):
            if step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                found.add(step.argval)
            elif step.opname == "LOAD_GLOBAL":
                found.add(_library_name(function.__globals__.get(step.argval)))
    return found


def _replaces_gaps(node: ast.AST) -> bool:
    """Tell x.replace(np.nan, 0) and x.map({np.nan: 0}), which fill gaps, from x.replace(99, np.nan)."""
    if not isinstance(node, ast.Call) or called_name(node) not in ("replace", "map") or not node.args:
        return False
    old = node.args[0].keys if isinstance(node.args[0], ast.Dict) else getattr(node.args[0], "elts", node.args[:1])
    return any(getattr(value, "attr", None) in ("nan", "NA") for value in old)


def _needed(node: ast.AST, scope: Scope, compared: bool) -> set[str]:
    """Return the names whose value in the row itself goes into the node's."""
    if isinstance(node, ast.Name):
        return {node.id}
    operations = _operations(node, scope)
    if operations & BORROWING and not _compares(node):
        return set()
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call) and operations & {called_name(node)} & {"where", "mask"} and not compared:
        # A gap in the branch that is chosen shows in the result, and one in the other branch does not matter.
        children = [child for child in children if child in node.args[:1] or _compares(child)]
    compared = compared or isinstance(node, ast.Compare)
    return set().union(*(_needed(child, scope, compared) for child in children))


def _compares(node: ast.AST) -> bool:
    return any(isinstance(part, ast.Compare) or called_name(part) == "isin" for part in ast.walk(node))
