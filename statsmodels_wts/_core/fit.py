"""The weighted scores estimator, step by step."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from .arrays import Array, inverse_root
from .covariance import sandwich
from .covariance.satterthwaite import Satterthwaite
from .covariance.strata import covariance_root
from .equations.independence import IndependenceFit, fit_independence
from .equations.solve import solve_equations
from .equations.sums import group_scores
from .margins.base import Margin
from .pairwise.estimate import PairwiseFit, fit_pairwise
from .pairwise.structures import Dependence, Latent, Uncorrelated
from .panel import Panel
from .weights.compute import Information, Weights, compute_weights, group_information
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
    weights_params: Array  # (P,) where the final weights were computed
    damping: float  # the factor on the correlations in those weights
    information: Array  # (P, P) H
    largest_share: Array  # (P,) see `Weights`
    scores: Array | None  # (clusters, P) u_i at the solution; None once the data have been removed
    solved: bool
    settled: bool  # reweighting came to rest, or was not asked for

    @property
    def converged(self) -> bool:
        return self.independence.converged and self.pairwise.converged and self.solved and self.settled


@dataclass(frozen=True)
class FirstPass:
    """The estimates of steps 1 and 2."""

    independence: IndependenceFit
    pairwise: PairwiseFit

    @property
    def params(self) -> Array:
        return self.independence.params


Estimated = TypeVar("Estimated", Fit, FirstPass)


def _within_bounds(problem: Problem, estimate: Callable[[Problem], Estimated]) -> Estimated:
    """Run `estimate`, and if a parameter passes its bound, run it again with that parameter held there.

    The result then has fewer parameters than the problem.
    """
    found = estimate(problem)
    simpler = problem.margin.on_bound([found.independence.params, found.params])
    return found if simpler is None else estimate(replace(problem, margin=simpler))


def fit_panel(
    problem: Problem,
    workers: Workers,
    *,
    start: Array | None = None,
    reweight: bool = False,
    maxiter: int = MAXITER,
    tol: float = TOL,
) -> Fit:
    """Run steps 1 to 4; with `reweight`, repeat steps 2 to 4 from the newest estimate. Step 5 is `covariance`."""
    return _within_bounds(problem, lambda chosen: _all_steps(chosen, workers, start, reweight, maxiter, tol))


def first_pass(problem: Problem, workers: Workers, independence: IndependenceFit | None = None) -> FirstPass:
    """Run steps 1 and 2 alone. Another structure on the same margin may have given its `independence` fit already."""
    return _within_bounds(problem, lambda chosen: _first_steps(chosen, workers, independence, None, MAXITER, TOL))


def _all_steps(
    problem: Problem, workers: Workers, start: Array | None, reweight: bool, maxiter: int, tol: float
) -> Fit:
    margin, panel, dependence = problem.margin, problem.panel, problem.dependence
    steps = _first_steps(problem, workers, None, start, maxiter, tol)
    independence, first = steps.independence, steps.pairwise
    weights_params, pairwise = independence.params, first
    for passes in range(1, maxiter + 1):
        weights, damping, params, solved = _second_pass(
            problem, workers, pairwise, weights_params, maxiter * independence.converged, tol, rough=not reweight
        )
        move = params - weights_params
        settled = not reweight or bool(move @ weights.information @ move <= max(100 * tol, 1e-8) ** 2)
        if settled or not solved or passes == maxiter:
            break
        weights_params = params
        pairwise = fit_pairwise(margin, panel, dependence, weights_params, maxiter, tol, workers, pairwise.theta)
    scores = panel.by_cluster(group_scores(margin, panel, params, weights.columns))
    information, share = weights.information, weights.largest_share
    return Fit(
        params, independence, first, pairwise, weights_params, damping, information, share, scores, solved, settled
    )


def _first_steps(
    problem: Problem, workers: Workers, known: IndependenceFit | None, start: Array | None, maxiter: int, tol: float
) -> FirstPass:
    """Steps 1 and 2. A `known` fit or a `start` that has another number of parameters is not used."""
    margin, panel = problem.margin, problem.panel
    if known is None or len(known.params) != margin.n_params:
        start = start if start is not None and len(start) == margin.n_params else None
        known = fit_independence(margin, start, maxiter, tol, workers, panel.weights)
    return FirstPass(known, fit_pairwise(margin, panel, problem.dependence, known.params, maxiter, tol, workers))


def _second_pass(
    problem: Problem,
    workers: Workers,
    pairwise: PairwiseFit,
    weights_params: Array,
    maxiter: int,
    tol: float,
    rough: bool,
) -> tuple[Weights, float, Array, bool]:
    """Steps 3 and 4: the weights, their damping, the root and whether it is one.

    `maxiter` is zero after separation, when there is no root to look for.
    """
    for damping in DAMPINGS if maxiter >= 50 else DAMPINGS[:1]:  # a short search proves nothing
        latent = pairwise.latent(problem.dependence, damping)
        weights = compute_weights(problem.margin, problem.panel, latent, weights_params, workers, rough)
        if not maxiter:
            return weights, damping, weights_params, False
        params, solved = solve_equations(problem.margin, weights, weights_params, maxiter, tol, workers)
        if solved:
            break
    return weights, damping, params, solved


def covariance(problem: Problem, fit: Fit, cov_type: str, to_original: Array, workers: Workers) -> Array:
    """Step 5, for ``to_original @ fit.params``; a sum of squares, so that rounding cannot make a variance negative."""
    root = (
        inverse_root(fit.information).T if cov_type == "naive" else cluster_influence(problem, fit, cov_type, workers)
    )
    root = covariance_root(root @ to_original.T, problem.panel.strata)
    return np.asarray(root.T @ root)


def cluster_influence(problem: Problem, fit: Fit, cov_type: str, workers: Workers) -> Array:
    """(clusters, P) the v_i of "robust", "bias_reduced" or "cr2"."""
    assert fit.scores is not None
    if cov_type == "robust":
        return sandwich.influence(fit.scores, fit.information)
    if cov_type == "cr2":
        return sandwich.cr2_influence(fit.scores, fit.information, _parts(problem, fit, workers), problem.panel)
    return deletion_influence(problem, fit, workers)[0]


def deletion_influence(problem: Problem, fit: Fit, workers: Workers) -> tuple[Array, Array]:
    """The estimates less those without each cluster, to one step, (clusters, P); and the clusters' leverages."""
    assert fit.scores is not None
    return sandwich.deletion_influence(fit.scores, fit.information, _parts(problem, fit, workers), problem.panel)


def satterthwaite(problem: Problem, fit: Fit, to_original: Array, workers: Workers) -> Satterthwaite:
    """The degrees of freedom that go with "cr2", for contrasts of ``to_original @ fit.params``."""
    variances = None if problem.panel.weights is None else _parts(problem, fit, workers, power=2)
    return Satterthwaite(fit.information, _parts(problem, fit, workers), variances, problem.panel, to_original)


def _parts(problem: Problem, fit: Fit, workers: Workers, power: int = 1) -> Iterable[Information]:
    latent = fit.pairwise.latent(problem.dependence, fit.damping)
    return group_information(problem.margin, problem.panel, latent, fit.weights_params, workers, power)


def independence_influence(margin: Margin, panel: Panel, params: Array, workers: Workers) -> Array:
    """(clusters, P) each cluster's influence on the estimates of step 1.

    It takes the expected information, as step 5 does, so that the two influences are equal where the two estimates are.
    """
    weights = compute_weights(margin, panel, Latent(Uncorrelated(), np.zeros(0)), params, workers)
    return sandwich.influence(
        panel.by_cluster(group_scores(margin, panel, params, weights.columns)), weights.information
    )
