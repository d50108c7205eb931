"""Any value of a fit as plain Python: None, numbers, text, bytes, and tuples, lists and dicts of those."""

import datetime
import decimal
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.covariance.strata import Strata
from .._core.criteria.errors import LatentErrors
from .._core.criteria.penalty import Penalty
from .._core.equations.independence import IndependenceFit
from .._core.fit import Fit
from .._core.pairwise.estimate import PairwiseFit
from .._core.panel import Panel
from .._core.scaling import Scaling
from .._fit.record import Cache, Settings
from .._input.formula.design import Design, Factor, Part, Term
from .._input.formula.expression import Absent
from .._input.formula.transforms import FittedTransform
from .._input.groups import Visits
from .._input.messages import PACKAGE
from .._input.sample import DataDescription, Sample
from .._outcomes import KINDS
from . import code

TAG = "__record__"

# The package's own dataclasses, by their tags. A tag never changes.
RECORDS: dict[str, type] = {
    "cache": Cache,
    "latent_errors": LatentErrors,
    "strata": Strata,
    "description": DataDescription,
    "design": Design,
    "factor": Factor,
    "fit": Fit,
    "independence_fit": IndependenceFit,
    "pairwise_fit": PairwiseFit,
    "panel": Panel,
    "part": Part,
    "penalty": Penalty,
    "sample": Sample,
    "scaling": Scaling,
    "settings": Settings,
    "term": Term,
    "transform": FittedTransform,
    "visits": Visits,
    **KINDS,
}
TAGS = {kind: tag for tag, kind in RECORDS.items()}

PLAIN = frozenset({type(None), bool, int, float, complex, str, bytes, range, decimal.Decimal})
PLAIN |= {datetime.date, datetime.timedelta, datetime.timezone}
SEQUENCES = (tuple, list)


def encode(value: Any) -> Any:
    kind = type(value)
    if kind in PLAIN:
        return value
    if kind in SEQUENCES:
        return kind([item if type(item) in PLAIN else encode(item) for item in value])
    if kind is dict and TAG not in value and all(type(key) is str for key in list(value)):
        return {key: encode(item) for key, item in list(value.items())}
    if kind in TAGS:
        return {TAG: TAGS[kind]} | {field.name: encode(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Absent):
        return value.saved | {TAG: "code"}
    if is_dataclass(kind) and kind.__module__.startswith(f"{PACKAGE}."):
        raise TypeError(f"{kind.__name__} has no tag in {__name__}.RECORDS, so it cannot be saved.")
    if (found := _array_parts(value) or _column_parts(value) or _label_parts(value)) is None:
        return {TAG: "code"} | code.describe(value)
    tag, *parts = found
    return {TAG: tag, "parts": encode(parts)}


def decode(value: Any) -> Any:
    kind = type(value)
    if kind in SEQUENCES:
        return kind([item if type(item) in PLAIN else decode(item) for item in value])
    if kind is not dict:
        return value
    tag = value.get(TAG)
    if tag == "code":
        return code.restore(value)
    if tag in BUILDERS:
        return BUILDERS[tag](*decode(value["parts"]))
    items = {key: decode(item) for key, item in value.items() if key != TAG}
    return items if tag is None else RECORDS[tag](**items)


# Each of the next three gives the tag of one of the BUILDERS with its arguments, or None for a value of another kind.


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
        if name := getattr(value, "key", None) or getattr(value, "zone", None):  # zoneinfo's, or pytz's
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
