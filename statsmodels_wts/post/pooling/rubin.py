"""Rubin's rules: one estimate, covariance and reference distribution from those of m imputed data sets."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.arrays import Array
from ..._fit.inference import ReferenceDistribution, delta_errors
from ..hypotheses.joint import Linearised


class Rubin(ReferenceDistribution):
    """t and F for k quantities that each imputation estimates. Gradients are in those quantities.

    The imputations' own distributions give the degrees of freedom of complete data, so those must be finite. `places`,
    (m, k), says where each part has each quantity. One that it lacks, with -1, is pooled over the other parts.
    """

    letter = "t"
    name = "t (Barnard-Rubin)"

    def __init__(self, parts: Sequence[Linearised], places: Array) -> None:
        self._has, self._m = places >= 0, len(parts)
        self._parts = [_rearranged(part, own) for part, own in zip(parts, places, strict=True)]
        self.most_hypotheses = min(part.distribution.most_hypotheses for part in parts)
        values, counts = np.array([part.value for part in self._parts]), self._has.sum(axis=0)
        self._mean = np.where(counts > 1, values.sum(axis=0) / np.maximum(counts, 1), np.nan)
        self._known = np.isfinite(self._mean)  # a quantity without a value must not spoil the others
        both, counts = np.outer(self._known, self._known), np.maximum(counts, 2)
        deviations = (values - self._mean) * self._has * np.sqrt((1 + 1 / counts) / (counts - 1))
        self._within = np.where(both, sum(part.cov for part in self._parts) / np.sqrt(np.outer(counts, counts)), 0.0)
        self._added = np.where(both, deviations.T @ deviations, 0.0)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """In older pickles every part has every quantity."""
        vars(self).update({"_has": np.ones((state["_m"], len(state["_mean"])), dtype=bool)} | state)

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

    def mc_error(self, gradients: Array) -> Array:
        """Return (...) the standard deviation that each pooled estimate would have over other seeds: sqrt(B / m)."""
        return np.asarray(delta_errors(gradients, self._added) / np.sqrt(self._count(gradients) + 1))

    def dof(self, gradients: Array) -> Array:
        """Return Barnard and Rubin's degrees of freedom."""
        each = np.array([self._complete_dof(part, gradients) for part in self._parts])
        complete, share = each.mean(axis=0, where=self._estimable(gradients)), self.missing_share(gradients)
        return _combined(share**2 / (self._count(gradients) - 1), share, complete)

    def joint_cov(self, cov: Array) -> Array:
        """Few imputations cannot give a whole covariance between them, so D1 takes it as a multiple of this one."""
        return self._within

    def joint_dof(self, rows: Array) -> tuple[float, float]:
        """Refer to D1, with Reiter's degrees of freedom where they exist, and else with Barnard and Rubin's rule.

        A survey or "cr2" has Hotelling's factor, and then `complete / factor` is what its covariance has.
        """
        k, used = len(rows), np.abs(rows).sum(axis=0)
        between_dof = k * (int(self._count(used)) - 1)
        increase = np.trace(np.linalg.solve(rows @ self._within @ rows.T, rows @ self._added @ rows.T)) / k
        parts = compress(self._parts, self._estimable(used))
        factor, complete = np.mean([part.distribution.joint_dof(self._of(part, rows)) for part in parts], axis=0)
        share = increase / (1 + increase)
        dof = _combined(2 * share**2 / (between_dof * (1 + 1 / k)), share, complete)
        if k > 1 and between_dof > 4:
            inverse = increase**2 / (4 * increase**2 + (between_dof - 4) * (increase + 1 - 2 / between_dof) ** 2)
            reiter = _reiter(increase, between_dof, complete / factor)
            dof = np.minimum(reiter, complete) if reiter else _combined(inverse, share, complete)
        return float(factor / (1 + increase)), float(dof)

    def _complete_dof(self, part: Linearised, gradients: Array) -> Array:
        """Return (...) the degrees of freedom in one imputation, where a survey's domain has its own."""
        dof = part.distribution.dof(self._of(part, gradients))
        return np.minimum(dof, part.fewest_dof(gradients.reshape(dof.size, len(self._mean))).reshape(dof.shape))

    def _estimable(self, gradients: Array) -> Array:
        """Return (m, ...) whether each part has all the quantities that a gradient uses."""
        return np.asarray(~np.moveaxis((np.abs(gradients) > 0) @ ~self._has.T, -1, 0))

    def _count(self, gradients: Array) -> Array:
        """Return (...) the number of imputations behind each estimate."""
        return np.asarray(np.maximum(self._estimable(gradients).sum(axis=0), 2))

    def _of(self, part: Linearised, gradients: Array) -> Array:
        """Turn gradients in the k quantities into those in the parameters of one imputation's fit."""
        return np.asarray(gradients[..., self._known] @ part.gradients[self._known])


def places_of(wanted: list[Any], labels: list[Any]) -> Array:
    """Return where each wanted label stands among the labels, or -1: a row of `Rubin`'s places."""
    by_label = {label: place for place, label in enumerate(labels)}
    return np.array([by_label.get(label, -1) for label in wanted], dtype=int)


def monte_carlo_errors(found: Linearised) -> Array | None:
    """Return (k,) the Monte Carlo errors of estimates that were pooled; None for those of a single fit."""
    return found.distribution.mc_error(found.gradients) if isinstance(found.distribution, Rubin) else None


def _rearranged(part: Linearised, places: Array) -> Linearised:
    """Return the quantities at these places, with zeros for -1."""
    rows = np.flatnonzero(places >= 0)
    return part.combined(sparse.csr_array((np.ones(len(rows)), (rows, places[rows])), (len(places), len(part.value))))


def _combined(inverse: Array, share: Array, complete: Array) -> Array:
    """Combine one over the large-sample degrees of freedom, the missing share, and those of complete data."""
    observed = complete * (1 - 2 / (complete + 3)) * (1 - share)
    with np.errstate(divide="ignore"):
        return np.asarray(1 / (inverse + 1 / observed))


def _reiter(increase: float, between_dof: int, complete: float) -> float | None:
    """Return the degrees of freedom of Reiter (2007); None where complete data have too few for his expansion."""
    a, adjusted = increase * between_dof / (between_dof - 2), complete * (1 - 2 / (complete + 3))
    less_two, less_four = adjusted - 2 * (1 + a), adjusted - 4 * (1 + a)
    if not less_four > 0:
        return None
    ratio = less_two / less_four
    terms = ratio / (1 + a) ** 2 + (8 * ratio + 4) / ((1 + a) * less_four)
    terms += 4 / (less_two * less_four) + (16 * ratio + 8) / less_four**2
    return 4 + 1 / (1 / less_four + a**2 * terms / (between_dof - 4))
