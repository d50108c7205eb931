"""Estimates along a horizontal axis, as curves in one or more panels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_datetime64_any_dtype

from ..._core.arrays import Array
from ..words import plain, row_names
from . import canvas
from .canvas import LETTER, axis_label, text

MOST_PANELS = 12
MOST_CURVES = 32  # in a panel
DASHES = ["-", "--", ":", "-."]  # for curves of many points, which have no markers to tell them apart
MOST_BANDS = 3  # more would hide each other, so they become error bars


@dataclass(frozen=True)
class Layout:
    """Where each row goes."""

    x: pd.Series  # numbers or dates, or else a Categorical, which is ordered if its points are to be joined
    panel: Array  # each row's number among `titles`
    titles: list[str]
    curve: Array  # each row's number among `names`
    names: list[str]
    legend_title: str


def axis_and_panels(keys: pd.DataFrame, x: str) -> tuple[str, str | None]:
    """Return the level for the axis and that for the panels, if any: `x` and the categories, or the other way round."""
    across = "category" if "category" in keys and x != "category" else None
    is_long = across is not None and keys[across].nunique() > MOST_PANELS  # it reads best as a curve of its own
    return ("category", x) if is_long else (x, across)


def arrange(keys: pd.DataFrame, analysis: pd.Series, x: str, across: str | None) -> Layout:
    """Give each value of `across` a panel, and each analysis with each combination of the other `keys` a curve."""
    panel_keys = keys[[across] if across else []]
    rest = keys.drop(columns=[x, *panel_keys])
    bare = len(rest.columns) == 1 and not analysis.iloc[0]
    if analysis.iloc[0]:
        rest.insert(0, "row", pd.Categorical(analysis, analysis.unique()), allow_duplicates=True)
    (panel, titles), (curve, names) = _number(panel_keys, False), _number(rest, bare)
    if len(titles) > MOST_PANELS or len(names) > MOST_CURVES:
        raise ValueError(
            f"The plot would have {len(titles)} panel(s) of {len(names)} curve(s), too many to read. Give fewer "
            "values in at or by, or ask for one number in place of every category, such as the mean."
        )
    return Layout(keys[x], panel, titles, curve, names, rest.columns[0] if bare and "row" not in rest else "")


def _number(keys: pd.DataFrame, bare: bool) -> tuple[Array, list[str]]:
    """Return each row's number among the distinct rows, in the order of the keys, and the names of those."""
    words = pd.Series(row_names(keys, bare))
    names = pd.Index(words[keys.sort_values(list(keys)).index].unique())
    return names.get_indexer(words), list(names)


def draw(
    layout: Layout, rows: pd.DataFrame, ax: Any, label: str, heading: str, alert: str, null: float | None, log: bool
) -> list[Any]:
    """Draw the rows' estimates and intervals, and return the panels."""
    names, has_legend, values = layout.names, any(layout.names), canvas.drawable(rows, log)
    panels = _panels(ax, layout, has_legend * canvas.legend_width(names, layout.legend_title), alert)
    bands = len(names) <= MOST_BANDS and rows["analysis"].nunique() == 1  # analyses tend to lie on top of each other
    for number, (target, title) in enumerate(zip(panels, layout.titles, strict=True)):
        curve = np.where(layout.panel == number, layout.curve, -1)
        handles = _draw_panel(target, layout.x, values, curve, len(names), bands)
        if null is not None:
            target.axhline(null, **canvas.NULL_LINE)
        if log:
            target.set_yscale("log")
        if title or heading:
            target.set_title(text(title or heading, canvas.inches(target)[0] / LETTER), loc="left", size=10)
    if log:
        canvas.ratio_axis(panels[0].yaxis)
    if has_legend:
        canvas.legend(panels[_columns(len(panels)) - 1], handles, names, layout.legend_title)
    _label_panels(panels, str(layout.x.name), label, heading)
    return panels


def _is_joined(x: pd.Series) -> bool:
    """Tell whether lines join the points: along a trend, or along the categories of a long scale."""
    return bool(x.dtype != "category" or x.cat.ordered or (x.name == "category" and x.nunique() > MOST_PANELS))


def _columns(panels: int) -> int:
    return panels if panels <= 3 else 2 if panels == 4 else 3 if panels <= 9 else 4


def _panels(ax: Any, layout: Layout, spare: float, alert: str) -> list[Any]:
    """Return the panels, with `spare` inches beside them for the legend."""
    count, columns = len(layout.titles), _columns(len(layout.titles))
    width = 4.4 if count == 1 else 2.3
    if layout.x.dtype == "category" and not _is_joined(layout.x):  # no name of a level may be thinned out
        lines = canvas.extent([text(name, 18) for name in layout.x.unique()])[1]
        width = float(np.clip(layout.x.nunique() * (canvas.LINE * lines + 0.1), width, 24 / columns))
    if count == 1:
        return [canvas.axes(ax, alert, 0.8 + width + spare, 3.9)]
    rows = -(-count // columns)
    panels = canvas.new_axes(0.8 + width * columns + spare, 1.0 + 2.1 * rows, rows, columns)
    for unused in panels[count:]:
        unused.remove()
    if alert:
        panels[0].figure.text(0.995, 0.005, alert, ha="right", va="bottom", color="firebrick")
    return panels[:count]


def _label_panels(panels: list[Any], x: str, label: str, heading: str) -> None:
    figure = panels[0].figure
    columns = _columns(len(panels))
    for lowest in panels[-columns:] if len(panels) > 1 else ():
        lowest.tick_params(labelbottom=True)
    if figure.get_gid() == canvas.OWN and any(tick.get_rotation() for tick in panels[-1].get_xticklabels()):
        rows_of_ticks = 1 + (len(panels) % columns > 0)  # the lowest panel of a column can be in either of two rows
        figure.set_figheight(min(figure.get_figheight(), 3.9 * len(panels)) + 1.3 * rows_of_ticks)
    if len(panels) == 1:
        panels[0].set(xlabel=text(x, 50), ylabel=axis_label(label, min(canvas.inches(panels[0])[1], 3.4) / LETTER))
        return
    figure.supxlabel(text(x, 50), size=10)
    figure.supylabel(axis_label(label, figure.get_figheight() / LETTER), size=10, ma="center")
    if heading:
        figure.suptitle(text(heading, 60), size=10)


def _draw_panel(ax: Any, x: pd.Series, values: Array, curve: Array, count: int, bands: bool) -> list[Any]:
    """Draw the rows of each `curve`, which is -1 for those of other panels, and return the lines."""
    scale = x.dtype != "category"
    place, ticks = pd.factorize(x, sort=True)
    spots = ticks.to_numpy() if scale else np.arange(len(ticks))
    few, joined = len(ticks) <= MOST_PANELS, _is_joined(x)
    banded = joined and (bands or not few)
    lines, sideways = [], canvas.side_by_side(np.where(curve < 0, -1, place), curve)
    for number, colour in enumerate(canvas.colours(count) if count > 1 else ["0.2"]):
        rows = np.flatnonzero(curve == number)
        rows = rows[np.argsort(place[rows], kind="stable")]
        at, (estimate, lower, upper) = spots[place[rows]], values[:, rows]
        if banded and len(rows) > 1:
            ax.fill_between(at, lower, upper, color=colour, alpha=0.18, linewidth=0)
        else:
            spread = np.diff(spots).min() * (0.25 if joined else 0.6)  # side by side, so that no bar hides another
            at = at + spread * sideways[rows]
            ax.vlines(at, lower, upper, color=colour)
        marker = canvas.marker(number) if few or not joined or len(rows) == 1 else ""
        dashes = "-" if marker or bands else DASHES[number % len(DASHES)]
        lines += ax.plot(at, estimate, color=colour, marker=marker, markersize=5, linestyle=dashes if joined else "")
    room = canvas.inches(ax)[0] / len(ticks)
    if not scale:
        step = len(ticks) // 6 if joined and not few else 1
        ax.set_xlim(-0.5, len(ticks) - 0.5)
        canvas.label_x(ax, spots[::step], ticks[::step], room * step)
    elif is_datetime64_any_dtype(x):
        from matplotlib import dates

        ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(x.dt.tz))
        ax.xaxis.set_major_formatter(dates.AutoDateFormatter(locator, x.dt.tz))
        ax.tick_params("x", labelrotation=90)
    elif len(ticks) <= 6 and np.diff(spots).min() > np.ptp(spots) / 13:
        ax.set_xticks(spots, [plain(spot) for spot in spots])
    return lines
