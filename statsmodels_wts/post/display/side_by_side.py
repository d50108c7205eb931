"""Several fits side by side, as the table of a paper."""

from typing import Any

import numpy as np
from statsmodels.iolib import summary2 as statsmodels_summary2

from ..._fit.record import FitRecord
from ..._outcomes import Outcome
from ...report.tables import FrameReport
from .summary import fit_warnings


def summary_col(results: Any, *args: Any, cutpoints: bool = True, **kwargs: Any) -> FrameReport:
    """Set several fits side by side, with labels kept as text in HTML, LaTeX and CSV.

    Parameters
    ----------
    results : results or list of results
        Fits of this package, pooled or not, or of statsmodels.
    *args, **kwargs
        As for ``statsmodels.iolib.summary2.summary_col``.
    cutpoints : bool
        False leaves out the parameters of this package's fits that are not slopes.

    Returns
    -------
    statsmodels.iolib.summary2.Summary
        The table. Under it, each of this package's fits has a line that says how it was made, and its warnings.
    """
    fits = list(results) if isinstance(results, list | tuple) else [results]
    report = FrameReport()
    report.__dict__.update(vars(statsmodels_summary2.summary_col(fits, *args, **kwargs)))
    table = report.tables[0]
    for name, fit in zip(table.columns, fits, strict=True):
        record = getattr(fit, "record", None)
        if isinstance(record, FitRecord) and not hasattr(fit, "n_imputations"):
            report.extra_txt.append(f"{name}: {_in_brief(record)}.")
            warnings = fit_warnings(record)
        else:
            warnings = [f"WARNING: {note}" for note in getattr(fit, "notes", ())]
        report.extra_txt += [line.replace("WARNING:", f"WARNING ({name}):", 1) for line in warnings]
    if not cutpoints:
        hidden = table.index.isin([name for fit in fits for name in _constants(fit)])
        report.tables[0] = table[~(hidden | np.roll(hidden, 1))]  # a standard error has a row of its own
    return report


def _constants(fit: Any) -> list[str]:
    """The parameters that are not slopes, for a fit or a pool of this package."""
    outcome = fit.record.outcome if hasattr(fit, "record") else getattr(fit.model, "outcome", None)
    return list(np.delete(outcome.names, outcome.slopes)) if isinstance(outcome, Outcome) else []


def _in_brief(record: FitRecord) -> str:
    description = record.description
    rows = "weighted rows" if "weights" in description.sources else "rows"
    facts = [
        f"{description.n_rows} {rows} in {description.n_clusters} clusters",
        *(f"{fact} {name.lower().rstrip(':')}" for name, fact in record.outcome.facts().items()),
        f"{record.outcome.link} link",
        f"{record.cov_struct.name} structure",
        f"{record.settings.cov_type} errors",
    ]
    return ", ".join(facts)
