"""Running a Monte Carlo study: simulate, fit, and keep what each fit gave."""

import copy
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._fit.jobs import run_jobs
from .._input import options
from ._checks import Seed, as_named_floats
from .performance import StudyResults

Simulator = Callable[[np.random.Generator], Any]
Estimator = Callable[[Any], Any]
RECORDED = ["estimate", "se", "lower", "upper", "pvalue"]


class _Attempt(NamedTuple):
    values: Array  # (parameters, RECORDED), NaN after a failure
    failure: str
    warning: str


def run_study(
    simulate: Simulator,
    fit: Estimator | Mapping[str, Estimator],
    truth: Mapping[str, float],
    *,
    n_samples: int = 1000,
    alpha: float = 0.05,
    seed: Seed = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> StudyResults:
    """Fit many simulated samples, to measure bias, precision, coverage and power.

    Parameters
    ----------
    simulate : callable
        Takes a ``numpy.random.Generator`` and returns one sample. It must take all its randomness from that generator.
    fit : callable or dict of callables
        Takes a sample and returns statsmodels results, with ``params`` labelled by name, ``bse``, ``pvalues`` and
        ``conf_int``. A dict names several estimators, which all get the same samples.
    truth : dict
        The true value of each parameter to report, under its name in ``params``.
    n_samples : int
        The number of samples.
    alpha : float
        The level of the tests, and one minus that of the intervals.
    seed : int or numpy.random.Generator, optional
        A seed gives the same samples for any `n_jobs` and any backend, and a longer study begins with the samples of
        a shorter one.
    n_jobs : int
        The number of joblib workers; -1 takes all. Inside ``joblib.parallel_config(backend="dask")``, -1 sends the
        samples to the Dask cluster.
    progress : bool, optional
        Whether to show a progress bar. By default one appears once the study has run for a while.

    Returns
    -------
    StudyResults

    Warns
    -----
    UserWarning
        If an estimator fails on every sample. The message gives the first reason.

    Notes
    -----
    A fit fails if it raises an exception, reports that it did not converge, or lacks a finite estimate, standard
    error, interval or p-value for a parameter in `truth`. Failures are counted in the table and left out of its other
    columns. Warnings are collected in ``StudyResults.fits`` instead of being printed, except by workers that are
    threads, as Dask's are: those print them as usual. To collect them the main thread uses ``warnings.catch_warnings``,
    which is not safe while other threads use it too.

    Examples
    --------
    >>> from statsmodels_wts import ordinal_wts, simulation as sim
    >>> draw = lambda rng: sim.efficiency_panel(100, seed=rng)
    >>> fit = lambda data: ordinal_wts("y ~ x1 * x2 + x4", "id", data, link="probit").fit()
    >>> sim.run_study(draw, fit, {"x4": 0}, n_samples=5, seed=0).table["n_ok"].tolist()
    [5]
    """
    estimators = dict(fit) if isinstance(fit, Mapping) else {"fit": fit}
    if not callable(simulate):
        raise ValueError("simulate is not a function; give one such as lambda rng: simulate_panel(..., seed=rng).")
    if not estimators or not all(map(callable, estimators.values())):
        raise ValueError("fit must be a function from a sample to fitted results, or a dict of such functions.")
    true_values = as_named_floats(truth, "truth")
    if not true_values:
        raise ValueError("truth is empty; give the true value of at least one parameter, as {'trt': 0.5}.")
    alpha = options.fraction("alpha", alpha)
    generators = np.random.default_rng(seed).spawn(options.count("n_samples", n_samples, least=2))

    job = partial(_run_sample, simulate, list(estimators.values()), list(true_values), alpha)
    by_sample = run_jobs(job, generators, n_jobs=n_jobs, progress=progress, description="Samples")
    attempts = [attempt for by_estimator in zip(*by_sample, strict=True) for attempt in by_estimator]
    for name, column in zip(estimators, zip(*by_sample, strict=True), strict=True):
        if all(attempt.failure for attempt in column):
            warnings.warn(f"{name!r} failed on every sample, first with {column[0].failure}", stacklevel=2)

    fit_levels: dict[str, list[Any]] = {"estimator": list(estimators), "sample": list(range(n_samples))}
    values = np.concatenate([attempt.values for attempt in attempts])
    estimates = pd.DataFrame(values, _product_index(**fit_levels, parameter=list(true_values)), RECORDED)
    notes = [(attempt.failure, attempt.warning) for attempt in attempts]
    fits = pd.DataFrame(notes, _product_index(**fit_levels), ["failure", "warning"])
    return StudyResults(estimates, fits, pd.Series(true_values), alpha)


def _product_index(**levels: list[Any]) -> pd.MultiIndex:
    """Return the product with each level in the order given. Unlike from_product's, it then counts as sorted."""
    codes = np.indices([len(level) for level in levels.values()]).reshape(len(levels), -1)
    return pd.MultiIndex(list(levels.values()), codes, names=list(levels))


def _run_sample(
    simulate: Simulator, estimators: list[Estimator], names: list[str], alpha: float, rng: np.random.Generator
) -> list[_Attempt]:
    sample = simulate(rng)
    attempts = []
    for fit in estimators:
        with _collect_warnings() as caught:
            try:  # on a copy, so that one estimator cannot change the sample of the next
                values, failure = _read(fit(copy.deepcopy(sample)), names, alpha), ""
            except Exception as error:
                values, failure = np.full((len(names), len(RECORDED)), np.nan), f"{type(error).__name__}: {error}"
        messages = dict.fromkeys(f"{item.category.__name__}: {item.message}" for item in caught)
        attempts.append(_Attempt(values, failure, "\n".join(messages)))
    return attempts


def _read(results: Any, names: list[str], alpha: float) -> Array:
    """Return the RECORDED values of the named parameters, or raise an exception that says why the fit failed."""
    optimizer_report = getattr(results, "mle_retvals", None) or {}
    if not getattr(results, "converged", optimizer_report.get("converged", True)):
        raise RuntimeError("The fit did not converge.")
    if not isinstance(getattr(results, "params", None), pd.Series):
        raise ValueError("fit must return fitted results whose params have names; use a formula or pandas input.")
    labels = list(results.params.index)
    if absent := [name for name in names if name not in labels]:
        raise ValueError(f"truth names {absent}, but the parameters are {labels}.")
    values = np.column_stack([results.params, results.bse, results.conf_int(alpha=alpha), results.pvalues])
    values = values[[labels.index(name) for name in names]]
    if not np.isfinite(values).all():
        raise RuntimeError("An estimate, standard error, interval or p-value is not finite.")
    return values


@contextmanager
def _collect_warnings() -> Iterator[list[warnings.WarningMessage]]:
    # The warning filters belong to the whole process, so threads that swapped them would corrupt them.
    if threading.current_thread() is not threading.main_thread():
        yield []
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught
