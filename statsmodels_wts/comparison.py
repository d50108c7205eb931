"""A fit side by side with statsmodels' GEE."""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.genmod import cov_struct as gee

from ._core.arrays import Array
from ._fit.record import FitRecord
from ._input import options
from .cov_struct import LatentCovStruct
from .local_odds import LocalOddsRatio
from .post.gee import COUNTERPARTS, GEECounterpart
from .report.tables import Report, Summarised, frame_table
from .results import record_of


class GEEComparison(Summarised):
    """Estimates and errors of the weighted scores method and of GEE, in our signs and order.

    Attributes
    ----------
    table : DataFrame
        ``wts_coef``, ``wts_se``, ``gee_coef``, ``gee_se``; ``variance_ratio``, GEE's over ours, so that above one
        means that ours is the more precise; and ``gee_cov_struct``, the structure that GEE used.
    gee_results : statsmodels results
        GEE's own, in its own convention.

    Examples
    --------
    >>> from statsmodels_wts import compare_gee, datasets, ordinal_wts
    >>> bool(compare_gee(ordinal_wts("y ~ trt", "id", datasets.load_koch()).fit()).gee_results.converged)
    True
    """

    def __init__(self, table: pd.DataFrame, gee_results: Any, notes: list[str], gee_name: str = "OrdinalGEE") -> None:
        self.table, self.gee_results, self._notes, self._gee_name = table, gee_results, notes, gee_name

    def summary(self) -> Report:
        """Give the table as a report that prints as text, HTML, LaTeX or CSV."""
        table = frame_table(self.table.drop(columns="gee_cov_struct"), {"variance_ratio": "%.3f"})
        return Report(f"Weighted Scores and {self._gee_name}", [table], self._notes)


@options.checks_keywords
def compare_gee(results: Any, cov_struct: gee.CovStruct | None = None) -> GEEComparison:
    """Fit statsmodels' GEE to the same rows, design and link, with the same kind of covariance.

    Parameters
    ----------
    results : fitted results
        An ordinal fit is compared with ``OrdinalGEE``, a count fit with ``GEE`` and a nominal fit with ``NominalGEE``.
        They cannot match ``nonparallel``, ``spread``, ``weights``, ``cluster``, a survey's design or "cr2", so those
        are refused. GEE gets a binned response in the same bins, up to 21 of them.
    cov_struct : statsmodels CovStruct, optional
        GEE's working structure. The default is ``GlobalOddsRatio`` for categories, and for counts the counterpart of
        the fit's own structure, or else ``Exchangeable``. If GEE fails with it, an ordinal fit tries `LocalOddsRatio`
        and a count fit ``Exchangeable``; independence comes last. The table and its notes say which was used.

    Returns
    -------
    GEEComparison
        With ``table`` and ``summary()``.

    Notes
    -----
    GEE gets each group's rows in order of time, or in the order of the data if the fit has no ``time``. It starts
    from the independence estimates.

    Examples
    --------
    >>> from statsmodels_wts import compare_gee, datasets, ordinal_wts
    >>> results = ordinal_wts("y ~ trt + day", "id", datasets.load_koch()).fit()
    >>> compare_gee(results).table.loc["trt", ["wts_coef", "gee_coef"]].astype(float).round(2).tolist()
    [-1.17, -1.17]
    """
    ours = record_of(results)
    _check_comparable(ours)
    if isinstance(cov_struct, LatentCovStruct) or not isinstance(cov_struct, gee.CovStruct | None):
        raise ValueError("cov_struct must be a structure for GEE, such as LocalOddsRatio(), or None.")
    counterpart = COUNTERPARTS[type(ours.outcome)](ours)
    if isinstance(cov_struct, counterpart.unsuited):
        raise ValueError(
            f"{type(cov_struct).__name__} is for another kind of outcome. This fit is compared with "
            f"{counterpart.name}: give it {type(counterpart.structures()[-1]).__name__}(), or leave cov_struct out."
        )
    theirs, used, notes = _first_success(counterpart, cov_struct)

    coef, se = np.full((2, len(ours.params)), np.nan)
    coef[counterpart.positions], se[counterpart.positions] = counterpart.signs * np.asarray(theirs.params), theirs.bse
    columns = {"wts_coef": ours.params, "wts_se": ours.estimates.se, "gee_coef": coef, "gee_se": se}
    table = pd.DataFrame(columns, ours.names)
    table = table.assign(variance_ratio=(table["gee_se"] / table["wts_se"]) ** 2, gee_cov_struct=used)
    notes += [
        f"Working structures: ours {ours.cov_struct.name}, GEE's {_describe(theirs.cov_struct)}. "
        f"Link: {ours.outcome.link}. Covariance: {ours.settings.cov_type}. "
        f"{ours.description.n_rows} rows in {ours.description.n_groups} groups.",
        f"{counterpart.convention} A variance ratio above one favours the weighted scores.",
    ]
    return GEEComparison(table, theirs, ours.unconverged() + notes, counterpart.name)


def _check_comparable(ours: FitRecord) -> None:
    for option in ("strata", "fpc", "replicates", "weights", "cluster"):
        if option in ours.description.sources:
            raise ValueError(
                f"statsmodels' GEE has nothing that matches {option}=, so the two fits would answer different "
                f"questions. Compare a fit without {option}=."
            )
    if ours.settings.cov_type == "cr2":
        raise ValueError("statsmodels' GEE has no cov_type='cr2'. Compare a fit with 'robust' or 'bias_reduced'.")


class _Attempt(NamedTuple):
    structure: gee.CovStruct
    time: Array | None  # (n,) in the order of the panel
    how: str = ""


def _attempts(counterpart: GEECounterpart, asked: gee.CovStruct | None) -> Iterator[_Attempt]:
    """Yield the structure asked for, and then those to fall back on."""
    default, *fallbacks = counterpart.structures()
    first = default if asked is None else copy.deepcopy(asked)
    names = [_describe(structure) for structure in fallbacks]
    if _describe(first) in names:
        fallbacks = fallbacks[names.index(_describe(first)) + 1 :]

    panel, times = counterpart.record.sample.panel, None
    if "time" in counterpart.record.description.sources:
        times = panel.times[panel.visit] if np.isfinite(panel.times).all() else panel.visit + 1
    for structure in [first, *fallbacks]:
        numbered = times is not None and isinstance(structure, gee.Unstructured)  # it indexes its matrix by time
        yield _Attempt(structure, panel.visit if numbered else times)
        # One odds ratio for all pairs can do without times, which may be repeated or differ for every subject.
        if times is not None and isinstance(structure, LocalOddsRatio) and structure.structure == "uniform":
            yield _Attempt(structure, None, " on the order of the rows")


def _first_success(counterpart: GEECounterpart, asked: gee.CovStruct | None) -> tuple[Any, str, list[str]]:
    """Return GEE's results, the label of the structure that gave them, and notes on what went wrong before."""
    attempts, notes = list(_attempts(counterpart, asked)), []
    for attempt in attempts:
        theirs, name = _fit(counterpart, attempt), _describe(attempt.structure) + attempt.how
        if not isinstance(theirs, str):
            break
        notes.append(f"{counterpart.name} failed with {name} ({theirs.rstrip('.')}).")
    else:
        raise ValueError(
            f"{counterpart.name} cannot fit these data ({theirs}). Look for separation or extreme covariates."
        )

    used = type(attempt.structure).__name__ + attempt.how
    if notes:
        used += f" ({type(attempts[0].structure).__name__} failed)"
        notes[-1] += f" {name} is shown instead."
    if any(theirs.cov_struct.cov_adjust[-theirs.model.num_group :]):
        notes.append("Some of GEE's working covariances were not positive definite, and it used valid ones close by.")
    return theirs, used, notes


def _describe(structure: gee.CovStruct) -> str:
    return repr(structure) if isinstance(structure, LocalOddsRatio) else type(structure).__name__


def _fit(counterpart: GEECounterpart, attempt: _Attempt) -> Any:
    """Return GEE's results, or the reason that there are none."""
    ours = counterpart.record
    sample, panel = ours.sample, ours.sample.panel
    # The panel sorts rows that have no time, or the same time, by their outcome. GEE's structures depend on the order.
    timing = [panel.visit] if "time" in ours.description.sources else []
    places = np.lexsort([sample.order, *timing, panel.group])
    rows = sample.order[places]
    arguments = {
        "groups": panel.group,
        "time": None if attempt.time is None else attempt.time[places, None],
        "offset": sample.offset[rows] if sample.offset.any() else None,
        "cov_struct": attempt.structure,
    }
    start = counterpart.signs * ours.independence_params[counterpart.positions]  # GEE's own suits only the logit
    ctol = 1e-6 * max(1, np.abs(sample.x).max(initial=0) / 100)  # it bounds the score, which grows with the units
    settings = {"cov_type": ours.settings.cov_type, "start_params": start, "ctol": ctol}
    try:
        fit = counterpart.fit(sample.y[rows], sample.x[rows], arguments, settings)
        if fit is not None and not fit.converged and fit.score_norm < 1e4 * ctol:
            settings |= {"start_params": fit.params, "maxiter": 300}  # it ran out of steps while closing in
            fit = counterpart.fit(sample.y[rows], sample.x[rows], arguments, settings)
        if fit is None or not (fit.converged and np.isfinite(fit.params).all() and np.isfinite(fit.bse).all()):
            return "it did not converge"
    except Exception as error:  # it fails in many ways, and any of them calls for the fallback
        if not np.isfinite(getattr(attempt.structure, "crude_or", 1)):
            return "one of its 2 x 2 tables has an empty cell"
        return f"{type(error).__name__}: {error}"
    return fit
