"""The cumulative-link model of a single row.

    P(Y <= k) = F(g_k),   g_k = cut_k - x'beta - w'gamma_k - offset

The parameters are beta, then gamma (column by column, one value a cutpoint), then the cutpoints. A row's predictors
are the g below and above its category: the score in every other g is zero.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import Array, slices
from .base import Margin, Observed, RowIndex, widen
from .basis import FAR, NEGLIGIBLE, Basis, Categories, category_probabilities
from .links import Link


@dataclass(frozen=True)
class Predictor:
    """The linear predictors g of a set of rows."""

    x: Array  # (n, p) covariates with one slope
    w: Array  # (n, s) covariates with a slope for each cutpoint
    offset: Array  # (n,)
    n_cuts: int
    link: Link

    @property
    def n_params(self) -> int:
        return self.x.shape[1] + (self.w.shape[1] + 1) * self.n_cuts

    def split(self, params: Array) -> tuple[Array, Array, Array]:
        """Return beta (p,), gamma (s, q) and the cutpoints (q,)."""
        p, s, q = self.x.shape[1], self.w.shape[1], self.n_cuts
        return params[:p], params[p : p + s * q].reshape(s, q), params[-q:]

    def cuts(self, params: Array, rows: RowIndex = slice(None)) -> Array:
        """Return g at every cut, (..., q)."""
        beta, gamma, cutpoints = self.split(params)
        g = cutpoints - (self.x[rows] @ beta + self.offset[rows])[..., None]
        return g - self.w[rows] @ gamma if len(gamma) else g

    def crossing(self, params: Array) -> Array:
        """Say for each row whether its cumulative probabilities are out of order, as nonparallel slopes allow."""
        if not self.w.shape[1]:
            return np.zeros(len(self.offset), dtype=bool)
        chunks = slices(len(self.offset), 2**17 // self.n_cuts)
        return np.concatenate([(np.diff(self.cuts(params, rows)) < 0).any(axis=1) for rows in chunks])

    def narrow(self, derivatives: Array, params: Array, rows: RowIndex) -> Array:
        """Turn derivatives in g, (..., outputs, q), into narrow form."""
        q, w = self.n_cuts, self.w[rows]
        copies = [derivatives] * (w.shape[-1] + 1)  # for each column of w, and for the cutpoints
        result = np.concatenate([(derivatives @ -np.ones(q))[..., None], *copies], axis=-1)
        result[..., 1:-q] *= np.repeat(-w, q, axis=-1)[..., None, :]
        return result

    def chain(self, derivatives: Array, params: Array, rows: RowIndex) -> Array:
        """Turn derivatives in g, (..., outputs, q), into derivatives in the parameters, (..., outputs, P)."""
        return widen(self.narrow(derivatives, params, rows), self.x[rows])


@dataclass(frozen=True)
class OrdinalMargin(Predictor, Margin):
    """The predictors together with the outcomes."""

    y: Array  # (n,) categories 0 to q

    @property
    def n_others(self) -> int:
        return self.n_params - self.x.shape[1]

    @property
    def log_concave(self) -> bool:
        return self.link.log_concave

    def take(self, rows: Array) -> Self:
        return replace(super().take(rows), w=self.w[rows])

    def covariate_sizes(self, rows: RowIndex) -> Array:
        return super().covariate_sizes(rows) + np.abs(self.w[rows]).sum(axis=-1)

    def farthest_cut(self, params: Array) -> float:
        ends = np.array([(g.min(), g.max()) for g in (self.cuts(params, rows) for rows in self.chunks())])
        return float(np.abs(self.link.normal_score(ends)).max())

    def start(self) -> Array:
        """Start from slopes that cancel what they can of the offset, and the observed frequencies' cutpoints."""
        params = np.zeros(self.n_params)
        shares = np.cumsum(np.bincount(self.y, minlength=self.n_cuts + 1))[:-1] / len(self.y)
        left = self.offset
        if np.ptp(left) and self.x.shape[1]:
            params[: self.x.shape[1]] = slopes = -np.linalg.lstsq(self.x - self.x.mean(axis=0), left, rcond=None)[0]
            left = left + self.x @ slopes
        params[-self.n_cuts :] = self.link.ppf(shares) + np.median(left)
        return params

    @cached_property
    def has_cut(self) -> Array:
        """Whether there is a cut below, and one above, the observed category, (2, n)."""
        return np.asarray(self.y != np.array([[0], [self.n_cuts]]))

    @cached_property
    def _cut_numbers(self) -> Array:
        """The cuts below and above the observed category, (2, n); at either end, its one cut twice."""
        return np.arange(self.n_cuts).take(self.y - np.array([[1], [0]]), mode="clip")

    def edge_shift(self, params: Array, rows: RowIndex) -> Array:
        """Return g at the observed category's cuts, (2, n), without the offset."""
        beta, gamma, cutpoints = self.split(params)
        cut = self._cut_numbers[:, rows]
        g = cutpoints[cut] - self.x[rows] @ beta
        return g - np.einsum("ns,sen->en", self.w[rows], gamma[:, cut]) if len(gamma) else g

    def edges(self, params: Array, rows: RowIndex) -> Array:
        """Return g at the cuts below and above the observed category, (2, n); infinite where there is none."""
        g = self.edge_shift(params, rows) - self.offset[rows]
        return np.where(self.has_cut[:, rows], g, np.array([[-np.inf], [np.inf]]))

    def clearances(self, params: Array, rows: RowIndex) -> Array:
        return np.asarray(self.edge_shift(params, rows) * self.has_cut[:, rows] * np.array([[-1], [1]]))

    def observed(self, params: Array, rows: RowIndex = slice(None)) -> Observed:
        g = self.edges(params, rows)
        logp = self.link.log_interval(g[0], g[1])
        score = np.exp(self.link.logpdf(g) - logp)
        score[0] *= -1
        g[np.isinf(g)] = 0.0
        hessian = np.empty((4, len(logp)))
        hessian[::3] = score * (self.link.dlogpdf(g) - score)
        hessian[1:3] = -score[0] * score[1]
        return Observed(logp, score, hessian.reshape(2, 2, -1))

    def gradients(self, params: Array, rows: RowIndex) -> Array:
        cut = self._cut_numbers[:, rows]
        q, n = self.n_cuts, cut.shape[1]
        gradients = np.zeros((1 + (self.w.shape[1] + 1) * q, 2, n))  # rows last in memory, for long inner loops
        gradients[0] = -1.0
        flat, position = gradients.reshape(-1), np.arange(2 * n).reshape(2, n) + (1 + cut) * 2 * n
        for column, values in enumerate([*-self.w[rows].T, 1.0]):
            flat[position + column * q * 2 * n] = values
        return gradients.transpose(1, 2, 0)

    def edge_gradients(self, rows: RowIndex) -> Array:
        """Return `gradients` in all parameters, (2, n, P). Without a spread they are the same at any parameters."""
        return self.widen(self.gradients(np.zeros(self.n_params), rows).swapaxes(0, 1), rows).swapaxes(0, 1)

    def latent_cells(self, params: Array, shift: Array | None = None) -> tuple[Array, Array]:
        cells, logp = np.empty((2, len(self.y))), np.empty(len(self.y))
        for rows in self.chunks():
            g = self.edges(params, rows) + (0.0 if shift is None else shift[:, rows])
            logp[rows] = self.link.log_interval(g[0], g[1])
            cells[:, rows] = np.clip(self.link.normal_score(g), -FAR, FAR)
        return cells, logp

    def information(self, params: Array, rows: slice, weights: Array, merged: bool) -> Array:
        """Use that a row's information in g is tridiagonal, where the only other parameters are the cutpoints."""
        if self.n_others > self.n_cuts:
            return super().information(params, rows, weights, merged)
        g, x = np.asfortranarray(self.cuts(params, rows)), self.x[rows]  # rows last in memory, for long inner loops
        mass, density = category_probabilities(self.link.cdf(g), self.link.sf(g)), self.link.pdf(g)
        over_mass = np.where(mass > NEGLIGIBLE, weights[:, None] / mass, 0.0)
        below, above = density * over_mass[:, :-1], density * over_mass[:, 1:]  # scores of the categories beside a cut
        beside = np.diag(np.einsum("nq,nq->q", above[:, :-1], density[:, 1:]), 1)
        in_cuts = np.diag(np.einsum("nq,nq->q", below + above, density)) - beside - beside.T
        slope = np.diff(density, axis=1, prepend=0.0, append=0.0)  # of each category's mass, as all cuts rise
        mixed = x.T @ (above * slope[:, 1:] - below * slope[:, :-1])
        return np.block([[(x.T * np.einsum("nk,nk->n", over_mass * slope, slope)) @ x, mixed], [mixed.T, in_cuts]])

    def narrow_basis(self, params: Array, rows: RowIndex, real: Array | None = None) -> Categories:
        g, q = self.cuts(params, rows), self.n_cuts
        real = np.ones(g.shape[:-1], dtype=bool) if real is None else real
        crossing = (np.diff(g) < 0).any(axis=-1) & real if self.w.shape[1] else np.zeros_like(real)
        if self.w.shape[1]:
            g = np.maximum.accumulate(g, axis=-1)
        link = self.link
        basis = Categories.of(link.normal_score(g), link.cdf(g), link.sf(g), None, real & ~crossing)

        density, by_cut = link.pdf(g), np.zeros((*g.shape[:-1], q * q))  # the whitened diag(density)
        by_cut[..., :: q + 1] = basis.own * density
        by_cut[..., q :: q + 1] = -basis.previous[..., 1:] * density[..., :-1]
        slopes = self.narrow(by_cut.reshape(*g.shape, q), params, rows)
        if crossing.any():  # such a row has no distribution to take expectations under: its own score stands in
            numbers = np.arange(len(self.y))[rows][crossing]
            slopes[crossing, 0] = np.einsum(
                "en,enp->np", self.observed(params, numbers).score, self.gradients(params, numbers)
            )
        return replace(basis, slopes=slopes)

    def duals(self, params: Array, basis: Basis, rows: RowIndex) -> Array:
        return self.cut_duals(params, basis, rows, self.y[rows][..., None] + np.array([-1, 0]))

    def cut_duals(self, params: Array, basis: Basis, rows: RowIndex, cuts: Array) -> Array:
        """Return the coordinates of (1{Y <= l} - F(g_l)) / f(g_l), (..., c, q), for cuts l; zero for -1 and q."""
        assert isinstance(basis, Categories)
        q = self.n_cuts
        ratio = np.where(basis.own > 0, basis.above / self.link.pdf(self.cuts(params, rows)), 0.0)
        size = np.take_along_axis(ratio, np.clip(cuts, 0, q - 1), -1) * (cuts < q)
        return size[..., None] * basis.indicator_steps()[..., None, :] * (np.arange(q) <= cuts[..., None])
