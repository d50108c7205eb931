"""Computing a formula's expressions, and with that the rows used.

An expression sees all rows of the subset, as in statsmodels, so a lag does not slide over a row that is dropped. One
that takes each row by itself cannot tell the difference, and is computed on the complete rows alone.
"""

import ast
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

from ..._core.arrays import Array
from ..columns import is_missing, is_number, take
from ..file_artifacts import as_typed, is_single
from ..messages import Notes
from ..roles import RoleColumns, complete_rows
from .expression import FORMULA_NAMES, Variables, edited, evaluate, syntax
from .formula_errors import surprises
from .read import Formula
from .row_rules import is_plainly_rowwise, optional_names
from .transforms import FittedTransform, Learner


@dataclass(frozen=True)
class Computed:
    """An expression's value on some rows, and what is needed to compute it on others."""

    values: Any  # a Series, or floats of shape (n, width)
    box: Any  # patsy's, if the expression is wrapped in C()
    transforms: dict[str, FittedTransform]
    rowwise: bool = True

    def of_rows(self, rows: Array) -> "Computed":
        return replace(self, values=take(self.values, rows))


class Expression:
    """One expression of a formula, with its variables on all rows of the input."""

    def __init__(self, name: str, number: int, formula: Formula) -> None:
        self.name, self.context = name, formula.context
        self.variables = {key: formula.variables[key] for key in formula.uses[name]}
        nodes, scope = list(ast.walk(syntax(name))), FORMULA_NAMES | formula.context
        functions = [node.func for node in nodes if isinstance(node, ast.Call) and isinstance(node.func, ast.Name)]
        learning = [node for node in functions if hasattr(scope.get(node.id), "__patsy_stateful_transform__")]
        keys = {node: f"_patsy_transform{number}_{place}" for place, node in enumerate(learning)}
        self.kinds = {key: scope[node.id].__patsy_stateful_transform__ for node, key in keys.items()}
        self.code = edited(name, {node: f"{key}.transform" for node, key in keys.items()} | self._constants(nodes))
        self.plain = is_plainly_rowwise(name, self.context, set(learning))
        optional = set() if self.plain else optional_names(name, self.context)
        self.optional = tuple(key for key in self.variables if key in optional)

    def _constants(self, nodes: list[ast.AST]) -> dict[ast.expr, str]:
        """New text for constants that are written as their columns were stored, such as b'drug'."""
        single = any(map(is_single, self.variables.values()))
        typed = {node: as_typed(node.value, single) for node in nodes if isinstance(node, ast.Constant)}
        return {node: repr(value) for node, value in typed.items() if str(value) != str(node.value)}

    @property
    def needed(self) -> dict[str, Any]:
        """The variables without which a row goes."""
        return {key: values for key, values in self.variables.items() if key not in self.optional}

    def compute(self, asked: Array, complete: Array, variables: Variables) -> Computed:
        """The value on the `complete` positions, which are among those `asked` for. `variables` hold those rows."""
        if isinstance(variables.get(self.name), pd.Series) and self.variables.keys() == {self.name}:
            return Computed(variables[self.name], None, {})
        if self.plain:
            return self._evaluate(complete, complete)
        try:
            rows, found = self._on_all_rows(asked, complete)
        except ValueError:
            # A row that is not used may hold anything. That matters only if the other rows depend on it.
            found = self._evaluate(complete, complete)
            if not self._is_rowwise(found, complete):
                raise
            return found
        found = found.of_rows(np.searchsorted(rows, complete))
        return replace(found, rowwise=self._is_rowwise(found, complete))

    def _on_all_rows(self, asked: Array, used: Array) -> tuple[Array, Computed]:
        """Rows in which a needed variable is missing would spoil np.median(x), so they stay only if order matters."""
        rows = asked
        for values in self.needed.values():
            rows = rows[~is_missing(values)[rows]]
        found = self._evaluate(rows, used)
        if len(rows) < len(asked):
            order = np.random.default_rng(0).permutation(len(rows))
            if not _same(self._evaluate(rows[order], used).values, take(found.values, order)):
                return asked, self._evaluate(asked, used)
        return rows, found

    def _evaluate(self, rows: Array, used: Array) -> Computed:
        """The value on these positions, with the transforms learning from those that are `used`."""
        learners = {key: Learner(kind, np.isin(rows, used)) for key, kind in self.kinds.items()}
        values, box = self._value(rows, learners)
        return Computed(values, box, {key: learner.fitted for key, learner in learners.items()})

    def _value(self, rows: Array, transforms: dict[str, Any]) -> tuple[Any, Any]:
        return evaluate(self.name, self.code, self.context | transforms, _taken(self.variables, rows), len(rows))

    def note_surprises(self, found: Computed, asked: Array, used: Array, notes: Notes) -> None:
        """Warn of steps inside the expression that do not do what they seem to, which its value cannot show."""

        def part(node: ast.expr) -> Any:
            code = ast.get_source_segment(self.code, node) or ""
            rows = used if self.plain else asked
            try:
                values = evaluate(code, code, self.context | found.transforms, _taken(self.variables, rows), len(rows))
            except (ValueError, SyntaxError):  # a constant, or a part that cannot stand alone
                return np.zeros(0)
            return take(values[0], np.searchsorted(rows, used[~is_missing(found.values)]))

        for surprise in surprises(self.code, part):
            notes.add(f"The term {self.name} {surprise}", SpecificationWarning)

    def _is_rowwise(self, found: Computed, positions: Array) -> bool:
        """Whether some rows, taken apart from the others, get the values that they got among them."""
        try:
            return all(
                _same(self._value(positions[rows], found.transforms)[0], take(found.values, rows))
                for rows in self._trials(found.values, positions)
            )
        except ValueError:
            return False

    def _trials(self, values: Any, positions: Array) -> list[Array]:
        """Single rows that are unlike each other or extreme, each extreme among the other, and half of all rows."""
        present = np.flatnonzero(~is_missing(values))
        if not len(present):
            return []
        table = np.asarray(values).reshape(len(values), -1)[present]
        alone = {present[0], present[(table != table[0]).any(axis=1).argmax()], len(values) - 1}
        outliers = []  # which x.clip(upper=x.quantile(0.99)) would change
        for column in (take(column, positions) for column in self.variables.values()):
            if column.ndim == 1 and is_number(column) and column.notna().any():
                ends = [column.argmin(), column.argmax()]
                alone |= set(ends)
                outliers += [np.repeat(ends, counts) for counts in ((1, 30), (30, 1))]
        half = np.random.default_rng(0).permutation(len(values))[: (len(values) + 1) // 2]
        return [*(np.array([row]) for row in alone), *outliers, half]


def _same(one: Any, other: Any) -> bool:
    missing = is_missing(one)
    if np.shape(one) != np.shape(other) or (missing != is_missing(other)).any():
        return False
    first, second = (np.asarray(take(values, ~missing)) for values in (one, other))
    if first.dtype.kind in "iuf" and second.dtype.kind in "iuf":
        return bool(
            np.allclose(first, second, rtol=1e-9, atol=1e-12 * np.abs(second[np.isfinite(second)]).max(initial=0))
        )
    return bool(first.tolist() == second.tolist())


@dataclass(frozen=True)
class ComputedFormula:
    """A formula on the rows used."""

    formula: Formula
    positions: Array
    expressions: dict[str, Expression]
    computed: dict[str, Computed]
    variables: dict[str, Any]  # some may have gaps

    @classmethod
    def compute(
        cls, formula: Formula, roles: RoleColumns, missing: Any, within: Array | None, notes: Notes
    ) -> "ComputedFormula":
        for caution in formula.cautions:
            notes.add(caution, SpecificationWarning)
        expressions = {name: Expression(name, number, formula) for number, name in enumerate(formula.uses)}
        needed = {key: values for each in expressions.values() for key, values in each.needed.items()}
        positions = roles.complete_rows(needed, missing, within)
        variables = _taken(formula.variables, positions)
        computed = {name: each.compute(roles.positions, positions, variables) for name, each in expressions.items()}
        for name, each in expressions.items():
            each.note_surprises(computed[name], roles.positions, positions, notes)
        gaps = {name: found.values for name, found in computed.items() if is_missing(found.values).any()}
        if not gaps:
            return cls(formula, positions, expressions, computed, variables)
        complete_rows(gaps, np.arange(len(positions)), missing)  # which refuses them if they may not be dropped
        _note_gaps(gaps, formula, variables, notes)

        # A lag has no value at a first visit. Such rows are incomplete, so no transform may learn from them.
        rows = _with_values({name: computed[name] for name in gaps if not expressions[name].plain}, positions)
        positions, variables = positions[rows], _taken(variables, rows)
        computed = {
            name: each.compute(roles.positions, positions, variables) if each.kinds else computed[name].of_rows(rows)
            for name, each in expressions.items()
        }
        rows = _with_values(computed, positions)
        computed = {name: found.of_rows(rows) for name, found in computed.items()}
        return cls(formula, positions[rows], expressions, computed, _taken(variables, rows))


def _taken(variables: Variables, rows: Array) -> dict[str, Any]:
    return {key: take(values, rows) for key, values in variables.items()}


def _with_values(computed: dict[str, Computed], positions: Array) -> Array:
    """The numbers of the rows in which all of these have a value."""
    rows = np.arange(len(positions))
    return complete_rows({name: found.values for name, found in computed.items()}, rows, "drop") if computed else rows


def _note_gaps(gaps: dict[str, Any], formula: Formula, variables: Variables, notes: Notes) -> None:
    """Warn of rows that are lost though the term's variables are complete."""
    for name, values in gaps.items():
        lost = is_missing(values)
        for key in formula.uses[name]:
            lost = lost & ~is_missing(variables[key])
        if lost.any():
            notes.add(f"The term {name} has no value in {lost.sum()} complete row(s), which are dropped.", ValueWarning)
