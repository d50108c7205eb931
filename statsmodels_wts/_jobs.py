"""Independent jobs through joblib, with a progress bar."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from joblib import Parallel, delayed

from ._core.workers import progress_bar

Item = TypeVar("Item")
Output = TypeVar("Output")


def run_jobs(
    function: Callable[[Item], Output], items: Iterable[Item], *, n_jobs: int, progress: bool | None, description: str
) -> list[Output]:
    """Apply `function` to each item, in order. With `progress=None` a bar appears once the work proves long."""
    jobs = [delayed(function)(item) for item in items]
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # a backend that can only hand back all results at once
        parallel = Parallel(n_jobs=n_jobs)
    return list(progress_bar(parallel(jobs), len(jobs), progress, description))
