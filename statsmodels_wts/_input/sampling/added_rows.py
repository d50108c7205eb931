"""Adding rows for the visits that have none."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..columns import column, is_missing
from ..messages import listing
from ..roles import RoleColumns
from .schedule import Schedule


class Extended(NamedTuple):
    """The input's rows, followed by the added ones."""

    frame: pd.DataFrame
    roles: dict[str, Any]  # `groups` and `time`, as a model of this frame takes them
    group: Array
    visit: Array
    final_row: Array  # the row with its subject's final state, if it comes after that one; else -1

    @property
    def carried(self) -> Array:
        """Whether each row comes after its subject's final state, which it then holds."""
        return self.final_row >= 0


def add_rows(
    roles: RoleColumns, response: Any, schedule: Schedule, new: Sequence[Array], covariates: Sequence[str] = ()
) -> Extended:
    """Add a row for each of the `new` subjects and visits, and carry final states forward.

    An added row has each column that is constant within subjects or within visits, as the `covariates` must be.
    """
    frame, time, (new_group, new_visit) = roles.frame, roles.sources["time"], new

    def sources(values: pd.Series, is_time: bool = False) -> Array | None:
        """Return the row that each added row takes its value from, or None if the column is not constant."""
        if is_time:
            return first_rows(values, schedule.visit)[new_visit]
        # What was recorded at some of a subject's visits, and left empty at others, does not hold at every one.
        gaps = pd.Series(is_missing(values) & (values.name not in covariates))
        for key, added in (schedule.group, new_group), (schedule.visit, new_visit):
            if is_constant(values, key) and is_constant(gaps, np.where(schedule.answered, key, -1)):
                return first_rows(values, key)[added]
        return None

    def extended(values: pd.Series, is_time: bool = False) -> pd.Series:
        return _extended(values, None if values.name == response else sources(values, is_time), len(new_group))

    varying = [name for name in covariates if sources(column(frame, name, ""), name == time) is None]
    if len(new_group) and varying:
        raise ValueError(
            f"{len(new_group)} missed visit(s) have no row, and none can be added, since {listing(varying)} varies "
            "both within subjects and within visits. Add those rows with its values and a missing response, or leave "
            "it out of the formula. If it follows from other columns, such as arm and visit, write it as a term."
        )
    index = _extended_index(frame.index, extended) if len(new_group) else frame.index
    whole = pd.concat([extended(values, name == time) for name, values in frame.items()], axis=1)
    whole = whole.set_axis(frame.columns, axis=1).set_axis(index)
    given = {
        role: roles.sources[role]
        or pd.concat([extended(part, role == "time") for part in parts], axis=1).set_axis(index)
        for role, parts in roles.columns.items()
    }
    group, visit = np.append(schedule.group, new_group), np.append(schedule.visit, new_visit)
    final_row = schedule.final_rows(group, visit)
    carried = final_row >= 0
    whole[response] = copied(whole[response], carried, final_row[carried], frame[response].dtype)
    return Extended(whole, given, group, visit, final_row)


def copied(values: pd.Series, rows: Array, sources: Array, dtype: Any) -> pd.Series:
    """Return the column with each of these `rows` copied from its source; in `dtype`, if no gap is left."""
    origin = np.arange(len(values))
    origin[rows] = sources
    values = values.iloc[origin].set_axis(values.index)
    return values if values.hasnans else values.astype(dtype)


def is_constant(values: pd.Series, key: Array) -> bool:
    """Return whether the rows that share a key agree, apart from missing values. A key of -1 is ignored."""
    try:
        codes = pd.factorize(values)[0]
    except (TypeError, NotImplementedError):  # lists, and other cells that cannot be hashed
        return False
    return bool((codes == codes[first_rows(values, key)[key]])[~is_missing(values) & (key >= 0)].all())


def first_rows(values: pd.Series, key: Array) -> Array:
    """Return for each key its first row with a value, or -1."""
    rows, first = np.flatnonzero(~is_missing(values) & (key >= 0)), np.full(key.max() + 1, -1)
    keys, places = np.unique(key[rows], return_index=True)
    first[keys] = rows[places]
    return first


def _extended(values: pd.Series, sources: Array | None, n_added: int) -> pd.Series:
    """Append the values of the rows in `sources`, or else gaps, for which integers and booleans become nullable."""
    values, rows = values.reset_index(drop=True), np.full(n_added, -1) if sources is None else sources
    if (rows < 0).any() and isinstance(values.dtype, np.dtype) and values.dtype.kind in "iub":
        values = values.convert_dtypes()
    return values.reindex(np.append(np.arange(len(values)), rows)).reset_index(drop=True)


def _extended_index(index: pd.Index, extended: Callable[[pd.Series], pd.Series]) -> pd.Index:
    """Extend each level as a column is. Where that leaves gaps, numbers count on and text says "added"."""
    levels = []
    for level in map(index.get_level_values, range(index.nlevels)):
        values = pd.Index(extended(pd.Series(level)))
        if values[len(level) :].isna().all():
            count = np.arange(1, len(values) - len(level) + 1)
            if level.dtype.kind in "iuf":
                values = level.append(pd.Index(count + level.max(), name=level.name))
            elif pd.api.types.is_string_dtype(level):
                values = level.append(pd.Index([f"added {n}" for n in count], dtype=level.dtype, name=level.name))
        levels.append(values)
    return levels[0] if index.nlevels == 1 else pd.MultiIndex.from_arrays(levels)
