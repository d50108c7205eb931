"""The CL1 criteria of a fit, computed on first use."""

from typing import TypeVar

import numpy as np
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._core.arrays import Array
from .._core.criteria.penalty import Penalty, cl1_penalty, penalty_cost
from .._core.workers import working
from .._fit.record import FitRecord
from .._input.messages import warn

Value = TypeVar("Value", float, Array)

QUICK = 3e9  # of `penalty_cost`: a few seconds
MANY_ALONE = 0.2  # of the rows


def weight(name: str, n_clusters: int) -> float:
    return 2.0 if name == "cl1aic" else float(np.log(n_clusters))


def criterion(name: str, llf_pairwise: Value, penalty: Value, n_clusters: int) -> Value:
    return -2 * llf_pairwise + weight(name, n_clusters) * penalty


def penalty(record: FitRecord) -> Penalty:
    if record.cache.penalty is None:
        problem, fit = record.problem, record.fit
        latent = fit.first_pairwise.latent(problem.dependence)
        with working(record.settings.threads, progress=None) as workers:
            found = cl1_penalty(problem.margin, problem.panel, latent, fit.independence.params, workers)
        if not found.accurate:
            warn(
                f"The CL1 penalty, {found.value:.3f}, has a numerical error of {found.error:.3f}, which is more than "
                "usual. Allow for it when comparing models.",
                EstimationWarning,
            )
        record.cache.penalty = found
    return record.cache.penalty


def value(record: FitRecord, name: str) -> float:
    """The criterion "cl1aic" or "cl1bic"."""
    return criterion(name, record.llf_pairwise, penalty(record).value, record.description.n_clusters)


def checked_value(record: FitRecord, name: str) -> float:
    """The same for a user who asks for it, with a warning if it does not compare models fairly."""
    for caveat in caveats(record):
        warn(caveat, EstimationWarning)
    return value(record, name)


def caveats(record: FitRecord) -> list[str]:
    """What must be said wherever the criteria are shown."""
    if record.has_data:
        record.cache.rows_alone = int((record.problem.panel.sizes == 1).sum())
    alone, rows = record.cache.rows_alone, record.description.n_rows
    if alone <= MANY_ALONE * rows:
        return []
    return [
        f"{alone} of the {rows} rows are alone in their group. The CL1 criteria judge a model by pairs of rows, so "
        "they do not see how well it fits those, and may favour too few terms. Check terms with wald_test_terms()."
    ]


def fill_cache(record: FitRecord) -> None:
    """Store what reports need once the data are gone."""
    are_available(record)
    caveats(record)


def are_available(record: FitRecord) -> bool:
    """Compute the criteria if that is quick and they mean something, and say whether they are known."""
    if record.converged and record.has_data:
        problem = record.problem
        if penalty_cost(problem, record.fit.first_pairwise.latent(problem.dependence)) <= QUICK:
            penalty(record)
    return record.cache.penalty is not None


def summary_facts(record: FitRecord) -> dict[str, str]:
    """Return the entries on the criteria in the head of the summary."""
    facts = {"Pairwise log-lik.:": f"{record.llf_pairwise:.2f}"}
    for name in "cl1aic", "cl1bic":
        facts[f"{name.upper()}:"] = f"{value(record, name):.2f}" if are_available(record) else "not computed"
    return facts


def summary_warnings(record: FitRecord) -> list[str]:
    """Return the summary's warnings about the criteria that it shows."""
    return [f"WARNING: {caveat}" for caveat in caveats(record)] if are_available(record) else []


def summary_notes(record: FitRecord) -> list[str]:
    """Return the summary's other lines about the criteria."""
    if not record.converged or are_available(record):
        return []
    return ["The criteria take a while at this size: ask for results.cl1aic or results.cl1bic to compute them."]
