"""The results of a fit. The class is thin: each capability has a file of its own in `post`."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.base import wrapper
from statsmodels.base.model import LikelihoodModelResults, LikelihoodResultsWrapper

from . import _storage
from ._core.arrays import Array
from ._core.fit import Fit, covariance
from ._core.workers import working
from ._input import options
from .cov_struct import LatentCovStruct
from .post import bootstrap, correlation, criteria, effects, hypotheses, influence, parallel, plots, prediction, summary

if TYPE_CHECKING:
    from .model import WeightedScoresOrdinal

COV_TYPES = ("robust", "naive", "bias_reduced")

# What statsmodels users look for, and what stands in its place.
ABSENT = {
    ("llf", "llnull"): "llf_pairwise, the pairwise log-likelihood",
    ("llr", "llr_pvalue", "prsquared", "compare_lr_test"): "wald_test, or cl1aic and cl1bic",
    ("aic", "bic", "qic", "info_criteria", "df_modelwc"): "cl1aic, cl1bic or cl1_penalty",
    ("score_obsv", "hessv", "covjac", "bsejac", "covjhj", "bsejhj"): "cov_params() and bse, which allow for clusters",
    ("resid", "resid_response", "resid_pearson", "resid_deviance"): "resid_prob, the probability-scale residuals",
    ("mle_retvals", "mle_settings"): "converged",
}


@dataclass(frozen=True)
class Settings:
    cov_type: str
    use_t: bool
    reweight: bool
    maxiter: int
    tol: float
    threads: int | None


class WeightedScoresResults(LikelihoodModelResults):
    """A fitted `WeightedScoresOrdinal`.

    Errors, intervals and tests use the covariance and the reference distribution that were chosen in ``fit``.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series or ndarray
        Slopes first, then the cutpoints. Labelled unless the model was built from plain arrays.
    independence_params : Series or ndarray
        The first stage: ordinary ordinal regression.
    nobs, n_groups : int
        The rows and clusters used.
    df_model, df_resid : int
        The number of slopes, and the clusters minus that.
    converged : bool
        Whether every stage converged.
    notes : tuple of str
        The warnings about the data and the fit, which the summary repeats.
    llf_pairwise : float
        The pairwise log-likelihood, at the first stage's margins.
    cov_struct : LatentCovStruct
        The working structure, with its estimates in ``dep_params``.
    cov_type : str
        As chosen in ``fit``.
    """

    model: WeightedScoresOrdinal

    def __init__(
        self,
        model: WeightedScoresOrdinal,
        fit: Fit,
        to_original: Array,
        cov: Array,
        cov_struct: LatentCovStruct,
        settings: Settings,
        notes: tuple[str, ...],
    ) -> None:
        super().__init__(model, to_original @ fit.params, normalized_cov_params=cov, scale=1.0, use_t=settings.use_t)
        self._fit, self._to_original, self._settings, self._parameters = fit, to_original, settings, model._parameters
        self._kept: dict[str, Any] = {}  # small things computed on first use, which outlive remove_data
        self.cov_struct, self.cov_type, self.notes = cov_struct, settings.cov_type, notes
        self.independence_params = to_original @ fit.independence.params
        self.llf_pairwise, self.converged = fit.first_pairwise.loglike, bool(fit.converged)
        self.nobs, self.n_groups = self._parameters.description.n_rows, self._parameters.description.n_groups
        self.df_model, self.df_resid, self.df_resid_inference = model.df_model, model.df_resid, model.df_resid

    def __getattr__(self, name: str) -> Any:
        for names, instead in ABSENT.items():
            if name in names:
                raise AttributeError(f"The weighted scores method has no likelihood and no {name}. Use {instead}.")
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    @property
    def llf(self) -> float:
        """Not defined: see `llf_pairwise`."""
        raise AttributeError

    @property
    def cl1_penalty(self) -> float:
        """The effective number of parameters in the CL1 criteria, computed on first use."""
        return criteria.penalty(self).value

    @property
    def cl1_penalty_se(self) -> float:
        """The numerical standard error of `cl1_penalty`."""
        return criteria.penalty(self).error

    @property
    def cl1aic(self) -> float:
        """``-2 llf_pairwise + 2 cl1_penalty``. Smaller is better, among models of the same rows."""
        return criteria.criterion("cl1aic", self.llf_pairwise, self.cl1_penalty, self.n_groups)

    @property
    def cl1bic(self) -> float:
        """``-2 llf_pairwise + log(n_groups) cl1_penalty``. Smaller is better, among models of the same rows."""
        return criteria.criterion("cl1bic", self.llf_pairwise, self.cl1_penalty, self.n_groups)

    @property
    def corr(self) -> pd.DataFrame:
        """The latent correlation matrix that was used, labelled by visit."""
        return correlation.matrix(self)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The probability of each category, for the rows used."""
        return self.predict()

    @property
    def resid_prob(self) -> pd.Series:
        """Probability-scale residuals, ``P(Y < y) - P(Y > y)``, for the rows used. They have mean zero."""
        return influence.probability_residuals(self)

    def standard_errors(self, cov_type: str = "robust") -> Array:
        """Give the standard errors of any `cov_type`, without refitting."""
        cov_type = options.choice("cov_type", cov_type, COV_TYPES)
        with working(self._settings.threads) as workers:
            return np.sqrt(np.diag(covariance(self.model._problem, self._fit, cov_type, self._to_original, workers)))

    @options.checks_keywords
    def predict(
        self, data: Any = None, which: str = "prob", *, offset: Any = None, transform: bool = True, exog: Any = None
    ) -> pd.DataFrame | pd.Series:
        """Predict for new rows, or for the rows used.

        Parameters
        ----------
        data : DataFrame or array_like, optional
            The covariates; no response, id or time is needed. A row with a missing value gets NaN.
        which : {"prob", "cumprob", "linear", "mean", "class"}
            ``P(Y = k)``; ``P(Y <= k)``; ``x'beta + offset``, at each cutpoint if a term is nonparallel; the expected
            category, by its label if all are numbers and otherwise by its rank from 1; or the likeliest category.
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
        rows = prediction.read_rows(self.model, data if exog is None else exog, offset, not transform)
        return prediction.predict(self._parameters, self.params, rows, which)

    @options.checks_keywords
    def get_prediction(
        self,
        data: Any = None,
        which: str = "prob",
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
        rows = prediction.read_rows(self.model, data, offset, not transform, at or ())
        if average or by is not None or at is not None or agg_weights is not None:
            return prediction.averages(self, rows, which, data, by, at or {}, agg_weights)
        return prediction.by_row(self, rows, which)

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
        return effects.marginal_effects(self, at, dummy, data, offset)

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the odds ratios of a higher against a lower category, for the logit link.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            ``odds_ratio``, ``ci_lower``, ``ci_upper`` and ``pvalue`` for each slope. Above one means higher categories.
        """
        return effects.odds_ratios(self, alpha)

    def corr_summary(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the latent (polychoric) correlations, with cluster-robust errors that allow for the first stage.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``ci_lower`` and ``ci_upper`` for each parameter of the structure. The intervals
            lie inside its bounds.
        """
        return correlation.table(self, alpha)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Give the parameters' intervals of level ``1 - alpha``, in columns 0 and 1."""
        return np.asarray(super().conf_int(options.fraction("alpha", alpha)))

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test linear hypotheses one by one, as in statsmodels. Text may use any name in `params`."""
        return super().t_test(hypotheses.constraints(self, r_matrix), cov_p=cov_p, use_t=use_t)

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
        constraints = hypotheses.constraints(self, r_matrix, standardise=invcov is None and cov_p is None)
        return super().wald_test(constraints, cov_p, invcov, use_f, df_constraints, scalar=scalar)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test each term's slopes jointly, as in statsmodels. The statistics are always scalars."""
        combine_terms = [combine_terms] if isinstance(combine_terms, str) else combine_terms
        return hypotheses.test_terms(self, skip_single, extra_constraints or (), combine_terms or ())

    def t_test_pairwise(
        self, term_name: str, method: Any = "hs", alpha: float = 0.05, factor_labels: Sequence[str] | None = None
    ) -> Any:
        """Compare every two levels of a categorical term, with adjusted p-values, as in statsmodels."""
        return hypotheses.test_pairwise(self, term_name, method, alpha, factor_labels)

    def test_parallel(self) -> pd.DataFrame:
        """Test that slopes are the same at every cutpoint: proportional odds, under the logit link.

        A generalised score test, which needs no fit of the larger model. For a term that is already nonparallel it
        is the Wald test that its slopes are equal.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``pvalue``, in a row "overall" and a row for each term. The statistic is
            chi-squared, or F under ``use_t``. ``sparse`` marks a test with a cell expected to hold under ten rows,
            where the robust statistic runs too high: there the naive one is reported if it is smaller.
        """
        return parallel.test_parallel(self)

    def get_influence(self) -> influence.ClusterInfluence:
        """Measure how much each cluster moves the estimates.

        Returns
        -------
        ClusterInfluence
            DFBETAS, Cook's distance and leverage, by cluster.
        """
        return influence.cluster_influence(self)

    @options.checks_keywords
    def bootstrap(
        self, nrep: int = 500, *, seed: Any = 0, n_jobs: int = 1, progress: bool | None = None
    ) -> bootstrap.Bootstrap:
        """Refit on resamples of whole clusters.

        Parameters
        ----------
        nrep : int
            The number of resamples.
        seed : int, Generator or None
            The same seed gives the same resamples for any `n_jobs`; None gives new ones.
        n_jobs : int
            Workers, as in joblib.
        progress : bool, optional
            Show a bar: by default only once the work proves long.

        Returns
        -------
        Bootstrap
            The estimates of each resample, with their standard deviations and percentile intervals.
        """
        return bootstrap.resample(self, nrep, seed, n_jobs, progress)

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Any:
        """Summarise the fit.

        Parameters
        ----------
        yname, xname, title : optional
            Other names for the response and the parameters, and another title.
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            It prints as text, and has ``as_html``, ``as_latex`` and ``as_csv``.
        """
        return summary.summary(self, yname, xname, title, alpha)

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> Any:
        """Summarise the fit as `summary` does, with its ``tables`` as frames and numbers in `float_format`."""
        return summary.summary2(self, yname, xname, title, alpha, float_format)

    def plot_forest(self, ax: Any = None, *, alpha: float = 0.05) -> Any:
        """Plot the slopes with their intervals: as odds ratios, under the logit link.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default on a new figure.
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        matplotlib Figure
            The figure drawn on.
        """
        return plots.forest(self, ax, alpha)

    def plot_fitted(self, ax: Any = None, *, by: Any = None) -> Any:
        """Plot fitted category probabilities as stacked bars, and the observed shares as marks, at each visit.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default on a new figure.
        by : str or array_like, optional
            A variable of the model, or a value for each row used, whose groups get bars of their own.

        Returns
        -------
        matplotlib Figure
            The figure drawn on.
        """
        return plots.fitted(self, ax, by)

    def plot_corr(self, ax: Any = None) -> Any:
        """Plot the latent correlation matrix.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default on a new figure.

        Returns
        -------
        matplotlib Figure
            The figure drawn on.
        """
        return plots.correlation(self, ax)

    def remove_data(self) -> None:
        """Drop the rows, to make the results small. Summaries, tests of parameters and new predictions still work.

        Labels of categories, levels and visits stay, and what transforms such as splines have learned. The model
        that these results came from keeps its data.
        """
        criteria.is_at_hand(self)
        correlation.keep(self)
        self.model, self._fit = self.model._without_data(), replace(self._fit, scores=None)

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save the results as a pickle, which later releases can `load`. Load only files that you trust.

        Parameters
        ----------
        fname : path or file
            Where to write.
        remove_data : bool
            Leave the rows out of the file; these results keep them. Otherwise the file holds every column used.
        """
        saved = copy.copy(self)
        if remove_data:
            saved.remove_data()
        _storage.save(WeightedScoresResultsWrapper(saved), fname)

    def __getstate__(self) -> dict[str, Any]:
        return _storage.pack(
            model=self.model,
            fit=self._fit,
            to_original=self._to_original,
            cov=self.normalized_cov_params,
            cov_struct=self.cov_struct,
            settings=asdict(self._settings) | {"use_t": self.use_t},
            notes=self.notes,
            kept=self._kept,
        )

    def __setstate__(self, packed: dict[str, Any]) -> None:
        state = _storage.unpack(packed)
        arguments = [state[name] for name in ("model", "fit", "to_original", "cov", "cov_struct")]
        WeightedScoresResults.__init__(self, *arguments, Settings(**state["settings"]), state["notes"])  # type: ignore
        self._kept = state["kept"]


class WeightedScoresResultsWrapper(LikelihoodResultsWrapper):
    """Attaches the parameters' names to the arrays of `WeightedScoresResults`."""

    _wrap_attrs = dict.fromkeys(["params", "bse", "pvalues", "tvalues", "independence_params"], "columns") | {
        "normalized_cov_params": "cov"
    }
    _wrap_methods = dict.fromkeys(["conf_int", "standard_errors"], "columns")

    def cov_params(self, *args: Any, **kwargs: Any) -> Any:
        """Give the covariance of the parameters, or of linear combinations of them, as in statsmodels."""
        cov = self._results.cov_params(*args, **kwargs)
        return cov if args or kwargs else self.model.data.wrap_output(cov, "cov")

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """See `WeightedScoresResults.save`."""
        self._results.save(fname, remove_data)


wrapper.populate_wrapper(WeightedScoresResultsWrapper, WeightedScoresResults)


def unwrap(results: Any) -> WeightedScoresResults:
    results = getattr(results, "_results", results)
    if not isinstance(results, WeightedScoresResults):
        raise ValueError(f"Expected the results of WeightedScoresOrdinal.fit(), not a {type(results).__name__}.")
    return results
