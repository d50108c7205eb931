"""The methods that answer a question about the outcome: predictions, contrasts and marginal effects."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from .._input import options
from ..post import contrasts, effects, prediction
from ..post.population import Query, read_rows
from .base import ResultsBase


class Answers(ResultsBase):
    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The default prediction for the rows used: the probability of each category, or the mean of a count."""
        return self.predict()

    @options.checks_keywords
    def predict(
        self,
        data: Any = None,
        which: str | None = None,
        *,
        offset: Any = None,
        exposure: Any = None,
        transform: bool = True,
        exog: Any = None,
    ) -> pd.DataFrame | pd.Series:
        """Predict for new rows, or for the rows used.

        Parameters
        ----------
        data : DataFrame or array_like, optional
            The covariates; no response, id or time is needed. A row with a missing value gets NaN.
        which : {"prob", "cumprob", "linear", "mean", "class"}, optional
            ``P(Y = k)``, the default; ``P(Y <= k)``; ``x'beta + offset``, at each cutpoint if a term is nonparallel;
            the expected category, by its label if all are numbers and otherwise by its rank from 1; or the likeliest
            category. Counts have "mean", their default, and "linear"; unordered categories have "prob", "linear" and
            "class".
        offset, exposure : array_like, float or str, optional
            The rows' offsets, and for counts their exposures, unless `data` has the column that the model was given.
        transform : bool
            If False, `data` holds the columns of the design matrix.
        exog : optional
            statsmodels' name for `data`.

        Returns
        -------
        DataFrame or Series
            One row for each row of `data`, with its index; probabilities have a column for each category.
        """
        rows = read_rows(self.record.setup, data if exog is None else exog, offset, not transform, exposure=exposure)
        return prediction.predict(self.record.outcome, self.params, rows, which)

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
