"""Where a pooled conclusion changes as delta grows, and whether another seed could change it."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._core.arrays import Array
from .._fit.inference import critical
from .._input import options
from ..post.contrasts import Contrast
from ..post.display.drawing import informative_rows
from ..report import plots
from ..report.tables import Report, Summarised, frame_table

SETTLED = 2.0  # a test statistic this many Monte Carlo errors from the critical value gives a verdict that stands
MOST_IMPUTATIONS = 10_000  # that are worth advising


class TippingPoint(Summarised):
    """A pooled contrast at each of several deltas. Its rows run over ``delta``, and then as those of the contrast.

    Examples
    --------
    >>> from statsmodels_wts import datasets, impute
    >>> imputed = impute("y ~ time * sec", "id", datasets.load_housing(), time="time", m=2, seed=1)
    >>> figure = imputed.tipping_point("sec", [0, -2], where={"sec": 1}, at={"time": 24}).plot()
    """

    _m = 0  # the number of imputations, which older pickles lack

    def __init__(self, contrasts: dict[float, Contrast], converged: bool, m: int) -> None:
        self._contrasts, self._converged, self._m = contrasts, converged, m
        self._first = next(iter(contrasts.values()))

    @property
    def mc_error(self) -> pd.Series:
        """The Monte Carlo error of each estimate: how much it would vary over other seeds."""
        return pd.concat({delta: each.mc_error for delta, each in self._contrasts.items()}, names=["delta"])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give ``estimate``, ``se``, ``ci_lower``, ``ci_upper`` and ``pvalue``, at the level ``1 - alpha``."""
        return pd.concat({delta: each.summary_frame(alpha) for delta, each in self._contrasts.items()}, names=["delta"])

    def summary(self, alpha: float = 0.05) -> Report:
        """Give `summary_frame` as a report that says between which deltas a test at the level `alpha` changes.

        It also says where another seed could change a verdict, and how many imputations would settle it.
        """
        frame, null = self.summary_frame(alpha).assign(mc_error=self.mc_error.to_numpy()), self._first.null
        sides = np.where(frame["estimate"] > null, f"significantly above {null:g}", f"significantly below {null:g}")
        deltas, rows = np.array(list(self._contrasts)), frame.index.droplevel(0).to_frame(index=False)
        order, notes = np.argsort(deltas if deltas[0] < deltas[-1] else -deltas), []
        columns = np.where(frame["pvalue"] < alpha, sides, "not significant"), self._needed_m(frame, alpha)
        verdicts, needed = (column.reshape(len(deltas), -1)[order].T for column in columns)
        for row, verdict, m in zip(rows.to_dict("records"), verdicts, needed, strict=False):
            name = ", ".join(str(value) if key == "contrast" else f"{key} = {value}" for key, value in row.items())
            conclusion = f"{name}: at the {100 * alpha:g}% level, the conclusion {_changes(deltas[order], verdict)}."
            notes.append(conclusion + self._doubts(deltas[order], m))
        of_delta = [(each.summary(alpha).extra_txt or "").splitlines() for each in self._contrasts.values()]
        shared = set(of_delta[0]).intersection(*of_delta)
        for delta, lines in zip(deltas, of_delta, strict=True):
            notes += [line if line in shared else f"At delta = {delta:g}: {line}" for line in lines]
        table = frame_table(frame, {"pvalue": "%.4f"})
        return Report(f"Tipping Point: {self._first.label}", [table], list(dict.fromkeys(notes)))

    def _needed_m(self, frame: pd.DataFrame, alpha: float) -> Array:
        """Return for each row the number of imputations at which its verdict would be SETTLED.

        Another seed moves t = Q / sqrt(T) through the estimate Q, whose variance is B / m, and through the B in T,
        whose variance is 2 B^2 / (m - 1). An adjusted p-value counts as the t that would give it.
        """
        m, dof = max(self._m, 2), np.concatenate([each.dof for each in self._contrasts.values()])
        t, noise = stats.t.isf(frame["pvalue"] / 2, dof), (frame["mc_error"] / frame["se"]).to_numpy() ** 2
        with np.errstate(all="ignore"):
            variance = noise + (t * (m + 1) * noise) ** 2 / (2 * (m - 1))
            return np.asarray(self._m * SETTLED**2 * variance / (t - critical(alpha, dof)) ** 2)

    def _doubts(self, deltas: Array, needed: Array) -> str:
        """Say at which deltas the verdict lies within the Monte Carlo error."""
        if not (unsettled := needed > self._m).any():
            return ""
        most = needed[unsettled].max()
        cure = "No practical m would settle it: report it as on the border"
        if most <= MOST_IMPUTATIONS:
            step = 10 ** int(np.log10(most))
            cure = f"About m={int(np.ceil(most / step)) * step} would settle it"
        at = " and ".join(f"{delta:g}" for delta in deltas[unsettled])
        return f" At delta = {at} the verdict is within Monte Carlo error, so another seed may change it. {cure}."

    @options.checks_keywords
    def plot(self, ax: Any = None, *, alpha: float = 0.05, label: str | None = None) -> Any:
        """Plot the estimates and intervals along delta, and return the figure. `label` names this analysis on `ax`."""
        frame, axis = informative_rows(self.summary_frame(alpha), self._first.label)
        axis, alert = f"{axis}, with {100 * (1 - alpha):g}% interval", "" if self._converged else "NOT CONVERGED"
        return plots.curves(frame, axis, "delta", ax, alert, self._first.null, self._first.is_ratio, name=label)


def _changes(deltas: Array, verdict: Array) -> str:
    changes = [
        f"between delta = {deltas[i]:g} and {deltas[i + 1]:g}, from {verdict[i]} to {verdict[i + 1]}"
        for i in np.flatnonzero(verdict[1:] != verdict[:-1])
    ]
    return f"changes {', and '.join(changes)}" if changes else f"is the same at every delta: {verdict[0]}"
