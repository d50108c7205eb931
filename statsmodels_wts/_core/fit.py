"""The weighted scores estimator. `_estimate` takes the first four steps of the method, and `covariance` the fifth.

1. Fit the margin by maximum likelihood, as if all rows were independent.
2. Estimate the latent correlation by pairwise likelihood, with the margin held there.
3. Compute the weights that are best for the rows' scores under that copula.
4. Solve the weighted scores equations.
5. Take the sandwich covariance of their root.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from .arrays import Array, inverse_root, positive_inverse
from .covariance import sandwich
from .covariance.replicates import ReplicateRoots
from .covariance.satterthwaite import Satterthwaite
from .equations.independence import IndependenceFit, fit_independence
from .equations.solve import solve_equations
from .equations.sums import expected_information, group_scores
from .margins.base import Margin
from .pairwise.estimate import PairwiseFit, fit_pairwise
from .pairwise.likelihood import PairwiseLikelihood
from .pairwise.structures import Dependence
from .panel import Panel
from .weights.compute import Information, compute_weights, group_information
from .workers import Workers

MAXITER = 200
TOL = 1e-8

# Any fixed weights give consistent estimates. So where the equations have no usable root, the working correlations are
# multiplied by these in turn; at zero the estimate of step 1 is a root.
DAMPINGS = (1.0, 0.9, 0.7, 0.4, 0.0)


@dataclass(frozen=True)
class Problem:
    """The model of a single row, the rows' groups, and the structure of their latent correlation."""

    margin: Margin
    panel: Panel
    dependence: Dependence

    @property
    def is_small(self) -> bool:
        """Say whether threads would cost more than they save."""
        q = self.margin.n_scores
        return self.panel.n_pairs * q * q + self.panel.n_rows * self.margin.n_cuts * self.margin.n_params < 5_000_000

    def likelihood(self, params: Array, workers: Workers) -> PairwiseLikelihood:
        """Return the pairwise likelihood, with the margin held at `params`."""
        return PairwiseLikelihood(*self.margin.latent_cells(params), self.panel, workers)


@dataclass(frozen=True)
class Fit:
    """The results of steps 1 to 4."""

    params: Array  # (P,)
    independence: IndependenceFit
    first_pairwise: PairwiseFit  # at the independence fit; the criteria use it
    pairwise: PairwiseFit  # the one that the final weights used
    weights_params: Array  # (P,) where the final weights were computed
    damping: float  # the factor on the correlations in those weights
    information: Array  # (P, P) H
    largest_share: Array  # (P,) see `Weights`
    scores: Array | None  # (clusters, P) u_i at the solution; None once the data have been removed
    solved: bool  # `params` is a root of the equations
    settled: bool  # reweighting converged, or was not asked for
    replicates: ReplicateRoots | None = None  # under replicate weights, until the data are removed

    @property
    def converged(self) -> bool:
        return self.independence.converged and self.pairwise.converged and self.solved and self.settled


@dataclass(frozen=True)
class FirstPass:
    """The estimates of steps 1 and 2."""

    independence: IndependenceFit
    pairwise: PairwiseFit
    likelihood: PairwiseLikelihood  # that step 2 maximised

    @property
    def params(self) -> Array:
        return self.independence.params


Estimated = TypeVar("Estimated", Fit, FirstPass)


def fit_panel(
    problem: Problem,
    workers: Workers,
    *,
    start: Array | None = None,
    theta: Array | None = None,
    reweight: bool = False,
    maxiter: int = MAXITER,
    tol: float = TOL,
) -> Fit:
    """Run steps 1 to 4; with `reweight`, repeat steps 2 to 4 from the newest estimate.

    Step 1 may be given a `start`, and step 2 a first `theta`.
    """
    return _within_bounds(problem, lambda chosen: _estimate(chosen, workers, start, theta, reweight, maxiter, tol))


def _estimate(
    problem: Problem,
    workers: Workers,
    start: Array | None,
    theta: Array | None,
    reweight: bool,
    maxiter: int,
    tol: float,
) -> Fit:
    margin, panel, dependence = problem.margin, problem.panel, problem.dependence
    independence = fit_independence(margin, start, maxiter, tol, workers, panel.weights)  # step 1
    params, first = independence.params, None
    dampings = DAMPINGS if independence.converged and maxiter >= 50 else DAMPINGS[:1]  # a short search proves nothing

    for _ in range(maxiter if reweight else 1):
        weights_params = params
        pairwise = fit_pairwise(problem.likelihood(params, workers), dependence, maxiter, tol, theta)  # step 2
        first, theta = first or pairwise, pairwise.theta
        for damping in dampings:
            latent = pairwise.latent(dependence, damping)
            weights = compute_weights(margin, panel, latent, weights_params, workers, rough=not reweight)  # step 3
            solved = False
            if independence.converged:  # after separation there is no root to look for
                params, solved = solve_equations(margin, weights, weights_params, maxiter, tol, workers)  # step 4
            if solved:
                break
        move = params - weights_params
        settled = not reweight or bool(move @ weights.information @ move <= max(100 * tol, 1e-8) ** 2)
        if settled or not solved:
            break

    assert first is not None
    scores = panel.by_cluster(group_scores(margin, panel, params, weights.columns))
    information, share = weights.information, weights.largest_share
    return Fit(
        params, independence, first, pairwise, weights_params, damping, information, share, scores, solved, settled
    )


def covariance(problem: Problem, fit: Fit, cov_type: str, to_original: Array, workers: Workers) -> Array:
    """Run step 5 for ``to_original @ fit.params``, as a sum of squares, so that no variance can round below zero."""
    if cov_type == "naive":
        root = (to_original @ inverse_root(fit.information)).T
    elif fit.replicates is not None:
        root = fit.replicates.params @ to_original.T
    else:
        root = problem.panel.covariance_root(cluster_influence(problem, fit, cov_type, workers) @ to_original.T)
    return np.asarray(root.T @ root)


def first_pass(problem: Problem, workers: Workers, independence: IndependenceFit | None = None) -> FirstPass:
    """Run steps 1 and 2. Another structure on the same margin may have given the `independence` fit."""

    def estimate(chosen: Problem) -> FirstPass:
        margin, panel, known = chosen.margin, chosen.panel, independence
        if known is None or len(known.params) != margin.n_params:
            known = fit_independence(margin, None, MAXITER, TOL, workers, panel.weights)
        likelihood = chosen.likelihood(known.params, workers)
        return FirstPass(known, fit_pairwise(likelihood, chosen.dependence, MAXITER, TOL), likelihood)

    return _within_bounds(problem, estimate)


def _within_bounds(problem: Problem, estimate: Callable[[Problem], Estimated]) -> Estimated:
    """Run `estimate`, and if a parameter passes its bound, run it again with that parameter held there.

    The result then has fewer parameters than the problem.
    """
    found = estimate(problem)
    simpler = problem.margin.on_bound([found.independence.params, found.params])
    return found if simpler is None else estimate(replace(problem, margin=simpler))


def cluster_influence(problem: Problem, fit: Fit, cov_type: str, workers: Workers) -> Array:
    """Return each cluster's influence on the estimates, (clusters, P), under "robust", "bias_reduced" or "cr2"."""
    assert fit.scores is not None
    return sandwich.influence(cov_type, fit.scores, fit.information, _parts(problem, fit, workers), problem.panel)


def deletion_influence(problem: Problem, fit: Fit, workers: Workers) -> tuple[Array, Array]:
    """Return the estimates less those without each cluster, to one step, (clusters, P); and the leverages."""
    assert fit.scores is not None
    return sandwich.deletion_influence(fit.scores, fit.information, _parts(problem, fit, workers), problem.panel)


def independence_influence(margin: Margin, panel: Panel, params: Array, workers: Workers) -> Array:
    """Return each cluster's influence on the estimates of step 1, (clusters, P).

    It takes the expected information, as step 5 does, so that the two influences are equal where the two estimates are.
    """
    scores = panel.by_cluster(group_scores(margin, panel, params, None))
    return scores @ positive_inverse(expected_information(margin, panel, params, workers))


def satterthwaite(problem: Problem, fit: Fit, to_original: Array, workers: Workers) -> Satterthwaite:
    """Return the degrees of freedom that go with "cr2", for contrasts of ``to_original @ fit.params``."""
    variances = None if problem.panel.weights is None else _parts(problem, fit, workers, power=2)
    return Satterthwaite(fit.information, _parts(problem, fit, workers), variances, problem.panel, to_original)


def _parts(problem: Problem, fit: Fit, workers: Workers, power: int = 1) -> Iterator[Information]:
    """Yield the `group_information` of a fit. Nothing is computed until it is read."""
    latent = fit.pairwise.latent(problem.dependence, fit.damping)
    return group_information(problem.margin, problem.panel, latent, fit.weights_params, workers, power)
