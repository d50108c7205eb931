"""A survey's replicate weights. An estimate's covariance is sum_r c_r (theta_r - centre)(theta_r - centre)'."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class ReplicateWeights:
    """The R sets of weights, and how the estimates under them combine."""

    factors: Array  # (R, n) on the rows' own weights, scaled so that each set keeps their total
    columns: Array  # (n,) the column of `factors` for each row of the panel, so that several models can share those
    coefficients: Array  # (R,) c_r: the method's scale times the replicate's multiplier
    about_mean: bool  # whether the centre is the mean of the replicates, and not the full sample's estimate

    def root(self, terms: Array) -> Array:
        """Return the `replicate_root` of a sum of the rows' terms, (n, k)."""
        changes = self.factors @ terms[np.argsort(self.columns)] - terms.sum(axis=0)
        return replicate_root(changes, self.coefficients, self.about_mean)

    def transposed(self, values: Array) -> Array:
        """Apply the transpose of the linear map `root` to values, (R, k)."""
        values = replicate_root(np.eye(len(values)), self.coefficients, self.about_mean).T @ values
        return np.asarray((self.factors.T @ values)[self.columns] - values.sum(axis=0))


@dataclass(frozen=True)
class ReplicateRoots:
    """The `replicate_root` of each estimate of a fit, from a refit under each set of weights."""

    params: Array  # (R, P)
    independence: Array  # (R, P)
    theta: Array  # (R, r)
    coefficients: Array  # (R,) the c_r used: zero where the refit failed, and larger for the others


def replicate_root(changes: Array, coefficients: Array, about_mean: bool) -> Array:
    """Return A such that A'A is the covariance, given the replicates' estimates less the full sample's, (R, k)."""
    if about_mean:
        changes = changes - changes[coefficients > 0].mean(axis=0)
    return np.asarray(changes * np.sqrt(coefficients)[:, None])
