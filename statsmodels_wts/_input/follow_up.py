"""Who was seen at each visit, and who left after it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.panel import Panel
from .checks.category_labels import note_alphabetical, note_no_answer
from .checks.data_warnings import note_lookalikes, note_missing_codes
from .columns import distinct, is_number, plain
from .groups import arrange, encode_groups, encode_times
from .messages import Notes, listing
from .roles import RoleColumns


@dataclass(frozen=True)
class FollowUp:
    """The rows that have a response, by subject and then by visit."""

    positions: Array  # (n,) in the input
    panel: Panel
    labels: pd.Index  # of the visits

    @cached_property
    def stays(self) -> Array:
        """(n,) whether the subject has a later response."""
        return np.append(np.diff(self.panel.group) == 0, False)

    @property
    def leaves(self) -> Array:
        """(n,) whether it has none, though the study goes on."""
        return ~self.stays & (self.panel.visit < len(self.labels) - 1)

    @cached_property
    def trials(self) -> Array:
        """The rows at the visits after which somebody leaves, in the order of the input."""
        rows = np.flatnonzero(np.isin(self.panel.visit, self.panel.visit[self.leaves]))
        return rows[np.argsort(self.positions[rows])]

    @property
    def missed_visits(self) -> int:
        """Of subjects who were seen later."""
        return int((self.panel.visit[~self.stays] + 1 - self.panel.sizes).sum())


def read_follow_up(roles: RoleColumns, notes: Notes) -> FollowUp:
    """`roles` has the roles groups, time and response."""
    for role in "time", "response":
        if role not in roles.columns:
            raise ValueError(f"{role} is needed to tell who left the study. Give a column's name, or its values.")
    positions = roles.complete_rows({}, "drop")
    group, ids = encode_groups([plain(values, positions) for values in roles.columns["groups"]], notes)
    visit, times, visits = encode_times(plain(roles.columns["time"][0], positions), notes)
    if visits.kind == "label":
        raise ValueError(
            f"Dropout needs the order of the visits, which the time labels ({listing(visits.labels)}) do not give. "
            "Make time numbers, dates or an ordered Categorical."
        )
    note_alphabetical(visits.labels.tolist() if visits.kind == "order" else [], "time", notes)
    _note_non_responses(plain(roles.columns["response"][0], positions), notes)
    order, panel = arrange(group, visit, times, [])
    if len(repeats := panel.repeats()):
        raise ValueError(
            f"Subject {listing([ids[panel.group[repeats[0]]]])} has more than one response at time "
            f"{listing([visits.labels[panel.visit[repeats[0]]]])}. Dropout weights need one row for each subject and "
            "visit: remove the duplicates, or find the weights on one row of each and merge them back."
        )
    if len(times) > 2 * panel.sizes[-1] + 2:
        raise ValueError(
            f"The data have {len(times):,} distinct times, but no subject has more than {panel.sizes[-1]} responses, "
            "so there is no last visit to tell who left early. Give as time the planned visit, not the actual date."
        )
    return FollowUp(positions[order], panel, visits.labels)


def _note_non_responses(values: pd.Series, notes: Notes) -> None:
    """A code for no answer counts as a visit that was made, which hides the dropout."""
    what, labels = "The response", distinct(values)[1]
    if is_number(values):  # it may be a count, which can well be 9, and 99 if it takes many values
        note_missing_codes(values.to_numpy(), what, notes, known=(9, 97, 98, 99) if len(labels) > 12 else (9,))
    else:
        note_lookalikes(labels, what, notes)
        note_no_answer(labels.tolist(), labels.tolist(), what, notes)
