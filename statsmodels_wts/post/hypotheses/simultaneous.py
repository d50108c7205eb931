"""Intervals and p-values that hold for several estimates at once, from the largest of their |t| statistics.

With a correlation A A' of rank r, the statistics are R A u: u is a uniform direction, and R^2 / r follows F(r, dof)
independently of it. So P(max |t| > c) is the mean over u of P(R > c / max |A u|). Only the directions are drawn, which
leaves a smooth function of c that is exact at rank one.
"""

import numpy as np
from scipy import special
from scipy.stats import qmc

from ..._core.arrays import Array, slices
from ..._fit.inference import critical
from .joint import root

SEED = 20151027
DIRECTIONS = 2**16
BINS = 400  # for max |A u|, which lies between 0 and 1
HALVINGS = 40


class MaxT:
    """For estimates with this covariance, each with a variance above zero."""

    def __init__(self, cov: Array) -> None:
        loadings = root(cov) / np.sqrt(np.diag(cov))[:, None]
        self._count, self._rank = loadings.shape
        uniform = qmc.Sobol(self._rank, seed=SEED).random(DIRECTIONS)
        normal = special.ndtri(uniform + 2.0**-31)  # the middle of each point's cell, which is never 0 or 1/2
        parts = slices(DIRECTIONS, 2**22 // self._count)
        reach = np.concatenate([np.abs(normal[part] @ loadings.T).max(axis=1) for part in parts])
        reach /= np.linalg.norm(normal, axis=1)
        bins = np.unique(np.round(reach * BINS), return_inverse=True)[1]
        counts = np.bincount(bins)
        self._reach, self._shares = np.bincount(bins, reach) / counts, counts / DIRECTIONS

    def pvalues(self, statistic: Array, dof: Array) -> Array:
        """(k,) the chance that the largest |t| exceeds each statistic, at that statistic's degrees of freedom."""
        size = np.abs(statistic)
        drawn = _radius_tail(size[:, None] / self._reach, self._rank, dof[:, None]) @ self._shares
        alone = _radius_tail(size, 1, dof)
        return np.asarray(np.clip(drawn, alone, np.minimum(self._count * alone, 1)))  # far tails have few draws

    def critical(self, alpha: float, dof: Array) -> Array:
        """(k,) the half widths, in standard errors, of intervals that all cover with the chance ``1 - alpha``."""
        distinct, place = np.unique(dof, return_inverse=True)
        low, high = critical(alpha, distinct), critical(alpha / self._count, distinct)
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            too_low = self.pvalues(middle, distinct) > alpha
            low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
        return np.asarray(high[place])


def _radius_tail(radius: Array, rank: int, dof: Array) -> Array:
    """P(R > radius), for the length R of a standard normal or t vector."""
    normal = np.isinf(dof)
    student = special.fdtrc(rank, np.where(normal, 1.0, dof), radius**2 / rank)
    return np.asarray(np.where(normal, special.chdtrc(rank, radius**2), student))
