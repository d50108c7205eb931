"""The CL1 criteria of a fit, computed on first use."""

from typing import TypeVar

import numpy as np
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._core.arrays import Array
from .._core.criteria.penalty import Penalty, cl1_penalty, penalty_cost
from .._core.workers import working
from .._input.messages import warn
from .._record import Record

Value = TypeVar("Value", float, Array)

QUICK = 3e9  # of `penalty_cost`: a few seconds
MANY_ALONE = 0.2  # of the rows


def weight(name: str, n_units: int) -> float:
    return 2.0 if name == "cl1aic" else float(np.log(n_units))


def criterion(name: str, llf_pairwise: Value, penalty: Value, n_units: int) -> Value:
    return -2 * llf_pairwise + weight(name, n_units) * penalty


def penalty(record: Record) -> Penalty:
    if "penalty" not in record.kept:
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
        record.kept["penalty"] = found
    return record.kept["penalty"]


def value(record: Record, name: str) -> float:
    """The criterion "cl1aic" or "cl1bic"."""
    return criterion(name, record.llf_pairwise, penalty(record).value, record.description.n_units)


def checked_value(record: Record, name: str) -> float:
    """The same for a user who asks for it, with a warning if it does not compare models fairly."""
    for caveat in caveats(record):
        warn(caveat, EstimationWarning)
    return value(record, name)


def caveats(record: Record) -> list[str]:
    """What must be said wherever the criteria are shown."""
    if record.has_data:
        record.kept["rows_alone"] = int((record.problem.panel.sizes == 1).sum())
    alone, rows = record.kept.get("rows_alone", 0), record.description.n_rows
    if alone <= MANY_ALONE * rows:
        return []
    return [
        f"{alone} of the {rows} rows are alone in their cluster. The CL1 criteria judge a model by pairs of rows, so "
        "they do not see how well it fits those, and may favour too few terms. Check terms with wald_test_terms()."
    ]


def keep(record: Record) -> None:
    """Store what reports need once the data are gone."""
    is_at_hand(record)
    caveats(record)


def is_at_hand(record: Record) -> bool:
    """Compute the criteria if that is quick and they mean something, and say whether they are known."""
    if record.converged and record.has_data:
        problem = record.problem
        if penalty_cost(problem, record.fit.first_pairwise.latent(problem.dependence)) <= QUICK:
            penalty(record)
    return "penalty" in record.kept
