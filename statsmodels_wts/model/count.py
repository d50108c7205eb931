"""The model for counts."""

from typing import Any, Self

import numpy as np

from .._core.arrays import Array
from .._input import options
from .._input.messages import Notes
from .._input.response import read_counts
from .._input.sample import DataDescription, Sample
from .._input.spec import ModelSpec
from .._outcomes.count import Count
from .._outcomes.intercept import note_intercept
from ..results.count import WeightedScoresCountResults
from .base import WeightedScoresModel


class WeightedScoresCount(WeightedScoresModel):
    """Marginal regression for repeated or clustered counts, by the weighted scores method.

    Each row has the mean ``mu = exposure * exp(Intercept + x'beta + offset)``. The rows of a group are weighted as
    if joined by a Gaussian copula; the robust errors hold even if they are not.

    Parameters
    ----------
    endog : array_like
        The counts: whole numbers from zero.
    exog : array_like or None
        The covariates, rows by columns. The model always has an intercept, with or without a column of ones.
    groups, time, cov_struct, offset, weights, cluster, strata, fpc, replicates, missing
        As for `WeightedScoresOrdinal`.
    family : {"poisson", "nb1", "nb2"}
        The Poisson distribution, or a negative binomial with variance ``mu (1 + alpha)`` or ``mu + alpha mu^2``.
        Poisson slopes are consistent whenever the mean is right; negative binomial ones also need the distribution.
        Without overdispersion a negative binomial gives the Poisson fit, with ``alpha = 0`` and a warning.
    exposure : array_like, optional
        Each row's time or number at risk, which must be positive.

    See Also
    --------
    from_formula : The same model from a formula and a frame.

    Examples
    --------
    >>> from statsmodels_wts import WeightedScoresCount, datasets
    >>> data = datasets.load_epilepsy()
    >>> WeightedScoresCount(data["y"], data[["age"]], data["id"], family="nb2").fit().params.round(2).to_dict()
    {'Intercept': 2.48, 'age': -0.01, 'alpha': 1.11}
    """

    results_class = WeightedScoresCountResults
    reader = staticmethod(read_counts)

    @options.checks_keywords
    def __init__(
        self,
        endog: Any,
        exog: Any,
        groups: Any = None,
        time: Any = None,
        family: Any = "poisson",
        cov_struct: Any = None,
        *,
        offset: Any = None,
        exposure: Any = None,
        weights: Any = None,
        cluster: Any = None,
        strata: Any = None,
        fpc: Any = None,
        replicates: Any = None,
        missing: str = "drop",
    ) -> None:
        spec = ModelSpec(
            groups=groups,
            time=time,
            cov_struct=cov_struct,
            weights=weights,
            cluster=cluster,
            strata=strata,
            fpc=fpc,
            replicates=replicates,
            missing=missing,
            family=family,
            offset=offset,
            exposure=exposure,
        )
        super().__init__(self._read_arrays(endog, exog, spec))

    @classmethod
    @options.takes_data_second
    @options.checks_keywords
    def from_formula(
        cls,
        formula: str,
        groups: Any = None,
        data: Any = None,
        subset: Any = None,
        time: Any = None,
        *,
        family: Any = "poisson",
        cov_struct: Any = None,
        offset: Any = None,
        exposure: Any = None,
        weights: Any = None,
        cluster: Any = None,
        strata: Any = None,
        fpc: Any = None,
        replicates: Any = None,
        missing: str = "drop",
        eval_env: Any = None,
    ) -> Self:
        """Build the model from a formula and a frame.

        Parameters
        ----------
        formula, groups, data, subset, time, eval_env
            As for `WeightedScoresOrdinal.from_formula`.
        family, cov_struct, offset, exposure, weights, cluster, strata, fpc, replicates, missing
            As for the class. `offset`, `exposure`, `weights`, `cluster`, `strata` and `fpc` may name a column.

        Returns
        -------
        WeightedScoresCount
            The model, ready to `fit`.
        """
        spec = ModelSpec(
            groups=groups,
            time=time,
            cov_struct=cov_struct,
            weights=weights,
            cluster=cluster,
            strata=strata,
            fpc=fpc,
            replicates=replicates,
            missing=missing,
            family=family,
            offset=offset,
            exposure=exposure,
            subset=subset,
        )
        return cls.from_setup(cls._read_formula(formula, data, spec, eval_env))

    @classmethod
    def outcome_of(cls, description: DataDescription, sample: Sample, spec: ModelSpec, notes: Notes) -> Count:
        return cls.read_outcome(description, sample, notes, spec.family)

    @classmethod
    def read_outcome(cls, description: DataDescription, sample: Sample, notes: Notes, family: Any = "poisson") -> Count:
        note_intercept(description, notes)
        return Count.read(description, sample, family, notes)

    @property
    def family(self) -> str:
        """The name of the family."""
        assert isinstance(self.setup.outcome, Count)
        return self.setup.outcome.family

    @property
    def exposure(self) -> Array | None:
        """Each row's exposure, if one was given."""
        return self.setup.data.sample.exposure

    @property
    def offset(self) -> Array | None:
        """Each row's offset, if one was given, without the logarithm of the exposure."""
        total = super().offset
        return total if total is None or self.exposure is None else total - np.log(self.exposure)

    def _read(self, params: Any) -> Array:
        values = super()._read(params)
        if self.family != "poisson" and values[-1] < 0:
            raise ValueError(
                f"alpha, the last parameter, cannot be negative, but is {values[-1]:g}. Give zero or more."
            )
        return values
