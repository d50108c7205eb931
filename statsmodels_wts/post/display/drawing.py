"""The `plot` method of averaged predictions and of contrasts."""

from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from ..._fit.record import FitRecord
from ..._input import options
from ...report import plots


@dataclass(frozen=True)
class Drawing:
    """What a plot needs to know of the fit and of the estimates, besides their frame."""

    label: str
    time: Any  # the name of the model's time, if it has one
    converged: bool
    null: float | None  # the value that means no effect
    log: bool
    simultaneous: bool = False  # whether the intervals hold for all rows at once

    @classmethod
    def of(
        cls, record: FitRecord, label: str, null: float | None = None, log: bool = False, simultaneous: bool = False
    ) -> Self:
        return cls(label, record.description.sources.get("time"), record.converged, null, log, simultaneous)

    def draw(self, frame: pd.DataFrame, ax: Any, x: str | None, alpha: float) -> Any:
        if x is None and self.time is not None and self.time in frame.index.names:
            x = self.time
        label = f"{self.label}, with {100 * (1 - alpha):g}% {'simultaneous ' * self.simultaneous}interval"
        return plots.curves(frame, label, x, ax, "" if self.converged else "NOT CONVERGED", self.null, self.log)


class Plotted:
    """Gives `plot` to a class that has a `summary_frame` and a `Drawing`."""

    _drawing: Drawing | None  # None for predictions of single rows

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        raise NotImplementedError

    @options.checks_keywords
    def plot(self, ax: Any = None, *, x: str | None = None, alpha: float = 0.05) -> Any:
        """Plot the estimates with their intervals: along a variable such as time, or else as a forest.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default on a new figure.
        x : str, optional
            The variable of ``at`` or ``by`` for the horizontal axis. By default the model's time, if it is one of them.
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        matplotlib Figure
            The figure drawn on.
        """
        if self._drawing is None:
            raise ValueError(
                "The plot shows averages, and these predictions are of single rows. Ask for averages, as in "
                "get_prediction(at={'trt': [1, 2], 'time': [1, 3, 5]}) or get_prediction(by=['trt', 'time'])."
            )
        return self._drawing.draw(self.summary_frame(alpha).rename(columns={"predicted": "estimate"}), ax, x, alpha)
