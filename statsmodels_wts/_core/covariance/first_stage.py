"""Each unit's influence on the independence fit, for comparing it with the final one."""

import numpy as np

from ..arrays import Array
from ..equations.sums import cluster_scores
from ..margins.base import Margin
from ..pairwise.structures import Latent, Uncorrelated
from ..panel import Panel
from ..weights.compute import compute_weights
from ..workers import Workers
from .sandwich import influence


def independence_influence(margin: Margin, panel: Panel, params: Array, workers: Workers) -> Array:
    """(units, P) each unit's influence on the estimates of step 1.

    It takes the expected information, as step 5 does, so that the two influences are equal where the two estimates are.
    """
    weights = compute_weights(margin, panel, Latent(Uncorrelated(), np.zeros(0)), params, workers)
    return influence(panel.by_unit(cluster_scores(margin, panel, params, weights.columns)), weights.information)
