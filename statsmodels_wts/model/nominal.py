"""The model for unordered categories."""

from collections.abc import Sequence
from typing import Any, Self

from .._input import options
from .._input.formula import caller_namespace, read_formula
from .._input.from_arrays import array_sample
from .._input.from_frame import formula_sample, read_layout
from .._input.messages import Notes
from .._input.other_responses import read_unordered
from .._input.sample import Description, Sample
from .._outcomes.intercept import note_intercept
from .._outcomes.nominal import Nominal
from .._setup import Setup
from ..cov_struct import read_cov_struct
from ..results.nominal import WeightedScoresNominalResults
from .base import WeightedScoresModel


class WeightedScoresNominal(WeightedScoresModel):
    """Marginal regression for repeated or clustered unordered categories, by the weighted scores method.

    Each row follows ``log P(Y = k) / P(Y = reference) = Intercept_k + x'beta_k``. The rows of a cluster are weighted
    as if joined by a Gaussian copula along some order of the categories; the robust errors hold even if they are not.

    Parameters
    ----------
    endog : array_like
        The response: text, numbers, booleans or a Categorical.
    exog : array_like or None
        The covariates, rows by columns. The model always has intercepts, with or without a column of ones.
    groups, time, cov_struct, weights, cluster, missing
        As for `WeightedScoresOrdinal`.
    levels : sequence, optional
        The categories, the reference first. By default those of a Categorical, or else the sorted values.
    latent_order : {"auto", "levels"}
        The order that the copula follows, which affects the precision and not what is estimated. "auto" puts side by
        side the categories that occur together in a cluster, so that the choice of reference changes no prediction.
        "levels" takes the order of `levels`.

    See Also
    --------
    from_formula : The same model from a formula and a frame.
    """

    results_class = WeightedScoresNominalResults
    reader = staticmethod(read_unordered)

    @options.checks_keywords
    def __init__(
        self,
        endog: Any,
        exog: Any,
        groups: Any,
        time: Any = None,
        cov_struct: Any = None,
        *,
        levels: Sequence[Any] | None = None,
        latent_order: str = "auto",
        weights: Any = None,
        cluster: Any = None,
        missing: str = "drop",
    ) -> None:
        notes = Notes()
        roles = {"groups": groups, "time": time, "weights": weights, "cluster": cluster}
        description, sample = array_sample(endog, exog, roles, levels, missing, notes, self.reader)
        outcome = self.read_outcome(description, sample, notes, latent_order)
        super().__init__(Setup.of(outcome, sample, read_cov_struct(cov_struct), notes))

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
        missing: str = "drop",
        eval_env: Any = None,
    ) -> Self:
        """Build the model from a formula and a frame.

        Parameters
        ----------
        formula, groups, data, subset, time, eval_env
            As for `WeightedScoresOrdinal.from_formula`.
        cov_struct, levels, latent_order, weights, cluster, missing
            As for the class. `weights` and `cluster` may name a column.

        Returns
        -------
        WeightedScoresNominal
            The model, ready to `fit`.
        """
        notes = Notes()
        frame, layout = read_layout(groups, data, subset, time, None, weights=weights, cluster=cluster)
        parsed = read_formula(formula, frame, caller_namespace(eval_env))
        description, sample = formula_sample(parsed, layout, levels, missing, notes, reader=cls.reader)
        outcome = cls.read_outcome(description, sample, notes, latent_order)
        return cls.from_setup(Setup.of(outcome, sample, read_cov_struct(cov_struct), notes))

    @classmethod
    def read_outcome(
        cls, description: Description, sample: Sample, notes: Notes, latent_order: Any = "auto"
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
