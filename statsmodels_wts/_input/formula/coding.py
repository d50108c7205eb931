"""Learning a formula's design from the rows used: its categories and contrasts."""

import functools
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.contrasts import code_contrast_matrix
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._core.arrays import Array
from ..checks import category_labels, data_warnings
from ..columns import distinct, is_number, match_labels, plain, require_finite
from ..file_artifacts import is_single
from ..messages import Notes, listing
from .compute import ComputedFormula
from .design import Design, Factor, Part, Term
from .read import TermCodes

ORDERED_CONTRASTS = (patsy.Poly, patsy.Helmert, patsy.Diff)  # these depend on the order of the levels


def learn_design(terms: ComputedFormula, notes: Notes, every_level: bool = True) -> tuple[Design, dict[str, Array]]:
    """Return the design, and its factors encoded on the rows used.

    With `every_level`, a declared level that does not occur is noted, and a factor of one level is refused.
    """
    formula, context = terms.formula, dict(terms.formula.context)
    if ("Intercept",) in formula.terms and () in formula.terms:
        raise ValueError("The formula has a term named Intercept, as its own constant is. Rename or remove the column.")
    factors, encoded, contrasts = {}, {}, {}
    for name in dict.fromkeys(name for term in formula.terms for name in term):
        expression, computed = terms.expressions[name], terms.computed[name]
        values = computed.values if computed.values.dtype in (np.int64, np.float64) else plain(computed.values)
        for key in expression.variables:
            data_warnings.note_variable(name, key, terms.variables[key], notes)
        categories = None
        if isinstance(values, np.ndarray) or (computed.box is None and is_number(values)):
            encoded[name] = np.asarray(values, dtype=float).reshape(len(values), -1)
            require_finite(encoded[name], f"The term {name}")
        else:
            encoded[name], categories = _categories(name, values, computed.box, notes, every_level)
            contrasts[name] = getattr(computed.box, "contrast", None)
        factors[name] = Factor(expression.code, formula.uses[name], categories, computed.rowwise, expression.optional)
        context |= computed.transforms
    names, coded = _code_terms(formula.terms, factors, encoded, contrasts)
    constant = 0 if () in formula.terms else None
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
    contrast = getattr(box, "contrast", None)
    if (contrast if isinstance(contrast, type) else type(contrast)) in ORDERED_CONTRASTS:
        category_labels.note_alphabetical(labels.tolist(), what, notes)
        category_labels.note_no_answer(labels.tolist(), labels.tolist(), what, notes)
    reference = getattr(contrast, "reference", None)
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


# A part of a term: its factors, and for each categorical one whether it has a column for every level.
PartPlan = tuple[tuple[str, bool], ...]


@functools.lru_cache(maxsize=256)
def _plan(terms: TermCodes, categorical: frozenset[str]) -> tuple[tuple[str, tuple[PartPlan, ...]], ...]:
    """Return the terms' names and parts in patsy's order, without the intercept. Two made-up levels tell all that."""
    examples = {name: ["a", "b"] if name in categorical else [0.0, 0.0] for term in terms for name in term}
    stand_ins = [patsy.Term([_Example(name) for name in term]) for term in terms]
    (info,) = patsy.design_matrix_builders([stand_ins], lambda: iter([examples]), patsy.EvalEnvironment([]))

    def plan_of(part: Any) -> PartPlan:
        full = {factor for factor, contrast in part.contrast_matrices.items() if contrast.matrix.shape == (2, 2)}
        return tuple((factor.code, factor in full) for factor in part.factors)

    return tuple((term.name(), tuple(map(plan_of, parts))) for term, parts in info.term_codings.items() if term.factors)


def _code_terms(
    formula_terms: TermCodes, factors: dict[str, Factor], encoded: dict[str, Array], contrasts: dict[str, Any]
) -> tuple[tuple[str, ...], dict[str, Term]]:
    """Return the names of the columns, and the terms. `contrasts` holds what C() was given for each categorical."""
    names: list[str] = []
    terms = {}
    for term, plans in _plan(formula_terms, frozenset(contrasts)):
        start, parts = len(names), []
        for plan in plans:
            matrices, labels = {}, []
            for name, full in plan:
                if name in contrasts:
                    matrices[name], suffixes = _contrast(factors[name].categories or (), contrasts[name], full)
                else:
                    width = encoded[name].shape[1]
                    suffixes = [f"[{column}]" for column in range(width)] if width > 1 else [""]
                labels.append([name + suffix for suffix in suffixes])
            names += [":".join(reversed(product)) for product in itertools.product(*reversed(labels))]
            parts.append(Part(tuple(name for name, _ in plan), matrices))
        terms[term] = Term(tuple(parts), tuple(range(start, len(names))))
    return tuple(names), terms


def _contrast(categories: tuple[Any, ...], contrast: Any, full: bool) -> tuple[Array, list[str]]:
    """Return a factor's matrix of categories by columns, and the endings of those columns' names."""
    try:
        coded = code_contrast_matrix(full, categories, contrast, default=patsy.Treatment)
        if len(coded.matrix) != len(categories):
            raise ValueError(f"the contrast has {len(coded.matrix)} rows for {len(categories)} levels")
    except (patsy.PatsyError, AttributeError, TypeError, ValueError) as error:
        message = f"The formula's categories could not be coded: {error}. Check the arguments of C()."
        raise ValueError(message) from error
    return coded.matrix, coded.column_suffixes
