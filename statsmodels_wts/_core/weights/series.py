"""Blocks of O as short sums: for every correlation rho up to a limit, block (j, k) is F_j diag(factors) F_k'.

In Mehler's (1866) series term m has the factor rho^m, and the number of terms grows as 1 / (1 - limit). Its terms are
the eigenfunctions, and the m the eigenvalues, of the Ornstein-Uhlenbeck operator -u'' + x u'. The Rayleigh-Ritz method
restricts that operator to the few smooth functions that the rows' cuts contribute to. This gives a series of the same
form, with powers that are not whole numbers, whose length grows only as 1 / sqrt(1 - limit).
"""

from functools import cached_property

import numpy as np
from scipy import sparse, special

from ..arrays import Array, slices
from ..margins.basis import Basis
from ..margins.links import NORMAL
from ..normal.bivariate import hermite_terms, series_length
from .route import Task

# These tolerances move an estimate by about 1e-6 standard errors.
LAST_FACTOR = 1e-7  # of Mehler's series
LEAST_SIZE = 1e-5  # a direction to which no row contributes more than this is dropped
ROUGH_LEAST_SIZE = 1e-4  # the same on large, long scales, where it moves an estimate by about 1e-5 standard errors
FEW_TERMS = 12  # Mehler's series is kept if it needs no more
SMALL_PROBLEM = 10_000  # rows times cuts; up to this, the shorter series' table costs more than it saves ...
SOME_TERMS = 40  # ... unless Mehler's needs more than so many
LIMITS = 1 - 0.5 ** np.arange(0.5, 10.1, 0.5)  # to choose from; pairs beyond the limit are integrated

FINENESS = 6  # steps of the table in one step of the grid
STENCIL = np.arange(8)  # the table's entries that one interpolation uses
LAGRANGE = np.linalg.inv(np.vander(STENCIL - 3.5, increasing=True))


class Series:
    """The series for the rows of a task, accurate at correlations up to `limit` in size."""

    def __init__(self, task: Task, limit: float) -> None:
        # The errors of blocks with about the same correlation add up. The tolerances allow for AR(1) with 0.94.
        rows = float(task.panel.sizes[-1])
        repeats = rows if task.latent.shared_rho else max(min(rows, 1 / (1 - limit)) / 16, 1)
        self.task, self.limit = task, max(limit, 1e-100)
        rough = task.suits_short_series and not task.latent.shared_rho
        self._tolerance = (ROUGH_LEAST_SIZE if rough else LEAST_SIZE) / repeats
        self._step = min(0.5, 0.8 * np.sqrt((1 - self.limit) / self.limit))
        self._mehler_terms = int(series_length(self.limit, LAST_FACTOR / repeats))

    @cached_property
    def expected_rank(self) -> float:
        """Estimate the number of terms, before any is computed."""
        is_small = self.task.panel.n_rows * self.task.margin.n_cuts <= SMALL_PROBLEM
        if self._mehler_terms <= (SOME_TERMS if is_small else FEW_TERMS):
            return self._mehler_terms
        return min(self._mehler_terms, 8 + 2 * min(self.task.farthest_cut, 5.5) / self._step)

    @property
    def is_mehler(self) -> bool:
        return self.expected_rank == self._mehler_terms

    @property
    def cost(self) -> float:
        """Estimate the nanoseconds for each row, for its terms and its share of `prepare`."""
        cuts, rank = self.task.margin.n_cuts, self.expected_rank
        return (8 * cuts * rank if self.is_mehler else cuts * (150 + 2 * rank)) + self.setup_cost

    @property
    def setup_cost(self) -> float:
        return 0.0 if self.is_mehler else (6e5 + 1600 * self.expected_rank**2) / self.task.panel.n_rows

    def prepare(self) -> None:
        """Find the `powers`, and which terms are `odd`: those change sign with rho."""
        if self.is_mehler:
            self.powers = np.arange(1.0, self._mehler_terms + 1)
            self.odd = self.powers % 2 == 1
            return
        nodes = self._step * np.arange(0.5, self.task.reach / self._step + 0.5)  # the positive half of the grid
        half = int(self.task.farthest_cut * FINENESS / self._step) + len(STENCIL)
        cuts = self._step / FINENESS * np.arange(-half, 1)  # the negative half of the table
        right, left = (self._on_grid(cuts, side * nodes) for side in (1, -1))
        powers, tables = [], []
        for parity in 1, -1:
            terms = (right + parity * left) / np.sqrt(2)
            values, vectors = _reduce(_operator(nodes, parity), _largest_square(cuts, terms), self._tolerance)
            table = terms @ vectors
            powers.append(values)
            tables.append(np.vstack([table, -parity * table[-2::-1]]))
        self.powers, self._table = np.concatenate(powers), np.hstack(tables)
        self.odd = np.arange(self.rank) >= len(powers[0])

    @property
    def rank(self) -> int:
        return len(self.powers)

    def factors(self, ratio: Array | float) -> Array:
        """Return the terms' factors, (..., rank), at `ratio` times the limit. They multiply as the ratios do.

        Beyond the limit the sum stays bounded, but is no longer accurate.
        """
        ratio = np.asarray(ratio)[..., None]
        factors = np.exp(np.maximum(np.log(np.abs(ratio)) * self.powers, -30))  # no subnormal products
        return np.where((ratio < 0) & self.odd, -factors, factors) if (ratio < 0).any() else factors

    def terms(self, basis: Basis) -> Array:
        """Return F, of shape (m, d, q, rank) or (n, q, rank)."""
        terms = np.empty((*basis.slopes.shape[:-1], self.rank))
        for part in slices(len(terms), 2**16 // (basis.z[0].size * self.rank)):
            some = basis.take(part)
            terms[part] = some.whiten(self._mehler(some.z) if self.is_mehler else self._interpolate(some.z))
        return terms

    def _mehler(self, z: Array) -> Array:
        terms, factors = hermite_terms(z, self.rank)
        return np.multiply(np.moveaxis(terms, 0, -1), np.sqrt(factors * self.limit**self.powers), order="C")

    def _interpolate(self, z: Array) -> Array:
        size, middle = len(self._table), STENCIL.mean()
        position = np.clip(z.ravel() * (FINENESS / self._step) + size // 2, middle, size - 1 - middle)
        first = np.rint(position - middle).astype(np.int32)
        offset, monomials = position - middle - first, np.ones((len(STENCIL), len(first)))
        for power in STENCIL[1:]:
            np.multiply(monomials[power - 1], offset, out=monomials[power])
        entries = first[:, None] + STENCIL.astype(np.int32)
        starts = np.arange(0, entries.size + 1, len(STENCIL), dtype=np.int32)
        rule = sparse.csr_array(((monomials.T @ LAGRANGE).ravel(), entries.ravel(), starts), (len(first), size))
        return np.asarray(rule @ self._table).reshape(*z.shape, -1)

    def _on_grid(self, cuts: Array, nodes: Array) -> Array:
        """Return P(Z <= cut given the factor) - P(Z <= cut), for the factor that two rows at the limit share."""
        given = special.ndtr((cuts[:, None] - np.sqrt(self.limit) * nodes) / np.sqrt(1 - self.limit))
        return np.asarray((given - special.ndtr(cuts)[:, None]) * np.sqrt(self._step * NORMAL.pdf(nodes)))


def limits_for(correlations: Array) -> Array:
    """Return the limits that are worth comparing, for pairs with correlations of these sizes."""
    highest = min(correlations.max(initial=0.0), LIMITS[-1])
    return np.append(LIMITS[highest > LIMITS], highest)


def _operator(nodes: Array, parity: int) -> Array:
    """Return -u'' + x u' for even or odd functions, as a matrix on u sqrt(phi) at the nodes (sinc interpolation)."""
    step, place = 2 * nodes[0], np.arange(len(nodes))
    distance = np.arange(1, 2 * len(nodes))
    bend = np.append(np.pi**2 / 3, 2 * (-1.0) ** distance / distance**2) / step**2
    mirrored = bend[np.abs(place[:, None] - place)] + parity * bend[place[:, None] + place + 1]
    return np.asarray(mirrored + np.diag(nodes**2 / 4 - 0.5))


def _largest_square(cuts: Array, terms: Array) -> Array:
    """Return a bound on F'F for any row: its value for an outcome that has every one of the cuts."""
    categories = np.diff(terms, axis=0, prepend=0) / np.sqrt(np.diff(special.ndtr(cuts), prepend=0))[:, None]
    return np.asarray(2 * categories.T @ categories)


def _reduce(operator: Array, square: Array, tolerance: float) -> tuple[Array, Array]:
    """Return the operator's eigenvalues and vectors within the directions that matter at some correlation."""
    values, vectors = np.linalg.eigh(operator)
    moving = values > 0.5  # the constant function, whose eigenvalue is zero, has no part in a covariance
    values, vectors = values[moving], vectors[:, moving]
    overlap = 2 * np.sqrt(np.outer(values, values)) / np.add.outer(values, values)  # of rho^m and rho^n, over all rho
    sizes, directions = np.linalg.eigh(vectors.T @ square @ vectors * overlap)
    directions = directions[:, sizes >= min(tolerance, sizes[-1])]
    values, rotation = np.linalg.eigh(directions.T * values @ directions)
    return values, vectors @ directions @ rotation
