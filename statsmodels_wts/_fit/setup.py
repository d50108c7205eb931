"""A model that is ready to fit."""

from dataclasses import dataclass, replace
from typing import Self

from .._core.arrays import Array
from .._core.fit import Problem
from .._input.checks.structure import check_weights
from .._input.messages import Notes
from .._input.sample import Sample
from .._input.sampling.groups import with_weights
from .._outcomes import Outcome
from ..cov_struct import Independence, LatentCovStruct, bind


@dataclass(frozen=True)
class Data:
    """The rows used, as users gave them and in the core's terms."""

    sample: Sample
    problem: Problem
    to_original: Array  # (P, P) the linear part of `ModelSetup.original`; narrower on a bound
    dep_names: list[str]  # of the parameters of the latent correlation


@dataclass(frozen=True)
class ModelSetup:
    """A checked model: its kind of outcome, its structure and its rows."""

    outcome: Outcome
    cov_struct: LatentCovStruct
    notes: tuple[str, ...]  # the warnings about the data
    stored_data: Data | None  # None once the rows have been removed
    withheld: tuple[str, ...] = ()  # objects that were then found to hold data, and that a saved file leaves out

    @classmethod
    def of(cls, outcome: Outcome, sample: Sample | None, cov_struct: LatentCovStruct, notes: Notes) -> Self:
        """Check that the sample can carry the structure, and put both in the core's terms."""
        if "groups" not in outcome.description.sources and not isinstance(cov_struct, Independence):
            raise ValueError(
                f"{cov_struct!r} is a correlation within groups, but no groups were given, so each row stands alone. "
                "Leave cov_struct out, or name in groups the subject or household that holds several rows."
            )
        data = None
        if sample is not None:
            margin, to_original = outcome.standard_margin(sample)
            dependence, dep_names = bind(cov_struct, outcome.description, sample, notes, margin.n_scores)
            if dependence.size:
                _check_replicates(cov_struct, outcome, sample)
            data = Data(sample, Problem(margin, sample.panel, dependence), to_original, dep_names)
        return cls(outcome, cov_struct, tuple(notes.messages), data)

    @property
    def is_on_bound(self) -> bool:
        """Whether a parameter is held on its bound, so that the core has one fewer than users see."""
        return self.data.problem.margin.n_params < len(self.outcome.names)

    def original(self, params: Array) -> tuple[Array, Array]:
        """Return the parameters that users see, given the core's; and their derivatives in the core's."""
        to_original = self.data.to_original[:, : len(params)]
        values, derivatives = self.outcome.uncentred(to_original @ params, self.data.sample)
        return values, derivatives @ to_original

    def with_n_params(self, n_params: int) -> Self:
        """Return the setup that goes with estimates of so many parameters of the core."""
        if n_params == self.data.problem.margin.n_params:
            return self
        outcome = self.outcome.with_n_params(n_params)
        margin, to_original = outcome.standard_margin(self.data.sample)
        data = replace(self.data, problem=replace(self.data.problem, margin=margin), to_original=to_original)
        return replace(self, outcome=outcome, stored_data=data)

    @property
    def has_data(self) -> bool:
        return self.stored_data is not None

    @property
    def data(self) -> Data:
        if self.stored_data is None:
            raise ValueError("This needs the data, which remove_data took out. Ask for it before that, or refit.")
        return self.stored_data

    @property
    def df_resid(self) -> int:
        """The degrees of freedom of t: the clusters less the slopes or, in a survey, those of its design."""
        description = self.outcome.description
        return description.cov_dof if description.is_survey else description.n_clusters - self.outcome.n_slopes


def _check_replicates(cov_struct: LatentCovStruct, outcome: Outcome, sample: Sample) -> None:
    """Refuse replicate weights that the structure would refuse as the model's own."""
    panel, name = sample.panel, f"with these replicates {cov_struct!r}"
    for factors in [] if panel.replicates is None else panel.replicates.factors:
        weights = factors[sample.order] * panel.row_weights
        if weights.any():
            check_weights(name, outcome.description, replace(sample, panel=with_weights(panel, weights)))
