"""The data of an imputation: a long frame with a row for each subject at each planned visit."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..columns import column, distinct, is_missing, match_labels, take
from ..messages import listing
from ..new_rows import PredictionRows, new_rows
from ..roles import RoleColumns
from ..sample import DataDescription, Sample
from .added_rows import add_rows, copied, is_constant
from .final_state import as_list, require_order
from .groups import Visits, encode_ids
from .schedule import Schedule

MOST_CELLS = 50_000_000  # the chain holds a matrix of visits by visits for each subject


@dataclass(frozen=True)
class VisitGrid:
    """The input's rows, followed by one for each visit that had none. Each array has a value for each of them."""

    frame: pd.DataFrame
    response: str
    dtype: Any  # of the response in the input
    roles: dict[str, Any]  # `groups` and `time`, as a model of this frame takes them
    group: Array  # numbered in the order of the ids; -1 without an id or a time
    visit: Array  # likewise
    y: Array  # the category, in the rows that the model is fitted on; -1 in the others
    missing: Array  # whether the response is
    rows: PredictionRows  # those with an id, a planned visit and every covariate
    visits: Visits
    n_added: int
    carried: Array | bool = False  # whether the row comes after a final state that was seen, which it then holds
    late: Array | bool = False  # whether it comes after the study's last visit
    state: Array | None = None  # the response's place among the final states, or -1; None without any
    final: tuple[Any, ...] = ()  # their labels

    @property
    def imputed(self) -> Array:
        return np.asarray(self.missing & self.rows.complete)

    def after_last(self) -> Array:
        """Return a mask of the rows that come after their subject's last response."""
        require_order(self.visits, "reference and delta need")
        last = pd.Series(np.where(self.missing, -1, self.visit)).groupby(self.group).transform("max")
        return np.asarray(self.visit > last.to_numpy())

    def matching(self, wanted: Any, what: str) -> Array:
        """Return a mask of the rows that have the `wanted` value, or one of several, in each of some columns."""
        if wanted is not None and not isinstance(wanted, Mapping):
            raise ValueError(f"{what} must be a dict of columns and their values, as in {{'arm': 'drug'}}.")
        mask = np.ones(len(self.frame), dtype=bool)
        for name, given in (wanted or {}).items():
            codes, labels = distinct(take(column(self.frame, name, what), slice(None)))
            values = pd.Index(list(given) if pd.api.types.is_list_like(given) else [given])
            dated = pd.to_datetime(values, errors="coerce") if labels.dtype.kind == "M" else values
            places = match_labels(dated, labels.tolist())
            if (places < 0).any():
                raise ValueError(
                    f"{what} names {name} = {listing(values[places < 0])}, which no row has. Use one of "
                    f"{listing(labels, 12)}."
                )
            mask &= np.isin(codes, places)
        return mask

    def left_empty(self, names: Iterable[str]) -> list[str]:
        """Return the columns that are empty after some subject's last response, though filled in their other rows."""
        gaps = pd.DataFrame({name: is_missing(column(self.frame, name, "where")) for name in names})
        partly = gaps & ~gaps.groupby(self.group).transform("all")
        return [name for name in gaps if partly[name][self.imputed & self.after_last()].any()]

    def determined_by(self, names: list[str]) -> list[str]:
        """Return the other covariates whose values follow from these and the visit, but not from the visit alone."""
        variables, visit = self.rows.variables, self.visit[self.rows.complete]
        cells = encode_ids([pd.Series(visit), *(variables[name] for name in names)])[0]
        others = [name for name in variables if name not in names]
        return [name for name in others if is_constant(variables[name], cells) > is_constant(variables[name], visit)]

    def filled_response(self, donors: Array) -> pd.Series:
        """Return the response with each imputed row's value copied from its donor, which is a row that was seen."""
        return copied(self.frame[self.response], self.imputed, donors, self.dtype)

    def filled(self, donors: Array) -> pd.DataFrame:
        return self.frame.assign(**{self.response: self.filled_response(donors)})


def complete_grid(
    roles: RoleColumns, schedule: Schedule, final: Any, description: DataDescription, sample: Sample
) -> VisitGrid:
    """Add the absent rows to the data, of which the `sample` has those that the imputation model is fitted on."""
    response, labels, n_subjects = description.response, schedule.visits.labels, schedule.group.max() + 1
    if n_subjects * len(labels) ** 2 > MOST_CELLS:
        raise ValueError(
            f"{n_subjects:,} subjects times the square of {len(labels):,} visits is past the limit of {MOST_CELLS:,} "
            "for an imputation. Use fewer visits, or impute the subjects in parts."
        )
    if len(unseen := np.setdiff1d(np.arange(schedule.end + 1), schedule.visit[sample.positions])):
        raise ValueError(
            f"No complete row has a response at time {listing(labels[unseen])}, so there is nothing to impute "
            "that visit from. Leave its rows out."
        )
    whole = add_rows(roles, response, schedule, schedule.absent(), description.design.variables)
    n_added, late = len(whole.frame) - len(roles.frame), whole.visit > schedule.end
    y, state = np.full(len(whole.frame), -1), np.append(schedule.state, np.full(n_added, -1))
    y[sample.positions] = sample.y
    final_rows = whole.final_row[whole.carried]
    y[whole.carried], state[whole.carried] = y[final_rows], state[final_rows]
    return VisitGrid(
        frame=whole.frame,
        response=response,
        dtype=roles.frame[response].dtype,
        roles=whole.roles,
        group=whole.group,
        visit=whole.visit,
        y=y,
        missing=is_missing(column(whole.frame, response, "")),
        rows=_usable_rows(description, whole.frame, (whole.group >= 0) & ~late),
        visits=schedule.visits,
        n_added=n_added,
        carried=whole.carried,
        late=late,
        state=state if as_list(final) else None,
        final=tuple(as_list(final)),
    )


def _usable_rows(description: DataDescription, frame: pd.DataFrame, placed: Array) -> PredictionRows:
    """Return those of the `placed` rows in which every term has a value."""
    usable = placed.copy()
    rows = new_rows(description, frame[usable], None, False)
    usable[usable] = rows.complete
    usable[usable] = np.isfinite(rows.x).all(axis=1)
    rows = new_rows(description, frame[usable], None, False)
    return replace(rows, index=frame.index, complete=usable, known_x=rows.x)
