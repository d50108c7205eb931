"""Formulas that patsy would read in a way that nobody means, or that are written for R or Stata."""

import ast
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.parse_formula import parse_formula

from .expression import nodes_in, syntax, uses_of

# What has the same meaning as a function of R's; {x} is its first argument and {all} is all of them.
R_FUNCTIONS = {
    "factor": "C({x})",
    "ordered": "C({x}, Poly) for a covariate; a response takes its order from levels=",
    "relevel": "C({x}, Treatment('the reference level')); a response takes its reference from levels=",
    "numeric": "{x}.astype(float), or {x}.cat.codes + 1 for the level numbers of a Categorical",
    "poly": "{x} + I({x} ** 2), with a term for each power",
    "ns": "cr({all}, constraints='center')",
    "ifelse": "np.where({all})",
    "pmin": "np.minimum(a, b) for two values at a time",
    "pmax": "np.maximum(a, b) for two values at a time",
    "cut": "pd.cut({x}, [the breaks]), after importing pandas as pd",
    "na": "{x}.isna()",
    "c": "[{all}]",
    "cbind": "one response, with a row for each trial and 1 or 0 for its success or failure",
}
ARGUMENTS = {"offset": "offset", "cluster": "groups", "weights": "weights"}
RANDOM_EFFECT = "It has a random effect. This model is marginal: leave that out, and name the subjects in groups."
FOREIGN_SYNTAX = {
    r"[\w)]\s*\|\s*\|\s*\w+\s*\)?\s*($|\+)": RANDOM_EFFECT,
    r"\)\s*\^\s*\d": "For all interactions up to an order write (a + b)**2, and for a power I((a + b) ** 2).",
    r"%\s*in\s*%": "Write x.isin([1, 2]) to test for some values, or a/b for b nested in a.",
    r"(^|[~+])\s*\.\s*($|[-+*^])": "A dot does not stand for the other columns. Name each of them.",
    r"#": "Write a:b for an interaction, and a * b for one with its main effects.",
    r"!(?!=)|&\s*&|\|\s*\|": "Inside I(), write ~ for not, & for and, and | for or.",
}
STRINGS = r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')"""


def unreadable(formula: str, error: Exception) -> ValueError:
    """Return the error for a formula that cannot be parsed, and so has only its text to go by."""
    text = re.sub(STRINGS, "''", formula)
    reason = str(getattr(error, "message", getattr(error, "msg", error)))  # of patsy's error, or of Python's
    remedies = [function_advice(name, formula) for name in re.findall(r"\b[ai]s\.\w+(?=\()", text)]
    remedies += [advice for pattern, advice in FOREIGN_SYNTAX.items() if re.search(pattern, text)]
    if "number" in reason or "integer" in reason:
        remedies.append("To compute with a number, wrap the whole term in I(), as in I(age / 10) or I(age ** 0.5).")
    remedies.append("A name that holds spaces or symbols, or is a word of Python's, goes in `backticks`.")
    return ValueError(f"The formula {formula!r} could not be read: {reason}. {remedies[0]}")


def function_advice(name: str, code: str) -> str:
    """Say what to write in place of a function that Python does not know. R's as.factor counts as factor."""
    call = re.search(rf"(?<![\w.]){re.escape(name)}\(((?:[^()]|\([^()]*\))*)\)", code)
    arguments = call[1] if call else "x"
    first, *others = re.split(r",(?![^()]*\))", arguments)
    if name in ARGUMENTS:
        return f"Take it out of the formula, and pass {ARGUMENTS[name]}= a column's name or its values."
    if same := R_FUNCTIONS.get(name.rpartition(".")[2]):
        return f"In place of R's {name}(), write {same.format(x=first.strip(), all=arguments)}."
    if getattr(getattr(np, name, None), "nin", None) == 1 + len(others):  # log(x, 2) is not np.log(x, 2)
        return f"Write np.{name}({arguments})."
    return "A Python function must be imported first. For one of R's, compute the term as a column of the data."


def name_advice(name: str, code: str) -> str:
    """Say what to write in place of a name from R or Stata; "" if it is none."""
    if found := re.fullmatch(r"(?:i|(c))\.(\w+)", code):
        return f"In place of Stata's {code}, write {found[2] if found[1] else f'C({found[2]})'}."
    spellings = {"TRUE": "True", "FALSE": "False", "NA": "np.nan", "contr": "a contrast as in C(arm, Sum)"}
    return f"Write {spellings[name]}." if name in spellings else "Import pandas as pd first." * (name == "pd")


def check_frame(code: str, name: str, frame: pd.DataFrame) -> None:
    """Refuse df.age and df["age"], which would not follow the rows that are dropped, nor new ones."""
    for steps in uses_of(name, code):
        if steps and steps[0].startswith(".") and (label := steps[0][1:]) in frame.columns:
            raise ValueError(
                f"The term {code} reaches into the frame {name}. Name the column alone, as {label}. To subtract its "
                f"mean write center({label}), and compute any other fixed number beforehand."
            )


def idle_operators(formula: str) -> Iterator[str]:
    """Yield warnings of arithmetic that patsy reads as an idle operation on terms: age**2, age*age, post - pre.

    They are not refusals, because a program that builds its formulas can mean just that.
    """
    nodes = [parse_formula(formula)]
    while nodes:
        node = nodes.pop()
        nodes += node.args
        if node.type in ("**", "*", ":", "-") and len(node.args) == 2:
            left, right = (side.origin.relevant_code() for side in node.args)
            if _has_no_effect(node.type, left, right, node.args[1].type):
                # In a + b - c the arithmetic that was meant is b - c.
                is_sum = node.type == "-" and node.args[0].type == "+"
                first = node.args[0].args[-1].origin.relevant_code() if is_sum else left
                yield (
                    f"In a formula, {node.type} works on terms and not on numbers, so '{left} {node.type} {right}' "
                    f"means just '{left}'. For arithmetic write I({first} {node.type.replace(':', '*')} {right})."
                )


def _has_no_effect(operator: str, left: str, right: str, right_type: str) -> bool:
    if operator == "**":
        return len(_terms(left)) == 1
    if operator == "-":
        return right_type == "PYTHON_EXPR" and bool(_terms(left)) and _terms(right).isdisjoint(_terms(left))
    return right_type == "PYTHON_EXPR" and left.strip() == right.strip()


def _terms(text: str) -> set[Any]:
    return {term for term in patsy.ModelDesc.from_formula(text).rhs_termlist if term.factors}


def check_bitwise(code: str, values: Mapping[str, Any]) -> None:
    """Refuse ^ for a power and | for a random effect, and & or | between comparisons without their parentheses."""
    root = syntax(code)
    for node in nodes_in(code):
        if isinstance(node, ast.Compare) and any(_binds_first(side, code) for side in (node.left, *node.comparators)):
            raise ValueError(
                f"In the term {code}, Python works out & and | before the comparisons. Put each comparison in "
                "parentheses, as in I((age > 50) & (trt == 1))."
            )
        if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr | ast.BitXor)):
            continue
        if _is_quantity(node.left, values) or _is_quantity(node.right, values):
            if isinstance(node.op, ast.BitOr) and node is root:
                raise ValueError(f"The formula cannot hold the term ({code}). {RANDOM_EFFECT}")
            if isinstance(node.op, ast.BitXor):
                power = re.sub(rf"{STRINGS}|\^", lambda found: found[1] or "**", code)
                raise ValueError(
                    f"In the term {code}, ^ is Python's exclusive or, and not a power. "
                    f"Write {power if isinstance(root, ast.Call) else f'I({power})'}."
                )


def _binds_first(side: ast.expr, code: str) -> bool:
    """Tell whether one side of a comparison is a & b or a | b with no parentheses of its own."""
    if not (isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr)):
        return False
    raw = code.encode()
    return not (raw[: side.col_offset].endswith(b"(") and raw[side.end_col_offset :].startswith(b")"))


def _is_quantity(node: ast.expr, values: Mapping[str, Any]) -> bool:
    """Tell whether an operand is something other than a condition, as far as can be told without computing it."""
    if isinstance(node, ast.Name):
        found = pd.Series(np.ravel(values.get(node.id, 0))).dropna()
        return not found.isin([0, 1, False, True]).all()
    if isinstance(node, ast.BinOp):
        return not isinstance(node.op, ast.BitAnd | ast.BitOr | ast.BitXor)
    return isinstance(node, ast.Constant) or isinstance(getattr(node, "op", None), ast.USub)
