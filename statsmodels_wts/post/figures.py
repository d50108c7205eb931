"""What the plots of a fit show. `report.plots` draws it."""

from typing import Any

import numpy as np
import pandas as pd

from .._input.columns import distinct, for_rows, is_missing, plain
from .._record import Record
from ..report import plots
from . import correlation
from .prediction import grouping, predict, read_rows

MOST_BARS = 200


def _alert(record: Record) -> str:
    return "" if record.converged else "NOT CONVERGED"


def _visit_names(record: Record) -> tuple[str, list[str]]:
    description = record.description
    name = description.sources.get("time") or ("visit" if "time" in description.sources else "row in the cluster")
    return str(name), list(description.visits.labels.astype(str))


def forest(record: Record, ax: Any, alpha: float) -> Any:
    outcome, estimates = record.outcome, record.estimates
    if not outcome.n_slopes:
        raise ValueError("The model has no slopes to plot. Add a covariate.")
    values = np.column_stack([estimates.value, *estimates.interval(alpha)])
    ratios = outcome.ratio is not None
    values = np.exp(np.clip(values, -200, 200)) if ratios else values
    frame = pd.DataFrame(values, record.names, ["estimate", "ci_lower", "ci_upper"]).iloc[outcome.slopes]
    label = f"{outcome.effect_label}, with {100 * (1 - alpha):g}% interval"
    return plots.forest(frame, label, ratios, ax, _alert(record))


def _groups(record: Record, by: Any) -> tuple[Any, list[str]]:
    """Each row's group, and the groups' names."""
    sample = record.sample
    if by is None:
        return np.zeros(len(sample.y), dtype=int), [""]
    if isinstance(by, str):
        values = pd.Series(grouping(read_rows(record.setup, None, None, False), None, by), name=by)
    else:
        values = for_rows(by, sample.index, "by")
    if is_missing(values).any():
        raise ValueError("by has missing values in the rows used. Give those rows a label of their own.")
    codes, labels = distinct(plain(values))
    return codes, [str(label) if values.name is None else f"{values.name} = {label}" for label in labels]


def fitted(record: Record, ax: Any, by: Any) -> Any:
    description, sample = record.description, record.sample
    timed = description.visits.kind != "none"
    visit = sample.panel.visit[sample.places] * timed
    group, group_names = _groups(record, by)
    cells, cell = np.unique(np.column_stack([group, visit]), axis=0, return_inverse=True)
    if len(cells) > MOST_BARS:
        raise ValueError(
            f"The plot would need {len(cells)} bars. Group the times into visits, or by into fewer groups."
        )
    probabilities = predict(record.outcome, record.params, read_rows(record.setup, None, None, False), "prob")
    expected = probabilities.groupby(cell.ravel()).mean().rename_axis(columns=description.response)
    observed = pd.crosstab(cell.ravel(), sample.y, normalize="index").to_numpy()
    axis_name, visit_names = _visit_names(record)
    ticks = pd.Index([visit_names[v] for v in cells[:, 1]], name=axis_name) if timed else None
    return plots.stacked_shares(expected, observed, cells[:, 0], group_names, ticks, ax, _alert(record))


def latent_correlation(record: Record, ax: Any) -> Any:
    axis_name, names = _visit_names(record)
    matrix, label = correlation.matrix(record).to_numpy(), f"Latent correlation ({record.cov_struct.name})"
    return plots.correlation(matrix, names, axis_name, label, ax, _alert(record))
