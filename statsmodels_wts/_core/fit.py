"""The weighted scores estimator, step by step."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .arrays import Array, inverse_root
from .covariance import sandwich
from .covariance.satterthwaite import Satterthwaite
from .equations.independence import IndependenceFit, fit_independence
from .equations.solve import solve_equations
from .equations.sums import cluster_scores
from .margins.base import Margin
from .pairwise.estimate import PairwiseFit, fit_pairwise
from .pairwise.structures import Dependence
from .panel import Panel
from .weights.compute import Information, Weights, cluster_information, compute_weights
from .workers import Workers

MAXITER = 200
TOL = 1e-8

# Any fixed weights give consistent estimates. So where the equations have no usable root, the working correlations are
# multiplied by these in turn; at zero the first stage is a root.
DAMPINGS = (1.0, 0.9, 0.7, 0.4, 0.0)


@dataclass(frozen=True)
class Problem:
    margin: Margin
    panel: Panel
    dependence: Dependence

    @property
    def is_small(self) -> bool:
        """Whether threads would cost more than they save."""
        q = self.margin.n_scores
        return self.panel.n_pairs * q * q + self.panel.n_rows * self.margin.n_cuts * self.margin.n_params < 5_000_000


@dataclass(frozen=True)
class Fit:
    params: Array  # (P,)
    independence: IndependenceFit
    first_pairwise: PairwiseFit  # at the independence fit; the criteria use it
    pairwise: PairwiseFit  # behind the final weights
    anchor: Array  # (P,) where the final weights were computed
    damping: float  # the factor on the correlations in those weights
    information: Array  # (P, P) H
    largest_share: Array  # (P,) see `Weights`
    scores: Array | None  # (units, P) u_i at the solution; None once the data have been removed
    solved: bool
    settled: bool  # reweighting came to rest, or was not asked for

    @property
    def converged(self) -> bool:
        return self.independence.converged and self.pairwise.converged and self.solved and self.settled


def fit_panel(
    problem: Problem,
    workers: Workers,
    *,
    start: Array | None = None,
    reweight: bool = False,
    maxiter: int = MAXITER,
    tol: float = TOL,
) -> Fit:
    """Steps 1 to 4. With `reweight`, steps 2 to 4 are repeated from the newest estimate. Step 5 is `covariance`."""
    margin, panel, dependence = problem.margin, problem.panel, problem.dependence
    independence, first = first_pass(problem, workers, start=start, maxiter=maxiter, tol=tol)
    anchor, pairwise = independence.params, first
    for passes in range(1, maxiter + 1):
        weights, damping, params, solved = _second_pass(
            problem, workers, pairwise, anchor, maxiter * independence.converged, tol, rough=not reweight
        )
        move = params - anchor
        settled = not reweight or bool(move @ weights.information @ move <= max(100 * tol, 1e-8) ** 2)
        if settled or not solved or passes == maxiter:
            break
        anchor = params
        pairwise = fit_pairwise(margin, panel, dependence, anchor, maxiter, tol, workers, pairwise.theta)
    scores = panel.by_unit(cluster_scores(margin, panel, params, weights.columns))
    information, share = weights.information, weights.largest_share
    return Fit(params, independence, first, pairwise, anchor, damping, information, share, scores, solved, settled)


def first_pass(
    problem: Problem,
    workers: Workers,
    independence: IndependenceFit | None = None,
    *,
    start: Array | None = None,
    maxiter: int = MAXITER,
    tol: float = TOL,
) -> tuple[IndependenceFit, PairwiseFit]:
    """Step 1, unless another structure on the same margin has given its `independence` fit already, and step 2."""
    margin, panel = problem.margin, problem.panel
    independence = independence or fit_independence(margin, start, maxiter, tol, workers, panel.weights)
    return independence, fit_pairwise(margin, panel, problem.dependence, independence.params, maxiter, tol, workers)


def _second_pass(
    problem: Problem, workers: Workers, pairwise: PairwiseFit, anchor: Array, maxiter: int, tol: float, rough: bool
) -> tuple[Weights, float, Array, bool]:
    """Steps 3 and 4: the weights, their damping, the root and whether it is one.

    `maxiter` is zero after separation, when there is no root to look for.
    """
    for damping in DAMPINGS if maxiter >= 50 else DAMPINGS[:1]:  # a short search proves nothing
        latent = pairwise.latent(problem.dependence, damping)
        weights = compute_weights(problem.margin, problem.panel, latent, anchor, workers, rough)
        if not maxiter:
            return weights, damping, anchor, False
        params, solved = solve_equations(problem.margin, weights, anchor, maxiter, tol, workers)
        if solved:
            break
    return weights, damping, params, solved


def covariance(problem: Problem, fit: Fit, cov_type: str, to_original: Array, workers: Workers) -> Array:
    """Step 5, for ``to_original @ fit.params``; a sum of squares, so that rounding cannot make a variance negative."""
    root = inverse_root(fit.information).T if cov_type == "naive" else unit_influence(problem, fit, cov_type, workers)
    root = root @ to_original.T
    return np.asarray(root.T @ root)


def unit_influence(problem: Problem, fit: Fit, cov_type: str, workers: Workers) -> Array:
    """(units, P) the v_i of "robust", "bias_reduced" or "cr2"."""
    assert fit.scores is not None
    if cov_type == "robust":
        return sandwich.influence(fit.scores, fit.information)
    if cov_type == "cr2":
        return sandwich.cr2_influence(fit.scores, fit.information, _parts(problem, fit, workers), problem.panel)
    return deletion_influence(problem, fit, workers)[0]


def deletion_influence(problem: Problem, fit: Fit, workers: Workers) -> tuple[Array, Array]:
    """The estimates less those without each unit, to one step, (units, P); and the units' leverages."""
    assert fit.scores is not None
    return sandwich.deletion_influence(fit.scores, fit.information, _parts(problem, fit, workers), problem.panel)


def satterthwaite(problem: Problem, fit: Fit, to_original: Array, workers: Workers) -> Satterthwaite:
    """The degrees of freedom that go with "cr2", for contrasts of ``to_original @ fit.params``."""
    variances = None if problem.panel.weights is None else _parts(problem, fit, workers, power=2)
    return Satterthwaite(fit.information, _parts(problem, fit, workers), variances, problem.panel, to_original)


def _parts(problem: Problem, fit: Fit, workers: Workers, power: int = 1) -> Iterable[Information]:
    latent = fit.pairwise.latent(problem.dependence, fit.damping)
    return cluster_information(problem.margin, problem.panel, latent, fit.anchor, workers, power)
