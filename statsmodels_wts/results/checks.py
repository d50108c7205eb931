"""The methods that check a fit."""

from typing import Any

import pandas as pd

from .._input import options
from ..post import correlation, influence, specification
from ..post.bootstrap import Bootstrap, resample
from .base import ResultsBase


class Checks(ResultsBase):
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
        return influence.cluster_influence(self.record)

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
