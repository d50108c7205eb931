"""The figures of the studies, and the file that holds them beside the published ones.

paper_results.csv has a row for each figure. `paper` is as printed in Nikoloulopoulos (arXiv:1510.07376), misprints
included, but with our sign. `ours` has the Monte Carlo error `mcse` and comes from `samples` samples. The measures:

bias, sd   n times the bias and the standard deviation of a slope
se         n times the root of its mean estimated variance
sd_ratio   its sd over that of local odds ratio GEE, on the samples that both could fit (`paper`: of the printed sds)
level      the type I error of the Wald test of x4, at the level in `item`
coverage   of 95% intervals, the lowest and the highest of the four slopes
chosen     the times in 1,000 that the criterion chose the candidate in `item`
failed     the number of samples on which the fit failed; the other measures leave those out
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from paper_cells import ESTIMATORS, FORMULAS, SELECTION_COPULAS

from statsmodels_wts.simulation import StudyResults
from statsmodels_wts.simulation.designs import EFFICIENCY_SLOPES

RESULTS = Path(__file__).with_name("paper_results.csv")
KEYS = ["study", "copula", "n", "method", "measure", "item"]
OURS = ["ours", "mcse", "samples"]

Figure = tuple[str, str, float, float, int]  # measure, item, and then OURS


def read() -> pd.DataFrame:
    return pd.read_csv(RESULTS, index_col=KEYS)


def update(table: pd.DataFrame, fits: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The table with new figures for the parts that were run."""
    rows = []
    for part, all_cells in fits.items():
        for (copula, n), cell in all_cells.groupby(["copula", "n"]):
            if part in ESTIMATORS:
                figures = list(_efficiency(cell, n))
                if part in ("ws", "reweight") and "gee" in fits:
                    figures += _sd_ratios(cell, fits["gee"].query("copula == @copula and n == @n"))
                rows += [("efficiency", copula, n, part, *figure) for figure in figures]
            else:
                for criterion in ("cl1aic", "cl1bic"):
                    rows += [(part, copula, n, criterion, *figure) for figure in _choices(cell, part, criterion)]
    new = pd.DataFrame(rows, columns=KEYS + OURS).set_index(KEYS).round(4)
    ours = pd.concat([table[OURS].drop(new.index, errors="ignore"), new])
    return table[["paper"]].join(ours, how="outer").sort_index()


def _efficiency(cell: pd.DataFrame, n: int) -> Iterator[Figure]:
    estimates = cell.set_index(["estimator", "sample", "parameter"])[["estimate", "se", "lower", "upper", "pvalue"]]
    fits = cell.groupby(["estimator", "sample"])[["failure", "warning"]].first()
    table = StudyResults(estimates, fits, pd.Series(EFFICIENCY_SLOPES), 0.05).table.droplevel(0)
    good = cell[cell["failure"] == ""]
    count = good["sample"].nunique()
    yield "failed", "all", len(fits) - count, np.nan, len(fits)
    for slope, rows in good.groupby("parameter"):
        for measure in ("bias", "sd"):
            yield measure, slope, n * table.loc[slope, measure], n * table.loc[slope, f"{measure}_mcse"], count
        root = np.sqrt((rows["se"] ** 2).mean())
        yield "se", slope, n * root, n * (rows["se"] ** 2).sem() / (2 * root), count
    for level in (0.01, 0.05, 0.1):
        rejected = good.loc[good["parameter"] == "x4", "pvalue"] < level
        yield "level", f"{level:g}", rejected.mean(), rejected.sem(), count
    for item, slope in ("lowest", table["coverage"].idxmin()), ("highest", table["coverage"].idxmax()):
        yield "coverage", item, table.loc[slope, "coverage"], table.loc[slope, "coverage_mcse"], count


def _sd_ratios(cell: pd.DataFrame, rival: pd.DataFrame) -> Iterator[Figure]:
    both = cell.merge(rival, on=["sample", "parameter"]).dropna(subset=["estimate_x", "estimate_y"])
    for slope, rows in both.groupby("parameter"):
        own, other = ((rows[name] - rows[name].mean()) ** 2 for name in ("estimate_x", "estimate_y"))
        ratio = np.sqrt(own.mean() / other.mean())
        # The delta method. The two estimates go together closely, so this error is far below that of either sd.
        yield "sd_ratio", slope, ratio, ratio / 2 * (own / own.mean() - other / other.mean()).sem(), len(rows)


def _choices(cell: pd.DataFrame, study: str, criterion: str) -> Iterator[Figure]:
    chosen = cell.loc[cell["failure"] == "", criterion]
    yield "failed", "all", len(cell) - len(chosen), np.nan, len(cell)
    for candidate in SELECTION_COPULAS if study == "structure" else FORMULAS:
        hits = 1000 * (chosen == candidate)
        yield "chosen", candidate.removeprefix("y ~ "), hits.mean(), hits.sem(), len(hits)


def errors_apart(table: pd.DataFrame) -> pd.Series:
    """Each figure's distance from the paper's, in units of the Monte Carlo error of their difference."""
    both = table.dropna(subset=["paper", "ours"])
    measure = both.index.get_level_values("measure")
    paper_samples = np.where(measure == "chosen", 1000, 10_000)
    error = both["mcse"] * np.sqrt(1 + both["samples"] / paper_samples)
    # A proportion may be 0 or 1, with no error of its own, so two proportions take the error of their pooled value.
    pooled = (both["ours"] * both["samples"] + both["paper"] * paper_samples) / (both["samples"] + paper_samples)
    variance = pooled * (np.where(measure == "chosen", 1000, 1) - pooled) * (1 / both["samples"] + 1 / paper_samples)
    error = error.mask(measure.isin(["level", "chosen"]), variance.clip(lower=0) ** 0.5)
    return ((both["ours"] - both["paper"]) / error).fillna(0)


def agreement(table: pd.DataFrame) -> pd.DataFrame:
    apart = errors_apart(table).abs()
    counts = pd.DataFrame({"compared": True, "over 2 errors apart": apart > 2, "over 3 errors apart": apart > 3})
    return counts.groupby(["study", "method", "measure"]).sum()
