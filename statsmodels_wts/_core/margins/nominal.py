"""Unordered categories: log P(Y = l) / P(Y = 0) = x'beta_l for l = 1 to K - 1, where x holds the constant.

A row's predictors are its K - 1 logits. Its scores, 1{Y = l} - p_l, span all functions of Y, as the ordinal ones do, so
its basis is that of an ordinal outcome with the categories in the order that the copula follows.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special

from ..arrays import Array
from ..panel import Panel
from .base import Margin, Observed, RowIndex
from .basis import FAR, Basis, Categories

VANISHING = 1e-10  # a category this much smaller than both sides of it is lost in their rounding error


def log_probabilities(logits: Array) -> Array:
    """Return the log probabilities, (..., K), given the logits against category 0, (..., K - 1)."""
    full = np.concatenate([np.zeros((*logits.shape[:-1], 1)), logits], axis=-1)
    full -= full.max(axis=-1, keepdims=True)
    return np.asarray(full - np.log(np.exp(full).sum(axis=-1, keepdims=True)))


@dataclass(frozen=True)
class NominalMargin(Margin):
    x: Array
    offset: Array  # zeros: none has a meaning here
    y: Array
    n_cuts: int
    order: Array  # (K,) the categories along the latent variable

    @property
    def n_linear(self) -> int:
        return self.n_cuts

    @property
    def n_others(self) -> int:
        return 0

    def logits(self, params: Array, rows: RowIndex = slice(None)) -> Array:
        """Return the logits against category 0, (..., K - 1)."""
        return np.asarray(self.x[rows] @ params.reshape(self.n_cuts, -1).T)

    def start(self) -> Array:
        """Start from the observed frequencies."""
        params, counts = np.zeros((self.n_cuts, self.x.shape[1])), np.bincount(self.y, minlength=self.n_cuts + 1)
        params[:, 0] = np.log(counts[1:] / counts[0])
        return params.ravel()

    def observed(self, params: Array, rows: RowIndex = slice(None)) -> Observed:
        logp, y = log_probabilities(self.logits(params, rows)), self.y[rows]
        p, own = np.exp(logp).T, np.arange(self.n_cuts)
        others = (1 - np.eye(len(p)))[1:] @ p  # 1 - p, which keeps its digits where p is close to one
        hessian = p[1:, None] * p[1:]
        hessian[own, own] = -p[1:] * others
        return Observed(logp[np.arange(len(y)), y], np.where(y == own[:, None] + 1, others, -p[1:]), hessian)

    def gradients(self, params: Array, rows: RowIndex) -> Array:
        e = self.n_cuts
        return np.broadcast_to(np.eye(e)[:, None], (e, len(self.y[rows]), e))

    def clearances(self, params: Array, rows: RowIndex) -> Array:
        """Return the lead of the observed category's logit over each other one."""
        logits, y = np.pad(self.logits(params, rows).T, ((1, 0), (0, 0))), self.y[rows]
        return np.asarray(logits[y, np.arange(len(y))] - logits)

    def latent_cells(self, params: Array, shift: Array | None = None) -> tuple[Array, Array]:
        logp = log_probabilities(self.logits(params) + (0.0 if shift is None else shift.T))
        row, place = np.arange(len(self.y)), self.order.argsort()[self.y]
        z = np.pad(_normal_scores(logp[:, self.order]), ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        return np.clip([z[row, place], z[row, place + 1]], -FAR, FAR), logp[row, self.y]

    def narrow_basis(self, params: Array, rows: RowIndex, real: Array | None = None) -> Categories:
        logp = log_probabilities(self.logits(params, rows))
        p = np.exp(logp[..., self.order])
        below, above = np.cumsum(p, axis=-1)[..., :-1], np.cumsum(p[..., ::-1], axis=-1)[..., -2::-1]
        basis = Categories.of(_normal_scores(logp[..., self.order]), below, above, None, real)
        seen = p[..., :-1] > VANISHING * np.minimum(below, above)
        basis = replace(basis, own=basis.own * seen, previous=basis.previous * seen)
        return replace(basis, slopes=self._values(basis)[..., 1:] * np.exp(logp[..., None, 1:]))

    def duals(self, params: Array, basis: Basis, rows: RowIndex) -> Array:
        """Use that a function f with mean zero is the sum over l of (f(l) - f(0)) (1{Y = l} - p_l)."""
        assert isinstance(basis, Categories)
        values = self._values(basis)
        return np.asarray((values[..., 1:] - values[..., :1]).swapaxes(-1, -2))

    def _values(self, basis: Categories) -> Array:
        """Return each function of the basis at each category, (..., q, K)."""
        function, place = np.arange(self.n_cuts)[:, None], self.order.argsort()
        own, later = place == function, place > function
        return np.asarray(basis.previous[..., None] * own - basis.indicator_steps()[..., None] * later)


def _normal_scores(logp: Array) -> Array:
    """Return the normal scores of the cuts, (..., K - 1), each from the nearer tail."""
    below = np.logaddexp.accumulate(logp, axis=-1)[..., :-1]
    above = np.logaddexp.accumulate(logp[..., ::-1], axis=-1)[..., -2::-1]
    return np.asarray(np.where(below < above, 1, -1) * special.ndtri_exp(np.minimum(below, above)))


def correspondence_order(y: Array, panel: Panel) -> Array:
    """Order the categories along the first axis of a correspondence analysis of the pairs within groups.

    `y` is in the panel's order. Those that no pair places, and those that tie, keep the order of their numbers.
    """
    n_categories, weights = y.max() + 1, panel.row_weights
    member = sparse.csr_array((np.sqrt(weights), (panel.group, y)), shape=(panel.n_groups, n_categories))
    table = (member.T @ member).toarray() - np.diag(np.bincount(y, weights, n_categories))
    paired = np.flatnonzero(np.bincount(y[panel.sizes[panel.group] > 1], minlength=n_categories))
    axis = np.zeros(n_categories)
    if len(paired) > 2:
        table = table[np.ix_(paired, paired)]
        root = np.sqrt(table.sum(axis=1))
        # Taking the trivial axis off twice sends its eigenvalue from 1 to -1, below all others.
        residual = table / np.outer(root, root) - 2 * np.outer(root, root) / table.sum()
        axis[paired] = np.linalg.eigh(residual)[1][:, -1] / root
        axis = np.round(axis / np.abs(axis).max(), 9)
        axis *= np.sign(axis[np.flatnonzero(axis)[-1]])
    return np.argsort(axis, kind="stable")
