"""Expectations under the fitted copula of the equations of steps 1 and 2, which need only pairs of rows."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, positive_inverse
from ..equations.sums import expected_information
from ..workers import Workers
from .tables import FittedCopula, Run, cut_sensitivity

NO_INFORMATION = 1e-9  # the rows of A for a parameter with less than this are set to zero


@dataclass(frozen=True)
class Sensitivity:
    """The blocks of A = [[A11, 0], [A21, A22]], and step 1's share of the penalty."""

    margin_inverse: Array  # (P, P) inv(A11)
    cross: Array  # (r, P) A21
    latent: Array  # (r, r) A22
    margin_trace: float  # trace(inv(A11) B11), if the rows have no weights; NaN if not computed
    trace_variance: float  # a bound on what a thinned band adds to the variance of that
    group_diagonal: Array | None = None  # (m, r) what each group adds to the diagonal of A22, if asked for


def sensitivity(
    copula: FittedCopula, workers: Workers, by_group: bool = False, inverse: Array | None = None
) -> Sensitivity:
    """Return the blocks of A. A caller that has inv(A11) already gives it as `inverse`.

    The trace is computed only for a caller that asks for nothing else, as the CL1 penalty does.
    """
    with_trace = inverse is None and not by_group
    margin, panel, latent = copula.margin, copula.panel, copula.latent
    q, size, r = margin.n_cuts, margin.n_params, latent.dependence.size
    if inverse is None:  # of the categories that the tables have, into which large counts are merged
        inverse = positive_inverse(expected_information(margin, panel, copula.params, workers, merged=True))
    if not r:
        return Sensitivity(inverse, np.zeros((0, size)), np.zeros((0, 0)), float(size), 0.0)

    diagonal = np.zeros((panel.n_groups, r)) if by_group else None

    def pair_part(groups: slice) -> tuple[Array, Array, float, float]:
        run = Run(copula, groups)
        z, cdf_slopes, solved = run.basis.z, run.basis.cdf_slopes, run.projected(inverse) if with_trace else None
        cross, own, trace, variance = np.zeros((r, size)), np.zeros(1), 0.0, 0.0
        for tables in run.tables(q * size // 2):
            j, k, weight = tables.first, tables.second, tables.weight
            jacobian, information = latent.jacobian(tables.pairs), weight * tables.information
            own = own + latent.squared_slopes(tables.pairs, information)
            if diagonal is not None:
                squares = jacobian.power(2).tocoo()
                pair = squares.row
                np.add.at(diagonal[groups], (run.group[j[pair]], squares.col), information[pair] * squares.data)
            if solved is not None:
                terms = 2 * np.einsum("nqp,nqp->n", solved[j], run.widen(tables.covariance @ run.coefficients[k], k))
                trace += weight @ terms
                variance += (weight * (weight - 1)) @ terms**2
            by_pair = np.zeros((len(j), size))
            for row, other, score in (j, k, tables.score), (k, j, tables.score.swapaxes(1, 2)):
                by_cut = weight[:, None] * cut_sensitivity(z[row], z[other], tables.rho, score)
                by_pair += run.widen(by_cut[:, None] @ cdf_slopes[row], row)[:, 0]
            cross += jacobian.T @ by_pair
        return cross, own, trace, variance

    runs = panel.runs(2**19, q * size, q * q, smallest=2)
    cross, own, trace, variance = workers.sum(pair_part, runs, "Criteria")
    own = np.diag(own) if own.ndim == 1 else own
    informed = own.diagonal() > NO_INFORMATION
    own = own * np.outer(informed, informed)
    margin_trace = size + float(trace) if with_trace else np.nan
    return Sensitivity(inverse, cross * informed[:, None], own, margin_trace, float(variance), diagonal)
