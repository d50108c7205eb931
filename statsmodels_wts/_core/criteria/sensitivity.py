"""Expectations under the fitted copula of the equations of steps 1 and 2, which need only pairs of rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Array, positive_inverse, slices
from ..margins.basis import Basis
from ..pairwise.band import row_weights
from ..workers import Workers
from .tables import FittedCopula, Run, cut_sensitivity

NO_INFORMATION = 1e-9  # the rows of A for a parameter with less than this are set to zero


@dataclass(frozen=True)
class Sensitivity:
    """The blocks of A = [[A11, 0], [A21, A22]], and step 1's share of the penalty."""

    margin_inverse: Array  # (P, P) inv(A11)
    cross: Array  # (r, P) A21
    latent: Array  # (r, r) A22
    margin_trace: float  # trace(inv(A11) B11), if the rows have no weights
    trace_variance: float  # a bound on what a thinned band adds to the variance of that
    group_diagonal: Array | None = None  # (m, r) what each group adds to the diagonal of A22, if asked for


def margin_inverse(copula: FittedCopula, basis_of: Callable[[Array, slice], Basis], workers: Workers) -> Array:
    """Return inv(A11), from the margin's `narrow_basis` or, with counts merged, from its `narrow_categories`."""
    margin, size = copula.margin, copula.margin.n_params
    root_weights = np.sqrt(row_weights(copula.panel))

    def part(rows: slice) -> list[Array]:
        narrow = basis_of(copula.params, rows).slopes * root_weights[rows, None, None]
        slopes = margin.widen(narrow, rows).reshape(-1, size)
        return [slopes.T @ slopes]

    chunks = slices(copula.panel.n_rows, 2**19 // (margin.n_cuts * size))
    return positive_inverse(workers.sum(part, chunks, "Criteria")[0])


def sensitivity(
    copula: FittedCopula, workers: Workers, by_group: bool = False, inverse: Array | None = None
) -> Sensitivity:
    """Return the blocks of A. A caller that has inv(A11) already gives it as `inverse`."""
    margin, panel, latent = copula.margin, copula.panel, copula.latent
    q, size, r = margin.n_cuts, margin.n_params, latent.dependence.size
    inverse = margin_inverse(copula, margin.narrow_categories, workers) if inverse is None else inverse
    if not r:
        return Sensitivity(inverse, np.zeros((0, size)), np.zeros((0, 0)), float(size), 0.0)

    diagonal = np.zeros((panel.n_groups, r)) if by_group else None

    def pair_part(groups: slice) -> tuple[Array, sparse.csr_array, float, float]:
        run = Run(copula, groups)
        z, cdf_slopes, solved = run.basis.z, run.basis.cdf_slopes, run.projected(inverse)
        cross, own, trace, variance = np.zeros((r, size)), sparse.csr_array((r, r)), 0.0, 0.0
        for tables in run.tables(q * size // 2):
            j, k, weight = tables.first, tables.second, tables.weight
            jacobian = latent.jacobian(tables.pairs)
            weighted = jacobian.multiply((weight * tables.information)[:, None])
            own += jacobian.T @ weighted
            if diagonal is not None:
                squares = weighted.multiply(jacobian).tocoo()
                np.add.at(diagonal[groups], (run.group[j[squares.row]], squares.col), squares.data)
            terms = 2 * np.einsum("nqp,nqp->n", solved[j], run.widen(tables.covariance @ run.coefficients[k], k))
            trace += weight @ terms
            variance += (weight * (weight - 1)) @ terms**2
            for row, other, score in (j, k, tables.score), (k, j, tables.score.swapaxes(1, 2)):
                by_cut = weight[:, None] * cut_sensitivity(z[row], z[other], tables.rho, score)
                cross += jacobian.T @ run.widen(by_cut[:, None] @ cdf_slopes[row], row)[:, 0]
        return cross, own, trace, variance

    runs = panel.runs(2**19, q * size, q * q, smallest=2)
    cross, own, trace, variance = workers.sum(pair_part, runs, "Criteria")
    informed = own.diagonal() > NO_INFORMATION
    own = own.toarray() * np.outer(informed, informed)
    return Sensitivity(inverse, cross * informed[:, None], own, size + float(trace), float(variance), diagonal)
