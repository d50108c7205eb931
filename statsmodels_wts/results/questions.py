"""The questions that any estimates can answer: tests, averaged predictions, contrasts and marginal effects."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import pandas as pd

from .. import _storage
from .._fit.record import FitRecord
from .._input import options
from ..post import effects, prediction
from ..post.averages.answer import Answer
from ..post.averages.comparisons import compare
from ..post.averages.query import Query
from ..post.averages.scales import read_scale
from ..post.averages.targets import Target, read_target
from ..post.contrasts import Contrast
from ..post.display import figures
from ..post.display.drawing import Drawing
from ..post.hypotheses import linear, terms

Found = TypeVar("Found", bound=Answer)


class Questions:
    """The methods that a fit and a pool of fits share. A pool overrides the private ones, and `records`."""

    record: FitRecord  # of a pool, it holds the pooled estimates

    def _answer(self, find: Callable[[FitRecord, Query], Found], query: Query) -> Found:
        """Put a question about averages to the fit."""
        return find(self.record, query)

    def _by_row(self, query: Query, target: Target) -> prediction.Prediction:
        return prediction.by_row(self.record, query, target)

    def _saved_form(self, remove_data: bool) -> Any:
        """Return the object that `save` pickles."""
        raise NotImplementedError

    @property
    def records(self) -> Sequence[FitRecord]:
        """The record of each fit.

        :meta private:
        """
        return [self.record]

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

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> Any:
        """Test linear hypotheses jointly by the F distribution, as in statsmodels."""
        return linear.wald_test(self.record, r_matrix, cov_p, invcov, use_f=True)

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

        Examples
        --------
        >>> from statsmodels_wts import datasets, ordinal_wts
        >>> results = ordinal_wts("y ~ C(trt) + age", "id", datasets.load_arthritis(), time="time").fit()
        >>> results.wald_test_terms().table["pvalue"].round(3).to_dict()
        {'C(trt)': 0.007, 'age': 0.11}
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
        at_least: Any = None,
        at_most: Any = None,
        q: float | None = None,
        agg_weights: Any = None,
        unconditional: bool = False,
        offset: Any = None,
        exposure: Any = None,
        transform: bool = True,
        exog: Any = None,
    ) -> prediction.Prediction:
        """Predict with standard errors and intervals, row by row or averaged over a population.

        Parameters
        ----------
        data, which, q, offset, exposure, transform, exog
            As for `predict`, but without "class". A quantile of an average is that of the averaged distribution.
        average : bool
            Average over the rows. `by`, `at` and `agg_weights` imply it. A pool predicts only averages.
        by : str or list of str, optional
            Average within each level of these columns.
        at : dict or DataFrame, optional
            Set these variables to each combination of the values given, in every row, and average each time:
            ``at={"trt": [1, 2], "time": [1, 3, 5]}`` gives each arm at each visit in one and the same population.
            In a frame, each row is one such scenario.
        at_least, at_most : label or number, optional
            Predict one probability: of this category or a higher one, as for responders; or of this one or a lower
            one, as for remission. On a numeric scale the threshold need not be a score that occurs: it may even lie
            inside a bin.
        agg_weights : array_like or str, optional
            A weight for each row in the average. By default the rows used have the weights of the fit, and the rows of
            `data` count equally.
        unconditional : bool
            Allow for the sampling of the covariates that are averaged over, so that the interval is for the population
            from which the subjects came. By default the covariates count as fixed. `data` must then hold the column
            of groups.

        Returns
        -------
        Prediction
            With ``summary_frame()`` and ``summary()``, and for averages ``cov`` and ``plot()``. Intervals for
            probabilities lie inside [0, 1].

        Examples
        --------
        >>> from statsmodels_wts import datasets, ordinal_wts
        >>> results = ordinal_wts("y ~ C(trt) + age", "id", datasets.load_arthritis(), time="time").fit()
        >>> results.get_prediction(at={"trt": [1, 2]}, at_least=4).predicted.round(2).to_dict()
        {1: 0.34, 2: 0.45}
        """
        data, unconditional = data if exog is None else exog, options.flag("unconditional", unconditional)
        query = Query(data, offset, exposure, at, by, agg_weights, not transform, unconditional)
        target_of = partial(read_target, which=which, at_least=at_least, at_most=at_most, q=q)
        target = target_of(self.record.outcome)
        if not average and by is None and at is None and agg_weights is None:
            return self._by_row(query, target)
        # The fits of a pool may differ in their categories, so each reads the target for itself.
        found = self._answer(lambda record, query: prediction.averages(record, query, target_of(record.outcome)), query)
        return prediction.Prediction(self.record, target, found)

    @options.checks_keywords
    def contrast(
        self,
        variable: str | Mapping[str, Any],
        *,
        at: Mapping[str, Any] | pd.DataFrame | None = None,
        by: str | Sequence[str] | None = None,
        scale: str | None = None,
        at_least: Any = None,
        at_most: Any = None,
        q: float | None = None,
        pairs: str = "reference",
        adjust: str | None = None,
        data: Any = None,
        offset: Any = None,
        exposure: Any = None,
        agg_weights: Any = None,
        unconditional: bool = False,
    ) -> Contrast:
        """Compare the levels of a variable, such as the arms of a trial at each visit.

        Every row of the population is set to each level in turn, in every term that uses the variable, and the
        averages are compared.

        Parameters
        ----------
        variable : str or dict
            A factor, or a number with up to 12 distinct values; or any variable with the values to compare, as in
            ``{"age": [40, 60]}``.
        at, by : optional
            Compare once for each scenario, or within each level of a column, as for `get_prediction`.
        scale : str, optional
            What is compared. By default the first of these that the model has.

            - "odds_ratio" under the logit link, or "rate_ratio" for counts: the exponential of "linear".
            - "linear": the difference in the average of ``x'beta``; one for each cutpoint if a term is nonparallel,
              or if there is a spread, which it is then divided by.
            - "difference", "ratio": of the average probability of each category.
            - "mean": the difference in the mean score, or count.
            - "median", "quantile": the difference in a quantile of the averaged distribution, on a numeric scale.
            - "win_probability": ``P(Y1 > Y0) + P(Y1 = Y0) / 2`` for independent draws from the two averaged
              distributions. No effect is 0.5.
        at_least, at_most : label or number, optional
            With "difference" or "ratio", compare the probability of reaching a threshold, as for `get_prediction`.
            With "odds_ratio", compare its odds, if those differ by cutpoint.
        q : float, optional
            With "quantile", which one: 0.9 for the 90th centile.
        pairs : {"reference", "all", "consecutive"}
            Each level against the formula's reference level, or else the first; against every earlier level; or
            against the one before it.
        adjust : str, optional
            "max-t" for intervals and p-values that hold for all rows at once; or a method of statsmodels'
            ``multipletests``, such as "holm", which adjusts the p-values alone.
        data, offset, exposure, agg_weights, unconditional : optional
            The population, as for `get_prediction`. By default the rows used, with the weights of the fit.

        Returns
        -------
        Contrast
            With its table and plot, further tests, and a ``contrast`` of its own.

        Examples
        --------
        >>> from statsmodels_wts import datasets, ordinal_wts
        >>> results = ordinal_wts("y ~ C(trt) + age", "id", datasets.load_arthritis(), time="time").fit()
        >>> results.contrast("trt", scale="mean").summary_frame()["estimate"].round(2).to_dict()
        {'2 vs 1': 0.25}
        """
        query = Query(data, offset, exposure, at, by, agg_weights, False, options.flag("unconditional", unconditional))
        scale_of = partial(read_scale, name=scale, at_least=at_least, at_most=at_most, q=q)
        found = self._answer(
            lambda record, query: compare(record, query, variable, scale_of(record.outcome), pairs), query
        )
        return Contrast(found, adjust, Drawing.of(self.record, ""))

    @options.checks_keywords
    def get_margeff(
        self,
        at: str | Mapping[str, Any] = "overall",
        *,
        dummy: bool = False,
        at_least: Any = None,
        at_most: Any = None,
        data: Any = None,
        offset: Any = None,
        exposure: Any = None,
        agg_weights: Any = None,
        unconditional: bool = False,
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
        at_least, at_most : label or number, optional
            Give the effects on one probability, that of reaching a threshold, as for `get_prediction`.
        data, offset, exposure, agg_weights, unconditional : optional
            The population, as for `get_prediction`. By default the rows used, with the weights of the fit.

        Returns
        -------
        MarginalEffects
            With delta-method errors, ``conf_int()``, ``summary_frame()``, ``summary()`` and ``plot()``.

        Examples
        --------
        >>> from statsmodels_wts import datasets, ordinal_wts
        >>> results = ordinal_wts("y ~ C(trt) + age", "id", datasets.load_arthritis(), time="time").fit()
        >>> results.get_margeff(at_least=4).margeff.round(3)
                   >= 4
        trt[T.2]  0.112
        age      -0.003
        """
        query = Query(
            data, offset, exposure, at, None, agg_weights, False, options.flag("unconditional", unconditional)
        )
        find = partial(effects.marginal_effects, dummy=dummy, at_least=at_least, at_most=at_most)
        return effects.MarginalEffects(self.record, self._answer(find, query))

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

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save the results as a pickle, which later releases can `load`. Load only files that you trust.

        Parameters
        ----------
        fname : path or file
            Where to write.
        remove_data : bool
            Leave the rows out of the file, and with a warning any function or object of the formula that may hold
            some; these results keep them. Otherwise the file holds every column used.

        Examples
        --------
        >>> import io
        >>> from statsmodels_wts import datasets, ordinal_wts
        >>> results = ordinal_wts("y ~ C(trt) + age", "id", datasets.load_arthritis(), time="time").fit()
        >>> results.save(file := io.BytesIO(), remove_data=True)
        >>> results.load(io.BytesIO(file.getvalue())).nobs
        888
        """
        _storage.save(self._saved_form(remove_data), fname)

    @classmethod
    def load(cls, fname: Any, eval_env: Mapping[str, Any] | None = None) -> Any:
        """Open saved results of any kind, or a pool. A pickle can run code: load only files that you trust.

        Parameters
        ----------
        fname : path or file
            What `save` wrote.
        eval_env : dict, optional
            By name, the functions and objects that the formula uses and that the file could not hold. Only
            predictions need them.

        Returns
        -------
        results
            As ``fit`` or `pool` gave them.
        """
        if not isinstance(eval_env, Mapping | None):
            raise ValueError(f"eval_env must be a dict of names and their values, not {eval_env!r}.")
        results = _storage.load(fname)
        if eval_env:
            for record in results.records:
                _storage.supply(record.setup, eval_env)
        return results
