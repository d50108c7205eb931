"""Tests of a model's terms, and what a main effect means beside an interaction."""

import ast
import re
from collections.abc import Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from patsy.state import Center, Standardize
from scipy import linalg
from statsmodels.stats.contrast import MultiCompResult, WaldTestResults, t_test_multi
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ..._core.arrays import Array
from ..._fit.record import FitRecord
from ..._input.formula.design import Design
from ..._input.formula.expression import called_name, evaluate, names_in, syntax
from ..._input.messages import listing, warn
from ..._outcomes.base import Outcome, find_term
from ..averages.query import read_rows
from .linear import t_test, wald_test

CENTRING = "center", "standardize", "scale", "transform"  # the last is how a fitted design calls the others
CENTRED = 0.25  # a covariate's zero is a fair place for a test if its mean is this near, in standard deviations


def test_terms(
    record: FitRecord, skip_single: bool, extra: Sequence[tuple[str, Any]], combine: Sequence[str], kind: Any
) -> WaldTestResults:
    if kind is not None and str(kind).upper() not in ("3", "III"):
        raise ValueError(
            f"type={kind!r} is not offered. Use type=3, which averages a main effect over the factors that it "
            "interacts with, or leave it out to test the slopes as they are coded."
        )
    outcome, design = record.outcome, record.description.design
    if kind is not None and design.formula is None:
        warn(
            "A model built from arrays has no terms, so type=3 tests each column alone, as it is coded. Build it with "
            "from_formula, or test several columns together with combine_terms or wald_test.",
            SpecificationWarning,
        )
    terms = _coded_slopes(outcome) if kind is None else _sum_coded_slopes(outcome)
    tests = [(term, rows) for term, rows in terms.items() if len(rows) > bool(skip_single)]
    _warn_of_partial_effects(record, [term for term, _ in tests], sum_coded=kind is not None)
    for part in [combine] if isinstance(combine, str) else combine:
        tests.append((part, _independent(np.vstack([terms[term] for term in _terms_of(design, part)]))))
    tests += extra
    found = [wald_test(record, rows) for _, rows in tests]
    use_f = record.distribution.letter == "t"
    table = pd.DataFrame(
        {
            "statistic": [float(test.statistic) for test in found],
            "pvalue": [float(test.pvalue) for test in found],
            "df_constraint": [int(test.df_num if use_f else test.df_denom) for test in found],
        },
        index=[name for name, _ in tests],
    )
    if use_f:
        table["df_denom"] = [test.df_denom for test in found]
    return WaldTestResults(None, "F" if use_f else "chi2", None, table=table)


def _coded_slopes(outcome: Outcome) -> dict[str, Array]:
    """Return for each term the hypotheses that its slopes are zero."""
    identity = np.eye(len(outcome.names))
    return {term: identity[outcome.of_term(term)] for term in outcome.description.design.terms}


def _sum_coded_slopes(outcome: Outcome) -> dict[str, Array]:
    """Return those hypotheses for the slopes that it would have, in each predictor, with every factor sum-coded."""
    design, size = outcome.description.design, len(outcome.names)
    if not design.terms:
        return {}
    recoded = np.zeros((*outcome.table.shape, size))  # (columns, predictors, P)
    to_sum_coding = design.to_sum_coding()
    for predictor, slopes in enumerate(outcome.table.T):
        recoded[:, predictor, slopes] = to_sum_coding
    return {name: _independent(recoded[list(term.columns)].reshape(-1, size)) for name, term in design.terms.items()}


def _independent(rows: Array) -> Array:
    """Keep as many of the rows as their rank: a parallel term has the same slopes at every cutpoint."""
    pivots = linalg.qr(rows.T, mode="r", pivoting=True)[1]
    return np.asarray(rows[np.sort(pivots[: np.linalg.matrix_rank(rows)])])


def _terms_of(design: Design, part: str) -> list[str]:
    """Return the terms that use a variable; if there is no such variable, those that name the text as a word."""
    if design.formula is not None and part in design.variables:
        return design.terms_using(part)
    for letter in r"\w", r"[^\W_]":  # the second lets stage stand for the columns stage_2 and stage_3
        before, after = (bool(re.match(letter, end)) for end in (part[:1], part[-1:]))
        pattern = f"(?<!{letter})" * before + re.escape(part) + f"(?!{letter})" * after
        if found := [term for term in design.terms if re.search(pattern, term)]:
            return found
    raise ValueError(
        f"combine_terms names {part!r}, which is in none of the terms. "
        f"Choose from the variables {listing(design.variables, 20)}."
    )


class _Multiplicand(NamedTuple):
    """A factor of a term, or one side of a product inside I()."""

    name: str
    code: str
    variables: frozenset[str]


def _multiplicands(design: Design, term: str) -> dict[str, _Multiplicand]:
    """Split a term into what it multiplies, so that I(trt * time) is an interaction as trt:time is."""
    found = {}
    for name in (name for part in design.terms[term].parts for name in part.factors):
        factor = design.factors[name]
        if len(factor.variables) < 2 or len(sides := _sides(name, syntax(name))) < 2:
            found[name] = _Multiplicand(name, factor.code, frozenset(factor.variables))
            continue
        for side, code in zip(sides, _sides(factor.code, syntax(factor.code)), strict=True):
            if variables := frozenset(factor.variables) & set(names_in(code).values):
                found[side] = _Multiplicand(side, code, variables)
    return found


def _sides(code: str, node: ast.expr) -> list[str]:
    """Return the text of each operand of a product or a quotient, or of an "and" of conditions."""
    match node:
        case ast.Call(ast.Name("I"), [inner]):
            return _sides(code, inner)
        case ast.Call(args=[inner]) if node is syntax(code) and called_name(node) in CENTRING:
            return _sides(code, inner)
        case (
            ast.BinOp(left, ast.Mult() | ast.BitAnd(), right)
            | ast.Call(ast.Attribute(_, "multiply"), [left, right])
            | ast.Call(ast.Attribute(left, "mul" | "multiply"), [right])
            | ast.Call(ast.Attribute(_, "where"), [left, right, ast.Constant(0)])
        ):
            return _sides(code, left) + _sides(code, right)
        case ast.BinOp(left, ast.Div(), right):  # a divisor that is computed, as x.std() is, need not be a column
            return _sides(code, left) + [f"1 / {ast.get_source_segment(code, right)}"] * isinstance(right, ast.Name)
    return [ast.get_source_segment(code, node) or code]


def held_at(record: FitRecord, term: str, sum_coded: bool = False) -> list[str]:
    """Say where the factors that a term interacts with stand, if its slopes are its effect at that one place only.

    An interaction holds the term if it has the term's factors, or the same variables in a form that has no term of its
    own. So trt:time holds C(trt), but trt:age does not hold I(age ** 2) if age is a term too.
    """
    design = record.description.design
    own, references = _multiplicands(design, term), design.reference_levels()
    variables = frozenset().union(*(each.variables for each in own.values()))
    related = design.terms_using(min(variables)) if variables else design.terms
    spread = design.spread_terms  # whose terms interact only with each other
    terms = {name: _multiplicands(design, name) for name in related if (name in spread) == (term in spread)}
    places = []
    for name, other in terms.items():
        shared = set(own)
        if not shared <= set(other):
            shared = {key for key, each in other.items() if each.variables <= variables}
            covered = frozenset().union(*(other[key].variables for key in shared))
            if not shared or covered != variables or any(shared == each.keys() for each in terms.values()):
                continue
        contrasts = [item for part in design.terms[name].parts for item in part.contrasts.items()]
        reduced = {key for key, contrast in contrasts if contrast.shape[1] < len(contrast)}
        for partner in (each for key, each in other.items() if key not in shared):
            if partner.name not in dict(contrasts):
                shown = f"({partner.name})" if isinstance(syntax(partner.code), ast.Compare) else partner.name
                places += [] if _is_centred(record, partner) else [f"{shown} = 0"]
            elif partner.name in references and partner.name in reduced and not sum_coded:
                places.append(f"{partner.name} = {references[partner.name]}")
    return list(dict.fromkeys(places))


def _is_centred(record: FitRecord, partner: _Multiplicand) -> bool:
    design = record.description.design
    if not record.has_data:  # only a transform that subtracts the mean is known to centre
        called = getattr(getattr(syntax(partner.code), "func", None), "value", None)
        transform = design.context.get(getattr(called, "id", ""))
        return getattr(transform, "kind", None) in (Center, Standardize)
    rows = read_rows(record.setup, None, None, False)
    if partner.name in design.factors and design.factors[partner.name].categories is None:
        values = rows.encode(partner.name)
    else:
        variables = {name: rows.variables[name] for name in partner.variables}
        try:
            found = evaluate(partner.name, partner.code, design.context, variables, len(rows.offset))[0]
            values = np.asarray(found, float)
        except (TypeError, ValueError):  # no column of numbers, as x.mean() is not: there is no zero to be held at
            return True
    return bool((np.abs(values.mean(axis=0)) <= CENTRED * values.std(axis=0)).all())


def _warn_of_partial_effects(record: FitRecord, terms: list[str], sum_coded: bool) -> None:
    found = {term: places for term in terms if (places := held_at(record, term, sum_coded))}
    if not found:
        return
    tests = "; ".join(f"{term} only at {' and '.join(places)}" for term, places in found.items())
    remedies = []
    if not sum_coded and any(held_at(record, term, True) != places for term, places in found.items()):
        remedies.append("Use type=3 to average over the levels instead of taking the reference level.")
    if any(held_at(record, term, True) for term in found):
        remedies.append(
            "Wrap a number in center() to test at its mean, or in C() for type=3 to average over its values."
        )
    warn(f"Because of interactions, this tests {tests}. {' '.join(remedies)}", SpecificationWarning)


def test_pairwise(
    record: FitRecord, name: str, method: Any, alpha: float, labels: Sequence[str] | None
) -> MultiCompResult:
    outcome = record.outcome
    design, name = outcome.description.design, find_term(outcome.description, name, "t_test_pairwise")
    categories = design.factors[name].categories if name in design.factors else None
    if categories is None or len(outcome.of_term(name)) > len(design.terms[name].columns):
        raise ValueError(
            f"t_test_pairwise needs a categorical main effect with one slope for each level, but {name} is not one. "
            "Use contrast() with pairs='all', which compares the levels of any variable."
        )
    if labels is not None and len(labels) != len(categories):
        raise ValueError(f"factor_labels has {len(labels)} labels, but {name} has {len(categories)} levels.")
    if places := held_at(record, name):
        warn(
            f"Because of interactions, this compares the levels of {name} only at {' and '.join(places)}. Use "
            "contrast() with pairs='all' to compare them on average, or at other values.",
            SpecificationWarning,
        )
    shown, coding = categories if labels is None else labels, design.terms[name].parts[0].contrasts[name]
    first, second = np.triu_indices(len(categories), 1)
    contrasts = np.zeros((len(first), len(record.params)))
    contrasts[:, outcome.of_term(name)] = coding[second] - coding[first]
    names = [f"{shown[k]}-{shown[j]}" for j, k in zip(first.tolist(), second.tolist(), strict=True)]
    tester = SimpleNamespace(t_test=partial(t_test, record))
    frame = t_test_multi(tester, contrasts, method=method, alpha=alpha, contrast_names=names)
    return MultiCompResult(
        result_frame=frame, contrasts=contrasts, term=name, contrast_labels=names, term_encoding_matrix=coding
    )
