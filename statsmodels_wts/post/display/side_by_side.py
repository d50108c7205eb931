"""Several fits, pools or answers side by side, as the table of a paper, with statsmodels' options and more."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._input import options
from ..._input.label_order import merged
from ..._input.messages import listing, warn
from ...report.grid import Numeric
from ...report.tables import FrameReport
from .columns import Column, notes, ratios, read_columns, record_of
from .labels import shown_parameters


@options.checks_keywords
def summary_col(
    results: Any,
    float_format: str | None = None,
    model_names: Sequence[str] = (),
    stars: bool = False,
    info_dict: Mapping[str, Any] | None = None,
    regressor_order: Sequence[str] = (),
    drop_omitted: bool = False,
    include_r2: bool = True,
    fixed_effects: Sequence[str] | None = None,
    fe_present: str = "Yes",
    fe_absent: str = "",
    *,
    cutpoints: bool | None = None,
    exponentiate: bool = False,
    intervals: bool = False,
    reference_rows: bool = False,
    alpha: float = 0.05,
) -> FrameReport:
    """Set several fits, or their answers, side by side.

    Parameters
    ----------
    results : one result, or a list
        Fits of this package, pooled or not, fits of statsmodels, contrasts, predictions or marginal effects. Beside a
        contrast, a prediction has a column for each level that is compared, and the contrast one for each pair.
    float_format : str, optional
        By default four decimals. With `intervals` two, or three for marginal effects, and more only where the limits
        would otherwise read the same.
    model_names : list of str, optional
        A name for each result, or for each column.
    stars, info_dict, regressor_order, drop_omitted, include_r2 : optional
        As for ``statsmodels.iolib.summary2.summary_col``.
    fixed_effects : list of str, optional
        Categorical variables whose rows give way to one that says which models have them.
    fe_present, fe_absent : str
        The cells of that row.
    cutpoints : bool, optional
        False leaves out the parameters of this package's fits that are not slopes. By default they are listed, but more
        than 20 cutpoints get one line.
    exponentiate : bool
        Show odds or rate ratios, and leave out cutpoints, intercepts and alpha, which are not ratios. A contrast that
        is a ratio stays as it is. Any other answer, or a fit whose slopes are not log ratios, is refused.
    intervals : bool
        Show each column's own intervals in place of standard errors, as in "1.67 (1.20, 2.33)".
    reference_rows : bool
        Add a row for the reference level of each factor. Without it, a level that the columns set against different
        references gets a row for each.
    alpha : float
        One minus the level of the intervals.

    Returns
    -------
    statsmodels.iolib.summary2.Summary
        The table, in every format of a summary. Its notes say how each of this package's columns was made, and repeat
        its warnings.

    Examples
    --------
    >>> from statsmodels_wts import datasets, ordinal_wts, summary_col
    >>> fits = [ordinal_wts(f, "id", datasets.load_arthritis()).fit() for f in ("y ~ trt", "y ~ trt + baseline")]
    >>> summary_col(fits, exponentiate=True, intervals=True).tables[0].loc["trt"].tolist()
    ['1.61 (1.14, 2.27)', '1.68 (1.21, 2.34)']
    """
    exponentiate, intervals = options.flag("exponentiate", exponentiate), options.flag("intervals", intervals)
    reference_rows, alpha = options.flag("reference_rows", reference_rows), options.fraction("alpha", alpha)
    columns, style = read_columns(results, alpha), float_format or (None if intervals else "%.4f")
    absorbed = [fixed_effects] if isinstance(fixed_effects, str) else list(fixed_effects or ())
    names, differing = _names(columns, model_names), _with_several_references(columns)

    # Under cutpoints=False, statsmodels' fits lose the rows that ours lose, such as an intercept.
    unwanted = [] if cutpoints is None else [row for column in columns for row in _hidden_constants(column, cutpoints)]
    cells: list[dict[str, list[str]]] = []  # for each column and label, one cell or two
    labels: list[dict[str, str]] = []
    for column, name in zip(columns, names, strict=True):
        numbers = ratios(column, name) if exponentiate else column.numbers
        hidden = [row for variable in absorbed for row in _rows_of(column, variable)]
        numbers = numbers.drop([*hidden, *unwanted, *_hidden_constants(column, cutpoints)], errors="ignore")
        unclear = [] if reference_rows and _reference_rows(column) else differing
        labels.append({row: _label(row, column, unclear) for row in numbers.index})
        texts = [_cells(row, style or _decimals(row, column), intervals, stars) for row in numbers.itertuples()]
        cells.append(dict(zip(labels[-1].values(), texts, strict=True)))
    order = _row_order(columns, labels, list(regressor_order), drop_omitted)
    for column, own in zip(columns, cells, strict=True) if reference_rows else ():
        for reference, others in _reference_rows(column).items():
            if shown := [place for place, label in enumerate(order) if label in others and label in own]:
                own[reference] = [Numeric(f"{int(exponentiate)} (reference)")]
                if reference not in order:
                    order.insert(shown[0], reference)
    rows: list[tuple[str, Sequence[Any]]] = []
    for label in order:  # an error stands below its estimate, in a row without a name
        lines = zip_longest(*(own.get(label, []) for own in cells), fillvalue="")
        rows += zip([label, ""], lines, strict=False)

    folded = [len(_hidden_constants(column, None)) for column in columns]
    foot = {}
    if cutpoints is None and any(folded) and not exponentiate and not (regressor_order and drop_omitted):
        foot["Cutpoints"] = [f"{count} not shown" if count else "" for count in folded]
    r_squared = _r_squared(columns, style or "%.4f") if include_r2 else {}
    facts = _information(columns, info_dict)
    for variable in absorbed:
        facts[f"{variable} FE"] = [fe_present if _rows_of(column, variable) else fe_absent for column in columns]
    facts = dict(sorted(facts.items()) if len(columns) > 1 else facts.items())  # as statsmodels orders them
    foot |= facts | r_squared if absorbed else r_squared | facts

    report = FrameReport()
    rows += foot.items()
    report.add_cells([list(line) for _, line in rows], [label for label, _ in rows], names)
    errors = "Standard errors of the ratios, by the delta method," if exponentiate else "Standard errors"
    report.add_text(f"{f'{100 * (1 - alpha):g}% intervals' if intervals else errors} in parentheses.")
    report.extra_txt += ["* p<.1, ** p<.05, ***p<.01"] * bool(stars)
    report.extra_txt += _notes(columns, names, differing, alpha, exponentiate)
    return report


def _names(columns: list[Column], given: Any) -> list[Any]:
    """Return the header. Names that repeat are numbered, as statsmodels numbers them."""
    counts = Counter(column.place for column in columns)
    given = [given] if isinstance(given, str) and given and len(counts) == 1 else list(given)
    if len(given) > len(columns):
        warn(f"model_names has {len(given)} names, and the table only {len(columns)} column(s).", ValueWarning)
    if not given:
        names = [_title([column]) for column in columns]
    elif len(given) >= len(columns):
        names = given[: len(columns)]
    elif len(given) == len(counts):
        names = [
            f"{given[each.place]}, {each.part}" if counts[each.place] > 1 else given[each.place] for each in columns
        ]
    else:
        titles = listing((_title([column]) for column in columns), 12)
        raise ValueError(f"model_names has {len(given)} names. Give one for each result, or for each column: {titles}.")
    if len(set(names)) == len(names):
        return names
    return [f"{name} {'I' * names[: place + 1].count(name)}" for place, name in enumerate(names)]


def _title(columns: Sequence[Column]) -> str:
    """Say what some columns of one result hold."""
    parts = " and ".join(column.part for column in columns)
    return f"{columns[0].title}, {parts}" if parts else columns[0].title


def _has_level_of(row: str, factor: str, coding: str = "") -> bool:
    """Tell whether a row's name holds a level of the factor, alone or in an interaction."""
    return bool(re.search(rf"(^|[:\[]){re.escape(f'{factor}[{coding}')}", str(row)))


def _rows_of(column: Column, variable: str) -> list[str]:
    """Return the rows of a categorical variable, however the formula writes it."""
    written = variable, f"Q('{variable}')", f'Q("{variable}")'
    factors = [factor for factor in column.factors if factor in written or _variable(factor) in written]
    rows = [row for row in column.numbers.index if not str(row).startswith("spread[")]
    return [row for row in rows if any(_has_level_of(row, factor) for factor in [*factors, f"C({variable})"])]


def _hidden_constants(column: Column, cutpoints: bool | None) -> list[str]:
    """Return the cutpoints and the like that a column leaves out."""
    record = record_of(column.source)
    return list(np.delete(record.names, shown_parameters(record.outcome, cutpoints))) if record else []


def _references(column: Column) -> dict[str, str]:
    """Return the reference levels by variable, so that C(arm) and C(arm, Treatment(2)) are one."""
    return {_variable(factor): level for factor, level in column.references.items()}


def _variable(factor: str) -> str:
    return found[1] if (found := re.fullmatch(r"C\((\w+|Q\(.*?\))(,.*)?\)", factor)) else factor


def _with_several_references(columns: list[Column]) -> list[str]:
    """Return the variables whose reference level is not the same in all columns."""
    pairs = dict.fromkeys(pair for column in columns for pair in _references(column).items())
    return [variable for variable, count in Counter(variable for variable, _ in pairs).items() if count > 1]


def _label(row: str, column: Column, variables: list[str]) -> str:
    """Return a row's name, with the reference level of each of these variables that it holds."""
    held = [
        level
        for factor, level in column.references.items()
        if _variable(factor) in variables and _has_level_of(row, factor, "T.")
    ]
    return f"{row} vs {', '.join(held)}" if held else row


def _row_order(columns: list[Column], labels: list[dict[str, str]], first: list[str], only: bool) -> list[str]:
    """Order the terms as they first appear, each with all its levels; but the rows in `first` before the others."""
    by_term: dict[Any, dict[int, list[str]]] = {}
    for place, (column, own) in enumerate(zip(columns, labels, strict=True)):
        for row, term in zip(column.numbers.index, column.terms, strict=True):
            if row in own:
                by_term.setdefault(term, {}).setdefault(place, []).append(own[row])
    order = [label for lists in by_term.values() for label in merged(lists.values())]
    plain = {label: row for own in labels for row, label in own.items()}
    chosen = [label for name in first for label in order if name in (label, plain[label])]
    return list(dict.fromkeys(chosen if first and only else [*chosen, *order]))


def _cells(row: Any, style: str, intervals: bool, stars: bool) -> list[str]:
    marks = "*" * sum(row.pvalue < level for level in (0.1, 0.05, 0.01)) if stars else ""
    if not intervals:
        return [Numeric(style % row.estimate + marks, row.estimate), Numeric(f"({style % row.se})", row.se)]
    limits = f"{style % row.ci_lower}, {style % row.ci_upper}" if row.se else "fixed"
    return [Numeric(f"{style % row.estimate} ({limits}){marks}")]


def _decimals(row: Any, column: Column) -> str:
    """Return the format with the fewest decimals, from the column's own up, that tells a row's limits apart."""
    lower, upper = row.ci_lower, row.ci_upper
    if max(abs(lower), abs(upper)) >= 1e7:
        return "%.2e"
    styles = (f"%.{digits}f" for digits in range(column.decimals, 16))
    return next((style for style in styles if float(style % lower) < float(style % upper)), "%.2f")


def _reference_rows(column: Column) -> dict[str, list[str]]:
    """Return the name that the row of each reference level would have, with the rows of its factor's other levels.

    A reference is the only level of a factor without a row "factor[T.level]". That name ends in a category or a
    cutpoint if there is a row for each.
    """
    names, found = list(column.numbers.index), {}
    for factor, levels in column.factors.items():
        for spell in str, repr:  # patsy writes text as it is, and other levels by repr
            stems = [f"{factor}[T.{spell(level)}]" for level in levels]
            endings = [name.removeprefix(stem) for stem in stems for name in names if name.startswith(stem)]
            for ending in dict.fromkeys(ending for ending in endings if not ending.startswith(":")):
                slopes = [stem + ending for stem in stems]
                absent = [slope for slope in slopes if slope not in names]
                if len(absent) == 1:
                    found[absent[0]] = [slope for slope in slopes if slope in names]
    return found


def _r_squared(columns: list[Column], style: str) -> dict[str, list[str]]:
    rows = {}
    for label, name in ("R-squared", "rsquared"), ("R-squared Adj.", "rsquared_adj"):
        values = [getattr(column.source, name, np.nan) for column in columns]
        if pd.notna(values).any():
            rows[label] = [Numeric(style % value, value) if pd.notna(value) else "" for value in values]
    return rows


def _information(columns: list[Column], info_dict: Mapping[str, Any] | None) -> dict[str, list[Any]]:
    """Return the rows of `info_dict`, in which a dict under the name of a model's class is for that class alone."""
    rows: dict[str, list[Any]] = {}
    for place, source in enumerate(column.source for column in columns):
        kind = type(getattr(source, "model", None)).__name__
        own = info_dict.get(kind, info_dict) if info_dict else getattr(source, "default_model_infos", None) or {}
        for label, find in own.items():
            if not isinstance(find, Mapping):
                cells = rows.setdefault(label, [""] * len(columns))
                with suppress(AttributeError):  # what a result lacks stays blank
                    cells[place] = find(source)
    return rows


def _notes(
    columns: list[Column], names: list[Any], differing: list[str], alpha: float, exponentiate: bool
) -> list[str]:
    """Return a note on each factor whose reference differs, and then those of each result."""
    named, found = list(zip(columns, names, strict=True)), []
    for variable in differing:
        levels = [f"{own[variable]} in {name}" for column, name in named if variable in (own := _references(column))]
        found.append(
            f"The reference level of {variable} differs: it is {', '.join(levels)}. Constants, and terms that interact "
            "with it, hold at that level."
        )
    for place in dict.fromkeys(column.place for column in columns):
        own, headers = zip(*(pair for pair in named if pair[0].place == place), strict=True)
        stems = {str(header).removesuffix(f", {column.part}") for column, header in zip(own, headers, strict=True)}
        name = stems.pop() if len(stems) == 1 < len(own) else " and ".join(map(str, headers))
        found += notes(own[0].source, name, _title(own), alpha, exponentiate)
    return found
