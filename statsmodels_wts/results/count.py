"""The results of a fit to counts."""

import pandas as pd

from .._outcomes.count import Count
from ..post.ratios import ratios
from .base import ResultsBase


class WeightedScoresCountResults(ResultsBase):
    """A fitted `WeightedScoresCount`.

    It has the attributes of `WeightedScoresResults`, and those of its methods that do not need ordered categories.
    The parameters are "Intercept", the slopes and, for a negative binomial, "alpha".

    Examples
    --------
    >>> from statsmodels_wts import WeightedScoresCount, datasets
    >>> results = WeightedScoresCount.from_formula("y ~ trt + np.log(base)", "id", datasets.load_epilepsy()).fit()
    >>> results.rate_ratios()["rate_ratio"].round(2).to_dict()
    {'trt[T.progabide]': 0.9, 'np.log(base)': 3.23}
    """

    def _as_series(self, name: str, values: object) -> pd.Series:
        return pd.Series(values, self.record.sample.index, name=name)

    @property
    def _count(self) -> Count:
        assert isinstance(self.record.outcome, Count)
        return self.record.outcome

    @property
    def resid_response(self) -> pd.Series:
        """The counts less their fitted means, for the rows used."""
        return self._as_series("resid_response", self.record.sample.y - self.fittedvalues.to_numpy())

    @property
    def resid_pearson(self) -> pd.Series:
        """`resid_response` over the family's standard deviation. A mean square well above one shows overdispersion."""
        return self._as_series("resid_pearson", self._count.pearson_residuals(self.params, self.record.sample))

    @property
    def resid_prob(self) -> pd.Series:
        """Probability-scale residuals, ``P(Y < y) - P(Y > y)``, for the rows used. They have mean zero."""
        return self._as_series("resid_prob", self._count.probability_residuals(self.params, self.record.sample))

    def rate_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the factor by which each slope multiplies the mean count.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            ``rate_ratio``, ``ci_lower``, ``ci_upper`` and ``pvalue`` for each slope.
        """
        return ratios(self.record, alpha)
