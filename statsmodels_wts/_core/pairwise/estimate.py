"""Step 2: the latent correlations that maximise the pairwise likelihood, with the margins held fixed."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, positive_inverse
from ..margins.links import NORMAL
from ..margins.ordinal import Margin
from ..panel import Panel
from ..workers import Workers
from .likelihood import PairwiseLikelihood
from .structures import Dependence, Latent
from .validity import make_valid


@dataclass(frozen=True)
class PairwiseFit:
    theta: Array  # (r,) as used, after any repair
    shrink: float
    loglike: float  # L2 at the correlations used
    converged: bool
    on_bound: Array  # (r,) bool
    smallest_eigenvalue: float | None  # of the pairwise estimates, if they needed repair

    def latent(self, dependence: Dependence, damping: float = 1.0) -> Latent:
        return Latent(dependence, self.theta, self.shrink * damping)


def fit_pairwise(
    margin: Margin,
    panel: Panel,
    dependence: Dependence,
    params: Array,
    maxiter: int,
    tol: float,
    workers: Workers,
    start: Array | None = None,
) -> PairwiseFit:
    likelihood = PairwiseLikelihood(*margin.latent_cells(params), panel, workers)
    if dependence.size:
        theta = dependence.start(*_rough_correlations(likelihood)) if start is None else start
        if start is None and dependence.size == 1 and (thinned := likelihood.thinned(dependence)):
            theta = _maximise(thinned, dependence, theta, maxiter, 1e-2)[0]
        theta, loglike, converged = _maximise(likelihood, dependence, theta, maxiter, tol)
    else:
        theta, loglike, converged = np.zeros(0), likelihood.evaluate(Latent(dependence, np.zeros(0)))[0], True
    on_bound = (theta <= dependence.lower) | (theta >= dependence.upper)
    latent, smallest = make_valid(Latent(dependence, theta), panel)
    if smallest is not None:
        loglike = likelihood.evaluate(latent)[0]
    return PairwiseFit(latent.theta, latent.shrink, float(loglike), converged, on_bound, smallest)


def _rough_correlations(likelihood: PairwiseLikelihood) -> tuple[float, float]:
    """Of all pairs and of neighbouring rows, from the mean normal score of each observed cell."""
    panel = likelihood.panel
    lower, upper = np.exp(NORMAL.logpdf(likelihood.cells) - likelihood.logp)
    score = np.clip(np.nan_to_num(lower - upper), -5, 5)
    variance = max(float(np.mean(score**2)), 1e-12)
    totals, rows = np.add.reduceat(score, panel.starts[:-1]), panel.neighbours()
    products = np.array(
        [(totals @ totals - score @ score) / (2 * panel.n_pairs), np.mean(score[rows] * score[rows + 1])]
    )
    overall, adjacent = np.clip(products / variance / min(variance, 1.0) ** 0.5, -0.9, 0.9)  # undo the coarsening
    return overall, adjacent


def _maximise(
    likelihood: PairwiseLikelihood, dependence: Dependence, theta: Array, maxiter: int, tol: float
) -> tuple[Array, float, bool]:
    """Newton's method within the bounds, with step halving."""
    lower, upper = dependence.lower, dependence.upper
    theta = np.clip(theta, lower, upper)
    value, gradient, hessian = likelihood.evaluate(Latent(dependence, theta))
    if not (np.isfinite(value) and np.isfinite(hessian).all()):
        raise ValueError(
            "The correlation structure gives a value outside (-1, 1) at its starting parameters. "
            "Change its start_params, or its correlation method."
        )
    for iteration in range(maxiter):
        free = ~((theta <= lower) & (gradient <= 0) | (theta >= upper) & (gradient >= 0))
        step = _newton_step(gradient, hessian, free)
        if np.abs(step).max() <= np.sqrt(tol) / 2:  # convergence is quadratic: after this step the error is below tol
            step = np.clip(theta + step, lower, upper) - theta
            # A user's structure can start where the likelihood is flat, or at its lowest.
            stuck = iteration == 0 and hessian.ndim == 2 and free.all() and np.linalg.eigvalsh(hessian)[-1] > -1e-9
            return theta + step, value + step @ gradient / 2, not stuck
        # Where the likelihood levels off without turning down, Newton's method would creep towards the bound.
        level = (np.abs(step) > 1e-3) & (np.abs(step * gradient) < 1e-9)
        leap = [np.where(level, np.where(step > 0, upper, lower), theta + step)] if level.any() else []
        for candidate in leap + [theta + step / 2**halvings for halvings in range(30)]:
            candidate = np.clip(candidate, lower, upper)
            trial = likelihood.evaluate(Latent(dependence, candidate))
            if trial[0] >= value - 1e-11 * abs(value) - 1e-8 and np.isfinite(trial[2]).all():
                break
        else:
            break
        theta, (value, gradient, hessian) = candidate, trial
    return theta, value, False


def _newton_step(gradient: Array, hessian: Array, free: Array) -> Array:
    """An ascent direction that moves no parameter by more than one."""
    if hessian.ndim == 1:
        return np.clip(free * gradient / np.maximum(np.abs(hessian), 1e-30), -1, 1)
    step = np.zeros_like(gradient)
    if free.any():
        step[free] = positive_inverse(-hessian[np.ix_(free, free)]) @ gradient[free]
    return step / max(1.0, np.abs(step).max())
