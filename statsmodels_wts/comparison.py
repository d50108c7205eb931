"""A fit side by side with statsmodels' OrdinalGEE."""

import copy
import warnings
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import cov_struct as gee
from statsmodels.genmod.families import Binomial
from statsmodels.genmod.generalized_estimating_equations import OrdinalGEE

from ._input import options
from ._outcomes.ordinal import Ordinal
from ._record import Record
from .cov_struct import LatentCovStruct
from .report.tables import Report, Summarised, frame_table
from .results import record_of

# OrdinalGEE models P(Y > k), so an asymmetric link becomes its mirror image.
MIRROR = {"cloglog": "loglog", "loglog": "cloglog"}


class GEEComparison(Summarised):
    """Estimates and errors of the weighted scores method and of OrdinalGEE, in our signs and order.

    Attributes
    ----------
    table : DataFrame
        ``wts_coef``, ``wts_se``, ``gee_coef``, ``gee_se``; ``variance_ratio``, GEE's over ours, so that above one
        means that ours is the more precise; and ``gee_cov_struct``, the structure that GEE used.
    gee_results : statsmodels results
        OrdinalGEE's own, in its own convention.
    """

    def __init__(self, table: pd.DataFrame, gee_results: Any, notes: list[str]) -> None:
        self.table, self.gee_results, self._notes = table, gee_results, notes

    def summary(self) -> Report:
        """Give the table as a report that prints as text, HTML, LaTeX or CSV."""
        table = frame_table(self.table.drop(columns="gee_cov_struct"), {"variance_ratio": "%.3f"})
        return Report("Weighted Scores and OrdinalGEE", [table], self._notes)


@options.checks_keywords
def compare_gee(results: Any, cov_struct: gee.CovStruct | None = None) -> GEEComparison:
    """Fit OrdinalGEE to the same rows, design and link, with the same kind of covariance.

    Parameters
    ----------
    results : WeightedScoresResults
        A fit without nonparallel terms.
    cov_struct : statsmodels CovStruct, optional
        GEE's working structure; ``GlobalOddsRatio("ordinal")`` by default. If GEE fails with it, as that one does on
        many data, its independence structure is used and the table says so.

    Returns
    -------
    GEEComparison
        With ``table`` and ``summary()``.
    """
    ours = record_of(results)
    outcome = ours.outcome
    assert isinstance(outcome, Ordinal)
    if outcome.nonparallel:
        raise ValueError("OrdinalGEE has no nonparallel terms. Compare a fit without nonparallel=.")
    if isinstance(cov_struct, LatentCovStruct) or not isinstance(cov_struct, gee.CovStruct | None):
        raise ValueError("cov_struct must be one of statsmodels' own, such as OrdinalIndependence(), or None.")
    structure = gee.GlobalOddsRatio("ordinal") if cov_struct is None else copy.deepcopy(cov_struct)
    used, notes = type(structure).__name__, ours.unconverged()
    theirs = _fit(ours, structure)
    if isinstance(theirs, str):
        notes.append(f"OrdinalGEE failed with {used} ({theirs}), so its independence structure is shown instead.")
        used, theirs = f"OrdinalIndependence ({used} failed)", _fit(ours, gee.OrdinalIndependence())
        if isinstance(theirs, str):
            raise ValueError(f"OrdinalGEE cannot fit these data ({theirs}). Look for separation or extreme covariates.")

    q, params, errors = outcome.n_cuts, np.asarray(theirs.params), np.asarray(theirs.bse)
    coef, se = np.concatenate([params[q:], -params[:q]]), np.roll(errors, -q)
    columns = {"wts_coef": ours.params, "wts_se": ours.estimates.se, "gee_coef": coef, "gee_se": se}
    table = pd.DataFrame(columns, outcome.names)
    table = table.assign(variance_ratio=(table["gee_se"] / table["wts_se"]) ** 2, gee_cov_struct=used)
    notes += [
        f"Working structures: ours {ours.cov_struct.name}, GEE's {type(theirs.cov_struct).__name__}. "
        f"Link: {outcome.link}. Covariance: {ours.settings.cov_type}. "
        f"{ours.description.n_rows} rows in {ours.description.n_groups} clusters.",
        "GEE's intercepts are negated to give cutpoints. A variance ratio above one favours the weighted scores.",
    ]
    return GEEComparison(table, theirs, notes)


def _fit(ours: Record, structure: gee.CovStruct) -> Any:
    """OrdinalGEE's results, or the reason that there are none."""
    sample, link = ours.sample, ours.outcome.link
    order, panel = sample.order, sample.panel
    offset = sample.offset[order] if sample.offset.any() else None
    # GEE's own start, zero, diverges under most links.
    slopes, cutpoints = np.split(ours.independence_params, [ours.outcome.n_slopes])
    start = np.concatenate([-cutpoints, slopes])
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # its outcome is checked below
        try:
            family = Binomial(options.STATSMODELS_LINKS[MIRROR.get(link, link)]())
            arrays = sample.y[order], sample.x[order], panel.cluster, panel.visit[:, None]
            model = OrdinalGEE(*arrays, family=family, cov_struct=structure, offset=offset)
            fit = model.fit(cov_type=ours.settings.cov_type, start_params=start)
            if fit is None or not (fit.converged and np.isfinite(fit.params).all() and np.isfinite(fit.bse).all()):
                return "it did not converge"
        except Exception as error:  # it fails in many ways, and any of them calls for the fallback
            return f"{type(error).__name__}: {error}"
    return fit
