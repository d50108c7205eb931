"""A fitted design: how to turn the variables of any rows into the model's columns.

It holds code, categories and contrasts as plain data. So it can be saved without the data that it was learned from,
and it means the same under every version of statsmodels.
"""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..checks.data_warnings import warn_of_near_misses
from ..columns import as_numbers, distinct, is_missing, match_labels, plain, require_finite
from .dtypes import Dtype, conform, describe, unseen_level
from .expression import Variables, evaluate, uses_of


@dataclass(frozen=True)
class Factor:
    """One expression of a formula, or one column of an array."""

    code: str
    variables: tuple[str, ...]
    categories: tuple[Any, ...] | None = None  # None for a numeric factor
    rowwise: bool = True  # False if a row's value depends on other rows in a way that is not remembered
    optional: tuple[str, ...] = ()  # the variables whose missing values the code allows for


@dataclass(frozen=True)
class Part:
    """Some columns of a term: all products of its factors' columns, those of the first factor changing fastest."""

    factors: tuple[str, ...]
    contrasts: dict[str, Array]  # categories x columns, for each categorical factor


@dataclass(frozen=True)
class Term:
    parts: tuple[Part, ...]
    columns: tuple[int, ...]


@dataclass(frozen=True)
class _Module:
    """Stands for a module in a pickle, which cannot hold one, and is imported on loading."""

    name: str

    def __reduce__(self) -> tuple[Any, ...]:
        return importlib.import_module, (self.name,)


@dataclass(frozen=True)
class Design:
    """The model's columns, without a constant."""

    names: tuple[str, ...]
    terms: dict[str, Term]
    factors: dict[str, Factor]
    context: dict[str, Any]  # the other things that the factors' code names: functions, constants, fitted transforms
    constant: int | None  # where the constant stood among the columns, if there was one
    formula: str | None
    dtypes: dict[str, Dtype] = field(default_factory=dict)  # of the variables in the fit
    n_spread: int = 0  # the last columns are those of the spread

    def __getstate__(self) -> dict[str, Any]:
        modules = {key: _Module(value.__name__) for key, value in self.context.items() if isinstance(value, ModuleType)}
        return vars(self) | {"context": self.context | modules}

    @classmethod
    def of_columns(cls, names: list[str], constant: int | None) -> "Design":
        terms = {name: Term((Part((name,), {}),), (column,)) for column, name in enumerate(names)}
        return cls(tuple(names), terms, {name: Factor(f"Q({name!r})", (name,)) for name in names}, {}, constant, None)

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for factor in self.factors.values() for name in factor.variables))

    @property
    def is_spread(self) -> Array:
        """(p,) whether each column belongs to the spread."""
        return np.arange(len(self.names)) >= len(self.names) - self.n_spread

    @property
    def blocks(self) -> list[Array]:
        """The columns of the formula and any of the spread. A column may stand in both."""
        return [np.flatnonzero(~self.is_spread), *[np.flatnonzero(self.is_spread)] * bool(self.n_spread)]

    @property
    def spread_terms(self) -> list[str]:
        first = len(self.names) - self.n_spread
        return [name for name, term in self.terms.items() if term.columns and term.columns[0] >= first]

    def has_spread_too(self, term: str) -> bool:
        """Tell whether the spread has a term in the same variables as this one."""
        return self.variables_of(term) in map(self.variables_of, self.spread_terms)

    def variables_of(self, term: str) -> set[str]:
        factors = [self.factors[name] for part in self.terms[term].parts for name in part.factors]
        return {variable for factor in factors for variable in factor.variables}

    def with_spread(self, own: "Design") -> "Design":
        """Return this design followed by that of a spread, whose columns and terms are named as spread[...]."""
        start = len(self.names)
        terms = {
            f"spread[{name}]": Term(term.parts, tuple(start + column for column in term.columns))
            for name, term in own.terms.items()
        }
        return replace(
            self,
            names=(*self.names, *(f"spread[{name}]" for name in own.names)),
            terms=self.terms | terms,
            factors=self.factors | own.factors,
            context=self.context | own.context,
            dtypes=own.dtypes | self.dtypes,
            n_spread=len(own.names),
        )

    def terms_using(self, variable: str) -> list[str]:
        """Return the terms that are computed from a variable, alone or with others."""
        using = {name for name, factor in self.factors.items() if variable in factor.variables}
        return [name for name, term in self.terms.items() if any(using & set(part.factors) for part in term.parts)]

    def may_be_missing(self, variable: str) -> bool:
        """Tell whether every factor that uses the variable allows for its gaps, as x.fillna(0) does."""
        return all(variable in factor.optional for factor in self.factors.values() if variable in factor.variables)

    def reference_levels(self) -> dict[str, Any]:
        """Return the level that is left out, for each factor that is coded by indicators of all the others."""
        found = {}
        for part in (part for term in self.terms.values() for part in term.parts):
            for name, contrast in part.contrasts.items():
                zero = ~contrast.any(axis=1)
                if zero.sum() == 1 and np.array_equal(contrast[~zero], np.eye(len(contrast) - 1)):
                    found[name] = (self.factors[name].categories or ())[int(zero.argmax())]
        return found

    def with_dtypes(self, variables: Variables, single: tuple[str, ...] = ()) -> "Design":
        """Return the design with the types of the fit's variables, of which those in `single` came in single precision.

        Categories outlive the data, so they hold no label that new rows cannot need. Those could be ids.
        """
        dtypes = {}
        for variable, values in variables.items():
            using = [name for name, factor in self.factors.items() if factor.rowwise and variable in factor.variables]
            if using and isinstance(values, pd.Series):
                as_levels = all(steps in ((), ("C()",)) for name in using for steps in uses_of(variable, name))
                if as_levels and isinstance(values.dtype, pd.CategoricalDtype):
                    values = values.cat.remove_unused_categories()
                dtypes[variable] = describe(values, variable in single)
        return replace(self, dtypes=dtypes)

    def conform(self, variable: str, values: Any) -> Any:
        """Return new values of a variable, as a plain column, in the type of the fit."""
        if variable not in self.dtypes:
            return values
        values = conform(values, self.dtypes[variable], variable)
        kind, *details = self.dtypes[variable]
        if kind == "text":
            for name, factor in self.factors.items():
                if variable in factor.variables:
                    warn_of_near_misses(name, variable, values, *details)
        return values

    def encode(self, name: str, variables: Variables, n_rows: int) -> Array:
        """Compute a factor on new rows: category numbers (-1 if missing), or floats of shape (n, width)."""
        factor = self.factors[name]
        if not factor.rowwise:
            raise ValueError(
                f"The term {name} uses other rows to compute each row's value, so it cannot be computed for new or "
                "changed values. Refit with center(), standardize() or fixed numbers, or with a column computed "
                "beforehand."
            )
        values = evaluate(name, factor.code, self.context, {key: variables[key] for key in factor.variables}, n_rows)[0]
        if isinstance(values, np.ndarray):
            require_finite(values, f"The term {name}")
            return values
        present = ~is_missing(values)
        if factor.categories is None:
            numbers = np.full((n_rows, 1), np.nan)
            numbers[present, 0] = as_numbers(plain(values, present), f"The term {name}")
            return numbers
        found, labels = distinct(plain(values, present))
        places = match_labels(labels, factor.categories)
        if (places < 0).any():
            raise unseen_level(f"The term {name}", labels[places < 0], factor.categories)
        codes = np.full(n_rows, -1)
        codes[present] = places[found]
        return codes

    def assemble(self, encoded: Mapping[str, Array], n_rows: int) -> Array:
        columns = np.empty((len(self.names), n_rows))  # transposed, so that each column is written in one piece
        for term in self.terms.values():
            start = term.columns[0] if term.columns else 0
            for part in term.parts:
                start += _fill(columns[start:], part, encoded)
        return columns.T

    def sum_coded(self) -> "Design":
        """Return the model with every factor coded to sum to zero. The columns keep their places and names."""

        def sum_contrast(name: str, contrast: Array) -> Array:
            k, width = contrast.shape
            full = np.column_stack([np.ones(k), np.vstack([np.eye(k - 1), -np.ones(k - 1)])])
            return full[:, k - width :] if k - 1 <= width <= k else contrast

        return self._recoded(sum_contrast)

    def to_sum_coding(self) -> Array:
        """Return the (p, p) matrix that takes the slopes to those of `sum_coded`. It needs no data."""
        # The columns are linear in each factor's indicators, so any mixtures of levels can stand in for the rows.
        rng, n = np.random.default_rng(0), 2 * len(self.names) + 10
        encoded: dict[str, Array] = {}
        mixtures = {}
        for name, factor in self.factors.items():
            if factor.categories is None:
                encoded[name] = rng.normal(size=(n, self._width(name)))
            else:
                shares = rng.normal(size=(n, len(factor.categories)))
                encoded[name] = np.arange(n)
                mixtures[name] = shares + (1 - shares.sum(axis=1, keepdims=True)) / shares.shape[1]
        old, new = (
            design._recoded(lambda name, contrast: mixtures[name] @ contrast).assemble(encoded, n)
            for design in (self, self.sum_coded())
        )
        matrix = np.zeros((len(self.names), len(self.names)))
        for block in self.blocks:
            solved = np.linalg.lstsq(np.column_stack([np.ones(n), new[:, block]]), old[:, block], rcond=None)[0]
            matrix[np.ix_(block, block)] = solved[1:]
        return np.asarray(np.where(np.abs(matrix) < 1e-11 * np.abs(matrix).max(axis=0, initial=0), 0, matrix))

    def _width(self, name: str) -> int:
        """Return the number of a numeric factor's columns, which patsy names as name[0], name[1] and so on."""
        term = next(term for term in self.terms.values() if any(name in part.factors for part in term.parts))
        width = 1
        while any(f":{name}[{width}]" in f":{self.names[column].removeprefix('spread[')}" for column in term.columns):
            width += 1
        return width

    def _recoded(self, recode: Callable[[str, Array], Array]) -> "Design":
        def part_of(part: Part) -> Part:
            return Part(part.factors, {name: recode(name, contrast) for name, contrast in part.contrasts.items()})

        terms = {name: Term(tuple(map(part_of, term.parts)), term.columns) for name, term in self.terms.items()}
        return replace(self, terms=terms)


def _fill(columns: Array, part: Part, encoded: Mapping[str, Array]) -> int:
    """Write a part's columns, transposed, at the start of `columns`, and return their number."""
    if any(not contrast.size for contrast in part.contrasts.values()):
        return 0
    width = 0
    for name in part.factors:
        values = encoded[name].T
        if name in part.contrasts:
            contrast = part.contrasts[name]
            table = np.column_stack([contrast.T, np.full(contrast.shape[1], np.nan)])  # the code -1 wraps to NaN
            values = table.take(values, axis=1, mode="wrap", out=None if width else columns[: len(table)])
        if not width:
            width = len(values)
            columns[:width] = values
            continue
        for place in reversed(range(len(values))):
            np.multiply(columns[:width], values[place], out=columns[place * width : (place + 1) * width])
        width *= len(values)
    return width
