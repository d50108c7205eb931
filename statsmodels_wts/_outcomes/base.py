"""What a kind of outcome must say of itself: its parameters, its margin, what can be predicted, and its wording."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.arrays import Array, slices
from .._core.margins.base import Margin
from .._input.messages import Notes, listing, suggestion
from .._input.sample import DataDescription, Sample

MOST_CUTPOINTS = 20  # a scale with more is long


class Quantity(ABC):
    """Something that can be predicted, for rows of the design, with its derivatives in the parameters."""

    labels: pd.Index | None = None  # of the outputs, unless there is just one
    limits: tuple[float, float] = (-np.inf, np.inf)  # the range of each output

    def __init__(self, which: str, params: Array, x: Array) -> None:
        self.which, self.params, self.x = which, params, x

    @abstractmethod
    def values(self, rows: slice = slice(None)) -> Array:
        """Return (n, width) the predictions."""

    @abstractmethod
    def gradients(self, rows: slice) -> Array:
        """Return (n, width, P) their derivatives in the parameters."""

    @property
    def width(self) -> int:
        return 1 if self.labels is None else len(self.labels)

    def chunks(self) -> list[slice]:
        return slices(len(self.x), 2**20 // (self.width * len(self.params)))

    def totals(self, weights: Array | sparse.csc_array) -> tuple[Array, Array]:
        """Return m weighted sums, for weights (m, n): of the values, (m, width), and of their gradients."""
        values = np.zeros((weights.shape[0], self.width))
        gradients = np.zeros((*values.shape, len(self.params)))
        for rows in self.chunks():
            some = weights[:, rows]
            values += some @ self.values(rows)
            gradients += self.total_gradients(some, rows)
        return values, gradients

    def total_gradients(self, weights: Array | sparse.csc_array, rows: slice) -> Array:
        """Return (m, width, P) the weighted sums of these rows' gradients."""
        flat = self.gradients(rows).reshape(weights.shape[1], -1)
        return np.asarray(weights @ flat).reshape(-1, self.width, len(self.params))


@dataclass(frozen=True)
class Outcome(ABC):
    """A marginal model for the data that `description` describes. It holds no rows, and its fields are saved."""

    description: DataDescription
    link: str

    title: ClassVar[str]  # of the summary
    constants: ClassVar[str]  # what messages call the parameters that are not slopes
    predictions: ClassVar[tuple[str, ...]]  # the choices of `quantity`; the first is the default
    ordered: ClassVar[bool] = True  # whether the values of the response have an order
    is_count: ClassVar[bool] = False

    def __post_init__(self) -> None:
        names = self.names
        if len(set(names)) < len(names):
            twins = {name for name in names if names.count(name) > 1}
            raise ValueError(f"Several parameters would be named {listing(twins)}. Rename the column or its labels.")

    # The parameters

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """The names of all P parameters, in their order."""

    @property
    @abstractmethod
    def table(self) -> Array:
        """(p, predictors) the parameter that is each column's slope in each of a row's linear predictors."""

    @property
    def slopes(self) -> Array:
        """The positions of the parameters that multiply a column of the design."""
        return np.unique(self.table)

    @cached_property
    def n_slopes(self) -> int:
        return len(self.slopes)

    def of_term(self, term: str) -> Array:
        """Return the positions of a term's slopes."""
        return np.unique(self.table[list(self.description.design.terms[term].columns)])

    # The core's margin

    @abstractmethod
    def plain_margin(self, sample: Sample) -> Margin:
        """Return the margin of the rows in the order of the input, in the parameters that users see."""

    @abstractmethod
    def standard_margin(self, sample: Sample) -> tuple[Margin, Array]:
        """Return the standardised margin in the panel's order, and the matrix from its parameters to the users'."""

    def uncentred(self, params: Array, sample: Sample, inverse: bool = False) -> tuple[Array, Array]:
        """Take, or undo, the last step to the users' parameters, which is no matrix. Return its derivatives too."""
        return params, np.eye(len(params))

    def with_n_params(self, n_params: int) -> Self:
        """Return the outcome whose `standard_margin` has so many parameters: fewer, if one is held on its bound."""
        return self

    @property
    def is_long(self) -> bool:
        """Whether the response has too many ordered categories for a table, a plot or a test to take each."""
        return self.ordered and len(self.description.levels) - 1 > MOST_CUTPOINTS

    @property
    def fewer_categories(self) -> str:
        """The advice to give where categories are too many or too rare, as a phrase."""
        bins = self.description.bins
        return (
            "merge rare categories" if bins is None else f"use fewer bins, as with bins={max(len(bins.rows) // 2, 2)}"
        )

    @property
    def convergence_advice(self) -> str:
        return "Raise maxiter, and look for separation, rare categories or extreme values."

    def check_estimates(self, margin: Any, estimates: list[Array], notes: Notes) -> None:  # noqa: B027
        """Note what is wrong with estimates of the parameters of `standard_margin`. By default nothing is."""

    # Predictions

    @abstractmethod
    def quantity(self, which: str, params: Array, x: Array, offset: Array) -> Quantity:
        """Return one of `predictions`, for rows of the design."""

    # Wording

    @property
    @abstractmethod
    def ratio(self) -> str | None:
        """The name of exp(slope) as a column, such as "odds_ratio"; None if it has no meaning."""

    @property
    @abstractmethod
    def ratio_of(self) -> str:
        """What exp(slope) multiplies, such as "odds of a higher y"."""

    @property
    @abstractmethod
    def effect_label(self) -> str:
        """The label of an axis that shows exp(slope), or the slopes themselves if there is no `ratio`."""

    @abstractmethod
    def facts(self) -> dict[str, str]:
        """Return the outcome's own entries in the head of the summary."""

    @abstractmethod
    def explanation(self, response: str) -> list[str]:
        """Return the lines under the summary that state the model."""


def find_term(description: DataDescription, name: Any, what: str) -> str:
    """Find a term by its name, in any spacing and order of factors, or by its one variable, as trt for C(trt)."""
    design = description.design

    def key(text: Any) -> frozenset[str]:
        return frozenset(str(text).replace(" ", "").replace('"', "'").split(":"))

    found = [term for term in design.terms if term == name] or [term for term in design.terms if key(term) == key(name)]
    found = found or [t for t in design.terms if t in design.factors and design.factors[t].variables == (name,)]
    if len(found) != 1:
        raise ValueError(f"{what} names {name!r}, which is not a term of the model. {suggestion(name, design.terms)}")
    return found[0]
