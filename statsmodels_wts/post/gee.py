"""What statsmodels' GEE fits in place of each kind of outcome."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from scipy import special
from statsmodels.genmod import cov_struct as gee
from statsmodels.genmod import families
from statsmodels.genmod.generalized_estimating_equations import GEE, NominalGEE, OrdinalGEE

from .. import cov_struct
from .._core.arrays import Array
from .._fit.record import FitRecord
from .._input import options
from .._input.messages import statsmodels_silenced
from .._outcomes.count import Count
from .._outcomes.intercept import with_constant
from .._outcomes.nominal import Nominal
from .._outcomes.ordinal import Ordinal
from ..local_odds import LocalOddsRatio


class GEECounterpart(ABC):
    """A GEE with the marginal model of a fit."""

    name: ClassVar[str]
    unsuited: ClassVar[tuple[type, ...]]  # the structures that are made for other kinds of outcome
    convention: str  # what a reader must know to compare its numbers with ours

    def __init__(self, record: FitRecord) -> None:
        self.record = record
        self.positions = np.arange(len(record.params))  # of its parameters among ours
        self.signs: Array | int = 1
        self.settings: dict[str, Any] = {}  # what its fit needs besides the common ones

    @abstractmethod
    def structures(self) -> list[gee.CovStruct]:
        """Return the default working structure, then those to fall back on. The last is independence."""

    @abstractmethod
    def model(self, y: Array, x: Array, arguments: dict[str, Any]) -> GEE:
        """Build the model, with the further `arguments`."""

    def fit(self, y: Array, x: Array, arguments: dict[str, Any], settings: dict[str, Any]) -> Any:
        """Build the model and fit it with the `settings`. The caller must check the outcome: nothing warns."""
        with statsmodels_silenced():
            return self.model(y, x, arguments).fit(**settings, **self.settings)


class OrdinalCounterpart(GEECounterpart):
    name = "OrdinalGEE"
    unsuited = (gee.NominalIndependence,)
    convention = "GEE's intercepts are negated to give cutpoints."

    def __init__(self, record: FitRecord) -> None:
        super().__init__(record)
        outcome = record.outcome
        assert isinstance(outcome, Ordinal)
        if outcome.nonparallel:
            raise ValueError("OrdinalGEE has no nonparallel terms. Compare a fit without nonparallel=.")
        if record.description.design.n_spread:
            raise ValueError("OrdinalGEE has the same spread in every row. Compare a fit without spread=.")
        if record.description.bins is not None and outcome.is_long:
            raise ValueError(
                f"OrdinalGEE makes a row for each of the {outcome.n_cuts} cutpoints, which can take it many minutes. "
                "Compare a fit with bins=8, or set contrast(scale='mean') beside statsmodels' linear GEE."
            )
        self.positions = np.roll(self.positions, outcome.n_cuts)
        self.signs = np.repeat([-1, 1], [outcome.n_cuts, outcome.n_slopes])

    def structures(self) -> list[gee.CovStruct]:
        return [gee.GlobalOddsRatio("ordinal"), LocalOddsRatio(), gee.OrdinalIndependence()]

    def model(self, y: Array, x: Array, arguments: dict[str, Any]) -> GEE:
        # OrdinalGEE models P(Y > k), so an asymmetric link becomes its mirror image.
        link = self.record.outcome.link
        link = {"cloglog": "loglog", "loglog": "cloglog"}.get(link, link)
        family = families.Binomial(options.STATSMODELS_LINKS[link]())
        return OrdinalGEE(y, x, family=family, **arguments)


class CountCounterpart(GEECounterpart):
    name = "GEE"
    unsuited = (gee.CategoricalCovStruct, LocalOddsRatio)

    def __init__(self, record: FitRecord) -> None:
        super().__init__(record)
        outcome = record.outcome
        assert isinstance(outcome, Count)
        self.positions = self.positions[: 1 + outcome.n_slopes]
        self.family, self.convention = families.Poisson(), "GEE takes the Poisson variance."
        if outcome.family == "nb1":
            self.settings["scale"] = "X2"
            self.convention = "GEE takes the Poisson variance times a scale, and has no alpha."
        elif outcome.family == "nb2" and not outcome.alpha_is_zero:
            self.family = families.NegativeBinomial(alpha=record.params[-1])
            self.convention = "GEE takes the negative binomial variance at our alpha, which it cannot estimate."

    def structures(self) -> list[gee.CovStruct]:
        alike = {
            cov_struct.Autoregressive: gee.Autoregressive(grid=True),
            cov_struct.Unstructured: gee.Unstructured(),
            cov_struct.Independence: gee.Independence(),
        }
        return [alike.get(type(self.record.cov_struct), gee.Exchangeable()), gee.Exchangeable(), gee.Independence()]

    def model(self, y: Array, x: Array, arguments: dict[str, Any]) -> GEE:
        return GEE(y, with_constant(x), family=self.family, **arguments)


class ExactNominalGEE(NominalGEE):
    """NominalGEE with the whole derivative of its means.

    Its own leaves out each probability's dependence on the other categories' logits. With more than two categories
    that makes its standard errors wrong, and it often fails to converge.
    """

    def mean_deriv(self, exog: Array, lin_pred: Array) -> Array:
        logits = np.pad(lin_pred.reshape(-1, self.ncut), ((0, 0), (0, 1)))
        probabilities = special.softmax(logits, axis=1)[:, :-1, None]
        design = exog.reshape(len(logits), self.ncut, -1)
        centred = design - (probabilities * design).sum(axis=1, keepdims=True)
        return np.asarray(probabilities * centred).reshape(exog.shape)


class NominalCounterpart(GEECounterpart):
    name = "NominalGEE"
    unsuited = (gee.OrdinalIndependence, LocalOddsRatio)
    convention = "NominalGEE is given our reference level, and the exact derivative of its means in place of its own."

    def structures(self) -> list[gee.CovStruct]:
        return [gee.GlobalOddsRatio("nominal"), gee.NominalIndependence()]

    def model(self, y: Array, x: Array, arguments: dict[str, Any]) -> GEE:
        reference_last = (y - 1) % len(self.record.description.levels)
        return ExactNominalGEE(reference_last, with_constant(x), **arguments)


COUNTERPARTS: dict[type, type[GEECounterpart]] = {
    Ordinal: OrdinalCounterpart,
    Count: CountCounterpart,
    Nominal: NominalCounterpart,
}
