"""Tests of parameters by name. statsmodels' own go by position in a formula's design, which has an intercept."""

from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.stats.contrast import ContrastResults
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._core.arrays import Array
from ..._fit.inference import ReferenceDistribution, delta_errors
from ..._fit.record import FitRecord
from ..._input import options
from ..._input.messages import listing, warn
from .joint import Linearised, as_test_result


def constraints(record: FitRecord, hypothesis: Any) -> tuple[Array, Array]:
    """Return (R, q) of the hypothesis R params = q."""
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


def parameter_places(record: FitRecord, cols: Any) -> list[int]:
    """Return the positions of the parameters that `cols` gives by name, position or mask; of all, if it is None."""
    places = pd.Series(range(len(record.names)), record.names)
    chosen = np.atleast_1d(places if cols is None else places[cols] if isinstance(cols, slice) else cols)
    try:
        return list((places.loc if chosen.dtype.kind in "OU" else places.iloc)[chosen])
    except (IndexError, KeyError) as error:
        raise ValueError(
            f"cols={cols!r} must hold names or positions of the {len(places)} parameters, {listing(record.names, 30)}."
        ) from error


def _distribution(record: FitRecord, use_t: bool | None) -> ReferenceDistribution:
    """Return the fit's own distribution, unless a test asks for the other kind."""
    return (record if use_t is None else record.with_t(options.flag("use_t", use_t))).distribution


def t_test(record: FitRecord, hypothesis: Any, cov: Any = None, use_t: bool | None = None) -> ContrastResults:
    (matrix, values), distribution = constraints(record, hypothesis), _distribution(record, use_t)
    effect, se = matrix @ record.params, delta_errors(matrix, record.cov if cov is None else np.asarray(cov))
    se = se[:, None] if len(se) == 1 else se  # statsmodels' shapes
    statistic = (effect - values) / np.where(se > 0, se, np.nan)
    if distribution.letter == "z":
        return ContrastResults(
            effect=effect, statistic=statistic, sd=se, df_denom=record.setup.df_resid, distribution="norm"
        )
    dof = np.where(np.ravel(se) > 0, distribution.dof(matrix), np.inf)
    return ContrastResults(effect=effect, t=statistic, sd=se, df_denom=dof[0] if (dof == dof[0]).all() else dof)


def wald_test(
    record: FitRecord,
    hypothesis: Any,
    cov: Any = None,
    invcov: Any = None,
    use_f: bool | None = None,
    df_constraints: int | None = None,
    scalar: bool = True,
) -> ContrastResults:
    (matrix, values), distribution = constraints(record, hypothesis), _distribution(record, use_f)
    distance = matrix @ record.params - values
    if invcov is not None:
        wald, independent = float(distance @ np.asarray(invcov) @ distance), matrix
    else:
        found = Linearised(distance, matrix, record.cov, distribution)
        if cov is not None:
            found = Linearised(distance, matrix, np.asarray(cov), ReferenceDistribution())
        wald, independent = found.wald()
        if len(independent) < len(matrix):
            warn(
                f"The covariance of the constraints does not have full rank: {len(independent)} of the {len(matrix)} "
                "can be tested. Leave out those that follow from the others.",
                ValueWarning,
            )
    statistic, is_given = wald if scalar else np.full((1, 1), wald), cov is not None or invcov is not None
    return as_test_result(statistic, independent, distribution, df_constraints, limited=not is_given)
