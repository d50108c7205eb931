"""The `plot` method of averaged predictions, contrasts and marginal effects."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._fit.record import FitRecord
from ..._input import options
from ..._input.response import scale_numbers
from ..._outcomes.base import MOST_CUTPOINTS
from ...report import plots, words
from .labels import declared_orders, factor_levels


@dataclass(frozen=True)
class Drawing:
    """What a plot or a note needs to know of the fit and of the estimates, besides their frame."""

    label: str
    time: Any  # the name of the model's time, if it has one
    converged: bool
    null: float | None = None  # the value that means no effect
    log: bool = False
    simultaneous: bool = False  # whether the intervals hold for all rows at once
    trends: tuple[str, ...] = ()  # the variables along which points may be joined
    orders: dict[str, tuple[Any, ...]] = field(default_factory=dict)  # the declared order of some variables' levels
    cutpoints: tuple[float, ...] = ()  # on a long numeric scale, the highest value below each
    binned: bool = False

    @classmethod
    def of(cls, record: FitRecord, label: str) -> Self:
        description = record.description
        design, time, factors = description.design, description.sources.get("time"), factor_levels(description)
        measured = [name for name in design.variables if name not in factors]
        ranked = {name: dtype[1] for name, dtype in design.dtypes.items() if dtype[0] == "category" and dtype[2]}
        trends = (*measured, *ranked, *([] if time is None else [time]))
        orders = declared_orders(description) | ranked
        values = scale_numbers(description.levels) if description.bins is None else description.bins.highest
        cutpoints = tuple(values[:-1]) if values is not None and record.outcome.is_long else ()
        binned = description.bins is not None
        return cls(label, time, record.converged, trends=trends, orders=orders, cutpoints=cutpoints, binned=binned)

    def scale_notes(self, categories: pd.CategoricalIndex | None, instead: str) -> list[str]:
        """Say what the categories are if they are bins, and on a long scale what to ask for `instead`."""
        if categories is None or not categories.ordered:
            return []
        notes = ["Each category is a bin, labelled by its mean."] * (self.binned and "= category)" in self.label)
        if len(categories) > MOST_CUTPOINTS + ("= category)" in self.label):  # or else they are cutpoints
            notes.append(f"On a scale this long, a row for each category says little. Use {instead}.")
        return notes

    def draw(self, frame: pd.DataFrame, ax: Any, x: str | None, alpha: float, name: Any) -> Any:
        frame, label = informative_rows(frame, self.label)
        frame, along_scale = self._on_its_scale(frame)
        label = label.replace(" = category)", " in each bin)") if self.binned else label
        label = f"{label}, with {100 * (1 - alpha):g}% {'simultaneous ' * self.simultaneous}interval"
        keys = words.index_columns(frame.index)
        trends = [key for key in keys if key.rstrip() in self.trends and not _holds_pairs(keys[key])]
        trends += ["category"] * along_scale
        if x is None and self.time in trends:
            x = self.time
        alert = "" if self.converged else "NOT CONVERGED"
        return plots.curves(
            frame, label, x, ax, alert, self.null, self.log, name=name, trends=trends, orders=self.orders
        )

    def _on_its_scale(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
        """Put numbers for the categories or cutpoints of a long numeric scale, so that they keep their distances."""
        category = frame.index.get_level_values(-1)
        if category.name != "category" or category.dtype != "category" or category.nunique() <= MOST_CUTPOINTS:
            return frame, False
        labels = category.categories.tolist()
        places = np.array(self.cutpoints) if len(labels) == len(self.cutpoints) else scale_numbers(labels)
        if places is None or not category.ordered or len(set(places)) < len(places):
            return frame, False
        return frame.droplevel(-1).set_index(pd.Index(places[category.codes], name="category"), append=True), True


def _holds_pairs(values: pd.Series) -> bool:
    """Tell whether a level holds comparisons such as "5 vs 1", as in a contrast of contrasts."""
    return all(isinstance(value, str) and " vs " in value for value in values)


def informative_rows(frame: pd.DataFrame, label: str) -> tuple[pd.DataFrame, str]:
    """Leave out the probability that says nothing: the lower of two, or the last cumulative one, which is 1.

    If one category remains, it moves from the index into the label.
    """
    if "= category)" not in label:
        return frame, label
    category = frame.index.get_level_values(-1)
    levels = category.unique()
    if "<= category)" in label:
        frame = frame[category != levels[-1]]
    elif len(levels) == 2:
        frame = frame[category != levels[0]]
    if len(levels) > 2:
        return frame, label
    return frame.droplevel(-1), label.replace("= category)", f"= {words.plain(frame.index[0][-1])})")


class Plotted:
    """Gives `plot` to a class that has a `summary_frame` and a `Drawing`."""

    _drawing: Drawing | None  # None for predictions of single rows

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        raise NotImplementedError

    @options.checks_keywords
    def plot(self, ax: Any = None, *, x: str | None = None, alpha: float = 0.05, label: str | None = None) -> Any:
        """Plot the estimates with their intervals: along a variable such as time, or else as a forest.

        One variable goes on the horizontal axis, the others into the colours, and the categories into panels. A binary
        outcome shows only the probability of its higher category.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default on a new figure. Estimates that were plotted there before are drawn again
            beside these.
        x : str, optional
            The variable of ``at`` or ``by`` for the horizontal axis. By default the model's time, if it is one of them,
            or else the one with the most values.
        alpha : float
            One minus the level of the intervals.
        label : str, optional
            The name of this analysis in the legend, to tell it from others on `ax`.

        Returns
        -------
        matplotlib Figure
            The figure drawn on.
        """
        drawing, frame = self._plotted(alpha)
        return drawing.draw(frame, ax, x, alpha, label)

    def _plotted(self, alpha: float) -> tuple[Drawing, pd.DataFrame]:
        if self._drawing is None:
            raise ValueError(
                "The plot shows averages, and these predictions are of single rows. Ask for averages, as in "
                "get_prediction(at={'trt': [1, 2], 'time': [1, 3, 5]}) or get_prediction(by=['trt', 'time'])."
            )
        return self._drawing, self.summary_frame(alpha).rename(columns={"predicted": "estimate"})
