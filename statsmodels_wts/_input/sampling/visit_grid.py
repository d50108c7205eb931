"""The data of an imputation: a long frame with a row for each subject at each planned visit."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..columns import column, distinct, has_column, is_missing, is_number, match_labels, parse_numbers, plain, take
from ..formula.expression import syntax
from ..formula.read import Formula
from ..messages import Notes, listing
from ..new_rows import PredictionRows, new_rows
from ..response import encode_response
from ..roles import RoleColumns
from ..sample import DataDescription, Sample
from .groups import Visits, encode_ids, encode_times

MOST_CELLS = 50_000_000  # the chain holds a matrix of visits by visits for each subject
ORDINAL_ONLY = "impute takes ordinal and binary responses. For counts and nominal ones, use another imputer with pool."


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
    rows: PredictionRows  # those with an id, a time and every covariate
    visits: Visits
    n_added: int

    @property
    def imputed(self) -> Array:
        return np.asarray(self.missing & self.rows.complete)

    def after_last(self) -> Array:
        """Return a mask of the rows that come after their subject's last response."""
        if self.visits.kind == "label":
            raise ValueError(
                f"reference and delta need the order of the visits, which the labels {listing(self.visits.labels)} do "
                "not give. Make time numbers, dates or an ordered Categorical."
            )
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
        return [name for name in others if _is_constant(variables[name], cells) > _is_constant(variables[name], visit)]

    def filled_response(self, y: Array) -> pd.Series:
        """Return the response with these categories in the imputed rows, each copied from a row that has it."""
        values, rows = self.frame[self.response], np.arange(len(self.frame))
        rows[self.imputed] = _first_rows(values, self.y)[y]
        values = values.iloc[rows].set_axis(self.frame.index)
        return values if values.hasnans else values.astype(self.dtype)

    def filled(self, y: Array) -> pd.DataFrame:
        return self.frame.assign(**{self.response: self.filled_response(y).array})


def response_column(formula: Formula, frame: pd.DataFrame) -> str:
    """Return the column to impute, after checking that the formula can be computed for rows that lack it."""
    name = getattr(syntax(formula.response), "id", None)
    if name is None or name not in frame.columns:
        raise ValueError(
            f"impute fills in a column, but the response {formula.response} is not one. Put the column itself on the "
            "left, with levels= if it needs an order. A response derived from it can go in the formula of pool."
        )
    if terms := [code for code, names in formula.uses.items() if name in names and code != formula.response]:
        raise ValueError(f"The term {terms[0]} uses the response. Remove it: impute uses the other visits by itself.")
    if outside := [name for name in formula.variables if not has_column(frame, name)]:
        raise ValueError(f"impute needs every covariate in the data, but {listing(outside)} is not. Add the column.")
    return name


def read_ordinal(values: pd.Series, name: str, levels: Any, notes: Notes) -> tuple[Array, tuple[Any, ...]]:
    """Read the response as `encode_response` does, but refuse by name one that is nominal or looks like a count."""
    if levels is None and not getattr(values.dtype, "ordered", False) and values.dtype != bool:
        labels = distinct(values)[1]
        numbers = parse_numbers(labels)
        if isinstance(values.dtype, pd.CategoricalDtype) or np.isnan(numbers).all():
            raise ValueError(
                f"The categories of {name!r} ({listing(labels)}) have no order. If there is one, pass levels=[...] "
                f"from lowest to highest. {ORDINAL_ONLY}"
            )
        whole = is_number(values) and numbers.min() >= 0 and not (numbers % 1).any()
        if whole and 20 < len(numbers) < numbers.max() / 2 and values.median() < numbers.max() / 10:
            raise ValueError(
                f"The response {name!r} looks like a count, with a median of {values.median():g} and scattered values "
                f"up to {numbers.max():g}. If it is a scale, pass its values as levels=[...]. {ORDINAL_ONLY}"
            )
    return encode_response(values, name, levels, notes)


def complete_grid(roles: RoleColumns, response: str, description: DataDescription, sample: Sample) -> VisitGrid:
    """Add the absent rows. They carry each column that is constant within subjects or visits, as covariates must be."""
    if "time" not in roles.columns:
        raise ValueError("time is needed to tell which visits were missed. Give a column's name, or its values.")
    frame, placed = roles.frame, roles.complete_rows({}, "drop")
    group, visit = np.full((2, len(frame)), -1)
    group[placed], ids = encode_ids(roles.on_rows(placed, "groups"))
    visit[placed], _, visits = encode_times(plain(roles.columns["time"][0], placed), Notes(quiet=True))
    new_group, new_visit = _absent(group[placed], visit[placed], ids, visits.labels)
    if len(unseen := np.setdiff1d(visit[placed], visit[sample.positions])):
        raise ValueError(
            f"No complete row has a response at time {listing(visits.labels[unseen])}, so there is nothing to impute "
            "that visit from. Leave its rows out."
        )

    answered = ~is_missing(column(frame, response, ""))

    def sources(values: pd.Series, is_time: bool = False) -> Array | None:
        """Return the row that each added row takes its value from, or None if the column is not constant."""
        if is_time:
            return _first_rows(values, visit)[new_visit]
        # What was recorded at some of a subject's visits, and left empty at others, does not hold at every one.
        gaps = pd.Series(is_missing(values) & (values.name not in description.design.variables))
        for key, new in (group, new_group), (visit, new_visit):
            if _is_constant(values, key) and _is_constant(gaps, np.where(answered, key, -1)):
                return _first_rows(values, key)[new]
        return None

    def extended(values: pd.Series, is_time: bool = False) -> pd.Series:
        return _extended(values, None if values.name == response else sources(values, is_time), len(new_group))

    time = roles.sources["time"]
    varying = [name for name in description.design.variables if sources(column(frame, name, ""), name == time) is None]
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
    group, visit, y = np.append(group, new_group), np.append(visit, new_visit), np.full(len(whole), -1)
    y[sample.positions] = sample.y
    missing = is_missing(column(whole, response, ""))
    rows = _usable_rows(description, whole, group >= 0)
    return VisitGrid(
        whole, response, frame[response].dtype, given, group, visit, y, missing, rows, visits, len(new_group)
    )


def _usable_rows(description: DataDescription, frame: pd.DataFrame, placed: Array) -> PredictionRows:
    """Return those of the `placed` rows in which every term has a value."""
    usable = placed.copy()
    rows = new_rows(description, frame[usable], None, False)
    usable[usable] = rows.complete
    usable[usable] = np.isfinite(rows.x).all(axis=1)
    rows = new_rows(description, frame[usable], None, False)
    return replace(rows, index=frame.index, complete=usable, known_x=rows.x)


def _absent(group: Array, visit: Array, ids: pd.Index, labels: pd.Index) -> tuple[Array, ...]:
    """Return the subject and the visit of each row that is not there."""
    if len(labels) > 2 * (most := np.bincount(group).max()) + 2:
        raise ValueError(
            f"The data have {len(labels):,} distinct times, but no subject has more than {most} rows, and every "
            "subject would be imputed at every time. Give as time the planned visit, not the actual date."
        )
    if len(ids) * len(labels) ** 2 > MOST_CELLS:
        raise ValueError(
            f"{len(ids):,} subjects times the square of {len(labels):,} visits is past the limit of {MOST_CELLS:,} for "
            "an imputation. Use fewer visits, or impute the subjects in parts."
        )
    counts = np.bincount(group * len(labels) + visit, minlength=len(ids) * len(labels)).reshape(len(ids), -1)
    if counts.max() > 1:
        subject, time = np.argwhere(counts > 1)[0]
        raise ValueError(
            f"Subject {listing([ids[subject]])} has more than one row at time {listing([labels[time]])}. Imputation "
            "needs one row for each subject and visit: remove the duplicates, or check groups and time."
        )
    return np.nonzero(counts == 0)


def _is_constant(values: pd.Series, key: Array) -> bool:
    """Return whether the rows that share a key agree, apart from missing values. A key of -1 is ignored."""
    try:
        codes = pd.factorize(values)[0]
    except (TypeError, NotImplementedError):  # lists, and other cells that cannot be hashed
        return False
    return bool((codes == codes[_first_rows(values, key)[key]])[~is_missing(values) & (key >= 0)].all())


def _first_rows(values: pd.Series, key: Array) -> Array:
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
