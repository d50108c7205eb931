"""Estimates that have terms of their own beside the parameters', as averages over sampled covariates do."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from ..._core.arrays import Array
from ..hypotheses.joint import Components, Linearised


@dataclass(frozen=True, kw_only=True)
class WithOwnTerms(Linearised):
    """k estimates whose errors are ``gradients @ (error of the parameters) + own``, without a k x k matrix."""

    with_params: Array  # (k, P) the covariance of the own terms with the parameters
    root: sparse.csr_array  # (k, any) that of the own terms is root diag(signs) root'
    signs: Array

    @cached_property
    def dense(self) -> Linearised:
        """The same estimates, with each one's own term as one more parameter. It holds nothing of single clusters."""
        own = (self.root @ sparse.diags_array(self.signs) @ self.root.T).toarray()
        cov = np.block([[self.of_params, self.with_params.T], [self.with_params, own]])
        gradients = np.hstack([self.gradients, np.eye(len(self.value))])
        return Linearised(self.value, gradients, cov, self.distribution, self.domain_dof)

    @cached_property
    def errors(self) -> Array:
        through_params = ((self.gradients @ self.of_params + 2 * self.with_params) * self.gradients).sum(axis=1)
        return np.asarray(np.sqrt(np.maximum(through_params + self.root.power(2) @ self.signs, 0)))

    @property
    def cov(self) -> Array:
        half = (self.gradients @ self.of_params / 2 + self.with_params) @ self.gradients.T
        return np.asarray(half + half.T + self.root @ sparse.diags_array(self.signs) @ self.root.T)

    def combined(self, matrix: Array | sparse.csr_array) -> Self:
        root = sparse.csr_array(matrix) @ self.root
        return replace(super().combined(matrix), with_params=matrix @ self.with_params, root=root)

    def components(self, tolerance: float) -> Components:
        return self.dense.components(tolerance)

    def wald(self, tolerance: float = 1e-7) -> tuple[float, Array]:
        return self.dense.wald(tolerance)
