"""Rubin's rules: one estimate, covariance and reference distribution from those of m imputed data sets."""

from collections.abc import Sequence

import numpy as np

from ..._core.arrays import Array
from ..._fit.inference import ReferenceDistribution, delta_errors
from ..hypotheses.joint import Linearised


class Rubin(ReferenceDistribution):
    """t and F for k quantities that each imputation estimates. Gradients are in those quantities.

    The imputations' own distributions give the degrees of freedom of complete data, so those must be finite.
    """

    letter = "t"
    name = "t (Barnard-Rubin)"

    def __init__(self, parts: Sequence[Linearised]) -> None:
        self._parts, self._m = parts, len(parts)
        values = np.array([part.value for part in parts])
        self._mean = values.mean(axis=0)
        self._known = np.isfinite(self._mean)  # a quantity that one imputation lacks must not spoil the others
        both, deviations = np.outer(self._known, self._known), values - self._mean
        self._within = np.where(both, sum(part.cov for part in parts) / self._m, 0.0)
        self._added = np.where(both, (1 + 1 / self._m) * deviations.T @ deviations / (self._m - 1), 0.0)

    @property
    def pooled(self) -> Linearised:
        gradients = np.where(self._known[:, None], np.eye(len(self._mean)), np.nan)
        return Linearised(self._mean, gradients, self._within + self._added, self)

    @property
    def needs_rows(self) -> bool:
        return any(part.distribution.needs_rows for part in self._parts)

    def missing_share(self, gradients: Array) -> Array:
        """Return (...) the share of each quantity's variance that is due to the missing values."""
        within, added = (delta_errors(gradients, cov) ** 2 for cov in (self._within, self._added))
        return np.asarray(added / np.where(added > 0, within + added, 1.0))

    def dof(self, gradients: Array) -> Array:
        """Return Barnard and Rubin's degrees of freedom."""
        complete = np.mean([part.distribution.dof(self._of(part, gradients)) for part in self._parts], axis=0)
        share = self.missing_share(gradients)
        return _combined(share**2 / (self._m - 1), share, complete)

    def joint_cov(self, cov: Array) -> Array:
        """Few imputations cannot give a whole covariance between them, so D1 takes it as a multiple of this one."""
        return self._within

    def joint_dof(self, rows: Array) -> tuple[float, float]:
        """Refer to D1, with its degrees of freedom held below those of complete data by Barnard and Rubin's rule."""
        k, between_dof = len(rows), len(rows) * (self._m - 1)
        increase = np.trace(np.linalg.solve(rows @ self._within @ rows.T, rows @ self._added @ rows.T)) / k
        share = increase / (1 + increase)
        if k > 1 and between_dof > 4:
            inverse = increase**2 / (4 * increase**2 + (between_dof - 4) * (increase + 1 - 2 / between_dof) ** 2)
        else:
            inverse = 2 * share**2 / (between_dof * (1 + 1 / k))
        factor, complete = np.mean([part.distribution.joint_dof(self._of(part, rows)) for part in self._parts], axis=0)
        return float(factor / (1 + increase)), float(_combined(inverse, share, complete))

    def _of(self, part: Linearised, gradients: Array) -> Array:
        """Turn gradients in the k quantities into those in the parameters of one imputation's fit."""
        return np.asarray(gradients[..., self._known] @ part.gradients[self._known])


def _combined(inverse: Array, share: Array, complete: Array) -> Array:
    """Combine one over the large-sample degrees of freedom, the missing share, and those of complete data."""
    observed = complete * (1 - 2 / (complete + 3)) * (1 - share)
    with np.errstate(divide="ignore"):
        return np.asarray(1 / (inverse + 1 / observed))
