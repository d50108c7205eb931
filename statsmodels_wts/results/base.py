"""What every fit has: its record, and the attributes that statsmodels users look for."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from statsmodels.base import wrapper
from statsmodels.base.model import LikelihoodModelResults, LikelihoodResultsWrapper

from .. import _storage
from .._core.arrays import Array
from .._core.fit import covariance
from .._core.workers import working
from .._fit.record import FitRecord, read_cov_type
from .._input import options
from ..post import correlation, criteria, influence, prediction
from ..post.averages.query import read_rows
from ..post.bootstrap import Bootstrap, resample
from ..post.display import figures, summary
from ..post.hypotheses import linear, specification
from .questions import Questions

# What statsmodels users look for, and what stands in its place.
ABSENT = {
    ("llf", "llnull"): "llf_pairwise, the pairwise log-likelihood",
    ("llr", "llr_pvalue", "prsquared", "compare_lr_test"): "wald_test, or a criterion such as robust_bic",
    ("aic", "bic", "qic", "info_criteria", "df_modelwc"): "robust_aic, robust_bic, cl1aic or cl1bic",
    ("score_obsv", "hessv", "covjac", "bsejac", "covjhj", "bsejhj"): "cov_params() and bse, which allow for clusters",
    ("mle_retvals", "mle_settings"): "converged",
}
RESIDUALS = ("resid", "resid_response", "resid_pearson", "resid_deviance", "resid_prob")


class ResultsBase(Questions, LikelihoodModelResults):
    """What the results of every kind of outcome share. Each method hands the record of the fit to `post`."""

    model: Any

    def __init__(self, model: Any, record: FitRecord) -> None:
        self.record = record
        super().__init__(model, record.params, normalized_cov_params=record.cov, scale=1.0)
        self.cov_struct, self.cov_type, self.notes = record.cov_struct, record.settings.cov_type, record.notes
        self.independence_params, self.llf_pairwise = record.independence_params, record.llf_pairwise
        self.converged, self.nobs = record.converged, record.description.n_rows
        self.n_groups, self.n_clusters = record.description.n_groups, record.description.n_clusters
        self.df_model = record.outcome.n_slopes
        self.df_resid = self.df_resid_inference = record.setup.df_resid

    def __getattr__(self, name: str) -> Any:
        for names, instead in ABSENT.items():
            if name in names:
                raise AttributeError(f"The weighted scores method has no likelihood and no {name}. Use {instead}.")
        if name in RESIDUALS:
            kinds = " or ".join(kind for kind in RESIDUALS if hasattr(type(self), kind))
            raise AttributeError(
                f"These results have no {name}. Use {kinds or 'the observed indicators less predict()'}."
            )
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    @property
    def llf(self) -> float:
        """Not defined: see `llf_pairwise`."""
        raise AttributeError

    @property
    def use_t(self) -> bool:
        """Whether statistics are referred to the t and F distributions."""
        return self.record.settings.use_t

    @use_t.setter
    def use_t(self, value: bool) -> None:
        self.record = self.record.with_t(options.flag("use_t", value))

    @property
    def pvalues(self) -> Array:
        """The two-sided p-values of the parameters."""
        return self.record.estimates.pvalues()

    @property
    def cl1_penalty(self) -> float:
        """The effective number of parameters in the CL1 criteria, computed on first use."""
        return criteria.penalty(self.record).value

    @property
    def cl1_penalty_se(self) -> float:
        """The numerical standard error of `cl1_penalty`."""
        return criteria.penalty(self.record).error

    @property
    def cl1aic(self) -> float:
        """``-2 llf_pairwise + 2 cl1_penalty``. Smaller is better, among models of the same rows."""
        return criteria.checked_value(self.record, "cl1aic")

    @property
    def cl1bic(self) -> float:
        """``-2 llf_pairwise + log(n_clusters) cl1_penalty``. Smaller is better, among models of the same rows."""
        return criteria.checked_value(self.record, "cl1bic")

    @property
    def robust_llf(self) -> float:
        """The log-likelihood of the robust criteria, which counts each row once whatever the size of its group."""
        return criteria.robust_parts(self.record)[0]

    @property
    def robust_penalty(self) -> float:
        """The effective number of parameters in the robust criteria, computed on first use."""
        return criteria.robust_parts(self.record)[1]

    @property
    def robust_aic(self) -> float:
        """``-2 robust_llf + 2 robust_penalty``. Smaller is better, among models of the same rows."""
        return criteria.value(self.record, "robust_aic")

    @property
    def robust_bic(self) -> float:
        """``-2 robust_llf + log(n_clusters) robust_penalty``. Smaller is better, among models of the same rows."""
        return criteria.value(self.record, "robust_bic")

    @property
    def corr(self) -> pd.DataFrame:
        """The latent correlation matrix that was used, labelled by visit."""
        return correlation.matrix(self.record)

    @property
    def dof(self) -> Array:
        """The degrees of freedom of each parameter's interval and test; infinite under the normal distribution."""
        return self.record.estimates.dof.copy()

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> Array:
        """Give the intervals of level ``1 - alpha``, in columns 0 and 1. `cols` picks parameters by name or place."""
        return np.column_stack(self.record.estimates.interval(alpha))[linear.parameter_places(self.record, cols)]

    def standard_errors(self, cov_type: str = "robust") -> Array:
        """Give the standard errors of any `cov_type`, without refitting."""
        record, cov_type = self.record, read_cov_type(self.record.setup, cov_type)
        with working(record.settings.threads) as workers:
            return np.sqrt(np.diag(covariance(record.problem, record.fit, cov_type, record.to_original, workers)))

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
        q: float | None = None,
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
        which : {"prob", "cumprob", "linear", "mean", "median", "quantile", "class"}, optional
            ``P(Y = k)``, the default; ``P(Y <= k)``; ``x'beta + offset``, at each cutpoint if a term is nonparallel;
            the expected category, by its label if all are numbers and otherwise by its rank from 1; a quantile, on a
            numeric scale; or the likeliest category. Counts have "mean", their default, and "linear"; unordered
            categories have "prob", "linear" and "class". Bins are labelled by their means, or under "cumprob" by their
            highest values.
        q : float, optional
            With "quantile", which one: 0.9 for the 90th centile.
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

        Examples
        --------
        >>> from statsmodels_wts import datasets, ordinal_wts
        >>> results = ordinal_wts("y ~ C(trt) + age", "id", datasets.load_arthritis(), time="time").fit()
        >>> results.predict({"trt": [1, 2], "age": [50, 50]}, "mean").round(2).tolist()
        [3.1, 3.35]
        """
        rows = read_rows(self.record.setup, data if exog is None else exog, offset, not transform, exposure=exposure)
        return prediction.predict(self.record.outcome, self.params, rows, which, q)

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
            lie inside its bounds. Under ``cov_type="cr2"`` the errors are corrected for few clusters, each parameter
            has its own ``dof``, and the intervals allow for the downward bias that fitting the margins causes.
        """
        return correlation.table(self.record, alpha)

    def test_specification(self, alpha: float = 0.05) -> pd.DataFrame:
        """Test that the independence fit and this fit estimate the same slopes.

        They do if the marginal model is right, no covariate reacts to earlier outcomes, and dropout is completely at
        random or is mended by the weights.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            A row "overall" and a row for each slope. ``estimate`` is the slope less that of the independence fit,
            with ``se``, ``ci_lower`` and ``ci_upper``; ``statistic``, ``df`` and ``pvalue`` are Wald's test. A slope
            that the working correlation cannot move has no test. ``alarm`` marks a slope that the summary warns of:
            it is beyond the Bonferroni 1% point, and has moved by more than its own standard error.
        """
        return specification.test_specification(self.record, alpha)

    def get_influence(self) -> influence.ClusterInfluence:
        """Measure how much each cluster moves the estimates.

        Returns
        -------
        ClusterInfluence
            DFBETAS, Cook's distance and leverage, by cluster.
        """
        return influence.measure_influence(self.record)

    @options.checks_keywords
    def bootstrap(self, nrep: int = 500, *, seed: Any = 0, n_jobs: int = 1, progress: bool | None = None) -> Bootstrap:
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
        return resample(self.record, nrep, seed, n_jobs, progress)

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | Mapping[str, str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        *,
        cutpoints: bool | None = None,
    ) -> Any:
        """Summarise the fit.

        Parameters
        ----------
        yname, title : str, optional
            Another name for the response, and another title.
        xname : list or dict, optional
            Other names for the parameters: one for each, or a dict from some of their names to new ones.
        alpha : float
            One minus the level of the intervals.
        cutpoints : bool, optional
            Whether to list the cutpoints. By default they are listed up to 20, and more get one line.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            It prints as text, and has ``as_html``, ``as_latex``, ``as_csv``, ``to_word``, ``to_excel`` and ``to_gt``.

        Examples
        --------
        >>> from statsmodels_wts import datasets, ordinal_wts
        >>> results = ordinal_wts("y ~ C(trt) + age", "id", datasets.load_arthritis(), time="time").fit()
        >>> latex = results.summary(xname={"C(trt)": "Auranofin"}, cutpoints=False).as_latex()
        """
        return summary.summary(self.record, yname, xname, title, alpha, cutpoints)

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | Mapping[str, str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
        *,
        cutpoints: bool | None = None,
    ) -> Any:
        """Summarise the fit as `summary` does, with its ``tables`` as frames and numbers in ``float_format``."""
        return summary.summary2(self.record, yname, xname, title, alpha, cutpoints, float_format)

    def plot_fitted(self, ax: Any = None, *, by: Any = None) -> Any:
        """Plot what the model fits at each visit as bars, and what was observed as marks.

        The bars stack the categories' probabilities, or for counts show the mean. A binary outcome shows the
        probability of its higher category. Both sides follow the weights.
        Over 11 ordered categories are merged into about 7 bands, and over 24 times into about 10 periods.
        Past 20 cutpoints a box shows the fitted median, quartiles and 10th and 90th centiles.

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

        Examples
        --------
        >>> from statsmodels_wts import datasets, ordinal_wts
        >>> results = ordinal_wts("y ~ C(trt) + age", "id", datasets.load_arthritis(), time="time").fit()
        >>> figure = results.plot_fitted(by="trt")
        """
        return figures.fitted(self.record, ax, by)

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
        return figures.latent_correlation(self.record, ax)

    def remove_data(self) -> None:
        """Drop the rows, to make the results small. Summaries, tests of parameters and new predictions still work.

        Labels of categories, levels and shared visits stay, and what transforms such as splines have learned. Ids
        leave the notes. The model that these results came from keeps its data.
        """
        criteria.fill_cache(self.record)
        correlation.fill_cache(self.record)
        specification.fill_cache(self.record)
        self.record = _storage.without_rows(self.record)
        self.notes = self.record.notes
        self.model = self.model.from_setup(self.record.setup)

    def _saved_form(self, remove_data: bool) -> Any:
        saved = copy.copy(self)
        if remove_data:
            saved.remove_data()
        return WeightedScoresResultsWrapper(saved)

    def __copy__(self) -> "ResultsBase":
        return type(self)(self.model, self.record)

    def __getstate__(self) -> dict[str, Any]:
        return _storage.pack_results(type(self.model), self.record)

    def __setstate__(self, packed: dict[str, Any]) -> None:
        model_class, record = _storage.unpack_results(packed)
        ResultsBase.__init__(self, model_class.from_setup(record.setup), record)


class WeightedScoresResultsWrapper(LikelihoodResultsWrapper):
    """Attaches the parameters' names to the arrays of the results, for every kind of outcome."""

    _wrap_attrs = dict.fromkeys(["params", "bse", "pvalues", "tvalues", "dof", "independence_params"], "columns") | {
        "normalized_cov_params": "cov"
    }
    _wrap_methods: ClassVar[dict[str, str]] = {"standard_errors": "columns"}

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> Any:
        """See `WeightedScoresResults.conf_int`."""
        limits = self.model.data.wrap_output(self._results.conf_int(alpha), "columns")
        return limits.take(linear.parameter_places(self.record, cols), axis=0)

    @property
    def use_t(self) -> bool:
        """See `WeightedScoresResults.use_t`. Set on the wrapper alone, it would change no interval."""
        return bool(self._results.use_t)

    @use_t.setter
    def use_t(self, value: bool) -> None:
        self._results.use_t = value

    def cov_params(self, *args: Any, **kwargs: Any) -> Any:
        """Give the covariance of the parameters, or of linear combinations of them, as in statsmodels."""
        cov = self._results.cov_params(*args, **kwargs)
        return cov if args or kwargs else self.model.data.wrap_output(cov, "cov")

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """See `WeightedScoresResults.save`."""
        self._results.save(fname, remove_data)

    @classmethod
    def load(cls, fname: Any, eval_env: Mapping[str, Any] | None = None) -> Any:
        """See `WeightedScoresResults.load`."""
        return ResultsBase.load(fname, eval_env)


wrapper.populate_wrapper(WeightedScoresResultsWrapper, ResultsBase)


def record_of(results: Any) -> FitRecord:
    """Return the record behind results that a user passed."""
    record = getattr(results, "record", None)
    if not isinstance(record, FitRecord):
        raise ValueError(f"Expected the results of a weighted scores model's fit(), not a {type(results).__name__}.")
    return record
