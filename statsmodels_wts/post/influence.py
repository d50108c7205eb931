"""Each cluster's influence on the estimates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.fit import covariance, deletion_influence
from .._core.workers import working
from .._fit.record import FitRecord


@dataclass(frozen=True, repr=False)
class ClusterInfluence:
    """The effect of leaving out each cluster, to one scoring step with the weights held fixed. Indexed by cluster.

    The clusters are those of ``cluster=`` if the model has it, and otherwise its ``groups``.

    Attributes
    ----------
    dfbeta : DataFrame
        The estimates less those without the cluster.
    dfbetas : DataFrame
        The same, in standard errors.
    cooks_distance : Series
        The squared length of that change in the metric of ``cov_params()``, over the number of parameters.
    leverage : Series
        The cluster's share of the information. The shares add up to the number of parameters.

    Examples
    --------
    >>> from statsmodels_wts import datasets, ordinal_wts
    >>> influence = ordinal_wts("y ~ trt + day", "id", datasets.load_koch()).fit().get_influence()
    >>> round(float(influence.leverage.sum()), 2), len(influence.cooks_distance)
    (4.0, 72)
    """

    dfbeta: pd.DataFrame
    dfbetas: pd.DataFrame
    cooks_distance: pd.Series
    leverage: pd.Series

    def summary_frame(self) -> pd.DataFrame:
        """Tabulate the measures.

        Returns
        -------
        DataFrame
            ``dfb_`` for each parameter (DFBETAS), ``cooks_d`` and ``leverage``.
        """
        return self.dfbetas.add_prefix("dfb_").assign(cooks_d=self.cooks_distance, leverage=self.leverage)

    def __repr__(self) -> str:
        return repr(self.summary_frame())


def measure_influence(record: FitRecord) -> ClusterInfluence:
    sample, names = record.sample, record.names
    with working(record.settings.threads) as workers:
        change, leverage = deletion_influence(record.problem, record.fit, workers)
        order = pd.unique(sample.row_clusters)  # as met in the input
        change, ids = change[order], sample.all_cluster_ids[order]
        # In the core's standardised parameters, where an uncentred covariate cannot spoil the inverse
        cov = covariance(record.problem, record.fit, record.settings.cov_type, np.eye(change.shape[1]), workers)
        distance = ((change @ np.linalg.pinv(cov, 1e-13)) * change).sum(axis=1) / len(cov)
        change = change @ record.to_original.T
        scaled = change / np.where(record.estimates.se > 0, record.estimates.se, np.inf)  # a parameter on its bound
    return ClusterInfluence(
        pd.DataFrame(change, ids, names),
        pd.DataFrame(scaled, ids, names),
        pd.Series(distance, ids, name="cooks_d"),
        pd.Series(leverage[order], ids, name="leverage"),
    )
