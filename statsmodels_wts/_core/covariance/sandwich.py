"""Each cluster's influence v_i on the estimates. A sandwich covariance is the sum of their squares."""

from collections.abc import Iterable

import numpy as np

from ..arrays import Array, inverse_root, positive_inverse
from ..panel import Panel
from ..weights.compute import Information
from .leverage import cluster_shares


def influence(scores: Array, information: Array) -> Array:
    """(clusters, P) v_i = inv(H) u_i, for the robust covariance."""
    return scores @ positive_inverse(information)


def deletion_influence(
    scores: Array, information: Array, parts: Iterable[Information], panel: Panel
) -> tuple[Array, Array]:
    """v_i = inv(H - H_i) u_i (Mancl and DeRouen), (clusters, P), and each cluster's leverage trace(inv(H) H_i).

    Also the one-step change in the estimates when cluster i is left out.
    """
    root = inverse_root(information)
    result, leverage = scores @ root, np.empty(len(scores))
    for shares in cluster_shares(parts, panel, root):
        leverage[shares.clusters] = shares.leverage
        result[shares.clusters] = shares.inverse_times(result[shares.clusters, None])[:, 0]
    return result @ root.T, leverage


def cr2_influence(scores: Array, information: Array, parts: Iterable[Information], panel: Panel) -> Array:
    """(clusters, P) v_i = (I - Q_i)^(-1/2) u_i in coordinates where H = I (Bell and McCaffrey)."""
    root = inverse_root(information)
    result = scores @ root
    for shares in cluster_shares(parts, panel, root):
        result[shares.clusters] += shares.up(shares.down(result[shares.clusters, None]) @ shares.root_kernel())[:, 0]
    return result @ root.T
