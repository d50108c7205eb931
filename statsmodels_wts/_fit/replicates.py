"""The fit under each of a survey's replicate weights."""

from functools import partial

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning

from .._core.arrays import inverse_root
from .._core.covariance.replicates import ReplicateRoots, replicate_root
from .._core.fit import Fit
from .._core.refit import Refit
from .._input.messages import Notes, listing
from .diagnosis import Diagnosis
from .record import Settings
from .refits import describe_missing, run_refits
from .setup import ModelSetup

STEADY = 0.3  # up to this change in the log of the slopes' unit, a replicate's change in them is close to linear


def fit_replicates(
    setup: ModelSetup, fit: Fit, settings: Settings, notes: Notes, n_jobs: int, progress: bool
) -> ReplicateRoots:
    """Refit under each set of weights. One that fails is named, and the others make up for its share."""
    problem, method = setup.data.problem, setup.outcome.description.replicates
    weights = problem.panel.replicates
    assert weights is not None and method is not None
    in_order = partial(np.take, indices=weights.columns)
    found = run_refits(problem, fit, settings, weights.factors, in_order, n_jobs, progress, "Replicates")
    failed = {name: reason for name, reason in zip(method.names, found, strict=True) if isinstance(reason, str)}
    coefficients = weights.coefficients * [name not in failed for name in method.names]
    if failed:
        cause = (
            f"{len(failed)} of the {len(found)} replicates could not be fitted "
            f"({'; '.join(dict.fromkeys(failed.values()))}): {listing(failed, 20)}."
        )
        advice = f"Use fewer terms, or {setup.outcome.fewer_categories}."
        if np.count_nonzero(coefficients) < 2:
            raise ValueError(f"{cause} That leaves no standard errors. {advice}")
        notes.add(f"{cause} The errors rest on the others, and may be too small. {advice}", ConvergenceWarning)
        coefficients *= weights.coefficients.sum() / coefficients.sum()

    # Each change is taken in the users' parameters, and expressed in the core's by the derivatives at the estimates.
    (params, to_original), first = setup.original(fit.params), setup.original(fit.independence.params)[0]
    size = len(fit.params)
    changes, theta = np.zeros((2, len(found), size)), np.zeros((len(found), len(fit.pairwise.theta)))
    lacking = np.zeros((len(found), len(params)), dtype=bool)
    for number, one in enumerate(found):
        if not isinstance(one, str):
            moved = np.array([setup.original(one.params)[0] - params, setup.original(one.independence)[0] - first])
            changes[:, number] = one.determined(np.linalg.solve(to_original[:size], moved.T[:size]).T)
            theta[number], lacking[number] = one.theta - fit.pairwise.theta, one.lacks(to_original)
    if lacking[:, setup.outcome.slopes if setup.outcome.is_long else slice(None)].any():
        notes.add(
            f"{describe_missing(setup.outcome.names, lacking.sum(axis=0), 'replicates')} The errors of those "
            "parameters are too small; the others' use every replicate.",
            EstimationWarning,
        )
    is_far = _note_far_spread(setup, fit, [one for one in found if not isinstance(one, str)], notes)
    root = partial(replicate_root, coefficients=coefficients, about_mean=weights.about_mean)
    roots = ReplicateRoots(root(changes[0]), root(changes[1]), root(theta), coefficients)
    slopes = Diagnosis(setup, notes).unvarying(roots.params @ fit.information, inverse_root(fit.information))
    if slopes and not (is_far or lacking.any()):
        notes.add(
            f"The replicates do not vary in what they say about {slopes}, as when a level or the subset lies in one "
            "sampling unit. The errors are then too small. Merge such levels, or take a wider subset.",
            EstimationWarning,
        )
    return roots


def _note_far_spread(setup: ModelSetup, fit: Fit, refits: list[Refit], notes: Notes) -> bool:
    """Warn, and say so, if the slopes' unit, which is the spread at z = 0, changes too much for the delta method."""
    if not setup.outcome.description.design.n_spread:
        return False
    estimates = [fit.params, *(one.params for one in refits)]
    units = np.log([setup.original(params)[1][-1, -1] for params in estimates])
    if is_far := bool(np.abs(units - units[0]).max() > STEADY):
        notes.add(
            "The spread where its terms are zero, which is the unit of the slopes, differs much between the "
            "replicates. That inflates the errors, of contrasts too. Wrap the numbers of spread in center().",
            EstimationWarning,
        )
    return is_far
