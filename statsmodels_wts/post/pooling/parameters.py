"""The parameters of a pool whose fits may lack a category of the response or a level of a factor."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._fit.record import FitRecord
from ..._input.messages import listing
from ..._outcomes.ordinal import Ordinal
from .rubin import places_of


@dataclass(frozen=True)
class WithoutCutpoints(Ordinal):
    """The labels of a pool whose fits do not share their cutpoints. It predicts nothing."""

    @cached_property
    def names(self) -> list[str]:
        return super().names[: -self.n_cuts]


class Parameters(NamedTuple):
    record: FitRecord  # of the fit that gives the labels
    places: Array  # (m, P) where each fit has each parameter; -1 if it cannot estimate it


def pooled_parameters(records: Sequence[FitRecord]) -> Parameters:
    """Take the parameters of the largest fit whose slopes are each estimated by another fit too.

    The cutpoints are left out unless all fits share them.
    """
    alone: list[str] = []
    for record in sorted(records, key=lambda each: (-each.outcome.n_slopes, -len(each.names))):
        places, outcome = np.array([_places(record, other) for other in records]), record.outcome
        same_scale = all(other.description.levels == record.description.levels for other in records)
        if isinstance(outcome, Ordinal) and not (same_scale and (places[:, -1] >= 0).all()):
            slopes = WithoutCutpoints(**{field.name: getattr(outcome, field.name) for field in fields(outcome)})
            record, places = replace(record, setup=replace(record.setup, outcome=slopes)), places[:, : -outcome.n_cuts]
        if not (lone := np.flatnonzero((places >= 0).sum(axis=0) < 2)).size:
            return Parameters(record, places)
        alone = alone or [record.names[place] for place in lone]
    raise ValueError(
        f"Only one imputation can estimate {listing(alone, 3)}, since the others have other levels or categories. "
        "Make a common level the reference, and for a nonparallel term give the response a few fixed categories."
    )


def _places(record: FitRecord, other: FitRecord) -> Array:
    """Return where the other fit has each parameter of this one, with the same meaning; else -1.

    A factor that lacks a level keeps the meaning of its slopes if they are differences from the same reference. If not,
    it changes that of its terms, of the terms that they contain, and of the constants; in the spread, of everything.
    """
    outcome, design, theirs = record.outcome, record.description.design, other.description.design
    places = places_of(record.names, other.names)
    references = design.reference_levels().items() & theirs.reference_levels().items()
    recoded = {name for name, factor in design.factors.items() if factor.categories != theirs.factors[name].categories}
    recoded -= {name for name, _ in references}
    factors = {name: {each for part in term.parts for each in part.factors} for name, term in design.terms.items()}
    changed = [name for name in factors if factors[name] & recoded]
    kept = np.full(len(places), not changed)
    for name in factors:
        kept[outcome.of_term(name)] = not any(factors[name] <= factors[term] for term in changed)
    other_reference = not outcome.ordered and other.description.levels[0] != record.description.levels[0]
    if other_reference or set(changed) & set(design.spread_terms):
        kept[:] = False
    return np.where(kept, places, -1)
