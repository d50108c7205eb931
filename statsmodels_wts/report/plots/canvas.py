"""What all plots share: their axes, and labels that fit."""

import re
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

LETTER = 0.085  # inches: a generous width for a character of a label
LINE = 0.17  # and the height of one of its lines
MOST_LINES = 4  # of a label; a longer one loses its middle


def new_axes(width: float, height: float, rows: int = 1, columns: int = 1) -> list[Any]:
    """The panels of a new figure, which share their scales."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib. Install it with: pip install matplotlib") from error
    figure = pyplot.figure(figsize=(width, height), layout="constrained")
    return list(figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).flat)


def axes(ax: Any, alert: str, width: float, height: float) -> Any:
    if ax is None:
        ax = new_axes(width, height)[0]
    elif not hasattr(ax, "set_xlabel"):
        raise ValueError(f"ax must be one matplotlib Axes, not {type(ax).__name__}. Give other options by name.")
    if alert:
        ax.set_title(alert, loc="right", color="firebrick", fontsize="medium")
    return ax


def inches(ax: Any) -> tuple[float, float]:
    """The width and height of an Axes, before the layout has made room for its labels."""
    return ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi


def plain(label: Any) -> str:
    """A value as people write it: 3 for 3.0, and a date without its midnight."""
    if isinstance(label, float | np.floating):
        return f"{label:.7g}"
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return str(label.date())
    if isinstance(label, pd.Timedelta):
        return str(label).removesuffix(" 00:00:00")
    return str(label)


def text(label: Any, width: float = 40) -> str:
    """A label in lines of at most `width` characters, which matplotlib will not read as mathematics."""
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
    """As `text`, but a label that needs two lines breaks at its last comma."""
    head, comma, tail = label.rpartition(", ")
    return text(head + ",", width) + "\n" + text(tail, width) if comma and len(label) > width else text(label, width)


def extent(labels: Iterable[str]) -> tuple[float, int]:
    """The width in inches of the widest of some wrapped labels, and the most lines in one."""
    split = [label.split("\n") for label in labels]
    return LETTER * max(len(line) for lines in split for line in lines), max(map(len, split))


def label_x(ax: Any, positions: Any, labels: Iterable[Any], room: float) -> None:
    """Ticks that each have `room` inches: wrapped if their words fit, and otherwise upright and thinned."""
    names, letters = [plain(label) for label in labels], room / LETTER - 0.5
    longest_word = max((len(word) for name in names for word in re.split(r"[\s_]", name)), default=0)
    if longest_word <= letters and max(map(len, names)) <= max(letters, 6) * (MOST_LINES - 1):
        wrapped = [text(name, min(letters, max(18, longest_word))) for name in names]
        ax.set_xticks(positions, wrapped)
        return
    wrapped = [text(name, 18) for name in names]
    step = int(np.ceil(LINE * extent(wrapped)[1] / room))
    ax.set_xticks(positions[::step], wrapped[::step], rotation=90)


def ratio_axis(axis: Any, limits: tuple[float, float]) -> None:
    """Round numbers on a logarithmic axis, in place of powers of ten."""
    from matplotlib import ticker

    low, high = limits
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
    """For things without an order: the user's own cycle while it lasts."""
    from matplotlib import colormaps, rcParams

    cycle = rcParams["axes.prop_cycle"].by_key().get("color", [])
    return cycle[:count] if count <= len(cycle) else list(colormaps["turbo"](np.linspace(0.05, 0.95, count)))


def legend(ax: Any, handles: list[Any], labels: list[Any], title: Any) -> None:
    """To the right of the Axes, where it covers nothing."""
    names, columns = [text(label, 24) for label in labels], 1 + (len(labels) - 1) // 16
    ax.legend(
        handles, names, title=text(title, 24), loc="upper left", bbox_to_anchor=(1, 1), frameon=False, ncols=columns
    )


def legend_width(labels: Iterable[Any], title: Any) -> float:
    names = [text(label, 24) for label in labels]
    return max((0.6 + extent(names)[0]) * (1 + (len(names) - 1) // 16), extent([text(title, 24)])[0])
