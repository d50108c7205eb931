"""Reading a formula: its text into terms, and each name in those into a column or something of the caller's.

patsy parses it and chooses the coding, whichever engine statsmodels is set to use.
"""

import functools
import re
import unicodedata
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..columns import aligned, column, has_column
from ..file_artifacts import as_typed, is_single
from ..messages import outside_frame, suggestion
from . import formula_errors
from .calls import scope_of
from .expression import names_in, uses_of
from .other_rows import is_plainly_rowwise

TermCodes = tuple[tuple[str, ...], ...]  # each term's expressions; the intercept has none

_UNKNOWN = object()


@dataclass(frozen=True)
class Formula:
    """A parsed formula, with everything that it names."""

    text: str
    response: str  # empty for a formula without one
    terms: TermCodes
    uses: dict[str, tuple[str, ...]]  # the variables of each expression
    variables: dict[str, Any]  # for all rows
    context: dict[str, Any]  # the caller's functions, modules and constants
    cautions: tuple[str, ...]  # about what the text seems to mean


def caller_namespace(eval_env: Any) -> Mapping[str, Any]:
    """Return the names that `eval_env` offers besides the columns. A number counts frames up from the user's call."""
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


def read_formula(
    formula: Any, frame: pd.DataFrame, namespace: Mapping[str, Any], with_response: bool = True
) -> Formula:
    response, terms, cautions = parse(formula, with_response)
    if any(response in term for term in terms):
        raise ValueError(f"The response {response} is also on the right of the formula. Remove it there.")
    finder = _Finder(frame, namespace)
    codes = dict.fromkeys(code for term in [(response,), *terms] for code in term if code)
    uses = {code: finder.find(code) for code in codes}
    single = any(map(is_single, finder.variables.values()))
    # These are copies, so that later changes to the caller's lists and arrays do not change predictions.
    context = {name: as_typed(value, single) for name, value in finder.context.items()}
    return Formula(formula, response, terms, uses, finder.variables, context, cautions)


def parse(formula: Any, with_response: bool = True) -> tuple[str, TermCodes, tuple[str, ...]]:
    """Return the response, the terms, and warnings about what the text seems to mean."""
    if not isinstance(formula, str):
        raise ValueError(f"The formula must be text such as 'y ~ trt + time', not a {type(formula).__name__}.")
    return _parse_text(formula, with_response)


@functools.lru_cache(maxsize=256)
def _parse_text(formula: str, with_response: bool) -> tuple[str, TermCodes, tuple[str, ...]]:
    text = backticks_as_q(formula)
    try:
        description = patsy.ModelDesc.from_formula(text)
        left, right = (_codes(side) for side in (description.lhs_termlist, description.rhs_termlist))
        for code in {code for term in left + right for code in term}:
            names_in(code)
    except (patsy.PatsyError, SyntaxError) as error:
        raise formula_errors.unreadable(formula, error) from error
    if left and not with_response:
        raise ValueError(f"The formula {formula!r} must have no left-hand side, as in 'C(y) + trt'.")
    if with_response and (len(left) != 1 or len(left[0]) != 1):
        raise ValueError(f"The formula {formula!r} must have one response on the left of ~, as in 'y ~ trt + time'.")
    return left[0][0] if left else "", right, tuple(formula_errors.idle_operators(text))


def backticks_as_q(formula: str) -> str:
    """Rewrite `pain score` as Q('pain score'), except inside a string."""
    return re.sub(rf"{formula_errors.STRINGS}|`([^`]*)`", lambda found: found[1] or f"Q({found[2]!r})", formula)


def _codes(terms: list[patsy.Term]) -> TermCodes:
    return tuple(tuple(factor.code for factor in term.factors) for term in terms)


class _Finder:
    """Collects what names stand for: first a column, then something of the caller's, then one of patsy's own."""

    def __init__(self, frame: pd.DataFrame, namespace: Mapping[str, Any]) -> None:
        self.frame, self.namespace = frame, namespace
        self.variables: dict[str, Any] = {}
        self.context: dict[str, Any] = {}

    def find(self, code: str) -> tuple[str, ...]:
        """Look up every name in an expression, and return those of its variables."""
        names = names_in(code)
        for name in names.functions:
            self._find_function(name, code)
        used = tuple(name for name in names.values if self._find_value(name, name in names.bare, code))
        formula_errors.check_bitwise(code, self.context | self.variables)
        return used

    def _find_function(self, name: str, code: str) -> None:
        if callable(own := self._callers(name)):  # a stray variable called C or scale must not hide patsy's
            self.context[name] = own
        elif name == "Q":
            raise ValueError(f"In the term {code}, Q() needs the column's name in quotes, as in Q('pain score').")
        elif not callable(_standard(name)):
            advice = formula_errors.function_advice(name, code)
            raise ValueError(f"The formula calls {name}(), which is not a known function. {advice}")

    def _find_value(self, name: str, bare: bool, code: str) -> bool:
        """Look up a name, and tell whether it is a variable, with a value for each row."""
        own = self._callers(name)
        outside = _standard(name) if own is _UNKNOWN else own
        is_module = isinstance(outside, ModuleType)
        if has_column(self.frame, name) and not (is_module and _reaches_into(outside, name, code)):
            self.variables[name] = column(self.frame, name, "The formula")
            return True
        if self._has_rows(outside, bare, code):
            wide = np.ndim(outside) == 2 and np.shape(outside)[1] > 1
            if wide and isinstance(outside, pd.DataFrame):
                formula_errors.check_frame(code, name, outside)
            rows = self.frame.index, len(self.frame)
            self.variables[name] = np.asarray(outside) if wide else aligned(outside, *rows, name)
            return True
        if outside is _UNKNOWN or (bare and (callable(outside) or is_module)):
            raise self._unknown(name, code)
        if own is not _UNKNOWN:
            self.context[name] = own
        return False

    def _has_rows(self, value: Any, bare: bool, code: str) -> bool:
        """Tell whether something from outside the frame holds a value for each row."""
        if isinstance(value, pd.Series) and len(value) > len(self.frame):  # unless it is summarised, or a look-up table
            return bare or is_plainly_rowwise(code, scope_of(self.context))
        kinds = (np.ndarray, pd.Series, pd.DataFrame, pd.Categorical, *([list] if bare else []))
        return isinstance(value, kinds) and np.shape(value)[:1] == (len(self.frame),)

    def _callers(self, name: str) -> Any:
        return self.namespace.get(unicodedata.normalize("NFKC", name), _UNKNOWN)  # as Python stores a name

    def _unknown(self, name: str, code: str) -> ValueError:
        longer = [str(label) for label in self.frame.columns if re.match(rf"{re.escape(name)}\W", str(label))]
        advice = formula_errors.name_advice(name, code) or suggestion(name, self.frame.columns)
        if longer:
            closest = max(longer, key=lambda label: label in code)
            advice = f"Put a name with a dot, a space or a symbol in backticks: `{closest}`."
        return ValueError(f"The formula names {name!r}, which is not a column of the data. {advice}")


def _standard(name: str) -> Any:
    return scope_of({}).get(name, _UNKNOWN)


def _reaches_into(module: ModuleType, name: str, code: str) -> bool:
    """Tell whether the expression means the module, as pd.cut does, though a column has the same name."""
    return all(steps and steps[0][0] == "." and hasattr(module, steps[0][1:]) for steps in uses_of(name, code))
