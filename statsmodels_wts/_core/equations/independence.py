"""Step 1: maximum likelihood as if all rows were independent."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, positive_inverse
from ..margins.base import Margin
from ..workers import Workers
from .sums import evaluate, is_last_step

EXTREME = 5.0  # a standardised covariate beyond this may give the likelihood a second maximum


@dataclass(frozen=True)
class IndependenceFit:
    params: Array  # (P,)
    converged: bool
    drift: Array | None = None  # (P,) without convergence, the direction in which the estimates were still moving
    separated: bool = False  # the likelihood rises for ever along `drift`


def fit_independence(
    margin: Margin, start: Array | None, maxiter: int, tol: float, workers: Workers, weights: Array | None = None
) -> IndependenceFit:
    """Maximise the likelihood; where it may have several maxima, from a second start too.

    A `start` with another number of parameters, as before a refit on a bound, is not used.
    """
    fit = _maximise(margin, start, maxiter, tol, workers, weights)
    if margin.log_concave or np.abs(margin.x).max(initial=0) <= EXTREME:
        return fit
    # An extreme row can hold its slope near zero, where the heavy tails would let a better fit ignore that row.
    clipped = replace(margin, x=np.clip(margin.x, -EXTREME, EXTREME))  # type: ignore[type-var]
    without_extremes = _maximise(clipped, None, maxiter, tol, workers, weights)
    other = _maximise(margin, without_extremes.params, maxiter, tol, workers, weights)
    return max(fit, other, key=lambda found: evaluate(margin, found.params, None, workers, weights).loglike)


def _maximise(
    margin: Margin, start: Array | None, maxiter: int, tol: float, workers: Workers, weights: Array | None
) -> IndependenceFit:
    """Run Newton's method with step halving, from `start` unless the default start has the higher likelihood."""
    params = margin.start()
    current = evaluate(margin, params, None, workers, weights)
    if start is not None and len(start) == len(params):
        offered = evaluate(margin, start, None, workers, weights)
        if offered.finite and not offered.loglike <= current.loglike:
            params, current = start, offered
    if not current.finite:
        raise ValueError("The likelihood is zero at the starting values. Check that the offset is on the link's scale.")

    step, gain = np.zeros_like(params), 0.0
    for _ in range(maxiter):
        covariance = positive_inverse(-current.jacobian)
        step = covariance @ current.value
        previous, gain = gain, float(step @ current.value)  # the squared length of the step, in standard errors
        if gain < 1e-6:
            moving, separated = _inspect(margin, params, step)
            if separated:
                return IndependenceFit(params, False, step, True)
            if (drift := margin.runaway(covariance)) is not None:
                return IndependenceFit(params, False, drift)
            if not moving and (gain < tol or is_last_step(np.sqrt(gain), np.sqrt(previous), tol)):
                return IndependenceFit(params + step, True)
        for halvings in range(60):
            trial = evaluate(margin, params + step / 2**halvings, None, workers, weights)
            if trial.finite and trial.loglike >= current.loglike - 1e-13 * abs(current.loglike):
                break
        else:
            break
        params, current = params + step / 2**halvings, trial
    return IndependenceFit(params, False, step, _inspect(margin, params, step)[1])


def _inspect(margin: Margin, params: Array, step: Array) -> tuple[bool, bool]:
    """Say whether a step that gains next to nothing still moves some row, and whether it proves separation.

    It does if it raises some clearances and lowers none. Each row's change is taken relative to the size of
    its covariates, since one extreme row would otherwise hide all the others.
    """
    moving, widest, narrowest = False, 0.0, 0.0
    for rows in margin.chunks():
        change = margin.clearances(step, rows)
        moving |= bool((np.abs(change) > 1e-4 * (1 + np.abs(margin.clearances(params, rows))) ** 0.5).any())
        change /= margin.covariate_sizes(rows)
        widest, narrowest = max(widest, change.max()), min(narrowest, change.min())
    return moving, moving and narrowest >= -1e-5 * widest
