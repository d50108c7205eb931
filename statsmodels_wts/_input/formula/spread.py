"""The terms of a model's spread. They are computed with the formula's, and their columns follow its columns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ..._core.arrays import Array
from ..messages import Notes
from .coding import learn_design
from .compute import ComputedFormula
from .design import Design
from .read import Formula, TermCodes, read_formula


@dataclass(frozen=True, kw_only=True)
class SpreadFormula(Formula):
    """A formula with the terms of a spread. The other fields hold the names and expressions of both."""

    spread: TermCodes


def read_with_spread(text: str, spread: Any, frame: pd.DataFrame, namespace: Mapping[str, Any]) -> Formula:
    """Read a formula together with the model's keyword `spread`, if that is given."""
    formula = read_formula(text, frame, namespace)
    if spread is None:
        return formula
    if isinstance(spread, list | tuple) and all(isinstance(term, str) for term in spread):
        spread = " + ".join(spread)
    if not isinstance(spread, str) or not spread.strip():
        raise ValueError("spread must be the right side of a formula, as in spread='C(week)' or spread='trt + age'.")
    own = read_formula(spread, frame, namespace, with_response=False)
    if not any(own.terms):
        raise ValueError(f"spread={spread!r} is a constant, which the cutpoints set already. Name a variable.")
    if formula.response in own.uses:
        raise ValueError(f"The response {formula.response} is also in spread. Remove it there.")
    return SpreadFormula(
        formula.text,
        formula.response,
        formula.terms,
        formula.uses | own.uses,
        formula.variables | own.variables,
        formula.context | own.context,
        formula.cautions + own.cautions,
        spread=own.terms,
    )


def learn_whole_design(terms: ComputedFormula, notes: Notes) -> tuple[Design, dict[str, Array]]:
    """Call `learn_design`, and add the columns of the spread if the formula has one."""
    design, encoded = learn_design(terms, notes)
    if not isinstance(terms.formula, SpreadFormula):
        return design, encoded
    own, more = learn_design(replace(terms, formula=replace(terms.formula, terms=terms.formula.spread)), notes)
    return design.with_spread(own), encoded | more
