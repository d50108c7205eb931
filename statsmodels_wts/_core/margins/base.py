"""The protocol between the method and the model of a single row. It is all that the core knows of the outcome.

A row depends on the parameters through e predictors g: two cuts, the log of a mean and a dispersion, or some logits.
They are linear in the parameters, unless the margin has a `curvature`. A row's score s is the derivative of
log P(Y = y) in g.

The parameters are L sets of slopes on the covariates x, and then the others. A margin gives its derivatives in
*narrow* form, in the L values x'beta and the other parameters, and `widen` turns those into derivatives in all
parameters. So a margin's own work does not grow with the number of covariates.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import Array, slices
from .basis import Basis, Categories

RowIndex = slice | Array  # an array of row numbers may have several axes, which then lead each result


@dataclass(frozen=True)
class Observed:
    """log P(Y = y) with its derivatives in the predictors. Not finite where the parameters are not valid."""

    logp: Array  # (n,)
    score: Array  # (e, n)
    hessian: Array  # (e, e, n)


def widen(narrow: Array, x: Array, n_linear: int = 1) -> Array:
    """Turn narrow derivatives, (..., outputs, L + others), into (..., outputs, L p + others); x is (..., p)."""
    p = x.shape[-1]
    wide = np.empty((*narrow.shape[:-1], narrow.shape[-1] + n_linear * (p - 1)))
    for linear in range(n_linear):
        np.multiply(narrow[..., linear, None], x[..., None, :], out=wide[..., linear * p : (linear + 1) * p])
    wide[..., n_linear * p :] = narrow[..., n_linear:]
    return wide


class Margin(ABC):
    """Rows with their covariates and outcomes. A subclass is a frozen dataclass with at least these fields."""

    x: Array  # (n, p)
    offset: Array  # (n,)
    y: Array  # (n,)
    n_cuts: int  # of `categories`, and of a basis

    @property
    def n_linear(self) -> int:
        """Return L, the number of sets of slopes on x."""
        return 1

    @property
    @abstractmethod
    def n_others(self) -> int:
        """Return the number of parameters that are not slopes on x."""

    @property
    def n_scores(self) -> int:
        """Return q, the number of functions in a row's basis."""
        return self.n_cuts

    @property
    def log_concave(self) -> bool:
        """Say whether the likelihood has one maximum, however extreme a covariate."""
        return True

    @abstractmethod
    def start(self) -> Array:
        """Return parameters at which the likelihood is finite."""

    @abstractmethod
    def observed(self, params: Array, rows: RowIndex = slice(None)) -> Observed: ...

    @abstractmethod
    def gradients(self, params: Array, rows: RowIndex) -> Array:
        """Return the derivatives of the predictors in narrow form, (e, n, L + others)."""

    def curvature(self, score: Array, gradients: Array, rows: slice) -> Array | float:
        """Return the sum of these rows' scores times the second derivatives of their predictors, (P, P)."""
        return 0.0

    @abstractmethod
    def clearances(self, params: Array, rows: RowIndex) -> Array:
        """Return linear functions of the parameters, (any, n), such that P(Y = y) falls only if one of them does.

        A direction that raises some and lowers none proves separation.
        """

    @abstractmethod
    def latent_cells(self, params: Array, shift: Array | None = None) -> tuple[Array, Array]:
        """Return each observed value's interval on the normal scale, (2, n), and its log probability.

        A `shift`, (e, n), is added to the rows' predictors.
        """

    @abstractmethod
    def narrow_basis(self, params: Array, rows: RowIndex, real: Array | None = None) -> Basis:
        """Return the basis of these rows, with narrow slopes. Rows that are not `real` get one of zeros."""

    @abstractmethod
    def duals(self, params: Array, basis: Basis, rows: RowIndex) -> Array:
        """Return the matrix, (..., e, q), that turns a row's score into its basis's values at the observed outcome."""

    def narrow_categories(self, params: Array, rows: RowIndex) -> Categories:
        """Return the outcome as n_cuts + 1 categories, in narrow form. One with more values must merge some."""
        basis = self.narrow_basis(params, rows)
        assert isinstance(basis, Categories)
        return basis

    def information(self, params: Array, rows: slice, weights: Array, merged: bool) -> Array:
        """Return the weighted sum of these rows' expected information, (P, P); if `merged`, of `narrow_categories`."""
        basis = self.narrow_categories(params, rows) if merged else self.narrow_basis(params, rows)
        slopes = self.widen(basis.slopes * np.sqrt(weights)[:, None, None], rows).reshape(-1, self.n_params)
        return np.asarray(slopes.T @ slopes)

    @property
    def n_params(self) -> int:
        return self.n_linear * self.x.shape[1] + self.n_others

    @property
    def is_wide(self) -> bool:
        """Say whether the time goes into products of the covariates, as with many dummies."""
        return self.n_linear * self.x.shape[1] > 64

    def chunks(self) -> list[slice]:
        """Return runs of rows for which an array of rows x parameters stays in cache."""
        return slices(len(self.offset), max(2048 if self.is_wide else 512, 2**17 // self.n_params))

    def take(self, rows: Array) -> Self:
        return replace(self, x=self.x[rows], offset=self.offset[rows], y=self.y[rows])  # type: ignore[type-var]

    def resolved(self, params: Array, correlation: float) -> Self:
        """Return the margin with as many cuts as the weights need at latent correlations up to this size."""
        return self

    def covariate_sizes(self, rows: RowIndex) -> Array:
        """Return how far a unit change of every parameter can move each row's predictors, (n,)."""
        return np.asarray(1 + np.abs(self.x[rows]).sum(axis=-1))

    def farthest_cut(self, params: Array) -> float:
        """Return a bound on the size of the cuts' normal scores. A finite one lets the weights use a shorter series."""
        return np.inf

    def runaway(self, covariance: Array) -> Array | None:
        """Given the covariance where the likelihood has levelled off, return a direction in which it has no maximum.

        Separation aside, which `clearances` proves, most margins have none.
        """
        return None

    def on_bound(self, estimates: list[Array]) -> Self | None:
        """Return the margin to fit instead, with its last parameter held at zero, if an estimate passes that bound."""
        return None

    def widen(self, narrow: Array, rows: RowIndex) -> Array:
        """Turn these rows' narrow derivatives into derivatives in all parameters."""
        return widen(narrow, self.x[rows], self.n_linear)

    def categories(self, params: Array, rows: RowIndex) -> Categories:
        """Return `narrow_categories`, with slopes in all parameters."""
        cells = self.narrow_categories(params, rows)
        return replace(cells, slopes=self.widen(cells.slopes, rows))
