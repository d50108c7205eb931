"""Step 5: the covariance of the estimates, from each cluster's influence on them."""

from collections.abc import Iterable

import numpy as np

from ..arrays import Array, inverse_root, positive_inverse


def influence(scores: Array, information: Array) -> Array:
    """(m, P) v_i = inv(H) u_i. The robust covariance is the sum of their squares."""
    return scores @ positive_inverse(information)


def deletion_influence(scores: Array, information: Array, parts: Iterable[tuple[slice, Array]]) -> tuple[Array, Array]:
    """v_i = inv(H - H_i) u_i (Mancl and DeRouen), (m, P), and each cluster's leverage trace(inv(H) H_i), (m,).

    Also the one-step change in the estimates when cluster i is left out. A direction that no other cluster informs
    cannot be corrected, and keeps its plain influence.
    """
    root = inverse_root(information)
    result, leverage = scores @ root, np.empty(len(scores))
    for clusters, own in parts:
        share = root.T @ own @ root
        leverage[clusters] = np.trace(share, axis1=1, axis2=2)
        high = leverage[clusters] > 1 - 1e-6
        if high.any():
            values, vectors = np.linalg.eigh(share[high])
            share[high] = (vectors * np.where(values > 1 - 1e-6, 0, values)[:, None]) @ vectors.swapaxes(1, 2)
        result[clusters] = np.linalg.solve(np.eye(len(root)) - share, result[clusters, :, None])[..., 0]
    return result @ root.T, leverage
