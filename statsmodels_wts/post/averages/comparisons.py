"""The numbers of a contrast: averages at the levels of a variable, compared in pairs."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._fit.record import FitRecord
from ..._input import options
from ..._input.columns import match_labels
from ..._input.formula.design import Design
from ..._input.messages import listing
from ..hypotheses.joint import Linearised
from .answer import Answer, as_categories, cell_index, crossed, inference_notes, repeated_warnings
from .average import average
from .changes import fitted_levels, levels_to_compare
from .population import Population
from .query import Query, read_rows, read_values, require_variables
from .scales import Scale, read_scale
from .targets import Target

PAIRS = ("reference", "all", "consecutive")
RANK_TOLERANCE = 1e-5
CLEARLY_APART = 0.05  # the same, on a curved scale: two rows that correlate above 0.995 count as one


@dataclass(frozen=True, kw_only=True)
class Comparisons(Answer):
    """The cells run over `at` and `by`, and last over the pairs of levels."""

    variable: str
    scale: Scale
    references: dict[str, Any]  # the variables of `at` and `by` that can still be compared, with their reference levels
    by: tuple[str, ...] = ()  # the variables that form subgroups
    additive: tuple[str, ...] = ()  # the variables of `at` and `by` that cannot change the comparison of x'beta

    def hypotheses(self) -> Linearised:
        """Return what a joint test sets to zero.

        Rows on a curved scale can outnumber the effects behind them, as five probabilities do one slope. Their rank
        then drops where there is no effect, and a Wald test of them all can reject a true null most of the time. The
        linear scale shows how many effects there are.
        """
        found, linear = self.found, self.linear
        if linear is None or len(found.value) == 1:
            return found
        rows = found.components(RANK_TOLERANCE)
        if len(rows.lengths) and not linear.gradients.any():
            raise ValueError(
                "The model has no term for these differences: they come from the curve of the link alone, so there is "
                "no joint test. Add the interaction, or test the rows one by one."
            )
        if self.categories is not None:  # equal probabilities of every category mean equal linear predictors
            return found if len(rows.lengths) <= len(linear.components(CLEARLY_APART).lengths) else linear
        first_output = np.eye(len(linear.value))[:: len(linear.value) // len(found.value)]
        axes = linear.combined(first_output).components(CLEARLY_APART).axes
        return found if len(rows.lengths) <= axes.shape[1] else found.combined(axes.T / rows.scale)

    def over(self, variable: Any, pairs: Any) -> Self:
        """Compare the comparisons between the values of a variable of `at` or `by`, wherever the other labels agree."""
        if not isinstance(variable, str) or variable not in self.references:
            advice = f"Choose from {listing(self.references)}" if self.references else "Put it in at= or by= first"
            raise ValueError(f"A contrast of contrasts needs a variable of at= or by=, not {variable!r}. {advice}.")
        level = self.cells.names.index(variable)
        values, codes = self.cells.levels[level], np.array(self.cells.codes).T
        reference = max(int(match_labels(pd.Index([self.references[variable]]), values.tolist())[0]), 0)
        chosen = _pairs(len(values), reference, pairs)

        position = {key: cell for cell, key in enumerate(map(tuple, codes))}
        compared = {}  # by the codes of each new cell: the two old ones
        for (number, pair), key in itertools.product(enumerate(chosen), position):
            later, earlier, new = ((*key[:level], code, *key[level + 1 :]) for code in (*pair, number))
            if key == later and earlier in position:
                compared[new] = position[later], position[earlier]
        if not compared:
            raise ValueError(f"No two rows differ in {variable!r} alone. Give it two or more values in at= or by=.")
        keys = sorted(compared)
        later_cells, earlier_cells = np.transpose([compared[key] for key in keys])
        levels = [own.rename(name) for own, name in zip(self.cells.levels, self.cells.names, strict=True)]
        levels[level] = _pair_labels(values.tolist(), chosen, variable)
        return replace(
            self,
            cells=cell_index(levels, list(np.transpose(keys))),
            found=self.found.differences(later_cells, earlier_cells, len(self.cells)),
            linear=self.linear and self.linear.differences(later_cells, earlier_cells, len(self.cells)),
            scale=self.scale.of_differences(variable),
            references={name: value for name, value in self.references.items() if name != variable},
        )


def compare(record: FitRecord, query: Query, variable: Any, scale: Scale, pairs: Any) -> Comparisons:
    """Set every row to each level of the variable in turn, and compare the averages."""
    (name, given), design = _read_variable(record, variable), record.description.design
    is_linear = scale.target.which == "linear"
    if is_linear and query.exposure is None and name == record.description.sources.get("exposure"):
        query = replace(query, exposure=1)  # a rate is for one unit of exposure, also where that is a covariate
    population = Population(record, query, [name])
    if name in population.set_names:
        raise ValueError(f"{name!r} is compared, so at cannot set it. Choose its levels with {{{name!r}: [...]}}.")

    def observed() -> Any:
        data = None if record.has_data else query.data
        offset, exposure = (None, None) if data is None else (query.offset, query.exposure)
        return read_rows(record.setup, data, offset, False, population.set_names, exposure).variables[name]

    levels, reference = (given, 0) if given else levels_to_compare(name, design, observed)
    chosen = _pairs(len(levels), reference, pairs)

    def on(scale: Scale) -> tuple[Any, Any, pd.Index | None]:
        averages = [average(population, record, scale.target, {name: level}) for level in levels]
        compared = [scale.between(averages[later], averages[earlier]) for later, earlier in chosen]
        values, gradients = (np.stack(parts, axis=1) for parts in zip(*compared, strict=True))
        return values, gradients, averages[0].quantity.labels if scale.by_category else None

    values, gradients, outputs = on(scale)
    linear = None
    if values.size > 1 and (query.unconditional or not is_linear):
        target = Target("all_linear" if design.n_spread else "linear")
        behind = replace(read_scale(record.outcome, "linear"), target=target)
        linear_values, linear_gradients = (values, gradients) if is_linear else on(behind)[:2]
        linear = Linearised.of(record, linear_values, linear_gradients[..., : len(record.params)])
    keys, pair_labels = [*population.set_names, *population.by_names], _pair_labels(levels, chosen, "contrast")
    fitted = {key: fitted_levels(key, design) for key in keys}
    return Comparisons(
        cells=crossed(population.cells, pair_labels) if keys else pair_labels,
        categories=as_categories(outputs, record.outcome.ordered),
        found=population.linearised(values, gradients),
        linear=linear,
        warnings=repeated_warnings(record),
        notes=[*population.notes([name]), *inference_notes(record)],
        variable=name,
        scale=scale,
        references={key: found and found[0][found[1]] for key, found in fitted.items()},
        by=tuple(population.by_names),
        additive=tuple(key for key in keys if _is_additive(design, name, key)),
    )


def _is_additive(design: Design, one: str, other: str) -> bool:
    """Tell whether two variables share no term, and neither is in the spread."""
    first, second = set(design.terms_using(one)), set(design.terms_using(other))
    return not first & second and not (first | second) & set(design.spread_terms)


def _read_variable(record: FitRecord, variable: Any) -> tuple[str, list[Any]]:
    """Return the variable's name, and its levels if they are given."""
    if isinstance(variable, str):
        require_variables(record, [variable], "contrast")
        return variable, []
    if not isinstance(variable, Mapping) or len(variable) != 1:
        raise ValueError(
            "contrast compares one variable: give its name, or its name and values as in {'age': [40, 60]}. "
            f"Set others with at. The variables are {listing(record.description.design.variables, 15)}."
        )
    ((name, given),) = variable.items()
    require_variables(record, [name], "contrast")
    levels = read_values(given, name, "contrast")
    if len(levels) < 2 or len(set(levels)) < len(levels):
        raise ValueError(f"contrast needs two or more values of {name!r}, each once, but has {listing(levels)}.")
    return name, levels


def _pairs(count: int, reference: int, pairs: Any) -> list[tuple[int, int]]:
    """Return the places of each level and of the one that it is compared with."""
    pairs = options.choice("pairs", pairs, PAIRS)
    if pairs == "reference":
        return [(level, reference) for level in range(count) if level != reference]
    if pairs == "consecutive":
        return [(level + 1, level) for level in range(count - 1)]
    return [(later, earlier) for earlier, later in itertools.combinations(range(count), 2)]


def _pair_labels(levels: list[Any], chosen: list[tuple[int, int]], name: str) -> pd.Index:
    return pd.Index([f"{levels[later]} vs {levels[earlier]}" for later, earlier in chosen], name=name)
