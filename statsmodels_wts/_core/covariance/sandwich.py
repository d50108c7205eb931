"""Each cluster's influence v_i on the estimates. A sandwich covariance is the sum of their squares.

"robust" is the sandwich of Liang and Zeger (1986), "bias_reduced" its correction by Mancl and DeRouen (2001), and "cr2"
the bias-reduced linearisation of Bell and McCaffrey (2002).

The functions take the clusters' terms u_i of the equations as `scores`, H as `information` and the H_i as `parts`.
"""

from collections.abc import Iterable

import numpy as np

from ..arrays import Array, inverse_root, positive_inverse
from ..panel import Panel
from ..weights.compute import Information
from .leverage import cluster_shares


def influence(cov_type: str, scores: Array, information: Array, parts: Iterable[Information], panel: Panel) -> Array:
    """Return the v_i, (clusters, P), of "robust", "bias_reduced" or "cr2". The first does not read the `parts`."""
    if cov_type == "robust":
        return scores @ positive_inverse(information)
    if cov_type == "bias_reduced":
        return deletion_influence(scores, information, parts, panel)[0]
    root = inverse_root(information)
    white = scores @ root
    for shares in cluster_shares(parts, panel, root):  # v_i = (I - Q_i)^(-1/2) u_i, where H = I (Bell and McCaffrey)
        white[shares.clusters] += shares.up(shares.down(white[shares.clusters, None]) @ shares.root_kernel())[:, 0]
    return white @ root.T


def deletion_influence(
    scores: Array, information: Array, parts: Iterable[Information], panel: Panel
) -> tuple[Array, Array]:
    """Return v_i = inv(H - H_i) u_i (Mancl and DeRouen), and each cluster's leverage trace(inv(H) H_i).

    That v_i is also the one-step change in the estimates when cluster i is left out.
    """
    root = inverse_root(information)
    white, leverage = scores @ root, np.empty(len(scores))
    for shares in cluster_shares(parts, panel, root):
        leverage[shares.clusters] = shares.leverage
        white[shares.clusters] = shares.inverse_times(white[shares.clusters, None])[:, 0]
    return white @ root.T, leverage
