"""What a route to the weights is given, and what it must say and return."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ..arrays import Array, transpose
from ..margins.base import Margin, widen
from ..margins.basis import FAR, NEGLIGIBLE, Basis
from ..pairwise.structures import Latent
from ..panel import Block, Panel
from .reduced import Reduced

CELLS = 2**19  # numbers in a batch's largest array
LARGEST_SYSTEM = 8000  # equations that are solved at once
WELL_CONDITIONED = 25_000  # q times the condition number; up to this, single precision errs by 1e-5 standard errors

Solved = tuple[slice, Reduced, Array]  # some of a batch's visits, their rows, and inv(O) C for them: (m, visits, k, S)


@dataclass(frozen=True)
class Task:
    """The rows and the correlation for which weights are wanted."""

    margin: Margin
    panel: Panel
    latent: Latent
    params: Array
    width: int  # S, the usual number of columns of C
    rough: bool = False  # whether rounding may move the estimates by some 1e-5 standard errors

    @cached_property
    def _suits_single(self) -> bool:
        """Say whether single precision saves time, and no category is so rare that its columns of C nearly cancel."""
        q, n = self.margin.n_scores, self.panel.n_rows
        return self.rough and q >= 8 and n * q * q >= 200_000 and np.bincount(self.margin.y).min() >= n / 5000

    @cached_property
    def suits_short_series(self) -> bool:
        """Say whether the series may be cut short, which would move the cutpoints of a rare category too much."""
        return self._suits_single and np.bincount(self.margin.y).min() >= 20

    def precision(self, condition: Callable[[], float]) -> type[np.floating]:
        """Return the type to solve in, given a bound on the condition number of the latent correlation matrices.

        That bounds O's too: the eigenvalues of a correlation matrix's elementwise powers lie within its own.
        """
        single = self._suits_single and self.margin.n_scores * condition() <= WELL_CONDITIONED
        return np.float32 if single else np.float64

    @cached_property
    def reach(self) -> float:
        """Return how far out on the normal scale the series must be accurate: well beyond every observed value."""
        cells = np.abs(self.margin.latent_cells(self.params)[0])
        return float(np.clip(cells[cells < FAR].max(initial=0.0) + 2.5, 6.5, 11.0))

    @cached_property
    def farthest_cut(self) -> float:
        """Return a bound on the size of the normal score of every cut that takes part in the dependence."""
        return min(self.margin.farthest_cut(self.params), float(-special.ndtri(NEGLIGIBLE)))

    @cached_property
    def sizes(self) -> tuple[Array, Array]:
        """Return the distinct sizes of the groups, as floats, and the number of rows in groups of each."""
        counts = np.bincount(self.panel.sizes)
        sizes = np.flatnonzero(counts)
        return sizes.astype(float), sizes * counts[sizes]

    def total(self, cost: Array | float) -> float:
        """Add up a cost for each row that is given for each of the distinct sizes."""
        return float(np.sum(self.sizes[1] * cost))


@dataclass(frozen=True)
class Batch:
    """A block of groups to solve."""

    task: Task
    block: Block
    x: Array  # (m, d, columns) the covariates to differentiate by, which gives S = L columns + others
    weights: Array | None  # (m, d) if they vary within groups

    @property
    def width(self) -> int:
        return self.task.margin.n_linear * self.x.shape[2] + self.task.margin.n_others

    def padded(self, length: int) -> "Batch":
        """Return the batch with padding rows added to each group, up to this length."""
        block, d = self.block, self.x.shape[1]
        place = np.minimum(np.arange(length), d - 1)
        block = replace(block, rows=block.rows[:, place], real=block.real[:, place] & (np.arange(length) < d))
        return Batch(self.task, block, self.x[:, place], None if self.weights is None else self.weights[:, place])

    def basis(self, visits: slice = slice(None)) -> Basis:
        margin = self.task.margin
        basis = margin.narrow_basis(self.task.params, self.block.rows[:, visits], self.block.real[:, visits])
        return replace(basis, slopes=widen(basis.slopes, self.x[:, visits], margin.n_linear))

    def collect(self, parts: Iterable[Solved]) -> tuple[Array, Array]:
        """Turn inv(O) C into what `Route.solve` returns. The parts may come in any order."""
        information = np.empty(0)
        corrections: dict[int, Array] = {}
        for visits, part, solved in parts:
            weights = None if self.weights is None else self.weights[:, visits, None, None]
            gain = solved - (part.slopes if weights is None else weights * part.slopes)  # over independence
            if part.rotation is None:
                product = _sum_of_products(part.slopes, solved.astype(float, copy=False))
            else:
                whole = part.basis.slopes
                product = _sum_of_products(whole, whole if weights is None else weights * whole)
                product += _sum_of_products(part.slopes, gain)
            information = information + product if corrections else product
            duals = self.task.margin.duals(self.task.params, part.basis, self.block.rows[:, visits])
            corrections[visits.start] = (duals if part.rotation is None else duals @ part.rotation) @ gain
        return information, np.concatenate([corrections[start] for start in sorted(corrections)], axis=1)


def _sum_of_products(left: Array, right: Array) -> Array:
    """Return left' right, (m, S, S), summed over each group's rows; both are (m, d, k, S)."""
    m, size = len(left), left.shape[-1]
    return np.asarray(transpose(left.reshape(m, -1, size)) @ right.reshape(m, -1, size))


class Route(ABC):
    """One way to compute inv(O) C. With row weights w, that means inv(L)' diag(w) inv(L) C, where O = L L'."""

    def __init__(self, task: Task) -> None:
        self.task = task

    @classmethod
    @abstractmethod
    def applies(cls, task: Task) -> bool: ...

    @abstractmethod
    def cost(self, d: Array) -> Array | float:
        """Estimate the nanoseconds for each row of a group of size d, beyond what all routes spend; from timings."""

    def prepare(self) -> bool:
        """Do the work that all batches share, once the route is chosen. False if it then proves unsuitable."""
        return True

    @abstractmethod
    def runs(self) -> list[slice]:
        """Return the groups of each batch."""

    @abstractmethod
    def solve(self, batch: Batch) -> tuple[Array, Array]:
        """Return H_i, (m, S, S), and what to add to each row's weights under independence, (m, d, e, S).

        Weights written as that sum stay accurate in the far tails.
        """
