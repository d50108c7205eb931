"""Expectations under the fitted copula of the equations of steps 1 and 2, which need only pairs of rows."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Array, positive_inverse
from ..margins.ordinal import Margin
from ..pairwise.structures import Latent
from ..panel import Panel
from ..workers import Workers
from .tables import Run, cut_sensitivity

NO_INFORMATION = 1e-9  # the rows of A for a parameter with less than this are set to zero


@dataclass(frozen=True)
class Sensitivity:
    """The blocks of A = [[A11, 0], [A21, A22]], and the first stage's share of the penalty."""

    margin_inverse: Array  # (P, P) inv(A11)
    cross: Array  # (r, P) A21
    latent: Array  # (r, r) A22
    margin_trace: float  # trace(inv(A11) B11)


def sensitivity(margin: Margin, panel: Panel, latent: Latent, params: Array, workers: Workers) -> Sensitivity:
    q, size, r = margin.n_cuts, margin.n_params, latent.dependence.size

    def margin_part(clusters: slice) -> list[Array]:
        slopes = margin.basis(params, panel.rows_of(clusters)).slopes.reshape(-1, size)
        return [slopes.T @ slopes]

    inverse = positive_inverse(workers.sum(margin_part, panel.runs(2**19, q * size), "Criteria")[0])
    if not r:
        return Sensitivity(inverse, np.zeros((0, size)), np.zeros((0, 0)), float(size))

    def pair_part(clusters: slice) -> tuple[Array, sparse.csr_array, float]:
        run = Run(margin, panel, latent, params, clusters)
        z, weighted = run.basis.z, run.coefficients @ inverse
        cross, own, trace = np.zeros((r, size)), sparse.csr_array((r, r)), 0.0
        for tables in run.tables(2 * q * size):
            j, k = tables.first, tables.second
            jacobian = latent.jacobian(tables.pairs)
            own += jacobian.T @ jacobian.multiply(tables.information[:, None])
            trace += 2 * np.vdot(weighted[j], tables.covariance @ run.coefficients[k])
            for row, other, score in (j, k, tables.score), (k, j, tables.score.swapaxes(1, 2)):
                by_cut = run.basis.density[row] * cut_sensitivity(z[row], z[other], tables.rho, score)
                cross += jacobian.T @ margin.chain(by_cut[:, None], row + run.rows.start)[:, 0]
        return cross, own, trace

    cross, own, trace = workers.sum(pair_part, panel.runs(2**19, q * size, q * q, smallest=2), "Criteria")
    informed = own.diagonal() > NO_INFORMATION
    return Sensitivity(
        inverse, cross * informed[:, None], own.toarray() * np.outer(informed, informed), size + float(trace)
    )
