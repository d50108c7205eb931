"""What may stay with a fit once its rows are removed.

The rows hide in more places than the sample: in notes that quote ids, in times that differ from row to row, and in the
functions and objects that a formula or a structure refers to. Such an object stays only if it is known to be harmless.
"""

import datetime
import dis
import functools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from numbers import Number
from types import CodeType, FunctionType
from typing import Any

import numpy as np
import pandas as pd

from .._fit.record import FitRecord
from .._fit.setup import ModelSetup
from .._input.formula.design import Design, Factor
from .._input.formula.expression import Absent
from .._input.formula.transforms import FittedTransform
from .._input.messages import without_rows as note_without_rows
from .._input.sample import DataDescription
from ..cov_struct import LatentCovStruct
from .code import import_path

MOST_VALUES = 50  # in an object that is no table of rows or subjects, such as knots or the codes of a recoding
MOST_CHARACTERS = 200
STRUCTURE = "cov_struct="  # stands for the structure among the names of what is withheld

SCALARS = (type(None), Number, np.generic, str, bytes, datetime.date, datetime.timedelta, pd.Interval, pd.Period)


def without_rows(record: FitRecord) -> FitRecord:
    """The record with nothing that belongs to a row or a subject. Its objects still work; saving leaves them out."""
    setup, description, cache = record.setup, record.description, replace(record.cache)
    description = replace(description, design=_without_id_types(description))
    if _times_are_personal(description):
        description = replace(description, visits=replace(description.visits, labels=description.visits.labels[:0]))
        cache.corr = None
    notes = tuple(map(note_without_rows, setup.notes))
    bare = ModelSetup(replace(setup.outcome, description=description), setup.cov_struct, notes, None, withheld(setup))
    fit, notes = replace(record.fit, scores=None), tuple(map(note_without_rows, record.notes))
    return replace(
        record, setup=bare, distribution=record.distribution.without_data(), notes=notes, fit=fit, cache=cache
    )


def _times_are_personal(description: DataDescription) -> bool:
    """Whether the times are those of single rows, such as dates of visits, and not a schedule that subjects share."""
    times = len(description.visits.labels)
    return times > max(3 * description.group_sizes[1], 8) and (times > description.n_rows / 5 or times > 200)


def _id_names(description: DataDescription) -> set[Any]:
    sources = [description.sources.get(role) for role in ("groups", "cluster")]
    return {name for source in sources for name in (source if isinstance(source, tuple) else [source])}


def _labels(description: DataDescription) -> set[Any]:
    """Of the response's categories and the factors' levels. They name parameters, and so stay in any case."""
    factors = description.design.factors.values()
    return {*description.levels, *(label for factor in factors for label in factor.categories or ())}


def _without_id_types(description: DataDescription) -> Design:
    """The type of a Categorical lists its categories, which for ids or names are one for each subject.

    Text needs no labels to be read, and so keeps none.
    """
    design, labels, id_names = description.design, _labels(description), _id_names(description)

    def is_personal(name: str, kind: str, *details: Any) -> bool:
        others = len(set(details[0]) - labels) if kind == "category" else 0
        return others > 0 if name in id_names else others >= description.n_groups

    dtypes = {name: dtype for name, dtype in design.dtypes.items() if not is_personal(name, *dtype)}
    return replace(design, dtypes=dtypes | {name: ("text",) for name, dtype in dtypes.items() if dtype[0] == "text"})


def withheld(setup: ModelSetup) -> tuple[str, ...]:
    """The names in the formula's context, and STRUCTURE, of the objects that may hold data."""
    description = setup.outcome.description
    design = description.design
    labels = _labels(description)
    ids: set[Any] = set()
    if setup.has_data:
        sample = setup.data.sample
        for index in sample.ids, sample.all_cluster_ids, sample.index:
            for level in index.levels if isinstance(index, pd.MultiIndex) else [index]:
                ids.update(label for label in level.tolist() if isinstance(label, str | bytes))
    screen = _Screen(min(MOST_VALUES, description.n_groups - 1), frozenset(labels), frozenset(ids - labels))

    # Ids that are numbers look like any others, so in a term that uses the ids any list of values counts as ids.
    id_names = _id_names(description)
    with_ids = words(factor for factor in design.factors.values() if id_names & set(factor.variables))
    found = list(setup.withheld)
    for name, value in design.context.items():
        if not (replace(screen, most=0) if name in with_ids else screen).passes(value):
            found.append(name)
    if not screen.passes(setup.cov_struct):
        found.append(STRUCTURE)
    return tuple(dict.fromkeys(found))


def words(factors: Iterable[Factor]) -> set[str]:
    """All that might be a name in these factors' code."""
    return {word for factor in factors for word in re.findall(r"\w+", factor.code)}


@dataclass(frozen=True)
class _Screen:
    most: int  # values in collections, other than labels
    labels: frozenset[Any]
    ids: frozenset[Any]  # those that are text

    def passes(self, value: Any) -> bool:
        """Whether the value, with all that it refers to, is code and a few constants."""
        waiting, seen, count = [(value, False)], {}, 0
        while waiting:
            item, collected = waiting.pop()
            if isinstance(item, SCALARS):
                if isinstance(item, np.void) or (isinstance(item, str | bytes) and self._is_private(item)):
                    return False
                count += collected and item not in self.labels
            elif id(item) not in seen and not _is_library(item):
                seen[id(item)] = item  # kept alive, so that its id is not used again
                if (members := _members(item, len(self.labels) + 2 * self.most)) is not None:
                    waiting += [(member, True) for member in members]
                elif (references := _references(item)) is not None:
                    waiting += [(reference, False) for reference in references]
                else:
                    return False
        return count <= self.most

    def _is_private(self, text: str | bytes) -> bool:
        return text in self.ids or len(text) > MOST_CHARACTERS


def _is_library(value: Any) -> bool:
    """Whether a value is saved by its name alone, or is a transform of patsy's, which keeps only summaries."""
    if isinstance(value, FittedTransform):
        return value.kind.__module__.startswith("patsy.")
    return isinstance(value, Absent) or import_path(value) is not None


def _members(value: Any, most: int) -> list[Any] | None:
    """Those of a collection that is not too long to look through."""
    if type(value) is dict:
        return [*value, *value.values()] if len(value) <= most else None
    if type(value) in (list, tuple, set, frozenset, range):
        return list(value) if len(value) <= most else None
    if type(value) is np.ndarray or isinstance(value, pd.Index):
        return value.ravel().tolist() if value.size <= most else None
    if isinstance(value, pd.Series):
        return [*value.tolist(), *value.index.tolist()] if len(value) <= most else None
    return None


def _references(value: Any) -> list[Any] | None:
    """All that is saved with a function or an object of a kind that we know."""
    if isinstance(value, FunctionType):
        return list(_captured(value))
    if type(value) is functools.partial:
        return [value.func, *value.args, *value.keywords.values()]
    if isinstance(value, FittedTransform):
        return [value.kind, *value.state.values()]
    if isinstance(value, LatentCovStruct):  # its estimates and their names stay in any case
        return [type(value), *(item for name, item in vars(value).items() if name not in ("dep_params", "param_names"))]
    if isinstance(value, type) and issubclass(value, LatentCovStruct):
        own = [item for name, item in vars(value).items() if name not in ("__doc__", "__annotations__")]
        return [*value.__bases__, *(item.fget if isinstance(item, property) else item for item in own)]
    if type(value).__module__.startswith("patsy.") and hasattr(value, "code_without_intercept"):  # a contrast
        return list(vars(value).values())
    return None


def _captured(function: FunctionType) -> Iterator[Any]:
    """The function's defaults, attributes, enclosing variables, and the globals that it names."""
    yield from function.__defaults__ or ()
    yield from (function.__kwdefaults__ or {}).values()
    yield from vars(function).values()
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # a variable that has no value yet
            continue
    codes = [function.__code__]
    for code in codes:
        codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
        yield from (function.__globals__[name] for name in _global_names(code) if name in function.__globals__)
        literals = (constant for constant in code.co_consts if not isinstance(constant, CodeType))
        yield from (constant for constant in literals if constant is not function.__doc__)


def _global_names(code: CodeType) -> set[str]:
    return {step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
