"""The whole fit again under other weights, as for a resample of the bootstrap or a survey's replicate."""

from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .equations.independence import fit_independence
from .fit import Fit, Problem, fit_panel
from .margins.identified import defect, identify
from .workers import Workers


@dataclass(frozen=True)
class Refit:
    """The estimates under one set of weights. Along the `undetermined` directions their values are arbitrary."""

    params: Array  # (P,)
    independence: Array  # (P,)
    theta: Array  # (r,)
    undetermined: Array  # (P, k) with orthonormal columns

    def lacks(self, to_original: Array) -> Array:
        """Mark those of ``to_original @ params`` that these weights cannot estimate."""
        along = np.linalg.norm(to_original @ self.undetermined, axis=1)
        return np.asarray(along > 1e-8 * np.linalg.norm(to_original, axis=1))

    def determined(self, changes: Array) -> Array:
        """Return changes in the parameters, (..., P), without their part in the undetermined directions."""
        return np.asarray(changes - changes @ self.undetermined @ self.undetermined.T)


def refit(
    problem: Problem, fit: Fit, factors: Array, workers: Workers, *, reweight: bool, maxiter: int, tol: float
) -> Refit | str:
    """Multiply the rows' weights by the `factors`, (n,), and start from the `fit`. Return the reason if that fails."""
    if not factors.any():
        return "no row has a weight"
    panel, rows = problem.panel.reweighted(factors)
    whole = problem.margin if factors.all() else problem.margin.take(rows)
    if reason := defect(whole):
        return reason
    on_bound = len(fit.params) < whole.n_params
    model = identify(whole, whole.start() if on_bound else fit.params)
    margin, start, theta = model.margin, None if on_bound else model.reduce(fit.independence.params), fit.pairwise.theta
    if problem.dependence.size and panel.n_pairs:
        near = None if fit.first_pairwise.on_bound.any() else fit.first_pairwise.theta
        again = Problem(margin, panel, problem.dependence)
        found = fit_panel(again, workers, start=start, theta=near, reweight=reweight, maxiter=maxiter, tol=tol)
        params, independence, theta, converged = found.params, found.independence, found.pairwise.theta, found.converged
    else:  # without a correlation, step 1 is the whole fit
        independence = fit_independence(margin, start, maxiter, tol, workers, panel.weights)
        if simpler := margin.on_bound([independence.params]):
            independence = fit_independence(simpler, None, maxiter, tol, workers, panel.weights)
        params, converged = independence.params, independence.converged
    if not converged:
        return "separation or no convergence"
    return Refit(model.expand(params), model.expand(independence.params), theta, np.linalg.qr(model.undetermined)[0])
