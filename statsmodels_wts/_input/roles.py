"""The columns that place a row, as opposed to those that the model explains or uses: ids, times, offsets, weights."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .columns import aligned, as_frame, as_numbers, column, has_column, is_missing, plain
from .options import choice
from .sampling.replicates import ReplicateColumns
from .spec import ModelSpec

ID_ROLES = ("groups", "cluster", "strata")  # these may be made of several columns


class MissingValues(ValueError):
    """Rows are incomplete, and may not be dropped. `counts` says where."""

    def __init__(self, counts: str) -> None:
        super().__init__(counts)
        self.counts = counts

    def __str__(self) -> str:
        return f"Values are missing in {self.counts}. Fill them in, or pass missing='drop' to drop those rows."


@dataclass(frozen=True)
class RoleColumns:
    """The columns that were given for each of the ROLES, on all rows of the input."""

    index: pd.Index
    columns: dict[str, list[pd.Series]]  # for each role that was given; only ids have more than one
    sources: dict[str, Any]  # for each of those: its column's name, a tuple of names, or None for values
    positions: Array  # of the rows asked for
    frame: pd.DataFrame  # every column that is known of the rows
    replicates: ReplicateColumns | None = None

    @classmethod
    def read(cls, spec: ModelSpec, frame: pd.DataFrame, index: pd.Index | None, positions: Array) -> "RoleColumns":
        """Read the roles. Names are looked up in `frame`, and a Series is matched to `index`."""
        require_sampling_units(spec)
        columns, sources = {}, {}
        for role, given in spec.roles.items():
            parts = parts_of(role, given, frame)
            columns[role] = [
                column(frame, part, role) if is_name(part) else aligned(part, index, len(frame), role) for part in parts
            ]
            names = parts[0] if len(parts) == 1 else tuple(parts)
            sources[role] = names if all(map(is_name, parts)) else None
        replicates = None
        if spec.replicates is not None:
            main = columns["weights"][0].name if "weights" in columns else None
            replicates = ReplicateColumns.read(spec.replicates, frame, index, main)
            sources["replicates"] = replicates.source
        index = pd.RangeIndex(len(frame)) if index is None else index
        return cls(index, columns, sources, positions, frame, replicates)

    def complete_rows(self, others: Mapping[str, Any], missing: Any, within: Array | None = None) -> Array:
        """Return the positions, among `within` if given, of the rows with some weight and a value in every column."""
        positions = self.positions if within is None else within
        if "weights" in self.columns and len(positions):
            positions = _with_weight(self.columns["weights"][0], positions)
        own = {
            f"{role}=" if len(parts) == 1 else f"column {number} of {role}=": values
            for role, parts in self.columns.items()
            for number, values in enumerate(parts, 1)
        }
        return complete_rows({**others, **own}, positions, missing)

    def rows_with(self, *roles: str) -> Array:
        """Return the positions in the whole input that have a value in every column of these roles."""
        return np.flatnonzero(~np.any([is_missing(values) for role in roles for values in self.columns[role]], axis=0))

    def on_rows(self, rows: Array, *roles: str) -> list[pd.Series]:
        """Return the columns of these roles on rows in which they are complete."""
        return [plain(values, rows) for role in roles for values in self.columns[role]]

    def named(self, columns: dict[str, list[pd.Series]]) -> dict[str, pd.Series]:
        """Return those of some rows' `columns` that were given by name, under their names."""
        found: dict[str, pd.Series] = {}
        for role in self.columns:
            if self.sources[role] is not None:
                found |= dict(zip(source_names(self.sources[role]), columns[role], strict=True))
        return found


def source_names(source: Any) -> list[Any]:
    """Return the names of the columns in an entry of `RoleColumns.sources`; none if values were given."""
    return [] if source is None else list(source) if isinstance(source, tuple) else [source]


def is_name(given: Any) -> bool:
    return isinstance(given, Hashable) and not pd.api.types.is_list_like(given)


def parts_of(role: str, given: Any, frame: pd.DataFrame) -> list[Any]:
    """Return the names or values of each column of a role."""
    if role == "fpc" and isinstance(given, Real) and not isinstance(given, bool):
        return [np.full(len(frame), given)]
    if role not in ID_ROLES:
        return [given]
    if hasattr(given, "columns"):
        return [values for _, values in as_frame(given).items()] or [given]
    if isinstance(given, np.ndarray) and given.ndim == 2 and len(given) == len(frame):
        return list(np.asarray(given).T) or [given]
    if not isinstance(given, list | tuple) or not given:
        return [given]
    if len(given) == len(frame):  # a value for each row, unless the frame is as short as a list of names
        several = all(isinstance(part, str) and has_column(frame, part) for part in given) and len(set(given)) > 1
    else:
        several = len(given) <= 8 and all(_is_name_or_column(part, frame) for part in given)
    return list(given) if several else [given]


def _is_name_or_column(part: Any, frame: pd.DataFrame) -> bool:
    return isinstance(part, str) or (has_column(frame, part) if is_name(part) else len(part) >= len(frame))


def _with_weight(weights: pd.Series, positions: Array) -> Array:
    """Return the positions whose weight is not zero."""
    known = positions[~is_missing(weights)[positions]]
    zero = known[as_numbers(plain(weights, known), "weights") == 0] if len(known) else known
    if len(zero) == len(positions):
        raise ValueError("No rows are left: every weight is zero. Give the rows positive weights.")
    return np.setdiff1d(positions, zero, assume_unique=True) if len(zero) else positions


def complete_rows(columns: Mapping[str, Any], positions: Array, missing: Any) -> Array:
    """Return those of `positions` with a value in every column."""
    drop = choice("missing", missing, ("drop", "raise", "none")) == "drop"
    gaps = {name: is_missing(values)[positions] for name, values in columns.items()}
    incomplete = np.any(list(gaps.values()), axis=0)
    counts = ", ".join(f"{name} ({gap.sum()})" for name, gap in gaps.items() if gap.any())
    if counts and not drop:
        raise MissingValues(counts)
    if incomplete.all():
        cause = f"every row has a missing value, in {counts}. Fill them in, or leave that column out"
        raise ValueError(f"No rows are left: {cause if counts else 'the data, or the subset, are empty'}.")
    return np.asarray(positions[~incomplete])


def read_weights(values: pd.Series) -> Array:
    """Check a complete column of weights that are not zero, and scale it so that the largest is one."""
    weights = as_numbers(values, "weights")
    if count := int((weights < 0).sum()):
        raise ValueError(
            f"weights is negative in {count} row(s). A weight is one over the chance that a row is observed, so it is "
            "positive. Correct those values, or set them to 0 or NaN to drop their rows."
        )
    if weights.min() < 1e-100 * weights.max():
        raise ValueError("The largest weight is over 1e100 times the smallest. Check the weights, or trim them.")
    return np.asarray(weights / weights.max())


def read_exposure(values: pd.Series) -> Array:
    """Check a complete column of exposures."""
    exposure = as_numbers(values, "exposure")
    if count := int((exposure <= 0).sum()):
        raise ValueError(
            f"exposure is zero or negative in {count} row(s). It is the time at risk itself, not its logarithm, which "
            "goes in offset=. Correct those values, or set them to NaN to drop their rows."
        )
    return exposure


def effective_size(weights: Array) -> float:
    """Return Kish's effective number of rows."""
    return float(weights.sum() ** 2 / (weights**2).sum())


def require_sampling_units(spec: ModelSpec) -> None:
    """Refuse roles that do not say which rows are independent."""
    if spec.replicates is not None:
        if given := [role for role in ("strata", "cluster", "fpc") if role in spec.roles]:
            raise ValueError(f"Replicate weights hold the whole design already. Leave out {given[0]}=, or replicates=.")
    elif not spec.roles.keys() & {*ID_ROLES, "weights", "fpc"}:
        raise ValueError(
            "groups is needed to name each row's subject, as in from_formula('y ~ x', 'id', data). A survey with one "
            "row for each person may give weights=, replicates=, cluster= or strata= instead."
        )
