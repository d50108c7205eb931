"""Independent jobs through joblib, with a progress bar."""

from collections.abc import Callable, Iterable
from functools import partial
from operator import call
from typing import TypeVar

from joblib import Parallel, delayed, wrap_non_picklable_objects

from .._core.workers import progress_bar

Item = TypeVar("Item")
Output = TypeVar("Output")


def run_jobs(
    function: Callable[[Item], Output], items: Iterable[Item], *, n_jobs: int, progress: bool | None, description: str
) -> list[Output]:
    """Apply `function` to each item, in order. With `progress=None` a bar appears once the work proves long."""
    tasks = [partial(function, item) for item in items]
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:
        # The multiprocessing backend hands back all results at once. It also uses plain pickle, which cannot send the
        # modules and local functions that formulas and structures refer to.
        parallel, tasks = Parallel(n_jobs=n_jobs), [wrap_non_picklable_objects(task) for task in tasks]
    jobs = [delayed(call)(task) for task in tasks]
    return list(progress_bar(parallel(jobs), len(jobs), progress, description))
