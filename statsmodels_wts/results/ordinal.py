"""The results of an ordinal fit."""

import pandas as pd

from .._outcomes.ordinal import Ordinal
from ..post.hypotheses import parallel
from ..post.ratios import ratios
from .base import ResultsBase


class WeightedScoresResults(ResultsBase):
    """A fitted `WeightedScoresOrdinal`.

    Errors, intervals and tests use the covariance and the reference distribution that were chosen in ``fit``.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series or ndarray
        Slopes first, then any spread, then the cutpoints. Labelled unless the model was built from plain arrays.
    independence_params : Series or ndarray
        The first stage: ordinary ordinal regression.
    nobs, n_groups : int
        The rows and groups used.
    n_clusters : int
        The independent clusters: those of ``cluster``, or else the groups.
    df_model, df_resid : int
        The number of slopes, and ``n_clusters`` minus that or, in a survey, the design's degrees of freedom.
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

    Examples
    --------
    >>> from statsmodels_wts import datasets, ordinal_wts
    >>> results = ordinal_wts("y ~ C(trt) + age", "id", datasets.load_arthritis(), time="time").fit()
    >>> results.odds_ratios()["odds_ratio"].round(2).to_dict()
    {'C(trt)[T.2]': 1.61, 'age': 0.99}
    """

    @property
    def bins(self) -> pd.DataFrame | None:
        """The ``lowest`` and ``highest`` value, ``mean`` and ``rows`` of each bin; None if the response has no bins."""
        bins = self.record.description.bins
        return None if bins is None else bins.frame()

    @property
    def resid_prob(self) -> pd.Series:
        """Probability-scale residuals, ``P(Y < y) - P(Y > y)``, for the rows used. They have mean zero."""
        outcome, sample = self.record.outcome, self.record.sample
        assert isinstance(outcome, Ordinal)
        return pd.Series(outcome.probability_residuals(self.params, sample), sample.index, name="resid_prob")

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the odds ratios of a higher against a lower category, for the logit link without a spread.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            ``odds_ratio``, ``ci_lower``, ``ci_upper`` and ``pvalue`` for each slope. Above one means higher categories.
            An interaction's is a ratio of odds ratios, and its main effects hold at a reference level only. The frame
            then prints notes that say so, from ``attrs["notes"]``. `contrast` gives the odds ratio at any level.
        """
        return ratios(self.record, alpha)

    def test_parallel(self) -> pd.DataFrame:
        """Test that slopes are the same at every cutpoint: proportional odds, under the logit link.

        A generalised score test, which needs no fit of the larger model. For a term that is already nonparallel it
        is the Wald test that its slopes are equal. It allows for the fit's ``weights``, ``cluster`` and ``strata``.
        Terms that are in the spread are left out. Past 20 cutpoints it warns: fit and test a ``spread`` instead.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``pvalue``, in a row "overall" and a row for each term. The statistic is
            chi-squared, or F under ``use_t``. ``sparse`` marks a test with a cell expected to hold under ten rows,
            where the robust statistic runs too high: there the naive one is reported if it is smaller.

        Examples
        --------
        >>> from statsmodels_wts import datasets, ordinal_wts
        >>> results = ordinal_wts("y ~ C(trt) + age", "id", datasets.load_arthritis(), time="time").fit()
        >>> results.test_parallel()["pvalue"].round(2).to_dict()
        {'overall': 0.02, 'C(trt)': 0.06, 'age': 0.05}
        """
        return parallel.test_parallel(self.record)
