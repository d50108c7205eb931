"""The robust criteria: a log-likelihood that counts each row once, and the optimism of that quantity.

For a group of d rows,

    l = sum_j w_j log P(y_j) + 1 / (d - 1) sum_{j<k} w_k log[P(y_j, y_k) / (P(y_j) P(y_k))]

The penalty is the sum over clusters of v_i' dl_i, where v_i = inv(A) g_i is the cluster's influence on the estimates of
steps 1 and 2. Each term is a derivative along v_i, so one more pass over the pairs gives all of them.
"""

import numpy as np

from ..arrays import Array
from ..covariance.strata import Strata, covariance_root
from ..fit import TOL
from ..pairwise.band import row_weights
from ..pairwise.estimate import ONE_PASS
from ..pairwise.likelihood import PairwiseLikelihood
from ..panel import Panel
from ..workers import Workers
from .influences import ObservedTerms
from .pair_sample import with_fewer_pairs
from .penalty import Penalty
from .sensitivity import margin_inverse, sensitivity
from .tables import FittedCopula

LEAST_ERROR = 0.005  # the numerical error of the penalty that a ranking always allows for
SAMPLE_ERROR = 0.01  # what a sample of the pairs adds, relative to each correlation's share of the penalty


def enough_precision(panel: Panel) -> float:
    """Return the tolerance of step 2 for a caller that wants only these criteria.

    In long groups that step is most of the work. It may then stop a pass early.
    """
    return ONE_PASS if panel.n_pairs > max(2**17, 16 * panel.n_rows) else TOL


def robust_fit(copula: FittedCopula, likelihood: PairwiseLikelihood, workers: Workers) -> tuple[float, Penalty]:
    """Return the log-likelihood of the robust criteria, and their penalty. The `likelihood` is that of the copula."""
    panel = copula.panel
    inverse = margin_inverse(copula, workers, merged=False)
    on_margin = _centred(copula.margin_scores @ inverse, panel.strata)
    terms = ObservedTerms.of(copula, likelihood, on_margin)
    share = 1 / np.maximum(panel.sizes - 1, 1)  # of each group's log ratios
    loglike = row_weights(panel) @ likelihood.logp + share @ terms.log_ratios

    # Some of the pairs give A21 and A22. The penalty takes A21 only along the influences that go with these slopes.
    slopes = panel.by_cluster(share[:, None] * terms.ratio_slopes)
    fewer = with_fewer_pairs(copula, slopes.sum(axis=1) @ on_margin)
    on_theta = terms.influences(sensitivity(fewer, workers, inverse=inverse))[1]
    by_theta = (_centred(on_theta, panel.strata) * slopes).sum(axis=0)
    penalty = np.vdot(on_margin, terms.margin_scores) + share @ terms.ratio_changes + by_theta.sum()
    error = LEAST_ERROR + (fewer is not copula) * SAMPLE_ERROR * np.linalg.norm(by_theta)
    return float(loglike), Penalty(float(penalty), float(error))


def _centred(influences: Array, strata: Strata | None) -> Array:
    """Return c_i such that the sum of c_i' u_i, for any u, is the product of the `covariance_root`s of v and u."""
    if strata is None:
        return influences
    sizes = strata.sizes[strata.of_cluster, None]
    return np.asarray(
        covariance_root(influences, strata)[: len(influences)] * np.sqrt(sizes / np.maximum(sizes - 1, 1))
    )
