"""What is predicted: one of the outcome's own predictions, a quantile, or the chance of reaching a threshold."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._input import options
from ..._input.columns import match_labels, parse_numbers
from ..._input.messages import listing
from ..._input.response import ROUNDING, category_scores, numbers_in_order
from ..._input.sample import DataDescription
from ..._outcomes.base import Outcome, Quantity
from .quantiles import RowQuantiles


@dataclass(frozen=True)
class Target:
    which: str  # one of the outcome's predictions
    summed: tuple[float, ...] | None = None  # for a threshold, the share of each category that lies beyond it
    event: str = "= category"  # the same in words, to follow the name of the response
    q: float | None = None  # of a quantile

    def quantity(self, outcome: Outcome, params: Array, x: Array, offset: Array) -> Quantity:
        """Return what can be averaged over rows. For a quantile that is the distribution."""
        if self.summed is None:
            return outcome.quantity(self.which if self.q is None else "prob", params, x, offset)
        probabilities, shares = outcome.quantity("prob", params, x, offset), np.array(self.summed)
        return _LogOdds(probabilities, shares) if self.which == "link" else _Summed(probabilities, shares)

    def of_rows(
        self, outcome: Outcome, params: Array, x: Array, offset: Array, errors: Callable[[Array], Array] = np.asarray
    ) -> Quantity:
        """Return the prediction of each row by itself. The gradient of a quantile needs the `errors` of gradients."""
        found = self.quantity(outcome, params, x, offset)
        return found if self.q is None else RowQuantiles(found, quantile_scores(outcome.description), self.q, errors)

    @property
    def quantile_name(self) -> str:
        return "median" if self.q == 0.5 else f"{self.q:g} quantile"


class _Summed(Quantity):
    """The probability of some categories together, each with its share."""

    limits = 0.0, 1.0

    def __init__(self, probabilities: Quantity, shares: Array) -> None:
        super().__init__(probabilities.which, probabilities.params, probabilities.x)
        self._probabilities, self._shares = probabilities, shares

    def chunks(self) -> list[slice]:
        return self._probabilities.chunks()

    def values(self, rows: slice = slice(None)) -> Array:
        return np.asarray(self._probabilities.values(rows) @ self._shares[:, None])

    def gradients(self, rows: slice) -> Array:
        return np.asarray(self._shares[None] @ self._probabilities.gradients(rows))

    def total_gradients(self, weights: Any, rows: slice) -> Array:
        return np.asarray(self._shares[None] @ self._probabilities.total_gradients(weights, rows))


class _LogOdds(Quantity):
    """The log odds of those categories. Each side is summed by itself, which keeps a small one accurate."""

    def __init__(self, probabilities: Quantity, shares: Array) -> None:
        super().__init__("link", probabilities.params, probabilities.x)
        self._inside, self._outside = _Summed(probabilities, shares), _Summed(probabilities, 1 - shares)

    def chunks(self) -> list[slice]:
        return self._inside.chunks()

    def values(self, rows: slice = slice(None)) -> Array:
        return np.asarray(np.log(self._inside.values(rows)) - np.log(self._outside.values(rows)))

    def gradients(self, rows: slice) -> Array:
        inside, outside = (
            side.gradients(rows) / side.values(rows)[..., None] for side in (self._inside, self._outside)
        )
        return np.asarray(inside - outside)


def quantile_scores(description: DataDescription) -> Array:
    """Return the number of each category, or refuse a scale that has no quantiles."""
    scores = numbers_in_order(description.levels)
    if scores is None:
        raise ValueError(
            f"A median or other quantile needs a scale of numbers in order, and {description.response} has the "
            f"categories {listing(description.levels)}. Give the response as numbers, or use at_least or at_most."
        )
    return scores


def read_target(
    outcome: Outcome, which: Any, at_least: Any = None, at_most: Any = None, instead: str = "", q: Any = None
) -> Target:
    """Read `which`, which is the outcome's default if None, the thresholds and `q`. `instead` is for a refusal."""
    which = outcome.predictions[0] if which is None else options.choice("which", which, outcome.predictions)
    q = read_q(which, q, "which")
    if at_least is None and at_most is None:
        return Target(which, q=q)
    if "prob" not in outcome.predictions or not outcome.ordered:
        instead = instead or f"choose which from {listing(outcome.predictions)}"
        raise ValueError(f"at_least and at_most need ordered categories. Leave them out, and {instead}.")
    if which != "prob":
        raise ValueError(f"at_least and at_most give a probability, so leave out which={which!r}.")
    description, levels = outcome.description, outcome.description.levels
    given = {name: value for name, value in (("at_least", at_least), ("at_most", at_most)) if value is not None}
    beyond = [_shares(description, value, name) for name, value in given.items()]
    shares = np.maximum(np.sum(beyond, axis=0) - (len(beyond) - 1), 0)
    if not shares.any() or (shares == 1).all():
        bins, asked = description.bins, " with ".join(f"{name}={value!r}" for name, value in given.items())
        scale = listing(levels, 15) if bins is None else f"the values from {bins.lowest[0]:g} to {bins.highest[-1]:g}"
        scale += "" if bins is None else ", or use more bins if an end of those needs a bin of its own"
        raise ValueError(
            f"{asked} takes in {'every' if shares.any() else 'no'} category of the response, so there is nothing to "
            f"estimate. Choose a threshold that splits {scale}."
        )
    event = " and ".join(f"{'>=' if name == 'at_least' else '<='} {value}" for name, value in given.items())
    if not (np.diff(category_scores(levels)[0]) > 0).all():  # under levels=[5, 4, 3], ">= 4" would read as its opposite
        event = f"in {{{', '.join(str(levels[k]) for k in np.flatnonzero(shares))}}}"
    return Target(which, tuple(shares.tolist()), event)


def read_q(asked: str, q: Any, keyword: str) -> float | None:
    """Return the q of the prediction or scale that was `asked` for under this keyword; None if it is no quantile."""
    if asked == "quantile":
        return options.fraction(f"With {keyword}='quantile', q", q)
    if q is not None:
        raise ValueError(f"q says which quantile is meant, so it needs {keyword}='quantile', not {asked!r}.")
    return 0.5 if asked == "median" else None


def _shares(description: DataDescription, threshold: Any, name: str) -> Array:
    """Return the share of each category that is at least, or at most, the threshold. A bin's values lie evenly."""
    levels, bins, sign = description.levels, description.bins, 1 if name == "at_least" else -1
    number = parse_numbers([threshold])[0] if np.ndim(threshold) == 0 else np.nan
    if bins is None:
        return (sign * (np.arange(len(levels)) - _place(description, threshold, number, name)) >= 0).astype(float)
    if np.isnan(number):
        raise ValueError(f"{name} must be a number in the units of {description.response}, not {threshold!r}.")
    number, width = _snapped(number, np.append(bins.lowest, bins.highest)), bins.highest - bins.lowest
    beyond = bins.highest - number if sign > 0 else number - bins.lowest
    return np.where(width > 0, np.clip(beyond / np.where(width > 0, width, 1), 0, 1), beyond >= 0)


def _place(description: DataDescription, threshold: Any, number: float, name: str) -> float:
    """Return a category's number from 0; or, for a threshold that is none, half a step past the one before it."""
    levels, declared = description.levels, description.declared_levels
    if np.ndim(threshold) == 0:
        scores = parse_numbers(levels)
        for label in threshold, _snapped(number, scores):
            if (place := match_labels(pd.Index([label]), levels)[0]) >= 0:
                return float(place)
        if (rank := match_labels(pd.Index([threshold]), declared)[0]) >= 0:  # a level that nobody scored
            return float((match_labels(pd.Index(levels, tupleize_cols=False), declared) < rank).sum()) - 0.5
        for direction in 1, -1:
            if (direction * np.diff(scores) > 0).all() and not np.isnan(number):
                return float(np.searchsorted(direction * scores, direction * number)) - 0.5
    raise ValueError(f"{name}={threshold!r} is not a category of the response. Choose one of {listing(levels, 15)}.")


def _snapped(number: float, values: Array) -> float:
    """Return the value of the response that a number is within rounding error of, or else that number."""
    nearest = values[np.abs(values - number).argmin()]
    tolerance = min(ROUNDING * np.ptp(values), 1e-3 * max(abs(number), 1))
    return float(nearest if abs(nearest - number) <= tolerance else number)
