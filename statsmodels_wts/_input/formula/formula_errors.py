"""Formulas that patsy would read in a way that nobody means, or that are written for R or Stata."""

import ast
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.parse_formula import parse_formula

from ..columns import is_missing
from .expression import called_name, syntax

# What to write for a function of R's; {x} is its first argument and {all} is all of them.
R_FUNCTIONS = {
    "factor": "C({x})",
    "as.factor": "C({x})",
    "as.character": "C({x})",
    "ordered": "C({x}, Poly) for a covariate; a response takes its order from levels=",
    "as.ordered": "C({x}, Poly) for a covariate; a response takes its order from levels=",
    "relevel": "C({x}, Treatment('the reference level'))",
    "as.numeric": "{x}.astype(float), or {x}.cat.codes for the level numbers of a Categorical",
    "as.integer": "{x}.astype(int), or {x}.cat.codes for the level numbers of a Categorical",
    "poly": "{x} + I({x} ** 2), with a term for each power",
    "ns": "cr({x}, df=3, constraints='center')",
    "rcs": "cr({x}, df=3, constraints='center')",
    "s": "cr({x}, df=3, constraints='center')",
    "ifelse": "np.where({all})",
    "pmin": "np.minimum({all})",
    "pmax": "np.maximum({all})",
    "ceiling": "np.ceil({x})",
    "ln": "np.log({x})",
    "is.na": "{x}.isna()",
    "cut": "pd.cut({x}, [the breaks]), after importing pandas as pd",
    "lag": "{x}.groupby(id).shift(), with the rows in order of time and your own column for id",
    "interaction": "a:b for the interaction of a and b",
    "c": "[{all}]",
}
ARGUMENTS = {"offset": "offset", "cluster": "groups", "Error": "groups", "weights": "weights"}
RANDOM_EFFECT = "It has a random effect. Leave that out, and name the subjects in groups."
FOREIGN_SYNTAX = {
    r"[\w)]\s*\|\s*\|\s*\w+\s*\)?\s*($|\+)": RANDOM_EFFECT,
    r"\)\s*\^\s*\d": "For all interactions up to an order write (a + b)**2, and for a power I((a + b) ** 2).",
    r"%\s*in\s*%": "Write x.isin([1, 2]) to test for some values, or a/b for b nested in a.",
    r"(^|[~+])\s*\.\s*($|[-+*^])": "A dot does not stand for the other columns. Name each of them.",
    r"#": "Write a:b for an interaction, and a * b for one with its main effects.",
    r"\w\$\w": "Name a column alone, without its frame and the $.",
    r"!(?!=)|&\s*&|\|\s*\|": "Inside I(), write ~ for not, & for and, and | for or.",
}
STRINGS = r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')"""


def unreadable(formula: str, error: Exception) -> ValueError:
    """The error for a formula, or a term, that cannot be parsed."""
    text = re.sub(STRINGS, "''", formula)
    reason = str(getattr(error, "message", getattr(error, "msg", error)))  # of patsy's error, or of Python's
    remedies = [function_advice(name, formula) for name in R_FUNCTIONS if "." in name and f"{name}(" in text]
    remedies += [advice for pattern, advice in FOREIGN_SYNTAX.items() if re.search(pattern, text)]
    if "number" in reason or "integer" in reason:
        remedies.append("To compute with a number, wrap the whole term in I(), as in I(age / 10) or I(age ** 0.5).")
    remedies.append("A name that holds spaces or symbols, or is a word of Python's, goes in `backticks`.")
    return ValueError(f"The formula {formula!r} could not be read: {reason}. {remedies[0]}")


def function_advice(name: str, code: str) -> str:
    """What to write in place of a function that Python does not know."""
    call = re.search(rf"(?<![\w.]){re.escape(name)}\(((?:[^()]|\([^()]*\))*)\)", code)
    arguments = call[1] if call else "x"
    first = re.split(r",(?![^()]*\))", arguments)[0].strip()
    if name in ARGUMENTS:
        return f"Take it out of the formula, and pass {ARGUMENTS[name]}= a column's name or its values."
    if name in R_FUNCTIONS:
        return f"In place of R's {name}(), write {R_FUNCTIONS[name].format(x=first, all=arguments)}."
    return f"Write np.{name}({arguments})." if hasattr(np, name) else "Import or define it first."


def name_advice(name: str, code: str) -> str:
    """What to write in place of a name from R or Stata; empty if it is none."""
    if name in ("TRUE", "FALSE", "NA"):
        return f"Write {'np.nan' if name == 'NA' else name.title()}."
    if name == "contr":
        return "Write Treatment, Sum, Poly or Helmert for a contrast, as in C(arm, Sum)."
    if found := re.fullmatch(r"(?:i|ib\d+|(c))\.(\w+)", code):
        return f"In place of Stata's {code}, write {found[2] if found[1] else f'C({found[2]})'}."
    return "Import pandas as pd first." if name == "pd" else ""


def check_frame(code: str, name: str, frame: pd.DataFrame) -> None:
    """Refuse df.age and df["age"], which would not follow the rows that are dropped, nor new ones."""
    for found in re.finditer(rf"""\b{re.escape(name)}(?:\.(\w+)|\[['"](.*?)['"]\])""", code):
        if (label := found[1] or found[2]) in frame.columns:
            raise ValueError(
                f"The term {code} reaches into the frame {name}. Name the column alone, as {label}. To subtract its "
                f"mean write center({label}), and compute any other fixed number beforehand."
            )


def idle_operators(formula: str) -> Iterator[str]:
    """Warnings of arithmetic that patsy reads as an operation on terms with no effect: age**2, age*age, post - pre.

    They are not refusals, because a program that builds its formulas can mean just that.
    """
    if not re.search(r"[-*:]", formula):
        return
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
    if not re.search(r"[&|^]", code):
        return
    root = syntax(code)
    for node in ast.walk(root):
        if isinstance(node, ast.Compare) and any(_binds_first(side, code) for side in (node.left, *node.comparators)):
            raise ValueError(
                f"In the term {code}, Python works out & and | before the comparisons. Put each comparison in "
                "parentheses, as in I((age > 50) & (trt == 1))."
            )
        if isinstance(node, ast.BinOp) and (_is_quantity(node.left, values) or _is_quantity(node.right, values)):
            if isinstance(node.op, ast.BitOr) and node is root:
                raise ValueError(f"The formula cannot hold the term ({code}). {RANDOM_EFFECT}")
            if isinstance(node.op, ast.BitXor):
                power = re.sub(rf"{STRINGS}|\^", lambda found: found[1] or "**", code)
                raise ValueError(
                    f"In the term {code}, ^ is Python's exclusive or, and not a power. "
                    f"Write {power if isinstance(root, ast.Call) else f'I({power})'}."
                )


def surprises(code: str, value_of: Callable[[ast.expr], Any]) -> Iterator[str]:
    """Warnings, to follow the term's name, of Python's logic where arithmetic or a missing value is expected."""
    allows_for_gaps = re.search(r"\b(is|not)(na|nan|null|finite)\b", code)
    for node in ast.walk(syntax(code)):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
            if all(value_of(side).dtype == bool for side in (node.left, node.right)):
                yield (
                    "adds True and False values, which Python reads as 'or' and not as a count. To count them write "
                    "1 * a + 1 * b, and for 'or' write a | b."
                )
        elif isinstance(node, ast.UnaryOp) and type(node.op) is ast.Invert and value_of(node.operand).dtype.kind == "i":
            yield "applies ~ to numbers, which turns 0 into -1 and 1 into -2. For 'not x' write x == 0."
        for side in [] if allows_for_gaps else _compared(node):
            if not isinstance(side, ast.Name | ast.Constant) and (count := is_missing(value_of(side)).sum()):
                text = ast.get_source_segment(code, side)
                yield (
                    f"compares {text}, which is missing in {count} row(s). They are kept, as if it had a value. To "
                    "drop them, compute it as a column first; to keep them, say how with fillna()."
                )


def _compared(node: ast.AST) -> list[ast.expr]:
    """The operands of a step that gives an answer even for a missing value."""
    if isinstance(node, ast.Compare):
        return [node.left, *node.comparators]
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
        if getattr(node.func.value, "id", None) == "np":
            return node.args[:1] if called_name(node) in ("digitize", "isin") else []
        if called_name(node) in ("isin", "between", "eq", "ne", "lt", "le", "gt", "ge"):
            return [node.func.value]
    return []


def _binds_first(side: ast.expr, code: str) -> bool:
    """Whether one side of a comparison is a & b or a | b with no parentheses of its own."""
    if not (isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr)):
        return False
    raw = code.encode()
    return not (raw[: side.col_offset].endswith(b"(") and raw[side.end_col_offset :].startswith(b")"))


def _is_quantity(node: ast.expr, values: Mapping[str, Any]) -> bool:
    """Whether an operand is something other than a condition, as far as can be told without computing it."""
    if isinstance(node, ast.Name):
        found = pd.Series(np.ravel(values.get(node.id, 0))).dropna()
        return not found.isin([0, 1, False, True]).all()
    if isinstance(node, ast.BinOp):
        return not isinstance(node.op, ast.BitAnd | ast.BitOr | ast.BitXor)
    return isinstance(node, ast.Constant) or isinstance(getattr(node, "op", None), ast.USub)
