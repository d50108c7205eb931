"""Names that the core is about to have."""

from typing import Any

from ._core import fit
from ._core.margins import ordinal

Margin: Any = Any
OrdinalMargin: Any = getattr(ordinal, "OrdinalMargin", None) or ordinal.Margin


def first_pass(problem: Any, workers: Any, independence: Any) -> Any:
    first = independence or fit.fit_independence(problem.margin, None, fit.MAXITER, fit.TOL, workers)
    arguments = problem.margin, problem.panel, problem.dependence, first.params
    return first, fit.fit_pairwise(*arguments, fit.MAXITER, fit.TOL, workers)
