"""Data that can be fitted as they stand, but are probably not what the user thinks."""

import ast
import re
from collections.abc import Collection
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._core.arrays import Array
from ..columns import distinct, is_missing, is_number, parse_numbers
from ..formula.expression import nodes_in, uses_of
from ..messages import Notes, listing, warn
from .category_labels import CODES, is_code, is_no_answer, note_alphabetical, note_no_answer, words_of

BLANK = {"", "nan", "<na>", "nat", "na", "n/a", "#n/a", "null", ".", *(f".{letter}" for letter in ascii_lowercase)}
TOP_BAND = r"\d+ ?\+|\d+ or more|(>=?|\u2265) ?\d"  # as in 0, 1, 2+
SORTS_AS_TEXT = r"\d{4}-\d\d|\w$|[A-Z]\d\d"  # dates, grades and codes such as those of diagnoses

# Steps around a variable, as `uses_of` gives them
RECODING = {"groupby()", ".replace", ".map", ".str", ".where", ".mask", "where()"}  # it is an id, or may be cleaned
MATCHING = {"==", ".isin", "isin()", ".eq", ".ne"}
RANKING = {"<", ".between", ".lt", ".le", ".gt", ".ge"}


def note_lookalikes(labels: pd.Index, what: str, notes: Notes) -> None:
    """Warn of labels that differ only in case, outer spaces or type, and of one that stands for a missing value."""
    if labels.dtype.kind != "O":
        return
    text = [str(label).strip().casefold() for label in labels.tolist()]
    bare = [key.removesuffix(".0") for key in text]  # "7.0" is a 7 that was once a float
    bare = [key.lstrip("0") or "0" if key.isdigit() else key for key in bare]  # and "007" one that never was
    if len(set(bare)) < len(bare):
        keys = pd.Index(bare, dtype=object)
        twins = keys.duplicated(keep=False)
        notes.add(
            f"{what} has labels that differ only in case, outer spaces or type, and they are treated as different. "
            "If they are the same, make them equal.",
            ValueWarning,
            quoting=listing(labels[twins][keys[twins].argsort(kind="stable")]),
        )
    blank = [place for place, key in enumerate(text) if key in BLANK]
    if blank and sum(len(key) == 2 and key.isalpha() for key in text) > len(text) / 2 + 0.5:
        blank = [place for place in blank if text[place] != "na"]  # among initials or regions, NA is one of them
    if blank:
        notes.add(
            f"{what} has the blank label {listing(labels[blank])}, which is treated as a value. If it stands for a "
            "missing value, replace it by NaN.",
            ValueWarning,
        )


def note_numeric_text(name: str, labels: pd.Index, counts: Array, is_text: bool, notes: Notes) -> None:
    """Warn of a number that has become a factor: by being text, or by a label for no answer in a Categorical."""
    if not is_text and not any(is_no_answer(label) for label in labels if isinstance(label, str)):
        return
    if len(labels) <= 8 and any(re.fullmatch(TOP_BAND, str(label)) for label in labels):
        return
    numeric = ~np.isnan(parse_numbers(re.sub(r"(?<=\d)[, ](?=\d)|%$", "", str(label)) for label in labels))
    if numeric.mean() >= 0.5 or counts[numeric].sum() > counts.sum() / 2:
        odd = labels[np.argsort(~np.isnan(parse_numbers(labels)), kind="stable")]
        notes.add(
            f"The term {name} is text that looks numeric ({listing(odd, 4)}), and is treated as {len(labels)} "
            f"categories. Convert it with pandas.to_numeric, or write C({name}) if categories are meant.",
            ValueWarning,
        )


def note_missing_codes(numbers: Array, what: str, notes: Notes, known: Collection[float] = ()) -> None:
    """Warn of 999, -99 and the like in a numeric covariate, if they lie far outside its other values.

    The formula already deals with codes whose size is `known`.
    """
    found = _codes_at_end(numbers, 1) + _codes_at_end(numbers, -1)
    if len(numbers) and numbers.max() == 9 and set(np.unique(numbers)) in ({0, 1, 9}, {1, 2, 9}):  # no, yes, unknown
        found.append(9)
    if shown := ", ".join(f"{code:.10g}" for code in found if abs(code) not in known):
        notes.add(
            f"{what} holds {shown}, far from its other values. That looks like a code for a missing value, but is "
            "treated as a number. If it means missing, replace it by NaN.",
            ValueWarning,
        )


def _codes_at_end(numbers: Array, sign: int) -> list[float]:
    """Return the usual codes that lie apart at the top of the values, or with a sign of -1 at the bottom."""
    rest, n_apart = sign * numbers, 0
    peeled: list[float] = []
    while len(rest) and is_code(sign * rest.max(), CODES):
        end = rest.max()
        peeled.append(sign * end)
        rest, count = rest[rest < end], (rest == end).sum()
        if not len(rest) or not np.ptp(rest):
            break
        least_gap = max((1 if end > 10 else 3) * np.ptp(rest), end / 3)  # so that the years 92, 95, 99 pass
        only_negative = sign < 0 and rest.max() <= 0 and count > 1
        if end - rest.max() > least_gap or only_negative:
            n_apart = len(peeled)
    return peeled[:n_apart]


def note_variable(term: str, variable: str, values: Any, notes: Notes) -> None:
    """Warn of values that an expression takes for a size, an order or a label, and that are probably none."""
    uses = uses_of(variable, term)
    steps, what = set().union(*uses), f"The variable {variable}"
    if values.ndim > 1 or steps & RECODING:
        return
    if is_number(values) and not steps & {"C()", *MATCHING}:
        known = {abs(value) for value in _constants(term) if isinstance(value, int | float)}
        note_missing_codes(values.to_numpy()[~is_missing(values)], what, notes, known)
    ranked = any(RANKING.intersection(use[:1]) or use[:2] == (".cat", ".codes") for use in uses)
    if values.dtype.kind != "O" or not (ranked or steps & MATCHING):
        return
    labels = distinct(values)[1]
    note_lookalikes(labels[~labels.isin(_constants(term)) | ~labels.isin(BLANK)], what, notes)
    if ranked and values.dtype == "category":
        scale = values.dtype.categories.tolist()
        note_alphabetical(scale, what, notes)
        note_no_answer(scale, labels.tolist(), what, notes)
    elif ranked and not all(re.match(SORTS_AS_TEXT, label) for label in labels if isinstance(label, str)):
        notes.add(
            f"The term {term} compares the text of {variable} in alphabetical order. If that is not the order meant, "
            "make it numbers or an ordered Categorical.",
            ValueWarning,
            quoting=listing(labels, 12),
        )


def _constants(term: str) -> list[Any]:
    return [node.value for node in nodes_in(term) if isinstance(node, ast.Constant)]


def warn_of_near_misses(term: str, variable: str, values: pd.Series, seen: Collection[str] = ()) -> None:
    """Warn of new text that a term such as I(arm == 'drug') takes as some other label, and that is probably a slip.

    `seen` are the labels of the fit, if they are known.
    """
    steps, named = set().union(*uses_of(variable, term)), _constants(term)
    if ".str" in steps or not steps & MATCHING:
        return
    alike = {words_of(value): value for value in named if isinstance(value, str)}
    for label in distinct(values)[1]:
        if label in named:
            continue
        if words_of(label) in alike:
            fault = f"not the {alike[words_of(label)]!r} that is named"
        elif seen and label not in seen:
            fault = f"none that the model was fitted on ({listing(seen, 12)})"
        else:
            continue
        message = f"The new value {label!r} of {variable} is {fault}, and the term {term} takes it as another label."
        warn(f"{message} Check its spelling.", ValueWarning)
