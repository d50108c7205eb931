"""From a model that is ready to the record of its fit."""

import copy
from dataclasses import replace

from .._core.arrays import Array
from .._core.fit import covariance, fit_panel
from .._core.workers import working
from .._input.messages import Notes
from ..cov_struct import Independence
from .diagnosis import Diagnosis
from .record import FitRecord, Settings, choose_distribution
from .replicates import fit_replicates
from .setup import ModelSetup


def fit_record(
    setup: ModelSetup, settings: Settings, start: Array | None, progress: bool, n_jobs: int = 1
) -> FitRecord:
    """Fit the model, and note what the user must be told. `start` is in the core's; `n_jobs` is for replicates."""
    data, notes = setup.data, Notes()
    problem = data.problem
    with working(settings.threads, progress) as workers:
        fit = fit_panel(
            problem, workers, start=start, reweight=settings.reweight, maxiter=settings.maxiter, tol=settings.tol
        )
        setup = setup.with_n_params(len(fit.params))
        data, problem = setup.data, setup.data.problem
        distribution = choose_distribution(setup, settings, fit)
        params, to_original = setup.original(fit.params)
        Diagnosis(setup, notes).whole_fit(fit)
        if problem.panel.replicates is not None and fit.converged:
            fit = replace(fit, replicates=fit_replicates(setup, fit, settings, notes, n_jobs, progress))
        cov = covariance(problem, fit, settings.cov_type, to_original, workers)
    fitted = copy.deepcopy(setup.cov_struct) if problem.dependence.size else Independence()
    fitted.dep_params, fitted.param_names = problem.dependence.to_params(fit.pairwise.theta), data.dep_names
    first, all_notes = setup.original(fit.independence.params)[0], (*setup.notes, *notes.messages)
    return FitRecord(setup, settings, params, first, cov, distribution, fitted, all_notes, fit, to_original)
