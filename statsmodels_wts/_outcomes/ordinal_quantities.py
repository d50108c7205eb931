"""What can be predicted from an ordinal model, with the derivatives in its parameters."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

from .._core.arrays import Array
from .._core.margins.basis import category_probabilities
from .._core.margins.ordinal import Predictor
from .._core.margins.spread import SpreadPredictor
from .._input.messages import warn
from .._input.response import category_scores
from .base import Outcome, Quantity


class Linear(Quantity):
    """Sums of columns times their parameters. `table`, (p, width), has each one's position, or -1 to leave it out."""

    def __init__(self, params: Array, x: Array, offset: Array, table: Array, labels: pd.Index | None = None) -> None:
        super().__init__("linear", params, x)
        self._offset, self._table, self.labels = offset, table, labels

    def values(self, rows: slice = slice(None)) -> Array:
        slopes = np.where(self._table < 0, 0.0, self.params[self._table])
        return np.asarray(self.x[rows] @ slopes + self._offset[rows, None])

    def gradients(self, rows: slice) -> Array:
        gradients = np.zeros((len(self.x[rows]), self.width, len(self.params)))
        column, output = np.nonzero(self._table >= 0)
        gradients[:, output, self._table[column, output]] = self.x[rows][:, column]
        return gradients


class OfCuts(Quantity):
    """Minus the predictor g at each cutpoint: under the logit link, the log odds of lying above it.

    A subclass predicts combinations, `_pattern`, of some function of each g, whose derivatives are `_densities`.
    """

    def __init__(self, outcome: Outcome, predictor: Predictor, which: str, params: Array, x: Array) -> None:
        super().__init__(which, params, x)
        self._predictor, self._table, self._is_spread = predictor, outcome.table, outcome.description.design.is_spread
        self.labels = pd.Index(outcome.names[-predictor.n_cuts :])

    def values(self, rows: slice = slice(None)) -> Array:
        return -self._predictor.cuts(self.params, rows)

    @cached_property
    def _pattern(self) -> Array:
        return -np.eye(self._predictor.n_cuts)

    def _densities(self, rows: slice) -> Array:
        return np.ones((len(self.x[rows]), self._predictor.n_cuts))

    def gradients(self, rows: slice) -> Array:
        return self._predictor.chain(self._pattern * self._densities(rows)[:, None, :], self.params, rows)

    def total_gradients(self, weights: Array | sparse.csc_array, rows: slice) -> Array:
        """Sum the derivatives at each cutpoint first, so that no row's whole gradient is formed."""
        predictor, densities, x, table = self._predictor, self._densities(rows), self.x[rows], self._table
        by_cut = np.zeros((weights.shape[0], predictor.n_cuts, len(self.params)))

        def add(derivatives: Array, columns: Array, positions: Array) -> None:
            for k, derivative in enumerate(derivatives.T):
                by_cut[:, k, positions[:, k]] = -((weights * derivative[None]) @ columns)

        if isinstance(predictor, SpreadPredictor):
            add(densities * predictor.cuts(self.params, rows), x[:, self._is_spread], table[self._is_spread])
            densities = densities / predictor.spread(self.params, rows)[:, None]
            x, table = x[:, ~self._is_spread], table[~self._is_spread]
        add(densities, x, table)
        by_cut[:, np.arange(predictor.n_cuts), np.arange(-predictor.n_cuts, 0)] = weights @ densities
        return np.asarray(self._pattern @ by_cut)


class Probabilities(OfCuts):
    """P(Y = k) as "prob", P(Y <= k) as "cumprob", or the "mean" of the categories' scores."""

    def __init__(self, outcome: Outcome, predictor: Predictor, which: str, params: Array, x: Array) -> None:
        super().__init__(outcome, predictor, which, params, x)
        levels, bins = outcome.description.levels, outcome.description.bins
        if which == "mean":
            self._scores, guessed = category_scores(levels)
            if guessed:
                warn(guessed, ValueWarning)
            self.labels, self.limits = None, (self._scores.min(), self._scores.max())
        else:
            labels = bins.highest if bins is not None and which == "cumprob" else levels
            self.labels, self.limits = pd.Index(labels, tupleize_cols=False), (0.0, 1.0)
        with np.errstate(all="ignore"):
            self._crossing = predictor.crossing(params) if len(x) else np.zeros(0, dtype=bool)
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
        with np.errstate(all="ignore"):
            link, g = self._predictor.link, self._cuts(rows)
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
