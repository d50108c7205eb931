"""The results of a Monte Carlo study: performance measures and their Monte Carlo errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

MEASURES = ["bias", "sd", "rmse", "mean_se", "coverage", "rejection"]
MESSAGES_SHOWN = 5


@dataclass(frozen=True, eq=False, repr=False)
class StudyResults:
    """What `run_study` returns. Printing it shows `summary`.

    Attributes
    ----------
    estimates : DataFrame
        ``estimate``, ``se``, ``lower``, ``upper`` and ``pvalue`` by estimator, sample and parameter; NaN where the fit
        failed.
    fits : DataFrame
        The text of each fit's ``failure`` and ``warning``, by estimator and sample; empty where there was none.
    truth : Series
        The true values.
    alpha : float
        The level of the tests, and one minus that of the intervals.

    Examples
    --------
    >>> from statsmodels_wts import ordinal_wts, simulation as sim
    >>> fit = lambda data: ordinal_wts("y ~ x4", "id", data).fit()
    >>> study = sim.run_study(lambda rng: sim.efficiency_panel(50, seed=rng), fit, {"x4": 0}, n_samples=3, seed=0)
    >>> len(study.fits)
    3
    """

    estimates: pd.DataFrame
    fits: pd.DataFrame
    truth: pd.Series
    alpha: float

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each estimator and parameter.

        The columns are ``truth``; the counts ``n_ok`` and ``n_failed``; and, over the fits that succeeded, ``bias``,
        ``sd``, ``rmse``, ``mean_se``, ``coverage`` and ``rejection``, each with its Monte Carlo standard error in
        ``bias_mcse`` and so on. ``rejection`` is the share of p-values below `alpha`: the power, or the type I error
        where the true value is zero.
        """
        groups = self.estimates.groupby(["estimator", "parameter"], sort=False)
        rows = {key: _performance(group, self.truth[key[1]], self.alpha) for key, group in groups}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["estimator", "parameter"])

    def summary(self) -> str:
        """Return the table as text, followed by the commonest failures and warnings."""
        shown = self.table[["truth", "n_failed"]].copy()
        for name in MEASURES:
            pairs = self.table[[name, f"{name}_mcse"]].to_numpy()
            shown[name] = [_with_error(value, error) for value, error in pairs]
        n_samples = len(self.fits.index.unique("sample"))
        lines = [f"{n_samples} samples, alpha = {self.alpha:g}; Monte Carlo errors in parentheses", shown.to_string()]
        for column, title in ("failure", "Failed fits, left out of the figures:"), ("warning", "Fits with warnings:"):
            messages = self.fits[column][self.fits[column] != ""]
            if len(messages):
                lines.append(title)
            for estimator, group in messages.groupby("estimator", sort=False):
                counts = group.value_counts()
                lines += [f"  {estimator}, {count} x {text}" for text, count in counts.iloc[:MESSAGES_SHOWN].items()]
                if len(counts) > MESSAGES_SHOWN:
                    lines.append(f"  {estimator}, {counts.iloc[MESSAGES_SHOWN:].sum()} more: see the attribute fits")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return self.summary()


def _performance(fits: pd.DataFrame, truth: float, alpha: float) -> dict[str, float]:
    ok = fits.dropna()
    n = len(ok)
    error = ok["estimate"] - truth
    squared_deviation = (error - error.mean()) ** 2
    sd, rmse = error.std(), np.sqrt((error**2).mean())
    coverage = ((ok["lower"] <= truth) & (truth <= ok["upper"])).mean()
    rejection = (ok["pvalue"] < alpha).mean()
    # The errors of sd and rmse come from the delta method, which does not assume normal estimates.
    measures = {
        "bias": (error.mean(), error.sem()),
        "sd": (sd, squared_deviation.sem() / (2 * sd) if sd else 0.0),
        "rmse": (rmse, (error**2).sem() / (2 * rmse) if rmse else 0.0),
        "mean_se": (ok["se"].mean(), ok["se"].sem()),
        "coverage": (coverage, np.sqrt(coverage * (1 - coverage) / max(n, 1))),
        "rejection": (rejection, np.sqrt(rejection * (1 - rejection) / max(n, 1))),
    }
    row = {"truth": truth, "n_ok": n, "n_failed": len(fits) - n}
    for name, (value, mcse) in measures.items():
        row |= {name: value, f"{name}_mcse": mcse}
    return row


def _with_error(value: float, error: float) -> str:
    """Format a value and its error with three decimals, or as many as show the error's first digit."""
    decimals = min(max(3, -int(np.floor(np.log10(error)))), 10) if error > 0 else 3
    return f"{value:.{decimals}f} ({error:.{decimals}f})"
