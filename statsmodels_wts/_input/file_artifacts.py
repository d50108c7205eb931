"""Values as they were typed, whatever a file's format made of them: bytes, single precision, Stata's missing values."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from .._core.arrays import Array

XPORT_ZERO = 16.0**-65  # what pandas.read_sas makes of a zero in a transport file


def tidy(values: pd.Series) -> pd.Series:
    """Turn a column's bytes into text, and Stata's .a to .z into missing values. A tidy column is not copied."""
    if isinstance(values.dtype, np.dtype) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    if values.dtype.kind == "f" and not is_single(values):
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        typed = _restored(numbers)
        return values if typed is numbers else pd.Series(typed, values.index, name=values.name)
    if values.dtype.kind in "iufb":
        return values
    if isinstance(values.dtype, pd.CategoricalDtype):
        return _tidy_categories(values)
    if values.dtype.kind == "S" or "binary" in str(values.dtype):
        values = values.astype(object)
    if values.dtype != object:
        return values
    if infer_dtype(values) in ("bytes", "mixed", "mixed-integer"):
        cells = np.fromiter(map(_tidy_cell, values.to_numpy()), object, len(values))
        values = pd.Series(cells, values.index, object, values.name)
    if infer_dtype(values) == "floating":  # a column of objects, as from Stata, hides that its floats were single
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        if (np.isnan(numbers) | _fits_single(numbers)).all() and (numbers % 1 > 0).any():
            return pd.Series(numbers.astype(np.float32), values.index, name=values.name)
    return values


def _restored(numbers: Array) -> Array:
    """Turn SAS's zeros into 0, and singles that a reader or a merge has widened into their short decimals."""
    suspect = _fits_single(numbers) & (numbers != np.round(numbers))
    if not suspect.any() and not (numbers == XPORT_ZERO).any():
        return numbers
    return decimals(np.where(numbers == XPORT_ZERO, 0.0, numbers), extra_digits=0)


def _tidy_cell(cell: Any) -> Any:
    if isinstance(cell, bytes):
        return _decoded(cell)
    return np.nan if type(cell).__name__ == "StataMissingValue" else cell


def _tidy_categories(values: pd.Series) -> pd.Series:
    categories = values.dtype.categories
    if categories.dtype != object and not is_single(categories):
        return values
    labels = [as_typed(label) for label in categories.to_numpy()]
    changed = is_single(categories) or any(isinstance(label, bytes) for label in categories)
    return values.cat.rename_categories(labels) if changed and len(set(labels)) == len(labels) else values


def _decoded(raw: bytes) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")  # which reads any byte, and keeps different labels different


def is_single(values: pd.Series | pd.Index) -> bool:
    """Tell whether the values are floats of less than double precision."""
    return bool(values.dtype.kind == "f" and getattr(values.dtype, "itemsize", 8) < 8)


def _fits_single(numbers: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.asarray(numbers.astype(np.float32) == numbers)


def decimals(numbers: Array, extra_digits: int = 2) -> Array:
    """Return doubles in which each single is the short decimal that it stands for: 0.1, and not 0.10000000149.

    Numbers that single precision cannot hold are left alone, and no two singles change their order.
    """
    kind = np.float16 if numbers.dtype == np.float16 else np.float32
    result = np.array(numbers, dtype=float)
    flat = result.reshape(-1)
    todo = np.flatnonzero(_fits_single(flat) & (flat != np.round(flat)) & (np.abs(flat) > 1e-13))
    whole_digits = np.ceil(np.log10(np.abs(flat[todo])))
    for digits in np.finfo(kind).precision + np.arange(extra_digits + 1):
        power = 10.0 ** np.maximum(digits - whole_digits, 0)
        rounded = np.round(flat[todo] * power) / power
        same = rounded.astype(kind) == flat[todo]
        flat[todo[same]] = rounded[same]
        todo, whole_digits = todo[~same], whole_digits[~same]
    return result


def as_typed(value: Any, from_single: bool = False) -> Any:
    """Give a constant the form that columns get, so that the two can be compared. Mutable data are copied.

    With `from_single` a double may have been taken from a single column too, as its median is.
    """
    if isinstance(value, bytes):
        return _decoded(value)
    if type(value) in (list, tuple, set):
        return type(value)(as_typed(item, from_single) for item in value)
    if type(value) is dict:
        return {as_typed(key, from_single): as_typed(item, from_single) for key, item in value.items()}
    if isinstance(value, float | np.floating | np.ndarray | pd.Series):
        numbers = np.asarray(value)
        if numbers.dtype.kind == "f":
            found = decimals(numbers) if from_single or numbers.itemsize < 8 else _restored(numbers.copy())
            if isinstance(value, pd.Series):
                return pd.Series(found, value.index, name=value.name)
            return found if found.ndim else float(found)
    return value.copy() if isinstance(value, np.ndarray | pd.Series | dict | list) else value
