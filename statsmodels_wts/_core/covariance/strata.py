"""A survey's strata: the variance of a total under stratified cluster sampling, and the bootstrap that matches it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Array, sum_by, summing_matrix


@dataclass(frozen=True)
class Strata:
    """The strata in which the clusters were sampled.

    With the share f_h of stratum h sampled, a sum of influences v_i has the covariance of Taylor linearisation,

        sum_h (1 - f_h) n_h / (n_h - 1) sum_{i in h} (v_i - mean_h)(v_i - mean_h)'

    A cluster without rows has v_i = 0. A stratum of one cluster adds (1 - f_h) v_i v_i'.
    """

    of_cluster: Array  # (clusters,) the stratum of each cluster that has rows
    sizes: Array  # (strata,) n_h, which counts the clusters without rows too
    sampled: Array | float = 0.0  # (strata,) f_h

    @property
    def _factor(self) -> Array:
        return np.asarray((1 - self.sampled) * self.sizes / np.maximum(self.sizes - 1, 1))

    @property
    def _to_mean(self) -> Array:
        return np.where(self.sizes > 1, 1 / self.sizes, 0.0)

    def root(self, influences: Array) -> Array:
        """Return R such that R'R is that covariance. One last row for each stratum stands for its empty clusters."""
        stratum, factor = self.of_cluster, self._factor
        means = sum_by(stratum, influences, len(self.sizes)) * self._to_mean[:, None]
        without_rows = self.sizes - np.bincount(stratum, minlength=len(self.sizes))
        centred = (influences - means[stratum]) * np.sqrt(factor)[stratum, None]
        return np.vstack([centred, -means * np.sqrt(factor * without_rows)[:, None]])

    def form(self) -> tuple[sparse.csr_array, Array]:
        """Return a sparse A and signs such that the covariance is (A v)' diag(signs) (A v).

        It is the sum of the squares of the v_i, less that of the strata's totals.
        """
        stratum, factor = self.of_cluster, self._factor
        totals = summing_matrix(stratum, np.sqrt(factor * self._to_mean)[stratum], len(self.sizes))
        form = sparse.vstack([sparse.diags_array(np.sqrt(factor)[stratum]), totals], format="csr")
        return form, np.repeat([1.0, -1.0], [len(stratum), len(self.sizes)])

    def resample(self, rng: np.random.Generator) -> Array:
        """Return each cluster's factor on its weights in the rescaling bootstrap of Rao, Wu and Yue (1992).

        It draws n_h - 1 clusters in each stratum. A stratum of one is left out or doubled with equal chances.
        """
        stratum, sizes = self.of_cluster, self.sizes
        lonely, with_rows = sizes == 1, np.bincount(stratum, minlength=len(sizes))
        drawn_in = np.repeat(np.arange(len(sizes)), np.where(lonely, rng.integers(2, size=len(sizes)), sizes - 1))
        place = rng.integers(sizes[drawn_in])  # within its stratum, where the clusters with rows come first
        drawn = ((np.cumsum(with_rows) - with_rows)[drawn_in] + place)[place < with_rows[drawn_in]]
        copies = np.bincount(np.argsort(stratum, kind="stable")[drawn], minlength=len(stratum))
        factor = copies * np.where(lonely, 2.0, sizes / np.maximum(sizes - 1, 1))[stratum]
        return np.asarray(1 + np.broadcast_to(np.sqrt(1 - self.sampled), len(sizes))[stratum] * (factor - 1))
