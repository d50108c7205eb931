"""What is predicted: one of the outcome's own predictions, or the chance of reaching a threshold."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._input import options
from ..._input.columns import match_labels, parse_numbers
from ..._input.messages import listing
from ..._input.response import category_scores
from ..._outcomes.base import Outcome, Quantity


@dataclass(frozen=True)
class Target:
    which: str  # one of the outcome's predictions
    summed: range | None = None  # the categories whose probabilities are added up
    event: str = "= category"  # the same in words, to follow the name of the response

    def quantity(self, outcome: Outcome, params: Array, x: Array, offset: Array) -> Quantity:
        found = outcome.quantity(self.which, params, x, offset)
        return found if self.summed is None else _Summed(found, self.summed)


class _Summed(Quantity):
    """The probability of some neighbouring categories together."""

    limits = 0.0, 1.0

    def __init__(self, probabilities: Quantity, categories: range) -> None:
        super().__init__(probabilities.which, probabilities.params, probabilities.x)
        self._probabilities, self._categories = probabilities, slice(categories.start, categories.stop)

    def _sum(self, by_category: Array) -> Array:
        return np.asarray(by_category[:, self._categories].sum(axis=1, keepdims=True))

    def chunks(self) -> list[slice]:
        return self._probabilities.chunks()

    def values(self, rows: slice = slice(None)) -> Array:
        return self._sum(self._probabilities.values(rows))

    def gradients(self, rows: slice) -> Array:
        return self._sum(self._probabilities.gradients(rows))

    def total_gradients(self, weights: Any, rows: slice) -> Array:
        return self._sum(self._probabilities.total_gradients(weights, rows))


def read_target(outcome: Outcome, which: Any, at_least: Any = None, at_most: Any = None, instead: str = "") -> Target:
    """Read `which`, which is the outcome's default if None, and the thresholds. `instead` is for a refusal."""
    which = outcome.predictions[0] if which is None else options.choice("which", which, outcome.predictions)
    if at_least is None and at_most is None:
        return Target(which)
    if "prob" not in outcome.predictions or not outcome.ordered:
        instead = instead or f"choose which from {listing(outcome.predictions)}"
        raise ValueError(f"at_least and at_most need ordered categories. Leave them out, and {instead}.")
    if which != "prob":
        raise ValueError(f"at_least and at_most give a probability, so leave out which={which!r}.")
    levels = outcome.description.levels
    first = 0 if at_least is None else int(np.ceil(_place(levels, at_least, "at_least")))
    last = len(levels) - 1 if at_most is None else int(np.floor(_place(levels, at_most, "at_most")))
    summed = range(first, last + 1)
    if len(summed) in (0, len(levels)):
        given = [f"{name}={v!r}" for name, v in (("at_least", at_least), ("at_most", at_most)) if v is not None]
        raise ValueError(
            f"{' with '.join(given)} takes in {'every' if summed else 'no'} category of the response, so there is "
            f"nothing to estimate. Choose a threshold that splits {listing(levels, 15)}."
        )
    if not (np.diff(category_scores(levels)[0]) > 0).all():  # under levels=[5, 4, 3], ">= 4" would read as its opposite
        return Target(which, summed, f"in {{{', '.join(str(levels[k]) for k in summed)}}}")
    ends = [f"{sign} {value}" for sign, value in ((">=", at_least), ("<=", at_most)) if value is not None]
    return Target(which, summed, " and ".join(ends))


def _place(levels: tuple[Any, ...], threshold: Any, name: str) -> float:
    """Return a category's number from 0; or, for a number that is no category, half a step past the one before it."""
    if np.ndim(threshold) == 0:
        if (place := match_labels(pd.Index([threshold]), levels)[0]) >= 0:
            return float(place)
        scores, number = parse_numbers(levels), parse_numbers([threshold])[0]
        for direction in 1, -1:
            if (direction * np.diff(scores) > 0).all() and not np.isnan(number):
                return float(np.searchsorted(direction * scores, direction * number)) - 0.5
    raise ValueError(f"{name}={threshold!r} is not a category of the response. Choose one of {listing(levels, 15)}.")
