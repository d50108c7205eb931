"""From a model that is ready to the record of its fit."""

import copy

from .._core.arrays import Array
from .._core.fit import covariance, fit_panel
from .._core.workers import working
from .._input.messages import Notes
from ..cov_struct import Independence
from .diagnosis import Diagnosis
from .record import FitRecord, Settings, choose_distribution
from .setup import ModelSetup


def fit_record(setup: ModelSetup, settings: Settings, start: Array | None, progress: bool) -> FitRecord:
    """Fit the model, and note what the user must be told. `start` is in the core's parameters."""
    data, notes = setup.data, Notes()
    problem = data.problem
    with working(settings.threads, progress) as workers:
        fit = fit_panel(
            problem, workers, start=start, reweight=settings.reweight, maxiter=settings.maxiter, tol=settings.tol
        )
        setup = setup.with_n_params(len(fit.params))
        data, problem = setup.data, setup.data.problem
        distribution = choose_distribution(setup, settings, fit)
        cov = covariance(problem, fit, settings.cov_type, data.to_original, workers)
        Diagnosis(setup, notes).whole_fit(fit)
    fitted = copy.deepcopy(setup.cov_struct) if problem.dependence.size else Independence()
    fitted.dep_params, fitted.param_names = problem.dependence.to_params(fit.pairwise.theta), data.dep_names
    params, all_notes = data.to_original @ fit.params, (*setup.notes, *notes.messages)
    return FitRecord(setup, settings, params, cov, distribution, fitted, all_notes, fit, data.to_original)
