"""Estimates with their intervals, from frames with the columns ``estimate``, ``ci_lower`` and ``ci_upper``."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_datetime64_any_dtype, is_numeric_dtype

from ..._core.arrays import Array
from ..._input.messages import listing
from . import canvas
from .canvas import LETTER, axis_label, plain, text

COLUMNS = ["estimate", "ci_lower", "ci_upper"]
MOST_ROWS = 400  # of a forest
MOST_PANELS = 12
MOST_CURVES = 32  # in a panel
MOST_BANDS = 3  # more would hide each other, so they become error bars
MARKERS = "os^Dv<>P"
NULL_LINE = {"color": "0.6", "linewidth": 1, "linestyle": "--"}


def forest(
    frame: pd.DataFrame,
    label: str,
    ax: Any,
    alert: str = "",
    null: float | None = None,
    log: bool = False,
    marked: tuple[Array, str] | None = None,
    note: str = "",
) -> Any:
    """A line for each row, with its numbers on the right and a `note` below.

    `marked` says which rows get an open mark, and why.
    """
    count, (estimate, lower, upper) = len(frame), _drawable(frame, log)
    if count > MOST_ROWS:
        raise ValueError(f"The plot would have {count:,} rows, too many to read. Choose at most {MOST_ROWS}.")
    names = [text(name, 36 if ax is None else 28) for name in frame.index]
    numbers = [_with_interval(*row) for row in frame[COLUMNS].to_numpy(dtype=float)]
    name_width, lines = canvas.extent(names)
    width = 3.8 + name_width + canvas.extent(numbers)[0]
    below = f"{axis_label(label, 54)}\n{text(note, 54)}" if note else axis_label(label, 54)
    height = 1.1 + canvas.LINE * canvas.extent([below])[1] + count * (0.14 + canvas.LINE * lines)
    ax = canvas.axes(ax, alert, width, height)
    if null is not None:
        ax.axvline(null, **NULL_LINE)
    ax.hlines(range(count), lower, upper, color="C0")
    ax.plot(estimate, range(count), "o", color="C0")
    if marked is not None and marked[0].any():
        marks = ax.scatter(estimate[marked[0]], np.flatnonzero(marked[0]), c="white", edgecolors="C0", zorder=3)
        ax.legend([marks], [marked[1]], loc="lower left", bbox_to_anchor=(0, 1), frameon=False, borderpad=0)
        if alert:
            ax.set_title(alert, loc="right", color="firebrick", fontsize="medium", pad=22)
    ax.set_yticks(range(count), names)
    ax.set_ylim(count - 0.4, -0.6)
    right = ax.secondary_yaxis("right")
    right.set_yticks(range(count), numbers)
    right.tick_params(length=0, pad=6)
    if log:
        ax.set_xscale("log")
        canvas.ratio_axis(ax.xaxis, ax.get_xlim())
    ax.set_xlabel(below)
    return ax.figure


def _drawable(frame: pd.DataFrame, log: bool) -> Array:
    """(3, rows), within what an axis can span."""
    return np.clip(frame[COLUMNS].to_numpy(dtype=float).T, 1e-80 if log else -1e80, 1e80)


def _with_interval(estimate: float, lower: float, upper: float) -> str:
    """With at least two decimals, and enough to show the interval's width."""
    if np.isnan(estimate):
        return ""
    digits = max(2, int(np.ceil(-np.log10(upper - lower))) + 1) if 0 < upper - lower < np.inf else 2
    style = f".{digits}f" if digits <= 6 and max(abs(estimate), abs(lower), abs(upper)) < 1e5 else ".3g"
    return f"{estimate:{style}} ({lower:{style}} to {upper:{style}})".replace("-", "\N{MINUS SIGN}")


def curves(
    frame: pd.DataFrame,
    label: str,
    x: str | None,
    ax: Any,
    alert: str = "",
    null: float | None = None,
    log: bool = False,
) -> Any:
    """The estimates along the index level `x`: a panel for each "category", and a curve for each of the rest.

    Without an `x` that varies, a numeric level or the categories take its place; failing those, it is a forest.
    """
    keys = _keys(frame.index)
    if x is not None and x not in keys:
        raise ValueError(f"x names {x!r}, which these estimates do not vary over. Use one of {listing(keys.columns)}.")
    fixed = [name for name in keys if keys[name].nunique() == 1] if len(frame) > 1 else []
    heading = ", ".join(_describe(keys[[name for name in fixed if name != "row"]].head(1)))
    keys = keys.drop(columns=fixed)
    x = x if x in keys and len(frame) > 1 else _choose_x(keys)
    if x is None:
        figure = forest(frame.set_axis(_describe(keys)), label, ax, alert, null, log)
        if heading:
            (figure.axes[0] if ax is None else ax).set_title(text(heading, 24 if alert else 44), loc="left", size=10)
        return figure

    across = "category" if "category" in keys and x != "category" else None
    if across and keys[across].nunique() > MOST_PANELS:  # a long scale reads best as a curve of its own
        x, across = across, x
    if across and ax is not None:
        across = None
    rest = keys.drop(columns=[name for name in (x, across) if name])
    panel, titles = pd.factorize(pd.Index(_describe(keys[[across] if across else []])))
    curve, names = pd.factorize(pd.Index(_describe(rest, bare=len(rest.columns) == 1)))
    if len(titles) > MOST_PANELS or len(names) > MOST_CURVES:
        raise ValueError(
            f"The plot would have {len(titles)} panel(s) of {len(names)} curve(s), too many to read. Give fewer "
            "values in at or by, or ask for one number in place of every category, such as the mean."
        )
    legend_title = rest.columns[0] if len(rest.columns) == 1 else ""
    spare = canvas.legend_width(names, legend_title) if len(names) > 1 else 0
    panels = _panels(ax, len(titles), spare, alert)
    for number, (target, title) in enumerate(zip(panels, titles, strict=True)):
        handles = _draw_panel(target, keys[x], _drawable(frame, log), np.where(panel == number, curve, -1), len(names))
        if null is not None:
            target.axhline(null, **NULL_LINE)
        if log:
            target.set_yscale("log")
        if title or heading:
            target.set_title(text(title or heading, canvas.inches(target)[0] / LETTER), loc="left", size=10)
    if log:
        canvas.ratio_axis(panels[0].yaxis, panels[0].get_ylim())
    if len(names) > 1:
        canvas.legend(panels[_columns(len(panels)) - 1], handles, list(names), legend_title)
    _label_panels(panels, x, label, heading)
    return panels[0].figure


def _keys(index: pd.Index) -> pd.DataFrame:
    """The levels as columns. A user's own "category" or "contrast" gains a space, to tell it from ours."""
    names = ["row" if name is None else name for name in index.names]
    names = [f"{name} " if name in names[place + 1 :] else name for place, name in enumerate(names)]
    return pd.DataFrame({name: index.get_level_values(place) for place, name in enumerate(names)})


def _describe(keys: pd.DataFrame, bare: bool = False) -> list[str]:
    """Each row's labels in words, such as "time = 5, 2 vs 1"."""

    def one(name: str, value: Any) -> str:
        if bare or name in ("contrast", "row") or (name == "category" and isinstance(value, str)):
            return plain(value)
        return f"category {plain(value)}" if name == "category" else f"{name} = {plain(value)}"

    columns = [[one(name, value) for value in values] for name, values in keys.items()]
    return [", ".join(row) for row in zip(*columns, strict=True)] if columns else [""] * len(keys)


def _is_scale(values: pd.Series) -> bool:
    return bool(is_datetime64_any_dtype(values) or (is_numeric_dtype(values) and not is_bool_dtype(values)))


def _choose_x(keys: pd.DataFrame) -> str | None:
    counts = {name: keys[name].nunique() for name in keys if name not in ("row", "category") and _is_scale(keys[name])}
    if max(counts.values(), default=0) > 2:
        return str(max(counts, key=counts.__getitem__))
    return "category" if "category" in keys and len(keys) > 1 else None


def _columns(panels: int) -> int:
    return panels if panels <= 3 else 2 if panels == 4 else 3 if panels <= 9 else 4


def _panels(ax: Any, count: int, spare: float, alert: str) -> list[Any]:
    """`spare` is the legend's width."""
    if count == 1:
        return [canvas.axes(ax, alert, 5.2 + spare, 3.9)]
    columns = _columns(count)
    rows = -(-count // columns)
    panels = canvas.new_axes(0.8 + 2.3 * columns + spare, 1.0 + 2.1 * rows, rows, columns)
    for unused in panels[count:]:
        unused.remove()
    if alert:
        panels[0].figure.text(0.995, 0.005, alert, ha="right", va="bottom", color="firebrick")
    return panels[:count]


def _label_panels(panels: list[Any], x: str, label: str, heading: str) -> None:
    figure = panels[0].figure
    if len(panels) == 1:
        panels[0].set(xlabel=text(x, 50), ylabel=axis_label(label, canvas.inches(panels[0])[1] / LETTER))
        return
    columns = _columns(len(panels))
    for lowest in panels[-columns:]:
        lowest.tick_params(labelbottom=True)
    if panels[-1].get_xticklabels()[0].get_rotation():  # the lowest panel of a column can be in either of two rows
        figure.set_figheight(figure.get_figheight() + 1.3 * (1 + (len(panels) % columns > 0)))
    figure.supxlabel(text(x, 50), size=10)
    figure.supylabel(axis_label(label, figure.get_figheight() / LETTER), size=10, ma="center")
    if heading:
        figure.suptitle(text(heading, 60), size=10)


def _draw_panel(ax: Any, x: pd.Series, values: Array, curve: Array, count: int) -> list[Any]:
    """The rows of each `curve`, which is -1 for those of other panels. Returns the lines."""
    scale = _is_scale(x) and x.name != "category"
    place, ticks = pd.factorize(x, sort=scale or x.dtype.kind == "m")
    spots = ticks.to_numpy() if scale else np.arange(len(ticks))
    few = len(ticks) <= MOST_PANELS
    joined = x.name != "category" or not few
    banded = joined and (count <= MOST_BANDS or not few)
    lines = []
    for number, colour in enumerate(canvas.colours(count) if count > 1 else ["0.2"]):
        rows = np.flatnonzero(curve == number)
        rows = rows[np.argsort(place[rows], kind="stable")]
        at, (estimate, lower, upper) = spots[place[rows]], values[:, rows]
        if banded and len(rows) > 1:
            ax.fill_between(at, lower, upper, color=colour, alpha=0.18, linewidth=0)
        else:
            spread = np.diff(spots).min() * (0.25 if joined else 0.5)  # side by side, so that no bar hides another
            at = at + spread * ((number + 0.5) / count - 0.5)
            ax.vlines(at, lower, upper, color=colour)
        marker = MARKERS[number % len(MARKERS)] if few else ""
        lines += ax.plot(at, estimate, color=colour, marker=marker, markersize=5, linestyle="-" if joined else "")
    room = canvas.inches(ax)[0] / len(ticks)
    if not scale:
        step = 1 if few else len(ticks) // 6
        canvas.label_x(ax, spots[::step], ticks[::step], room * step)
    elif is_datetime64_any_dtype(x):
        ax.tick_params("x", labelrotation=90)
    elif len(ticks) <= 6 and np.diff(spots).min() > np.ptp(spots) / 13:
        ax.set_xticks(spots, [f"{spot:g}" for spot in spots])
    return lines
