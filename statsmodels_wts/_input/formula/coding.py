"""Learning a formula's design from the rows used: its categories and contrasts."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._core.arrays import Array
from ..checks import category_labels, data_warnings
from ..columns import distinct, is_number, match_labels, plain, require_finite
from ..file_artifacts import is_single
from ..messages import Notes, listing
from .compute import ComputedFormula
from .design import Design, Factor, Part, Term


def learn_design(terms: ComputedFormula, notes: Notes, every_level: bool = True) -> tuple[Design, dict[str, Array]]:
    """The design, and its factors encoded on the rows used.

    With `every_level`, a declared level that does not occur is noted, and a factor of one level is refused.
    """
    formula, context = terms.formula, dict(terms.formula.context)
    factors, encoded, examples = {}, {}, {}
    for name in dict.fromkeys(name for term in formula.terms for name in term):
        expression, computed = terms.expressions[name], terms.computed[name]
        values = computed.values if isinstance(computed.values, np.ndarray) else plain(computed.values)
        for key in expression.variables:
            data_warnings.note_variable(name, key, terms.variables[key], notes)
        categories = None
        if isinstance(values, np.ndarray) or (computed.box is None and is_number(values)):
            encoded[name] = np.asarray(values, dtype=float).reshape(len(values), -1)
            require_finite(encoded[name], f"The term {name}")
            examples[name] = np.zeros((1, encoded[name].shape[1]))
        else:
            encoded[name], categories = _categories(name, values, computed.box, notes, every_level)
            contrast = getattr(computed.box, "contrast", None)
            examples[name] = patsy.builtins.C([categories[0]], contrast, list(categories))
        factors[name] = Factor(expression.code, formula.uses[name], categories, computed.rowwise, expression.optional)
        context |= computed.transforms
    names, coded, constant = _code_terms(formula.terms, examples)
    single = tuple(key for key, values in formula.variables.items() if is_single(values))
    return Design(names, coded, factors, context, constant, formula.text).with_dtypes(terms.variables, single), encoded


def _categories(
    name: str, values: pd.Series, box: Any, notes: Notes, every_level: bool
) -> tuple[Array, tuple[Any, ...]]:
    what = f"The term {name}"
    if box is None and values.dtype.kind in "mMc":
        raise ValueError(f"{what} is of type {values.dtype}. Convert it to a number, such as days, or wrap it in C().")
    if is_number(values):
        require_finite(values.to_numpy(), what)
    declared = getattr(values.dtype, "categories", [])
    if getattr(box, "levels", None) is not None:
        declared = list(box.levels)
        codes, labels = distinct(values)
        places = match_labels(labels, declared)
        if (places < 0).any():
            outside = listing(labels[places < 0])
            raise ValueError(f"{what} holds {outside}, which is not among its levels. Add it, or correct it.")
        values = pd.Series(pd.Categorical.from_codes(places[codes], declared))
    codes, labels = distinct(values)
    if every_level and len(labels) < len(declared):
        unseen = [level for level in declared if level not in labels]
        notes.add(f"{what} never takes the declared level {listing(unseen, 20)}, which is dropped.", ValueWarning)
    if every_level and len(labels) == 1:
        raise ValueError(
            f"{what} is constant ({listing(labels)}) in the rows used, so its effect cannot be estimated. Remove it."
        )
    if box is None and labels.dtype.kind == "O":
        data_warnings.note_numeric_text(name, labels, np.bincount(codes), values.dtype == object, notes)
    data_warnings.note_lookalikes(labels, what, notes)
    if re.search(r"\b(Poly|Helmert|Diff)\b", name):
        category_labels.note_alphabetical(labels.tolist(), what, notes)
        category_labels.note_no_answer(labels.tolist(), labels.tolist(), what, notes)
    reference = getattr(getattr(box, "contrast", None), "reference", None)
    numbered = labels.dtype.kind in "iuf" and isinstance(reference, int)
    if numbered and 0 < reference < len(labels) and reference not in labels.tolist():  # type: ignore[operator]
        notes.add(
            f"{what} has no level {reference} in the rows used, so that is taken as a position and the reference is "
            f"the level {labels[reference]}. Name a level that occurs.",
            ValueWarning,
        )
    return codes, tuple(labels.tolist())


@dataclass(frozen=True)
class _Example:
    """A patsy factor that stands in for an expression, so that patsy codes the terms without reading every row."""

    code: str
    origin = None

    def name(self) -> str:
        return self.code

    def memorize_passes_needed(self, state: Any, eval_env: Any) -> int:
        return 0

    def eval(self, state: Any, data: dict[str, Any]) -> Any:
        return data[self.code]


def _code_terms(
    formula_terms: tuple[tuple[str, ...], ...], examples: dict[str, Any]
) -> tuple[tuple[str, ...], dict[str, Term], int | None]:
    """Column names, terms and the place of the intercept, which the cutpoints replace."""
    stand_ins = [patsy.Term([_Example(name) for name in term]) for term in formula_terms]
    try:
        (info,) = patsy.design_matrix_builders([stand_ins], lambda: iter([examples]), patsy.EvalEnvironment([]))
    except (patsy.PatsyError, ValueError) as error:
        raise ValueError(
            f"The formula's categories could not be coded: {error}. Check the arguments of C()."
        ) from error
    names: list[str] = []
    terms = {}
    for term, coding in info.term_codings.items():
        if term.factors:
            own = info.column_names[info.term_slices[term]]
            parts = tuple(
                Part(
                    tuple(factor.code for factor in part.factors),
                    {factor.code: contrast.matrix for factor, contrast in part.contrast_matrices.items()},
                )
                for part in coding
            )
            terms[term.name()] = Term(parts, tuple(range(len(names), len(names) + len(own))))
            names += own
    return tuple(names), terms, 0 if () in formula_terms else None
