"""The questions that any estimates can answer: tests, averaged predictions, contrasts and marginal effects."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from .._fit.record import FitRecord
from .._input import options
from ..post import contrasts, effects, prediction
from ..post.averages.population import Query
from ..post.display import figures
from ..post.hypotheses import linear, terms


class Questions:
    """Methods that need only a record's estimates, their covariance and its rows."""

    record: FitRecord

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test linear hypotheses one by one, as in statsmodels. Text may use any name in `params`."""
        return linear.t_test(self.record, r_matrix, cov_p, use_t)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test linear hypotheses jointly, as in statsmodels. Text may use any name in `params`."""
        return linear.wald_test(self.record, r_matrix, cov_p, invcov, use_f, df_constraints, scalar)

    @options.checks_keywords
    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
        *,
        type: int | None = None,
    ) -> Any:
        """Test each term's slopes jointly.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have one slope.
        extra_constraints : list of (str, hypothesis), optional
            More rows for the table, each with its name.
        combine_terms : list of str, optional
            Variables, each of which gets a joint test of all the terms that use it.
        scalar : bool
            As in statsmodels, but the statistics are always scalars.
        type : 3, optional
            Test each term as if every factor were sum-coded, so that a main effect is the plain average over the
            levels of the factors that it interacts with. By default the slopes are tested as they are coded, as in
            statsmodels, with a warning where that is the effect at a reference level only. Either way, a number that
            a term interacts with stands at zero, and gets the warning unless it is centred.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            With a row for each term in ``table``.
        """
        return terms.test_terms(self.record, skip_single, extra_constraints or (), combine_terms or (), type)

    def t_test_pairwise(
        self, term_name: str, method: Any = "hs", alpha: float = 0.05, factor_labels: Sequence[str] | None = None
    ) -> Any:
        """Compare every two levels of a categorical term, with adjusted p-values, as in statsmodels."""
        return terms.test_pairwise(self.record, term_name, method, alpha, factor_labels)

    @options.checks_keywords
    def get_prediction(
        self,
        data: Any = None,
        which: str | None = None,
        *,
        average: bool = False,
        by: str | Sequence[str] | None = None,
        at: Mapping[str, Any] | pd.DataFrame | None = None,
        agg_weights: Any = None,
        offset: Any = None,
        exposure: Any = None,
        transform: bool = True,
        exog: Any = None,
    ) -> prediction.Prediction:
        """Predict with standard errors and intervals, row by row or averaged over a population.

        Parameters
        ----------
        data, which, offset, exposure, transform, exog
            As for `predict`, but without "class".
        average : bool
            Average over the rows. `by`, `at` and `agg_weights` imply it. The covariates count as fixed.
        by : str or list of str, optional
            Average within each group of rows that share these columns.
        at : dict or DataFrame, optional
            Set these variables to each combination of the values given, in every row, and average each time:
            ``at={"trt": [1, 2], "time": [1, 3, 5]}`` gives each arm at each visit in one and the same population.
            In a frame, each row is one such scenario.
        agg_weights : array_like or str, optional
            A weight for each row in the average. By default the rows used have the weights of the fit, and the rows of
            `data` count equally.

        Returns
        -------
        Prediction
            With ``summary_frame()``, and for averages ``cov`` and ``plot()``. Intervals for probabilities lie inside
            [0, 1].
        """
        query = Query(data if exog is None else exog, offset, exposure, at, by, agg_weights, not transform)
        if average or by is not None or at is not None or agg_weights is not None:
            return prediction.Prediction(self.record, *prediction.averages(self.record, query, which))
        return prediction.by_row(self.record, query, which)

    @options.checks_keywords
    def contrast(
        self,
        variable: str | Mapping[str, Any],
        *,
        at: Mapping[str, Any] | pd.DataFrame | None = None,
        by: str | Sequence[str] | None = None,
        scale: str | None = None,
        at_least: Any = None,
        pairs: str = "reference",
        adjust: str | None = None,
        data: Any = None,
        offset: Any = None,
        exposure: Any = None,
        agg_weights: Any = None,
    ) -> contrasts.Contrast:
        """Compare the levels of a variable, such as the arms of a trial at each visit.

        Every row of the population is set to each level in turn, in every term that uses the variable, and the
        averages are compared. The covariates count as fixed.

        Parameters
        ----------
        variable : str or dict
            A factor, or a number with up to 12 distinct values; or any variable with the values to compare, as in
            ``{"age": [40, 60]}``.
        at, by : optional
            Compare once for each scenario, or within each group of rows, as for `get_prediction`.
        scale : str, optional
            What is compared. By default the first of these that the model has.

            - "odds_ratio" under the logit link, or "rate_ratio" for counts: the exponential of "linear".
            - "linear": the difference in the average of ``x'beta``; one for each cutpoint if a term is nonparallel.
            - "difference", "ratio": of the average probability of each category.
            - "mean": the difference in the mean score, or count.
            - "win_probability": ``P(Y1 > Y0) + P(Y1 = Y0) / 2`` for independent draws from the two averaged
              distributions. No effect is 0.5.
        at_least : label, optional
            With "difference" or "ratio", compare the probability of this category or a higher one.
        pairs : {"reference", "all", "consecutive"}
            Each level against the formula's reference level, or else the first; against every earlier level; or
            against the one before it.
        adjust : str, optional
            "max-t" for intervals and p-values that hold for all rows at once; or a method of statsmodels'
            ``multipletests``, such as "holm", which adjusts the p-values alone.
        data, offset, exposure, agg_weights : optional
            The population, as for `get_prediction`. By default the rows used, with the weights of the fit.

        Returns
        -------
        Contrast
            With ``summary_frame()``, ``summary()``, ``cov``, ``wald_test()`` and ``plot()``.
        """
        query = Query(data, offset, exposure, at, by, agg_weights)
        found = contrasts.compare(self.record, variable, query, scale, at_least, pairs)
        return contrasts.Contrast(self.record, found, adjust)

    @options.checks_keywords
    def get_margeff(
        self,
        at: str | Mapping[str, Any] = "overall",
        *,
        dummy: bool = False,
        data: Any = None,
        offset: Any = None,
        exposure: Any = None,
        agg_weights: Any = None,
    ) -> effects.MarginalEffects:
        """Average each variable's effect on the probability of each category, or on the mean of a count.

        A variable moves in every term that uses it, so interactions and splines come out whole. A numeric variable
        gets a derivative; a categorical one the difference between each level and its reference.

        Parameters
        ----------
        at : "overall" or dict
            Average over the rows as they are, or with these variables set to one value each.
        dummy : bool
            Give a difference, not a derivative, for a numeric variable that takes two values.
        data, offset, exposure, agg_weights : optional
            The population, as for `get_prediction`. By default the rows used, with the weights of the fit.

        Returns
        -------
        MarginalEffects
            With delta-method errors, ``summary_frame()`` and ``summary()``.
        """
        return effects.marginal_effects(self.record, Query(data, offset, exposure, at, None, agg_weights), dummy)

    def plot_forest(self, ax: Any = None, *, terms: Any = None, labels: Any = None, alpha: float = 0.05) -> Any:
        """Plot the slopes with their intervals: as odds ratios or rate ratios, where the link gives those.

        An interaction's ratio is a ratio of such ratios, and gets an open mark.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default on a new figure.
        terms : str or list of str, optional
            The terms or slopes to show, in this order. ``"trt"`` stands for ``C(trt)``. By default all.
        labels : list or dict, optional
            A label for each row, or a dict from some of the slopes' names to their labels.
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        matplotlib Figure
            The figure drawn on.
        """
        return figures.forest(self.record, ax, terms, labels, alpha)
