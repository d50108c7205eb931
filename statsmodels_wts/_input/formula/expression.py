"""One Python expression of a formula, such as ``np.log(age)``: what it names, and its value on some rows."""

import ast
import builtins
import functools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from types import CodeType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy.builtins

from ..._core.arrays import Array
from ..columns import as_series

Variables = Mapping[str, Any]  # a Series, or a 2-d array, for each name

FORMULA_NAMES = {"np": np} | {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
CategoricalBox: Any = type(patsy.builtins.C([]))  # what C() returns


class Names(NamedTuple):
    """The names that an expression takes from outside itself."""

    values: tuple[str, ...]  # those that may be columns
    functions: tuple[str, ...]  # those that it calls
    bare: frozenset[str]  # the values that can only be data, as in a sum or a comparison
    dotted: frozenset[str]  # the values that are only ever followed by a dot, as a module is


class _Speller(ast.NodeTransformer):
    """Gives each name the spelling of its column: Q('a b') is the name "a b", and a micro sign stays one."""

    def __init__(self, code: str, local: set[str]) -> None:
        self.code, self.local = code, local

    def visit_Name(self, node: ast.Name) -> ast.Name:
        if node.id not in self.local and not self.code.isascii():  # Python has normalised the name (NFKC)
            node.id = ast.get_source_segment(self.code, node) or node.id
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if getattr(node.func, "id", None) == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return ast.copy_location(ast.Name(str(node.args[0].value), ast.Load()), node)
        return self.generic_visit(node)


def _parse(code: str) -> ast.Expression:
    tree = ast.parse(code, mode="eval")
    _Speller(code, _local_names(tree)).visit(tree)
    return tree


@functools.lru_cache(maxsize=1024)
def syntax(code: str) -> ast.expr:
    """The expression's tree, which is shared and must not be changed. Raises SyntaxError."""
    return _parse(code).body


def _local_names(tree: ast.AST) -> set[str]:
    """Those that a lambda or a comprehension binds."""
    nodes = list(ast.walk(tree))
    arguments = {node.arg for node in nodes if isinstance(node, ast.arg)}
    return arguments | {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}


def _outside_names(tree: ast.AST) -> Iterator[tuple[ast.Name, str]]:
    """Each use of a name from outside, and whether it is "called", "dotted", "bare" or "other"."""
    local = _local_names(tree)
    for parent in ast.walk(tree):
        for node in ast.iter_child_nodes(parent):
            if isinstance(node, ast.Name) and node.id not in local:
                yield node, _use(node, parent)


def _use(node: ast.Name, parent: ast.AST) -> str:
    if isinstance(parent, ast.Call):
        if node is parent.func:
            return "called"
        return "bare" if called_name(parent) in ("C", "I") and parent.args[:1] == [node] else "other"
    if isinstance(parent, ast.Attribute):
        return "dotted"
    operand = isinstance(parent, ast.Expression | ast.BinOp) or node is getattr(parent, "left", None)
    return "bare" if operand else "other"


def called_name(node: ast.AST) -> str | None:
    """The last word of the function or method that the node calls, if it is a call."""
    return getattr(node.func, "id", getattr(node.func, "attr", None)) if isinstance(node, ast.Call) else None


@functools.lru_cache(maxsize=1024)
def names_in(code: str) -> Names:
    uses = [(node.id, use) for node, use in _outside_names(ast.Expression(syntax(code)))]
    values = tuple(dict.fromkeys(name for name, use in uses if use != "called"))
    return Names(
        values,
        functions=tuple(name for name, use in uses if use == "called"),
        bare=frozenset(name for name, use in uses if use == "bare"),
        dotted=frozenset(values) - {name for name, use in uses if use in ("bare", "other")},
    )


@functools.lru_cache(maxsize=1024)
def _compiled(code: str, variables: tuple[str, ...]) -> CodeType:
    """Variables get names that no function can have, so that a column may be called C, I or scale."""
    tree = _parse(code)
    for node, use in list(_outside_names(tree)):
        if node.id in variables and use != "called":
            node.id = f"column {node.id}"
    return compile(tree, "<formula>", "eval")


def evaluate(
    name: str, code: str, context: Mapping[str, Any], variables: Variables, n_rows: int
) -> tuple[pd.Series | Array, Any]:
    """An expression's value, as a Series or as floats of shape (n, width), and the box if it was wrapped in C().

    `variables` are the expression's own.
    """
    require_present(name, code, context)
    scope = {"__builtins__": builtins, **FORMULA_NAMES, **context}
    scope |= {f"column {key}": _safe_to_multiply(values, code) for key, values in variables.items()}
    try:
        with np.errstate(all="ignore"):
            value = eval(_compiled(code, tuple(variables)), scope)
    except Exception as error:
        raise evaluation_error(name, error) from error
    box = value if isinstance(value, CategoricalBox) else None
    value = value if box is None else box.data
    if not hasattr(value, "__len__") or isinstance(value, str) or np.shape(value)[:1] != (n_rows,):
        raise ValueError(f"The term {name} does not give one value for each of the {n_rows} rows. Check the formula.")
    if isinstance(value, pd.Series | pd.DataFrame):
        value = _in_row_order(value)
    if np.ndim(value) == 2 and np.shape(value)[1] > 1:
        try:
            return np.asarray(value, dtype=float), box
        except (TypeError, ValueError) as error:
            raise evaluation_error(name, error) from error
    return as_series(value, f"The term {name}"), box


def _safe_to_multiply(values: Any, code: str) -> Any:
    """Whole numbers as floats where a power or a product of them could overflow in silence."""
    power = "**" in code or "pow" in code or "square" in code
    if not (power or "*" in code) or values.dtype.kind != "i" or code.startswith("C(") or not len(values):
        return values
    return values.astype(float) if power or np.abs(values).max() >= 1000 else values


def _in_row_order(value: Any) -> Any:
    """Variables are indexed by row number. groupby().rolling() shuffles that index, and a look-up replaces it."""
    rows = value.index.get_level_values(-1)
    if rows.equals(pd.RangeIndex(len(value))):
        return value
    shuffled = rows.dtype.kind == "i" and np.array_equal(np.sort(rows), np.arange(len(value)))
    return (value.iloc[np.argsort(rows)] if shuffled else value).reset_index(drop=True)


def evaluation_error(name: str, error: Exception) -> ValueError:
    reason, advice = (
        f"{type(error).__name__}: {str(error).rstrip('.')}",
        "Check its spelling, and the type and range of its columns",
    )
    if "truth value" in reason:
        reason = "it takes a whole column as one value"
        advice = "Write & for and, | for or, (1 < x) & (x < 5) for 1 < x < 5, np.where for if, and np.maximum for max"
    if "outermost knots" in reason:
        reason = "a value lies outside the range that the spline was fitted on"
        advice = "Stay within that range, or refit with a wider lower_bound= and upper_bound= in bs()"
    return ValueError(f"The term {name} could not be computed: {reason}. {advice}.")


def edited(code: str, edits: Mapping[ast.expr, str]) -> str:
    """The code with the text of some nodes of its `syntax` replaced."""
    raw = code.encode()  # offsets count bytes
    for node in sorted(edits, key=lambda node: -node.col_offset):
        raw = raw[: node.col_offset] + edits[node].encode() + raw[node.end_col_offset :]
    return raw.decode()


@dataclass(frozen=True)
class Absent:
    """It stands in the context of a design. All but predictions on new rows still works."""

    reason: str
    saved: Any  # what the file held, so that saving again loses nothing


def require_present(term: str, code: str, context: Mapping[str, Any]) -> None:
    for name, value in context.items():
        if isinstance(value, Absent) and re.search(rf"(?<![\w.]){re.escape(name)}\b", code):
            advice = (
                f"Supply it as it was in the fit, with WeightedScoresResults.load(file, eval_env={{{name!r}: ...}})"
            )
            if name.startswith("_patsy"):  # a fitted transform, which has no name of the user's
                name, advice = "a fitted transform", "Refit the model"
            raise ValueError(f"The term {term} needs {name}, which {value.reason}. {advice}.")
