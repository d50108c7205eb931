"""The CL1 and the robust criteria of a fit, computed on first use, and what its summary says of them."""

from typing import TypeVar

import numpy as np
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._core.arrays import Array
from .._core.criteria.penalty import Penalty, cl1_penalty, penalty_cost
from .._core.criteria.robust import robust_fit
from .._core.criteria.tables import FittedCopula
from .._core.workers import working
from .._fit.record import FitRecord
from .._input.messages import warn
from ..report.grid import Numeric

Value = TypeVar("Value", float, Array)

CL1, ROBUST = ("cl1aic", "cl1bic"), ("robust_aic", "robust_bic")
LABELS = {"cl1aic": "CL1AIC", "cl1bic": "CL1BIC", "robust_aic": "Robust AIC", "robust_bic": "Robust BIC"}
QUICK = 3e9  # of `penalty_cost`: a few seconds
MANY_ALONE = 0.2  # the share of the rows in groups of one row, past which the CL1 criteria keep too few terms
LARGE_GROUP = 4  # the rows in the average row's group, past which they keep too many


def weight(name: str, n_clusters: int) -> float:
    """Return what the criterion of this name charges for a parameter."""
    return 2.0 if name.endswith("aic") else float(np.log(n_clusters))


def criterion(name: str, loglike: Value, penalty: Value, n_clusters: int) -> Value:
    return -2 * loglike + weight(name, n_clusters) * penalty


def penalty(record: FitRecord) -> Penalty:
    """Return the penalty of the CL1 criteria."""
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


def robust_parts(record: FitRecord) -> tuple[float, float]:
    """Return the log-likelihood and the penalty of the robust criteria."""
    cache = record.cache
    if cache.robust_llf is None or cache.robust_penalty is None:
        problem, fit = record.problem, record.fit
        latent = fit.first_pairwise.latent(problem.dependence)
        copula = FittedCopula(problem.margin, problem.panel, latent, fit.independence.params)
        with working(record.settings.threads, progress=None) as workers:
            loglike, found = robust_fit(copula, copula.likelihood(workers), workers)
        cache.robust_llf, cache.robust_penalty = loglike, found.value
    return cache.robust_llf, cache.robust_penalty


def value(record: FitRecord, name: str) -> float:
    """Return the criterion of this name, which is one of LABELS."""
    parts = robust_parts(record) if name in ROBUST else (record.llf_pairwise, penalty(record).value)
    return criterion(name, *parts, record.description.n_clusters)


def checked_value(record: FitRecord, name: str) -> float:
    """Return a CL1 criterion to a user who asks for it, with a warning if it leaves many rows out."""
    for caveat in caveats(record):
        warn(caveat, EstimationWarning)
    return value(record, name)


def caveats(record: FitRecord, formulas_differ: bool = False) -> list[str]:
    """Return the ways in which the CL1 criteria mislead on these rows. One applies only to a choice of terms."""
    cache, rows, found = record.cache, record.description.n_rows, []
    if record.has_data:
        sizes = record.problem.panel.sizes
        cache.rows_alone, cache.usual_group_size = int((sizes == 1).sum()), float(sizes @ sizes / rows)
    if cache.rows_alone > MANY_ALONE * rows:
        found.append(
            f"{cache.rows_alone} of the {rows} rows are alone in their group. The CL1 criteria judge a model by pairs "
            "of rows, so they do not see how well it fits those, and may favour too few terms. Use robust_bic, which "
            "counts every row."
        )
    if formulas_differ and cache.usual_group_size > LARGE_GROUP:
        found.append(
            f"The average row is in a group of {round(cache.usual_group_size, 2):g} rows. In groups of more than "
            f"{LARGE_GROUP} the CL1 criteria often keep terms that are only noise. Choose terms by "
            'criterion="robust_bic".'
        )
    return found


def fill_cache(record: FitRecord) -> None:
    """Store what reports need once the data are gone."""
    caveats(record)
    _has_cl1(record)
    _has_robust(record)


def _has_cl1(record: FitRecord) -> bool:
    """Compute the CL1 criteria if that is quick and the fit converged, and say whether they are known."""
    if record.converged and record.has_data:
        problem = record.problem
        if penalty_cost(problem, record.fit.first_pairwise.latent(problem.dependence)) <= QUICK:
            penalty(record)
    return record.cache.penalty is not None


def _has_robust(record: FitRecord) -> bool:
    """Compute the robust criteria if the fit converged, and say whether they are known."""
    if record.converged and record.has_data:
        robust_parts(record)
    return record.cache.robust_llf is not None


def _has_groups(record: FitRecord) -> bool:
    return "groups" in record.description.sources


def _shown(number: float) -> str:
    return Numeric(f"{number:.2f}", number)


def summary_facts(record: FitRecord) -> dict[str, str]:
    """Return the entries on the criteria in the head of the summary: the robust ones too where the others mislead."""
    facts = {}
    if _has_groups(record):
        facts["Pairwise log-lik.:"] = _shown(record.llf_pairwise)
        known = _has_cl1(record)
        facts |= {f"{LABELS[name]}:": _shown(value(record, name)) if known else "not computed" for name in CL1}
    if caveats(record, formulas_differ=True) and _has_robust(record):
        facts |= {f"{LABELS[name]}:": _shown(value(record, name)) for name in ROBUST}
    return facts


def summary_warnings(record: FitRecord) -> list[str]:
    """Return the summary's warnings about the criteria that it shows."""
    return [f"WARNING: {caveat}" for caveat in caveats(record)] if _has_groups(record) and _has_cl1(record) else []


def summary_notes(record: FitRecord) -> list[str]:
    """Return the summary's other lines about the criteria."""
    if not (record.converged and _has_groups(record)):
        return []
    if not _has_cl1(record):
        return ["The CL1 criteria take a while at this size: ask for results.cl1aic or results.cl1bic to compute them."]
    if caveats(record, formulas_differ=True) != caveats(record):
        return ["In groups this large the CL1 criteria favour too many terms: compare formulas by the robust BIC."]
    return []
