"""What a route to the weights is given, and what it must say and return."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, transpose
from ..margins.base import Margin, widen
from ..margins.basis import Basis
from ..pairwise.structures import Latent
from ..panel import Block, Panel

CELLS = 2**19  # numbers in a batch's largest array

Solved = tuple[slice, Basis, Array]  # some of a batch's visits, their basis, and inv(O) C for them: (m, visits, q, S)


@dataclass(frozen=True)
class Task:
    """The weights to compute."""

    margin: Margin
    panel: Panel
    latent: Latent
    params: Array
    width: int  # S, the usual number of columns of C

    @cached_property
    def cells(self) -> Array:
        """(2, n) the observed intervals of the normal scale."""
        return self.margin.latent_cells(self.params)[0]

    @cached_property
    def sizes(self) -> tuple[Array, Array]:
        """The distinct sizes of the clusters, as floats, and the number of rows in clusters of each."""
        counts = np.bincount(self.panel.sizes)
        sizes = np.flatnonzero(counts)
        return sizes.astype(float), sizes * counts[sizes]


@dataclass(frozen=True)
class Batch:
    """A block of clusters to solve."""

    task: Task
    block: Block
    x: Array  # (m, d, columns) the covariates to differentiate by, which gives S = L columns + others
    weights: Array | None  # (m, d) if they vary within clusters

    @property
    def width(self) -> int:
        return self.task.margin.n_linear * self.x.shape[2] + self.task.margin.n_others

    def basis(self, visits: slice = slice(None)) -> Basis:
        margin = self.task.margin
        basis = margin.narrow_basis(self.task.params, self.block.rows[:, visits], self.block.real[:, visits])
        return replace(basis, slopes=widen(basis.slopes, self.x[:, visits], margin.n_linear))

    def collect(self, parts: Iterable[Solved]) -> tuple[Array, Array]:
        """What `Route.solve` returns, from inv(O) C."""
        m, size = len(self.x), self.width
        information, corrections = np.zeros((m, size, size)), []
        for visits, basis, solved in parts:
            information += transpose(basis.slopes.reshape(m, -1, size)) @ solved.reshape(m, -1, size)
            duals = self.task.margin.duals(self.task.params, basis, self.block.rows[:, visits])
            alone = duals @ basis.slopes
            if self.weights is not None:
                alone *= self.weights[:, visits, None, None]
            corrections.append(duals @ solved - alone)
        return information, corrections[0] if len(corrections) == 1 else np.concatenate(corrections, axis=1)


class Route(ABC):
    """One way to compute inv(O) C. With row weights w, that means inv(L)' diag(w) inv(L) C, where O = L L'."""

    def __init__(self, task: Task) -> None:
        self.task = task

    @classmethod
    @abstractmethod
    def applies(cls, task: Task) -> bool: ...

    @abstractmethod
    def cost(self, d: Array) -> Array | float:
        """Operations for each row of a cluster of size d; counts that were fitted to timings."""

    def prepare(self) -> bool:
        """Do the work that all batches share, once the route is chosen. False if it then proves unsuitable."""
        return True

    @abstractmethod
    def runs(self) -> list[slice]:
        """The clusters of each batch."""

    @abstractmethod
    def solve(self, batch: Batch) -> tuple[Array, Array]:
        """H_i, (m, S, S), and what to add to each row's weights under independence, (m, d, e, S).

        Weights written as that sum stay accurate in the far tails.
        """
