"""What statsmodels' GEE fits in place of each kind of outcome."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from statsmodels.genmod import cov_struct as gee
from statsmodels.genmod import families
from statsmodels.genmod.generalized_estimating_equations import OrdinalGEE

from ._core.arrays import Array
from ._input import options
from ._outcomes.ordinal import Ordinal
from ._record import Record
from .local_odds import LocalOddsRatio


class Rival(ABC):
    """A GEE with the marginal model of a fit."""

    name: ClassVar[str]
    convention: str  # how its parameters become ours
    positions: Array  # of its parameters among ours
    signs: Array  # and their signs

    def __init__(self, record: Record) -> None:
        self.record = record

    @abstractmethod
    def structures(self) -> list[gee.CovStruct]:
        """The default working structure, then those to fall back on. The last is independence."""

    @abstractmethod
    def fit(self, y: Array, x: Array, arguments: dict[str, Any], settings: dict[str, Any]) -> Any:
        """Build the model, with the further `arguments`, and fit it with the `settings`."""


class OrdinalRival(Rival):
    name = "OrdinalGEE"
    convention = "GEE's intercepts are negated to give cutpoints."

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        outcome = record.outcome
        assert isinstance(outcome, Ordinal)
        if outcome.nonparallel:
            raise ValueError("OrdinalGEE has no nonparallel terms. Compare a fit without nonparallel=.")
        self.positions = np.roll(np.arange(len(record.params)), outcome.n_cuts)
        self.signs = np.repeat([-1, 1], [outcome.n_cuts, outcome.n_slopes])

    def structures(self) -> list[gee.CovStruct]:
        return [gee.GlobalOddsRatio("ordinal"), LocalOddsRatio(), gee.OrdinalIndependence()]

    def fit(self, y: Array, x: Array, arguments: dict[str, Any], settings: dict[str, Any]) -> Any:
        # OrdinalGEE models P(Y > k), so an asymmetric link becomes its mirror image.
        link = self.record.outcome.link
        link = {"cloglog": "loglog", "loglog": "cloglog"}.get(link, link)
        family = families.Binomial(options.STATSMODELS_LINKS[link]())
        return OrdinalGEE(y, x, family=family, **arguments).fit(**settings)


RIVALS: dict[type, type[Rival]] = {Ordinal: OrdinalRival}
