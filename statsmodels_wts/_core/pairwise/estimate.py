"""Step 2: the latent correlations that maximise the pairwise likelihood, with the margins held fixed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, positive_inverse
from .band import sum_of_earlier, total_pair_weights
from .likelihood import Derivatives, PairwiseLikelihood
from .structures import UNSEEN, Dependence, Indexed, Latent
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
    likelihood: PairwiseLikelihood, dependence: Dependence, maxiter: int, tol: float, start: Array | None = None
) -> PairwiseFit:
    if dependence.size:
        theta = _start(likelihood, dependence, maxiter) if start is None else start
        theta, loglike, converged = _maximise(likelihood.evaluate, dependence, theta, maxiter, tol)
    else:
        theta, loglike, converged = np.zeros(0), likelihood.independent, True
    on_bound = (theta <= dependence.lower) | (theta >= dependence.upper)
    latent, smallest = make_valid(Latent(dependence, theta), likelihood.panel)
    if smallest is not None:
        loglike = likelihood.evaluate(latent)[0]
    return PairwiseFit(latent.theta, latent.shrink, float(loglike), converged, on_bound, smallest)


def _start(likelihood: PairwiseLikelihood, dependence: Dependence, maxiter: int) -> Array:
    """Return a first theta, from how well the observed cells' mean normal scores agree and then from some pairs."""
    panel, cells, weights = likelihood.panel, likelihood.cells, likelihood.panel.row_weights
    features, factors = cells.features(np.arange(panel.n_rows), 3)
    features = np.clip(np.nan_to_num(features), -5, 5)
    score = features[0]
    square = score * score + 1e-12
    # By Mehler's series, two rows' scores have a correlation of about the sum of gain_m rho^m.
    gain = factors * (features @ (weights * score)) ** 2 / (weights @ square) / panel.n_rows
    grid = np.linspace(-0.95, 0.95, 191)
    agreement = np.maximum.accumulate(np.polyval([*gain[::-1], 0], grid))

    def moments(j: Array, k: Array) -> Array:
        return weights[k] * np.array([score[j] * score[k], (square[j] + square[k]) / 2])

    def rough(product: Any, size: Any) -> Any:
        return np.interp(product / size, agreement, grid)

    rows = panel.neighbours()
    overall = np.array([(weights * score) @ sum_of_earlier(panel, score), total_pair_weights(panel) @ square / 2])
    theta = dependence.start(rough(*overall), rough(*moments(rows, rows + 1).sum(axis=1)))
    if isinstance(dependence, Indexed) and dependence.size > 1:
        own = np.outer(3 * overall / panel.n_pairs, np.ones(dependence.size))  # a prior of three average pairs each
        for batch in map(likelihood.all_pairs.rectangles, likelihood.all_pairs.chunks):
            number = dependence.index(batch.pairs) - UNSEEN
            own += [np.bincount(number, row, own.shape[1] + 2)[2:] for row in moments(batch.first, batch.second)]
        return np.arctanh(rough(*own))
    sample = likelihood.sample(dependence)
    return _maximise(sample.evaluate, dependence, theta, maxiter, 1e-2)[0] if sample else theta


def _maximise(
    evaluate: Callable[[Latent], Derivatives], dependence: Dependence, theta: Array, maxiter: int, tol: float
) -> tuple[Array, float, bool]:
    """Return theta, L2 and whether they converged, by Newton's method within the bounds, with step halving."""
    lower, upper = dependence.lower, dependence.upper
    theta = np.clip(theta, lower, upper)
    value, gradient, hessian = evaluate(Latent(dependence, theta))
    if not (np.isfinite(value) and np.isfinite(hessian).all()):
        raise ValueError(
            "The correlation structure gives a value outside (-1, 1) at its starting parameters. "
            "Change its start_params, or its correlation method."
        )
    last = None
    for iteration in range(maxiter):
        free = ~((theta <= lower) & (gradient <= 0) | (theta >= upper) & (gradient >= 0))
        step = _newton_step(gradient, hessian, free)
        if np.abs(step).max() <= np.sqrt(tol) / 2:  # convergence is quadratic: after this step the error is below tol
            step = np.clip(theta + step, lower, upper) - theta
            # A user's structure can start where the likelihood is flat, or at its lowest.
            stuck = iteration == 0 and hessian.ndim == 2 and free.all() and np.linalg.eigvalsh(hessian)[-1] > -1e-9
            return theta + step, value + step @ gradient / 2, not stuck
        if last and hessian.ndim == 1 and (final := _final_step(step, gradient, hessian, *last, tol)) is not None:
            final = np.clip(theta + final, lower, upper) - theta
            return theta + final, value + (step + 2 * final) @ gradient / 6, True
        # Where the likelihood levels off without turning down, Newton's method would creep towards the bound.
        level = (np.abs(step) > 1e-3) & (np.abs(step * gradient) < 1e-9)
        leap = [np.where(level, np.where(step > 0, upper, lower), theta + step)] if level.any() else []
        for candidate in leap + [theta + step / 2**halvings for halvings in range(30)]:
            candidate = np.clip(candidate, lower, upper)
            trial = evaluate(Latent(dependence, candidate))
            if trial[0] >= value - 1e-11 * abs(value) - 1e-8 and np.isfinite(trial[2]).all():
                break
        else:
            break
        last = theta - candidate, gradient, hessian
        theta, (value, gradient, hessian) = candidate, trial
    return theta, value, False


def _final_step(
    step: Array, gradient: Array, hessian: Array, back: Array, last_gradient: Array, last_hessian: Array, tol: float
) -> Array | None:
    """Return Newton's step with its second-order term, if that leaves an error below `tol`. The Hessian is diagonal.

    That is Chebyshev's method. The term comes from the cubic through this gradient and the last, `back` from here.
    """
    size = np.abs(step)
    settled = size <= np.sqrt(tol) / 2
    close = (hessian < 0) & (size < np.abs(back) / 10) & (size**2 * (size + back**2) <= tol / 4)
    if not (settled | close).all():
        return None
    curve = (3 * (last_gradient - gradient) / back - 2 * hessian - last_hessian) / back
    return np.where(close, step - curve * step**2 / hessian, step)


def _newton_step(gradient: Array, hessian: Array, free: Array) -> Array:
    """Return an ascent direction that moves no parameter by more than one."""
    if hessian.ndim == 1:
        return np.clip(free * gradient / np.maximum(np.abs(hessian), 1e-30), -1, 1)
    step = np.zeros_like(gradient)
    if free.any():
        step[free] = positive_inverse(-hessian[np.ix_(free, free)]) @ gradient[free]
    return step / max(1.0, np.abs(step).max())
