"""A model that is ready to fit."""

from dataclasses import dataclass, replace
from typing import Self

from ._core.arrays import Array
from ._core.fit import Problem
from ._input.messages import Notes
from ._input.sample import Sample
from ._outcomes import Outcome
from .cov_struct import LatentCovStruct, bind


@dataclass(frozen=True)
class Data:
    """The rows used, as users gave them and in the core's terms."""

    sample: Sample
    problem: Problem
    to_original: Array  # (P, P) from the core's parameters to those that users see; narrower after `on_bound`
    dep_names: list[str]  # of the parameters of the latent correlation


@dataclass(frozen=True)
class Setup:
    outcome: Outcome
    cov_struct: LatentCovStruct
    notes: tuple[str, ...]  # the warnings about the data
    kept_data: Data | None  # None once the rows have been removed
    withheld: tuple[str, ...] = ()  # objects that were then found to hold data, and that a saved file leaves out

    @classmethod
    def of(cls, outcome: Outcome, sample: Sample | None, cov_struct: LatentCovStruct, notes: Notes) -> Self:
        """Check that the sample can carry the structure, and put both in the core's terms."""
        data = None
        if sample is not None:
            margin, to_original = outcome.standard_margin(sample)
            dependence, dep_names = bind(cov_struct, outcome.description, sample, notes, margin.n_scores)
            data = Data(sample, Problem(margin, sample.panel, dependence), to_original, dep_names)
        return cls(outcome, cov_struct, tuple(notes.messages), data)

    def on_bound(self, *estimates: Array) -> Self | None:
        """The simpler model to fit instead, if estimates of the core's parameters pass a bound. It has fewer."""
        outcome = self.outcome.on_bound(list(estimates))
        if outcome is None:
            return None
        margin, to_original = outcome.standard_margin(self.data.sample)
        data = replace(self.data, problem=replace(self.data.problem, margin=margin), to_original=to_original)
        return replace(self, outcome=outcome, kept_data=data)

    @property
    def has_data(self) -> bool:
        return self.kept_data is not None

    @property
    def data(self) -> Data:
        if self.kept_data is None:
            raise ValueError("This needs the data, which remove_data took out. Ask for it before that, or refit.")
        return self.kept_data

    @property
    def df_resid(self) -> int:
        return self.outcome.description.n_units - self.outcome.n_slopes
