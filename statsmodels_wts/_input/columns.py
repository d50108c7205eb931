"""Columns of any origin and dtype as plain pandas Series, addressed by position."""

import re
import unicodedata
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from .._core.arrays import Array
from .file_artifacts import decimals, is_single, tidy
from .messages import listing, suggestion

EXACT = 2**53  # floats hold every whole number below this


def _is_polars(value: Any) -> bool:
    return type(value).__module__.partition(".")[0] == "polars"


def _from_polars(values: Any) -> pd.Series:
    dtype = values.dtype
    if type(dtype).__name__ == "Enum":
        return pd.Series(pd.Categorical(values.to_list(), dtype.categories.to_list(), ordered=True), name=values.name)
    too_long = dtype.is_decimal() or (dtype.is_integer() and (values.null_count() or "128" in str(dtype)))
    if too_long or dtype.is_nested():  # floats would round ids
        return pd.Series(values.to_list(), name=values.name, dtype=object)
    return pd.Series(values.to_numpy(), name=values.name)


def as_series(values: Any, what: str) -> pd.Series:
    """Return one tidy column. The index is the caller's if it had one."""
    return tidy(_series(values, what))


def _series(values: Any, what: str) -> pd.Series:
    if isinstance(values, pd.Series):
        return values
    if _is_polars(values) and not hasattr(values, "columns"):
        return _from_polars(values)
    if hasattr(values, "columns") and len(values.columns) == 1:
        return as_frame(values).iloc[:, 0]
    if isinstance(values, list | tuple) and values and isinstance(values[0], list | np.ndarray):
        values = np.array(values, dtype=object)
    if getattr(values, "ndim", 1) == 2 and values.shape[1] == 1:
        values = np.asarray(values)[:, 0] if isinstance(values, np.matrix) else values[:, 0]
    if isinstance(values, pd.MultiIndex):
        values = values.to_flat_index()
    if not pd.api.types.is_list_like(values, allow_sets=False) or len(getattr(values, "shape", [0])) != 1:
        shape = f"has shape {values.shape}" if hasattr(values, "shape") else f"is a {type(values).__name__}"
        raise ValueError(f"{what} must be one column with a value for each row, but it {shape}.")
    return pd.Series(values)


def as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if _is_polars(data) and hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if hasattr(data, "to_pandas"):
        return pd.DataFrame(data.to_pandas())
    if isinstance(data, Mapping):
        lengths = {name: len(values) for name, values in data.items() if pd.api.types.is_list_like(values)}
        if len(set(lengths.values())) > 1:
            raise ValueError(f"The columns of data differ in length: {lengths}. Give each one value a row.")
        return pd.DataFrame(dict(data), index=None if lengths else [0])
    if is_records(data):
        return pd.DataFrame(data)
    raise ValueError(f"data must be a pandas or polars DataFrame, or a dict of columns, not a {type(data).__name__}.")


def is_records(data: Any) -> bool:
    """Tell whether the data are a structured array or a list of dicts."""
    listed = isinstance(data, list) and bool(data) and isinstance(data[0], Mapping)
    return listed or bool(getattr(getattr(data, "dtype", None), "names", None))


def _label(frame: pd.DataFrame, name: Hashable) -> Any:
    """Return the column or index level that a name means: itself, or the only one that reads the same."""
    if name in frame.columns or (name is not None and name in frame.index.names):
        return name
    wanted = unicodedata.normalize("NFKC", str(name))
    alike = [label for label in frame.columns if unicodedata.normalize("NFKC", str(label)) == wanted]
    return alike[0] if len(alike) == 1 else None


def has_column(frame: pd.DataFrame, name: Hashable) -> bool:
    return _label(frame, name) is not None


def column(frame: pd.DataFrame, name: Hashable, what: str) -> pd.Series:
    """Return a tidy column or index level by name."""
    label = _label(frame, name)
    if label is None and not np.isscalar(name):
        advice = "Pass its .weights" if hasattr(name, "weights") else "Give a column's name, or a value for each row"
        raise ValueError(f"{what} cannot be read from a {type(name).__name__}. {advice}.")
    if label is None:
        raise ValueError(f"{what} names {name!r}, which is not a column of the data. {suggestion(name, frame.columns)}")
    if label not in frame.columns:
        return tidy(pd.Series(frame.index.get_level_values(label), index=frame.index, name=label))
    values = frame[label]
    if values.ndim > 1 and frame.columns.nlevels > 1:
        raise ValueError("The columns of the data have several levels of names. Give each column one name.")
    if values.ndim > 1:
        raise ValueError(f"The data have {values.shape[1]} columns named {name!r}. Rename or drop all but one.")
    return tidy(values)


def aligned(values: Any, index: pd.Index | None, n_rows: int, what: str) -> pd.Series:
    """Return one value for each row. A Series is matched to `index` by label, and may hold other rows too."""
    series = as_series(values, what)
    if is_labelled(values) and len(series) >= n_rows:
        series = series.iloc[matching(series.index, index, what)]
    if len(series) != n_rows:
        raise ValueError(f"{what} has length {len(series)}, but there are {n_rows} rows. Give one value for each row.")
    return series


def for_rows(values: Any, index: pd.Index, what: str) -> pd.Series:
    return aligned(values, index, len(index), what)


def is_labelled(values: Any) -> bool:
    return isinstance(values, pd.Series | pd.DataFrame)


def matching(labels: pd.Index, index: pd.Index | None, what: str) -> Array | slice:
    """Return the positions in `labels` of the rows in `index`."""
    if index is None or labels.equals(index):
        return slice(None)
    if labels.nlevels == index.nlevels:
        wanted = np.flatnonzero(labels.isin(index))
        if labels[wanted].equals(index):
            return wanted
        if len(wanted) == len(index) and index.is_unique and labels[wanted].is_unique:
            return np.asarray(wanted[labels[wanted].get_indexer(index)])
    raise ValueError(
        f"The index of {what} does not match that of the other data, so its rows cannot be lined up. "
        "Give them the same index, or pass .to_numpy() to match rows by position."
    )


def is_missing(values: pd.Series | Array) -> Array:
    if isinstance(values, np.ndarray):
        return np.asarray(pd.isna(values).any(axis=tuple(range(1, values.ndim))))
    if isinstance(values.dtype, np.dtype):
        return np.zeros(len(values), bool) if values.dtype.kind in "iub" else np.asarray(pd.isna(values.to_numpy()))
    if values.dtype.kind == "f":  # a nullable column can hold NaN beside its own missing value
        return np.isnan(values.to_numpy(dtype=float, na_value=np.nan))
    return np.asarray(values.isna())


def plain(values: pd.Series, rows: Array | slice = slice(None)) -> pd.Series:
    """Return a copy of these rows, which are complete, as numbers, booleans, dates, Python objects or a Categorical."""
    if values.dtype in (np.int64, np.float64):
        return pd.Series(np.array(values.to_numpy()[rows]), name=values.name, copy=False)
    array, dtype = values.array[rows], values.dtype
    if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "ordered"):
        array = array.__arrow_array__().to_pandas().array
        dtype = array.dtype
    if isinstance(dtype, pd.CategoricalDtype | pd.DatetimeTZDtype | pd.PeriodDtype):
        return pd.Series(array, name=values.name, copy=True)
    if dtype.kind in "iufb":
        kind = {"b": bool, "i": np.int64, "u": np.int64}.get(dtype.kind) or getattr(dtype, "numpy_dtype", None)
        numbers = np.array(array, dtype=kind)
        return pd.Series(decimals(numbers) if is_single(values) else numbers, name=values.name, copy=False)
    if isinstance(dtype, np.dtype) and dtype.kind in "mM":
        return pd.Series(array, name=values.name, copy=True)
    result = pd.Series(np.array(array, dtype=object), name=values.name, dtype=object, copy=False)
    content = infer_dtype(result)
    if content in ("floating", "mixed-integer-float", "decimal"):
        numbers = result.astype(float)
        return result if content != "floating" and EXACT <= numbers.abs().max() < np.inf else numbers
    if content in ("date", "datetime", "datetime64"):
        return pd.to_datetime(result, utc=getattr(result.iloc[0], "tzinfo", None) is not None)
    return result.infer_objects() if content in ("integer", "boolean", "timedelta", "timedelta64") else result


def take(values: Any, rows: Array | slice) -> Any:
    """Return a copy of some rows of a variable: a plain column with NaN in its gaps, or a 2-d array."""
    if isinstance(values, np.ndarray):
        return np.array(values[rows])
    present = ~is_missing(values)[rows]
    if present.all():
        return plain(values, rows)
    return spread(plain(values, np.arange(len(values))[rows][present]), present)


def spread(values: pd.Series, present: Array) -> pd.Series:
    """Return a column with these values in the rows of the mask, and gaps in the others."""
    return values.set_axis(np.flatnonzero(present)).reindex(pd.RangeIndex(len(present)))


def is_number(values: pd.Series) -> bool:
    return values.dtype.kind in "iuf"


def distinct(values: pd.Series) -> tuple[Array, pd.Index]:
    """Return codes and sorted distinct values, whatever the order of the rows; a Categorical keeps its own order.

    A missing value has the code -1.
    """
    if isinstance(values.dtype, pd.CategoricalDtype):
        used = values.array.remove_unused_categories()
        return used.codes.astype(np.intp), used.categories
    if values.dtype == np.int64 and len(numbers := values.to_numpy()):
        lowest = numbers.min()
        if int(numbers.max()) - int(lowest) < 4 * len(numbers):  # the usual ids, times and responses need no sorting
            seen = np.bincount(numbers - lowest) > 0
            return (np.cumsum(seen) - 1)[numbers - lowest], pd.Index(np.flatnonzero(seen) + lowest, copy=False)
    try:
        codes, labels = pd.factorize(values)
    except TypeError as error:
        raise ValueError(
            f"The column {values.name!r} holds lists or records. Give it one value in each row."
        ) from error
    try:
        order = labels.argsort()
    except TypeError:
        order = np.argsort([f"{label}\0{type(label)}" for label in labels])
    return np.append(np.argsort(order), -1)[codes], labels[order]


def parse_numbers(labels: Any) -> Array:
    """Return labels as floats; NaN for those that are not numbers."""
    text = pd.Series([str(label).strip() for label in labels], dtype=object)
    return np.asarray(pd.to_numeric(text, errors="coerce"), dtype=float)


def natural_key(label: Any) -> str:
    """Return a key that sorts "week 2" before "week 10"."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(label))


def match_labels(labels: pd.Index, known: Sequence[Any]) -> Array:
    """Return each label's place among the known ones, or -1. A number matches itself as text or as a single."""
    by_label = {str(label): place for place, label in enumerate(known) if isinstance(label, pd.Interval)}
    by_label |= {label: place for place, label in enumerate(known)}
    places = np.array([by_label.get(label, -1) for label in labels.tolist()], dtype=int)
    if (places < 0).any():
        numbers, known_numbers = parse_numbers(labels), parse_numbers(known)
        for ours, theirs in (numbers, known_numbers), (_coarse(numbers), _coarse(known_numbers)):
            by_number = {number: place for place, number in enumerate(theirs.tolist())}
            places = np.where(places < 0, [by_number.get(number, -1) for number in ours.tolist()], places)
    return places


def _coarse(numbers: Array) -> Array:
    """Round to single precision, where that cannot confuse two whole numbers."""
    with np.errstate(over="ignore"):
        return np.where(np.abs(numbers) < 1e6, numbers.astype(np.float32), np.nan)


def numeric_levels(numbers: Array, of_range: float = 0.0) -> tuple[Array, Array]:
    """Return codes and sorted distinct values; numbers that differ by rounding, as 0.1 * 3 and 0.3, are one.

    So are those closer than the fraction `of_range` of the range: a difference of large numbers keeps their error.
    """
    levels, codes = np.unique(numbers, return_inverse=True)
    new = np.concatenate([[True], np.diff(levels) > 1e-15 * np.abs(levels[1:]) + of_range * np.ptp(levels)])
    levels = levels[new]
    whole = (levels == np.round(levels)).all() and np.abs(levels).max() < EXACT
    return (np.cumsum(new) - 1)[codes], levels.astype(np.int64) if whole else levels


def as_numbers(values: pd.Series, what: str) -> Array:
    """Return a complete column as finite floats; numbers stored as text are read."""
    if values.dtype.kind in "iufb":
        numbers = values.to_numpy(dtype=float)
    else:
        codes, labels = distinct(values)
        parsed = parse_numbers(labels) if values.dtype == object else np.full(len(labels), np.nan)
        if np.isnan(parsed).any():
            raise ValueError(
                f"{what} must be numeric, but it is of type {values.dtype} and holds "
                f"{listing(labels[np.isnan(parsed)], 3)}. Convert it to numbers; a factor needs a formula."
            )
        numbers = parsed[codes]
    require_finite(numbers, what)
    return numbers


def require_finite(numbers: Array, what: str) -> None:
    count = int(np.isinf(numbers).sum())
    if count:
        raise ValueError(
            f"{what} is infinite in {count} row(s). Correct those values, or set them to NaN to drop them."
        )
