"""The scales on which two averaged predictions are compared."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from ..._core.arrays import Array
from ..._input.messages import listing
from ..._input.response import category_scores
from ..._outcomes.base import Outcome
from .population import Averages
from .quantiles import QUANTILE_NOTE
from .targets import Target, read_q, read_target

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
    """The scale on which an interval is found, where no effect is zero, with the ways to and from the one shown."""

    name: str
    shown: Callable[[Array], Array]
    slope: Callable[[Array], Array]  # the derivative of `shown`
    inverse: Callable[[Array], Array]
    null: float  # no effect, as shown


def _logistic_density(value: Array) -> Array:
    return np.asarray(special.expit(value) * special.expit(-value))


ITSELF = IntervalScale("", np.positive, np.ones_like, np.positive, 0.0)
LOG = IntervalScale("log", np.exp, np.exp, np.log, 1.0)
LOGIT = IntervalScale("logit", special.expit, _logistic_density, special.logit, 0.5)


@dataclass(frozen=True)
class Scale:
    target: Target  # the prediction that is averaged
    compare: Callable[[Averages, Averages], Compared]
    intervals: IntervalScale
    label: str  # of an axis, and in the title
    note: str = ""
    by_category: bool = True  # whether the outputs of the prediction stay apart
    largest: float = np.inf  # no comparison is as far from zero, on the scale of the intervals

    def between(self, later: Averages, earlier: Averages) -> Compared:
        with np.errstate(all="ignore"):
            return self.compare(later, earlier)

    def of_differences(self, variable: str) -> "Scale":
        """Return the scale of differences between comparisons on this one, over the values of a variable."""
        if self.intervals == ITSELF:
            return replace(self, label=f"Change over {variable} of the {_lower(self.label)}", largest=2 * self.largest)
        label, note = _lower(self.label), self.note
        if self.intervals == LOGIT:  # a difference of logits is the log of a ratio of odds
            label, note = "win odds", f"{note} Its odds, p / (1 - p), are compared here; no effect on those is 1."
        return replace(self, intervals=LOG, label=f"Ratio over {variable} of the {label}", note=note)


def _lower(label: str) -> str:
    return label[0].lower() + label[1:]


def offered(outcome: Outcome, probability: Target, q: float = 0.5) -> dict[str, Scale]:
    """Return the scales that have a meaning for an outcome. The first is its default."""
    response, levels = outcome.description.response, outcome.description.levels
    scales = _on_link_scale(outcome, probability)
    has_categories = "prob" in outcome.predictions
    if has_categories:
        event, apart = f"P({response} {probability.event})", probability.summed is None
        label = f"Difference in {event}"
        scales["difference"] = Scale(probability, _difference, ITSELF, label, by_category=apart, largest=1.0)
        scales["ratio"] = Scale(probability, _log_ratio, LOG, f"Ratio of {event}", by_category=apart)
    if "mean" in outcome.predictions:
        label = f"Difference in the mean of {response}"
        scales["mean"] = Scale(Target("mean"), _difference, ITSELF, label, scoring_note(levels), by_category=False)
    if has_categories and outcome.ordered:
        note = (
            f"The chance that a row drawn at the first level of a pair has a higher {response} than one drawn "
            "independently at the second, with ties counted as half. No effect is 0.5."
        )
        scales["win_probability"] = Scale(Target("prob"), _logit_of_winning, LOGIT, "Win probability", note, False)
    if "quantile" in outcome.predictions:
        for name, target in ("median", Target("median", q=0.5)), ("quantile", Target("quantile", q=q)):
            label = f"Difference in the {target.quantile_name} of {response}"
            scales[name] = Scale(target, _difference, ITSELF, label, QUANTILE_NOTE, by_category=False)
    return scales


def _on_link_scale(outcome: Outcome, probability: Target) -> dict[str, Scale]:
    """Return the scale "linear", and before it its exponential if that has a meaning."""
    target, of, ratio = Target("linear"), "x'b", outcome.ratio
    if outcome.description.design.n_spread:
        target, of, ratio = Target("link"), "(x'b - cut) / spread", "odds_ratio" if outcome.link == "logit" else None
    linear = {"linear": Scale(target, _difference, ITSELF, f"Difference in {of} ({outcome.link})")}
    if ratio is None:
        return linear
    label, odds = ratio.replace("_", " ").capitalize(), outcome.ratio_of
    if probability.summed is not None and (target.which == "link" or getattr(outcome, "nonparallel", False)):
        event = f"{outcome.description.response} {probability.event}"
        target, of, label, odds = (
            replace(probability, which="link"),
            "the log odds",
            f"{label} of {event}",
            f"odds of {event}",
        )
    note = f"The ratio of the {odds}: the exponential of the difference in the average of {of}."
    return {ratio: Scale(target, _difference, LOG, label, note)} | linear


def scoring_note(levels: tuple[Any, ...]) -> str:
    """Say what the categories count as in a mean, unless that is their labels."""
    scores, guessed = category_scores(levels)
    if guessed or scores.tolist() == list(levels):
        return guessed
    return f"The categories count as {listing([int(s) if s % 1 == 0 else s for s in scores.tolist()], 12)}."


def read_scale(outcome: Outcome, name: Any, at_least: Any = None, at_most: Any = None, q: Any = None) -> Scale:
    scales = offered(outcome, Target("prob"))
    if at_least is not None or at_most is not None:
        scales = offered(outcome, read_target(outcome, None, at_least, at_most, f"choose from {listing(scales, 10)}"))
    chosen = next(iter(scales)) if name is None else str(name).lower()
    if chosen not in scales:
        raise ValueError(
            f"scale={name!r} is not a scale of this model, with its {outcome.link} link. "
            f"Choose from {listing(scales, 10)}."
        )
    if (at_least is not None or at_most is not None) and scales[chosen].target.summed is None:
        instead = "" if name is None else f", not {chosen!r}"
        raise ValueError(f"A threshold compares probabilities, so it needs scale='difference' or 'ratio'{instead}.")
    q = read_q(chosen, q, "scale")
    return scales[chosen] if q is None else offered(outcome, Target("prob"), q)[chosen]
