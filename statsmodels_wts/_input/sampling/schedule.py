"""The visits that a study planned, and which of them each subject has a row for."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._core.arrays import Array
from ..checks.category_labels import note_alphabetical
from ..columns import plain
from ..messages import Notes, listing
from ..roles import RoleColumns
from .final_state import Responses, first_in_state
from .groups import Visits, checked_ids, encode_times


@dataclass(frozen=True)
class Schedule:
    """Each row's subject and visit. The arrays have a value for each row of the input."""

    group: Array  # numbered in the order of the ids; -1 without an id or a time
    visit: Array  # likewise
    state: Array  # the response's place among the final states, or -1
    answered: Array  # whether it has a response, and does not come after a final state
    carried: Array  # whether it comes after a final state
    responses: Responses
    end: int  # the number of the study's last visit

    @classmethod
    def read(cls, roles: RoleColumns, values: pd.Series, levels: Any, final: Any, notes: Notes) -> Self:
        """Read the rows that have every role, and the response's `values` on all rows."""
        for role in "groups", "time":
            if role not in roles.columns:
                raise ValueError(f"{role} is needed to tell which visits were missed. Give a column's name, or values.")
        placed, (group, visit, state) = roles.complete_rows({}, "drop"), np.full((3, len(values)), -1)
        group[placed], ids = checked_ids(roles.on_rows(placed, "groups"), "groups", notes)
        visit[placed], _, visits = encode_times(plain(roles.columns["time"][0], placed), notes)
        note_alphabetical(visits.labels.tolist() if visits.kind == "order" else [], "time", notes)
        row = "response" if "response" in roles.columns else "row"
        _require_planned_visits(group[placed], visit[placed], ids, visits.labels, row)
        seen = np.isin(np.arange(len(values)), roles.complete_rows({values.name: values}, "drop"))
        responses = Responses(plain(values, seen), group[seen], visit[seen], ids, visits, levels)
        state[seen] = responses.states(final)
        first = first_in_state(state >= 0, group, visit)
        carried = (first >= 0) & (visit > visit[first])
        _note_unplanned(visit[seen], state[seen], visits.labels, notes)
        schedule = cls(group, visit, state, seen & ~carried, carried, responses, len(visits.labels) - 1)
        return schedule if visits.kind == "label" else replace(schedule, end=schedule._last_visit(notes))

    @property
    def visits(self) -> Visits:
        return self.responses.visits

    def _going_on(self, rows: Array) -> tuple[Array, Array]:
        """Count by these rows, for each visit, the subjects who go on after it; and those with the ones who leave.

        To reach a final state is not to leave.
        """
        last, size = pd.Series(self.visit[rows]).groupby(self.group[rows]).max(), len(self.visits.labels)
        after = len(last) - np.bincount(last, minlength=size).cumsum()
        return after, after + np.bincount(last.drop(self.group[rows & (self.state >= 0)]), minlength=size)

    def _last_visit(self, notes: Notes) -> int:
        """Return the visit after which only a handful of subjects have rows, and warn of later ones."""
        labels, with_rows = self.visits.labels, self._going_on((self.group >= 0) & ~self.carried)
        end = int(np.flatnonzero(_is_handful(*with_rows)).min(initial=len(labels) - 1))

        def only(at: int, after: Array, before: Array) -> str:
            when = f"after time {listing([labels[at]])}, at {listing(labels[at + 1 :])}"
            return f"Only {after[at]} of {before[at]} subjects were seen {when}"

        after, before = self._going_on(self.answered)
        few = (after > 0) & (_is_handful(after, before) | ((after <= before / 5) & (before >= 20)))
        for at in np.flatnonzero(few[:end])[:1]:
            notes.add(
                f"{only(at, after, before)}, and the others count as dropouts. If the later visits were not planned "
                "for everyone, remove their rows.",
                ValueWarning,
            )
        if end < len(labels) - 1:
            notes.add(
                f"{only(end, *with_rows)}. The study is taken to end before that, so the others do not count as "
                "dropouts. Remove the later rows, or give them the time of a planned visit. To impute a visit that so "
                "few made, give everyone a row for it.",
                ValueWarning,
            )
        return end

    def note_rare_visits(self, notes: Notes) -> None:
        """Warn of a visit within the study that only a handful made, of those who were seen then or later."""
        made = np.bincount(self.visit[self.answered], minlength=len(self.visits.labels))
        expected = np.append(len(self.responses.ids), self._going_on(self.answered)[0][:-1])
        expected = np.full(len(made), expected[0]) if self.visits.kind == "label" else expected
        if len(rare := np.flatnonzero(((made > 0) & _is_handful(made, expected))[: self.end + 1])):
            notes.add(
                f"Only {listing(made[rare])} subject(s) were seen at time {listing(self.visits.labels[rare])}, and the "
                "others are taken to have missed it. If it was not planned for everyone, remove its rows, or give them "
                "the time of a planned visit.",
                ValueWarning,
            )

    def absent(self, after_final: bool = False) -> tuple[Array, Array]:
        """Return the subject and the visit of each planned row that is not there; or of those after a final state."""
        placed, there = self.group >= 0, np.zeros((len(self.responses.ids), len(self.visits.labels)), dtype=bool)
        there[self.group[placed], self.visit[placed]] = True
        group, visit = np.nonzero(~there[:, : self.end + 1])
        kept = self.final_rows(group, visit) >= 0 if after_final else slice(None)
        return group[kept], visit[kept]

    def final_rows(self, group: Array, visit: Array) -> Array:
        """Return for these subjects the row of the input with their final state, if it is before the visit; else -1."""
        of_subject = np.full(len(self.responses.ids), -1)
        rows = np.flatnonzero(self.answered & (self.state >= 0))
        of_subject[self.group[rows]] = rows
        return np.where(visit > self.visit[of_subject[group]], of_subject[group], -1)


def _note_unplanned(visit: Array, state: Array, labels: pd.Index, notes: Notes) -> None:
    """Warn of times at which only final states were recorded, though others were seen later."""
    others = visit[state < 0]
    if len(odd := np.setdiff1d(visit[visit < others.max(initial=0)], others)):
        notes.add(
            f"Every response at time {listing(labels[odd])} is a final state, so that seems to be no planned visit, "
            "but it counts as one. Record a death, or other final state, at the next planned visit.",
            ValueWarning,
        )


def _require_planned_visits(group: Array, visit: Array, ids: pd.Index, labels: pd.Index, row: str) -> None:
    if len(labels) > 2 * (most := np.bincount(group).max()) + 2:
        raise ValueError(
            f"The data have {len(labels):,} distinct times, but no subject has more than {most} {row}s, so these "
            "are not visits that the subjects share. Give as time the planned visit, not the actual date."
        )
    cells, counts = np.unique(group * len(labels) + visit, return_counts=True)
    if counts.max() > 1:
        subject, time = divmod(cells[counts > 1][0], len(labels))
        raise ValueError(
            f"Subject {listing([ids[subject]])} has more than one {row} at time {listing([labels[time]])}. One is "
            "needed for each subject and visit: remove the duplicates, or check groups and time."
        )


def _is_handful(few: Array, of: Array) -> Array:
    """Tell where the few are at most a tenth and at most 20, or one of five or more."""
    return np.asarray((few < of) & ((few <= np.minimum(of / 10, 20)) | ((few == 1) & (of >= 5))))
