"""Tests of parameters by name. statsmodels' own go by position in a formula's design, which has an intercept."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.stats.contrast import MultiCompResult, WaldTestResults, t_test_multi

from .._core.arrays import Array
from .._input.messages import listing
from .._parameters import find_term
from .inference import delta_errors

if TYPE_CHECKING:
    from ..results import WeightedScoresResults


def constraints(results: WeightedScoresResults, hypothesis: Any, standardise: bool = False) -> tuple[Array, Array]:
    """(R, q) of R params = q. With `standardise` each row has unit variance, so that units cannot upset the rank."""
    names = results._parameters.names
    if isinstance(hypothesis, pd.Series | pd.DataFrame):
        hypothesis = pd.DataFrame([hypothesis]) if isinstance(hypothesis, pd.Series) else hypothesis
        labelled = set(hypothesis.columns) <= set(names)
        hypothesis = (hypothesis.reindex(columns=names, fill_value=0) if labelled else hypothesis).to_numpy()
    try:
        found = patsy.DesignInfo(names).linear_constraint(hypothesis)
    except (patsy.PatsyError, ValueError) as error:
        raise ValueError(
            f"The hypothesis could not be read: {error}\nThe {len(names)} parameters are {listing(names, 30)}."
        ) from error
    matrix, values = found.coefs, found.constants
    if standardise:
        scale = delta_errors(matrix, results.cov_params())[:, None]
        scale[scale == 0] = 1.0
        matrix, values = matrix / scale, values / scale
    return matrix, values


def test_terms(
    results: WeightedScoresResults, skip_single: bool, extra: Sequence[tuple[str, Any]], combine: Sequence[str]
) -> WaldTestResults:
    parameters, identity = results._parameters, np.eye(len(results.params))
    terms = {term: identity[parameters.of_term(term)] for term in parameters.description.design.terms}
    tests = [(term, rows) for term, rows in terms.items() if len(rows) > bool(skip_single)]
    for part in combine:
        if not any(part in term for term in terms):
            raise ValueError(f"combine_terms names {part!r}, which is in none of the terms {listing(terms, 20)}.")
        tests.append((part, np.vstack([rows for term, rows in terms.items() if part in term])))
    tests += extra
    found = [results.wald_test(rows) for _, rows in tests]
    table = pd.DataFrame(
        {
            "statistic": [float(test.statistic) for test in found],
            "pvalue": [float(test.pvalue) for test in found],
            "df_constraint": [int(test.df_num if results.use_t else test.df_denom) for test in found],
        },
        index=[name for name, _ in tests],
    )
    if results.use_t:
        table["df_denom"] = results.df_resid
    return WaldTestResults(None, "F" if results.use_t else "chi2", None, table=table)


def test_pairwise(
    results: WeightedScoresResults, name: str, method: Any, alpha: float, labels: Sequence[str] | None
) -> MultiCompResult:
    parameters = results._parameters
    design, name = parameters.description.design, find_term(parameters.description, name, "t_test_pairwise")
    categories = design.factors[name].categories if name in design.factors else None
    if categories is None or name in parameters.nonparallel:
        raise ValueError(f"t_test_pairwise needs a categorical main effect that is parallel, but {name} is not one.")
    if labels is not None and len(labels) != len(categories):
        raise ValueError(f"factor_labels has {len(labels)} labels, but {name} has {len(categories)} levels.")
    shown, coding = categories if labels is None else labels, design.terms[name].parts[0].contrasts[name]
    first, second = np.triu_indices(len(categories), 1)
    contrasts = np.zeros((len(first), len(results.params)))
    contrasts[:, parameters.of_term(name)] = coding[second] - coding[first]
    names = [f"{shown[k]}-{shown[j]}" for j, k in zip(first.tolist(), second.tolist(), strict=True)]
    frame = t_test_multi(results, contrasts, method=method, alpha=alpha, contrast_names=names)
    return MultiCompResult(
        result_frame=frame, contrasts=contrasts, term=name, contrast_labels=names, term_encoding_matrix=coding
    )
