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

MOST_CATEGORIES = 250  # a response with more values is grouped into bins
ROUNDING = 1e-9  # of the response's range: numbers closer than this are one value
ROUNDING_OF_SINGLES = 1e-4
LARGEST_COUNT = 1e15  # floats hold every whole number up to here

# Each kind of outcome has a reader. It takes the complete rows' values, the response's name, the user's `levels` and
# the notes; it returns a whole number for each row, and the labels of the categories (none, for counts).
Reader = Callable[[pd.Series, str, Any, Notes], tuple[Array, tuple[Any, ...]]]


class Response(NamedTuple):
    name: str
    y: Array
    levels: tuple[Any, ...]
    declared: tuple[Any, ...] = ()  # all the levels that the user declared, if some do not occur


def read_response(
    values: pd.Series, name: str, levels: Any, reader: Reader, notes: Notes, is_single: bool = False
) -> Response:
    """Read the complete rows' values, which came in single precision if `is_single`."""
    if is_single or getattr(values.dtype, "ordered", False) or levels is not None:
        codes, labels = distinct(values)
        if labels.dtype.kind == "f" and np.isfinite(labels).all() and labels.is_monotonic_increasing:
            joined, kept = _without_rounding_error(labels.to_numpy(dtype=float), is_single)
            values = pd.Series(kept[joined[codes]]) if len(kept) < len(labels) else values
    y, labels = reader(values, name, levels, notes)
    if len(labels) == 1:
        what = f"The response {name!r}"
        raise ValueError(f"{what} has only one category, {listing(labels)}, in the rows used. At least two are needed.")
    declared = getattr(values.dtype, "categories", ()) if levels is None else levels
    return Response(name, y, labels, tuple(map(as_typed, declared)) if len(declared) > len(labels) else ())


def encode_response(values: pd.Series, name: str, levels: Any, notes: Notes) -> tuple[Array, tuple[Any, ...]]:
    """Read an ordinal response: codes from 0, and the labels of the categories that occur, lowest first."""
    what = f"The response {name!r}"
    if is_number(values):
        require_finite(values.to_numpy(), what)
    is_declared = levels is not None or getattr(values.dtype, "ordered", False)
    if is_declared:
        declared = values.dtype.categories.tolist() if levels is None else levels
        codes, labels = declared_order(values, declared, what, notes, is_ordinal=True)
    else:
        codes, labels = _natural_order(values, what)
    if len(labels) > MOST_CATEGORIES:  # a measurement, and no scale with categories to check
        note_missing_codes(np.array(labels, dtype=float)[codes], what, notes, known=(9, 97, 98, 99))
    else:
        scale = declared if is_declared and levels is None else labels
        note_no_answer(scale, labels, what, notes, numbers=levels is None)  # a number in levels is meant
        note_alphabetical(labels, what, notes)
    return codes, tuple(labels)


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
    found, places = np.unique(numbers, return_inverse=True)
    joined, found = _without_rounding_error(found)
    merged, levels = numeric_levels(found)
    return merged[joined[places[codes]]], levels.tolist()


def _without_rounding_error(levels: Array, is_single: bool = False) -> tuple[Array, Array]:
    """Join sorted values that lie within ROUNDING of each other. Return each one's new number, and the new values.

    An outlier or a steep transformation can make real differences that small. So a run stays apart if it is wider
    than a thousandth of the distance to the next value, or of its own size (taken as at least one).
    """
    gaps, tolerance = np.diff(levels), (ROUNDING_OF_SINGLES if is_single else ROUNDING) * np.ptp(levels)
    is_first = np.concatenate([[True], gaps >= tolerance])
    if is_first.all():
        return np.arange(len(levels)), levels
    low, high = levels[is_first], levels[np.append(is_first[1:], True)]
    between = np.concatenate([[np.inf], low[1:] - high[:-1], [np.inf]])
    room = np.min([between[:-1], between[1:], np.maximum(np.abs(low), 1)], axis=0)
    is_first |= (high - low > 1e-3 * room)[np.cumsum(is_first) - 1]
    joined, kept = np.cumsum(is_first) - 1, levels[is_first]
    for decimals in range(9):  # 0.1, and not 0.09999999999999998
        typed = np.round(kept, decimals) + 0.0
        if np.abs(typed - kept).max() < min(tolerance, 10.0**-decimals / 100) and np.diff(typed).all():
            return joined, typed
    return (np.arange(len(levels)), levels) if is_single else (joined, kept)  # singles may be that close by chance


def declared_order(
    values: pd.Series, levels: Any, what: str, notes: Notes, is_ordinal: bool = False
) -> tuple[Array, list[Any]]:
    if not pd.api.types.is_list_like(levels, allow_sets=False):
        raise ValueError(f"levels must be a list of the categories in their order (lowest to highest), not {levels!r}.")
    levels = [level.item() if isinstance(level, np.generic) else level for level in map(as_typed, levels)]
    if len(set(levels)) < len(levels) or len(set(map(str, levels))) < len(levels) or pd.isna(pd.Index(levels)).any():
        raise ValueError(
            f"levels must name each category once and hold no missing value, but is {listing(levels, 20)}."
        )
    codes, labels = distinct(values)
    if len(labels) > MOST_CATEGORIES and not (is_ordinal and np.isfinite(parse_numbers(labels)).all()):
        raise ValueError(
            f"{what} has {len(labels)} distinct values, and the limit is {MOST_CATEGORIES} categories. Merge some. If "
            "it is a measurement, give it to ordinal_wts as numbers, which are grouped into bins."
        )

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


def scale_numbers(levels: Sequence[Any]) -> Array | None:
    """Return the number in each label, or None unless every label has one."""
    if all(isinstance(level, float | int | Real) for level in levels):
        return np.array(levels, dtype=float)
    return next((found for found in (parse_numbers(levels), numbers_in(levels)) if np.isfinite(found).all()), None)


def numbers_in_order(levels: Sequence[Any]) -> Array | None:
    """Return the `scale_numbers` if they rise or fall all the way, and else None."""
    numbers = scale_numbers(levels)
    return None if numbers is None or not ((np.diff(numbers) > 0).all() or (np.diff(numbers) < 0).all()) else numbers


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
    return codes, tuple(labels)


def _default_levels(values: pd.Series) -> Any:
    """Return a Categorical's own levels, or else the labels sorted, by number if all are numbers."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.dtype.categories
    labels = distinct(values)[1]
    numbers = parse_numbers(labels.to_numpy())
    return labels[np.argsort(numbers)] if np.isfinite(numbers).all() else sorted(labels, key=str)
