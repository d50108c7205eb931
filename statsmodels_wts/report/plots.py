"""Plots of frames and arrays. Each draws on `ax`, or on a new figure, and returns the figure.

`alert` is a warning to print in the corner. matplotlib is imported on first use.
"""

from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array


def _axes(ax: Any, alert: str, width: float, height: float) -> Any:
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError("Plots need matplotlib. Install it with: pip install matplotlib") from error
        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    if alert:
        ax.set_title(alert, loc="right", color="firebrick")
    return ax


def _text(label: Any) -> str:
    """A label that matplotlib will not read as mathematics."""
    return str(label).replace("$", r"\$")


def forest(frame: pd.DataFrame, label: str, ratios: bool, ax: Any, alert: str = "") -> Any:
    """A line for each row's ``estimate``, ``ci_lower`` and ``ci_upper``; `ratios` get a logarithmic axis."""
    count, (estimate, lower, upper) = len(frame), frame[["estimate", "ci_lower", "ci_upper"]].to_numpy().T
    ax = _axes(ax, alert, 6.4, 1.2 + 0.32 * count)
    ax.axvline(float(ratios), color="0.6", linewidth=1, linestyle="--")
    ax.hlines(range(count), lower, upper, color="C0")
    ax.plot(estimate, range(count), "o", color="C0")
    ax.set_yticks(range(count), map(_text, frame.index))
    ax.set_ylim(count - 0.4, -0.6)
    if ratios:
        from matplotlib import ticker

        ax.set_xscale("log")
        decades = np.log10(max(upper.max(), 1) / min(lower.min(), 1))
        if decades < 4:
            ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)) if decades > 0.7 else ticker.MaxNLocator(6))
            ax.xaxis.set_major_formatter("{x:g}")
            ax.xaxis.set_minor_locator(ticker.NullLocator())
    ax.set_xlabel(_text(label))
    return ax.figure


def stacked_shares(
    fitted: pd.DataFrame,
    observed: Array,
    group: Array,
    group_names: list[str],
    ticks: pd.Index | None,
    ax: Any,
    alert: str = "",
) -> Any:
    """A bar for each row of `fitted`, with marks at the `observed` shares. Bars of one `group` stand together."""
    expected, (count, categories) = fitted.to_numpy(), fitted.shape
    observed = observed.cumsum(axis=1)[:, :-1]
    position = np.arange(count) + 0.7 * group

    ax = _axes(ax, alert, min(14, 4.5 + 0.45 * count), 4.2)
    from matplotlib import colormaps

    colours, bottom = colormaps["RdYlBu"](np.linspace(0.12, 0.88, categories)), expected.cumsum(axis=1) - expected
    bars = [ax.bar(position, expected[:, k], 0.85, bottom[:, k], color=colours[k]) for k in range(categories)]
    size = 5 if categories <= 12 and count <= 30 else 2
    marks = ax.plot(np.repeat(position, categories - 1), observed.ravel(), "D", color="black", markersize=size)
    shown = np.unique(np.linspace(0, categories - 1, min(categories, 11)).round().astype(int))[::-1]
    ax.legend(
        [*(bars[k] for k in shown), *marks],
        [*(f"fitted {_text(fitted.columns[k])}" for k in shown), "observed"],
        title=_text(fitted.columns.name),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
    )
    if ticks is None:
        ax.set_xticks([])
    else:
        step = 1 + count // 25
        ax.set_xticks(position[::step], map(_text, ticks[::step]))
        ax.set_xlabel(_text(ticks.name))
    for number, name in enumerate(group_names):
        ax.text(position[group == number].mean(), 1.01, _text(name), ha="center", va="bottom")
    ax.set(ylabel="Cumulative probability", ylim=(0, 1))
    return ax.figure


def correlation(matrix: Array, names: list[str], axis_name: str, label: str, ax: Any, alert: str = "") -> Any:
    """A correlation matrix in colour; `label` names the colour bar."""
    ax = _axes(ax, alert, 5.4, 4.4)
    image = ax.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1)
    ax.figure.colorbar(image, ax=ax, label=_text(label))
    ticks = range(0, len(names), 1 + len(names) // 13)
    shown = [_text(names[i]) for i in ticks]
    ax.set_xticks(ticks, shown, rotation=90 if max(map(len, shown)) * len(shown) > 36 else 0)
    ax.set_yticks(ticks, shown)
    ax.set(xlabel=_text(axis_name), ylabel=_text(axis_name))
    if len(names) <= 8:
        for (j, k), value in np.ndenumerate(matrix):
            ax.text(k, j, f"{value:.2f}", ha="center", va="center", color="white" if abs(value) > 0.6 else "black")
    return ax.figure
