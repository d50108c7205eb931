"""Counts: log E[Y] = intercept + x'beta + offset + log(exposure)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special
from statsmodels.genmod import families
from statsmodels.tools.sm_exceptions import EstimationWarning, ValueWarning

from .._core.arrays import Array
from .._core.margins.count import CountMargin
from .._input import options
from .._input.messages import Notes
from .._input.sample import DataDescription, Sample
from .base import Outcome, Quantity
from .intercept import column_names, standard_design, with_constant

VARIANCES = {"poisson": "mu", "nb1": "mu (1 + alpha)", "nb2": "mu + alpha mu^2"}
FAMILIES = tuple(VARIANCES)
WIDEST_OFFSET = 25.0


@dataclass(frozen=True)
class Count(Outcome):
    """The intercept, the slopes and, for a negative binomial, alpha."""

    family: str
    alpha_is_zero: bool = False  # the fit found no overdispersion, so the core has a Poisson margin

    title = "Weighted Scores Count Regression"
    constants = "the intercept or alpha"
    predictions = ("mean", "linear")
    is_count = True

    @classmethod
    def read(cls, description: DataDescription, sample: Sample, family: Any, notes: Notes) -> Self:
        """Check the arguments of the model, as users give them."""
        if isinstance(family, families.Family):  # a negative binomial of statsmodels has a fixed alpha, unlike ours
            family = type(family).__name__ + ("" if type(family.link) is families.links.Log else " with another link")
        offset = sample.offset - (0.0 if sample.exposure is None else np.log(sample.exposure))
        if np.ptp(offset) > WIDEST_OFFSET:
            notes.add(
                f"The offset spans {np.ptp(offset):.3g}, which is a great deal for the logarithm of a mean. If it is "
                "the time or number at risk itself, pass it as exposure=.",
                ValueWarning,
            )
        return cls(description, "log", options.choice("family", family, FAMILIES))

    @cached_property
    def names(self) -> list[str]:
        return column_names(self.description) + ([] if self.family == "poisson" else ["alpha"])

    @cached_property
    def table(self) -> Array:
        return 1 + np.arange(len(self.description.design.names))[:, None]

    def plain_margin(self, sample: Sample) -> CountMargin:
        return CountMargin(with_constant(sample.x), sample.offset, sample.y, self.family)

    def standard_margin(self, sample: Sample) -> tuple[CountMargin, Array]:
        x, to_slopes = standard_design(sample)
        family = "poisson" if self.alpha_is_zero else self.family
        margin = CountMargin(x, sample.offset[sample.order], sample.y[sample.order], family)
        to_original = np.eye(len(self.names), margin.n_params)
        to_original[: len(to_slopes), : len(to_slopes)] = to_slopes
        return margin, to_original

    def with_n_params(self, n_params: int) -> Self:
        return replace(self, alpha_is_zero=n_params < len(self.names))

    @property
    def convergence_advice(self) -> str:
        return "Raise maxiter, and look for extreme counts or covariates, and for groups whose counts are all zero."

    def check_estimates(self, margin: CountMargin, estimates: list[Array], notes: Notes) -> None:
        if (positive := np.count_nonzero(margin.y)) <= margin.n_params:
            notes.add(
                f"Only {positive} count(s) are above zero, for {margin.n_params} parameter(s), so the estimates are "
                "not reliable and their errors are too small. Use fewer terms.",
                EstimationWarning,
            )
        if self.alpha_is_zero:
            notes.add(
                f"The counts show no overdispersion, so the {self.family} family gives the Poisson fit: alpha is held "
                "at zero, and has no error or test. Use family='poisson'.",
                EstimationWarning,
            )

    def quantity(self, which: str, params: Array, x: Array, offset: Array) -> Quantity:
        return _Mean(which, params, x, offset)

    def pearson_residuals(self, params: Array, sample: Sample) -> Array:
        counts = self.plain_margin(sample).distribution(params)
        return np.asarray((sample.y - counts.mean) / np.sqrt(counts.variance))

    def probability_residuals(self, params: Array, sample: Sample) -> Array:
        """Return (n,) P(Y < y) - P(Y > y)."""
        with np.errstate(all="ignore"):
            lower, upper = self.plain_margin(sample).latent_cells(params)[0]
        return np.asarray(special.ndtr(lower) - special.ndtr(-upper))

    @property
    def ratio(self) -> str:
        return "rate_ratio"

    @property
    def ratio_of(self) -> str:
        return f"rate of {self.description.response}"

    @property
    def effect_label(self) -> str:
        return f"Rate ratio of {self.description.response}"

    def facts(self) -> dict[str, str]:
        return {"Family:": self.family + (" (alpha = 0)" if self.alpha_is_zero else "")}

    def explanation(self, response: str) -> list[str]:
        sources = self.description.sources
        terms = "Intercept + x'b" + " + offset" * ("offset" in sources) + " + log(exposure)" * ("exposure" in sources)
        if self.family == "poisson" or self.alpha_is_zero:
            holds = "The slopes and their robust errors hold whenever that mean is right, even with overdispersion."
        else:
            holds = "The slopes rely on that distribution too; Poisson slopes need only the mean."
        return [f"Model: {response} has mean mu = exp({terms}) and variance {VARIANCES[self.family]}. {holds}"]


class _Mean(Quantity):
    """The "mean" count, or its logarithm as "linear"."""

    def __init__(self, which: str, params: Array, x: Array, offset: Array) -> None:
        super().__init__(which, params, x)
        self._offset, self._columns = offset, 1 + x.shape[1]
        if which == "mean":
            self.limits = 0.0, np.inf

    def values(self, rows: slice = slice(None)) -> Array:
        linear = self.params[0] + self.x[rows] @ self.params[1 : self._columns] + self._offset[rows]
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(linear) if self.which == "mean" else linear)[:, None]

    def gradients(self, rows: slice) -> Array:
        linear = np.pad(with_constant(self.x[rows]), ((0, 0), (0, len(self.params) - self._columns)))
        with np.errstate(invalid="ignore"):
            return (linear * self.values(rows) if self.which == "mean" else linear)[:, None]
