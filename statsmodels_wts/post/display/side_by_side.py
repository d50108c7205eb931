"""Several fits, pools or contrasts side by side, as the table of a paper.

statsmodels lays the table out, so that all its options hold. The cells are then rewritten, if that is asked for.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary2

from ..._fit.record import FitRecord
from ..._input import options
from ...report.tables import FrameReport
from ...report.words import index_columns, row_names
from ..contrasts import Contrast
from ..ratios import ratio_notes
from . import foreign
from .summary import fit_warnings


def summary_col(
    results: Any,
    *args: Any,
    cutpoints: bool = True,
    exponentiate: bool = False,
    intervals: bool = False,
    reference_rows: bool = False,
    alpha: float = 0.05,
    **kwargs: Any,
) -> FrameReport:
    """Set several fits or contrasts side by side, with labels kept as text in HTML, LaTeX and CSV.

    Parameters
    ----------
    results : results, contrast, or list of them
        Fits of this package, pooled or not, fits of statsmodels, or contrasts.
    *args, **kwargs
        As for ``statsmodels.iolib.summary2.summary_col``.
    cutpoints : bool
        False leaves out the parameters of this package's fits that are not slopes.
    exponentiate : bool
        Show odds or rate ratios, and leave out cutpoints, intercepts and alpha, which are not ratios. A contrast that
        is a ratio stays as it is. Any other contrast, or a fit whose slopes are not log ratios, is refused.
    intervals : bool
        Show each column's own intervals in place of standard errors, as in "1.67 (1.20, 2.33)". Unless `float_format`
        is given there are two decimals, and more only where the limits would otherwise read the same.
    reference_rows : bool
        Add a row for the reference level of each factor.
    alpha : float
        One minus the level of the intervals.

    Returns
    -------
    statsmodels.iolib.summary2.Summary
        The table. Its notes say how each of this package's columns was made, and repeat its warnings.
    """
    exponentiate, intervals = options.flag("exponentiate", exponentiate), options.flag("intervals", intervals)
    alpha = options.fraction("alpha", alpha)
    given = list(results) if isinstance(results, list | tuple) else [results]
    if not given or not all(isinstance(each, Contrast) or hasattr(each, "params") for each in given):
        raise ValueError("summary_col needs a list of fits, pools or contrasts. For others, use summary_frame().")
    fits = [_as_fit(each) if isinstance(each, Contrast) else each for each in given]
    report = FrameReport()
    report.__dict__.update(vars(summary2.summary_col(fits, *args, **kwargs)))
    table = report.tables[0]

    if exponentiate or intervals:
        style = args[0] if args else kwargs.get("float_format", None if intervals else "%.4f")
        columns = [_numbers(*each, alpha, exponentiate) for each in zip(given, fits, table.columns, strict=True)]
        table = _rewrite(table, columns, style, intervals)
        errors = "Standard errors of the ratios, by the delta method,"
        report.extra_txt[0] = f"{f'{100 * (1 - alpha):g}% intervals' if intervals else errors} in parentheses."
    if not cutpoints:
        hidden = table.index.isin([name for fit in fits for name in _constants(fit)])
        table = table[~(hidden | (np.roll(hidden, 1) & (table.index == "")))]  # with the row of its standard error
    if options.flag("reference_rows", reference_rows):
        table = _with_references(table, fits, f"{int(exponentiate)} (reference)")
    report.tables[0] = table
    for each, name in zip(given, table.columns, strict=True):
        report.extra_txt += _notes(each, name, alpha, exponentiate)
    return report


def _record(fit: Any) -> FitRecord | None:
    """Return the record of a fit or a pool of this package, and None for anything else."""
    record = getattr(fit, "record", None)
    return record if isinstance(record, FitRecord) else None


def _as_fit(contrast: Contrast) -> SimpleNamespace:
    """Return a stand-in with what statsmodels reads of a fit, whose parameters are the rows of a contrast."""

    def rows(alpha: float = 0.05) -> pd.DataFrame:
        frame = contrast.summary_frame(alpha)
        return frame[~frame.index.duplicated()]

    frame = rows()
    names = row_names(index_columns(frame.index))
    return SimpleNamespace(
        params=frame["estimate"].set_axis(names),
        bse=frame["se"],
        tvalues=np.full(len(frame), np.nan),
        pvalues=frame["pvalue"],
        conf_int=lambda alpha: rows(alpha)[["ci_lower", "ci_upper"]],
        model=SimpleNamespace(endog_names=contrast.label, exog_names=names),
    )


def _numbers(given: Any, fit: Any, name: str, alpha: float, exponentiate: bool) -> pd.DataFrame:
    """Return a column's estimates, standard errors and limits, as they are to be shown."""
    frame = summary2.summary_params(fit, alpha=alpha).iloc[:, [0, 1, 4, 5]]
    frame.columns = ["estimate", "se", "ci_lower", "ci_upper"]
    if not exponentiate or (isinstance(given, Contrast) and given.is_ratio):
        return frame
    if isinstance(given, Contrast) or _ratio_name(fit) is None:
        record = _record(fit)
        held = given.label if isinstance(given, Contrast) else f"{type(fit.model).__name__} slopes"
        raise ValueError(
            f"exponentiate needs the slopes of a logit or log link, or a contrast that is a ratio, but the column "
            f"{name!r} holds {f'{record.outcome.link} slopes' if record else held}. Leave exponentiate out, or give "
            "that column as a contrast on the scale 'ratio'."
        )
    frame = frame.drop(_constants(fit) if _record(fit) else foreign.constants(fit))
    with np.errstate(over="ignore"):
        return np.exp(frame).assign(se=np.exp(frame["estimate"]) * frame["se"])


def _ratio_name(fit: Any) -> str | None:
    """Return what the exponentials of a fit's slopes are, or None if they are not ratios."""
    if record := _record(fit):
        return record.outcome.effect_label if record.outcome.ratio else None
    return foreign.ratio_name(fit.model)


def _constants(fit: Any) -> list[str]:
    """Return the parameters that are not slopes, for a fit or a pool of this package."""
    record = _record(fit)
    return list(np.delete(record.names, record.outcome.slopes)) if record else []


def _rewrite(table: pd.DataFrame, columns: list[pd.DataFrame], style: str | None, intervals: bool) -> pd.DataFrame:
    """Put other numbers into statsmodels' table, which has each estimate above its error. The stars stay."""
    cells, errors = table.to_numpy(dtype=object, copy=True), table.index == ""
    for row in np.flatnonzero(errors) - 1:
        for column, numbers in enumerate(columns):
            if table.index[row] not in numbers.index:
                cells[row : row + 2, column] = ""
                continue
            estimate, se, lower, upper = numbers.loc[table.index[row]]
            stars, own = "*" * cells[row, column].count("*"), style or _decimals(lower, upper)
            if intervals:
                limits = f"{own % lower}, {own % upper}" if se else "fixed"
                cells[row, column] = f"{own % estimate} ({limits}){stars}"
            else:
                cells[row : row + 2, column] = own % estimate + stars, f"({own % se})"
    filled = (cells != "").any(axis=1)
    kept = np.where(errors, np.roll(filled, 1) & (not intervals), filled)
    return pd.DataFrame(cells, table.index, table.columns)[kept]


def _decimals(lower: float, upper: float) -> str:
    """Return the format with the fewest decimals, from two up, that tells two limits apart."""
    if max(abs(lower), abs(upper)) >= 1e7:
        return "%.2e"
    styles = (f"%.{digits}f" for digits in range(2, 16))
    return next((style for style in styles if float(style % lower) < float(style % upper)), "%.2f")


def _with_references(table: pd.DataFrame, fits: list[Any], cell: str) -> pd.DataFrame:
    """Put each factor's reference level above the first of its other levels that the table shows."""
    for column, fit in enumerate(fits):
        for reference, others in _references(fit).items():
            shown = np.flatnonzero(table.index.isin(others))
            if len(shown) and reference not in table.index:
                blank = pd.DataFrame("", [reference], table.columns)
                table = pd.concat([table.iloc[: shown[0]], blank, table.iloc[shown[0] :]])
            if len(shown):
                table.iloc[table.index == reference, column] = cell
    return table


def _references(fit: Any) -> dict[str, list[str]]:
    """Return the name that the slope of each reference level would have, with the slopes of its factor's other levels.

    A reference is the only level of a factor without a slope "factor[T.level]". That name ends in a category or a
    cutpoint if there is a slope for each.
    """
    if record := _record(fit):
        factors = {name: factor.categories or () for name, factor in record.description.design.factors.items()}
    else:
        factors = foreign.factor_levels(fit.model)
    names, found = list(summary2.summary_params(fit).index) if factors else [], {}
    for factor, levels in factors.items():
        for spell in str, repr:  # patsy writes text as it is, and other levels by repr
            stems = [f"{factor}[T.{spell(level)}]" for level in levels]
            endings = [name.removeprefix(stem) for stem in stems for name in names if name.startswith(stem)]
            for ending in dict.fromkeys(ending for ending in endings if not ending.startswith(":")):
                slopes = [stem + ending for stem in stems]
                absent = [slope for slope in slopes if slope not in names]
                if len(absent) == 1:
                    found[absent[0]] = [slope for slope in slopes if slope in names]
    return found


def _notes(given: Any, name: str, alpha: float, exponentiate: bool) -> list[str]:
    """Return a paragraph on how a column was made, and then its warnings."""
    lines, record = [], _record(given)
    if isinstance(given, Contrast):
        lines = [f"{given.label}."] * (name != given.label) + given.summary(alpha).extra_txt.splitlines()
    elif record and hasattr(given, "n_imputations"):
        pooled = f"{_in_brief(record)}, pooled over {given.n_imputations} imputations by Rubin's rules."
        lines = [pooled, *given.remarks, *(f"WARNING: {note}" for note in given.notes)]
    elif record:
        lines = [f"{_in_brief(record)}.", *fit_warnings(record)]
    if exponentiate and not isinstance(given, Contrast):
        lines += [f"{_ratio_name(given)}.", *(ratio_notes(record) if record else ())]
    warnings = [line.replace("WARNING:", f"WARNING ({name}):", 1) for line in lines if line.startswith("WARNING:")]
    facts = " ".join(line for line in lines if not line.startswith("WARNING:"))
    return [f"{name}: {facts}", *warnings] if facts else warnings


def _in_brief(record: FitRecord) -> str:
    description, outcome = record.description, record.outcome
    rows = "weighted rows" if "weights" in description.sources else "rows"
    strata = f" in {description.n_strata} strata" if "strata" in description.sources else ""
    facts = [
        f"{description.n_rows} {rows} in {description.n_clusters} clusters{strata}",
        *(f"{fact} {name.lower().rstrip(':')}" for name, fact in outcome.facts().items()),
        *([] if outcome.ordered else [f"reference category {description.levels[0]}"]),
        f"{outcome.link} link",
        *([f"{record.cov_struct.name} structure"] if "groups" in description.sources else []),
        f"{record.settings.cov_type} errors",
    ]
    return ", ".join(facts)
