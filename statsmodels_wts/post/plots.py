"""Plots of a fit. matplotlib is imported on first use."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._input.columns import distinct, for_rows, is_missing, plain
from .inference import Reference
from .prediction import grouping, read_rows

if TYPE_CHECKING:
    from ..results import WeightedScoresResults

MOST_BARS = 200


def _axes(results: WeightedScoresResults, ax: Any, width: float, height: float) -> Any:
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError("Plots need matplotlib. Install it with: pip install matplotlib") from error
        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    if not results.converged:
        ax.set_title("NOT CONVERGED", loc="right", color="firebrick")
    return ax


def _text(label: Any) -> str:
    """A label that matplotlib will not read as mathematics."""
    return str(label).replace("$", r"\$")


def _visit_names(results: WeightedScoresResults) -> tuple[str, list[str]]:
    description = results._parameters.description
    name = description.sources.get("time") or ("visit" if "time" in description.sources else "row in the cluster")
    return _text(name), [_text(label) for label in description.visits.labels.astype(str)]


def forest(results: WeightedScoresResults, ax: Any, alpha: float) -> Any:
    parameters = results._parameters
    count, ratios = parameters.n_slopes, parameters.link.name == "logit"
    if not count:
        raise ValueError("The model has no slopes to plot. Add a covariate.")
    half = Reference(results).critical(alpha) * results.bse[:count]
    values = results.params[:count] + np.array([[0], [-1], [1]]) * half
    estimate, lower, upper = np.exp(np.clip(values, -200, 200)) if ratios else values
    ax = _axes(results, ax, 6.4, 1.2 + 0.32 * count)
    ax.axvline(float(ratios), color="0.6", linewidth=1, linestyle="--")
    ax.hlines(range(count), lower, upper, color="C0")
    ax.plot(estimate, range(count), "o", color="C0")
    ax.set_yticks(range(count), map(_text, parameters.names[:count]))
    ax.set_ylim(count - 0.4, -0.6)
    if ratios:
        from matplotlib import ticker

        ax.set_xscale("log")
        decades = np.log10(max(upper.max(), 1) / min(lower.min(), 1))
        if decades < 4:
            ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)) if decades > 0.7 else ticker.MaxNLocator(6))
            ax.xaxis.set_major_formatter("{x:g}")
            ax.xaxis.set_minor_locator(ticker.NullLocator())
    measure = "Odds ratio of" if ratios else f"Slope ({parameters.link.name}) towards"
    ax.set_xlabel(f"{measure} a higher {_text(parameters.description.response)}, with {100 * (1 - alpha):g}% interval")
    return ax.figure


def _groups(results: WeightedScoresResults, by: Any) -> tuple[Any, list[str]]:
    """Each row's group, and the groups' names."""
    sample = results.model._data
    if by is None:
        return np.zeros(len(sample.y), dtype=int), [""]
    if isinstance(by, str):
        values = pd.Series(grouping(read_rows(results.model, None, None, False), None, by), name=by)
    else:
        values = for_rows(by, sample.index, "by")
    if is_missing(values).any():
        raise ValueError("by has missing values in the rows used. Give those rows a label of their own.")
    codes, labels = distinct(plain(values))
    return codes, [_text(label if values.name is None else f"{values.name} = {label}") for label in labels]


def fitted(results: WeightedScoresResults, ax: Any, by: Any) -> Any:
    description, sample = results._parameters.description, results.model._data
    timed, categories = description.visits.kind != "none", len(description.levels)
    visit = sample.panel.visit[sample.places] * timed
    group, group_names = _groups(results, by)
    cells, cell = np.unique(np.column_stack([group, visit]), axis=0, return_inverse=True)
    if len(cells) > MOST_BARS:
        raise ValueError(
            f"The plot would need {len(cells)} bars. Group the times into visits, or by into fewer groups."
        )
    expected = results.predict().groupby(cell.ravel()).mean().to_numpy()
    observed = pd.crosstab(cell.ravel(), sample.y, normalize="index").to_numpy().cumsum(axis=1)[:, :-1]
    position = np.arange(len(cells)) + 0.7 * cells[:, 0]

    ax = _axes(results, ax, min(14, 4.5 + 0.45 * len(cells)), 4.2)
    from matplotlib import colormaps

    colours, bottom = colormaps["RdYlBu"](np.linspace(0.12, 0.88, categories)), expected.cumsum(axis=1) - expected
    bars = [ax.bar(position, expected[:, k], 0.85, bottom[:, k], color=colours[k]) for k in range(categories)]
    size = 5 if categories <= 12 and len(cells) <= 30 else 2
    marks = ax.plot(np.repeat(position, categories - 1), observed.ravel(), "D", color="black", markersize=size)
    shown = np.unique(np.linspace(0, categories - 1, min(categories, 11)).round().astype(int))[::-1]
    ax.legend(
        [*(bars[k] for k in shown), *marks],
        [*(f"fitted {_text(description.levels[k])}" for k in shown), "observed"],
        title=_text(description.response),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
    )
    axis_name, visit_names = _visit_names(results)
    ticks = slice(None, None, 1 + len(cells) // 25) if timed else slice(0)
    ax.set_xticks(position[ticks], [visit_names[v] for v in cells[ticks, 1]])
    for number, name in enumerate(group_names):
        ax.text(position[cells[:, 0] == number].mean(), 1.01, name, ha="center", va="bottom")
    ax.set(xlabel=axis_name if timed else "", ylabel="Cumulative probability", ylim=(0, 1))
    return ax.figure


def correlation(results: WeightedScoresResults, ax: Any) -> Any:
    matrix = results.corr.to_numpy()
    axis_name, names = _visit_names(results)
    ax = _axes(results, ax, 5.4, 4.4)
    image = ax.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1)
    ax.figure.colorbar(image, ax=ax, label=f"Latent correlation ({_text(results.cov_struct.name)})")
    ticks = range(0, len(names), 1 + len(names) // 13)
    shown = [names[i] for i in ticks]
    ax.set_xticks(ticks, shown, rotation=90 if max(map(len, shown)) * len(shown) > 36 else 0)
    ax.set_yticks(ticks, shown)
    ax.set(xlabel=axis_name, ylabel=axis_name)
    if len(names) <= 8:
        for (j, k), value in np.ndenumerate(matrix):
            ax.text(k, j, f"{value:.2f}", ha="center", va="center", color="white" if abs(value) > 0.6 else "black")
    return ax.figure
