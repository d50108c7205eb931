"""Our figures beside the published ones, as reStructuredText tables."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from paper_cells import EFFICIENCY_COPULAS, ESTIMATORS, FORMULAS, SELECTION_COPULAS, SIZES

from statsmodels_wts.simulation import StudyResults
from statsmodels_wts.simulation.designs import EFFICIENCY_SLOPES

PAPER_SAMPLES = {"efficiency": 10_000, "selection": 1000}
LEVELS = (0.01, 0.05, 0.1)
CELLS = list(product(EFFICIENCY_COPULAS, SIZES))
LABELS = {
    "ws": "WS",
    "bias_reduced": "bias_reduced",
    "reweight": "reweight",
    "ml": "ML",
    "gee": "R GEE",
    "gee_independence": "GEE indep.",
    "gee_odds_ratio": "GEE odds ratio",
}
TITLES = {
    "sd": "n times the standard deviation",
    "bias": "n times the bias",
    "rmse": "n times the root mean square error",
    "se": "n times the root of the mean estimated variance",
}
FEWEST_FITS = 30  # with fewer successful fits than this, a cell shows no figure

_published = pd.read_csv(Path(__file__).with_name("paper_published.csv"), comment="#", index_col=[0, 1, 2, 3, 4])
PUBLISHED = {key: np.array(text.split(), dtype=float) for key, text in _published["values"].items()}


class Report:
    """Builds the tables, and keeps each difference from the paper in units of its Monte Carlo error."""

    def __init__(self, results: dict[str, pd.DataFrame]) -> None:
        self.results = results
        self.differences: dict[str, list[float]] = {}
        self.studies = {
            (estimator, *cell): _as_study(rows)
            for estimator in ESTIMATORS
            for cell, rows in results[estimator].groupby(["copula", "n"])
        }

    def tables(self) -> Iterator[str]:
        yield from (self.efficiency(measure) for measure in TITLES)
        yield from (self.type_one_error(), self.coverage(), self.failures())
        yield self.selection("structure", "Structure chosen", list(SELECTION_COPULAS), list(SELECTION_COPULAS))
        yield self.selection("variables", "Variables chosen", FORMULAS, ["x1", "x1, time (true)", "+ x3", "+ x3, x4"])
        yield self.agreement()

    def _compared(self, table: str, text: str, difference: float, error: float) -> str:
        z = difference / error if difference else 0.0
        self.differences.setdefault(table, []).append(z)
        return f"**{text}**" if abs(z) > 3 else text

    def _measure(self, estimator: str, copula: str, n: int, slope: str, measure: str) -> tuple[float, float, int]:
        """n times the measure, its Monte Carlo error, and the number of fits behind it."""
        study = self.studies[estimator, copula, n]
        row = study.table.loc[estimator, slope]
        if measure != "se":
            return n * row[measure], n * row[f"{measure}_mcse"], int(row["n_ok"])
        variances = study.estimates["se"].xs(slope, level="parameter") ** 2
        root = np.sqrt(variances.mean())
        return n * root, n * variances.sem() / (2 * root), int(row["n_ok"])

    def efficiency(self, measure: str) -> str:
        # bias_reduced changes only the standard errors.
        columns = [name for name in LABELS if name != "bias_reduced" or measure == "se"]
        sign = -1 if measure == "bias" else 1  # the paper's slopes are ours negated
        rows = []
        for (copula, n), (position, slope) in product(CELLS, enumerate(EFFICIENCY_SLOPES)):
            row = {"copula, n": "" if position else f"{copula}, {n}", "slope": slope}
            for name in columns:
                if has_paper := (key := ("efficiency", copula, n, measure, name)) in PUBLISHED:
                    paper = sign * PUBLISHED[key][position] + 0.0
                    row[f"{LABELS[name]} paper"] = f"{paper:.2f}"
                if name in ESTIMATORS:
                    value, error, fits = self._measure(name, copula, n, slope, measure)
                    text = f"{value:.2f} ({error:.2f})" if fits >= FEWEST_FITS else ""
                    if has_paper:
                        both = error * np.sqrt(1 + fits / PAPER_SAMPLES["efficiency"])
                        text = self._compared(f"{LABELS[name]}, {measure}", text, value - paper, both)
                    row[LABELS[name]] = text
            rows.append(row)
        return _table(TITLES[measure], rows)

    def type_one_error(self) -> str:
        rows = []
        for (copula, n), (position, level) in product(CELLS, enumerate(LEVELS)):
            row = {"copula, n": "" if position else f"{copula}, {n}", "level": f"{level:g}"}
            for name in LABELS:
                if has_paper := (key := ("efficiency", copula, n, "level", name)) in PUBLISHED:
                    paper = PUBLISHED[key][position]
                    row[f"{LABELS[name]} paper"] = f"{paper:.3f}"
                if name in ESTIMATORS:
                    pvalues = self.studies[name, copula, n].estimates["pvalue"].xs("x4", level="parameter").dropna()
                    rejected = pvalues < level
                    text = f"{rejected.mean():.3f} ({rejected.sem():.3f})" if len(pvalues) >= FEWEST_FITS else ""
                    if has_paper:
                        error = _pooled_error(rejected.mean(), len(pvalues), paper, PAPER_SAMPLES["efficiency"])
                        text = self._compared(f"{LABELS[name]}, type I error", text, rejected.mean() - paper, error)
                    row[LABELS[name]] = text
            rows.append(row)
        return _table("Type I error of the Wald test of x4", rows)

    def coverage(self) -> str:
        def span(table: pd.DataFrame) -> str:
            shares = table["coverage"]
            return f"{shares.min():.3f} to {shares.max():.3f}" if table["n_ok"].min() >= FEWEST_FITS else ""

        rows = [
            {"copula, n": f"{copula}, {n}"} | {LABELS[e]: span(self.studies[e, copula, n].table) for e in ESTIMATORS}
            for copula, n in CELLS
        ]
        return _table("Coverage of 95% intervals, lowest and highest of the four slopes", rows)

    def failures(self) -> str:
        def count(fits: pd.DataFrame) -> str:
            return f"{(fits['failure'] != '').sum()} of {len(fits)}"

        rows = [
            {"copula, n": f"{copula}, {n}"} | {LABELS[e]: count(self.studies[e, copula, n].fits) for e in ESTIMATORS}
            for copula, n in CELLS
        ]
        return _table("Failed fits", rows)

    def selection(self, study: str, title: str, candidates: list[str], headings: list[str]) -> str:
        rows = []
        for truth, criterion, n in product(SELECTION_COPULAS, ("cl1aic", "cl1bic"), SIZES):
            cell = self.results[study].query("copula == @truth and n == @n")
            chosen = cell.loc[cell["failure"] == "", criterion]
            row = {"truth": truth, "criterion": criterion.upper(), "n": str(n)}
            published = PUBLISHED[study, truth, n, "count", criterion]
            for candidate, heading, paper in zip(candidates, headings, published, strict=True):
                hits, rate = chosen == candidate, paper / PAPER_SAMPLES["selection"]
                error = _pooled_error(hits.mean(), len(hits), rate, PAPER_SAMPLES["selection"])
                text = f"{1000 * hits.mean():.0f} ({1000 * hits.sem():.0f})"
                row[heading] = f"{paper:.0f} / {self._compared(title, text, hits.mean() - rate, error)}"
            rows.append(row | {"failed": str(len(cell) - len(chosen))})
        return _table(f"{title}, times in 1,000: paper / ours", rows)

    def agreement(self) -> str:
        rows = [
            {"figures": name, "compared": str(len(z))}
            | {f"over {limit} errors apart": str((np.abs(z) > limit).sum()) for limit in (2, 3)}
            for name, z in sorted(self.differences.items())
        ]
        return _table("Agreement with the paper", rows)


def _as_study(rows: pd.DataFrame) -> StudyResults:
    estimates = rows.set_index(["estimator", "sample", "parameter"])[["estimate", "se", "lower", "upper", "pvalue"]]
    fits = rows.groupby(["estimator", "sample"])[["failure", "warning"]].first()
    return StudyResults(estimates, fits, pd.Series(EFFICIENCY_SLOPES), 0.05)


def _pooled_error(rate: float, count: int, other_rate: float, other_count: int) -> float:
    """The standard error of the difference between two proportions, if they estimate the same thing."""
    pooled = (rate * count + other_rate * other_count) / (count + other_count)
    return np.sqrt(pooled * (1 - pooled) * (1 / count + 1 / other_count))


def _table(title: str, rows: list[dict[str, str]]) -> str:
    lines = pd.DataFrame(rows).to_csv(index=False, sep="|").splitlines()
    return "\n".join([f".. csv-table:: {title}", "   :header-rows: 1", "   :delim: |", "", *(f"   {x}" for x in lines)])
