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
from ..columns import distinct, is_missing, spread, take
from ..file_artifacts import as_typed, is_single
from ..messages import Notes
from ..roles import RoleColumns, complete_rows
from .expression import Variables, edited, evaluate, nodes_in, syntax
from .formula_errors import surprises
from .read import Formula
from .row_rules import is_plainly_rowwise, is_transform, optional_names, scope_of, uses_other_rows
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
        nodes, scope = nodes_in(name), scope_of(formula.context)
        functions = [node.func for node in nodes if isinstance(node, ast.Call) and isinstance(node.func, ast.Name)]
        learning = [node for node in functions if is_transform(scope.get(node.id))]
        keys = {node: f"_patsy_transform{number}_{place}" for place, node in enumerate(learning)}
        self.kinds = {key: scope[node.id].__patsy_stateful_transform__ for node, key in keys.items()}
        self.code = edited(name, {node: f"{key}.transform" for node, key in keys.items()} | self._constants(nodes))
        self.plain = is_plainly_rowwise(name, scope)
        optional = set() if self.plain else optional_names(name, scope)
        self.optional = tuple(key for key in self.variables if key in optional)

    def _constants(self, nodes: tuple[ast.AST, ...]) -> dict[ast.expr, str]:
        """Return new text for constants that are written as their columns were stored, such as b'drug'."""
        single = any(map(is_single, self.variables.values()))
        typed = {node: as_typed(node.value, single) for node in nodes if isinstance(node, ast.Constant)}
        return {node: repr(value) for node, value in typed.items() if str(value) != str(node.value)}

    @property
    def needed(self) -> dict[str, Any]:
        """Return the variables without which a row goes."""
        return {key: values for key, values in self.variables.items() if key not in self.optional}

    def compute(self, asked: Array, complete: Array, variables: Variables) -> Computed:
        """Compute the value on the `complete` positions, which are among those `asked`. `variables` hold those rows."""
        if isinstance(node := syntax(self.name), ast.Name) and isinstance(variables.get(node.id), pd.Series):
            return Computed(variables[node.id], None, {})
        if self.plain:
            return self._evaluate(complete, complete, {key: variables[key] for key in self.variables})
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
        """Return the rows that the expression sees, and its value on them.

        Rows in which a needed variable is missing would spoil np.median(x), so they stay only if order matters.
        """
        rows = asked
        for values in self.needed.values():
            rows = rows[~is_missing(values)[rows]]
        found = self._evaluate(rows, used)
        if len(rows) < len(asked):
            order = np.random.default_rng(0).permutation(len(rows))
            if not _same(self._evaluate(rows[order], used).values, take(found.values, order)):
                return asked, self._evaluate(asked, used)
        return rows, found

    def _evaluate(self, rows: Array, used: Array, taken: Variables | None = None) -> Computed:
        """Compute the value on these positions, with the transforms learning from those that are `used`."""
        learners = {key: Learner(kind, np.isin(rows, used)) for key, kind in self.kinds.items()}
        values, box = self._value(taken or _taken(self.variables, rows), len(rows), learners)
        return Computed(values, box, {key: learner.fitted for key, learner in learners.items()})

    def _value(self, variables: Variables, n_rows: int, transforms: dict[str, Any]) -> tuple[Any, Any]:
        return evaluate(self.name, self.code, self.context | transforms, variables, n_rows)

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

        for surprise in surprises(self.code, scope_of(self.context), part):
            notes.add(f"The term {self.name} {surprise}", SpecificationWarning)

    def _is_rowwise(self, found: Computed, positions: Array) -> bool:
        """Tell whether each row's value comes from that row alone.

        The calls decide that where they can. Code that cannot be read, or is not known, is tried on some rows.
        """
        columns = {key for key, values in self.variables.items() if values.ndim == 1}
        if uses_other_rows(syntax(self.name), scope_of(self.context), columns):
            return False
        ends = {key: _ends(take(self.variables[key], positions)) for key in columns}
        try:
            for rows in _trial_rows(found.values, list(ends.values())):
                apart = self._value(_taken(self.variables, positions[rows]), len(rows), found.transforms)[0]
                if not _same(apart, take(found.values, rows)):
                    return False
        except ValueError:
            return False
        return not any(self._fills_from_others(key, positions[ends[key]], found) for key in columns & {*self.optional})

    def _fills_from_others(self, key: str, ends: Array, found: Computed) -> bool:
        """Tell whether a gap in a variable, which the fit may not have had, gets a value from the row beside it."""
        fills = []
        for neighbour in ends:
            variables = _taken(self.variables, np.array([neighbour, ends[0], neighbour]))
            variables[key] = spread(variables[key].iloc[[0, 2]], np.array([True, False, True]))
            try:
                fills.append(take(self._value(variables, 3, found.transforms)[0], slice(1, 2)))
            except ValueError:
                return False
        return not _same(*fills)


def _ends(column: pd.Series) -> Array:
    """Return the numbers of a row with the lowest value, and of one with the highest."""
    try:
        codes = distinct(column)[0]
    except ValueError:  # cells that hold lists have no order
        codes = np.arange(len(column))
    return np.array([(codes == 0).argmax(), codes.argmax()])


def _trial_rows(values: Any, ends: list[Array]) -> list[Array]:
    """Choose single rows that are unlike each other or extreme, each extreme among the other, and half of all rows."""
    present = np.flatnonzero(~is_missing(values))
    if not len(present):
        return []
    table = np.asarray(values).reshape(len(values), -1)[present]
    alone = {present[0], present[(table != table[0]).any(axis=1).argmax()], len(values) - 1}.union(*ends)
    outliers = [np.repeat(pair, counts) for pair in ends for counts in ((1, 200), (200, 1))]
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
    """Return the numbers of the rows in which all of these have a value."""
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
