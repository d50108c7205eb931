"""The model's parameters: their names and order, and their relation to the core's standardised ones."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ._core.arrays import Array
from ._core.margins.links import Link
from ._core.margins.ordinal import Margin, Predictor
from ._core.scaling import standardised_design
from ._input.messages import listing, suggestion
from ._input.sample import Description, Sample


@dataclass(frozen=True)
class Parameters:
    """Slopes common to all cutpoints, then those of the nonparallel terms, column by column, then the cutpoints."""

    description: Description
    link: Link
    nonparallel: tuple[str, ...]  # terms

    @classmethod
    def read(cls, description: Description, link: Link, nonparallel: Any) -> "Parameters":
        terms = description.design.terms
        if nonparallel is None or isinstance(nonparallel, bool):
            nonparallel = list(terms) if nonparallel else []
        asked = nonparallel if isinstance(nonparallel, list | tuple | set) else [nonparallel]
        chosen = {find_term(description, name, "nonparallel") for name in asked}
        parameters = cls(description, link, tuple(term for term in terms if term in chosen))
        names = parameters.names
        if len(set(names)) < len(names):
            twins = {name for name in names if names.count(name) > 1}
            raise ValueError(f"Several parameters would be named {listing(twins)}. Rename the column or its labels.")
        return parameters

    @property
    def n_cuts(self) -> int:
        return len(self.description.levels) - 1

    @property
    def n_slopes(self) -> int:
        return len(self.names) - self.n_cuts

    @cached_property
    def by_cut(self) -> Array:
        """(p,) whether each column of the design has a slope for each cutpoint."""
        mask = np.zeros(len(self.description.design.names), dtype=bool)
        for term in self.nonparallel:
            mask[list(self.description.design.terms[term].columns)] = True
        return mask

    @cached_property
    def names(self) -> list[str]:
        levels, columns = self.description.levels, np.array(self.description.design.names, dtype=object)
        cuts = [f"[{levels[k]}/{levels[k + 1]}]" for k in range(self.n_cuts)]
        return [*columns[~self.by_cut], *(name + cut for name in [*columns[self.by_cut], "cut"] for cut in cuts)]

    @cached_property
    def table(self) -> Array:
        """(p, q) the parameter that is each column's slope at each cutpoint."""
        common = int((~self.by_cut).sum())
        table = np.empty((len(self.by_cut), self.n_cuts), dtype=int)
        table[~self.by_cut] = np.arange(common)[:, None]
        table[self.by_cut] = np.arange(common, self.n_slopes).reshape(-1, self.n_cuts)
        return table

    def of_term(self, term: str) -> Array:
        """The positions of a term's slopes."""
        return np.unique(self.table[list(self.description.design.terms[term].columns)])

    def predictor(self, x: Array, offset: Array) -> Predictor:
        """For rows of the design, with the parameters that users see."""
        return Predictor(x[:, ~self.by_cut], x[:, self.by_cut], offset, self.n_cuts, self.link)

    def plain_margin(self, sample: Sample) -> Margin:
        """The rows in the order of the input, with the parameters that users see."""
        return Margin(**vars(self.predictor(sample.x, sample.offset)), y=sample.y)

    def standard_margin(self, sample: Sample) -> tuple[Margin, Array]:
        """The rows in the order of the panel, and the matrix that takes their parameters to those that users see."""
        order = sample.order
        x, w, to_original = standardised_design(sample.x[order], sample.scaling, self.by_cut, self.n_cuts)
        return Margin(x, w, sample.offset[order], self.n_cuts, self.link, sample.y[order]), to_original


def find_term(description: Description, name: Any, what: str) -> str:
    """A term by its name, spaces and the order of its factors aside, or by its one variable, as trt for C(trt)."""
    design = description.design

    def key(text: Any) -> frozenset[str]:
        return frozenset(str(text).replace(" ", "").replace('"', "'").split(":"))

    found = [term for term in design.terms if term == name] or [term for term in design.terms if key(term) == key(name)]
    found = found or [t for t in design.terms if t in design.factors and design.factors[t].variables == (name,)]
    if len(found) != 1:
        raise ValueError(f"{what} names {name!r}, which is not a term of the model. {suggestion(name, design.terms)}")
    return found[0]
