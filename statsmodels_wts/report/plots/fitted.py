"""What a model fits: shares, means or centiles beside those observed, and correlations.

The rows of `fitted` are indexed by two levels, the block of bars and the visit, in that order.
"""

from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from . import canvas
from .canvas import LETTER, text

OBSERVED = {"marker": "D", "linestyle": "", "markerfacecolor": "black", "markeredgecolor": "white", "mew": 0.5}


def stacked_shares(fitted: pd.DataFrame, observed: Array, ordered: bool, ax: Any, alert: str = "") -> Any:
    """Draw a bar for each row of `fitted`, with marks at the `observed` shares."""
    expected, categories = fitted.to_numpy(), fitted.shape[1]
    names, title = [*fitted.columns[::-1], "observed"], f"Fitted {fitted.columns.name}"
    ax, position = _cells(ax, alert, fitted.index, canvas.legend_width(names, title))
    from matplotlib import colormaps

    colours = colormaps["RdYlBu"](np.linspace(0.12, 0.88, categories)) if ordered else canvas.colours(categories)
    bottom = expected.cumsum(axis=1) - expected
    bars = [ax.bar(position, expected[:, k], 0.85, bottom[:, k], color=colours[k]) for k in range(categories)]
    heights = observed.cumsum(axis=1)[:, :-1].ravel()
    marks = ax.plot(np.repeat(position, categories - 1), heights, markersize=6 if len(fitted) <= 30 else 4, **OBSERVED)
    canvas.legend(ax, [*bars[::-1], *marks], names, title)
    ax.set(ylabel="Cumulative probability", ylim=(0, 1))
    return ax.figure


def means(fitted: pd.Series, observed: Array, ax: Any, alert: str = "") -> Any:
    """Draw a bar for each `fitted` mean, with a mark at the `observed` one."""
    ax, position = _cells(ax, alert, fitted.index, 1.3)
    bars = ax.bar(position, fitted.to_numpy(), 0.85, color="C0", alpha=0.55)
    marks = ax.plot(position, observed, markersize=7 if len(fitted) <= 30 else 4, **OBSERVED)
    canvas.legend(ax, [bars, *marks], ["fitted", "observed"], "")
    ax.set_ylabel(text(fitted.name))
    return ax.figure


def boxes(fitted: pd.DataFrame, observed: Array, label: str, ax: Any, alert: str = "") -> Any:
    """Draw a box for each row of five `fitted` centiles, from the 10th to the 90th, with marks at the `observed`."""
    names = ["fitted median", "fitted quartiles", "fitted 10th to 90th centile", "the same five, observed"]
    ax, position = _cells(ax, alert, fitted.index, canvas.legend_width(names, ""))
    lowest, lower, median, upper, highest = fitted.to_numpy().T
    whiskers = ax.vlines(position, lowest, highest, color="C0", zorder=0.5)
    bars = ax.bar(position, upper - lower, 0.7, lower, color="#a9cbe5")
    middles = ax.hlines(median, position - 0.35, position + 0.35, color="C0", linewidth=2.5, zorder=1.5)
    marks = ax.plot(np.repeat(position, 5), observed.ravel(), markersize=5 if len(fitted) <= 30 else 3.5, **OBSERVED)
    canvas.legend(ax, [middles, bars, whiskers, *marks], names, "")
    ax.use_sticky_edges = False  # a box does not stand on the axis, as a bar does
    ax.set_ylabel(text(label))
    return ax.figure


def _cells(ax: Any, alert: str, index: pd.MultiIndex, spare: float) -> tuple[Any, Array]:
    """Return the Axes and each bar's place. Visits are named under the bars, and blocks above them."""
    blocks, visits = (index.get_level_values(level) for level in (0, 1))
    if visits.name is None:  # each block has one bar
        blocks, visits = visits, blocks
    block, block_names = pd.factorize(blocks)
    position = np.arange(len(index)) + 0.7 * block
    span = position[-1] + 1
    lines = sum(canvas.extent([text(name, 18) for name in level])[1] for level in (blocks, visits))
    plot_width = float(np.clip(0.55 * span, 3.2, 12))
    own = ax is None
    ax = canvas.axes(ax, alert, 0.8 + plot_width + spare, 4.0 + 0.2 * lines)
    room = (plot_width if own else max(canvas.inches(ax)[0] - spare, 1)) / span
    ax.set_xlim(-0.7, span - 0.3 + (0 if canvas.has_layout(ax) else spare / room))  # with room for a legend inside
    ax.set_xticks([])
    if visits.name is not None:
        canvas.label_x(ax, position, visits, room)
        ax.set_xlabel(text(visits.name, 50))
    if blocks.name is not None:
        above = ax.secondary_xaxis("top")
        sizes = np.bincount(block)
        canvas.label_x(above, np.bincount(block, position) / sizes, block_names, room * (sizes.min() + 0.7))
        above.tick_params(length=0)
        above.set_xlabel(text(blocks.name, 50))
    return ax, position


def correlation(matrix: Array, visits: pd.Index, label: str, ax: Any, alert: str = "") -> Any:
    """Draw a correlation matrix in colour; `label` names the colour bar."""
    ticks = np.arange(0, len(visits), 1 + len(visits) // 13)
    names = [text(name, 18) for name in visits[ticks]]
    name_width, lines = canvas.extent(names)
    side = max(3.6, canvas.LINE * lines * len(ticks))
    ax = canvas.axes(ax, alert, side + 1.6 + name_width, side + 0.6 + (name_width if name_width > 0.5 else 0))
    # With a fixed aspect, the layout would push labels off the figure.
    image = ax.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto")
    side = min(side, *canvas.inches(ax))
    ax.figure.colorbar(image, ax=ax, ticks=[-1, -0.5, 0, 0.5, 1], label=text(label, side / LETTER))
    canvas.label_x(ax, ticks, visits[ticks], side / len(ticks))
    ax.set_yticks(ticks, names)
    ax.set(xlabel=text(visits.name), ylabel=text(visits.name))
    if side / len(visits) >= 0.42:
        for (j, k), value in np.ndenumerate(matrix):
            ax.text(k, j, f"{value:.2f}", ha="center", va="center", color="white" if abs(value) > 0.6 else "black")
    return ax.figure
