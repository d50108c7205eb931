"""A row's scores as step functions of its latent normal variable, in an orthonormal basis."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..arrays import Array

FAR = 1e4  # stands for an infinite normal score
NEGLIGIBLE = 1e-16  # a cut with less probability than this on one side takes no part in the dependence


@dataclass(frozen=True)
class Basis(ABC):
    """For each row, q orthonormal functions of Y that span its scores. They step at c cuts of the normal scale.

    The leading axes of every field are those of the rows.
    """

    z: Array  # (..., c) normal scores of the cuts, in order and within FAR
    below: Array  # (..., c) P(Z <= z)
    above: Array  # (..., c) P(Z > z)
    slopes: Array  # (..., q, columns) C: the coordinates of the derivatives of log P(Y)

    @abstractmethod
    def whiten(self, partial_means: Array) -> Array:
        """Return the coordinates, (..., q, f), of f zero-mean functions u, given E[u 1{Z <= z}], (..., c, f).

        Applied to the terms of Mehler's series, or to both sides of a covariance of indicators, it gives O's blocks.
        """

    def take(self, index: Any) -> Self:
        """Return the basis of some rows."""
        return replace(self, **{name: values[index] for name, values in vars(self).items()})


@dataclass(frozen=True)
class Categories(Basis):
    """A basis of all zero-mean functions of an outcome with K = q + 1 ordered categories.

    They are the standardised residuals of the continuation ratios h_k = p_k / S_k, where S_k = P(Y >= k):
    (1{Y = k} - h_k 1{Y >= k}) / sqrt(p_k S_{k+1} / S_k).
    """

    own: Array  # (..., q) diagonal of the whitening matrix, zero for a cut that takes no part
    previous: Array  # (..., q) minus its subdiagonal

    @classmethod
    def of(cls, z: Array, below: Array, above: Array, cdf_slopes: Array | None, real: Array | None = None) -> Self:
        """Build it from the cuts and the derivatives of `below`, (..., q, columns). Rows not `real` get zeros."""
        probability = category_probabilities(below, above)[..., :-1]
        live = (below > NEGLIGIBLE) & (above > NEGLIGIBLE) & (probability > 0)
        if real is not None:
            live &= real[..., None]
        survival = np.where(live, above / _shift(above, 1.0), 0.0)
        own = np.where(live, 1 / np.sqrt(probability * survival), 0.0)
        basis = cls(np.clip(z, -FAR, FAR), below, above, np.empty((*z.shape, 0)), own, own * survival)
        return basis if cdf_slopes is None else replace(basis, slopes=basis.whiten(cdf_slopes))

    def whiten(self, partial_means: Array) -> Array:
        coordinates = partial_means * self.own[..., None]
        coordinates[..., 1:, :] -= partial_means[..., :-1, :] * self.previous[..., 1:, None]
        return coordinates

    def indicator_coefficients(self, coordinates: Array) -> Array:
        """Turn functions' coordinates, (..., q, functions), into their coefficients on the 1{Y <= k} - P(Y <= k)."""
        coefficients = coordinates * self.own[..., None]
        coefficients[..., :-1, :] -= coordinates[..., 1:, :] * self.previous[..., 1:, None]
        return coefficients

    def indicator_steps(self) -> Array:
        """Return s, (..., q): coordinate k of 1{Y <= l} - P(Y <= l) is s_k P(Y > l) for k <= l, and else zero."""
        reached = _shift(self.above, 1.0)
        hazard = np.where(self.below < 0.5, (self.below - _shift(self.below, 0.0)) / reached, 1 - self.above / reached)
        return np.where(self.own > 0, hazard * self.own, 0.0)

    @property
    def cdf_slopes(self) -> Array:
        """Return the derivatives of `below`, (..., q, columns)."""
        return self.above[..., None] * np.cumsum(self.indicator_steps()[..., None] * self.slopes, axis=-2)


def _shift(values: Array, first: float) -> Array:
    shifted = np.empty_like(values)
    shifted[..., 0] = first
    shifted[..., 1:] = values[..., :-1]
    return shifted


def category_probabilities(below: Array, above: Array) -> Array:
    """Return the probabilities, (..., K), from P(Y <= k) and P(Y > k), each taken from the nearer tail."""
    inner = np.where(below < 0.5, below - _shift(below, 0.0), _shift(above, 1.0) - above)
    return np.concatenate([inner, above[..., -1:]], axis=-1)
