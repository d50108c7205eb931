"""Who was seen at each visit, and who left after it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..checks.category_labels import note_no_answer
from ..checks.data_warnings import note_lookalikes, note_missing_codes
from ..columns import distinct, is_number
from ..messages import Notes, listing
from ..roles import RoleColumns
from .final_state import require_order
from .groups import encode_ids
from .schedule import Schedule


@dataclass(frozen=True)
class FollowUp:
    """The rows that have a response, by subject and then by visit."""

    positions: Array  # (n,) in the input
    group: Array  # (n,)
    visit: Array  # (n,)
    is_final: Array  # (n,) whether the response is a final state
    labels: pd.Index  # of the visits
    end: int  # the number of the study's last visit; a few subjects may have later ones
    never_seen: int  # subjects who have rows, but no response

    @cached_property
    def stays(self) -> Array:
        """Tell for each row whether its subject has a later response."""
        return np.append(np.diff(self.group) == 0, False)

    @property
    def leaves(self) -> Array:
        """Tell for each row whether its subject has no later response, though the study goes on."""
        return ~self.stays & (self.visit < self.end)

    @cached_property
    def trials(self) -> Array:
        """Return the rows at the visits after which somebody leaves, in the order of the input, but no final state."""
        rows = np.flatnonzero(np.isin(self.visit, self.visit[self.leaves]) & ~self.is_final)
        return rows[np.argsort(self.positions[rows])]

    @property
    def missed_visits(self) -> int:
        """Count the visits, up to the study's last, that were missed by subjects who were seen later."""
        planned = np.minimum(self.visit[~self.stays], self.end) + 1
        return int(planned.sum() - (self.visit <= self.end).sum())


def read_follow_up(roles: RoleColumns, final: Any, notes: Notes) -> FollowUp:
    """Read the follow-up from the roles groups, time and response. Rows that lack one of them do not count."""
    if "response" not in roles.columns:
        raise ValueError("response is needed to tell who left the study. Give a column's name, or its values.")
    schedule = Schedule.read(roles, roles.columns["response"][0], None, final, notes)
    responses = schedule.responses
    require_order(responses.visits, "Dropout weights need")
    _note_non_responses(responses.values, notes)
    responses.note_undeclared(final, schedule.end, notes)
    if len(short := schedule.absent(after_final=True)[0]):
        raise ValueError(
            f"{len(set(short))} subject(s) in a final state, such as {listing(responses.ids[short[:1]])}, have no "
            "response at some later visit, so a fit would leave them out there. Fill those in first, with "
            "carry_forward(response, groups, data, time=..., final=...)."
        )
    rows = np.flatnonzero(schedule.group >= 0)[np.lexsort((responses.visit, responses.group))]
    never_seen = len(encode_ids(roles.on_rows(roles.rows_with("groups"), "groups"))[1]) - len(responses.ids)
    group, visit, is_final = schedule.group[rows], schedule.visit[rows], schedule.state[rows] >= 0
    return FollowUp(rows, group, visit, is_final, responses.visits.labels, schedule.end, never_seen)


def _note_non_responses(values: pd.Series, notes: Notes) -> None:
    """Warn of codes for no answer, which count as visits that were made and so hide the dropout."""
    what, labels = "The response", distinct(values)[1]
    if is_number(values):  # it may be a count, which can well be 9, and 99 if it takes many values
        note_missing_codes(values.to_numpy(), what, notes, known=(9, 97, 98, 99) if len(labels) > 12 else (9,))
    else:
        note_lookalikes(labels, what, notes)
        note_no_answer(labels.tolist(), labels.tolist(), what, notes)
