"""One answer from those of several imputations, matched by their labels."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..._input.messages import listing
from ..averages.answer import Answer
from ..hypotheses.joint import Linearised
from .rubin import Rubin, places_of

Found = TypeVar("Found", bound=Answer)


def pooled_answer(by_number: Mapping[int, Found], m: int, same_levels: bool) -> Found:
    """Pool the answers of some of m imputations, in the rows of the largest. A row is pooled over those with it."""
    number, largest = max(by_number.items(), key=lambda item: len(item[1].found.value))
    answers, cells = list(by_number.values()), largest.cells.tolist()
    for other, answer in by_number.items():
        if same_levels and (odd := sorted(set(answer.cells) - set(cells), key=str)):
            raise ValueError(
                f"Imputation {other} gives other rows than imputation {number}, such as {listing(odd, 3)}, since its "
                "data have other values. Name the values to compare, and use at in place of by."
            )
    places = np.array([places_of(largest.index.tolist(), answer.index.tolist()) for answer in answers])
    notes = [
        f"Found in each of {m} imputations, and then pooled by Rubin's rules. Another seed would move an estimate by "
        "about its Monte Carlo error, mc_error."
    ]
    if (counts := (places >= 0).sum(axis=0)).min(initial=m) < m:
        notes.append(
            f"{(counts < m).sum()} of these estimates rest on fewer imputations, as few as {counts.min()}, since the "
            "others lack a category or a level. One alone gives no estimate."
        )
    found = Rubin([answer.found for answer in answers], places).pooled
    return replace(largest, found=found, linear=_pooled_linear(answers, cells), notes=[*largest.notes, *notes])


def _pooled_linear(answers: Sequence[Answer], cells: list[Any]) -> Linearised | None:
    """Pool the comparisons of x'beta, of which a cell may have one for each cutpoint.

    They serve only to test that all are zero, so the cutpoints are matched by their places.
    """
    parts = [(answer.cells, answer.linear) for answer in answers if answer.linear is not None]
    if len(parts) < 2:
        return None
    widths = [len(part.value) // len(own) for own, part in parts]
    wanted = [(cell, place) for cell in cells for place in range(min(widths))]
    labels = [
        [(cell, place) for cell in own for place in range(width)] for (own, _), width in zip(parts, widths, strict=True)
    ]
    return Rubin([part for _, part in parts], np.array([places_of(wanted, own) for own in labels])).pooled
