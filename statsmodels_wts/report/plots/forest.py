"""The forest plot: a line for each estimate, with its numbers on the right."""

from typing import Any

import numpy as np
import pandas as pd

from . import canvas
from .canvas import axis_label, text

MOST_ROWS = 400


def draw(
    rows: pd.DataFrame, ax: Any, label: str, note: str, heading: str, alert: str, null: float | None, log: bool
) -> Any:
    """Draw a forest, and return its Axes.

    Besides its numbers, each row has a ``name``, an ``analysis`` and a ``mark``: the reason for an open mark, or "".
    """
    if len(rows) > MOST_ROWS:
        raise ValueError(f"The plot would have {len(rows):,} rows, too many to read. Choose at most {MOST_ROWS}.")
    repeat = rows.groupby(["analysis", "name"], sort=False).cumcount()  # rows of one analysis never share a line
    line, lines = pd.MultiIndex.from_arrays([rows["name"], repeat]).factorize()
    analysis, analyses = pd.factorize(rows["analysis"])
    y = line + 0.8 * canvas.side_by_side(line, analysis)
    names = [text(name, 36 if ax is None else 28) for name, _ in lines]
    numbers = [_with_interval(*row) for row in rows[canvas.COLUMNS].to_numpy(dtype=float)]
    (name_width, name_lines), (number_width, _) = canvas.extent(names), canvas.extent(numbers)
    below = f"{axis_label(label, 54)}\n{text(note, 54)}" if note else axis_label(label, 54)
    height = (
        0.9
        + 0.2 * len(analyses)
        + canvas.LINE * canvas.extent([below])[1]
        + len(rows) * (0.14 + canvas.LINE * name_lines)
    )
    ax = canvas.axes(ax, "", 3.8 + name_width + number_width, height)
    canvas.keep_margins(ax, name_width + 0.2, number_width + 0.1)

    if null is not None:
        ax.axvline(null, **canvas.NULL_LINE)
    estimate, lower, upper = canvas.drawable(rows, log)
    entries = {}
    for number, colour in enumerate(canvas.colours(len(analyses))):
        own = analysis == number
        ax.hlines(y[own], lower[own], upper[own], color=colour)
        (entries[analyses[number]],) = ax.plot(estimate[own], y[own], canvas.marker(number), color=colour)
    for (reason, number), own in rows.groupby(["mark", analysis]).indices.items():
        if reason:
            style = {"c": "white", "edgecolors": canvas.colours(len(analyses))[number], "marker": canvas.marker(number)}
            entries.setdefault(reason, ax.scatter(estimate[own], y[own], zorder=3, **style))
    entries.pop("", None)
    ax.set_yticks(range(len(lines)), names)
    ax.set_ylim(len(lines) - 0.4, -0.6)
    right = ax.secondary_yaxis("right")
    right.set_yticks(y, numbers)
    right.tick_params(length=0, pad=6)
    if log:
        ax.set_xscale("log")
        canvas.ratio_axis(ax.xaxis)
    ax.set_xlabel(below)
    _head(ax, entries, heading, alert)
    return ax


def _head(ax: Any, entries: dict[str, Any], heading: str, alert: str) -> None:
    """Put the legend above a forest, and above that the heading and the alert."""
    pad = 6.0
    if entries:
        names = [text(name, 40) for name in entries]
        columns = int(np.clip(3.6 // (0.5 + canvas.extent(names)[0]), 1, len(names)))
        style = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderpad": 0, "ncols": columns, "columnspacing": 1}
        canvas.any_legend(ax, list(entries.values()), names, frameon=False, handletextpad=0.2, **style)
        pad += 16 * -(-len(names) // columns) * canvas.extent(names)[1]
    if heading:
        ax.set_title(text(heading, 24 if alert else 44), loc="left", size=10, pad=pad)
    if alert:
        ax.set_title(alert, loc="right", color="firebrick", fontsize="medium", pad=pad)


def _with_interval(estimate: float, lower: float, upper: float) -> str:
    """Write an estimate and its limits with at least two decimals, and enough to show the interval's width."""
    if np.isnan(estimate):
        return ""
    digits = max(2, int(np.ceil(-np.log10(upper - lower))) + 1) if 0 < upper - lower < np.inf else 2
    style = f".{digits}f" if digits <= 6 and max(abs(estimate), abs(lower), abs(upper)) < 1e5 else ".3g"
    return f"{estimate:{style}} ({lower:{style}} to {upper:{style}})".replace("-", "\N{MINUS SIGN}")
