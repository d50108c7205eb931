"""Ordered categories: P(Y <= k) = F(cut_k - x'beta - offset)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

from .._core.arrays import Array
from .._core.margins.basis import category_probabilities
from .._core.margins.links import LINKS
from .._core.margins.ordinal import OrdinalMargin, Predictor
from .._core.scaling import standardised_design
from .._input import options
from .._input.messages import Notes, listing, warn
from .._input.response import category_scores
from .._input.sample import DataDescription, Sample
from .base import Outcome, Quantity, find_term


@dataclass(frozen=True)
class Ordinal(Outcome):
    """Slopes common to all cutpoints, then those of the nonparallel terms, column by column, then the cutpoints."""

    nonparallel: tuple[str, ...]  # terms

    title = "Weighted Scores Ordinal Regression"
    constants = "the cutpoints"
    predictions = ("prob", "cumprob", "linear", "mean")

    @classmethod
    def read(cls, description: DataDescription, link: Any = "logit", nonparallel: Any = None) -> Self:
        """Check the arguments of the model, as users give them."""
        terms, name = description.design.terms, options.read_link(link).name
        if nonparallel is None or isinstance(nonparallel, bool):
            nonparallel = list(terms) if nonparallel else []
        asked = nonparallel if isinstance(nonparallel, list | tuple | set) else [nonparallel]
        chosen = {find_term(description, term, "nonparallel") for term in asked}
        return cls(description, name, tuple(term for term in terms if term in chosen))

    @property
    def n_cuts(self) -> int:
        return len(self.description.levels) - 1

    @cached_property
    def by_cut(self) -> Array:
        """(p,) whether each column of the design has a slope for each cutpoint."""
        mask = np.zeros(len(self.description.design.names), dtype=bool)
        for term in self.nonparallel:
            mask[list(self.description.design.terms[term].columns)] = True
        return mask

    @cached_property
    def names(self) -> list[str]:
        levels, columns = self.description.levels, np.array(self.description.design.names, dtype=object)
        cuts = [f"[{levels[k]}/{levels[k + 1]}]" for k in range(self.n_cuts)]
        return [*columns[~self.by_cut], *(name + cut for name in [*columns[self.by_cut], "cut"] for cut in cuts)]

    @cached_property
    def table(self) -> Array:
        common = int((~self.by_cut).sum())
        table = np.empty((len(self.by_cut), self.n_cuts), dtype=int)
        table[~self.by_cut] = np.arange(common)[:, None]
        table[self.by_cut] = np.arange(common, len(self.names) - self.n_cuts).reshape(-1, self.n_cuts)
        return table

    def predictor(self, x: Array, offset: Array) -> Predictor:
        """Return the linear predictors of rows of the design, in the parameters that users see."""
        common = x[:, ~self.by_cut] if self.nonparallel else x
        return Predictor(common, x[:, self.by_cut], offset, self.n_cuts, LINKS[self.link])

    def plain_margin(self, sample: Sample) -> OrdinalMargin:
        x, w = sample.x[:, ~self.by_cut], sample.x[:, self.by_cut]
        return OrdinalMargin(x, w, sample.offset, self.n_cuts, LINKS[self.link], sample.y)

    def standard_margin(self, sample: Sample) -> tuple[OrdinalMargin, Array]:
        order = sample.order
        x, w, to_original = standardised_design(sample.x[order], sample.scaling, self.by_cut, self.n_cuts)
        return OrdinalMargin(x, w, sample.offset[order], self.n_cuts, LINKS[self.link], sample.y[order]), to_original

    @property
    def convergence_advice(self) -> str:
        if self.nonparallel:
            return "The cumulative curves may be crossing: make fewer terms nonparallel, or merge rare categories."
        return super().convergence_advice

    def check_estimates(self, margin: OrdinalMargin, estimates: list[Array], notes: Notes) -> None:
        if rows := int(np.any([margin.crossing(params) for params in estimates], axis=0).sum()):
            notes.add(
                f"The cumulative probability curves cross in {rows} row(s), which gives some categories a negative "
                f"probability there. Make fewer of {listing(self.nonparallel)} nonparallel, or merge rare categories.",
                SpecificationWarning,
            )

    def quantity(self, which: str, params: Array, x: Array, offset: Array) -> Quantity:
        return _Linear(self, params, x, offset) if which == "linear" else _Probabilities(self, which, params, x, offset)

    def probability_residuals(self, params: Array, sample: Sample) -> Array:
        """Return (n,) P(Y < y) - P(Y > y)."""
        margin = self.plain_margin(sample)
        with np.errstate(all="ignore"):
            lower, upper = margin.edges(params, slice(None))
            return np.asarray(margin.link.cdf(lower) - margin.link.sf(upper))

    @property
    def ratio(self) -> str | None:
        return "odds_ratio" if self.link == "logit" else None

    @property
    def ratio_of(self) -> str:
        return f"odds of a higher {self.description.response}"

    @property
    def effect_label(self) -> str:
        measure = "Odds ratio of" if self.ratio else f"Slope ({self.link}) towards"
        return f"{measure} a higher {self.description.response}"

    def facts(self) -> dict[str, str]:
        return {"Categories:": str(len(self.description.levels))}

    def explanation(self, response: str) -> list[str]:
        levels = [str(level) for level in self.description.levels]
        order = " < ".join(levels if len(levels) <= 8 else [*levels[:3], "...", *levels[-2:]])
        terms = ("x'b_k" if self.nonparallel else "x'b") + (" - offset" if "offset" in self.description.sources else "")
        response = f"({response})" if set(response) & set("<=>") else response
        lines = [
            f"Model: {self.link} P({response} <= k) = cut_k - {terms}, with categories {order}. "
            "A positive slope means higher categories."
        ]
        if self.nonparallel:
            lines.append(f"Terms with a slope for each cutpoint: {', '.join(self.nonparallel)}.")
        return lines


class _Linear(Quantity):
    """x'beta + offset: one for each cutpoint if a term is nonparallel."""

    def __init__(self, outcome: Ordinal, params: Array, x: Array, offset: Array) -> None:
        super().__init__("linear", params, x)
        self._predictor = outcome.predictor(x, offset)
        if outcome.nonparallel:
            self.labels = pd.Index(outcome.names[-outcome.n_cuts :])

    def values(self, rows: slice = slice(None)) -> Array:
        cutpoints = self._predictor.split(self.params)[2]
        return (cutpoints - self._predictor.cuts(self.params, rows))[:, : self.width]

    def gradients(self, rows: slice) -> Array:
        q = self._predictor.n_cuts
        pattern = np.broadcast_to(-np.eye(self.width, q), (len(self.x[rows]), self.width, q))
        gradients = self._predictor.chain(pattern, rows)
        gradients[..., -q:] = 0.0
        return gradients


class _Probabilities(Quantity):
    """P(Y = k) as "prob", P(Y <= k) as "cumprob", or the "mean" of the categories' scores."""

    def __init__(self, outcome: Ordinal, which: str, params: Array, x: Array, offset: Array) -> None:
        super().__init__(which, params, x)
        self._predictor, self._table = outcome.predictor(x, offset), outcome.table
        if which == "mean":
            self._scores, guessed = category_scores(outcome.description.levels)
            if guessed:
                warn(guessed, ValueWarning)
            self.limits = self._scores.min(), self._scores.max()
        else:
            self.labels, self.limits = pd.Index(outcome.description.levels, tupleize_cols=False), (0.0, 1.0)
        with np.errstate(all="ignore"):
            self._crossing = self._predictor.crossing(params) if len(x) else np.zeros(0, dtype=bool)
        if self._crossing.any():
            warn(
                f"The cumulative probability curves cross in {self._crossing.sum()} row(s), which have no valid "
                "probabilities and give NaN. Stay within the range of the data, or make fewer terms nonparallel.",
                SpecificationWarning,
            )

    def _cuts(self, rows: slice) -> Array:
        g = self._predictor.cuts(self.params, rows)
        g[self._crossing[rows]] = np.nan
        return g

    def values(self, rows: slice = slice(None)) -> Array:
        link, g = self._predictor.link, self._cuts(rows)
        with np.errstate(all="ignore"):
            below, above = link.cdf(g), link.sf(g)
        if self.which == "cumprob":
            return np.column_stack([below, np.where(np.isnan(g[:, 0]), np.nan, 1.0)])
        probabilities = category_probabilities(below, above)
        return probabilities if self.which == "prob" else probabilities @ self._scores[:, None]

    @cached_property
    def _pattern(self) -> Array:
        """(width, q) the derivative of each output in each P(Y <= k)."""
        q = self._predictor.n_cuts
        pattern = np.eye(q + 1, q) if self.which == "cumprob" else np.eye(q + 1, q) - np.eye(q + 1, q, -1)
        return self._scores[None] @ pattern if self.which == "mean" else pattern

    def _densities(self, rows: slice) -> Array:
        with np.errstate(all="ignore"):
            return self._predictor.link.pdf(self._cuts(rows))

    def gradients(self, rows: slice) -> Array:
        return self._predictor.chain(self._pattern * self._densities(rows)[:, None, :], rows)

    def total_gradients(self, weights: Array | sparse.csc_array, rows: slice) -> Array:
        """Sum the derivatives of each P(Y <= k) first, so that no row's whole gradient is formed."""
        densities, x, q = self._densities(rows), self.x[rows], self._predictor.n_cuts
        by_cut = np.zeros((weights.shape[0], q, len(self.params)))
        for k, density in enumerate(densities.T):
            by_cut[:, k, self._table[:, k]] = -((weights * density[None]) @ x)
        by_cut[:, np.arange(q), np.arange(-q, 0)] = weights @ densities
        return np.asarray(self._pattern @ by_cut)
