"""Arrays, pandas objects and labels taken apart into simpler values, and built again under any version."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from .._input.formula.dtypes import zone_name


def take_apart(value: Any) -> tuple[Any, ...] | None:
    """Return the tag of one of the BUILDERS followed by its arguments, or None for a value of another kind."""
    return _array_parts(value) or _column_parts(value) or _label_parts(value)


def _array_parts(value: Any) -> tuple[Any, ...] | None:
    if type(value) is dict:
        return "dict", list(value.items())
    if type(value) in (set, frozenset):
        return type(value).__name__, list(value)
    if isinstance(value, np.generic) and value.dtype.names is None:
        return "scalar", np.asarray(value)
    if type(value) is not np.ndarray or value.dtype.names is not None:
        return None
    if value.dtype.kind in "OT":
        return "objects", value.ravel().tolist(), value.shape
    order: Any = "F" if np.isfortran(value) else "C"  # the same layout gives the same rounding
    return "array", value.tobytes(order), value.dtype.str, value.shape, order


def _column_parts(value: Any) -> tuple[Any, ...] | None:
    if isinstance(value, pd.DataFrame):
        return "frame", [_contents(column) for _, column in value.items()], value.index, value.columns
    if isinstance(value, pd.Series):
        return "series", _contents(value), value.index, value.name
    if isinstance(value, pd.RangeIndex):
        return "range_index", value.start, value.stop, value.step, value.name
    if isinstance(value, pd.MultiIndex):
        used = value.remove_unused_levels()
        return "multi_index", list(used.levels), [np.asarray(codes) for codes in used.codes], list(value.names)
    if isinstance(value, pd.Index):
        return "index", _contents(value), value.name
    if isinstance(value, pd.Categorical):
        return "categorical", np.asarray(value.codes), value.categories, value.ordered
    if isinstance(value, pd.arrays.DatetimeArray) and value.tz is not None:
        return "zoned", np.asarray(value.tz_convert(None)), value.tz
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return "extension", value.to_numpy(dtype=object, na_value=None), str(value.dtype)
    return None


def _label_parts(value: Any) -> tuple[Any, ...] | None:
    if value is pd.NA or value is pd.NaT:
        return "missing", value is pd.NA
    if isinstance(value, datetime.datetime):
        return "timestamp", pd.Timestamp(value).to_datetime64(), value.tzinfo
    if isinstance(value, pd.Timedelta):
        return "timedelta", value.to_timedelta64()
    if isinstance(value, pd.Period):
        return "period", value.ordinal, value.freqstr
    if isinstance(value, pd.Interval):
        return "interval", value.left, value.right, value.closed
    if isinstance(value, datetime.tzinfo):
        if name := zone_name(value):
            return "zone", name
        if (offset := value.utcoffset(None)) is not None:
            return "offset", offset
    return None


def _contents(column: pd.Series | pd.Index) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _objects(items: list[Any], shape: tuple[int, ...]) -> Any:
    return np.fromiter(items, dtype=object, count=len(items)).reshape(shape)


def _extension(items: Any, dtype: str) -> Any:
    if dtype != "str":  # which pandas 2 would read as a cast, so that None became "None"
        try:
            return pd.array(items, dtype=dtype)
        except (ImportError, NotImplementedError, TypeError, ValueError):  # a dtype that this installation lacks
            pass
    return _contents(pd.Series(items.tolist(), dtype=None if len(items) else object))


def _series(values: Any, index: Any = None, name: Any = None) -> pd.Series:
    return pd.Series(values, index, dtype=values.dtype, name=name, copy=False)


def _frame(columns: list[Any], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(map(_series, columns))), index=range(len(index)))
    return frame.set_axis(index).set_axis(names, axis=1)


BUILDERS: dict[Any, Any] = {
    "dict": dict,
    "set": set,
    "frozenset": frozenset,
    "scalar": lambda array: array[()],
    "objects": _objects,
    "array": lambda content, dtype, shape, order: np.ndarray(shape, dtype, content, order=order).copy(order),
    "frame": _frame,
    "series": _series,
    "range_index": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "multi_index": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "index": lambda values, name: pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False),
    "categorical": pd.Categorical.from_codes,
    "zoned": lambda utc, zone: pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone).array,
    "extension": _extension,
    "missing": lambda is_na: pd.NA if is_na else pd.NaT,
    "timestamp": lambda utc, zone: pd.Timestamp(utc, tz="UTC").tz_convert(zone),
    "timedelta": pd.Timedelta,
    "period": lambda ordinal, frequency: pd.Period(ordinal=ordinal, freq=frequency),
    "interval": pd.Interval,
    "zone": lambda name: pd.DatetimeTZDtype(tz=name).tz,
    "offset": datetime.timezone,
}
