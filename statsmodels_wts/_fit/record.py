"""The record of a fit: all that `post` may know of it, and what a saved file holds."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._core.arrays import Array
from .._core.criteria.errors import LatentErrors
from .._core.criteria.penalty import Penalty
from .._core.fit import MAXITER, TOL, Fit, Problem
from .._input import options
from .._input.sample import DataDescription, Sample
from .._outcomes import Outcome
from ..cov_struct import LatentCovStruct
from .cr2 import SatterthwaiteDof
from .inference import Estimates, FixedDof, ReferenceDistribution, SurveyDof, delta_errors
from .setup import ModelSetup

COV_TYPES = ("robust", "naive", "bias_reduced", "cr2")


@dataclass(frozen=True)
class Settings:
    """The arguments of ``fit``, checked."""

    cov_type: str = "robust"
    use_t: bool = False
    reweight: bool = False
    maxiter: int = MAXITER
    tol: float = TOL
    threads: int | None = None


@dataclass
class Cache:
    """Small results that are computed on first use. They are saved, and outlive the rows."""

    penalty: Penalty | None = None  # of the CL1 criteria
    robust_llf: float | None = None  # these two are of the robust criteria
    robust_penalty: float | None = None
    rows_alone: int = 0  # in groups of one row
    usual_group_size: float = 0.0  # the mean over the rows of the size of their group
    corr: Array | None = None  # the latent correlation matrix
    usual_gap: float | None = None  # the median time between neighbouring rows, under AR(1) by time
    latent_errors: LatentErrors | None = None
    difference_cov: Array | None = None  # of the slopes less those of the independence fit


@dataclass(frozen=True)
class FitRecord:
    """A finished fit. Only its `cache` changes afterwards."""

    setup: ModelSetup  # the outcome with its labels, and the rows unless they were removed
    settings: Settings
    params: Array  # (P,) as users see them
    independence_params: Array  # (P,) the same of step 1
    cov: Array  # (P, P)
    distribution: ReferenceDistribution
    cov_struct: LatentCovStruct  # with its estimates
    notes: tuple[str, ...]  # the warnings about the data and the fit
    fit: Fit  # in the core's parameters
    to_original: Array  # (P, P) the derivatives of `params` in those
    cache: Cache = field(default_factory=Cache)

    @property
    def outcome(self) -> Outcome:
        return self.setup.outcome

    @property
    def description(self) -> DataDescription:
        return self.outcome.description

    @property
    def names(self) -> list[str]:
        return self.outcome.names

    @property
    def has_data(self) -> bool:
        return self.setup.has_data

    @property
    def sample(self) -> Sample:
        """The rows used; an error that says so if they were removed."""
        return self.setup.data.sample

    @property
    def problem(self) -> Problem:
        """The same rows, as the core takes them."""
        return self.setup.data.problem

    @property
    def converged(self) -> bool:
        return bool(self.fit.converged)

    @property
    def llf_pairwise(self) -> float:
        return self.fit.first_pairwise.loglike

    @cached_property
    def estimates(self) -> Estimates:
        """The parameters, with their errors and degrees of freedom."""
        return Estimates(self.params, np.sqrt(np.diag(self.cov)), self.distribution.dof(np.eye(len(self.params))))

    def delta(self, values: Array, gradients: Array) -> Estimates:
        """Give functions of the parameters, (...), errors and degrees of freedom from their gradients, (..., P)."""
        return Estimates(values, delta_errors(gradients, self.cov), self.distribution.dof(gradients))

    def unconverged(self) -> list[str]:
        """Return the line that a report on a failed fit must carry."""
        return [] if self.converged else ["WARNING: The fit did not converge, so these numbers are not reliable."]

    def with_t(self, use_t: bool) -> Self:
        """Return the same fit, referred to t or to the normal distribution."""
        if use_t == self.settings.use_t:
            return self
        settings = replace(self.settings, use_t=use_t)
        return replace(self, settings=settings, distribution=choose_distribution(self.setup, settings, self.fit))


def read_cov_type(setup: ModelSetup, given: Any) -> str:
    cov_type, sources = options.choice("cov_type", given, COV_TYPES), setup.outcome.description.sources
    if cov_type != "robust" and (given := [role for role in ("strata", "fpc", "replicates") if role in sources]):
        raise ValueError(
            f'cov_type="{cov_type}" cannot honour {given[0]}=. Leave cov_type out, for the survey\'s own errors and '
            f"degrees of freedom, or leave {given[0]} out."
        )
    if cov_type == "naive" and "weights" in sources:
        raise ValueError(
            'cov_type="naive" would take the weights for frequencies, and so give wrong errors. Use "robust", or "cr2" '
            "for few clusters."
        )
    if cov_type == "naive" and "cluster" in sources:
        raise ValueError(
            'cov_type="naive" takes the groups as independent, and so would ignore cluster=. Use "robust", or "cr2" '
            "for few clusters."
        )
    return cov_type


def most_hypotheses(description: DataDescription, cov_type: str) -> float:
    """Return the largest rank that the covariance can have, and so the most hypotheses that a joint test can take."""
    if cov_type == "naive":
        return np.inf
    return min(description.cov_dof, len(description.replicates.names) if description.replicates else np.inf)


def choose_distribution(setup: ModelSetup, settings: Settings, fit: Fit) -> ReferenceDistribution:
    description = setup.outcome.description
    most = most_hypotheses(description, settings.cov_type)
    if not settings.use_t:
        return ReferenceDistribution(most or description.n_clusters)  # each stratum of one cluster adds a square
    if settings.cov_type == "cr2":
        return SatterthwaiteDof(setup.data, fit, setup.original(fit.params)[1], settings.threads, most)
    if setup.df_resid < 1 and description.n_strata:
        raise ValueError(
            f"Each of the {description.n_strata} strata has only one cluster with rows, which leaves no degrees of "
            "freedom. Check that strata names the larger unit, or merge strata."
        )
    if setup.df_resid < 1:
        raise ValueError(
            f"use_t=True needs more clusters than slopes, but there are {description.n_clusters} clusters "
            f"and {setup.outcome.n_slopes} slopes. Use fewer terms, or cov_type='cr2'."
        )
    return fixed_dof(setup, settings.cov_type)


def fixed_dof(setup: ModelSetup, cov_type: str = "robust") -> FixedDof:
    """Return t with the model's `df_resid`, but at least one degree of freedom."""
    description = setup.outcome.description
    most = max(most_hypotheses(description, cov_type), 1)
    return (SurveyDof if description.is_survey else FixedDof)(max(setup.df_resid, 1), most)
