"""Tests of parameters by name. statsmodels' own go by position in a formula's design, which has an intercept."""

from collections.abc import Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy import linalg
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults, t_test_multi
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.arrays import Array
from .._inference import Reference, StudentT, delta_errors
from .._input import options
from .._input.messages import listing, warn
from .._outcomes.base import find_term
from .._record import Record


def constraints(record: Record, hypothesis: Any) -> tuple[Array, Array]:
    """(R, q) of R params = q."""
    names = record.names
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
    return found.coefs, found.constants[:, 0]


def _reference(record: Record, use_t: bool | None) -> Reference:
    """The fit's own, unless a test asks for the other kind."""
    if use_t is None or options.flag("use_t", use_t) == (record.reference.letter == "t"):
        return record.reference
    return StudentT(record.setup.df_resid) if use_t else Reference()


def t_test(record: Record, hypothesis: Any, cov: Any = None, use_t: bool | None = None) -> ContrastResults:
    (matrix, values), reference = constraints(record, hypothesis), _reference(record, use_t)
    effect, se = matrix @ record.params, delta_errors(matrix, record.cov if cov is None else np.asarray(cov))
    se = se[:, None] if len(se) == 1 else se  # statsmodels' shapes
    statistic = (effect - values) / np.where(se > 0, se, np.nan)
    if reference.letter == "z":
        return ContrastResults(
            effect=effect, statistic=statistic, sd=se, df_denom=record.setup.df_resid, distribution="norm"
        )
    dof = reference.dof(matrix)
    return ContrastResults(effect=effect, t=statistic, sd=se, df_denom=dof if np.ptp(dof) else dof[0])


def wald_test(
    record: Record,
    hypothesis: Any,
    cov: Any = None,
    invcov: Any = None,
    use_f: bool | None = None,
    df_constraints: int | None = None,
    scalar: bool = True,
) -> ContrastResults:
    (matrix, values), reference = constraints(record, hypothesis), _reference(record, use_f)
    distance, independent = matrix @ record.params - values, matrix
    if invcov is None:
        cov = record.cov if cov is None else np.asarray(cov)
        scale = delta_errors(matrix, cov)  # each row gets unit variance, so that units cannot upset the rank
        scale[scale == 0] = 1.0
        matrix, distance = matrix / scale[:, None], distance / scale
        correlation = matrix @ cov @ matrix.T
        if np.isnan(correlation).any():
            raise ValueError("The covariance has missing values, so there is no test. See the summary for the cause.")
        invcov, rank = np.linalg.pinv(correlation), np.linalg.matrix_rank(correlation)
        independent = matrix[linalg.qr(correlation, mode="r", pivoting=True)[1][:rank]]
        if rank < len(matrix):
            warn(
                f"The covariance of the constraints does not have full rank: {rank} of the {len(matrix)} can be "
                "tested. Leave out those that follow from the others.",
                ValueWarning,
            )
    wald, count = distance @ np.asarray(invcov) @ distance, df_constraints or len(independent)
    wald = float(wald) if scalar else np.full((1, 1), wald)
    if reference.letter == "z":
        return ContrastResults(chi2=wald, df_denom=count, statistic=wald, distribution="chi2", distargs=(count,))
    factor, df_denom = reference.joint_dof(independent)
    return ContrastResults(F=factor * wald / (count or np.nan), df_denom=df_denom, df_num=count)


def test_terms(
    record: Record, skip_single: bool, extra: Sequence[tuple[str, Any]], combine: Sequence[str]
) -> WaldTestResults:
    outcome, identity = record.outcome, np.eye(len(record.params))
    terms = {term: identity[outcome.of_term(term)] for term in outcome.description.design.terms}
    tests = [(term, rows) for term, rows in terms.items() if len(rows) > bool(skip_single)]
    for part in combine:
        if not any(part in term for term in terms):
            raise ValueError(f"combine_terms names {part!r}, which is in none of the terms {listing(terms, 20)}.")
        tests.append((part, np.vstack([rows for term, rows in terms.items() if part in term])))
    tests += extra
    found = [wald_test(record, rows) for _, rows in tests]
    use_f = record.reference.letter == "t"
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


def test_pairwise(
    record: Record, name: str, method: Any, alpha: float, labels: Sequence[str] | None
) -> MultiCompResult:
    outcome = record.outcome
    design, name = outcome.description.design, find_term(outcome.description, name, "t_test_pairwise")
    categories = design.factors[name].categories if name in design.factors else None
    if categories is None or len(outcome.of_term(name)) > len(design.terms[name].columns):
        raise ValueError(f"t_test_pairwise needs a categorical main effect that is parallel, but {name} is not one.")
    if labels is not None and len(labels) != len(categories):
        raise ValueError(f"factor_labels has {len(labels)} labels, but {name} has {len(categories)} levels.")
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
