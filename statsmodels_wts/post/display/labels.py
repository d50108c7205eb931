"""Which parameters a table or a plot shows, under what names, and in what order of levels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from ..._core.arrays import Array
from ..._input.columns import distinct
from ..._input.messages import suggestion
from ..._input.sample import DataDescription
from ..._outcomes.base import Outcome, find_term
from ..averages.changes import fitted_levels


def shown_parameters(outcome: Outcome, cutpoints: bool | None) -> Array:
    """Return the positions of the parameters that a table lists. By default a long scale's cutpoints are left out."""
    everything = np.arange(len(outcome.names))
    if cutpoints or (cutpoints is None and not outcome.is_long):
        return everything
    return outcome.slopes


def find_slopes(outcome: Outcome, terms: Any, what: str) -> Array:
    """Return the positions of the slopes of some terms, or of single slopes, in the order given."""
    slopes = {outcome.names[slope]: slope for slope in outcome.slopes}
    found: list[int] = []
    for name in terms if is_list_like(terms) else [terms]:
        found += [slopes[name]] if name in slopes else list(outcome.of_term(find_term(outcome.description, name, what)))
    if not found:
        raise ValueError(f"{what} is empty. Name at least one term, or leave it out to show all.")
    return np.array(list(dict.fromkeys(found)))


def relabel(outcome: Outcome, shown: Array, labels: Any, what: str) -> list[str]:
    """Return the names of the parameters `shown`. `labels` is None, a list for all of them, or a dict for some."""
    names = list(outcome.names)
    if isinstance(labels, Mapping) or hasattr(labels, "to_dict"):
        for name, label in dict(labels).items():
            names[_position(outcome, name, what)] = str(label)
    elif labels is not None:
        given = [str(label) for label in labels] if is_list_like(labels) else [str(labels)]
        if len(given) != len(shown):
            raise ValueError(
                f"{what} has {len(given)} names, but there are {len(shown)} parameters to show. Give one for each, or "
                "a dict from the names that you want to change to their labels."
            )
        return given
    return [names[position] for position in shown]


def _position(outcome: Outcome, name: Any, what: str) -> int:
    """Return the position of a parameter, given by its name or as a term that has no other."""
    if name in outcome.names:
        return outcome.names.index(name)
    try:
        (position,) = find_slopes(outcome, [name], what)
    except ValueError:
        hint = suggestion(name, outcome.names)
        raise ValueError(f"{what} names {name!r}, which is not one parameter of the model. {hint}") from None
    return int(position)


def interactions(outcome: Outcome) -> list[int]:
    """Return the slopes that are differences of differences, and so give ratios of ratios.

    A factor with a column for every level only says where an effect holds, as g does in x:C(g) without x.
    """
    found: list[int] = []
    for name, term in outcome.description.design.terms.items():
        for part in term.parts:
            nesting = sum(np.array_equal(coding, np.eye(len(coding))) for coding in part.contrasts.values())
            if len(part.factors) - nesting > 1:
                found += list(outcome.of_term(name))
    return sorted(set(found))


def factor_levels(description: DataDescription) -> dict[str, tuple[Any, ...]]:
    """Return the levels of each variable that enters the model as a factor: bare, or as C(variable, ...)."""
    design = description.design
    return {name: tuple(found[0]) for name in design.variables if (found := fitted_levels(name, design))}


def declared_orders(description: DataDescription) -> dict[str, tuple[Any, ...]]:
    """Return the levels of the variables that the user has put in an order: by a Categorical, or by C(levels=...).

    Levels that are merely sorted, as pandas and patsy sort them by default, declare nothing.
    """
    found = {name: dtype[1] for name, dtype in description.design.dtypes.items() if dtype[0] == "category"}
    found |= factor_levels(description)
    found = {name: levels for name, levels in found.items() if list(levels) != list(distinct(pd.Series(levels))[1])}
    if description.visits.kind == "order" and (time := description.sources.get("time")):
        found[time] = tuple(description.visits.labels)
    return found
