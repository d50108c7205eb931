"""Estimates with their intervals: which level of their index goes on the axis, into the colours and into panels."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._input.columns import natural_key
from ..._input.label_order import in_order, merged
from ..._input.messages import listing, warn
from ..words import index_columns, row_names
from . import canvas, forest, overlay, panels
from .overlay import Analysis


def curves(
    frame: pd.DataFrame,
    label: str,
    x: str | None,
    ax: Any,
    alert: str = "",
    null: float | None = None,
    log: bool = False,
    *,
    name: Any = None,
    note: str = "",
    trends: Collection[str] | None = None,
    orders: Mapping[str, Sequence[Any]] | None = None,
) -> Any:
    """Plot ``estimate``, ``ci_lower`` and ``ci_upper`` along the index level `x`, or else as a forest.

    Each "category" has a panel, and each combination of the other levels a colour. Points are joined along the levels
    in `trends`, by default the numeric ones. `orders` has the order of some levels' values. `name` tells this analysis
    from others on `ax`. A forest has `note` below it, and an open mark for rows with a reason in a column ``mark``.
    """
    canvas.check_axes(ax)
    levels = index_columns(frame.index).columns
    if x is not None and x not in levels:
        raise ValueError(f"x names {x!r}, which these estimates do not vary over. Use one of {listing(levels)}.")
    earlier, artists = overlay.drawn_on(ax)
    if earlier and (earlier[0].log, earlier[0].null) != (log, null):
        warn(f"ax already shows {earlier[0].label!r}, which is on another scale. Use an Axes for each.", ValueWarning)
        earlier, artists = [], []
    analyses = [*earlier, Analysis(frame, label, x, alert, null, log, name, note, trends, orders or {})]
    others = [] if ax is None else [artist for artist in ax.get_children() if artist not in artists]
    drawn = _draw(analyses, ax, artists)
    if len(drawn) == 1:
        overlay.remember(drawn[0], analyses, others)
    return drawn[0].figure


def _draw(analyses: list[Analysis], ax: Any, replaced: list[Any]) -> list[Any]:
    """Draw the analyses together in place of the artists `replaced`, and return the Axes drawn on."""
    last = analyses[-1]
    rows = pd.concat([each.frame for each in analyses], ignore_index=True)
    rows["analysis"] = np.repeat(overlay.names(analyses), [len(each.frame) for each in analyses])
    keys = pd.concat([index_columns(each.frame.index) for each in analyses], ignore_index=True)
    fixed = [name for name in keys if keys[name].nunique(dropna=False) == 1]
    fixed = fixed if len(fixed) < keys.shape[1] else []  # a single row keeps its name
    heading = row_names(keys[[name for name in fixed if name != "row"]].head(1))[0]
    keys = keys.drop(columns=fixed)
    trends = [name for name in keys if canvas.is_scale(keys[name])] if last.trends is None else last.trends
    x = _choose_x(keys, [each.x for each in reversed(analyses)], trends)
    label = "; ".join(dict.fromkeys(each.label for each in analyses))
    alert = last.alert if len(analyses) == 1 else ""

    if x is None:
        rows["name"] = [name or "overall" for name in row_names(keys)]  # an analysis may lack the others' levels
        rows["mark"] = rows["mark"].fillna("") if "mark" in rows else ""
        if all(each.name is None and not each.alert for each in analyses) and not rows["name"].duplicated().any():
            rows["analysis"] = ""  # they add rows to one forest, as the contrasts of several subgroup factors do
        note = ". ".join(dict.fromkeys(each.note for each in analyses if each.note))
        canvas.erase(ax, replaced)
        return [forest.draw(rows, ax, label, note, heading, alert, last.null, last.log)]
    x, across = panels.axis_and_panels(keys, x)
    for name in keys:
        if name != x or name not in trends or not canvas.is_scale(keys[name]):
            order = merged(_order_of(analysis, name) for analysis in analyses)
            keys[name] = pd.Categorical(keys[name], order, ordered=name in trends)
    layout = panels.arrange(keys, rows["analysis"], x, across if ax is None else None)
    canvas.erase(ax, replaced)
    return panels.draw(layout, rows, ax, label, heading, alert, last.null, last.log)


def _choose_x(keys: pd.DataFrame, asked: list[str | None], trends: Collection[str]) -> str | None:
    """Return the level for the horizontal axis, or None for a forest.

    It is the one asked for, or else the longest trend of over two values, the longer of two factors, or the categories.
    """
    counts = {name: keys[name].nunique() for name in keys if keys[name].notna().all() and keys[name].nunique() > 1}
    factors = sorted((name for name in counts if name not in ("row", "category")), key=lambda name: -counts[name])
    choices = [
        *(name for name in asked if name in counts),
        *(name for name in factors if name in trends and counts[name] > 2),
        *(name for name in factors if len(factors) > 1 and name.strip() != "contrast"),
        *(name for name in counts if name == "category"),
    ]
    return choices[0] if choices else None


def _order_of(analysis: Analysis, name: str) -> list[Any]:
    """Return the values of one analysis's level: in the order declared, or else in that of its rows."""
    index, keys = analysis.frame.index, index_columns(analysis.frame.index)
    if name not in keys:
        return []
    values = pd.Index(keys[name].unique())
    if isinstance(values, pd.TimedeltaIndex | pd.PeriodIndex):
        return sorted(values)
    if len(keys) < math.prod(keys.nunique()):  # the first arm may lack a visit, so the rows do not tell the order
        level = index.levels[keys.columns.get_loc(name)]
        values = level.sort_values() if level.dtype == "category" else level
    if name != "category" and all(isinstance(value, str) for value in values) and list(values) == sorted(values):
        values = pd.Index(sorted(values, key=natural_key))
    return list(in_order(np.arange(len(values)), values, analysis.orders.get(name.rstrip(), ()))[1])
