"""The model for unordered categories."""

from collections.abc import Sequence
from typing import Any, Self

from .._input import options
from .._input.messages import Notes
from .._input.response import read_unordered
from .._input.sample import DataDescription, Sample
from .._input.spec import ModelSpec
from .._outcomes.intercept import note_intercept
from .._outcomes.nominal import Nominal
from ..results.nominal import WeightedScoresNominalResults
from .base import WeightedScoresModel


class WeightedScoresNominal(WeightedScoresModel):
    """Marginal regression for repeated or clustered unordered categories, by the weighted scores method.

    Each row follows ``log P(Y = k) / P(Y = reference) = Intercept_k + x'beta_k``. The rows of a group are weighted
    as if joined by a Gaussian copula along some order of the categories; the robust errors hold even if they are not.

    Parameters
    ----------
    endog : array_like
        The response: text, numbers, booleans or a Categorical.
    exog : array_like or None
        The covariates, rows by columns. The model always has intercepts, with or without a column of ones.
    groups, time, cov_struct, weights, cluster, strata, fpc, replicates, missing
        As for `WeightedScoresOrdinal`.
    levels : sequence, optional
        The categories, the reference first. By default those of a Categorical, or else the sorted values.
    latent_order : {"auto", "levels"}
        The order that the copula follows, which affects the precision and not what is estimated. "auto" puts side by
        side the categories that occur together in a group, so that the choice of reference changes no prediction.
        "levels" takes the order of `levels`.

    See Also
    --------
    from_formula : The same model from a formula and a frame.

    Examples
    --------
    >>> from statsmodels_wts import WeightedScoresNominal, datasets
    >>> data = datasets.load_housing()
    >>> WeightedScoresNominal(data["y"], data[["sec"]], data["id"]).fit().params.round(2).to_dict()
    {'Intercept[1]': 0.64, 'sec[1]': -0.32, 'Intercept[2]': 0.03, 'sec[2]': 0.91}
    """

    results_class = WeightedScoresNominalResults
    reader = staticmethod(read_unordered)

    @options.checks_keywords
    def __init__(
        self,
        endog: Any,
        exog: Any,
        groups: Any = None,
        time: Any = None,
        cov_struct: Any = None,
        *,
        levels: Sequence[Any] | None = None,
        latent_order: str = "auto",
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
            levels=levels,
            latent_order=latent_order,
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
        cov_struct: Any = None,
        levels: Sequence[Any] | None = None,
        latent_order: str = "auto",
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
        cov_struct, levels, latent_order, weights, cluster, strata, fpc, replicates, missing
            As for the class. `weights`, `cluster`, `strata` and `fpc` may name a column.

        Returns
        -------
        WeightedScoresNominal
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
            levels=levels,
            latent_order=latent_order,
            subset=subset,
        )
        return cls.from_setup(cls._read_formula(formula, data, spec, eval_env))

    @classmethod
    def outcome_of(cls, description: DataDescription, sample: Sample, spec: ModelSpec, notes: Notes) -> Nominal:
        return cls.read_outcome(description, sample, notes, spec.latent_order)

    @classmethod
    def read_outcome(
        cls, description: DataDescription, sample: Sample, notes: Notes, latent_order: Any = "auto"
    ) -> Nominal:
        note_intercept(description, notes)
        return Nominal.read(description, sample, latent_order)

    @property
    def levels(self) -> list[Any]:
        """The categories, the reference first."""
        return list(self.setup.outcome.description.levels)

    @property
    def latent_order(self) -> list[Any]:
        """The categories in the order that the copula follows."""
        assert isinstance(self.setup.outcome, Nominal)
        return self.setup.outcome.latent_order
