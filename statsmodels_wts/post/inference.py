"""Intervals and p-values from the reference distribution chosen at fit time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from .._core.arrays import Array
from .._input import options

if TYPE_CHECKING:
    from ..results import WeightedScoresResults


class Reference:
    """The normal distribution, or t with the results' degrees of freedom."""

    def __init__(self, results: WeightedScoresResults) -> None:
        self.df = results.df_resid if results.use_t else None
        self.letter = "t" if results.use_t else "z"

    def critical(self, alpha: float) -> float:
        tail = options.fraction("alpha", alpha) / 2
        return -float(special.ndtri(tail) if self.df is None else special.stdtrit(self.df, tail))

    def pvalues(self, statistic: Array) -> Array:
        size = -np.abs(statistic)
        return np.asarray(2 * (special.ndtr(size) if self.df is None else special.stdtr(self.df, size)))


def delta_errors(gradient: Array, cov: Array) -> Array:
    """Standard errors of quantities whose gradients in the parameters lie along the last axis."""
    return np.sqrt(np.maximum(((gradient @ cov) * gradient).sum(axis=-1), 0))


def unconverged(results: WeightedScoresResults) -> list[str]:
    """The line that a report on a failed fit must carry."""
    return [] if results.converged else ["WARNING: The fit did not converge, so these numbers are not reliable."]
