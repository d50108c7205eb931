"""The location-scale model of McCullagh (1980): a cumulative-link model whose spread depends on covariates.

    P(Y <= k) = F(g_k),   g_k = (cut_k - x'beta - w'gamma_k - offset) / exp(z'tau)

tau stands between the slopes and the cutpoints. The derivatives of g in those are the usual ones over the spread, and
its derivative in tau is -g z.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..arrays import Array
from .base import RowIndex
from .ordinal import OrdinalMargin, Predictor

UNBOUNDED = 10.0  # a standard error of tau, for a standardised z, that shows a spread to run to zero or infinity


@dataclass(frozen=True)
class SpreadPredictor(Predictor):
    """The predictors g of a set of rows, each divided by its row's spread."""

    z: Array = field(kw_only=True)  # (n, r) covariates of the logarithm of the spread

    @property
    def n_params(self) -> int:
        return super().n_params + self.z.shape[1]

    @property
    def tau(self) -> slice:
        """Return the positions of the spread's parameters."""
        return slice(-self.n_cuts - self.z.shape[1], -self.n_cuts)

    def spread(self, params: Array, rows: RowIndex) -> Array:
        return np.asarray(np.exp(self.z[rows] @ params[self.tau]))

    def cuts(self, params: Array, rows: RowIndex = slice(None)) -> Array:
        return np.asarray(super().cuts(params, rows) / self.spread(params, rows)[..., None])

    def narrow(self, derivatives: Array, params: Array, rows: RowIndex) -> Array:
        usual = super().narrow(derivatives / self.spread(params, rows)[..., None, None], params, rows)
        by_tau = -(derivatives @ self.cuts(params, rows)[..., None]) * self.z[rows][..., None, :]
        return self._joined(usual, by_tau)

    def _joined(self, usual: Array, by_tau: Array) -> Array:
        return np.concatenate([usual[..., : -self.n_cuts], by_tau, usual[..., -self.n_cuts :]], axis=-1)


@dataclass(frozen=True)
class SpreadMargin(SpreadPredictor, OrdinalMargin):
    """Those predictors together with the outcomes."""

    def take(self, rows: Array) -> Self:
        return replace(super().take(rows), z=self.z[rows])

    def edges(self, params: Array, rows: RowIndex) -> Array:
        return np.asarray(super().edges(params, rows) / self.spread(params, rows))

    def clearances(self, params: Array, rows: RowIndex) -> Array:
        log_spread = self.z[rows] @ params[self.tau]  # a change either way can lower P(Y = y)
        return np.vstack([super().clearances(params, rows), log_spread, -log_spread])

    def runaway(self, covariance: Array) -> Array | None:
        variances = np.diag(covariance)[self.tau]
        return covariance[self.tau][variances.argmax()] / variances.max() if variances.max() > UNBOUNDED**2 else None

    def gradients(self, params: Array, rows: RowIndex) -> Array:
        g = np.where(self.has_cut[:, rows], self.edges(params, rows), 0.0)
        usual = super().gradients(params, rows) / self.spread(params, rows)[:, None]
        return self._joined(usual, -g[..., None] * self.z[rows])

    def curvature(self, score: Array, gradients: Array, rows: slice) -> Array:
        """Use that the derivative in tau of any first derivative of g is -z times that derivative."""
        narrow, z = np.einsum("en,enw->nw", score, gradients), self.z[rows]
        mixed = -np.hstack([(z.T * narrow[:, 0]) @ self.x[rows], z.T @ narrow[:, 1:]])  # (r, P)
        curvature = np.zeros((self.n_params, self.n_params))
        curvature[self.tau], curvature[:, self.tau] = mixed, mixed.T
        return curvature
