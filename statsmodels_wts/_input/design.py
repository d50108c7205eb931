"""A fitted design: how to turn the variables of any rows into the model's columns.

It holds code, categories and contrasts as plain data. So it can be saved without the data that it was learned from,
and it means the same under every version of statsmodels.
"""

import builtins
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from .._core.arrays import Array
from .columns import as_numbers, as_series, distinct, is_missing, match_labels, plain, require_finite
from .messages import listing

Variables = Mapping[str, Any]  # a Series, or a 2-d array, for each name

FORMULA_NAMES = {"np": np} | {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
CategoricalBox: Any = type(patsy.builtins.C([]))  # what C() returns


@dataclass(frozen=True)
class Factor:
    """One expression of a formula, or one column of an array."""

    code: str
    variables: tuple[str, ...]
    categories: tuple[Any, ...] | None = None  # None for a numeric factor
    rowwise: bool = True  # False if a row's value depends on other rows in a way that is not remembered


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
class Design:
    """The model's columns, without a constant."""

    names: tuple[str, ...]
    terms: dict[str, Term]
    factors: dict[str, Factor]
    context: dict[str, Any]  # the other things that the factors' code names: functions, constants, fitted transforms
    constant: int | None  # where the constant stood among the columns, if there was one
    formula: str | None

    @classmethod
    def of_columns(cls, names: list[str], constant: int | None) -> "Design":
        terms = {name: Term((Part((name,), {}),), (column,)) for column, name in enumerate(names)}
        return cls(tuple(names), terms, {name: Factor(f"Q({name!r})", (name,)) for name in names}, {}, constant, None)

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for factor in self.factors.values() for name in factor.variables))

    def encode(self, name: str, variables: Variables, n_rows: int) -> Array:
        """A factor on complete new rows: category numbers (-1 if missing), or floats of shape (n, width)."""
        factor = self.factors[name]
        if not factor.rowwise:
            raise ValueError(
                f"The term {name} uses other rows to compute each row's value, so it would mean something else on new "
                "data. Refit with center(), standardize() or fixed numbers, or with a column computed beforehand."
            )
        values = evaluate(name, factor.code, self.context, variables, n_rows)[0]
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
        if len(unseen := labels[places < 0]):
            raise ValueError(
                f"The term {name} has the level {listing(unseen)}, which the model was not fitted on. "
                f"Use one of {listing(factor.categories, 12)}, or drop those rows."
            )
        codes = np.full(n_rows, -1)
        codes[present] = places[found]
        return codes

    def matrix(self, variables: Variables, n_rows: int) -> Array:
        """(n, p) the columns for complete new rows; NaN where an expression has no value."""
        return self.assemble({name: self.encode(name, variables, n_rows) for name in self.factors}, n_rows)

    def assemble(self, encoded: Mapping[str, Array], n_rows: int) -> Array:
        x = np.empty((n_rows, len(self.names)), order="F")
        for term in self.terms.values():
            start = term.columns[0] if term.columns else 0
            for part in term.parts:
                product = np.ones((n_rows, 1))
                for name in part.factors:
                    values = encoded[name]
                    if name in part.contrasts:
                        contrast = part.contrasts[name]
                        values = np.vstack([contrast, np.full(contrast.shape[1], np.nan)])[values]
                    product = (values[:, :, None] * product[:, None, :]).reshape(n_rows, -1)
                x[:, start : start + product.shape[1]] = product
                start += product.shape[1]
        return x


def evaluate(
    name: str, code: str, context: Mapping[str, Any], variables: Variables, n_rows: int
) -> tuple[pd.Series | Array, Any]:
    """An expression's value, as a Series or as floats of shape (n, width), and the box if it was wrapped in C()."""
    scope = {"__builtins__": builtins, **FORMULA_NAMES, **context, **variables}
    scope["Q"] = lambda name: scope[name]
    if "*" in code and not code.startswith("C("):  # products of large whole numbers would overflow in silence
        whole = {key: values for key, values in variables.items() if key in code and values.dtype.kind == "i"}
        scope |= {key: values.astype(float) for key, values in whole.items() if abs(values).max() >= 1000}
    try:
        with np.errstate(all="ignore"):
            value = variables[code] if code in variables else eval(code, scope)
    except Exception as error:
        raise evaluation_error(name, error) from error
    box = value if isinstance(value, CategoricalBox) else None
    value = value if box is None else box.data
    if not hasattr(value, "__len__") or isinstance(value, str) or np.shape(value)[:1] != (n_rows,):
        raise ValueError(f"The term {name} does not give one value for each of the {n_rows} rows. Check the formula.")
    if np.ndim(value) == 2 and np.shape(value)[1] > 1:
        try:
            return np.asarray(value, dtype=float), box
        except (TypeError, ValueError) as error:
            raise evaluation_error(name, error) from error
    series = as_series(value, f"The term {name}")
    return (series if isinstance(series.index, pd.RangeIndex) else series.sort_index()), box


def evaluation_error(name: str, error: Exception) -> ValueError:
    return ValueError(
        f"The term {name} could not be computed: {type(error).__name__}: {error}. "
        "Check its spelling, and the type and range of its columns."
    )
