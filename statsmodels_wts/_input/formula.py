"""Reading a formula. patsy parses it and chooses the coding, whichever engine statsmodels is set to use."""

import ast
import builtins
import copy
import re
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .columns import aligned, column, has_column
from .design import FORMULA_NAMES
from .messages import outside_frame, suggestion


@dataclass(frozen=True)
class Formula:
    """A parsed formula, with everything that it names."""

    text: str
    response: str
    terms: tuple[tuple[str, ...], ...]  # each term's expressions; the intercept has none
    uses: dict[str, tuple[str, ...]]  # the variables of each expression
    variables: dict[str, Any]  # for all rows
    context: dict[str, Any]


def caller_namespace(eval_env: Any) -> Mapping[str, Any]:
    """Where to look for names that are not columns: as statsmodels' `eval_env`, counted from the user's call."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if isinstance(eval_env, patsy.EvalEnvironment):
        return eval_env.namespace
    if eval_env == -1:
        return {}
    frame = outside_frame()[0]
    for _ in range(eval_env or 0):
        frame = frame.f_back or frame
    return ChainMap(frame.f_locals, frame.f_globals)


def parse(formula: Any) -> tuple[str, tuple[tuple[str, ...], ...]]:
    """The response and the terms."""
    if not isinstance(formula, str):
        raise ValueError(f"The formula must be text such as 'y ~ trt + time', not a {type(formula).__name__}.")
    quoted = re.sub(r"""("[^"]*"|'[^']*')|`([^`]*)`""", lambda found: found[1] or f"Q({found[2]!r})", formula)
    if re.search(r"\([^()'\"]*\|[^()'\"]*\)", re.sub(r"(?<=\w)\((?:[^()]|\([^()]*\))*\)", "", quoted)):
        raise ValueError(f"The formula {formula!r} has a random effect. Leave it out, and name the clusters in groups.")
    try:
        description = patsy.ModelDesc.from_formula(quoted)
    except (patsy.PatsyError, SyntaxError) as error:
        raise ValueError(f"The formula {formula!r} could not be read: {error}") from error
    left = description.lhs_termlist
    if len(left) != 1 or len(left[0].factors) != 1:
        raise ValueError(f"The formula {formula!r} must have one response on the left of ~, as in 'y ~ trt + time'.")
    return left[0].factors[0].code, tuple(tuple(f.code for f in term.factors) for term in description.rhs_termlist)


def read_formula(formula: Any, frame: pd.DataFrame, namespace: Mapping[str, Any]) -> Formula:
    response, terms = parse(formula)
    uses, variables, context = {}, {}, {}
    for code in dict.fromkeys([response, *(code for term in terms for code in term)]):
        values, helpers, bare = names_in(code)
        for name in values:
            outside = namespace.get(name, FORMULA_NAMES.get(name, vars(builtins).get(name, namespace)))
            if has_column(frame, name):
                variables[name] = column(frame, name, "The formula")
            elif _is_column(outside, len(frame), name in bare):
                wide = np.ndim(outside) == 2 and np.shape(outside)[1] > 1
                variables[name] = np.asarray(outside) if wide else aligned(outside, frame.index, len(frame), name)
            elif outside is namespace or (name in bare and (callable(outside) or isinstance(outside, ModuleType))):
                raise _unknown(name, frame)
            else:
                helpers.append(name)
        for name in helpers:
            if name in namespace and name not in variables:
                context[name] = _snapshot(namespace[name])
            elif name == "offset" and name not in variables:
                raise ValueError("offset() cannot be used in the formula. Pass offset= a column name or an array.")
            elif name not in variables and name not in FORMULA_NAMES and name not in vars(builtins):
                cure = f"Write np.{name}." if hasattr(np, name) and name != "poly" else "Import or define it first."
                raise ValueError(f"The formula calls {name}(), which is not a known function. {cure}")
        uses[code] = tuple(name for name in values if name in variables)
    if any(response in term for term in terms):
        raise ValueError(f"The response {response} is also on the right of the formula. Remove it there.")
    for name in {"C", "I"} & set(context):  # a stray variable of that name must not hide the formula's own
        if not callable(context[name]):
            del context[name]
    return Formula(formula, response, terms, uses, variables, context)


def _unknown(name: str, frame: pd.DataFrame) -> ValueError:
    dotted = [label for label in frame.columns if str(label).startswith(f"{name}.")]
    cure = f"Put a name with a dot in backticks: `{dotted[0]}`." if dotted else suggestion(name, frame.columns)
    return ValueError(f"The formula names {name!r}, which is not a column of the data. {cure}")


def _is_column(value: Any, n_rows: int, bare: bool) -> bool:
    """Whether something from outside the frame holds a value for each row."""
    kinds = (np.ndarray, pd.Series, pd.DataFrame, pd.Categorical, *([list] if bare else []))
    return isinstance(value, kinds) and np.shape(value)[:1] == (n_rows,)


def _snapshot(value: Any) -> Any:
    """A copy of mutable data, so that later changes to it do not change predictions."""
    return copy.deepcopy(value) if isinstance(value, list | dict | set | np.ndarray | pd.Series) else value


def names_in(code: str) -> tuple[list[str], list[str], set[str]]:
    """Names that may be columns; names of functions; and those among the first that can only be data."""
    try:
        tree = ast.parse(code, mode="eval")
    except SyntaxError as error:
        raise ValueError(
            f"The term {code} is not a Python expression. Put a name with spaces or symbols in backticks or Q('...')."
        ) from error
    nodes = list(ast.walk(tree))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    called = {id(node.func) for node in calls}
    local = {node.arg for node in nodes if isinstance(node, ast.arg)}
    local |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    names = [node for node in nodes if isinstance(node, ast.Name) and node.id not in local]
    quoted = [
        str(node.args[0].value)
        for node in calls
        if getattr(node.func, "id", None) == "Q" and node.args and isinstance(node.args[0], ast.Constant)
    ]
    operands = [tree.body, *(node.args[0] for node in calls if getattr(node.func, "id", None) == "C" and node.args)]
    operands += [side for node in nodes if isinstance(node, ast.BinOp) for side in (node.left, node.right)]
    operands += [node.left for node in nodes if isinstance(node, ast.Compare)]
    bare = {node.id for node in operands if isinstance(node, ast.Name)} | set(quoted)
    values = [node.id for node in names if id(node) not in called] + quoted
    return list(dict.fromkeys(values)), [node.id for node in names if id(node) in called], bare
