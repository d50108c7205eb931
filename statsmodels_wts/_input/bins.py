"""Grouping a response with many values into bins, which the core then takes for categories."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._core.arrays import Array
from . import options
from .response import MOST_CATEGORIES, Response, numbers_in_order

DEFAULT_BINS = 50
FEWEST_ROWS = 5  # in a bin


@dataclass(frozen=True)
class Bins:
    """The values that each bin holds, all of shape (bins,)."""

    lowest: Array
    highest: Array
    mean: Array  # under the weights of the fit
    rows: Array

    def limits_as_text(self) -> tuple[list[str], list[str]]:
        """Return the highest and the lowest values, with enough digits to tell one bin from the next."""
        for digits in range(6, 18):
            highest, lowest = ([f"{value:.{digits}g}" for value in ends] for ends in (self.highest, self.lowest))
            if all(map(str.__ne__, highest, lowest[1:])):
                break
        return highest, lowest

    def frame(self) -> pd.DataFrame:
        columns = {"lowest": self.lowest, "highest": self.highest, "mean": self.mean, "rows": self.rows}
        return pd.DataFrame(columns, copy=True).rename_axis("bin")


def in_bins(response: Response, bins: Any, weights: Array | None) -> tuple[Response, Bins | None, Array | None]:
    """Group a response that has too many values. Return it with its bins and each row's own value, or with Nones."""
    if bins is None and len(response.levels) <= MOST_CATEGORIES:
        return response, None, None
    count = DEFAULT_BINS if bins is None else options.count("bins", bins, least=2)
    if count > MOST_CATEGORIES:
        raise ValueError(f"bins is {count}, and the limit is {MOST_CATEGORIES}. A few dozen lose next to nothing.")
    numbers = numbers_in_order(response.levels)
    if numbers is None or numbers[0] > numbers[-1]:
        raise ValueError(
            f"Only numbers in rising order can be grouped into bins, and the categories of {response.name!r} are not. "
            "Give the response as numbers, without levels; or keep its categories, and leave out bins."
        )
    if len(numbers) <= count:
        return response, None, None

    rows = np.bincount(response.y)
    starts = _without_small_bins(_equal_in_normal_scores(rows, count), rows)
    y, values = np.searchsorted(starts, response.y, side="right") - 1, numbers[response.y]
    lowest, highest = numbers[starts], numbers[np.append(starts[1:], len(numbers)) - 1]
    weights = np.ones(len(y)) if weights is None else weights
    mean = np.clip(np.bincount(y, weights * values) / np.bincount(y, weights), lowest, highest)  # against rounding
    return Response(response.name, y, tuple(mean.tolist())), Bins(lowest, highest, mean, np.bincount(y)), values


def _equal_in_normal_scores(rows: Array, count: int) -> Array:
    """Return the first distinct value of each bin, given the rows that have each value.

    The bins cut the range of the ranks' normal scores into equal parts. So ties stay together, the tails are fine, and
    an increasing transformation changes nothing.
    """
    scores = special.ndtri((np.cumsum(rows) - rows / 2) / rows.sum())
    parts = np.minimum(np.floor(count * (scores - scores[0]) / np.ptp(scores)), count - 1)
    return np.unique(parts, return_index=True)[1]


def _without_small_bins(starts: Array, rows: Array) -> Array:
    """Join each bin of under FEWEST_ROWS to the next one inwards, from the ends to the middle.

    A floor or a ceiling, which is an end bin of one value, stays by itself: its small neighbour goes the other way.
    """
    while len(starts) > 2 and ((sizes := np.add.reduceat(rows, starts)) < FEWEST_ROWS).any():
        below, above, last = np.cumsum(sizes) - sizes, sizes.sum() - np.cumsum(sizes), len(starts) - 1
        small = int(np.where(sizes < FEWEST_ROWS, np.minimum(below, above), np.inf).argmin())
        upwards = below[small] <= above[small]
        if small == 1 and starts[1] == 1:
            upwards = True
        elif small == last - 1 and starts[last] == len(rows) - 1:
            upwards = False
        starts = np.delete(starts, small + upwards)
    return starts
