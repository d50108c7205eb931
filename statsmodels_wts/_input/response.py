"""The response as category numbers, in an order that the user chose."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.arrays import Array
from .columns import distinct, is_number, match_labels, note_lookalikes, numeric_levels, parse_numbers, require_finite
from .messages import Notes, listing

MOST_CATEGORIES = 250

# Each kind of outcome has a reader. It takes the complete rows' values, the response's name, the user's `levels` and
# the notes; it returns a whole number for each row, and the labels of the categories (none, for counts).
Reader = Callable[[pd.Series, str, Any, Notes], tuple[Array, tuple[Any, ...]]]


class Response(NamedTuple):
    name: str
    y: Array
    levels: tuple[Any, ...]


def encode_response(values: pd.Series, name: str, levels: Any, notes: Notes) -> tuple[Array, tuple[Any, ...]]:
    """The ordinal reader: codes from 0, and the labels of the categories that occur, lowest first."""
    what = f"The response {name!r}"
    if is_number(values):
        require_finite(values.to_numpy(), what)
    if levels is None and getattr(values.dtype, "ordered", False):
        levels = values.dtype.categories
    if levels is None:
        codes, labels = _natural_order(values, what)
    else:
        codes, labels = declared_order(values, levels, what, notes)
    if len(labels) == 1:
        raise ValueError(f"{what} has only one category, {listing(labels)}, in the rows used. At least two are needed.")
    return codes, tuple(labels)


def _check_count(count: int, what: str) -> None:
    if count > MOST_CATEGORIES:
        raise ValueError(
            f"{what} has {count} distinct values, and the limit is {MOST_CATEGORIES} categories: it looks continuous. "
            "Round or bin it, or use a model for continuous outcomes such as GEE or MixedLM."
        )


def _natural_order(values: pd.Series, what: str) -> tuple[Array, list[Any]]:
    codes, labels = distinct(values)
    if values.dtype == bool:
        return codes, labels.tolist()
    if is_number(values) and values.dtype != np.float32:
        numbers = labels.to_numpy()
    else:
        numbers = parse_numbers(labels.to_numpy())
    if isinstance(values.dtype, pd.CategoricalDtype) or not np.isfinite(numbers).all():
        kind = "is an unordered Categorical" if isinstance(values.dtype, pd.CategoricalDtype) else "holds text"
        first = labels[np.argsort(np.isfinite(numbers), kind="stable")]
        raise ValueError(
            f"{what} {kind} ({listing(first)}), so the order of its categories is not known. Pass levels=[...] from "
            "lowest to highest, or make it an ordered Categorical. Mark missing values with NaN."
        )
    merged, levels = numeric_levels(numbers)
    _check_count(len(levels), what)
    return merged[codes], levels.tolist()


def declared_order(values: pd.Series, levels: Any, what: str, notes: Notes) -> tuple[Array, list[Any]]:
    if not pd.api.types.is_list_like(levels, allow_sets=False):
        raise ValueError(f"levels must be a list of the categories from lowest to highest, not {levels!r}.")
    levels = [level.item() if isinstance(level, np.generic) else level for level in levels]
    if len(set(levels)) < len(levels) or len(set(map(str, levels))) < len(levels) or pd.isna(pd.Index(levels)).any():
        raise ValueError(
            f"levels must name each category once and hold no missing value, but is {listing(levels, 20)}."
        )
    codes, labels = distinct(values)
    _check_count(len(labels), what)

    ranks = match_labels(labels, levels)
    if (ranks < 0).any():
        raise ValueError(
            f"{what} holds {listing(labels[ranks < 0])}, which is not in levels ({listing(levels, 12)}). "
            "Add it to levels, correct it, or set it to NaN to drop its rows."
        )
    seen, ranks = np.unique(ranks, return_inverse=True)
    unseen = [levels[rank] for rank in np.setdiff1d(np.arange(len(levels)), seen)]
    if unseen:
        notes.add(f"{what} never takes the declared level {listing(unseen, 20)}, which is dropped.", ValueWarning)
    used = [levels[rank] for rank in seen]
    note_lookalikes(pd.Index(used), what, notes)
    whole = all(isinstance(level, float) and level.is_integer() for level in used)
    return ranks[codes], [int(level) for level in used] if whole else used
