"""Unordered categories: log P(Y = l) / P(Y = reference) = intercept_l + x'beta_l."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._core.arrays import Array
from .._core.margins.base import widen
from .._core.margins.nominal import NominalMargin, correspondence_order, log_probabilities
from .._input import options
from .._input.messages import Notes, listing
from .._input.sample import DataDescription, Sample
from .base import Outcome, Quantity
from .intercept import column_names, standard_design, with_constant

MOST_PARAMETERS = 2000
MOST_WEIGHTS = 2**28  # rows x logits x parameters: 2 GB


@dataclass(frozen=True)
class Nominal(Outcome):
    """For each level after the first, its intercept and then its slopes."""

    order: tuple[int, ...]  # the numbers of the categories along the copula's latent variable

    title = "Weighted Scores Nominal Regression"
    constants = "the intercepts"
    predictions = ("prob", "linear")
    ordered = False

    @classmethod
    def read(cls, description: DataDescription, sample: Sample, latent_order: Any) -> Self:
        """Check the arguments of the model, as users give them."""
        _check_size(description)
        order = np.arange(len(description.levels))
        if options.choice("latent_order", latent_order, ("auto", "levels")) == "auto":
            # The labels break ties, so that the order of `levels` cannot.
            by_label = np.argsort([str(level) for level in description.levels])
            order = by_label[correspondence_order(np.argsort(by_label)[sample.y[sample.order]], sample.panel)]
            order = order if order[0] < order[-1] else order[::-1]  # the copula is the same in both directions
        return cls(description, "logit", tuple(order.tolist()))

    @property
    def n_logits(self) -> int:
        return len(self.order) - 1

    @property
    def latent_order(self) -> list[Any]:
        return [self.description.levels[number] for number in self.order]

    @cached_property
    def names(self) -> list[str]:
        return [f"{name}[{level}]" for level in self.description.levels[1:] for name in column_names(self.description)]

    @cached_property
    def table(self) -> Array:
        return np.arange(len(self.names)).reshape(self.n_logits, -1).T[1:]

    def _margin(self, x: Array, y: Array) -> NominalMargin:
        return NominalMargin(x, np.zeros(len(y)), y, self.n_logits, np.array(self.order))

    def plain_margin(self, sample: Sample) -> NominalMargin:
        return self._margin(with_constant(sample.x), sample.y)

    def standard_margin(self, sample: Sample) -> tuple[NominalMargin, Array]:
        x, to_slopes = standard_design(sample)
        return self._margin(x, sample.y[sample.order]), np.kron(np.eye(self.n_logits), to_slopes)

    def check_estimates(self, margin: NominalMargin, estimates: list[Array], notes: Notes) -> None:
        size = margin.x.shape[1]
        if rare := [self.description.levels[k] for k in np.flatnonzero(np.bincount(margin.y) <= size)]:
            notes.add(
                f"The category {listing(rare)} is seen in no more rows than it has parameters ({size}), so the "
                "estimates that involve it are not reliable and their errors are too small. Merge it with another.",
                EstimationWarning,
            )

    def quantity(self, which: str, params: Array, x: Array, offset: Array) -> Quantity:
        if offset.any():
            raise ValueError("A nominal model has no offset, since it has a logit for each category. Leave it out.")
        return _Shares(self, which, params, x)

    @property
    def ratio(self) -> str:
        return "odds_ratio"

    @property
    def ratio_of(self) -> str:
        return f"odds of each {self.description.response} against {self.description.levels[0]}"

    @property
    def effect_label(self) -> str:
        return f"Odds ratio of each {self.description.response} against {self.description.levels[0]}"

    def facts(self) -> dict[str, str]:
        return {"Categories:": str(len(self.order))}

    def explanation(self, response: str) -> list[str]:
        reference = self.description.levels[0]
        lines = [
            f"Model: log P({response} = k) / P({response} = {reference}) = Intercept[k] + x'b[k]. "
            f"A positive slope means more of category k against {reference}.",
            f"The latent correlation runs along the order {listing(self.latent_order, 30)}. "
            "That order affects the precision, not what is estimated.",
        ]
        return lines if "groups" in self.description.sources else lines[:1]


def _check_size(description: DataDescription) -> None:
    logits = len(description.levels) - 1
    size = logits * len(column_names(description))
    if size > MOST_PARAMETERS or description.n_rows * logits * size > MOST_WEIGHTS:
        raise ValueError(
            f"The response {description.response!r} has {logits + 1} categories, which with {description.n_rows} rows "
            f"and {size} parameters is past the limit of a nominal model: {MOST_PARAMETERS} parameters, and "
            f"{MOST_WEIGHTS:,} for rows x (categories - 1) x parameters. Merge categories or use fewer terms; if the "
            "categories have an order, use WeightedScoresOrdinal."
        )


class _Shares(Quantity):
    """P(Y = k) as "prob", or the logits against the reference as "linear"."""

    def __init__(self, outcome: Nominal, which: str, params: Array, x: Array) -> None:
        super().__init__(which, params, x)
        levels, self._slopes = outcome.description.levels, params.reshape(outcome.n_logits, -1).T
        self.labels = pd.Index(levels if which == "prob" else levels[1:], tupleize_cols=False)
        if which == "prob":
            self.limits = 0.0, 1.0

    def values(self, rows: slice = slice(None)) -> Array:
        logits = with_constant(self.x[rows]) @ self._slopes
        return np.exp(log_probabilities(logits)) if self.which == "prob" else logits

    def gradients(self, rows: slice) -> Array:
        x, logits = with_constant(self.x[rows]), self._slopes.shape[1]
        if self.which == "linear":
            return widen(np.broadcast_to(np.eye(logits), (len(x), logits, logits)), x, logits)
        p = self.values(rows)
        return widen(p[:, :, None] * (np.eye(logits + 1)[:, 1:] - p[:, None, 1:]), x, logits)
