"""The methods that answer a question about the outcome: predictions and effects."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from .._input import options
from ..post import effects, prediction
from .base import ResultsBase


class Answers(ResultsBase):
    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The probability of each category, for the rows used."""
        return self.predict()

    @options.checks_keywords
    def predict(
        self,
        data: Any = None,
        which: str | None = None,
        *,
        offset: Any = None,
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
            category.
        offset : array_like, float or str, optional
            The rows' offsets, unless `data` has the column that the model was given.
        transform : bool
            If False, `data` holds the columns of the design matrix.
        exog : optional
            statsmodels' name for `data`.

        Returns
        -------
        DataFrame or Series
            One row for each row of `data`, with its index; probabilities have a column for each category.
        """
        rows = prediction.read_rows(self.record.setup, data if exog is None else exog, offset, not transform)
        return prediction.predict(self.record.outcome, self.params, rows, which)

    @options.checks_keywords
    def get_prediction(
        self,
        data: Any = None,
        which: str | None = None,
        *,
        average: bool = False,
        by: str | Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
        agg_weights: Any = None,
        offset: Any = None,
        transform: bool = True,
        exog: Any = None,
    ) -> prediction.Prediction:
        """Predict with standard errors and intervals, row by row or averaged over a population.

        Parameters
        ----------
        data, which, offset, transform, exog
            As for `predict`, but without "class".
        average : bool
            Average over the rows. `by`, `at` and `agg_weights` imply it. The covariates count as fixed.
        by : str or list of str, optional
            Average within each group of rows that share these columns.
        at : dict, optional
            Set these variables to each combination of the values given, in every row, and average each time:
            ``at={"trt": [1, 2], "time": [1, 3, 5]}`` gives each arm at each visit in one and the same population.
        agg_weights : array_like, optional
            A weight for each row in the average.

        Returns
        -------
        Prediction
            With ``summary_frame()``; intervals for probabilities lie inside [0, 1].
        """
        data = data if exog is None else exog
        rows = prediction.read_rows(self.record.setup, data, offset, not transform, at or ())
        if average or by is not None or at is not None or agg_weights is not None:
            return prediction.averages(self.record, rows, which, data, by, at or {}, agg_weights)
        return prediction.by_row(self.record, rows, which)

    @options.checks_keywords
    def get_margeff(
        self, at: str | Mapping[str, Any] = "overall", *, dummy: bool = False, data: Any = None, offset: Any = None
    ) -> effects.MarginalEffects:
        """Average each variable's effect on the probability of each category.

        A variable moves in every term that uses it, so interactions and splines come out whole. A numeric variable
        gets a derivative; a categorical one the difference between each level and its reference.

        Parameters
        ----------
        at : "overall" or dict
            Average over the rows as they are, or with these variables set to one value each.
        dummy : bool
            Give a difference, not a derivative, for a numeric variable that takes two values.
        data, offset : optional
            The population to average over, as for `predict`. By default the rows used.

        Returns
        -------
        MarginalEffects
            With delta-method errors, ``summary_frame()`` and ``summary()``.
        """
        return effects.marginal_effects(self.record, at, dummy, data, offset)
