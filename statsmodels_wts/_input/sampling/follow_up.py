"""Who was seen at each visit, and who left after it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._core.arrays import Array
from ..._core.panel import Panel
from ..checks.category_labels import note_alphabetical, note_no_answer
from ..checks.data_warnings import note_lookalikes, note_missing_codes
from ..columns import distinct, is_number, plain
from ..messages import Notes, listing
from ..roles import RoleColumns
from .groups import arrange, encode_groups, encode_ids, encode_times


@dataclass(frozen=True)
class FollowUp:
    """The rows that have a response, by subject and then by visit."""

    positions: Array  # (n,) in the input
    panel: Panel
    labels: pd.Index  # of the visits
    end: int  # the number of the study's last visit; a few subjects may have later ones
    never_seen: int  # subjects who have rows, but no response

    @cached_property
    def stays(self) -> Array:
        """Tell for each row whether its subject has a later response."""
        return np.append(np.diff(self.panel.group) == 0, False)

    @property
    def leaves(self) -> Array:
        """Tell for each row whether its subject has no later response, though the study goes on."""
        return ~self.stays & (self.panel.visit < self.end)

    @cached_property
    def trials(self) -> Array:
        """Return the rows at the visits after which somebody leaves, in the order of the input."""
        rows = np.flatnonzero(np.isin(self.panel.visit, self.panel.visit[self.leaves]))
        return rows[np.argsort(self.positions[rows])]

    @property
    def missed_visits(self) -> int:
        """Count the visits, up to the study's last, that were missed by subjects who were seen later."""
        planned = np.minimum(self.panel.visit[~self.stays], self.end) + 1
        return int(planned.sum() - (self.panel.visit <= self.end).sum())


def read_follow_up(roles: RoleColumns, notes: Notes) -> FollowUp:
    """Read the follow-up from the roles groups, time and response."""
    for role in "time", "response":
        if role not in roles.columns:
            raise ValueError(f"{role} is needed to tell who left the study. Give a column's name, or its values.")
    positions = roles.complete_rows({}, "drop")
    group, ids = encode_groups(roles.on_rows(positions, "groups"), notes)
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
    n_subjects = len(encode_ids(roles.on_rows(roles.rows_with("groups"), "groups"))[1])
    end = _last_visit(panel, visits.labels, notes)
    return FollowUp(positions[order], panel, visits.labels, end, n_subjects - len(ids))


def _last_visit(panel: Panel, labels: pd.Index, notes: Notes) -> int:
    """Return the number of the study's last visit, and warn of later ones.

    The study ends where all but a handful stop: at most a tenth and at most 20 subjects go on, or one of five or more.
    """
    remaining = np.bincount(panel.visit[panel.starts[1:] - 1])[::-1].cumsum()[::-1]  # seen at each visit, or later
    before, after = remaining[:-1], remaining[1:]
    ends = np.flatnonzero((after <= np.minimum(before / 10, 20)) | ((after == 1) & (before >= 5)))
    for visit in np.flatnonzero((after <= before / 5) & (before >= 20))[:1]:
        if visit < ends.min(initial=len(labels)):
            notes.add(
                f"Only {after[visit]} of {before[visit]} subjects were seen after time {listing([labels[visit]])}, and "
                "the others count as dropouts. If the later visits were not planned for everyone, remove their rows.",
                ValueWarning,
            )
    if not len(ends):
        return len(labels) - 1
    end = int(ends[0])
    notes.add(
        f"Only {after[end]} of {before[end]} subjects were seen after time {listing([labels[end]])}, at "
        f"{listing(labels[end + 1 :])}. The study is taken to end before that, so the others do not count as dropouts. "
        "Remove the later rows, or give them the time of a planned visit.",
        ValueWarning,
    )
    return end


def _note_non_responses(values: pd.Series, notes: Notes) -> None:
    """Warn of codes for no answer, which count as visits that were made and so hide the dropout."""
    what, labels = "The response", distinct(values)[1]
    if is_number(values):  # it may be a count, which can well be 9, and 99 if it takes many values
        note_missing_codes(values.to_numpy(), what, notes, known=(9, 97, 98, 99) if len(labels) > 12 else (9,))
    else:
        note_lookalikes(labels, what, notes)
        note_no_answer(labels.tolist(), labels.tolist(), what, notes)
