"""Ordered scales that are probably an accident: sorted as text, or holding a code for no answer."""

import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._core.arrays import Array
from ..columns import parse_numbers
from ..messages import Notes, listing

NO_ANSWER = re.compile(
    r"\b(refus(ed|al)|missing|declined?|prefer(s|red)? not|rather not|no (answer|response|data)|non.?response"
    r"|not (applicable|answered|asked|ascertained|assessed|available|done|evaluable|rated|recorded|reported|stated)"
    r"|does not apply|inapplicable|skipped|unanswered|lost to follow)\b|^(n/?a|iap|rf|nan)$"
)
NO_OPINION = re.compile(
    r"\b(do ?n[o']?t know|unknown|not sure|unsure|no opinion|can ?n?[o']?t (say|tell|choose))\b|^dk\b"
)
# A label with the first of these is a real answer if another has the second, as "no response" is beside "partial".
SCALE_WORDS = {
    "response": "response|partial|complete|remission",
    "sure": "sure|certain",
    "missing": "(some|all|none|one) .*missing",
    "declined": "improved|stable|increased",
    "refus": "accept",
}
# The numbers that usually stand for no answer: -9, and such as 99, -99, 997, 888 or 999.9. A scale is short, so there
# -1 to -8, 7 to 9, and such as 77 or 95 count too.
CODES = r"-9|-?(9+[789]|9+\.9+|888+|777+)"
CODES_IN_SCALES = rf"{CODES}|-\d|[789]|-?(9+[456]|55+|66+|77|88)"
LONG_SCALE = 20  # values; with more, chance alone leaves gaps in the tails
UNIT = r"(?:(min|h|d|w|mo|y|[mk]?g|k|[ap]m)(?:ute|our|r|ay|eek|k|nth|ear)?s?\b)?"
# Common scales from lowest to highest; words that share a place are joined by a bar.
SCALES = (
    "none|absent|no, minimal, very low, low|mild|slight|small, medium|moderate, high|severe|large, "
    "very high|very severe|extreme",
    "very poor|very bad, poor|bad, fair|average, good, very good, excellent",
    "never, rarely|seldom, sometimes|occasionally, often|frequently, very often|usually, always",
    "not at all, a little|slightly, somewhat|moderately, quite a bit|a lot|very|very much, extremely",
    "strongly disagree, disagree, somewhat disagree, neutral|neither|neither agree nor disagree|undecided, "
    "somewhat agree, agree, strongly agree",
    "very dissatisfied, dissatisfied, neutral|neither, satisfied, very satisfied",
    "much worse, worse, same|unchanged|no change, better|improved, much better|much improved",
)
RANKS = [{word: rank for rank, words in enumerate(scale.split(", ")) for word in words.split("|")} for scale in SCALES]


def words_of(label: Any) -> str:
    return str(label).strip().casefold().replace("\u2019", "'").replace("_", " ")


def numbers_in(levels: Sequence[Any]) -> Array:
    """Return the number in each label, or NaN. It may stand beside words: "0 = none", "[1] mild", "worst (10)"."""
    number = r"([-+]?\d+(?:\.\d+)?)"
    bracketed = rf"[(\[]{number}[)\]]"
    marked = rf"{number}(?:\s*[-=:)\u2013]|\.)\s*[^\W\d].*|{number}\s*\(\D+\)|{bracketed}\s*\D.*|\D+{bracketed}"
    texts = [re.sub(r"^(-?\d+),(\d\d?)$", r"\1.\2", str(level).strip().replace("\u2212", "-")) for level in levels]
    found = np.nan_to_num(parse_numbers(texts), nan=np.nan, posinf=np.nan, neginf=np.nan)
    loose = found.copy()
    for place, text in enumerate(texts):
        if match := re.fullmatch(marked, text):
            found[place] = loose[place] = float(match[match.lastindex or 0])
        elif match := re.fullmatch(rf"{number}[+%]?(?: \D+)?|\D+ {number}", text):
            loose[place] = float(match[match.lastindex or 0])
    # In "2 weeks" or "grade 2" the number is a score only if all labels have the same words, or the numbers count the
    # scale, of which a category may be empty.
    wordings = {re.sub(rf"{number}|\+|s$", "", text.casefold()) for text in texts}
    steps = np.diff(loose)
    counted = np.isin(steps, (1, 2)).all() and (steps == 2).sum() <= 1
    return loose if counted or (len(wordings) == 1 and not np.isnan(loose).any()) else found


def note_alphabetical(labels: Sequence[Any], what: str, notes: Notes) -> None:
    """Warn of an order that is alphabetical and contradicts the numbers, or the words, in the labels."""
    labels = list(labels)
    if not all(isinstance(label, str) for label in labels):
        return
    if labels not in (sorted(labels), sorted(labels, key=str.casefold)):
        return
    if pair := _numbers_out_of_order(labels) or _words_out_of_order(labels):
        notes.add(
            f"{what} has its categories in alphabetical order, which puts {pair[0]!r} before {pair[1]!r}: "
            f"{listing(labels, 12)}. If that is an accident, list them from lowest to highest, as in "
            "pd.Categorical(values, [...], ordered=True).",
            ValueWarning,
        )


def _numbers_out_of_order(labels: list[str]) -> tuple[str, str] | None:
    """Find two labels whose numbers fall, among those with the same words before the number and the same unit."""
    last: dict[tuple[str, str], tuple[float, str]] = {}
    for label in labels:
        text = re.sub(r"(?<=\d),(?=\d{3})", "", words_of(label))
        if found := re.match(rf"(\D*?)((?:(?<!\w)-)?\d+(?:\.\d+)?) ?{UNIT}", text):
            kind, number = (found[1], found[3]), float(found[2])
            if kind in last and number < last[kind][0]:
                return last[kind][1], label
            last[kind] = number, label
    return None


def _words_out_of_order(labels: list[str]) -> tuple[str, str] | None:
    for ranks in RANKS:
        known = [(ranks[words_of(label)], label) for label in labels if words_of(label) in ranks]
        steps = np.diff([rank for rank, _ in known])
        if len(known) > len(labels) / 2 and (steps > 0).any() and (steps < 0).any():  # a reversed scale is in order
            place = int((steps < 0).argmax())
            return known[place][1], known[place + 1][1]
    return None


def is_no_answer(label: str) -> bool:
    return bool(NO_ANSWER.search(words_of(label)) or NO_OPINION.search(words_of(label)))


def _is_scale_word(label: str, scale: Sequence[Any]) -> bool:
    """Tell whether a label that could mean no answer belongs to the scale, as "not sure" does beside "very sure"."""
    others = " | ".join(words_of(other) for other in scale if other != label)
    return any(word in words_of(label) and re.search(beside, others) for word, beside in SCALE_WORDS.items())


def note_no_answer(scale: Sequence[Any], seen: Sequence[Any], what: str, notes: Notes, numbers: bool = True) -> None:
    """Warn of categories of an ordered scale, among those `seen`, that look like codes or words for no answer."""
    words = [label for label in scale if isinstance(label, str) and is_no_answer(label)]
    words = [label for label in words if not _is_scale_word(label, scale)]
    answers = [place for place, label in enumerate(scale) if label not in words]
    if not answers:
        return
    # "Don't know" between two answers is a deliberate middle category.
    inner = scale[answers[0] : answers[-1]]
    found = [label for label in words if label not in inner or NO_ANSWER.search(words_of(label))]
    if numbers:
        found += _codes_among([scale[place] for place in answers])
    if found := [label for label in found if label in seen]:
        notes.add(
            f"{what} has the category {listing(found)}, which looks like a code for no answer but is treated as "
            "an answer. If it means no answer, replace it by NaN.",
            ValueWarning,
        )


def _codes_among(scale: list[Any]) -> list[Any]:
    """Return the labels whose numbers are usual codes and lie apart. A word counts as its place on the scale."""
    numbers = np.array(scale, dtype=float) if all(isinstance(label, Real) for label in scale) else numbers_in(scale)
    if not any(map(is_code, numbers)):
        return []
    worded = np.isnan(numbers)
    steps = np.diff(numbers[~worded])
    if (steps > 0).any() and (steps < 0).any():  # the user has ordered them, so their sizes say nothing
        return []
    places = np.arange(1.0, len(scale) + 1) - np.cumsum(numbers < 0)
    values = np.sort(np.where(worded, places, numbers))
    low, high = 0, len(values)
    while high > low + 2 and values[high - 1] > 0 and is_code(values[high - 1]):
        high -= 1
    while low + 2 < high and values[low] < 0 and is_code(values[low]):
        low += 1
    # The scale itself may end in numbers that could be codes, so the widest scale that leaves some apart is sought.
    tops = [top for top in range(high, len(values)) if _lies_apart(values[top:], values[low:top])]
    high = tops[0] if tops else len(values)
    bottoms = [bottom for bottom in range(low, 0, -1) if _lies_apart(values[:bottom], values[bottom:high])]
    codes = {*values[high:], *values[: bottoms[0] if bottoms else 0]}
    return [label for label, number in zip(scale, numbers, strict=True) if number in codes]


def is_code(number: float, codes: str = CODES_IN_SCALES) -> bool:
    return bool(re.fullmatch(codes, f"{number:.10g}"))


def _lies_apart(codes: Array, scale: Array) -> bool:
    """Tell whether codes lie off a scale: negative below a positive one, or further away than its steps explain."""
    gap, steps = max(codes[0] - scale[-1], scale[0] - codes[-1]), np.diff(scale)
    if gap == steps[0] or -5 <= codes[0] == -scale[-1]:  # -1, 1, 3 is a scale, and so is -2, -1, 1, 2
        return False
    if codes[0] < 0 <= scale[0]:
        return bool(scale[0] > 0 or gap >= 3)
    if len(scale) > LONG_SCALE and gap < np.ptp(scale) / 3:
        return False
    if steps.max() == 1:
        return bool(gap >= 3 or (gap == 2 and scale[0] == 1 and codes[-1] == 9))
    counting = np.median(steps) == 1 and codes[0] != 2 * scale[-1]  # with an empty category, unlike 0, 1, 2, 4, 8
    return bool(gap >= (2 if counting else 4) * steps.max())
