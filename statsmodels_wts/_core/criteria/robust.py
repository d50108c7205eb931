"""The robust criteria: a log-likelihood that counts each row once, and the optimism of that quantity.

For a group of d rows,

    l = sum_j w_j log P(y_j) + 1 / (d - 1) sum_{j<k} w_k log[P(y_j, y_k) / (P(y_j) P(y_k))]

The penalty is the sum over clusters of v_i' dl_i, where v_i = inv(A) g_i is the cluster's influence on the estimates of
steps 1 and 2. Each term is a derivative along v_i, so one more pass over the pairs gives all of them.
"""

import numpy as np

from ..arrays import Array
from ..covariance.strata import Strata, covariance_root
from ..margins.base import Margin
from ..pairwise.band import row_weights
from ..pairwise.structures import Latent
from ..panel import Panel
from ..workers import Workers
from .influences import STEP, ObservedTerms, moved_likelihood
from .sensitivity import margin_inverse, sensitivity
from .tables import FittedCopula

ROBUST_ERROR = 0.005  # the numerical error of the penalty that a ranking allows for


def robust_fit(margin: Margin, panel: Panel, latent: Latent, params: Array, workers: Workers) -> tuple[float, float]:
    """Return the log-likelihood of the robust criteria, and their penalty."""
    copula = FittedCopula(margin, panel, latent, params)
    # The whole panel gives A11, without merging counts into categories. Some of its pairs give A21 and A22.
    inverse = margin_inverse(copula, margin.resolved(params, 0.0).narrow_basis, workers)
    expected = sensitivity(copula.with_fewer_pairs(), workers, inverse=inverse)
    terms = ObservedTerms.of(copula, workers)
    on_margin, on_theta = (_centred(part, panel.strata) for part in terms.influences(expected))

    share = 1 / np.maximum(panel.sizes - 1, 1)  # of each group's log ratios
    loglike = row_weights(panel) @ margin.observed(params).logp + share @ terms.log_ratios
    penalty = np.vdot(on_margin, terms.margin_scores)
    if latent.dependence.size:
        moved_ratios = moved_likelihood(copula, on_margin, workers).by_group(latent)[0]
        penalty += share @ (moved_ratios - terms.log_ratios) / STEP
        penalty += np.vdot(on_theta, panel.by_cluster(share[:, None] * terms.ratio_slopes))
    return float(loglike), float(penalty)


def _centred(influences: Array, strata: Strata | None) -> Array:
    """Return c_i such that the sum of c_i' u_i, for any u, is the product of the `covariance_root`s of v and u."""
    if strata is None:
        return influences
    sizes = strata.sizes[strata.of_cluster, None]
    return np.asarray(
        covariance_root(influences, strata)[: len(influences)] * np.sqrt(sizes / np.maximum(sizes - 1, 1))
    )
