"""Handing a frame of averaged predictions or contrasts to the plots."""

from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from ..._fit.record import FitRecord
from ...report import plots


@dataclass(frozen=True)
class Drawing:
    label: str
    time: Any  # the name of the model's time, if it has one
    converged: bool
    null: float | None  # the value that means no effect
    log: bool

    @classmethod
    def of(cls, record: FitRecord, label: str, null: float | None = None, log: bool = False) -> Self:
        return cls(label, record.description.sources.get("time"), record.converged, null, log)

    def draw(self, frame: pd.DataFrame, ax: Any, x: str | None, alpha: float, interval: str = "interval") -> Any:
        if x is None and self.time is not None and self.time in frame.index.names:
            x = self.time
        label, alert = (
            f"{self.label}, with {100 * (1 - alpha):g}% {interval}",
            "" if self.converged else "NOT CONVERGED",
        )
        return plots.curves(frame, label, x, ax, alert, self.null, self.log)
