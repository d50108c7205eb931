"""Step 4: the root of the weighted scores equations."""

import numpy as np

from ..arrays import Array, positive_inverse
from ..margins.base import Margin
from ..weights.compute import Weights
from ..workers import Workers
from .sums import Equations, evaluate, evaluate_value, is_last_step

# The covariance takes H for the equations' slope. A root at which they are this much flatter, in some direction, is an
# artefact of one extreme row, and its errors would be far too small.
FLAT = 1e-3
QUICK = 0.1  # a wide model keeps its Jacobian for as long as each step leaves less than this share of the distance


def solve_equations(
    margin: Margin, weights: Weights, start: Array, maxiter: int, tol: float, workers: Workers
) -> tuple[Array, bool]:
    """Return the estimates and whether they are a root, by Newton's method with step halving."""
    covariance = positive_inverse(weights.information)
    params, current = start, evaluate(margin, start, weights.columns, workers)
    if not current.finite:
        return start, False

    def distance(value: Array) -> float:
        """Return the distance from the root, in standard errors."""
        return float(np.sqrt(abs(value @ covariance @ value)))

    def moved(params: Array) -> Equations:
        if margin.is_wide:
            trial = evaluate_value(margin, params, weights.columns, current.jacobian, workers)
            if distance(trial.value) < QUICK * distance(current.value):
                return trial
        return evaluate(margin, params, weights.columns, workers)

    left, previous = distance(current.value), 0.0
    for _ in range(maxiter):
        if left <= tol:
            break
        try:
            step = _newton_step(current, covariance)
        except np.linalg.LinAlgError:  # the equations are flat in some direction
            return params, False
        if not margin.is_wide and is_last_step(left, previous, tol):
            params, left = params + step, 0.0
            break
        for halvings in range(30):
            trial = moved(params + step / 2**halvings)
            if trial.finite and distance(trial.value) < left:
                break
        else:
            tol = max(tol, 1e-6)  # all that rounding error allows
            break
        params, current = params + step / 2**halvings, trial
        left, previous = distance(current.value), left
    steep = params is start or np.abs(np.linalg.eigvals(covariance @ current.jacobian)).min() > FLAT
    return params, bool(steep and left <= tol)


def _newton_step(current: Equations, covariance: Array) -> Array:
    """Return the step, solved in standard errors so that a parameter on another scale, like alpha, is not lost."""
    se = np.sqrt(np.diag(covariance))
    slope, value = covariance @ current.jacobian * se / se[:, None], covariance @ current.value / se
    return np.asarray(-se * np.linalg.solve(slope, value))
