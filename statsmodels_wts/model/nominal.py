"""The model for unordered categories."""

from collections.abc import Sequence
from typing import Any, Self

from .._input import options
from .._input.messages import Notes
from .._input.response import read_unordered
from .._input.sample import DataDescription, Sample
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
    groups, time, cov_struct, weights, cluster, strata, missing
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
    """

    results_class = WeightedScoresNominalResults
    _outcome_keywords = ("latent_order",)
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
        missing: str = "drop",
    ) -> None:
        super().__init__(self._read_arrays(locals()))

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
        missing: str = "drop",
        eval_env: Any = None,
    ) -> Self:
        """Build the model from a formula and a frame.

        Parameters
        ----------
        formula, groups, data, subset, time, eval_env
            As for `WeightedScoresOrdinal.from_formula`.
        cov_struct, levels, latent_order, weights, cluster, strata, missing
            As for the class. `weights`, `cluster` and `strata` may name a column.

        Returns
        -------
        WeightedScoresNominal
            The model, ready to `fit`.
        """
        return cls.from_setup(cls._read_formula(locals()))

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
