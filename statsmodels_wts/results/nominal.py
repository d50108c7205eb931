"""The results of a fit to unordered categories."""

import pandas as pd

from ..post.ratios import ratios
from .base import ResultsBase


class WeightedScoresNominalResults(ResultsBase):
    """A fitted `WeightedScoresNominal`.

    It has the attributes of `WeightedScoresResults`, and those of its methods that do not need ordered categories.
    The parameters run level by level, each level's "Intercept" first, and are named like ``age[street]``.

    Examples
    --------
    >>> from statsmodels_wts import WeightedScoresNominal, datasets
    >>> results = WeightedScoresNominal.from_formula("y ~ sec", "id", datasets.load_housing()).fit()
    >>> results.odds_ratios()["odds_ratio"].round(2).to_dict()
    {'sec[1]': 0.72, 'sec[2]': 2.47}
    """

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the odds ratios of each category against the reference, also called relative risk ratios.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            ``odds_ratio``, ``ci_lower``, ``ci_upper`` and ``pvalue`` for each slope.
        """
        return ratios(self.record, alpha)
