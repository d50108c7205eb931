"""The checked data of a model, from a formula or from arrays."""

import ast
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.arrays import Array
from .._core.covariance.replicates import ReplicateWeights
from .._core.panel import Panel
from .._core.scaling import Scaling
from .bins import Bins, in_bins
from .checks.data_warnings import note_missing_codes
from .columns import as_numbers
from .formula.design import Design
from .formula.expression import called_name, nodes_in
from .messages import Notes, listing
from .response import Response
from .roles import ID_ROLES, RoleColumns, effective_size, read_exposure, read_weights
from .sampling.groups import (
    Visits,
    arrange,
    count_doubled,
    encode_clusters,
    encode_groups,
    encode_ids,
    encode_times,
    note_inexact,
    with_weights,
)
from .sampling.replicates import ReplicateMethod
from .sampling.strata import read_strata, refuse_split_groups


class AliasedColumn(ValueError):
    """The data cannot tell a column of the design from the others."""

    variables: Sequence[str] = ()  # of the column's term


@dataclass(frozen=True)
class DataDescription:
    """What reports and predictions need to know of the data; it outlives `remove_data`."""

    response: str
    levels: tuple[Any, ...]
    design: Design
    visits: Visits
    sources: dict[str, Any]  # for each role that was given, as in RoleColumns
    labelled: bool  # the input was pandas, so the output is too
    n_rows: int
    n_groups: int
    rows_dropped: int
    groups_dropped: int
    group_sizes: tuple[int, int]  # smallest and largest
    n_clusters: int = 0  # those of `cluster`, or else the groups
    weight_range: tuple[float, float] | None = None  # smallest and largest, with the mean at one
    effective_size: float | None = None  # Kish's effective number of rows, if there are weights
    rows_doubled: int = 0  # rows that repeat another in every column
    repeated_visits: int = 0  # visits at which a group has more than one row
    n_strata: int = 0  # that have rows
    rows_outside_subset: int = 0
    bins: Bins | None = None  # if the response is grouped; `levels` are then their means
    declared_levels: tuple[Any, ...] = ()  # of the response, if some of them do not occur
    is_finite: bool = False  # the errors have a finite population correction
    replicates: ReplicateMethod | None = None

    def __post_init__(self) -> None:
        if not self.n_clusters:
            object.__setattr__(self, "n_clusters", self.n_groups)

    @property
    def is_survey(self) -> bool:
        """Whether the errors and their degrees of freedom are a survey's: with strata, fpc or replicates."""
        return bool(self.n_strata or self.replicates)

    @property
    def cov_dof(self) -> int:
        """The degrees of freedom of a covariance that is found from the clusters or the replicates."""
        return self.replicates.dof if self.replicates else self.n_clusters - max(self.n_strata, 1)


@dataclass(frozen=True)
class Sample:
    """The rows used, in the order of the input."""

    y: Array  # (n,) category numbers, or counts
    x: Array  # (n, p)
    offset: Array  # (n,) with the logarithm of the exposure added
    index: pd.Index
    variables: dict[str, Any]  # the formula's variables, and named ids and times
    positions: Array  # (n,) in the input
    order: Array  # (n,) the row at each place in the panel
    panel: Panel
    ids: pd.Index  # (m,) of the panel's groups
    scaling: Scaling
    cluster_ids: pd.Index | None = None  # (clusters,) if there is a second level
    exposure: Array | None = None  # (n,)
    fixed_factors: dict[str, Array] = field(default_factory=dict)  # the encoded factors that depend on other rows
    values: Array | None = None  # (n,) of a response that is grouped into bins

    @property
    def places(self) -> Array:
        """(n,) each row's place in the panel: the inverse of `order`."""
        return np.argsort(self.order)

    @property
    def weights(self) -> Array | None:
        """(n,) the rows' weights, with a mean of one."""
        return None if self.panel.weights is None else self.row_weights

    @property
    def row_weights(self) -> Array:
        """(n,) the same, or ones if there are none."""
        return np.asarray(self.panel.row_weights[self.places])

    @property
    def row_clusters(self) -> Array:
        """(n,) the number of each row's cluster."""
        return np.asarray(self.panel.row_clusters[self.places])

    @property
    def all_cluster_ids(self) -> pd.Index:
        """Return the ids of the clusters, whether or not there is a second level."""
        return self.ids if self.cluster_ids is None else self.cluster_ids


class SampleBuilder:
    """Checks the groups first, so that limits are met before the design takes any memory."""

    def __init__(self, roles: RoleColumns, positions: Array, response: Response, bins: Any, notes: Notes):
        self.roles, self.positions = roles, positions
        self.columns = {role: roles.on_rows(positions, role) for role in roles.columns}
        given = {role: parts[0] for role, parts in self.columns.items()}
        for role in ID_ROLES:
            note_inexact(roles.columns.get(role, []), positions, role, notes)
        self._read_ids(notes)
        self.timing = encode_times(given["time"], notes) if "time" in given else None
        self.weights = read_weights(given["weights"]) if "weights" in given else None
        self.response, self.bins, self.values = in_bins(response, bins, self.weights)
        self.factors = None
        if roles.replicates is not None:
            own = as_numbers(given["weights"], "weights") if "weights" in given else np.ones(len(positions))
            self.factors = roles.replicates.factors(positions, own, notes)
        self.exposure = read_exposure(given["exposure"]) if "exposure" in given else None
        self.offset = as_numbers(given["offset"], "offset") if "offset" in given else np.zeros(len(positions))
        for role in "weights", "exposure", "offset":
            if role in given:
                note_missing_codes(as_numbers(given[role], role), role, notes, known=(9,))
        if self.exposure is not None:
            self.offset = self.offset + np.log(self.exposure)

    def _read_ids(self, notes: Notes) -> None:
        """Number the groups, clusters and strata. Without groups each row is one, and is known by its index."""
        roles, columns = self.roles, self.columns
        self.index = roles.index[self.positions]
        self.group, self.ids = np.arange(len(self.positions)), self.index
        if "groups" in columns:
            self.group, self.ids = encode_groups(columns["groups"], notes)
            if "strata" in columns:
                refuse_split_groups(roles)
        elif "time" in columns and "cluster" not in columns:
            notes.add(
                "time is given without groups, so each row counts as another subject. If subjects have several rows, "
                "name them in groups, or the errors are wrong. If not, leave out time.",
                ValueWarning,
            )
        self.cluster, self.cluster_ids, self.strata = None, None, None
        if "cluster" in columns:
            self.cluster, self.cluster_ids = encode_clusters(columns, self.group, self.ids, roles.sources, notes)
        if "strata" in columns or "fpc" in columns:
            row_clusters = self.group if self.cluster is None else self.cluster[self.group]
            self.strata = read_strata(roles, self.positions, row_clusters, notes)

    def count_doubled(self, response_columns: Sequence[Any] = ()) -> int:
        """Count the rows that are copies of another. Without times, rows that agree cannot be told from copies."""
        if self.timing is None:
            return 0
        cells = self.group * len(self.timing[1]) + self.timing[0]
        if np.diff(np.sort(cells)).all():
            return 0
        tied = pd.Index(cells).duplicated(keep=False)
        rows = self.roles.frame.iloc[self.positions[tied]]
        return count_doubled(rows, pd.factorize(cells[tied])[0], self.response.y[tied], response_columns)

    def finish(
        self,
        design: Design,
        x: Array,
        variables: dict[str, Any],
        labelled: bool,
        doubled: int = 0,
        fixed_factors: dict[str, Array] | None = None,
    ) -> tuple[DataDescription, Sample]:
        scaling = _check_columns(x, design)
        order, panel, visits = self._arrange(x)
        weights = panel.weights
        description = DataDescription(
            response=self.response.name,
            levels=self.response.levels,
            design=design,
            visits=visits,
            sources=self.roles.sources,
            labelled=labelled,
            n_rows=panel.n_rows,
            n_groups=panel.n_groups,
            rows_dropped=len(self.roles.positions) - panel.n_rows,
            groups_dropped=self._groups_dropped(),
            group_sizes=(int(panel.sizes[0]), int(panel.sizes[-1])),
            n_clusters=panel.n_clusters,
            weight_range=None if weights is None else (float(weights.min()), float(weights.max())),
            effective_size=None if weights is None else effective_size(weights),
            rows_doubled=doubled,
            repeated_visits=int((np.diff(panel.repeats(), prepend=-2) > 1).sum()),
            n_strata=0 if self.strata is None else len(self.strata.sizes),
            rows_outside_subset=len(self.roles.index) - len(self.roles.positions),
            bins=self.bins,
            declared_levels=self.response.declared,
            is_finite=self.strata is not None and bool(np.any(self.strata.sampled)),
            replicates=self.roles.replicates.method if self.roles.replicates else None,
        )
        sample = Sample(
            y=self.response.y,
            x=x,
            offset=self.offset,
            index=self.index,
            variables=self.roles.named(self.columns) | variables,
            positions=self.positions,
            order=order,
            panel=panel,
            ids=self.ids,
            scaling=scaling,
            cluster_ids=self.cluster_ids,
            exposure=self.exposure,
            fixed_factors=fixed_factors or {},
            values=self.values,
        )
        return description, sample

    def _arrange(self, x: Array) -> tuple[Array, Panel, Visits]:
        visit, times, visits = self.timing or (None, np.zeros(0), None)
        ties = [self.response.y, self.offset, *x.T, *([] if self.weights is None else [self.weights])]
        order, panel = arrange(self.group, visit, times, ties)
        if self.weights is not None:
            panel = with_weights(panel, self.weights[order])
        panel = replace(panel, cluster=self.cluster, strata=self.strata)
        if self.roles.replicates is not None and self.factors is not None:
            method = self.roles.replicates.method
            coefficients = method.scale * np.array(method.multipliers)
            weights = ReplicateWeights(self.factors, order, coefficients, method.center == "mean")
            panel = replace(panel, replicates=weights)
        return order, panel, visits or Visits(pd.RangeIndex(1, len(panel.times) + 1), "none")

    def _groups_dropped(self) -> int:
        roles = self.roles
        if "groups" not in roles.columns or len(roles.positions) == len(self.positions):
            return 0
        known = roles.positions[np.isin(roles.positions, roles.rows_with("groups"))]
        return len(encode_ids(roles.on_rows(known, "groups"))[1]) - len(self.ids)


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
    for columns in design.blocks:
        if found := scaling.of_columns(columns).aliased():
            _refuse_aliased(x, design, columns, *found)
    return scaling


def _refuse_aliased(x: Array, design: Design, columns: Array, place: int, involved: Array) -> None:
    """Explain what `Scaling.aliased` found among these columns."""
    names, position, others_at = design.names, int(columns[place]), columns[np.flatnonzero(involved[1:])].tolist()
    others, in_spread = [names[column] for column in others_at], design.is_spread[position]
    if not x[:, position].any():
        cause, advice = "is zero in every row used, as for an empty cell of an interaction", "Merge levels or remove it"
    elif in_spread and (involved[0] or not others):
        cause = f"is a combination of {listing(others, 4)} and a constant" if others else "is constant"
        advice = "The spread can have no constant, since the cutpoints set the scale. Remove it"
    elif not others:
        cause, advice = "is constant, and the model has a constant already (its cutpoints or intercept)", "Remove it"
    elif involved[0]:
        cause = f"is a combination of {listing(others, 4)} and a constant, which the model has already"
        no_intercept = design.formula is not None and design.constant is None
        advice = "Remove '0 +' or '- 1' from the formula" if no_intercept else "Remove one of these columns"
    else:
        cause = f"is a combination of {listing(others)}"
        advice = "Remove one of them, or merge levels if a cell is empty"
    advice = _spline_advice(design, {position, *others_at}) or advice
    error = AliasedColumn(f"The column {names[position]} is aliased (collinear): it {cause}. {advice}.")
    used = design.variables_of(next(name for name, term in design.terms.items() if position in term.columns))
    error.variables = [name for name in design.variables if name in used]
    raise error


def _spline_advice(design: Design, columns: set[int]) -> str:
    """Give the cure if some of these columns belong to a spline whose columns add up to one."""
    terms = [term for term in design.terms.values() if design.formula and columns.intersection(term.columns)]
    nodes = [node for term in terms for part in term.parts for name in part.factors for node in nodes_in(name)]
    for call in (node for node in nodes if isinstance(node, ast.Call)):
        name, keywords = called_name(call), {each.arg: getattr(each.value, "value", True) for each in call.keywords}
        if name in ("cr", "cc", "te") and not keywords.get("constraints"):
            return f"The columns of {name}() add up to one, so add constraints='center' to its arguments"
        if name == "bs" and keywords.get("include_intercept"):
            return "Leave include_intercept=True out of bs()"
    return ""
