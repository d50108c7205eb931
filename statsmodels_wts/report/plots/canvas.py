"""What all plots share: their axes, and labels that fit."""

import re
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_datetime64_any_dtype, is_numeric_dtype

from ..._core.arrays import Array
from ..words import plain

COLUMNS = ["estimate", "ci_lower", "ci_upper"]
NULL_LINE = {"color": "0.6", "linewidth": 1, "linestyle": "--"}
OWN = "statsmodels_wts"  # the id of a figure that was made here, and so may be enlarged
MARKERS = "os^Dv<>P"
LETTER = 0.085  # inches: a generous width for a character of a label
LINE = 0.17  # and the height of one of its lines
MOST_LINES = 4  # of a label; a longer one loses its middle


def new_axes(width: float, height: float, rows: int = 1, columns: int = 1) -> list[Any]:
    """Return the panels of a new figure, which share their scales."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib. Install it with: pip install matplotlib") from error
    figure = pyplot.figure(figsize=(width, height), layout="constrained", gid=OWN)
    return list(figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).flat)


def check_axes(ax: Any) -> None:
    if ax is not None and not hasattr(ax, "set_xlabel"):
        raise ValueError(f"ax must be one matplotlib Axes, not {type(ax).__name__}. Give other options by name.")


def axes(ax: Any, alert: str, width: float, height: float) -> Any:
    """Return `ax`, or else the Axes of a new figure of that size, with the alert in its corner."""
    check_axes(ax)
    if ax is None:
        ax = new_axes(width, height)[0]
    elif ax.figure.get_gid() == OWN:
        ax.figure.set_size_inches(np.maximum(ax.figure.get_size_inches(), (width, height)))
    if alert:
        ax.set_title(alert, loc="right", color="firebrick", fontsize="medium")
    return ax


def erase(ax: Any, artists: list[Any]) -> None:
    """Take an earlier plot off an Axes, with its titles, ticks and limits."""
    if not artists:
        return
    for artist in artists:
        artist.remove()
    for side in "left", "right":
        ax.set_title("", loc=side)
    ax.set(xscale="linear", yscale="linear", ylabel="", ylim=(0, 1))  # a new scale has new ticks
    ax.tick_params("x", labelrotation=0)
    ax.relim()
    ax.autoscale()


def is_scale(values: pd.Series) -> bool:
    """Tell whether values have places of their own on an axis, as numbers and dates do."""
    return bool(is_datetime64_any_dtype(values) or (is_numeric_dtype(values) and not is_bool_dtype(values)))


def drawable(frame: pd.DataFrame, log: bool) -> Array:
    """Return the estimates and their limits as (3, rows), within what an axis can span."""
    return np.clip(frame[COLUMNS].to_numpy(dtype=float).T, 1e-80 if log else -1e80, 1e80)


def side_by_side(place: Array, member: Array) -> Array:
    """Return each point's shift, within half a step, that sets the members at one place side by side."""
    members = pd.Series(member).groupby(place)
    return np.asarray((members.rank(method="dense") - 0.5) / members.transform("nunique") - 0.5)


def marker(number: int) -> str:
    return MARKERS[number % len(MARKERS)]


def inches(ax: Any) -> tuple[float, float]:
    """Return the width and height of an Axes, before the layout has made room for its labels."""
    return ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi


def text(label: Any, width: float = 40) -> str:
    """Return a label in lines of at most `width` characters, which matplotlib will not read as mathematics."""
    width = max(int(width), 6)
    lines: list[str] = []
    for piece in re.findall(r"[^\s:_\[]*[\s:_]+|\[?[^\s:_\[]*", plain(label)):  # break where a name has its joints
        if lines and len((lines[-1] + piece).rstrip()) <= width:
            lines[-1] += piece
        elif piece:
            lines += textwrap.wrap(piece, width, drop_whitespace=False)
    lines = [line.strip() for line in lines if line.strip()]
    if len(lines) > MOST_LINES:
        lines = [*lines[: MOST_LINES - 3], lines[MOST_LINES - 3] + "…", *lines[-2:]]
    return "\n".join(lines).replace("$", r"\$")


def axis_label(label: str, width: float) -> str:
    """Wrap a label as `text` does, but break one that needs two lines at its last comma."""
    head, comma, tail = label.rpartition(", ")
    return text(head + ",", width) + "\n" + text(tail, width) if comma and len(label) > width else text(label, width)


def extent(labels: Iterable[str]) -> tuple[float, int]:
    """Return the width in inches of the widest of some wrapped labels, and the most lines in one."""
    split = [label.split("\n") for label in labels]
    return LETTER * max(len(line) for lines in split for line in lines), max(map(len, split))


def label_x(ax: Any, positions: Any, labels: Iterable[Any], room: float) -> None:
    """Set ticks that each have `room` inches: wrapped if their words fit, and otherwise upright and thinned."""
    names, letters = [plain(label) for label in labels], room / LETTER - 0.5
    longest_word = max((len(word) for name in names for word in re.split(r"[\s_]", name)), default=0)
    if longest_word <= letters and max(map(len, names)) <= max(letters, 6) * (MOST_LINES - 1):
        wrapped = [text(name, min(letters, max(18, longest_word))) for name in names]
        ax.set_xticks(positions, wrapped)
        return
    wrapped = [text(name, 18) for name in names]
    step = int(np.ceil(LINE * extent(wrapped)[1] / room))
    ax.set_xticks(positions[::step], wrapped[::step], rotation=90)


def ratio_axis(axis: Any) -> None:
    """Put round numbers on a logarithmic axis, in place of powers of ten."""
    from matplotlib import ticker

    low, high = sorted(axis.get_view_interval())
    if high < 1e6 * low:
        powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high))
        for steps in [1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1, 3], [1]:
            ticks = [tick for tick in np.outer(powers, steps).flat if low <= tick <= high]
            if len(ticks) <= 7:
                break
        axis.set_major_locator(ticker.FixedLocator(ticks) if len(ticks) > 2 else ticker.MaxNLocator(5, steps=[1, 2, 5]))
        axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def colours(count: int) -> list[Any]:
    """Return colours for things without an order: those of the user's own cycle, if it has enough."""
    from matplotlib import colormaps, rcParams

    cycle = rcParams["axes.prop_cycle"].by_key().get("color", [])
    return cycle[:count] if count <= len(cycle) else list(colormaps["turbo"](np.linspace(0.05, 0.95, count)))


def has_layout(ax: Any) -> bool:
    """Tell whether the figure makes room for what lies outside its Axes."""
    return ax.figure.figure.get_layout_engine() is not None


def keep_margins(ax: Any, left: float, right: float) -> None:
    """Narrow an Axes whose labels need so many inches on each side, if nothing else will make room for them."""
    box, width = ax.get_position(), ax.figure.bbox.width / ax.figure.dpi
    start, end = max(box.x0, left / width), min(box.x1, 1 - right / width)
    if not has_layout(ax) and end - start > box.width / 4:
        ax.set_position([start, box.y0, end - start, box.height])
        ax.set_in_layout(True)  # a later tight_layout may still move it


def legend(ax: Any, handles: list[Any], labels: list[Any], title: Any) -> None:
    """Put a legend to the right of the Axes, where it covers nothing; or inside, if it would be cut off there."""
    names, columns = [axis_label(plain(label), 24) for label in labels], 1 + (len(labels) - 1) // 16
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False} if has_layout(ax) else {"loc": "best"}
    any_legend(ax, handles, names, title=text(title, 24), ncols=columns, **place)


def any_legend(ax: Any, handles: list[Any], names: list[str], **style: Any) -> None:
    """Make a legend with all the names: matplotlib 3.8 would skip one that starts with an underscore."""
    for entry, name in zip(ax.legend(handles, ["entry"] * len(names), **style).get_texts(), names, strict=True):
        entry.set_text(name)


def legend_width(labels: Iterable[Any], title: Any) -> float:
    names = [axis_label(plain(label), 24) for label in labels]
    return max((0.6 + extent(names)[0]) * (1 + (len(names) - 1) // 16), extent([text(title, 24)])[0])
