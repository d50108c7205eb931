"""Whether the fits to several imputations estimate the same parameters."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._fit.record import FitRecord
from ..._input.formula.design import Design
from ..._input.formula.expression import names_in
from ..._input.formula.transforms import FittedTransform
from ..._input.messages import listing

CATEGORIES = "the categories of the response"
SAME_MODEL = "Fit one model to every imputation."
SAME_LEVELS = "Code it in the same way in every imputation."


def check_alike(records: Sequence[FitRecord]) -> list[str]:
    """Refuse fits that cannot be pooled, and return the warnings about those that can."""
    first, warnings = records[0], []
    first_facts, levels = _facts(first), [levels_of(record) for record in records]
    for number, record in enumerate(records, 1):
        if not (np.isfinite(record.params).all() and np.isfinite(record.cov).all()):
            raise ValueError(f"Imputation {number} has estimates or errors that are not finite. See its summary.")
        facts = _facts(record)
        if record.description.bins is not None or first.description.bins is not None:
            del facts[CATEGORIES]  # each fit has its own bins, which always rise
        if levels[number - 1] != levels[0]:
            del facts["its parameters"]
        for what, (ours, advice) in first_facts.items():
            theirs = facts[what][0] if what in facts else ours
            if theirs != ours and not (isinstance(ours, tuple) and _are_alike(theirs, ours)):
                raise ValueError(
                    f"Imputation {number} differs from imputation 1 in {what}: {_gap(theirs, ours)}. {advice}"
                )

    warnings += _uneven_levels(records, levels)
    if failed := [number for number, record in enumerate(records, 1) if not record.converged]:
        warnings.append(f"The fit to imputation {listing(failed)} did not converge, so the pool is not reliable.")
    sizes = [(record.description.n_rows, record.description.n_clusters) for record in records]
    if other := next((number for number, size in enumerate(sizes) if size != sizes[0]), None):
        warnings.append(
            f"Imputation {other + 1} has {sizes[other][0]} rows in {sizes[other][1]} clusters, and imputation 1 has "
            f"{sizes[0][0]} in {sizes[0][1]}. Check that all are completed versions of the same data."
        )
    designs = [record.description.design for record in records]
    for name in designs[0].factors:
        if not all(_same(_learned(design, name), _learned(designs[0], name)) for design in designs[1:]):
            warnings.append(
                f"The term {name} learned another centre, scale or knots in each imputation, so the pooled parameters "
                "mix different meanings. Contrasts are not affected. Give it fixed numbers, as in I(age - 50)."
            )
    return warnings


def _facts(record: FitRecord) -> dict[str, tuple[Any, str]]:
    """Return what must be equal, each with its advice. Causes come first, and a set stands for what has no order."""
    outcome, description = record.outcome, record.description
    design = description.design
    facts: dict[str, tuple[Any, str]] = {
        "its kind of outcome": (outcome.title, SAME_MODEL),
        "its link": (outcome.link, SAME_MODEL),
        "its response": (description.response, SAME_MODEL),
        CATEGORIES: (description.levels, SAME_LEVELS),
        "its terms": (set(design.terms), SAME_MODEL),
        "its options": (set(description.sources) - {"groups", "time"}, SAME_MODEL),
    }
    for name, factor in design.factors.items():
        facts[f"the levels of {name}"] = factor.categories or (), SAME_LEVELS
    facts["its nonparallel terms"] = set(getattr(outcome, "nonparallel", ())), SAME_MODEL
    facts["its parameters"] = set(record.names), SAME_MODEL
    facts["its family"] = getattr(outcome, "family", ""), SAME_MODEL
    return facts


def _are_alike(theirs: tuple[Any, ...], ours: tuple[Any, ...]) -> bool:
    """Tell whether two lists of levels may come from one variable: they share two or more, in the same order."""
    shared = [level for level in ours if level in theirs]
    return len(shared) > 1 and shared == [level for level in theirs if level in ours]


def levels_of(record: FitRecord) -> dict[str, tuple[Any, ...]]:
    """Return the categories of the response and the levels of each factor."""
    return {what: levels for what, (levels, _) in _facts(record).items() if isinstance(levels, tuple)}


def lacks_a_level(own: dict[str, tuple[Any, ...]], others: Sequence[dict[str, tuple[Any, ...]]]) -> bool:
    """Tell whether a fit's `levels_of` lack something that another's have."""
    return any(set(other[what]) - set(own[what]) for other in others for what in own)


def _uneven_levels(records: Sequence[FitRecord], found: Sequence[dict[str, tuple[Any, ...]]]) -> list[str]:
    """Count the imputations that lack each level. That some lack a rare score of a long scale is no news."""
    warnings = []
    is_short = not any(record.outcome.is_long or record.description.bins is not None for record in records)
    for what in found[0]:
        counts = Counter(level for levels in found for level in levels[what])
        rare = [f"only {count} with {listing([level])}" for level, count in counts.items() if count < len(records)]
        if rare and (is_short or what != CATEGORIES):
            warnings.append(
                f"The {len(records)} imputations differ in {what} ({', '.join(rare[:6])}{', ...' * (len(rare) > 6)}). "
                "Each estimate is pooled over those that can give it, if they are two or more."
            )
    return warnings


def _gap(theirs: Any, ours: Any) -> str:
    if isinstance(ours, str):
        return f"it has {theirs!r}, not {ours!r}"
    extra, lacking = (sorted(set(one) - set(other), key=str) for one, other in ((theirs, ours), (ours, theirs)))
    parts = [f"{verb} {listing(values)}" for verb, values in (("has", extra), ("lacks", lacking)) if values]
    return "it " + (" and ".join(parts) or f"has the order {listing(theirs, 12)}")


def _learned(design: Design, factor: str) -> list[Any]:
    """Return what the transforms in a factor, such as center() and bs(), took from the data."""
    code = design.factors[factor].code
    transforms = {key: value for key, value in design.context.items() if isinstance(value, FittedTransform)}
    return [list(transform.state.values()) for key, transform in transforms.items() if key in names_in(code).values]


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, list):
        return len(one) == len(other) and all(map(_same, one, other))
    if np.asarray(one).dtype.kind not in "iuf":
        return True
    return np.shape(one) == np.shape(other) and bool(np.allclose(one, other, rtol=1e-9, atol=1e-9))
