"""The checked data of a model, from a formula or from arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.panel import Panel
from .._core.scaling import Scaling
from .clusters import Visits, arrange, encode_groups, encode_times
from .columns import as_numbers, is_missing, plain
from .design import Design
from .messages import Notes, listing
from .options import choice
from .response import encode_response


@dataclass(frozen=True)
class Description:
    """What reports and predictions need to know of the data; it outlives `remove_data`."""

    response: str
    levels: tuple[Any, ...]
    design: Design
    visits: Visits
    sources: dict[str, Any]  # for each of groups, time and offset that was given: its column's name, or None
    labelled: bool  # the input was pandas, so the output is too
    n_rows: int
    n_groups: int
    rows_dropped: int
    groups_dropped: int
    cluster_sizes: tuple[int, int]  # smallest and largest


@dataclass(frozen=True)
class Sample:
    """The rows used, in the order of the input."""

    y: Array  # (n,) category numbers
    x: Array  # (n, p)
    offset: Array  # (n,)
    index: pd.Index
    variables: dict[str, Any]  # the formula's variables, and named ids and times
    positions: Array  # (n,) in the input
    order: Array  # (n,) the row at each place in the panel
    panel: Panel
    ids: pd.Index  # (m,) of the panel's clusters
    scaling: Scaling

    @property
    def places(self) -> Array:
        """(n,) each row's place in the panel: the inverse of `order`."""
        return np.argsort(self.order)


@dataclass(frozen=True)
class Layout:
    """Where each row of the input belongs."""

    index: pd.Index
    columns: dict[str, pd.Series]  # groups, and time and offset if given
    sources: dict[str, Any]
    positions: Array  # of the rows asked for


def complete_rows(columns: dict[str, Any], positions: Array, missing: Any) -> Array:
    """Those of `positions` with a value in every column."""
    drop = choice("missing", missing, ("drop", "raise", "none")) == "drop"
    gaps = {name: is_missing(values)[positions] for name, values in columns.items()}
    incomplete = np.any(list(gaps.values()), axis=0)
    counts = ", ".join(f"{name} ({gap.sum()})" for name, gap in gaps.items() if gap.any())
    if counts and not drop:
        raise ValueError(f"Values are missing in {counts}. Fill them in, or pass missing='drop' to drop those rows.")
    if incomplete.all():
        cause = f"every row has a missing value, in {counts}. Fill them in, or leave that column out"
        raise ValueError(f"No rows are left: {cause if counts else 'the data, or the subset, are empty'}.")
    return np.asarray(positions[~incomplete])


class SampleBuilder:
    """Checks the response and the clusters first, so that limits are met before the design takes any memory."""

    def __init__(self, layout: Layout, positions: Array, name: str, response: pd.Series, levels: Any, notes: Notes):
        self.layout, self.positions, self.name = layout, positions, name
        self.y, self.levels = encode_response(response, name, levels, notes)
        self.columns = {role: plain(values, positions) for role, values in layout.columns.items()}
        self.cluster, self.ids = encode_groups(self.columns["groups"], notes)
        self.timing = encode_times(self.columns["time"], notes) if "time" in self.columns else None
        has_offset = "offset" in self.columns
        self.offset = as_numbers(self.columns["offset"], "offset") if has_offset else np.zeros(len(positions))

    def finish(self, design: Design, x: Array, variables: dict[str, Any], labelled: bool) -> tuple[Description, Sample]:
        layout, positions = self.layout, self.positions
        scaling = _check_columns(x, design)
        visit, times, visits = self.timing or (None, np.zeros(0), None)
        order, panel = arrange(self.cluster, visit, times, [self.y, self.offset, *x.T])
        visits = visits or Visits(pd.RangeIndex(1, len(panel.times) + 1), "none")
        rows_dropped = len(layout.positions) - len(positions)
        groups_dropped = (
            layout.columns["groups"].iloc[layout.positions].nunique() - len(self.ids) if rows_dropped else 0
        )
        named = {name: self.columns[role] for role, name in layout.sources.items() if name is not None}
        description = Description(
            self.name,
            self.levels,
            design,
            visits,
            layout.sources,
            labelled,
            len(positions),
            len(self.ids),
            rows_dropped,
            int(groups_dropped),
            (int(panel.sizes[0]), int(panel.sizes[-1])),
        )
        index = layout.index[positions]
        return description, Sample(
            self.y, x, self.offset, index, named | variables, positions, order, panel, self.ids, scaling
        )


def _check_columns(x: Array, design: Design) -> Scaling:
    """Refuse a design whose slopes the data cannot tell apart."""
    names = design.names
    largest = np.maximum(x.max(axis=0), -x.min(axis=0))
    extreme = ~(largest < 1e100) | ((largest > 0) & (largest < 1e-100))
    if extreme.any():
        raise ValueError(
            f"The column {names[int(extreme.argmax())]} is too large or small to compute with. Rescale it."
        )
    scaling = Scaling.of(x)
    found = scaling.aliased()
    if found is None:
        return scaling
    position, involved = found
    others = [name for name, used in zip(names, involved[1:], strict=False) if used]
    if not x[:, position].any():
        cause, cure = "is zero in every row used, as for an empty cell of an interaction", "Merge levels, or remove it"
    elif not others:
        cause, cure = "is constant, and the cutpoints already serve as the constant", "Remove it"
    elif involved[0]:
        cause = f"is a combination of {listing(others)} and a constant, for which the cutpoints already stand"
        no_intercept = design.formula is not None and design.constant is None
        cure = "Remove '0 +' or '- 1' from the formula" if no_intercept else "Remove one of these columns"
    else:
        cause, cure = f"is a combination of {listing(others)}", "Remove one of them, or merge levels if a cell is empty"
    raise ValueError(f"The column {names[position]} is aliased (collinear): it {cause}. {cure}.")
