"""Each cluster's share of the information, Q_i, in coordinates where H is the identity, so that the Q_i add up to it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, slices, transpose
from ..panel import Panel
from ..weights.compute import Information

# A cluster with more than this share of some direction is the only one that informs it. The margin allows for H and the
# H_i, which are computed apart, differing by the error of the weights.
WHOLE = 1 - 1e-4


@dataclass(frozen=True)
class Shares:
    """The Q_i of a run of clusters: either `gram` itself, or F'F for a thin `factor` F, where `gram` is F F'.

    Either way Q_i and `gram` have the same eigenvalues but for zeros, and any function f with f(0) = 1 is
    f(Q) = I + F' g(gram) F, or I + g(Q) Q, for g(x) = (f(x) - 1) / x.
    """

    clusters: slice
    gram: Array  # (m, s, s)
    factor: Array | None  # (m, s, P)

    @property
    def leverage(self) -> Array:
        return np.asarray(np.trace(self.gram, axis1=1, axis2=2))

    def total(self) -> Array:
        """(P, P) the sum of the Q_i."""
        if self.factor is None:
            return np.asarray(self.gram.sum(axis=0))
        return np.tensordot(self.factor, self.factor, ((0, 1), (0, 1)))

    def down(self, vectors: Array) -> Array:
        """F v, or Q v, for vectors of shape (m, P, k) or (P, k)."""
        return (self.gram if self.factor is None else self.factor) @ vectors

    def up(self, vectors: Array) -> Array:
        """F' v, or v."""
        return vectors if self.factor is None else transpose(self.factor) @ vectors

    def times(self, vectors: Array) -> Array:
        """Q v."""
        return self.up(self.down(vectors))

    def inverse_times(self, vectors: Array) -> Array:
        """inv(I - Q) v. A direction that no other cluster informs cannot be corrected, and is left as it is."""
        high, right = self.leverage > WHOLE, self.down(vectors)
        solved = np.empty_like(right)
        solved[~high] = np.linalg.solve(np.eye(self.gram.shape[1]) - self.gram[~high], right[~high])
        if high.any():
            values, directions = np.linalg.eigh(self.gram[high])
            scale = np.where(values > WHOLE, 0.0, 1 / (1 - values))
            solved[high] = (directions * scale[:, None]) @ transpose(directions) @ right[high]
        return vectors + self.up(solved)

    def root_kernel(self) -> Array:
        """g(gram) for f(x) = (1 - x) ** -1/2, again without the directions that no other cluster informs."""
        values, directions = np.linalg.eigh(self.gram)
        root = np.sqrt(1 - np.minimum(values, WHOLE))
        scale = np.where(values > WHOLE, 0.0, 1 / (root * (1 + root)))
        return np.asarray((directions * scale[:, None]) @ transpose(directions))


def cluster_shares(parts: Iterable[Information], panel: Panel, root: Array) -> Iterator[Shares]:
    """The groups' H_i by cluster, in the coordinates of a `root` with root root' = inv(H)."""
    if panel.cluster is not None:
        totals = np.zeros((panel.n_clusters, *root.shape))
        for part in parts:
            np.add.at(totals, panel.cluster[part.groups], part.own)
        parts = [Information(clusters, totals[clusters], None) for clusters in slices(len(totals), 2**19 // root.size)]
    for part in parts:
        if part.design is None:
            yield Shares(part.groups, root.T @ part.own @ root, None)
        else:
            values, directions = np.linalg.eigh(part.own)
            design = (part.design.reshape(-1, len(root)) @ root).reshape(part.design.shape)
            factor = transpose(directions * np.sqrt(np.maximum(values, 0))[:, None]) @ design
            yield Shares(part.groups, factor @ transpose(factor), factor)
