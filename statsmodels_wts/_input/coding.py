"""Learning a formula's design from the rows used: its transforms, categories and contrasts."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.arrays import Array
from .columns import distinct, is_missing, is_number, note_lookalikes, parse_numbers, plain, require_finite
from .design import FORMULA_NAMES, Design, Factor, Part, Term, Variables, evaluate, evaluation_error
from .formula import Formula
from .messages import Notes, listing


class Evaluated:
    """A formula's expressions on the rows whose variables are complete."""

    def __init__(self, formula: Formula, variables: Variables, n_rows: int) -> None:
        self.formula, self.variables = formula, variables
        self.context = dict(formula.context)
        self.code = {name: self._fit_transforms(number, name) for number, name in enumerate(formula.uses)}
        self.values: dict[str, Any] = {}
        self.boxes: dict[str, Any] = {}
        for name, code in self.code.items():
            self.values[name], self.boxes[name] = evaluate(name, code, self.context, variables, n_rows)

    def _fit_transforms(self, number: int, name: str) -> str:
        """Fit the expression's stateful transforms, such as bs(), and return code that uses the fitted ones."""
        scope = FORMULA_NAMES | self.formula.context
        if not any(hasattr(scope.get(word), "__patsy_stateful_transform__") for word in re.findall(r"(\w+)\(", name)):
            return name
        factor, state = patsy.EvalFactor(name), dict[str, Any]()
        try:
            with np.errstate(all="ignore"):
                for step in range(factor.memorize_passes_needed(state, patsy.EvalEnvironment([scope]))):
                    factor.memorize_chunk(state, step, self.variables)
                    factor.memorize_finish(state, step)
        except Exception as error:
            raise evaluation_error(
                name, error.__cause__ if isinstance(error.__cause__, Exception) else error
            ) from error
        code = state["eval_code"]
        for key, transform in state["transforms"].items():
            self.context[f"{key}{number}"] = FittedTransform(type(transform), dict(vars(transform)))
            code = code.replace(key, f"{key}{number}")
        return str(code)

    def design(self, rows: Array, notes: Notes) -> tuple[Design, Array]:
        """The design, and its matrix, for the rows (a mask) on which every expression has a value."""
        factors, encoded, examples = {}, {}, {}
        for name in dict.fromkeys(name for term in self.formula.terms for name in term):
            values, box = self.values[name], self.boxes[name]
            if name not in self.variables or not rows.all():
                values = take(values, rows)
            categories = None
            if isinstance(values, np.ndarray) or (box is None and is_number(values)):
                encoded[name] = np.asarray(values, dtype=float).reshape(len(values), -1)
                require_finite(encoded[name], f"The term {name}")
                examples[name] = np.zeros((1, encoded[name].shape[1]))
            else:
                encoded[name], categories = _categories(name, values, box, notes)
                examples[name] = patsy.builtins.C([categories[0]], getattr(box, "contrast", None), list(categories))
            factors[name] = Factor(self.code[name], self.formula.uses[name], categories, self._is_rowwise(name))
        names, terms, constant = _code_terms(self.formula.terms, examples)
        design = Design(names, terms, factors, self.context, constant, self.formula.text)
        return design, design.assemble(encoded, int(rows.sum()))

    def _is_rowwise(self, name: str) -> bool:
        """Whether a few rows, each taken alone, get the values that they got among all the others."""
        if re.fullmatch(r"\w+|C\(\w+\)", name):
            return True
        values = self.values[name]
        missing = is_missing(values)
        first = int(missing.argmin())
        table = np.asarray(values).reshape(len(values), -1)
        unlike = np.flatnonzero(~missing)[(table[~missing] != table[first]).any(axis=1).argmax()]
        used = [self.variables[key] for key in self.formula.uses[name]]
        ends = [
            end
            for column in used
            if column.ndim == 1 and is_number(column)
            for end in (column.argmin(), column.argmax())
        ]
        for row in {first, int(unlike), len(values) - 1, *map(int, ends)}:
            alone = {key: take(self.variables[key], slice(row, row + 1)) for key in self.formula.uses[name]}
            try:
                found = np.asarray(evaluate(name, self.code[name], self.context, alone, 1)[0])
            except ValueError:
                return False
            wanted = np.asarray(values[row : row + 1])
            if found.dtype.kind == wanted.dtype.kind == "f":
                same = found.shape == wanted.shape and np.allclose(found, wanted, rtol=1e-6, atol=1e-12, equal_nan=True)
            else:
                same = bool(is_missing(wanted).all()) or (
                    not is_missing(found).any() and found.tolist() == wanted.tolist()
                )
            if not same:
                return False
        return True


def take(values: Any, rows: Array | slice) -> Any:
    """A copy of some complete rows of a variable."""
    return np.array(values[rows]) if isinstance(values, np.ndarray) else plain(values, rows)


@dataclass(frozen=True)
class FittedTransform:
    """A patsy transform with what it has learned, in a form that can be saved."""

    kind: type
    state: dict[str, Any]

    def transform(self, *args: Any, **kwargs: Any) -> Any:
        transform = self.kind()
        vars(transform).update(self.state)
        return transform.transform(*args, **kwargs)


def _categories(name: str, values: pd.Series, box: Any, notes: Notes) -> tuple[Array, tuple[Any, ...]]:
    what = f"The term {name}"
    if box is None and values.dtype.kind in "mMc":
        raise ValueError(f"{what} is of type {values.dtype}. Convert it to a number, such as days, or wrap it in C().")
    if is_number(values):
        require_finite(values.to_numpy(), what)
    declared = getattr(values.dtype, "categories", [])
    if getattr(box, "levels", None) is not None:
        declared = list(box.levels)
        outside = [label for label in distinct(values)[1].tolist() if label not in declared]
        if outside:
            raise ValueError(f"{what} holds {listing(outside)}, which is not among its levels. Add it, or correct it.")
        values = pd.Series(pd.Categorical(values.astype(object), declared))
    codes, labels = distinct(values)
    if len(labels) < len(declared):
        unseen = [level for level in declared if level not in labels]
        notes.add(f"{what} never takes the declared level {listing(unseen, 20)}, which is dropped.", ValueWarning)
    if len(labels) == 1:
        raise ValueError(
            f"{what} is constant ({listing(labels)}) in the rows used, so it is aliased with the cutpoints. Remove it."
        )
    note_lookalikes(labels, what, notes)
    reference = getattr(getattr(box, "contrast", None), "reference", None)
    numbered = labels.dtype.kind in "iuf" and isinstance(reference, int)
    if numbered and 0 < reference < len(labels) and reference not in labels.tolist():  # type: ignore[operator]
        notes.add(
            f"{what} has no level {reference} in the rows used, so that is taken as a position and the reference is "
            f"the level {labels[reference]}. Name a level that occurs.",
            ValueWarning,
        )
    if box is None and values.dtype == object:
        _note_numeric_text(name, labels, np.bincount(codes), notes)
    return codes, tuple(labels.tolist())


def _note_numeric_text(name: str, labels: pd.Index, counts: Array, notes: Notes) -> None:
    numeric = ~np.isnan(parse_numbers(re.sub(r"(?<=\d)[, ](?=\d)|%$", "", str(label)) for label in labels))
    if numeric.mean() >= 0.5 or counts[numeric].sum() > counts.sum() / 2:
        odd = labels[np.argsort(~np.isnan(parse_numbers(labels)), kind="stable")]
        notes.add(
            f"The term {name} is text that looks numeric ({listing(odd, 4)}), and is treated as {len(labels)} "
            f"categories. Convert it with pandas.to_numeric, or write C({name}) if categories are meant.",
            ValueWarning,
        )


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
