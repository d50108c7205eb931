"""Whether a sample can carry a correlation structure."""

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

from ..._core.arrays import Array
from ..._core.pairwise.band import Band
from ..._core.panel import Panel
from ..._core.weights.route import LARGEST_SYSTEM
from ..columns import parse_numbers
from ..messages import Notes, listing
from ..sample import DataDescription, Sample
from ..sampling.groups import TIME_KINDS
from .category_labels import note_alphabetical

MOST_DENSE = LARGEST_SYSTEM  # rows x cutpoints in a group
MOST_VISITS = 50
MOST_LAGS = 1000


def check_times(name: str, needed: str, description: DataDescription, sample: Sample) -> None:
    """Refuse times that tell less than the structure needs. `needed` is one of TIME_KINDS."""
    visits, panel = description.visits, sample.panel
    if needed == "none":
        return
    if visits.kind == "none":
        raise ValueError(f"{name} needs to know each row's visit. Pass time=, or use Exchangeable, which does not.")
    if TIME_KINDS.index(visits.kind) < TIME_KINDS.index(needed):
        odd = visits.labels[np.argsort(~np.isnan(parse_numbers(visits.labels)), kind="stable")]
        need, advice = (
            ("the order of", ", or an ordered Categorical") if needed == "order" else ("the time between", "")
        )
        raise ValueError(
            f"{name} needs {need} the visits, which the time labels ({listing(odd)}) do not give. "
            f"Make time numbers or dates{advice}."
        )
    repeats = panel.repeats()
    if len(repeats):
        raise ValueError(
            f"Group {listing([sample.ids[panel.group[repeats[0]]]])} has more than one row at time "
            f"{listing([visits.labels[panel.visit[repeats[0]]]])} ({len(repeats)} duplicate row(s) in all), but {name} "
            "needs one row a visit. Remove the duplicates, check groups and time, or use Exchangeable."
        )


def note_suspect_visits(description: DataDescription, notes: Notes) -> None:
    """Warn of times and rows that the structure can take, but that are probably an accident."""
    if description.visits.kind == "order":
        note_alphabetical(description.visits.labels.tolist(), "time", notes)
    if description.rows_doubled:
        notes.add(
            f"{description.rows_doubled:,} row(s) repeat another row in every column, as after a faulty merge, and "
            "each counts as an observation. If they are copies, remove them with drop_duplicates(). If they are not, "
            "add a column that tells them apart.",
            ValueWarning,
        )


def check_weights(name: str, description: DataDescription, sample: Sample) -> None:
    """Refuse weights that vary among rows with no order: each multiplies its row's score given the earlier rows."""
    panel, visits = sample.panel, description.visits
    if panel.weights is None or not panel.weights_vary:
        return
    if TIME_KINDS.index(visits.kind) < TIME_KINDS.index("order"):
        advice = "Pass time=" if visits.kind == "none" else "Make time numbers, dates or an ordered Categorical"
        raise ValueError(
            f"The weights vary within a group, so {name} needs the order of each group's rows in time. {advice}, "
            "or use cov_struct='independence', which needs no order."
        )
    rows = panel.repeats()
    tied = rows[~np.isclose(panel.weights[rows], panel.weights[rows + 1], rtol=1e-12, atol=0)]
    if len(tied):
        raise ValueError(
            f"The group {listing([sample.ids[panel.group[tied[0]]]])} has rows with different weights at the same "
            f"time, {listing([visits.labels[panel.visit[tied[0]]]])}, and {name} needs to know which came first. Give "
            "the rows of a visit one weight, or use cov_struct='independence', which needs no order."
        )


def check_dense_size(name: str, description: DataDescription, n_scores: int) -> None:
    rows = description.group_sizes[1]
    if rows * n_scores > MOST_DENSE:
        each, merge = ("cutpoints", ", or merge categories") if description.levels else ("score function(s)", "")
        merge = merge if description.bins is None else f", or use fewer bins, as with bins={max(MOST_DENSE // rows, 2)}"
        raise ValueError(
            f"The largest group has {rows:,} rows x {n_scores} {each} = {rows * n_scores:,}, and the limit for "
            f"{name} is {MOST_DENSE:,}. Use Exchangeable or Autoregressive, which have no such limit{merge}, or use "
            "fewer visits."
        )


def note_sparse_grid(name: str, panel: Panel, notes: Notes) -> None:
    visits, rows = len(panel.times), int(panel.sizes[-1])
    if visits > max(3 * rows, 8):
        notes.add(
            f"{name} counts lags over the {visits:,} distinct times of the data, but no group has more than {rows} "
            "rows, so a lag may mean little. For irregular times use Autoregressive(grid=False), or number the visits.",
            SpecificationWarning,
        )


def check_visit_pairs(panel: Panel, labels: pd.Index) -> None:
    """Refuse too many visits, and two that are never seen together and so can have no correlation of their own."""
    visits = len(labels)
    if visits > MOST_VISITS:
        raise ValueError(
            f"The data have {visits:,} distinct times, and the limit for Unstructured is {MOST_VISITS} visits. "
            "Group the times into visits, or use Autoregressive, Stationary or Exchangeable."
        )
    seen = np.zeros((panel.n_groups, visits), dtype=np.float32)
    seen[panel.group, panel.visit] = 1
    apart = np.argwhere(seen.T @ seen == 0)
    if len(apart):
        raise ValueError(
            f"The visits {listing([labels[apart[0, 0]]])} and {listing([labels[apart[0, 1]]])} are never seen together "
            "in a group, so Unstructured cannot estimate their correlation. Merge or drop a visit, or use "
            "Autoregressive, Stationary or Exchangeable."
        )


def seen_lags(panel: Panel, max_lag: int | None, notes: Notes) -> Array:
    """Return the lags, up to `max_lag`, at which some group has a pair."""
    seen = np.zeros(len(panel.times), dtype=bool)
    band = Band.whole(panel)
    for rows in band.chunks(2**17):
        first, second, _ = band.pairs(rows)
        seen[panel.pairs(first, second).lag] = True
    lags = np.flatnonzero(seen if max_lag is None else seen[: max_lag + 1])
    if not len(lags):
        raise ValueError(f"No two rows of a group are within max_lag={max_lag} visits. Raise it, or use Independence.")
    if len(lags) > MOST_LAGS:
        raise ValueError(
            f"The data have {len(lags):,} different lags, and the limit for Stationary is {MOST_LAGS:,}. "
            "Set max_lag, group the times into visits, or use Autoregressive(grid=False)."
        )
    if len(lags) < lags[-1]:
        notes.add(
            f"No group has a pair of rows at lag {listing(np.flatnonzero(~seen[: lags[-1]])[1:])}, so Stationary has "
            "no parameter for it. Read the others by name, in corr_summary().",
            SpecificationWarning,
        )
    return lags
