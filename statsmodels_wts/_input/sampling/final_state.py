"""Final states, such as death: ends of the scale in which a subject stays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ..._core.arrays import Array
from ..columns import distinct, match_labels, parse_numbers
from ..messages import Notes, listing
from .groups import Visits

TELLING = 10  # so many subjects who never leave a category suggest that it is final


@dataclass(frozen=True)
class Responses:
    """The responses that were seen, with the subject and the visit of each."""

    values: pd.Series  # plain
    group: Array
    visit: Array
    ids: pd.Index
    visits: Visits
    levels: Any = None  # as the user gave them

    @cached_property
    def _distinct(self) -> tuple[Array, pd.Index]:
        codes, labels = distinct(self.values)
        is_whole = labels.dtype.kind == "f" and (np.abs(labels) < 1e15).all() and not (labels.to_numpy() % 1).any()
        return codes, labels.astype(int) if is_whole else labels  # as users typed them, before gaps made them floats

    @cached_property
    def _declared(self) -> list[Any]:
        if pd.api.types.is_list_like(self.levels, allow_sets=False):
            return list(self.levels)
        return self.values.dtype.categories.tolist() if getattr(self.values.dtype, "ordered", False) else []

    @cached_property
    def _ends(self) -> pd.Index:
        """The lowest and the highest label that occur; all labels, if their order is not known."""
        labels = self._distinct[1]
        if self._declared:
            ranks = match_labels(labels, self._declared)
        else:
            ranks = labels.to_numpy() if labels.dtype.kind in "iuf" else parse_numbers(labels)
        return labels if np.isnan(ranks).any() else labels[np.unique([ranks.argmin(), ranks.argmax()])]

    def states(self, final: Any) -> Array:
        """Return each response's place among the `final` states, or -1. Refuse a subject who leaves one."""
        if not (named := as_list(final)):
            return np.full(len(self.values), -1)
        require_order(self.visits, "final needs")
        allowed = [*self._ends, *self._declared[:1], *self._declared[-1:]]
        if wrong := [state for state in named if np.ndim(state) or match_labels(pd.Index([state]), allowed)[0] < 0]:
            raise ValueError(
                f"final names {listing(wrong)}, but must be the lowest category of the response, the highest, or a "
                f"list of both. Choose from {listing(self._ends, 12)}, or leave it out if nobody reached that state."
            )
        codes, labels = self._distinct
        state = match_labels(labels, named)[codes]
        first = first_in_state(state >= 0, self.group, self.visit)
        returned = np.flatnonzero((first >= 0) & (state != state[first]))
        if len(returned):
            row = returned[np.lexsort((self.visit[returned], self.group[returned]))[0]]
            (was, now), (then, later) = labels[codes[[first[row], row]]], self.visit[[first[row], row]]
            raise ValueError(
                f"Subject {listing([self.ids[self.group[row]]])} is in the final state {listing([was])} at time "
                f"{listing([self.visits.labels[then]])}, but has {listing([now])} at time "
                f"{listing([self.visits.labels[later]])} ({len(np.unique(self.group[returned]))} such subject(s) in "
                "all). Correct those rows, with NaN for no response, or leave out final if subjects can leave it."
            )
        return np.asarray(state)

    def note_undeclared(self, final: Any, end: int, notes: Notes) -> None:
        """Warn of an end, other than those `final`, that many reach before the visit `end` and nobody leaves."""
        (codes, labels), found, named = self._distinct, [], as_list(final)
        if self.visits.kind == "label" or (final is not None and not named):
            return
        for code in labels.get_indexer(self._ends[match_labels(self._ends, named) < 0]):
            first = first_in_state(codes == code, self.group, self.visit)
            early = np.unique(self.group[(codes == code) & (self.visit < end)])
            if len(early) >= TELLING and (codes[first >= 0] == code).all():
                found.append(labels[code])
        if found:
            both = listing(found) if len(found + named) == 1 else f"[{listing(named + found)}]"
            notes.add(
                f"Of the subjects who reach {listing(found)} before the last visit, none is seen in another category "
                f"again. If that is a final state, such as death, pass final={both}: otherwise they count as dropouts, "
                f"who might have gone on like the others.{'' if named else ' If it is not, pass final=[].'}",
                SpecificationWarning,
            )


def require_order(visits: Visits, needs: str) -> None:
    if visits.kind == "label":
        raise ValueError(
            f"{needs} the order of the visits, which the labels {listing(visits.labels)} do not give. Make time "
            "numbers, dates or an ordered Categorical."
        )


def as_list(final: Any) -> list[Any]:
    return [] if final is None else list(final) if pd.api.types.is_list_like(final) else [final]


def first_in_state(in_state: Array, group: Array, visit: Array) -> Array:
    """Return for each row its subject's first row that is `in_state`, if that is no later than itself; else -1."""
    rows = np.flatnonzero(in_state)
    rows = rows[np.argsort(visit[rows])]
    subjects, places = np.unique(group[rows], return_index=True)
    of_subject = np.full(group.max(initial=0) + 1, -1)
    of_subject[subjects] = rows[places]
    first = of_subject[group]
    return np.where(visit >= visit[first], first, -1)
