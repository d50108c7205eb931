"""Degrees of freedom for the CR2 covariance: Satterthwaite's approximation, as Bell and McCaffrey (2002) use it.

A joint test is the approximate Hotelling's test of Pustejovsky and Tipton (2018).

In coordinates where H = I, let V_i be the variance of cluster i's term under the copula, and V their sum. A contrast c
has a_i = (I - Q_i)^(-1/2) c, t_i = Q_i a_i and b_i = V_i a_i. The clusters' estimated influences on it have covariance

    G_ij = [i = j] a_i'b_i - b_i't_j - t_i'b_j + t_i' V t_j  =  [i = j] a_i'b_i + x_i' J x_j

where J is a diagonal matrix of signs. Without weights V_i = Q_i, so that x_i = t_i and J = -I. With them
x_i = (t_i + u_i, t_i - u_i) for u_i = V t_i / 4 - b_i / 2, and J = (I, -I). G is diagonal plus low rank, and is never
formed: the time is linear in the number of clusters. The degrees of freedom are trace(G)^2 / trace(G^2).
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import zip_longest

import numpy as np

from ..arrays import Array, inverse_root, slices, transpose
from ..panel import Panel
from ..weights.compute import Information
from .leverage import Shares, cluster_shares

CELLS = 2**20  # numbers in the x_i of the contrasts that are taken at once
LARGEST_FORM = 2**24  # numbers in an array of `_forms`

# Most clusters say next to nothing about one of many dummies. So in a model with many parameters, the G_ij between
# such clusters and the others are left out, as long as they cannot add this fraction to trace(G^2).
MANY_PARAMETERS = 64
NEGLIGIBLE = 1e-4


class Terms:
    """The parts of G for a run of clusters, as functions of each cluster's `coordinates` for a contrast.

    Those are the contrast itself or, if Q_i = F'F and V_i = E'E have thin factors, the much shorter F a_i and E a_i.
    """

    def __init__(self, shares: Shares, variances: Shares | None, total_variance: Array, signs: Array) -> None:
        self.clusters, self._total_variance = shares.clusters, total_variance
        kernel, identity = shares.root_kernel(), np.eye(shares.gram.shape[1])
        self._root = identity + kernel @ shares.gram  # (I - gram)^(-1/2)
        self._is_thin = shares.factor is not None
        if shares.factor is None:
            self._to_t = self._root @ shares.gram
            self._to_b = None if variances is None else self._root @ variances.gram
            own = (self._to_t if self._to_b is None else self._to_b) @ self._root
        elif variances is None:
            self._to_t, self._to_b, own = shares.factor, None, identity
        else:
            self._to_t, self._to_b, own = shares.factor, variances.factor, np.kron(np.diag([0, 1]), identity)
            self._cross = kernel @ variances.down(shares.factor)
        x = self.x(np.eye(own.shape[-1])[None])
        self.diagonal = own + x * signs @ transpose(x)  # G_ii, as a quadratic form in the coordinates
        self.length = x @ transpose(x)  # x_i'x_i, likewise

    def coordinates(self, contrasts: Array) -> Array:
        """Return the coordinates, (m, k, r), of contrasts of shape (k, P)."""
        if not self._is_thin:
            return np.broadcast_to(contrasts, (len(self._to_t), *contrasts.shape))
        lowered = transpose(np.tensordot(self._to_t, contrasts.T, 1))
        if self._to_b is None:
            return np.asarray(lowered @ self._root)
        of_variance = transpose(np.tensordot(self._to_b, contrasts.T, 1)) + lowered @ self._cross
        return np.concatenate([lowered @ self._root, of_variance], axis=2)

    def x(self, coordinates: Array, chosen: Array | None = None) -> Array:
        """Return the x_i, (m, k, w), of the `chosen` clusters, from the coordinates of all."""
        size, rows = self._to_t.shape[1], slice(None) if chosen is None or chosen.all() else chosen
        t = coordinates[rows, :, :size] @ self._to_t[rows]
        if self._to_b is None:
            return np.asarray(t)
        u = np.tensordot(t, self._total_variance / 4, 1) - coordinates[rows, :, -size:] @ self._to_b[rows] / 2
        return np.concatenate([t + u, t - u], axis=2)


class Satterthwaite:
    """The degrees of freedom of contrasts of the parameters that `to_original` gives.

    It is built from H, the groups' H_i and, under weights, their V_i.
    """

    def __init__(
        self,
        information: Array,
        parts: Iterable[Information],
        variances: Iterable[Information] | None,
        panel: Panel,
        to_original: Array,
    ) -> None:
        root = inverse_root(information)
        self._to_white, self._n_clusters = to_original @ root, panel.n_clusters
        self._signs = np.repeat([-1.0] if variances is None else [1.0, -1.0], len(root))
        by_run = [] if variances is None else list(cluster_shares(variances, panel, root))
        total = sum((run.total() for run in by_run), np.zeros_like(root))
        runs = zip_longest(cluster_shares(parts, panel, root), by_run)
        self._runs = [Terms(shares, variance, total, self._signs) for shares, variance in runs]

    def dof(self, contrasts: Array) -> Array:
        """Return the degrees of freedom of each of the contrasts, (k, P); NaN for one that is zero or not finite."""
        white, result = contrasts @ self._to_white, np.full(len(contrasts), np.nan)
        length = np.linalg.norm(white, axis=1)
        usable = np.isfinite(length) & (length > 0)
        white = white[usable] / length[usable, None]
        trace, square = self._traces_by_forms(white) if self._forms_pay(len(white)) else self._traces_by_passes(white)
        result[usable] = np.maximum(np.nan_to_num(trace**2 / square, nan=1.0), 1.0)
        return result

    def joint(self, contrasts: Array) -> float:
        """Return eta, for k contrasts of full rank: W (eta - k + 1) / (eta k) is referred to F(k, eta - k + 1)."""
        white = np.linalg.qr((contrasts @ self._to_white).T)[0].T
        traces = np.add.reduce([diagonal.sum(axis=0) for _, diagonal, _, _ in self._blocks(white)])
        white = inverse_root(traces).T @ white  # so that the matrix of trace(G^st) is I

        # The sum over s, t, i, j of G^st_ij G^ts_ij + G^ss_ij G^tt_ij: first what the diagonal adds, then the rest.
        total, x = 0.0, np.empty((self._n_clusters, len(white), len(self._signs)))
        for clusters, diagonal, low_rank, x_of_run in self._blocks(white):
            total += _wishart_sum(diagonal) - _wishart_sum(low_rank)
            x[clusters] = x_of_run
        for products in _cross_products(x):
            squares = products**2 @ self._signs @ self._signs
            total += squares.sum() - squares[0] / 2  # a pair with s < t stands for two
        return float(len(white) * (len(white) + 1) / total)

    def _traces_by_passes(self, white: Array) -> Array:
        """Return trace(G) and trace(G^2), (2, k), from a pass over the clusters for each distinct contrast."""
        _, first, which = np.unique(white, axis=0, return_index=True, return_inverse=True)
        traces, distinct = np.empty((2, len(white))), np.sort(first)
        coordinates = sum(run.diagonal[..., 0].size for run in self._runs)
        for part in slices(len(distinct), max(8, 4 * CELLS // coordinates)):
            traces[:, distinct[part]] = self._one_pass(white[distinct[part]])
        return traces[:, first[which.ravel()]]

    def _one_pass(self, white: Array) -> tuple[Array, Array]:
        """Return trace(G) and trace(G^2) for each of a few contrasts."""
        runs, width = [(run, run.coordinates(white)) for run in self._runs], len(self._signs)
        diagonal = np.concatenate([_quadratic(run.diagonal, values) for run, values in runs])
        square, needed = (diagonal**2).sum(axis=0), np.ones(diagonal.shape, dtype=bool)
        if white.shape[1] > MANY_PARAMETERS:  # cluster i's G_ij add at most 2 x_i'x_i sum_j x_j'x_j
            length = np.concatenate([_quadratic(run.length, values) for run, values in runs])
            needed = 2 * length * length.sum(axis=0) > NEGLIGIBLE * square / len(length)
        for part in slices(len(white), max(4, CELLS // (max(self._n_clusters, width) * width))):
            chosen = np.asarray(needed[:, part].any(axis=1))
            x = np.concatenate([run.x(values[:, part], chosen[run.clusters]) for run, values in runs]).swapaxes(0, 1)
            all_pairs = (transpose(x) @ x) ** 2 @ self._signs @ self._signs
            square[part] += all_pairs - (np.einsum("kmw,kmw,w->km", x, x, self._signs) ** 2).sum(axis=1)
        return diagonal.sum(axis=0), square

    def _forms_pay(self, count: int) -> bool:
        """Say whether `_forms` fits in memory, and takes fewer operations than a pass for each of so many contrasts."""
        size, cells = self._to_white.shape[1], len(self._signs) ** 2
        pairs = size * (size + 1) / 2
        by_forms = (self._n_clusters * size**2 + 2 * pairs**2) * cells + count * pairs**2
        return pairs * cells <= LARGEST_FORM and by_forms < 10 * count * self._n_clusters * cells

    def _traces_by_forms(self, white: Array) -> Array:
        """Return trace(G) and trace(G^2), (2, k), in a time for each contrast that is free of the clusters."""
        (linear, quartic), traces = self._forms, np.zeros((2, len(white)))
        first, second = np.triu_indices(white.shape[1])
        for part in slices(len(white), 512):
            c = white[part].T.copy()
            pairs = c[first] * c[second]
            traces[0, part] = linear @ pairs
            for t, block in enumerate(quartic):
                traces[1, part] += c[t] * np.einsum("sk,sk->k", c[: t + 1], block @ pairs[-block.shape[1] :])
        return traces

    @cached_property
    def _forms(self) -> tuple[Array, list[Array]]:
        """Return trace(G) as a linear form in the products c_s c_t with s <= t, and trace(G^2) as a `_quartic`."""
        size = self._to_white.shape[1]
        first, second = np.triu_indices(size)
        linear, quadratic = np.zeros(len(first)), np.zeros((len(first), len(first)))
        x = np.empty((self._n_clusters, size, len(self._signs)))
        for clusters, diagonal, low_rank, x_of_run in self._blocks(np.eye(size)):
            diagonal, low_rank = 2 * diagonal[:, first, second], 2 * low_rank[:, first, second]
            linear += diagonal.sum(axis=0)
            quadratic += diagonal.T @ diagonal - low_rank.T @ low_rank
            x[clusters] = x_of_run
        products = np.concatenate(list(_cross_products(x))).reshape(len(first), -1)
        quadratic += products * np.outer(self._signs, self._signs).ravel() @ products.T
        once = np.where(first == second, 0.5, 1.0)  # the sums above count c_s c_s twice
        return linear * once, _quartic(quadratic * np.outer(once, once), size)

    def _blocks(self, white: Array) -> Iterator[tuple[slice, Array, Array, Array]]:
        """Yield each run of clusters with its G_ii and x_i' J x_i between all contrasts, (m, k, k), and its x_i."""
        for run in self._runs:
            values = run.coordinates(white)
            x = run.x(values)
            yield run.clusters, values @ run.diagonal @ transpose(values), x * self._signs @ transpose(x), x


def _quartic(quadratic: Array, size: int) -> list[Array]:
    """Collect like terms of a quadratic form in the products c_s c_t, which leaves a fifth as many.

    Block t has the coefficients of c_s c_t c_u c_v with s <= t <= u <= v: a row for each s, a column for each u, v.
    """
    first, second = np.array(np.triu_indices(size), dtype=np.int16)
    place, collected = np.zeros((size, size), dtype=np.int16), np.zeros_like(quadratic)
    place[first, second] = np.arange(len(first))
    s, t, u, v = np.sort(np.broadcast_arrays(first[:, None], second[:, None], first, second), axis=0)
    np.add.at(collected, (place[s, t], place[u, v]), quadratic)
    return [collected[place[: t + 1, t], place[t, t] :] for t in range(size)]


def _quadratic(forms: Array, vectors: Array) -> Array:
    """Return v' A v, (m, k), for each cluster's matrix A and vectors v, (m, k, r)."""
    return np.asarray(np.einsum("mkr,mkr->mk", vectors @ forms, vectors))


def _cross_products(x: Array) -> Iterator[Array]:
    """Yield for each contrast s the sums over i of x_is x_it' + x_it x_is' for all t >= s, as (k - s, w, w)."""
    m, k, width = x.shape
    for s in range(k):
        products = (x[:, s:].reshape(m, -1).T @ x[:, s]).reshape(-1, width, width)
        yield products + transpose(products)


def _wishart_sum(matrices: Array) -> float:
    """Return the sum of trace(M M) + trace(M)^2 over a stack of symmetric matrices."""
    return float(np.vdot(matrices, matrices) + (np.trace(matrices, axis1=1, axis2=2) ** 2).sum())
