"""From a model that is ready to the record of its fit."""

import copy

from ._core.arrays import Array
from ._core.fit import covariance, fit_panel
from ._core.workers import working
from ._diagnosis import Diagnosis
from ._input.messages import Notes
from ._record import Record, Settings, choose_reference
from ._setup import Setup
from .cov_struct import Independence


def fit_record(setup: Setup, settings: Settings, start: Array | None, progress: bool) -> Record:
    """`start` is in the core's parameters."""
    data, notes = setup.data, Notes()
    problem = data.problem
    with working(settings.threads, progress) as workers:
        fit = fit_panel(
            problem, workers, start=start, reweight=settings.reweight, maxiter=settings.maxiter, tol=settings.tol
        )
        if simpler := setup.on_bound(fit.independence.params, fit.params):
            return fit_record(simpler, settings, None, progress)
        reference = choose_reference(setup, settings, fit)
        cov = covariance(problem, fit, settings.cov_type, data.to_original, workers)
        Diagnosis(setup, notes).whole_fit(fit)
    fitted = copy.deepcopy(setup.cov_struct) if problem.dependence.size else Independence()
    fitted.dep_params, fitted.param_names = problem.dependence.to_params(fit.pairwise.theta), data.dep_names
    params, all_notes = data.to_original @ fit.params, (*setup.notes, *notes.messages)
    return Record(setup, settings, params, cov, reference, fitted, all_notes, fit, data.to_original)
