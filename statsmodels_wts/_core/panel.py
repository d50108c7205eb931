"""How rows form groups, and the ways of walking through them in batches."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Array, sum_by
from .covariance.replicates import ReplicateWeights
from .covariance.strata import Strata


@dataclass(frozen=True)
class Pairs:
    """Pairs of rows of one group, as a correlation structure sees them. Each attribute has one entry a pair.

    Attributes
    ----------
    first, second : ndarray of int
        The earlier and the later row's visit, counted from 0 over the distinct times of the whole data.
    lag : ndarray of int
        ``second - first``.
    gap : ndarray of float
        The time between the two rows; days, for dates.
    times : ndarray of float
        The time of each visit, so that ``times[first]`` is the time of the earlier row.
    """

    first: Array
    second: Array
    times: Array

    @property
    def lag(self) -> Array:
        return self.second - self.first

    @property
    def gap(self) -> Array:
        return self.times[self.second] - self.times[self.first]


@dataclass(frozen=True)
class Block:
    """Groups of similar size, padded to the largest by repeating their last row."""

    groups: slice
    rows: Array  # (m, d) row numbers
    real: Array  # (m, d) False on the padding


@dataclass(frozen=True)
class Panel:
    """Rows are sorted by group and then by visit; groups are sorted by size.

    The working correlation lies within a group, which users name in `groups`. Clusters are independent of one another:
    they are the groups themselves, or the sites or schools that users name in `cluster`, which hold whole groups.
    """

    starts: Array  # (m + 1,) first row of each group, then n
    visit: Array  # (n,) index into `times`
    times: Array  # (visits,) increasing
    weights: Array | None = None  # (n,) positive, with a mean of one
    cluster: Array | None = None  # (m,) each group's cluster, numbered from 0, if there is a second level
    strata: Strata | None = None
    replicates: ReplicateWeights | None = None  # in place of `cluster` and `strata`

    @property
    def n_rows(self) -> int:
        return len(self.visit)

    @property
    def n_groups(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def n_clusters(self) -> int:
        return self.n_groups if self.cluster is None else int(self.cluster.max()) + 1

    @property
    def row_weights(self) -> Array:
        """(n,) the `weights`, or ones if there are none."""
        return np.ones(self.n_rows) if self.weights is None else self.weights

    @cached_property
    def weights_vary(self) -> bool:
        """Whether some group's rows have different weights."""
        rows = self.neighbours()
        return self.weights is not None and bool((self.weights[rows] != self.weights[rows + 1]).any())

    def by_cluster(self, values: Array) -> Array:
        """(clusters, columns) the sums of the groups' values, (m, columns), within each cluster."""
        return values if self.cluster is None else sum_by(self.cluster, values)

    def covariance_root(self, influences: Array) -> Array:
        """Return R, (any, k), such that R'R is the covariance of a sum of the clusters' influences, (clusters, k).

        Under replicate weights a group's influence is multiplied as its total weight is.
        """
        if self.replicates is None:
            return influences if self.strata is None else self.strata.root(influences)
        return self.replicates.root(influences[self.group] * self._shares_of_group[:, None])

    def covariance_product(self, influences: Array) -> Array:
        """Return c, (clusters, k), such that u'c is the product of the `covariance_root`s of any u and of these."""
        if self.strata is not None:
            form, signs = self.strata.form()
            return np.asarray(form.T @ (signs[:, None] * (form @ influences)))
        if self.replicates is None:
            return influences
        by_row = self.replicates.transposed(self.covariance_root(influences))
        return sum_by(self.group, by_row * self._shares_of_group[:, None])

    @property
    def _shares_of_group(self) -> Array:
        """(n,) each row's share of its group's weight."""
        return np.asarray(self.row_weights / np.bincount(self.group, self.row_weights)[self.group])

    @cached_property
    def sizes(self) -> Array:
        return np.diff(self.starts)

    @cached_property
    def group(self) -> Array:
        """(n,) the group of each row."""
        return np.repeat(np.arange(self.n_groups), self.sizes)

    @property
    def row_clusters(self) -> Array:
        """(n,) the cluster of each row."""
        return self.group if self.cluster is None else self.cluster[self.group]

    @property
    def n_pairs(self) -> int:
        return int(self.sizes @ (self.sizes - 1)) // 2

    def pairs(self, first_rows: Array, second_rows: Array) -> Pairs:
        return Pairs(self.visit[first_rows], self.visit[second_rows], self.times)

    def neighbours(self) -> Array:
        """The rows that are followed by a row of the same group."""
        return np.flatnonzero(self.group[1:] == self.group[:-1])

    def repeats(self) -> Array:
        """The rows that are followed by a row of the same group and visit."""
        rows = self.neighbours()
        return np.asarray(rows[self.visit[rows] == self.visit[rows + 1]])

    def runs(self, cells: int, per_row: float, per_pair: float = 0.0, smallest: int = 1) -> list[slice]:
        """Split the groups into runs of similar size that need about `cells` numbers each.

        Sizes within a large run differ by at most a quarter, so the number of runs grows with the logarithm of the
        largest size and not with the number of different sizes.
        """

        def cells_of(size: int) -> float:
            return size * (per_row + size * per_pair)

        runs = []
        start = int(np.searchsorted(self.sizes, smallest))
        while start < self.n_groups:
            stop = int(np.searchsorted(self.sizes, int(1.25 * self.sizes[start]), side="right"))
            # A few small groups cost less as padding in the next run than as a run of their own.
            while stop < self.n_groups and (stop - start) * cells_of(self.sizes[stop]) < cells / 64:
                stop = int(np.searchsorted(self.sizes, self.sizes[stop], side="right"))
            count = min(stop - start, int(np.ceil((stop - start) * cells_of(self.sizes[stop - 1]) / cells)))
            count += count % 2 if 1 < count < stop - start else 0  # an even number, so that two threads finish together
            edges = start + np.arange(count + 1) * (stop - start) // count
            runs += [slice(int(edges[i]), int(edges[i + 1])) for i in range(count)]
            start = stop
        return runs

    def block(self, groups: slice) -> Block:
        sizes = self.sizes[groups, None]
        position = np.arange(sizes[-1, 0])
        return Block(groups, self.starts[groups, None] + np.minimum(position, sizes - 1), position < sizes)

    def rows_of(self, groups: slice) -> slice:
        return slice(int(self.starts[groups.start]), int(self.starts[groups.stop]))

    def resample(self, seed: int) -> Array:
        """Draw clusters with replacement, and return the factor, (n,), that this puts on each row's weight."""
        rng, count = np.random.default_rng(seed), self.n_clusters
        if self.strata is None:
            return np.asarray(np.bincount(rng.integers(count, size=count), minlength=count)[self.row_clusters])
        return np.asarray(self.strata.resample(rng)[self.row_clusters])

    def reweighted(self, factors: Array) -> tuple["Panel", Array]:
        """Multiply the weights by factors, (n,). Return the rows that keep some as a panel, and their numbers here."""
        rows = np.flatnonzero(factors)
        sizes = np.bincount(self.group[rows], minlength=self.n_groups)
        rows = rows[np.argsort(sizes[self.group[rows]], kind="stable")]
        weights = factors[rows] * self.row_weights[rows]
        starts = np.append(0, np.cumsum(np.sort(sizes[sizes > 0])))
        return Panel(starts, self.visit[rows], self.times, weights / weights.mean()), rows
