"""New values of a variable in the type that it had in the fit, so that a formula means the same on both."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ..columns import distinct, is_missing, match_labels, parse_numbers, plain, spread
from ..file_artifacts import decimals
from ..messages import listing

# Plain data, since it is saved: a word for the kind, and then what that kind needs.
Dtype = tuple[Any, ...]
MOST_LABELS = 50  # text with more is no factor, so new values are expected


def describe(values: pd.Series, single: bool = False) -> Dtype:
    """Return the type of a plain column; `single` says that its floats came in single precision."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return "category", tuple(dtype.categories.tolist()), bool(dtype.ordered)
    if isinstance(dtype, pd.PeriodDtype):
        return "period", str(dtype)
    if dtype.kind == "M":
        return _describe_dates(values.dt.tz)
    if dtype.kind == "O":
        if (content := infer_dtype(values)) != "string":
            return ("bool" if content == "boolean" else "any",)
        labels = [label for label in values.unique() if isinstance(label, str)]
        return ("text", tuple(sorted(labels))) if len(labels) <= MOST_LABELS else ("text",)
    return ("single" if single else {"f": "float", "i": "whole", "b": "bool", "m": "duration"}.get(dtype.kind, "any"),)


def zone_name(zone: Any) -> str | None:
    """Return the name of a time zone of zoneinfo, pytz or dateutil, such as "Europe/Paris", if it has one."""
    if file := re.fullmatch(r"tzfile\('(?:.*/zoneinfo/)?([^/].*)'\)", repr(zone)):  # dateutil shows only its file
        return file[1]
    return getattr(zone, "key", None) or getattr(zone, "zone", None)


def _describe_dates(zone: Any) -> Dtype:
    """Return the type of dates, with text from which pandas finds their time zone."""
    if zone is None:
        return "date", None
    if (offset := zone.utcoffset(None)) is not None:
        return "date", str(datetime.timezone(offset))
    is_local = repr(zone) in ("tzlocal()", "tzfile('/etc/localtime')")
    name = "tzlocal()" if is_local else zone_name(zone)
    return ("date", name) if name else ("any",)


def conform(values: pd.Series, dtype: Dtype, name: str) -> pd.Series:
    """Convert a plain column, which may have gaps, to that type. A value that has no meaning in it is refused."""
    present = ~is_missing(values)
    if not present.all():
        return spread(conform(plain(values, present), dtype, name), present)
    kind, *details = dtype
    if kind == "category":
        return _as_category(values, name, *details)
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = plain(values.astype(object))
    if kind in ("float", "single", "whole"):
        return _as_number(values, name, kind)
    if kind in ("date", "duration", "period"):
        return _as_time(values, name, kind, *details)
    if kind == "bool":
        return _as_bool(values, name)
    return _as_text(values) if kind == "text" else values


def _as_category(values: pd.Series, name: str, categories: tuple[Any, ...], ordered: bool) -> pd.Series:
    codes, labels = distinct(values)
    places = match_labels(labels, categories)
    if (places < 0).any():
        raise unseen_level(f"The variable {name}", labels[places < 0], categories)
    known = pd.Index(categories, tupleize_cols=False)
    return pd.Series(pd.Categorical.from_codes(places[codes], known, ordered), name=values.name)


def unseen_level(what: str, unseen: Any, known: Any) -> ValueError:
    return ValueError(
        f"{what} has the level {listing(unseen)}, which the model was not fitted on. "
        f"Use one of {listing(known, 12)}, or drop those rows."
    )


def _as_number(values: pd.Series, name: str, kind: str) -> pd.Series:
    if kind == "whole" and values.dtype.kind == "i":
        return values
    if values.dtype.kind in "iufb":
        numbers = values.to_numpy(dtype=float)
    else:
        codes, labels = distinct(values)
        parsed = parse_numbers(labels)
        if np.isnan(parsed).any():
            raise _mismatch(name, "numeric", labels[np.isnan(parsed)])
        numbers = parsed[codes]
    if kind == "whole" and (numbers == np.round(numbers)).all() and (np.abs(numbers) < 2**63).all():
        numbers = numbers.astype(np.int64)
    return pd.Series(decimals(numbers) if kind == "single" else numbers, name=values.name)


def _as_bool(values: pd.Series, name: str) -> pd.Series:
    codes, labels = distinct(values)
    words = {"true": 1.0, "false": 0.0}
    numbers = parse_numbers(words.get(str(label).strip().lower(), label) for label in labels)
    if not np.isin(numbers, (0, 1)).all():
        raise _mismatch(name, "True or False", labels[~np.isin(numbers, (0, 1))])
    return pd.Series(numbers[codes] == 1, name=values.name)


def _as_text(values: pd.Series) -> pd.Series:
    if infer_dtype(values) == "string":
        return values
    codes, labels = distinct(values)
    text = [str(label).removesuffix(".0") if isinstance(label, float) else str(label) for label in labels]
    return pd.Series(np.array(text, dtype=object)[codes], dtype=object, name=values.name)


def _as_time(values: pd.Series, name: str, kind: str, detail: str | None = None) -> pd.Series:
    if values.dtype.kind in "iufb" and len(values):  # pandas would count them in nanoseconds
        raise _mismatch(name, f"a {kind}", values.unique())
    try:
        if kind != "date":
            return pd.to_timedelta(values) if kind == "duration" else values.astype(detail)
        dates = pd.to_datetime(values, format="ISO8601")  # in other forms, day and month cannot be told apart
        return dates.dt.tz_localize(detail) if dates.dt.tz is None or detail is None else dates.dt.tz_convert(detail)
    except (TypeError, ValueError) as error:
        raise _mismatch(name, f"a {kind}", values.unique()) from error


def _mismatch(name: str, wanted: str, found: Any) -> ValueError:
    return ValueError(
        f"The variable {name} must be {wanted}, as it was in the fit, but the new values hold {listing(found, 3)}. "
        "Convert them, or set them to NaN."
    )
