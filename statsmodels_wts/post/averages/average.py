"""The average of any target, with what a reader must know of a mean or a quantile on a long scale."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._core.arrays import Array
from ..._fit.record import FitRecord
from ..._input.messages import Notes
from ..._input.response import category_scores
from .population import Averages, Population
from .quantiles import MidDistribution, RowQuantiles
from .targets import Target, quantile_scores


def average(
    population: Population, record: FitRecord, target: Target, setting: Mapping[str, Any] | None = None
) -> Averages:
    """Call `Population.average`, and for a quantile take that of each averaged distribution."""
    found, is_measured = population.average(target, setting), record.outcome.is_long or record.description.bins
    if target.which == "mean" and is_measured and record.has_data:
        _note_outlier(record, population.cautions)
    if target.summed is not None and record.description.bins and record.has_data:
        _note_shared_end(record, target.summed, population.cautions)
    if target.q is None:
        return found

    def errors(gradients: Array) -> Array:
        return population.linearised(np.zeros((len(gradients), 1)), gradients[:, None]).errors

    scores = quantile_scores(record.description)
    if is_measured:
        _note_end(found.values[:, [scores.argmin(), scores.argmax()]], target, population.cautions)
    curves = MidDistribution(scores, found.values)
    values, gradients = curves.quantile(target.q), curves.gradients(target.q, found.gradients, errors)
    return Averages(values[:, None], gradients[:, None], RowQuantiles(found.quantity, scores, target.q, errors))


def _note_end(ends: Array, target: Target, notes: Notes) -> None:
    """Warn of a quantile in the lowest or the highest category, whose probabilities are `ends`, (cells, 2)."""
    assert target.q is not None
    reached = (ends > [target.q, 1 - target.q]).any(axis=0)
    for end, keyword in np.array([("lowest", "at_most"), ("highest", "at_least")])[reached]:
        notes.add(
            f"The {target.quantile_name} of some average lies within the {end} value or bin, as at a floor or a "
            f"ceiling. It is interpolated from the next one, and was not seen. Ask for {keyword}= instead.",
            ValueWarning,
        )


def _note_shared_end(record: FitRecord, shares: tuple[float, ...], notes: Notes) -> None:
    """Warn of a threshold inside an end bin, if its last value has five rows, and twice as many as is usual in it."""
    values = record.sample.values
    assert values is not None
    for end in 0, -1:
        counts = np.unique(values[record.sample.y == end % len(shares)], return_counts=True)[1]
        if 0 < shares[end] < 1 and counts[end] >= max(2 * counts.mean(), 5):
            notes.add(
                "The threshold lies in a bin that a floor or a ceiling shares with other values, and which is taken as "
                "filled evenly. The probability is then wrong: use more bins.",
                ValueWarning,
            )


def _note_outlier(record: FitRecord, notes: Notes) -> None:
    """Warn if one row holds most of the variance. The model knows it by its rank, and shares it among all means."""
    sample = record.sample
    values = category_scores(record.description.levels)[0][sample.y] if sample.values is None else sample.values
    squares = (values - values.mean()) ** 2
    if squares.max() > squares.sum() / 2:
        notes.add(
            f"One value of {record.description.response} holds most of its variance. The model takes that for a tail "
            "which all rows share, so it sways every mean, and their errors are too small. Check it, or use medians.",
            ValueWarning,
        )
