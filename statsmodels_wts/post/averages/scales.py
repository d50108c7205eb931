"""The scales on which two averaged predictions are compared."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._core.arrays import Array
from ..._input.columns import match_labels
from ..._input.messages import listing
from ..._input.response import category_scores
from ..._outcomes.base import Outcome
from .population import Averages

Compared = tuple[Array, Array]  # values, (cells, width), and their gradients, (cells, width, P)


def _difference(later: Averages, earlier: Averages) -> Compared:
    return later.values - earlier.values, later.gradients - earlier.gradients


def _log_ratio(later: Averages, earlier: Averages) -> Compared:
    gradients = later.gradients / later.values[..., None] - earlier.gradients / earlier.values[..., None]
    return np.log(later.values) - np.log(earlier.values), gradients


def _logit_of_winning(later: Averages, earlier: Averages) -> Compared:
    # With S_jk = sign(j - k), P(win) - P(lose) = p1' S p0 = (p1 - p0)' S p0, which is exactly zero for equal arms.
    places = np.arange(later.values.shape[1])
    sign = np.sign(np.subtract.outer(places, places))
    gap, of_gap = _difference(later, earlier)
    lead = np.einsum("cj,cj->c", gap @ sign, earlier.values)[:, None]
    of_lead = (earlier.values @ sign.T)[:, None] @ of_gap + (gap @ sign)[:, None] @ earlier.gradients
    return 2 * np.arctanh(lead), (2 / (1 - lead**2))[..., None] * of_lead  # logit((1 + lead) / 2)


@dataclass(frozen=True)
class IntervalScale:
    """The way back from the scale on which an interval is found, where no effect is zero, to the one shown."""

    name: str
    shown: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    null: float  # no effect, as shown


def _logistic_density(value: Array) -> Array:
    return np.asarray(special.expit(value) * special.expit(-value))


ITSELF = IntervalScale("", np.positive, np.ones_like, 0.0)
LOG = IntervalScale("log", np.exp, np.exp, 1.0)
LOGIT = IntervalScale("logit", special.expit, _logistic_density, 0.5)


@dataclass(frozen=True)
class Scale:
    which: str  # the prediction that is averaged
    compare: Callable[[Averages, Averages], Compared]
    display: IntervalScale
    label: str  # of an axis, and in the title
    note: str = ""
    by_category: bool = True  # whether the outputs of the prediction stay apart
    lowest: int | None = None  # the probabilities are summed from this category up

    def between(self, later: Averages, earlier: Averages) -> Compared:
        with np.errstate(all="ignore"):
            return self.compare(self._summed(later), self._summed(earlier))

    def _summed(self, found: Averages) -> Averages:
        if self.lowest is None:
            return found
        values, gradients = (part[:, self.lowest :].sum(axis=1, keepdims=True) for part in found[:2])
        return Averages(values, gradients, found.quantity)


def offered(outcome: Outcome, event: str = "= category") -> dict[str, Scale]:
    """The scales that have a meaning for an outcome. The first is its default."""
    response, levels = outcome.description.response, outcome.description.levels
    scales = {}
    if outcome.ratio is not None:
        note = f"The ratio of the {outcome.ratio_of}: the exponential of the difference in the average of x'b."
        scales[outcome.ratio] = Scale("linear", _difference, LOG, outcome.ratio.replace("_", " ").capitalize(), note)
    scales["linear"] = Scale("linear", _difference, ITSELF, f"Difference in x'b ({outcome.link})")
    has_categories = bool(levels) and "prob" in outcome.predictions
    if has_categories:
        scales["difference"] = Scale("prob", _difference, ITSELF, f"Difference in P({response} {event})")
        scales["ratio"] = Scale("prob", _log_ratio, LOG, f"Ratio of P({response} {event})")
    if "mean" in outcome.predictions:
        scales["mean"] = Scale(
            "mean", _difference, ITSELF, f"Difference in the mean of {response}", _scoring(levels), by_category=False
        )
    if has_categories and outcome.ordered:
        note = (
            f"The chance that a row drawn at the first level of a pair has a higher {response} than one drawn "
            "independently at the second, with ties counted as half. No effect is 0.5."
        )
        scales["win_probability"] = Scale("prob", _logit_of_winning, LOGIT, "Win probability", note, by_category=False)
    return scales


def _scoring(levels: tuple[Any, ...]) -> str:
    scores, guessed = category_scores(levels)
    if guessed or scores.tolist() == list(levels):
        return guessed
    return f"The categories count as {listing([int(s) if s % 1 == 0 else s for s in scores.tolist()], 12)}."


def read_scale(outcome: Outcome, name: Any, at_least: Any) -> Scale:
    scales = offered(outcome)
    chosen = next(iter(scales)) if name is None else str(name).lower()
    if chosen not in scales:
        raise ValueError(
            f"scale={name!r} is not a scale of this model, with its {outcome.link} link. "
            f"Choose from {listing(scales, 10)}."
        )
    if at_least is None:
        return scales[chosen]
    if "difference" not in scales or not outcome.ordered:
        raise ValueError(f"at_least needs ordered categories. Leave it out, and choose from {listing(scales, 10)}.")
    if chosen not in ("difference", "ratio"):
        raise ValueError(f"at_least compares probabilities, so it needs scale='difference' or 'ratio', not {chosen!r}.")
    levels = outcome.description.levels
    lowest = -1 if np.ndim(at_least) else int(match_labels(pd.Index([at_least]), levels)[0])
    if lowest < 1:
        cause = "is not a category of the response" if lowest else "is the lowest category, which every row reaches"
        raise ValueError(f"at_least={at_least!r} {cause}. Choose one of {listing(levels[1:], 15)}.")
    scores = category_scores(levels)[0]
    rising = (np.diff(scores) > 0).all()  # or else, as under levels=[5, 4, 3, 2, 1], ">= 4" would read as its opposite
    event = f">= {levels[lowest]}" if rising else f"in {{{', '.join(map(str, levels[lowest:]))}}}"
    return replace(offered(outcome, event)[chosen], by_category=False, lowest=lowest)
