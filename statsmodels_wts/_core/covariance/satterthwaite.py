"""Degrees of freedom for the CR2 covariance: Satterthwaite's, and for a joint test Pustejovsky and Tipton's.

In coordinates where H = I, let V_i be the variance of cluster i's term under the copula, and V their sum. A contrast c has
a_i = (I - Q_i)^(-1/2) c, t_i = Q_i a_i and b_i = V_i a_i, and the clusters' estimated influences on it have the covariance

    G_ij = [i = j] a_i'b_i - b_i't_j - t_i'b_j + t_i' V t_j  =  [i = j] a_i'b_i + x_i' J x_j

for x_i = (b_i, t_i). Without weights V_i = Q_i, so that x_i = t_i and J = -I. G is diagonal plus low rank, and is never
formed: the time is linear in the number of clusters.
"""

from collections.abc import Iterable

import numpy as np

from ..arrays import Array, inverse_root, slices, transpose
from ..panel import Panel
from ..weights.compute import Information
from .leverage import cluster_shares

CELLS = 2**22  # numbers in the x_i of the contrasts that are taken at once


class Satterthwaite:
    """From H, the groups' H_i and, under weights, their V_i. Contrasts are in the parameters `to_original` gives."""

    def __init__(
        self,
        information: Array,
        parts: Iterable[Information],
        variances: Iterable[Information] | None,
        panel: Panel,
        to_original: Array,
    ) -> None:
        root = inverse_root(information)
        self._to_white, self._n_clusters, identity = to_original @ root, panel.n_clusters, np.eye(len(root))
        self._shares = list(cluster_shares(parts, panel, root))
        self._kernels = [shares.root_kernel() for shares in self._shares]
        self._variances = None if variances is None else list(cluster_shares(variances, panel, root))
        self._middle = None  # J, unless it is -I
        if self._variances is not None:
            total = sum(variance.total() for variance in self._variances)
            self._middle = np.block([[0 * identity, -identity], [-identity, total]])

    def dof(self, contrasts: Array) -> Array:
        """(k,) the degrees of freedom of each of the contrasts, (k, P); NaN for one that is zero or not finite."""
        white, result = contrasts @ self._to_white, np.full(len(contrasts), np.nan)
        length = np.linalg.norm(white, axis=1)
        usable = np.isfinite(length) & (length > 0)
        distinct, which = np.unique(white[usable] / length[usable, None], axis=0, return_inverse=True)
        found = np.empty(len(distinct))
        for part in slices(len(distinct), CELLS // (self._n_clusters * white.shape[1])):
            found[part] = self._single(distinct[part])
        result[usable] = found[which.ravel()]
        return result

    def joint(self, contrasts: Array) -> float:
        """eta, for k contrasts of full rank: W (eta - k + 1) / (eta k) is referred to F(k, eta - k + 1)."""
        white = np.linalg.qr((contrasts @ self._to_white).T)[0].T
        k, (a, b, x) = len(white), self._terms(white)
        turned = self._turn(x)
        traces = np.tensordot(a, b, ((1, 2), (1, 2))) + np.tensordot(x, turned, ((1, 2), (1, 2)))
        recombine = inverse_root(traces).T  # so that the matrix of trace(G^st) is I
        a, b, x, turned = (np.tensordot(recombine, values, 1) for values in (a, b, x, turned))

        # The sum over s, t, i, j of G^st_ij G^ts_ij + G^ss_ij G^tt_ij: the terms i = j, and then all the others.
        low_rank = x.swapaxes(0, 1) @ turned.transpose(1, 2, 0)  # (clusters, k, k)
        total = _wishart_sum(a.swapaxes(0, 1) @ b.transpose(1, 2, 0) + low_rank) - _wishart_sum(low_rank)
        for s in range(k):
            left, right = transpose(turned[s]) @ x, transpose(x[s]) @ turned  # J M_st and M_st J, for M_st = X_s'X_t
            total += np.einsum("tab,tba->", left, left) + np.vdot(left, right)
        return float(k * (k + 1) / total)

    def _single(self, white: Array) -> Array:
        """trace(G)^2 / trace(G^2) for each contrast."""
        a, b, x = self._terms(white)
        low_rank = np.einsum("kmw,kmw->km", x, self._turn(x))
        diagonal = np.einsum("kmp,kmp->km", a, b) + low_rank
        square = self._turn(transpose(x) @ x)
        total = (diagonal**2 - low_rank**2).sum(axis=1) + np.einsum("kab,kba->k", square, square)
        return np.asarray(np.maximum(np.nan_to_num(diagonal.sum(axis=1) ** 2 / total, nan=1.0), 1.0))

    def _turn(self, x: Array) -> Array:
        """x J."""
        return -x if self._middle is None else x @ self._middle

    def _terms(self, white: Array) -> tuple[Array, Array, Array]:
        """a_i and b_i, (k, clusters, P), and x_i, (k, clusters, P or 2 P)."""
        k, size = white.shape
        a, x = (
            np.empty((k, self._n_clusters, size)),
            np.empty((k, self._n_clusters, size * (1 + (self._middle is not None)))),
        )
        for number, (shares, kernel) in enumerate(zip(self._shares, self._kernels, strict=True)):
            own = white.T + shares.up(kernel @ shares.down(white.T))
            a[:, shares.clusters] = own.transpose(2, 0, 1)
            x[:, shares.clusters, -size:] = shares.times(own).transpose(2, 0, 1)
            if self._variances is not None:
                x[:, shares.clusters, :size] = self._variances[number].times(own).transpose(2, 0, 1)
        return a, x[..., :size], x


def _wishart_sum(matrices: Array) -> float:
    """The sum of trace(M M) + trace(M)^2 over a stack of symmetric matrices."""
    return float(np.vdot(matrices, matrices) + (np.trace(matrices, axis1=1, axis2=2) ** 2).sum())
