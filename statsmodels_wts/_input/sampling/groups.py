"""Ids and times as a panel whose order does not depend on that of the rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._core.arrays import Array
from ..._core.panel import Panel
from ..checks.data_warnings import note_lookalikes, note_missing_codes
from ..columns import distinct, is_number, natural_key, numeric_levels, parse_numbers, require_finite
from ..messages import Notes, listing

MOST_ROWS = 10_000

# What the times tell, each more than the one before.
TIME_KINDS = ("none", "label", "order", "elapsed")


@dataclass(frozen=True)
class Visits:
    labels: pd.Index  # the distinct times, in order
    kind: str  # one of TIME_KINDS


def encode_ids(parts: list[pd.Series]) -> tuple[Array, pd.Index]:
    """Return each row's number from 0, and the distinct ids in order. Several columns combine into one id."""
    encoded = [distinct(values) for values in parts]
    codes, labels = encoded[0]
    if len(parts) == 1:
        return codes, labels.rename(parts[0].name)
    for more, labels in encoded[1:]:
        _, first, codes = np.unique(codes * len(labels) + more, return_index=True, return_inverse=True)
    columns = [labels[own[first]] for own, labels in encoded]
    return codes, pd.MultiIndex.from_arrays(columns, names=[values.name for values in parts])


def note_inexact(parts: list[pd.Series], rows: Array, role: str, notes: Notes) -> None:
    """Warn of ids whose floats, in the precision that they came in, cannot tell neighbouring whole numbers apart."""
    for values in parts:
        if values.dtype.kind == "f" or (values.dtype == object and isinstance(values.iloc[rows[0]], float)):
            largest = pd.to_numeric(values.iloc[rows], errors="coerce").abs().max()
            if 2 <= largest * np.finfo(f"f{values.dtype.itemsize}").eps < np.inf:
                notes.add(
                    f"{role} holds floats too large to be exact, so different ids may have been merged. Read them as "
                    "text.",
                    ValueWarning,
                )


def checked_ids(parts: list[pd.Series], role: str, notes: Notes) -> tuple[Array, pd.Index]:
    """Call `encode_ids`, and warn of ids that look like missing values or like each other."""
    for values in filter(is_number, parts):
        numbers = values.to_numpy()
        require_finite(numbers, role)
        if numbers.min() < 0:  # a large id is ordinary
            note_missing_codes(numbers, role, notes)
    codes, ids = encode_ids(parts)
    for labels in ids.levels if isinstance(ids, pd.MultiIndex) else [ids]:
        note_lookalikes(labels, role, notes)
    return codes, ids


def encode_groups(parts: list[pd.Series], notes: Notes) -> tuple[Array, pd.Index]:
    """Return each row's group number, with the groups sorted by size and then by id, and their ids."""
    codes, labels = checked_ids(parts, "groups", notes)
    sizes = np.bincount(codes)
    if sizes.max() > MOST_ROWS:
        raise ValueError(
            f"Group {listing([labels[sizes.argmax()]])} has {sizes.max():,} rows, and the limit is {MOST_ROWS:,} "
            "in a group. Check that groups names the subject, or analyse a random sample of its rows."
        )
    order = np.argsort(sizes, kind="stable")
    return np.argsort(order)[codes], labels[order]


def encode_clusters(
    columns: dict[str, list[pd.Series]], group: Array, ids: pd.Index, sources: dict[str, Any], notes: Notes
) -> tuple[Array, pd.Index]:
    """Return each group's cluster number, and the clusters' ids. `group` is each row's; `ids` are the groups'.

    If the ids restart in each stratum, a cluster is known by both.
    """
    parts, strata = columns["cluster"], columns.get("strata")
    codes, cluster_ids = checked_ids(parts, "cluster", notes)
    if strata and len((restarted := encode_ids([*strata, *parts]))[1]) > len(cluster_ids):
        codes, cluster_ids = restarted
    outer, inner = sources["cluster"] or "site", sources.get("groups") or "id"
    both = [name for names in (outer, inner) for name in (names if isinstance(names, tuple) else [names])]
    advice = (
        f"A cluster must hold whole groups. If ids restart in each cluster, pass groups={both}. Otherwise check that "
        "cluster names the larger unit, and give a subject who moved one cluster throughout."
    )
    return one_for_each_group(codes, cluster_ids, group, ids, "cluster", advice), cluster_ids


def one_for_each_group(codes: Array, labels: pd.Index, group: Array, ids: pd.Index, what: str, advice: str) -> Array:
    """Return each group's cluster or stratum, given each row's as `codes` of `labels`. Refuse a group that has two."""
    of_group = np.zeros(len(ids), dtype=int)
    of_group[group] = codes
    if len(split := np.unique(group[of_group[group] != codes])):
        raise ValueError(
            f"The group {listing([ids[split[0]]])} lies in more than one {what} "
            f"({listing(labels[np.unique(codes[group == split[0]])], 3)}; {len(split)} such group(s) in all). {advice}"
        )
    return of_group


def encode_times(values: pd.Series, notes: Notes) -> tuple[Array, Array, Visits]:
    """Return each row's visit, the time of each visit (NaN unless the labels tell it), and their labels."""
    codes, labels = distinct(values)
    numbers, dated = _as_elapsed(labels)
    require_finite(numbers[codes], "time")
    measured = not np.isnan(numbers).any()
    if getattr(values.dtype, "ordered", False) and not (measured and (np.diff(numbers) > 0).all()):
        note_lookalikes(labels, "time", notes)
        return codes, np.full(len(labels), np.nan), Visits(labels, "order")
    if measured:
        if not dated:
            note_missing_codes(numbers, "time", notes, known=() if numbers.min() < 0 else (9,))
        merged, times = numeric_levels(numbers, of_range=1e-10)
        shown = labels[np.unique(merged, return_index=True)[1]] if dated else pd.Index(times)
        return merged[codes], times.astype(float), Visits(shown, "elapsed")
    note_lookalikes(labels, "time", notes)
    # No number depends on this order, but "week 2" reads better before "week 10".
    order = np.argsort([natural_key(label) for label in labels])
    return np.argsort(order)[codes], np.full(len(labels), np.nan), Visits(labels[order], "label")


def _as_elapsed(labels: pd.Index) -> tuple[Array, bool]:
    """Return times as numbers or NaN, and whether they were dates or durations, which count in days."""
    if labels.dtype.kind in "iufb":
        return labels.to_numpy(dtype=float), False
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    elif labels.dtype.kind == "O" and all(re.match(r"\d{4}-\d\d-\d\d", str(label)) for label in labels):
        labels = pd.to_datetime(labels.map(str), format="ISO8601", errors="coerce", utc=True)
    if labels.dtype.kind in "mM":
        elapsed = labels - labels.min() if labels.dtype.kind == "M" else labels
        return np.asarray(elapsed / pd.Timedelta(days=1), dtype=float), True
    return parse_numbers(labels), False


def arrange(group: Array, visit: Array | None, times: Array, ties: list[Array]) -> tuple[Array, Panel]:
    """Return the rows' order in the panel, and the panel. Rows that share a group and visit are sorted by `ties`."""
    key = group if visit is None else group * len(times) + visit
    order = np.argsort(key, kind="stable")
    tied = np.flatnonzero(np.diff(key[order]) == 0)
    if len(tied):
        first, second = order[tied], order[tied + 1]
        telling = [values for values in ties if (values[first] != values[second]).any()]  # a site's dummy is not
        order = np.lexsort([*telling[::-1], key])
    sizes = np.bincount(group)
    starts = np.concatenate([[0], np.cumsum(sizes)])
    if visit is None:
        return order, Panel(starts, np.arange(len(order)) - np.repeat(starts[:-1], sizes), np.full(sizes[-1], np.nan))
    return order, Panel(starts, visit[order], times)


def with_weights(panel: Panel, weights: Array) -> Panel:
    """Return the panel with these weights, given in its own order, scaled to a mean of one."""
    largest = np.maximum.reduceat(weights, panel.starts[:-1])[panel.group]
    if np.allclose(weights, largest, rtol=1e-12, atol=0):  # rounding error must not make a subject's weight vary
        weights = largest
    return replace(panel, weights=weights / weights.mean())


def count_doubled(frame: pd.DataFrame, cells: Array, response: Array, response_columns: Sequence[Any]) -> int:
    """Count the rows that repeat an earlier one of their cell, a group's visit, in every column of the frame.

    It is zero if rows differ in their response alone: such a frame has no column that tells two eyes, or two pupils,
    apart, and so some of them agree by chance.
    """
    columns = [values for name, values in frame.items() if name not in response_columns]
    levels = [frame.index.get_level_values(i) for i, name in enumerate(frame.index.names) if name is not None]
    for values in [*columns, *levels]:
        try:
            codes = pd.factorize(values)[0]
        except (TypeError, NotImplementedError):  # lists, and other cells that cannot be hashed
            codes = pd.factorize(np.array([repr(cell) for cell in values]))[0]
        cells = pd.factorize(cells * (len(cells) + 1) + codes + 1)[0]
        if cells.max() + 1 == len(cells):
            return 0
    n_cells = len(pd.unique(cells))
    differ = len(pd.unique(cells * (len(cells) + 1) + pd.factorize(response)[0])) > n_cells
    return 0 if differ else len(cells) - n_cells
