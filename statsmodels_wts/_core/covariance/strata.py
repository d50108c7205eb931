"""The one step from the clusters' influences to a covariance, with or without a survey's strata."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class Strata:
    """The strata in which the clusters were sampled."""

    of_cluster: Array  # (clusters,) the stratum of each cluster that has rows
    sizes: Array  # (strata,) n_h, which counts the clusters without rows too

    def resample(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw n_h - 1 clusters in each stratum. Return those that have rows, and each cluster's factor on its weights.

        A stratum of one is left out or doubled with equal chances, which gives it the variance v_i v_i'.
        """
        lonely, with_rows = self.sizes == 1, np.bincount(self.of_cluster, minlength=len(self.sizes))
        draws = np.where(lonely, rng.integers(2, size=len(self.sizes)), self.sizes - 1)
        stratum = np.repeat(np.arange(len(self.sizes)), draws)
        place = rng.integers(self.sizes[stratum])  # within its stratum, where the clusters with rows come first
        drawn = ((np.cumsum(with_rows) - with_rows)[stratum] + place)[place < with_rows[stratum]]
        factor = np.where(lonely, 2.0, self.sizes / np.maximum(self.sizes - 1, 1))
        return np.argsort(self.of_cluster, kind="stable")[drawn], factor[self.of_cluster]


def covariance_root(influences: Array, strata: Strata | None) -> Array:
    """Return R, (any, k), such that R'R is the covariance of a sum of influences v_i, (clusters, k).

    Without strata R is the influences themselves. With them

        R'R = sum_h n_h / (n_h - 1) sum_{i in h} (v_i - mean_h)(v_i - mean_h)'

    A cluster without rows has v_i = 0, and one last row for each stratum stands for all of those. A stratum of one
    cluster adds v_i v_i'.
    """
    if strata is None:
        return influences
    stratum, sizes = strata.of_cluster, strata.sizes
    means = np.zeros((len(sizes), influences.shape[1]))
    np.add.at(means, stratum, influences)
    means *= np.where(sizes > 1, 1 / sizes, 0.0)[:, None]
    factor = sizes / np.maximum(sizes - 1, 1)
    without_rows = sizes - np.bincount(stratum, minlength=len(sizes))
    centred = (influences - means[stratum]) * np.sqrt(factor)[stratum, None]
    return np.vstack([centred, -means * np.sqrt(factor * without_rows)[:, None]])
