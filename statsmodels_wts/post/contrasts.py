"""Comparisons of the levels of a variable, each averaged over one and the same population."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults
from statsmodels.stats.multitest import multipletests, multitest_alias, multitest_methods_names

from .._core.arrays import Array
from .._fit.inference import critical, upper_tail
from .._input import options
from ..report.tables import Report, Summarised, frame_table
from .averages.answer import interval_note
from .averages.comparisons import RANK_TOLERANCE, Comparisons
from .averages.scales import LOG
from .display.drawing import Drawing, Plotted
from .hypotheses.joint import as_test_result
from .hypotheses.simultaneous import MaxT
from .pooling.rubin import monte_carlo_errors

ALTERNATIVES = ("two-sided", "larger", "smaller", "equivalence")
MOST_SUBGROUPS = 100  # that a summary tests unasked; the work grows with the cube of their number


class Contrast(Summarised, Plotted):
    """Comparisons between the levels of a variable.

    Rows run over the scenarios of ``at`` and the levels of ``by``, then over the pairs of levels, and then over the
    categories or cutpoints, if the scale keeps those apart.

    Attributes
    ----------
    label : str
        What the estimates are, such as "Odds ratio for trt".
    is_ratio : bool
        Whether they are ratios, so that no effect is 1.
    null : float
        The value that means no effect.
    notes : tuple of str
        The warnings of the fit, which the summary repeats.

    Examples
    --------
    >>> from statsmodels_wts import datasets, ordinal_wts
    >>> results = ordinal_wts("y ~ C(trt) * C(time)", "id", datasets.load_arthritis()).fit()
    >>> results.contrast("trt", at={"time": [1, 5]}).summary_frame()["estimate"].round(2).tolist()
    [1.37, 1.92]
    """

    _drawing: Drawing

    def __init__(self, comparisons: Comparisons, adjust: Any, drawing: Drawing) -> None:
        self._comparisons, self._adjust = comparisons, _read_adjust(adjust)
        self._index, self._found, self._intervals = comparisons.index, comparisons.found, comparisons.scale.intervals
        self.label, self.is_ratio = f"{comparisons.scale.label} for {comparisons.variable}", self._intervals == LOG
        self.null = self._intervals.null
        self.notes = tuple(warning.removeprefix("WARNING: ") for warning in comparisons.warnings)
        self._drawing = replace(
            drawing,
            label=self.label,
            null=self.null,
            log=self.is_ratio,
            simultaneous=self._adjust == "max-t",
        )
        self._estimates = self._found.estimates
        self._varies = self._estimates.se > 0  # a row that the model fixes has no test, and is not adjusted for
        self._joint_test: ContrastResults | None = None

    @property
    def variable(self) -> str:
        """The variable whose levels are compared."""
        return self._comparisons.variable

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of the estimates as shown, by the delta method."""
        with np.errstate(all="ignore"):
            slope = self._intervals.slope(self._found.value)
            return pd.DataFrame(self._found.cov * np.outer(slope, slope), self._index, self._index)

    @property
    def dof(self) -> pd.Series:
        """The degrees of freedom of each row's interval and test; infinite under the normal distribution."""
        return pd.Series(self._estimates.dof, self._index, name="dof", copy=True)

    @property
    def mc_error(self) -> pd.Series | None:
        """The Monte Carlo error of each estimate as shown, if it comes from a pool; else None."""
        if (errors := monte_carlo_errors(self._found)) is None:
            return None
        with np.errstate(all="ignore"):
            return pd.Series(self._intervals.slope(self._found.value) * errors, self._index, name="mc_error")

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
        value, se, intervals = self._estimates.value, self._estimates.se, self._intervals
        width = critical(alpha, self._estimates.dof)
        if self._adjust == "max-t" and self._varies.sum() > 1:
            width[self._varies] = self._max_t.critical(alpha, self._estimates.dof[self._varies])
        with np.errstate(all="ignore"):
            columns = {
                "estimate": intervals.shown(value),
                "se": intervals.slope(value) * se,
                "ci_lower": intervals.shown(value - width * se),
                "ci_upper": intervals.shown(value + width * se),
                "pvalue": self._pvalues("two-sided", [0.0], alpha),
            }
        return pd.DataFrame(columns, self._index)

    @options.checks_keywords
    def contrast(self, variable: str, *, pairs: str = "reference", adjust: str | None = None) -> "Contrast":
        """Compare these comparisons between the values of another variable, such as each visit against baseline.

        The result is a difference on the scale of the intervals. So of odds ratios it is their ratio, and of win
        probabilities the ratio of their odds.

        Parameters
        ----------
        variable : str
            A variable of ``at`` or ``by``. Its level of the index then names the pairs, as in "5 vs 1".
        pairs, adjust : str, optional
            As for `WeightedScoresResults.contrast`.

        Returns
        -------
        Contrast
            A row for each pair of that variable's values at which the other labels agree.
        """
        return Contrast(self._comparisons.over(variable, pairs), adjust, self._drawing)

    @options.checks_keywords
    def test(self, null: Any = None, alternative: str = "two-sided") -> pd.DataFrame:
        """Test each row against a margin, as for non-inferiority or equivalence.

        Parameters
        ----------
        null : float or (float, float), optional
            The margin, on the scale shown: 0.8 for an odds ratio, or -0.1 for a difference in probabilities. By default
            no effect. For "equivalence", the lower and the upper margin.
        alternative : {"two-sided", "larger", "smaller", "equivalence"}
            What a small p-value shows: that the true value differs from `null`, lies above it, lies below it, or lies
            between the two margins. The last takes the larger p-value of two one-sided tests.

        Returns
        -------
        DataFrame
            ``estimate`` and ``pvalue``. The p-values are adjusted as the contrast's own are.
        """
        alternative = options.choice("alternative", alternative, ALTERNATIVES)
        with np.errstate(all="ignore"):
            pvalues = self._pvalues(alternative, self._read_null(null, alternative))
            return pd.DataFrame({"estimate": self._intervals.shown(self._found.value), "pvalue": pvalues}, self._index)

    def _read_null(self, null: Any, alternative: str) -> list[float]:
        """Return the one or two margins on the scale of the intervals."""
        is_pair = alternative == "equivalence"
        given = list(null) if np.ndim(null) == 1 else [self.null if null is None else null]
        if len(given) != 1 + is_pair or not all(isinstance(value, Real) for value in given):
            wanted = (
                "a pair of margins, as in null=(0.8, 1.25)" if is_pair else "one number; a pair is for 'equivalence'"
            )
            raise ValueError(f"Under alternative={alternative!r}, null must be {wanted}. It is {null!r}.")
        margins = self._intervals.inverse(np.array(given, dtype=float))
        if not (np.abs(margins) < self._comparisons.scale.largest).all():
            raise ValueError(
                f"null={null!r} is not a possible value of this contrast ({self.label}). Give it on the scale shown, "
                f"where no effect is {self.null:g}."
            )
        if is_pair and not margins[0] < margins[1]:
            raise ValueError(f"null must be the lower and then the upper margin, but is {null!r}.")
        return list(margins)

    def _pvalues(self, alternative: str, margins: list[float], alpha: float = 0.05) -> Array:
        estimates, rows = self._estimates, self._varies
        above, below = estimates.statistic(margins[0]), -estimates.statistic(margins[-1])
        sides = {"two-sided": np.abs(above), "larger": above, "smaller": below, "equivalence": np.minimum(above, below)}
        statistic, dof = sides[alternative][rows], estimates.dof[rows]
        found = upper_tail(statistic, dof) * (2 if alternative == "two-sided" else 1)
        if self._adjust == "max-t" and len(found) > 1:
            if alternative in ("larger", "smaller"):
                found = MaxT(self._found.cov[np.ix_(rows, rows)], one_sided=True).pvalues(statistic, dof)
            else:  # under equivalence each row may lie on either margin, which two sides allow for
                both_sides = self._max_t.pvalues(np.maximum(statistic, 0), dof)
                found = np.minimum(both_sides, len(found) * found)
        elif self._adjust and len(found) > 1:
            with np.errstate(divide="ignore"):
                found = multipletests(found, alpha, self._adjust)[1]
        pvalues = np.full(len(rows), np.nan)
        pvalues[rows] = found
        return pvalues

    @cached_property
    def _max_t(self) -> MaxT:
        return MaxT(self._found.cov[np.ix_(self._varies, self._varies)])

    def wald_test(self) -> ContrastResults:
        """Test jointly that no row shows an effect.

        This is not the test that subgroups differ. That one is in the summary, and is ``contrast("sex").wald_test()``
        for a contrast with ``by="sex"``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            A chi-squared or F test, on the scale of the intervals. Its degrees of freedom are the rank that the rows
            have if there is no effect, so those that follow from the others do not count: the probabilities of five
            categories that all move with one slope are one hypothesis.
        """
        if not np.isfinite(self._found.value).all():
            raise ValueError("Some rows of the contrast have no value, so there is no joint test. Leave them out.")
        if self._joint_test is None:
            hypotheses = self._comparisons.hypotheses()
            self._joint_test = as_test_result(*hypotheses.wald(RANK_TOLERANCE), hypotheses.distribution)
        return self._joint_test

    def __getstate__(self) -> dict[str, Any]:
        """Make the joint tests first if they need the rows, as under cr2, since a pickle leaves those out."""
        if self._found.distribution.needs_rows:
            with suppress(ValueError):  # it is refused again when asked for
                self.wald_test()
            return vars(self) | {"_subgroup_notes": self._subgroup_notes}
        return vars(self)

    def summary(self, alpha: float = 0.05) -> Report:
        """Give `summary_frame` as a report that says what was compared, and tests whether subgroups differ."""
        frame = self.summary_frame(alpha)
        if np.isfinite(self._estimates.dof).any():
            frame["dof"] = np.where(self._varies, self._estimates.dof, np.nan)
        if self.mc_error is not None:
            frame["mc_error"] = self.mc_error.to_numpy()
        table = frame_table(frame, {"pvalue": "%.4f", "dof": "%.1f"})
        comparisons, scale = self._comparisons, self._comparisons.scale
        notes = [*comparisons.warnings, scale.note, *comparisons.notes, self._interval_note(alpha)]
        notes += self._subgroup_notes
        notes += self._drawing.scale_notes(comparisons.categories, 'at_least= or at_most=, or scale="mean" or "median"')
        if (self._estimates.se == 0).any():
            notes.append("A row without an error is fixed by the terms of the model, and has no test.")
        return Report(f"Contrast of {comparisons.variable}: {scale.label}", [table], [note for note in notes if note])

    @cached_property
    def _subgroup_notes(self) -> list[str]:
        """Test whether the effect differs over each variable of ``by``; or say that the model cannot show that."""
        comparisons, notes = self._comparisons, []
        for name in dict.fromkeys([*comparisons.additive, *comparisons.by]):
            if name not in comparisons.references:  # it was compared already
                continue
            count = comparisons.cells.get_level_values(comparisons.cells.names.index(name)).nunique()
            if count > 1 and name in comparisons.additive:
                notes.append(
                    f"The model has no interaction of {self.variable} and {name}, so these rows cannot show whether "
                    f"the effect differs with {name}, except through the other terms. For that, add the interaction."
                )
            elif count > 1:
                found = self._test_between(name) if count <= MOST_SUBGROUPS else f"see contrast({name!r}).wald_test()"
                notes.append(f"Test that the effect differs with {name} (interaction): {found}.")
        return notes

    def _test_between(self, name: str) -> str:
        """Return in words the joint test that the rows are the same at every value of a variable."""
        try:
            changes = self._comparisons.over(name, "reference")
            hypotheses = changes.hypotheses()
            if len(hypotheses.wald(RANK_TOLERANCE)[1]) > hypotheses.distribution.most_hypotheses:
                return "there is none, since the clusters are too few for so many subgroups"
            test = Contrast(changes, None, self._drawing).wald_test()
        except ValueError:  # rows without a value, or no two that differ in this variable alone
            return f"there is none; contrast({name!r}).wald_test() says why"
        if np.isnan(test.pvalue):
            return "there is none, since the clusters are too few or the model fixes the differences"
        law = f"F({test.df_num:g}, {test.df_denom:.4g})" if test.distribution == "F" else f"chi2({test.df_denom:g})"
        return f"{law} = {test.statistic:.2f}, " + (f"p = {test.pvalue:.4f}" if test.pvalue >= 1e-4 else "p < 0.0001")

    def _interval_note(self, alpha: float) -> str:
        scale, count = self._intervals.name, int(self._varies.sum())
        note = interval_note(self._found.distribution, alpha, scale)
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
