"""What can be predicted of a row, and its derivatives in the parameters."""

from numbers import Real

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.tools.sm_exceptions import SpecificationWarning

from .._core.arrays import Array, slices
from .._core.margins.ordinal import category_probabilities
from .._input.messages import warn
from .._parameters import Parameters


def category_scores(parameters: Parameters) -> Array:
    """The categories' labels if they are all numbers, and otherwise their ranks from 1."""
    levels = parameters.description.levels
    numeric = all(isinstance(level, Real) for level in levels)
    return np.array(levels, dtype=float) if numeric else np.arange(1.0, len(levels) + 1)


class Quantity:
    """One of "prob", "cumprob", "mean" and "linear", for rows of the design."""

    def __init__(self, parameters: Parameters, params: Array, which: str, x: Array, offset: Array) -> None:
        self.which, self._params, self._predictor = which, params, parameters.predictor(x, offset)
        self._scores = category_scores(parameters)
        self.labels: pd.Index | None = None  # of the outputs, unless there is just one
        if which in ("prob", "cumprob"):
            self.labels = pd.Index(parameters.description.levels, tupleize_cols=False)
        elif which == "linear" and parameters.nonparallel:
            self.labels = pd.Index(parameters.names[parameters.n_slopes :])
        self.width = 1 if self.labels is None else len(self.labels)
        with np.errstate(all="ignore"):
            self._crossing = (
                self._predictor.crossing(params) if which != "linear" and len(x) else np.zeros(len(x), bool)
            )
        if self._crossing.any():
            warn(
                f"The cumulative probability curves cross in {self._crossing.sum()} row(s), which have no valid "
                "probabilities and give NaN. Stay within the range of the data, or make fewer terms nonparallel.",
                SpecificationWarning,
            )

    def chunks(self) -> list[slice]:
        return slices(len(self._crossing), 2**20 // (self.width * len(self._params)))

    def values(self, rows: slice = slice(None)) -> Array:
        """(n, width)."""
        link, g = self._predictor.link, self._predictor.cuts(self._params, rows)
        if self.which == "linear":
            return (self._predictor.split(self._params)[2] - g)[:, : self.width]
        g[self._crossing[rows]] = np.nan
        with np.errstate(all="ignore"):
            below, above = link.cdf(g), link.sf(g)
        if self.which == "cumprob":
            return np.column_stack([below, np.where(np.isnan(g[:, 0]), np.nan, 1.0)])
        probabilities = category_probabilities(below, above)
        return probabilities if self.which == "prob" else probabilities @ self._scores[:, None]

    def gradients(self, rows: slice) -> Array:
        """(n, width, P)."""
        g = self._predictor.cuts(self._params, rows)
        q = g.shape[1]
        if self.which == "linear":
            gradients = self._predictor.chain(np.broadcast_to(-np.eye(self.width, q), (len(g), self.width, q)), rows)
            gradients[..., -q:] = 0.0
            return gradients
        pattern = np.eye(q + 1, q) if self.which == "cumprob" else np.eye(q + 1, q) - np.eye(q + 1, q, -1)
        if self.which == "mean":
            pattern = self._scores[None] @ pattern
        g[self._crossing[rows]] = np.nan
        with np.errstate(all="ignore"):
            return self._predictor.chain(pattern * self._predictor.link.pdf(g)[:, None, :], rows)

    def totals(self, weights: Array, group: Array | None = None) -> tuple[Array, Array]:
        """Weighted sums over each group of rows: of the values, (groups, width), and of their gradients."""
        if np.isnan(self._predictor.x).any() or np.isnan(self._predictor.w).any():
            raise ValueError(
                "A term has no value in some rows, as for the log of a negative number, so there is no average. "
                "Drop those rows, or check the values in at."
            )
        group = np.zeros(len(weights), dtype=int) if group is None else group
        matrix = sparse.csc_array((weights, group, np.arange(len(group) + 1)), copy=True)
        matrix.eliminate_zeros()
        values = np.zeros((matrix.shape[0], self.width))
        gradients = np.zeros((*values.shape, len(self._params)))
        for rows in self.chunks():
            values += matrix[:, rows] @ self.values(rows)
            gradients += (matrix[:, rows] @ self.gradients(rows).reshape(rows.stop - rows.start, -1)).reshape(
                gradients.shape
            )
        return values, gradients
