"""The readers of counts and of unordered categories."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .columns import as_numbers, distinct, is_number, parse_numbers, require_finite
from .messages import Notes, listing
from .response import declared_order
from .scales import NO_OPINION, note_no_answer, words_of
from .suspects import note_missing_codes

LARGEST_COUNT = 1e15  # floats hold every whole number up to here


def read_counts(values: pd.Series, name: str, levels: Any, notes: Notes) -> tuple[Array, tuple[Any, ...]]:
    """Whole numbers from zero. Rounding error, as in a rate times its exposure, is forgiven."""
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
    """Codes from 0 for the reference, and the labels of the categories that occur."""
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
    """A Categorical's own; otherwise sorted, by number if all are numbers."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.dtype.categories
    labels = distinct(values)[1]
    numbers = parse_numbers(labels.to_numpy())
    return labels[np.argsort(numbers)] if np.isfinite(numbers).all() else sorted(labels, key=str)
