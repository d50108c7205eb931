"""Which pairs of rows a sum visits, and with what weight."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..panel import Panel

GOLDEN, SILVER = (np.sqrt(5) - 1) / 2, np.sqrt(2) - 1  # their multiples fall evenly on (0, 1), and in no cycle


@dataclass(frozen=True)
class Band:
    """Each row paired with the rows that follow it in its group, as far as its `reach`.

    In a thinned band, the rows that follow fall into bins that widen with the distance. One row stands for each:
    a stratified sample, whose draws are a Weyl sequence.
    """

    panel: Panel
    reach: Array  # (n,) a number of rows
    fineness: float = np.inf  # no bin is wider than its distance over this

    @classmethod
    def whole(cls, panel: Panel) -> "Band":
        return cls(panel, panel.starts[panel.group + 1] - np.arange(1, panel.n_rows + 1))

    @classmethod
    def within(cls, panel: Panel, position: Array, distance: float) -> "Band":
        """Return the pairs that are at most `distance` apart, given the increasing `position` of each visit."""
        last_visit = np.searchsorted(position, position + distance, side="right") - 1
        origin = panel.group * len(position)
        stop = np.searchsorted(origin + panel.visit, origin + last_visit[panel.visit], side="right")
        return cls(panel, stop - np.arange(1, panel.n_rows + 1))

    def thinned(self, fineness: float) -> "Band":
        return replace(self, fineness=fineness)

    @cached_property
    def bins(self) -> Array | None:
        """How many rows ahead each bin begins, if the band is thinned."""
        if self.fineness == np.inf:
            return None
        bins, farthest = [1], self.reach.max()
        while bins[-1] <= farthest:
            bins.append(bins[-1] + max(1, int(bins[-1] / self.fineness)))
        return np.array(bins)

    @cached_property
    def counts(self) -> Array:
        """(n,) the number of pairs that each row opens, which is to say in which it is the earlier row."""
        return self.reach if self.bins is None else np.searchsorted(self.bins, self.reach, side="right")

    @cached_property
    def n_pairs(self) -> int:
        return int(self.counts.sum())

    def chunks(self, pairs: int, rows: slice | None = None) -> list[slice]:
        """Split the rows into runs that open about that many pairs each."""
        rows = rows or slice(0, self.panel.n_rows)
        counts = self.counts[rows]
        opening = np.flatnonzero(counts)
        total = int(counts.sum())
        runs = -(-total // max(pairs, 1))
        runs += runs % 2 if runs > 1 else 0  # an even number, so that two threads finish together
        number = (np.cumsum(counts) - counts)[opening] * runs // max(total, 1)
        edges = (rows.start + opening[np.flatnonzero(np.diff(number, prepend=-1))]).tolist()
        return [slice(a, b) for a, b in zip(edges, [*edges[1:], rows.stop], strict=False)]

    def pairs(self, rows: slice) -> tuple[Array, Array, Array]:
        """Return the pairs that these rows open: the earlier row, the later row, and the weight of the pair.

        That is the weight of its later row, times the number of pairs that it stands for.
        """
        counts = self.counts[rows]
        first = np.repeat(np.arange(rows.start, rows.stop), counts)
        return self._partners(first, np.arange(len(first)) - np.repeat(np.cumsum(counts) - counts, counts))

    def sample(self, count: int, seed: int = 0) -> tuple[Array, Array, Array]:
        """Return a simple random sample of `pairs`, weighted to stand for the rest; all, if there are no more."""
        if self.n_pairs <= count:
            return self.pairs(slice(0, self.panel.n_rows))
        numbers = np.sort(np.random.default_rng(seed).choice(self.n_pairs, count, replace=False))
        starts = np.cumsum(self.counts) - self.counts
        rows = np.searchsorted(starts, numbers, side="right") - 1
        first, second, weight = self._partners(rows, numbers - starts[rows])
        return first, second, weight * self.n_pairs / count

    def _partners(self, first: Array, place: Array) -> tuple[Array, Array, Array]:
        """Return `pairs`, given each one's earlier row and its place among those that the row opens."""
        if self.bins is None:
            second, share = first + 1 + place, np.ones(len(first))
        else:
            begin = self.bins[place]
            share = np.minimum(self.bins[place + 1], self.reach[first] + 1.0) - begin
            second = first + begin + (share * ((first * GOLDEN + place * SILVER) % 1)).astype(int)
        return first, second, share if self.panel.weights is None else share * self.panel.weights[second]


def pairs_as_groups(panel: Panel, first: Array, second: Array, weight: Array) -> tuple[Panel, Array]:
    """Return a panel with a group of two rows for each of these pairs, and its rows' numbers in `panel`."""
    rows = np.column_stack([first, second]).ravel()
    return Panel(np.arange(0, len(rows) + 1, 2), panel.visit[rows], panel.times, weight.repeat(2)), rows


def sum_of_earlier(panel: Panel, values: Array) -> Array:
    """Return for each row the sum of the values of the rows before it in its group."""
    before = np.cumsum(values) - values
    return before - np.repeat(before[panel.starts[:-1]], panel.sizes)


def total_pair_weights(panel: Panel) -> Array:
    """Return for each row the total weight of the pairs that it is in."""
    if panel.weights is None:
        return np.repeat(panel.sizes - 1.0, panel.sizes)
    total = np.add.reduceat(panel.weights, panel.starts[:-1])[panel.group]
    later = total - sum_of_earlier(panel, panel.weights) - panel.weights
    return later + panel.weights * sum_of_earlier(panel, np.ones(panel.n_rows))
