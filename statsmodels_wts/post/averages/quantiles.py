"""Quantiles of a fitted distribution, with their gradients.

Join the points (s_k, P(Y < s_k) + p_k / 2) of scores s_k and probabilities p_k by straight lines. That is the
mid-distribution function M, and a quantile Q(q) is its inverse (Ma, Genton and Parzen 2011). The slope of one segment
is too noisy for the delta method, so Q's slope is taken across the 95% interval of M, as in Woodruff's (1952) method.
"""

from collections.abc import Callable

import numpy as np

from ..._core.arrays import Array
from ..._outcomes.base import Quantity

QUANTILE_NOTE = (
    "Quantiles interpolate between the mid-ranks of the scores. That of an average is of the averaged distribution."
)
REACH = 1.96  # in standard errors of M


class MidDistribution:
    """M for each of n distributions, given the scores, (K,), which rise or fall, and the probabilities, (n, K)."""

    def __init__(self, scores: Array, probabilities: Array) -> None:
        self._order = slice(None, None, 1 if scores[0] < scores[-1] else -1)
        self._scores, probabilities = scores[self._order], probabilities[:, self._order]
        self._heights = np.cumsum(probabilities, axis=1) - probabilities / 2

    def _on_curve(self, q: Array | float) -> Array:
        return np.asarray(np.clip(q, self._heights[:, 0], self._heights[:, -1]))

    def _place(self, q: Array | float) -> Array:
        """Return where M reaches q, (n,), counted in categories from 0."""
        q, last = self._on_curve(q), len(self._scores) - 1
        segment = np.clip((self._heights < q[:, None]).sum(axis=1) - 1, 0, last - 1)
        low, high = np.take_along_axis(self._heights, segment[:, None] + [0, 1], axis=1).T
        return np.asarray(segment + (q - low) / np.where(high > low, high - low, 1.0))

    def quantile(self, q: Array | float) -> Array:
        """Return Q(q), (n,), held within the scores."""
        return np.asarray(np.interp(self._place(q), np.arange(len(self._scores)), self._scores))

    def gradients(self, q: float, of_probabilities: Array, errors: Callable[[Array], Array]) -> Array:
        """Return the gradients of Q(q), (n, P), from those of the probabilities, (n, K, P).

        `errors` gives the standard errors, (n,), that go with any gradients of that shape.
        """
        shares = np.clip((self._place(q)[:, None] - np.arange(len(self._scores)) + 1) / 2, 0, 1)  # of each p_k in M
        of_height = np.einsum("nk,nkp->np", shares[:, self._order], of_probabilities)
        reach = REACH * errors(of_height)
        low, high = self._on_curve(q - reach), self._on_curve(q + reach)
        slope = (self.quantile(high) - self.quantile(low)) / np.where(high > low, high - low, 1.0)
        return np.asarray(-of_height * slope[:, None])


class RowQuantiles(Quantity):
    """A quantile of each row's own distribution."""

    def __init__(self, probabilities: Quantity, scores: Array, q: float, errors: Callable[[Array], Array]) -> None:
        super().__init__("quantile", probabilities.params, probabilities.x)
        self._probabilities, self._scores, self._q, self._errors = probabilities, scores, q, errors
        self.limits = scores.min(), scores.max()

    def chunks(self) -> list[slice]:
        return self._probabilities.chunks()

    def values(self, rows: slice = slice(None)) -> Array:
        return MidDistribution(self._scores, self._probabilities.values(rows)).quantile(self._q)[:, None]

    def gradients(self, rows: slice) -> Array:
        curves = MidDistribution(self._scores, self._probabilities.values(rows))
        return curves.gradients(self._q, self._probabilities.gradients(rows), self._errors)[:, None]
