"""What may stay with a fit once its rows are removed.

Rows can be in more places than the sample: in notes that quote ids, in times that differ from row to row, and in the
functions and objects that a formula or a structure refers to.
"""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._fit.record import FitRecord
from .._fit.setup import ModelSetup
from .._input.formula.design import Design, Factor
from .._input.formula.transforms import FittedTransform
from .._input.messages import without_rows as note_without_rows
from .._input.roles import source_names
from .._input.sample import DataDescription, Sample
from ..cov_struct import LatentCovStruct
from .screen import MOST_VALUES, Screen

STRUCTURE = "cov_struct="  # stands for the structure among the names of what is withheld


def without_rows(record: FitRecord) -> FitRecord:
    """Return the record without rows or ids. Objects that may hold some still work, and saving leaves them out."""
    setup, description, cache = record.setup, record.description, replace(record.cache)
    description = replace(
        description, design=_without_id_types(description, _ids(setup.data.sample) if setup.has_data else set())
    )
    if _times_are_personal(description):
        description = replace(description, visits=replace(description.visits, labels=pd.Index([])))
        cache.corr = None
    notes = tuple(map(note_without_rows, setup.notes))
    outcome = replace(setup.outcome, description=description)
    bare = ModelSetup(outcome, setup.cov_struct, notes, None, withheld(setup, record.cov_struct))
    fit, notes = replace(record.fit, scores=None, replicates=None), tuple(map(note_without_rows, record.notes))
    return replace(
        record, setup=bare, distribution=record.distribution.without_data(), notes=notes, fit=fit, cache=cache
    )


def _times_are_personal(description: DataDescription) -> bool:
    """Tell whether the times are those of single rows, such as dates of visits, and not a shared schedule."""
    times = len(description.visits.labels)
    return times > max(3 * description.group_sizes[1], 8) and (times > description.n_rows / 5 or times > 200)


def _id_names(description: DataDescription) -> set[Any]:
    return {name for role in ("groups", "cluster") for name in source_names(description.sources.get(role))}


def _labels(description: DataDescription) -> set[Any]:
    """Return the response's categories and the factors' levels. They name parameters, and so stay in any case."""
    factors = description.design.factors.values()
    return {*description.levels, *(label for factor in factors for label in factor.categories or ())}


def _without_id_types(description: DataDescription, ids: set[Any]) -> Design:
    """Return the design without the variables' types that list a category for each subject, as ids or names do.

    Text needs no labels to be read, and so keeps none.
    """
    design, labels, id_names = description.design, _labels(description), _id_names(description)

    def is_personal(name: str, kind: str, *details: Any) -> bool:
        others = set(details[0]) - labels if kind == "category" else set()
        holds_ids = name in id_names or any(map(_is_telling, others & ids))
        return len(others) >= (1 if holds_ids else description.n_groups)

    dtypes = {name: dtype for name, dtype in design.dtypes.items() if not is_personal(name, *dtype)}
    return replace(design, dtypes=dtypes | {name: ("text",) for name, dtype in dtypes.items() if dtype[0] == "text"})


def withheld(setup: ModelSetup, *fitted: LatentCovStruct) -> tuple[str, ...]:
    """Name the objects of the formula's context that may hold data, and add STRUCTURE if a structure may."""
    description = setup.outcome.description
    design, id_names = description.design, _id_names(description)
    screen = Screen(min(MOST_VALUES, description.n_groups - 1), _labels(description), id_names)
    ids: set[Any] = set()
    if setup.has_data:
        ids, measured = _ids(setup.data.sample), _measurements(setup.data.sample)
        screen = replace(screen, ids={id_ for id_ in ids if _is_telling(id_)} - screen.labels, measured=measured)

    # Small numbers that are ids look like any others, so in a term that uses the ids every value counts as one.
    strict = replace(screen, most=0, measured=screen.measured | ids)
    with_ids = words(factor for factor in design.factors.values() if id_names & set(factor.variables))
    found = list(setup.withheld)
    for name, value in design.context.items():
        is_summary = isinstance(value, FittedTransform) and value.kind.__module__.startswith("patsy.")
        if not is_summary and not (strict if name in with_ids else screen).passes(value):
            found.append(name)
    for structure in setup.cov_struct, *fitted:  # its estimates and their names stay in any case
        own = {name: value for name, value in vars(structure).items() if name not in ("dep_params", "param_names")}
        if not screen.passes((type(structure), own)):
            found.append(STRUCTURE)
    return tuple(dict.fromkeys(found))


def words(factors: Iterable[Factor]) -> set[str]:
    """Return every word that might be a name in these factors' code."""
    return {word for factor in factors for word in re.findall(r"\w+", factor.code)}


def _ids(sample: Sample) -> set[Any]:
    """Return the ids of the groups and clusters, and the labels of the rows unless those merely number them."""
    indexes = [sample.ids, sample.all_cluster_ids] + ([] if sample.index.dtype.kind in "iu" else [sample.index])
    return {label for index in indexes for level in getattr(index, "levels", [index]) for label in level.tolist()}


def _is_telling(id_: Any) -> bool:
    """Tell whether a constant is unlikely to equal this id by chance."""
    return isinstance(id_, str | bytes) or (isinstance(id_, int | float) and id_ > 10_000 and id_ % 100 != 0)


def _measurements(sample: Sample) -> set[Any]:
    """Return the values, other than whole numbers, of the variables that take many."""
    columns = [np.unique(values) for values in sample.variables.values() if values.dtype.kind == "f"]
    return {value for values in columns if len(values) > MOST_VALUES for value in values[values % 1 > 0].tolist()}
