"""Ordered categories: P(Y <= k) = F((cut_k - x'beta - offset) / spread), where the spread is usually one."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning

from .._core.arrays import Array
from .._core.margins.links import LINKS
from .._core.margins.ordinal import OrdinalMargin, Predictor
from .._core.margins.spread import SpreadMargin, SpreadPredictor
from .._input import options
from .._input.messages import Notes, listing
from .._input.sample import DataDescription, Sample
from .base import Outcome, Quantity, find_term
from .ordinal_quantities import Linear, OfCuts, Probabilities

FARTHEST_ZERO = 300  # of the log spread, from the data; past it the variances of the slopes overflow


@dataclass(frozen=True)
class Ordinal(Outcome):
    """The parameters are the common slopes, those of the nonparallel terms, those of the spread, and the cutpoints."""

    nonparallel: tuple[str, ...]  # terms

    title = "Weighted Scores Ordinal Regression"
    constants = "the cutpoints"
    predictions = ("prob", "cumprob", "linear", "mean", "median", "quantile")

    @classmethod
    def read(cls, description: DataDescription, link: Any = "logit", nonparallel: Any = None) -> Self:
        """Check the arguments of the model, as users give them."""
        design, name = description.design, options.read_link(link).name
        if nonparallel is None or isinstance(nonparallel, bool):
            nonparallel = [term for term in design.terms if nonparallel and term not in design.spread_terms]
        asked = nonparallel if isinstance(nonparallel, list | tuple | set) else [nonparallel]
        chosen = {find_term(description, term, "nonparallel") for term in asked}
        if both := sorted(filter(design.has_spread_too, chosen)):
            raise ValueError(
                f"{listing(both)} is both nonparallel and in the spread, but a slope for each cutpoint allows for any "
                "spread already. Keep it in one of the two."
            )
        if design.n_spread and len(description.levels) < 3:
            raise ValueError(
                "spread needs three or more categories: with two, a spread cannot be told from a slope. Leave it out."
            )
        return cls(description, name, tuple(term for term in design.terms if term in chosen))

    def note_far_spread(self, sample: Sample, notes: Notes) -> None:
        """Warn of columns of the spread whose zero lies more than twice their range away from their values."""
        z = sample.x[:, self._kinds[2]]
        if (far := np.abs(z).min(axis=0) > 2 * np.ptp(z, axis=0)).any():
            names = listing(np.array(self.description.design.names)[self._kinds[2][far]])
            notes.add(
                f"Zero lies far from the values of {names}. The slopes and any offset are in units of the spread "
                "there, so the slopes' sizes and tests mean little. Wrap the number in center().",
                SpecificationWarning,
            )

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
    def _kinds(self) -> tuple[Array, Array, Array]:
        """The columns with one slope, those with a slope for each cutpoint, and those of the spread."""
        is_spread = self.description.design.is_spread
        return np.flatnonzero(~self.by_cut & ~is_spread), np.flatnonzero(self.by_cut), np.flatnonzero(is_spread)

    @cached_property
    def names(self) -> list[str]:
        levels, bins = self.description.levels, self.description.bins
        below, above = (levels, levels) if bins is None else bins.limits_as_text()
        cuts = [f"[{below[k]}/{above[k + 1]}]" for k in range(self.n_cuts)]
        common, by_cut, spread = (np.array(self.description.design.names, dtype=object)[kind] for kind in self._kinds)
        return [*common, *(name + cut for name in by_cut for cut in cuts), *spread, *("cut" + cut for cut in cuts)]

    @cached_property
    def table(self) -> Array:
        (common, by_cut, spread), q = self._kinds, self.n_cuts
        table = np.empty((len(self.by_cut), q), dtype=int)
        table[common] = np.arange(len(common))[:, None]
        table[by_cut] = len(common) + np.arange(len(by_cut) * q).reshape(-1, q)
        table[spread] = len(common) + len(by_cut) * q + np.arange(len(spread))[:, None]
        return table

    def _columns(self, x: Array) -> list[Array]:
        """Split rows of the design by `_kinds`. The usual model's columns are not copied."""
        return [x if len(kind) == x.shape[1] else x[:, kind] for kind in self._kinds]

    def predictor(self, x: Array, offset: Array) -> Predictor:
        """Return the predictors of rows of the design, in the parameters that users see."""
        x, w, z = self._columns(x)
        usual = x, w, offset, self.n_cuts, LINKS[self.link]
        return SpreadPredictor(*usual, z=z) if z.shape[1] else Predictor(*usual)

    def _margin(self, columns: list[Array], offset: Array, y: Array) -> OrdinalMargin:
        x, w, z = columns
        usual = x, w, offset, self.n_cuts, LINKS[self.link], y
        return SpreadMargin(*usual, z=z) if z.shape[1] else OrdinalMargin(*usual)

    def plain_margin(self, sample: Sample) -> OrdinalMargin:
        return self._margin(self._columns(sample.x), sample.offset, sample.y)

    def standard_margin(self, sample: Sample) -> tuple[OrdinalMargin, Array]:
        order, table, q = sample.order, self.table, self.n_cuts
        in_order, (common, by_cut, spread) = sample.x[order], self._kinds
        to_original = np.eye(table.max(initial=-1) + 1 + q)

        x, centre, rotation = sample.scaling.standardise(in_order, common)
        own = table[common, 0]
        to_original[np.ix_(own, own)], to_original[-q:, own] = rotation, centre @ rotation

        w, centre, rotation = sample.scaling.standardise(in_order, by_cut)
        if len(own := table[by_cut].ravel()):
            to_original[np.ix_(own, own)] = np.kron(rotation, np.eye(q))
            to_original[-q:, own] = np.kron(centre @ rotation, np.eye(q))

        z, centre, rotation = sample.scaling.standardise(in_order, spread)
        if len(own := table[spread, 0]):
            to_original[np.ix_(own, own)] = rotation
            z += (centre - self._spread_centre(sample)) @ rotation
        return self._margin([x, w, z], sample.offset[order], sample.y[order]), to_original

    def _spread_centre(self, sample: Sample) -> Array:
        """Return the values of z at which the core's spread is one. An offset is in units of the spread at z = 0."""
        centre = sample.scaling.mean[self._kinds[2]]
        return np.asarray(0 * centre if sample.offset.any() else centre)

    def uncentred(self, params: Array, sample: Sample, inverse: bool = False) -> tuple[Array, Array]:
        """Put the slopes and the cutpoints in units of the spread at z = 0."""
        if not self.description.design.n_spread:
            return super().uncentred(params, sample)
        own, centre = self.table[self._kinds[2], 0], self._spread_centre(sample) * (-1 if inverse else 1)
        if abs(log_unit := centre @ params[own]) > FARTHEST_ZERO:
            raise ValueError(
                "The slopes are in units of the spread where its terms are zero, and that lies too far from the data "
                "to compute with. Centre those terms, as in spread='center(year)'."
            )
        is_scaled = ~np.isin(np.arange(len(params)), own)
        factors = np.exp(log_unit * is_scaled)
        derivatives = np.diag(factors)
        derivatives[:, own] += np.outer(factors * params * is_scaled, centre)
        return factors * params, derivatives

    @property
    def convergence_advice(self) -> str:
        if self.nonparallel:
            return f"The cumulative curves may be crossing: {self._against_crossing}."
        return super().convergence_advice

    @property
    def _against_crossing(self) -> str:
        instead = ", move them to spread=" * self.is_long
        return f"make fewer of {listing(self.nonparallel)} nonparallel{instead}, or {self.fewer_categories}"

    def check_estimates(self, margin: OrdinalMargin, estimates: list[Array], notes: Notes) -> None:
        if rows := int(np.any([margin.crossing(params) for params in estimates], axis=0).sum()):
            notes.add(
                f"The cumulative probability curves cross in {rows} row(s), which gives some categories a negative "
                f"probability there. To avoid that, {self._against_crossing}.",
                SpecificationWarning,
            )

    def quantity(self, which: str, params: Array, x: Array, offset: Array) -> Quantity:
        """Beside the `predictions` there are "link", which is `OfCuts`, and "all_linear", which takes in z'tau."""
        if which not in ("linear", "all_linear"):
            return (OfCuts if which == "link" else Probabilities)(self, self.predictor(x, offset), which, params, x)
        table, is_spread = self.table[:, : self.n_cuts if self.nonparallel else 1], self.description.design.is_spread
        if which == "linear":
            labels = pd.Index(self.names[-self.n_cuts :]) if self.nonparallel else None
            return Linear(params, x, offset, np.where(is_spread[:, None], -1, table), labels)
        table = np.column_stack([table, np.where(is_spread, -1, table[:, 0])])  # x'beta with z'tau, and without
        return Linear(params, x, offset, table, pd.RangeIndex(table.shape[1]))

    def probability_residuals(self, params: Array, sample: Sample) -> Array:
        """Return (n,) P(Y < y) - P(Y > y)."""
        margin = self.plain_margin(sample)
        with np.errstate(all="ignore"):
            lower, upper = margin.edges(params, slice(None))
            return np.asarray(margin.link.cdf(lower) - margin.link.sf(upper))

    @property
    def ratio(self) -> str | None:
        return "odds_ratio" if self.link == "logit" and not self.description.design.n_spread else None

    @property
    def ratio_of(self) -> str:
        return f"odds of a higher {self.description.response}"

    @property
    def effect_label(self) -> str:
        measure = "Odds ratio of" if self.ratio else f"Slope ({self.link}) towards"
        return f"{measure} a higher {self.description.response}"

    def facts(self) -> dict[str, str]:
        return {"Categories:" if self.description.bins is None else "Bins:": str(len(self.description.levels))}

    def explanation(self, response: str) -> list[str]:
        description, bins = self.description, self.description.bins
        levels = [str(level) for level in description.levels]
        order = " < ".join(levels if len(levels) <= 8 else [*levels[:3], "...", *levels[-2:]])
        right = "cut_k - " + ("x'b_k" if self.nonparallel else "x'b") + " - offset" * ("offset" in description.sources)
        right = f"({right}) / exp(z'g)" if description.design.n_spread else right
        response = f"({response})" if set(response) & set("<=>") else response
        scale, higher = (f"categories {order}", "categories") if bins is None else ("k the end of a bin", "values")
        lines = [
            f"Model: {self.link} P({response} <= k) = {right}, with {scale}. A positive slope means higher {higher}."
        ]
        if bins is not None:
            highest, lowest = bins.limits_as_text()
            lines.append(
                f"The values of {response}, from {lowest[0]} to {highest[-1]}, are grouped into {len(levels)} bins: "
                "see the attribute bins. Means, quantiles and thresholds are in its own units."
            )
        if self.nonparallel:
            lines.append(f"Terms with a slope for each cutpoint: {', '.join(self.nonparallel)}.")
        if description.design.n_spread:
            lines.append(
                "The rows spread[...] are g: the logarithm of the factor by which the spread grows. The slopes and "
                "cutpoints are in units of the spread at z = 0, so a number in z is best wrapped in center(). "
                "Report effects by contrast()."
            )
        return lines
