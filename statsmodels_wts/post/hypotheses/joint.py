"""Several estimates taken together: their covariance, and the Wald test of them all."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, sparse
from statsmodels.stats.contrast import ContrastResults

from ..._core.arrays import Array
from ..._fit.inference import Estimates, ReferenceDistribution, SurveyDof, delta_errors, warn_too_many
from ..._fit.record import FitRecord


class Components(NamedTuple):
    """The principal components of k estimates, each in its standard errors so that units cannot upset the rank."""

    scale: Array  # (k,) those errors
    axes: Array  # (k, rank)
    lengths: Array  # (rank,) the standard deviation along each axis


@dataclass(frozen=True)
class Linearised:
    """k functions of the parameters, as the delta method sees them."""

    value: Array  # (k,)
    gradients: Array  # (k, P)
    of_params: Array  # (P, P) the covariance of the parameters
    distribution: ReferenceDistribution
    domain_dof: Array | None = None  # (k,) for domains of a survey, their own degrees of freedom

    @classmethod
    def of(cls, record: FitRecord, values: Array, gradients: Array) -> Self:
        """Take values of any shape, (...), and their gradients, (..., P)."""
        return cls(np.ravel(values), np.reshape(gradients, (-1, len(record.params))), record.cov, record.distribution)

    @cached_property
    def errors(self) -> Array:
        return delta_errors(self.gradients, self.of_params)

    @cached_property
    def estimates(self) -> Estimates:
        dof = self.distribution.dof(self.gradients) if self.domain_dof is None else self.domain_dof
        return Estimates(self.value, self.errors, np.where(self.errors > 0, dof, np.inf))

    @property
    def cov(self) -> Array:
        product = self.gradients @ self.of_params @ self.gradients.T
        return np.asarray((product + product.T) / 2)

    def combined(self, matrix: Array | sparse.csr_array) -> Self:
        """Return linear combinations of these, one for each row of the matrix."""
        found = replace(self, value=matrix @ self.value, gradients=matrix @ self.gradients)
        if self.domain_dof is None:
            return found
        dof = self.fewest_dof(matrix)
        if len(dof) == 1 and np.isfinite(dof[0]):  # the joint test of one row is that row's own
            found = replace(found, distribution=SurveyDof(int(dof[0]), dof[0]))
        return replace(found, domain_dof=dof)

    def fewest_dof(self, matrix: Array | sparse.csr_array) -> Array:
        """Return for each row of a matrix, (any, k), the fewest degrees of freedom of a domain in it, or infinity."""
        fewest = np.full(matrix.shape[0], np.inf)
        if self.domain_dof is not None:
            rows, columns = matrix.nonzero()
            np.minimum.at(fewest, rows, self.domain_dof[columns])
        return fewest

    def differences(self, later: Array, earlier: Array, n_cells: int) -> Self:
        """Subtract the `earlier` cells from the `later` ones, where each cell is a run of equally many estimates."""
        places = np.arange(len(self.value)).reshape(n_cells, -1)
        later, earlier = places[later].ravel(), places[earlier].ravel()
        identity = sparse.eye_array(len(self.value), format="csr")
        matrix = identity[later] - identity[earlier]
        # Estimates that the model makes equal differ by rounding error, which must not be tested.
        found, rounding = self.combined(matrix), 1e-6 * self.errors[later]
        fixed = found.errors <= rounding
        value = np.where(fixed & (np.abs(found.value) <= rounding), 0.0, found.value)
        return replace(self.combined(sparse.diags_array(1.0 - fixed) @ matrix), value=value)

    def components(self, tolerance: float) -> Components:
        """Return the principal components, without those whose spread is below `tolerance` of the largest."""
        cov, used = self.distribution.joint_cov(self.of_params), self.gradients.any(axis=0)
        cov = cov[np.ix_(used, used)]
        if not (np.isfinite(cov).all() and np.isfinite(self.gradients).all()):
            raise ValueError("The covariance has missing values, so there is no test. See the summary for the cause.")
        spread = self.gradients[:, used] @ root(cov)
        scale = np.linalg.norm(spread, axis=1)
        scale[scale == 0] = 1.0
        axes, lengths, _ = np.linalg.svd(spread / scale[:, None], full_matrices=False)
        kept = lengths > tolerance * lengths.max(initial=0)
        return Components(scale, axes[:, kept], lengths[kept])

    def wald(self, tolerance: float = 1e-7) -> tuple[float, Array]:
        """Return the Wald statistic of all being zero, and the gradients of a largest independent set of them."""
        scale, axes, lengths = self.components(tolerance)
        if not len(lengths):
            return np.nan, self.gradients[:0]
        if self.distribution.most_hypotheses <= len(lengths) < np.linalg.matrix_rank(self.gradients / scale[:, None]):
            return np.nan, self.gradients  # the clusters cut the rank, and a test of what is left would be arbitrary
        whitened = (self.value / scale) @ axes / lengths
        pivots = linalg.qr(axes.T, mode="r", pivoting=True)[1]
        return float(whitened @ whitened), self.gradients[pivots[: len(lengths)]]


def root(cov: Array) -> Array:
    """Return (k, rank) the matrix A with A A' = cov, without the directions that hold only rounding error."""
    scale = np.sqrt(np.maximum(np.diag(cov), 0))
    divisor = np.where(scale > 0, scale, 1.0)
    variances, axes = np.linalg.eigh(cov / np.outer(divisor, divisor))
    kept = variances > len(cov) * np.finfo(float).eps * variances.max(initial=0)
    return np.asarray(scale[:, None] * axes[:, kept] * np.sqrt(variances[kept]))


def as_test_result(
    wald: float | Array,
    independent: Array,
    distribution: ReferenceDistribution,
    df: int | None = None,
    limited: bool = True,
) -> ContrastResults:
    """Refer a Wald statistic of independent hypotheses, (k, P), to its distribution, in statsmodels' form.

    A covariance that the user gave is not `limited` by the number of clusters.
    """
    df = df or len(independent)
    if limited and df > distribution.most_hypotheses:
        warn_too_many(df, distribution.most_hypotheses)
        wald, independent = wald * np.nan, independent[:0]
    if distribution.letter == "z":
        return ContrastResults(chi2=wald, df_denom=df, statistic=wald, distribution="chi2", distargs=(df,))
    factor, df_denom = distribution.joint_dof(independent) if len(independent) else (np.nan, np.nan)
    return ContrastResults(F=factor * wald / (df or np.nan), df_denom=df_denom, df_num=df)
