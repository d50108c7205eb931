"""The penalty's three- and four-row terms for an exchangeable structure, by quadrature over the shared factor.

Given the factor the rows are independent, so a group's pairwise score U = sum of s_jk has Hoeffding's (1948)
decomposition into uncorrelated parts: its mean mu, a function a_j = sum over k of m_jk of each single row, with
m_jk = E[s_jk | Y_j], and a residual for each pair. With V = sum of v_j, step 1's score carried into step 2,

    E[U (U - V)] - sum E[s_jk^2] = mu (mu - E[V]) + sum_j Cov(a_j, a_j - v_j) - sum_jk (E[m_jk^2 + m_kj^2] - mu_jk^2)
"""

import numpy as np
from scipy import special

from ..arrays import sum_by
from ..normal.bivariate import factor_grid
from ..pairwise.structures import Latent
from ..workers import Workers
from .sensitivity import Sensitivity
from .tables import FittedCopula, Run

# For rho < 0 the loading on the factor is imaginary. The identities still hold, and converge fast down to here.
LEAST_FACTOR_RHO = -0.1


def has_factor(latent: Latent) -> bool:
    """Say whether the rows of a group are independent given one factor, so that `exact_remainder` applies."""
    return latent.shared_rho is not None and latent.shared_rho > LEAST_FACTOR_RHO


def exact_remainder(copula: FittedCopula, expected: Sensitivity, workers: Workers) -> float:
    margin, panel, rho = copula.margin, copula.panel, copula.latent.shared_rho
    assert rho is not None
    if expected.latent[0, 0] == 0:
        return 0.0
    nodes, weights = factor_grid(rho, 6.5 if rho >= 0 else 8.5, 1.0 if rho < 0.4 else 1.3)
    shift = np.emath.sqrt(rho) * nodes
    rate = 1 - rho * rho  # d rho / d theta
    projection = expected.margin_inverse @ expected.cross.T / rate
    categories = margin.n_cuts + 1

    def part(groups: slice) -> list[float]:
        run = Run(copula, groups)
        below = special.ndtr((run.basis.z[..., None] - shift) / np.sqrt(1 - rho))
        mass = np.diff(below, axis=1, prepend=0.0, append=1.0)  # (n, K, nodes) given the factor
        single, total = np.zeros_like(mass), np.zeros_like(shift)
        for tables in run.tables(2 * categories * len(nodes)):
            first, second = mass[tables.first], mass[tables.second]
            for rows, own, given in (
                (tables.first, first, tables.score @ second),
                (tables.second, second, tables.score.swapaxes(1, 2) @ first),
            ):
                distinct, place = np.unique(rows, return_inverse=True)
                single[distinct] += sum_by(place, given)
                weighted = own * given
                total -= np.einsum("nkg,nkg->g", weighted, given)
            total += (weighted.sum(axis=1) ** 2).sum(axis=0)
        carried = run.margin_scores(projection)
        mean, carried_mean = (mass * single).sum(axis=1), (mass * carried).sum(axis=1)
        total += np.einsum("nkg,nkg->g", mass * single, single - carried) - (mean * (mean - carried_mean)).sum(axis=0)
        starts = panel.starts[groups] - run.rows.start
        mu = np.add.reduceat(mean, starts) / 2
        total += (mu * (mu - np.add.reduceat(carried_mean, starts))).sum(axis=0)
        return [float(np.real(total @ weights))]

    runs = panel.runs(2**19, categories * (len(nodes) + margin.n_params), categories**2, smallest=2)
    return float(workers.sum(part, runs, "Criteria")[0] * rate**2 / expected.latent[0, 0])
