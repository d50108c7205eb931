"""Comparisons of the levels of a variable, each averaged over one and the same population."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults
from statsmodels.stats.multitest import multipletests, multitest_alias, multitest_methods_names

from .._core.arrays import Array
from .._fit.inference import critical
from .._fit.record import FitRecord
from .._input import options
from .._input.messages import listing
from ..report.tables import Report, Summarised, frame_table
from .averages.changes import levels_to_compare
from .averages.population import (
    Population,
    Query,
    cell_index,
    read_rows,
    read_values,
    require_variables,
    with_categories,
)
from .averages.scales import LOG, Scale, read_scale
from .display.drawing import Drawing, Plotted
from .display.summary import error_notes, fit_warnings
from .hypotheses.joint import Linearised, as_test_result
from .hypotheses.simultaneous import MaxT

PAIRS = ("reference", "all", "consecutive")
RANK_TOLERANCE = 1e-5
CLEARLY_APART = 0.05  # the same, on a curved scale: two rows that correlate above 0.995 count as one


@dataclass(frozen=True)
class Comparisons:
    """What one fit says of a contrast."""

    variable: str
    scale: Scale
    index: pd.Index
    found: Linearised  # on the scale of the intervals
    linear: Linearised | None  # the same comparisons of x'beta, if the scale is curved and has several rows
    warnings: list[str]  # those of the fit
    notes: list[str]

    def hypotheses(self) -> Linearised:
        """What a joint test sets to zero.

        Rows on a curved scale can outnumber the effects behind them, as five probabilities do one slope. Their rank
        then drops where there is no effect, and a Wald test of them all can reject a true null most of the time. The
        linear scale shows how many effects there are.
        """
        found, linear = self.found, self.linear
        if linear is None:
            return found
        rows = found.components(RANK_TOLERANCE)
        if self.scale.by_category:  # equal probabilities of every category mean equal linear predictors
            return found if len(rows.lengths) <= len(linear.components(CLEARLY_APART).lengths) else linear
        first_output = np.eye(len(linear.value))[:: len(linear.value) // len(found.value)]
        axes = linear.combined(first_output).components(CLEARLY_APART).axes
        return found if len(rows.lengths) <= axes.shape[1] else found.combined(axes.T / rows.scale)


class Contrast(Summarised, Plotted):
    """Comparisons between the levels of a variable.

    Rows run over the scenarios of ``at`` and the groups of ``by``, then over the pairs of levels, and then over the
    categories or cutpoints, if the scale keeps those apart.
    """

    def __init__(self, record: FitRecord, comparisons: Comparisons, adjust: Any) -> None:
        self._variable, self._scale, self._index = comparisons.variable, comparisons.scale, comparisons.index
        self._found, self._notes, self._adjust = comparisons.found, comparisons.notes, _read_adjust(adjust)
        self._hypotheses = comparisons.hypotheses
        display = self._scale.display
        self.label, self.is_ratio = f"{self._scale.label} for {self._variable}", display is LOG
        self.notes = tuple(warning.removeprefix("WARNING: ") for warning in comparisons.warnings)
        label = f"{self._scale.label} for {self._variable}"
        self._drawing = Drawing.of(record, label, display.null, display is LOG, simultaneous=self._adjust == "max-t")
        self._warnings = comparisons.warnings
        self._inference = f"Covariance type: {record.settings.cov_type}. Reference: {self._found.distribution.name}."
        self._estimates = self._found.estimates  # now, so that nothing later needs the rows
        self._varies = self._estimates.se > 0  # a row that the model fixes has no test, and is not adjusted for

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of the estimates as shown, by the delta method."""
        with np.errstate(all="ignore"):
            slope = self._scale.display.slope(self._found.value)
            return pd.DataFrame(self._found.cov * np.outer(slope, slope), self._index, self._index)

    @property
    def dof(self) -> pd.Series:
        """The degrees of freedom of each row's interval and test; infinite under the normal distribution."""
        return pd.Series(self._estimates.dof, self._index, name="dof", copy=True)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the comparisons.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals: of all together under ``adjust="max-t"``, and otherwise of each.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``ci_lower``, ``ci_upper`` and ``pvalue``. The error is that of the estimate as shown,
            also where the interval and the test are found on the log or logit scale.
        """
        value, se, display = self._estimates.value, self._estimates.se, self._scale.display
        width, pvalues = self._adjusted(alpha)
        with np.errstate(all="ignore"):
            columns = {
                "estimate": display.shown(value),
                "se": display.slope(value) * se,
                "ci_lower": display.shown(value - width * se),
                "ci_upper": display.shown(value + width * se),
                "pvalue": pvalues,
            }
        return pd.DataFrame(columns, self._index)

    def _adjusted(self, alpha: float) -> tuple[Array, Array]:
        """The half widths of the intervals, in standard errors, and the p-values."""
        estimates, rows = self._estimates, self._varies
        width, pvalues = critical(alpha, estimates.dof), np.where(rows, estimates.pvalues(), np.nan)
        if self._adjust is None or rows.sum() < 2:
            return width, pvalues
        if self._adjust == "max-t":
            width[rows] = self._max_t.critical(alpha, estimates.dof[rows])
            pvalues[rows] = self._max_t.pvalues(estimates.statistic()[rows], estimates.dof[rows])
        else:
            with np.errstate(divide="ignore"):
                pvalues[rows] = multipletests(pvalues[rows], alpha, self._adjust)[1]
        return width, pvalues

    @cached_property
    def _max_t(self) -> MaxT:
        return MaxT(self._found.cov[np.ix_(self._varies, self._varies)])

    def wald_test(self) -> ContrastResults:
        """Test jointly that no row shows an effect.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            A chi-squared or F test, on the scale of the intervals. Its degrees of freedom are the rank that the rows
            have if there is no effect, so those that follow from the others do not count: the probabilities of five
            categories that all move with one slope are one hypothesis.
        """
        if not np.isfinite(self._found.value).all():
            raise ValueError("Some rows of the contrast have no value, so there is no joint test. Leave them out.")
        hypotheses = self._hypotheses()
        return as_test_result(*hypotheses.wald(RANK_TOLERANCE), hypotheses.distribution)

    def summary(self, alpha: float = 0.05) -> Report:
        """Give `summary_frame` as a report that says what was compared, and prints as text, HTML, LaTeX or CSV."""
        frame = self.summary_frame(alpha)
        if np.isfinite(self._estimates.dof).any():
            frame["dof"] = np.where(self._varies, self._estimates.dof, np.nan)
        table = frame_table(frame, {"pvalue": "%.4f", "dof": "%.1f"})
        notes = [*self._warnings, self._scale.note, *self._notes, self._interval_note(alpha), self._inference]
        if (self._estimates.se == 0).any():
            notes.append("A row without an error is fixed by the terms of the model, and has no test.")
        return Report(f"Contrast of {self._variable}: {self._scale.label}", [table], [note for note in notes if note])

    def _interval_note(self, alpha: float) -> str:
        scale, count = self._scale.display.name, int(self._varies.sum())
        note = f"Intervals are at {100 * (1 - alpha):g}%{f', found on the {scale} scale' * bool(scale)}."
        if count < 2:
            return note
        if self._adjust is None:
            return f"{note} They and the p-values are not adjusted for the {count} comparisons."
        if self._adjust == "max-t":
            return f"{note} They and the p-values hold for all {count} comparisons at once (max-t)."
        method = multitest_methods_names[self._adjust]
        return f"{note} The p-values are adjusted for {count} comparisons ({method}); the intervals are not."


def _read_adjust(adjust: Any) -> str | None:
    if adjust is None or str(adjust).lower() == "max-t":
        return None if adjust is None else "max-t"
    if str(adjust).lower() not in multitest_alias:
        raise ValueError(
            f"adjust={adjust!r} is not known. Choose 'max-t', or a method of statsmodels' multipletests: 'holm', "
            "'bonferroni', 'sidak', 'holm-sidak', 'simes-hochberg', 'hommel', 'fdr_bh' or 'fdr_by'."
        )
    return str(multitest_alias[str(adjust).lower()])


def compare(record: FitRecord, variable: Any, query: Query, scale_name: Any, at_least: Any, pairs: Any) -> Comparisons:
    name, given = _read_variable(record, variable)
    scale, pairs = read_scale(record.outcome, scale_name, at_least), options.choice("pairs", pairs, PAIRS)
    if scale.which == "linear" and query.exposure is None and name == record.description.sources.get("exposure"):
        query = replace(query, exposure=1)  # a rate is for one unit of exposure, also where that is a covariate
    population = Population(record, query, [name])
    if name in population.set_names:
        raise ValueError(f"{name!r} is compared, so at cannot set it. Choose its levels with {{{name!r}: [...]}}.")

    def observed() -> Any:
        data = None if record.has_data else query.data
        offset, exposure = (None, None) if data is None else (query.offset, query.exposure)
        return read_rows(record.setup, data, offset, False, population.set_names, exposure).variables[name]

    levels, reference = (given, 0) if given else levels_to_compare(name, record.description.design, observed)
    chosen = _pairs(len(levels), reference, pairs)

    def on(scale: Scale) -> tuple[Linearised, pd.Index | None]:
        averages = [population.average(scale.which, {name: level}) for level in levels]
        compared = [scale.between(averages[later], averages[earlier]) for later, earlier in chosen]
        values, gradients = (np.stack(parts, axis=1) for parts in zip(*compared, strict=True))
        return Linearised.of(record, values, gradients), averages[0].quantity.labels if scale.by_category else None

    found, outputs = on(scale)
    is_curved = scale.which != "linear" and len(found.value) > 1
    linear = on(read_scale(record.outcome, "linear", None))[0] if is_curved else None
    cells = [(*cell, f"{levels[one]} vs {levels[other]}") for cell in population.cells for one, other in chosen]
    index = with_categories(cell_index(cells, [*population.names, "contrast"]), outputs, record.outcome.ordered)
    notes = [population.note(), *population.also_moved([name]), *error_notes(record)]
    return Comparisons(name, scale, index, found, linear, fit_warnings(record), notes)


def _read_variable(record: FitRecord, variable: Any) -> tuple[str, list[Any]]:
    """The variable's name, and its levels if they are given."""
    if isinstance(variable, str):
        require_variables(record, [variable], "contrast")
        return variable, []
    if not isinstance(variable, Mapping) or len(variable) != 1:
        raise ValueError(
            "contrast compares one variable: give its name, or its name and values as in {'age': [40, 60]}. "
            f"Set others with at. The variables are {listing(record.description.design.variables, 15)}."
        )
    ((name, given),) = variable.items()
    require_variables(record, [name], "contrast")
    levels = read_values(given, name, "contrast")
    if len(levels) < 2 or len(set(levels)) < len(levels):
        raise ValueError(f"contrast needs two or more values of {name!r}, each once, but has {listing(levels)}.")
    return name, levels


def _pairs(count: int, reference: int, pairs: str) -> list[tuple[int, int]]:
    """The places of each level and of the one that it is compared with."""
    if pairs == "reference":
        return [(level, reference) for level in range(count) if level != reference]
    if pairs == "consecutive":
        return [(level + 1, level) for level in range(count - 1)]
    return [(later, earlier) for earlier, later in itertools.combinations(range(count), 2)]
