"""Computing a formula's expressions, and with that the rows used.

An expression sees all rows of the subset, as in statsmodels, so a lag does not slide over a row that is dropped. One
that takes each row by itself cannot tell the difference, and is computed on the complete rows alone.
"""

import ast
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

from ..._core.arrays import Array
from ..columns import is_missing, take
from ..file_artifacts import as_typed, is_single
from ..messages import Notes
from ..roles import RoleColumns, complete_rows
from .calls import is_transform, scope_of
from .expression import Variables, edited, evaluate, nodes_in, syntax, taken
from .missing_values import filling_helpers, optional_names
from .other_rows import is_plainly_rowwise, is_rowwise, same
from .read import Formula
from .surprises import surprises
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
        self.name, self.context, self.scope = name, formula.context, scope_of(formula.context)
        self.variables = {key: formula.variables[key] for key in formula.uses[name]}
        nodes, scope = nodes_in(name), self.scope
        functions = [node.func for node in nodes if isinstance(node, ast.Call) and isinstance(node.func, ast.Name)]
        learning = [node for node in functions if is_transform(scope.get(node.id))]
        keys = {node: f"_patsy_transform{number}_{place}" for place, node in enumerate(learning)}
        self.kinds = {key: scope[node.id].__patsy_stateful_transform__ for node, key in keys.items()}
        self.code = edited(name, {node: f"{key}.transform" for node, key in keys.items()} | self._constants(nodes))
        self.plain = is_plainly_rowwise(name, scope)
        self.optional: tuple[str, ...] = ()
        if not self.plain:
            self._settle_optional()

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
            if not same(self._evaluate(rows[order], used).values, take(found.values, order)):
                return asked, self._evaluate(asked, used)
        return rows, found

    def _evaluate(self, rows: Array, used: Array, given: Variables | None = None) -> Computed:
        """Compute the value on these positions, with the transforms learning from those that are `used`."""
        learners = {key: Learner(kind, np.isin(rows, used)) for key, kind in self.kinds.items()}
        values, box = self._value(given or taken(self.variables, rows), len(rows), learners)
        return Computed(values, box, {key: learner.fitted for key, learner in learners.items()})

    def _value(self, variables: Variables, n_rows: int, transforms: dict[str, Any]) -> tuple[Any, Any]:
        return evaluate(self.name, self.code, self.context | transforms, variables, n_rows)

    def _is_rowwise(self, found: Computed, positions: Array) -> bool:
        def compute(variables: Variables, n_rows: int) -> Any:
            return self._value(variables, n_rows, found.transforms)[0]

        return is_rowwise(self.name, self.scope, compute, taken(self.variables, positions), found.values, self.optional)

    def _settle_optional(self) -> None:
        """Find the variables that may be missing. Where that depends on its being rowwise, try the complete rows."""
        in_any_case, if_rowwise = (
            tuple(key for key in self.variables if key in optional_names(self.name, self.scope, rowwise))
            for rowwise in (False, True)
        )
        self.optional = in_any_case
        if if_rowwise != in_any_case:
            rows = np.flatnonzero(~np.any([is_missing(values) for values in self.variables.values()], axis=0))
            with suppress(ValueError):  # it is reported once the rows are known
                if len(rows) and self._is_rowwise(self._evaluate(rows, rows), rows):
                    self.optional = if_rowwise

    def note_surprises(self, found: Computed, asked: Array, used: Array, notes: Notes) -> None:
        """Warn of steps inside the expression that do not do what they seem to, which its value cannot show."""

        def part(code: str, **names: Any) -> Any:
            rows, context = used if self.plain else asked, self.context | found.transforms | names
            try:
                values = evaluate(code, code, context, taken(self.variables, rows), len(rows))
            except (ValueError, SyntaxError):  # a constant, or a part that cannot stand alone
                return np.zeros(0)
            return take(values[0], np.searchsorted(rows, used[~is_missing(found.values)]))

        for surprise in surprises(self.code, self.scope, part):
            notes.add(f"The term {self.name} {surprise}", SpecificationWarning)

    def note_unused_fills(self, asked: Array, used: Array, notes: Notes) -> None:
        """Warn of rows that go for a gap, though a function of the user's deep inside the term gives them a value."""
        for key, values in self.needed.items():
            if (fillers := filling_helpers(self.name, self.scope, key)) and (gaps := is_missing(values)[asked]).any():
                with suppress(ValueError):  # it cannot take the gaps
                    if not is_missing(self._evaluate(asked, used).values)[gaps].all():
                        notes.add(
                            f"The term {self.name} loses the rows in which {key} is missing. If {fillers[0]}() is "
                            "meant to fill them, call it in the formula itself, or compute the term as a column first.",
                            ValueWarning,
                        )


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
        variables = taken(formula.variables, positions)
        computed = {name: each.compute(roles.positions, positions, variables) for name, each in expressions.items()}
        for name, each in expressions.items():
            each.note_surprises(computed[name], roles.positions, positions, notes)
            each.note_unused_fills(roles.positions, positions, notes)
        gaps = {name: found.values for name, found in computed.items() if is_missing(found.values).any()}
        if not gaps:
            return cls(formula, positions, expressions, computed, variables)
        complete_rows(gaps, np.arange(len(positions)), missing)  # which refuses them if they may not be dropped
        _note_gaps(gaps, formula, variables, notes)

        # A lag has no value at a first visit. Such rows are incomplete, so no transform may learn from them.
        rows = _with_values({name: computed[name] for name in gaps if not expressions[name].plain}, positions)
        positions, variables = positions[rows], taken(variables, rows)
        computed = {
            name: each.compute(roles.positions, positions, variables) if each.kinds else computed[name].of_rows(rows)
            for name, each in expressions.items()
        }
        rows = _with_values(computed, positions)
        computed = {name: found.of_rows(rows) for name, found in computed.items()}
        return cls(formula, positions[rows], expressions, computed, taken(variables, rows))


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
