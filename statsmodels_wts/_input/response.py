"""The response as category numbers, in an order that the user chose."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.arrays import Array
from .checks.category_labels import NO_OPINION, note_alphabetical, note_no_answer, numbers_in, words_of
from .checks.data_warnings import note_lookalikes, note_missing_codes
from .columns import as_numbers, distinct, is_number, match_labels, numeric_levels, parse_numbers, require_finite
from .file_artifacts import as_typed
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
    """Read an ordinal response: codes from 0, and the labels of the categories that occur, lowest first."""
    what = f"The response {name!r}"
    if is_number(values):
        require_finite(values.to_numpy(), what)
    if levels is not None:
        codes, labels = declared_order(values, levels, what, notes)
        note_no_answer(labels, labels, what, notes, numbers=False)  # a number in levels is meant
    elif getattr(values.dtype, "ordered", False):
        codes, labels = declared_order(values, values.dtype.categories, what, notes)
        note_no_answer(values.dtype.categories.tolist(), labels, what, notes)
    else:
        codes, labels = _natural_order(values, what)
        note_no_answer(labels, labels, what, notes)
    note_alphabetical(labels, what, notes)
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
    numbers = labels.to_numpy() if is_number(values) else parse_numbers(labels)
    if isinstance(values.dtype, pd.CategoricalDtype) or not np.isfinite(numbers).all():
        kind = "is an unordered Categorical" if isinstance(values.dtype, pd.CategoricalDtype) else "holds text"
        first = labels[np.argsort(np.isfinite(numbers), kind="stable")]
        if kind == "holds text" and np.isfinite(numbers).mean() > 0.5:
            raise ValueError(
                f"{what} holds text ({listing(labels[~np.isfinite(numbers)])}) among its numbers. If that marks a "
                "missing value, replace it by NaN. If it is a category, pass levels=[...] from lowest to highest."
            )
        raise ValueError(
            f"{what} {kind} ({listing(first)}), so the order of its categories is not known. Pass levels=[...] from "
            "lowest to highest, or make it an ordered Categorical. Mark missing values with NaN."
        )
    merged, levels = numeric_levels(numbers)
    _check_count(len(levels), what)
    return merged[codes], levels.tolist()


def declared_order(values: pd.Series, levels: Any, what: str, notes: Notes) -> tuple[Array, list[Any]]:
    if not pd.api.types.is_list_like(levels, allow_sets=False):
        raise ValueError(f"levels must be a list of the categories in their order (lowest to highest), not {levels!r}.")
    levels = [level.item() if isinstance(level, np.generic) else level for level in map(as_typed, levels)]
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


def category_scores(levels: Sequence[Any]) -> tuple[Array, str]:
    """Return the number that each category counts as in a mean, and a warning's text if that had to be guessed.

    It is the number in the label, however that is stored. Labels without numbers count as 1, 2, 3 and so on.
    """
    if all(isinstance(level, Real) for level in levels):
        return np.array(levels, dtype=float), ""
    if np.isfinite(numbers := parse_numbers(levels)).all():
        return numbers, ""
    numbers, ranks = numbers_in(levels), np.arange(1.0, len(levels) + 1)
    known = np.flatnonzero(~np.isnan(numbers))
    if not len(known):
        return ranks, ""
    steps = np.diff(numbers[known]) / np.diff(known)
    in_order = (steps > 0).all() or (steps < 0).all()
    if in_order and len(known) == len(levels):
        return numbers, ""
    scores = ranks
    if in_order:  # Stata and SPSS often label only the ends of a scale: the words continue the numbers
        step = steps[np.abs(steps).argmin()] if len(steps) else 1.0
        places = np.arange(len(levels))
        scores = np.interp(places, known, numbers[known]) + step * (places - np.clip(places, known[0], known[-1]))
    guessed = [f"{levels[k]!r} as {scores[k]:g}" for k in np.flatnonzero(scores != numbers).tolist()]
    shown = ", ".join(guessed[:6]) + (" and so on" if len(guessed) > 6 else "")
    return scores, (
        f"The labels of the response do not give a number for every category, so the mean counts {shown}. If those "
        "are not the scale's values, give the response as numbers."
    )


LARGEST_COUNT = 1e15  # floats hold every whole number up to here


def read_counts(values: pd.Series, name: str, levels: Any, notes: Notes) -> tuple[Array, tuple[Any, ...]]:
    """Read whole numbers from zero. Rounding error, as in a rate times its exposure, is forgiven."""
    what = f"The response {name!r}"
    numbers = as_numbers(values, what)
    counts = np.round(numbers)
    if (wrong := counts < 0).any():
        raise ValueError(
            f"{what} is negative in {wrong.sum()} row(s) ({listing(np.unique(numbers[wrong]))}), so it is not a count. "
            "If such a value marks a missing one, set it to NaN."
        )
    if (wrong := np.abs(numbers - counts) > 1e-9 + 1e-15 * counts).any():
        raise ValueError(
            f"{what} is fractional in {wrong.sum()} row(s) ({listing(np.unique(numbers[wrong]))}), but counts are "
            "whole numbers. For a rate, give the count as the response and its denominator as exposure=."
        )
    if counts.max() > LARGEST_COUNT:
        raise ValueError(
            f"{what} reaches {counts.max():.3g}, and the limit for a count is {LARGEST_COUNT:g}. Check that value, or "
            "use a model for continuous outcomes such as GEE."
        )
    if not counts.any():
        raise ValueError(f"{what} is zero in every row used, so no rate can be estimated. Some count must be positive.")
    note_missing_codes(counts, what, notes, known=(9, 97, 98, 99))  # those are common enough as real counts
    return counts.astype(np.int64), ()


def read_unordered(values: pd.Series, name: str, levels: Any, notes: Notes) -> tuple[Array, tuple[Any, ...]]:
    """Read a nominal response: codes from 0 for the reference, and the labels of the categories that occur."""
    what = f"The response {name!r}"
    if is_number(values):
        require_finite(values.to_numpy(), what)
    codes, labels = declared_order(values, _default_levels(values) if levels is None else levels, what, notes)
    if levels is None:  # "don't know" is often meant as a category of its own, and so is 99 for "other"
        answers = [label for label in labels if not NO_OPINION.search(words_of(label))]
        note_no_answer(answers, answers, what, notes, numbers=bool((parse_numbers(answers) < 0).any()))
    if len(labels) == 1:
        raise ValueError(f"{what} has only one category, {listing(labels)}, in the rows used. At least two are needed.")
    return codes, tuple(labels)


def _default_levels(values: pd.Series) -> Any:
    """Return a Categorical's own levels, or else the labels sorted, by number if all are numbers."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.dtype.categories
    labels = distinct(values)[1]
    numbers = parse_numbers(labels.to_numpy())
    return labels[np.argsort(numbers)] if np.isfinite(numbers).all() else sorted(labels, key=str)
