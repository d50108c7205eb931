"""The cluster bootstrap."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._core.arrays import Array, slices
from .._core.fit import Problem, fit_panel
from .._core.workers import working
from .._fit.jobs import run_jobs
from .._fit.record import FitRecord, Settings
from .._input import options
from .._input.messages import warn
from ..report.tables import Report, Summarised, frame_table


class Bootstrap(Summarised):
    """Estimates from resamples of whole clusters, drawn within the strata if there are any.

    Attributes
    ----------
    replicates : DataFrame
        The parameters of each resample that could be fitted, indexed by its number.
    bse : Series
        Their standard deviations.
    failures : Series
        The reason for each of the other resamples.
    n_failed : int
        Their number.
    """

    def __init__(self, params: pd.Series, replicates: pd.DataFrame, failures: pd.Series, stratified: bool) -> None:
        self._drawn = "clusters within strata" if stratified else "clusters"
        self._params, self.replicates, self.failures = params, replicates, failures
        self.bse, self.n_failed = replicates.std(), len(failures)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give percentile intervals of level ``1 - alpha``, in columns 0 and 1."""
        tail = options.fraction("alpha", alpha) / 2
        return self.replicates.quantile([tail, 1 - tail]).T.set_axis([0, 1], axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the fit's ``estimate`` with the bootstrap's ``bias``, ``se``, ``ci_lower`` and ``ci_upper``."""
        limits, bias = self.conf_int(alpha), self.replicates.mean() - self._params
        return pd.DataFrame(
            {"estimate": self._params, "bias": bias, "se": self.bse, "ci_lower": limits[0], "ci_upper": limits[1]}
        )

    def summary(self, alpha: float = 0.05) -> Report:
        """Give `summary_frame` as a report that prints as text, HTML, LaTeX or CSV."""
        notes = [f"{100 * (1 - alpha):g}% percentile intervals from {len(self.replicates)} resamples of {self._drawn}."]
        notes += [f"WARNING: {_failed(self)}"] if self.n_failed else []
        return Report("Cluster Bootstrap", [frame_table(self.summary_frame(alpha))], notes)


def _failed(bootstrap: Bootstrap) -> str:
    reasons = "; ".join(f"{reason} ({count})" for reason, count in bootstrap.failures.value_counts().items())
    total = bootstrap.n_failed + len(bootstrap.replicates)
    return (
        f"{bootstrap.n_failed} of {total} resamples could not be fitted and are left "
        f"out, which can make the intervals too narrow: {reasons}. Merging rare categories or levels helps."
    )


def resample(record: FitRecord, nrep: int, seed: Any, n_jobs: int, progress: bool | None) -> Bootstrap:
    nrep = options.count("nrep", nrep, least=2)
    names = record.names
    data = record.setup.with_n_params(len(names)).data  # a resample may leave a bound on which the fit lies
    seeds = np.random.default_rng(seed).integers(2**63, size=nrep)
    refit = partial(_refit, data.problem, record.settings, record.fit.independence.params)
    batches = [seeds[part] for part in slices(nrep, min(10, 10**5 // record.description.n_rows))]
    found = run_jobs(refit, batches, n_jobs=n_jobs, progress=progress, description="Bootstrap")
    outcomes = dict(enumerate(outcome for batch in found for outcome in batch))
    failures = pd.Series({i: reason for i, reason in outcomes.items() if isinstance(reason, str)}, dtype=object)
    fitted = {
        i: data.to_original[:, : len(params)] @ params for i, params in outcomes.items() if not isinstance(params, str)
    }
    if len(fitted) < 2:
        raise ValueError(f"Hardly any resample could be fitted: {failures.mode()[0]}. Merge rare categories or levels.")
    replicates, stratified = pd.DataFrame(fitted, names).T, record.description.n_strata > 0
    output = Bootstrap(pd.Series(record.params, names), replicates, failures, stratified)
    if output.n_failed:
        warn(_failed(output), ConvergenceWarning)
    return output


def _refit(problem: Problem, settings: Settings, start: Array, seeds: Array) -> list[Array | str]:
    """Return for each seed the estimates, or the reason that there are none."""
    outcomes: list[Array | str] = []
    with working(1) as workers:
        for seed in seeds:
            panel, rows = problem.panel.resample(np.random.default_rng(seed))
            margin = problem.margin.take(rows)
            if reason := margin.defect() if len(rows) else "no cluster with rows was drawn":
                outcomes.append(reason)
            elif problem.dependence.size and not panel.n_pairs:
                outcomes.append("no group has two rows")
            else:
                fit = fit_panel(
                    Problem(margin, panel, problem.dependence),
                    workers,
                    start=start,
                    reweight=settings.reweight,
                    maxiter=settings.maxiter,
                    tol=settings.tol,
                )
                outcomes.append(fit.params if fit.converged else "separation or no convergence")
    return outcomes
