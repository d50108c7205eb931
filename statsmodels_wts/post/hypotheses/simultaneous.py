"""Intervals and p-values that hold for several estimates at once, from the largest of their |t| statistics.

With a correlation A A' of rank r, the statistics are R A u: u is a uniform direction, and R^2 / r follows F(r, dof)
independently of it. So P(max |t| > c) is the mean over u of P(R > c / max |A u|). Only the directions are drawn, which
leaves a smooth function of c that is exact at rank one.
"""

import numpy as np
from scipy import special
from scipy.stats import qmc

from ..._core.arrays import Array, slices
from ..._fit.inference import critical, upper_tail
from .joint import root

SEED = 20151027
DIRECTIONS = 2**16
BINS = 400  # for max |A u|, which lies between 0 and 1
HALVINGS = 40


class MaxT:
    """The largest |t|, or if `one_sided` the largest t, of estimates with this covariance and no variance of zero."""

    def __init__(self, cov: Array, one_sided: bool = False) -> None:
        loadings = root(cov) / np.sqrt(np.diag(cov))[:, None]
        (self._count, self._rank), self._sides = loadings.shape, 1 if one_sided else 2
        uniform = qmc.Sobol(self._rank, seed=SEED).random(DIRECTIONS)
        normal = special.ndtri(uniform + 2.0**-31)  # the middle of each point's cell, which is never 0 or 1/2
        projections = (normal[part] @ loadings.T for part in slices(DIRECTIONS, 2**22 // self._count))
        reach = np.concatenate([(each if one_sided else np.abs(each)).max(axis=1) for each in projections])
        reach /= np.linalg.norm(normal, axis=1)
        bins = np.unique(np.round(reach * BINS), return_inverse=True)[1]
        counts = np.bincount(bins)
        self._reach, self._shares = np.bincount(bins, reach) / counts, counts / DIRECTIONS

    def pvalues(self, statistic: Array, dof: Array) -> Array:
        """Return (k,) the chance that the largest exceeds each statistic, at that statistic's degrees of freedom."""
        size = statistic if self._sides == 1 else np.abs(statistic)
        beyond = _radius_tail(np.maximum(size[:, None] / self._reach, 0), self._rank, dof[:, None])
        drawn = np.where(self._reach > 0, beyond, 1 - beyond) @ self._shares  # where all t are negative, R lowers them
        alone = self._sides * upper_tail(size, dof)
        return np.asarray(np.clip(drawn, alone, np.minimum(self._count * alone, 1)))  # far tails have few draws

    def critical(self, alpha: float, dof: Array) -> Array:
        """Return (k,) the half widths, in standard errors, of intervals that all cover with chance ``1 - alpha``."""
        distinct, place = np.unique(dof, return_inverse=True)
        low, high = critical(alpha, distinct), critical(alpha / self._count, distinct)
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            too_low = self.pvalues(middle, distinct) > alpha
            low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
        return np.asarray(high[place])


def _radius_tail(radius: Array, rank: int, dof: Array) -> Array:
    """Return P(R > radius), for the length R of a standard normal or t vector."""
    normal = np.isinf(dof)
    student = special.fdtrc(rank, np.where(normal, 1.0, dof), radius**2 / rank)
    return np.asarray(np.where(normal, special.chdtrc(rank, radius**2), student))
