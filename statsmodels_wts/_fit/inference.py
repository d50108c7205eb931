"""Standard errors, intervals and p-values. Infinite degrees of freedom stand for the normal distribution."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._core.arrays import Array
from .._input import options
from .._input.messages import warn


class ReferenceDistribution:
    """The distribution that statistics are referred to. This one is the normal; subclasses are kinds of t."""

    letter = "z"
    name = "normal"  # in the summary
    most_hypotheses: float = np.inf  # the largest rank that the clusters leave the covariance

    def __init__(self, most_hypotheses: float = np.inf) -> None:
        self.most_hypotheses = most_hypotheses

    def dof(self, gradients: Array) -> Array:
        """Return (...) the degrees of freedom of quantities whose gradients in the parameters are (..., P)."""
        return np.full(gradients.shape[:-1], np.inf)

    def joint_dof(self, rows: Array) -> tuple[float, float]:
        """Return (c, d) such that c W / k follows F(k, d), for the Wald statistic W of k hypotheses, (k, P)."""
        return 1.0, np.inf

    def joint_cov(self, cov: Array) -> Array:
        """Return the covariance that a joint test inverts, given that of the parameters."""
        return cov

    def without_data(self) -> "ReferenceDistribution":
        """Return the distribution that takes its place once the rows are removed."""
        return self

    @property
    def needs_rows(self) -> bool:
        """Whether its degrees of freedom come from the rows, so that `without_data` gives other ones."""
        return self.without_data() is not self

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Leave the rows out of a pickle, so that a pickled contrast or prediction holds none."""
        bare = self.without_data()
        return super().__reduce_ex__(protocol) if bare is self else (copy.copy, (bare,))


class FixedDof(ReferenceDistribution):
    """t with the same degrees of freedom for everything."""

    letter = "t"

    def __init__(self, df: int, most_hypotheses: float = np.inf) -> None:
        super().__init__(most_hypotheses)
        self.df, self.name = df, f"t({df})"

    def dof(self, gradients: Array) -> Array:
        return np.full(gradients.shape[:-1], float(self.df))

    def joint_dof(self, rows: Array) -> tuple[float, float]:
        return 1.0, self.df


SurveyNormal = ReferenceDistribution  # the name that older pickles of a survey's answers hold


class SurveyDof(FixedDof):
    """t with the degrees of freedom of a survey's design, whose joint tests are Hotelling's (Korn and Graubard)."""

    def joint_dof(self, rows: Array) -> tuple[float, float]:
        return checked_hotelling(self.df, len(rows))


@dataclass(frozen=True)
class Estimates:
    """Quantities with their standard errors and degrees of freedom, all of one shape."""

    value: Array
    se: Array
    dof: Array

    def half_width(self, alpha: float) -> Array:
        """Return half the width of the intervals of level ``1 - alpha``."""
        return np.asarray(critical(alpha, self.dof) * self.se)

    def interval(self, alpha: float) -> tuple[Array, Array]:
        half = self.half_width(alpha)
        return self.value - half, self.value + half

    def statistic(self, null: Array | float = 0.0) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray((self.value - null) / self.se)

    def pvalues(self, null: Array | float = 0.0) -> Array:
        """Return the two-sided p-values."""
        return 2 * upper_tail(np.abs(self.statistic(null)), self.dof)


def upper_tail(statistic: Array, dof: Array) -> Array:
    """Return the chance that t exceeds each statistic."""
    return np.where(np.isinf(dof), special.ndtr(-statistic), special.stdtr(dof, -statistic))


def critical(alpha: float, dof: Array | float) -> Array:
    """Return the half width of an interval of level ``1 - alpha``, in standard errors."""
    tail = options.fraction("alpha", alpha) / 2
    distinct, place = np.unique(dof, return_inverse=True)  # the quantile of t is slow, and most share one
    quantiles = np.where(np.isinf(distinct), special.ndtri(tail), special.stdtrit(distinct, tail))
    return np.asarray(-quantiles[place].reshape(np.shape(dof)))


def delta_errors(gradients: Array, cov: Array) -> Array:
    """Return the standard errors of quantities whose gradients in the parameters lie along the last axis."""
    return np.sqrt(np.maximum(((gradients @ cov) * gradients).sum(axis=-1), 0))


def hotelling(eta: float, k: int) -> tuple[float, float]:
    """Return `joint_dof` of Hotelling's test, for a covariance with eta degrees of freedom; NaN if too few."""
    return (1 - (k - 1) / eta, eta - k + 1) if eta > k - 1 else (np.nan, np.nan)


def checked_hotelling(eta: float, k: int) -> tuple[float, float]:
    """Call `hotelling`, and warn if there is no test."""
    if k > 1 and not eta > k - 1:
        warn_too_many(k, eta)
    return hotelling(eta, k)


def warn_too_many(k: int, eta: float) -> None:
    """Say that a covariance with eta degrees of freedom cannot test k hypotheses."""
    warn(
        f"The clusters are too few to test {k} hypotheses jointly: their covariance has {round(eta, 1):g} degrees of "
        "freedom. The result is NaN. Test fewer at a time.",
        EstimationWarning,
    )
