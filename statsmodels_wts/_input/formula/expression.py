"""One Python expression of a formula, such as ``np.log(age)``: what it names, and its value on some rows."""

import ast
import builtins
import functools
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from types import CodeType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy.builtins

from ..._core.arrays import Array
from ..columns import EXACT, as_series, take

Variables = Mapping[str, Any]  # a Series, or a 2-d array, for each name

FORMULA_NAMES = {"np": np} | {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
CategoricalBox: Any = type(patsy.builtins.C([]))  # what C() returns

# What is done to a name, from the inside out. ".median" is an attribute, "log()" a call that takes it as an argument,
# "+" any arithmetic, "<" any ranking, "==" a test of equality, "call" a call of the name itself, and "other" the rest.
Steps = tuple[str, ...]
BARE: set[Steps] = {(), ("+",), ("<",), ("==",), ("C()",), ("I()",)}  # the first steps that only data can take


class Names(NamedTuple):
    """The names that an expression takes from outside itself."""

    values: tuple[str, ...]  # those that may be columns
    functions: tuple[str, ...]  # those that it calls
    bare: frozenset[str]  # the values that can only be data, as in a sum or a comparison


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
    """Return the expression's tree, which is shared and must not be changed. Raises SyntaxError."""
    return _parse(code).body


def _local_names(tree: ast.AST) -> set[str]:
    """Return the names that a lambda or a comprehension binds."""
    nodes = list(ast.walk(tree))
    arguments = {node.arg for node in nodes if isinstance(node, ast.arg)}
    return arguments | {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}


def _outside_names(node: ast.AST, local: set[str], steps: Steps = ()) -> Iterator[tuple[ast.Name, Steps]]:
    """Yield each use of a name from outside, with the steps around it."""
    if isinstance(node, ast.Name) and node.id not in local:
        yield node, steps
    for child in ast.iter_child_nodes(node):
        yield from _outside_names(child, local, _steps_between(child, node) + steps)


def _steps_between(child: ast.AST, parent: ast.AST) -> Steps:
    match parent:
        case ast.Call() if child is parent.func:
            return ("call",) if isinstance(child, ast.Name) else ()
        case ast.Call():
            step = f"{called_name(parent)}()"
            return (step,) if child in parent.args[:1] else ("other", step)
        case ast.Attribute(attr=label) | ast.Subscript(slice=ast.Constant(value=str(label))):
            return (f".{label}",)
        case ast.Compare(ops=[ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE(), *_]):
            return ("<",)
        case ast.Compare(ops=[ast.Eq() | ast.NotEq(), *_]):
            return ("==",)
    return ("+",) if isinstance(parent, ast.BinOp) else ("other",)


def called_name(node: ast.AST) -> str | None:
    """Return the last word of the function or method that the node calls, if it is a call."""
    return getattr(node.func, "id", getattr(node.func, "attr", None)) if isinstance(node, ast.Call) else None


@functools.lru_cache(maxsize=1024)
def nodes_in(code: str) -> tuple[ast.AST, ...]:
    """Return every node of the expression's `syntax`."""
    return tuple(ast.walk(syntax(code)))


@functools.lru_cache(maxsize=1024)
def _uses(code: str) -> tuple[tuple[str, Steps], ...]:
    """Return the uses of names, the outermost first."""
    found = dict(_outside_names(syntax(code), _local_names(syntax(code))))
    return tuple((node.id, found[node]) for node in nodes_in(code) if isinstance(node, ast.Name) and node in found)


def uses_of(name: str, code: str) -> list[Steps]:
    """Return the steps around each use of a name as a value: in ``np.log(x.abs())``, x has (".abs", "log()")."""
    return [steps for used, steps in _uses(code) if used == name and steps[:1] != ("call",)]


@functools.lru_cache(maxsize=1024)
def names_in(code: str) -> Names:
    return Names(
        values=tuple(dict.fromkeys(name for name, steps in _uses(code) if steps[:1] != ("call",))),
        functions=tuple(name for name, steps in _uses(code) if steps[:1] == ("call",)),
        bare=frozenset(name for name, steps in _uses(code) if steps[:1] in BARE),
    )


class _Widener(ast.NodeTransformer):
    """Sends every product, power and call through `_without_overflow`."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if not isinstance(node.op, ast.Mult | ast.Pow):
            return self.generic_visit(node)
        function = ast.Name(f"operator {type(node.op).__name__}", ast.Load())
        return self.visit_Call(ast.Call(function, [node.left, node.right], []))

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        return ast.Call(ast.Name("without overflow", ast.Load()), [node.func, *node.args], node.keywords)


def _without_overflow(function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Call a function. A product or power of whole numbers is found in floats, since integers overflow in silence."""
    if getattr(function, "__func__", None) in (pd.Series.pow, pd.Series.mul):
        function, args = function.__func__, (function.__self__, *args)  # type: ignore[attr-defined]
    growing = operator.mul, operator.pow, pow, np.multiply, np.power, np.square, pd.Series.pow, pd.Series.mul
    if function in growing:
        kinds = {"constant" if isinstance(arg, int) else getattr(getattr(arg, "dtype", 0), "kind", "") for arg in args}
        if "i" in kinds and kinds <= {"i", "b", "constant"}:
            floats = function(*(1.0 * arg for arg in args), **kwargs)
            return floats.astype(np.int64) if np.all((abs(floats) < EXACT) & (floats % 1 == 0)) else floats
    return function(*args, **kwargs)


_HELPERS = {"without overflow": _without_overflow, "operator Mult": operator.mul, "operator Pow": operator.pow}


@functools.lru_cache(maxsize=1024)
def _compiled(code: str, variables: tuple[str, ...]) -> CodeType:
    """Compile the code. Variables get names that no function can have, so a column may be called C, I or scale."""
    tree = _parse(code)
    for node, steps in _outside_names(tree, _local_names(tree)):
        if node.id in variables and steps[:1] != ("call",):
            node.id = f"column {node.id}"
    return compile(ast.fix_missing_locations(_Widener().visit(tree)), "<formula>", "eval")


def evaluate(
    name: str, code: str, context: Mapping[str, Any], variables: Variables, n_rows: int
) -> tuple[pd.Series | Array, Any]:
    """Return an expression's value, as a Series or floats of shape (n, width), and its box if it is wrapped in C().

    `variables` are the expression's own.
    """
    require_present(name, code, context)
    scope = {"__builtins__": builtins, **_HELPERS, **FORMULA_NAMES, **context}
    scope |= {f"column {key}": values for key, values in variables.items()}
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


def taken(variables: Variables, rows: Array) -> dict[str, Any]:
    return {key: take(values, rows) for key, values in variables.items()}


def _in_row_order(value: Any) -> Any:
    """Restore the index of row numbers, which groupby().rolling() shuffles and a look-up replaces."""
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
    """Return the code with the text of some nodes of its `syntax` replaced."""
    raw = code.encode()  # offsets count bytes
    for node in sorted(edits, key=lambda node: -node.col_offset):
        raw = raw[: node.col_offset] + edits[node].encode() + raw[node.end_col_offset :]
    return raw.decode()


@dataclass(frozen=True)
class Absent:
    """Stands for a function or constant that a saved design lacks. Only predictions for new rows need it."""

    reason: str
    saved: Any  # what the file held, so that saving again loses nothing


def require_present(term: str, code: str, context: Mapping[str, Any]) -> None:
    for name, _ in _uses(code):
        if isinstance(value := context.get(name), Absent):
            advice = (
                f"Supply it as it was in the fit, with WeightedScoresResults.load(file, eval_env={{{name!r}: ...}})"
            )
            if name.startswith("_patsy"):  # a fitted transform, which has no name of the user's
                name, advice = "a fitted transform", "Refit the model"
            raise ValueError(f"The term {term} needs {name}, which {value.reason}. {advice}.")
