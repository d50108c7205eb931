"""What `impute` refuses: responses that it cannot fill in, and data that cannot carry its model."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._input.columns import column, distinct, has_column, is_number, parse_numbers, take
from .._input.formula.expression import syntax
from .._input.formula.read import Formula
from .._input.messages import Notes, listing
from .._input.response import MOST_CATEGORIES, encode_response
from .._input.roles import RoleColumns
from .._input.sampling.added_rows import is_constant
from .._input.sampling.schedule import Schedule
from .assumption import in_words

ORDINAL_ONLY = "impute takes ordered responses. For counts and nominal ones, use another imputer with pool."


def response_column(formula: Formula, frame: pd.DataFrame) -> str:
    """Return the column to impute, after checking that the formula can be computed for rows that lack it."""
    name = getattr(syntax(formula.response), "id", None)
    if name is None or name not in frame.columns:
        raise ValueError(
            f"impute fills in a column, but the response {formula.response} is not one. Put the column itself on the "
            "left, with levels= if it needs an order. A response derived from it can go in the formula of pool."
        )
    if terms := [code for code, names in formula.uses.items() if name in names and code != formula.response]:
        raise ValueError(f"The term {terms[0]} uses the response. Remove it: impute uses the other visits by itself.")
    if outside := [name for name in formula.variables if not has_column(frame, name)]:
        raise ValueError(f"impute needs every covariate in the data, but {listing(outside)} is not. Add the column.")
    return name


def read_ordinal(values: pd.Series, name: str, levels: Any, notes: Notes, bins: Any) -> tuple[Array, tuple[Any, ...]]:
    """Read the response as `encode_response` does, but refuse by name one that is nominal or looks like a count."""
    if levels is None and not getattr(values.dtype, "ordered", False) and values.dtype != bool:
        labels = distinct(values)[1]
        numbers = parse_numbers(labels)
        if isinstance(values.dtype, pd.CategoricalDtype) or np.isnan(numbers).all():
            raise ValueError(
                f"The categories of {name!r} ({listing(labels)}) have no order. If there is one, pass levels=[...] "
                f"from lowest to highest. {ORDINAL_ONLY}"
            )
        whole = is_number(values) and numbers.min() >= 0 and not (numbers % 1).any()
        scattered = 20 < len(numbers) <= MOST_CATEGORIES and len(numbers) < numbers.max() / 2
        if bins is None and whole and scattered and values.median() < numbers.max() / 10:
            raise ValueError(
                f"The response {name!r} looks like a count, with a median of {values.median():g} and scattered values "
                f"up to {numbers.max():g}. If it is a scale, pass its values as levels=[...], or if a measurement, "
                f"bins=50. {ORDINAL_ONLY}"
            )
    return encode_response(values, name, levels, notes)


def with_nullable_response(roles: RoleColumns, response: Any, data: Any) -> RoleColumns:
    """Check that the response is a column. Type it if it came as objects, as polars' integers with gaps do."""
    frame = roles.frame
    column(frame, response, "response")
    if response not in frame.columns:
        raise ValueError(f"The response {response!r} is filled in, so it must be a column. Take it out of the index.")
    if isinstance(data, pd.DataFrame) or frame[response].dtype != object:
        return roles
    return replace(roles, frame=frame.assign(**{response: frame[response].convert_dtypes()}))


def refuse_unseen_arm(frame: pd.DataFrame, schedule: Schedule, variables: Iterable[str]) -> None:
    """Refuse a covariate that takes several values, but only one among the subjects who were seen."""
    for name in variables:
        codes, labels = distinct(take(column(frame, name, ""), slice(None)))
        if len(seen := np.unique(codes[schedule.answered & (codes >= 0)])) == 1 < len(labels):
            raise ValueError(
                f"No row with {name} = {listing(labels.delete(seen))} has a response, so the data say nothing of how "
                "those subjects did. Leave them out, and that covariate with them."
            )


def refuse_unseen_cell(frame: pd.DataFrame, schedule: Schedule, variables: Sequence[str]) -> None:
    """Say who was not seen when, if that is why a term of these variables, such as arm:visit, cannot be estimated."""
    values = pd.DataFrame({name: column(frame, name, "").array for name in variables if has_column(frame, name)})
    of_subject = [name for name in values if is_constant(values[name], schedule.group)]
    if not of_subject or not any(is_constant(values[name], schedule.visit) for name in values):
        return
    for kind, rows in values.groupby(of_subject, observed=True):
        seen = schedule.visit[rows.index[schedule.answered[rows.index]]]
        if len(seen) and len(unseen := np.setdiff1d(np.arange(schedule.end + 1), seen)):
            who = in_words(dict(zip(of_subject, kind, strict=True)))
            raise ValueError(
                f"No subject with {who} has a response at time {listing(schedule.visits.labels[unseen])}, so the data "
                "say nothing of how they did there. Leave that visit out, or those subjects. A model without the "
                "interaction would run, but only by assuming that they changed as the others did."
            ) from None
