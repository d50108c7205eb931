"""Each cluster's share of the information, Q_i, in coordinates where H is the identity and the Q_i add up to it.

Q_i plays the part of a cluster's block of the hat matrix, on which the corrections in `sandwich` rest.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import Array, slices, sum_by, transpose
from ..panel import Panel
from ..weights.compute import Information

# A cluster with more than this share of some direction is the only one that informs it. The gap below one allows for H
# and the H_i, which are computed apart, differing by the error of the weights.
WHOLE = 1 - 1e-4
SMALL_LEVERAGE = 0.1  # up to this, a power series in Q_i is faster than its eigenvalues


@dataclass(frozen=True)
class Shares:
    """The Q_i of a run of clusters: either `gram` itself, or F'F for a thin `factor` F, where `gram` is F F'.

    Either way Q_i and `gram` have the same eigenvalues but for zeros, and any function f with f(0) = 1 is
    f(Q) = I + F' g(gram) F, or I + Q g(Q), for g(x) = (f(x) - 1) / x. So v f(Q) is ``v + up(down(v) @ g(gram))``;
    for f(x) = 1 / (1 - x) that is the Woodbury identity.
    Vectors are rows, in arrays of shape (m, k, P), or (k, P) if all clusters share them.
    """

    clusters: slice
    gram: Array  # (m, s, s)
    factor: Array | None  # (m, s, P)

    @property
    def leverage(self) -> Array:
        return np.asarray(np.trace(self.gram, axis1=1, axis2=2))

    def total(self) -> Array:
        """Return the sum of the Q_i, (P, P)."""
        if self.factor is None:
            return np.asarray(self.gram.sum(axis=0))
        return np.tensordot(self.factor, self.factor, ((0, 1), (0, 1)))

    def down(self, vectors: Array) -> Array:
        """Return v F', or v Q if there is no factor."""
        return vectors @ (self.gram if self.factor is None else transpose(self.factor))

    def up(self, vectors: Array) -> Array:
        """Return v F, or v if there is no factor."""
        return vectors if self.factor is None else vectors @ self.factor

    def inverse_times(self, vectors: Array) -> Array:
        """Return v inv(I - Q). A direction that no other cluster informs cannot be corrected, and is left as it is."""
        high, right = self.leverage > WHOLE, transpose(self.down(vectors))
        solved = np.empty_like(right)
        solved[~high] = np.linalg.solve(np.eye(self.gram.shape[1]) - self.gram[~high], right[~high])
        if high.any():
            values, directions = np.linalg.eigh(self.gram[high])
            scale = np.where(values > WHOLE, 0.0, 1 / (1 - values))
            solved[high] = (directions * scale[:, None]) @ transpose(directions) @ right[high]
        return vectors + self.up(transpose(solved))

    def root_kernel(self) -> Array:
        """Return g(gram) for f(x) = (1 - x) ** -1/2, again without the directions that no other cluster informs."""
        small, kernel = self.leverage <= SMALL_LEVERAGE, np.empty_like(self.gram)
        kernel[small] = _root_series(self.gram[small])
        values, directions = np.linalg.eigh(self.gram[~small])
        root = np.sqrt(1 - np.minimum(values, WHOLE))
        scale = np.where(values > WHOLE, 0.0, 1 / (root * (1 + root)))
        kernel[~small] = (directions * scale[:, None]) @ transpose(directions)
        return kernel


def _root_series(gram: Array) -> Array:
    """Return `root_kernel` from its binomial series, to twelve digits."""
    bound = np.sqrt(np.einsum("mab,mab->m", gram, gram).max(initial=1e-24))  # on the eigenvalues
    powers = np.arange(1 + np.ceil(np.log(1e-12) / np.log(bound)), 0, -1)
    coefficients = special.binom(powers - 0.5, powers)  # the highest power first, for Horner's rule
    kernel = coefficients[0] * gram
    for coefficient in coefficients[1:-1]:
        np.einsum("maa->ma", kernel)[...] += coefficient
        kernel = kernel @ gram
    return np.asarray(kernel + coefficients[-1] * np.eye(gram.shape[1]))


def cluster_shares(parts: Iterable[Information], panel: Panel, root: Array) -> Iterator[Shares]:
    """Add up the groups' H_i by cluster, in the coordinates of a `root` with root root' = inv(H)."""
    if panel.cluster is not None:
        parts = _by_cluster(parts, panel.cluster, len(root))
    for part in (part.transformed(root) for part in parts):
        if part.design is None:
            yield Shares(part.groups, part.own, None)
        else:
            values, directions = np.linalg.eigh(part.own)
            factor = transpose(directions * np.sqrt(np.maximum(values, 0))[:, None]) @ part.design
            yield Shares(part.groups, factor @ transpose(factor), factor)


def _by_cluster(parts: Iterable[Information], cluster: Array, size: int) -> list[Information]:
    """Return the sum of the H_i in each cluster, given each group's `cluster` and the number of parameters."""
    totals = np.zeros((cluster.max() + 1, size, size))
    for part in parts:
        present, place = np.unique(cluster[part.groups], return_inverse=True)
        if part.design is None:
            totals[present] += sum_by(place, part.own)
            continue
        product = part.own @ part.design
        for number, total in enumerate(present):
            own = place == number
            totals[total] += part.design[own].reshape(-1, size).T @ product[own].reshape(-1, size)
    return [Information(clusters, totals[clusters], None) for clusters in slices(len(totals), 2**19 // size**2)]
