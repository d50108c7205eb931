"""What the plots of a fit show. `report.plots` draws it."""

from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._fit.record import FitRecord
from ..._input.columns import distinct, for_rows, is_missing, plain
from ..._input.label_order import in_order
from ..._input.response import numbers_in_order
from ...report import plots, words
from .. import correlation
from ..averages.quantiles import MidDistribution
from ..averages.query import grouping, read_rows
from ..hypotheses.terms import held_at
from ..prediction import predict
from ..ratios import refuse_ratios_under_spread
from .labels import declared_orders, find_slopes, interactions, relabel

MOST_BARS = 200
MOST_CATEGORIES, BANDS = 11, 7  # a longer scale is shown in so many bands
CENTILES = [0.1, 0.25, 0.5, 0.75, 0.9]  # and a long one by these
MOST_VISITS, PERIODS = 24, 10  # and more visits in so many periods


def _alert(record: FitRecord) -> str:
    return "" if record.converged else "NOT CONVERGED"


def _visits(record: FitRecord) -> pd.Index:
    sources = record.description.sources
    name = sources.get("time") or ("visit" if "time" in sources else "row in the group")
    return record.description.visits.labels.rename(name)


def forest(record: FitRecord, ax: Any, terms: Any, labels: Any, alpha: float) -> Any:
    outcome, estimates = record.outcome, record.estimates
    if not outcome.n_slopes:
        raise ValueError("The model has no slopes to plot. Add a covariate.")
    refuse_ratios_under_spread(outcome)
    shown = outcome.slopes if terms is None else find_slopes(outcome, terms, "terms")
    values = np.column_stack([estimates.value, *estimates.interval(alpha)])[shown]
    frame = pd.DataFrame(values, relabel(outcome, shown, labels, "labels"), ["estimate", "ci_lower", "ci_upper"])
    label = f"{outcome.effect_label}, with {100 * (1 - alpha):g}% interval"
    note = _held_at(record, shown)
    if outcome.ratio is None:
        in_spread = np.isin(shown, outcome.table[outcome.description.design.is_spread])
        frame["mark"] = np.where(in_spread, "The logarithm of a ratio of spreads", "")
        return plots.curves(frame, label, None, ax, _alert(record), null=0.0, note=note)
    reason = f"Interaction: a ratio of {outcome.ratio.replace('_', ' ')}s"
    with np.errstate(over="ignore"):
        frame = np.exp(frame).assign(mark=np.where(np.isin(shown, interactions(outcome)), reason, ""))
    return plots.curves(frame, label, None, ax, _alert(record), null=1.0, log=True, note=note)


def _held_at(record: FitRecord, shown: Array) -> str:
    """Return a note on where the main effects hold, since their interactions may not be in the plot."""
    terms = [term for term in record.description.design.terms if np.isin(record.outcome.of_term(term), shown).any()]
    places = [f"{term} at {' and '.join(held)}" for term in terms if (held := held_at(record, term))]
    return f"Shown: {'; '.join(places)}" if places else ""


def fitted(record: FitRecord, ax: Any, by: Any) -> Any:
    """Plot fitted and observed averages, both of which follow the weights."""
    outcome, sample, response = record.outcome, record.sample, record.description.response
    weights = sample.row_weights
    cell, index = _cells(record, by, weights)
    weights = weights / np.bincount(cell, weights)[cell]
    predicted = predict(outcome, record.params, read_rows(record.setup, None, None, False), None)
    expected = predicted.mul(weights, axis=0).groupby(cell).sum(min_count=1).set_axis(index)
    if expected.ndim == 1:
        observed = np.bincount(cell, weights * sample.y)
        return plots.means(expected.rename(f"Mean of {response}"), observed, ax, _alert(record))
    if expected.shape[1] == 2:
        observed, label = np.bincount(cell, weights * sample.y), f"P({response} = {words.plain(expected.columns[1])})"
        return plots.means(expected.iloc[:, 1].rename(label), observed, ax, _alert(record))

    observed = np.zeros(expected.shape)
    np.add.at(observed, (cell, sample.y), weights)
    if outcome.is_long:
        return _centiles(record, expected, observed, ax)
    most = MOST_CATEGORIES if outcome.ordered else expected.shape[1]
    starts, bands = _merge(expected.columns.rename(response), observed.sum(axis=0), most, BANDS)
    expected, observed = (np.add.reduceat(np.asarray(shares), starts, axis=1) for shares in (expected, observed))
    return plots.stacked_shares(pd.DataFrame(expected, index, bands), observed, outcome.ordered, ax, _alert(record))


def _centiles(record: FitRecord, expected: pd.DataFrame, observed: Array, ax: Any) -> Any:
    """Plot the centiles of each bar's fitted and observed shares: on the response's scale, or else on its ranks."""
    label, scores = record.description.response, numbers_in_order(record.description.levels)
    if scores is None:
        label, scores = f"{label}, as the number of its category", np.arange(1.0, observed.shape[1] + 1)

    def of(shares: Array) -> Array:
        return np.column_stack(list(map(MidDistribution(scores, shares).quantile, CENTILES)))

    return plots.boxes(pd.DataFrame(of(expected.to_numpy()), expected.index), of(observed), label, ax, _alert(record))


def _cells(record: FitRecord, by: Any, weights: Array) -> tuple[Array, pd.MultiIndex]:
    """Return each row's bar, and each bar's value of `by` and visit. Without one of these, its level has no name."""
    sample = record.sample
    block, blocks = _blocks(record, by)
    visit, visits = np.zeros(len(block), dtype=int), pd.Index([""])
    if record.description.visits.kind != "none":
        visit, visits = sample.panel.visit[sample.places], _visits(record)
        if record.description.visits.kind == "label":  # other times have an order of their own
            visit, visits = in_order(visit, visits, declared_orders(record.description).get(visits.name, ()))
        starts, visits = _merge(visits, np.bincount(visit, weights, len(visits)), MOST_VISITS, PERIODS)
        visit = np.searchsorted(starts, visit, side="right") - 1
    cells, cell = np.unique(block * len(visits) + visit, return_inverse=True)
    if len(cells) > MOST_BARS:
        raise ValueError(f"The plot would need {len(cells):,} bars. Give by fewer values, as with pandas.qcut.")
    return cell, pd.MultiIndex.from_arrays([blocks[cells // len(visits)], visits[cells % len(visits)]])


def _blocks(record: FitRecord, by: Any) -> tuple[Array, pd.Index]:
    """Return each row's number among the values of `by`, and those values."""
    sample = record.sample
    if by is None:
        return np.zeros(len(sample.y), dtype=int), pd.Index([""])
    if isinstance(by, str):
        values = pd.Series(grouping(read_rows(record.setup, None, None, False), None, by), name=by)
    else:
        values = for_rows(by, sample.index, "by")
    if is_missing(values).any():
        raise ValueError("by has missing values in the rows used. Give those rows a label of their own.")
    codes, labels = distinct(plain(values))
    name = "" if values.name is None else values.name
    return in_order(codes, labels.rename(name), declared_orders(record.description).get(name, ()))


def _merge(labels: pd.Index, sizes: Array, most: int, count: int) -> tuple[Array, pd.Index]:
    """Merge over `most` labels into `count` runs of about equal size; return where each starts, and its name."""
    starts = np.arange(len(labels))
    if len(labels) > most:
        middles = (sizes.cumsum() - sizes / 2) / sizes.sum()
        starts = np.unique(np.minimum(middles * count, count - 1).astype(int), return_index=True)[1]
    ends = [*starts[1:] - 1, len(labels) - 1]
    names = [dict.fromkeys(map(words.plain, labels[[first, last]])) for first, last in zip(starts, ends, strict=True)]
    return starts, pd.Index([" to ".join(name) for name in names], name=labels.name)


def latent_correlation(record: FitRecord, ax: Any) -> Any:
    matrix, label = correlation.matrix(record).to_numpy(), f"Latent correlation ({record.cov_struct.name})"
    return plots.correlation(matrix, _visits(record), label, ax, _alert(record))
