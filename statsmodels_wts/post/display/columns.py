"""The columns of the table of a paper: what a fit, a pool or an answer brings to it."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary2

from ..._fit.record import FitRecord
from ...report.words import index_columns, plain, row_names
from ..contrasts import Contrast
from ..effects import MarginalEffects
from ..prediction import Prediction
from ..ratios import ratio_notes, refuse_ratios_under_spread
from . import foreign
from .summary import fit_warnings
from .survey import covariance_name, units_phrase

ANSWERS = Contrast, Prediction, MarginalEffects
NUMBERS = ["estimate", "se", "pvalue", "ci_lower", "ci_upper"]


@dataclass(frozen=True)
class Column:
    source: Any  # what the user gave
    place: int  # of that in the user's list
    title: str
    numbers: pd.DataFrame  # NUMBERS, by the names of the rows
    terms: list[Any]  # of each row; those of one term stay together
    factors: dict[str, Any] = field(default_factory=dict)  # with their levels
    references: dict[str, str] = field(default_factory=dict)  # the reference level of those that have one
    part: str = ""  # which part of an answer this is, such as "trt = 1", if it may have several
    decimals: int = 2  # the fewest beside an interval


def record_of(source: Any) -> FitRecord | None:
    """Return the record of a fit or a pool of this package, and None for anything else."""
    record = getattr(source, "record", None)
    return record if isinstance(record, FitRecord) else None


def read_columns(results: Any, alpha: float) -> list[Column]:
    given = list(results) if isinstance(results, list | tuple) else [results]
    if not given or not all(isinstance(each, ANSWERS) or hasattr(each, "params") for each in given):
        raise ValueError(
            "summary_col needs a list of fits, pools or contrasts, or of predictions or marginal effects. For others, "
            "use summary_frame()."
        )
    averages = {place: each for place, each in enumerate(given) if isinstance(each, Contrast | Prediction)}
    columns = _of_averages(averages, alpha)
    for place, each in enumerate(given):
        if place not in averages:
            columns.append((_of_effects if isinstance(each, MarginalEffects) else _of_fit)(each, place, alpha))
    return sorted(columns, key=lambda column: column.place)


def _of_fit(fit: Any, place: int, alpha: float) -> Column:
    numbers = summary2.summary_params(fit, alpha=alpha).iloc[:, [0, 1, 3, 4, 5]].set_axis(NUMBERS, axis=1)
    names = [str(name) for name in numbers.index]
    terms: list[Any] = [re.sub(r"\[.*?\](?=:|$)", "", name) for name in names]  # the name without its levels
    if record := record_of(fit):
        design, outcome = record.description.design, record.outcome
        factors = {name: factor.categories for name, factor in design.factors.items() if factor.categories}
        references = design.reference_levels()
        if not outcome.ordered:  # each category has a block of slopes
            for (_, category), slope in np.ndenumerate(outcome.table):
                terms[slope] = terms[slope], category
        terms = [term if place in outcome.slopes else names[place] for place, term in enumerate(terms)]
    else:
        factors = foreign.factor_levels(fit.model)
        references = foreign.reference_levels(factors, names)
    references = {factor: plain(level) for factor, level in references.items()}
    return Column(fit, place, str(fit.model.endog_names), numbers, terms, factors, references)


def _of_effects(effects: MarginalEffects, place: int, alpha: float) -> Column:
    frame = effects.estimates(alpha)
    numbers = frame[NUMBERS].set_axis(row_names(index_columns(frame.index)))
    terms = [name.partition("[T.")[0] for name in frame.index.get_level_values(0)]
    references = {variable: plain(level) for variable, level in effects.references.items()}
    return Column(effects, place, effects.label, numbers, terms, dict.fromkeys(references, ()), references, decimals=3)


def _of_averages(answers: dict[int, Any], alpha: float) -> list[Column]:
    """Return the columns of contrasts and predictions, whose rows are named so that they can be shared."""
    frames = {place: each.summary_frame(alpha) for place, each in answers.items()}
    keys = {place: index_columns(frame.index) for place, frame in frames.items()}
    names = list(dict.fromkeys(name for own in keys.values() for name in own))
    names.sort(key=lambda name: ["contrast", "category"].index(name) if name in ("contrast", "category") else -1)
    across, columns = _across(answers, keys), []
    for place, answer in answers.items():
        numbers = frames[place].rename(columns={"predicted": "estimate"}).reindex(columns=NUMBERS)
        own = keys[place][[name for name in names if name in keys[place]]]
        parts = np.array(row_names(own[[name for name in own if name in across]]))
        rows = [name or "average" for name in row_names(own.drop(columns=across, errors="ignore"))]
        for part in dict.fromkeys(parts.tolist()):
            shown = _once_each(numbers.set_axis(rows)[parts == part])
            columns.append(Column(answer, place, answer.label, shown, [""] * len(shown), part=part))
    return columns


def _across(answers: dict[int, Any], keys: dict[int, pd.DataFrame]) -> list[str]:
    """Return the labels that go into the header, so that each arm's predictions stand beside their contrasts.

    They are the variables that a contrast compares, its pairs, and whatever has one value in each of the predictions,
    but not the same in all.
    """
    predicted = [keys[place] for place, each in answers.items() if isinstance(each, Prediction)]
    if not predicted:
        return []
    compared = [each.variable for each in answers.values() if isinstance(each, Contrast)]
    single = [name for name in predicted[0] if all(name in own and own[name].nunique() == 1 for own in predicted)]
    apart = [name for name in single if len({plain(own[name].iloc[0]) for own in predicted}) > 1]
    return [*compared, *apart, "contrast"]


def _once_each(numbers: pd.DataFrame) -> pd.DataFrame:
    """Drop the rows that were asked for twice."""
    numbers = numbers[~numbers.round(10).reset_index().duplicated().to_numpy()]
    if numbers.index.has_duplicates:
        raise ValueError(
            f"Several rows of one column would be named {numbers.index[numbers.index.duplicated()][0]!r}. Give the "
            "rows to predict an index without repeats, as with reset_index(drop=True)."
        )
    return numbers


def ratios(column: Column, name: str) -> pd.DataFrame:
    """Return a column's numbers as ratios, without the rows that are none; or refuse."""
    source, record = column.source, record_of(column.source)
    if isinstance(source, Contrast) and source.is_ratio:
        return column.numbers
    if record:
        refuse_ratios_under_spread(record.outcome)
    if isinstance(source, ANSWERS) or _ratio_name(source) is None:
        held = source.label if isinstance(source, ANSWERS) else f"{type(source.model).__name__} slopes"
        raise ValueError(
            f"exponentiate needs the slopes of a logit or log link, or a contrast that is a ratio, but the column "
            f"{name!r} holds {f'{record.outcome.link} slopes' if record else held}. Leave exponentiate out, or give "
            "that column as a contrast on the scale 'ratio'."
        )
    slopes = column.numbers.iloc[record.outcome.slopes] if record else column.numbers.drop(foreign.constants(source))
    with np.errstate(over="ignore"):
        return np.exp(slopes).assign(se=np.exp(slopes["estimate"]) * slopes["se"], pvalue=slopes["pvalue"])


def _ratio_name(fit: Any) -> str | None:
    """Return what the exponentials of a fit's slopes are, or None if they are not ratios."""
    if record := record_of(fit):
        return record.outcome.effect_label if record.outcome.ratio else None
    return foreign.ratio_name(fit.model)


def notes(source: Any, name: str, what: str, alpha: float, exponentiate: bool) -> list[str]:
    """Return a paragraph on how the columns `name` were made, and then their warnings. `what` says what they hold."""
    lines, record = [], record_of(source)
    if isinstance(source, ANSWERS):
        lines = [f"{what}."] * (name != what) + source.summary(alpha).extra_txt.splitlines()
    elif record and hasattr(source, "n_imputations"):
        pooled = f"{_in_brief(record)}, pooled over {source.n_imputations} imputations by Rubin's rules."
        lines = [pooled, *source.remarks, *(f"WARNING: {note}" for note in source.notes)]
    elif record:
        lines = [f"{_in_brief(record)}.", *fit_warnings(record)]
    if exponentiate and not isinstance(source, ANSWERS):
        lines += [f"{_ratio_name(source)}.", *(ratio_notes(record) if record else ())]
    warnings = [line.replace("WARNING:", f"WARNING ({name}):", 1) for line in lines if line.startswith("WARNING:")]
    facts = " ".join(line for line in lines if not line.startswith("WARNING:"))
    return [f"{name}: {facts}", *warnings] if facts else warnings


def _in_brief(record: FitRecord) -> str:
    description, outcome = record.description, record.outcome
    rows = "weighted rows" if "weights" in description.sources else "rows"
    facts = [
        f"{description.n_rows} {rows} {units_phrase(description)}",
        *([f"a subset that leaves out {outside} rows"] if (outside := description.rows_outside_subset) else []),
        *(f"{fact} {name.lower().rstrip(':')}" for name, fact in outcome.facts().items()),
        *([] if outcome.ordered else [f"reference category {description.levels[0]}"]),
        f"{outcome.link} link",
        *(["unequal spread"] if description.design.n_spread else []),
        *([f"{record.cov_struct.name} structure"] if "groups" in description.sources else []),
        f"{covariance_name(description, record.settings.cov_type)} errors",
    ]
    return ", ".join(facts)
