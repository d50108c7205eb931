"""Many refits under other weights, in parallel: the bootstrap's resamples and a survey's replicates."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._core.arrays import Array, slices
from .._core.fit import Fit, Problem
from .._core.refit import Refit, refit
from .._core.workers import working
from .jobs import run_jobs
from .record import Settings


def run_refits(
    problem: Problem,
    fit: Fit,
    settings: Settings,
    items: Array,
    to_factors: Callable[[Any], Array],
    n_jobs: int,
    progress: bool | None,
    description: str,
) -> list[Refit | str]:
    """Refit for each item, such as a seed, that `to_factors` turns into factors on the rows' weights."""
    problem = replace(problem, panel=replace(problem.panel, replicates=None))  # a worker needs neither of these
    job = partial(_refit_each, problem, replace(fit, scores=None), settings, to_factors)
    batches = [items[part] for part in slices(len(items), min(10, 10**5 // problem.panel.n_rows))]
    found = run_jobs(job, batches, n_jobs=n_jobs, progress=progress, description=description)
    return [outcome for batch in found for outcome in batch]


def _refit_each(
    problem: Problem, fit: Fit, settings: Settings, to_factors: Callable[[Any], Array], items: Array
) -> list[Refit | str]:
    with working(1) as workers:
        again = partial(refit, reweight=settings.reweight, maxiter=settings.maxiter, tol=settings.tol)
        return [again(problem, fit, to_factors(item), workers) for item in items]


def describe_missing(names: Sequence[str], counts: Array, what: str) -> str:
    """Say which parameters some refits could not estimate, given the number of such refits for each."""
    worst = [place for place in np.argsort(-counts, kind="stable") if counts[place]]
    shown = ", ".join(f"{names[place]} ({counts[place]})" for place in worst[:4])
    more = f" and {len(worst) - 4} more" if len(worst) > 4 else ""
    return f"Some {what} lack a category or a level, and so have no estimate of {shown}{more}."
